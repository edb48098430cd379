"""Scenarios and stress, worked by hand."""

import pickle
import shutil
from pathlib import Path
from unittest.mock import ANY

import numpy as np
import pytest

from supplymix import evaluate
from supplymix.schemas.handoffs import SolveBudget
from supplymix.schemas.scenarios import Scenario
from supplymix.tasks.analysis.resolve import load_case
from supplymix.tasks.analysis.scenarios import ScenarioTrial, try_scenario
from supplymix.tasks.analysis.supplier_loss import lose_supplier
from supplymix.tasks.analysis.weight_sensitivity import draw_weights
from support.studies import CASE, COST, cli, cli_json, write_study

TABLES = {
    "offers": "supplier,item,unit_price,co2,capacity\nA,Disc,10,3,\nB,Disc,12,1,80\nA,Pad,5,1,",
    "demand": "item,quantity\nDisc,100\nPad,10",
}
CRITERIA = {
    "cost": COST | {"weight": 3, "aspiration": 0},
    "co2": {"goal": "min", "value": "co2", "weight": 1, "aspiration": 0},
}
SCENARIOS = {
    "without A": {"exclude": {"supplier": ["A"]}},
    "demand up": {"scale": [{"column": "quantity", "by": 1.1}]},
    "A dearer": {"scale": [{"column": "unit_price", "by": 1.3, "where": {"supplier": ["A"], "item": ["Disc"]}}]},
    "greener": {"criteria": {"co2": {"min_satisfaction": 0.5}}},
    "green first": {"criteria": {"co2": {"weight": 9}}},
    "capped": {"rules": [{"limit": "share", "per": ["item", "supplier"], "where": {"item": "Disc"}, "max": 0.7}]},
}


@pytest.mark.slow
def test_scenarios_beside_the_base_on_its_yardstick():
    """The base's bounds are 1,050 to 1,210 for cost, and 150 to 310 for co2."""
    study = write_study(CRITERIA, {"scenarios": SCENARIOS}, **TABLES)
    shown = cli_json("scenarios", study, "--no-track")
    found = {scenario["name"]: scenario for scenario in shown["scenarios"]}
    assert (shown["base"]["spend"], shown["base"]["score"]) == (1050, 0.75)
    spends = {
        "without A": None,
        "demand up": 1155,
        "A dearer": 1270,
        "greener": 1130,
        "green first": 1210,
        "capped": 1110,
    }
    assert {name: scenario["spend"] for name, scenario in found.items()} == spends
    assert [found[name]["score"] for name in ("demand up", "A dearer", "greener", "green first")] == [
        0.75,
        0.25,
        0.5,
        0.25,
    ]
    assert found["demand up"]["criteria"][0]["upper"] == pytest.approx(1210 * 1.1)
    assert (found["without A"]["status"], "'Pad': the demand is 10" in found["without A"]["reason"]) == (
        "infeasible",
        True,
    )
    assert "no plan" in cli("scenarios", study, "--no-track").stdout
    assert len(cli_json("history")) == 1


def test_more_of_one_item_grows_each_bound_by_what_that_item_adds():
    """Ten more pads add 50 to a cost of 1,050, and 10 to a co2 of 310."""
    settings = {"scenarios": {"pads": {"scale": [{"column": "quantity", "by": 2, "where": {"item": "Pad"}}]}}}
    (found,) = cli_json("scenarios", write_study(CRITERIA, settings, **TABLES), "--no-track")["scenarios"]
    assert (found["spend"], found["score"]) == (1100, 0.75)
    assert [found["criteria"][0]["lower"], found["criteria"][1]["upper"]] == pytest.approx([1100, 320])


@pytest.mark.slow
def test_what_nobody_can_cover_costs_nothing_extra():
    offers = "supplier,item,unit_price,capacity,pack_size\nA,Disc,10,,\nB,Disc,5,60,\nA,Pad,1,,12"
    shown = cli_json(
        "stress", write_study({"cost": COST}, offers=offers, demand=TABLES["demand"]), "--no-track", "--draws", 1
    )
    without_a = shown["suppliers"][0]
    assert (without_a["extra_spend"], [short["quantity"] for short in without_a["uncovered"]]) == (0, [40, 10])


@pytest.mark.slow
def test_editing_a_scenario_makes_no_new_version():
    cli_json("run", write_study(CRITERIA, **TABLES), "--no-track")
    assert cli_json("scenarios", "study", "--no-track", status=2)["error"].startswith(
        "study.yaml: declares no scenarios"
    )
    assert cli_json("run", write_study(CRITERIA, {"scenarios": SCENARIOS}, **TABLES), "--no-track")["reused"]


@pytest.mark.slow
def test_a_scaled_price_scales_its_tiers():
    breaks = "supplier,item,min_quantity,unit_price\nA,Disc,50,9"
    settings = {"scenarios": {"up": {"scale": {"column": "unit_price", "by": 1.1}}}}
    shown = cli_json("scenarios", write_study({"cost": COST}, settings, price_breaks=breaks, **TABLES), "--no-track")
    assert shown["scenarios"][0]["spend"] == pytest.approx(950 * 1.1)


@pytest.mark.parametrize(
    ("scenario", "words"),
    [
        ({"exclude": {"supplier": ["Acme"]}}, "matches no offer"),
        ({"exclud": {}}, "Did you mean 'exclude'?"),
        ({"scale": [{"column": "price", "by": 2}]}, "the study reads no numbers in 'price'"),
        ({"scale": [{"column": "quantity", "by": 2, "where": {"supplier": "A"}}]}, "cannot be picked by supplier"),
        ({"criteria": {"co3": {"weight": 1}}}, "no criterion 'co3'"),
        ({"criteria": {"co2": {"lower": 1}}}, "unknown key 'lower'"),
        ({"drop_rules": ["budget"]}, "no rule 'budget'"),
    ],
)
def test_a_scenario_that_is_wrong(scenario, words):
    assert (
        words in cli_json("check", write_study(CRITERIA, {"scenarios": {"x": scenario}}, **TABLES), status=2)["error"]
    )


@pytest.mark.slow
def test_a_worker_needs_neither_the_files_nor_the_store():
    evaluate(study := write_study(CRITERIA, **TABLES), store="s.duckdb")
    sent = pickle.dumps(
        ScenarioTrial(load_case(Path("s.duckdb"), 1, SolveBudget()), {"x": Scenario(**SCENARIOS["demand up"])})
    )
    shutil.rmtree(study)
    Path("s.duckdb").unlink()
    what_ifs = pickle.loads(sent)
    assert try_scenario(what_ifs, "x").result.spend == 1155
    assert lose_supplier(what_ifs.case, "A").uncovered == [
        {"item": "Disc", "quantity": 20},
        {"item": "Pad", "quantity": 10},
    ]


def test_draws_lie_in_the_cut_and_average_to_the_weight_that_is_used():
    weights = evaluate(CASE).weights
    draws = np.array([list(drawn.values()) for drawn in draw_weights(weights, 4000, seed=1)])
    assert (draws.min(axis=0) >= weights["cut_p"]).all()
    assert (draws.max(axis=0) <= weights["cut_s"]).all()
    assert draws.mean(axis=0) == pytest.approx(weights["crisp"], abs=0.01)


@pytest.mark.slow
def test_stress():
    """B wins its 80 discs exactly when co2 outweighs cost: not with all three experts, but without the buyer."""
    criteria = {
        name: {key: criterion[key] for key in criterion if key != "weight"} for name, criterion in CRITERIA.items()
    }
    study = write_study(criteria, priorities="criterion,buyer,green,quality\ncost,VH,M,M\nco2,L,MH,M", **TABLES)
    shown = cli_json("stress", study, "--no-track", "--draws", 30, "--seed", 3)
    flipped = np.mean([drawn["co2"] > drawn["cost"] for drawn in draw_weights(evaluate(study).weights, 30, 3)])
    awards = {(line["supplier"], line["item"]): line for line in shown["awards"]}
    assert 0 < flipped == pytest.approx(awards["B", "Disc"]["won"])
    ranges = {pair: (line["state"], line["quantity_min"], line["quantity_max"]) for pair, line in awards.items()}
    assert ranges == {
        ("A", "Disc"): ("shifts", 20, 100),
        ("B", "Disc"): ("flips", 0, 80),
        ("A", "Pad"): ("holds", 10, 10),
    }
    assert {expert["expert"]: expert["spend"] for expert in shown["experts"]} == {
        "buyer": 1210,
        "green": 1050,
        "quality": 1050,
    }
    uncovered = [{"item": "Disc", "quantity": 20}, {"item": "Pad", "quantity": 10}]
    assert shown["suppliers"] == [
        {"supplier": "A", "extra_spend": 80 * 2, "uncovered": uncovered, "note": None, "score": ANY}
    ]
    assert cli_json("stress", study, "--no-track", "--draws", 30, "--seed", 3) == shown


@pytest.mark.slow
def test_losing_a_supplier_under_total_capacities_and_rules():
    offers = "supplier,item,unit_price\nA,Disc,1\nB,Disc,2\nA,Pad,1\nB,Pad,2"
    settings = {"rules": [{"name": "two", "limit": "suppliers", "min": 2}]}
    tables = {"offers": offers, "demand": TABLES["demand"], "suppliers": "supplier,total_capacity\nB,70"}
    without_a, without_b = cli_json(
        "stress", write_study({"cost": COST}, settings, **tables), "--no-track", "--draws", 1
    )["suppliers"]
    assert sum(short["quantity"] for short in without_a["uncovered"]) == 40
    assert (without_b["extra_spend"], without_b["uncovered"], without_b["note"]) == (-6, [], "It breaks 'two'.")
