"""What a plan costs line by line, and how it scores between the study's bounds."""

import math

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from supplymix.schemas.inputs import FIXED, PRICE, TRANSPORT
from supplymix.schemas.numeric import round_all_significant
from supplymix.schemas.study import Study
from supplymix.schemas.tables import SUPPLIER_CURRENCY, SUPPLIER_PRICE
from supplymix.tasks.model.costs import CostedPlan, CostModel
from supplymix.tasks.model.membership import BEST_LEVEL, hyperbolic_membership, level

# Grades are reported to this many decimals, so that a floor of 0.6 does not read 0.5999999999999998.
DECIMALS = 10

# The level φ of each criterion of some weight.
Levels = dict[str, float]


def cost_plan(costs: CostModel, plan: pd.DataFrame) -> CostedPlan:
    """Return a table of order lines as a plan with its costs and values."""
    return CostedPlan(costs, costs.market.quantities(plan), costs.market.surplus(plan))


def order_lines(plan: CostedPlan) -> pd.DataFrame:
    """Return each order line with its spend, which includes its part of any cost that lines share."""
    spends = round_all_significant(plan.line_spends()[plan.quantities > 0], 14)
    return plan.lines().assign(spend=spends)


def itemised_order_lines(plan: CostedPlan) -> pd.DataFrame:
    """Return each order line with its spend in parts: quantity × (unit_price + transport_cost) + fixed_cost."""
    won = np.flatnonzero(plan.quantities > 0)
    offers, quantities = plan.market.offers.take(won), plan.quantities[won]
    change, slopes = plan.price_changes()[won] / quantities, plan.market.transport_slopes
    parts: dict[str, ArrayLike] = {
        PRICE: offers[PRICE] + change,
        TRANSPORT: offers["unit_spend"] - offers[PRICE] + (0 if slopes is None else slopes[won] * change),
        FIXED: plan.lump_sums()[won],
    }
    lines = offers[plan.market.keys.offer].assign(
        quantity=quantities, **{name: round_all_significant(part, 12) for name, part in parts.items()}
    )
    return lines.assign(spend=lines["quantity"] * (lines[PRICE] + lines[TRANSPORT]) + lines[FIXED])


def with_supplier_prices(lines: pd.DataFrame, plan: CostedPlan) -> pd.DataFrame:
    """Add to the plan's order lines each supplier's own currency and unit price, if the study has exchange rates."""
    if plan.market.quotes is None or lines.empty:
        return lines
    won = np.flatnonzero(plan.quantities > 0)
    quotes = plan.market.quotes.take(won).reset_index(drop=True)
    goods = plan.market.offers[PRICE].to_numpy() * plan.quantities + plan.price_changes()
    prices = goods[won] / plan.quantities[won]
    own_prices = round_all_significant((prices / quotes["rate"]).clip(lower=0), 12)
    return lines.join(pd.DataFrame({SUPPLIER_CURRENCY: quotes["currency"], SUPPLIER_PRICE: own_prices}))


def total_spend(lines: pd.DataFrame) -> float | None:
    """Return the spend of all the order lines, or None if any has no price."""
    return None if lines["spend"].isna().any() else math.fsum(lines["spend"])


def levels_of(study: Study, bounds: pd.DataFrame, values: "pd.Series[float]") -> Levels:
    """Return φ for each criterion of the BOUNDS table. One that no plan can change is at its best."""
    return {
        name: BEST_LEVEL if is_constant else level(values[name], lower, upper, study.criteria[name].sign)
        for name, lower, upper, is_constant in zip(
            bounds.index, bounds["lower"], bounds["upper"], bounds["constant"], strict=True
        )
    }


def grade_of(phi: float) -> float:
    """Return the hyperbolic membership as it is reported."""
    return round(hyperbolic_membership(phi), DECIMALS)


def score_of(weights: pd.DataFrame, levels: Levels) -> float | None:
    """Return the score, Σ weight × hyperbolic membership; None if nothing is graded."""
    if not levels:
        return None
    weighted = (weights["weight"][name] * hyperbolic_membership(phi) for name, phi in levels.items())
    return round(math.fsum(weighted), DECIMALS)
