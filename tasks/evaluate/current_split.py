"""Sets a plan against the past: today's split of the same demand, and how much history each award rests on."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from supplymix.schemas.handoffs import Payoff
from supplymix.schemas.numeric import Mask, round_significant
from supplymix.schemas.results import CurrentSplit
from supplymix.schemas.tables import CURRENT_CRITERIA, typed
from supplymix.schemas.text import counted, listed, quoted
from supplymix.tasks.evaluate.valuation import grade_of, levels_of, order_lines, score_of, total_spend
from supplymix.tasks.model.costs import CostedPlan
from supplymix.tasks.model.discounts import Discounts
from supplymix.tasks.model.lump_sums import GroupCharge
from supplymix.tasks.model.problem import Problem


def grade_current_split(problem: Problem, payoff: Payoff, plan: CostedPlan) -> CurrentSplit | None:
    """Return today's split, costed and graded as the plan is; None if no item has a current supplier.

    An item with no current supplier keeps the plan's lines, so that it adds nothing to the difference.
    """
    market = problem.market
    if not market.offers["current_quantity"].any():
        return None
    current = np.nan_to_num(market.current_split(problem.item_demand))
    if problem.study.shortfall:  # or else buying less would pass for a saving
        covered = np.bincount(market.item_index, plan.met)[market.item_index]
        current *= np.divide(covered, problem.item_demand, out=np.zeros(len(covered)), where=covered > 0).clip(max=1)
    supplied_items = np.unique(market.item_index[current > 0])
    if not len(supplied_items):
        return None
    is_supplied = np.isin(market.item_index, supplied_items)
    split = CostedPlan(
        problem.costs, np.where(is_supplied, current, plan.quantities), (plan.quantities - plan.met) * ~is_supplied
    )

    lines, values = order_lines(split), split.values()
    levels = levels_of(problem.study, payoff.bounds, values)
    criteria = pd.DataFrame(
        {
            "name": values.index,
            "value": values.to_numpy(),
            "average": values.to_numpy() / lines["quantity"].sum(),
            "satisfaction": [grade_of(levels[name]) if name in levels else None for name in values.index],
        }
    )
    return CurrentSplit(
        items=len(supplied_items),
        score=score_of(problem.weights, levels),
        spend=total_spend(lines),
        paid=_spend_at_paid_prices(split, lines, is_supplied),
        criteria=typed(criteria, CURRENT_CRITERIA),
        allocation=lines,
    )


def _spend_at_paid_prices(split: CostedPlan, lines: pd.DataFrame, is_supplied: Mask) -> float | None:
    """Return what the split costs at the prices that the deliveries show, where the offers may quote others."""
    paid = split.quantities * split.market.offers["unit_paid"].to_numpy() + split.lump_sums()
    paid = np.where(is_supplied, paid, np.nan)[split.quantities > 0]
    total = math.fsum(np.where(np.isnan(paid), lines["spend"], paid))
    return None if np.isnan(paid).all() or math.isnan(total) else round_significant(total, 14)


def warn_of_assumed_sites(problem: Problem) -> Iterator[str]:
    """Yield a warning if what today's split pays in charges or gets in discounts rests on a guess of who serves where.

    That takes an offer whose current quantity is shared among rows by their demand, one of which has another current
    supplier, and a charge or discount that tells those rows apart.
    """
    market, study = problem.market, problem.study
    if not (study.charges or study.discounts) or not market.is_spread.any():
        return
    is_current = market.current_split(problem.item_demand) > 0
    suppliers = pd.Series(market.supplier_index).where(is_current).groupby(market.item_index).transform("nunique")
    is_guessed = is_current & (market.offer_totals((is_current & (suppliers.to_numpy() > 1)).astype(float)) > 0)
    if market.current_parts is not None:
        is_guessed &= np.isnan(market.current_parts)
    lines = np.flatnonzero(is_guessed)
    groups = [(own.charge.name, (own.groups * (own.amounts > 0))[lines]) for own in problem.costs.of_kind(GroupCharge)]
    groups += [
        (schedule.discount.name, np.isin(lines, schedule.lines).astype(np.intp))
        for discounts in problem.costs.of_kind(Discounts)
        for schedule in discounts.schedules
        if schedule.discount.where
    ]
    offers = market.offer_index[lines]
    if names := [name for name, numbers in groups if (pd.Series(numbers).groupby(offers).nunique() > 1).any()]:
        site = listed(market.keys.demand_by)
        yield (
            f"Today's split assumes that each current supplier of an item serves every {site}, in proportion to the "
            f"demand. What {quoted(names)} {'comes' if len(names) == 1 else 'come'} to depends on that, so the saving "
            f"may be wrong. Give current_quantity by {site}, in a row of the offers for each."
        )


def share_of_spend(lines: pd.DataFrame, spend: float | None) -> str:
    """Return, say, ", 12.5% of the spend" for these order lines, or "" if the whole spend is 0 or not known."""
    return f", {lines['spend'].sum() / spend:.1%} of the spend" if spend and spend > 0 else ""


def warn_of_thin_history(problem: Problem, allocation: pd.DataFrame) -> Iterator[str]:
    """Yield a warning if any award rests on fewer deliveries than the study's `thin_below`."""
    if not (history := problem.study.history):
        return
    key = problem.market.keys.offer
    lines = allocation.merge(problem.market.offers[[*key, "deliveries"]], on=key)
    thin = lines[lines["deliveries"] < history.thin_below].sort_values(["spend", "quantity"], ascending=False)
    if len(thin):
        share = share_of_spend(thin, lines["spend"].sum(skipna=False))
        named = (f"{line['supplier']} for {line['item']} ({line['deliveries']:g})" for line in thin.to_dict("records"))
        yield (
            f"There are fewer than {history.thin_below} past deliveries to judge by for "
            f"{counted(len(thin), 'order line')}{share}: {listed(named, 3)}."
        )
