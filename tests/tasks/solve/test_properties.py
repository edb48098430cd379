"""Seeded random studies, held against a separate formulation and against enumeration."""

import numpy as np
import pandas as pd
import pytest

from supplymix import InfeasibleError, evaluate
from support.reference import Reference, random_study
from support.studies import award


def assert_is_a_plan(reference, x):
    assert reference.member @ x == pytest.approx(reference.demand, rel=1e-9)
    assert (x <= reference.capacity).all()
    assert (x >= 0).all()


@pytest.mark.parametrize("seed", range(30))
def test_bounds_and_optimum_equal_a_separate_formulation(seed):
    made = random_study(seed, coarse=seed % 3 == 0)
    reference, result = Reference(made), evaluate(**made.arguments(quantities="continuous"))
    x = reference.quantities(result)
    assert_is_a_plan(reference, x)
    assert result.payoff.to_numpy() == pytest.approx(reference.payoff, rel=1e-9)
    assert result.criteria["lower"].to_numpy() == pytest.approx(reference.lower, rel=1e-9)
    assert result.criteria["upper"].to_numpy() == pytest.approx(reference.upper, rel=1e-9)
    assert reference.objectives(x) == pytest.approx(reference.optimum(), abs=1e-6)


@pytest.mark.parametrize("seed", range(100, 120))
def test_floors_hold_in_whole_units_exactly_when_a_separate_solver_says_they_can(seed):
    made = random_study(seed, demand=(500, 5000))
    for criterion, floor in zip(
        made.criteria.values(), np.random.default_rng(seed).uniform(0.4, 0.95, 2), strict=False
    ):
        criterion["min_satisfaction"] = floor
    reference = Reference(made)
    if (optimum := reference.optimum()) is None:
        with pytest.raises(InfeasibleError):
            evaluate(**made.arguments())
        return
    x = reference.quantities(evaluate(**made.arguments()))
    assert_is_a_plan(reference, x)
    assert (x == x.round()).all()
    assert (reference.levels(x) >= reference.floor[reference.live] - 1e-6).all()
    assert reference.objectives(x) == pytest.approx(optimum, abs=0.02)


@pytest.mark.parametrize("seed", range(200, 225))
def test_with_a_few_units_the_plan_is_the_best_of_all_whole_plans(seed):
    made = random_study(seed, items=(1, 4), suppliers=(2, 4), criteria=(2, 5), demand=(1, 5))
    if seed % 2:
        made.criteria["c0"]["min_satisfaction"] = made.criteria["c1"]["min_satisfaction"] = 0.45
    reference = Reference(made)
    outcomes = [reference.objectives(x) for x in reference.whole_plans()]
    if not outcomes:
        with pytest.raises(InfeasibleError):
            evaluate(**made.arguments())
        return
    best = min(outcomes, key=lambda outcome: (round(outcome[0], 9), -outcome[1]))
    assert reference.objectives(reference.quantities(evaluate(**made.arguments()))) == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize("seed", range(300, 310))
def test_shuffling_rows_columns_and_criteria_changes_nothing(seed):
    made = random_study(seed, coarse=seed % 2 == 0)
    before = evaluate(**made.arguments())
    made.offers = made.offers.sample(frac=1, random_state=seed).sample(frac=1, axis=1, random_state=seed)
    made.demand = made.demand[::-1]
    made.criteria = dict(reversed(made.criteria.items()))
    after = evaluate(**made.arguments())
    pd.testing.assert_frame_equal(after.allocation, before.allocation, check_exact=True)
    pd.testing.assert_frame_equal(after.payoff, before.payoff, check_like=True, rtol=1e-12)
    assert after.score == pytest.approx(before.score, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(400, 410))
def test_changing_a_criterions_unit_changes_nothing(seed):
    made = random_study(seed, coarse=seed % 2 == 0)
    quantities = "whole" if seed % 4 < 2 else "continuous"
    before = evaluate(**made.arguments(quantities=quantities))
    made.offers["m0"] *= 3.7e9
    made.offers["m1"] *= 1.3e-9
    after = evaluate(**made.arguments(quantities=quantities))
    assert award(after) == pytest.approx(award(before), rel=1e-8)
    assert after.criteria["satisfaction"].to_numpy() == pytest.approx(before.criteria["satisfaction"], abs=1e-8)


@pytest.mark.parametrize("seed", range(500, 510))
def test_a_tiny_cheap_item_beside_huge_ones_never_goes_to_an_offer_that_is_worse_in_every_way(seed):
    made, rng = badly_scaled(seed), np.random.default_rng(seed)
    signs = {criterion["value"]: 1 if criterion["goal"] == "max" else -1 for criterion in made.criteria.values()}
    worse = made.offers[made.offers["capacity"].isna()].assign(supplier="A worse", unit_price=1.0)
    worse = worse.drop_duplicates("item")
    for name, sign in signs.items():
        worse[name] *= 1 - sign * rng.uniform(0.01, 0.02, len(worse))
    made.offers = pd.concat([made.offers, worse], ignore_index=True)
    reference, result = Reference(made), evaluate(**made.arguments())
    assert "A worse" not in set(result.allocation["supplier"])
    assert_is_a_plan(reference, reference.quantities(result))
    assert result.payoff.to_numpy() == pytest.approx(reference.payoff, rel=1e-9)


def badly_scaled(seed):
    """Demands from 1 to 100 million, and one measure from 0.001 to a million."""
    made, rng = random_study(seed, items=(4, 9)), np.random.default_rng(seed)
    items = made.demand.set_index("item")["quantity"]
    demand = pd.Series(np.round(10 ** rng.uniform(0, 8, len(items))), items.index)
    demand.iloc[:2] = 1, 1e8
    made.offers["capacity"] = np.ceil(made.offers["capacity"] * made.offers["item"].map(demand / items))
    made.offers["m0"] *= made.offers["item"].map(pd.Series(10 ** rng.uniform(-3, 5, len(items)), items.index))
    made.demand = demand.rename("quantity").reset_index()
    return made
