"""Demand and capacity as they can be ordered, and whether there is enough on offer."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from supplymix.schemas.errors import InfeasibleError
from supplymix.schemas.handoffs import Market
from supplymix.schemas.inputs import MIN_ORDER, PACK
from supplymix.schemas.numeric import round_all_significant
from supplymix.schemas.study import Study
from supplymix.schemas.text import amount, counted, listed

# A spreadsheet's 100 × 1.1 is 110.00000000000001, which must not be bought as 111.
_NOISE = 1e-14


def orderable(study: Study, market: Market) -> tuple[pd.DataFrame, list[str]]:
    """Each offer's terms, and warnings. Raises if supply is short.

    The terms are item, its demand, capacity (infinite if none), pack and least order (0 if none).
    """
    asked = market.demand.set_index("item")["quantity"]
    demand, capacity = asked, market.offers["capacity"].fillna(np.inf)
    warnings = []
    if study.quantities == "whole":
        demand = _whole(asked, up=True)
        capacity = _whole(capacity, up=False)
        if len(raised := demand.index[demand > asked * (1 + _NOISE)]):
            changes = listed(f"'{item}' from {amount(asked[item])} to {amount(demand[item])}" for item in raised)
            warnings.append(f"Demand was rounded up to whole units: {changes}.")
    pack, least = market.offers[PACK].fillna(0), market.offers[MIN_ORDER].fillna(0)
    if study.quantities == "whole":
        pack, least = pack.where(pack > 1, 0), _whole(least, up=True).where(least > 1, 0)
    least = _in_packs(least.clip(lower=pack), pack, up=True)
    if len(closed := market.offers[(least > capacity) & (capacity > 0)]):
        names = listed(closed["supplier"] + " for " + closed["item"], 3)
        warnings.append(
            f"The least order is above the capacity in {counted(len(closed), 'offer')}, which cannot win: {names}."
        )
    stated, capacity = capacity, _in_packs(capacity, pack, up=False).where(least <= capacity, 0)
    if not demand.any():
        warnings.append("Every item's demand is 0, so there is nothing to award.")

    supply = capacity.groupby(market.offers["item"]).sum().reindex(demand.index)
    if shortages := list(_shortages(demand, supply, study, set(market.offers["item"][capacity < stated]))):
        raise InfeasibleError("\n".join(["No plan meets the demand.", *shortages]))
    offers = market.offers[["item"]].assign(capacity=capacity, pack=pack, least=least)
    return offers.assign(demand=market.offers["item"].map(demand).astype(float)), warnings


def bounded(offers: pd.DataFrame) -> pd.DataFrame:
    """The terms with `most`: the most that each offer can be given."""
    most = _in_packs(offers["capacity"].clip(upper=offers["demand"]), offers["pack"], up=False)
    return offers.assign(most=most.where(most >= offers["least"], 0))


def _in_packs(amounts: "pd.Series[float]", pack: "pd.Series[float]", *, up: bool) -> "pd.Series[float]":
    packed = (pack > 0) & np.isfinite(amounts)
    rounded = _whole(amounts[packed] / pack[packed], up=up) * pack[packed]
    return amounts.mask(packed, pd.Series(round_all_significant(rounded, 15), rounded.index))


def _whole(amounts: "pd.Series[float]", *, up: bool) -> "pd.Series[float]":
    nearest = amounts.round()
    rounded = pd.Series((np.ceil if up else np.floor)(amounts.to_numpy()), amounts.index)
    return nearest.where(np.isclose(amounts, nearest, rtol=_NOISE, atol=0), rounded)


def _shortages(
    demand: "pd.Series[float]", supply: "pd.Series[float]", study: Study, in_packs: set[str]
) -> Iterator[str]:
    whole = study.quantities == "whole"
    for item in demand.index[demand > supply.fillna(0) * (1 if whole else 1 + _NOISE)]:
        wanted = f"'{item}': the demand is {amount(demand[item])}"
        if np.isnan(supply[item]):
            yield f"{wanted}, but nobody offers it, so its total capacity is 0. Add an offer, or check the spelling."
        elif item in in_packs:
            yield (
                f"{wanted}, but its offers' total capacity is {amount(supply[item])} as its packs and minimum orders "
                "allow. Lower the demand, or raise a capacity to a further whole pack or to its minimum order."
            )
        else:
            yield (
                f"{wanted}, but its offers' total capacity is {amount(supply[item])}{' in whole units' * whole}. "
                f"Lower the demand or find {amount(demand[item] - supply[item])} more."
            )
