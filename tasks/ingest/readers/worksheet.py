"""What the readers of all workbook formats share: their interface, cell formats, serial dates and merged cells."""

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from functools import lru_cache
from typing import NamedTuple, Protocol

from supplymix.tasks.ingest.readers.sheet import CURRENCY_SIGN, Row, as_cell, error_cell

MAX_COLUMNS = 16_384
PASSWORD = "found a workbook with a password. Save it without one."

# An error value in any language, such as #DIV/0!, #NV or Err:502; but not the ### of a column that is too narrow.
ERROR_VALUE = re.compile(r"#[^\W\d]{2}\S*|#[^\W\d]/\S+|#[¡¿]\S+|(?:Err|Fehler|Errore?) ?:\d{3}")
_ESCAPE = re.compile("_x([0-9A-Fa-f]{4})_")


class Reader(Protocol):
    """Reads one format. `names` are those of the worksheets, in order."""

    names: list[str]
    hidden_rows: dict[str, int]  # by sheet; known once its rows have been read

    def rows(self, name: str) -> Iterator[Row]:
        """Yield the rows of a sheet in order. Empty ones may be left out."""


class RefusalError(Exception):
    """A workbook that is not read for a known reason. Its text is the message for the user."""


class NumberFormat(NamedTuple):
    """What a cell's format says about its number."""

    sign: str = ""  # the currency sign that it shows
    min_digits: int = 0  # to which it pads an id with zeros
    is_date: bool = False  # or a time of day
    is_duration: bool = False


GENERAL = NumberFormat()
# The formats that Excel knows by number and need not spell out. The others say nothing that is read.
BUILT_IN_FORMATS = (
    dict.fromkeys((5, 6, 7, 8, 42, 44), NumberFormat(sign="$"))
    | dict.fromkeys((*range(14, 23), *range(27, 37), 45, 47, *range(50, 59)), NumberFormat(is_date=True))
    | {46: NumberFormat(is_duration=True)}
)


@lru_cache(maxsize=1024)
def parse_format(code: str) -> NumberFormat:
    """Return the meaning of a format code, such as `00000`, `dd/mm/yyyy` or `0.00 [$€-407]`."""
    if re.fullmatch("00+", code):
        return NumberFormat(min_digits=len(code))
    placeholders = re.sub(r'(?i)"[^"]*"|\[(?!(?:h+|m+|s+)\])[^\]]*\]|[_*\\].|(?<=s)[.,]0+', "", code).split(";")[0]
    if re.search("(?i)[dmyhs]", placeholders) and not re.search("[0#?]", placeholders):
        return NumberFormat(is_duration=True) if "[" in placeholders else NumberFormat(is_date=True)
    # Keep the € of [$€-407]; drop colours, conditions, padding and quotes.
    shown = re.sub(r"\[\$([^\]-]*)[^\]]*\]|\[[^\]]*\]|[_*].|[\\\"]", lambda match: match[1] or "", code)
    sign = re.search(CURRENCY_SIGN, shown)
    return NumberFormat(sign=sign[0]) if sign else GENERAL


def number_cell(value: float, number_format: NumberFormat, from_1904: bool = False) -> str:
    """Return the cell for a stored number. One that is out of the calendar's range stays a number."""
    sign, min_digits, is_date, is_duration = number_format
    if is_date or is_duration:
        with suppress(OverflowError, ValueError):
            days, fraction = divmod(value, 1)
            elapsed = timedelta(days, milliseconds=round(fraction * 86_400_000))
            if is_duration:
                return str(elapsed)
            # The 1900 system counts a 29 February 1900 that never was.
            epoch = datetime(1904, 1, 1) if from_1904 else datetime(1899, 12, 31 if 0 < value < 60 else 30)
            return as_cell((epoch + elapsed).time() if elapsed.days == 0 else epoch + elapsed)
    return as_cell(value + 0, sign, min_digits)  # -0.0 + 0 is 0.0


def shown_number_cell(value: float, shown: str, sign: str | None = None) -> str:
    """Return the cell for a stored number whose format is known only from the text that it shows.

    An error value is often stored as 0, and only shown as an error.
    """
    if ERROR_VALUE.fullmatch(shown) and (value == 0 or not shown[-1].isdigit()):  # the id 1 may be shown as #AB1
        return error_cell(shown)
    min_digits = len(shown) if shown.isdigit() and shown.startswith("0") else 0
    return as_cell(value, sign or next(iter(re.findall(CURRENCY_SIGN, shown)), ""), min_digits)


def unescape(text: str) -> str:
    """Return the text with Excel's escapes resolved: `_x000D_` is a carriage return, and `_x005F_` an underscore."""
    if "_x" not in text:
        return text
    text = _ESCAPE.sub(lambda escape: chr(int(escape[1], 16)), text).replace("\x00", "")
    return text.encode("utf-16", "surrogatepass").decode("utf-16", "replace")  # two escapes may be one character


class MergedRange(NamedTuple):
    """Cells that are merged, by their first column. Rows count from 1, and columns from 0."""

    first_row: int
    last_row: int
    column: int


class MergedCells:
    """Repeats merged cells down their first column. Each is shown in all its rows, but stored in one."""

    def __init__(self) -> None:
        self._open: dict[int, tuple[int, str]] = {}  # the last row and the value, by column

    def add(self, column: int, last_row: int, value: str) -> None:
        """Note a cell that reaches down to `last_row`."""
        if column < MAX_COLUMNS:
            self._open[column] = last_row, value

    def fill(self, number: int, cells: list[str]) -> None:
        """Write the merged cells that reach row `number` into it, unless it is empty."""
        for column, (last_row, value) in list(self._open.items()):
            if number > last_row:
                del self._open[column]
            elif any(cells):
                put(cells, column, value)


def with_merged_ranges(rows: Iterable[Row], ranges: Iterable[MergedRange]) -> Iterator[Row]:
    """Return the rows with each merged range's value repeated down its first column."""
    waiting = sorted((cells for cells in ranges if cells.last_row > cells.first_row), reverse=True)
    return _filled_down(rows, waiting) if waiting else iter(rows)


def _filled_down(rows: Iterable[Row], waiting: list[MergedRange]) -> Iterator[Row]:
    """Yield the rows with the ranges filled in, which are `waiting` with the topmost last."""
    merged = MergedCells()
    for number, cells in rows:
        while waiting and waiting[-1].first_row <= number:
            first_row, last_row, column = waiting.pop()
            merged.add(column, last_row, cells[column] if first_row == number and column < len(cells) else "")
        merged.fill(number, cells)
        yield number, cells


def put(cells: list[str], column: int, value: str) -> None:
    """Set a cell of a row, which grows only for a value. Nothing lies beyond a spreadsheet's last column."""
    if column < len(cells):
        cells[column] = value
    elif value and column < MAX_COLUMNS:
        cells += [""] * (column - len(cells))
        cells.append(value)
