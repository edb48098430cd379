"""What every workbook that we write shares: text cells that are valid whatever they hold, and a table on a sheet."""

import math
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date
from io import BytesIO
from numbers import Real
from tempfile import TemporaryDirectory
from typing import IO, Any

import numpy as np
import pandas as pd
from xlsxwriter import Workbook
from xlsxwriter.exceptions import FileCreateError
from xlsxwriter.worksheet import Worksheet

# The properties of an XlsxWriter format, such as `num_format` and `bg_color`.
Style = Mapping[str, Any]
WRAPPED: Style = {"align": "left", "valign": "top", "text_wrap": True}
_HEADER: Style = {"bold": True, "font_color": "#FFFFFF", "bg_color": "#1F5F8B"}

# Excel's limits: the rows of a sheet, less the header and a closing note, and the UTF-16 units of a cell.
MOST_ROWS = 1_048_574
_MOST_CHARACTERS = 32_767

# XML forbids these, except for the carriage return, which its parsers turn into a line feed.
_NOT_IN_XML = r"\x00-\x08\x0b-\x1f\ufffe\uffff"
# An underscore is escaped too where it would start an escape, even one that the next escape's underscore would end.
# LibreOffice also takes fewer than four digits for an escape, and would spoil a name such as M8_x20_zinc.
_NEEDS_ESCAPE = re.compile(rf"[{_NOT_IN_XML}]|_(?=x[0-9A-Fa-f]{{1,4}}[_{_NOT_IN_XML}])")
_SURROGATE = re.compile(r"[\ud800-\udfff]")
_UNFINISHED_ESCAPE = re.compile(r"_x[0-9A-F]{0,4}\Z")


def xlsx_text(text: str) -> str:
    """Return text as a workbook stores it, with the `_x000D_` escapes that spreadsheet programs undo.

    Two things cannot be kept: half of a surrogate pair becomes U+FFFD, and text too long for a cell ends in "…".
    """
    escaped = _SURROGATE.sub("\ufffd", _escape(text))
    if len(units := escaped.encode("utf-16-le")) <= 2 * _MOST_CHARACTERS:
        return escaped
    start = units[: 2 * (_MOST_CHARACTERS - 1)].decode("utf-16-le", errors="ignore")
    return _UNFINISHED_ESCAPE.sub("", start) + "…"


def fits_in_cell(text: str) -> bool:
    """Tell whether a cell can hold the text whole."""
    return xlsx_text(text) == _escape(text)


def _escape(text: str) -> str:
    return _NEEDS_ESCAPE.sub(lambda found: f"_x{ord(found[0]):04X}_", text)


class _EscapedWorksheet(Worksheet):  # type: ignore[misc]
    """Takes text that `xlsx_text` has escaped. XlsxWriter's own escapes miss overlapping ones, and LibreOffice's."""

    @staticmethod
    def _escape_control_characters(data: str) -> str:
        return data


@contextmanager
def new_workbook(file: IO[bytes]) -> Iterator["Book"]:
    """Yield an empty workbook, and write it to the file once the `with` block has succeeded."""
    with TemporaryDirectory(prefix="supplymix-", ignore_cleanup_errors=True) as scratch:
        # Each row goes to a scratch file as the next begins, so the rows must be written in order.
        workbook = Workbook(packed := BytesIO(), {"constant_memory": True, "tmpdir": scratch, "use_zip64": True})
        try:
            yield Book(workbook)
            workbook.close()
        except FileCreateError as error:
            raise error.args[0] from None  # the OSError
        finally:
            for sheet in workbook.worksheets():
                sheet.row_data_fh.close()
    file.write(packed.getvalue())


class Book:
    """A workbook that is being written. Text is never made a formula, a link, a number or an error value."""

    def __init__(self, workbook: Workbook) -> None:
        self._workbook, self._formats = workbook, dict[frozenset[tuple[str, Any]], Any]()

    def add_sheet(self, title: str) -> Worksheet:
        """Add an empty sheet, which prints across one page's width."""
        sheet = self._workbook.add_worksheet(title, worksheet_class=_EscapedWorksheet)
        sheet.set_landscape()
        sheet.fit_to_pages(1, 0)
        return sheet

    def add_table(self, title: str, table: pd.DataFrame, styles: Sequence[Style]) -> Worksheet:
        """Add a sheet with the table, a style for each of its columns, and a note for rows that do not fit."""
        sheet, shown = self.start_table(title, table), table.head(MOST_ROWS)
        columns = [self._column(sheet, cells, style) for (_, cells), style in zip(shown.items(), styles, strict=True)]
        writers = [(position, write, cell_format) for position, (_, write, cell_format) in enumerate(columns)]
        for row, values in enumerate(zip(*(values for values, _, _ in columns), strict=True), start=1):
            for value, (position, write, cell_format) in zip(values, writers, strict=True):
                if value is None:
                    sheet.write_blank(row, position, None, cell_format)
                else:
                    write(row, position, value, cell_format)
        if len(table) > MOST_ROWS:
            note = f"{len(table) - MOST_ROWS:,} more rows do not fit in a sheet. They are in the store."
            self.write(sheet, MOST_ROWS + 1, 0, note, {})
        return sheet

    def start_table(self, title: str, table: pd.DataFrame) -> Worksheet:
        """Add a sheet with only the table's header, frozen and with filters, and with columns that fit its cells."""
        sheet = self.add_sheet(title)
        for position, (name, cells) in enumerate(table.items()):
            longest = 14 if holds_numbers(cells) else max((len(str(cell)) for cell in cells.head(500)), default=0)
            sheet.set_column(position, position, min(110, max(longest, len(str(name))) + 4))
            self.write(sheet, 0, position, str(name), _HEADER)
        sheet.freeze_panes(1, 0)
        sheet.autofilter(0, 0, min(len(table), MOST_ROWS), len(table.columns) - 1)
        return sheet

    def write(self, sheet: Worksheet, row: int, column: int, value: Any, style: Style) -> None:
        """Write a value of any kind. One that is missing or infinite leaves the cell empty."""
        if isinstance(value, bool | np.bool_):
            sheet.write_boolean(row, column, bool(value), self._format(style))
        elif isinstance(value, Real) and math.isfinite(value):
            sheet.write_number(row, column, value, self._format(style))
        elif isinstance(value, Real) or pd.isna(value) is True or value == "":
            sheet.write_blank(row, column, None, self._format(style))
        elif isinstance(value, date):
            sheet.write_datetime(row, column, value, self._format({**style, "num_format": "yyyy-mm-dd"}))
        else:
            sheet.write_string(row, column, xlsx_text(str(value)), self._format(style))

    def _column(self, sheet: Worksheet, cells: pd.Series, style: Style) -> tuple[list[Any], Callable[..., Any], Any]:
        """Return a column's values with None for the empty, what writes one, and the last argument for that.

        Columns of only numbers or only text, which are nearly all, skip the work of `write` for each cell.
        """
        if holds_numbers(cells):
            numbers = cells.to_numpy(dtype=float, na_value=np.nan)
            return (
                np.where(np.isfinite(numbers), numbers, np.array(None)).tolist(),
                sheet.write_number,
                self._format(style),
            )
        values = cells.tolist()
        if pd.api.types.infer_dtype(cells) == "string":
            stored = {text: xlsx_text(text) for text in set(values) if isinstance(text, str) and text}
            return [stored.get(value) for value in values], sheet.write_string, self._format(style)
        return values, lambda row, column, value, _: self.write(sheet, row, column, value, style), self._format(style)

    def _format(self, style: Style) -> Any:
        if (key := frozenset(style.items())) not in self._formats:
            self._formats[key] = self._workbook.add_format(dict(style))
        return self._formats[key]


def holds_numbers(cells: pd.Series) -> bool:
    """Tell whether a column is of numbers, which true and false are not."""
    return pd.api.types.is_numeric_dtype(cells) and not pd.api.types.is_bool_dtype(cells)
