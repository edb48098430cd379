"""In a study without `surplus`, finds a plainly cheaper plan that buys more than is needed."""

import math
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pandas as pd

from supplymix.schemas.errors import SupplymixError
from supplymix.schemas.keys import ITEM, SUPPLIER, describe_demand
from supplymix.schemas.numeric import Indices, Vector
from supplymix.schemas.text import amount
from supplymix.tasks.model.costs import CostedPlan, CostModel
from supplymix.tasks.model.discounts import Discounts
from supplymix.tasks.model.groups import positions_by_group
from supplymix.tasks.model.lump_sums import GroupCharge
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.model.rules import limit_values
from supplymix.tasks.model.thresholds import reaches
from supplymix.tasks.prepare.orderable import SURPLUS_ADVICE, demand_of_lines, to_packs
from supplymix.tasks.solve.build import build_problem
from supplymix.tasks.solve.least_money import as_ordered, search_least

# Up to so many lines, a study with deals is solved again with surplus, to so many nodes.
_MAX_LINES_SOLVED, _NODES = 1_000, 200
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
    """Return the hint for the cheapest plan, if a valid plan that buys more is found to cost less."""
    terms = problem.terms.offers
    has_steps = problem.costs.components or terms[["min_order", "offer_min_order"]].any(axis=None)
    if problem.study.surplus or not (has_steps or _has_deals(problem)) or math.isnan(spend := _spend(cheapest)):
        return None
    plans = [_with_larger_orders(problem, cheapest), *_solved_with_surplus(problem)]
    better = min(plans, key=_spend)
    if (saving := round(spend - _spend(better), 6)) < max(0.01, 1e-9 * spend):
        return None
    market = problem.market
    demand = demand_of_lines(problem.study, market)
    spare = np.bincount(market.item_index, better.quantities)[market.item_index] - problem.item_demand
    raised = np.where(spare > 1e-9 * demand, better.quantities - cheapest.quantities, -np.inf)
    if np.isinf(raised[line := int(raised.argmax())]):
        return None  # it is cheaper only because the first search was cut short
    offer, bought = market.offers.iloc[line], round(spare[line] + problem.item_demand[line], 6)
    money = f"{math.floor(saving * 100 + 1e-6) / 100:,.2f} {problem.study.currency or ''}".rstrip()
    return SurplusHint(
        saving,
        f"Buying more than is needed would save at least {money}: for example {amount(bought)} of "
        f"{describe_demand(tuple(offer[market.keys.demand]))} where the demand is {amount(demand[line])}, with more "
        f"from '{offer[SUPPLIER]}'. {SURPLUS_ADVICE}",
    )


def _has_deals(problem: Problem) -> bool:
    """Tell whether buying more could pay in a way that takes several lines together."""
    study = problem.study
    has_minimums = any(rule.if_any for rule in study.rules) or problem.terms.offers["offer_min_order"].any()
    has_waivers = any(charge.waived_from is not None for charge in study.charges)
    return bool(study.bundles or study.discounts or has_waivers or has_minimums)


def _solved_with_surplus(problem: Problem) -> Iterator[CostedPlan]:
    """Yield the cheapest plan that a brief search finds under `surplus`, for a small study with such deals."""
    if not (_has_deals(problem) and problem.is_priced and problem.columns.offer_count <= _MAX_LINES_SOLVED):
        return
    criteria = {
        name: criterion
        for name, criterion in problem.study.criteria.items()
        if criterion.goal == "min" or any(rule.of == name for rule in problem.rules)
    }
    rules = tuple(rule for rule in problem.study.rules if rule in problem.rules)
    study = problem.study.model_copy(
        update={"surplus": True, "max_premium": None, "criteria": criteria, "rules": rules}
    )
    with suppress(SupplymixError):  # such as a lack of time, or a max goal that surplus does not allow
        freer = build_problem(study, problem.market, problem.weights, problem.budget, explain=False)
        spend, ties = freer.spend_objective, freer.tie_break_objectives
        search = search_least(freer, spend, "a spend of", lambda: (), max_nodes=_NODES)
        yield freer.costed(as_ordered(freer, spend, search, ties).x)


def _with_larger_orders(problem: Problem, plan: CostedPlan) -> CostedPlan:
    """Return the plan with those of a few larger orders that save money, which takes no solve."""
    changes = sorted([*_larger_orders(problem, plan), *_top_ups(problem, plan)], key=lambda change: -change.promise)
    trials = _Trials(problem, plan)
    for change in changes[: min(_MAX_TRIALS, 1 + _MAX_LINES_COSTED // len(plan.quantities))]:
        trials.attempt(change)
    return trials.plan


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
    """Yield the larger orders that may save money: one line alone past its row's demand, or raised to a break."""
    market, demand, count = problem.market, problem.item_demand, len(plan.quantities)
    breaks = problem.costs.breaks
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
    goods = plan.goods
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
        self._problem, self.plan = problem, plan
        self._costs = CostModel(problem.study.model_copy(update={"surplus": True}), problem.market)
        self._covered = np.bincount(problem.market.item_index, plan.quantities)[problem.market.item_index]

    def attempt(self, change: _Change) -> None:
        """Make the change if it is for the better."""
        market, quantities = self._problem.market, self.plan.quantities.copy()
        if change.replaces_row:
            quantities[market.item_index == market.item_index[change.line]] = 0
        quantities[change.line] = max(change.quantity, quantities[change.line])
        bought = np.bincount(market.item_index, quantities)[market.item_index]
        spare = np.maximum(0, 1 - np.divide(self._covered, bought, out=np.ones(len(bought)), where=bought > 0))
        plan = CostedPlan(self._costs, quantities, quantities * spare)
        if _spend(plan) < (1 - 1e-9) * _spend(self.plan) and self._is_valid(plan):
            self.plan = plan

    def _is_valid(self, plan: CostedPlan) -> bool:
        problem, terms, is_changed = self._problem, self._problem.terms.offers, plan.quantities != self.plan.quantities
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
