"""Each rule, and random mixes of them, against every whole plan of a tiny study."""

import math
import os
import random
import re

import pytest

from supplymix import InfeasibleError, evaluate
from support.enumeration import LIMITS, TERMS, Tiny
from support.studies import COST, award

SEEDS = int(os.environ.get("SUPPLYMIX_TEST_SEEDS", "3"))
CRITERIA = {
    "cost": COST | {"weight": 0.6, "lower": 20, "upper": 220, "aspiration": 0.8},
    "co2": {"goal": "min", "value": "co2", "weight": 0.4, "lower": 2, "upper": 90, "aspiration": 0.6},
}


def merit(tiny, plan, method):
    """What the method maximises, in order, from its definition."""
    values = {"cost": tiny.spend(plan), "co2": tiny.co2(plan)}
    levels = [(3 - 6 * (values[name] - it["lower"]) / (it["upper"] - it["lower"]), it) for name, it in CRITERIA.items()]
    total = sum(it["weight"] * min(level, 3) for level, it in levels)
    if method == "hyperbolic":
        short = sum(it["weight"] * max(0, math.atanh(2 * it["aspiration"] - 1) - level) for level, it in levels)
        return round(-short, 7), round(total, 7)
    if method == "hyperbolic-exact":
        return (sum(it["weight"] * (0.5 + 0.5 * math.tanh(min(level, 3))) for level, it in levels),)
    return (round(min(level for level, _ in levels), 7), round(total, 7)) if method == "max-min" else (total,)


def check(tiny, method):
    allowed = tiny.allowed()
    try:
        result = evaluate(**tiny.arguments(CRITERIA, method=method))
    except InfeasibleError as error:
        assert not allowed
        check_explanation(tiny, str(error))
        return
    plan = dict.fromkeys(tiny.offers, 0) | {pair: int(it) for pair, it in award(result).items()}
    assert plan in allowed
    assert (result.spend, result.status) == (pytest.approx(tiny.spend(plan)), "optimal")
    best = max(merit(tiny, it, method) for it in allowed)
    assert merit(tiny, plan, method) == pytest.approx(best, abs=1e-4 if method == "hyperbolic-exact" else 1e-6)


def check_explanation(tiny, text):
    """Where the conflict is all there is, a limit that is said to hold does, and one a little tighter does not."""
    assert text.startswith("No plan meets")
    if "other rules" in text:
        return
    for number, end, limit in re.findall(r"'rule (\d)' is .* a (min|max) of ([\d.,]+) would hold", text):
        rule, limit = tiny.rules[int(number) - 1], float(limit.replace(",", ""))
        stated, rule[end] = rule[end], limit
        assert tiny.allowed(), text
        rule[end] = limit + max(0.011, 0.002 * limit) * (1 if end == "min" else -1)
        assert rule[end] < 0 or not tiny.allowed(), text
        rule[end] = stated


@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.parametrize("feature", TERMS + LIMITS)
def test_each_alone(feature, seed):
    check(Tiny(seed, [feature]), "hyperbolic")


@pytest.mark.parametrize("seed", range(SEEDS * 15))
def test_mixes(seed):
    rng = random.Random(seed)
    features = rng.sample(TERMS, rng.randint(0, 3)) + rng.sample(LIMITS, rng.randint(1, 3))
    method = rng.choice(["hyperbolic", "hyperbolic", "max-min", "weighted-sum", "hyperbolic-exact"])
    check(Tiny(seed, features, soft=0.3), method)
