from pathlib import Path

import pandas as pd
import pytest

from support.studies import CASE, COST, cli, cli_json, edit, published, write_study


@pytest.mark.slow
def test_compare_gives_what_each_run_gives_and_stores_nothing(case):
    edit(case / "study.yaml", "method: hyperbolic", "method: {name: fuzzy-and, gamma: 0.2}")
    compared = cli_json("compare", case, "--no-track")
    assert not Path("supplymix.duckdb").exists()
    methods = {method["method"]: method for method in compared["methods"]}
    assert len(methods) == 8
    for name in ("hyperbolic", "fuzzy-and"):
        assert methods[name].items() <= cli_json("run", case, "--no-track", "--method", name).items()
    assert methods["weighted-goal"]["allocation"] == methods["weighted-sum"]["allocation"]
    assert methods["normalized-goal"]["score"] == pytest.approx(methods["weighted-max-min"]["score"], abs=1e-4)
    assert len(compared["notes"]) == 2


def test_compare_prints_tables_10_and_11():
    printed = cli("compare", CASE, "--no-track", "--method", "hyperbolic", "--method", "weighted-sum").stdout
    lines = {" ".join(line.split()) for line in printed.splitlines()}
    # weighted-sum gives Item 2 to Supplier 2 and the rest to Supplier 1: WR is 30,000 × 0.41 + 10,000 × 0.91.
    assert {"WR 26,400 21,400", "WR 0.50, 0.50 0.05, 0.25", "Item 2 Supplier 2 10,000 10,000"} <= lines
    assert "weighted-sum 0.7122 0.05 7,230,000.00 0.0%" in lines


def printed_plan(method):
    published("table11_plans", [0, 1])[method].rename("quantity").to_csv("plan.csv")
    return "plan.csv"


@pytest.mark.parametrize("method", ["hyperbolic", "zimmermann", "ozkok_tiryaki", "jadidi"])
def test_table_11s_plans_score_table_10s_values(case, method):
    edit(case / "study.yaml", "method: hyperbolic", "quantities: continuous")
    scored = cli_json("score", case, printed_plan(method))
    values = {criterion["name"]: criterion["value"] for criterion in scored["criteria"]}
    assert values == pytest.approx(published("table10_results", 0)[f"{method}_value"].to_dict(), rel=0.0006)
    # Ozkok and Tiryaki's Item 3 adds up to 10,000.01 as printed.
    assert scored["feasible"] == (method in ("hyperbolic", "jadidi"))
    linear = [criterion["linear_satisfaction"] for criterion in scored["criteria"]]
    if method == "hyperbolic":
        assert scored["score"] == pytest.approx(0.71377, abs=5e-6)
    if method == "zimmermann":
        assert min(linear) == pytest.approx(0.48, abs=0.005)
    if method == "ozkok_tiryaki":
        assert 0.9 * min(linear) + 0.1 * sum(linear) / 13 == pytest.approx(0.49, abs=0.005)


@pytest.mark.slow
def test_the_printed_zimmermann_plan_under_buys_item_2():
    broken = cli_json("score", CASE, printed_plan("zimmermann"))["violations"]
    assert [(violation["kind"], violation["item"], violation["found"]) for violation in broken] == [
        ("demand", "Item 2", 9699),
        ("demand", "Item 3", 10001),
    ]
    assert "buys 9,699 of 'Item 2', 301 under its demand of 10,000" in cli("score", CASE, "plan.csv").stdout


def score(lines, status=0, floor=0):
    study = write_study(
        {
            "cost": COST | {"weight": 1},
            "quality": {"goal": "max", "value": "quality", "weight": 1, "min_satisfaction": floor},
        },
        offers="supplier,item,unit_price,quality,capacity\nCheap,Disc,10,1,\nGood,Disc,20,2,80\nPoor,Disc,21,1,",
        demand="item,quantity\nDisc,100",
    )
    Path("plan.csv").write_text(f"Supplier;Item;Quantity\n{lines}")
    return cli_json("score", study, "plan.csv", status=status)


def test_a_plan_on_the_frontier_is_not_beaten():
    scored = score("cheap;Disc;70\nGood;Disc;30\nNobody;Disc;0")
    assert (scored["feasible"], scored["dominated"], scored["better_plan"], scored["spend"]) == (
        True,
        False,
        None,
        1300,
    )


def test_a_plan_that_wastes_money_is_shown_a_better_one():
    scored = score("Poor;Disc;70\nGood;Disc;30")
    assert (scored["feasible"], scored["dominated"]) == (True, True)
    cost, quality = (criterion["value"] for criterion in scored["better_plan"]["criteria"])
    assert cost < 70 * 21 + 30 * 20
    assert quality >= 130
    assert "Another plan is at least as good on every graded criterion" in cli("score", "study", "plan.csv").stdout


@pytest.mark.parametrize(
    ("lines", "kinds"),
    [
        ("Good;Disc;100", ["capacity"]),
        ("Cheap;Disc;100", ["min_satisfaction"]),
        ("Cheap;Disc;20,5\nGood;Disc;79,5", ["whole_units", "whole_units"]),
        ("Cheap;Disc;0", ["demand", "min_satisfaction"]),
    ],
)
def test_what_a_plan_breaks(lines, kinds):
    assert [violation["kind"] for violation in score(lines, floor=0.5)["violations"]] == kinds
    assert ("below floor" in cli("score", "study", "plan.csv").stdout) == ("min_satisfaction" in kinds)


@pytest.mark.parametrize("quantities", ["whole", "continuous"])
@pytest.mark.parametrize(("bolts_from", "saving"), [("B", 200), ("A", None)])
def test_a_small_saving_beside_a_huge_spend_still_beats_a_plan(quantities, bolts_from, saving):
    study = write_study(
        {"cost": COST | {"weight": 2}, "rejects": {"goal": "min", "value": "rate", "weight": 1}},
        {"quantities": quantities},
        offers="supplier,item,unit_price,rate\nA,Engine,9000,.03\nB,Engine,12000,.01\nA,Bolt,.1,.01\nB,Bolt,.12,.01",
        demand="item,quantity\nEngine,100000\nBolt,10000",
    )
    Path("plan.csv").write_text(f"supplier,item,quantity\nA,Engine,50000\nB,Engine,50000\n{bolts_from},Bolt,10000")
    scored = cli_json("score", study, "plan.csv")
    assert scored["dominated"] == bool(saving)
    if saving:
        assert scored["better_plan"]["criteria"][1]["value"] <= 2100 + 1e-6
        assert scored["spend"] - scored["better_plan"]["spend"] == pytest.approx(saving, abs=0.01)


@pytest.mark.slow
def test_a_methods_own_plan_written_to_two_decimals_is_not_beaten(case):
    edit(case / "study.yaml", "method: hyperbolic", "quantities: continuous")
    pd.DataFrame(cli_json("run", case, "--no-track")["allocation"]).round(2).to_csv("plan.csv", index=False)
    assert cli_json("score", case, "plan.csv")["dominated"] is False


def test_a_plan_that_cannot_be_graded_lists_every_fault():
    faults = score("Chaep;Disc;1\nGood;Hose;1\nGood;Disc;-1\nPoor;Disc;1\nPoor;Disc;2", status=2)["faults"]
    assert [(fault["row"], fault["column"]) for fault in faults] == [
        (2, "Supplier"),
        (3, "Item"),
        (4, "Quantity"),
        (6, "Item"),
    ]
    assert cli("score", "study", "nowhere.csv").exit_code == 2
