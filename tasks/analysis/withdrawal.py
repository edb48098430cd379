"""Whether the award depends on a supplier that won nothing: a new run without its offers, with bounds found afresh."""

from dataclasses import dataclass, field, replace
from typing import Any

from supplymix.schemas.errors import SupplymixError
from supplymix.schemas.keys import SUPPLIER
from supplymix.schemas.tables import to_records
from supplymix.tasks.analysis.diff import changed_lines, has_same_shortfall
from supplymix.tasks.analysis.resolve import StoredCase, resolve


@dataclass(frozen=True)
class Withdrawal:
    """What becomes of the award if a losing supplier's offers are withdrawn. With no answer, `note` says why."""

    supplier: str
    changes_award: bool | None = None
    moved_share: float | None = None
    spend: float | None = None
    changes: list[dict[str, Any]] = field(default_factory=list)
    note: str | None = None


def losing_suppliers(case: StoredCase) -> list[str]:
    """Return the suppliers that have an offer for an item in demand, and no order."""
    return sorted(set(case.market.offers[SUPPLIER]) - set(case.result.allocation[SUPPLIER]))


def withdraw_supplier(case: StoredCase, supplier: str) -> Withdrawal:
    """Solve the study as if the supplier had never bid."""
    budget = replace(case.budget.start_task(), approximate=False)
    if budget.has_passed:
        return Withdrawal(supplier, note="There was no time left to solve without it.")
    tables = {
        name: rows[rows[SUPPLIER] != supplier].reset_index(drop=True) if name in ("offers", "price_breaks") else rows
        for name, rows in case.inputs.tables.items()
    }
    try:
        resolved = resolve(case.with_inputs(case.study, tables), budget)
    except SupplymixError as error:
        return Withdrawal(supplier, note=str(error).split("\n")[0])

    lines, moved_share = changed_lines(case.result.allocation, resolved.claim.allocation)
    lines = lines[(lines["quantity_after"] - lines["quantity_before"]).abs() > 1e-6 * lines["quantity_before"]]
    outcome = Withdrawal(
        supplier, not lines.empty, moved_share if len(lines) else 0.0, resolved.claim.spend, to_records(lines)
    )
    if len(lines) and (resolved.timed_out or resolved.stopped_early or case.result.status != "optimal"):
        return replace(
            outcome, changes_award=None, note="A search stopped early, which may be all that moves the award."
        )
    if (uncovered := resolved.claim.uncovered) is not None and not has_same_shortfall(case.result.uncovered, uncovered):
        return replace(outcome, note="Other demand is then left uncovered, so a lower spend is not a saving.")
    return outcome
