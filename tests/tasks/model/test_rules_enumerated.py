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
MIXES = SEEDS * 15
CRITERIA = {
    "cost": COST | {"weight": 0.6, "lower": 20, "upper": 220, "aspiration": 0.8},
    "co2": {"goal": "min", "value": "co2", "weight": 0.4, "lower": 2, "upper": 90, "aspiration": 0.6},
}
# All the wording that these tests read in the explanation of a conflict.
WORDING = {
    "opening": r"No plan meets",
    "limit": r"(?:raise|lower) '(?P<rule>rule \d)' from .* \((?P<end>min|max): (?P<limit>[\d.]*\d)\)",
    # These two follow a limit that mends only the conflict named, and speak of the same rule.
    "limit given all rules": r"With all the other rules as well, it needs a (?P<end>min|max) of (?P<limit>[\d.,]*\d)",
    "no limit is enough": r"Other rules also clash",
}


def merit(tiny, plan, method):
    """What the method maximises, in order, from its definition."""
    values = {"cost": tiny.spend(plan), "co2": tiny.co2(plan)}
    levels = [
        (3 - 6 * (values[name] - criterion["lower"]) / (criterion["upper"] - criterion["lower"]), criterion)
        for name, criterion in CRITERIA.items()
    ]
    total = sum(criterion["weight"] * min(level, 3) for level, criterion in levels)
    if method == "hyperbolic":
        short = sum(
            criterion["weight"] * max(0, math.atanh(2 * criterion["aspiration"] - 1) - level)
            for level, criterion in levels
        )
        return round(-short, 7), round(total, 7)
    if method == "hyperbolic-exact":
        return (sum(criterion["weight"] * (0.5 + 0.5 * math.tanh(min(level, 3))) for level, criterion in levels),)
    return (round(min(level for level, _ in levels), 7), round(total, 7)) if method == "max-min" else (total,)


def check(tiny, method):
    allowed = tiny.allowed()
    try:
        result = evaluate(**tiny.arguments(CRITERIA, method=method))
    except InfeasibleError as error:
        assert not allowed
        check_explanation(tiny, str(error))
        return
    plan = dict.fromkeys(tiny.offers, 0) | {pair: int(quantity) for pair, quantity in award(result).items()}
    assert plan in allowed
    assert (result.spend, result.status) == (pytest.approx(tiny.spend(plan)), "optimal")
    best = max(merit(tiny, other, method) for other in allowed)
    assert merit(tiny, plan, method) == pytest.approx(best, abs=1e-4 if method == "hyperbolic-exact" else 1e-6)


def mendable_rules(tiny):
    """Return the hard rules, by name, whose limit alone stands between an infeasible study and a plan."""
    if tiny.allowed():
        return {}
    hard = {f"rule {number}": rule for number, rule in enumerate(tiny.rules, start=1) if not rule["soft"]}
    broken = [
        {name for name, rule in hard.items() if tiny.violation(rule, plan)} for plan in tiny.plans if tiny.fits(plan)
    ]
    return {name: rule for name, rule in hard.items() if {name} in broken}


def offered_limits(text):
    """Return, for each rule, the end and the limit with which the explanation says that the whole study has a plan."""
    offered, name = {}, None
    for line in text.splitlines():
        if match := re.search(WORDING["limit"], line):
            name = match["rule"]
        if match := match or re.search(WORDING["limit given all rules"], line):
            offered[name] = match["end"], float(match["limit"].replace(",", ""))
        elif re.search(WORDING["no limit is enough"], line):
            offered.pop(name, None)
    return offered


def check_explanation(tiny, text):
    """Check that exactly the rules that can be mended alone get a limit, which holds while a tighter one does not."""
    assert re.match(WORDING["opening"], text)
    mendable, offered = mendable_rules(tiny), offered_limits(text)
    assert offered.keys() == mendable.keys(), text
    for name, rule in mendable.items():
        end, limit = offered[name]
        stated, rule[end] = rule[end], limit
        assert tiny.allowed(), text
        rule[end] = limit + max(0.011, 0.002 * limit) * (1 if end == "min" else -1)
        assert rule[end] < 0 or not tiny.allowed(), text
        rule[end] = stated


def mixed_study(seed):
    """Return a tiny study with a random mix of terms and rules, and a method for it."""
    rng = random.Random(seed)
    features = rng.sample(TERMS, rng.randint(0, 3)) + rng.sample(LIMITS, rng.randint(1, 3))
    method = rng.choice(["hyperbolic", "hyperbolic", "max-min", "weighted-sum", "hyperbolic-exact"])
    return Tiny(seed, features, soft=0.3), method


@pytest.mark.parametrize("seed", range(SEEDS))
@pytest.mark.parametrize("feature", TERMS + LIMITS)
def test_each_alone(feature, seed):
    check(Tiny(seed, [feature]), "hyperbolic")


@pytest.mark.parametrize("seed", range(MIXES))
def test_mixes(seed):
    check(*mixed_study(seed))


def test_the_mixes_include_rules_that_can_be_mended_alone():
    studies = (mixed_study(seed)[0] for seed in range(MIXES))
    assert any(mendable_rules(tiny) for tiny in studies)


@pytest.mark.slow
@pytest.mark.parametrize("limit", LIMITS)
def test_a_conflict_names_the_limit_that_would_hold(limit):
    """The mixes are mostly feasible, so this seeks out a conflict for each kind of limit."""
    studies = (Tiny(seed, [limit, "share", "spend"]) for seed in range(500))
    conflict = next((tiny for tiny in studies if "rule 1" in mendable_rules(tiny)), None)
    assert conflict is not None
    check(conflict, "hyperbolic")
