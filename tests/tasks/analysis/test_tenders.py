"""Scenarios, stress, rule costs, winning prices, the frontier and `score` on tenders: by hand, or by enumeration."""

import json
from dataclasses import replace
from itertools import product
from pathlib import Path

import pytest

import supplymix
from supplymix.schemas.handoffs import SolveBudget
from supplymix.schemas.rules import Rule
from supplymix.schemas.scenarios import Scenario
from supplymix.tasks.analysis import winning_prices
from supplymix.tasks.analysis.break_even import BreakEven, find_break_even, losing_offers
from supplymix.tasks.analysis.plain_study import PlainStudy
from supplymix.tasks.analysis.repricing import Repricing
from supplymix.tasks.analysis.resolve import load_case
from supplymix.tasks.analysis.scenarios import ScenarioTrial, try_scenario
from supplymix.tasks.analysis.supplier_loss import lose_supplier
from supplymix.tasks.analysis.withdrawal import withdraw_supplier
from supplymix.tasks.report.analyses import scenarios_view, stress_view
from supplymix.tasks.report.contents import load_report_data, with_winning_prices
from supplymix.tasks.report.frontier import frontier_view
from supplymix.tasks.report.view import to_markdown
from support.studies import COST, cli, cli_json, write_study

STORE = Path("supplymix.duckdb")
BY_COST = {"cost": COST}
QUALITY = {"goal": "max", "value": "quality"}
SITES = {"demand_by": ["site"]}
TWO_SITES = "item,site,quantity\nDisc,North,60\nDisc,South,40"
CLIPS = {
    "offers": "supplier,item,unit_price,min_order,quality\nA,Clip,2,100,1\nB,Clip,9,,3",
    "demand": "item,quantity\nClip,60",
}
BUNDLED = {
    "offers": """
        supplier,item,package,unit_price,capacity
        A,Disc,,10,
        A,Pad,,5,
        B,Disc,Set,9,100
        B,Pad,Set,4,
        """,
    "demand": "item,quantity\nDisc,100\nPad,10",
}


def stored(criteria, settings, **tables):
    """Run a study into the store, and return its version as the analyses load it."""
    supplymix.evaluate(write_study(criteria, settings, **tables), store=STORE)
    return load_case(STORE, None, SolveBudget())


def what_if(case, **changes):
    return try_scenario(ScenarioTrial(case, {"x": Scenario(**changes)}), "x")


def scaled(case, column, by, **where):
    return what_if(case, scale=[{"column": column, "by": by, "where": where}])


def score(criteria, settings, plan, **tables):
    Path("plan.csv").write_text(plan)
    return json.loads(cli("score", write_study(criteria, settings, **tables), "plan.csv", "--json").stdout)


# Scenarios


def test_one_site_of_an_offer_for_any_site_is_repriced_with_its_breaks():
    """A's 100 units reach its break at 8. At 8 × 1.5 in the South, that still beats B's 11 with A back at 10."""
    case = stored(
        BY_COST,
        SITES,
        offers="supplier,item,site,unit_price,min_order\nA,Disc,,10,5\nB,Disc,South,11,",
        price_breaks="supplier,item,min_quantity,unit_price\nA,Disc,100,8",
        demand=TWO_SITES,
    )
    assert case.result.spend == 800
    assert scaled(case, "unit_price", 1.5, supplier="A", site="South").result.spend == 60 * 8 + 40 * 12
    assert scaled(case, "quantity", 2, site="South").result.spend == 140 * 8
    refused = scaled(case, "min_order", 0.5, site="South")
    assert (refused.status, "for only some of the rows" in refused.reason) == ("failed", True)


def test_a_bundle_closes_when_one_row_is_excluded_or_exceeds_the_demand():
    offers = (
        "supplier,item,package,plant,unit_price,capacity\nA,Disc,,,10,\nA,Pad,,,5,\nB,Disc,Set,Ulm,9,100\nB,Pad,Set,,4,"
    )
    settings = {"bundles": "package", "scenarios": {"x": {"exclude": {"plant": ["Ulm"]}}}}
    case = stored(BY_COST, settings, **BUNDLED | {"offers": offers})
    assert case.result.spend == 940
    for outcome, spend in ((what_if(case, exclude={"plant": "Ulm"}), 1050), (scaled(case, "quantity", 0.5), 525)):
        assert outcome.result.spend == spend
        assert any("'Set' of B cannot win here" in warning for warning in outcome.result.warnings)
    # The bundle has 100 discs and all the pads.
    assert scaled(case, "quantity", 2).result.spend == 900 + 100 * 10 + 20 * 4
    without = what_if(case, exclude={"package": "Set"}).result
    assert (without.spend, "bundle" in " ".join(without.warnings)) == (1050, False)


def test_the_columns_of_a_charge_and_of_a_limit_are_scaled():
    case = stored(
        BY_COST,
        SITES
        | {
            "charges": [{"name": "set-up", "per": ["supplier"], "amount": "fee"}],
            "rules": [{"name": "output", "limit": "quantity", "per": ["supplier"], "max": "output"}],
        },
        offers="supplier,item,unit_price\nA,Disc,10\nB,Disc,12",
        suppliers="supplier,fee,output\nA,100,100\nB,0,",
        demand=TWO_SITES,
    )
    assert case.result.spend == 1100
    both = what_if(case, scale=[{"column": "fee", "by": 1.5}, {"column": "output", "by": 0.8}])
    assert both.result.spend == 150 + 800 + 240
    assert "'set-up' groups under A" in scaled(case, "fee", 0.5, site="North").reason
    rule = {"limit": "count", "of": "site", "per": ["supplier"], "max": 1}
    assert what_if(case, rules=[rule]).result.spend == 100 + 600 + 480


def test_a_scenario_that_covers_less_says_so_first_and_shows_no_saving():
    scenarios = {
        "without B": {"exclude": {"supplier": ["B"]}},
        "more at East": {"scale": [{"column": "quantity", "by": 2, "where": {"site": ["East"]}}]},
    }
    study = write_study(
        BY_COST,
        SITES | {"shortfall": True, "scenarios": scenarios},
        offers="supplier,item,site,unit_price\nA,Disc,North,10\nB,Disc,South,12",
        demand=f"{TWO_SITES}\nDisc,East,5",
    )
    found = cli_json("scenarios", study, "--no-track")
    less, same = found["scenarios"]
    assert (less["spend"], less["coverage"], same["spend"], same["coverage"]) == (600, "less", 1080, "same")
    assert same["uncovered"] == [{"item": "Disc", "site": "East", "demand": 10, "quantity": 10}]
    shown = to_markdown(scenarios_view(found))
    assert shown.index("'without B' covers less than the base") < shown.index("Spend")
    assert "-480" not in shown


def test_bounds_follow_the_units_that_meet_demand():
    """Cost runs from 200 to 540, and quality from 60 to 180. The 40 spare clips are no part of the demand."""
    criteria = {"cost": COST | {"weight": 3, "aspiration": 0}, "quality": QUALITY | {"weight": 1, "aspiration": 0}}
    case = stored(criteria, {"surplus": True}, **CLIPS)
    assert scaled(case, "quantity", 1.5).result.criteria["upper"].tolist() == [810, 270]
    assert what_if(case, max_premium=0.1).result.criteria["satisfaction"].tolist() == [1, 0]


def test_bounds_do_not_grow_with_demand_that_stays_uncovered():
    """A and B have 50 each, so 60 clips cost from 270 to 390. Of twice the demand, only 100 can be had."""
    criteria = {"cost": COST | {"weight": 3, "aspiration": 0}, "quality": QUALITY | {"weight": 1, "aspiration": 0}}
    offers = "supplier,item,unit_price,capacity,quality\nA,Clip,4,50,1\nB,Clip,7,50,3"
    case = stored(criteria, {"shortfall": True}, **CLIPS | {"offers": offers})
    cost = scaled(case, "quantity", 2).result.criteria.iloc[0]
    assert (cost["lower"], cost["upper"]) == pytest.approx((270 * 100 / 60, 390 * 100 / 60))


# Stress and rule costs


def test_a_lost_supplier_leaves_the_rows_that_a_shared_capacity_cannot_reach():
    """B's 70 cover the South first, where a unit is a larger part, at 2 more each. Its rule cannot hold."""
    rule = {"name": "half", "limit": "quantity", "where": {"supplier": ["B"]}, "max": 50}
    tables = {"offers": "supplier,item,unit_price,capacity\nA,Disc,10,\nB,Disc,12,70", "demand": TWO_SITES}
    loss = lose_supplier(stored(BY_COST, SITES | {"rules": [rule]}, **tables), "A")
    assert (loss.extra_spend, loss.note) == (140, "It breaks 'half'.")
    assert loss.uncovered == [{"item": "Disc", "site": "North", "quantity": 30}]
    # A study with `shortfall` puts its hard rules first.
    loss = lose_supplier(stored(BY_COST, SITES | {"rules": [rule], "shortfall": True}, **tables), "A")
    assert (loss.extra_spend, loss.note, loss.uncovered[0]["quantity"]) == (100, None, 50)


def test_a_bundle_covers_for_a_lost_supplier_only_as_a_whole():
    """B's two bundles each hold all the pads, so only one can win: that with all the discs, before half the shims."""
    offers = """
        supplier,item,package,unit_price,capacity
        A,Disc,,1,
        A,Pad,,1,
        A,Shim,,1,
        B,Disc,One,2,
        B,Pad,One,3,
        B,Pad,Two,2,
        B,Shim,Two,2,4
        """
    case = stored(BY_COST, {"bundles": "package"}, offers=offers, demand=f"{BUNDLED['demand']}\nShim,8")
    loss = lose_supplier(case, "A")
    assert (loss.extra_spend, loss.uncovered, loss.note) == (120, [{"item": "Shim", "quantity": 8}], None)


def test_stress_names_sites_and_what_the_award_leaves_out():
    study = write_study(
        BY_COST,
        SITES | {"shortfall": True, "surplus": True, "discounts": [{"supplier": "C", "tiers": {100: 0.01}}]},
        offers="supplier,item,site,unit_price,min_order\nA,Disc,North,2,100\nB,Disc,South,12,\nC,Disc,North,9,",
        demand=f"{TWO_SITES}\nPad,North,5",
    )
    found = cli_json("stress", study, "--draws", 2, "--no-track")
    losses = {loss["supplier"]: (loss["extra_spend"], loss["uncovered"]) for loss in found["suppliers"]}
    assert losses["A"] == (pytest.approx(540 * 0.99 - 200), [])
    assert losses["B"] == (0, [{"item": "Disc", "site": "South", "quantity": 40}])
    assert {(line["site"], line["quantity"]) for line in found["awards"]} == {("North", 100), ("South", 40)}
    assert (found["depends_on_losers"], found["coverage_varies"]) == (False, False)
    shown = stress_view(found, None)
    assert shown.lead[0].startswith("The award does not cover the 5 units of Pad (site North)")
    assert "40 of Disc (site South)" in to_markdown(shown)


def test_a_loser_whose_two_offers_give_the_lines_a_further_key_is_withdrawn():
    offers = "supplier,item,site,unit_price\nA,Disc,,10\nB,Disc,,12\nB,Disc,North,11"
    outcome = withdraw_supplier(stored(BY_COST, SITES, offers=offers, demand=TWO_SITES), "B")
    assert (outcome.changes_award, outcome.spend) == (False, 1000)


def test_a_rule_that_keeps_demand_uncovered_has_no_cost_in_money():
    rules = [
        {"name": "few discs", "limit": "quantity", "where": {"item": ["Disc"]}, "max": 80},
        {"name": "B too", "limit": "quantity", "where": {"supplier": ["B"], "item": ["Pad"]}, "min": 4},
    ]
    offers = "supplier,item,unit_price\nA,Disc,10\nA,Pad,5\nB,Pad,7"
    study = write_study(BY_COST, {"shortfall": True, "rules": rules}, **BUNDLED | {"offers": offers})
    found = cli_json("run", study, "--rule-costs", "--no-track")
    assert [(rule["spend_without"], rule["binds"]) for rule in found["rules"]] == [(None, True), (850, True)]
    assert any("'few discs' has no cost in money" in warning for warning in found["warnings"])


# Winning prices


def report_of(criteria, settings, **tables):
    stored(criteria, settings, **tables)
    return with_winning_prices(load_report_data(STORE, None), None, 600)


def test_a_bundles_row_has_no_winning_price_and_a_single_offer_must_beat_the_bundle(monkeypatch):
    """Without B's bundle at 940, the pads cost 50, so A's discs must cost less than 8.90. C's bundle is dearer."""
    monkeypatch.setattr(winning_prices, "find_break_even", lambda *_: None)
    offers = BUNDLED["offers"].rstrip() + "\n        C,Disc,All,1,\n        C,Pad,All,100,"
    report = report_of(BY_COST, {"bundles": "package"}, **BUNDLED | {"offers": offers})
    losers = report.losers
    disc, bundled = (losers[losers["supplier"] == name].query("item == 'Disc'").iloc[0] for name in "AC")
    assert (bundled["verdict"], bundled["lost_on"]) == ("in a bundle", ["its bundle 'All' as a whole"])
    by_hand = BreakEven(8.895, 8.904)
    assert find_break_even(report.case, disc.name, by_hand) == by_hand


def test_sites_alone_keep_the_quick_search_and_what_it_cannot_follow_turns_it_off(monkeypatch):
    monkeypatch.setattr(winning_prices, "find_break_even", lambda *_: None)
    offers = "supplier,item,site,unit_price\nA,Disc,North,10\nA,Disc,South,12\nB,Disc,,15"
    report = report_of(BY_COST, SITES, offers=offers, demand=TWO_SITES)
    losers, case = report.losers, report.case
    assert dict(zip(losers["site"], losers["wins_at"], strict=True)) == {"North": 9.99, "South": 11.99}

    rules = [Rule(limit="quantity", min=50, if_any=True), Rule(limit="count", of="site", max=1)]
    changes = [{"surplus": True}, {"shortfall": True}, *({"rules": (rule,)} for rule in rules)]
    others = [replace(case, study=case.study.model_copy(update=change)) for change in changes]
    others.append(replace(case, market=replace(case.market, offers=case.market.offers.assign(capacity=70.0))))
    assert [PlainStudy.of(other, Repricing(case).values) for other in others] == [None] * 5


def test_an_offer_for_any_site_has_one_price_for_all_its_rows():
    """B's minimum of 100 takes both sites, for which A gets 1,080. The North alone could never reach it."""
    offers = "supplier,item,site,unit_price,min_order\nA,Disc,North,10,\nA,Disc,South,12,\nB,Disc,,15,100"
    case = stored(BY_COST, SITES, offers=offers, demand=TWO_SITES)
    losers, by_hand = losing_offers(case), BreakEven(10.795, 10.805)
    assert find_break_even(case, losers.query("site == 'North'").index[0], by_hand) == by_hand
    assert losers["lost_on"].tolist() == [["cost"]] * 2


# The frontier


def test_the_whole_frontier_with_surplus_sites_and_a_charge_is_that_of_enumeration():
    """Each site needs 3. A sells packs of 4; B charges 2 for each site and has 5 in all. Spare units earn nothing."""
    points = set()
    for (a1, b1), (a2, b2) in product(product((0, 4), range(5)), repeat=2):
        if min(a1 + b1, a2 + b2) >= 3 and b1 + b2 <= 5:
            cost = a1 + a2 + 3 * (b1 + b2) + 2 * (bool(b1) + bool(b2))
            points.add((cost, sum(2 * min(b, 3) + 3 for b in (b1, b2))))
    front = sorted(p for p in points if not any(q != p and q[0] <= p[0] and q[1] >= p[1] for q in points))
    charge = {"per": ["supplier", "site"], "where": {"supplier": ["B"]}, "amount": 2}
    study = write_study(
        {"cost": COST | {"weight": 1}, "quality": QUALITY | {"weight": 1}},
        SITES | {"surplus": True, "shortfall": True, "charges": [charge]},
        offers="supplier,item,unit_price,pack_size,capacity,quality\nA,Clip,1,4,,1\nB,Clip,3,,5,3",
        demand="item,site,quantity\nClip,North,3\nClip,South,3\nPin,North,7",
    )
    found = cli_json("frontier", study, "--between", "cost", "quality", "--all", "--no-track")
    assert ([tuple(point["values"].values()) for point in found["points"]], found["complete"]) == (front, True)
    assert [(line["site"], line["surplus"]) for line in found["points"][0]["allocation"]] == [
        ("North", 1),
        ("South", 1),
    ]
    shown = frontier_view(found, 2)
    assert shown.lead[0].startswith("The award does not cover the 7 units of Pin (site North)")
    assert "4 fewer from A, 3 more from B" in to_markdown(shown)


# Score


def test_a_given_plan_pays_its_charges_gets_its_discount_and_cannot_split_a_bundle():
    settings = {
        "bundles": "package",
        "discounts": [{"supplier": "A", "tiers": {1000: 0.1}}],
        "charges": [{"per": ["supplier"], "amount": 7}],
    }
    found = score(BY_COST, settings, "supplier,item,quantity\nA,Disc,100\nB,Pad,10", **BUNDLED)
    assert (found["spend"], [fault["kind"] for fault in found["violations"]]) == (900 + 40 + 14, ["bundle"])
    assert (found["dominated"], found["better_plan"]["spend"]) == (True, pytest.approx(947, abs=1e-9))


@pytest.mark.parametrize(
    ("plan", "rules", "spare", "quality"),
    [
        ("quantity,surplus\nA,Clip,100,40\nB,Clip,20,20", [], [40, 20], 60),
        ("quantity,surplus\nA,Clip,100,0\nB,Clip,20,0", [], [60, 0], 100),
        (
            "quantity\nA,Clip,100\nB,Clip,20",
            [{"limit": "share", "where": {"supplier": ["B"]}, "max": 0.25}],
            [55, 5],
            90,
        ),
    ],
)
def test_spare_units_are_those_that_count_least_unless_the_plan_or_a_rule_says_otherwise(plan, rules, spare, quality):
    criteria = {"cost": COST | {"weight": 1}, "quality": QUALITY | {"weight": 1}}
    offers = CLIPS["offers"].replace("9,,", "9,20,") if rules else CLIPS["offers"]
    offers += "\nC,Clip,9,,1"
    found = score(criteria, {"surplus": True, "rules": rules}, f"supplier,item,{plan}", **CLIPS | {"offers": offers})
    assert ([line["surplus"] for line in found["allocation"]], found["criteria"][1]["value"]) == (spare, quality)
    assert (found["spend"], found["violations"]) == (380, [])
    assert any("worked out from the quantities" in warning for warning in found["warnings"]) == plan.endswith(",20,0")


def test_a_plan_that_covers_less_than_it_could_is_neither_cheaper_nor_unbeaten():
    tables = CLIPS | {"offers": "supplier,item,unit_price,capacity\nA,Clip,2,30\nB,Clip,9,20"}
    found = score(BY_COST, {"shortfall": True}, "supplier,item,quantity\nA,Clip,30", **tables)
    assert (found["feasible"], found["dominated"], found["cheapest"]) == (False, None, None)
    assert "A valid plan leaves out only 10 of the 60 of 'Clip'" in found["violations"][0]["message"]
    found = score(BY_COST, {"shortfall": True}, "supplier,item,quantity\nA,Clip,30\nB,Clip,20", **tables)
    assert (found["feasible"], found["dominated"], found["cheapest"]["premium"]) == (True, False, 0)


def test_shortfall_does_not_allow_a_plan_to_buy_more():
    found = score(BY_COST, {"shortfall": True}, "supplier,item,quantity\nA,Clip,100", **CLIPS)
    assert [(fault["kind"], fault["found"]) for fault in found["violations"]] == [("demand", 100)]
