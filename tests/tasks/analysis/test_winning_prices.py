"""Winning prices by quick runs: worked by hand, and held against new runs with only that price changed."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from supplymix import evaluate
from supplymix.tasks.analysis import winning_prices
from supplymix.tasks.report.contents import load_report_data, with_winning_prices
from support.plain_studies import criteria_of, plain_tables, wrong_prices
from support.studies import COST, cli_json, frame

STORE = Path("supplymix.duckdb")
DISCS = frame("item,quantity\nDisc,100")


@pytest.fixture
def only_quick(monkeypatch):
    """Leave an offer without a price where it would take real runs."""
    monkeypatch.setattr(winning_prices, "find_break_even", lambda *_: None)


def losers_of(settings, count=None, **tables):
    evaluate({"name": "made-up"} | settings, **tables, store=STORE)
    return with_winning_prices(load_report_data(STORE, None), count, 600).losers


def prices(losers):
    return {loser.supplier: (loser.wins_at, loser.loses_at) for loser in losers.itertuples()}


def test_by_cost_an_offer_must_beat_the_dearest_order(only_quick):
    """B fills the order at 12 + 1, and C pays 2 for transport. A tie goes to the name that sorts first."""
    offers = frame(
        "supplier,item,unit_price,transport_cost,capacity\nA,Disc,20,0,\nB,Disc,12,1,\nC,Disc,15,2,\nD,Disc,9,0,60"
    )
    losers = losers_of({"criteria": {"cost": COST}}, offers=offers, demand=DISCS)
    assert prices(losers) == {"A": (13, 13.01), "C": (10.99, 11)}


def test_a_full_supplier_must_beat_what_its_capacity_saves_elsewhere(only_quick):
    """All of A's 100 units save 3 each on pads. A disc from A takes one of them, so it must cost under 10 − 3."""
    offers = frame("supplier,item,unit_price\nA,Disc,11\nB,Disc,10\nA,Pad,5\nB,Pad,8")
    tables = {"demand": frame("item,quantity\nDisc,100\nPad,150"), "suppliers": frame("supplier,total_capacity\nA,100")}
    assert prices(losers_of({"criteria": {"cost": COST}}, offers=offers, **tables)) == {"A": (6.99, 7.01)}


def test_under_total_value_prices_reasons_and_order_go_by_worth(only_quick):
    """In all, A costs 10 + 0.5 + 1, B 12 + 3 + 0.5, C 13 + 0 + 1 and D 11 + 25 + 1. A tie goes to the cheaper."""
    criteria = {
        "cost": COST,
        "rejects": {"goal": "min", "value": "rejects", "worth": 50},
        "CO2": {"goal": "min", "value": "co2", "worth": 0.1},
        "distance": {"goal": "min", "value": "km"},
    }
    offers = frame(
        "supplier,item,unit_price,rejects,co2,km\nA,Disc,10,0.01,10,1\nB,Disc,12,0.06,5,9\nC,Disc,13,0,10,9\nD,Disc,11,0.5,10,9"
    )
    losers = losers_of({"criteria": criteria, "method": "total-value"}, offers=offers, demand=DISCS)
    assert losers[["supplier", "lost_on", "verdict"]].to_numpy().tolist() == [
        ["C", ["cost"], "wins"],
        ["B", ["rejects", "cost"], "wins"],
        ["D", ["rejects", "cost"], "no price"],
    ]
    assert (prices(losers)["C"], prices(losers)["B"]) == ((10.49, 10.5), (8, 8.01))


def test_a_new_cheapest_offer_pulls_the_premium_down_onto_the_award(only_quick):
    """A is better, and wins all while 10 ≤ 1.03 × B's price. B so starts to win below 9.7087, whatever its rejects."""
    criteria = {"cost": COST, "rejects": {"goal": "min", "value": "rejects", "worth": 100}}
    settings = {"criteria": criteria, "method": "total-value", "max_premium": 0.03, "quantities": "continuous"}
    offers = frame("supplier,item,unit_price,rejects\nA,Disc,10,0.01\nB,Disc,11,0.2")
    assert prices(losers_of(settings, offers=offers, demand=DISCS)) == {"B": (9.7, 9.71)}


def test_the_bounds_move_with_the_price(only_quick):
    """A and B span the cost from 10 to 14 and the rejects from 5% to 1%, so A scores 0.6 and C only 0.6 × (14 − p) ÷ 4.

    On those bounds C could at best tie with A. Below 10 it is the cheapest, and the rejects run to its 9%. A then
    scores 0.6 × (14 − 10) ÷ (14 − p) + 0.2, which falls under C's 0.6 at p = 8.
    """
    settings = {"criteria": criteria_of(6, 4), "method": "weighted-sum"}
    offers = frame("supplier,item,unit_price,reject_rate\nA,Disc,10,0.05\nB,Disc,14,0.01\nC,Disc,13,0.09")
    assert prices(losers_of(settings, offers=offers, demand=DISCS))["C"] == (7.99, 8.01)


def test_a_formula_that_follows_the_price_bends(only_quick):
    """A lands at 22. B pays a tenth of its price for transport, but at least 3, so it ties at 19 and not at 20."""
    settings = {"criteria": {"cost": COST}, "formulas": {"transport_cost": "max(least, unit_price / 10)"}}
    offers = frame("supplier,item,unit_price,least\nA,Disc,20,0\nB,Disc,40,3")
    wins_at, loses_at = prices(losers_of(settings, offers=offers, demand=DISCS))["B"]
    assert 18.96 <= wins_at < 19 <= loses_at <= 19.04


@pytest.mark.parametrize(
    ("landed", "verdict"), [("listed * (1 - off) * 2", "not searched"), ("unit_price * 2", "wins")]
)
def test_no_verdict_is_given_where_the_criteria_bypass_the_price(landed, verdict):
    """B would win with a lower list price, so "no price" would be false."""
    settings = {
        "criteria": {"landed": {"goal": "min", "value": "landed"}},
        "formulas": {"unit_price": "listed * (1 - off)", "landed": landed},
    }
    offers = frame("supplier,item,listed,off\nA,Disc,10,0\nB,Disc,15,0.2")
    assert losers_of(settings, offers=offers, demand=DISCS)["verdict"].tolist() == [verdict]


def test_a_price_that_is_not_sure_is_not_given(only_quick):
    """C has no price, so the mean of the others' stands in, and that moves with B's."""
    criteria = {"cost": COST | {"missing": "mean"}}
    offers = frame("supplier,item,unit_price\nA,Disc,10\nB,Disc,14\nC,Disc,\nA,Pad,10\nB,Pad,14")
    losers = losers_of({"criteria": criteria}, offers=offers, demand=frame("item,quantity\nDisc,9\nPad,9"))
    assert losers[losers["supplier"] == "B"].set_index("item")["verdict"].to_dict() == {
        "Disc": "not searched",
        "Pad": "wins",
    }


@pytest.mark.slow
@pytest.mark.parametrize(("flags", "count"), [((), 40), (("--why-not", 3), 3), (("--why-not", 0), 0)])
def test_every_loser_has_a_price_unless_a_number_is_given(flags, count):
    tables = plain_tables(20, 3)
    evaluate(
        {"name": "made-up", "criteria": {"cost": COST}},
        **tables | {"offers": tables["offers"].drop(columns="capacity")},
        store=STORE,
    )
    verdicts = [loser["verdict"] for loser in cli_json("report", "--excel", "r.xlsx", *flags)["why_not"]]
    assert verdicts == ["wins"] * count + ["not searched"] * (40 - count)
    assert pd.read_excel("r.xlsx", "Why not")["wins_at"].count() == count


THREE, CONTINUOUS = {"criteria": criteria_of(5, 3, 2)}, {"quantities": "continuous"}
WORTHS = {"cost": COST, "rejects": {"goal": "min", "value": "reject_rate", "worth": 45}}
PINS = {
    "cost": {"lower": 10, "upper": 20},
    "rejects": {"lower": 0.01, "upper": 0.05},
    "service": {"lower": 0.3, "upper": 0.7},
}
STATED = {name: criterion | PINS[name] | {"per_unit": True} for name, criterion in THREE["criteria"].items()}
KINDS = {
    "default": THREE,
    "max_premium": THREE | {"max_premium": 0.03},
    "no premium": THREE | {"max_premium": 0},
    "binding aspirations": CONTINUOUS | {"criteria": criteria_of(5, 3, 2, aspiration=0.85), "max_premium": 0.1},
    "a share": {"criteria": criteria_of(5, 3, 2, cost={"goal": "min", "share": "unit_price"}, aspiration=0)},
    "extremes": THREE | {"bounds_from": "extremes"},
    "stated": {"criteria": STATED, "bounds_from": "stated"},
    "total-value": {"criteria": WORTHS, "method": "total-value", "max_premium": 0.01},
    "rules": THREE
    | CONTINUOUS
    | {
        "rules": [
            {"limit": "share", "per": ["supplier", "item"], "max": 0.7},
            {"limit": "spend", "where": {"supplier": "S1"}, "max": 40_000},
            {"limit": "average", "of": "rejects", "max": 0.026},
        ]
    },
} | {
    method: THREE | CONTINUOUS | {"method": method}
    for method in ("max-min", "weighted-max-min", "fuzzy-and", "normalized-goal", "weighted-goal", "weighted-sum")
}


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_new_runs_bear_the_prices_out(only_quick, kind):
    seed = list(KINDS).index(kind)
    tables, settings = plain_tables(40, seed=seed, demand=5_000), {"name": "made-up"} | KINDS[kind]
    losers = losers_of(settings, **tables)
    assert "not searched" not in set(losers["verdict"])
    priced = losers.dropna(subset="wins_at")
    if settings.get("quantities") == "continuous":
        assert (priced["loses_at"] - priced["wins_at"] <= np.maximum(0.0201, 1e-3 * priced["unit_price"])).all()
    tried = priced.iloc[[0, -1]]
    assert wrong_prices(settings, tables, tried.to_dict("records")) == []


@pytest.mark.slow
def test_whole_units_in_a_tiny_study_take_real_runs():
    """With a few units of each item, the best whole plan is often not near the LP's."""
    tables, settings = plain_tables(1, seed=5, demand=6), {"name": "made-up", "max_premium": 0.03} | THREE
    losers = losers_of(settings, **tables)
    assert len(losers) >= 1
    assert "not searched" not in set(losers["verdict"])
    assert wrong_prices(settings, tables, losers.to_dict("records")) == []
