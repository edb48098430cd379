"""What a plan costs, and how it scores on the study's bounds."""

import math

import pandas as pd

from supplymix.schemas.handoffs import Payoff
from supplymix.schemas.numeric import round_all_significant
from supplymix.tasks.model import membership
from supplymix.tasks.model.problem import Problem

# Grades are reported to this many decimals, so that a floor of 0.6 does not read 0.5999999999999998.
DECIMALS = 10

Levels = dict[str, float]


def priced(problem: Problem, plan: pd.DataFrame) -> pd.DataFrame:
    """Each line with its spend, which includes its part of its supplier's fixed cost."""
    prices, lines = problem.prices, problem.market.positions(plan)
    spend = plan["quantity"].to_numpy() * problem.market.offers["unit_spend"].to_numpy()[lines]
    if not prices.are_plain:
        quantities = problem.quantities(plan)
        spend += (prices.extras(prices.valuation(None), quantities) + prices.supplier_costs(quantities))[lines]
    return plan.assign(spend=round_all_significant(spend, 14))


def total_spend(allocation: pd.DataFrame) -> float | None:
    return None if allocation["spend"].isna().any() else math.fsum(allocation["spend"])


def levels_of(problem: Problem, payoff: Payoff, plan: pd.DataFrame) -> Levels:
    """φ for each criterion of some weight. One that no plan can change is at its best."""
    values, bounds = problem.values(plan), payoff.bounds
    return {
        name: membership.BEST_LEVEL
        if bounds["constant"][name]
        else membership.level(
            values[name], bounds["lower"][name], bounds["upper"][name], problem.study.criteria[name].sign
        )
        for name in problem.graded
    }


def score_of(problem: Problem, levels: Levels) -> float:
    weights = problem.weights["weight"]
    return round(
        math.fsum(weights[name] * membership.hyperbolic_membership(phi) for name, phi in levels.items()), DECIMALS
    )
