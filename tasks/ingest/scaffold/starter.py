"""The starter study, as CSV files or as one workbook."""

import csv
import io
import re
from importlib.resources import files

from supplymix.schemas.study import DEFAULT_SCALE

WORKBOOK = "study.xlsx"
_TABLES = ("offers", "demand", "suppliers", "priorities")
_NAMES = ("supplier", "item", "criterion", "country")
_ROWS_PREPARED = 10_000


def as_csv() -> dict[str, bytes]:
    shipped = sorted((files("supplymix.data") / "starter").iterdir(), key=lambda path: path.name)
    return {path.name: path.read_bytes() for path in shipped if path.is_file()}


def as_workbook() -> dict[str, bytes]:
    from openpyxl import Workbook
    from openpyxl.styles import Font, PatternFill
    from openpyxl.utils import get_column_letter
    from openpyxl.worksheet.datavalidation import DataValidation

    shipped, book = as_csv(), Workbook()
    book.remove(book.worksheets[0])
    for table in _TABLES:
        header, *rows = csv.reader(shipped[f"{table}.csv"].decode().splitlines())
        sheet = book.create_sheet(table)
        sheet.freeze_panes = "A2"
        for position, (title, *cells) in enumerate(zip(header, *rows, strict=True), start=1):
            letter = get_column_letter(position)
            top = sheet.cell(1, position, title)
            top.font, top.fill = Font(bold=True), PatternFill("solid", fgColor="DDE5EE")
            sheet.column_dimensions[letter].width = max(map(len, [title, *cells])) + 4
            is_terms = all(cell in DEFAULT_SCALE for cell in cells if cell)
            if title in _NAMES:
                sheet.column_dimensions[letter].number_format = "@"  # or Excel makes 7 of 007
            elif is_terms:
                terms = DataValidation("list", f'"{",".join(DEFAULT_SCALE)}"', allow_blank=True, showErrorMessage=True)
                terms.error = "Choose " + ", ".join(f"{term} ({it.name})" for term, it in DEFAULT_SCALE.items())
                terms.add(f"{letter}2:{letter}{_ROWS_PREPARED}")
                sheet.add_data_validation(terms)
            for row, cell in enumerate(cells, start=2):
                value = None if not cell else cell if title in _NAMES or is_terms else float(cell)
                sheet.cell(row, position, value).number_format = "@" if title in _NAMES else "General"
    book.save(saved := io.BytesIO())
    settings = shipped["study.yaml"].decode().replace("the CSV files", f"the sheets of {WORKBOOK}")
    settings = re.sub(r"(?m)^(#   \w+)\.csv", r"\1    ", settings)
    return {WORKBOOK: saved.getvalue(), "study.yaml": settings.encode()}
