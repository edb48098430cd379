"""Write small workbooks by hand, byte by byte, in the forms that a library would not write."""

import zipfile
from io import BytesIO
from struct import pack

TRANSITIONAL = (
    "http://schemas.openxmlformats.org/spreadsheetml/2006/main",
    "http://schemas.openxmlformats.org/officeDocument/2006/relationships",
)
STRICT = ("http://purl.oclc.org/ooxml/spreadsheetml/main", "http://purl.oclc.org/ooxml/officeDocument/relationships")
# The styles 1 to 4 of every workbook here. Style 0 is General.
FORMATS = ["dd/mm/yyyy", "000", "0.00\\ [$€-407]", "[h]:mm"]


def zipped(parts):
    buffer = BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def links(schema, **targets):
    listed = (f'<Relationship Id="{kind}" Type="{schema}/{kind}" Target="{path}"/>' for kind, path in targets.items())
    return f"<Relationships>{''.join(listed)}</Relationships>"


def xlsx_parts(rows, *, after="", strings="", settings="", schemas=TRANSITIONAL, main="xl/workbook.xml", styles=""):
    """Return the parts of a workbook whose one sheet has this XML for its `rows`."""
    (space, schema), (folder, name) = schemas, main.split("/")
    codes = "".join(f'<numFmt numFmtId="{164 + n}" formatCode="{code}"/>' for n, code in enumerate(FORMATS))
    cell_styles = "".join(f'<xf numFmtId="{number}"/>' for number in (0, 164, 165, 166, 167))
    return {
        "_rels/.rels": links(schema, officeDocument=main),
        main: f'<workbook xmlns="{space}" xmlns:r="{schema}">{settings}'
        '<sheets><sheet name="R&amp;D" sheetId="1" r:id="worksheet"/></sheets></workbook>',
        f"{folder}/_rels/{name}.rels": links(schema, worksheet="/one.xml", styles="look.xml", sharedStrings="text.xml"),
        f"{folder}/look.xml": f'<styleSheet xmlns="{space}"><numFmts>{codes}</numFmts>{styles}'
        f'<cellStyleXfs><xf numFmtId="14"/></cellStyleXfs><cellXfs>{cell_styles}</cellXfs></styleSheet>',
        f"{folder}/text.xml": f'<sst xmlns="{space}" uniqueCount="4000000000">{strings}</sst>',
        "one.xml": f'<worksheet xmlns="{space}"><dimension ref="A1"/><sheetData>{rows}</sheetData>{after}</worksheet>',
    }


def biff(kind, content=b""):
    return pack("<HH", kind, len(content)) + content


def biff_text(row, column, text):
    return biff(0x204, pack("<HHHHB", row, column, 0, len(text), 1) + text.encode("utf-16-le"))


def biff_number(row, column, value, style=0):
    return biff(0x203, pack("<HHHd", row, column, style, value))


def xls_stream(cells, settings=b""):
    """Return an Excel 97 workbook whose one sheet has these records."""

    def start(kind):
        return biff(0x809, pack("<HHHHII", 0x600, kind, 3515, 1996, 0, 6))

    head = start(5) + settings
    for number, code in enumerate(FORMATS, start=164):
        head += biff(0x41E, pack("<HHB", number, len(code), 1) + code.encode("utf-16-le"))
    head += b"".join(biff(0xE0, pack("<HH16x", 0, number)) for number in (0, 164, 165, 166, 167))
    sheet_at = len(head) + 4 + 14 + 4
    return head + biff(0x85, pack("<IHBB", sheet_at, 0, 6, 0) + b"Sheet1") + biff(0xA) + start(16) + cells + biff(0xA)


def compound_file(name, stream):
    """Return the container of an .xls, with one stream of up to 4,096 bytes."""
    end, free = -2, -1
    header = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + pack("<16x5H10x", 0x3E, 3, 0xFFFE, 9, 6)
    header += pack("<8i", 1, 1, 0, 4096, end, 0, end, 0) + pack("<109i", 0, *[free] * 108)
    table = pack("<128i", -3, end, *range(3, 10), end, *[free] * 118)

    def entry(title, kind, child, first, size):
        return pack(
            "<64sHBB3i36xii4x", title.encode("utf-16-le"), 2 * len(title) + 2, kind, 1, -1, -1, child, first, size
        )

    directory = entry("Root Entry", 5, 1, end, 0) + entry(name, 2, -1, 2, 4096)
    return header + table + directory.ljust(512, b"\0") + stream.ljust(4096, b"\0")


def record(kind, content=b""):
    """Return a record of an .xlsb, of fewer than 128 bytes."""
    return bytes([kind] if kind < 128 else [kind % 128 + 128, kind // 128]) + bytes([len(content)]) + content


def wide(text):
    return pack("<I", len(text)) + text.encode("utf-16-le")


def xlsb_parts(cells, after=b""):
    """Return the parts of a binary workbook whose one sheet has these records, and whose one shared string is B."""
    schema = TRANSITIONAL[1]
    styles = b"".join(record(44, pack("<H", number) + wide(code)) for number, code in enumerate(FORMATS, start=164))
    styles += record(47, pack("<HH", 0, 14)) + record(617)
    return {
        "_rels/.rels": links(schema, officeDocument="xl/workbook.bin"),
        "xl/workbook.bin": record(156, bytes(8) + wide("worksheet") + wide("Sheet1")),
        "xl/_rels/workbook.bin.rels": links(schema, worksheet="one.bin"),
        "xl/styles.bin": styles + b"".join(record(47, pack("<HH", 0, number)) for number in (0, 164, 165, 166)),
        "xl/sharedStrings.bin": record(19, b"\0" + wide("B")),
        "xl/one.bin": cells + record(146) + after,
    }
