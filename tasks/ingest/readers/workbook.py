"""Opens a workbook of either kind, within the limits, and finds a table's sheet in it."""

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
from supplymix.tasks.ingest.parsing.numbers import CURRENCY_SIGN
from supplymix.tasks.ingest.readers import limits
from supplymix.tasks.ingest.readers.sheet import Row, Sheet, as_cell, error_value, uncalculated, worksheet

SUFFIXES = (".xlsx", ".xlsm", ".ods")
ZIP, OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


class Workbook:
    def __init__(self, data: bytes, label: str) -> None:
        self.label = label
        self._book: Ods | Xlsx
        with self._unharmed():
            archive = ZipFile(BytesIO(data))
            # zipfile gives no more of a part than the size that is declared here.
            unpacked = sum(part.file_size for part in archive.infolist())
            limits.check_bytes(label, unpacked, limits.UNPACKED_BYTES, "unpacks to")
            if "content.xml" in archive.namelist():
                self._book = Ods(archive)
            else:
                self._book = Xlsx(data, archive)
            self.names = self._book.names()

    def named(self, name: str) -> str | None:
        return next((it for it in self.names if it == name), None) or next(
            (it for it in self.names if column_key(it) == column_key(name)), None
        )

    def sheet(self, table: str, stated: str | None, required: Collection[str], findings: Findings) -> Sheet:
        """The stated sheet, else the one named for the table, else the only one with anything in it."""
        name = self.named(stated or table)
        if not name and not stated:
            filled = [it for it in self.names if any(any(cells) for _, cells in self._rows(it, Findings()))]
            name = (filled or self.names)[0] if len(filled) < 2 else None
        if not name:
            message = (
                f"has no sheet '{stated or table}'; found {quoted(self.names, 12)}."
                f"{did_you_mean(stated or table, self.names)} "
                f"Name it in study.yaml: tables: {{{table}: {{sheet: NAME}}}}."
            )
            raise InputError([Fault(self.label, message)])
        return worksheet(self._label(name), self._rows(name, findings), required, findings)

    def _label(self, name: str) -> str:
        return f"{self.label}, sheet {name}" if len(self.names) > 1 else self.label

    def _rows(self, name: str, findings: Findings) -> Iterator[Row]:
        cells = 0
        with self._unharmed():
            for row in self._book.rows(name):
                cells += len(row[1]) or 1
                limits.check_count(self._label(name), cells, limits.SHEET_CELLS, "cells")
                limits.check_count(self._label(name), row[0], limits.TABLE_ROWS)
                yield row
        if hidden := self._book.hidden_rows:
            findings.warn(f"{self._label(name)}: {counted(hidden, 'hidden row')} read like any other.")

    @contextmanager
    def _unharmed(self) -> Iterator[None]:
        try:
            yield
        except SupplymixError:
            raise
        except Exception:  # zip, XML and openpyxl each have their own ways to fail on a damaged file
            message = "found a workbook or an archive that cannot be opened. Save it again as .xlsx, .ods or CSV."
            raise InputError([Fault(self.label, message)]) from None


_FORMULA = re.compile(rb"[<:]f[ >/]")
_MERGED = re.compile(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"')
_HIDDEN = re.compile(rb'[<:]row [^>]*hidden="(?:1|true)"')
_NEVER_CALCULATED = re.compile(rb'fullCalcOnLoad="(?:1|true)"')


class Xlsx:
    def __init__(self, data: bytes, archive: ZipFile) -> None:
        self._data, self._archive = data, archive
        self.hidden_rows = 0

    def names(self) -> list[str]:
        with closing(self._load(values=True)) as book:
            return [sheet.title for sheet in book.worksheets]

    def rows(self, name: str) -> Iterator[Row]:
        from openpyxl.utils import range_boundaries

        with closing(self._load(values=True)) as book:
            sheet = book[name]
            # Read in a stream, as a large sheet must be, openpyxl tells neither of these.
            xml = self._archive.read(sheet._worksheet_path)
            self.hidden_rows = len(_HIDDEN.findall(xml))
            merges = [range_boundaries(it.decode()) for it in _MERGED.findall(xml)]
            formulas = self._formulas(name) if _FORMULA.search(xml) else repeat(())
            del xml
            # A program that writes formulas without working them out stores 0, and asks Excel to recalculate.
            unknown = (None, 0) if _NEVER_CALCULATED.search(self._archive.read("xl/workbook.xml")) else (None,)
            sheet.reset_dimensions()  # often wrong, and would then cut the table short
            rows = (
                [_cell(cell, formula, unknown) for cell, formula in zip(row, written or repeat(None), strict=False)]
                for row, written in zip(sheet.iter_rows(), formulas, strict=False)
            )
            yield from _filled_down(enumerate(rows, start=1), merges)

    def _formulas(self, name: str) -> Iterator[list[str | None]]:
        with closing(self._load(values=False)) as book:
            book[name].reset_dimensions()
            for row in book[name].iter_rows():
                yield [str(getattr(it.value, "text", it.value)) if it.data_type == "f" else None for it in row]

    def _load(self, *, values: bool) -> Any:
        import openpyxl  # takes a fifth of a second

        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which are not read
            return openpyxl.load_workbook(BytesIO(self._data), read_only=True, data_only=values, keep_links=False)


def _cell(cell: Any, formula: str | None, unknown: tuple[int | None, ...]) -> str:
    value = cell.value
    if cell.data_type == "e":
        return error_value(str(value))
    if cell.data_type != "n":
        return as_cell(value)
    if formula and value in unknown:
        return uncalculated(formula)
    return "" if value is None else as_cell(value, *_shown_with(cell.number_format))


@lru_cache(maxsize=1024)
def _shown_with(number_format: str) -> tuple[str, int]:
    """The currency sign that a format shows, and the digits of one that pads ids, such as 00000."""
    if re.fullmatch("0+", number_format):
        return "", len(number_format)
    shown = re.sub(r"\[\$([^\]-]*)[^\]]*\]|\[[^\]]*\]|[_*].|[\\\"]", lambda it: it[1] or "", number_format)
    sign = re.search(CURRENCY_SIGN, shown)
    return sign[0] if sign else "", 0


def _filled_down(rows: Iterator[Row], merges: list[Any]) -> Iterator[Row]:
    """A cell that is merged down over several rows is shown for them all, but stored in the first."""
    starting: dict[int, list[tuple[int, int]]] = {}
    for column, first, _, last in merges:
        starting.setdefault(first, []).append((column - 1, last))
    carried: dict[int, tuple[int, str]] = {}
    for number, cells in rows:
        for column, (last, value) in carried.items():
            if number <= last and any(cells):
                cells += [""] * (column + 1 - len(cells))
                cells[column] = value
        for column, last in starting.get(number, ()):
            carried[column] = last, cells[column] if column < len(cells) else ""
        yield number, cells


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
