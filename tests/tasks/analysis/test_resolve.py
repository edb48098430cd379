"""Every what-if goes through the independent check, so a model that is wrong gives no figure."""

import json
from dataclasses import replace

import pytest

from supplymix import evaluate
from supplymix.tasks.analysis import resolve
from support.studies import COST, cli, cli_json, write_study

CRITERIA = {
    "cost": COST | {"weight": 3, "aspiration": 0},
    "co2": {"goal": "min", "value": "co2", "weight": 1, "aspiration": 0},
}
TABLES = {
    "offers": "supplier,item,unit_price,co2,capacity\nA,Disc,10,3,60\nB,Disc,12,1,\nC,Disc,13,2,",
    "demand": "item,quantity\nDisc,100",
}
SETTINGS = {
    "rules": [{"name": "cap", "limit": "share", "per": "supplier", "max": 0.9}],
    "scenarios": {"more": {"scale": [{"column": "quantity", "by": 1.1}]}},
}
FAILED = "failed its independent check"


@pytest.fixture
def study(monkeypatch):
    """A study whose own run is right, but whose every re-solve orders one unit too many."""
    solve = resolve.solve

    def one_too_many(*arguments, **options):
        solution = solve(*arguments, **options)
        plan = solution.plan.assign(quantity=solution.plan["quantity"] + (solution.plan.index == 0))
        return replace(solution, plan=plan, unrounded=plan)

    monkeypatch.setattr(resolve, "solve", one_too_many)
    return write_study(CRITERIA, SETTINGS, **TABLES)


def test_a_wrong_plan_fails_a_comparison(study):
    assert FAILED in cli_json("compare", study, "--method", "max-min", "--no-track", status=1)["error"]


def test_a_wrong_plan_gives_no_cost_of_a_rule(study):
    done = cli("run", study, "--rule-costs", "--no-track", "--json")
    assert FAILED in done.stderr
    assert json.loads(done.stdout)["rules"][0]["spend_without"] is None


@pytest.mark.slow
def test_wrong_plans_give_no_figures_in_a_stress_test(study):
    stress = cli_json("stress", study, "--draws", 2, "--no-track")
    assert (stress["draws"], stress["spend_min"]) == (0, None)
    assert [(loss["extra_spend"], FAILED in loss["note"]) for loss in stress["suppliers"]] == [(None, True)] * 2
    assert FAILED in cli("stress", study, "--draws", 2, "--no-track").stderr


@pytest.mark.slow
def test_a_wrong_scenario_is_reported_as_failed(study):
    (scenario,) = cli_json("scenarios", study, "--no-track")["scenarios"]
    assert (scenario["status"], scenario["spend"]) == ("failed", None)
    assert FAILED in scenario["reason"]


@pytest.mark.slow
def test_a_wrong_plan_gives_no_winning_price(study):
    """The minimum order leaves the search to real runs."""
    (study / "offers.csv").write_text(
        TABLES["offers"].replace("capacity", "capacity,min_order").replace(",60", ",60,5")
    )
    evaluate(study, store="supplymix.duckdb")
    assert FAILED in cli("report", "--html", "page.html").stderr
    (loser,) = cli_json("report", "--html", "page.html")["why_not"]
    assert (loser["supplier"], loser["verdict"], loser["wins_at"]) == ("C", "not searched", None)


def test_the_cost_of_the_total_capacities_is_checked_without_them():
    """With no limit on A, all 100 discs cost 1,000; the award pays 2 more for each of 50."""
    offers = "supplier,item,unit_price\nA,Disc,10\nB,Disc,12"
    study = write_study(
        {"cost": COST}, offers=offers, demand=TABLES["demand"], suppliers="supplier,total_capacity\nA,50"
    )
    result = evaluate(study, rule_costs=True)
    assert (result.spend, result.rules["spend_without"].tolist()) == (1100, [1000])


@pytest.mark.slow
def test_why_not_names_the_rule_that_shuts_an_offer_out():
    embargo = {"name": "embargo", "limit": "quantity", "where": {"supplier": "A"}, "max": 0}
    evaluate(write_study(CRITERIA, {"rules": [embargo]}, **TABLES), store="supplymix.duckdb")
    losers = cli_json("report", "--csv", "lines.csv")["why_not"]
    barred = {loser["supplier"]: "the rule 'embargo'" in loser["lost_on"] for loser in losers}
    assert barred == {"A": True, "C": False}


def test_a_rule_may_group_by_the_total_capacity_that_a_what_if_lifts():
    """The 60% cap leaves B 40 discs; A's total capacity leaves it 50."""
    rule = {"limit": "share", "per": "total_capacity", "max": 0.6}
    tables = {
        "offers": "supplier,item,unit_price\nA,Disc,10\nB,Disc,12",
        "suppliers": "supplier,total_capacity\nA,50\nB,90",
    }
    result = evaluate(
        write_study({"cost": COST}, {"rules": [rule]}, demand=TABLES["demand"], **tables), rule_costs=True
    )
    assert result.rules["spend_without"].tolist() == [1080, 1100]


def test_a_rule_may_filter_on_the_demand_that_a_lost_supplier_cuts():
    """Without A, only B's 30 discs can be had, at 2 more for each of the 10 that were A's; and B has them all."""
    rule = {"name": "cap", "limit": "share", "per": "supplier", "where": {"quantity": 50}, "max": 0.6}
    tables = {
        "offers": "supplier,item,unit_price,capacity\nA,Disc,10,\nB,Disc,12,30",
        "demand": "item,quantity\nDisc,50",
    }
    stress = cli_json("stress", write_study({"cost": COST}, {"rules": [rule]}, **tables), "--draws", 1, "--no-track")
    assert (stress["suppliers"][0]["extra_spend"], stress["suppliers"][0]["note"]) == (20, "It breaks 'cap'.")


@pytest.mark.slow
def test_a_winning_price_is_what_a_new_run_gives_even_where_a_stand_in_follows_it():
    """C has no price, so the mean of the others' stands in, and that falls as B's does."""
    criteria = {"cost": CRITERIA["cost"] | {"missing": "mean"}, "co2": CRITERIA["co2"]}

    def run(price, **options):
        offers = f"supplier,item,unit_price,co2,capacity\nA,Disc,10,3,60\nB,Disc,{price},2,\nC,Disc,,1,"
        return evaluate(write_study(criteria, offers=offers, demand=TABLES["demand"]), **options)

    run(14, store="supplymix.duckdb")
    (loser,) = cli_json("report", "--html", "page.html")["why_not"]
    wins = ["B" in set(run(loser[price]).allocation["supplier"]) for price in ("wins_at", "loses_at")]
    assert (loser["supplier"], wins) == ("B", [True, False])
