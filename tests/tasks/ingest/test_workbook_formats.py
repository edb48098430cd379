"""Each format of workbook gives the cells that a spreadsheet program shows, and none that is unreadable as empty."""

import quopri
import re
from pathlib import Path
from struct import pack

import pytest

from supplymix import InputError, evaluate
from supplymix.schemas.sources import TableSource
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.history import loading
from supplymix.tasks.ingest.readers import limits, xlsx, xlsx_quick
from supplymix.tasks.ingest.readers.files import TableFile
from supplymix.tasks.ingest.readers.sheet import UnreadableCell, as_shown
from support.history import LINES, SUMS, history_study, summed
from support.studies import COST, award, write_study
from support.workbooks import (
    STRICT,
    biff,
    biff_number,
    biff_text,
    compound_file,
    record,
    wide,
    xls_stream,
    xlsb_parts,
    xlsx_parts,
    zipped,
)

OFFERS = [["supplier", "item", "unit_price", "capacity"], ["Müller", "pin", "1.5", "60"], ["B", "pin", "2", ""]]
DEMAND = "item,quantity\npin,100"
EXPECTED = {("Müller", "pin"): 60, ("B", "pin"): 40}


def saved(data, **options):
    Path("offers.xls").write_bytes(data.encode() if isinstance(data, str) else data)
    return TableFile(Path("offers.xls"), "offers.xls", "offers", TableSource(**options))


def read(data, findings=None, **options):
    """Return the rows by number, with the header's. An unreadable cell starts with !, and an amount with its sign."""
    sheet = saved(data, **options).read_sheet(["supplier", "item"], findings or Findings())
    return {
        number: [f"!{cell}" if isinstance(cell, UnreadableCell) else as_shown(cell) for cell in cells]
        for number, cells in [(sheet.header_row, sheet.header), *sheet.rows]
    }


def refusal(data):
    with pytest.raises(InputError) as raised:
        read(data)
    return str(raised.value)


def text_cell(text, place=""):
    stated = f' r="{place}"' if place else ""
    return f'<c{stated} t="inlineStr"><is><t>{text}</t></is></c>'


def xlsx_rows(rows):
    return "".join(f"<row>{''.join(map(text_cell, row))}</row>" for row in rows)


def html_table(rows):
    return "<table>" + "".join(f"<tr>{''.join(f'<td>{cell}</td>' for cell in row)}</tr>" for row in rows) + "</table>"


def web_archive(page):
    return (
        'MIME-Version: 1.0\r\nContent-Type: multipart/related;\r\n boundary="next"\r\n\r\n--next\r\n'
        'Content-Transfer-Encoding: quoted-printable\r\nContent-Type: text/html; charset="windows-1250"\r\n\r\n'
        f"{quopri.encodestring(page.encode('cp1250')).decode()}\r\n--next--\r\n"
    )


def xml_spreadsheet(rows, styles=""):
    space = "urn:schemas-microsoft-com:office:spreadsheet"
    return (
        f'\n<?xml version="1.0"?><?mso-application progid="Excel.Sheet"?><Workbook xmlns="{space}" xmlns:ss="{space}">'
        f'<Styles>{styles}</Styles><Worksheet ss:Name="Empty"/>'
        f'<Worksheet ss:Name="Bids"><Table>{rows}</Table></Worksheet></Workbook>'
    )


def xml_cell(value, kind="String", attributes=""):
    return f'<Cell {attributes}><Data ss:Type="{kind}">{value}</Data></Cell>'


def xls_texts(rows):
    return b"".join(biff_text(row, column, text) for row, cells in enumerate(rows) for column, text in enumerate(cells))


# Open XML


@pytest.fixture(params=["quick", "parser"])
def either_reader(request, monkeypatch):
    """Leave only one of the two ways to read an .xlsx."""
    if request.param == "quick":
        monkeypatch.delattr(xlsx.XlsxReader, "_parsed_rows")
        monkeypatch.setattr(xlsx_quick, "_BLOCK_BYTES", 300)
    else:
        monkeypatch.setattr(xlsx_quick, "_SHEET_DATA", re.compile(b"found nowhere"))


# What follows a cell's place, and what it reads as.
XLSX_CELLS = {
    "><v>7</v></c>": "7",
    ' t="n"><v>1.2340</v></c>': "1.234",
    "><v>-0.0</v></c>": "0",
    "><v>0</v></c>": "0",
    "><v>1E-3</v></c>": "0.001",
    "><v>12345678901234567891</v></c>": "12345678901234567891",
    ' s="1"><v>45322</v></c>': "2024-01-31",
    ' t="n" s="1"><v>45322.75</v></c>': "2024-01-31 18:00:00",
    ' s="1"><v>1</v></c>': "1900-01-01",
    ' s="1"><v>0.5</v></c>': "12:00:00",
    ' s="1"><v>2958465</v></c>': "9999-12-31",
    ' s="1"><v>20240131</v></c>': "20240131",
    ' t="d"><v>2024-01-31T00:00:00Z</v></c>': "2024-01-31",
    ' s="2"><v>7</v></c>': "007",
    ' t="n" s="3"><v>2.5</v></c>': "€2.5",
    ' s="3"><f>1+1</f><v>2</v></c>': "€2",
    ' s="3" t="s"><v>0</v></c>': "Aspen Ltd",
    ' s="3"/>': "",
    ' s="4"><v>1.5</v></c>': "1 day, 12:00:00",
    ' s="99"><v>1</v></c>': "1",
    ' t="b"><v>1</v></c>': "TRUE",
    ' t="e"><f>1/0</f><v>#DIV/0!</v></c>': "!#DIV/0!",
    ' t="e" vm="1"><v>#SPILL!</v></c>': "!#SPILL!",
    "><f>A1*2</f><v/></c>": "!=A1*2",
    '><f t="shared" si="0"/></c>': "!=…",
    ' t="str"><f>"a"&amp;"b"</f></c>': '!="a"&"b"',
    ' t="str"><f>IF(1,"",2)</f><v></v></c>': "",
    ' t="str"><f>IF(1,"",2)</f><v/></c>': "",
    "><f>1-1</f><v>0</v></c>": "0",
    "><v>3</v><f>1+2</f></c>": "3",
    ">\n <v> 4 </v>\n</c>": "4",
    ' t="s"><v>1</v></c>': "a\r\nb_x000D_€😀",
    ' t="str"><f>A1</f><v>a_x0009_b</v></c>': "a\tb",
    ' t="inlineStr"><is><t>a_x000d_b &lt;c&gt;</t></is></c>': "a\rb <c>",
}
STRINGS = (
    "<si><r><t>Aspen </t></r><r><rPr><b/></rPr><t>Ltd</t></r><rPh><t>asupen</t></rPh></si>"
    "<si><t>a_x000D_\nb_x005F_x000D__x20AC__xD83D__xDE00_</t></si>"
)


@pytest.mark.usefixtures("either_reader")
@pytest.mark.parametrize("form", ["usual", "prefixed", "no places", "UTF-16"])
def test_each_kind_of_xlsx_cell_in_a_table_that_starts_at_b3(form):
    rows = f'<row r="3"><c r="A3"/>{text_cell("supplier", "B3")}{text_cell("item", "C3")}</row>'
    for number, rest in enumerate(XLSX_CELLS, start=4):
        rows += f'<row r="{number}"><c r="A{number}"/>{text_cell("A", f"B{number}")}<c r="C{number}"{rest}</row>'
    parts = xlsx_parts(rows, strings=STRINGS)
    sheet = parts["one.xml"]
    parts["one.xml"] = {
        "usual": sheet,
        "prefixed": re.sub("<(/?)", r"<\1x:", sheet).replace("xmlns=", "xmlns:x="),
        "no places": re.sub(r' r="(?!3")\w+"', "", sheet),
        "UTF-16": f'<?xml version="1.0" encoding="UTF-16"?>{sheet}'.encode("utf-16"),
    }[form]
    expected = {number: ["", "A", cell] for number, cell in enumerate(XLSX_CELLS.values(), start=4)}
    assert read(zipped(parts)) == {3: ["", "supplier", "item"], **expected}


@pytest.mark.usefixtures("either_reader")
def test_the_1904_date_system_and_a_workbook_that_was_never_calculated():
    rows = xlsx_rows([["supplier", "item", "c"]])
    rows += '<row><c s="1"><v>43860</v></c><c><f>1+1</f><v>0</v></c><c><f>1+1</f><v>2</v></c></row>'
    settings = '<workbookPr date1904="true"/><calcPr fullCalcOnLoad="1"/>'
    assert read(zipped(xlsx_parts(rows, settings=settings)))[2] == ["2024-01-31", "!=1+1", "2"]


@pytest.mark.usefixtures("either_reader")
@pytest.mark.parametrize(
    "oddity",
    [
        {"schemas": STRICT},
        {"main": "book/Main2.xml"},
        {"styles": '<fills><fill/></fills><fonts><font><family val="99"/><color rgb="red"></font></fonts>'},
        {"after": '<extLst><ext uri="{64002731-A6B0-56B0-2670-7721B7C09600}"/></extLst>'},
    ],
)
def test_an_odd_package_is_read_with_its_formats_and_in_silence(oddity, recwarn, capfd):
    data = zipped(xlsx_parts(xlsx_rows([["supplier", "item"]]) + '<row><c s="2"><v>7</v></c></row>', **oddity))
    assert (read(data), saved(data).sheet_names()) == ({1: ["supplier", "item"], 2: ["007", ""]}, ["R&D"])
    assert (recwarn.list, *capfd.readouterr()) == ([], "", "")


@pytest.mark.parametrize(
    "stray",
    [
        f'<row r="1048576">{text_cell("x", "XFD1048576")}</row>',
        "<row r='1048576'><c t='n' r='XFD1048576'><v>1</v></c></row>",
        '<row r="1048576">' + "<c/>" * 16_000 + "<c><v>1</v></c></row>",
    ],
)
def test_a_stray_cell_far_away_costs_no_memory(stray):
    rows = read(zipped(xlsx_parts(xlsx_rows(OFFERS) + stray)))
    assert (list(rows), [rows[number][:4] for number in (1, 2, 3)]) == ([1, 2, 3, 1048576], OFFERS)


@pytest.mark.parametrize(
    "row",
    [
        '<row r="5"><c t="inlineStr" r="B5"><is><t>x</t></is></c></row>',
        '<row r="5"><c r="B5" t="str"><v><![CDATA[x]]></v></c><!-- <c r="A5"><v>1</v></c> --></row>',
        '<row r="5"><c r="B5" t="str"><v>x\x0b</v></c></row >',
        '<row/><row r="4"/><row ht="9"><c/><c t="str"><v>x</v></c></row>',
    ],
)
def test_no_row_is_lost_or_repeated_around_one_that_is_written_oddly(row):
    data = zipped(xlsx_parts(xlsx_rows([["supplier", "item"], ["A", "a"]]) + row + xlsx_rows([["B", "b"]])))
    assert read(data) == {1: ["supplier", "item"], 2: ["A", "a"], 5: ["", "x"], 6: ["B", "b"]}


def test_each_sheet_is_parsed_once_in_a_run(monkeypatch):
    parsed, parse = [], xlsx.quick_rows
    monkeypatch.setattr(xlsx, "quick_rows", lambda *given: parsed.append(1) or parse(*given))
    study = write_study({"cost": COST}, demand=DEMAND)
    (study / "offers.xlsx").write_bytes(zipped(xlsx_parts(xlsx_rows(OFFERS))))
    assert (award(evaluate(study)), len(parsed)) == (EXPECTED, 1)


# OpenDocument


@pytest.mark.parametrize(
    ("attributes", "shown", "expected"),
    [
        ('table:formula="of:=1/0" office:value-type="float" office:value="0"', "#DIV/0!", "!#DIV/0!"),
        ('office:value-type="float" office:value="0"', "#NV", "!#NV"),
        ('table:formula="of:=A1" office:value-type="currency" office:value="0"', "Err:502", "!Err:502"),
        ('table:formula="of:=A1" office:value-type="string" office:string-value=""', "#N/A", "!#N/A"),
        ('table:formula="of:=A1" office:value-type="float"', "", "!=A1"),
        ('table:formula="of:=A1" office:value-type="string" office:string-value=""', "", ""),
        ('table:formula="of:=A1" office:value-type="float" office:value="0"', "###", "0"),
        ('office:value-type="string"', "#AB", "#AB"),
    ],
)
def test_an_ods_error_is_known_by_what_it_shows(attributes, shown, expected):
    spaces = " ".join(
        f'xmlns:{prefix}="urn:oasis:names:tc:opendocument:xmlns:{prefix}:1.0"' for prefix in ("office", "table", "text")
    )
    cell = "<table:table-cell {}><text:p>{}</text:p></table:table-cell>".format
    rows = (cell("", "supplier") + cell("", "item"), cell("", "A") + cell(attributes, shown))
    table = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    content = f'<table:table {spaces} table:name="a">{table}</table:table>'
    assert read(zipped({"content.xml": content}))[2] == ["A", expected]


# Binary workbooks

BINARY_ROWS = {
    1: ["supplier", "item", "c", "d"],
    2: ["B", "007", "€2.5", "2024-01-31"],
    3: ["B", "!#DIV/0!", "!#N/A", "-3"],
}


def test_each_kind_of_xls_cell(capfd):
    cells = xls_texts([BINARY_ROWS[1], ["B"]])
    cells += biff_number(1, 1, 7, style=2) + biff_number(1, 2, 2.5, style=3) + biff_number(1, 3, 43860, style=1)
    cells += biff(0x205, pack("<HHHBB", 2, 1, 0, 0x07, 1))  # an error value, and a formula that gave one
    cells += biff(0x6, pack("<HHH", 2, 2, 0) + b"\x02\0\x2a\0\0\0\xff\xff" + bytes(8)) + biff_number(2, 3, -3)
    cells += biff(0xE5, pack("<5H", 1, 1, 2, 0, 0)) + biff(0x208, pack("<6HI", 2, 0, 4, 255, 0, 0, 0x120))
    findings, from_1904 = Findings(), biff(0x22, b"\x01\0")
    assert read(compound_file("Workbook", xls_stream(cells, from_1904)), findings) == BINARY_ROWS
    assert list(findings.warnings) == ["offers.xls: 1 hidden row read like any other."]
    assert capfd.readouterr() == ("", "")


def test_each_kind_of_xlsb_cell():
    def row(number, flags=0):
        return record(0, pack("<I7xB", number - 1, flags))

    def cell(kind, column, value, style=0):
        return record(kind, pack("<II", column, style) + value)

    cells = row(1) + b"".join(cell(6, column, wide(title)) for column, title in enumerate(BINARY_ROWS[1]))
    cells += row(2) + cell(7, 0, pack("<I", 0)) + cell(2, 1, pack("<d", 7)[4:], style=2)
    cells += cell(2, 2, pack("<i", 250 << 2 | 3), style=3) + cell(9, 3, pack("<d", 45322), style=1)
    cells += row(3, flags=0x10) + cell(3, 1, b"\x07") + cell(11, 2, b"\x2a") + record(13, pack("<Ii", 0, -3 << 2 | 2))
    findings = Findings()
    assert read(zipped(xlsb_parts(cells, after=record(176, pack("<4I", 1, 2, 0, 0)))), findings) == BINARY_ROWS
    assert list(findings.warnings) == ["offers.xls: 1 hidden row read like any other."]


# Text that is called .xls


def test_each_kind_of_cell_in_an_xml_spreadsheet():
    styles = '<Style ss:ID="id"><NumberFormat ss:Format="000"/></Style><Style ss:ID="bold id" ss:Parent="id"/>'
    styles += '<Style ss:ID="euro"><NumberFormat ss:Format="Euro Currency"/></Style>'
    rows = [
        xml_cell("supplier") + xml_cell("item") + xml_cell("c"),
        xml_cell("A & <B>B</B>&#233;", attributes='ss:MergeDown="1"')
        + xml_cell(7, "Number", 'ss:StyleID="bold id"')
        + xml_cell("2.50", "Number"),
        xml_cell("2024-01-31T00:00:00.000", "DateTime", 'ss:Index="2"') + xml_cell("#N/A", "Error"),
        xml_cell("wide", attributes='ss:MergeAcross="1"')
        + '<Cell ss:Formula="=RC[-1]"><Comment><Data>a note</Data></Comment></Cell>',
    ]
    table = '<Column ss:Index="3" ss:StyleID="euro"/><Row ss:Index="3">' + "</Row><Row>".join(rows) + "</Row>"
    assert read(xml_spreadsheet(table, styles)) == {
        3: ["supplier", "item", "c"],
        4: ["A & Bé", "007", "€2.5"],
        5: ["A & Bé", "2024-01-31", "!#N/A"],
        6: ["wide", "", "!=RC[-1]"],
    }


def test_each_kind_of_cell_in_a_web_page():
    page = """<html><style>td {color: red}</style><TABLE><tr><th>supplier<th>item<th>c<th>d
        <tr><td rowspan=2>A&nbsp;&amp; <b>B</b>&eacute;<td colspan="2" rowspan="2">one<br>two
            words<td x:num="1234.567">€1,234.57
        <tr style="display: none"><td><script>1</script>007
        <tr><td><table><tr><td>C</td><td>Ltd</td></tr></table><td x:num="45322">31/01/2024
            <td sdval="0">#DIV/0!<td x:err="#N/A">#N/A
        </table>"""
    findings = Findings()
    assert read(page, findings) == {
        1: ["supplier", "item", "c", "d"],
        2: ["A & Bé", "one\ntwo words", "", "€1234.567"],
        3: ["A & Bé", "one\ntwo words", "", "007"],
        4: ["C Ltd", "31/01/2024", "!#DIV/0!", "!#N/A"],
    }
    assert list(findings.warnings) == ["offers.xls: 1 hidden row read like any other."]


def test_a_table_over_several_pages_among_others_that_lay_out_the_page():
    header, first, second = OFFERS
    tables = [
        [["Quotes", "today"], ["Plant", "North"]],
        [header, first],
        [header, second],
        [["Page", "3"]],
        [["C", "pin", "3", "9"]],
    ]
    page, findings = html_table([["".join(map(html_table, tables))]]), Findings()
    assert list(read(page, findings).values()) == [*OFFERS, ["C", "pin", "3", "9"]]
    assert list(findings.warnings) == ["offers.xls: the offers are read from 'Table 2'; 'Table 1' went unread."]


def test_of_two_tables_that_could_be_meant_one_must_be_named():
    page = html_table(OFFERS) + html_table([["item", "supplier"], ["pin", "C"]])
    assert "found 'Table 1' and 'Table 2'. Name it in study.yaml" in refusal(page)
    assert read(page, sheet="Table 2")[2] == ["pin", "C"]


@pytest.mark.parametrize(
    ("declared", "encoding", "name"),
    [("windows-1250", "cp1250", "Łódź"), ("ISO-8859-1", "cp1252", "€ Müller"), ("ISO-8859-1", "utf-8", "Łódź")],
)
def test_the_charset_of_a_web_page(declared, encoding, name):
    page = f'<meta content="text/html; charset={declared}">{html_table([["supplier", "item"], [name, "pin"]])}'
    findings = Findings()
    assert (read(page.encode(encoding), findings)[2], list(findings.warnings)) == ([name, "pin"], [])


# All formats

FORMS = {
    "binary": lambda rows: compound_file("Workbook", xls_stream(xls_texts(rows))),
    "binary with no container": lambda rows: xls_stream(xls_texts(rows)),
    "xlsx": lambda rows: zipped(xlsx_parts(xlsx_rows(rows))),
    "HTML": lambda rows: f"<h1>Export</h1>\n{html_table(rows)}".encode(),
    "HTML in UTF-16": lambda rows: html_table(rows).encode("utf-16"),
    "MHTML": lambda rows: web_archive(html_table(rows)).encode(),
    "XML": lambda rows: xml_spreadsheet("".join(f"<Row>{''.join(map(xml_cell, row))}</Row>" for row in rows)).encode(),
    "tabs in UTF-16": lambda rows: "\r\n".join(map("\t".join, rows)).encode("utf-16"),
}


@pytest.mark.parametrize("form", FORMS)
def test_offers_xls_is_found_and_read_whatever_it_holds(form):
    study = write_study({"cost": COST}, demand=DEMAND)
    (study / "offers.xls").write_bytes(FORMS[form](OFFERS))
    result = evaluate(study)
    assert (award(result), result.spend, result.warnings) == (EXPECTED, 170, [])
    file = saved(FORMS[form](OFFERS))
    assert file.is_delimited() == (not file.sheet_names()) == form.startswith("tabs")


def test_a_large_web_page_of_deliveries_is_not_taken_for_csv(monkeypatch):
    monkeypatch.setattr(loading, "LARGE_BYTES", 0)
    study = history_study(None)
    (study / "deliveries.xls").write_bytes(FORMS["HTML"]([line.split(",") for line in LINES.splitlines()]))
    assert summed(study) == (SUMS, [])


@pytest.mark.parametrize("start", ["<b>supplier</b>,item\n", 'supplier,item\nA,"<table><tr><td>1</table>"\n'])
def test_tags_in_its_cells_do_not_make_a_web_page_of_a_csv_file(start):
    assert saved(f"{start}B,pin").is_delimited()


def test_the_sheets_of_an_xls_count_only_if_the_offers_are_in_no_newer_file():
    def sheet(name, rows):
        return f'<Worksheet ss:Name="{name}"><Table>{"".join(f"<Row>{row}</Row>" for row in rows)}</Table></Worksheet>'

    tables = {"offers": OFFERS, "suppliers": [["supplier", "transport_cost"], ["Müller", "1"], ["B", "1"]]}
    sheets = "".join(sheet(name, ["".join(map(xml_cell, row)) for row in rows]) for name, rows in tables.items())
    study = write_study({"cost": COST}, demand=DEMAND)
    (study / "old.xls").write_text(xml_spreadsheet("").replace("</Workbook>", f"{sheets}</Workbook>"), "utf-8")
    assert evaluate(study).spend == 270
    (study / "offers.xlsx").write_bytes(FORMS["xlsx"](OFFERS))
    assert evaluate(study).spend == 170


@pytest.mark.parametrize("form", ["xlsx", "HTML", "tabs in UTF-16"])
def test_a_very_long_cell_in_a_column_that_is_not_used(form):
    study = write_study({"cost": COST}, demand=DEMAND)
    rows = [[*row, note] for row, note in zip(OFFERS, ("note", "word " * 40_000, ""), strict=True)]
    (study / "offers.xls").write_bytes(FORMS[form](rows))
    assert award(evaluate(study)) == EXPECTED


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (compound_file("EncryptedPackage", b"secret"), "with a password"),
        (compound_file("Workbook", xls_stream(b"", settings=biff(0x2F, bytes(6)))), "with a password"),
        (zipped({"content.xml": "?", "META-INF/manifest.xml": "<manifest:encryption-data/>"}), "with a password"),
        (compound_file("WordDocument", b"a letter"), "cannot be opened"),
        (zipped({"offers.csv": "supplier,item"}), "cannot be opened"),
        (zipped(xlsx_parts('<row><c t="s"><v>5</v></c></row>')), "cannot be opened"),
        (FORMS["binary"](OFFERS)[:1700], "cannot be opened"),
        (FORMS["XML"](OFFERS)[:-90], "cannot be opened"),
        (FORMS["HTML"](OFFERS)[:-30], "ends in the middle of a table"),
        (FORMS["MHTML"](OFFERS)[:-12], "ends in the middle of a table"),
        ("<!DOCTYPE html><p>Your session has expired.</p>", "with no table in it"),
    ],
    ids=range(11),
)
def test_what_cannot_be_read_is_refused_in_plain_words(data, words):
    assert words in refusal(data)


@pytest.mark.parametrize("form", ["binary", "HTML", "XML"])
def test_the_limit_on_cells_holds_in_every_format(form, monkeypatch):
    monkeypatch.setattr(limits, "SHEET_CELLS", 5)
    assert "more than the limit of 5 cells" in refusal(FORMS[form](OFFERS))
