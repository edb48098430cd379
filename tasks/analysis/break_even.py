"""Why an offer won nothing, and the price at which it would start to win."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from supplymix.schemas.errors import InfeasibleError, SupplymixError
from supplymix.schemas.handoffs import Market
from supplymix.schemas.inputs import PRICE
from supplymix.schemas.study import SPEND, Study
from supplymix.tasks.analysis.resolve import StoredCase
from supplymix.tasks.model.goals import goals_of
from supplymix.tasks.solve.award import best_in_time
from supplymix.tasks.solve.build import build_problem
from supplymix.tasks.solve.payoff import best_plan, find_bounds

# Parts of the offer's price. Bounds move with it, so winning at one price need not mean winning at all below.
PROBES = (0.95, 0.85, 0.7, 0.5, 0.25, 0.0)
PRECISION = 1e-3
SHUT_OUT = "its minimum order, pack or capacity"


@dataclass(frozen=True)
class Threshold:
    """The study was solved at both prices. With no `wins_at`, the offer lost at every probe, down to 0."""

    wins_at: float | None
    loses_at: float


def losers(case: StoredCase) -> pd.DataFrame:
    """The offers that won nothing, by their position in the market: each item's nearest first, the dearest items first.

    `lost_on` has the criteria on which one is worse than its item's award, those that weigh most first.
    """
    result, offers = case.result, case.market.offers
    criteria = result.criteria.set_index("name").dropna(subset="lower").query("lower < upper")
    lines = offers[["supplier", "item"]].merge(result.allocation, "left").fillna({"quantity": 0})
    measures = case.market.measures[criteria.index].reset_index(drop=True)
    bought = lines.groupby("item")["quantity"].transform("sum")
    award = measures.mul(lines["quantity"] / bought, axis=0).groupby(lines["item"]).transform("sum")
    worse = (measures - award).where((measures - award).abs() > 1e-9 * award, 0) * np.where(
        criteria["goal"] == "min", 1, -1
    )
    behind = worse * criteria["weight"] / (criteria["upper"] - criteria["lower"])
    lost = (lines["quantity"] == 0) & (bought > 0)
    names, amounts = criteria["label"].fillna(criteria.index.to_series()).to_numpy(), behind[lost].to_numpy()
    reasons = [[str(names[n]) for n in np.argsort(-row, kind="stable") if row[n] > 0] for row in amounts]
    is_shut = (offers["min_order"] > bought) | (offers["pack_size"] > bought) | (offers["capacity"] == 0)
    reasons = [[SHUT_OUT] * shut + it for shut, it in zip(is_shut[lost].tolist(), reasons, strict=True)]
    table = offers.loc[lost, ["supplier", "item", PRICE]].assign(
        lost_on=pd.Series(reasons, offers.index[lost], dtype=object),
        rank=behind[lost].sum(axis=1).groupby(lines["item"][lost]).rank(method="first"),
        worth=-lines.groupby("item")["spend"].transform("sum")[lost],
    )
    return table.sort_values(["rank", "worth"], kind="stable").drop(columns=["rank", "worth"])


def winning_price(case: StoredCase, offer: int) -> Threshold | None:
    """As a new run with only that price changed, and its tiers in proportion, would have it. None if it cannot tell."""
    price, budget = float(case.market.offers[PRICE][offer]), case.budget.started()

    def wins(at: float) -> bool:
        market = _repriced(case.study, case.market, offer, at)
        try:
            problem = build_problem(case.study, market, case.result.weights, budget, explain=False)
            payoff = find_bounds(problem, {name: best_plan(problem, name) for name in problem.graded})
            problem = replace(problem, starts=(*problem.starts, *payoff.starts))
            answer = best_in_time(problem, goals_of(problem, payoff.bounds), case.study.method)
        except InfeasibleError:
            return False
        if answer.timed_out or payoff.timed_out or budget.has_passed:
            raise SupplymixError
        return bool(answer.ordered[offer] > 0)

    if not price > 0 or budget.has_passed:
        return None
    decimals, loses = max(2, 3 - math.floor(math.log10(price))), price
    try:
        for probe in (max(round(price * it, decimals), 10.0**-decimals) for it in PROBES):
            if wins(probe):
                break
            loses = probe
        else:
            return Threshold(None, loses)
        while loses - probe > PRECISION * price and (middle := round((probe + loses) / 2, decimals)) not in (
            probe,
            loses,
        ):
            probe, loses = (middle, loses) if wins(middle) else (probe, middle)
    except SupplymixError:
        return None
    return Threshold(probe, loses)


def _repriced(study: Study, market: Market, offer: int, price: float) -> Market:
    offers, measures, breaks = market.offers.copy(), market.measures.copy(), market.breaks.copy()
    before = market.offers.iloc[[offer]].to_dict("records")[0]
    offers.loc[offer, PRICE], offers.loc[offer, "unit_spend"] = price, before["unit_spend"] + price - before[PRICE]
    breaks.loc[(breaks["supplier"] == before["supplier"]) & (breaks["item"] == before["item"]), PRICE] *= (
        price / before[PRICE]
    )
    peers = (offers["item"] == before["item"]).to_numpy()
    for name, criterion in study.criteria.items():
        values = measures[name].to_numpy().copy()
        for power, column in zip((1, -1), criterion.columns, strict=False):
            if (cell := {SPEND: "unit_spend", PRICE: PRICE}.get(column)) and criterion.share:
                values[peers] = (offers[cell][peers] / offers[cell][peers].sum()).fillna(pd.Series(values))
            elif cell:
                values[offer] *= (offers[cell][offer] / before[cell]) ** power
        measures[name] = values
    return replace(market, offers=offers, measures=measures, breaks=breaks)
