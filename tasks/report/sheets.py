"""What every workbook that we write shares: text cells that are valid whatever they hold, and a table on a sheet.

openpyxl is slow to import, so import this module only to write a workbook.
"""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font, PatternFill
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.properties import PageSetupProperties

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


def set_value(cell: Any, value: Any) -> Any:
    """Put a value in a cell, and return the cell. NaN is empty, and text is never a formula or an error value."""
    if isinstance(value, str):
        cell.value = xlsx_text(value)
        cell.data_type = "s"
    else:
        cell.value = None if pd.isna(value) else value
    return cell


def new_cell(sheet: Any, value: Any = None, **style: Any) -> Any:
    """Make a cell for a write-only sheet. `style` may give its `number_format`, `font`, `fill` and so on."""
    cell = set_value(WriteOnlyCell(sheet), value)
    for name, setting in style.items():
        setattr(cell, name, setting)
    return cell


def write_table(sheet: Any, table: pd.DataFrame, styles: Sequence[dict[str, Any]]) -> None:
    """Write a table to an empty write-only sheet, with a style for each column and a note for rows that do not fit."""
    start_table(sheet, table)
    # A row is written as it is appended, so one cell serves a whole column. Styling each anew takes most of the time.
    cells = [new_cell(sheet, **style) for style in styles]
    for row in table.head(MOST_ROWS).itertuples(index=False, name=None):
        sheet.append([set_value(cell, value) for cell, value in zip(cells, row, strict=True)])
    if len(table) > MOST_ROWS:
        sheet.append([f"{len(table) - MOST_ROWS:,} more rows do not fit in a sheet. They are in the store."])


def start_table(sheet: Any, table: pd.DataFrame) -> None:
    """Write a frozen header with filters, and set the column widths and printing on one page's width."""
    for position, (name, cells) in enumerate(table.items(), start=1):
        longest = 14 if holds_numbers(cells) else max((len(str(cell)) for cell in cells.head(500)), default=0)
        sheet.column_dimensions[get_column_letter(position)].width = min(110, max(longest, len(str(name))) + 4)
    sheet.freeze_panes = sheet.freeze_panes or "A2"
    sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
    sheet.sheet_properties.pageSetUpPr = PageSetupProperties(fitToPage=True)
    sheet.auto_filter.ref = f"A1:{get_column_letter(len(table.columns))}{min(len(table), MOST_ROWS) + 1}"
    header = {"font": Font("Calibri", 11, bold=True, color="FFFFFF"), "fill": PatternFill("solid", fgColor="1F5F8B")}
    sheet.append([new_cell(sheet, str(name), **header) for name in table.columns])


def holds_numbers(cells: pd.Series) -> bool:
    """Tell whether a column is of numbers, which true and false are not."""
    return pd.api.types.is_numeric_dtype(cells) and cells.dtype != bool
