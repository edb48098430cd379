"""An export as ERP systems write it, through Python's parser and through DuckDB's, which takes large files."""

import re
from datetime import date

import pytest

from supplymix import InputError
from supplymix.tasks.ingest.history import loading
from support.history import LINES, SUMS, history_study, summed


@pytest.fixture(autouse=True, params=["small", "large"])
def _either_parser(request, monkeypatch):
    if request.param == "large":
        monkeypatch.setattr(loading, "LARGE_BYTES", 0)


def dated(spell, lines=LINES):
    return re.sub(r"\d{4}-\d\d-\d\d", lambda match: spell(date.fromisoformat(match[0])), lines)


GERMAN = dated(lambda day: f"{day:%d.%m.%Y}", LINES.replace(",", ";").replace(".5", ",5").replace("1500", "1.500"))
FORMS = {
    "mark": LINES.encode("utf-8-sig"),
    "utf-16": LINES.replace(",", "\t").encode("utf-16"),
    "cr": LINES.replace("\n", "\r"),
    "mixed line ends": LINES.replace("\n", "\r\n", 2),
    "sep line": "sep=;\n" + LINES.replace(",", ";"),
    "german": GERMAN,
    "thousands": LINES.replace("1500", '"1,500.00"').replace("1000", "1 000"),
    "currency": LINES.replace("10.5", "€10.5").replace("12.5", "12.50 €"),
    "padding": LINES.replace(",", " , "),
    "headers": LINES.replace("unit_price", "Unit Price").replace("delivery_date", "DELIVERY-DATE"),
    "empty rows": "\n" + LINES.replace("\n", "\n\n"),
    "trailing separators": LINES.replace("0\n", "0,\n"),
    "decomposed": LINES.replace("ü", "u\u0308", 1),
    "an unused column of anything": LINES.replace("1,M", '"a\n""b",M'),
    "day first": dated(lambda day: f"{day:%d/%m/%Y}"),
    "month first": dated(lambda day: f"{day.month}/{day.day}/{day:%y} 3:04 PM"),
    "month names": dated(lambda day: f"{day.day}-{day:%b-%y}"),
    "written out": dated(lambda day: f'"{day:%A, %B %d, %Y}"'),
    "timestamps": dated(lambda day: f"{day}T23:59:00.000Z"),
    "compact": dated(lambda day: f"{day:%Y%m%d}"),
    "excel serials": dated(lambda day: str((day - date(2024, 1, 1)).days + 45292)),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_same_sums(form):
    assert summed(history_study(FORMS[form])) == (SUMS, [])


NOTED = {
    "read as Windows-1252": LINES.encode("cp1252"),
    "2 rows above the header": "Goods received\nPlant 1\n\n" + LINES,
    "read 'MÜLLER' as 'Müller'": LINES.replace("Müller", "MÜLLER", 1),
    "rejected is empty in 1 line": LINES.replace("22,0,", "22,NULL,"),
    "may have swapped their day and month": re.sub(
        r"2024-(..)-(1[3-9]|[23].)",
        r"\2/\1/2024",
        LINES.replace("01-10", "01-14").replace("2024-02-01,2", "01/02/2024,2"),
    ),
    "left out 1 line with no delivery date": LINES + "5,Total,Oil,1,1,2024-01-01,00.00.0000,,\n",
}


@pytest.mark.parametrize("words", NOTED)
def test_the_same_sums_with_a_warning(words):
    sums, (warning,) = summed(history_study(NOTED[words]))
    assert sums == SUMS
    assert words in warning


SHORT = "supplier,item,quantity,unit_price,delivery_date\n"
REFUSED = {
    "row 7, column quantity: found 'ten', which is not a number": LINES + "\n5,A,B,ten,1,,2024-01-01,,",
    "row 3, column quantity: found '5_00'": LINES.replace(",500", ",5_00"),
    "row 3, column unit_price: found 'nan', which is not a finite": LINES.replace("12.5", "nan"),
    "row 3, column quantity: found -500, which is negative": LINES.replace(",500", ",-500"),
    "row 3, column quantity: the cell is empty": LINES.replace(",500", ","),
    "row 3, column quantity: found '5%' where a number of units": LINES.replace(",500", ",5%"),
    "row 3, column rejected: found 10, more than the line's quantity of 5": LINES.replace(",500", ",5"),
    "row 4, column delivery_date: found '2024-02-30', which is not a date": LINES.replace("03-22", "02-30"),
    "row 2, column freight: found 'see invoice'": LINES.replace(",150\n", ",see invoice\n"),
    "row 2: found 10 cells under a header of 9": LINES.replace("1500", "1,500").replace(",150\n", ",\n"),
    "row 4, column supplier: the cell is empty. Fill it in": LINES.replace("Acme", " ", 1),
    "row 6, column supplier: found 'Total', in what looks like a totals row": LINES + ",Total,,3040,,,,41,500",
    "row 6, column supplier: the cell is empty, in what may be a totals row": LINES + "Sum,,,3040,,,,41,500",
    "row 3, column unit_price: found $, but deliveries.csv, row 2": LINES.replace("10.5", "€1").replace("12.5", "$1"),
    "include: {Currency: [EUR]}": SHORT.replace("\n", ",Currency\nA,B,1,1,2024-01-01,EUR\nA,B,1,1,2024-01-01,USD"),
    "row 2, column quantity: found '1,234', which could be 1234 or 1.234": SHORT + 'A,B,"1,234",1,2024-01-01',
    "2 January 2024. Say which in study.yaml: tables: {deliveries: {date_format: DD/MM/YYYY}}": SHORT
    + "A,B,1,1,01/02/2024",
    "row 4, column delivery_date: found '02/13/2024', but this file's dates have the day first": SHORT
    + "A,B,1,1,13/02/2024\nA,B,1,1,14/02/2024\nA,B,1,1,02/13/2024",
    "could be 24 February 2013 or 13 February 2024": SHORT + "A,B,1,1,24/02/13\nA,B,1,1,24/02/28",
    "column unit_price: this column is missing": SHORT.replace("unit_price", "x") + "A,B,1,1,2024-01-01",
    "row 2, column quantity: found '1.000', which could be 1 or 1000": SHORT + "A,B,1.000,1,2024-01-01",
    "row 3, column quantity: found -500, which": LINES.replace(",500", ",500-"),
    "row 6, column supplier: this row repeats the header": LINES + LINES,
    "has a header but no rows": SHORT,
}


@pytest.mark.parametrize("words", REFUSED)
def test_what_cannot_be_read_for_sure_is_refused(words):
    with pytest.raises(InputError) as raised:
        summed(history_study(REFUSED[words]))
    assert words in str(raised.value)


@pytest.mark.parametrize(("date_format", "late"), [("DD/MM/YYYY", 1.5), ("%m/%d/%Y %H:%M", 0)])
def test_the_settings_decide(date_format, late):
    lines = SHORT.replace("\n", ',due_date\nA,B,"1,500",1,01/02/2024 08:00,02/01/2024')
    study = history_study(lines, deliveries={"date_format": date_format, "decimal": ","})
    assert summed(study, ["units_late"]) == ({("A", "B"): [late]}, [])


def test_a_cell_far_down_the_file_settles_the_decimal_mark():
    lines = SHORT.replace(",", ";") + "A;B;1.000;1;2024-01-01\n" * 6000 + "A;B;0,5;1;2024-01-01"
    assert summed(history_study(lines), ["units_received"])[0] == {("A", "B"): [6_000_000.5]}
