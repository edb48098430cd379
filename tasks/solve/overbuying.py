"""Where packs or minimum orders cannot add up to an item's demand, the least quantity above it that they can."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from supplymix.schemas.handoffs import Market, OrderTerms
from supplymix.schemas.keys import describe_demand
from supplymix.schemas.numeric import round_significant
from supplymix.schemas.study import Study
from supplymix.schemas.tables import OVERBOUGHT, typed
from supplymix.schemas.text import amount, listed
from supplymix.tasks.model.linear_model import LinearModel
from supplymix.tasks.prepare.orderable import orderable
from supplymix.tasks.solve.integer.branch_and_cut import Aim, SolveOptions
from supplymix.tasks.solve.optimum import find_optimum

MAX_BITS = 200_000_000


def settle_order_terms(study: Study, market: Market, deadline: float) -> OrderTerms:
    """Return what can be ordered, with the demand raised where it cannot be met exactly.

    The quantity is chosen from packs, minimum orders and capacities alone, before rules and prices are looked at.
    Under `surplus` nothing is raised here, since the model chooses.
    """
    offers, warnings = orderable(study, market)
    raised = [] if study.surplus else list(_raised_items(offers, market.item_index, deadline))
    first_offers = [positions[0] for positions, _ in raised]
    rows = offers.take(first_offers).assign(quantity=[total for _, total in raised]).reset_index(drop=True)
    overbought = typed(rows[[*market.keys.demand, "demand", "quantity"]], OVERBOUGHT, market.keys.demand_by)
    if raised:
        changes = (
            f"{amount(quantity)} of {describe_demand(key)} for a demand of {amount(demand)}"
            for *key, demand, quantity in overbought.itertuples(index=False)
        )
        warnings.append(f"Packs or minimum orders cannot add up to the demand, so more is bought: {listed(changes)}.")
        totals = {market.item_index[positions[0]]: total for positions, total in raised}
        offers = offers.assign(demand=pd.Series(market.item_index).map(totals).fillna(offers["demand"]).astype(float))
    return OrderTerms(offers, overbought, tuple(warnings))


def _raised_items(offers: pd.DataFrame, items: np.ndarray, deadline: float) -> Iterator[tuple[list[int], float]]:
    """Yield the open offers and the least total of each item whose demand cannot be met exactly."""
    demand, pack_size, min_order = offers["demand"], offers["pack_size"], offers["min_order"]
    packs = (demand / pack_size).where(pack_size > 0, 0)
    can_take_all = (min_order <= demand) & (demand <= offers["capacity"])
    can_take_all &= np.isclose(packs, packs.round(), rtol=1e-14, atol=0)
    doubtful = np.setdiff1d(items[(min_order > 0) & (demand > 0)], items[can_take_all])
    is_short = np.bincount(items, offers["capacity"])[items] * (1 + 1e-14) < demand.to_numpy()  # under `shortfall`
    chosen = np.isin(items, doubtful) & ~is_short & (offers["capacity"] > 0).to_numpy()
    for _, own in offers[chosen].groupby(items[chosen]):
        total = _least_total(own, deadline)
        if total > own["demand"].iloc[0] * (1 + 1e-12):
            yield own.index.tolist(), total


def _least_total(offers: pd.DataFrame, deadline: float) -> float:
    """Return the least sum of one item's orders that covers its demand."""
    demand = float(offers["demand"].iloc[0])
    useful = np.maximum(demand + offers["pack_size"], offers["min_order"])
    offers = offers.assign(capacity=offers["capacity"].clip(upper=useful))
    figures = offers[["demand", "capacity", "min_order", "pack_size"]].to_numpy()
    for scale in (1, 10, 100, 1000):
        whole = (figures * scale).round()
        if np.allclose(figures * scale, whole, rtol=1e-14, atol=0) and whole.max() <= MAX_BITS:
            return _by_subset_sum(int(whole[0, 0]), whole[:, 1:].astype(int).tolist()) / scale
    return _by_integer_search(offers, deadline)


def _by_subset_sum(demand: int, offers: list[list[int]]) -> int:
    """Solve by dynamic programming over a bit set, which is exact where branching is slow.

    Each offer is (capacity, minimum order, pack size). Bit n of `totals` says that orders can add up to n.
    """
    totals, kept = 1, (1 << (2 * max(demand, *map(max, offers)) + 1)) - 1
    for capacity, min_order, pack_size in offers:
        step = pack_size or 1
        with_order, steps_left, chunk = totals << min_order, (capacity - min_order) // step, 1
        while steps_left > 0:
            with_order |= (with_order << min(chunk, steps_left) * step) & kept
            steps_left, chunk = steps_left - chunk, 2 * chunk
        totals |= with_order & kept
    covering = totals >> demand
    return demand + (covering & -covering).bit_length() - 1


def _by_integer_search(offers: pd.DataFrame, deadline: float) -> float:
    """Minimise the total that covers the demand, where each order is packs or units, and 0 or within its terms."""
    pack_sizes = offers["pack_size"].tolist()
    steps = [pack_size or 1.0 for pack_size in pack_sizes]
    model = LinearModel()
    amounts = [model.add_variable("amount", 0, integer=bool(pack_size)) for pack_size in pack_sizes]
    ends = zip((offers["min_order"] / steps).tolist(), (offers["capacity"] / steps).tolist(), strict=True)
    for variable, pack_size, (least, most) in zip(amounts, pack_sizes, ends, strict=True):
        ordered = model.add_variable("ordered", 0, 1, integer=True)
        model.add_constraint("min_order", variable >= (round(least) if pack_size else least) * ordered)
        model.add_constraint("max_order", variable <= (math.floor(most + 1e-9) if pack_size else most) * ordered)
    total = sum(step * variable for step, variable in zip(steps, amounts, strict=True))
    model.add_constraint("demand", total >= float(offers["demand"].iloc[0]))
    program, costs = model.compile([total])
    found = find_optimum(program, costs, SolveOptions(deadline, [Aim(0.0)], exact_packs=True))
    assert found, "the capacities cover the demand"
    return round_significant(float(costs[0] @ found.x), 13)
