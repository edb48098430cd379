"""The cheapest valid plan beside every award, what the premium buys, and max_premium."""

from dataclasses import replace
from pathlib import Path

import pytest

import supplymix
from supplymix import InfeasibleError, InputError
from supplymix.flows.pipeline import Runner, snapshot_of
from supplymix.tasks.ingest.locate import Source
from supplymix.tasks.solve.methods import METHOD_NAMES
from supplymix.tasks.verify.check import find_violations
from support.enumeration import Tiny
from support.sourcing_event import sourcing_event
from support.studies import COST, STARTER, award, cli, cli_json, column, copy_study, evaluate, query, write_study

REJECTS = {"goal": "min", "ratio": ["units_rejected", "units_received"]}
CRITERIA = {"cost": COST | {"weight": 9}, "rejects": REJECTS | {"weight": 1}}
# B costs half as much again, and has one reject fewer in 100,000.
TRIVIAL = {
    "offers": """
        supplier,item,unit_price,units_rejected,units_received
        A,Disc,100,101,100000
        B,Disc,150,100,100000
    """,
    "demand": "item,quantity\nDisc,10000",
}


def test_a_result_says_what_it_pays_and_for_what():
    study = write_study(CRITERIA, **TRIVIAL)
    ran, printed = cli_json("run", study, "--no-track"), cli("show").stdout
    cheapest = ran["cheapest"]
    assert (ran["spend"], cheapest["spend"], cheapest["premium"]) == (1_250_000, 1_000_000, 0.25)
    assert cheapest["criteria"] == [{"name": "cost", "value": 1e6}, {"name": "rejects", "value": pytest.approx(10.1)}]
    assert cheapest["price_paid"] == {"criterion": "rejects", "per_unit": pytest.approx(250_000 / 0.05)}
    assert "It pays a premium of 250,000.00 (25.0%) over the cheapest valid plan, which costs 1,000,000.00." in printed
    assert "you get 0.05 fewer rejected units. That is 5,000,000.00 for each rejected unit avoided." in printed
    assert "0.1010% 0.1005% 0.1000%" in " ".join(printed.split())
    assert "Warning: The award costs 25.0% more than the cheapest valid plan. To limit that, set max_premium" in printed


def test_gains_losses_and_today_are_in_each_criterions_own_units():
    criteria = {
        "cost": COST,
        "co2": {"goal": "min", "value": "co2", "worth": 100, "unit": "t", "label": "CO2"},
        "lead": {"goal": "min", "value": "lead", "worth": 0},
        "service": {"goal": "max", "rating": "service", "worth": 0},
    }
    offers = "supplier,item,unit_price,co2,lead,service,current_quantity\nA,Disc,10,0.05,2,L,1\nB,Disc,11,0.03,5,H,1"
    study = write_study(criteria, {"method": "total-value"}, offers=offers, demand="item,quantity\nDisc,1000")
    assert cli("run", study, "--no-track").stdout.splitlines()[2:5] == [
        "It pays a premium of 1,000.00 (10.0%) over the cheapest valid plan, which costs 10,000.00.",
        "For that you get CO2 down by 20 t. That is 50.00 for each t of CO2 avoided. "
        "You also get lead up by 3,000 in all (from 2 to 5 a unit).",
        "Today's split costs 10,500.00. The plan costs 500.00 more (4.8%). Compared with today you get CO2 down by "
        "10 t, lead up by 1,500 in all (from 3.5 to 5 a unit) and service up from 0.5 to 0.78.",
    ]
    assert cli_json("show")["warnings"] == []  # 10% is not above 10%


def test_the_cheapest_plan_needs_no_cost_criterion_and_is_the_best_of_its_price():
    offers = "supplier,item,unit_price,lead\nA,Disc,10,9\nB,Disc,10,7\nC,Disc,12,1\nD,Disc,,8"
    result = evaluate({"lead": {"goal": "min", "value": "lead"}}, offers=offers, demand="item,quantity\nDisc,10")
    assert (result.spend, result.cheapest.spend, result.cheapest.premium) == (120, 100, 0.2)
    assert award(result.cheapest) == {("B", "Disc"): 10}


@pytest.mark.parametrize(
    "offers", ["supplier,item,lead\nA,Disc,9", "supplier,item,lead,unit_price\nA,Disc,1,\nB,Disc,2,5"]
)
def test_without_prices_there_is_no_premium_and_none_can_be_set(offers):
    criteria, demand = {"lead": {"goal": "min", "value": "lead"}}, "item,quantity\nDisc,10"
    assert evaluate(criteria, offers=offers, demand=demand).cheapest is None
    with pytest.raises(InputError, match="max_premium: it limits the spend, but unit_price is not known for 1 offer"):
        evaluate(criteria, {"max_premium": 0.1}, offers=offers, demand=demand)


@pytest.mark.parametrize(("given", "words"), [(3, "which is 300%"), ("3%", "Write 0.03 for 3%"), (-0.1, "0 or more")])
def test_a_premium_that_is_no_fraction_is_refused(given, words):
    with pytest.raises(InputError, match=words):
        evaluate(CRITERIA, {"max_premium": given}, **TRIVIAL)


def test_max_premium_holds_in_the_payoff_too():
    result = supplymix.evaluate(write_study(CRITERIA, {"max_premium": 0.03}, **TRIVIAL), rule_costs=True)
    # 30,000 buys 600 units from B. The aspiration for rejects is met halfway there.
    assert (column(result, "upper")["cost"], award(result)) == (
        pytest.approx(1_030_000),
        {("A", "Disc"): 9_700, ("B", "Disc"): 300},
    )
    assert (result.warnings, result.rules["name"].tolist()) == ([], ["max_premium"])
    assert result.rules["spend_without"].tolist() == [1_250_000]


@pytest.mark.parametrize("method", METHOD_NAMES)
def test_max_premium_is_the_budget_that_enumeration_gives(method):
    criteria = {"cost": COST | {"weight": 1}, "co2": {"goal": "min", "value": "co2", "weight": 5, "worth": 5}}
    mixes = [[], ["all-units", "fixed_cost"], ["min_order", "share"], ["supplier_fixed_cost", "total"]]
    solved = 0
    for seed, (features, premium) in enumerate(zip(mixes, (0.04, 0.1, 0, 0.05), strict=True)):
        tiny = Tiny(f"{seed} {method}", features)
        if not (plans := tiny.allowed()):
            continue
        least = min(map(tiny.spend, plans))
        within = [plan for plan in plans if tiny.spend(plan) <= least * (1 + premium) + 1e-9]
        result = supplymix.evaluate(**tiny.arguments(criteria, method=method, max_premium=premium))
        assert dict.fromkeys(tiny.offers, 0) | award(result) in within
        assert (result.cheapest.spend, result.rules["max"].iloc[-1]) == pytest.approx((least, least * (1 + premium)))
        if method == "total-value":
            assert result.objective == pytest.approx(min(tiny.spend(plan) + 5 * tiny.co2(plan) for plan in within))
        solved += 1
    assert solved >= 2


@pytest.mark.slow
def test_what_ifs_measure_the_premium_from_their_own_cheapest_plan():
    scenarios = {
        "dearer": {"scale": [{"column": "unit_price", "by": 1.2, "where": {"supplier": "A"}}]},
        "free": {"drop_rules": ["max_premium"]},
        "tight": {"max_premium": 0.01},
    }
    criteria = {"cost": COST, "rejects": REJECTS | {"worth": 1e7}}  # B is better at any price
    study = write_study(criteria, {"method": "total-value", "max_premium": 0.03, "scenarios": scenarios}, **TRIVIAL)
    spends = [scenario["spend"] for scenario in cli_json("scenarios", study, "--no-track")["scenarios"]]
    assert spends == [1_236_000, 1_500_000, 1_010_000]
    (rule,) = cli_json("run", study, "--no-track", "--rule-costs")["rules"]
    assert (rule["max"], rule["binds"], rule["spend_without"]) == (1_030_000, True, 1_500_000)
    losses = cli_json("stress", study, "--no-track", "--draws", 1)["suppliers"]
    assert [loss["extra_spend"] for loss in losses] == [470_000, -30_000]

    Path("plan.csv").write_text("supplier,item,quantity\nB,Disc,10000\n")
    (violation,) = cli_json("score", study, "plan.csv")["violations"]
    assert (violation["rule"], violation["limit"], violation["found"]) == ("max_premium", 1_030_000, 1_500_000)


@pytest.mark.slow
def test_a_scenario_with_another_premium_gives_what_a_run_would_on_the_studys_grades():
    settings = {
        "max_premium": 0.03,
        "scenarios": {"free": {"drop_rules": "max_premium"}, "tight": {"max_premium": 0.01}},
    }
    free, tight = cli_json("scenarios", write_study(CRITERIA, settings, **TRIVIAL), "--no-track")["scenarios"]
    assert (free["spend"], tight["spend"], free["warnings"]) == (1_250_000, 1_005_000, [])
    # On the study's bounds, the free plan is past the worst on cost and past the best on rejects.
    assert (free["score"], free["criteria"][0]["upper"]) == pytest.approx((0.1, 1_030_000))


def test_a_floor_that_the_premium_rules_out_says_how_far_to_raise_it():
    rejects = CRITERIA["rejects"] | {"lower": 10, "upper": 10.1, "min_satisfaction": 0.5}
    with pytest.raises(InfeasibleError, match=r"raise max_premium from 0.03 to 0.250?1?\."):
        evaluate(CRITERIA | {"rejects": rejects}, {"max_premium": 0.03}, **TRIVIAL)


def test_the_check_recomputes_the_cheapest_plan_the_premium_and_the_total_value():
    criteria = {"cost": COST, "rejects": REJECTS | {"worth": 1e7}}
    study = write_study(criteria, {"method": "total-value", "max_premium": 0.03}, **TRIVIAL)
    result = supplymix.evaluate(study)
    cheapest = result.cheapest
    short = cheapest.allocation.assign(quantity=9_000.0, spend=900_000.0)
    wrong = {
        "The total value is reported": replace(result, objective=result.objective + 1),
        "The premium is reported": replace(result, cheapest=replace(cheapest, premium=0.01)),
        "In the cheapest plan: The plan buys 9,000": replace(result, cheapest=replace(cheapest, allocation=short)),
        "no cheapest plan to measure it from": replace(result, cheapest=None),
    }
    with snapshot_of(Runner(), Source(study)) as snapshot:
        assert find_violations(snapshot, result) == []
        for words, claimed in wrong.items():
            assert any(words in violation.message for violation in find_violations(snapshot, claimed)), words


def test_replay_notices_a_changed_cheapest_plan():
    supplymix.evaluate(write_study(CRITERIA, **TRIVIAL), store="supplymix.duckdb")
    query("DELETE FROM cheapest")
    assert "the cheapest plan" in cli_json("replay", 1, status=1)["differences"][0]


@pytest.mark.slow
def test_the_starter_and_a_draft_pay_little_for_a_trivial_gain():
    offers = write_study({}, folder="export", **TRIVIAL) / "offers.csv"
    assert cli("init", "draft", "--from", offers, offers.with_name("demand.csv")).exit_code == 0
    starter = copy_study(STARTER, "starter")
    header = "supplier,item,unit_price,units_rejected,units_received,units_late,sustainability"
    (starter / "offers.csv").write_text(f"{header}\nA,Disc,100,101,100000,0,H\nB,Disc,150,100,100000,0,H\n")
    (starter / "demand.csv").write_text(TRIVIAL["demand"])
    for study in ("draft", starter):
        assert 1_000_000 < cli_json("run", study, "--no-track")["spend"] <= 1_030_000


@pytest.mark.slow
def test_no_method_is_both_cheaper_and_higher_scoring_on_the_starter():
    own, methods = cli_json("run", STARTER, "--no-track"), cli_json("compare", STARTER, "--no-track")["methods"]
    assert len(methods) == 8
    assert not [other for other in methods if other["spend"] < own["spend"] and other["score"] > own["score"]]


@pytest.mark.slow
def test_a_search_that_is_cut_short_keeps_the_premium_and_the_gap_true():
    event = sourcing_event(criteria=("cost", "CO2"), categories=3, suppliers=40, most_suppliers=12, items_a_category=20)
    criteria = {"cost": COST, "CO2": {"goal": "min", "value": "co2_kg", "worth": 30}}
    event["study"] |= {"criteria": criteria, "method": "total-value"}
    proven = supplymix.evaluate(**event)
    assert (proven.status, proven.cheapest.status, proven.cheapest.premium > 0.01) == ("optimal", "optimal", True)

    hasty = supplymix.evaluate(**event, gap=0.2, store="supplymix.duckdb")
    assert (hasty.status, hasty.relative_gap) == ("time_limit", pytest.approx(hasty.gap / hasty.objective))
    assert hasty.objective - hasty.gap <= proven.objective <= hasty.objective
    assert hasty.cheapest.best_possible <= proven.cheapest.spend <= hasty.cheapest.spend
    assert "another could lower the total value by at most" in " ".join(hasty.warnings)
    assert cli_json("replay", 1)["matches"]

    event["study"]["max_premium"] = 0.01
    capped = supplymix.evaluate(**event, gap=0.005)
    assert capped.spend <= max(1.01 * proven.cheapest.spend, capped.cheapest.spend)


def test_max_premium_does_not_hide_that_nobody_offers_the_demand():
    settings = {"max_premium": 0.03, "rules": [{"limit": "spend", "max": 5}]}
    with pytest.raises(InfeasibleError, match="nobody offers it"):
        evaluate(CRITERIA, settings, **TRIVIAL | {"demand": "item,quantity\nPad,1"})
    assert evaluate(CRITERIA, settings, **TRIVIAL | {"demand": "item,quantity\nPad,0"}).spend == 0


def test_a_price_that_cannot_be_read_is_one_fault_and_not_also_one_of_the_limits():
    settings = {"max_premium": 0.03, "rules": [{"limit": "spend", "max": 5000}]}
    tables = {"offers": "supplier,item,unit_price\nA,Disc,10\nB,Disc,ask", "demand": "item,quantity\nDisc,100"}
    with pytest.raises(InputError) as raised:
        evaluate({"cost": COST}, settings, **tables)
    assert [(fault.row, fault.column) for fault in raised.value.faults] == [(3, "unit_price")]
