"""The structured path gives what the Pyomo model and HiGHS give."""

import logging

import numpy as np
import pandas as pd
import pytest

from supplymix import InfeasibleError, evaluate
from supplymix.flows.pipeline import Runner, prepare, snapshot_of
from supplymix.schemas.handoffs import SolveBudget
from supplymix.tasks.ingest.locate import Source
from supplymix.tasks.solve import optimum
from supplymix.tasks.solve.decomposition import column_generation, dantzig_wolfe
from supplymix.tasks.solve.exact import lagrangian
from supplymix.tasks.solve.highs import SolverError
from supplymix.tasks.solve.methods import METHOD_NAMES
from support.large import SHAPES, write_large
from support.reference import Reference, random_study
from support.studies import award

LINEAR = [name for name in METHOD_NAMES if name not in ("hyperbolic-exact", "total-value")]


@pytest.fixture(autouse=True)
def _even_for_small_studies(monkeypatch, caplog):
    for name, value in (("FEW_OFFERS", 5), ("NEAR_TIES", 2), ("OFFERS_FOR_A_ROW", 0.01)):
        monkeypatch.setattr(dantzig_wolfe, name, value)
    monkeypatch.setattr(logging.getLogger("supplymix"), "propagate", True)
    caplog.set_level(logging.INFO, "supplymix")


def calls_of(monkeypatch, owner, name):
    calls, real = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *given: calls.append(given) or real(*given))
    return calls


def varied(seed):
    """Every other study is full of ties. By turns it has a floor, suppliers' capacities, a budget, or none of them."""
    made = random_study(seed, items=(30, 60), suppliers=(5, 9), criteria=(3, 7), coarse=seed % 2)
    given = made.arguments(quantities="continuous", method=[*LINEAR, "hyperbolic", "hyperbolic"][seed % 9])
    needed = made.offers["item"].map(made.demand.set_index("item")["quantity"])
    if seed % 8 in (2, 3):
        made.criteria["c0"]["min_satisfaction"] = 0.9
    elif seed % 8 in (4, 5):
        given["suppliers"] = pd.DataFrame({"supplier": ["S0", "S1"], "total_capacity": needed.sum() / 30})
        made.offers.loc[made.offers["supplier"].isin(["S0", "S1"]) & ~made.offers["item"].duplicated(), "supplier"] = (
            "T"
        )
    elif seed % 8 in (6, 7):
        given["study"]["rules"] = [{"limit": "spend", "max": 25.0 * made.demand["quantity"].sum()}]
    return given


def on_both_paths(given):
    return [evaluate(**given | {"study": given["study"] | {"solver": solver}}) for solver in ("auto", "general")]


def assert_same(ours, general):
    assert ours.payoff.to_numpy() == pytest.approx(general.payoff.to_numpy(), rel=1e-9)
    assert ours.objective == pytest.approx(general.objective, abs=1e-9)
    assert award(ours) == pytest.approx(award(general), abs=1e-5)
    assert ours.score_without_aspirations == pytest.approx(general.score_without_aspirations, abs=1e-9)


@pytest.mark.parametrize("seed", range(24))
def test_both_paths_give_the_same_award(seed, monkeypatch, caplog):
    mixes = calls_of(monkeypatch, column_generation.RestrictedMaster, "phase_two")
    assert_same(*on_both_paths(varied(seed)))
    assert mixes
    assert "general solver" not in caplog.text


@pytest.mark.parametrize("seed", [0, 1, 4, 5, 6, 7])
def test_both_paths_give_the_same_total_value(seed):
    given = varied(seed)
    criteria = {name: own | {"worth": n + 1} for n, (name, own) in enumerate(given["study"]["criteria"].items())}
    given["study"] |= {"method": "total-value", "criteria": criteria, "max_premium": 0.05 if seed % 2 else None}
    ours, general = on_both_paths(given)
    assert ours.objective == pytest.approx(general.objective, rel=1e-9)
    assert award(ours) == pytest.approx(award(general), abs=1e-5)


@pytest.mark.parametrize("seed", [0, 7, 8])
def test_the_optimum_does_not_rest_on_how_near_column_generation_comes(seed, monkeypatch, caplog):
    monkeypatch.setattr(column_generation, "_GAP", 1e9)
    exact = calls_of(monkeypatch, dantzig_wolfe, "_solve_working_set")
    assert_same(*on_both_paths(varied(seed)))
    assert len(exact) > 2
    assert "general solver" not in caplog.text


def test_the_setting_turns_it_off(monkeypatch):
    calls, given = calls_of(monkeypatch, optimum, "minimise_by_items"), varied(0)
    evaluate(**given | {"study": given["study"] | {"solver": "general"}})
    assert calls == []


def test_where_it_cannot_be_sure_the_general_solver_answers(monkeypatch, caplog):
    def in_doubt(*_):
        raise SolverError("made-up doubt")

    monkeypatch.setattr(column_generation.RestrictedMaster, "phase_two", in_doubt)
    assert_same(*on_both_paths(varied(0)))
    assert "Going on with the general solver (made-up doubt)" in caplog.text


def test_floors_in_conflict_are_told_alike():
    given, messages = varied(0), []
    for criterion in given["study"]["criteria"].values():
        criterion["min_satisfaction"] = 0.95
    for solver in ("auto", "general"):
        with pytest.raises(InfeasibleError, match="can reach") as caught:
            evaluate(**given | {"study": given["study"] | {"solver": solver}})
        messages.append(str(caught.value))
    assert messages[0] == messages[1]


@pytest.mark.parametrize("shape", SHAPES[:2])
def test_the_matrices_written_directly_are_those_that_pyomo_compiles(shape):
    programs = []
    for solver in ("auto", "general"):
        with snapshot_of(Runner(), Source(write_large(solver, 200, shape, solver=solver))) as snapshot:
            programs.append(prepare(Runner(), snapshot, SolveBudget())[0].program)
    ours, compiled = programs
    assert (ours.demand_rows, compiled.demand_rows) == (20, None)
    assert (ours.matrix != compiled.matrix).nnz == 0
    for name in ("row_lower", "row_upper", "lower", "upper", "scale", "integer", "item_index"):
        assert np.array_equal(getattr(ours, name), getattr(compiled, name)), name


@pytest.mark.parametrize("seed", range(6))
def test_neither_exact_search_finds_a_plan_past_the_others_bound(seed, monkeypatch):
    made = random_study(seed, items=(20, 40), suppliers=(5, 9), criteria=(3, 6), coarse=seed % 2)
    if seed == 2:
        made.criteria["c0"]["min_satisfaction"] = 0.6
    if seed == 4:  # so that levels can pass the cap
        lower, upper = Reference(made).lower[0], Reference(made).upper[0]
        made.criteria["c0"] |= {"lower": 0.6 * lower + 0.4 * upper, "upper": 0.4 * lower + 0.6 * upper}
    steps = calls_of(monkeypatch, lagrangian.LagrangianSearch, "step")
    ours, general = on_both_paths(made.arguments(quantities="continuous", method="hyperbolic-exact"))
    assert steps
    assert (ours.status, general.status) == ("optimal", "optimal")
    assert max(ours.objective, general.objective) <= min(ours.bound, general.bound) + 1e-9
