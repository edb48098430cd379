"""A table as people really save it reads like a clean one, or gets a message. It is never misread."""

import pytest

from supplymix import InputError, evaluate
from supplymix.tasks.ingest.parsing.numbers import read_number
from support.studies import COST, award, write_study

CLEAN = "supplier,item,unit_price,capacity\nMüller,Disc,1234.5,1500\nAcme,Disc,2000,\n"
EXPECTED = {("Acme", "Disc"): 500, ("Müller", "Disc"): 1500}


def read(offers, settings=None):
    study = write_study({"cost": COST}, settings, demand="item,quantity\nDisc,2000")
    (study / "offers.csv").write_bytes(offers if isinstance(offers, bytes) else offers.encode())
    return evaluate(study)


FORMS = {
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "decomposed": CLEAN.replace("ü", "u\u0308"),
    "semicolons": "supplier;item;unit_price;capacity\nMüller;Disc;1.234,5;1.500\nAcme;Disc;2000;\n",
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "thousands": CLEAN.replace("1234.5,1500", '"1,234.50","1,500"'),
    "currency": CLEAN.replace("1234.5", "€ 1234.5").replace("2000", "2 000 €"),
    "headers": CLEAN.replace("supplier,item,unit_price", " Supplier , ITEM,Unit Price"),
    "padding": CLEAN.replace(",", " , "),
    "empty rows": "\n" + CLEAN.replace("\n", "\n,,,\n\n"),
    "trailing separators": CLEAN.replace("1500\n", "1500,\n").replace("2000,\n", "2000,,\n"),
    "full width": CLEAN.replace("1234.5", "１２３４．５"),
    "no-break spaces": CLEAN.replace("2000", "2\u00a0000").replace("Acme", "Acme\u00a0"),
    "unused columns": (
        'supplier,item,unit_price,capacity,note,note,units_late\nMüller,Disc,1234.5,1500,"a\n""b",,-x\nAcme,Disc,2000,,,,'
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_the_same_result(form):
    result = read(FORMS[form])
    assert (award(result), result.spend, result.warnings) == (EXPECTED, 1234.5 * 1500 + 2000 * 500, [])


NOTED = {
    "read as Windows-1252. If 'Müller' looks wrong": CLEAN.encode("cp1252"),
    "1 row above the header": "Quotes, March\n\n" + CLEAN,
    "column 1 has no header": ",supplier,item,unit_price,capacity\n0,Müller,Disc,1234.5,1500\n1,Acme,Disc,2000,\n",
    "fewer cells than the header in row 3": CLEAN.replace("2000,", "2000"),
    "only some amounts in unit_price are marked $": CLEAN.replace("2000", "$2000"),
    "does not heed 'MOQ'": "supplier,item,unit_price,capacity,MOQ\nMüller,Disc,1,1500,9\nAcme,Disc,2,,900",
    "'freight' is not read": "supplier,item,unit_price,capacity,freight\nMüller,Disc,1,1500,9\nAcme,Disc,2,,1",
    "read 'DISC' as 'Disc'": CLEAN.replace("Acme,Disc", "Acme,DISC"),
    "left out 1 offer for items that demand.csv does not list: 'Dsic'": CLEAN + "Best,Dsic,1,\n",
}


@pytest.mark.parametrize("words", NOTED)
def test_the_same_result_with_a_warning(words):
    result = read(NOTED[words])
    assert award(result) == EXPECTED
    (warning,) = result.warnings
    assert words in warning


@pytest.mark.parametrize("header", ["capacty", "max capacity"])
def test_a_slip_in_an_optional_header_is_pointed_out(header):
    assert f"'{header}' is not read" in read(CLEAN.replace("capacity", header)).warnings[0]


REFUSED = {
    "row 2, column unit_price: found '1,234', which could be 1234 or 1.234": CLEAN.replace("1234.5", '"1,234"'),
    "row 2, column capacity: found '1.500', which could be": "supplier;item;unit_price;capacity\nA;Disc;1;1.500",
    "row 3, column unit_price: found '2,5', but this table's numbers use a decimal point": CLEAN.replace(
        "2000", '"2,5"'
    ),
    "row 3: found 5 cells under a header of 4": CLEAN.replace("2000", "2,000"),
    "among amounts in": CLEAN.replace("1234.5", "$1234.5").replace("2000", "€2000"),
    "row 2: found a quotation mark": CLEAN.replace("Müller", '"Müller'),
    "two columns have this header": CLEAN.replace("capacity", "Unit price"),
    "row 3, column item: duplicate": CLEAN.replace("Acme,Disc", "Müller,disc"),
    "row 2, column capacity: found '15%' in a column that is not in per cent": CLEAN.replace("1500", "15%"),
    "row 2, column unit_price: found the term 'H' where a number": CLEAN.replace("1234.5", "H"),
    "row 3, column currency: found USD": "supplier,item,unit_price,currency\nA,Disc,1,eur\nB,Disc,1,USD",
    "column transport_cost: found $": "supplier,item,unit_price,transport_cost\nA,Disc,€1,$1",
    "Did you mean 'price'?": CLEAN.replace("unit_price", "price"),
    "is empty": "",
    "has a header but no rows": CLEAN.splitlines()[0],
    "found a workbook": b"PK\x03\x04rest",
    "not UTF-8": CLEAN.encode() + "Søn,Disc,1,".encode("cp1252"),
}


@pytest.mark.parametrize("words", REFUSED)
def test_what_cannot_be_read_for_sure_is_refused(words):
    with pytest.raises(InputError) as raised:
        read(REFUSED[words])
    assert words in str(raised.value)


@pytest.mark.parametrize(("decimal", "price"), [(".", 1234), (",", 1.234)])
def test_the_decimal_setting_decides(decimal, price):
    result = read('supplier,item,unit_price\nA,Disc,"1,234"', {"tables": {"offers": {"decimal": decimal}}})
    assert result.measures["cost"].tolist() == [price]


def test_signs_must_agree_with_the_studys_currency():
    priced = "supplier,item,unit_price\nA,Disc,$5"
    assert read(priced, {"currency": "CAD"}).spend == 10_000
    with pytest.raises(InputError, match=r"row 2, column unit_price: found \$, but study.yaml has EUR"):
        read(priced, {"currency": "EUR"})


def test_a_point_that_may_mark_thousands_in_a_quantity_is_pointed_out():
    offers = CLEAN.replace("1500", "1.500")
    assert "row 2: capacity '1.500' was read as 1.5" in read(offers).warnings[0]
    assert read(offers, {"tables": {"offers": {"decimal": "."}}}).warnings == []


@pytest.mark.parametrize(("cells", "row"), [(["18%", "3", "4"], 2), (["18%", "2%", "0.04", "0"], 4)])
def test_the_odd_one_out_in_a_column_of_rates_is_the_fault(cells, row):
    offers = "supplier,item,rate" + "".join(f"\nS{n},Disc,{cell}" for n, cell in enumerate(cells))
    with pytest.raises(InputError) as raised:
        evaluate(write_study({"rate": {"goal": "min", "value": "rate"}}, offers=offers, demand="item,quantity\nDisc,1"))
    assert [fault.row for fault in raised.value.faults] == [row]


def test_the_suppliers_table_settles_two_spellings_in_the_offers():
    study = write_study(
        {"cost": COST | {"goal": "max"}},
        offers="supplier,item,unit_price\nAcme,Disc,1\nACME,Pad,1",
        suppliers="supplier\nAcme",
        demand="item,quantity\nDisc,1\nPad,1",
    )
    result = evaluate(study)
    assert set(result.allocation["supplier"]) == {"Acme"}
    assert any("favours the dearest" in warning for warning in result.warnings)


def test_the_file_and_encoding_settings():
    tables = {"offers": {"file": "quotes.txt", "encoding": "cp1250"}}
    study = write_study({"cost": COST}, {"tables": tables}, demand="item,quantity\nDisc,1")
    (study / "quotes.txt").write_text("supplier,item,unit_price\nŁódź,Disc,1", encoding="cp1250")
    assert award(evaluate(study)) == {("Łódź", "Disc"): 1}


def test_study_yaml_in_utf_16_with_names_that_yaml_would_convert():
    study = write_study({}, offers=CLEAN, demand="item,quantity\nDisc,2000")
    text = "name: 007\ncriteria:\n  NO: &it {goal: min, value: spend, weight: 1e-3}\n  on: {<<: *it, weight: 0.003}\n"
    (study / "study.yaml").write_text(text, encoding="utf-16")
    result = evaluate(study)
    assert (result.study, result.weights["weight"].to_dict()) == ("007", {"NO": 0.25, "on": 0.75})


@pytest.mark.parametrize(
    ("cell", "values"),
    [
        ("0,123", {",": 0.123}),
        ("1e-3", {".": 0.001, ",": 0.001}),
        ("1'234.5", {".": 1234.5}),
        ("12,34,567.5", {".": 1234567.5}),
        ("1.234.567", {",": 1234567}),
        ("2.9%", {".": 0.029}),
        ("-$5", {".": -5, ",": -5}),
        ("1,23,4", {}),
        ("1_000", {}),
        ("12 5", {}),
        ("5k", {}),
        ("-", {}),
        ("3-4", {}),
    ],
)
def test_reading_a_number(cell, values):
    assert read_number(cell).values == values
