"""Workbooks and Parquet read like CSV, and the limits refuse what is too large."""

import csv
import zipfile
from datetime import date, datetime
from pathlib import Path

import duckdb
import openpyxl
import pytest

from supplymix import InputError, evaluate
from supplymix.tasks.ingest.readers import limits
from support.history import LINES, SUMS, history_study, summed
from support.studies import COST, award, cli_json, edit, write_study

OFFERS = [["supplier", "item", "unit_price", "capacity"], ["A", 7, 1.234, 60], ["B", 7, 2, None]]
DEMAND = [["item", "quantity"], ["7", 100]]
EXPECTED = {("A", "7"): 60, ("B", "7"): 40}


def xlsx(path, change=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    if change:
        change(book.worksheets[0])
    book.save(path)
    return path


def ods_cell(value):
    if value is None:
        return "<table:table-cell/>"
    if isinstance(value, bytes):
        return value.decode()
    if isinstance(value, str):
        return f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'
    kind, stored = ("date", "date-value") if isinstance(value, date) else ("float", "value")
    return (
        f'<table:table-cell office:value-type="{kind}" office:{stored}="{value}"><text:p>#</text:p></table:table-cell>'
    )


def ods(path, **sheets):
    spaces = " ".join(
        f'xmlns:{prefix}="urn:oasis:names:tc:opendocument:xmlns:{prefix}:1.0"' for prefix in ("office", "table", "text")
    )
    spaces += ' xmlns:calcext="urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0"'
    padding = '<table:table-row table:number-rows-repeated="1048000"><table:table-cell/></table:table-row>'
    tables = "".join(
        f'<table:table table:name="{name}">'
        + "".join(f"<table:table-row>{''.join(map(ods_cell, row))}</table:table-row>" for row in rows)
        + f"{padding}</table:table>"
        for name, rows in sheets.items()
    )
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("content.xml", f"<office:document-content {spaces}>{tables}</office:document-content>")
    return path


@pytest.fixture
def study():
    return write_study({"cost": COST})


def refused(study):
    with pytest.raises(InputError) as raised:
        evaluate(study)
    return str(raised.value)


@pytest.mark.slow
@pytest.mark.parametrize("write", [xlsx, ods])
def test_a_sheet_for_each_table_or_a_file_for_each(study, write):
    book = write(study / f"award.{write.__name__}", Notes=[["anything"]], Offers=OFFERS, DEMAND=DEMAND)
    for named in (study, book, study / "study.yaml"):
        result = evaluate(named)
        assert (award(result), result.spend, result.warnings) == (EXPECTED, pytest.approx(154.04), [])
    book.unlink()
    write(study / f"offers.{write.__name__}", Sheet1=[["Quotes"], [], *OFFERS], Sheet2=[])
    write(study / f"demand.{write.__name__}", Sheet1=DEMAND)
    assert award(evaluate(study)) == EXPECTED


@pytest.mark.parametrize("write", [xlsx, ods])
def test_a_stored_number_keeps_its_point_beside_text_with_a_comma(study, write):
    book = write(study / f"a.{write.__name__}", offers=[*OFFERS[:2], ["B", 7, "2,5", None]], demand=DEMAND)
    assert evaluate(book).measures["cost"].tolist() == [1.234, 2.5]
    write(book, offers=[*OFFERS[:2], ["B", 7, "2,500", None]], demand=DEMAND)
    assert "sheet offers, row 3, column unit_price: found '2,500', which could be" in refused(book)


@pytest.mark.parametrize("write", [xlsx, ods])
def test_deliveries_with_a_workbooks_own_dates(write):
    header, *rows = csv.reader(LINES.splitlines())
    typed = [
        [*row[:3], *map(float, row[3:5]), *map(datetime.fromisoformat, row[5:7]), *map(int, row[7:])] for row in rows
    ]
    study = history_study(None, deliveries={"file": "export.dat", "sheet": "GR lines"})
    write(study / "export.dat", Cover=[["x"]], **{"GR lines": [header, *typed]})
    assert summed(study) == (SUMS, [])


def test_parquet(study):
    rows = "('A', 7.0::DOUBLE, 1.234::DOUBLE, 60), ('B', 7, 2, NULL)"
    duckdb.sql(f"COPY (FROM (VALUES {rows}) t(supplier, item, unit_price, capacity)) TO 'study/offers.parquet'")
    (study / "demand.csv").write_text("item,quantity\n7,100")
    result = evaluate(study)
    assert (award(result), result.spend) == (EXPECTED, pytest.approx(154.04))
    (study / "offers.parquet").write_bytes(b"PAR1 cut short")
    assert "is not a whole Parquet file" in refused(study)


def test_deliveries_in_parquet():
    Path("lines.csv").write_text(LINES)
    study = history_study(None)
    duckdb.sql("COPY (FROM 'lines.csv') TO 'study/deliveries.parquet'")
    assert summed(study) == (SUMS, [])


def test_ids_as_they_are_shown_and_cells_merged_down(study):
    def change(sheet):
        sheet["B2"].number_format = "000"
        sheet.merge_cells("B2:B3")
        sheet.row_dimensions[3].hidden = True

    result = evaluate(xlsx(study / "a.xlsx", change, offers=OFFERS, demand=[DEMAND[0], ["007", 100]]))
    assert award(result) == {("A", "007"): 60, ("B", "007"): 40}
    assert result.warnings == ["a.xlsx, sheet offers: 1 hidden row read like any other."]


@pytest.mark.parametrize(
    ("write", "cell", "words"),
    [
        (xlsx, "=D2*2", "found the formula =D2*2 with no stored value"),
        (xlsx, "#N/A", "found the error #N/A"),
        (ods, b'<table:table-cell table:formula="of:=1+1"/>', "found the formula =1+1 with no stored value"),
        (
            ods,
            b'<table:table-cell calcext:value-type="error"><text:p>#N/A</text:p></table:table-cell>',
            "found the error #N/A",
        ),
    ],
)
def test_a_cell_with_no_value_is_a_fault_only_where_it_is_used(study, write, cell, words):
    book = write(study / f"a.{write.__name__}", offers=[*OFFERS[:2], ["B", 7, 2, cell]], demand=DEMAND)
    assert f"sheet offers, row 3, column capacity: {words}" in refused(book)
    write(book, offers=[[*OFFERS[0], "note"], OFFERS[1], [*OFFERS[2], cell]], demand=DEMAND)
    assert award(evaluate(book)) == EXPECTED


def test_currencies_that_only_the_cell_formats_show(study):
    def change(sheet):
        sheet["C2"].number_format, sheet["C3"].number_format = "#,##0.00\\ [$€-407]", '"$"#,##0.00'

    assert "among amounts in" in refused(xlsx(study / "a.xlsx", change, offers=OFFERS, demand=DEMAND))


def test_a_workbook_that_merely_lies_beside_csv_files_is_not_read():
    study = write_study({"cost": COST}, offers="supplier,item,unit_price\nC,7,1", demand="item,quantity\n7,1")
    xlsx(study / "offers.xlsx", offers=OFFERS, suppliers=[["supplier", "transport_cost"], ["C", 9]])
    result = evaluate(study)
    assert result.spend == 1
    assert "read from offers.csv, not from offers.xlsx" in result.warnings[1]
    assert "The sheet suppliers of offers.xlsx is not read" in result.warnings[0]


@pytest.mark.parametrize(
    ("limit", "words"),
    [
        ("TABLE_BYTES", "MB, above the limit"),
        ("UNPACKED_BYTES", "unpacks to"),
        ("TABLE_ROWS", "more than the limit of 2 rows"),
        ("SHEET_CELLS", "more than the limit of 2 cells"),
        ("SETTINGS_BYTES", "study.yaml: is"),
    ],
)
def test_limits(study, monkeypatch, limit, words):
    book = xlsx(study / "a.xlsx", offers=OFFERS, demand=DEMAND)
    monkeypatch.setattr(limits, limit, 2)
    assert words in refused(book)


@pytest.mark.parametrize("limit", ["DELIVERY_LINES", "DELIVERIES_BYTES"])
def test_limits_on_deliveries(monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 3)
    assert "the limit of" in refused(history_study())


def test_init_excel_runs_like_the_csv_starter_and_has_drop_downs():
    assert cli_json("init", "sheets", "--excel")["files"] == ["study.xlsx", "study.yaml"]
    cli_json("init", "files")
    from_sheets, from_files = evaluate("sheets/study.xlsx"), evaluate("files")
    assert (award(from_sheets), from_sheets.score, from_sheets.warnings) == (award(from_files), from_files.score, [])
    book = openpyxl.load_workbook("sheets/study.xlsx")
    lists = {name: [str(v.sqref)[0] for v in book[name].data_validations.dataValidation] for name in book.sheetnames}
    assert lists == {"offers": [], "demand": [], "suppliers": ["C"], "priorities": ["B", "C", "D"]}
    assert book["suppliers"].data_validations.dataValidation[0].formula1 == '"VL,L,M,MH,H,VH"'


def test_init_from_an_export_drafts_a_study_that_runs():
    header = "Doc,Vendor Name,Part #,GR Qty,Net Price,Promised Date,Receipt Date,Qty Rejected,Freight: EUR"
    Path("my export.csv").write_text("Goods receipts\n" + header + LINES[LINES.index("\n") :])
    drafted = cli_json("init", "study", "--from", "my export.csv")
    assert (drafted["columns"]["item"], drafted["unknown"]) == ("Part #", [])
    assert drafted["questions"] == []
    edit(Path("study/study.yaml"), "like-for-like", "average")
    assert summed(Path("study"))[0] == SUMS
    assert "already has study.yaml" in cli_json("init", "study", "--from", "my export.csv", status=2)["error"]


def test_init_from_marks_what_it_cannot_guess():
    xlsx("quotes.xlsx", Cover=[["x"]], Bids=[["Firma", "Part", "Price"], ["A", "Disc", 1]])
    assert cli_json("init", "study", "--from", "quotes.xlsx")["unknown"] == ["supplier"]
    assert "says that it holds the supplier" in refused("study")
