"""The model stage: compiles the feasible set once, for every solve that follows."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from supplymix.schemas.handoffs import Market
from supplymix.schemas.problem import Problem, Vector
from supplymix.schemas.study import Study
from supplymix.schemas.tables import WEIGHTS
from supplymix.tasks.optimize.feasible_set import feasible_set
from supplymix.tasks.supply import orderable

# 10.1 + 0.2 and 10.3 are the same price.
_SAME = 1e-13


def build_problem(study: Study, market: Market, weights: pd.DataFrame) -> Problem:
    weight = WEIGHTS.validate(weights)["weight"]
    offers, warnings = orderable(study, market)
    feasible = feasible_set(offers)
    demand = offers["demand"].to_numpy()
    once = demand * ~offers["item"].duplicated().to_numpy()
    open_ = feasible.upper > 0
    items = pd.factorize(offers["item"])[0]

    loss, ideal, tie_rule = {}, {}, np.zeros(len(offers))
    for name, criterion in study.criteria.items():
        if not weight[name]:
            continue
        cost = pd.Series(-criterion.sign * market.measures[name].to_numpy())
        best = cost.where(open_).groupby(items).transform("min").fillna(0).to_numpy()
        excess = cost.to_numpy() - best
        loss[name] = np.where(open_ & (excess > _SAME * np.abs(best)), excess, 0.0)
        ideal[name] = float(-criterion.sign * best @ once)
        span = cost.groupby(items).transform("max") - cost.groupby(items).transform("min")
        if reach := float(span.to_numpy() @ once):
            tie_rule += weight[name] * loss[name] / reach
    return Problem(study, market, weights, feasible, demand, float(once.sum()), loss, ideal, tie_rule, tuple(warnings))


def last_resorts(problem: Problem) -> Iterator[Vector]:
    """Costs that choose among plans which the criteria cannot tell apart: the cheapest, then by supplier's name."""
    offers = problem.market.offers
    spend = offers["unit_spend"]
    yield np.where(spend.isna(), 1.0, 0.0)
    yield spend.fillna(0).to_numpy()
    # Roots of the rank, differing by item, so that no two ways of swapping units come out equal.
    rank = offers.groupby("item").cumcount().to_numpy()
    yield np.sqrt(rank * (1 + np.pi / (1 + pd.factorize(offers["item"])[0])))


def without_dust(problem: Problem, quantities: Vector) -> Vector:
    """The solver's answer less its last-digit noise, which would show as an order of 1e-12 units."""
    noise = 1e-11 * problem.item_demand
    for mark in (np.round(quantities), problem.feasible.upper):
        quantities = np.where(np.abs(quantities - mark) <= np.minimum(noise, 1e-4), mark, quantities)
    return np.clip(quantities, 0, problem.feasible.upper)
