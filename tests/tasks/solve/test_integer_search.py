"""The integer search on a made-up sourcing event, beside the textbook model, and when HiGHS misbehaves."""

import logging
import math
import subprocess
import sys
from contextvars import ContextVar
from dataclasses import replace

import pytest

from benchmarks.baselines.textbook import solve_textbook
from supplymix import InputError, evaluate
from supplymix.tasks import context
from supplymix.tasks.solve.highs import Status
from supplymix.tasks.solve.integer import branch_and_cut
from supplymix.tasks.solve.integer.mip import MipRun, Outcome
from support.sourcing_event import sourcing_event
from support.studies import CASE, COST, award, cli, cli_json, column, frame, write_study


@pytest.fixture(scope="module")
def event():
    """One category of the event, and its least spend by the textbook model."""
    arguments = sourcing_event(categories=1, suppliers=30, most_suppliers=7, items_a_category=50)
    return arguments, solve_textbook(arguments, gap=0)[1]


def write_event(arguments):
    settings = dict(arguments["study"])
    tables = {name: table.to_csv(index=False) for name, table in arguments.items() if name != "study"}
    return write_study(settings.pop("criteria"), settings | {"currency": "EUR"}, **tables)


@pytest.mark.slow
@pytest.mark.parametrize("many_links", [branch_and_cut.MANY_LINKS, 0], ids=["by the LP", "by Lagrangian relaxation"])
def test_the_event_gets_the_textbook_models_optimum(event, many_links, monkeypatch):
    monkeypatch.setattr(branch_and_cut, "MANY_LINKS", many_links)
    arguments, least = event
    result = evaluate(**arguments)
    assert (result.status, result.spend) == ("optimal", pytest.approx(least, rel=1e-4))
    assert column(result, "best_possible")["cost"] <= least * (1 + 1e-9)


@pytest.mark.slow
def test_a_gap_ends_the_search_and_is_told_in_money_and_the_version_is_not_reused(event):
    arguments, least = event
    result = cli_json("run", study := write_event(arguments), "--no-track", "--gap", 0.05)
    spend, bound = result["spend"], result["criteria"][0]["best_possible"]
    assert (result["status"], bound <= least <= spend + 0.01) == ("time_limit", True)
    assert 1e-4 < result["relative_gap"] == pytest.approx((spend - bound) / spend)
    assert result["relative_gap"] <= 0.05
    assert any(f"{spend - bound:,.0f} EUR" in warning for warning in result["warnings"])
    assert cli_json("show", 1)["criteria"][0]["best_possible"] == bound
    assert cli_json("replay", 1)["matches"]
    assert cli_json("run", study, "--no-track", "--gap", 0.05)["version"] == 2


@pytest.mark.parametrize("gap", [-0.1, 1, 5, math.nan, "1%"])
def test_a_gap_that_is_no_fraction_is_refused(gap):
    with pytest.raises(InputError, match="gap"):
        evaluate(CASE, gap=gap)
    assert cli("run", CASE, "--no-track", "--gap", gap).exit_code == 2


@pytest.mark.slow
def test_a_plan_in_hand_is_not_called_proven_when_highs_answers_infeasible(event, monkeypatch):
    solve = MipRun.solve

    def deny_a_start(run, program, cost, start=None):
        return solve(run, program, cost) if start is None else Outcome(None, math.inf, Status.kInfeasible)

    monkeypatch.setattr(MipRun, "solve", deny_a_start)
    arguments, least = event
    result = evaluate(**arguments)
    assert result.status == "time_limit"
    assert column(result, "best_possible")["cost"] < least <= result.spend + 0.01


@pytest.mark.slow
def test_progress_gives_the_plan_and_gap_and_keeps_the_callers_context(event, monkeypatch, caplog):
    """Prefect finds the run that a log line belongs to in a context variable."""
    flow_run, seen = ContextVar("flow_run", default=None), []
    solve = MipRun.solve

    def note_context(run, *problem):
        def watcher(*state):
            seen.append(flow_run.get())
            return run.watcher(*state)

        flow_run.set("this run")
        return solve(replace(run, watcher=run.watcher and watcher), *problem)

    monkeypatch.setattr(MipRun, "solve", note_context)
    monkeypatch.setattr(context, "PROGRESS_SECONDS", 0)
    with caplog.at_level(logging.INFO, "supplymix"):
        result = evaluate(**event[0])
    assert set(seen) == {"this run"}
    assert f"the best plan so far has cost {result.spend:,.0f}, within 0." in caplog.text


@pytest.mark.slow
@pytest.mark.parametrize("order", ["theirs(); ours(); theirs()", "ours(); theirs(); ours()"])
def test_the_callers_own_highs_solve_with_other_threads_works_in_either_order(order):
    program = f"""
import highspy, pandas, supplymix
def theirs():
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", 3)
    highs.maximize(highs.addIntegral(0, 4.5))
    print(round(highs.getObjectiveValue()))
def ours():
    offers = pandas.DataFrame(dict(supplier=["A", "B"], item="bolt", unit_price=[1, 2], fixed_cost=[50, 0]))
    demand = pandas.DataFrame(dict(item=["bolt"], quantity=10))
    print(round(supplymix.evaluate({{}}, offers=offers, demand=demand).spend))
{order}
"""
    printed = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout
    assert printed.split() == [{"theirs()": "4", "ours()": "20"}[call] for call in order.split("; ")]


def test_the_room_that_holds_a_soft_rule_leaves_no_token_order():
    """The budget bends least if A gets everything. B is greener, but any order for it bends the budget further."""
    offers = frame("supplier,item,unit_price,green,min_order\nA,bolt,2,1,10\nB,bolt,2.5,9,\nA,nut,400,1,10")
    criteria = {"cost": COST | {"weight": 1}, "green": {"goal": "max", "value": "green", "weight": 1}}
    study = {"criteria": criteria, "quantities": "continuous", "rules": [{"limit": "spend", "max": 1000, "soft": True}]}
    result = evaluate(study, offers=offers, demand=frame("item,quantity\nbolt,70\nnut,100"))
    assert award(result) == {("A", "bolt"): 70, ("A", "nut"): 100}


def test_an_infeasible_study_exits_with_3_even_if_highs_fails_in_presolve(monkeypatch):
    solve, failures = MipRun.solve, []

    def fail_with_presolve(run, *problem):
        if not run.presolve:
            return solve(run, *problem)
        failures.append(run)
        return Outcome(None, -math.inf, Status.kPresolveError)

    monkeypatch.setattr(MipRun, "solve", fail_with_presolve)
    offers = "supplier,item,unit_price,capacity\nA,bolt,1,40\nB,bolt,2,40\nC,bolt,3,40"
    rules = [{"name": "two at most", "limit": "suppliers", "max": 2}]
    study = write_study({"cost": COST}, {"rules": rules}, offers=offers, demand="item,quantity\nbolt,100")
    assert "'two at most'" in cli_json("run", study, "--no-track", status=3)["error"]
    assert failures
