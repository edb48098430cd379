"""Tenders worked by hand: what each feature does to the award, and what the result and the errors say of it."""

import numpy as np
import pytest

import supplymix
from benchmarks.baselines.tender_by_hand import solve_by_hand
from supplymix import InfeasibleError, InputError
from supplymix.schemas.tables import to_records
from supplymix.tasks.model import feasible_set
from supplymix.tasks.solve.integer import branch_and_cut
from support.large_tender import large_tender
from support.studies import COST, column, evaluate

CLIPS = {"offers": "supplier,item,unit_price,min_order\nA,clip,2,100\nB,clip,9,", "demand": "item,quantity\nclip,60"}
DIODES = {
    "offers": "supplier,item,unit_price\nA,diode,0.4",
    "price_breaks": "supplier,item,min_quantity,unit_price\nA,diode,100,0.15",
    "demand": "item,quantity\ndiode,80",
}
ONE_OFFER = {"offers": "supplier,item,unit_price\nA,x,1", "demand": "item,quantity\nx,98"}
TWO_SITES = "item,site,quantity\nx,N,30\nx,S,40"
BY_SITE = {"demand_by": ["site"]}


def cheapest(settings=None, **tables):
    return evaluate({"cost": COST}, settings, **tables)


@pytest.mark.parametrize(
    ("tables", "settings", "exact", "with_surplus", "reason"),
    [
        (CLIPS, {}, 540, 200, "the minimum order of 100 at A"),
        (DIODES, {}, 32, 15, "the price break from 100 at A"),
        (
            CLIPS | {"offers": "supplier,item,unit_price,pack_size\nA,clip,2,25\nB,clip,9,"},
            {},
            190,
            150,
            "the packs of 25 at A",
        ),
        (
            ONE_OFFER,
            {"discounts": [{"supplier": "A", "tiers": {100: 0.1}}]},
            98,
            90,
            "the discount of 10% from 100 at A",
        ),
        (
            ONE_OFFER,
            {"charges": [{"name": "fee", "amount": 9, "waived_from": 100}]},
            107,
            100,
            "the waiver of 'fee' at A",
        ),
    ],
)
def test_surplus_is_named_where_it_would_save_and_explained_where_it_does(
    tables, settings, exact, with_surplus, reason
):
    result = cheapest(settings, **tables)
    assert (result.spend, result.surplus_would_save) == pytest.approx((exact, exact - with_surplus))
    assert ["'surplus: true'" in warning for warning in result.warnings] == [True]
    result = cheapest(settings | {"surplus": True}, **tables)
    assert (result.spend, result.surplus_would_save) == (pytest.approx(with_surplus), None)
    assert result.overbought["reason"].tolist() == [reason]


@pytest.mark.parametrize(
    ("prices", "settings", "exact", "with_surplus"),
    [
        ((9, 20), {"rules": [{"limit": "goods", "per": "supplier", "min": 100, "if_any": True}]}, 200, 12 * 9),
        ((11, 10), {"discounts": [{"supplier": "A", "tiers": {120: 0.3}}]}, 100, 11 * 11 * 0.7),
        ((9, 12), {"charges": [{"per": "supplier", "amount": 50, "waived_from": 100}]}, 120, 12 * 9),
    ],
)
def test_surplus_is_named_where_it_would_pay_with_another_supplier(prices, settings, exact, with_surplus):
    result = cheapest(
        settings, offers="supplier,item,unit_price\nA,x,{}\nB,x,{}".format(*prices), demand="item,quantity\nx,10"
    )
    assert (result.spend, result.surplus_would_save) == pytest.approx((exact, exact - with_surplus))


def test_surplus_is_named_where_two_bundles_overlap():
    offers = "supplier,item,pack,unit_price\nA,x,1,1\nA,y,1,1\nB,y,1,1\nB,z,1,1\nC,z,,50"
    result = cheapest({"bundles": "pack"}, offers=offers, demand="item,quantity\nx,10\ny,10\nz,10")
    assert (result.spend, result.surplus_would_save) == (520, 480)


@pytest.mark.parametrize(
    ("price", "terms", "by_goods", "by_spend"),
    [
        (8, {"charges": [{"where": {"supplier": "A"}, "amount": 30}]}, 120, 110),
        (10, {"discounts": [{"supplier": "A", "tiers": {100: 0.05}}]}, 95, 120),
    ],
)
def test_a_limit_on_goods_counts_no_charge_and_no_discount(price, terms, by_goods, by_spend):
    tables = {"offers": f"supplier,item,unit_price\nA,x,{price}\nB,x,12", "demand": "item,quantity\nx,10"}
    rule = {"per": "supplier", "min": 100, "if_any": True}
    spends = [cheapest(terms | {"rules": [rule | {"limit": limit}]}, **tables).spend for limit in ("goods", "spend")]
    assert spends == [by_goods, by_spend]


def test_surplus_is_not_named_where_a_rule_forbids_the_larger_order():
    result = cheapest({"rules": [{"limit": "quantity", "where": {"supplier": "A"}, "max": 80}]}, **CLIPS)
    assert (result.spend, result.surplus_would_save) == (540, None)


def test_the_dearest_plan_buys_no_surplus_and_a_max_goal_gains_nothing_by_it():
    criteria = {"cost": COST | {"weight": 1}, "quality": {"goal": "max", "value": "quality", "weight": 1}}
    offers = "supplier,item,unit_price,min_order,quality\nA,clip,2,100,3\nB,clip,9,,1"
    result = evaluate(criteria, {"surplus": True, "bounds_from": "extremes"}, **CLIPS | {"offers": offers})
    assert (column(result, "lower"), column(result, "upper")) == (
        {"cost": 200, "quality": 60},
        {"cost": 540, "quality": 180},
    )
    assert column(result, "average") == {"cost": 2, "quality": 3}


def test_a_max_goal_on_the_price_is_refused_with_surplus_and_breaks():
    with pytest.raises(InputError, match="State it as a min goal"):
        evaluate({"value": {"goal": "max", "value": "unit_price"}}, {"surplus": True}, **DIODES)


def test_a_minimum_order_value_holds_only_of_suppliers_with_an_order():
    """B's y saves 10, but then B needs 5 of x, which cost 10 more. C would have to be given 100."""
    offers = "supplier,item,unit_price\nA,x,10\nA,y,5\nB,x,12\nB,y,4\nC,x,20\nC,y,20"
    rule, demand = {"limit": "spend", "per": "supplier", "min": 100}, "item,quantity\nx,30\ny,10"
    spends = [cheapest({"rules": [rule | {"if_any": on}]}, offers=offers, demand=demand).spend for on in (False, True)]
    assert spends == [400, 350]


def test_one_short_item_names_shortfall_and_then_stops_nothing():
    tables = {
        "offers": "supplier,item,unit_price,capacity,current_quantity\nA,relay,2,150,1\nA,fuse,1,9000,1",
        "demand": "item,quantity\nrelay,200\nfuse,500\nlamp,7",
    }
    with pytest.raises(InfeasibleError, match="'shortfall: true'"):
        cheapest(**tables)
    result = cheapest({"shortfall": True}, **tables)
    assert (result.spend, result.saving) == (800, 0)
    assert result.uncovered[["item", "quantity"]].to_numpy().tolist() == [["lamp", 7], ["relay", 50]]


def test_a_shared_capacity_goes_first_to_the_row_of_which_it_covers_most():
    offers = "supplier,item,unit_price,capacity\nA,x,1,50"
    with pytest.raises(InfeasibleError, match="the demand is 70 in all, but its offers can supply 50"):
        cheapest(BY_SITE, offers=offers, demand=TWO_SITES)
    result = cheapest(BY_SITE | {"shortfall": True, "quantities": "continuous"}, offers=offers, demand=TWO_SITES)
    assert to_records(result.uncovered) == [{"item": "x", "site": "S", "demand": 40, "quantity": 20}]


def test_a_minimum_above_all_the_sites_demand_names_surplus():
    tables = {"offers": "supplier,item,unit_price,min_order\nA,x,1,100", "demand": TWO_SITES}
    with pytest.raises(InfeasibleError, match="'surplus: true'"):
        cheapest(BY_SITE, **tables)
    result = cheapest(BY_SITE | {"shortfall": True}, **tables)
    assert result.uncovered["quantity"].tolist() == [30, 40]
    assert any("minimum order of 100" in warning and "'surplus: true'" in warning for warning in result.warnings)


def test_conflicts_name_the_bundles_and_the_setting_that_helps():
    """Both bundles are needed, for x and for z, and together they bring y twice."""
    offers = "supplier,item,pack,unit_price\nA,x,1,1\nA,y,1,1\nB,y,1,1\nB,z,1,1"
    demand = "item,quantity\nx,5\ny,5\nz,5"
    with pytest.raises(InfeasibleError, match=r"(?s)No plan meets the bundles\..*'surplus: true'"):
        cheapest({"bundles": "pack"}, offers=offers, demand=demand)
    result = cheapest({"bundles": "pack", "surplus": True}, offers=offers, demand=demand)
    assert (result.spend, result.overbought["reason"].tolist()) == (20, ["the bundle '1' at A and the bundle '1' at B"])


def test_a_conflict_says_which_limit_of_a_column_to_change():
    offers = "supplier,item,unit_price,output\nA,x,1,60"
    rule = {"name": "output", "limit": "quantity", "per": "supplier", "max": "output"}
    with pytest.raises(InfeasibleError, match="in 'output', output from 60 to 70 for A"):
        cheapest(BY_SITE | {"rules": [rule]}, offers=offers, demand=TWO_SITES)


def test_a_bundle_is_set_against_the_single_offers():
    """Singly, B's 50 go first and A supplies the other 20. At A's own price all 70 cost 700."""
    offers = "supplier,item,pack,unit_price,capacity\nA,x,,10,\nA,x,both,8,\nB,x,,9,50"
    result = cheapest(BY_SITE | {"bundles": "pack"}, offers=offers, demand=TWO_SITES)
    assert to_records(result.bundles) == [
        {"supplier": "A", "bundle": "both", "lines": 2, "spend": 560, "singly": 650, "own_singly": 700, "saving": 90}
    ]


def test_the_tier_reached_and_the_way_to_the_next():
    discounts = [
        {"supplier": "A", "tiers": {50: 0.02, 250: 0.04}},
        {"supplier": "A", "basis": "quantity", "tiers": {99: 0.01}},
    ]
    result = cheapest({"discounts": discounts}, **ONE_OFFER)
    figures = result.discounts[["volume", "tier", "rate", "saving", "next_tier", "next_rate", "to_next_tier"]]
    np.testing.assert_allclose(figures, [[98, 50, 0.02, 1.96, 250, 0.04, 152], [98, np.nan, 0, 0, 99, 0.01, 1]])


def test_incremental_breaks_over_several_sites_cannot_be_divided_by_a_waiver():
    charge = {"per": "site", "amount": 5, "waived_from": 10}
    tables = DIODES | {"demand": "item,site,quantity\ndiode,N,70\ndiode,S,50"}
    assert cheapest(BY_SITE | {"price_breaks": "incremental"}, **tables).spend == pytest.approx(40 + 3)
    with pytest.raises(InputError, match="Give the offer a row for each site"):
        cheapest(BY_SITE | {"price_breaks": "incremental", "charges": [charge]}, **tables)


def test_a_losers_two_offers_for_one_site_give_the_winners_lines_that_key_too():
    offers = "supplier,item,site,unit_price\nA,x,,1\nB,x,,2\nB,x,N,3"
    lines = cheapest(BY_SITE, offers=offers, demand=TWO_SITES).allocation
    assert lines[["supplier", "offered_for", "spend"]].to_numpy().tolist() == [
        ["A", "any site", 30],
        ["A", "any site", 40],
    ]


def test_sites_alone_need_no_pyomo_model_of_the_plans(monkeypatch):
    """A's 50 go first to S, where B is dearer."""
    monkeypatch.setattr(feasible_set, "ModelBuilder", None)
    offers = "supplier,item,site,unit_price,capacity\nA,x,,1,50\nB,x,N,2,\nB,x,S,3,"
    assert cheapest(BY_SITE, offers=offers, demand=TWO_SITES).spend == 50 + 20 * 2


@pytest.mark.parametrize("fee", [0, 500])
def test_the_search_for_large_tenders_agrees_with_a_hand_written_model(monkeypatch, fee):
    monkeypatch.setattr(branch_and_cut, "MANY_LINKS", 10)
    monkeypatch.setattr(branch_and_cut, "SMALL", 5)
    arguments = large_tender(items=24, sites=2, suppliers=6, bundles=6, schedules=4, bidders=3, fee=fee)
    arguments["study"]["quantities"] = "continuous"
    _, least, _ = solve_by_hand(arguments, 60, 0.0, aggregated=True)
    result = supplymix.evaluate(**arguments)
    assert (result.status, result.spend) == ("optimal", pytest.approx(least, rel=1e-4))
    assert column(result, "best_possible")["cost"] <= least * (1 + 1e-9)
