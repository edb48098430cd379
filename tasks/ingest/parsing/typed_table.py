"""Read one of the study's tables: type its cells, refuse a totals row, and validate it against its Pandera schema."""

import math
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from pandera.errors import SchemaErrors

from supplymix.schemas.errors import did_you_mean
from supplymix.schemas.inputs import FIGURES, KEYS, LARGEST, ColumnUse, input_schema
from supplymix.schemas.keys import BASE_KEYS
from supplymix.schemas.text import column_key, folded, listed
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.parsing.numbers import CurrencySigns, parse_numbers
from supplymix.tasks.ingest.parsing.raw_table import RawTable, expected_headers, raw_table
from supplymix.tasks.ingest.readers import limits
from supplymix.tasks.ingest.readers.files import TableFile, stable_file
from supplymix.tasks.ingest.readers.sheet import UnreadableCell, sheet_from_frame

_TOTAL_WORD = (
    r"(grand |sub-? ?)?total(s|e|es|t)?|totaal|sum|suma|(gesamt|zwischen|end)?summe|gesamt(ergebnis)?|razem|合計|合计"
)
_TOTAL_LABEL = re.compile(rf"\W*(.+ ({_TOTAL_WORD})|({_TOTAL_WORD})\b.*)\W*")
_MAX_TOTALS_CANDIDATES = 1000


@dataclass(eq=False)
class Table:
    """A typed table, with the text that it was read from. `rows` is indexed by row number.

    Columns that the study does not use stay text.
    """

    name: str
    raw: RawTable
    rows: pd.DataFrame
    currency_signs: CurrencySigns = field(default_factory=dict)
    derived: frozenset[str] = frozenset()  # the columns that deliveries fill

    @property
    def label(self) -> str:
        """What messages call the table's file."""
        return self.raw.label

    def fault(self, findings: Findings, row: Any, column: str, message: str) -> None:
        """Record a fault in a cell, or in the whole table if that was summed from deliveries and has no cells."""
        if self.raw.headers:
            findings.fault(self.label, message, row, self.raw.headers.get(column, column))
        else:
            findings.fault(self.label, message)

    def cell(self, row: Any, column: str) -> str:
        """Return a cell as it was written, or '' if the file has no such column."""
        return str(self.raw.cells.at[row, column]) if column in self.raw.headers else ""


def read_table(
    file: TableFile,
    findings: Findings,
    *,
    use: ColumnUse,
    frame: pd.DataFrame | None = None,
    quiet_for: float = 0,
    terms: dict[str, str] | None = None,
    criteria_count: int = 0,
) -> Table | None:
    """Return the typed table, even if cells are at fault; None if it lacks a required column or has no rows.

    A `frame` stands in for the file. `terms` maps each spelling of a term to the term, and is None if the scale is
    not known. Offers that are too many for `criteria_count` are refused unread, unless a filter may leave fewer.
    """
    limit_offers = file.table == "offers" and not (file.options.include or file.options.exclude)
    headers = expected_headers(_required_columns(file.table), file.options)
    if frame is not None:
        limits.check_count(file.label, len(frame), limits.TABLE_ROWS)
        if limit_offers:
            limits.check_offers(file.label, len(frame), criteria_count)
        raw = raw_table(sheet_from_frame(frame, file.label, headers), file.table, file.options, findings)
    else:
        with stable_file(file.path, file.label, quiet_for, limits.TABLE_BYTES):
            if limit_offers:
                limits.check_offers(file.label, file.estimate_rows(), criteria_count)
            raw = raw_table(file.read_sheet(headers, findings), file.table, file.options, findings)
    return _type_table(file.table, raw, use, terms, findings)


def _name_columns(table: str) -> list[str]:
    """Return the table's key columns that hold names, which a price break's quantity does not."""
    return [key for key in KEYS[table] if key not in FIGURES.get(table, ())]


def _required_columns(table: str) -> list[str]:
    """Return the columns that the table must have, in the order in which messages list them."""
    if table not in FIGURES:
        return list(KEYS[table])
    return [*reversed(_name_columns(table)), *FIGURES[table]]


def _type_table(
    name: str, raw: RawTable, use: ColumnUse, terms: dict[str, str] | None, findings: Findings
) -> Table | None:
    """Read each column as numbers, terms or text, and report every cell that is at fault."""
    columns = list(raw.cells.columns)
    numbers = [column for column in columns if column in use.numbers_in(name) and column not in BASE_KEYS.offer]
    rated = [column for column in columns if column in use.terms_in(name, columns) and column not in numbers]
    is_complete = raw.columns.require(_required_columns(name), [*numbers, *rated], findings)
    needs_rows = name in ("offers", "demand", "plan")
    if raw.cells.empty and needs_rows and is_complete and not findings.has_faults_in(raw.label):
        findings.fault(raw.label, "has a header but no rows. Add the data below it.")
        return None
    if raw.typed:
        for column in sorted(set(columns) - set(use.unread_in(name, columns))):
            report_unreadable_cells(raw, column, findings)

    typed_columns, signs = parse_numbers(raw, numbers, terms or (), findings)
    for column in columns:
        if column not in typed_columns:
            typed_columns[column] = _text_column(raw.cells[column], terms if column in rated else None)
    rows = pd.DataFrame({column: typed_columns[column] for column in columns}, index=raw.cells.index)

    table = Table(name, raw, rows, signs)
    if is_complete:
        table.rows = rows.drop(index=_report_totals_rows(table, findings))
    _validate(table, use, terms, findings)
    return table if is_complete else None


def report_unreadable_cells(raw: RawTable, column: str, findings: Findings) -> None:
    """Report the error values and uncalculated formulas in a column."""
    for row, cell in zip(raw.cells.index.tolist(), raw.cells[column].tolist(), strict=True):
        if isinstance(cell, UnreadableCell):
            findings.fault(raw.label, cell.problem, row, raw.headers[column])


def _text_column(cells: pd.Series, terms: dict[str, str] | None) -> "pd.Series[str]":
    """Return the cells as plain text, with NaN for an empty one and each of `terms` in its usual spelling."""
    written = cells.tolist()
    values = {cell: (terms.get(column_key(cell), str(cell)) if terms else str(cell)) or np.nan for cell in set(written)}
    return pd.Series(np.array(list(map(values.__getitem__, written)), dtype=object), cells.index, dtype="str")


def is_total_label(name: str) -> bool:
    """Tell whether a name reads like the label of a totals row, such as 'Grand Total' or 'Summe'."""
    return bool(_TOTAL_LABEL.fullmatch(folded(name)))


def is_total_word(name: str) -> bool:
    """Tell whether a name is nothing but such a label. 'Total:' is, and 'Total station' is not."""
    return bool(re.fullmatch(rf"\W*({_TOTAL_WORD})\W*", folded(name)))


def totals_row_message(cell: str, table: str, header: str) -> str:
    """Return the message for a totals row, given the cell that shows it."""
    found = f"found '{cell}', in what looks like" if cell else "the cell is empty, in what may be"
    remedy = "Remove the row"
    if table != "plan":
        remedy += f', or leave it out with tables: {{{table}: {{exclude: {{{header}: ["{cell}"]}}}}}}'
    return f"{found} a totals row. {remedy}."


def _report_totals_rows(table: Table, findings: Findings) -> list[int]:
    """Report and return the rows of totals, which would otherwise be bought or awarded.

    Total is also a supplier's name, so the word alone is not enough: the row must lack a name, or add up.
    """
    names, numbers = table.rows[_name_columns(table.name)].fillna(""), table.rows.select_dtypes(float)
    labels = names.isin([name for name in pd.unique(names.to_numpy().ravel()) if is_total_label(name)])
    totals_rows = []
    for row in table.rows.index[(labels | (names == "")).any(axis=1)][:_MAX_TOTALS_CANDIDATES]:
        is_label, is_empty = labels.loc[row], names.loc[row] == ""
        lacks_names = len(is_label) > 1 and is_label.any() and (is_label | is_empty).all()
        if lacks_names or ((is_empty.any() or is_label.iloc[0]) and _sums_other_rows(numbers, row)):
            column = str(is_label.idxmax() if is_label.any() else is_empty.idxmax())
            message = totals_row_message(names[column][row], table.name, table.raw.headers[column])
            table.fault(findings, row, column, message)
            totals_rows.append(row)
    return totals_rows


def _sums_other_rows(numbers: pd.DataFrame, row: int) -> bool:
    """Tell whether, in some column, the row holds the sum of all the others, of which several are above 0."""
    return any(
        (others > 0).sum() > 1 and math.isclose(others.sum(), numbers[column][row], rel_tol=1e-6)
        for column, others in numbers.drop(index=row).items()
    )


def _validate(table: Table, use: ColumnUse, terms: dict[str, str] | None, findings: Findings) -> None:
    """Validate the table against its schema, and report each failure in the buyer's words."""
    name, keys = table.name, KEYS[table.name]
    # An absent key is already a fault; an empty column in its place lets the other columns be checked.
    absent_keys = [key for key in keys if key not in table.rows]
    rows = table.rows.assign(
        **{key: pd.Series(dtype=float if key in use.numbers_in(name) else "str") for key in absent_keys}
    )
    try:
        input_schema(name, rows.columns, use).validate(rows, lazy=True)
    except SchemaErrors as errors:
        failures = errors.failure_cases
    else:
        return
    # Pandera lists a failed check on a whole row once for each of its cells.
    of_whole_row = failures["schema_context"] == "DataFrameSchema"
    failures = pd.concat([failures[~of_whole_row], failures[of_whole_row].drop_duplicates(["check", "index"])])
    first_rows = rows.index.to_series().groupby([rows[key] for key in keys]).transform("first")
    for check, column, row in zip(failures["check"], failures["column"], failures["index"], strict=True):
        if check == "duplicate":
            shared = " and ".join(f"{key} '{table.cell(row, key)}'" for key in reversed(keys))
            message = f"duplicate: row {int(first_rows[row])} already has {shared}. Keep one row, or merge them."
            table.fault(findings, row, keys[-1 if name == "price_breaks" else 0], message)
        elif check.startswith("exceeds:"):
            _, part, whole = check.split(":")
            message = f"found {table.cell(row, part)}, more than the {table.cell(row, whole)} in {whole}. Correct one."
            table.fault(findings, row, part, message)
        elif column not in absent_keys and not (check == "unknown_term" and terms is None):
            table.fault(findings, row, column, _cell_message(check, table.cell(row, column), use))


def _cell_message(check: str, cell: str, use: ColumnUse) -> str:
    """Return the message for a cell that fails the schema's check of this name."""
    return {
        "not_nullable": "the cell is empty. Fill it in, or remove the row.",
        "negative": f"found {cell}, which is negative. Write a number of 0 or more.",
        "too_large": f"found {cell}, which is beyond {LARGEST:g}. Correct it; for no limit, leave a capacity empty.",
        "unknown_term": f"unknown term '{cell}'.{did_you_mean(cell, use.terms)} Use one of {listed(use.terms, 12)}.",
    }[check]
