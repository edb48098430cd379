"""Large and badly scaled studies: right answers, limits, progress and Ctrl-C."""

import json
import logging
import signal
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from supplymix import InputError, evaluate
from supplymix.tasks.analysis import diff
from supplymix.tasks.ingest.parsing import typed_table
from supplymix.tasks.ingest.readers import limits
from supplymix.tasks.model import feasible_set
from supplymix.tasks.report import files
from supplymix.tasks.report.comparisons import diff_view
from support.large import SHAPES, write_large
from support.reference import Made, Reference
from support.studies import CASE, COST, ROOT, cli, cli_json, column, edit, frame


def badly_scaled(items, seed):
    """Prices from 0.001 to 1,000,000 and demands from 1 to 100,000,000, each over its whole range."""
    rng, count = np.random.default_rng(seed), items * 8
    demand = pd.DataFrame({"item": [f"I{n:05}" for n in range(items)]})
    demand["quantity"] = np.round(10 ** rng.permutation(np.linspace(0, 8, items)))
    offers = pd.DataFrame({"item": demand["item"].repeat(8), "supplier": [f"S{n % 8}" for n in range(count)]})
    offers["capacity"] = np.ceil(demand["quantity"].repeat(8) * rng.uniform(0.35, 1.2, count))
    offers["unit_price"] = np.geomspace(0.001, 1e6 / 1.3, items).repeat(8) * rng.uniform(1, 1.3, count)
    offers = offers.assign(
        m1=rng.uniform(0, 0.05, count), m2=rng.integers(1, 6, count) / 5, m3=rng.lognormal(0, 2, count)
    )
    goals = {"unit_price": "min", "m1": "min", "m2": "max", "m3": "min"}
    criteria = {name: {"goal": goal, "value": name, "weight": rng.uniform(1, 2)} for name, goal in goals.items()}
    return Made(criteria, offers.reset_index(drop=True), demand)


@pytest.mark.slow
@pytest.mark.parametrize("solver", ["auto", "general"])
def test_on_badly_scaled_data_the_cheapest_plan_is_exact_down_to_the_smallest_item(solver):
    made = badly_scaled(2_500, seed=0)
    result = evaluate(**made.arguments() | {"study": {"criteria": {"cost": COST}, "solver": solver}})
    left, expected = dict(zip(made.demand["item"], made.demand["quantity"], strict=True)), {}
    for offer in made.offers.sort_values("unit_price").itertuples():
        if quantity := min(left[offer.item], offer.capacity):
            expected[offer.supplier, offer.item] = quantity, Fraction(offer.unit_price)
            left[offer.item] -= quantity
    found = result.allocation.set_index(["supplier", "item"])["quantity"].to_dict()
    assert found == {offer: quantity for offer, (quantity, _) in expected.items()}
    assert result.spend == pytest.approx(
        float(sum(int(units) * price for units, price in expected.values())), rel=1e-13
    )


@pytest.mark.parametrize("solver", ["auto", "general"])
def test_a_stand_in_price_does_not_hide_the_real_ones(solver):
    offers = frame("supplier,item,unit_price,green\nA,Disc,1e15,1\nB,Disc,1,2\nC,Disc,2,4")
    criteria = {"cost": COST | {"weight": 1}, "green": {"goal": "max", "value": "green", "weight": 1}}
    result = evaluate({"criteria": criteria, "solver": solver}, offers=offers, demand=frame("item,quantity\nDisc,10"))
    assert (column(result, "lower")["cost"], column(result, "upper")["cost"], result.spend) == (10, 20, 15)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "quantities", "solver"),
    [(0, "continuous", "auto"), (1, "continuous", "auto"), (2, "whole", "auto"), (0, "continuous", "general")],
)
def test_on_badly_scaled_data_bounds_and_optimum_are_scipys(seed, quantities, solver):
    made = badly_scaled(250, seed)
    result, reference = evaluate(**made.arguments(quantities=quantities, solver=solver)), Reference(made)
    assert list(column(result, "lower").values()) == pytest.approx(reference.lower, rel=1e-12)
    assert list(column(result, "upper").values()) == pytest.approx(reference.upper, rel=1e-12)
    assert reference.objectives(reference.quantities(result)) == pytest.approx(reference.optimum(), abs=1e-6)
    assert result.allocation.groupby("item")["quantity"].sum().tolist() == pytest.approx(reference.demand, rel=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("shape", SHAPES[:2])
def test_the_benchmarks_scipy_script_agrees(shape):
    study = write_large("large", 3_000, shape, quantities="continuous")
    script = ROOT / "tests" / "benchmarks" / "baselines" / "with_scipy.py"
    theirs = json.loads(subprocess.run([sys.executable, script, study], check=True, capture_output=True).stdout)
    result = evaluate(study)
    assert result.objective == pytest.approx(theirs["objective"], abs=1e-6)
    assert result.criteria["aspiration_binds"].any()
    assert result.rules["binds"].tolist() == [True] * (shape == "supplier capacities")


@pytest.mark.slow
def test_stress_on_a_large_study_keeps_to_whole_units_and_the_demand():
    study = write_large("large", 1_200)
    found = cli_json("stress", study, "--draws", 3, "--no-track")
    figures = pd.DataFrame(found["awards"])
    assert {type(line[key]) for line in found["awards"] for key in ("quantity_min", "quantity_max")} == {int}
    demand, by_item = pd.read_csv(study / "demand.csv", index_col="item")["quantity"], figures.groupby("item")
    assert ((by_item["quantity_min"].sum() <= demand) & (demand <= by_item["quantity_max"].sum())).all()
    assert (figures["quantity_min"] < figures["quantity_max"]).any()


@pytest.mark.parametrize("as_frame", [False, True])
def test_too_many_offers_are_refused_unread(as_frame, monkeypatch):
    monkeypatch.setattr(limits, "MEASURES", 15 * 13)
    real, read = typed_table.raw_table, []
    monkeypatch.setattr(
        typed_table, "raw_table", lambda *given, **named: read.append(given[1]) or real(*given, **named)
    )
    with pytest.raises(InputError, match="has about 16 offers, and with 13 criteria the limit is 15"):
        evaluate(CASE, offers=pd.read_csv(CASE / "offers.csv") if as_frame else None)
    assert "demand" in read
    assert "offers" not in read


def test_the_limit_counts_the_offers_that_a_filter_leaves(case, monkeypatch):
    with (case / "study.yaml").open("a") as settings:
        settings.write("tables: {offers: {exclude: {supplier: [Supplier 3]}}}\n")
    edit(case / "study.yaml", ", lower: 20000", "")
    monkeypatch.setattr(limits, "MEASURES", 12 * 13)
    assert len(evaluate(case).measures) == 12
    monkeypatch.setattr(limits, "MEASURES", 11 * 13)
    assert "has about 12 offers" in cli_json("run", case, "--no-track", status=2)["error"]


@pytest.mark.slow
def test_the_general_path_has_a_lower_limit(case, monkeypatch):
    monkeypatch.setattr(feasible_set, "MAX_OFFERS", 15)
    assert cli("run", case, "--no-track").exit_code == 0
    edit(case / "study.yaml", "method:", "solver: general\nmethod:")
    assert "the limit is 15" in cli_json("run", case, "--no-track", status=2)["error"]


@pytest.mark.slow
def test_a_tracked_run_of_a_large_study_leaves_the_page_and_the_inputs_for_later(case, monkeypatch, caplog):
    store = Path("supplymix.duckdb")
    evaluate(case, store=store)
    edit(case / "demand.csv", "10000", "9000")
    result = evaluate(case, store=store)
    assert len(diff.diff_against_baseline(store, result).edits) == 1
    monkeypatch.setattr("supplymix.tasks.store.read.LARGE_STUDY", 15)
    monkeypatch.setattr(logging.getLogger("supplymix"), "propagate", True)
    caplog.set_level(logging.INFO, "supplymix")
    change = diff.diff_against_baseline(store, result)
    assert (change.moved_share > 0, diff_view(change, 5).notes[0].endswith("supplymix diff 1 2")) == (True, True)
    assert files.keep_page(store, 2, True) is None
    assert "supplymix report 2" in caplog.text


@pytest.mark.slow
def test_ctrl_c_ends_a_long_solve_in_highs_and_stores_nothing():
    """The solve is given no end of its own, so that only the signal can stop it."""
    program = """
import signal, sys, time, highspy
from supplymix.flows.cli.main import main
from supplymix.tasks import context
def endless(highs):
    while highs.getOptionValue("time_limit")[1] > 0:
        time.sleep(0.01)
signal.signal(signal.SIGINT, signal.default_int_handler)
highspy.Highs.run, context.PROGRESS_SECONDS = endless, 0.1
main(sys.argv[1:])
"""
    study = write_large("large", 200, solver="general")
    with subprocess.Popen([sys.executable, "-c", program, "run", study, "--no-track"], stderr=subprocess.PIPE) as run:
        try:
            assert any(line.startswith(b"Still solving") for line in run.stderr)
            run.send_signal(signal.SIGINT)
            assert b"Error: Interrupted" in run.communicate(timeout=60)[1]
        finally:
            run.kill()
    assert (run.returncode, Path("supplymix.duckdb").exists()) == (1, False)
