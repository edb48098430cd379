"""Exchange rates: which currency each amount is in, which rate it gets, and the faults. All figures are by hand."""

from pathlib import Path

import openpyxl
import pytest

import supplymix
from support.studies import COST, cli, cli_json, evaluate, frame, write_study

RATES = {"currency": "EUR", "exchange_rates": {"USD": 0.8, "PLN": 0.25}}
FROM_FILE = {"currency": "EUR", "exchange_rates": "exchange_rates.csv"}
DEMAND = "item,quantity\nSeal,10"
DATED = "currency,rate,date\nUSD,0.5,01.01.2024\nusd,0.8,15.06.2024\nUSD,2,01.01.2025\nPLN,0.25,"
ONE_OFFER = "supplier,item,unit_price,currency\nA,Seal,10,USD"


def line(settings=None, **tables):
    """Return the spend, the supplier's currency and its price, of a study with one order line."""
    result = evaluate({"cost": COST}, RATES | (settings or {}), **({"demand": DEMAND} | tables))
    (row,) = result.allocation.itertuples()
    return row.spend, row.supplier_currency, row.supplier_price


def fault(settings, **tables):
    study = write_study({"cost": COST}, settings, **({"demand": DEMAND} | tables))
    return cli_json("check", study, status=2)["error"]


def breaks(price, currency=""):
    return f"supplier,item,min_quantity,unit_price,currency\nA,Seal,5,{price},{currency}"


def one(columns, cells):
    return f"supplier,item,{columns}\nA,Seal,{cells}"


@pytest.mark.parametrize(
    ("tables", "expected"),
    [
        ({"offers": one("unit_price,transport_cost,fixed_cost,currency", "10,1,50,usd")}, (128, "USD", 10)),
        ({"offers": one("unit_price", "10")}, (100, "EUR", 10)),
        ({"offers": one("unit_price", "10"), "suppliers": "supplier,currency\na,PLN\nIdle,XXX"}, (25, "PLN", 10)),
        (
            {"offers": ONE_OFFER, "suppliers": "supplier,currency,transport_cost,supplier_fixed_cost\nA,PLN,4,100"},
            (80 + 10 + 25, "USD", 10),
        ),
        ({"offers": one("currency", "USD"), "suppliers": "supplier,currency,unit_price\nA,PLN,4"}, (10, "PLN", 4)),
        ({"offers": one("unit_price,transport_cost", "$10,1")}, (88, "USD", 10)),
        ({"offers": one("unit_price,transport_cost", "$10,€1")}, (90, "USD", 10)),
        ({"offers": one("unit_price", "$10\nB,Seal,€9\nC,Seal,36 zł\nD,Seal,8.5")}, (80, "USD", 10)),
        ({"offers": ONE_OFFER, "price_breaks": breaks(9)}, (72, "USD", 9)),
        ({"offers": one("unit_price", "$10"), "price_breaks": breaks(9)}, (72, "USD", 9)),
        ({"offers": ONE_OFFER, "price_breaks": breaks(24, "PLN")}, (60, "USD", 7.5)),
        ({"offers": one("min_order", "5"), "price_breaks": breaks(24, "PLN")}, (60, "PLN", 24)),
    ],
)
def test_each_amount_is_converted_once(tables, expected):
    assert line(**tables) == expected


def test_signs_in_a_workbooks_formats_count():
    book = openpyxl.Workbook()
    for row in (["supplier", "item", "unit_price"], ["A", "Seal", 10], ["B", "Seal", 9]):
        book.active.append(row)
    book.active["C2"].number_format, book.active["C3"].number_format = '"$"0.00', '0.00 "€"'
    Path("study").mkdir()
    book.save("study/offers.xlsx")
    assert line() == (80, "USD", 10)


def test_tiers_as_rows_keep_their_signs():
    offers = one("From,unit_price,transport_cost", "1,$10,\nA,Seal,5,$9,€1\nB,Seal,1,€9,0")
    assert line({"tables": {"offers": {"tiers": "From"}}}, offers=offers) == (82, "USD", 9)


@pytest.mark.parametrize(
    ("formulas", "offers"),
    [
        ({}, one("unit_price", "$10\nA,Seal,9")),
        ({}, one("unit_price,currency", "10,USD\nA,Seal,9,")),
        ({"unit_price": "unit_price / per"}, one("unit_price,per", "10,5\nA,Seal,9,1")),
    ],
)
def test_the_lowest_of_unlike_prices_is_not_guessed(formulas, offers):
    settings = RATES | {"formulas": formulas, "tables": {"offers": {"duplicates": "lowest"}}}
    assert "These rows are read as one" in fault(settings, offers=offers)


@pytest.mark.parametrize(
    ("formulas", "settings", "spend"),
    [
        ({"unit_price": "list_price * (1 - discount) / per"}, {}, 40),
        ({"unit_price": "brutto * (1 - discount) / per"}, {}, 40),
        ({"unit_price": "list_price * 0.5"}, {}, 80),
        ({"unit_price": "net / per", "net": "list_price * keep", "keep": "1 - discount"}, {}, 40),
        ({"unit_price": "list_price + handling"}, {}, 200),
        ({"unit_price": "list_price + handling"}, {"money_columns": "list_price"}, 210),
        ({"unit_price": "list_price + 1"}, {}, 170),
        ({"unit_price": "brutto * per"}, {"money_columns": ["brutto"]}, 320),
        ({"unit_price": "brutto * per"}, {"money_columns": []}, 400),
        ({"unit_price": "list_price", "transport_cost": "unit_price * 10%"}, {}, 176),
        ({"unit_price": "list_price", "transport_cost": "per * 0.5"}, {}, 170),
        ({"unit_price": "min(list_price, target)"}, {}, 150),
    ],
)
def test_a_price_from_a_formula_is_converted_once(formulas, settings, spend):
    offers = one("currency,list_price,brutto,discount,per,handling", "USD,20,20,50%,2,5")
    found = line({"formulas": formulas} | settings, offers=offers, demand="item,quantity,target\nSeal,10,15")
    assert found[0] == spend


def test_a_price_from_a_formula_is_shown_in_the_currency_of_its_list_price():
    settings = {"formulas": {"unit_price": "list_price * (1 - discount)"}}
    assert line(settings, offers=one("discount,list_price", "25%,$20")) == (120, "USD", 15)


def test_a_price_whose_money_cannot_be_told_is_a_question():
    settings = RATES | {"formulas": {"unit_price": "a * b"}}
    assert "money_columns: [a]" in fault(settings, offers=one("currency,a,b", "USD,2,3"))


def test_what_was_and_was_not_converted_is_said():
    result = evaluate(
        {"x": {"goal": "min", "value": "x"}},
        RATES | {"formulas": {"x": "unit_price + handling + weight * 2"}},
        offers=one("currency,unit_price,handling,weight", "USD,10,5,1"),
        suppliers="supplier,supplier_fixed_cost\nA,100",
        demand=DEMAND,
    )
    assert result.measures["x"].tolist() == [14]
    for words in ("use handling as money", "Nothing in weight was converted", "suppliers.csv: amounts of 'A' with no"):
        assert words in " ".join(result.warnings)


@pytest.mark.parametrize(("as_of", "spend"), [("2024-06-14", 50), ("2024-06-15", 80), ("2030-01-01", 200)])
def test_offers_take_the_latest_rate_that_is_not_after_the_as_of_date(as_of, spend):
    study = write_study({"cost": COST}, FROM_FILE, offers=ONE_OFFER, demand=DEMAND, exchange_rates=DATED)
    result = supplymix.evaluate(study, as_of=as_of)
    assert result.spend == spend
    assert "changes nothing" not in " ".join(result.warnings)


def test_rates_may_be_a_frame_or_a_table_with_other_headers():
    settings = {"currency": "eur", "tables": {"exchange_rates": {"file": "fx.csv", "columns": {"rate": "Kurs"}}}}
    assert evaluate({}, settings, offers=ONE_OFFER, demand=DEMAND, fx="Currency;Kurs\nUSD;0,75").spend == 75
    frames = {"offers": frame(ONE_OFFER), "demand": frame(DEMAND), "exchange_rates": frame("currency,rate\nUSD,0.7")}
    assert supplymix.evaluate({"currency": "EUR"}, **frames).spend == 70


DELIVERIES = """\
supplier,item,quantity,unit_price,freight,currency,delivery_date
A,Seal,10,10,20,USD,2024-06-14
A,Seal,30,12,0,,2024-06-15
B,Seal,10,36 zł,€5,,2024-03-01
C,Seal,5,20,0,EUR,2024-03-01
C,Seal,5,40,0,PLN,2024-03-01
"""


def test_each_delivery_line_takes_the_rate_of_its_day():
    tables = {"deliveries": DELIVERIES, "exchange_rates": DATED, "suppliers": "supplier,currency\nA,USD"}
    study = write_study({"cost": COST}, FROM_FILE, **tables)
    result = cli_json("run", study, "--no-track")
    # A: 100 × 0.5 + 360 × 0.8 = 338 and freight of 10, on 40 units. B: 90 and 5. C: 100 + 50.
    assert result["current"]["spend"] == pytest.approx(348 + 95 + 150)
    assert result["allocation"] == [
        {"supplier": "A", "item": "Seal", "quantity": 60, "spend": 522, "supplier_currency": "USD"}
        | {"supplier_price": 11.5}
    ]
    assert cli("replay", 1).exit_code == 0
    assert cli_json("check", study)["unread_columns"] == {}


def test_a_quote_is_converted_at_todays_rate_and_a_price_from_deliveries_is_not_converted_again():
    offers = "supplier,item,unit_price,currency\nA,Seal,,USD\nB,Seal,11,USD"
    tables = {"deliveries": DELIVERIES, "exchange_rates": DATED, "suppliers": "supplier,currency\nA,USD"}
    study = write_study({"cost": COST}, FROM_FILE, offers=offers, **tables)
    assert supplymix.evaluate(study, as_of="2024-12-31").measures["cost"].tolist() == pytest.approx([8.7, 9.3])


def test_returns_and_undated_lines_are_converted():
    lines = "supplier,item,quantity,amount,currency\nA,Seal,10,100,USD\nA,Seal,-2,-20,USD"
    settings = FROM_FILE | {"history": {"returns": "net"}, "tables": {"deliveries": {"undated": True}}}
    study = write_study({"cost": COST}, settings, deliveries=lines, exchange_rates=DATED)
    assert supplymix.evaluate(study, as_of="2024-12-31").spend == 64


@pytest.mark.parametrize(
    ("settings", "tables", "words"),
    [
        (RATES, {"offers": ONE_OFFER.replace("USD", "CHF")}, "row 2, column currency: found CHF, for which exchange_r"),
        (RATES, {"offers": one("unit_price", "£10")}, "column unit_price: found £, for which exchange_rates has no"),
        (RATES, {"offers": one("unit_price,currency", "€10,USD")}, "in €, but the currency of its row is USD"),
        (RATES, {"offers": one("unit_price", "1"), "suppliers": "supplier,currency\nA,CHF"}, "suppliers.csv, row 2"),
        (RATES | {"currency": "CAD"}, {"offers": one("unit_price", "$10")}, "could be CAD or USD"),
        (RATES | {"currency": "USD"}, {}, "USD is the study's currency, so its rate is 1"),
        (RATES | {"currency": None}, {}, "'currency: EUR'"),
        (RATES | {"currency": "euros"}, {}, "'currency: EUR'"),
        (RATES | {"exchange_rates": {"USD": 0}}, {}, "found '0' for USD"),
        (RATES | {"exchange_rates": {"USD": "nan"}}, {}, "Write a number above 0"),
        (RATES | {"exchange_rates": {"dollars": 1}}, {}, "not a currency's code"),
        (RATES | {"exchange_rates": 0.9}, {}, "as in {USD: 0.92}"),
        (RATES | {"money_columns": ["unit_prise"]}, {}, "Did you mean 'unit_price'?"),
        (FROM_FILE, {}, "exchange_rates.csv"),
        (FROM_FILE, {"exchange_rates": "currency,rate"}, "found USD, for which exchange_rates has no rate"),
        (FROM_FILE, {"exchange_rates": "currency,rate\nUSD,"}, "row 2, column rate"),
        (FROM_FILE, {"exchange_rates": "currency,rate\nUSD,1\nUSD,2"}, "row 3, column rate: an earlier row"),
        (FROM_FILE, {"exchange_rates": "currency,rate,date\nUSD,1,01/02/2024"}, "{exchange_rates: {date_format"),
        (FROM_FILE, {"exchange_rates": "currency,rate,date\nUSD,1,2068-01-01"}, "its first is from 2068-01-01"),
        (
            FROM_FILE,
            {"exchange_rates": DATED, "deliveries": DELIVERIES.replace("2024-06-14", "2023-12-31")},
            "deliveries.csv, row 2, column currency: found USD, for which exchange_rates has no rate on 2023-12-31",
        ),
        ({"currency": "EUR"}, {"exchange_rates": DATED}, "give exchange_rates"),
        ({}, {"offers": one("unit_price", "$10\nB,Seal,$9\nC,Seal,€9")}, "Give exchange_rates"),
        ({"currency": "EUR", "formulas": {"unit_price": "a"}}, {"offers": one("a", "$10")}, "give exchange_rates"),
    ],
)
def test_faults(settings, tables, words):
    assert words in fault(settings, **({"offers": ONE_OFFER} | tables))
