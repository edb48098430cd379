"""Holds the product's answer for a tiny tender against all of the tender's plans."""

import math
import random
import re

import numpy as np
import pytest

from supplymix import InfeasibleError, InputError, evaluate
from support.tender_plans import MOST_UNITS, NOISE
from support.tiny_tenders import BREAKS, FEATURES, SHAPES, tiny_tender

MEASURES = {
    "cost": {"goal": "min", "value": "spend"},
    "quality": {"goal": "max", "value": "quality"},
    "co2": {"goal": "min", "value": "co2"},
    "price": {"goal": "min", "value": "unit_price"},
}
WEIGHTS = {"cost": 0.5, "quality": 0.3, "co2": 0.2}
WORTHS = {"cost": 1, "quality": 0.8, "co2": 0.5}
ASPIRATION = 0.7
LONE_CRITERIA = ["cost", "quality", "price"]
METHODS = ["total-value", "weighted-sum", "max-min", "hyperbolic", "fuzzy-and", "weighted-max-min", "hyperbolic-exact"]
AIMS = [*LONE_CRITERIA, *METHODS, "extremes"]


def mixed_tender(seed):
    """Return a tender with a random mix of features, those features, and what to solve it for."""
    rng = random.Random(seed)
    features = {*rng.sample(SHAPES, rng.randint(1, 3)), *rng.sample(FEATURES[len(SHAPES) :], rng.randint(2, 4))}
    features -= {"sites"} if "periods" in features else set()
    features -= {BREAKS[0]} if BREAKS[1] in features else set()
    aim = rng.choice(["cost", "cost", "extremes", "extremes", *AIMS])
    return tiny_tender(seed, features, in_packs=aim == "extremes"), sorted(features), aim


def check(market, aim, is_continuous=False):
    """Solve the tender for a lone criterion, by a method, or for its `extremes`, and assert that the answer is right.

    A plan with parts of units, or with surplus, may lie beyond those that were tried. It must then be valid, and at
    least as good as they are.
    """
    valid = market.valid
    bounds = {name: _range(valid, name) for name in WEIGHTS} if len(valid) else dict.fromkeys(WEIGHTS, (0, 1))
    settings = _settings(aim, bounds) | ({"quantities": "continuous"} if is_continuous else {})
    try:
        result = evaluate(**market.tender.arguments(**settings))
    except (InfeasibleError, InputError) as error:  # too little capacity is found as the tables are read
        if refused := re.search(r"the bundle '(?P<package>.)' of '(?P<supplier>.)' can never win", str(error)):
            lines = market.matching({column: [cell] for column, cell in refused.groupdict().items()})
            assert not market.plans.total(lines).any()
        elif len(valid):
            raise
        return
    plan = market.plan_of(result.allocation)
    assert plan.keep_terms()[0]
    assert plan.violation(soft=False)[0] == 0
    assert result.status == "optimal"
    values = result.criteria.set_index("name")["value"].to_dict()
    assert values == pytest.approx({name: plan.value(name)[0] for name in values})
    assert result.spend == pytest.approx(plan.value("cost")[0])
    assert result.uncovered["quantity"].sum() == pytest.approx(
        np.maximum(market.asked - plan.covered, 0).sum(), abs=NOISE
    )
    may_be_untried = (plan.bought % 1).any() or (plan.needed % 1).any() or plan.bought.max() > MOST_UNITS
    if not len(valid):
        assert may_be_untried
        return
    if aim == "extremes":
        stated = result.criteria.set_index("name")
        _check_extremes(valid, {name: (stated["lower"][name], stated["upper"][name]) for name in WEIGHTS})
        aim, bounds = "weighted-sum", {name: (stated["lower"][name], stated["upper"][name]) for name in WEIGHTS}
    for own, best in zip(_merits(plan, aim, bounds)[0], _best(_merits(valid, aim, bounds)), strict=True):
        assert own >= best - (2e-4 if aim == "hyperbolic-exact" else 1e-6)
        if own > best + 1e-6:
            assert may_be_untried
            break


def _range(plans, name):
    """Return bounds for a grade: the criterion's least and greatest value among the plans of little surplus."""
    values = plans.only(plans.surplus <= plans.surplus.min() + 2).value(name)
    return round(float(values.min()), 2), round(float(values.max()), 2) + 1


def _settings(aim, bounds):
    if aim in LONE_CRITERIA:
        return {"criteria": {name: measure | {"weight": int(name == aim)} for name, measure in MEASURES.items()}}
    if aim == "total-value":
        return {"criteria": {name: MEASURES[name] | {"worth": worth} for name, worth in WORTHS.items()}, "method": aim}
    criteria = {name: MEASURES[name] | {"weight": weight} for name, weight in WEIGHTS.items()}
    if aim == "extremes":
        return {"criteria": criteria, "method": "weighted-sum", "bounds_from": "extremes"}
    for name, (lower, upper) in bounds.items():
        criteria[name] |= {"lower": lower, "upper": upper, "aspiration": ASPIRATION}
    return {"criteria": criteria, "method": aim}


def _sign(name):
    return 1 if MEASURES[name]["goal"] == "max" else -1


def _check_extremes(valid, bounds):
    """The best bound is over all valid plans. The worst is over those of least surplus and the criteria's best."""
    lean, bests = valid.least(valid.surplus), [valid.least(-_sign(name) * valid.value(name)) for name in bounds]
    for name, (lower, upper) in bounds.items():
        best, worst = (upper, lower) if _sign(name) > 0 else (lower, upper)
        if valid.market.has_surplus and "rules" in valid.market.settings:  # a rule may call part of a pack spare
            assert _sign(name) * best >= (_sign(name) * valid.value(name)).max() - 1e-4, name
            continue
        assert _sign(name) * best == pytest.approx((_sign(name) * valid.value(name)).max(), abs=1e-4), name
        of_lean = (_sign(name) * lean.value(name)).min()
        of_bests = np.concatenate([_sign(name) * plans.value(name) for plans in bests])  # ties may go either way
        assert np.isclose(_sign(name) * worst, np.append(of_bests, of_lean).clip(max=of_lean), atol=1e-4).any(), name


def _merits(plans, aim, bounds):
    """Return, for each plan, the figures that are to be greatest, in order, from the definition of the method."""
    first = [-plans.shortfall, -plans.violation(soft=True)]
    if aim in LONE_CRITERIA:
        return np.stack([*first, _sign(aim) * plans.value(aim)], axis=1)
    if aim == "total-value":
        return np.stack(
            [*first, sum(_sign(name) * worth * plans.value(name) for name, worth in WORTHS.items())], axis=1
        )
    live = {name: (lower, upper) for name, (lower, upper) in bounds.items() if upper - lower > 1e-6}
    weights = np.array([WEIGHTS[name] for name in live])
    levels = np.zeros((len(plans), len(live)))
    for place, (name, (lower, upper)) in enumerate(live.items()):
        levels[:, place] = np.minimum(3, 6 * _sign(name) * (plans.value(name) - (lower + upper) / 2) / (upper - lower))
    grades = 0.5 + levels / 6
    own = {
        "weighted-sum": lambda: [grades @ weights],
        "max-min": lambda: [grades.min(axis=1)],
        "fuzzy-and": lambda: [0.9 * grades.min(axis=1) + 0.1 * grades.mean(axis=1)],
        "weighted-max-min": lambda: [(grades / weights).min(axis=1)],
        "hyperbolic": lambda: [-np.maximum(0, math.atanh(2 * ASPIRATION - 1) - levels) @ weights, levels @ weights],
        "hyperbolic-exact": lambda: [(0.5 + 0.5 * np.tanh(levels)) @ weights],
    }[aim]()
    return np.stack([*first, *own], axis=1)


def _best(merits):
    """Return the lexicographically greatest row, where figures that differ by rounding count as equal."""
    for place in range(merits.shape[1]):
        merits = merits[merits[:, place] >= merits[:, place].max() - 1e-9]
    return merits[0]
