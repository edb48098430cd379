"""Where packs or minimum orders cannot add up to an item's demand, the least quantity above it that they can."""

import math

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from supplymix.tasks.model.linear_model import compile_model
from supplymix.tasks.solve.optimum import Effort, find_optimum

MOST_TOTALS = 200_000_000


def raised_demand(offers: pd.DataFrame, deadline: float) -> dict[str, float]:
    """`offers` has item, demand, capacity, least and pack."""
    demand, pack = offers["demand"], offers["pack"]
    packs = (demand / pack).where(pack > 0, 0)
    takes_all = (
        (offers["least"] <= demand)
        & (demand <= offers["capacity"])
        & np.isclose(packs, packs.round(), rtol=1e-14, atol=0)
    )
    doubtful = set(offers["item"][(offers["least"] > 0) & (demand > 0)]) - set(offers["item"][takes_all])
    raised = {}
    for item, own in offers[offers["item"].isin(doubtful) & (offers["capacity"] > 0)].groupby("item"):
        least = _least_total(own, deadline)
        if least > own["demand"].iloc[0] * (1 + 1e-12):
            raised[str(item)] = least
    return raised


def _least_total(offers: pd.DataFrame, deadline: float) -> float:
    demand = float(offers["demand"].iloc[0])
    offers = offers.assign(capacity=offers["capacity"].clip(upper=np.maximum(demand + offers["pack"], offers["least"])))
    figures = offers[["demand", "capacity", "least", "pack"]].to_numpy()
    for scale in (1, 10, 100, 1000):
        whole = (figures * scale).round()
        if np.allclose(figures * scale, whole, rtol=1e-14, atol=0) and whole.max() <= MOST_TOTALS:
            return _among_all_totals(int(whole[0, 0]), whole[:, 1:].astype(int).tolist()) / scale
    return _by_search(offers, deadline)


def _among_all_totals(demand: int, offers: list[list[int]]) -> int:
    """Bit n of `totals` says that orders can add up to n. Branching is slow to settle such sums, and this is exact."""
    totals, kept = 1, (1 << (2 * max(demand, *map(max, offers)) + 1)) - 1
    for most, least, pack in offers:
        ordered, more, chunk = totals << least, (most - least) // (pack or 1), 1
        while more > 0:
            ordered |= (ordered << min(chunk, more) * (pack or 1)) & kept
            more, chunk = more - chunk, 2 * chunk
        totals |= ordered & kept
    enough = totals >> demand
    return demand + (enough & -enough).bit_length() - 1


def _by_search(offers: pd.DataFrame, deadline: float) -> float:
    demand, packs = float(offers["demand"].iloc[0]), offers["pack"].to_numpy()
    steps = np.where(packs > 0, packs, 1.0)
    most = offers["capacity"] / steps

    model, each = pyo.ConcreteModel(), range(len(offers))
    model.amount = pyo.Var(each, domain=lambda _, n: pyo.NonNegativeIntegers if packs[n] else pyo.NonNegativeReals)
    model.ordered = pyo.Var(each, domain=pyo.Binary)
    model.terms = pyo.ConstraintList()
    for n, (low, high) in enumerate(zip((offers["least"] / steps).tolist(), most.tolist(), strict=True)):
        model.terms.add(model.amount[n] >= (round(low) if packs[n] else low) * model.ordered[n])
        model.terms.add(model.amount[n] <= (math.floor(high + 1e-9) if packs[n] else high) * model.ordered[n])
    total = sum(float(steps[n]) * model.amount[n] for n in each)
    model.covers = pyo.Constraint(expr=total >= demand)
    model.total = pyo.Objective(expr=total)
    program, costs = compile_model(model, list(model.amount.values()))
    found = find_optimum(program, costs, Effort(deadline, [0.0], is_exact=True))
    assert found, "the capacities cover the demand"
    return float(f"{costs[0] @ found.x:.13g}")
