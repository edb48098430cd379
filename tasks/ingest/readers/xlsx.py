"""The cells of an Excel workbook."""

import re
import warnings
from collections.abc import Iterator
from contextlib import closing
from functools import lru_cache
from io import BytesIO
from itertools import repeat
from typing import Any
from zipfile import ZipFile

import openpyxl
from openpyxl.utils import range_boundaries

from supplymix.tasks.ingest.parsing.numbers import CURRENCY_SIGN
from supplymix.tasks.ingest.readers.sheet import Row, as_cell, error_value, uncalculated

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
