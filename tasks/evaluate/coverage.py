"""What a plan buys against the demand: what it leaves uncovered, and what it buys in surplus and why."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from supplymix.schemas.keys import SUPPLIER, describe_demand
from supplymix.schemas.numeric import Mask, Vector, round_all_significant
from supplymix.schemas.tables import OVERBOUGHT, UNCOVERED, no_rows, typed
from supplymix.schemas.text import amount, listed
from supplymix.tasks.model.costs import CostedPlan
from supplymix.tasks.model.discounts import Discounts
from supplymix.tasks.model.lump_sums import GroupCharge
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.model.rules import limit_values
from supplymix.tasks.model.thresholds import reaches
from supplymix.tasks.prepare.orderable import demand_to_buy

# A row's orders may differ from its demand by this fraction, which is the solver's noise.
_NOISE = 1e-9


def bought_by_row(problem: Problem, plan: CostedPlan) -> pd.DataFrame:
    """Return every row of demand, offered or not, with its `demand` and the `quantity` that the plan buys of it."""
    market = problem.market
    bought = pd.Series(plan.quantities).groupby([market.offers[key] for key in market.keys.demand]).sum()
    demand = demand_to_buy(problem.study, market)
    quantity = round_all_significant(bought.reindex(demand.index).fillna(0), 13)
    return demand.rename("demand").reset_index().assign(quantity=quantity)


def uncovered_table(problem: Problem, plan: CostedPlan) -> pd.DataFrame:
    """Return the UNCOVERED table, which has rows only under `shortfall`."""
    further = problem.market.keys.demand_by
    if not problem.study.shortfall:
        return no_rows(UNCOVERED, further)
    rows = bought_by_row(problem, plan)
    rows = rows[rows["quantity"] < rows["demand"] * (1 - _NOISE)].reset_index(drop=True)
    return typed(rows.assign(quantity=round_all_significant(rows["demand"] - rows["quantity"], 12)), UNCOVERED, further)


def overbought_table(problem: Problem, plan: CostedPlan) -> pd.DataFrame:
    """Return the OVERBOUGHT table. Under `surplus` it is the plan's own, and says why; else it is the terms'."""
    study, market = problem.study, problem.market
    if not (study.surplus or study.shortfall):
        return problem.terms.overbought
    rows = bought_by_row(problem, plan)
    rows = rows[rows["quantity"] > rows["demand"] * (1 + _NOISE)].reset_index(drop=True)
    if study.surplus:
        lines = market.offers[market.keys.demand].assign(reason=_reasons(problem, plan) if len(rows) else "")
        reasons = (
            lines[lines["reason"] != ""].groupby(market.keys.demand)["reason"].agg(lambda own: listed(own.unique()))
        )
        rows = rows.join(reasons, on=market.keys.demand).fillna({"reason": "no one term requires it"})
    return typed(rows, OVERBOUGHT, market.keys.demand_by)


def _reasons(problem: Problem, plan: CostedPlan) -> np.ndarray:
    """Return, for each line of an overbought row, what keeps it from being smaller; "" if nothing does."""
    market, quantities = problem.market, plan.quantities
    spare = np.bincount(market.item_index, quantities)[market.item_index] - problem.item_demand
    cut = np.clip(spare, 0, quantities) * (spare > _NOISE * problem.item_demand)
    reasons, suppliers = np.full(len(cut), "", dtype=object), market.offers[SUPPLIER].to_numpy()
    for is_held, words in _holds(problem, plan, cut):
        for line in np.flatnonzero(is_held & (cut > 0) & (reasons == "")).tolist():
            reasons[line] = f"the {words if isinstance(words, str) else words[line]} at {suppliers[line]}"
    return reasons


def _holds(problem: Problem, plan: CostedPlan, cut: Vector) -> Iterator[tuple[Mask, str | dict[int, str]]]:
    """Yield the lines that would break a term or lose a tier if they were smaller by `cut`, with words for that.

    The plainest reason comes first. The words are to stand between 'the' and the line's supplier.
    """
    market, terms, quantities, costs = problem.market, problem.terms.offers, plan.quantities, problem.costs
    lines, left = np.flatnonzero(cut > 0).tolist(), market.offer_totals(quantities) - cut
    if column := problem.study.bundles:
        names = {line: f"bundle '{market.offers[column][line]}'" for line in lines}
        yield terms["bundle_number"].to_numpy() >= 0, names
    breaks, starts = costs.breaks, np.zeros(len(cut))
    reached = breaks.reached_tiers(quantities)
    starts[reached["line"]] = reached["start"]
    stated = market.offers["min_order"].fillna(0).to_numpy()
    for least, noun in ((starts * (starts > stated), "price break from"), (stated, "minimum order of")):
        yield left < least * (1 - _NOISE), {line: f"{noun} {amount(least[line])}" for line in lines}
    packs = terms["pack_size"].to_numpy()
    yield cut < packs, {line: f"packs of {amount(packs[line])}" for line in lines}

    goods = plan.goods
    goods_cut = np.divide(goods * cut, quantities, out=np.zeros(len(cut)), where=cut > 0)
    for discounts in costs.of_kind(Discounts):
        for schedule in discounts.schedules:
            tier = schedule.tier(discounts.volume(schedule, quantities, goods))
            if tier > schedule.tier(discounts.volume(schedule, quantities - cut, goods - goods_cut)):
                words = f"discount of {100 * schedule.rates[tier]:.4g}% from {amount(schedule.starts[tier])}"
                unit = {"spend": "", "quantity": " units", "items": " items"}[schedule.discount.basis]
                yield np.isin(np.arange(len(cut)), schedule.lines), words + unit
    for charge in costs.of_kind(GroupCharge):
        now, then = (reaches(charge.group_totals(own), charge.thresholds) for own in (goods, goods - goods_cut))
        yield now & ~then, f"waiver of '{charge.charge.name}'"
    with_minimums = [group for group in problem.groups if group.min and cut[group.offers].any()]
    for value in limit_values(CostedPlan(costs, quantities - cut), problem.item_demand, with_minimums):
        if value.end == "min" and value.is_violated:
            yield np.isin(np.arange(len(cut)), value.group.offers), f"min of the rule '{value.group.rule.name}'"


def uncovered_in_words(uncovered: pd.DataFrame) -> str:
    """Return the rows of an UNCOVERED table as part of a sentence; "" if it has none."""
    return listed(
        f"{'all' if short >= demand else f'{amount(short)} of the'} {amount(demand)} of {describe_demand(key)}"
        for *key, demand, short in uncovered.itertuples(index=False)
    )


def warn_of_uncovered(uncovered: pd.DataFrame) -> Iterator[str]:
    """Yield a warning that lists the demand which a plan leaves uncovered."""
    if len(uncovered):
        yield f"Not all of the demand is covered. The plan leaves out {uncovered_in_words(uncovered)}."
