"""Read the tables of a web page, or of a web archive (MHTML), which ERPs write under the name .xls.

Each table is a sheet: Table 1, Table 2 and so on. One that goes on over several pages is a single sheet.
"""

import codecs
import email
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from email.errors import CloseBoundaryNotFoundDefect
from html.parser import HTMLParser

from supplymix.tasks.ingest.readers import limits
from supplymix.tasks.ingest.readers.sheet import Row, UnreadableCell, error_cell, uncalculated_cell
from supplymix.tasks.ingest.readers.worksheet import MAX_COLUMNS, MergedCells, RefusalError, put, shown_number_cell

# Turns bytes into text, given the encoding that they declare, if any.
Decoder = Callable[[bytes, str | None], str]

_CHARSET = re.compile(rb"""(?i)<(?:meta\s[^>]*charset|\?xml\s[^>]*encoding)\s*=\s*["']?([\w-]+)""")
_HIDDEN = re.compile(r"(?i)display\s*:\s*none")
_FIGURE = re.compile(r"\W*\d[\d\W]*")
# A date is better read from its text than from a serial number, whose date system the page does not state.
_DATE_OR_WORD = re.compile(r"^[^\d#]+$|\d[-/]\w|^\d\d?\.\d\d?\.\d|\d:\d")
# What browsers read a declared encoding as.
_SUPERSETS = {"iso8859-1": "cp1252", "gb2312": "gb18030", "shift_jis": "cp932"}
_CUT_SHORT = "found a web page that ends in the middle of a table. Export it again."
_BREAKS = frozenset(("br", "p", "div", "li"))
_NOT_SHOWN = frozenset(("script", "style", "title", "xml"))

_INNER_TABLE = UnreadableCell("(table)")
_INNER_TABLE.problem = "found a table inside the cell. Open the file in a spreadsheet program, and type the value."

_Attributes = dict[str, str | None]


def decode_markup(data: bytes, decode: Decoder, charset: str | None = None) -> str:
    """Return the text of HTML or XML, by the `charset` of its envelope or else the one that it declares.

    Templates often declare the wrong one, so text that is valid UTF-8 is read as that.
    """
    if not charset and (found := _CHARSET.search(data, 0, 65_536)):
        charset = found[1].decode()
    with suppress(UnicodeError):
        data.decode()
        charset = None
    try:
        name = codecs.lookup(charset or "utf-8").name
    except LookupError:
        name = "utf-8"
    return decode(data, None if name.startswith(("utf", "ascii")) else _SUPERSETS.get(name, name))


def archived_pages(data: bytes, decode: Decoder) -> list[str]:
    """Return the text of each page in a web archive."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16").encode()
    archive = email.message_from_bytes(data.removeprefix(codecs.BOM_UTF8).lstrip())
    if any(isinstance(defect, CloseBoundaryNotFoundDefect) for defect in archive.defects):
        raise RefusalError(_CUT_SHORT)
    pages = []
    for part in archive.walk():
        if part.get_content_type() == "text/html" and isinstance(content := part.get_payload(decode=True), bytes):
            pages.append(decode_markup(content, decode, part.get_content_charset()))
    return pages


class HtmlReader:
    """Reads the tables of one or more pages."""

    def __init__(self, pages: list[str], label: str) -> None:
        tables = [table for page in pages for table in _joined(_TableParser(label).parse(page))]
        if not tables:
            raise RefusalError(
                "found a web page or XML with no table in it. Open it in a spreadsheet program, and save it as .xlsx."
            )
        self._tables = {f"Table {number}": table for number, table in enumerate(tables, start=1)}
        self.names = list(self._tables)
        self.hidden_rows = {name: table.hidden_rows for name, table in self._tables.items()}

    def rows(self, name: str) -> Iterator[Row]:
        """Yield the rows of a table, which count from its first."""
        return ((number, list(cells)) for number, cells in enumerate(self._tables[name].rows, start=1))


@dataclass
class _Table:
    """A table, and while it is parsed the row and the cell that are open."""

    rows: list[list[str]] = field(default_factory=list)
    hidden_rows: int = 0
    width: int = 0
    in_row: bool = False
    is_row_hidden: bool = False
    column: int = 0
    cell: _Attributes | None = None
    text: list[str] = field(default_factory=list)
    merged: MergedCells = field(default_factory=MergedCells)
    covered_until: dict[int, int] = field(default_factory=dict)  # by column, the last row of a cell from above

    def open_row(self, is_hidden: bool = False) -> None:
        self.close_row()
        self.rows.append([])
        self.in_row, self.is_row_hidden, self.column = True, is_hidden, 0

    def close_row(self) -> None:
        self.close_cell()
        if self.in_row:
            self.merged.fill(len(self.rows), self.rows[-1])
            self.hidden_rows += self.is_row_hidden and any(self.rows[-1])
        self.in_row = False

    def close_section(self) -> None:
        """End a head, body or foot, beyond which no cell reaches."""
        self.close_row()
        self.merged, self.covered_until = MergedCells(), {}

    def open_cell(self, attributes: _Attributes) -> None:
        self.close_cell()
        if not self.in_row:
            self.open_row()
        self.cell, self.text = attributes, []

    def close_cell(self) -> None:
        if self.cell is None:
            return
        number, value = len(self.rows), _cell(self.text, self.cell)
        while self.covered_until.get(self.column, 0) >= number:
            self.column += 1
        put(self.rows[-1], self.column, value)
        end = min(self.column + (_span(self.cell, "colspan") or 1), MAX_COLUMNS)
        if (down := _span(self.cell, "rowspan") or limits.DELIVERY_LINES) > 1:  # 0 is to the end of the section
            self.merged.add(self.column, number + down - 1, value)
            self.covered_until |= dict.fromkeys(range(self.column, end), number + down - 1)
        self.column, self.width, self.cell = end, max(self.width, end), None

    def filled_rows(self) -> Iterator[list[str]]:
        return (row for row in self.rows if any(cell and cell is not _INNER_TABLE for cell in row))


class _TableParser(HTMLParser):
    """Collects a page's tables. As in a browser, the end tags of rows and cells may be left out."""

    def __init__(self, label: str) -> None:
        super().__init__()
        self._label = label
        self._tables: list[_Table] = []
        self._open: list[_Table] = []
        self._not_shown: str | None = None
        self._cell_count = 0
        self._inner_width = 0  # of the last table that stood inside another

    def parse(self, page: str) -> list[_Table]:
        """Return the tables that hold anything, in the order in which they start."""
        self.feed(page)
        self.close()
        if self._open and not re.search(r"(?i)</(?:table|body|html)>\s*$", page[-1000:]):
            raise RefusalError(_CUT_SHORT)
        while self._open:
            self._close_table()
        return [table for table in self._tables if any(table.filled_rows())]

    def handle_starttag(self, tag: str, attrs: list[tuple[str, str | None]]) -> None:
        if tag == "table":
            if self._open and self._open[-1].cell is None:  # only a cell can hold a table
                self._close_table()
            self._open.append(_Table())
            self._tables.append(self._open[-1])
        elif self._open:
            table = self._open[-1]
            if tag in ("td", "th"):
                table.open_cell(dict(attrs))
            elif tag == "tr":
                self._count_cells(table)
                table.open_row(any(key == "hidden" or _HIDDEN.search(value or "") for key, value in attrs))
            elif tag in _BREAKS:
                table.text.append("\n")
            elif tag in _NOT_SHOWN:
                self._not_shown = tag

    def handle_endtag(self, tag: str) -> None:
        if tag in (self._not_shown, "td", "tr"):
            self._not_shown = None
        if not self._open:
            return
        table = self._open[-1]
        if tag in ("td", "th"):
            table.close_cell()
        elif tag == "tr":
            table.close_row()
        elif tag in ("thead", "tbody", "tfoot"):
            table.close_section()
        elif tag == "table":
            self._close_table()
        elif tag in _BREAKS:
            table.text.append("\n")

    def handle_data(self, data: str) -> None:
        if self._open and self._open[-1].cell is not None and not self._not_shown:
            self._open[-1].text.append(data.replace("\n", " "))

    def _count_cells(self, table: _Table) -> None:
        """Hold the page to the limit as it is parsed, since a few bytes can span thousands of columns."""
        self._cell_count += table.width
        limits.check_count(self._label, self._cell_count, limits.SHEET_CELLS, "cells")

    def _close_table(self) -> None:
        """End the innermost table. One that only lays out a cell's text becomes that text."""
        table = self._open.pop()
        table.close_row()
        if not self._open:
            return
        filled = list(table.filled_rows())
        # A single row is a table if it is wide, or could be the last page of the table before it.
        if table.width > 1 and (len(filled) > 1 or table.width > 2 or table.width == self._inner_width):
            self._inner_width = table.width
            self._open[-1].text.append(_INNER_TABLE)
        else:
            self._open[-1].text += (f" {cell} " for row in filled for cell in row)
            table.rows = []


def _cell(pieces: list[str], attributes: _Attributes) -> str:
    """Return a cell as it is shown, unless Excel or LibreOffice has noted the number behind it."""
    if any(piece is _INNER_TABLE for piece in pieces):
        return _INNER_TABLE
    shown = "\n".join(filter(None, (" ".join(line.split()) for line in "".join(pieces).split("\n"))))
    if not attributes:
        return shown
    if "x:err" in attributes:
        return error_cell(shown or attributes["x:err"] or "#N/A")
    if (stored := attributes.get("x:num") or attributes.get("sdval")) and not _DATE_OR_WORD.search(shown):
        with suppress(ValueError):
            return shown_number_cell(float(stored), shown)
    if (formula := attributes.get("x:fmla")) and not shown and "x:str" not in attributes:
        return uncalculated_cell(formula)
    return shown


def _span(attributes: _Attributes, name: str) -> int:
    found = re.match(r"\s*(\d{1,7})", attributes[name] or "") if name in attributes else None
    return int(found[1]) if found else 1


def _joined(tables: list[_Table]) -> list[_Table]:
    """Join each table to an earlier one that it continues.

    It does so if it repeats that one's header, or has as many columns and starts with figures, not a header.
    """
    joined: list[_Table] = []
    by_header: dict[tuple[str, ...], _Table] = {}
    for table in tables:
        first_row = next(table.filled_rows())
        if any(map(_FIGURE.fullmatch, first_row)) and tuple(first_row) not in by_header:
            earlier = next((other for other in reversed(joined) if other.width == table.width), None)
        elif earlier := by_header.get(tuple(first_row)):
            first_row.clear()
        if earlier:
            earlier.rows += table.rows
            earlier.hidden_rows += table.hidden_rows
        else:
            joined.append(table)
            by_header[tuple(first_row)] = table
    return joined
