"""Where packs or minimum orders cannot add up to an item's demand, the least quantity above it that they can."""

import math

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from supplymix.tasks.optimize.compile import compile_model
from supplymix.tasks.optimize.integer import Effort, find_optimum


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
    demand, packs = float(offers["demand"].iloc[0]), offers["pack"].to_numpy()
    if (packs > 0).all() and not (packs % 1).any():
        # Branching is slow to prove that packs of 12 and 18 give only multiples of 6.
        common = math.gcd(*packs.astype(int).tolist())
        demand = math.ceil(demand / common) * common
    steps = np.where(packs > 0, packs, 1.0)
    most = np.minimum(offers["capacity"], np.maximum(demand + packs, offers["least"])) / steps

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
    found = find_optimum(program, costs, Effort(deadline, [0.0]))
    assert found, "the capacities cover the demand"
    return float(f"{costs[0] @ found.x:.13g}")
