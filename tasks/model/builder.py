"""How each offer can be ordered and what that costs, in Pyomo: minimum orders, packs, price tiers and fixed costs.

A variable is made only when something needs it, so a study with none of these stays an LP. Every big-M is the most
that the offer can be given.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from supplymix.schemas.numeric import Vector
from supplymix.tasks.model.costs import Prices, Valuation

# Of an item's demand: the least order that counts as one, and the step below a break, where quantities are continuous.
SLIVER = 1e-6


class Orders:
    """`terms` has each offer's item, demand, most, least and pack."""

    def __init__(self, model: Any, terms: pd.DataFrame, prices: Prices, *, is_plain: bool) -> None:
        self.model, self.prices = model, prices
        self.whole = prices.study.quantities == "whole"
        self.most, self.least, self.demand = (terms[it].to_numpy() for it in ("most", "least", "demand"))
        self.smallest: Vector = np.maximum(self.least, 1.0 if self.whole else SLIVER * self.demand)
        self.items = prices.market.items
        model.quantity = pyo.Var(range(len(terms)), bounds=lambda _, n: (0, float(self.most[n])))
        model.helper, model.order_terms = pyo.VarList(), pyo.ConstraintList()
        self.quantity = list(model.quantity.values())
        self._is_plain = is_plain
        self.units = [*unit_for(self.demand, is_plain=is_plain)]
        self.owners: list[int] = self.items.tolist()
        self._ordered: dict[int, Any] = {}
        self._any: dict[tuple[int, ...], Any] = {}
        self._breaks: dict[int, Any] = {}

        for n in np.flatnonzero((terms["pack"] > 0).to_numpy() & (self.most > 0)).tolist():
            self._in_packs(n, float(terms["pack"][n]))
        for n in np.flatnonzero((self.least > terms["pack"].to_numpy()) & (self.most > 0)).tolist():
            self.ordered(n)
        for offers in terms[terms["item"].isin(terms["item"][terms["pack"] > 0])].groupby("item").groups.values():
            self._remainder(terms.loc[offers])
        tiers = prices.tiers[["start", "step", "base"]].to_numpy()
        for offer, rows in prices.tiers.groupby("offer").indices.items():
            self._in_tiers(int(str(offer)), tiers[rows])

    def variable(self, most: float | None, of: Iterable[int] = (), *, integer: bool = False, size: float = 1.0) -> Any:
        """From 0 to `most`, concerning the offers `of`. `size` is that of its usual values."""
        variable = self.model.helper.add()
        variable.domain = pyo.NonNegativeIntegers if integer else pyo.NonNegativeReals
        variable.setub(None if most is None else float(most))
        self.units.append(1.0 if integer else float(unit_for(np.array([size]), is_plain=self._is_plain)[0]))
        items = {self.items[n] for n in of}
        self.owners.append(items.pop() if len(items) == 1 else -1)
        return variable

    def ordered(self, n: int) -> Any:
        """1 exactly when offer n gets an order."""
        if n not in self._ordered:
            self._ordered[n] = ordered = self.variable(float(self.most[n] > 0), [n], integer=True)
            self.model.order_terms.add(self.quantity[n] <= float(self.most[n]) * ordered)
            self.model.order_terms.add(self.quantity[n] >= float(min(self.smallest[n], self.most[n])) * ordered)
        return self._ordered[n]

    def any_ordered(self, offers: Iterable[int]) -> Any:
        """1 exactly when any of these offers gets an order."""
        key = tuple(offers)
        if len(key) == 1:
            return self.ordered(key[0])
        if key not in self._any:
            self._any[key] = chosen = self.variable(1, key, integer=True)
            for n in key:
                self.model.order_terms.add(self.ordered(n) <= chosen)
            self.model.order_terms.add(chosen <= sum(self.ordered(n) for n in key))
        return self._any[key]

    def by_supplier(self, offers: np.ndarray) -> list[list[int]]:
        """Those of the offers that can be given anything."""
        found: dict[int, list[int]] = {}
        for n in offers[self.most[offers] > 0].tolist():
            found.setdefault(self.prices.suppliers[n], []).append(n)
        return list(found.values())

    def extras(self, valuation: Valuation, offers: np.ndarray) -> Any:
        """What breaks and fixed costs add to `per_unit` × quantity over these offers."""
        prices, breaks = self.prices, self._breaks
        if prices.are_plain:
            return 0
        total = sum(float(valuation.per_price[n]) * breaks[n] for n in offers.tolist() if n in breaks)
        if valuation.with_fixed:
            total += sum(float(prices.fixed[n]) * self.ordered(n) for n in offers[prices.fixed[offers] > 0].tolist())
            charging = offers[(prices.supplier_fixed[offers] > 0) & prices.wholly_in(offers)]
            total += sum(
                float(prices.supplier_fixed[it[0]]) * self.any_ordered(it) for it in self.by_supplier(charging)
            )
        return total

    def _in_packs(self, n: int, pack: float) -> None:
        packs = self.variable(round(self.most[n] / pack), [n], integer=True)
        self.model.order_terms.add(self.quantity[n] == pack * packs)

    def _remainder(self, offers: pd.DataFrame) -> None:
        """If packs alone cannot add up to the demand, a loose offer must win. Branching is slow to find that out."""
        offers = offers[offers["most"] > 0]
        packs, loose = offers["pack"][offers["pack"] > 0], offers.index[offers["pack"] == 0]
        if len(packs) and len(loose) and not (packs % 1).any() and (offers["least"][loose] > 0).all():
            common = math.gcd(*packs.astype(int).tolist())
            if 1e-6 < offers["demand"].iloc[0] % common < common - 1e-6:
                self.model.order_terms.add(sum(self.ordered(n) for n in loose.tolist()) >= 1)

    def _in_tiers(self, n: int, tiers: np.ndarray) -> None:
        """An order lies in one tier. The first that it can reach takes what the others do not."""
        starts = [0.0, *(np.ceil(tiers[:, 0]) if self.whole else tiers[:, 0]).tolist()]
        short = 1.0 if self.whole else SLIVER * self.demand[n] * (self.prices.study.price_breaks == "all-units")
        ends = [float(self.most[n]) if it > self.most[n] else it - short for it in [*starts[1:], np.inf]]
        open_ = [
            (max(start, float(self.least[n])), end, step, base)
            for start, end, (step, base) in zip(starts, ends, [(0.0, 0.0), *tiers[:, 1:].tolist()], strict=True)
            if max(start, self.least[n]) <= end and end > 0
        ]
        if len(open_) == 1 and not open_[0][3]:
            self._breaks[n] = open_[0][2] * self.quantity[n]
        elif open_:
            chosen = [self.variable(1, [n], integer=True) for _ in open_[1:]]
            amounts = [self.variable(end, size=self.demand[n]) for _, end, _, _ in open_[1:]]
            chosen.insert(0, self.ordered(n) - sum(chosen))
            amounts.insert(0, self.quantity[n] - sum(amounts))
            self.model.order_terms.add(chosen[0] >= 0)
            self._breaks[n] = 0
            for (start, end, step, base), is_in, amount in zip(open_, chosen, amounts, strict=True):
                self.model.order_terms.add(amount >= start * is_in)
                self.model.order_terms.add(amount <= end * is_in)
                self._breaks[n] += step * amount + base * is_in


def unit_for(sizes: Vector, *, is_plain: bool) -> Vector:
    """HiGHS's tolerances are absolute, so each item's demand is put to it as a number from 1 to about a million.

    That is about a thousand if it must also hold rows that mix items, or quantities with switches.
    """
    sizes, largest = np.where(sizes > 0, sizes, 1.0), 1e6 if is_plain else 1e3
    return np.asarray(np.exp2(np.round(np.log2(sizes / np.clip(sizes, 1, largest)))))
