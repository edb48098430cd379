"""Reads numbers as people write them, and refuses those that could be read two ways."""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from decimal import Decimal
from math import nan
from typing import Any

import numpy as np
import pandas as pd

from supplymix.schemas.inputs import MONEY, UNITS
from supplymix.schemas.text import column_key
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.parsing.raw_table import RawTable
from supplymix.tasks.ingest.readers.sheet import NumericCell, as_number, as_shown

CURRENCY_SIGN = (
    r"(?:US|CA?|AU?|R|NZ|HK|S)?\$|[€£¥₹₩₺₽]|EUR|USD|GBP|CHF|JPY|CNY|INR|CAD|AUD|SEK|NOK|DKK|PLN|CZK|zł|Kč|kr\.?|Rs\.?"
)
_DRESSED = re.compile(
    rf"([-+−]?)\s*({CURRENCY_SIGN})?\s*([-+−]?[\d.,](?:.*?[\d.,])?)\s*({CURRENCY_SIGN}|%)?", re.DOTALL
)
_OWED = re.compile(r"\((.+)\)|(.*\d)-")  # a negative number as accountants and SAP write it
_NOT_FINITE = re.compile(r"[-+]?(nan|inf|infinity|∞|\.inf|\.nan)", re.IGNORECASE)
_HALF_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_NAMES = {".": "point", ",": "comma"}


def _grammar(mark: str, group: str) -> re.Pattern[str]:
    thousands = rf"[1-9]\d{{0,2}}(?P<gap>[{group} '’])\d{{3}}(?:(?P=gap)\d{{3}})*"
    lakhs = rf"[1-9]\d?(?:[{group}]\d\d)+[{group}]\d{{3}}"
    return re.compile(rf"[-+]?(?:(?:\d+|{thousands}|{lakhs})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d{{1,4}})?")


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


@dataclass(frozen=True)
class Reading:
    """A cell's value under each decimal mark that it fits, and its currency or per cent sign."""

    values: dict[str, float]
    unit: str = ""


def read_number(cell: str) -> Reading:
    if cell.isascii() and cell.isdigit():
        return Reading(dict.fromkeys(_GRAMMARS, float(cell)))
    if owed := _OWED.fullmatch(cell):
        cell = f"-{owed[1] or owed[2]}"
    dressed = _DRESSED.fullmatch(cell.translate(_HALF_WIDTH))
    if not dressed or (dressed[2] and dressed[4]):
        return Reading({})
    digits, unit = (dressed[1] + dressed[3]).replace("−", "-"), dressed[2] or dressed[4] or ""
    values = {}
    for mark, grammar in _GRAMMARS.items():
        if grammar.fullmatch(digits):
            plain = re.sub(rf"[^\d{mark}eE+-]", "", digits).replace(mark, ".")
            values[mark] = float(Decimal(plain) / 100 if unit == "%" else plain) + 0.0
    return Reading(values, unit)


def parse_numbers(
    raw: RawTable, table: str, columns: Collection[str], terms: Collection[str], findings: Findings
) -> tuple[dict[str, pd.Series], dict[str, tuple[Any, str]]]:
    """The columns as floats (NaN where empty or at fault), and where each first shows a currency sign."""
    bare = {name: read for name in columns if (read := Bare.of(raw.cells[name], typed=raw.typed))}
    texts = {it: raw.cells[it].map(as_number) if raw.typed and it not in bare else raw.cells[it] for it in columns}
    readings = {name: _readings(cells) for name, cells in texts.items() if name not in bare}
    votes = _votes(reading for column in readings.values() for reading in column.values())
    votes = sum((it.votes for it in bare.values()), votes)
    if len(votes) > 1 and not raw.decimal:  # some cells are at fault; a value that repeats must not decide which
        votes = _votes(it for name in columns for it in _readings(raw.cells[name].map(as_number)).values())
    mark = raw.decimal or _most_shown(votes)
    parsed, signs = {}, {}
    for name, cells in texts.items():
        if name in bare and bare[name].mark in (None, mark or ("." if raw.point_is_safe else None)):
            parsed[name] = pd.Series(bare[name].values, cells.index)
            continue
        column = readings.get(name) or _readings(cells)
        unit = _usual_unit(cells, column, may_be_per_cent=name not in (*MONEY, *UNITS))
        values, problems = {"": nan}, {}
        for cell, reading in column.items():
            problem = (
                _term_problem(cell, terms)
                or number_problem(cell, reading, mark, raw.point_is_safe, table)
                or _unit_problem(cell, reading, unit)
            )
            values[cell] = nan if problem else reading.values.get(mark or ".", nan)
            if problem:
                problems[cell] = problem
        for row in cells.index[cells.isin(problems)]:
            problem = problems[cells[row]].replace(f"'{cells[row]}'", f"'{as_shown(raw.cells[name][row])}'")
            findings.fault(raw.label, problem, row, raw.headers[name])
        parsed[name] = cells.map(values).astype(float)
        if unit not in ("", "%"):
            signs[name] = next(row for row, cell in cells.items() if cell and column[cell].unit == unit), unit
            if name in MONEY and any(not it.unit and any(it.values.values()) for it in column.values()):
                findings.warn(f"{raw.label}: only some amounts in {name} are marked {unit}; all were taken as that.")
    return parsed, signs


def _readings(cells: pd.Series) -> dict[str, Reading]:
    return {cell: read_number(cell) for cell in cells.unique() if cell}


def decimal_mark(readings: Iterable[Reading]) -> str | None:
    """The mark shown by the cells that fit only one, such as 12,5 or 1,234.5."""
    return _most_shown(_votes(readings))


def _votes(readings: Iterable[Reading]) -> Counter[str]:
    return Counter(next(iter(reading.values)) for reading in readings if len(reading.values) == 1)


def _most_shown(votes: Counter[str]) -> str | None:
    return max(".,", key=votes.__getitem__) if votes else None


def _usual_unit(cells: pd.Series, column: dict[str, Reading], may_be_per_cent: bool) -> str:
    """Per cent if most of the numbers are, else the commonest currency sign, if any."""
    if not any(reading.unit for reading in column.values()):
        return ""
    units = cells.map({cell: reading.unit for cell, reading in column.items() if any(reading.values.values())}).dropna()
    if may_be_per_cent and (units == "%").mean() >= 0.5:
        return "%"
    signs = units[~units.isin(["", "%"])]
    return str(signs.mode().iloc[0]) if len(signs) else ""


def number_problem(cell: str, reading: Reading, mark: str | None, point_is_safe: bool, table: str) -> str | None:
    if _NOT_FINITE.fullmatch(cell):
        return f"found '{cell}', which is not a finite number. Write the number, or leave the cell empty."
    if not reading.values:
        return f"found '{cell}', which is not a number. Write the number alone, or leave the cell empty."
    if mark and mark not in reading.values:
        return f"found '{cell}', but this table's numbers use a decimal {_NAMES[mark]}. Write them all one way."
    if not mark and len(set(reading.values.values())) > 1 and not (point_is_safe and "." in cell):
        point, comma = reading.values["."], reading.values[","]
        if table == "plan":
            return f"found '{cell}', which could be {point:g} or {comma:g}. Drop the separator, or add a decimal."
        return (
            f"found '{cell}', which could be {point:g} or {comma:g}. Say which in study.yaml: "
            f'tables: {{{table}: {{decimal: "."}}}} for {point:g}, or "," for {comma:g}.'
        )
    return None


def _term_problem(cell: str, terms: Collection[str]) -> str | None:
    if cell[:1].isalpha() and column_key(cell) in terms:
        return f"found the term '{cell}' where a number is needed. A column of terms is read by 'rating:'."
    return None


def _unit_problem(cell: str, reading: Reading, usual: str) -> str | None:
    if reading.unit == usual or not any(reading.values.values()):
        return None
    if usual == "%":
        return f"found '{cell}' among values in %. Write the whole column in one unit."
    if reading.unit == "%":
        return f"found '{cell}' in a column that is not in per cent. Write the amount itself."
    if reading.unit:
        return f"found '{cell}' among amounts in {usual}. Convert them all to one currency."
    return None


_ALLOWED = b"0123456789eE+-\n"
_EITHER_WAY = re.compile(rb"\n\+?[1-9][0-9]{0,2}[.,][0-9]{3}(?![0-9])")
_LONG_EXPONENT = re.compile(rb"[eE][-+]?[0-9]{5}")


@dataclass(frozen=True, eq=False)
class Bare:
    """`values` are those under `mark`. `votes` counts the cells that fit no other mark."""

    values: np.ndarray
    mark: str | None
    votes: Counter[str]

    @classmethod
    def of(cls, cells: pd.Series, *, typed: bool) -> "Bare | None":
        """None for any other column, whose cells are then read one by one."""
        written = cells.tolist()
        text = "\n".join(["", *written, ""]).encode("ascii", errors="replace")
        marks = text.translate(None, _ALLOWED)
        mark = marks[:1].decode()
        if mark not in ".," or marks.strip(marks[:1]) or text.count(b"\n") != len(written) + 1 or b"\n-" in text:
            return None
        if (b"e" in text or b"E" in text) and _LONG_EXPONENT.search(text):
            return None
        if typed and any(it.sign if isinstance(it, NumericCell) else mark and mark in it for it in written):
            return None
        if mark == "," or b"\n\n" in text:
            written = [it.replace(",", ".") or "nan" for it in written]
        try:
            values = np.fromiter(map(float, written), float, len(written))
        except ValueError:
            return None
        if typed or not mark:  # a figure's point is a decimal point, whatever the text in other cells has
            return cls(values, None, Counter())
        return cls(values, mark, Counter({mark: len(marks) - len(_EITHER_WAY.findall(text))}))
