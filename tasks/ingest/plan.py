"""Reads a plan made elsewhere: supplier, item and quantity."""

from pathlib import Path

import pandas as pd

from supplymix.schemas.errors import did_you_mean
from supplymix.schemas.handoffs import Snapshot
from supplymix.schemas.inputs import ColumnUse
from supplymix.schemas.sources import TableSource
from supplymix.schemas.tables import PLAN
from supplymix.tasks.ingest.checks.consistency import respell
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.parsing.typed_table import Table, read_table
from supplymix.tasks.ingest.readers.files import TableFile
from supplymix.tasks.ingest.snapshot import open_snapshot


def read_plan(path: Path, snapshot: Snapshot) -> tuple[pd.DataFrame, list[str]]:
    """The plan's lines that order something, and warnings."""
    findings, label = Findings(), str(path)
    table = read_table(TableFile(path, label, "plan", TableSource()), None, 0, ColumnUse.of({}, ()), None, findings)
    if table:
        _match_offers(table, snapshot, findings)
    findings.raise_faults()
    assert table
    lines = table.rows.loc[table.rows["quantity"] > 0, ["supplier", "item", "quantity"]]
    return PLAN.validate(lines.sort_values(["item", "supplier"], ignore_index=True)), findings.warnings


def _match_offers(table: Table, snapshot: Snapshot, findings: Findings) -> None:
    """A line with no offer behind it has no measures, so the plan could not be graded."""
    with open_snapshot(snapshot) as connection:
        query = "SELECT supplier, item FROM snapshot.offers SEMI JOIN snapshot.demand USING (item)"
        offers = set(connection.execute(query).fetchall())
    known = {"supplier": {supplier for supplier, _ in offers}, "item": {item for _, item in offers}}
    for column, names in known.items():
        respell(table, column, names, snapshot.files["offers"], findings)
    lines = table.rows[table.rows["quantity"] > 0].dropna(subset=list(known))
    for row, supplier, item in zip(lines.index, lines["supplier"], lines["item"], strict=True):
        if item not in known["item"]:
            message = (
                f"the study buys no '{item}'.{did_you_mean(item, known['item'])} Add it there, or remove this row."
            )
            table.fault(findings, row, "item", message)
        elif (supplier, item) not in offers:
            hint = "" if supplier in known["supplier"] else did_you_mean(supplier, known["supplier"])
            message = f"'{supplier}' has no offer for '{item}' to grade.{hint} Add it to {snapshot.files['offers']}."
            table.fault(findings, row, "supplier", message)
