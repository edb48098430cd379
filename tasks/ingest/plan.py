"""Read a plan that was made elsewhere, so that it can be graded: a supplier, an item and a quantity in each row."""

from pathlib import Path

import pandas as pd

from supplymix.schemas.errors import did_you_mean
from supplymix.schemas.handoffs import Snapshot
from supplymix.schemas.inputs import ColumnUse
from supplymix.schemas.keys import ITEM, SUPPLIER
from supplymix.schemas.sources import TableSource
from supplymix.schemas.tables import PLAN
from supplymix.tasks import duck
from supplymix.tasks.ingest.checks.consistency import distinct_names, has_offer, match_spelling
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.parsing.typed_table import Table, read_table
from supplymix.tasks.ingest.readers.files import TableFile
from supplymix.tasks.ingest.snapshot import open_snapshot


def read_plan(path: Path, snapshot: Snapshot) -> tuple[pd.DataFrame, list[str]]:
    """Return the plan's lines that order something, and warnings. Raise an InputError with any faults."""
    findings, keys = Findings(), snapshot.study.key_columns
    table = read_table([TableFile(path, str(path), "plan", TableSource())], findings, use=ColumnUse.of({}, ()))
    if table:
        _match_offers(table, snapshot, findings)
    findings.raise_faults()
    assert table
    lines = table.rows.loc[table.rows["quantity"] > 0, [*keys.offer, "quantity"]]
    return PLAN.validate(lines.sort_values(keys.offer_order, ignore_index=True)), findings.warnings


def _match_offers(plan: Table, snapshot: Snapshot, findings: Findings) -> None:
    """Report each line with no offer behind it. Such a line has no measures, so the plan could not be graded."""
    keys, offers_file = snapshot.study.key_columns, snapshot.files["offers"]
    with open_snapshot(snapshot) as connection:
        offers = connection.execute(f"""
            SELECT {duck.identifiers(keys.offer)}
            FROM snapshot.offers SEMI JOIN snapshot.demand USING ({duck.identifiers(keys.demand)})
        """).df()
    known = {column: distinct_names(offers[column]) for column in keys.offer}
    for column, names in known.items():
        match_spelling(plan, column, names, offers_file, findings)
    lines = plan.rows[plan.rows["quantity"] > 0].dropna(subset=keys.offer)
    unmatched = lines[~has_offer(lines, offers)]
    for row, supplier, item in zip(unmatched.index, unmatched[SUPPLIER], unmatched[ITEM], strict=True):
        if item not in known[ITEM]:
            message = f"the study buys no '{item}'.{did_you_mean(item, known[ITEM])} Add it there, or remove this row."
            plan.fault(findings, row, ITEM, message)
        else:
            hint = "" if supplier in known[SUPPLIER] else did_you_mean(supplier, known[SUPPLIER])
            message = f"'{supplier}' has no offer for '{item}' to grade.{hint} Add it to {offers_file}."
            plan.fault(findings, row, SUPPLIER, message)
