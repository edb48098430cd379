"""Demand and capacity as they can be ordered, and whether there is enough on offer."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from supplymix.schemas.errors import InfeasibleError
from supplymix.schemas.handoffs import Market
from supplymix.schemas.study import Study
from supplymix.schemas.wording import amount, listed

# A spreadsheet's 100 × 1.1 is 110.00000000000001, which must not be bought as 111.
_NOISE = 1e-14


def orderable(study: Study, market: Market) -> tuple[pd.DataFrame, list[str]]:
    """Each offer's item, capacity (infinite if none) and item's demand, and warnings. Raises if supply is short."""
    asked = market.demand.set_index("item")["quantity"]
    demand, capacity = asked, market.offers["capacity"].fillna(np.inf)
    warnings = []
    if study.quantities == "whole":
        demand = _whole(asked, up=True)
        capacity = _whole(capacity, up=False)
        if len(raised := demand.index[demand > asked * (1 + _NOISE)]):
            changes = listed(f"'{item}' from {amount(asked[item])} to {amount(demand[item])}" for item in raised)
            warnings.append(f"Demand was rounded up to whole units: {changes}.")
    if not demand.any():
        warnings.append("Every item's demand is 0, so there is nothing to award.")

    supply = capacity.groupby(market.offers["item"]).sum().reindex(demand.index)
    if shortages := list(_shortages(demand, supply, study)):
        raise InfeasibleError("\n".join(["No plan meets the demand.", *shortages]))
    offers = market.offers[["item"]].assign(capacity=capacity, demand=market.offers["item"].map(demand).astype(float))
    return offers, warnings


def _whole(amounts: "pd.Series[float]", *, up: bool) -> "pd.Series[float]":
    nearest = amounts.round()
    rounded = pd.Series((np.ceil if up else np.floor)(amounts.to_numpy()), amounts.index)
    return nearest.where(np.isclose(amounts, nearest, rtol=_NOISE, atol=0), rounded)


def _shortages(demand: "pd.Series[float]", supply: "pd.Series[float]", study: Study) -> Iterator[str]:
    whole = study.quantities == "whole"
    for item in demand.index[demand > supply.fillna(0) * (1 if whole else 1 + _NOISE)]:
        wanted = f"'{item}': the demand is {amount(demand[item])}"
        if np.isnan(supply[item]):
            yield f"{wanted}, but nobody offers it, so its total capacity is 0. Add an offer, or check the spelling."
        else:
            yield (
                f"{wanted}, but its offers' total capacity is {amount(supply[item])}{' in whole units' * whole}. "
                f"Lower the demand or find {amount(demand[item] - supply[item])} more."
            )
