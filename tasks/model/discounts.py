"""Discounts across items: the highest tier that a supplier reaches takes its rate off all the goods in scope."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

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
        savings: dict[int, list[Expression]] = {}
        for schedule in self.schedules:
            self._breaks.require_whole_offers(schedule.lines, builder.ones)
            for line, saving in _ScheduleModel(builder, self._breaks, schedule, self._items).savings().items():
                savings.setdefault(line, []).append(saving)

        def expression(offers: Indices, weights: Vector) -> Expression:
            self._breaks.require_whole_offers(offers, weights)
            return sum(-float(weights[line]) * saving for line in offers.tolist() for saving in savings.get(line, ()))

        return expression


class _ScheduleModel:
    """One schedule's variables and constraints.

    A part is a line, or the lines of an offer that share an incremental break. Each part is divided among the tiers,
    and can be in a tier only if that is the one chosen. This is far tighter than dividing the supplier's total.
    """

    def __init__(self, builder: ModelBuilder, breaks: PriceBreaks, schedule: Schedule, items: Indices) -> None:
        self._builder, self._breaks, self._basis = builder, breaks, schedule.discount.basis
        lines = schedule.lines[builder.max_quantity[schedule.lines] > 0]
        parts = (breaks.sharing_lines.get(line, [line]) for line in lines.tolist())
        self._parts = list({part[0]: part for part in parts}.values())
        self._by_item = [lines[own].tolist() for own in positions_by_group(items[lines])]
        most = builder.max_quantity[lines]
        self._most_goods = float(breaks.price_range[1][lines] @ most)
        self._most = {"spend": self._most_goods, "quantity": float(most.sum()), "items": len(self._by_item)}[
            self._basis
        ]
        self._is_counted = self._basis == "items" or (self._basis == "quantity" and builder.whole)
        starts = np.ceil(schedule.starts * (1 - 1e-10)) if self._is_counted else schedule.starts
        # Of tiers that start alike in whole numbers, the last counts.
        tiers = dict(zip(starts.tolist(), schedule.rates.tolist(), strict=True))
        self._tiers = {start: rate for start, rate in tiers.items() if reaches(self._most, start)}

    def savings(self) -> dict[int, Expression]:
        """Return what the schedule takes off each part, under the part's first line."""
        builder, rates = self._builder, list(self._tiers.values())
        if len(rates) == 1:
            return {part[0]: rates[0] * self._goods(part) for part in self._parts if rates[0]}
        lines = [line for part in self._parts for line in part]
        chosen = [builder.add_variable("discount_tier", 1, lines, integer=True) for _ in rates[1:]]
        chosen.insert(0, 1 - sum(chosen))
        builder.add_constraint("one_discount_tier", chosen[0] >= 0)
        goods, units = zip(*(self._divide_part(part, chosen) for part in self._parts), strict=True)
        if self._basis == "items":
            counted = sum(builder.selected(lines) for lines in self._by_item)
            builder.forbid_idle_switches(builder.model.terms(-counted))
            volumes = self._divide(counted, self._most, lines, chosen, 1.0)
        else:
            volumes = [sum(in_tier) for in_tier in zip(*(goods if self._basis == "spend" else units), strict=True)]
        self._hold_in_tiers(volumes, chosen)
        if self._basis != "spend" and self._most_goods:
            builder.add_constraint("discount_due", sum(own[0] for own in goods) <= self._most_goods * chosen[0])
        return {
            part[0]: sum(rate * amount for rate, amount in zip(rates, own, strict=True) if rate)
            for part, own in zip(self._parts, goods, strict=True)
        }

    def _goods(self, part: list[int]) -> Expression:
        return self._breaks.goods_expression(self._builder, part)

    def _divide_part(self, part: list[int], chosen: Sequence[Expression]) -> tuple[list[Expression], list[Expression]]:
        """Return a part's goods in each tier, and its units too if those are counted or have one price."""
        builder, (lowest, highest) = self._builder, self._breaks.price_range
        most, size, price = builder.max_quantity[part], float(builder.size[part].sum()), float(highest[part[0]])
        has_one_price, units = len(part) == 1 and lowest[part[0]] == price, []
        if has_one_price or self._basis == "quantity":
            units = self._divide(builder.total_quantity(part), float(most.sum()), part, chosen, size)
        if has_one_price:
            return [price * in_tier for in_tier in units], units
        return self._divide(self._goods(part), float(highest[part] @ most), part, chosen, price * size), units

    def _divide(
        self, whole: Expression, most: float, lines: list[int], chosen: Sequence[Expression], size: float
    ) -> list[Expression]:
        """Return an amount's part in each tier: in_tier ≤ most × chosen, and the first tier takes the rest."""
        builder = self._builder
        parts = [builder.add_variable("in_discount_tier", most, lines, size=size) for _ in chosen[1:]]
        for part, is_chosen in zip(parts, chosen[1:], strict=True):
            builder.add_constraint("in_chosen_tier", part <= most * is_chosen)
        builder.add_constraint("within_order", (rest := whole - sum(parts)) >= 0)
        return [rest, *parts]

    def _hold_in_tiers(self, volumes: Sequence[Expression], chosen: Sequence[Expression]) -> None:
        """Add start × chosen ≤ volume ≤ end × chosen for each tier, which ends just below the next."""
        starts = list(self._tiers)
        ends = [*(start - 1 if self._is_counted else just_below(start) for start in starts[1:]), self._most]
        for start, end, volume, is_chosen in zip(starts, ends, volumes, chosen, strict=True):
            if start:
                self._builder.add_constraint("discount_start", volume >= min(start, self._most) * is_chosen)
            self._builder.add_constraint("discount_end", volume <= end * is_chosen)
