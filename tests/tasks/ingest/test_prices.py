"""Prices from history: like for like and the latest. The markets are made-up, so their true prices are known."""

import pandas as pd
import pytest

from support.drifting_markets import drifting_market, monthly_lines
from support.history import LINES, history_study, summed
from support.studies import cli, cli_json

PRICE = ["unit_price"]
LIKE_FOR_LIKE = {"prices": "like-for-like"}
SHAPES = {
    "falling": [10 * 0.99**month for month in range(36)],
    "rising": [10 + 0.2 * month for month in range(36)],
    "one step": [10] * 20 + [7] * 16,
    "up and down": [10 + min(month, 35 - month) / 4 for month in range(36)],
}


def prices_of(lines, history, columns=PRICE, **tables):
    sums, warnings = summed(history_study(lines.to_csv(index=False), {"history": history}, **tables), columns)
    return {supplier: figures if columns != PRICE else figures[0] for (supplier, _), figures in sums.items()}, warnings


@pytest.mark.parametrize("shape", SHAPES)
def test_a_supplier_that_is_always_cheaper_stays_so_whenever_it_sold(shape):
    levels = SHAPES[shape]
    early = [(900 - 25 * month, 0.95 * level) for month, level in enumerate(levels)]
    late = [(25 + 25 * month, level) for month, level in enumerate(levels)]
    prices, _ = prices_of(monthly_lines({"Early": early, "Late": late}), LIKE_FOR_LIKE)
    assert prices["Early"] / prices["Late"] == pytest.approx(0.95, abs=0.003)
    assert prices["Late"] == pytest.approx(levels[-1], rel=0.02)


def test_a_short_overlap_is_enough_to_compare_and_others_are_compared_through_it():
    def sold(factor, first, last):
        return [(100 * (first <= month <= last), factor * level) for month, level in enumerate(SHAPES["falling"])]

    lines = monthly_lines({"Alder": sold(0.95, 0, 12), "Birch": sold(1.05, 10, 24), "Cedar": sold(1, 22, 35)})
    prices, warnings = prices_of(lines, LIKE_FOR_LIKE)
    last = SHAPES["falling"][-1]
    assert prices == pytest.approx({"Alder": 0.95 * last, "Birch": 1.05 * last, "Cedar": last}, rel=0.002)
    assert warnings == []


def test_steady_prices_are_kept_to_the_digit():
    lines = monthly_lines({"Alder": [(7, 10.37)] * 30, "Birch": [(0, 0)] * 5 + [(300, 12.01)] * 31})
    assert prices_of(lines, LIKE_FOR_LIKE)[0] == {"Alder": 10.37, "Birch": 12.01}


def test_a_slip_in_the_last_line_hardly_moves_the_others():
    lines = monthly_lines({"Alder": [(100, 10)] * 36, "Birch": [(100, 11)] * 35 + [(1, 1100)]})
    assert prices_of(lines, LIKE_FOR_LIKE)[0]["Alder"] == pytest.approx(10, rel=0.01)


@pytest.mark.parametrize(("then", "priced"), [(10, 10), (5, 8.008)])
def test_a_supplier_of_another_time_is_never_the_cheaper_and_is_not_in_todays_split(then, priced):
    lines = monthly_lines({"Alder": [(100, then)] * 12, "Birch": [(0, 0)] * 12 + [(100, 8)] * 12})
    found, warnings = prices_of(lines, LIKE_FOR_LIKE, ["unit_price", "current_quantity"])
    assert found == {"Alder": [priced, 0], "Birch": [8, 1200]}
    assert "cannot rank 1 offer" in warnings[0]
    assert "Alder for Disc" in warnings[0]
    result = cli_json("run", "study", "--no-track")
    assert [(line["supplier"], line["quantity"]) for line in result["allocation"]] == [("Birch", 2400)]
    assert result["current"]["saving"] == 0


def test_a_small_late_purchase_does_not_displace_the_main_supplier():
    lines = monthly_lines({"Maker": [(1000, 8)] * 30, "Dealer": [(0, 0)] * 34 + [(5, 30)] * 2})
    found, _ = prices_of(lines, LIKE_FOR_LIKE, ["unit_price", "current_quantity"])
    assert found == {"Maker": [8, 30_000], "Dealer": [30, 0]}


def test_a_quote_wins_over_history_and_needs_no_comparison():
    lines = monthly_lines({"Alder": [(100, 10)] * 12, "Birch": [(0, 0)] * 12 + [(100, 8)] * 12})
    offers = "supplier,item,unit_price\nAlder,Disc,7\nBirch,Disc,\n"
    found, warnings = prices_of(lines, LIKE_FOR_LIKE, ["unit_price", "current_quantity"], offers=offers)
    assert found == {"Alder": [7, 1200], "Birch": [8, 1200]}
    assert not any("cannot rank" in warning for warning in warnings)


def test_the_latest_price_is_that_of_the_last_day_by_quantity():
    lines = LINES + "5,Müller,Disc,1500,11.5,2024-02-01,2024-02-01,0,0\n"
    sums, _ = summed(history_study(lines, {"history": {"prices": "latest"}}), PRICE)
    assert sums == {
        ("Müller", "Disc"): [(500 * 12.5 + 1500 * 11.5) / 2000],
        ("Acme", "Disc"): [14],
        ("Acme", "007"): [2],
    }


@pytest.mark.parametrize("basis", ["like-for-like", "latest"])
def test_a_thin_price_shrinks_toward_its_item_but_a_dear_one_falls_by_a_tenth_at_most(basis):
    once = [(0, 0)] * 10
    lines = monthly_lines({"Usual": [(100, 10)] * 20, "Lucky": [*once, (100, 7)], "Dealer": [*once, (100, 35)]})
    pooled = (2000 * 10 + 700 + 3500) / 2200
    assert prices_of(lines, {"prices": basis, "shrinkage": 5})[0] == pytest.approx(
        {"Usual": (20 * 10 + 5 * pooled) / 25, "Lucky": (7 + 5 * pooled) / 6, "Dealer": 31.5}
    )
    assert prices_of(lines, {"shrinkage": 5})[0] == {"Usual": 10, "Lucky": 7, "Dealer": 35}


def test_a_return_above_the_price_paid_holds_a_credit():
    lines = pd.concat([monthly_lines({"Alder": [(10, 5)]}), monthly_lines({"Alder": [(-2, 10)]})])
    assert prices_of(lines, LIKE_FOR_LIKE | {"returns": "net"})[0] == {"Alder": (50 - 20) / 8}


def test_steady_freight_is_kept_to_the_digit_while_prices_drift():
    lines = monthly_lines({"Alder": [(100, level) for level in SHAPES["one step"]]}).assign(freight=10)
    assert prices_of(lines, LIKE_FOR_LIKE, ["transport_cost"])[0] == {"Alder": [0.1]}


def test_no_price_shrinks_where_no_record_shows_that_prices_vary():
    lines = monthly_lines({"Alder": [(100, 9)] * 2, "Birch": [(100, 10)] * 2})
    assert prices_of(lines, LIKE_FOR_LIKE | {"shrinkage": 5})[0] == {"Alder": 9, "Birch": 10}


def test_a_credit_lowers_a_like_for_like_price_as_it_does_the_average():
    lines = monthly_lines({"Alder": [(100, 10)] * 10}).assign(amount=1000).drop(columns="unit_price")
    credit = {"supplier": "Alder", "item": "Disc", "quantity": 0, "amount": -500, "delivery_date": "2022-06-01"}
    lines = pd.concat([lines, pd.DataFrame([credit])])
    assert prices_of(lines, LIKE_FOR_LIKE | {"returns": "net"})[0] == {"Alder": 9.5}


def test_undated_lines_give_their_average_and_say_so():
    lines = "supplier,item,quantity,unit_price\nAlder,Disc,10,1\nAlder,Disc,30,2\n"
    for basis in ("like-for-like", "latest"):
        sums, warnings = summed(history_study(lines, {"history": {"prices": basis}}, {"undated": True}), PRICE)
        assert sums == {("Alder", "Disc"): [1.75]}
        assert any("undated, so each price is the average" in warning for warning in warnings)


def test_the_order_of_the_lines_changes_nothing():
    market = drifting_market(1, items=3)
    first = market.run(**LIKE_FOR_LIKE)
    market.lines = market.lines.sample(frac=1, random_state=0)
    again = market.run(**LIKE_FOR_LIKE)
    assert again.measures.equals(first.measures)
    assert (again.evidence.saving_low, again.warnings) == (first.evidence.saving_low, first.warnings)


def test_a_draft_from_deliveries_is_like_for_like_with_shrinkage(tmp_path):
    monthly_lines({"Alder": [(100, 10)] * 14}).to_csv("lines.csv", index=False)
    assert cli("init", "draft", "--from", "lines.csv").exit_code == 0
    assert "history:\n  prices: like-for-like\n  shrinkage: 5\n" in (tmp_path / "draft/study.yaml").read_text()


def test_returning_old_dear_goods_is_no_discount():
    levels = [10 * 0.97**month for month in range(36)]
    sold = monthly_lines(
        {"Alder": [(100, 0.95 * level) for level in levels], "Birch": [(100, level) for level in levels]}
    )
    returned = monthly_lines({"Birch": [(-100, level) for level in levels[:6]]})
    prices, _ = prices_of(pd.concat([sold, returned]), LIKE_FOR_LIKE | {"returns": "net"})
    assert prices["Alder"] / prices["Birch"] == pytest.approx(0.95, abs=0.001)


def test_a_supplier_that_sold_only_in_anothers_long_pause_cannot_be_ranked():
    in_dip = [12 <= month < 22 for month in range(36)]
    sold = {"Alder": [(100 * (not dip), 9.5) for dip in in_dip], "Birch": [(100 * dip, 8) for dip in in_dip]}
    prices, warnings = prices_of(monthly_lines(sold), LIKE_FOR_LIKE)
    assert prices["Birch"] > prices["Alder"] == 9.5
    assert "Birch for Disc" in warnings[0]


def test_a_supplier_that_took_over_three_months_ago_is_the_main_one():
    lines = monthly_lines({"Old": [(100, 10)] * 32, "New": [(0, 0)] * 33 + [(100, 8)] * 3})
    assert prices_of(lines, LIKE_FOR_LIKE, ["unit_price", "current_quantity"])[0] == {"New": [8, 300], "Old": [10, 0]}


@pytest.mark.parametrize("dearer_by", ["quote", "freight"])
def test_an_offer_that_cannot_be_ranked_undercuts_neither_a_quote_nor_freight(dearer_by):
    lines, tables = monthly_lines({"Old": [(100, 8)] * 12, "New": [(0, 0)] * 24 + [(100, 10)] * 12}), {}
    if dearer_by == "quote":
        tables["offers"] = "supplier,item,unit_price\nNew,Disc,11\nOld,Disc,\n"
    else:
        lines["freight"] = 100 * (lines["supplier"] == "New")
    history_study(lines.to_csv(index=False), {"history": LIKE_FOR_LIKE}, **tables)
    result = cli_json("run", "study", "--no-track")
    assert [(line["supplier"], line["spend"]) for line in result["allocation"]] == [("New", 2400 * 11)]
    assert result["current"]["saving"] == 0


def test_freight_is_compared_like_for_like_too():
    early, late = [(900 - 25 * month, 9.5) for month in range(36)], [(25 + 25 * month, 10) for month in range(36)]
    lines = monthly_lines({"Early": early, "Late": late})
    lines["freight"] = lines["quantity"] * (3 - 2 * (lines.index % 36) / 35)  # from 3 to 1 a unit, for both
    found, _ = prices_of(lines, LIKE_FOR_LIKE, ["unit_price", "transport_cost"])
    assert found == {"Early": [9.5, pytest.approx(1, abs=0.06)], "Late": [10, pytest.approx(1, abs=0.06)]}


@pytest.mark.parametrize("basis", ["like-for-like", "latest"])
def test_a_price_in_another_currency_is_at_todays_rate(basis):
    lines = monthly_lines({"Alder": [(100, 10)] * 12, "Birch": [(100, 10)] * 12})
    lines["currency"] = lines["supplier"].map({"Alder": "USD", "Birch": "EUR"})
    settings = {"currency": "EUR", "exchange_rates": "rates.csv", "history": {"prices": basis}}
    rates = "currency,rate,date\nUSD,0.8,2020-01-01\nUSD,0.9,2022-07-01\nUSD,1.1,2024-01-01\n"
    history_study(lines.to_csv(index=False), settings, rates=rates)
    now, then = (cli_json("run", "study", "--no-track", "--as-of", day) for day in ("2024-01-01", "2023-12-31"))
    assert [(line["supplier"], line["spend"]) for line in now["allocation"]] == [("Birch", 24_000)]
    assert now["current"]["spend"] == pytest.approx(1200 * 11 + 1200 * 10)
    assert [(line["supplier_price"], line["spend"]) for line in then["allocation"]] == [(10, 2400 * 9)]


def test_a_bid_sheet_shows_its_suppliers_last_price_and_no_estimate():
    sold = {"Old": [(100, 7), (100, 8)], "New": [(0, 0)] * 24 + [(100, 10)] * 12, "Thin": [(0, 0)] * 30 + [(100, 6)]}
    lines = monthly_lines(sold).assign(freight=lambda lines: 50 * (lines["supplier"] == "New"))
    history_study(lines.to_csv(index=False), {"history": LIKE_FOR_LIKE | {"shrinkage": 5}})
    cli_json("run", "study", "--no-track")
    assert "as delivered" not in cli("report", "--bid-sheets", "bids").output + cli("check", "study").output
    shown = {
        name: pd.read_excel(f"bids/{name}.xlsx")[["unit_price", "transport_cost"]].iloc[0].tolist() for name in sold
    }
    assert shown == {"Old": [8, 0], "New": [10, 0.5], "Thin": [6, 0]}
