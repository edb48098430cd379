"""A header and numbered rows of text cells: what every kind of file is read into."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from datetime import datetime, time
from decimal import Decimal
from itertools import chain, islice

import pandas as pd

from supplymix.schemas.errors import Fault, InputError
from supplymix.schemas.text import column_key, counted, listed
from supplymix.tasks.ingest.findings import Findings

Row = tuple[int, list[str]]

HEADER_WITHIN = 30


@dataclass(frozen=True, eq=False)
class Sheet:
    """`rows` can be gone through once. Each is as wide as the header, and none is empty."""

    label: str
    header: list[str]
    header_row: int | None
    rows: Iterable[Row]
    decimal: str | None = None
    delimiter: str | None = None
    typed: bool = False  # a cell may be a Figure or Unreadable

    @property
    def point_is_safe(self) -> bool:
        """Where commas separate the cells, 1.234 has a decimal point."""
        return self.delimiter == ","


class NumericCell(str):
    """A cell that its file holds as a number, so that its point is a decimal point whatever the text around it has."""

    sign = ""


class UnreadableCell(str):
    """A cell with no value to read. That is a fault only in a column that is used."""

    problem = ""


def unreadable(shown: str, problem: str) -> UnreadableCell:
    cell = UnreadableCell(shown)
    cell.problem = problem
    return cell


def error_value(shown: str) -> UnreadableCell:
    return unreadable(shown, f"found the error {shown}. Mend its formula, or type the value.")


def uncalculated(formula: str) -> UnreadableCell:
    return unreadable(
        formula,
        f"found the formula {formula} with no stored value. Open the workbook in a spreadsheet program, "
        "recalculate and save it; or type the value.",
    )


def as_cell(value: object, sign: str = "", digits: int = 0) -> str:
    """A typed value as text. A whole number has no point, as 7.0 is the name 7, and at least `digits` digits."""
    if isinstance(value, str):
        return value
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, datetime):
        return value.date().isoformat() if value.time() == time() else value.isoformat(" ")
    text = str(value)
    if not isinstance(value, int | float | Decimal):
        return text
    if "." in text and not text.rstrip("0").rpartition(".")[2]:
        text = text.partition(".")[0]
    if "." not in text and not sign:
        return text.zfill(digits)
    cell = NumericCell(text)
    cell.sign = sign
    return cell


def as_number(cell: str) -> str:
    """The cell as it is to be read in a column of numbers. 1.234 becomes 1234e-3, which needs no decimal mark."""
    if not isinstance(cell, NumericCell):
        return cell
    negative, digits, exponent = Decimal(cell).as_tuple()
    return f"{cell.sign}{'-' * negative}{''.join(map(str, digits))}e{exponent}"


def as_shown(cell: str) -> str:
    return f"{cell.sign}{cell}" if isinstance(cell, NumericCell) else cell


def header_rank(row: Row, required: Collection[str]) -> tuple[int, ...]:
    """The header is the row that shows most of the required columns; failing that, the first row with text."""
    number, keys = row[0], {column_key(cell) for cell in row[1]} - {""}
    return len(keys & set(required)) if len(keys) > 1 else 0, len(keys) > 1, bool(keys), -number, len(keys)


def refuse_empty(label: str, required: Collection[str]) -> InputError:
    return InputError([Fault(label, f"is empty. It needs a header row with {listed(required)}, then the data.")])


def warn_of_titles(label: str, count: int, header_row: int, findings: Findings) -> None:
    if count:
        findings.warn(f"{label}: {counted(count, 'row')} above the header in row {header_row} went unread.")


def worksheet(label: str, rows: Iterable[Row], required: Collection[str], findings: Findings) -> Sheet:
    """A workbook's sheet, from rows of any length."""
    filled = (row for row in rows if any(map(str.strip, row[1])))
    if not (head := list(islice(filled, HEADER_WITHIN))):
        raise refuse_empty(label, required)
    position = max(range(len(head)), key=lambda n: header_rank(head[n], required))
    header_row, width = head[position][0], max(len(cells) for _, cells in head)
    warn_of_titles(label, position, header_row, findings)

    def body() -> Iterator[Row]:
        beyond = 0
        for number, cells in chain(head[position + 1 :], filled):
            beyond += sum(map(bool, cells[width:]))
            yield number, cells[:width] + [""] * (width - len(cells))
        if beyond:
            findings.warn(f"{label}: {counted(beyond, 'value')} to the right of the last header went unread.")

    header = head[position][1]
    return Sheet(label, header + [""] * (width - len(header)), header_row, body(), typed=True)


def read_frame(frame: pd.DataFrame, label: str, required: Collection[str]) -> Sheet:
    """Rows count from 1, by position. A required column may be in the index."""
    in_index = [name for name in frame.index.names if column_key(str(name)) in required]
    if in_index and not set(in_index) & set(frame.columns):
        frame = frame.reset_index(level=in_index)
    cells = (list(map(_cell, row)) for row in frame.astype(object).itertuples(index=False, name=None))
    rows = (row for row in enumerate(cells, start=1) if any(row[1]))
    return Sheet(label, [str(name) for name in frame.columns], None, rows, decimal=".")


def _cell(value: object) -> str:
    if value is None or value is pd.NA or value != value:
        return ""
    # An id column with one gap holds floats: 7.0 is the name 7.
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)
