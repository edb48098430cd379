"""The `Sheet` that every kind of input is read into: a header and numbered rows of text cells.

Cells stay text until a column is known to hold numbers or dates, so that `007` and `NA` survive as names. What a
workbook or a Parquet file knows beyond the text is kept in two subclasses of `str`.
"""

import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, time
from decimal import Decimal
from functools import lru_cache
from itertools import chain, islice

import pandas as pd

from supplymix.schemas.errors import Fault, InputError, did_you_mean
from supplymix.schemas.sources import TableSource
from supplymix.schemas.text import column_key, counted, folded, listed, quoted, tidy
from supplymix.tasks.ingest.findings import Findings, Place

# A row's number, as a spreadsheet counts, and its cells.
Row = tuple[int, list[str]]

# The header is looked for among this many rows at the top.
HEADER_SEARCH_ROWS = 30
_NUMBER_TYPES = (float, int, Decimal)

CURRENCY_SIGN = (
    r"(?:US|CA?|AU?|R|NZ|HK|S)?\$|[€£¥₹₩₺₽]|EUR|USD|GBP|CHF|JPY|CNY|INR|CAD|AUD|SEK|NOK|DKK|PLN|CZK|zł|Kč|kr\.?|Rs\.?"
)


@dataclass(frozen=True, eq=False)
class Sheet:
    """A table as text. `rows` can be iterated only once; each is as wide as the header, and none is empty."""

    label: str
    header: list[str]
    header_row: int | None
    rows: Iterable[Row]
    decimal: str | None = None  # the decimal mark, if the kind of input settles it
    delimiter: str | None = None
    typed: bool = False  # whether a cell may be a NumericCell or an UnreadableCell
    above: Sequence[Row] = ()  # the rows with text above the header
    # Where the cell in a row and position stands in the user's files, once a layout setting has moved cells about.
    locate: Callable[[int, int], Place] | None = None

    def place(self, row: int, position: int) -> Place:
        """Return where a cell stands in the user's files."""
        return (
            self.locate(row, position)
            if self.locate
            else Place(self.label, row, tidy(self.header[position]) or str(position + 1))
        )

    def find_column(self, title: str, table: str, options: TableSource, setting: str) -> int:
        """Return the position of the column that a setting names, by its header or by the name that it is mapped to."""
        found = positions_of(title, self.header) or positions_of(
            options.columns.get(column_key(title), ""), self.header
        )
        if len(found) == 1:
            return found[0]
        message = unknown_column_message(f"tables.{table}.{setting}", title, self.header, is_repeated=bool(found))
        raise InputError([Fault(self.label, message, self.header_row)])

    @property
    def assume_decimal_point(self) -> bool:
        """Whether 1.234 may be taken to have a decimal point, as it may where commas separate the cells."""
        return self.delimiter == ","


class NumericCell(str):
    """A cell that its file holds as a number, so that its point is a decimal point whatever other cells use."""

    __slots__ = ()
    sign = ""  # the currency sign that its format shows


class UnreadableCell(str):
    """A cell with no value to read, such as #DIV/0!. That is a fault only in a column that the study uses."""

    problem = ""


def error_cell(shown: str) -> UnreadableCell:
    """Return the cell for a spreadsheet's error value."""
    return unreadable_cell(shown, f"found the error {shown}. Correct its formula, or type the value.")


def uncalculated_cell(formula: str) -> UnreadableCell:
    """Return the cell for a formula whose result the file does not hold."""
    return unreadable_cell(
        formula,
        f"found the formula {formula} with no stored value. Open the workbook in a spreadsheet program, "
        "recalculate and save it; or type the value.",
    )


def unreadable_cell(shown: str, problem: str) -> UnreadableCell:
    """Return a cell that shows this text, and has this problem if the study uses it."""
    cell = UnreadableCell(shown)
    cell.problem = problem
    return cell


def as_cell(value: object, sign: str = "", min_digits: int = 0) -> str:
    """Return a workbook's value as a cell. A whole number has no point, since 7.0 may be the name 7.

    `sign` and `min_digits` are the currency sign and the padding with zeros that the cell's format shows.
    """
    if type(value) is float and not (text := repr(value)).endswith(".0") and "." in text:  # the commonest case first
        return _numeric_cell_type(sign)(text)
    if isinstance(value, str):
        return value
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, datetime):
        return value.date().isoformat() if value.time() == time() else value.isoformat(" ")
    text = str(value)
    if not isinstance(value, _NUMBER_TYPES):
        return text
    if "." in text and not text.rstrip("0").rpartition(".")[2]:
        text = text.partition(".")[0]
    if "." not in text and not sign:
        return text.zfill(min_digits)
    return _numeric_cell_type(sign)(text)


@lru_cache(maxsize=256)
def _numeric_cell_type(sign: str) -> type[NumericCell]:
    """Return the class of the numeric cells with this sign. Keeping it there spares each cell a dict of its own."""
    return type("NumericCell", (NumericCell,), {"__slots__": (), "sign": sign})


def as_number_text(cell: str) -> str:
    """Return the text to parse in a column of numbers. A numeric 1.234 becomes 1234e-3, which has no decimal mark."""
    if not isinstance(cell, NumericCell):
        return cell
    whole, _, decimals = cell.partition(".")
    if whole.isdigit() and decimals.isdigit():  # the commonest case, and far quicker
        return f"{cell.sign}{int(whole + decimals)}e-{len(decimals)}"
    negative, digits, exponent = Decimal(cell).as_tuple()
    return f"{cell.sign}{'-' if negative else ''}{''.join(map(str, digits))}e{exponent}"


def as_shown(cell: str) -> str:
    """Return the cell as a message quotes it, with its currency sign."""
    return f"{cell.sign}{cell}" if isinstance(cell, NumericCell) else cell


def header_rank(row: Row, required: Collection[str]) -> tuple[int, ...]:
    """Return a sort key that is greatest for the header.

    That is the row that shows most of the required columns; failing that, the first with two titles, or with one.
    """
    number, keys = row[0], {column_key(cell) for cell in row[1]} - {""}
    has_several = len(keys) > 1
    return len(keys & set(required)) if has_several else 0, has_several, bool(keys), -number, len(keys)


def empty_file_error(label: str, required: Collection[str]) -> InputError:
    """Return the error for a file or sheet with nothing in it."""
    return InputError([Fault(label, f"is empty. It needs a header row with {listed(required)}, then the data.")])


def positions_of(title: str, header: Sequence[str]) -> list[int]:
    """Return the positions of the columns with this title.

    Of several, the second is also known as 'Title (2)'. A third column with no header is known as 'column 3'.
    """
    found = [position for position, other in enumerate(header) if title and column_key(other) == column_key(title)]
    if not found and (numbered := re.fullmatch(r"(.+) \(([1-9]\d{0,3})\)", title)):
        return positions_of(numbered[1], header)[int(numbered[2]) - 1 :][:1]
    return found or [at for at, other in enumerate(header) if not other.strip() and folded(title) == untitled(at)]


def untitled(position: int) -> str:
    """Return what settings and messages call a column with no header."""
    return f"column {position + 1}"


def unknown_column_message(setting: str, title: str, header: list[str], *, is_repeated: bool) -> str:
    """Return the message for a setting that names a column which the file lacks, or has twice."""
    titles = list(filter(None, map(tidy, header)))
    problem = f"has no such column.{did_you_mean(title, titles) or f' It has {quoted(titles, 12)}.'}"
    if is_repeated:
        problem = f"has two columns with this header. Rename or remove one, or write '{title} (1)' for the first."
    return f"{setting} names '{title}', but the file {problem}"


def warn_of_title_rows(label: str, count: int, header_row: int, findings: Findings) -> None:
    """Warn that `count` rows with text in them stand above the header, if any do."""
    if count:
        findings.warn(f"{label}: {counted(count, 'row')} above the header in row {header_row} went unread.")


def sheet_from_rows(label: str, rows: Iterable[Row], required: Collection[str], findings: Findings) -> Sheet:
    """Find the header among a worksheet's rows, which may be of any length, and return the table below it."""
    filled = (row for row in rows if any(map(str.strip, row[1])))
    if not (top := list(islice(filled, HEADER_SEARCH_ROWS))):
        raise empty_file_error(label, required)
    position = max(range(len(top)), key=lambda candidate: header_rank(top[candidate], required))
    header_row, header = top[position]
    width = max(len(cells) for _, cells in top)

    def body() -> Iterator[Row]:
        beyond = 0
        for number, cells in chain(top[position + 1 :], filled):
            beyond += sum(map(bool, cells[width:]))
            yield number, cells[:width] + [""] * (width - len(cells))
        if beyond:
            findings.warn(f"{label}: {counted(beyond, 'value')} to the right of the last header went unread.")

    return Sheet(label, header + [""] * (width - len(header)), header_row, body(), typed=True, above=top[:position])


def sheet_from_frame(frame: pd.DataFrame, label: str, required: Collection[str]) -> Sheet:
    """Turn a caller's data frame into text cells, so that it meets the same checks as a file.

    Rows count from 1, by position. A required column may be in the index.
    """
    in_index = [name for name in frame.index.names if column_key(str(name)) in required]
    if in_index and not set(in_index) & set(frame.columns):
        frame = frame.reset_index(level=in_index)
    cells = (list(map(_frame_cell, row)) for row in frame.astype(object).itertuples(index=False, name=None))
    rows = (row for row in enumerate(cells, start=1) if any(row[1]))
    return Sheet(label, [str(name) for name in frame.columns], None, rows, decimal=".")


def _frame_cell(value: object) -> str:
    if value is None or value is pd.NA or value != value:  # NaN and NaT differ from themselves
        return ""
    # An id column with one gap holds floats: 7.0 is the name 7.
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)
