"""Demand, capacities and minimum orders as they can be ordered, and whether there is enough on offer."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from supplymix.schemas.errors import InfeasibleError
from supplymix.schemas.handoffs import Market
from supplymix.schemas.inputs import CAPACITY, MIN_ORDER, PACK
from supplymix.schemas.numeric import Vector, round_all_significant
from supplymix.schemas.study import Study
from supplymix.schemas.text import amount, counted, listed

# A spreadsheet's 100 × 1.1 is 110.00000000000001, which must not be bought as 111.
_NOISE = 1e-14


def orderable(study: Study, market: Market) -> tuple[pd.DataFrame, list[str]]:
    """Return each offer's terms with the columns of ORDERABLE, and warnings. Raise InfeasibleError if supply is short.

    Demand and minimum orders are rounded up, and capacities down, to whole packs and, if the study asks, whole units.
    """
    offers, whole = market.offers, study.quantities == "whole"
    asked = market.demand.set_index(market.keys.demand)["quantity"]
    demand, stated_capacity = asked, offers[CAPACITY].fillna(np.inf)
    pack, min_order = offers[PACK].fillna(0), offers[MIN_ORDER].fillna(0)
    warnings = []
    if whole:
        demand, stated_capacity = _to_whole(asked, up=True), _to_whole(stated_capacity, up=False)
        pack, min_order = pack.where(pack > 1, 0), _to_whole(min_order, up=True).where(min_order > 1, 0)
        if len(raised := demand.index[demand > asked * (1 + _NOISE)]):
            changes = listed(f"'{item}' from {amount(asked[item])} to {amount(demand[item])}" for item in raised)
            warnings.append(f"Demand was rounded up to whole units: {changes}.")

    min_order = _to_packs(min_order.clip(lower=pack), pack, up=True)
    if len(closed := offers[(min_order > stated_capacity) & (stated_capacity > 0)]):
        names = listed(closed["supplier"] + " for " + closed["item"], 3)
        warnings.append(
            f"{counted(len(closed), 'offer')} cannot win, as the minimum order or one pack is more than the capacity: "
            f"{names}."
        )
    capacity = _to_packs(stated_capacity, pack, up=False).where(min_order <= stated_capacity, 0)
    if not demand.any():
        warnings.append("Every item's demand is 0, so there is nothing to award.")

    terms = offers[market.keys.demand].assign(capacity=capacity, pack_size=pack, min_order=min_order)
    supply = terms.groupby(market.keys.demand)["capacity"].sum().reindex(demand.index)
    cut_by_packs = set(offers["item"][capacity < stated_capacity])
    if shortages := list(_describe_shortages(demand, supply, whole, cut_by_packs)):
        raise InfeasibleError("\n".join(["No plan meets the demand.", *shortages]))
    return terms.join(demand.rename("demand").astype(float), on=market.keys.demand), warnings


def max_quantities(terms: pd.DataFrame) -> Vector:
    """Return the most that each offer can be given: whole packs within capacity and demand, or 0 below its minimum."""
    most = _to_packs(terms["capacity"].clip(upper=terms["demand"]), terms["pack_size"], up=False)
    return np.asarray(most.where(most >= terms["min_order"], 0), dtype=float)


def _to_packs(amounts: "pd.Series[float]", pack: "pd.Series[float]", *, up: bool) -> "pd.Series[float]":
    """Round to whole packs where there is a pack size."""
    packed = (pack > 0) & np.isfinite(amounts)
    rounded = _to_whole(amounts[packed] / pack[packed], up=up) * pack[packed]
    return amounts.mask(packed, pd.Series(round_all_significant(rounded, 15), rounded.index))


def _to_whole(amounts: "pd.Series[float]", *, up: bool) -> "pd.Series[float]":
    """Round up or down, but take a number that is whole except for its last digit as whole."""
    nearest = amounts.round()
    rounded = pd.Series((np.ceil if up else np.floor)(amounts.to_numpy()), amounts.index)
    return nearest.where(np.isclose(amounts, nearest, rtol=_NOISE, atol=0), rounded)


def _describe_shortages(
    demand: "pd.Series[float]", supply: "pd.Series[float]", whole: bool, cut_by_packs: set[str]
) -> Iterator[str]:
    """Yield a sentence for each item whose offers together cannot meet its demand."""
    units = " in whole units" if whole else ""
    for item in demand.index[demand > supply.fillna(0) * (1 if whole else 1 + _NOISE)]:
        wanted = f"'{item}': the demand is {amount(demand[item])}"
        if np.isnan(supply[item]):
            yield f"{wanted}, but nobody offers it, so its total capacity is 0. Add an offer, or check the spelling."
        elif item in cut_by_packs:
            yield (
                f"{wanted}, but its offers' total capacity is {amount(supply[item])} as its packs and minimum orders "
                "allow. Lower the demand, or raise a capacity to a further whole pack or to its minimum order."
            )
        elif not supply[item]:
            yield (
                f"{wanted}, but none of its offers can supply any: their total capacity is 0{units}. "
                "Raise a capacity or add an offer. In a scenario, check whether it excludes them all."
            )
        else:
            yield (
                f"{wanted}, but its offers' total capacity is {amount(supply[item])}{units}. "
                f"Lower the demand or find {amount(demand[item] - supply[item])} more."
            )
