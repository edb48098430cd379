"""Read a worksheet's rows by cutting its XML at each cell, and working out each distinct piece only once.

An export repeats its names, dates and quantities, and a look-up is far quicker than parsing. That also beats
python-calamine, which gives error values and uncalculated formulas as empty, and tells nothing of formats: the scan
for those would be a second pass over every cell.

No piece is passed over. One that is neither a cell nor a row's tag raises an error, and is left to the XML parser.
"""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import ParseError, fromstring

from supplymix.tasks.ingest.readers.sheet import Row
from supplymix.tasks.ingest.readers.worksheet import put, unescape
from supplymix.tasks.ingest.readers.xlsx_package import XlsxBook, column_index, tags

_BLOCK_BYTES = 200_000
_MAX_REMEMBERED = 500_000

_SHEET_DATA = re.compile(rb"<([\w.-]+:|)sheetData>")
_CELL_START = re.compile(r'<c(?: r="([A-Z]{1,3}+)\d++"|(?=[\s>/]))')
_USUAL_ROW_TAG = re.compile(r'\s*<row r="(\d+)"[^<]*')
_ROW_TAGS = re.compile(r"\s*+(?:<row(?=[\s>/])[^<]*+)*+")
# What follows the start of a cell, if it holds no entity: its style, type, formula, and value or text.
_USUAL_CELL = re.compile(
    r'(?: s="(\d++)")?+(?: t="(\w++)")?+(?: s="(\d++)")?+>(?:<f(?: [^>]*+)?+(?<!/)>([^<&]*+)</f>|<f [^>]*/>())?+'
    r'(?:<v>([^<&\r]*+)</v>|<v ?/>()|<is><t(?: xml:space="preserve")?+>([^<&\r]*+)</t></is>)</c>'
)
_FIRST_COLUMNS = [first + second for first in ("", "A", "B", "C") for second in "ABCDEFGHIJKLMNOPQRSTUVWXYZ"]


class IrregularXmlError(Exception):
    """XML that cannot be read by cutting it up. It may still be well formed."""


class _Cells(dict[str, str]):
    """The cells of a workbook, by the XML that follows their start."""

    def __init__(self, book: XlsxBook) -> None:
        self._book = book

    def __missing__(self, rest: str) -> str:
        if usual := _USUAL_CELL.fullmatch(rest):
            style, kind, late_style, formula, filled_down, stored, empty, text = usual.groups()
            if text is None:
                formula = filled_down if formula is None else formula
                cell = self._book.stored_cell(kind, style or late_style, formula, stored or empty or "")
            else:
                cell = unescape(text)
        else:
            element = fromstring(f"<c{rest}")
            if "r" in element.attrib:
                raise IrregularXmlError
            cell = self._book.cell(element)
        self[rest] = cell
        return cell


def quick_rows(xml: bytes, book: XlsxBook) -> Iterator[Row]:
    """Yield the rows of a worksheet that have cells, until an IrregularXmlError."""
    known, number = _Cells(book), 0
    cell_for, cut = known.__getitem__, _CELL_START.split
    try:
        for block in _blocks(xml):
            if len(known) > _MAX_REMEMBERED:
                known.clear()
            for row in block.split("</row>"):
                pieces = cut(row)
                usual = _USUAL_ROW_TAG.fullmatch(pieces[0])
                number = int(usual[1]) if usual else _row_number(pieces[0], number)
                if columns := pieces[1::2]:
                    cells = list(map(cell_for, pieces[2::2]))
                    if columns != _FIRST_COLUMNS[: len(columns)] and any(columns):
                        cells = _in_their_columns(cells, columns)
                    while cells and not cells[-1]:
                        cells.pop()
                    yield number, cells
    except (ParseError, ValueError) as error:
        raise IrregularXmlError from error


def _blocks(xml: bytes) -> Iterator[str]:
    """Yield the XML of the rows, some whole rows at a time, with no prefix on their tags."""
    if not (found := _SHEET_DATA.search(xml)) or (b"!" in xml and b"<!" in xml):  # a comment or CDATA may hide tags
        raise IrregularXmlError
    prefix, start = found[1], found.end()
    last, row_end = xml.rindex(b"</%bsheetData>" % prefix), b"</%brow>" % prefix
    while start < last:
        end = xml.find(row_end, start + _BLOCK_BYTES, last)
        block = xml[start : last if end < 0 else end]
        start += len(block) + len(row_end)
        yield (block.replace(b"<" + prefix, b"<").replace(b"</" + prefix, b"</") if prefix else block).decode()


def _row_number(row_tags: str, previous: int) -> int:
    """Return the number of the last of these rows. One that does not state it follows the previous."""
    if row_tags == "<row>":
        return previous + 1
    if not _ROW_TAGS.fullmatch(row_tags):
        raise IrregularXmlError
    for row in tags(row_tags.encode(), "row"):
        previous = int(row.get("r") or previous + 1)
    return previous


def _in_their_columns(values: list[str], columns: list[str | None]) -> list[str]:
    """Return a row with gaps where it has no cell. A cell that does not state its column follows the last."""
    cells: list[str] = []
    column = -1
    for value, letters in zip(values, columns, strict=True):
        column = column_index(letters) if letters else column + 1
        if column == len(cells):
            cells.append(value)
        else:
            put(cells, column, value)
    return cells
