"""Checks that the tables hold what the criteria need: a measure for every offer and a weight for each."""

import numpy as np
import pandas as pd

from supplymix.schemas.errors import closest, did_you_mean
from supplymix.schemas.inputs import NOT_EXPERTS, PRICE, ColumnUse
from supplymix.schemas.study import SPEND
from supplymix.schemas.text import listed, quoted
from supplymix.tasks.ingest.checks.consistency import respell
from supplymix.tasks.ingest.checks.plausibility import column_like
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.parsing.typed_table import Table
from supplymix.tasks.ingest.settings import ParsedSettings

_FROM_DELIVERIES = {"units_late": "due_date", "units_rejected": "rejected", "transport_cost": "freight"}


def check_measures(declared: ParsedSettings, tables: dict[str, Table], use: ColumnUse, findings: Findings) -> None:
    """`tables` holds offers, and suppliers if the study has them."""
    holders = [tables[name] for name in ("offers", "suppliers") if name in tables]
    known = {column for table in holders for column in table.rows.columns}
    offers = tables["offers"].rows.dropna(subset=["supplier", "item"])
    if "demand" in tables:
        offers = offers[offers["item"].isin(tables["demand"].rows["item"])]
    for name, measure in declared.measures.items():
        columns = [PRICE if column == SPEND else column for column in measure.columns]
        problems = [_column_problem(column, known, holders, use) for column in columns]
        if problem := " ".join(filter(None, problems)):
            declared.document.fault(findings, ("criteria", name, measure.kind), problem)
        elif measure.missing is None:
            _report_gaps(name, columns, offers, holders, findings)
    if SPEND in known and any(SPEND in measure.columns for measure in declared.measures.values()):
        findings.warn("The column named spend is not read: spend is always unit_price plus transport_cost.")


def _column_problem(column: str, known: set[str], holders: list[Table], use: ColumnUse) -> str | None:
    if column in ("supplier", "item"):
        return f"{column} holds names. Measure a column of numbers or terms."
    if column in use.ratings and column in use.numbers_in("offers"):
        return f"column '{column}' is read both as terms and as numbers. Use it one way."
    if column not in known:
        files = " or ".join(table.label for table in holders)
        near = column_like(column, sorted(known - use.numbers - use.ratings)) or closest(column, known)
        advice = f"Did you mean '{near}'? Use one name in both places." if near else "Add it."
        if len(holders) == 1 and not near:
            advice = "Add it there, or to a suppliers.csv."
        if holders[0].derived and column in _FROM_DELIVERIES:
            advice = f"Map the deliveries' {_FROM_DELIVERIES[column]} under 'columns'."
        return f"needs a column '{column}', which is missing from {files}. {advice}"
    return None


def _report_gaps(name: str, columns: list[str], offers: pd.DataFrame, holders: list[Table], findings: Findings) -> None:
    """Each offer whose measure cannot be computed, at the cell that would settle it."""
    own, shared = holders[0], holders[-1]
    row_of = {supplier: row for row, supplier in shared.rows["supplier"].items()} if shared is not own else {}
    remedy = "or give the criterion 'missing: worst', 'missing: mean' or a number."
    for column, is_divisor in zip(columns, (False, True), strict=False):
        stated = offers[column] if column in offers else pd.Series(np.nan, offers.index)
        inherited = shared.rows[column].dropna().to_dict() if row_of and column in shared.rows else {}
        given = {supplier: inherited[row] for supplier, row in row_of.items() if row in inherited}
        empty, zeros = stated.isna(), offers.index[:0]
        if is_divisor:
            nothing = [supplier for supplier, it in given.items() if it == 0]
            zeros = offers.index[(stated == 0) | (empty & offers["supplier"].isin(nothing))]
        gaps = offers.loc[offers.index[empty][~offers["supplier"][empty].isin(given)].union(zeros)]
        for row, supplier, item in zip(gaps.index, gaps["supplier"], gaps["item"], strict=True):
            effect = f"so '{name}' cannot be computed for the offer of '{supplier}' for '{item}'"
            cells = [(own, row), (shared, row_of.get(supplier))]
            cells = [(table, at) for table, at in cells if at is not None and column in table.rows]
            if column in own.derived and not any(table.cell(at, column) for table, at in cells):
                problem = (
                    "no deliveries count" if own.rows["deliveries"][row] == 0 else f"its deliveries give no {column}"
                )
                own.fault(findings, row, "supplier", f"{problem}, {effect}. State {column} in the offers, {remedy}")
                continue
            if not cells:
                hint = did_you_mean(supplier, filter(pd.notna, row_of))
                message = f"{shared.label} has no row for '{supplier}', {effect}.{hint} Add the row, {remedy}"
                own.fault(findings, row, "supplier", message)
                continue
            # A cell with text in it is a 0 or has a fault of its own already.
            table, at = next((cell for cell in cells if cell[0].cell(cell[1], column)), cells[0])
            problem = f"found 0, {effect}. Correct it" if row in zeros else f"is empty, {effect}. Fill it in"
            table.fault(findings, at, column, f"{problem}, {remedy}")


def check_given_weights(declared: ParsedSettings, findings: Findings) -> None:
    if unweighted := [name for name in declared.criterion_names if name not in declared.weighted_criteria]:
        for name in unweighted:
            message = (
                f"has no weight, but '{declared.weighted_criteria[0]}' has one. Give every criterion a weight, or none."
            )
            declared.document.fault(findings, ("criteria", name), message)
    elif declared.study and not any(criterion.weight for criterion in declared.study.criteria.values()):
        declared.document.fault(findings, ("criteria",), "every weight is 0. Give at least one a weight above 0.")


def check_priorities(declared: ParsedSettings, priorities: Table, findings: Findings) -> None:
    respell(priorities, "criterion", declared.criterion_names, declared.document.label, findings)
    rows = priorities.rows.dropna(subset="criterion").drop(columns=list(NOT_EXPERTS), errors="ignore")
    if len(rows.columns) == 1:
        message = "found no expert. Add a column of terms for each, beside criterion."
        findings.fault(priorities.label, message, priorities.raw.columns.header_row)
        return
    strangers = sorted(set(rows["criterion"]) - set(declared.criterion_names))
    for name in declared.criterion_names:
        if name not in set(rows["criterion"]):
            advice = f"Add one, or correct {quoted(strangers)}." if strangers else "Add one."
            findings.fault(priorities.label, f"has no row for the criterion '{name}'. {advice}", column="criterion")
    silent = rows.drop(columns="criterion").isna().all(axis=1) & rows["criterion"].isin(declared.criterion_names)
    for row, name in rows["criterion"][silent].items():
        priorities.fault(findings, row, "criterion", f"no expert rates '{name}'. Give at least one term.")
    if strangers:
        findings.warn(f"{priorities.label} rates {listed(strangers)}, which the study does not declare; left out.")
