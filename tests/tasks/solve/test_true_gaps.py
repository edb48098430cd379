"""Wherever a search is cut short, the true optimum, by enumeration, lies within the gap and `best_possible`."""

import itertools
import random
import sys
import time
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from supplymix import evaluate
from supplymix.flows import pipeline
from supplymix.schemas.errors import OutOfTimeError
from supplymix.tasks.solve import rounding
from supplymix.tasks.solve.integer import branch_and_cut
from support.enumeration import LIMITS, TERMS, Tiny

COST, CO2 = {"goal": "min", "value": "spend", "weight": 2}, {"goal": "min", "value": "co2", "weight": 1}
METHODS = ["hyperbolic", "max-min", "weighted-sum", "hyperbolic-exact"]
SUPPLIERS, ITEMS = 5, 7


def single_sourced(seed):
    """Return a made-up study with fixed costs and tight capacities, and the cost and CO2 of each of its valid plans."""
    rng = np.random.default_rng(seed)
    demand, fixed_cost = rng.integers(5, 40, ITEMS), rng.integers(50, 400, SUPPLIERS)
    price, co2 = rng.integers(50, 150, (2, SUPPLIERS, ITEMS)) / 10
    capacity = np.maximum(np.round(demand.sum() * rng.uniform(0.25, 0.45, SUPPLIERS)), demand.max())
    winners = np.array(list(itertools.product(range(SUPPLIERS), repeat=ITEMS)))
    given = np.column_stack([(winners == supplier) @ demand for supplier in range(SUPPLIERS)])
    is_valid = (given <= capacity).all(axis=1) & ((given > 0).sum(axis=1) <= 4)
    values = {
        "cost": price[winners, range(ITEMS)] @ demand + (given > 0) @ fixed_cost,
        "co2": co2[winners, range(ITEMS)] @ demand,
    }
    suppliers, items = np.array(list("ABCDE")), np.array([f"I{number}" for number in range(ITEMS)])
    offers = {"supplier": suppliers.repeat(ITEMS), "item": np.tile(items, SUPPLIERS)}
    arguments = {
        "study": {"rules": [{"limit": "suppliers", "per": "item", "max": 1}, {"limit": "suppliers", "max": 4}]},
        "offers": pd.DataFrame(offers | {"unit_price": price.ravel(), "co2": co2.ravel()}),
        "demand": pd.DataFrame({"item": items, "quantity": demand}),
        "suppliers": pd.DataFrame(
            {"supplier": suppliers, "total_capacity": capacity, "supplier_fixed_cost": fixed_cost}
        ),
    }
    return arguments, pd.DataFrame(values)[is_valid]


def with_terms_and_rules(seed):
    """Return a tiny study with two kinds of term and a rule, and the cost and CO2 of each of its valid plans."""
    rng = random.Random(seed)
    tiny = Tiny(seed, [*rng.sample(TERMS, 2), rng.choice(LIMITS)])
    return tiny.arguments({}), pd.DataFrame([{"cost": tiny.spend(p), "co2": tiny.co2(p)} for p in tiny.allowed()])


def cut_at_random(monkeypatch, rng):
    """Give the product a clock that leaps on at each reading, and now and then the ways of a large study."""
    now, mean_leap = time.time(), 10 ** rng.uniform(-2.3, -1.3)

    def read():
        nonlocal now
        now += rng.expovariate(1 / mean_leap)
        return now

    for name, module in list(sys.modules.items()):
        if name.startswith("supplymix.") and getattr(module, "time", None) is time:
            monkeypatch.setattr(module, "time", SimpleNamespace(**vars(time) | {"time": read}))
    monkeypatch.setattr(pipeline, "THREADS", 1)
    for limit in rng.choice([[], ["SMALL", "TINY"], ["SMALL", "TINY", "MANY_LINKS"]]):
        monkeypatch.setattr(branch_and_cut, limit, 0)
    if rng.random() < 0.5:
        monkeypatch.setattr(rounding, "MANY_OFFERS", 1)


def objectives_of(method, plans, result):
    """Return the method's objective and the shortfall, on the result's bounds, for the result and then each plan."""
    graded = result.criteria.set_index("name").query("upper > lower * (1 + 1e-9)")
    values = pd.concat([graded[["value"]].T, plans[graded.index]]).to_numpy(float)
    lower, upper, weights = (graded[column].to_numpy() for column in ("lower", "upper", "weight"))
    levels = 6 * (upper - values) / (upper - lower) - 3
    capped = np.minimum(levels, 3)
    objectives = {
        "hyperbolic": capped @ weights,
        "max-min": (capped / 6 + 0.5).min(axis=1, initial=1),
        "weighted-sum": (capped / 6 + 0.5) @ weights,
        "hyperbolic-exact": 1 - (0.5 - 0.5 * np.tanh(capped)) @ weights,
    }
    return objectives[method], np.maximum(-levels, 0) @ weights * (method == "hyperbolic")


def possible_gain(method, plans, result):
    """Return by how much the best of the plans beats the result: on the shortfall, or with no more of it."""
    objectives, shortfalls = objectives_of(method, plans, result)
    return max(shortfalls[0] - shortfalls.min(), objectives[shortfalls <= shortfalls[0] + 1e-9].max() - objectives[0])


def check_claims(method, plans, result):
    """Check all that the result claims against every valid plan, and return how far from the best it really is."""
    criteria = result.criteria.set_index("name").query("weight > 0")
    own = criteria["value"]
    assert np.isclose(plans[own.index], own.to_numpy(float)).all(axis=1).any(), "the plan is not a valid one"
    best = plans[own.index].min()
    assert (criteria["best_possible"] <= best * (1 + 1e-9)).all()
    gain = possible_gain(method, plans, result)
    assert gain <= result.gap + 1e-6
    if len(criteria) == 1:
        distance = float(((own - best) / own).iloc[0])
        assert distance <= result.relative_gap + 1e-9
        assert result.status == "time_limit" or result.relative_gap <= 1e-4
        return distance
    assert result.relative_gap is None
    # The model's own figures must be those of the plan as it is priced.
    assert result.objective in (None, pytest.approx(objectives_of(method, plans, result)[0][0], abs=1e-6))
    assert (criteria["lower"] <= best * (1 + 1e-4)).all()
    assert result.status == "time_limit" or (result.gap <= 1e-3 and result.bounds_gap <= 1e-3)
    return gain


def cut_run(make, seed, is_lone):
    """Run one seeded study under a leaping clock, check it, and return its true distance from the best."""
    (arguments, plans), rng = make(seed), random.Random(seed)
    if plans.empty:
        return 0.0
    method, co2 = rng.choice(METHODS), CO2 | {"weight": 0} if is_lone else CO2
    arguments["study"] |= {"criteria": {"cost": COST, "co2": co2}}
    with pytest.MonkeyPatch.context() as monkeypatch:
        cut_at_random(monkeypatch, rng)
        try:
            result = evaluate(**arguments, method=method, time_limit=rng.uniform(1, 4), gap=rng.choice([0, 0, 0.05]))
        except OutOfTimeError:
            return 0.0
    return check_claims(method, plans, result)


@pytest.mark.slow
@pytest.mark.parametrize("is_lone", [True, False], ids=["one criterion", "two criteria"])
@pytest.mark.parametrize(("make", "seeds"), [(single_sourced, range(12)), (with_terms_and_rules, range(80, 100))])
def test_a_search_cut_at_a_random_point_claims_only_what_is_true(make, seeds, is_lone):
    distances = [cut_run(make, seed, is_lone) for seed in seeds]
    assert max(distances) > 1e-3, "every search reached the optimum, so any gap would pass"
