"""How much of the demand a plan covers, since only plans that cover the same can be set side by side."""

import numpy as np
import pandas as pd

from supplymix.schemas.handoffs import Market
from supplymix.schemas.numeric import Vector
from supplymix.schemas.study import Study
from supplymix.schemas.tables import SURPLUS
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.prepare.orderable import demand_of_lines

# Sums of uncovered fractions that differ by less are equal. The search tells them apart no more finely.
_SAME = 1e-8


def row_demands(study: Study, market: Market) -> Vector:
    """Return the demand of each row that has an offer, in the market's order, before packs have raised any."""
    return demand_of_lines(study, market)[market.item_offsets]


def met_by_line(market: Market, plan: pd.DataFrame) -> Vector:
    """Return the part of each line's quantity in a plan that is not surplus."""
    return market.quantities(plan.assign(quantity=plan["quantity"] - plan.get(SURPLUS, 0.0)))


def met_by_row(market: Market, plan: pd.DataFrame) -> Vector:
    """Return the same for each row of demand that has an offer."""
    return np.bincount(market.item_index, met_by_line(market, plan)).astype(float)


def fullest_plan(problem: Problem) -> pd.DataFrame:
    """Return a valid plan of a problem under `shortfall`, which covers as much as the search found that any can."""
    return problem.plan(problem.clean_solution(problem.warm_starts[0]))


def shortfall_of(met: Vector, demand: Vector) -> float:
    """Return Σ uncovered ÷ demand over these rows, which is what `shortfall` makes least."""
    return float(np.divide((demand - met).clip(0), demand, out=np.zeros(len(met)), where=demand > 0).sum())


def compare_coverage(before: pd.DataFrame, after: pd.DataFrame) -> str:
    """Say whether the second UNCOVERED table covers `less` than the first, `more`, `other` rows or the `same`.

    Two tables cover the same if each row lacks the same part of its demand, however large that demand is.
    """
    key = [column for column in after.columns if column not in ("demand", "quantity")]
    if before.empty or after.empty:
        return "less" if len(after) else "more" if len(before) else "same"
    old, new = (rows["quantity"] / rows["demand"] for rows in (before.set_index(key), after.set_index(key)))
    changes = new.sub(old, fill_value=0)
    has_less, has_more = (changes > _SAME).any(), (changes < -_SAME).any()
    return "other" if has_less and has_more else "less" if has_less else "more" if has_more else "same"


def is_greater(shortfall: float, other: float) -> bool:
    """Tell whether one sum of uncovered fractions is above another by more than noise."""
    return shortfall > other + _SAME
