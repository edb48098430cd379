"""The exact method against a grid, enumeration, local search and the other methods."""

import itertools

import numpy as np
import pytest

from supplymix import evaluate
from supplymix.flows.pipeline import Runner, compare_methods
from supplymix.tasks.ingest.locate import Source
from supplymix.tasks.solve.exact import branch_and_bound, envelope
from support.reference import Reference, random_study
from support.reference_methods import Grades
from support.studies import CASE, cli, cli_json

EXACT = "hyperbolic-exact"


def assert_proven(result, best_known):
    assert result.status == "optimal"
    assert result.gap == pytest.approx(result.bound - result.objective, abs=1e-9)
    assert 0 <= result.gap <= 1e-4
    assert result.bound >= best_known - 1e-9


@pytest.mark.parametrize("seed", range(700, 710))
def test_it_matches_a_fine_grid(seed):
    made = random_study(seed, items=(1, 2), suppliers=(3, 4), criteria=(3, 7))
    made.offers["capacity"] = np.nan
    reference = Reference(made)
    steps = np.array(list(itertools.product(range(401), repeat=len(made.offers) - 1)))
    steps = steps[steps.sum(axis=1) <= 400]
    plans = np.column_stack([steps, 400 - steps.sum(axis=1)]) / 400 * reference.demand[0]
    slope, offset = reference.affine()
    best = (reference.weight @ (1 + np.tanh(np.minimum(slope @ plans.T + offset[:, None], 3))) / 2).max()

    result = evaluate(**made.arguments(quantities="continuous"), method=EXACT)
    assert_proven(result, best)
    assert result.objective == pytest.approx(best, abs=2e-5)


@pytest.mark.parametrize("seed", range(720, 732))
def test_with_a_few_units_it_proves_the_best_whole_plan(seed):
    made = random_study(seed, items=(2, 4), suppliers=(2, 4), criteria=(3, 6), demand=(1, 5))
    if seed % 2:
        made.criteria["c0"]["min_satisfaction"] = 0.6
    reference = Reference(made)
    best = max(map(Grades(reference).smooth_score, reference.whole_plans()))
    result = evaluate(**made.arguments(), method=EXACT)
    assert_proven(result, best)
    assert result.objective == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize("seed", range(740, 748))
def test_it_is_never_below_a_local_search_or_another_method(seed):
    made = random_study(seed, items=(2, 6), suppliers=(3, 6), criteria=(4, 10))
    reference, arguments = Reference(made), made.arguments(quantities="continuous")
    source = Source(arguments.pop("study"), arguments)
    results = {result.method: result for result in compare_methods(Runner(), source, (), None).results}
    grades, exact = Grades(reference), results.pop(EXACT)
    rivals = [grades.smooth_score(reference.quantities(result)) for result in results.values()]
    best = max(grades.local_search(8, seed), *rivals)
    assert_proven(exact, best)
    assert grades.smooth_score(reference.quantities(exact)) == pytest.approx(exact.objective, abs=1e-9)
    assert exact.objective >= best - 1e-6
    assert grades.room_to_improve(reference.quantities(exact)) < 1e-6


def test_the_envelope_is_never_below_the_curve_and_the_lines_never_above():
    rng = np.random.default_rng(0)
    upper = np.minimum(3, rng.uniform(-4, 5, 500))
    lower = upper - 10 ** rng.uniform(-8, 2.5, 500)
    above = envelope.concave_envelope(lower, upper)
    for n in range(500):
        levels = np.linspace(lower[n], upper[n], 2000)
        corners = lower[n] + np.cumsum([0, *above.lengths[n]])
        heights = above.at_lower[n] + np.cumsum([0, *above.lengths[n] * above.slopes[n]])
        assert (np.interp(levels, corners, heights) >= (1 + np.tanh(levels)) / 2).all()

    levels = np.linspace(-12, 6, 2000)
    for at in rng.uniform(-5, 4, 100):
        heights, slopes = np.array(envelope.concave_minorant(at)).T
        assert (
            np.min(heights + slopes * levels[:, None], axis=1) <= (1 + np.tanh(levels.clip(max=3))) / 2 + 1e-9
        ).all()
        assert np.min(heights + slopes * at) == pytest.approx((1 + np.tanh(min(at, 3))) / 2, abs=1e-9)


@pytest.mark.slow
def test_at_its_time_limit_it_returns_a_valid_plan_that_replays_and_is_not_reused(monkeypatch):
    monkeypatch.setattr(branch_and_bound, "PROGRESS_SECONDS", 0)
    hurried = cli_json("run", CASE, "--no-track", "--method", EXACT, "--time-limit", 1e-6)
    assert (hurried["status"], hurried["nodes"]) == ("time_limit", 1)
    assert hurried["gap"] > 1e-4
    assert "ended before it had proven" in hurried["warnings"][0]
    assert cli_json("replay", 1)["matches"]

    patient = cli("run", CASE, "--no-track", "--method", EXACT)
    assert "Searching: 100 nodes, gap" in patient.stderr
    assert "version 1 was cut short" in cli("diff", 1, 2).stdout
    assert cli("history").stdout.count("cut short") == 1
    assert "no plan can exceed" in patient.stdout
    assert hurried["objective"] <= cli_json("show", 2)["objective"] <= hurried["bound"]
    assert cli_json("run", CASE, "--no-track", "--method", EXACT)["reused"]


@pytest.mark.parametrize("limit", ["0", "-1", "nan", "soon"])
def test_a_time_limit_that_is_none(limit):
    assert cli("run", CASE, "--no-track", "--time-limit", limit).exit_code == 2
