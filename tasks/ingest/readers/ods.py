"""The cells of an OpenDocument spreadsheet.

It is read from its XML because the libraries give an error value, or a formula with no result, as an empty cell;
and an empty capacity is no limit.
"""

import re
from collections.abc import Iterator
from xml.etree.ElementTree import Element, iterparse
from zipfile import ZipFile

from supplymix.tasks.ingest.parsing.numbers import CURRENCY_SIGN
from supplymix.tasks.ingest.readers.sheet import Row, as_cell, error_value, uncalculated

_TABLE, _OFFICE, _TEXT = (f"{{urn:oasis:names:tc:opendocument:xmlns:{it}:1.0}}" for it in ("table", "office", "text"))
_CALC_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
_WIDEST = 16_384


class Ods:
    def __init__(self, archive: ZipFile) -> None:
        self._archive = archive
        self.hidden_rows = 0

    def names(self) -> list[str]:
        return list(dict.fromkeys(name for name, _ in self._elements()))

    def rows(self, name: str) -> Iterator[Row]:
        number, merged = 1, dict[int, tuple[int, str]]()
        for sheet, row in self._elements():
            if sheet == name:
                cells, times = _cells(row, number, merged), int(row.get(f"{_TABLE}number-rows-repeated", 1))
                if cells:
                    self.hidden_rows += times * (row.get(f"{_TABLE}visibility", "visible") != "visible")
                    yield from ((it, list(cells)) for it in range(number, number + times))
                number += times

    def _elements(self) -> Iterator[tuple[str, Element]]:
        """Each row of each sheet."""
        sheet = ""
        with self._archive.open("content.xml") as content:
            for event, element in iterparse(content, ("start", "end")):
                if event == "start" and element.tag == f"{_TABLE}table":
                    sheet = element.get(f"{_TABLE}name", "")
                elif event == "end" and element.tag == f"{_TABLE}table-row":
                    yield sheet, element
                    element.clear()


def _cells(row: Element, number: int, merged: dict[int, tuple[int, str]]) -> list[str]:
    """Up to the last that is filled. `merged` has, by column, the last row and the value of a cell merged down."""
    cells: list[str] = []
    column = 0
    for cell in row:
        value, times = _value(cell), int(cell.get(f"{_TABLE}number-columns-repeated", 1))
        if (spanned := int(cell.get(f"{_TABLE}number-rows-spanned", 1))) > 1:
            merged[column] = number + spanned - 1, value
        if value and column < _WIDEST:
            cells += [""] * (column - len(cells)) + [value] * min(times, _WIDEST - column)
        column += times
    for column, (last, value) in merged.items():
        if cells and number <= last:
            cells += [""] * (column + 1 - len(cells))
            cells[column] = value
    return cells


def _value(cell: Element) -> str:
    kind, formula = cell.get(f"{_OFFICE}value-type"), cell.get(f"{_TABLE}formula")
    paragraphs = cell.findall(f"{_TEXT}p")
    shown = "\n".join(map(_text, paragraphs))
    if cell.get(_CALC_TYPE) == "error":
        return error_value(shown)
    if kind in ("float", "percentage", "currency") and (stored := cell.get(f"{_OFFICE}value")):
        digits = len(shown) if shown.isdigit() and shown.startswith("0") else 0
        sign = cell.get(f"{_OFFICE}currency") or next(iter(re.findall(CURRENCY_SIGN, shown)), "")
        return shown if shown in ("TRUE", "FALSE") else as_cell(float(stored), sign, digits)
    if kind == "date":
        return cell.get(f"{_OFFICE}date-value", shown)
    if kind == "boolean":
        return cell.get(f"{_OFFICE}boolean-value", shown).upper()
    if formula and not paragraphs and cell.get(f"{_OFFICE}string-value") is None:
        return uncalculated(formula.removeprefix("of:"))
    return shown or cell.get(f"{_OFFICE}string-value", "")


def _text(element: Element) -> str:
    own = {
        f"{_TEXT}s": " " * min(int(element.get(f"{_TEXT}c", 1)), 100),
        f"{_TEXT}tab": "\t",
        f"{_TEXT}line-break": "\n",
    }.get(element.tag, element.text or "")
    return own + "".join(_text(part) + (part.tail or "") for part in element)
