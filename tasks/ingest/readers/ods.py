"""Read the sheets of an OpenDocument spreadsheet from its XML, since the libraries give unreadable cells as empty."""

from collections.abc import Iterator
from xml.etree.ElementTree import Element, iterparse
from zipfile import ZipFile

from supplymix.tasks.ingest.readers.sheet import Row, error_cell, uncalculated_cell
from supplymix.tasks.ingest.readers.worksheet import (
    ERROR_VALUE,
    MAX_COLUMNS,
    PASSWORD,
    MergedCells,
    RefusalError,
    shown_number_cell,
)
from supplymix.tasks.ingest.readers.xlsx_package import tags

_TABLE, _OFFICE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{namespace}:1.0}}" for namespace in ("table", "office", "text")
)
_CALC_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
_MAX_SPACES = 100


class OdsReader:
    """Streams an OpenDocument spreadsheet."""

    def __init__(self, archive: ZipFile) -> None:
        self._archive = archive
        manifest = "META-INF/manifest.xml"
        if manifest in archive.namelist() and b"encryption-data" in archive.read(manifest):
            raise RefusalError(PASSWORD)
        tables = tags(archive.read("content.xml"), "table")
        self.names = list(dict.fromkeys(table.get("name", "") for table in tables))
        self.hidden_rows: dict[str, int] = {}

    def rows(self, name: str) -> Iterator[Row]:
        """Yield the rows of a sheet that are not empty."""
        number, merged = 1, MergedCells()
        self.hidden_rows[name] = 0
        for sheet, row in self._row_elements():
            if sheet != name:
                continue
            repeats = int(row.get(f"{_TABLE}number-rows-repeated", 1))
            if cells := _cells(row, number, merged):
                if row.get(f"{_TABLE}visibility", "visible") != "visible":
                    self.hidden_rows[name] += repeats
                yield from ((repeated, list(cells)) for repeated in range(number, number + repeats))
            number += repeats

    def _row_elements(self) -> Iterator[tuple[str, Element]]:
        """Yield each row of each sheet, with the sheet's name."""
        sheet = ""
        with self._archive.open("content.xml") as content:
            for event, element in iterparse(content, ("start", "end")):
                if event == "start" and element.tag == f"{_TABLE}table":
                    sheet = element.get(f"{_TABLE}name", "")
                elif event == "end" and element.tag == f"{_TABLE}table-row":
                    yield sheet, element
                    element.clear()


def _cells(row: Element, number: int, merged: MergedCells) -> list[str]:
    """Return a row's cells up to the last that is filled, and add those that are merged down to `merged`."""
    cells: list[str] = []
    column = 0
    for cell in row:
        value, repeats = _cell(cell), int(cell.get(f"{_TABLE}number-columns-repeated", 1))
        if (spanned := int(cell.get(f"{_TABLE}number-rows-spanned", 1))) > 1:
            merged.add(column, number + spanned - 1, value)
        if value and column < MAX_COLUMNS:
            cells += [""] * (column - len(cells)) + [value] * min(repeats, MAX_COLUMNS - column)
        column += repeats
    merged.fill(number, cells)
    return cells


def _cell(cell: Element) -> str:
    """Return a cell as text: a number or a date as it is stored, and anything else as it is shown."""
    kind, formula = cell.get(f"{_OFFICE}value-type"), cell.get(f"{_TABLE}formula")
    paragraphs = cell.findall(f"{_TEXT}p")
    shown = "\n".join(map(_text, paragraphs))
    stored = cell.get(f"{_OFFICE}value") if kind in ("float", "percentage", "currency") else None
    has_no_result = formula and not stored and not cell.get(f"{_OFFICE}string-value")
    if "error" in (cell.get(_CALC_TYPE), kind) or (has_no_result and ERROR_VALUE.fullmatch(shown)):
        return error_cell(shown or "#N/A")
    if stored:
        sign = cell.get(f"{_OFFICE}currency")
        return shown if shown in ("TRUE", "FALSE") else shown_number_cell(float(stored), shown, sign)
    if kind == "date" and (day := cell.get(f"{_OFFICE}date-value")):
        return day
    if kind == "boolean" and (truth := cell.get(f"{_OFFICE}boolean-value", shown)):
        return truth.upper()
    is_text = kind in (None, "string") and (paragraphs or cell.get(f"{_OFFICE}string-value") is not None)
    if formula and not shown and not is_text:
        return uncalculated_cell(formula.removeprefix("of:"))
    return shown or cell.get(f"{_OFFICE}string-value", "")


def _text(element: Element) -> str:
    """Return the text of an element and all within it. Spaces, tabs and line breaks are elements of their own."""
    own = {
        f"{_TEXT}s": " " * min(int(element.get(f"{_TEXT}c", 1)), _MAX_SPACES),
        f"{_TEXT}tab": "\t",
        f"{_TEXT}line-break": "\n",
    }.get(element.tag, element.text or "")
    return own + "".join(_text(part) + (part.tail or "") for part in element)
