"""Read numbers as people write them, and refuse those that could be read two ways.

A cell is first read under both decimal marks. The cells that fit only one, such as 12,5, then vote for the mark of
the whole table. `PlainColumn` is the fast path, which does the same for a column of digits all at once.
"""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from decimal import Decimal
from math import nan
from typing import Any

import numpy as np
import pandas as pd

from supplymix.schemas.inputs import MONEY, PRICE, UNITS
from supplymix.schemas.text import column_key
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.parsing.raw_table import RawTable
from supplymix.tasks.ingest.readers.sheet import CURRENCY_SIGN, NumericCell, as_number_text, as_shown

# For each column that shows a currency sign: the column, the first row with the sign, and the sign.
CurrencySigns = list[tuple[str, Any, str]]

# The groups are a plus or minus, a unit in front, the digits, and a unit behind.
_NUMBER_WITH_UNIT = re.compile(
    rf"([-+−]?)\s*({CURRENCY_SIGN})?\s*([-+−]?[\d.,](?:.*?[\d.,])?)\s*({CURRENCY_SIGN}|%)?", re.DOTALL
)
_ACCOUNTING_NEGATIVE = re.compile(r"\((.+)\)|(.*\d)-")  # (12) as accountants write it, and 12- as SAP does
_NOT_FINITE = re.compile(r"[-+]?(nan|inf|infinity|∞|\.inf|\.nan)", re.IGNORECASE)
_FULL_WIDTH_TO_ASCII = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_MARK_NAMES = {".": "point", ",": "comma"}

# For the fast path, which looks at a column as bytes with a line feed on either side of each cell.
_PLAIN_BYTES = b"0123456789eE+-\n"
_FITS_BOTH_MARKS = re.compile(rb"\n\+?[1-9][0-9]{0,2}[.,][0-9]{3}(?![0-9])")
_LONG_EXPONENT = re.compile(rb"[eE][-+]?[0-9]{5}")


def _grammar(mark: str, group: str) -> re.Pattern[str]:
    """Return the pattern of a number with this decimal mark, whose digits may be grouped by thousands or lakhs."""
    thousands = rf"[1-9]\d{{0,2}}(?P<gap>[{group} '’])\d{{3}}(?:(?P=gap)\d{{3}})*"
    lakhs = rf"[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    return re.compile(rf"[-+]?(?:(?:\d+|{thousands}|{lakhs})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d{{1,4}})?")


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


@dataclass(frozen=True)
class NumberReading:
    """A cell's value under each decimal mark that it fits, and its currency or per cent sign."""

    values: dict[str, float]
    unit: str = ""

    @property
    def is_ambiguous(self) -> bool:
        """Whether the value depends on the decimal mark, as that of 1,234 does."""
        return len(set(self.values.values())) > 1

    @property
    def is_nonzero(self) -> bool:
        """Whether the cell is a number other than 0, which is the same in any unit."""
        return any(self.values.values())


def read_number(cell: str) -> NumberReading:
    """Read one cell under both decimal marks. The reading has no values if the cell is not a number."""
    if cell.isascii() and cell.isdigit():
        return NumberReading(dict.fromkeys(_GRAMMARS, float(cell)))
    if negative := _ACCOUNTING_NEGATIVE.fullmatch(cell):
        cell = f"-{negative[1] or negative[2]}"
    if not (match := _NUMBER_WITH_UNIT.fullmatch(cell.translate(_FULL_WIDTH_TO_ASCII))):
        return NumberReading({})
    sign, unit_before, digits, unit_after = match.groups()
    if unit_before and unit_after:
        return NumberReading({})
    number, unit = (sign + digits).replace("−", "-"), unit_before or unit_after or ""
    values = {}
    for mark, grammar in _GRAMMARS.items():
        if grammar.fullmatch(number):
            plain = re.sub(rf"[^\d{mark}eE+-]", "", number).replace(mark, ".")
            values[mark] = float(Decimal(plain) / 100 if unit == "%" else plain) + 0.0  # the sum makes 0 of -0
    return NumberReading(values, unit)


def decimal_mark(readings: Iterable[NumberReading]) -> str | None:
    """Return the mark that is shown by most of the cells that fit only one, such as 12,5 or 1,234.5."""
    return _winning_mark(_count_votes(readings))


def number_problem(
    cell: str, reading: NumberReading, mark: str | None, assume_decimal_point: bool, table: str
) -> str | None:
    """Return why the cell has no single value in a table with this decimal mark, or None if it has one."""
    if _NOT_FINITE.fullmatch(cell):
        return f"found '{cell}', which is not a finite number. Write the number, or leave the cell empty."
    if not reading.values:
        return f"found '{cell}', which is not a number. Write the number alone, or leave the cell empty."
    if mark and mark not in reading.values:
        return f"found '{cell}', but this table's numbers use a decimal {_MARK_NAMES[mark]}. Write them all one way."
    if not mark and reading.is_ambiguous and not (assume_decimal_point and "." in cell):
        point, comma = reading.values["."], reading.values[","]
        if table == "plan":
            return f"found '{cell}', which could be {point:g} or {comma:g}. Drop the separator, or add a decimal."
        return (
            f"found '{cell}', which could be {point:g} or {comma:g}. Say which in study.yaml: "
            f'tables: {{{table}: {{decimal: "."}}}} for {point:g}, or "," for {comma:g}.'
        )
    return None


@dataclass(frozen=True, eq=False)
class PlainColumn:
    """A column with nothing but digits and one kind of decimal mark, read all at once.

    `values` are those under `mark`, which is None if they hold under either. `votes` counts the cells that fit
    no other mark.
    """

    values: np.ndarray
    mark: str | None
    votes: Counter[str]

    @classmethod
    def read(cls, cells: pd.Series, *, typed: bool) -> "PlainColumn | None":
        """Read the column, or return None if it is not plain and its cells must be read one by one."""
        written = cells.tolist()
        text = "\n".join(["", *written, ""]).encode("ascii", errors="replace")
        marks = text.translate(None, _PLAIN_BYTES)  # all that is left when digits and signs are taken out
        mark = marks[:1].decode()
        if mark not in ("", ".", ",") or marks.strip(marks[:1]):
            return None
        if text.count(b"\n") != len(written) + 1 or b"\n-" in text:  # a cell of several lines, or a negative one
            return None
        if (b"e" in text or b"E" in text) and _LONG_EXPONENT.search(text):
            return None
        # Only a NumericCell's mark is sure to be a decimal point, and its currency sign is not in its text.
        if typed and any(cell.sign if isinstance(cell, NumericCell) else mark and mark in cell for cell in written):
            return None
        if mark == "," or b"\n\n" in text:
            written = [cell.replace(",", ".") or "nan" for cell in written]
        try:
            values = np.fromiter(map(float, written), float, len(written))
        except ValueError:
            return None
        if typed or not mark:
            return cls(values, None, Counter())
        return cls(values, mark, Counter({mark: len(marks) - len(_FITS_BOTH_MARKS.findall(text))}))


def parse_numbers(
    raw: RawTable, columns: Collection[str], terms: Collection[str], findings: Findings, converts: bool = False
) -> tuple[dict[str, pd.Series], CurrencySigns]:
    """Return the columns as floats, with NaN where a cell is empty or at fault, and their currency signs.

    `terms` are the spellings of the rating scale, which get a message of their own. In a study that `converts`, a
    column may have several currencies.
    """
    plain = {name: column for name in columns if (column := PlainColumn.read(raw.cells[name], typed=raw.typed))}
    texts = {
        name: raw.cells[name].map(as_number_text) if raw.typed and name not in plain else raw.cells[name]
        for name in columns
    }
    readings = {name: _read_distinct(cells) for name, cells in texts.items() if name not in plain}
    mark = raw.decimal or _table_mark(raw, plain, readings)
    assumed_mark = mark or ("." if raw.assume_decimal_point else None)

    parsed: dict[str, pd.Series] = {}
    signs: CurrencySigns = []
    for name, cells in texts.items():
        if name in plain and plain[name].mark in (None, assumed_mark):
            parsed[name] = pd.Series(plain[name].values, cells.index)
            continue
        distinct = readings.get(name) or _read_distinct(cells)
        unit = _usual_unit(cells, distinct, may_be_per_cent=name not in (*MONEY, *UNITS))
        values, problems = _resolve_cells(raw, distinct, mark, unit, terms, converts)
        for row in cells.index[cells.isin(problems)]:
            problem = problems[cells[row]].replace(f"'{cells[row]}'", f"'{as_shown(raw.cells[name][row])}'")
            findings.fault_at(raw.place(row, name), problem + _no_bid_advice(raw, name, row))
        parsed[name] = cells.map(values).astype(float)
        if unit not in ("", "%"):
            signs.append((name, next(row for row, cell in cells.items() if cell and distinct[cell].unit == unit), unit))
            if (
                name in MONEY
                and not converts
                and any(reading.is_nonzero and not reading.unit for reading in distinct.values())
            ):
                findings.warn(f"{raw.label}: only some amounts in {name} are marked {unit}; all were taken as {unit}.")
    return parsed, signs


def currency_signs_of(cells: pd.Series) -> pd.Series:
    """Return the currency sign on each cell, or '' if it has none. That of a 0 does not count."""
    texts = cells.map(as_number_text)
    signs = {text: reading.unit for text, reading in _read_distinct(texts).items() if reading.is_nonzero}
    return texts.map(signs).astype(object).replace("%", "").fillna("").astype(object)


def _no_bid_advice(raw: RawTable, column: str, row: Any) -> str:
    """Return a sentence about `no_bid`, with a space in front, if the cell is words in place of an offer's price."""
    cell = raw.cells[column][row]
    if (raw.columns.table, column) != ("offers", PRICE) or re.search(r"\d", cell):
        return ""
    return f' If it means that there is no offer, say so in study.yaml: tables: {{offers: {{no_bid: ["{cell}"]}}}}.'


def _read_distinct(cells: pd.Series) -> dict[str, NumberReading]:
    return {cell: read_number(cell) for cell in cells.unique() if cell}


def _table_mark(
    raw: RawTable, plain: dict[str, PlainColumn], readings: dict[str, dict[str, NumberReading]]
) -> str | None:
    """Return the decimal mark that the table's columns vote for, whichever way each was read."""
    votes = _count_votes(reading for column in readings.values() for reading in column.values())
    votes = sum((column.votes for column in plain.values()), votes)
    if len(votes) <= 1:
        return _winning_mark(votes)
    # Some cells are at fault, and a value that repeats must not decide which. So count distinct cells only.
    recounted = (_read_distinct(raw.cells[name].map(as_number_text)) for name in [*plain, *readings])
    return decimal_mark(reading for column in recounted for reading in column.values())


def _count_votes(readings: Iterable[NumberReading]) -> Counter[str]:
    return Counter(next(iter(reading.values)) for reading in readings if len(reading.values) == 1)


def _winning_mark(votes: Counter[str]) -> str | None:
    """Return the mark with most votes, and the point in a tie."""
    return max(".,", key=votes.__getitem__) if votes else None


def _usual_unit(cells: pd.Series, readings: dict[str, NumberReading], may_be_per_cent: bool) -> str:
    """Return the column's unit: % if most of its numbers have that, else the commonest currency sign, else ''."""
    if not any(reading.unit for reading in readings.values()):
        return ""
    units = cells.map({cell: reading.unit for cell, reading in readings.items() if reading.is_nonzero}).dropna()
    if may_be_per_cent and (units == "%").mean() >= 0.5:
        return "%"
    signs = units[~units.isin(["", "%"])]
    return str(signs.mode().iloc[0]) if len(signs) else ""


def _resolve_cells(
    raw: RawTable,
    readings: dict[str, NumberReading],
    mark: str | None,
    unit: str,
    terms: Collection[str],
    converts: bool,
) -> tuple[dict[str, float], dict[str, str]]:
    """Return the value of each distinct cell of a column, and the problem of each that has none."""
    values, problems = {"": nan}, {}
    for cell, reading in readings.items():
        problem = (
            _term_problem(cell, terms)
            or number_problem(cell, reading, mark, raw.assume_decimal_point, raw.columns.table)
            or _unit_problem(cell, reading, unit, converts)
        )
        values[cell] = nan if problem else reading.values.get(mark or ".", nan)
        if problem:
            problems[cell] = problem
    return values, problems


def _term_problem(cell: str, terms: Collection[str]) -> str | None:
    if cell[:1].isalpha() and column_key(cell) in terms:
        return (
            f"found the term '{cell}' where a number is needed. If the column holds terms, name it under "
            "'rating:' in its criterion."
        )
    return None


def _unit_problem(cell: str, reading: NumberReading, usual_unit: str, converts: bool) -> str | None:
    if reading.unit == usual_unit or not reading.is_nonzero:
        return None
    if usual_unit == "%":
        return f"found '{cell}' among values in %. Write the whole column in one unit."
    if reading.unit == "%":
        return f"found '{cell}' in a column that is not in per cent. Write the amount itself."
    if reading.unit and not converts:
        return f"found '{cell}' among amounts in {usual_unit}. Give exchange_rates in study.yaml, or use one currency."
    return None
