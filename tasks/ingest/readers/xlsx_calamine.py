"""Read a worksheet's XML quickly with calamine, which is shown only the cells that it is sure to read rightly.

Calamine gives an error value or an uncalculated formula as empty, tells nothing of currency signs and padded ids, and
allocates the whole rectangle around the cells. So the rectangle is measured first, and each cell that is not plain
text, a plain number or a plain date is read by `XlsxBook` and swapped for a placeholder. Calamine gets the result in a
workbook made for it, with the parts where it expects them.
"""

import re
from collections.abc import Callable, Iterable, Iterator
from io import BytesIO
from typing import Any, TypeVar
from xml.etree.ElementTree import ParseError, fromstring
from zipfile import ZipFile

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

from supplymix.tasks.ingest.readers import limits
from supplymix.tasks.ingest.readers.sheet import Row, as_cell
from supplymix.tasks.ingest.readers.worksheet import unescape
from supplymix.tasks.ingest.readers.xlsx_package import XlsxBook, column_index

# Calamine needs several times the size of the XML in memory, and 32 bytes for each cell of the rectangle.
MAX_XML_BYTES = 300 * limits.MB
MAX_RECTANGLE = 20_000_000

_MARK = "\uffff"  # no XML may hold this character, so no text is taken for a placeholder
_SHEET_DATA = re.compile(rb"<([\w.-]+:|)sheetData>")
_ROW_NUMBER = re.compile(rb'<row(?: [^>]*?)? r="(\d+)"')
_COLUMN = re.compile(rb'r="([A-Z]+)')
_NUMERIC_CELL = re.compile(
    r'(?: s="(\d+)")?(?: t="n")?>(?:<f(?: [^>]*)?(?<!/)>([^<&]*)</f>)?<v(?:>([^<&]*)</v| ?/)></c>'
)

_Key = TypeVar("_Key")
_Value = TypeVar("_Value")


class _Memo(dict[_Key, _Value]):
    """Works out each key's value once. An export repeats its values, and a look-up is far quicker than a call."""

    def __init__(self, work_out: Callable[[_Key], _Value]) -> None:
        self._work_out = work_out

    def __missing__(self, key: _Key) -> _Value:
        value = self[key] = self._work_out(key)
        return value


def read_with_calamine(xml: bytes, book: XlsxBook) -> Iterator[Row] | None:
    """Return the rows of a worksheet, or None if it is too large, too sparse or too odd to be left to calamine."""
    if len(xml) > MAX_XML_BYTES or not (data := _sheet_data(xml)):
        return None
    height, width = _rectangle(data)
    if height * width > min(MAX_RECTANGLE, max(1_000_000, len(data))):
        return None
    cells: _Memo[Any, str] = _Memo(_plain_cell)
    try:
        data = _swap_special_cells(data, height, book, cells)
        workbook = _workbook_for_calamine(data, book)
        del data
        with CalamineWorkbook.from_filelike(workbook) as opened:
            return _rows(opened.get_sheet_by_index(0), cells)
    except (CalamineError, ParseError, ValueError):
        return None
    except BaseException as error:
        if type(error).__name__ != "PanicException":  # Rust's, which cannot be imported
            raise
        return None


def _sheet_data(xml: bytes) -> bytes | None:
    """Return the XML of the rows with no prefix on its tags; None if patterns could mistake its structure."""
    if not (start := _SHEET_DATA.search(xml)) or (end := xml.rfind(b"</%bsheetData>" % start[1])) < 0:
        return None
    data = xml[start.end() : end]
    if prefix := start[1]:
        data = data.replace(b"<" + prefix, b"<").replace(b"</" + prefix, b"</")
    has_comments = b"!" in data and b"<!" in data
    has_other_prefix = b":" in data and re.search(rb":(?:c|row)[\s>]", data)
    has_odd_row = re.search(rb'<row(?!(?: [\w:]++="[^"]*+")*+ ?/?>)', data)
    return None if has_comments or has_other_prefix or has_odd_row or b"</c " in data else data


def _rectangle(data: bytes) -> tuple[int, int]:
    """Return a number of rows and of columns beyond which no cell lies, if each lies in its own `row` element."""
    # Listing every cell's column is slow, so those up to the last single letter in the first rows are passed over.
    usual = max((column for column in _COLUMN.findall(data, 0, 10_000) if len(column) == 1), default=b"A")
    letters = [usual, *re.findall(rb'r="(?![A-%b]\d)([A-Z]+)' % usual, data)]
    numbers = _ROW_NUMBER.findall(data)
    height = max(map(int, numbers), default=0) + data.count(b"<row") - len(numbers)
    width = max(column_index(column[:5].decode()) + 1 for column in set(letters))
    if data.count(b'<c r="') != data.count(b"<c"):  # a cell that does not state its place follows the last
        width += max(row.count(b"<c") for row in data.split(b"</row>"))
    return height, width


def _swap_special_cells(data: bytes, height: int, book: XlsxBook, cells: dict[Any, str]) -> bytes:
    """Return the XML with a placeholder in each cell that is not plain, and put what they stand for in `cells`."""
    place = rb' r="[A-Z]++%b"' % _numbers_up_to(height)

    def placeholder(rest: bytes) -> bytes:
        """Return what stands in for the `rest` of a cell, which is all that follows its usual place."""
        stated_place = ""
        if numeric := _NUMERIC_CELL.fullmatch(rest.decode()):
            style, formula, stored = numeric.groups()
            cell = book.numeric_cell((stored or "").strip(), int(style or 0), formula)
        else:
            element = fromstring(b"<c" + rest)
            cell = book.cell(element)
            if "r" in element.attrib:
                stated_place = f' r="{element.get("r")}"'
                if not re.fullmatch(place, stated_place.encode()) or stated_place.encode() not in rest:
                    raise ValueError("the cell may lie outside the rectangle")
        key = f"{_MARK}{len(cells)}"
        cells[key] = cell
        return f'{stated_place} t="str"><v>{key}</v></c>'.encode()

    special = rb"(?s)(<c(?:%b)?+)(?!%b)([^>]*+(?<=/)>|.*?</c>)" % (place, _plain_pattern(book))
    parts = re.split(special, data)
    parts[2::3] = map(_Memo(placeholder).__getitem__, parts[2::3])
    return b"".join(parts)


def _plain_pattern(book: XlsxBook) -> bytes:
    """Return a pattern for what follows the place of a cell that calamine reads as `XlsxBook` would."""

    def one_of(styles: Iterable[int]) -> bytes:
        return b"(?:%b)" % (b"|".join(b"%d" % style for style in styles) or b"(?!)")

    any_style, numeric = rb'(?: s="\d++")?+', b'(?: t="n")?+'
    general = rb'(?: s="(?!%b")(?:0|[1-9]\d*+)")%b' % (one_of(book.formats), b"" if 0 in book.formats else b"?+")
    dated = b' s="%b"' % one_of(style for style, meaning in book.formats.items() if meaning.is_date)
    formula = rb"<f[^>]*+(?:(?<=/)>|>[^<]*+</f>)"
    calculated = b"(?:%b%b)?+" % (formula, rb"(?!<v>-?[0.]++<)" if book.never_calculated else b"")
    # The style, the type and the content of each kind.
    kinds = (
        (any_style, b' t="s"', rb"><v>\d++</v></c>"),
        (any_style, b' t="inlineStr"', b"><is>"),
        (general, numeric, rb">%b<v>-?\d{1,15}+(?:[.Ee][^<]*+)?+</v></c>" % calculated),  # a float holds 15 digits
        (dated, numeric, rb">%b<v>[1-9]\d{3,4}+(?:\.\d++)?+</v></c>" % calculated),
        (any_style, b' t="str"', b">(?:%b)?+<v>[^<]*+</v></c>" % formula),
        (any_style, b'(?: t="[ns]")?+', b" ?(?:/>|></c>)"),
    )
    style_first = b"|".join(style + kind + content for style, kind, content in kinds)
    type_first = b"|".join(kind + style + content for style, kind, content in kinds)
    return b"%b|(?= t=)(?:%b)" % (style_first, type_first)


def _numbers_up_to(highest: int) -> bytes:
    """Return a pattern for the numbers up to `highest`, which matches none above twice that."""
    digits = str(highest).encode()
    return rb"(?:[1-%b]\d{%d}|\d{0,%d}+)" % (max(digits[:1], b"1"), len(digits) - 1, len(digits) - 1)


def _workbook_for_calamine(data: bytes, book: XlsxBook) -> BytesIO:
    """Return an uncompressed workbook of one sheet, whose styles tell only which numbers are dates."""
    dates = {style for style, meaning in book.formats.items() if meaning.is_date}
    styles = "".join(f'<xf numFmtId="{22 * (style in dates)}"/>' for style in range(max(dates, default=0) + 1))
    schema = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    link = f'<Relationships><Relationship Id="rId1" Type="{schema}/%s" Target="%s"/></Relationships>'
    # Calamine reserves room for as many strings as the file claims to have.
    strings = re.sub(rb"\suniqueCount\s*=\s*(\"\d+\"|'\d+')", b"", book.strings_xml(), count=1)
    buffer = BytesIO()
    with ZipFile(buffer, "w") as archive:
        archive.writestr("_rels/.rels", link % ("officeDocument", "xl/workbook.xml"))
        archive.writestr("xl/_rels/workbook.xml.rels", link % ("worksheet", "worksheets/sheet1.xml"))
        archive.writestr(
            "xl/workbook.xml",
            f'<workbook xmlns:r="{schema}"><workbookPr date1904="{book.from_1904:d}"/>'
            '<sheets><sheet name="sheet" sheetId="1" r:id="rId1"/></sheets></workbook>',
        )
        archive.writestr("xl/styles.xml", f"<styleSheet><cellXfs>{styles}</cellXfs></styleSheet>")
        archive.writestr("xl/sharedStrings.xml", _keep_text_as_it_is(strings))
        with archive.open("xl/worksheets/sheet1.xml", "w") as sheet:
            sheet.writelines((b"<worksheet><sheetData>", _keep_text_as_it_is(data), b"</sheetData></worksheet>"))
    buffer.seek(0)
    return buffer


def _keep_text_as_it_is(xml: bytes) -> bytes:
    """Keep calamine from trimming the runs of a rich text, and from resolving escapes: it resolves only some."""
    if re.search(rb"r>(?<=[/:]r>)", xml):
        xml = re.sub(rb"<((?:[\w.-]+:)?t)>", rb'<\1 xml:space="preserve">', xml)
    return xml.replace(b"_x", f"_{_MARK}x".encode()) if b"_" in xml else xml


def _plain_cell(value: object) -> str:
    if isinstance(value, str):
        return unescape(value.replace(_MARK, "")) if _MARK in value else value
    return as_cell(value or 0)  # -0.0 is 0


def _rows(sheet: CalamineSheet, cells: dict[Any, str]) -> Iterator[Row]:
    """Yield the rows up to their last filled cell. Calamine starts at row 1, but at the first filled column."""
    if sheet.start is None:
        return
    margin, cell_for = [""] * sheet.start[1], cells.__getitem__
    for number, values in enumerate(sheet.iter_rows(), start=1):
        row = [*margin, *map(cell_for, values)]
        while row and not row[-1]:
            row.pop()
        yield number, row
