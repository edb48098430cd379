"""Demand, capacities, minimum orders and bundles as they can be ordered, and whether there is enough on offer."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from supplymix.schemas.errors import InfeasibleError
from supplymix.schemas.handoffs import Market
from supplymix.schemas.inputs import CAPACITY, MIN_ORDER, PACK
from supplymix.schemas.keys import ITEM, SUPPLIER, describe_demand
from supplymix.schemas.numeric import Indices, Vector, round_all_significant
from supplymix.schemas.study import Study
from supplymix.schemas.text import amount, counted, listed

# A spreadsheet's 100 × 1.1 is 110.00000000000001, which must not be bought as 111.
_NOISE = 1e-14

SURPLUS_ADVICE = "To allow that, set 'surplus: true' in study.yaml."
SHORTFALL_ADVICE = "To buy what can be had and list the rest as uncovered, set 'shortfall: true' in study.yaml."


def orderable(study: Study, market: Market) -> tuple[pd.DataFrame, list[str]]:
    """Return each offer's terms with the columns of ORDERABLE, and warnings. Raise InfeasibleError if supply is short.

    Demand and minimum orders are rounded up, and capacities down, to whole packs and, if the study asks, whole units.
    """
    offers, whole, key = market.offers, study.quantities == "whole", market.keys.demand
    asked, demand = market.demand.set_index(key)["quantity"], demand_to_buy(study, market)
    stated_capacity, pack = offers[CAPACITY].fillna(np.inf), offers[PACK].fillna(0)
    stated_minimum, warnings = offers[MIN_ORDER].fillna(0), []
    if whole:
        stated_capacity, pack = _to_whole(stated_capacity, up=False), pack.where(pack > 1, 0)
        stated_minimum = _to_whole(stated_minimum, up=True).where(stated_minimum > 1, 0)
        if len(raised := demand.index[demand > asked * (1 + _NOISE)]):
            changes = (f"{describe_demand(row)} from {amount(asked[row])} to {amount(demand[row])}" for row in raised)
            warnings.append(f"Demand was rounded up to whole units: {listed(changes)}.")

    shared = _terms_of_spread_offers(market, stated_capacity, stated_minimum)
    min_order = to_packs(stated_minimum.mask(market.is_spread, 0).clip(lower=pack), pack, up=True)
    can_win = (min_order <= stated_capacity) & (shared["offer_min_order"] <= shared["offer_capacity"])
    if len(
        closed := offers[~can_win & (stated_capacity > 0)]
        .groupby(market.offer_index[~can_win & (stated_capacity > 0)])
        .head(1)
    ):
        names = listed(closed[SUPPLIER] + " for " + closed[ITEM], 3)
        warnings.append(
            f"{counted(len(closed), 'offer')} cannot win, as the minimum order or one pack is more than the capacity: "
            f"{names}."
        )
    capacity = to_packs(stated_capacity, pack, up=False).where(can_win, 0)
    if not demand.any():
        warnings.append("Every item's demand is 0, so there is nothing to award.")

    terms = offers[key].assign(capacity=capacity, pack_size=pack, min_order=min_order, **shared)
    terms = terms.join(demand.rename("demand").astype(float), on=key).assign(
        bundle_number=bundle_numbers(study, market)
    )
    if study.bundles:
        terms = _with_bundle_quantities(study, market, terms, stated_capacity)
    if not study.shortfall:
        cut_by_packs = offers[key][capacity < stated_capacity].set_index(key).index
        shortages = list(_describe_shortages(demand, terms.groupby(key)["capacity"].sum(), whole, cut_by_packs))
        if shortages := shortages or list(_describe_shared_shortages(market, terms)):
            raise InfeasibleError("\n".join(["No plan meets the demand.", *shortages, SHORTFALL_ADVICE]))
    return terms, warnings


def demand_to_buy(study: Study, market: Market) -> "pd.Series[float]":
    """Return each row's demand by its key, rounded up if the study is in whole units."""
    asked = market.demand.set_index(market.keys.demand)["quantity"]
    return _to_whole(asked, up=True) if study.quantities == "whole" else asked


def demand_of_lines(study: Study, market: Market) -> Vector:
    """Return, for each line, its row's demand before packs or minimum orders raise it."""
    key = market.keys.demand
    return market.offers[key].join(demand_to_buy(study, market), on=key)["quantity"].to_numpy(dtype=float)


def bundle_numbers(study: Study, market: Market) -> Indices:
    """Return the number of each line's bundle, or −1 for a single offer."""
    if not study.bundles:
        return np.full(len(market.offers), -1)
    labels = market.offers[study.bundles]
    return np.where(labels != "", market.offers.groupby([SUPPLIER, study.bundles]).ngroup(), -1)


def max_quantities(terms: pd.DataFrame, ceilings: Vector | None = None) -> Vector:
    """Return the most that each offer can be given: whole packs within capacity and demand, or 0 below its minimum.

    Under `surplus`, `ceilings` take the place of the demand.
    """
    useful = terms["demand"] if ceilings is None else pd.Series(ceilings, terms.index)
    most = to_packs(terms["capacity"].clip(upper=useful), terms["pack_size"], up=False)
    return np.asarray(most.where(most >= terms["min_order"], 0), dtype=float)


def _terms_of_spread_offers(
    market: Market, capacity: "pd.Series[float]", min_order: "pd.Series[float]"
) -> dict[str, Vector]:
    """Return, for each line of an offer that has several, the capacity and the minimum order of their total."""
    if market.offer_numbers is None:
        return {"offer_capacity": np.full(len(capacity), np.inf), "offer_min_order": np.zeros(len(capacity))}
    most, least = (figures.groupby(market.offer_index).transform("max") for figures in (capacity, min_order))
    return {
        "offer_capacity": np.where(market.is_spread, most, np.inf),
        "offer_min_order": np.where(market.is_spread, least, 0.0),
    }


def _with_bundle_quantities(
    study: Study, market: Market, terms: pd.DataFrame, stated_capacity: "pd.Series[float]"
) -> pd.DataFrame:
    """Set both the minimum and the capacity of a bundle's offers to what they are bought for.

    A bundle whose quantities its own terms or the demand rule out is left with no capacity.
    """
    bundle, pack, has_capacity = terms["bundle_number"], terms["pack_size"], np.isfinite(stated_capacity)
    is_total = (bundle >= 0) & market.is_spread & has_capacity  # it may be divided among its lines in any way
    is_fixed, served = (bundle >= 0) & ~is_total, terms["demand"]
    if study.surplus:
        served = to_packs(served.clip(lower=terms["min_order"]), pack, up=True).where(served > 0, 0)
    quantity = stated_capacity.where(has_capacity, served)
    is_possible = (quantity == 0) | (
        (quantity >= terms["min_order"]) & (to_packs(quantity, pack, up=False) == quantity)
    )
    is_possible &= study.surplus | (quantity <= terms["demand"] * (1 + _NOISE))
    is_closed = bundle.isin(bundle[(bundle >= 0) & ((terms["capacity"] == 0) | (is_fixed & ~is_possible))])
    return terms.assign(
        capacity=terms["capacity"].mask(is_fixed, quantity).mask(is_closed, 0),
        min_order=terms["min_order"].mask(is_fixed & (quantity > 0), quantity),
        offer_min_order=terms["offer_min_order"].mask(is_total, terms["offer_capacity"]),
    )


def to_packs(amounts: "pd.Series[float]", pack: "pd.Series[float]", *, up: bool) -> "pd.Series[float]":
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
    demand: "pd.Series[float]", supply: "pd.Series[float]", whole: bool, cut_by_packs: pd.Index
) -> Iterator[str]:
    """Yield a sentence for each row of demand that its offers together cannot meet."""
    units, supply = " in whole units" if whole else "", supply.reindex(demand.index)
    for row in demand.index[demand > supply.fillna(0) * (1 if whole else 1 + _NOISE)]:
        wanted = f"{describe_demand(row)}: the demand is {amount(demand[row])}"
        if np.isnan(supply[row]):
            yield f"{wanted}, but nobody offers it, so its total capacity is 0. Add an offer, or check the spelling."
        elif row in cut_by_packs:
            yield (
                f"{wanted}, but its offers' total capacity is {amount(supply[row])} as its packs and minimum orders "
                "allow. Lower the demand, or raise a capacity to a further whole pack or to its minimum order."
            )
        elif not supply[row]:
            yield (
                f"{wanted}, but none of its offers can supply any: their total capacity is 0{units}. "
                "Raise a capacity or add an offer. In a scenario, check whether it excludes them all."
            )
        else:
            yield (
                f"{wanted}, but its offers' total capacity is {amount(supply[row])}{units}. "
                f"Lower the demand or find {amount(demand[row] - supply[row])} more."
            )


def _describe_shared_shortages(market: Market, terms: pd.DataFrame) -> Iterator[str]:
    """Yield a sentence for each item whose offers could meet any one row of its demand, but not all of them."""
    if market.offer_numbers is None:
        return
    useful = terms["capacity"].clip(upper=terms["demand"]).to_numpy()
    of_offer = terms["offer_capacity"].clip(upper=market.offer_totals(useful))
    supply = of_offer.where(~pd.Series(market.offer_index).duplicated(), 0).groupby(terms[ITEM]).sum()
    demand = pd.Series(market.once_per_item(terms["demand"].to_numpy())).groupby(terms[ITEM]).sum()
    for item in demand.index[demand > supply * (1 + 1e-12)]:
        yield (
            f"'{item}': the demand is {amount(demand[item])} in all, but its offers can supply {amount(supply[item])}, "
            f"since a capacity holds for all the rows that an offer serves. Lower the demand or find "
            f"{amount(demand[item] - supply[item])} more."
        )
