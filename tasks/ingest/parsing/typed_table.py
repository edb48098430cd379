"""Gives a table's cells their types, then holds the table against its Pandera schema."""

import math
import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from pandera.errors import SchemaErrors

from supplymix.schemas.errors import did_you_mean
from supplymix.schemas.inputs import FIGURES, KEYS, LARGEST, ColumnUse, input_schema
from supplymix.schemas.text import column_key, folded, listed
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.parsing.numbers import parse_numbers
from supplymix.tasks.ingest.parsing.raw_table import RawTable, headers_sought, raw_table
from supplymix.tasks.ingest.readers import limits
from supplymix.tasks.ingest.readers.files import TableFile, stable_file
from supplymix.tasks.ingest.readers.sheet import UnreadableCell, read_frame

REQUIRED = KEYS | {table: tuple(dict.fromkeys([*KEYS[table][1::-1], *FIGURES[table]])) for table in FIGURES}


@dataclass(eq=False)
class Table:
    """`rows` is indexed by row number. Columns that the study does not use stay text."""

    name: str
    raw: RawTable
    rows: pd.DataFrame
    currency_signs: dict[str, tuple[Any, str]] = field(default_factory=dict)  # a column's first row with one, and it
    derived: frozenset[str] = frozenset()  # the columns that deliveries fill

    @property
    def label(self) -> str:
        return self.raw.label

    def fault(self, findings: Findings, row: Any, column: str, message: str) -> None:
        if self.raw.headers:
            findings.fault(self.label, message, row, self.raw.headers.get(column, column))
        else:
            findings.fault(self.label, message)

    def cell(self, row: Any, column: str) -> str:
        return str(self.raw.cells.at[row, column]) if column in self.raw.headers else ""


def read_table(
    file: TableFile,
    frame: pd.DataFrame | None,
    quiet_for: float,
    use: ColumnUse,
    terms: dict[str, str] | None,
    findings: Findings,
    criteria: int = 0,
) -> Table | None:
    """The typed table, faults and all; None if it lacks a required column. `terms` is None if unknown.

    Offers that are too many for so many `criteria` are refused unread, unless a filter may leave fewer.
    """
    is_counted = file.table == "offers" and not (file.where.include or file.where.exclude)
    sought = headers_sought(REQUIRED[file.table], file.where)
    if frame is not None:
        limits.check_count(file.label, len(frame), limits.TABLE_ROWS)
        limits.check_offers(file.label, len(frame) * is_counted, criteria)
        raw = raw_table(read_frame(frame, file.label, sought), file.table, file.where, findings)
    else:
        with stable_file(file.path, file.label, quiet_for, limits.TABLE_BYTES):
            limits.check_offers(file.label, file.count_rows() if is_counted else 0, criteria)
            raw = raw_table(file.sheet(sought, findings), file.table, file.where, findings)
    return _typed(file.table, raw, use, terms, findings)


def _typed(name: str, raw: RawTable, use: ColumnUse, terms: dict[str, str] | None, findings: Findings) -> Table | None:
    columns = list(raw.cells.columns)
    numbers = [column for column in columns if column in use.numbers_in(name) and column not in ("supplier", "item")]
    rated = [column for column in columns if column in use.terms_in(name, columns) and column not in numbers]
    complete = raw.columns.require(REQUIRED[name], [*numbers, *rated], findings)
    if raw.cells.empty and name in ("offers", "demand", "plan") and complete and not _has_faults(raw, findings):
        findings.fault(raw.label, "has a header but no rows. Add the data below it.")
        return None
    for column in sorted(set(columns) - set(use.unread_in(name, columns))) if raw.typed else ():
        for row, cell in zip(raw.cells.index.tolist(), raw.cells[column].tolist(), strict=True):
            if isinstance(cell, UnreadableCell):
                findings.fault(raw.label, cell.problem, row, raw.headers[column])

    parsed, signs = parse_numbers(raw, name, numbers, terms or (), findings)
    rows = pd.DataFrame(
        {it: parsed[it] if it in parsed else _texts(raw.cells[it], terms if it in rated else None) for it in columns},
        index=raw.cells.index,
    )

    table = Table(name, raw, rows, signs)
    if complete:
        table.rows = rows.drop(index=report_totals(name, raw, rows, findings))
    _validate(table, use, terms, findings)
    return table if complete else None


def _texts(cells: pd.Series, terms: dict[str, str] | None) -> "pd.Series[str]":
    """With a term in its usual spelling, and NaN for an empty cell."""
    written = cells.tolist()
    read = {it: (terms.get(column_key(it), str(it)) if terms else str(it)) or np.nan for it in set(written)}
    return pd.Series(np.array(list(map(read.__getitem__, written)), dtype=object), cells.index, dtype="str")


def _has_faults(raw: RawTable, findings: Findings) -> bool:
    return any(fault.file == raw.label for fault in findings.faults)


def _validate(table: Table, use: ColumnUse, terms: dict[str, str] | None, findings: Findings) -> None:
    name = table.name
    # An absent key is already a fault; an empty stand-in lets the other columns be checked.
    stand_ins = [key for key in KEYS[name] if key not in table.rows]
    rows = table.rows.assign(
        **{key: pd.Series(dtype=float if key in use.numbers_in(name) else "str") for key in stand_ins}
    )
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
            table.fault(findings, row, KEYS[name][-1 if name == "price_breaks" else 0], message)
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


_WORD = (
    r"(grand |sub-? ?)?total(s|e|es|t)?|totaal|sum|suma|(gesamt|zwischen|end)?summe|gesamt(ergebnis)?|razem|合計|合计"
)
_TOTAL = re.compile(rf"\W*(.+ ({_WORD})|({_WORD})\b.*)\W*")


def is_total(name: str) -> bool:
    return bool(_TOTAL.fullmatch(folded(name)))


def totals_message(cell: str, table: str, header: str) -> str:
    found = f"found '{cell}', in what looks like" if cell else "the cell is empty, in what may be"
    setting = f', or leave it out with tables: {{{table}: {{exclude: {{{header}: ["{cell}"]}}}}}}'
    return f"{found} a totals row. Remove the row{setting * (table != 'plan')}."


def report_totals(table: str, raw: RawTable, rows: pd.DataFrame, findings: Findings) -> list[int]:
    """Total is also a supplier's name, so the word alone is not enough: the row must lack a name, or add up."""
    names, figures = rows[list(KEYS[table][:2])].fillna(""), rows.select_dtypes(float)
    words = names.isin([name for name in pd.unique(names.to_numpy().ravel()) if is_total(name)])
    totals = []
    for row in rows.index[(words | (names == "")).any(axis=1)][:1000]:
        others, named, empty = figures.drop(index=row), words.loc[row], names.loc[row] == ""
        adds_up = any(
            (others[it] > 0).sum() > 1 and math.isclose(others[it].sum(), figures[it][row], rel_tol=1e-6)
            for it in figures.columns
        )
        unnamed = len(named) > 1 and named.any() and (named | empty).all()
        if unnamed or (adds_up and (empty.any() or named.iloc[0])):
            column = str(named.idxmax() if named.any() else empty.idxmax())
            header = raw.headers[column]
            findings.fault(raw.label, totals_message(names[column][row], table, header), row, header)
            totals.append(row)
    return totals
