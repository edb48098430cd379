"""Read the sheets of an .xlsx or .xlsm workbook: the quick way, or else with an XML parser."""

import re
from collections.abc import Iterator
from itertools import islice

from supplymix.tasks.ingest.readers.sheet import Row
from supplymix.tasks.ingest.readers.worksheet import MergedRange, put, with_merged_ranges
from supplymix.tasks.ingest.readers.xlsx_package import (
    Package,
    XlsxBook,
    column_index,
    elements,
    local_name,
    tags,
)
from supplymix.tasks.ingest.readers.xlsx_quick import IrregularXmlError, quick_rows

_HIDDEN = re.compile(rb"""hidden=["'](?:1|true)""")
_HIDDEN_ROW = re.compile(rb"[<:]row\s[^>]*" + _HIDDEN.pattern)
_RANGE = re.compile(r"([A-Z]+)(\d+):[A-Z]+(\d+)")


class XlsxReader:
    """Reads an Excel workbook in Open XML."""

    def __init__(self, package: Package) -> None:
        self._book = XlsxBook(package)
        self.names = list(self._book.sheet_paths)
        self.hidden_rows: dict[str, int] = {}

    def rows(self, name: str) -> Iterator[Row]:
        """Yield the rows of a sheet."""
        xml = self._book.sheet_xml(name)
        self.hidden_rows[name] = len(_HIDDEN_ROW.findall(xml)) if _HIDDEN.search(xml) else 0
        merges = tags(xml[max(0, xml.rfind(b"sheetData>")) :], "mergeCell")
        found = filter(None, (_RANGE.fullmatch(merge.get("ref", "").replace("$", "")) for merge in merges))
        ranges = [MergedRange(int(cells[2]), int(cells[3]), column_index(cells[1])) for cells in found]
        return with_merged_ranges(self._rows(xml), ranges)

    def _rows(self, xml: bytes) -> Iterator[Row]:
        """Yield the rows the quick way for as long as that works, and the rest from the parser."""
        count = 0
        try:
            for row in quick_rows(xml, self._book):
                count += 1
                yield row
        except IrregularXmlError:
            yield from islice(self._parsed_rows(xml), count, None)

    def _parsed_rows(self, xml: bytes) -> Iterator[Row]:
        """Yield the rows that have cells. A row or a cell that does not state its place follows the last."""
        number = 0
        for row in elements(xml, "row"):
            number, column = int(float(row.get("r") or number + 1)), -1
            cells: list[str] = []
            for element in row:
                if local_name(element.tag) == "c":
                    letters = element.get("r", "").rstrip("0123456789")
                    column = column_index(letters) if letters else column + 1
                    put(cells, column, self._book.cell(element))
            if column >= 0:
                yield number, cells
