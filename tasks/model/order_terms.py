"""The constraints of the demand and of the offers' terms: packs, minimum orders, shared capacities and bundles."""

import math

import numpy as np
import pandas as pd

from supplymix.schemas.numeric import Indices
from supplymix.tasks.model.builder import DEMAND, ModelBuilder
from supplymix.tasks.model.groups import positions_by_group


def add_demand(builder: ModelBuilder) -> None:
    """Meet each row's demand: Σ (quantity − surplus) over its offers + uncovered = demand, with surplus ≤ quantity.

    It is an equation because "at least" would reward buying too much under any criterion that is maximised. The
    surplus and the uncovered part are there only if the study allows them. What packs add to a row's demand may be
    left out too, and is not uncovered.
    """
    for item, offers in enumerate(builder.offers_by_item):
        met = builder.total_met(offers.tolist())
        supplied = met + builder.uncovered[item] if builder.uncovered else met
        demand = float(builder.demand[offers[0]])
        if added := demand - float(builder.asked[offers[0]]):
            supplied += builder.add_variable("not_added", added, offers[:1].tolist(), size=demand)
        builder.add_constraint("demand", supplied == demand, DEMAND)
    for offer in np.flatnonzero(builder.has_surplus).tolist():
        builder.add_constraint("surplus_within_order", builder.surplus[offer] <= builder.quantity[offer])


def add_short_or_spare(builder: ModelBuilder) -> None:
    """Let a row fall short or have surplus, not both: uncovered ≤ demand × short, and Σ surplus ≤ most × (1 − short).

    The least shortfall sees to that by itself, unless a rule such as a max on a share gains if needed units are spare.
    """
    for item, offers in enumerate(builder.offers_by_item if builder.uncovered else ()):
        spare, demand = offers[builder.has_surplus[offers]].tolist(), float(builder.demand[offers[0]])
        if spare and demand:
            is_short = builder.add_variable("is_short", 1, spare, integer=True)
            surplus, most = sum(builder.surplus[offer] for offer in spare), float(builder.max_quantity[spare].sum())
            builder.add_constraint("uncovered_if_short", builder.uncovered[item] <= demand * is_short)
            builder.add_constraint("surplus_unless_short", surplus <= most * (1 - is_short))


def add_bundles(builder: ModelBuilder) -> None:
    """Buy all of a bundle or none of it: each of its offers gets its stated quantity × won."""
    terms, market = builder.terms, builder.market
    bundles, capacity, total = (terms[name].to_numpy() for name in ("bundle_number", "capacity", "offer_capacity"))
    for lines in positions_by_group(np.where(capacity > 0, bundles, -1)):
        is_divisible = np.isfinite(total[lines])
        fixed, divisible = lines[~is_divisible].tolist(), lines[is_divisible]
        won = builder.add_choice("won", lines.tolist(), all_or_nothing=fixed)
        for own in positions_by_group(market.offer_index[divisible]):
            offer = divisible[own].tolist()
            builder.add_constraint("bundle", builder.total_quantity(offer) == float(total[offer[0]]) * won)
            for line in offer:
                most = float(builder.max_quantity[line])
                builder.add_constraint("line_if_won", builder.quantity[line] <= most * won)


def add_pack_sizes(builder: ModelBuilder) -> None:
    """Order whole packs: quantity = pack_size × packs, with packs an integer."""
    for offer in np.flatnonzero((builder.pack_size > 0) & (builder.max_quantity > 0)).tolist():
        if builder.is_all_or_nothing(offer):
            builder.ordered(offer)
            continue
        pack_size = float(builder.pack_size[offer])
        packs = builder.add_variable("packs", round(builder.max_quantity[offer] / pack_size), [offer], integer=True)
        builder.add_constraint("whole_packs", builder.quantity[offer] == pack_size * packs)


def add_minimum_orders(builder: ModelBuilder) -> None:
    """Order nothing or at least the minimum: min_order × ordered ≤ quantity. A minimum of one pack needs no switch.

    For an offer with several lines, the same holds of their sum and of a switch over them all.
    """
    for offer in np.flatnonzero((builder.min_order > builder.pack_size) & (builder.max_quantity > 0)).tolist():
        builder.ordered(offer)
    least = builder.terms["offer_min_order"].to_numpy()
    has_minimum = (least > 0) & (builder.max_quantity > 0)
    for lines in positions_by_group(np.where(has_minimum, builder.market.offer_index, -1)):
        needed = float(least[lines[0]]) * builder.selected(lines.tolist())
        builder.add_constraint("offer_min_order", builder.total_quantity(lines.tolist()) >= needed)


def shared_capacities(terms: pd.DataFrame, offer_index: Indices, most: np.ndarray) -> Indices:
    """Number the offers whose lines, each up to its `most`, could together pass their capacity. Other lines get −1."""
    can_bind = np.bincount(offer_index, most)[offer_index] > terms["offer_capacity"].to_numpy()
    return np.where(can_bind, pd.Series(offer_index).where(can_bind).factorize()[0], -1)


def add_offer_capacities(builder: ModelBuilder) -> None:
    """Cap the total of each offer that has several lines: Σ quantity ≤ capacity × any switch that there is over it."""
    capacity = builder.terms["offer_capacity"].to_numpy()
    for lines in positions_by_group(shared_capacities(builder.terms, builder.market.offer_index, builder.max_quantity)):
        most, switch = float(capacity[lines[0]]), builder.switch_over(lines)
        allowed = most if switch is None else most * switch
        builder.add_constraint("offer_capacity", builder.total_quantity(lines.tolist()) <= allowed)


def add_pack_remainder_cuts(builder: ModelBuilder) -> None:
    """Where an item's packs alone cannot add up to its demand, require an unpacked offer to win: Σ ordered ≥ 1.

    This is a valid inequality, which branching is slow to find for itself. It is made where the pack sizes are whole
    numbers and every unpacked offer has a minimum order, and so a switch.
    """
    for item in np.unique(builder.market.item_index[builder.pack_size > 0]).tolist():
        offers = builder.offers_by_item[item]
        offers = offers[builder.max_quantity[offers] > 0]
        is_packed = builder.pack_size[offers] > 0
        packs, loose = builder.pack_size[offers[is_packed]], offers[~is_packed]
        if len(packs) and len(loose) and not (packs % 1).any() and (builder.min_order[loose] > 0).all():
            divisor = math.gcd(*packs.astype(int).tolist())
            if 1e-6 < builder.demand[offers[0]] % divisor < divisor - 1e-6:
                builder.add_constraint("pack_remainder", sum(builder.ordered(offer) for offer in loose.tolist()) >= 1)
