"""Read the sheets of Excel and OpenDocument workbooks.

An error value, or a formula with no stored result, must not pass for an empty cell: an empty capacity is no limit.
"""

import re
import warnings
from collections.abc import Collection, Iterator
from contextlib import closing, contextmanager
from functools import lru_cache
from io import BytesIO
from itertools import repeat
from typing import Any
from xml.etree.ElementTree import Element, iterparse
from zipfile import ZipFile

from supplymix.schemas.errors import Fault, InputError, SupplymixError, did_you_mean
from supplymix.schemas.text import column_key, counted, quoted
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.readers import limits
from supplymix.tasks.ingest.readers.sheet import (
    CURRENCY_SIGN,
    Row,
    Sheet,
    as_cell,
    error_cell,
    sheet_from_rows,
    uncalculated_cell,
)

SUFFIXES = (".xlsx", ".xlsm", ".ods")
ZIP_SIGNATURE = b"PK\x03\x04"
OLD_EXCEL_SIGNATURE = b"\xd0\xcf\x11\xe0"  # also that of a workbook with a password

# By column, the last row and the value of a cell that is merged down over several rows.
MergedCells = dict[int, tuple[int, str]]


class Workbook:
    """A workbook of either format, opened within the size limits. `names` are those of its sheets."""

    def __init__(self, data: bytes, label: str) -> None:
        self.label = label
        with self._refusing_damage():
            archive = ZipFile(BytesIO(data))
            # zipfile gives no more of a part than the size that is declared here.
            unpacked = sum(part.file_size for part in archive.infolist())
            limits.check_bytes(label, unpacked, limits.UNPACKED_BYTES, "unpacks to")
            self._reader = _OdsReader(archive) if "content.xml" in archive.namelist() else _XlsxReader(data, archive)
            self.names = self._reader.sheet_names()

    def read_sheet(self, table: str, stated: str | None, required: Collection[str], findings: Findings) -> Sheet:
        """Read the stated sheet, else the one named for the table, else the only one with anything in it."""
        wanted = stated or table
        name = self._find_sheet(wanted)
        if not name and not stated:
            name = self._only_filled_sheet()
        if not name:
            message = (
                f"has no sheet '{wanted}'; found {quoted(self.names, 12)}.{did_you_mean(wanted, self.names)} "
                f"Name it in study.yaml: tables: {{{table}: {{sheet: NAME}}}}."
            )
            raise InputError([Fault(self.label, message)])
        return sheet_from_rows(self._sheet_label(name), self._rows(name, findings), required, findings)

    def _find_sheet(self, wanted: str) -> str | None:
        """Return the sheet of exactly this name, or else one that differs only in case or spacing."""
        if wanted in self.names:
            return wanted
        return next((name for name in self.names if column_key(name) == column_key(wanted)), None)

    def _only_filled_sheet(self) -> str | None:
        """Return the one sheet that is not empty, or the first if all are; None if several are filled."""
        filled = [name for name in self.names if any(any(cells) for _, cells in self._rows(name, Findings()))]
        return (filled or self.names)[0] if len(filled) < 2 else None

    def _sheet_label(self, name: str) -> str:
        return f"{self.label}, sheet {name}" if len(self.names) > 1 else self.label

    def _rows(self, name: str, findings: Findings) -> Iterator[Row]:
        """Yield a sheet's rows while they stay within the limits, then warn of any that were hidden."""
        label, cell_count = self._sheet_label(name), 0
        with self._refusing_damage():
            for number, cells in self._reader.rows(name):
                cell_count += len(cells) or 1
                limits.check_count(label, cell_count, limits.SHEET_CELLS, "cells")
                limits.check_count(label, number, limits.TABLE_ROWS)
                yield number, cells
        if hidden := self._reader.hidden_rows:
            findings.warn(f"{label}: {counted(hidden, 'hidden row')} read like any other.")

    @contextmanager
    def _refusing_damage(self) -> Iterator[None]:
        try:
            yield
        except SupplymixError:
            raise
        except Exception:  # zip, XML and openpyxl each have their own ways to fail on a damaged file
            message = "found a workbook or an archive that cannot be opened. Save it again as .xlsx, .ods or CSV."
            raise InputError([Fault(self.label, message)]) from None


def _fill_merged(cells: list[str], number: int, merged: MergedCells) -> None:
    """Write the merged cells that reach row `number` into it. Each is shown in all its rows, but stored in one."""
    for column, (last_row, value) in merged.items():
        if number <= last_row and any(cells):
            cells += [""] * (column + 1 - len(cells))
            cells[column] = value


# Excel

_XLSX_FORMULA = re.compile(rb"[<:]f[ >/]")
_XLSX_MERGED_RANGE = re.compile(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_XLSX_HIDDEN_ROW = re.compile(rb'[<:]row [^>]*hidden="(?:1|true)"')
_XLSX_NEVER_CALCULATED = re.compile(rb'fullCalcOnLoad="(?:1|true)"')


class _XlsxReader:
    """Streams an Excel workbook with openpyxl, which is imported late because that takes a fifth of a second."""

    def __init__(self, data: bytes, archive: ZipFile) -> None:
        self._data, self._archive = data, archive
        self.hidden_rows = 0

    def sheet_names(self) -> list[str]:
        """Return the names of the worksheets, in order."""
        with closing(self._load(values=True)) as book:
            return [sheet.title for sheet in book.worksheets]

    def rows(self, name: str) -> Iterator[Row]:
        """Yield every row of a sheet, and set `hidden_rows`."""
        from openpyxl.utils import range_boundaries

        with closing(self._load(values=True)) as book:
            sheet = book[name]
            # Reading in a stream, as a large sheet needs, openpyxl tells of neither hidden rows nor merged cells.
            xml = self._archive.read(sheet._worksheet_path)
            self.hidden_rows = len(_XLSX_HIDDEN_ROW.findall(xml))
            merged_ranges = [range_boundaries(cells.decode()) for cells in _XLSX_MERGED_RANGE.findall(xml)]
            formula_rows = self._formulas(name) if _XLSX_FORMULA.search(xml) else repeat(())
            del xml
            # A program that writes formulas without working them out stores 0, and asks Excel to recalculate.
            never_calculated = _XLSX_NEVER_CALCULATED.search(self._archive.read("xl/workbook.xml"))
            no_result = (None, 0) if never_calculated else (None,)
            sheet.reset_dimensions()  # often wrong, and would then cut the table short
            rows = (
                [
                    _xlsx_cell(cell, formula, no_result)
                    for cell, formula in zip(row, formulas or repeat(None), strict=False)
                ]
                for row, formulas in zip(sheet.iter_rows(), formula_rows, strict=False)
            )
            yield from _with_merged_ranges(enumerate(rows, start=1), merged_ranges)

    def _formulas(self, name: str) -> Iterator[list[str | None]]:
        """Yield each row's formulas, with None for a cell that has none."""
        with closing(self._load(values=False)) as book:
            book[name].reset_dimensions()
            for row in book[name].iter_rows():
                yield [str(getattr(cell.value, "text", cell.value)) if cell.data_type == "f" else None for cell in row]

    def _load(self, *, values: bool) -> Any:
        """Open the workbook to give the formulas' stored values, or else the formulas themselves."""
        import openpyxl

        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not read
            return openpyxl.load_workbook(BytesIO(self._data), read_only=True, data_only=values, keep_links=False)


def _xlsx_cell(cell: Any, formula: str | None, no_result: tuple[int | None, ...]) -> str:
    """Return an openpyxl cell as text. `no_result` are the values which mean that a formula was not calculated."""
    value = cell.value
    if cell.data_type == "e":
        return error_cell(str(value))
    if cell.data_type != "n":
        return as_cell(value)
    if formula and value in no_result:
        return uncalculated_cell(formula)
    return "" if value is None else as_cell(value, *_sign_and_padding(cell.number_format))


@lru_cache(maxsize=1024)
def _sign_and_padding(number_format: str) -> tuple[str, int]:
    """Return the currency sign that a format shows, and the digits of one that pads ids, such as 00000."""
    if re.fullmatch("0+", number_format):
        return "", len(number_format)
    # Keep the € of [$€-407]; drop colours, conditions, padding and quotes.
    shown = re.sub(r"\[\$([^\]-]*)[^\]]*\]|\[[^\]]*\]|[_*].|[\\\"]", lambda match: match[1] or "", number_format)
    sign = re.search(CURRENCY_SIGN, shown)
    return sign[0] if sign else "", 0


def _with_merged_ranges(rows: Iterator[Row], ranges: list[Any]) -> Iterator[Row]:
    """Yield the rows with each merged range's value repeated down its first column."""
    ranges_by_first_row: dict[int, list[tuple[int, int]]] = {}
    for first_column, first_row, _, last_row in ranges:
        ranges_by_first_row.setdefault(first_row, []).append((first_column - 1, last_row))
    merged: MergedCells = {}
    for number, cells in rows:
        _fill_merged(cells, number, merged)
        for column, last_row in ranges_by_first_row.get(number, ()):
            merged[column] = last_row, cells[column] if column < len(cells) else ""
        yield number, cells


# OpenDocument

_TABLE, _OFFICE, _TEXT = (
    f"{{urn:oasis:names:tc:opendocument:xmlns:{namespace}:1.0}}" for namespace in ("table", "office", "text")
)
_CALC_TYPE = "{urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0}value-type"
_ODS_MAX_COLUMNS = 16_384
_ODS_MAX_SPACES = 100


class _OdsReader:
    """Streams an OpenDocument spreadsheet from its XML, since the libraries give unreadable cells as empty."""

    def __init__(self, archive: ZipFile) -> None:
        self._archive = archive
        self.hidden_rows = 0

    def sheet_names(self) -> list[str]:
        """Return the names of the sheets, in order."""
        return list(dict.fromkeys(name for name, _ in self._row_elements()))

    def rows(self, name: str) -> Iterator[Row]:
        """Yield the rows of a sheet that are not empty, and add to `hidden_rows`."""
        number = 1
        merged: MergedCells = {}
        for sheet, row in self._row_elements():
            if sheet != name:
                continue
            repeats = int(row.get(f"{_TABLE}number-rows-repeated", 1))
            if cells := _ods_cells(row, number, merged):
                if row.get(f"{_TABLE}visibility", "visible") != "visible":
                    self.hidden_rows += repeats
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


def _ods_cells(row: Element, number: int, merged: MergedCells) -> list[str]:
    """Return a row's cells up to the last that is filled, and add those that are merged down to `merged`."""
    cells: list[str] = []
    column = 0
    for cell in row:
        value, repeats = _ods_cell(cell), int(cell.get(f"{_TABLE}number-columns-repeated", 1))
        if (spanned := int(cell.get(f"{_TABLE}number-rows-spanned", 1))) > 1:
            merged[column] = number + spanned - 1, value
        if value and column < _ODS_MAX_COLUMNS:
            cells += [""] * (column - len(cells)) + [value] * min(repeats, _ODS_MAX_COLUMNS - column)
        column += repeats
    _fill_merged(cells, number, merged)
    return cells


def _ods_cell(cell: Element) -> str:
    """Return a cell as text: a number or a date as it is stored, and anything else as it is shown."""
    kind, formula = cell.get(f"{_OFFICE}value-type"), cell.get(f"{_TABLE}formula")
    paragraphs = cell.findall(f"{_TEXT}p")
    shown = "\n".join(map(_ods_text, paragraphs))
    if cell.get(_CALC_TYPE) == "error":
        return error_cell(shown)
    if kind in ("float", "percentage", "currency") and (stored := cell.get(f"{_OFFICE}value")):
        min_digits = len(shown) if shown.isdigit() and shown.startswith("0") else 0
        sign = cell.get(f"{_OFFICE}currency") or next(iter(re.findall(CURRENCY_SIGN, shown)), "")
        return shown if shown in ("TRUE", "FALSE") else as_cell(float(stored), sign, min_digits)
    if kind == "date":
        return cell.get(f"{_OFFICE}date-value", shown)
    if kind == "boolean":
        return cell.get(f"{_OFFICE}boolean-value", shown).upper()
    if formula and not paragraphs and cell.get(f"{_OFFICE}string-value") is None:
        return uncalculated_cell(formula.removeprefix("of:"))
    return shown or cell.get(f"{_OFFICE}string-value", "")


def _ods_text(element: Element) -> str:
    """Return the text of an element and all within it. Spaces, tabs and line breaks are elements of their own."""
    own = {
        f"{_TEXT}s": " " * min(int(element.get(f"{_TEXT}c", 1)), _ODS_MAX_SPACES),
        f"{_TEXT}tab": "\t",
        f"{_TEXT}line-break": "\n",
    }.get(element.tag, element.text or "")
    return own + "".join(_ods_text(part) + (part.tail or "") for part in element)
