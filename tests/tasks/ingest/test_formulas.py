"""Formulas: what they give, by hand, and how their faults are told."""

from pathlib import Path

import pytest

from supplymix import evaluate as evaluate_folder
from support.studies import COST, award, cli_json, column, evaluate, write_study

DEMAND = "item,quantity,weight\nSeal,30,2.5"
OFFERS = "supplier,item,unit_price,discount,per\nAspen,Seal,10,0,1\nBeech,Seal,11,20,1"
BREAKS = "supplier,item,min_quantity,unit_price\nAspen,Seal,25,8"
NET_PRICE = {"unit_price": "unit_price * (1 - discount / 100)"}


def fault(formulas, criteria=None, **tables):
    tables = {"offers": OFFERS, "demand": DEMAND} | tables
    study = write_study(criteria or {"cost": COST}, {"formulas": formulas}, **tables)
    return cli_json("check", study, status=2)["error"]


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("a + b * c", 14),
        ("(a + b) * c", 20),
        ("c - b - 0.5", 0.5),
        ("24 / c / b", 2),
        ("=A × B ÷ C − 1", 0.5),
        ("-a + c * -1 + 10", 4),
        ("MIN(c, b, 5) + max(a, b)", 6),
        ("if(a < b, 7, 9) + if(a >= b, 70, 90)", 97),
        ("(a = 2) + (a <> 2) * 10 + (b <= 3) * 100 + (b > 3) * 1000", 101),
        ("if(zero > 0, a / zero, 5)", 5),
        ("if(a > 0, 5, empty)", 5),
        ("default(empty, 6) + default(a, 60) + default(zero, 600)", 8),
        ("[Duty %] * 50 + 10% * 20", 12),
        ("0.3 - (0.1 + 0.2) + (0.1 + 0.2 = 0.3)", 1),
        ("weight * quantity + distance", 175),
        ("default(1 + empty, 3) + default(min(empty, 1), 4) + default(if(empty > 1, 1, 2), 5)", 12),
    ],
)
def test_a_formula_gives_what_it_does_by_hand(formula, expected):
    result = evaluate(
        {"x": {"goal": "min", "value": "x"}},
        {"formulas": {"x": formula}},
        offers="supplier,item,a,b,c,zero,empty,Duty %\nAspen,Seal,2,3,4,0,,20%",
        suppliers="supplier,distance,a\nAspen,100,999",
        demand=DEMAND,
    )
    assert column(result, "value")["x"] == pytest.approx(30 * expected)


def test_a_formula_reads_its_own_column_as_written():
    result = evaluate({}, {"formulas": NET_PRICE}, offers=OFFERS, demand=DEMAND)
    assert (award(result), result.spend) == ({("Beech", "Seal"): 30}, 264)


def test_it_does_so_at_each_break():
    breaks = "supplier,item,min_quantity,unit_price\nAspen,Seal,25,8.5\nBeech,Seal,25,10"
    result = evaluate({}, {"formulas": NET_PRICE}, offers=OFFERS, demand=DEMAND, price_breaks=breaks)
    assert (award(result), result.spend) == ({("Beech", "Seal"): 30}, 240)


def test_a_price_from_formulas_alone_gets_the_default_criterion_and_leaves_nothing_unread():
    offers = "supplier,item,list_price,discount,per,note\nAspen,Seal,900,,100,a\nBeech,Seal,11,20%,1,b"
    formulas = {"unit_price": "net / per", "net": "list_price * (1 - default(discount, 0))"}
    study = write_study({}, {"formulas": formulas}, offers=offers, demand="item,quantity\nSeal,30")
    checked = cli_json("check", study)
    assert [offer["measures"] for offer in checked["offers"]] == [{"cost": 9}, {"cost": 8.8}]
    assert checked["unread_columns"] == {"offers.csv": ["note"]}
    assert checked["warnings"] == ["No criteria are declared, so the award goes by cost alone."]


def test_rules_and_order_terms_may_come_from_formulas():
    formulas = {"capacity": "per * 20", "is_cheap": "unit_price < 10.5"}
    rule = {"limit": "quantity", "where": {"is_cheap": 1}, "max": 12}
    result = evaluate({"cost": COST}, {"formulas": formulas, "rules": [rule]}, offers=OFFERS, demand=DEMAND)
    assert award(result) == {("Aspen", "Seal"): 12, ("Beech", "Seal"): 18}


def test_an_empty_result_follows_missing_and_not_the_suppliers_cell():
    result = evaluate(
        {"x": {"goal": "min", "value": "risk", "missing": 3}},
        {"formulas": {"risk": "risk * factor"}},
        offers="supplier,item,factor\nAspen,Seal,\nBeech,Seal,2",
        suppliers="supplier,risk\nAspen,1\nBeech,1",
        demand=DEMAND,
    )
    assert result.measures["x"].tolist() == [3, 2]


@pytest.mark.parametrize(
    ("measure", "expected"),
    [
        ({"value": "landed"}, 30 * 13),  # 8 × 1.5 + 1
        ({"ratio": ["landed", "life"]}, 30 * 13 / 4),
        ({"share": "landed"}, 30 * 13 / (16 + 17.5)),
    ],
)
def test_a_measure_of_a_formula_follows_the_tier(measure, expected):
    formulas = {"landed": "dutiable + 1", "dutiable": "unit_price * 1.5", "life": "4"}
    tables = {"offers": OFFERS, "demand": DEMAND, "price_breaks": BREAKS}
    result = evaluate({"x": {"goal": "min", **measure}}, {"formulas": formulas}, **tables)
    assert column(result, "value")["x"] == pytest.approx(expected)


@pytest.mark.parametrize(("price", "quantity"), [(10.7, 7), (10.3, 13), (9.1, 29)])
def test_a_formula_may_come_to_0_in_a_tier(price, quantity):
    result = evaluate(
        {"x": {"goal": "min", "value": "x"}},
        {"formulas": {"x": "unit_price / 3"}, "currency": "EUR", "exchange_rates": {}}
        | {"rules": [{"limit": "total", "of": "x", "max": 100}]},
        offers=f"supplier,item,unit_price\nAspen,Seal,{price}\nBeech,Seal,12",
        demand=f"item,quantity\nSeal,{quantity}",
        price_breaks="supplier,item,min_quantity,unit_price\nAspen,Seal,5,0",
    )
    assert (column(result, "value"), result.rules["value"].tolist(), result.spend) == ({"x": 0}, [0], 0)


def test_transport_that_reads_the_price_follows_the_tier():
    formulas = {"transport_cost": "unit_price * 10%"}
    study = write_study({"cost": COST}, {"formulas": formulas}, offers=OFFERS, demand=DEMAND, price_breaks=BREAKS)
    assert cli_json("run", study, "--no-track")["spend"] == 264
    cli_json("report", "--csv", "lines.csv")
    assert Path("lines.csv").read_text(encoding="utf-8").splitlines()[1] == "Aspen,Seal,30,8,0.8,0,264,"


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("unit_price * (1 - discount", "position 14 of 'unit_price * (1 - discount', found '(', which is never closed"),
        ("unit_price * * 2", "position 14"),
        ("unit_price *", "found the end"),
        ("unit price", "position 6 of 'unit price', found 'price', where an operator is needed"),
        ("unit_price * 0,9", "Write 0.5"),
        ("min(unit_price, 1,000)", "may be one number"),
        ("unit_price ^ 2", "position 12"),
        ("1 < per < 3", "after another comparison"),
        ("if(per, 1)", "takes 3 values and has 2"),
        ("round(per)", "no function"),
        ("per; 1", "cannot hold"),
        ("(" * 50 + "1" + ")" * 50, "other brackets"),
        ("1+" * 400 + "1", "Split it"),
        ("", "found the end"),
        ("2 * discont", "position 5 of '2 * discont', found 'discont', which is not a column"),
        ("landed * 2", "found 'landed', which is not a column"),
        ("item * 2", "holds words"),
    ],
    ids=lambda text: text[:20],
)
def test_a_slip_names_the_column_the_line_and_the_position(formula, words):
    message = fault({"landed": formula})
    assert "study.yaml, line 6, formulas.landed: " in message
    assert words in message


@pytest.mark.parametrize("name", ["spend", "item", "currency", "quantity", "total_capacity"])
def test_some_columns_cannot_be_made(name):
    assert f"formulas.{name}: " in fault({name: "2"})


def test_a_circle_is_a_fault():
    assert "a reads b, which reads c, which reads a" in fault({"a": "b + 1", "b": "c", "c": "2 * a"})


@pytest.mark.parametrize(
    ("formulas", "words"),
    [
        ({"x": "1 / discount"}, ["offers.csv, row 2, column discount", "'Aspen' for 'Seal'", "line 6", "position 3"]),
        ({"x": "1 / (weight - 2.5)"}, ["offers.csv, row 2, column x", "offers.csv, row 3", "divides by 0"]),
        ({"unit_price": "unit_price * (1 - discount)"}, ["row 3", "gives -209, which is negative", "discount is 20"]),
        ({"x": "unit_price - 9"}, ["price_breaks.csv, row 2", "gives -1"]),
        ({"x": "1e99 * 1e99 * 1e99 * 1e99"}, ["beyond"]),
        ({"x": "unit_price * unit_price"}, ["formulas.x", "position 12", "not linear"]),
        ({"x": "y + 1", "y": "min(unit_price, 9)"}, ["formulas.y", "not linear"]),
        ({"x": "1 / y", "y": "unit_price + 1"}, ["formulas.x", "not linear"]),
        ({"x": "if(unit_price > 9, 1, 2)"}, ["not linear"]),
        ({"fixed_cost": "unit_price * 2"}, ["has one fixed_cost"]),
    ],
)
def test_a_bad_value_names_its_place(formulas, words):
    message = fault(formulas, price_breaks=BREAKS)
    assert [word for word in words if word not in message] == [], message


def test_without_breaks_a_formula_need_not_be_linear():
    criteria = {"x": {"goal": "min", "value": "x"}}
    result = evaluate(criteria, {"formulas": {"x": "unit_price * unit_price"}}, offers=OFFERS, demand=DEMAND)
    assert result.measures["x"].tolist() == [100, 121]


def test_an_empty_input_is_reported_at_its_cell():
    message = fault(NET_PRICE, offers=OFFERS.replace("10,0,", "10,,"))
    assert "offers.csv, row 2, column discount: is empty, so the formula for unit_price gives nothing" in message


def test_a_percentage_that_is_divided_by_100_gets_a_warning():
    result = evaluate({}, {"formulas": NET_PRICE}, offers=OFFERS.replace("20", "20%"), demand=DEMAND)
    assert any("20% is already 0.2" in warning for warning in result.warnings)


def test_empty_sections_keep_the_hash():
    plain = evaluate_folder(write_study({"cost": COST}, offers=OFFERS, demand=DEMAND), store="a.duckdb")
    settings = {"formulas": None, "exchange_rates": None}
    study = write_study({"cost": COST}, settings, exchange_rates="currency,rate\nUSD,2")
    assert evaluate_folder(study, store="b.duckdb").content_hash == plain.content_hash
