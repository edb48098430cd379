"""Read the sheets of an Excel 2003 XML Spreadsheet, which NetSuite and others write under the name .xls."""

import re
from collections.abc import Iterator
from io import BytesIO
from xml.etree.ElementTree import Element, iterparse

from supplymix.tasks.ingest.readers.sheet import Row, error_cell, uncalculated_cell
from supplymix.tasks.ingest.readers.worksheet import (
    GENERAL,
    MAX_COLUMNS,
    MergedCells,
    NumberFormat,
    number_cell,
    parse_format,
    put,
)
from supplymix.tasks.ingest.readers.xlsx_package import iso_date_cell, local_name, tags

# Exports that are pasted together from text have characters that XML forbids, and ampersands that start no entity.
_FORBIDDEN = re.compile(r"\A\s*<\?xml\s[^>]*>|[\x00-\x08\x0b\x0c\x0e-\x1f]")
_BARE_AMPERSAND = re.compile(r"(?s)(<!\[CDATA\[.*?\]\]>)|&(?!(?:amp|lt|gt|quot|apos|#\d+|#x[0-9A-Fa-f]+);)")
# The formats that go by a name. "Currency" shows the sign of whichever computer opens it, and so states none.
_NAMED_FORMATS = {"Euro Currency": NumberFormat(sign="€")} | dict.fromkeys(
    ("General Date", "Long Date", "Medium Date", "Short Date", "Long Time", "Medium Time", "Short Time"),
    NumberFormat(is_date=True),
)
_NAMED_PLAIN_FORMATS = ("Fixed", "Standard", "Scientific", "Currency", "Yes/No", "True/False")


class XmlSpreadsheetReader:
    """Streams an XML Spreadsheet."""

    def __init__(self, text: str) -> None:
        self._xml = _BARE_AMPERSAND.sub(lambda found: found[1] or "&amp;", _FORBIDDEN.sub("", text)).encode()
        self._from_1904 = bool(tags(self._xml, "Date1904")) if b"Date1904" in self._xml else False
        self._formats: dict[str, NumberFormat] = {}
        sheets = tags(self._xml, "Worksheet")
        self.names = [sheet.get("Name", f"Sheet{number}") for number, sheet in enumerate(sheets, start=1)]
        self.hidden_rows: dict[str, int] = {}

    def rows(self, name: str) -> Iterator[Row]:
        """Yield the rows of a sheet."""
        self.hidden_rows[name] = 0
        number = column = 0
        column_styles: dict[int, str] = {}
        merged = MergedCells()
        for element in self._columns_and_rows(self.names.index(name)):
            stated = _attributes(element)
            span = int(stated.get("Span", 0))
            if local_name(element.tag) == "Column":
                first = int(stated.get("Index", column + 1))
                column = min(first + span, MAX_COLUMNS)
                column_styles |= dict.fromkeys(range(max(0, first - 1), column), stated.get("StyleID", ""))
                continue
            number = int(stated.get("Index", number + 1))
            cells = self._cells(element, number, column_styles, merged)
            self.hidden_rows[name] += bool(cells) and stated.get("Hidden") == "1"
            yield number, cells
            number += span

    def _columns_and_rows(self, wanted: int) -> Iterator[Element]:
        """Yield the `Column` and `Row` elements of the sheet at this position, and note the styles before it."""
        position = 0
        for _, element in iterparse(BytesIO(self._xml)):
            tag = local_name(element.tag)
            if tag == "Style":
                self._note_style(element)
            elif tag in ("Column", "Row"):
                if position == wanted:
                    yield element
                element.clear()
            elif tag == "Worksheet" and (position := position + 1) > wanted:
                return

    def _note_style(self, style: Element) -> None:
        stated = _attributes(style)
        meaning = self._formats.get(stated.get("Parent", ""), GENERAL)
        if (own := style.find("{*}NumberFormat")) is not None:
            code = _attributes(own).get("Format", "")
            meaning = GENERAL if code in _NAMED_PLAIN_FORMATS else _NAMED_FORMATS.get(code) or parse_format(code)
        self._formats[stated.get("ID", "")] = meaning

    def _cells(self, row: Element, number: int, column_styles: dict[int, str], merged: MergedCells) -> list[str]:
        """Return a row's cells, and add those that are merged down to `merged`."""
        cells: list[str] = []
        column, row_style = -1, _attributes(row).get("StyleID")
        for element in row.iterfind("{*}Cell"):
            stated = _attributes(element)
            column = max(column + 1, int(stated.get("Index", 0)) - 1)
            style = stated.get("StyleID") or row_style or column_styles.get(column, "")
            value = self._cell(element.find("{*}Data"), stated.get("Formula"), self._formats.get(style, GENERAL))
            put(cells, column, value)
            if down := int(stated.get("MergeDown", 0)):
                merged.add(column, number + down, value)
            column += max(0, int(stated.get("MergeAcross", 0)))
        merged.fill(number, cells)
        return cells

    def _cell(self, data: Element | None, formula: str | None, number_format: NumberFormat) -> str:
        kind, text = (None, "") if data is None else (_attributes(data).get("Type"), "".join(data.itertext()))
        if kind == "String":
            return text
        if kind == "Error":
            return error_cell(text or "#N/A")
        if not (text := text.strip()):
            return uncalculated_cell(formula) if formula else ""
        if kind == "DateTime":
            return iso_date_cell(text)
        if kind == "Boolean":
            return "FALSE" if text.lower() in ("0", "false") else "TRUE"
        if kind == "Number" and re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([Ee][-+]?\d+)?", text):
            return number_cell(int(text) if text.isdecimal() else float(text), number_format, self._from_1904)
        return text


def _attributes(element: Element) -> dict[str, str]:
    return {local_name(key): value for key, value in element.items()}
