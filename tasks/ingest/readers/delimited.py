"""Reads CSV text into cells. Nothing is typed here, so `007` and `NA` stay as they are."""

import csv
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from io import StringIO
from itertools import chain, islice

from supplymix.schemas.errors import Fault, InputError
from supplymix.schemas.text import listed
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.readers.sheet import HEADER_WITHIN, Row, Sheet, header_rank, refuse_empty, warn_of_titles

HEAD = 65_536
_DELIMITERS = ",;\t|"
_SEP_LINE = re.compile(r'"?sep=(.)"?[,;\t]*(?=\n)', re.IGNORECASE)


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    header: list[str]
    header_row: int
    titles: int  # the rows with text above the header


def read_delimited(text: str, label: str, required: Collection[str], findings: Findings) -> Sheet:
    if not (dialect := find_dialect(text[:HEAD], required)):
        raise refuse_empty(label, required)
    warn_of_titles(label, dialect.titles, dialect.header_row, findings)
    rows = _squared(text, dialect, label, findings)
    return Sheet(label, dialect.header, dialect.header_row, rows, delimiter=dialect.delimiter)


def find_dialect(head: str, required: Collection[str]) -> Dialect | None:
    """From the start of a file's text; None if that is empty."""
    stated = _SEP_LINE.match(head)
    if not head[stated.end() if stated else 0 :].strip():
        return None
    tried = {
        it: list(islice(records(head, it, strict=False), HEADER_WITHIN))
        for it in (stated[1] if stated else _DELIMITERS)
    }
    candidates = [(delimiter, row) for delimiter, rows in tried.items() for row in rows]
    delimiter, (number, header) = max(candidates, key=lambda candidate: header_rank(candidate[1], required))
    titles = sum(any(map(str.strip, cells)) for _, cells in tried[delimiter][: number - 1])
    return Dialect(delimiter, header, number, titles)


def records(text: str, delimiter: str, *, strict: bool) -> Iterator[Row]:
    """Every row with its number. Excel's `sep=` line counts as an empty one."""
    stated = _SEP_LINE.match(text)
    lines = chain.from_iterable(_pages(text, stated.end() if stated else 0))
    return enumerate(csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict), start=1)


def _pages(text: str, start: int) -> Iterator[StringIO]:
    """StringIO splits lines quickly, but takes four bytes for each character."""
    while start < len(text):
        end = text.find("\n", start + HEAD) + 1 or len(text)
        yield StringIO(text[start:end], newline="\n")
        start = end


def _body(text: str, dialect: Dialect, label: str) -> Iterator[Row]:
    number = 0
    try:
        for number, row in records(text, dialect.delimiter, strict=True):
            if number > dialect.header_row and row and (row[0].strip() or any(map(str.strip, row))):
                yield number, row
    except csv.Error:
        message = "found a quotation mark that does not close at the end of its cell. Mend it."
        raise InputError([Fault(label, message, number + 1)]) from None


def _squared(text: str, dialect: Dialect, label: str, findings: Findings) -> Iterator[Row]:
    """Every row as wide as the header. A longer one has had its cells shifted, unless all end in a delimiter."""
    width = len(dialect.header)
    named = max((position + 1 for position, title in enumerate(dialect.header) if title.strip()), default=0)
    short, usual = [], 0
    for number, row in _body(text, dialect, label):
        if len(row) > width:
            usual = usual or max(width, min(len(cells) for _, cells in _body(text, dialect, label)))
            if len(row) > usual or any(map(str.strip, row[width:])):
                findings.fault(
                    label,
                    f"found {len(row)} cells under a header of {width}. If a name or a number holds the separator, "
                    "put it in quotation marks.",
                    number,
                )
                continue
        if len(row) < named:
            short.append(number)
        yield number, row if len(row) == width else row[:width] + [""] * (width - len(row))
    if short:
        findings.warn(f"{label}: fewer cells than the header in row {listed(short)}; the last were read as empty.")
