"""The linear methods: by hand, and on seeded studies against a separate formulation."""

import numpy as np
import pytest

from supplymix import InfeasibleError, InputError, evaluate
from supplymix.tasks.solve.methods import METHOD_NAMES
from support.reference import Reference, random_study
from support.reference_methods import Grades
from support.studies import COST, award, frame

LINEAR = ["max-min", "weighted-max-min", "fuzzy-and", "normalized-goal", "weighted-goal", "weighted-sum"]


def opposed(method, cost=None, quality=None, demand=100):
    """With x units of 100 from Good, quality's linear grade is x ÷ 100 and cost's is the rest. Weights 3 to 1."""
    criteria = {
        "cost": COST | {"weight": 3} | (cost or {}),
        "quality": {"goal": "max", "value": "quality", "weight": 1} | (quality or {}),
    }
    offers = frame("supplier,item,unit_price,quality\nCheap,Disc,10,1\nGood,Disc,20,2")
    return evaluate(
        {"criteria": criteria, "method": method}, offers=offers, demand=frame(f"item,quantity\nDisc,{demand}")
    )


@pytest.mark.parametrize(
    ("method", "cost", "quality", "from_good", "objective"),
    [
        ("max-min", None, None, 50, 0.5),
        ("weighted-max-min", None, None, 25, 1),
        ("fuzzy-and", None, None, 50, 0.5),
        ("weighted-sum", None, None, 0, 0.75),
        ("normalized-goal", None, None, 25, 0.75),
        # Targets at grades 0.4 and 0.2 leave 0.4 to share, in the ratio 0.6 to 0.8: λ = 1 + 2/7, and x = 42.86.
        ("normalized-goal", {"target": 1600}, {"target": 1.2, "per_unit": True}, 43, 1 + 0.17 / 0.6),
        ("weighted-goal", {"target": 1300}, None, 30, 0.25 * 0.7),
        ("weighted-goal", {"target": 1800}, {"target": 120}, 20, 0),
        ({"name": "weighted-goal", "two_sided": True}, {"target": 1800}, {"target": 120}, 80, 0.25 * 0.6),
        # No plan costs under 1,000, so cost's grade is at best −1, and the methods still pull it up.
        ("max-min", {"lower": 0, "upper": 500}, None, 0, -1),
        ("normalized-goal", {"lower": 0, "upper": 500, "target": 500}, None, 0, -1),
    ],
)
def test_by_hand(method, cost, quality, from_good, objective):
    result = opposed(method, cost, quality)
    assert award(result).get(("Good", "Disc"), 0) == from_good
    assert result.objective == pytest.approx(objective)
    assert result.criteria["aspiration"].isna().all()


def test_targets_that_only_a_fraction_reaches():
    assert opposed("normalized-goal", {"target": 1515}, {"target": 151.5}, demand=101).objective == pytest.approx(
        100 / 101
    )


@pytest.mark.parametrize("method", METHOD_NAMES)
def test_floors_hold_under_every_method(method):
    assert award(opposed(method, quality={"min_satisfaction": 0.79}))["Good", "Disc"] >= 62
    with pytest.raises(InfeasibleError, match=r"'cost' asks for 0.7, and can reach 0.4"):
        opposed(method, {"min_satisfaction": 0.7}, {"min_satisfaction": 0.6})


@pytest.mark.parametrize("method", METHOD_NAMES)
@pytest.mark.parametrize("offers", ["A,Disc,3", "A,Disc,3\nB,Disc,4"], ids=["one supplier", "one criterion"])
def test_every_method_takes_the_obvious_plan(method, offers):
    tables = {"offers": frame(f"supplier,item,unit_price\n{offers}"), "demand": frame("item,quantity\nDisc,5")}
    result = evaluate({"criteria": {"cost": COST}}, **tables, method=method)
    score = None if method == "total-value" else 1
    assert (award(result), result.score, result.status) == ({("A", "Disc"): 5}, score, "optimal")


@pytest.mark.parametrize("target", [99, 201])
def test_a_target_outside_the_bounds_is_an_error(target):
    with pytest.raises(InputError, match=rf"criteria.quality.target: found {target}, .* from 100 to 200"):
        opposed("weighted-goal", quality={"target": target})


def test_a_setting_that_the_method_does_not_use_is_pointed_out():
    aspiration, target, _premium = opposed("max-min", {"aspiration": 0.9}, {"target": 150}).warnings
    assert "aspiration on 'cost'" in aspiration
    assert "target on 'quality'" in target


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("name", LINEAR)
def test_the_optimum_equals_a_separate_formulation_and_is_not_dominated(name, seed):
    made, rng = random_study(600 + seed, items=(2, 6), criteria=(3, 7), coarse=seed % 2), np.random.default_rng(seed)
    if seed % 3 == 0:
        made.criteria["c0"]["min_satisfaction"] = 0.8
    reference = Reference(made)
    options = {"fuzzy-and": {"gamma": seed / 7}, "weighted-goal": {"two_sided": seed >= 6}}.get(name, {})
    targets = rng.uniform(0.1, 0.8, len(made.criteria)) if name.endswith("goal") and seed >= 3 else None
    if targets is not None:
        along = np.where(reference.sign > 0, targets, 1 - targets)
        for criterion, value in zip(
            made.criteria.values(), reference.lower + along * (reference.upper - reference.lower), strict=True
        ):
            criterion["target"] = value
        targets = targets[reference.live]

    result = evaluate(**made.arguments(quantities="continuous", method={"name": name, **options}))
    grades = Grades(reference)
    assert result.objective == pytest.approx(grades.optimum(name, **options, targets=targets), abs=1e-6)
    if not options.get("two_sided"):
        assert grades.room_to_improve(reference.quantities(result)) < 1e-6
