"""The files of the starter study or of another example, as CSV files or as one workbook."""

import csv
import io
import re
from importlib.resources import files
from typing import Any

from supplymix.schemas.keys import BASE_KEYS
from supplymix.schemas.study import DEFAULT_SCALE

WORKBOOK = "study.xlsx"
_TABLES = ("offers", "demand", "suppliers", "priorities")
_NAME_COLUMNS = (*BASE_KEYS.offer, "criterion", "country")
_TEXT_FORMAT = "@"
# A column of terms offers its drop-down list as far as this row.
_LAST_PREPARED_ROW = 10_000


def as_csv(example: str = "starter") -> dict[str, bytes]:
    """Return an example's study.yaml and CSV files as they are shipped, by file name."""
    shipped = sorted((files("supplymix.data") / example).iterdir(), key=lambda path: path.name)
    return {path.name: path.read_bytes() for path in shipped if path.is_file()}


def as_workbook(example: str = "starter") -> dict[str, bytes]:
    """Return study.yaml and a workbook with a sheet for each table, by file name."""
    from openpyxl import Workbook  # slow to import

    shipped, book = as_csv(example), Workbook()
    book.remove(book.worksheets[0])
    for table in (table for table in _TABLES if f"{table}.csv" in shipped):
        sheet = book.create_sheet(table)
        sheet.freeze_panes = "A2"
        rows = csv.reader(shipped[f"{table}.csv"].decode().splitlines())
        for position, (title, *cells) in enumerate(zip(*rows, strict=True), start=1):
            _write_column(sheet, position, title, cells)
    book.save(saved := io.BytesIO())
    # The comments in the settings name the files, which are sheets here.
    settings = shipped["study.yaml"].decode().replace("the CSV files", f"the sheets of {WORKBOOK}")
    settings = re.sub(r"(?m)^(#   \w+)\.csv", r"\1    ", settings)
    return {WORKBOOK: saved.getvalue(), "study.yaml": settings.encode()}


def _write_column(sheet: Any, position: int, title: str, cells: list[str]) -> None:
    """Write one column of names, terms or numbers, and prepare it for the rows that the user will add."""
    from openpyxl.styles import Font, PatternFill

    header = sheet.cell(1, position, title)
    header.font, header.fill = Font(bold=True), PatternFill("solid", fgColor="DDE5EE")
    column = sheet.column_dimensions[header.column_letter]
    column.width = max(map(len, [title, *cells])) + 4
    holds_names, holds_terms = title in _NAME_COLUMNS, all(cell in DEFAULT_SCALE for cell in cells if cell)
    if holds_names:
        column.number_format = _TEXT_FORMAT  # or Excel makes 7 of 007
    elif holds_terms:
        _add_term_list(sheet, header.column_letter)
    for row, text in enumerate(cells, start=2):
        cell = sheet.cell(row, position)
        cell.number_format = _TEXT_FORMAT if holds_names else "General"
        if text:
            cell.value = text if holds_names or holds_terms else float(text)


def _add_term_list(sheet: Any, letter: str) -> None:
    """Give a column a drop-down list of the default scale's terms."""
    from openpyxl.worksheet.datavalidation import DataValidation

    terms = DataValidation("list", f'"{",".join(DEFAULT_SCALE)}"', allow_blank=True, showErrorMessage=True)
    terms.error = "Choose " + ", ".join(f"{word} ({term.name})" for word, term in DEFAULT_SCALE.items())
    terms.add(f"{letter}2:{letter}{_LAST_PREPARED_ROW}")
    sheet.add_data_validation(terms)
