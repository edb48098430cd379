"""Demand in the hundreds of millions, where a solver's tolerance on a switch is worth real units."""

import itertools
import math
import random

import pandas as pd
import pytest

from supplymix import InfeasibleError, evaluate
from support.studies import COST, award, frame

DEMAND = frame("item,quantity\ncap,500000000")


def test_the_last_unit_goes_to_the_supplier_with_the_least_fixed_cost():
    offers = """
        supplier,item,unit_price,capacity,fixed_cost
        A,cap,0.01,499999999,
        B,cap,0.02,,5000
        C,cap,0.03,,50"""
    result = evaluate({"criteria": {"cost": COST}}, offers=frame(offers.replace(" ", "")), demand=DEMAND)
    assert (result.status, award(result)) == ("optimal", {("A", "cap"): 499_999_999, ("C", "cap"): 1})
    assert result.spend == pytest.approx(4_999_999.99 + 0.03 + 50, abs=1e-6)


def test_a_supplier_that_is_one_unit_short_cannot_be_the_only_one():
    offers = frame("supplier,item,unit_price,capacity\nA,cap,0.01,499999999\nB,cap,0.02,\nC,cap,0.03,")
    study = {"criteria": {"cost": COST}, "rules": [{"limit": "suppliers", "max": 1}]}
    result = evaluate(study, offers=offers, demand=DEMAND)
    assert (result.status, award(result)) == ("optimal", {("B", "cap"): 500_000_000})


def near_miss(seed):
    """Return a study in which capacities fall a few units short of a huge demand, as arguments of `evaluate`."""
    rng = random.Random(seed)
    demand = {item: rng.choice([2, 5, 7]) * 10 ** rng.randint(6, 9) for item in ["cap", "nut"][: rng.randint(1, 2)]}
    offers = [
        {
            "supplier": supplier,
            "item": item,
            "unit_price": (rank + rng.randint(10, 12)) / 1000,
            "capacity": rng.choice([needed - rng.choice([1, 3, 40]), needed // 2, needed // 2 - 1, needed]),
            "fixed_cost": rng.choice([0, 0, 50, 5000]),
        }
        for item, needed in demand.items()
        for rank, supplier in enumerate("ABCD")
    ]
    rules = rng.choice([[], [], [{"max": 2}], [{"max": 1}], [{"max": 2, "per": "item"}]])
    return {
        "study": {
            "criteria": {"cost": COST},
            "rules": [{"limit": "suppliers"} | rule for rule in rules],
            "quantities": rng.choice(["whole", "continuous"]),
        },
        "offers": pd.DataFrame(offers),
        "demand": pd.DataFrame({"item": list(demand), "quantity": list(demand.values())}),
        "suppliers": pd.DataFrame(
            {"supplier": list("ABCD"), "supplier_fixed_cost": rng.choices([0, 900, 20_000], k=4)}
        ),
    }


def least_spend(study, offers, demand, suppliers):
    """Try every set of offers, each filled from the cheapest up, and return the least spend; infinite with no plan."""
    fixed_costs, least = suppliers.set_index("supplier")["supplier_fixed_cost"].to_dict(), math.inf
    rows, needed = list(offers.sort_values("unit_price").itertuples()), demand.set_index("item")["quantity"].to_dict()
    for is_used in itertools.product([False, True], repeat=len(rows)):
        used, left = list(itertools.compress(rows, is_used)), dict(needed)
        names = {offer.supplier for offer in used}
        spend = sum(fixed_costs[name] for name in names)
        for offer in used:
            quantity = min(offer.capacity, left[offer.item])
            left[offer.item] -= quantity
            spend += quantity * offer.unit_price + offer.fixed_cost
        most_for_an_item = max(sum(offer.item == item for offer in used) for item in needed)
        holds = all((most_for_an_item if "per" in rule else len(names)) <= rule["max"] for rule in study["rules"])
        if holds and not any(left.values()):
            least = min(least, spend)
    return least


@pytest.mark.parametrize("seed", [*range(20), 67, 73, 76])  # 18 and the last three are beyond any tolerance of HiGHS
def test_near_misses_get_the_least_spend_or_are_called_infeasible(seed):
    arguments = near_miss(seed)
    if math.isinf(least := least_spend(**arguments)):
        with pytest.raises(InfeasibleError):
            evaluate(**arguments)
    else:
        result = evaluate(**arguments)
        assert (result.status, result.spend) == ("optimal", pytest.approx(least, rel=1e-9))
