"""Gives a table's cells their types, then holds the table against its Pandera schema."""

from dataclasses import dataclass
from typing import Any

import pandas as pd
from pandera.errors import SchemaErrors

from supplymix.schemas.errors import closest, did_you_mean
from supplymix.schemas.inputs import KEYS, LARGEST, WITH_QUANTITY, ColumnUse, input_schema
from supplymix.schemas.names import column_key
from supplymix.schemas.wording import listed, quoted
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.numbers import parse_numbers
from supplymix.tasks.ingest.raw import RawTable

REQUIRED = KEYS | {table: (*reversed(KEYS[table]), "quantity") for table in WITH_QUANTITY}


@dataclass(eq=False)
class Table:
    """`rows` is indexed by row number. Columns that the study does not use stay text."""

    name: str
    raw: RawTable
    rows: pd.DataFrame
    currency_signs: dict[str, tuple[Any, str]]  # a column's first row with a sign, and the sign

    @property
    def label(self) -> str:
        return self.raw.label

    def fault(self, findings: Findings, row: Any, column: str, message: str) -> None:
        findings.fault(self.label, message, row, self.raw.headers[column])

    def cell(self, row: Any, column: str) -> str:
        return str(self.raw.cells.at[row, column])


def typed_table(
    name: str, raw: RawTable, use: ColumnUse, terms: dict[str, str] | None, findings: Findings
) -> Table | None:
    """The typed table, faults and all; None if it lacks a required column. `terms` is None if unknown."""
    columns = list(raw.cells.columns)
    numbers = [column for column in columns if column in use.numbers_in(name) and column not in KEYS[name]]
    rated = [column for column in columns if column in use.terms_in(name, columns) and column not in numbers]
    for column in sorted(raw.repeated & {*REQUIRED[name], *numbers, *rated}):
        message = "two columns have this header. Rename or remove one."
        findings.fault(raw.label, message, raw.header_row, raw.headers[column])
    absent = [column for column in REQUIRED[name] if column not in columns]
    for column in absent:
        findings.fault(raw.label, _absent(column, raw), raw.header_row, column)
    if raw.cells.empty and name in ("offers", *WITH_QUANTITY) and not absent and not _has_faults(raw, findings):
        findings.fault(raw.label, "has a header but no rows. Add the data below it.")
        return None

    rows = raw.cells.where(raw.cells != "").astype("str")
    _point_out_terms(raw, numbers, terms or {}, findings)
    parsed, signs = parse_numbers(raw, name, numbers, findings)
    for column, values in parsed.items():
        rows[column] = values
    for column in rated:
        written = rows[column].dropna().unique()
        rows[column] = rows[column].map({it: (terms or {}).get(column_key(it), it) for it in written}).astype("str")

    table = Table(name, raw, rows, signs)
    _validate(table, use, terms, findings)
    return None if absent else table


def _point_out_terms(raw: RawTable, numbers: list[str], terms: dict[str, str], findings: Findings) -> None:
    for column in numbers:
        cells = raw.cells[column]
        words = [cell for cell in cells.unique() if cell[:1].isalpha() and column_key(cell) in terms]
        for row in cells.index[cells.isin(words)]:
            message = f"found the term '{cells[row]}' where a number is needed. A column of terms is read by 'rating:'."
            findings.fault(raw.label, message, row, raw.headers[column])


def _has_faults(raw: RawTable, findings: Findings) -> bool:
    return any(fault.file == raw.label for fault in findings.faults)


def _absent(column: str, raw: RawTable) -> str:
    near = closest(column, raw.headers.values())
    advice = f"Rename '{near}' if that is it." if near else "Add it, or rename the one that holds it."
    return f"this column is missing; found {quoted(raw.headers.values(), 12) or 'none'}. {advice}"


def _validate(table: Table, use: ColumnUse, terms: dict[str, str] | None, findings: Findings) -> None:
    name = table.name
    # An absent key is already a fault; an empty stand-in lets the other columns be checked.
    stand_ins = [key for key in KEYS[name] if key not in table.rows]
    rows = table.rows.assign(**{key: pd.Series(dtype="str") for key in stand_ins})
    try:
        input_schema(name, rows.columns, use).validate(rows, lazy=True)
    except SchemaErrors as errors:
        cases = errors.failure_cases
    else:
        return
    across = cases["schema_context"] == "DataFrameSchema"
    cases = pd.concat([cases[~across], cases[across].drop_duplicates(["check", "index"])])
    first_rows = rows.index.to_series().groupby([rows[key] for key in KEYS[name]]).transform("first")
    for check, column, row in zip(cases["check"], cases["column"], cases["index"], strict=True):
        if check == "duplicate":
            keys = " and ".join(f"{key} '{table.cell(row, key)}'" for key in reversed(KEYS[name]))
            message = f"duplicate: row {int(first_rows[row])} already has {keys}. Keep one row, or merge them."
            table.fault(findings, row, KEYS[name][0], message)
        elif check.startswith("exceeds:"):
            _, part, whole = check.split(":")
            message = f"found {table.cell(row, part)}, more than the {table.cell(row, whole)} in {whole}. Correct one."
            table.fault(findings, row, part, message)
        elif column not in stand_ins and not (check == "unknown_term" and terms is None):
            table.fault(findings, row, column, _in_words(check, table.cell(row, column), use))


def _in_words(check: str, cell: str, use: ColumnUse) -> str:
    return {
        "not_nullable": "the cell is empty. Fill it in, or remove the row.",
        "negative": f"found {cell}, which is negative. Write a number of 0 or more.",
        "too_large": f"found {cell}, which is beyond {LARGEST:g}. Correct it; an empty capacity is no limit.",
        "unknown_term": f"unknown term '{cell}'.{did_you_mean(cell, use.terms)} Use one of {listed(use.terms, 12)}.",
    }[check]
