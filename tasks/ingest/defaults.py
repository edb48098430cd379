"""The criteria of a study that declares none."""

from dataclasses import replace

from supplymix.schemas.inputs import PRICE
from supplymix.schemas.study import SPEND, Criterion
from supplymix.schemas.text import listed
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.parsing.typed_table import Table
from supplymix.tasks.ingest.settings import Declared

DEFAULT_CRITERIA = {
    "cost": Criterion(goal="min", value=SPEND, weight=1, label="Cost"),
    "late": Criterion(goal="min", ratio=("units_late", "units_received"), weight=1, missing="worst", label="Lateness"),
    "rejects": Criterion(
        goal="min", ratio=("units_rejected", "units_received"), weight=1, missing="worst", label="Rejects"
    ),
}


def with_default_criteria(declared: Declared, tables: dict[str, Table], findings: Findings) -> Declared:
    """Cost, and whichever of lateness and rejects the tables can tell."""
    if declared.names or not declared.study:
        return declared
    holders = [tables[name].rows for name in ("offers", "suppliers") if name in tables]
    filled = {column for rows in holders for column in rows.columns if rows[column].notna().any()}
    if PRICE not in filled:
        message = (
            f"no criteria are declared, and without a {PRICE} there is no cost to fall back on. Add that column, or "
            "criteria: {lead: {goal: min, value: COLUMN}}."
        )
        declared.document.fault(findings, ("criteria",), message)
        return declared
    criteria = {name: it for name, it in DEFAULT_CRITERIA.items() if set(it.columns) <= filled | {SPEND}}
    chosen = listed(str(it.label).lower() for it in criteria.values()) + (
        ", equally weighted" if len(criteria) > 1 else " alone"
    )
    findings.warn(f"No criteria are declared, so the award goes by {chosen}.")
    study = declared.study.model_copy(update={"criteria": criteria})
    return replace(declared, study=study, names=list(criteria), measures=dict(criteria), weighted=list(criteria))
