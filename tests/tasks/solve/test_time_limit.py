"""A search that the clock ends gives a valid plan and says so, or says that it has none."""

import importlib.util
from pathlib import Path

import pytest

from supplymix import evaluate
from supplymix.schemas.errors import OutOfTimeError
from supplymix.tasks.solve import optimum
from supplymix.tasks.solve.integer import branch_and_cut
from support.integer_reference import IntegerReference
from support.studies import CASE, ROOT, award, cli_json, query

NOT_INFEASIBLE = "does not mean that there is none"  # the only wording that these tests read


@pytest.fixture
def study(monkeypatch):
    """The benchmark's made-up study, at a tenth of its size."""
    spec = importlib.util.spec_from_file_location("benchmark", ROOT / "tests" / "benchmarks" / "rules.py")
    spec.loader.exec_module(benchmark := importlib.util.module_from_spec(spec))
    benchmark.ITEMS, benchmark.CRITERIA, benchmark.MOST_SUPPLIERS = 15, 3, 12
    benchmark.write_study(Path(), seed=2)
    return Path()


def cut_searches_short(monkeypatch):
    """Let each full search find its time gone, which leaves the quick first answers."""
    search = branch_and_cut.BranchAndCut._branch_and_cut
    monkeypatch.setattr(
        branch_and_cut.BranchAndCut, "_branch_and_cut", lambda self, program, _, nodes: search(self, program, 0, nodes)
    )


def check_gap(study, result):
    """Check, with a separate model on the result's own bounds, that no plan beats it by more than its gap.

    `hyperbolic` has two objectives, and the gap covers both: the shortfall, and the sum among plans with no more of it.
    """
    reference = IntegerReference(study, result["criteria"])
    shortfall, total = reference.objectives({criterion["name"]: criterion["value"] for criterion in result["criteria"]})
    assert total == pytest.approx(result["objective"], abs=1e-9)
    gains = [shortfall - reference.least_shortfall(), reference.greatest_sum(shortfall) - total]
    assert min(gains) >= -1e-6, "the separate model does not admit the plan"
    assert max(gains) <= result["gap"] + 1e-6
    assert max(gains) > 1e-3, "the plan is as good as optimal, so any gap would pass"


def test_with_no_time_for_any_plan_it_is_not_called_infeasible(study):
    failed = cli_json("run", study, "--no-track", "--time-limit", 0.001, status=1)
    assert NOT_INFEASIBLE in failed["error"]


@pytest.mark.slow
def test_a_plan_cut_short_has_a_true_gap_and_is_checked_on_replay_but_not_reused(study, monkeypatch):
    best = cli_json("run", study, "--no-track", "--store", "best.duckdb")
    assert (best["status"], best["gap"] < 1e-3) == ("optimal", True)

    cut_searches_short(monkeypatch)
    cut = cli_json("run", study, "--no-track", "--time-limit", 600)
    assert (cut["status"], cut["gap"] > 0, cut["bounds_gap"] > 0) == ("time_limit", True, True)
    check_gap(study, cut)
    for ours, proven in zip(cut["criteria"], best["criteria"], strict=True):
        end = "lower" if ours["goal"] == "min" else "upper"
        assert abs(ours[end] - proven[end]) <= (cut["bounds_gap"] + best["bounds_gap"]) * (
            ours["upper"] - ours["lower"]
        )
    assert cli_json("replay", 1)["matches"]
    assert cli_json("run", study, "--no-track", "--time-limit", 600)["version"] == 2
    query("UPDATE allocation SET quantity = quantity + 1 WHERE version = 1")
    assert not cli_json("replay", 1, status=1)["matches"]


def test_lps_that_run_out_of_time_leave_a_valid_plan(monkeypatch):
    def out_of_time(*_, **__):
        raise OutOfTimeError

    monkeypatch.setattr(optimum, "minimise_lp", out_of_time)
    result = evaluate(CASE, time_limit=600)
    assert (result.status, sum(award(result).values())) == ("time_limit", 40_000)
    assert result.gap >= 3 - result.objective - 1e-9
