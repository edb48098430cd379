"""Read the sheets of a binary .xls workbook with xlrd, which tells error values and formats."""

from collections.abc import Iterator
from io import StringIO

import xlrd

from supplymix.tasks.ingest.readers.sheet import Row, as_cell, error_cell
from supplymix.tasks.ingest.readers.worksheet import (
    BUILT_IN_FORMATS,
    GENERAL,
    PASSWORD,
    MergedRange,
    NumberFormat,
    RefusalError,
    number_cell,
    parse_format,
    with_merged_ranges,
)

_ENCRYPTED_XLSX = "EncryptedPackage".encode("utf-16-le")


class XlsReader:
    """Reads a workbook of Excel 2003 or earlier. A sheet is parsed only when its rows are asked for."""

    def __init__(self, data: bytes) -> None:
        try:
            self._book = xlrd.open_workbook(
                file_contents=data,
                logfile=StringIO(),  # its remarks would go to standard output
                formatting_info=True,
                on_demand=True,
                ragged_rows=True,
                ignore_workbook_corruption=True,  # some exports list a sector twice, which Excel does not mind
            )
        except xlrd.XLRDError as error:
            if "encrypted" in str(error) or _ENCRYPTED_XLSX in data:
                raise RefusalError(PASSWORD) from None
            raise
        self.names: list[str] = self._book.sheet_names()
        self.hidden_rows: dict[str, int] = {}

    def rows(self, name: str) -> Iterator[Row]:
        """Yield the rows of a sheet."""
        sheet = self._book.sheet_by_name(name)
        self.hidden_rows[name] = sum(bool(row.hidden) for row in sheet.rowinfo_map.values())
        formats = {position: self._format(style.format_key) for position, style in enumerate(self._book.xf_list)}

        def cell(row: int, column: int) -> str:
            kind, value = sheet.cell_type(row, column), sheet.cell_value(row, column)
            if kind in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE):
                number_format = formats.get(sheet.cell_xf_index(row, column), GENERAL)
                return number_cell(value, number_format, bool(self._book.datemode))
            if kind == xlrd.XL_CELL_ERROR:
                return error_cell(xlrd.error_text_from_code.get(value, "#N/A"))
            return as_cell(bool(value) if kind == xlrd.XL_CELL_BOOLEAN else value)

        rows = ((row + 1, [cell(row, column) for column in range(sheet.row_len(row))]) for row in range(sheet.nrows))
        return with_merged_ranges(rows, (MergedRange(top + 1, end, left) for top, end, left, _ in sheet.merged_cells))

    def _format(self, key: int) -> NumberFormat:
        stated = self._book.format_map.get(key)
        return parse_format(stated.format_str) if stated and stated.format_str else BUILT_IN_FORMATS.get(key, GENERAL)
