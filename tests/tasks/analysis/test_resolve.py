"""Every what-if goes through the independent check, so a model that is wrong gives no figure."""

from dataclasses import replace
from pathlib import Path

import pytest

from supplymix import evaluate
from supplymix.schemas.handoffs import SolveBudget
from supplymix.tasks.analysis import resolve
from supplymix.tasks.analysis.supplier_loss import lose_supplier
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


@pytest.mark.parametrize(
    "command", [["run", "--rule-costs"], ["compare", "--method", "max-min"], ["stress", "--draws", 1]]
)
def test_a_wrong_plan_fails_the_command(study, command):
    assert FAILED in cli_json(*command, study, "--no-track", status=1)["error"]


def test_a_wrong_scenario_is_reported_as_failed(study):
    (scenario,) = cli_json("scenarios", study, "--no-track")["scenarios"]
    assert (scenario["status"], scenario["spend"]) == ("failed", None)
    assert FAILED in scenario["reason"]


def test_a_wrong_plan_without_a_supplier_gives_no_figures(study):
    evaluate(study, store="s.duckdb")
    loss = lose_supplier(resolve.load_case(Path("s.duckdb"), 1, SolveBudget()), "A")
    assert (loss.extra_spend, loss.score) == (None, None)
    assert FAILED in loss.note


def test_a_wrong_plan_gives_no_winning_price(study):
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


def test_why_not_names_the_rule_that_shuts_an_offer_out():
    embargo = {"name": "embargo", "limit": "quantity", "where": {"supplier": "A"}, "max": 0}
    evaluate(write_study(CRITERIA, {"rules": [embargo]}, **TABLES), store="supplymix.duckdb")
    losers = cli_json("report", "--csv", "lines.csv")["why_not"]
    barred = {loser["supplier"]: "the rule 'embargo'" in loser["lost_on"] for loser in losers}
    assert barred == {"A": True, "C": False}
