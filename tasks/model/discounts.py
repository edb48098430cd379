"""Discounts across items: the highest tier that a supplier reaches takes its rate off all the goods in scope."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress

import numpy as np
import pandas as pd
from typing_extensions import override

from supplymix.schemas.keys import ITEM, SUPPLIER
from supplymix.schemas.numeric import Indices, Vector, round_significant
from supplymix.schemas.tenders import Discount
from supplymix.schemas.text import folded
from supplymix.tasks.model.builder import ModelBuilder
from supplymix.tasks.model.cost_component import CostComponent, CostExpression
from supplymix.tasks.model.groups import passing, positions_by_group
from supplymix.tasks.model.linear_model import Expression
from supplymix.tasks.model.price_breaks import PriceBreaks
from supplymix.tasks.model.thresholds import just_below, reaches, units_to_reach

# A factor, and the variable or expression that it multiplies.
_Term = tuple[float, Expression]


@dataclass(frozen=True, eq=False)
class Schedule:
    """A discount and its lines. Its tiers have these `starts` and `rates`, and the first starts at 0."""

    discount: Discount
    lines: Indices
    starts: Vector
    rates: Vector

    def tier(self, volume: float) -> int:
        """Return the position of the highest tier that this volume reaches."""
        return int(reaches(volume, self.starts).sum()) - 1


class Discounts(CostComponent):
    """All of the study's discounts. The rates of several on one line add up."""

    changes_unit_price = True

    @override
    def applies(self) -> bool:
        return bool(self.study.discounts)

    @cached_property
    def _breaks(self) -> PriceBreaks:
        return PriceBreaks(self.study, self.market)

    @cached_property
    def _items(self) -> Indices:
        """The number of each line's item, whatever its row of demand."""
        return pd.factorize(self.market.offers[ITEM])[0]

    @cached_property
    def schedules(self) -> list[Schedule]:
        """Each discount with the lines in its scope."""
        lines_of = self.market.offers.groupby(SUPPLIER).indices
        spellings = {folded(str(name)): name for name in lines_of}
        schedules = []
        for discount in self.study.discounts:
            name = discount.supplier if discount.supplier in lines_of else spellings.get(folded(discount.supplier))
            lines = np.asarray(lines_of.get(name, ()), dtype=np.intp)
            if discount.where:
                lines = lines[passing(self.market, discount.where)[lines]]
            tiers = {0.0: 0.0} | discount.tiers
            schedules.append(Schedule(discount, lines, np.array(list(tiers)), np.array(list(tiers.values()))))
        return schedules

    def volume(self, schedule: Schedule, quantities: Vector, goods: Vector) -> float:
        """Return what counts toward the schedule's tiers in a plan."""
        lines = schedule.lines
        if schedule.discount.basis == "items":
            return float(len(np.unique(self._items[lines[quantities[lines] > 0]])))
        return math.fsum((goods if schedule.discount.basis == "spend" else quantities)[lines])

    @override
    def line_costs(self, quantities: Vector) -> Vector:
        goods, rates = self._breaks.goods(quantities), np.zeros(len(quantities))
        for schedule in self.schedules:
            rates[schedule.lines] += schedule.rates[schedule.tier(self.volume(schedule, quantities, goods))]
        return -rates * goods

    def table(self, quantities: Vector) -> pd.DataFrame:
        """Return the rows of DISCOUNTS: how far a plan gets in each schedule."""
        goods, rows = self._breaks.goods(quantities), []
        for schedule in self.schedules:
            volume = round_significant(self.volume(schedule, quantities, goods), 14)
            tier = schedule.tier(volume)
            start, rate = schedule.starts[tier], schedule.rates[tier]
            row = schedule.discount.model_dump(include={"name", SUPPLIER, "basis"}) | {
                "volume": volume,
                "tier": start if start in schedule.discount.tiers else None,
                "rate": rate,
                "saving": round_significant(rate * math.fsum(goods[schedule.lines]), 14),
            }
            for start, rate in list(zip(schedule.starts, schedule.rates, strict=True))[tier + 1 : tier + 2]:
                row |= {"next_tier": start, "next_rate": rate, "to_next_tier": round_significant(start - volume, 12)}
            rows.append(row)
        return pd.DataFrame(rows)

    @cached_property
    def highest_rates(self) -> Vector:
        """The most that the discounts together can take off each line."""
        rates = np.zeros(len(self.market.offers))
        for schedule in self.schedules:
            rates[schedule.lines] += schedule.rates[-1]
        return rates

    @override
    def price_steps(self) -> tuple[Indices, Vector]:
        lines = np.flatnonzero(self.highest_rates)
        lowest = self._breaks.price_range[0] * (1 - self.highest_rates)
        return lines, (lowest - self._breaks.list_prices)[lines]

    @override
    def useful_quantities(self) -> Vector:
        useful = np.zeros(len(self.market.offers))
        for schedule in self.schedules:
            lines, basis, top = schedule.lines, schedule.discount.basis, float(schedule.starts[-1])
            needed = units_to_reach(top, self._breaks.price_range[0][lines]) if basis == "spend" else top
            useful[lines] = np.maximum(useful[lines], min(top, 1.0) if basis == "items" else needed)
        return useful

    @override
    def formulate(self, builder: ModelBuilder) -> CostExpression:
        """Choose one tier of each schedule, and move each line's goods into it: the disaggregated multiple choice."""
        savings: dict[int, list[_Term]] = {}
        for schedule in self.schedules:
            self._breaks.require_whole_offers(schedule.lines, builder.ones)
            for line, term in _ScheduleModel(builder, self._breaks, schedule, self._items).savings():
                savings.setdefault(line, []).append(term)

        def expression(offers: Indices, weights: Vector) -> Expression:
            self._breaks.require_whole_offers(offers, weights)
            terms = [
                (-weight * factor, amount)
                for line, weight in zip(offers.tolist(), weights[offers].tolist(), strict=True)
                for factor, amount in savings.get(line, ())
            ]
            return builder.model.dot([factor for factor, _ in terms], [amount for _, amount in terms])

        return expression


class _ScheduleModel:
    """One schedule's variables and constraints.

    Each line is divided among the tiers, and can be in a tier only if that is the one chosen, which is far tighter than
    dividing the supplier's total. The first tier takes what the others do not. Of a line with one price, the units are
    divided. Of one with breaks, the goods are too, together with those of any lines that share its incremental break.
    """

    def __init__(self, builder: ModelBuilder, breaks: PriceBreaks, schedule: Schedule, items: Indices) -> None:
        self._builder, self._breaks, self._basis = builder, breaks, schedule.discount.basis
        self._lines = lines = schedule.lines[builder.max_quantity[schedule.lines] > 0]
        lowest, self._highest = breaks.price_range
        self._has_one_price = lowest[lines] == self._highest[lines]
        tiered = (breaks.sharing_lines.get(line, [line]) for line in lines[~self._has_one_price].tolist())
        self._tiered = list({own[0]: own for own in tiered}.values())
        self._by_item = [lines[own].tolist() for own in positions_by_group(items[lines])]
        most = builder.max_quantity[lines]
        self._most_goods = float(self._highest[lines] @ most)
        self._most = {"spend": self._most_goods, "quantity": float(most.sum()), "items": len(self._by_item)}[
            self._basis
        ]
        self._is_counted = self._basis == "items" or (self._basis == "quantity" and builder.whole)
        starts = np.ceil(schedule.starts * (1 - 1e-10)) if self._is_counted else schedule.starts
        # Of tiers that start alike in whole numbers, the last counts.
        tiers = dict(zip(starts.tolist(), schedule.rates.tolist(), strict=True))
        self._tiers = {start: rate for start, rate in tiers.items() if reaches(self._most, start)}

    def savings(self) -> Iterator[tuple[int, _Term]]:
        """Add the schedule to the model, and yield lines, each with a term of what the schedule takes off it."""
        builder, (first_rate, *rates) = self._builder, self._tiers.values()
        plain = self._lines[self._has_one_price].tolist()
        lines, factors = (
            [*plain, *(own[0] for own in self._tiered)],
            [*self._highest[plain], *[1.0] * len(self._tiered)],
        )
        tiered_goods = [self._breaks.goods_expression(builder, own) for own in self._tiered]
        wholes = [*(builder.quantity[line] for line in plain), *tiered_goods]
        # Every tier has the first one's rate, which is above 0 only if a tier starts from nothing.
        amounts = [(first_rate, wholes)] if first_rate else []
        if rates:
            in_tiers = self._add_tiers(factors, wholes, tiered_goods)
            amounts += [(rate - first_rate, parts) for rate, parts in zip(rates, in_tiers, strict=True)]
        for rate, parts in amounts:
            yield from ((line, (float(rate * by), part)) for line, by, part in zip(lines, factors, parts, strict=True))

    def _add_tiers(
        self, factors: list[float], wholes: list[Expression], tiered_goods: list[Expression]
    ) -> list[list[Expression]]:
        """Choose a tier. Return, for each but the first, the part in it of each amount whose factor makes it goods."""
        builder, dot = self._builder, self._builder.model.dot
        is_divided = self._has_one_price | (self._basis == "quantity")
        chosen, units = builder.divide_quantities(self._lines[is_divided], len(self._tiers) - 1)
        in_tiers = [list(compress(own, self._has_one_price[is_divided].tolist())) for own in units]
        for own, goods in zip(self._tiered, tiered_goods, strict=True):
            most, size = (float(self._highest[own] @ of[own]) for of in (builder.max_quantity, builder.size))
            for parts, part in zip(in_tiers, self._divide(goods, most, own, chosen, size), strict=True):
                parts.append(part)

        factors = list(map(float, factors))
        all_goods, goods_in_tiers = dot(factors, wholes), [dot(factors, parts) for parts in in_tiers]
        total, volumes = all_goods, goods_in_tiers
        if self._basis == "quantity":
            total, volumes = builder.total_quantity(self._lines.tolist()), [dot([1.0] * len(own), own) for own in units]
        elif self._basis == "items":
            total = sum(builder.selected(own) for own in self._by_item)
            builder.forbid_idle_switches(builder.model.terms(-total))
            volumes = self._divide(total, self._most, self._lines.tolist(), chosen, 1.0)
        in_first = 1 - sum(chosen)
        builder.add_constraint("one_discount_tier", in_first >= 0)
        self._hold_in_tiers([total - sum(volumes), *volumes], [in_first, *chosen])
        if self._basis != "spend" and self._most_goods:
            builder.add_constraint("discount_due", all_goods - sum(goods_in_tiers) <= self._most_goods * in_first)
        return in_tiers

    def _divide(
        self, whole: Expression, most: float, lines: list[int], chosen: Sequence[Expression], size: float
    ) -> list[Expression]:
        """Divide any amount as `divide_quantities` does quantities, and return its parts."""
        builder = self._builder
        parts = [builder.add_variable("part", most, lines, size=size) for _ in chosen]
        for part, is_chosen in zip(parts, chosen, strict=True):
            builder.add_constraint("part_if_chosen", part <= most * is_chosen)
        builder.add_constraint("parts_within_order", sum(parts) <= whole)
        return parts

    def _hold_in_tiers(self, volumes: Sequence[Expression], chosen: Sequence[Expression]) -> None:
        """Add start × chosen ≤ volume ≤ end × chosen for each tier, which ends just below the next."""
        starts = list(self._tiers)
        ends = [*(start - 1 if self._is_counted else just_below(start) for start in starts[1:]), self._most]
        for start, end, volume, is_chosen in zip(starts, ends, volumes, chosen, strict=True):
            if start:
                self._builder.add_constraint("discount_start", volume >= min(start, self._most) * is_chosen)
            self._builder.add_constraint("discount_end", volume <= end * is_chosen)
