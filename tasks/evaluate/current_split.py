"""Sets a plan against the past: today's split of the same demand, and how much history each award rests on."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from supplymix.schemas.handoffs import Payoff
from supplymix.schemas.results import CurrentSplit
from supplymix.schemas.tables import CURRENT_CRITERIA, typed
from supplymix.schemas.text import counted, listed
from supplymix.tasks.evaluate.valuation import DECIMALS, levels_of, priced, score_of, total_spend
from supplymix.tasks.model import membership
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.model.rules import current_quantities

_PAIR = ["supplier", "item"]


def current_split(problem: Problem, payoff: Payoff, plan: pd.DataFrame) -> CurrentSplit | None:
    """An item with no current supplier keeps the plan's lines, so that it adds nothing to the difference."""
    offers = problem.market.offers
    if not offers["current_quantity"].any():
        return None
    now = np.nan_to_num(current_quantities(problem.market, problem.item_demand))
    held = offers["item"][now > 0].unique()
    if not len(held):
        return None
    split = problem.plan(now)
    split = pd.concat([split, plan[~plan["item"].isin(held)]]).sort_values(["item", "supplier"], ignore_index=True)
    allocation, values, levels = priced(problem, split), problem.values(split), levels_of(problem, payoff, split)
    criteria = pd.DataFrame(
        {
            "name": values.index,
            "value": values.to_numpy(),
            "average": values.to_numpy() / split["quantity"].sum(),
            "satisfaction": [
                round(membership.hyperbolic_membership(levels[it]), DECIMALS) if it in levels else None
                for it in values.index
            ],
        }
    )
    return CurrentSplit(
        items=len(held),
        score=score_of(problem, levels),
        spend=total_spend(allocation),
        paid=_paid(allocation.merge(offers, on=_PAIR), held.tolist()),
        criteria=typed(criteria, CURRENT_CRITERIA),
        allocation=allocation,
    )


def _paid(lines: pd.DataFrame, held: list[str]) -> float | None:
    """Today's split at the prices that the deliveries show, where the offers may quote others."""
    fixed = lines["fixed_cost"].fillna(0) + lines["supplier_fixed_cost"].fillna(0) * (
        lines["quantity"] / lines.groupby("supplier")["quantity"].transform("sum")
    )
    paid = (lines["quantity"] * lines["unit_paid"] + fixed).where(lines["item"].isin(held))
    total = math.fsum(paid.fillna(lines["spend"]))
    return None if paid.isna().all() or math.isnan(total) else float(f"{total:.14g}")


def thin_history(problem: Problem, allocation: pd.DataFrame) -> Iterator[str]:
    if not (history := problem.study.history):
        return
    lines = allocation.merge(problem.market.offers[[*_PAIR, "deliveries"]], on=_PAIR)
    thin = lines[lines["deliveries"] < history.thin_below].sort_values(["spend", "quantity"], ascending=False)
    if len(thin):
        whole = lines["spend"].sum(skipna=False)
        share = f", {thin['spend'].sum() / whole:.1%} of the spend" if whole > 0 else ""
        named = (f"{it['supplier']} for {it['item']} ({it['deliveries']:g})" for it in thin.to_dict("records"))
        yield (
            f"Thin history: fewer than {history.thin_below} deliveries stand behind "
            f"{counted(len(thin), 'award')}{share}: {listed(named, 3)}."
        )
