"""In a study without `surplus`, finds a plainly cheaper plan that buys more than is needed. Nothing is solved."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from supplymix.schemas.keys import ITEM, SUPPLIER, describe_demand
from supplymix.schemas.numeric import Indices, Vector
from supplymix.schemas.text import amount
from supplymix.tasks.model.costs import CostedPlan, CostModel
from supplymix.tasks.model.discounts import Discounts
from supplymix.tasks.model.groups import positions_by_group
from supplymix.tasks.model.lump_sums import GroupCharge
from supplymix.tasks.model.price_breaks import PriceBreaks
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.model.rules import limit_values
from supplymix.tasks.model.thresholds import reaches
from supplymix.tasks.prepare.orderable import SURPLUS_ADVICE, demand_to_buy, to_packs

# So many changes are costed in full, the most promising first, and fewer in a study of many lines.
_MAX_TRIALS, _MAX_LINES_COSTED = 25, 500_000


@dataclass(frozen=True)
class SurplusHint:
    """What buying more would save at least, and the warning that says so."""

    saving: float
    warning: str


@dataclass(frozen=True)
class _Change:
    """Orders `quantity` of one line, perhaps in place of all else in its row. It may save about `promise`."""

    line: int
    quantity: float
    replaces_row: bool
    promise: float


def find_surplus_hint(problem: Problem, cheapest: CostedPlan) -> SurplusHint | None:
    """Return the hint for the cheapest plan, if a few larger orders give a valid plan that costs less."""
    terms = problem.terms.offers
    has_steps = problem.costs.components or terms[["min_order", "offer_min_order"]].any(axis=None)
    if problem.study.surplus or not has_steps or math.isnan(spend := _spend(cheapest)):
        return None
    changes = sorted([*_larger_orders(problem, cheapest), *_top_ups(problem, cheapest)], key=lambda one: -one.promise)
    trials = _Trials(problem, cheapest)
    made = [
        change for change in changes[: min(_MAX_TRIALS, 1 + _MAX_LINES_COSTED // len(terms))] if trials.keeps(change)
    ]
    if (saving := round(spend - trials.spend, 6)) < max(0.01, 1e-9 * spend):
        return None
    market, line = problem.market, made[0].line
    offer = market.offers.iloc[line]
    row = tuple(offer[market.keys.demand])
    demand = demand_to_buy(problem.study, market)[row if market.keys.demand_by else row[0]]
    money = f"{math.floor(saving * 100 + 1e-6) / 100:,.2f}" + (
        f" {problem.study.currency}" if problem.study.currency else ""
    )
    return SurplusHint(
        saving,
        f"Buying more than is needed would save at least {money}: for example {amount(made[0].quantity)} of "
        f"{describe_demand(row)} from '{offer[SUPPLIER]}', where the demand is "
        f"{amount(demand)}. {SURPLUS_ADVICE}",
    )


def warn_of_minimums_out_of_reach(problem: Problem, plan: CostedPlan) -> Iterator[str]:
    """Yield a warning if demand goes uncovered while an offer for it has a minimum order above all that it serves."""
    market, terms, demand = problem.market, problem.terms.offers, problem.item_demand
    if problem.study.surplus or not problem.study.shortfall or market.offer_numbers is None:
        return
    is_short = np.bincount(market.item_index, plan.quantities)[market.item_index] < demand * (1 - 1e-9)
    is_too_large = (terms["offer_min_order"] > market.offer_totals(demand)) & (terms["capacity"] > 0)
    for line in np.flatnonzero(is_short & is_too_large)[:1].tolist():
        yield (
            f"'{market.offers[SUPPLIER][line]}' could supply '{market.offers[ITEM][line]}', but its minimum order of "
            f"{amount(terms['offer_min_order'][line])} means buying more than is needed. {SURPLUS_ADVICE}"
        )


def _spend(plan: CostedPlan) -> float:
    return math.fsum(plan.line_spends()[plan.quantities > 0])


def _orderable(problem: Problem, lines: Indices, wanted: Vector) -> Vector:
    """Return the least quantity of each line that is at least as wanted and that its terms allow; NaN if none is."""
    terms = problem.terms.offers.take(lines).reset_index(drop=True)
    least = pd.Series(np.ceil(wanted * (1 - 1e-14)) if problem.whole else wanted).clip(lower=terms["min_order"])
    quantities = to_packs(least, terms["pack_size"], up=True)
    return np.asarray(quantities.where((quantities <= terms["capacity"]) & (terms["bundle_number"] < 0)), dtype=float)


def _larger_orders(problem: Problem, plan: CostedPlan) -> Iterator[_Change]:
    """Yield, for each row, the best order of one offer that passes the demand, and each order raised to a break."""
    market, demand, count = problem.market, problem.item_demand, len(plan.quantities)
    breaks = PriceBreaks(problem.study, market)
    tier_lines, starts = breaks.starts()
    lines = np.append(np.arange(count), tier_lines)
    elsewhere = (market.offer_totals(plan.quantities) - plan.quantities)[lines]
    least = np.maximum(np.append(np.zeros(count), starts), problem.terms.offers["offer_min_order"].to_numpy()[lines])
    prices = market.offers["unit_spend"].to_numpy()[lines] + np.append(np.zeros(count), breaks.price_steps()[1])
    spends = np.where(plan.quantities > 0, plan.line_spends(), 0)

    alone = _orderable(problem, lines, np.maximum(demand[lines], least - elsewhere))
    gains = np.bincount(market.item_index, spends)[market.item_index[lines]] - prices * alone
    promising = np.flatnonzero((alone > demand[lines]) & (demand[lines] > 0) & (gains > 0))
    yield from (_Change(int(lines[n]), float(alone[n]), True, float(gains[n])) for n in promising)

    raised = _orderable(problem, lines, least - elsewhere)
    gains = spends[lines] + (market.offers["unit_spend"].to_numpy()[lines] - prices) * elsewhere - prices * raised
    promising = np.flatnonzero((plan.quantities[lines] > 0) & (raised > plan.quantities[lines]) & (gains > 0))
    yield from (_Change(int(lines[n]), float(raised[n]), False, float(gains[n])) for n in promising)


def _top_ups(problem: Problem, plan: CostedPlan) -> Iterator[_Change]:
    """Yield orders raised so as to reach the next tier of a discount, or the waiver of a charge."""
    costs, quantities = problem.costs, plan.quantities
    if not (costs.study.discounts or costs.study.charges):
        return
    goods = PriceBreaks(problem.study, problem.market).goods(quantities)
    prices = np.divide(goods, quantities, out=np.zeros(len(goods)), where=quantities > 0)

    def top_up(lines: Indices, missing: float, in_units: bool, gain: float) -> Iterator[_Change]:
        lines = lines[prices[lines] > 0]
        if len(lines) and (missing * prices[lines].min() if in_units else missing) < 2 * gain:
            wanted = _orderable(problem, lines, quantities[lines] + (missing if in_units else missing / prices[lines]))
            extra = np.nan_to_num((wanted - quantities[lines]) * prices[lines], nan=np.inf)
            if extra[best := int(extra.argmin())] < 2 * gain:
                yield _Change(int(lines[best]), float(wanted[best]), False, gain - float(extra[best]))

    for discounts in costs.of_kind(Discounts):
        for schedule in (one for one in discounts.schedules if one.discount.basis != "items"):
            tier = schedule.tier(volume := discounts.volume(schedule, quantities, goods))
            for start, rate in zip(schedule.starts[tier + 1 :], schedule.rates[tier + 1 :], strict=True):
                gain = (rate - schedule.rates[tier]) * goods[schedule.lines].sum() / (1 - rate)
                yield from top_up(schedule.lines, start - volume, schedule.discount.basis == "quantity", gain)
    for charge in costs.of_kind(GroupCharge):
        totals = charge.group_totals(goods)
        is_near = (totals > 0) & ~reaches(totals, charge.thresholds) & (charge.thresholds - totals < charge.amounts)
        for lines in positions_by_group(np.where(is_near, charge.groups, -1)):
            first = lines[0]
            yield from top_up(lines, charge.thresholds[first] - totals[first], False, charge.amounts[first])


class _Trials:
    """Makes changes to a plan one after another, and keeps each that saves money and breaks no term or rule."""

    def __init__(self, problem: Problem, plan: CostedPlan) -> None:
        self._problem, self._quantities, self.spend = problem, plan.quantities, _spend(plan)
        self._costs = CostModel(problem.study.model_copy(update={"surplus": True}), problem.market)
        self._covered = np.bincount(problem.market.item_index, plan.quantities)[problem.market.item_index]

    def keeps(self, change: _Change) -> bool:
        """Make the change if it is for the better, and return whether it was."""
        market, quantities = self._problem.market, self._quantities.copy()
        if change.replaces_row:
            quantities[market.item_index == market.item_index[change.line]] = 0
        quantities[change.line] = max(change.quantity, quantities[change.line])
        bought = np.bincount(market.item_index, quantities)[market.item_index]
        spare = np.maximum(0, 1 - np.divide(self._covered, bought, out=np.ones(len(bought)), where=bought > 0))
        plan = CostedPlan(self._costs, quantities, quantities * spare)
        if not (spend := _spend(plan)) < self.spend - 1e-9 * self.spend or not self._is_valid(plan):
            return False
        self._quantities, self.spend = quantities, spend
        return True

    def _is_valid(self, plan: CostedPlan) -> bool:
        problem, terms, is_changed = self._problem, self._problem.terms.offers, plan.quantities != self._quantities
        totals = problem.market.offer_totals(plan.quantities)
        breaks_terms = (totals > terms["offer_capacity"]) | (
            (totals > 0) & (totals < terms["offer_min_order"] * (1 - 1e-11))
        )
        if breaks_terms.any() or (terms["bundle_number"][is_changed] >= 0).any():
            return False
        # A change of tier moves the money of other lines too.
        is_priced_together = problem.study.discounts or problem.market.offer_numbers is not None
        groups = [group for group in problem.groups if is_priced_together or is_changed[group.offers].any()]
        return not any(value.is_violated for value in limit_values(plan, problem.item_demand, groups))
