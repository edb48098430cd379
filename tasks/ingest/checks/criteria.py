"""Check that the study holds what its criteria need: a measure for every offer, and a weight for each criterion."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from supplymix.schemas.errors import closest, did_you_mean
from supplymix.schemas.inputs import NOT_EXPERTS, PRICE, ColumnUse
from supplymix.schemas.keys import BASE_KEYS, ITEM, SUPPLIER
from supplymix.schemas.study import SPEND
from supplymix.schemas.text import listed, quoted
from supplymix.tasks.ingest.checks.consistency import match_spelling
from supplymix.tasks.ingest.checks.formulas import report_empty_results
from supplymix.tasks.ingest.checks.plausibility import similar_column
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.parsing.typed_table import Table
from supplymix.tasks.ingest.settings import ParsedSettings

# The column of the deliveries that each of these columns of the offers is summed from.
_SUMMED_FROM = {"units_late": "due_date", "units_rejected": "rejected", "transport_cost": "freight"}
_OR_SET_MISSING = "or give the criterion 'missing: worst', 'missing: mean' or a number."


def check_measures(
    settings: ParsedSettings, tables: dict[str, Table], written: dict[str, Table], use: ColumnUse, findings: Findings
) -> None:
    """Report the columns and cells that a criterion needs and lacks.

    `tables` must hold the offers. They have the formulas' columns, and `written` are the same without.
    """
    measured_tables = [tables[name] for name in ("offers", "suppliers") if name in tables]
    known = {column for table in measured_tables for column in table.rows.columns}
    wanted_offers = tables["offers"].rows.dropna(subset=BASE_KEYS.offer)
    if "demand" in tables:
        wanted_offers = wanted_offers[wanted_offers[ITEM].isin(tables["demand"].rows[ITEM])]
    for name, measure in settings.measures.items():
        columns = [PRICE if column == SPEND else column for column in measure.columns]
        problems = [_column_problem(column, known, measured_tables, use) for column in columns]
        if problem := " ".join(filter(None, problems)):
            settings.document.fault(findings, ("criteria", name, measure.kind), problem)
        elif measure.missing is None:
            for column, is_divisor in zip(columns, (False, True), strict=False):
                rows = wanted_offers
                if settings.study and column in settings.study.formulas:
                    empty, rows = rows.index[rows[column].isna()], rows.dropna(subset=column)
                    report_empty_results(column, name, _OR_SET_MISSING, settings.study, written, empty, findings)
                _report_gaps(name, column, is_divisor, rows, tables, findings)
    if SPEND in known and any(SPEND in measure.columns for measure in settings.measures.values()):
        findings.warn("The column named spend is not read: spend is always unit_price plus transport_cost.")


def _column_problem(column: str, known: set[str], tables: list[Table], use: ColumnUse) -> str | None:
    """Return why a criterion cannot read this column of the offers or suppliers, or None if it can."""
    if column in BASE_KEYS.offer:
        return f"{column} holds names. Measure a column of numbers or terms."
    if column in use.ratings and column in use.numbers_in("offers"):
        return f"column '{column}' is read both as terms and as numbers. Use it one way."
    if column in known:
        return None
    if tables[0].derived and column in _SUMMED_FROM:
        advice = f"Map the deliveries' {_SUMMED_FROM[column]} under 'columns'."
    elif near := similar_column(column, sorted(known - use.numbers - use.ratings)) or closest(column, known):
        advice = f"Did you mean '{near}'? Use one name in both places."
    else:
        advice = "Add it there, or to a suppliers.csv." if len(tables) == 1 else "Add it."
    files = " or ".join(table.label for table in tables)
    return f"needs a column '{column}', which is missing from {files}. {advice}"


def _report_gaps(
    criterion: str, column: str, is_divisor: bool, rows: pd.DataFrame, tables: dict[str, Table], findings: Findings
) -> None:
    """Report each of the offers in `rows` that has no usable value in the column, at the cell that would settle it."""
    offers, suppliers = tables["offers"], tables.get("suppliers")
    supplier_rows = {supplier: row for row, supplier in suppliers.rows[SUPPLIER].items()} if suppliers else {}
    empty, zero = _find_gaps(rows, column, is_divisor, _supplier_values(suppliers, supplier_rows, column))
    gaps = rows.loc[empty.union(zero)]
    for row, supplier, item in zip(gaps.index, gaps[SUPPLIER], gaps[ITEM], strict=True):
        effect = f"so '{criterion}' cannot be computed for the offer of '{supplier}' for '{item}'"
        places: list[tuple[Table, Hashable]] = [(offers, row)] if column in offers.rows else []
        if suppliers and supplier in supplier_rows and column in suppliers.rows:
            places.append((suppliers, supplier_rows[supplier]))
        # A cell with text in it is a 0, or has a fault of its own already.
        written = [(table, table_row) for table, table_row in places if table.cell(table_row, column)]
        if column in offers.derived and not written:
            has_deliveries = offers.rows["deliveries"][row] != 0
            cause = f"its deliveries give no {column}" if has_deliveries else "no deliveries count"
            offers.fault(findings, row, SUPPLIER, f"{cause}, {effect}. State {column} in the offers, {_OR_SET_MISSING}")
        elif places:
            table, table_row = (written or places)[0]
            problem = f"found 0, {effect}. Correct it" if row in zero else f"is empty, {effect}. Fill it in"
            table.fault(findings, table_row, column, f"{problem}, {_OR_SET_MISSING}")
        else:
            assert suppliers, "the column is not in the offers, so it is in the suppliers"
            hint = did_you_mean(supplier, filter(pd.notna, supplier_rows))
            message = f"{suppliers.label} has no row for '{supplier}', {effect}.{hint} Add the row, {_OR_SET_MISSING}"
            offers.fault(findings, row, SUPPLIER, message)


def _supplier_values(suppliers: Table | None, supplier_rows: dict[str, Hashable], column: str) -> dict[str, Any]:
    """Return the column's value for each supplier that has one. Its offers inherit that value."""
    if not suppliers or column not in suppliers.rows:
        return {}
    values = suppliers.rows[column].dropna().to_dict()
    return {supplier: values[row] for supplier, row in supplier_rows.items() if row in values}


def _find_gaps(
    offers: pd.DataFrame, column: str, is_divisor: bool, inherited: dict[str, Any]
) -> tuple[pd.Index, pd.Index]:
    """Return the rows of the offers that have no value in the column, and of those that would divide by 0."""
    stated = offers[column] if column in offers else pd.Series(np.nan, offers.index)
    is_empty = stated.isna()
    empty = offers.index[is_empty][~offers[SUPPLIER][is_empty].isin(inherited)]
    if not is_divisor:
        return empty, offers.index[:0]
    suppliers_with_zero = [supplier for supplier, value in inherited.items() if value == 0]
    return empty, offers.index[(stated == 0) | (is_empty & offers[SUPPLIER].isin(suppliers_with_zero))]


def check_stated_weights(settings: ParsedSettings, findings: Findings) -> None:
    """Check a study in which some criterion states its weight: then all must, and one must be above 0."""
    weighted = settings.weighted_criteria
    if unweighted := [name for name in settings.criterion_names if name not in weighted]:
        for name in unweighted:
            message = f"has no weight, but '{weighted[0]}' has one. Give every criterion a weight, or none."
            settings.document.fault(findings, ("criteria", name), message)
    elif settings.study and not any(criterion.weight for criterion in settings.study.criteria.values()):
        settings.document.fault(findings, ("criteria",), "every weight is 0. Give at least one a weight above 0.")


def check_priorities(settings: ParsedSettings, priorities: Table, findings: Findings) -> None:
    """Check that at least one expert rates each criterion."""
    declared = settings.criterion_names
    match_spelling(priorities, "criterion", declared, settings.document.label, findings)
    rows = priorities.rows.dropna(subset="criterion").drop(columns=list(NOT_EXPERTS), errors="ignore")
    if len(rows.columns) == 1:
        message = "found no expert. Beside the criterion column, add a column of terms for each expert."
        findings.fault(priorities.label, message, priorities.raw.columns.header_row)
        return
    listed_criteria = set(rows["criterion"])
    undeclared = sorted(listed_criteria - set(declared))
    for name in declared:
        if name not in listed_criteria:
            advice = f"Add one, or correct {quoted(undeclared)}." if undeclared else "Add one."
            findings.fault(priorities.label, f"has no row for the criterion '{name}'. {advice}", column="criterion")
    unrated = rows.drop(columns="criterion").isna().all(axis=1) & rows["criterion"].isin(declared)
    for row, name in rows["criterion"][unrated].items():
        priorities.fault(findings, row, "criterion", f"no expert rates '{name}'. Give at least one term.")
    if undeclared:
        findings.warn(
            f"{priorities.label} rates {listed(undeclared)}, which the study does not declare. "
            "Those ratings were left out."
        )
