"""How a plan fares in a tender's deals: the bundles that it takes, the discounts that it reaches, and its charges."""

import math

import numpy as np
import pandas as pd

from supplymix.schemas.inputs import CAPACITY
from supplymix.schemas.keys import SUPPLIER
from supplymix.schemas.numeric import Indices, Vector, round_significant
from supplymix.schemas.tables import BUNDLES, CHARGES, DISCOUNTS, no_rows, typed
from supplymix.tasks.model.costs import CostedPlan
from supplymix.tasks.model.discounts import Discounts
from supplymix.tasks.model.groups import positions_by_group
from supplymix.tasks.model.lump_sums import GroupCharge
from supplymix.tasks.prepare.orderable import bundle_numbers


def discounts_table(plan: CostedPlan) -> pd.DataFrame:
    """Return the DISCOUNTS table."""
    tables = [typed(discounts.table(plan.quantities), DISCOUNTS) for discounts in plan.costs.of_kind(Discounts)]
    return tables[0] if tables else no_rows(DISCOUNTS)


def charges_table(plan: CostedPlan) -> pd.DataFrame:
    """Return the CHARGES table."""
    tables = [typed(charge.table(plan.quantities), CHARGES) for charge in plan.costs.of_kind(GroupCharge)]
    return pd.concat(tables, ignore_index=True) if tables else no_rows(CHARGES)


def bundles_table(plan: CostedPlan) -> pd.DataFrame:
    """Return the BUNDLES table."""
    study, market = plan.costs.study, plan.market
    if not study.bundles:
        return no_rows(BUNDLES)
    singles, rows = _SingleOffers(plan), []
    for lines in positions_by_group(np.where(plan.quantities > 0, singles.bundles, -1)):
        first = market.offers.iloc[lines[0]]
        spend = singles.landed_cost(lines, plan.quantities[lines])
        singly, own_singly = (singles.cost_of(lines, supplier) for supplier in (None, market.supplier_index[lines[0]]))
        figures = {"spend": spend, "singly": singly, "own_singly": own_singly}
        row = {SUPPLIER: first[SUPPLIER], "bundle": first[study.bundles], "lines": len(lines)}
        row |= {name: round_significant(figure, 14) for name, figure in figures.items()}
        rows.append(row | {"saving": round(singly - spend, 6) + 0.0})
    return typed(pd.DataFrame(rows), BUNDLES)


class _SingleOffers:
    """Prices what a bundle supplies at the offers that are in no bundle: goods after breaks, with transport."""

    def __init__(self, plan: CostedPlan) -> None:
        self._plan, self._market = plan, plan.market
        self.bundles = bundle_numbers(plan.costs.study, plan.market)
        self._breaks = plan.costs.breaks
        self._in_spend = plan.costs.weights_in_spend(self._breaks)
        self._prices = plan.market.offers["unit_spend"].to_numpy()
        self._capacities = plan.market.offers[CAPACITY].fillna(np.inf).to_numpy()
        self._has_breaks = np.isin(np.arange(len(self._prices)), self._breaks.starts()[0])

    def landed_cost(self, lines: Indices, quantities: Vector) -> float:
        """Return what these quantities cost, if nothing else is bought of their offers."""
        total = math.fsum(self._prices[lines] * quantities)
        if not self._has_breaks[lines].any():
            return total
        changes = self._breaks.line_costs(np.bincount(lines, quantities, len(self._prices)).astype(float))
        return total + float(self._in_spend @ changes)

    def cost_of(self, bundle: Indices, supplier: int | None) -> float:
        """Return what the bundle's needed units cost from the single offers of any supplier, or one; NaN if too few.

        Each row takes its cheapest offers in turn, or all from one offer if that one's breaks make it cheaper.
        """
        market, left, lines, quantities = self._market, dict[int, float](), list[int](), list[float]()
        for line in bundle.tolist():
            item, needed = market.item_index[line], float(self._plan.met[line])
            offers = np.arange(market.item_offsets[item], np.searchsorted(market.item_index, item, "right"))
            offers = offers[(self.bundles[offers] < 0) & ~np.isnan(self._prices[offers])]
            offers = offers if supplier is None else offers[market.supplier_index[offers] == supplier]
            offers = offers[np.argsort(self._prices[offers], kind="stable")]
            room = np.array([left.get(market.offer_index[offer], self._capacities[offer]) for offer in offers.tolist()])
            room = np.minimum(room, needed)
            if room.sum() < needed * (1 - 1e-12):
                return math.nan
            choices = [np.clip(needed - (room.cumsum() - room), 0, room)]
            choices += [needed * (offers == offer) for offer in offers[self._has_breaks[offers] & (room >= needed)]]
            best = min(choices, key=lambda taken: self.landed_cost(offers, taken))
            for offer, taken in zip(offers.tolist(), best.tolist(), strict=True):
                left[market.offer_index[offer]] = left.get(market.offer_index[offer], self._capacities[offer]) - taken
            lines, quantities = lines + offers.tolist(), quantities + best.tolist()
        return self.landed_cost(np.array(lines, dtype=np.intp), np.array(quantities))
