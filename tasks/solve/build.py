"""The model stage: compiles the feasible set once, for every solve that follows."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from supplymix.schemas.errors import InfeasibleError
from supplymix.schemas.handoffs import Market, SolveBudget
from supplymix.schemas.numeric import Vector
from supplymix.schemas.study import Study
from supplymix.schemas.tables import OVERBOUGHT, WEIGHTS, guarded, typed
from supplymix.schemas.text import amount, listed
from supplymix.tasks.model.costs import Prices
from supplymix.tasks.model.feasible_set import FeasibleSet, feasible_set
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.model.rules import groups_of
from supplymix.tasks.prepare.orderable import bounded, orderable
from supplymix.tasks.solve.first_plan import holding, least_bending
from supplymix.tasks.solve.infeasibility import explain_conflict
from supplymix.tasks.solve.overbuying import raised_demand

# 10.1 + 0.2 and 10.3 are the same price.
_SAME = 1e-13


def build_problem(
    study: Study,
    market: Market,
    weights: pd.DataFrame,
    budget: SolveBudget,
    without: Collection[str] = (),
    *,
    explain: bool = True,
) -> Problem:
    """`without` names rules to leave out. Raises if no plan holds the others; `explain` then takes time to say why."""
    problem, offers, bending = compile_problem(study, market, weights, budget, without)
    if problem.is_plain or not len(offers):
        return problem
    if (first := least_bending(problem, bending)) is None:
        raise InfeasibleError(explain_conflict(problem, offers) if explain else "No plan meets the rules.")
    if bending:
        problem = replace(problem, feasible=holding(problem.feasible, bending[0], float(bending[0] @ first.x)))
    cut = ["The time limit cut short the search for the plan that bends the soft rules least."] * first.timed_out
    return replace(problem, starts=(first.x,), timed_out=first.timed_out, warnings=(*problem.warnings, *cut))


def compile_problem(
    study: Study,
    market: Market,
    weights: pd.DataFrame,
    budget: SolveBudget,
    without: Collection[str] = (),
    mending: str | None = None,
) -> tuple[Problem, pd.DataFrame, list[Vector]]:
    """The problem with its soft rules still free to bend; the offers' terms; and the cost of bending, if any."""
    offers, warnings = orderable(study, market)
    raised = raised_demand(offers, budget.deadline)
    overbought = offers[offers["item"].isin(raised)].drop_duplicates("item", ignore_index=True)
    overbought = typed(overbought.assign(quantity=overbought["item"].map(raised)), OVERBOUGHT)
    if raised:
        asked = dict(zip(overbought["item"], overbought["demand"], strict=True))
        changes = (f"{amount(it)} of '{item}' for a demand of {amount(asked[item])}" for item, it in raised.items())
        warnings.append(f"Packs or minimum orders cannot add up to the demand, so more is bought: {listed(changes)}.")
        offers = offers.assign(demand=offers["item"].map(raised).fillna(offers["demand"]).astype(float))

    demand, prices = offers["demand"].to_numpy(), Prices(study, market)
    groups = [it for it in groups_of(study, market, demand) if it.rule.name not in without]
    built = feasible_set(bounded(offers), prices, groups, mending)
    problem = Problem(
        study=study,
        market=market,
        weights=weights,
        feasible=built.program,
        item_demand=demand,
        steps=np.maximum(offers["pack"].to_numpy(), study.quantities == "whole"),
        groups=groups,
        overbought=overbought,
        budget=budget,
        warnings=tuple(warnings),
        **_as_the_criteria_see_it(prices, guarded(weights, WEIGHTS)["weight"], offers, built),
    )
    return problem, offers, built.bending


def _as_the_criteria_see_it(
    prices: Prices, weight: "pd.Series[float]", offers: pd.DataFrame, built: FeasibleSet
) -> dict[str, Any]:
    count, width = len(offers), len(built.program.lower)
    open_, items, starts = built.program.upper[:count] > 0, prices.market.items, prices.market.starts
    once = offers["demand"].to_numpy() * (np.diff(items, prepend=-1) > 0)

    def over_all_columns(per_unit: Vector, name: str | None, sign: int) -> Vector:
        return np.asarray(np.pad(per_unit, (0, width - count)) - sign * built.extras.get(name, 0.0))

    loss, ideal, reach, tie_rule = {}, {}, {}, np.zeros(width)
    for name, criterion in prices.study.criteria.items():
        if not weight[name]:
            continue
        cost = -criterion.sign * prices.market.measures[name].to_numpy()
        best = np.nan_to_num(np.minimum.reduceat(np.where(open_, cost, np.inf), starts), posinf=0)[items]
        excess = cost - best
        loss[name] = over_all_columns(
            np.where(open_ & (excess > _SAME * np.abs(best)), excess, 0.0), name, criterion.sign
        )
        ideal[name], reach[name] = float(-criterion.sign * best @ once), _reach(prices, name, once)
        if reach[name]:
            tie_rule += weight[name] * loss[name] / reach[name]
    spend = over_all_columns(prices.market.offers["unit_spend"].fillna(0).to_numpy(), None, -1)
    return {
        "total_demand": float(once.sum()),
        "loss": loss,
        "ideal": ideal,
        "reach": reach,
        "tie_rule": tie_rule,
        "spend": spend,
    }


def _reach(prices: Prices, criterion: str, once: Vector) -> float:
    """R of the tie rule: Σ demand × (largest − smallest measure), over all price tiers and with the fixed costs."""
    valuation, tiers = prices.valuation(criterion), prices.tiers["offer"].to_numpy()
    in_tiers = valuation.per_unit[tiers] + valuation.per_price[tiers] * prices.tiers["step"].to_numpy()
    items, ends = prices.market.items, []
    for pick in (np.fmax, np.fmin):
        ends.append(pick.reduceat(valuation.per_unit, prices.market.starts))
        pick.at(ends[-1], items[tiers], in_tiers)
    reach = float((ends[0] - ends[1])[items] @ once)
    if valuation.with_fixed and not prices.are_plain:
        reach += prices.fixed.sum() + prices.supplier_fixed[np.unique(prices.suppliers, return_index=True)[1]].sum()
    return reach
