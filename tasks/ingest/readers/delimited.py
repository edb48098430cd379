"""Read CSV text into cells, after finding its delimiter and its header row."""

import csv
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from io import StringIO
from itertools import chain, islice

from supplymix.schemas.errors import Fault, InputError
from supplymix.schemas.text import listed
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.readers.sheet import (
    HEADER_SEARCH_ROWS,
    Row,
    Sheet,
    empty_file_error,
    header_rank,
)

# The dialect is found from this much of the start of a file.
HEAD_SIZE = 65_536
_PAGE_SIZE = 65_536
_DELIMITERS = ",;\t|"
# The first line with which Excel lets a file state its delimiter.
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t]*(?=\n)', re.IGNORECASE)

csv.field_size_limit(2**31 - 1)  # by default, one long remark in a column that is not used would stop the whole file


@dataclass(frozen=True)
class Dialect:
    """How a CSV file is laid out."""

    delimiter: str
    header: list[str]
    header_row: int
    above: list[Row]  # the rows with text above the header


def read_delimited(text: str, label: str, required: Collection[str], findings: Findings) -> Sheet:
    """Return the table in `text`. The header is known by the `required` columns."""
    if not (dialect := find_dialect(text[:HEAD_SIZE], required)):
        raise empty_file_error(label, required)
    rows = _rectangular_rows(text, dialect, label, findings)
    return Sheet(label, dialect.header, dialect.header_row, rows, delimiter=dialect.delimiter, above=dialect.above)


def find_dialect(head: str, required: Collection[str]) -> Dialect | None:
    """Return the delimiter and row that give the likeliest header in the start of a file; None if that is empty."""
    stated = _SEP_LINE.match(head)
    if not head[stated.end() if stated else 0 :].strip():
        return None
    rows_by_delimiter = {
        delimiter: list(islice(numbered_rows(head, delimiter, strict=False), HEADER_SEARCH_ROWS))
        for delimiter in (stated[1] if stated else _DELIMITERS)
    }
    candidates = [(delimiter, row) for delimiter, rows in rows_by_delimiter.items() for row in rows]
    delimiter, (number, header) = max(candidates, key=lambda candidate: header_rank(candidate[1], required))
    above = [row for row in rows_by_delimiter[delimiter][: number - 1] if any(map(str.strip, row[1]))]
    return Dialect(delimiter, header, number, above)


def numbered_rows(text: str, delimiter: str, *, strict: bool) -> Iterator[Row]:
    """Return every row with its number, empty ones too. Excel's `sep=` line counts as an empty one."""
    stated = _SEP_LINE.match(text)
    lines = chain.from_iterable(_pages(text, stated.end() if stated else 0))
    return enumerate(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict), start=1)


def _pages(text: str, start: int) -> Iterator[StringIO]:
    """Yield the text in pieces of whole lines. StringIO splits lines quickly, but takes four bytes a character."""
    while start < len(text):
        end = text.find("\n", start + _PAGE_SIZE) + 1 or len(text)
        yield StringIO(text[start:end], newline="\n")
        start = end


def _data_rows(text: str, dialect: Dialect, label: str) -> Iterator[Row]:
    """Yield the rows below the header that are not blank."""
    number = 0
    try:
        for number, row in numbered_rows(text, dialect.delimiter, strict=True):
            if number > dialect.header_row and row and (row[0].strip() or any(map(str.strip, row))):
                yield number, row
    except csv.Error:
        message = "found a quotation mark that does not close at the end of its cell. Close it there, or remove it."
        raise InputError([Fault(label, message, number + 1)]) from None


def _rectangular_rows(text: str, dialect: Dialect, label: str, findings: Findings) -> Iterator[Row]:
    """Yield the data rows, each as wide as the header.

    A longer row is a fault, since its cells have been shifted, unless every row ends in a spare delimiter.
    """
    width = len(dialect.header)
    titled_width = max((position + 1 for position, title in enumerate(dialect.header) if title.strip()), default=0)
    short_rows, usual_width = [], 0
    for number, row in _data_rows(text, dialect, label):
        if len(row) > width:
            usual_width = usual_width or max(width, min(len(cells) for _, cells in _data_rows(text, dialect, label)))
            if len(row) > usual_width or any(map(str.strip, row[width:])):
                message = (
                    f"found {len(row)} cells under a header of {width}. If a name or a number holds the separator, "
                    "put it in quotation marks."
                )
                findings.fault(label, message, number)
                continue
        if len(row) < titled_width:
            short_rows.append(number)
        yield number, row if len(row) == width else row[:width] + [""] * (width - len(row))
    if short_rows:
        findings.warn(
            f"{label}: found fewer cells than the header in row {listed(short_rows)}; "
            "the last columns were read as empty."
        )
