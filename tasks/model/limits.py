"""Rules in Pyomo. Each kind of limit says how it is measured; one function holds any measure to a min or a max."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from supplymix.schemas.numeric import Vector
from supplymix.schemas.rules import Group
from supplymix.tasks.model.builder import Orders
from supplymix.tasks.model.rules import current_quantities


@dataclass(frozen=True)
class Measure:
    """A group's value is `total` ÷ `over`. Where `over` depends on the plan, `size` is the most that it can be."""

    total: Any
    over: Any = 1.0
    size: float | None = None
    counts_units: bool = False


@dataclass(frozen=True)
class Bend:
    """How far a soft limit is passed, in the rule's own unit; and the figure that this is relative to."""

    amount: Any
    scale: float


def whole_limit(limit: float, sign: int) -> float:
    """Rounded inward: down for a max, whose sign is 1."""
    return sign * math.floor(sign * limit + 1e-12 * limit)


class RuleRows:
    def __init__(self, orders: Orders) -> None:
        self._orders, self._rows = orders, pyo.ConstraintList()
        orders.model.rules = self._rows
        self._valuation = cache(orders.prices.valuation)

    def hold(self, group: Group, *, soft: bool) -> Iterator[Bend]:
        for sign, limit in ((-1, group.min or None), (1, group.max)):
            if limit is None:
                continue
            measure = getattr(self, f"_{group.rule.limit}")(group, sign)
            allowed = limit * measure.over
            if measure.counts_units and self._orders.whole and not soft:
                allowed = whole_limit(allowed, sign)
            excess = sign * (measure.total - allowed)
            if soft:
                size = measure.over if measure.size is None else measure.size or 1.0
                scale = limit or self._greatest(group) or 1.0
                slack = self._orders.variable(None, size=scale * size)
                excess -= slack
                yield Bend(slack / size, scale)
            elif generate_standard_repn(excess, compute_values=False).is_constant():
                excess += self._orders.variable(0)  # Pyomo takes no row without a variable, and this one may fail
            self._rows.add(excess <= 0)

    def _sum(self, offers: Any) -> Any:
        return sum(self._orders.quantity[n] for n in offers)

    def _quantity(self, group: Group, sign: int) -> Measure:
        return Measure(self._sum(group.offers), counts_units=True)

    def _share(self, group: Group, sign: int) -> Measure:
        return Measure(self._sum(group.offers), group.demand, counts_units=True)

    def _total(self, group: Group, sign: int) -> Measure:
        orders, valuation = self._orders, self._valuation(group.rule.of)
        listed = sum(float(valuation.per_unit[n]) * orders.quantity[n] for n in group.offers)
        return Measure(listed + orders.extras(valuation, group.offers))

    _spend = _total

    def _average(self, group: Group, sign: int) -> Measure:
        return Measure(self._total(group, sign).total, self._sum(group.offers), float(self._filled(group.offers).sum()))

    def _suppliers(self, group: Group, sign: int) -> Measure:
        """Any order counts toward a max, but only a real award toward a min."""
        orders, needed = self._orders, group.rule.at_least * group.demand
        needed = math.ceil(needed * (1 - 1e-12)) if orders.whole else needed
        counted = []
        for offers in orders.by_supplier(group.offers):
            chosen, smallest = orders.any_ordered(offers), float(orders.smallest[offers].min())
            if sign < 0 and needed > smallest:
                real = orders.variable(float(orders.most[offers].sum() >= needed * (1 - 1e-12)), offers, integer=True)
                least = min(smallest, float(orders.most[offers].min()))
                self._rows.add(real <= chosen)
                self._rows.add(self._sum(offers) >= least * chosen + (needed - least) * real)
                chosen = real
            counted.append(chosen)
        return Measure(sum(counted))

    def _change(self, group: Group, sign: int) -> Measure:
        orders, gains = self._orders, []
        for n in group.offers[orders.most[group.offers] > self._current[group.offers]].tolist():
            now, most = float(self._current[n]), float(orders.most[n])
            gain = orders.variable(most - now, size=orders.demand[n]) if now else orders.quantity[n]
            if now and sign > 0:
                self._rows.add(gain >= orders.quantity[n] - now)
            elif now:
                gaining = orders.variable(1, [n], integer=True)
                self._rows.add(gain <= orders.quantity[n] - now * gaining)
                self._rows.add(gain <= (most - now) * gaining)
            gains.append(gain)
        return Measure(sum(gains), group.demand)

    @cached_property
    def _current(self) -> Vector:
        return current_quantities(self._orders.prices.market, self._orders.demand)

    def _filled(self, offers: np.ndarray) -> Vector:
        """Each offer in turn is given all that it can take of what is left of its item's demand."""
        orders, left, given = self._orders, dict[int, float](), []
        for n in offers.tolist():
            given.append(min(orders.most[n], left.setdefault(orders.items[n], orders.demand[n])))
            left[orders.items[n]] -= given[-1]
        return np.array(given)

    def _greatest(self, group: Group) -> float:
        """The group's greatest value within demand and capacity, at list prices."""
        offers, kind = group.offers, group.rule.limit
        if kind == "suppliers":
            return len(self._orders.by_supplier(offers))
        if kind in ("quantity", "share"):
            return float(self._filled(offers).sum()) / (group.demand if kind == "share" else 1)
        if kind == "change":
            offers = offers[np.argsort(self._current[offers], kind="stable")]
            return float(np.maximum(0, self._filled(offers) - self._current[offers]).sum()) / group.demand
        per_unit = self._valuation(group.rule.of).per_unit
        offers = offers[np.argsort(-per_unit[offers], kind="stable")]
        return float(per_unit[offers].max(initial=0) if kind == "average" else self._filled(offers) @ per_unit[offers])
