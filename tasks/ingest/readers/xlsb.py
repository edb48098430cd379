"""Read the sheets of a binary workbook (.xlsb) from its records, since the libraries lose its error values or formats.

The records' names and layouts are those of Microsoft's specification MS-XLSB.
"""

from collections.abc import Iterator
from functools import cached_property
from struct import pack, unpack, unpack_from

from xlrd import error_text_from_code

from supplymix.tasks.ingest.readers.sheet import Row, as_cell, error_cell
from supplymix.tasks.ingest.readers.worksheet import (
    BUILT_IN_FORMATS,
    GENERAL,
    MergedRange,
    NumberFormat,
    number_cell,
    parse_format,
    put,
    with_merged_ranges,
)
from supplymix.tasks.ingest.readers.xlsx_package import Package

_ROW_HDR, _BLANK, _RK, _ERROR, _BOOL, _REAL, _STRING, _ISST = range(8)
_SST_ITEM, _FMT, _XF, _RICH_STRING = 19, 44, 47, 62
_END_SHEET_DATA, _WB_PROP, _BUNDLE_SH, _MERGE_CELL, _BEGIN_CELL_XFS = 146, 153, 156, 176, 617
# A formula's record starts like that of a cell which holds its result.
_CELLS = {kind: kind for kind in (*range(_BLANK, 8), _RICH_STRING)} | {8: _STRING, 9: _REAL, 10: _BOOL, 11: _ERROR}
# A short cell follows the last, and does not state its column.
_SHORT_CELLS = {kind + 11: kind for kind in range(_BLANK, 8)}


class XlsbReader:
    """Reads an Excel binary workbook."""

    def __init__(self, package: Package) -> None:
        self._package, self._from_1904 = package, False
        self._sheet_paths = {}
        for kind, record in _records(package.read(package.main)):
            if kind == _WB_PROP:
                self._from_1904 = bool(record[0] & 1)
            elif kind == _BUNDLE_SH:
                link_id = _text(record, 8)
                related_kind, path = package.related.get(link_id, ("", ""))
                if related_kind == "worksheet":
                    self._sheet_paths[_text(record, 12 + 2 * len(link_id))] = path
        self.names = list(self._sheet_paths)
        self.hidden_rows: dict[str, int] = {}

    def rows(self, name: str) -> Iterator[Row]:
        """Yield the rows of a sheet."""
        data = self._package.read(self._sheet_paths[name])
        merges = (unpack_from("<3I", record) for kind, record in _records(data) if kind == _MERGE_CELL)
        ranges = [MergedRange(top + 1, bottom + 1, left) for top, bottom, left in merges]
        return with_merged_ranges(self._stream(name, data), ranges)

    def _stream(self, name: str, data: bytes) -> Iterator[Row]:
        self.hidden_rows[name] = 0
        number, column = 0, -1
        cells: list[str] = []
        for kind, record in _records(data):
            if kind in _CELLS:
                (column,) = unpack_from("<I", record)
                put(cells, column, self._cell(_CELLS[kind], record[4:]))
            elif kind in _SHORT_CELLS:
                column += 1
                put(cells, column, self._cell(_SHORT_CELLS[kind], record))
            elif kind in (_ROW_HDR, _END_SHEET_DATA):
                if cells:
                    yield number, cells
                if kind == _END_SHEET_DATA:
                    return
                number, column, cells = unpack_from("<I", record)[0] + 1, -1, []
                self.hidden_rows[name] += bool(record[11] & 0x10)
        raise ValueError("the sheet is cut short")

    def _cell(self, kind: int, record: bytes) -> str:
        """Return the cell for a record that starts with its style, and goes on with its value."""
        if kind in (_RK, _REAL):
            value = _rk_number(record[4:8]) if kind == _RK else unpack_from("<d", record, 4)[0]
            style = int.from_bytes(record[:3], "little")
            return number_cell(value, self._formats.get(style, GENERAL), self._from_1904)
        if kind == _ISST:
            return self._strings[int.from_bytes(record[4:8], "little")]
        if kind in (_STRING, _RICH_STRING):
            return _text(record, 4 if kind == _STRING else 5)
        if kind == _ERROR:
            return error_cell(error_text_from_code.get(record[4], "#N/A"))
        return as_cell(bool(record[4])) if kind == _BOOL else ""

    @cached_property
    def _strings(self) -> list[str]:
        return [_text(record, 1) for kind, record in self._part("sharedStrings") if kind == _SST_ITEM]

    @cached_property
    def _formats(self) -> dict[int, NumberFormat]:
        by_id = dict(BUILT_IN_FORMATS)
        styles: list[NumberFormat] = []
        for kind, record in self._part("styles"):
            if kind == _FMT:
                by_id[unpack_from("<H", record)[0]] = parse_format(_text(record, 2))
            elif kind == _BEGIN_CELL_XFS:
                styles.clear()  # those before it are the named styles, to which no cell refers
            elif kind == _XF:
                styles.append(by_id.get(unpack_from("<H", record, 2)[0], GENERAL))
        return dict(enumerate(styles))

    def _part(self, kind: str) -> Iterator[tuple[int, bytes]]:
        path = self._package.find(kind)
        return _records(self._package.read(path) if path else b"")


def _records(data: bytes) -> Iterator[tuple[int, bytes]]:
    """Yield each record's kind and content."""
    position = 0
    while position < len(data):
        kind, position = _varint(data, position)
        size, position = _varint(data, position)
        yield kind, data[position : position + size]
        position += size


def _varint(data: bytes, start: int) -> tuple[int, int]:
    """Return the number of up to four bytes, with seven bits in each, and the position after it."""
    value = 0
    for place in range(4):
        value |= (data[start + place] & 0x7F) << 7 * place
        if data[start + place] < 0x80:
            break
    return value, start + place + 1


def _text(record: bytes, start: int) -> str:
    (length,) = unpack_from("<i", record, start)
    return record[start + 4 : start + 4 + 2 * max(0, length)].decode("utf-16-le", "replace")


def _rk_number(packed: bytes) -> float:
    """Return a number that is packed in 30 bits, as an integer or the top of a float, and perhaps times 100."""
    (bits,) = unpack("<i", packed)
    value: float = bits >> 2 if bits & 2 else unpack("<d", pack("<ii", 0, bits & ~3))[0]
    return value / 100 if bits & 1 else value
