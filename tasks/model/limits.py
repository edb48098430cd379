"""The kinds of limit that a rule can set. Each is one class, with its expression in the model and its value in a plan.

To add a kind, write a `LimitKind` and list it in `LIMIT_KINDS`; then give the check in tasks/verify its own copy.
Grouping, soft rules, conflicts, the reports and the reference then work for it unchanged.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np
import pandas as pd
from typing_extensions import override

from supplymix.schemas.errors import did_you_mean
from supplymix.schemas.handoffs import Market
from supplymix.schemas.inputs import CURRENT, PRICE
from supplymix.schemas.numeric import Indices, Mask, Vector
from supplymix.schemas.rules import COUNT, GOODS, Rule
from supplymix.schemas.text import counted, listed
from supplymix.tasks.model.builder import RULES, ModelBuilder
from supplymix.tasks.model.costs import CostedPlan, CostExpressions, CostModel
from supplymix.tasks.model.linear_model import Expression
from supplymix.tasks.model.thresholds import units_to_reach

End = Literal["min", "max"]

# A value may pass its limit by this fraction and still hold it.
LIMIT_TOLERANCE = 1e-8


@dataclass(frozen=True, eq=False)
class RuleGroup:
    """One instance of a rule, such as one supplier's part of one item.

    `offers` are positions in the market, and `demand` is the demand for the items in view. For a rule that counts a
    column's values, `values` has the number of every offer's value, or −1 for an empty cell.
    """

    rule: Rule
    label: str
    offers: Indices
    demand: float
    min: float | None
    max: float | None
    values: Indices | None = None

    @property
    def kind(self) -> "LimitKind":
        """The kind of limit that the rule sets."""
        return LIMIT_KINDS[self.rule.limit]


@dataclass(frozen=True)
class Ratio:
    """A group's value in the model. Where the denominator depends on the plan, `max_denominator` bounds it."""

    numerator: Expression
    denominator: Expression = 1.0
    max_denominator: float | None = None


class LimitKind(ABC):
    """What a rule's `limit` names. A new kind must give the three abstract methods; the rest have defaults."""

    name: ClassVar[str]
    summary: ClassVar[str]  # for the reference, in the buyer's words
    is_fraction: ClassVar[bool] = False  # it runs from 0 to 1, and is shown in per cent
    takes_criterion: ClassVar[bool] = False  # the rule names one with `of`
    takes_column: ClassVar[bool] = False  # the rule names one with `of`
    counts_units: ClassVar[bool] = False  # its numerator is Σ quantity, so in whole units a limit can be rounded inward
    needs_demand: ClassVar[bool] = True  # it says nothing of a group whose items have no demand
    max_holds_for_surplus: ClassVar[bool] = False  # but its max does, where such items may be bought in surplus
    zero_forbids_orders: ClassVar[bool] = False  # a max of 0 shuts the group's offers out

    @abstractmethod
    def expression(self, builder: ModelBuilder, costs: CostExpressions, group: RuleGroup, end: End) -> Ratio:
        """Return the group's value in the model's variables, as it is held against that end. It may add variables."""

    @abstractmethod
    def value(self, plan: CostedPlan, current_split: Vector, group: RuleGroup, end: End) -> float | None:
        """Return the group's value in a plan, as it is held against that end; None if it has none there."""

    @abstractmethod
    def greatest_value(self, builder: ModelBuilder, costs: CostExpressions, group: RuleGroup) -> float:
        """Return the most that the value can be, at list prices. A soft limit of 0 is violated relative to this."""

    def check_rule(self, rule: Rule) -> None:
        """Raise ValueError, in the buyer's words, if the rule's settings do not suit this kind."""
        largest = max(rule.stated_limits, default=0)
        if self.is_fraction and largest > 1:
            raise ValueError(f"found {largest:.12g}, but a {self.name} runs from 0 to 1. Write 0.7 for 70%.")
        if self.takes_criterion and not rule.of:
            raise ValueError(f"the {self.name} of what? Name a criterion, as in 'of: rejects'.")
        if self.takes_column and not rule.of:
            raise ValueError(f"the {self.name} of what? Name a column, as in 'of: site'.")
        if rule.of and not (self.takes_criterion or self.takes_column):
            owners = listed(name for name, kind in LIMIT_KINDS.items() if kind.takes_criterion or kind.takes_column)
            raise ValueError(f"'of' belongs to {owners}, not to {self.name}. Remove it, or change the limit.")
        if rule.at_least != Rule.model_fields["at_least"].default and not self.uses_at_least(rule):
            raise ValueError("at_least belongs to a min on suppliers. Remove it.")

    def allows_one_supplier(self, group: RuleGroup) -> bool:
        """Return whether the limit leaves all of the group's orders to one supplier."""
        return False

    def uses_at_least(self, rule: Rule) -> bool:
        """Return whether the rule's `at_least` has any effect."""
        return False

    def is_relative_to_demand(self, rule: Rule) -> bool:
        """Return whether the demand in view enters the rule's value."""
        return self.is_fraction or self.uses_at_least(rule)

    def missing_input(self, offers: pd.DataFrame, chosen: "pd.Series[bool]") -> str | None:
        """Say what the input lacks for such a rule on the chosen offers, as words to follow the rule's name."""
        return None

    def offers_in_view(self, market: Market, item_demand: Vector) -> Mask:
        """Return the offers of the items to which this kind can apply."""
        return np.ones(len(item_demand), dtype=bool)

    def value_of_units(self, group: RuleGroup, units: float) -> float:
        """Return what so many more units would add to the value, or 0 if that depends on the offer."""
        return 0.0

    def units_to_reach(self, costs: CostModel, group: RuleGroup, least: float) -> Vector:
        """Return how many units of each of the group's offers alone reach a min; 0 if surplus cannot help with that."""
        return np.zeros(len(group.offers))

    def why_impossible(self, market: Market, capacities: Vector, group: RuleGroup, end: End) -> str | None:
        """Give a plain reason why no plan can hold this end for the group, if there is one."""
        return None

    def format(self, value: float) -> str:
        """Return a value as a buyer reads it."""
        if self.is_fraction:
            return f"{100 * value:.4g}%"
        return f"{value:,.2f}".removesuffix(".00") if abs(value) >= 100 else f"{value:.4g}"

    def decimals(self, value: float) -> int:
        """Return how many decimals a suggested limit of about this size should have."""
        return max(2, 3 - math.floor(math.log10(value)))


class Quantity(LimitKind):
    """Σ quantity."""

    name = "quantity"
    summary = "The units ordered."
    counts_units = zero_forbids_orders = True
    needs_demand = False

    @override
    def expression(self, builder: ModelBuilder, costs: CostExpressions, group: RuleGroup, end: End) -> Ratio:
        return Ratio(builder.total_quantity(group.offers))

    @override
    def value(self, plan: CostedPlan, current_split: Vector, group: RuleGroup, end: End) -> float:
        return math.fsum(plan.quantities[group.offers])

    @override
    def greatest_value(self, builder: ModelBuilder, costs: CostExpressions, group: RuleGroup) -> float:
        return float(builder.greedy_fill(group.offers).sum())

    @override
    def value_of_units(self, group: RuleGroup, units: float) -> float:
        return units

    @override
    def units_to_reach(self, costs: CostModel, group: RuleGroup, least: float) -> Vector:
        return np.full(len(group.offers), least)


class Share(LimitKind):
    """Σ (quantity − surplus) ÷ the demand in view."""

    name = "share"
    summary = "The units ordered, as a fraction of the demand for the items in view."
    is_fraction = counts_units = zero_forbids_orders = True

    @override
    def expression(self, builder: ModelBuilder, costs: CostExpressions, group: RuleGroup, end: End) -> Ratio:
        return Ratio(builder.total_met(group.offers), group.demand)

    @override
    def value(self, plan: CostedPlan, current_split: Vector, group: RuleGroup, end: End) -> float:
        return math.fsum(plan.met[group.offers]) / group.demand

    @override
    def greatest_value(self, builder: ModelBuilder, costs: CostExpressions, group: RuleGroup) -> float:
        return float(builder.greedy_fill(group.offers).sum()) / group.demand

    @override
    def value_of_units(self, group: RuleGroup, units: float) -> float:
        return units / group.demand

    @override
    def why_impossible(self, market: Market, capacities: Vector, group: RuleGroup, end: End) -> str | None:
        if end == "min":
            return None
        if set(group.rule.columns) <= {*market.keys.demand, *market.item_columns}:
            return "all of an item's offers together always have 100%. Add supplier to 'per'"
        items = np.unique(market.item_index[group.offers])
        is_single_source = len(items) == 1 and np.count_nonzero(market.item_index == items[0]) == 1
        if not is_single_source:
            return None
        advice = ". To exempt items with one offer, add 'where: {sourcing: multiple}'" if group.label else ""
        return _only_suppliers(market, group) + advice


class Total(LimitKind):
    """Σ measure × quantity of the criterion `of`, with the cost components that it counts."""

    name = "total"
    summary = "The total of the criterion named by `of`, such as kilograms of CO2."
    takes_criterion = True
    needs_demand = False

    @override
    def expression(self, builder: ModelBuilder, costs: CostExpressions, group: RuleGroup, end: End) -> Ratio:
        return Ratio(costs.total(group.rule.of, group.offers))

    @override
    def value(self, plan: CostedPlan, current_split: Vector, group: RuleGroup, end: End) -> float:
        return plan.total(group.rule.of, group.offers)

    @override
    def greatest_value(self, builder: ModelBuilder, costs: CostExpressions, group: RuleGroup) -> float:
        return _dearest_fill(builder, group, costs.valuation(group.rule.of).per_unit)

    @override
    def units_to_reach(self, costs: CostModel, group: RuleGroup, least: float) -> Vector:
        per_unit = costs.least_per_unit(group.rule.of)[group.offers]
        return units_to_reach(least, per_unit) * costs.counts_surplus(group.rule.of)


class Spend(Total):
    """Σ (unit price + transport) × quantity, with every cost component. It is the total of no criterion."""

    name: ClassVar[str] = "spend"
    summary = (
        "The money, with transport, price breaks, discounts, fixed costs and charges. A cost that order lines share, "
        "such as a supplier's own fixed cost, counts only if the group covers every offer that could share it."
    )
    takes_criterion = False
    zero_forbids_orders = True

    @override
    def missing_input(self, offers: pd.DataFrame, chosen: "pd.Series[bool]") -> str | None:
        if unpriced := int(offers[PRICE][chosen].isna().sum()):
            return f"limits the {self.name}, but {PRICE} is not known for {counted(unpriced, 'offer')}. Fill it in."
        return None

    @override
    def decimals(self, value: float) -> int:
        return 2


class Goods(Spend):
    """Σ unit price × quantity, with the price breaks and nothing else."""

    name = GOODS
    summary = (
        "What the goods cost after price breaks, and before discounts, transport, fixed costs and charges. A "
        "supplier's minimum order value is as a rule on this."
    )

    @override
    def expression(self, builder: ModelBuilder, costs: CostExpressions, group: RuleGroup, end: End) -> Ratio:
        return Ratio(costs.model.breaks.goods_expression(builder, group.offers.tolist()))

    @override
    def value(self, plan: CostedPlan, current_split: Vector, group: RuleGroup, end: End) -> float:
        return math.fsum(plan.goods[group.offers])

    @override
    def greatest_value(self, builder: ModelBuilder, costs: CostExpressions, group: RuleGroup) -> float:
        return _dearest_fill(builder, group, costs.model.breaks.list_prices)

    @override
    def units_to_reach(self, costs: CostModel, group: RuleGroup, least: float) -> Vector:
        return units_to_reach(least, costs.breaks.price_range[0][group.offers])


def _dearest_fill(builder: ModelBuilder, group: RuleGroup, per_unit: Vector) -> float:
    """Return the sum of a measure if the group's offers with most of it take all the demand that they can."""
    largest_first = group.offers[np.argsort(-per_unit[group.offers], kind="stable")]
    return float(builder.greedy_fill(largest_first) @ per_unit[largest_first])


class Average(LimitKind):
    """The total of the criterion `of` ÷ Σ quantity. Multiplied out it is linear, and holds where nothing is bought."""

    name = "average"
    summary = (
        "The average per unit of the criterion named by `of`, such as a reject rate. It holds if nothing is bought."
    )
    takes_criterion = True

    @override
    def expression(self, builder: ModelBuilder, costs: CostExpressions, group: RuleGroup, end: End) -> Ratio:
        most = float(builder.greedy_fill(group.offers).sum())
        return Ratio(costs.total(group.rule.of, group.offers), costs.units(group.rule.of, group.offers), most)

    @override
    def value(self, plan: CostedPlan, current_split: Vector, group: RuleGroup, end: End) -> float | None:
        units = math.fsum(plan.units(group.rule.of)[group.offers])
        return plan.total(group.rule.of, group.offers) / units if units else None

    @override
    def greatest_value(self, builder: ModelBuilder, costs: CostExpressions, group: RuleGroup) -> float:
        return float(costs.valuation(group.rule.of).per_unit[group.offers].max(initial=0))


class Count(LimitKind):
    """Σ selected over a column's values. Any order counts toward a max; toward a min, only one that meets demand."""

    name: ClassVar[str] = COUNT
    summary = "How many different values of the column named by `of` get an order. An empty cell is not counted."
    takes_column = True
    max_holds_for_surplus = True

    def _values(self, market: Market, group: RuleGroup) -> Indices:
        """Return the number of every offer's value, or −1 for one that is not counted."""
        assert group.values is not None
        return group.values

    def _threshold(self, group: RuleGroup) -> float:
        """Return the units that a value must get to count toward a min."""
        return 0.0

    def _members(self, builder: ModelBuilder, group: RuleGroup) -> list[list[int]]:
        values = self._values(builder.market, group)
        return builder.by_group(group.offers[values[group.offers] >= 0], values)

    @override
    def expression(self, builder: ModelBuilder, costs: CostExpressions, group: RuleGroup, end: End) -> Ratio:
        threshold = math.ceil(self._threshold(group) * (1 - 1e-12)) if builder.whole else self._threshold(group)
        if end == "max":
            return Ratio(sum(builder.selected(offers) for offers in self._members(builder, group)))
        return Ratio(sum(self._source(builder, offers, threshold) for offers in self._members(builder, group)))

    def _source(self, builder: ModelBuilder, offers: list[int], threshold: float) -> Expression:
        """Return a binary that can be 1 only if the offers meet the threshold of the demand, and some in any case.

        is_source ≤ selected, and Σ met ≥ least × selected + (threshold − least) × is_source, where `least` is the
        smallest minimum order. An offer whose minimum order reaches the threshold needs only its own switch. Neither
        holds of an order that may be all surplus.
        """
        least, smallest = float(builder.min_order[offers].min()), float(builder.smallest_order[offers].min())
        if may_be_spare := builder.has_surplus[offers].any():
            least, smallest = 0.0, float(builder.smallest_unit[offers].min())
        threshold = max(threshold, smallest)
        if len(offers) == 1 and not may_be_spare and (least >= threshold or builder.is_all_or_nothing(offers[0])):
            return builder.ordered(offers[0]) if smallest >= threshold * (1 - 1e-12) else 0
        if builder.max_quantity[offers].sum() < threshold * (1 - 1e-12):
            return 0
        selected = builder.ordered(offers[0], integer=False) if len(offers) == 1 else builder.selected(offers)
        is_source = builder.add_variable("is_source", 1, offers, integer=True)
        needed = least * selected + (threshold - least) * is_source
        builder.add_constraint("source_is_selected", is_source <= selected, RULES)
        builder.add_constraint("source_quantity", builder.total_met(offers) >= needed, RULES)
        return is_source

    @override
    def value(self, plan: CostedPlan, current_split: Vector, group: RuleGroup, end: End) -> float:
        values, units = self._values(plan.market, group)[group.offers], plan.met if end == "min" else plan.quantities
        totals = np.bincount(values + 1, units[group.offers])[1:]
        threshold = self._threshold(group) * (1 - LIMIT_TOLERANCE) if end == "min" else 0
        return float(((totals > 0) & (totals >= threshold)).sum())

    @override
    def greatest_value(self, builder: ModelBuilder, costs: CostExpressions, group: RuleGroup) -> float:
        return len(self._members(builder, group))

    @override
    def check_rule(self, rule: Rule) -> None:
        if any(end % 1 for end in rule.stated_limits):
            raise ValueError(f"{'values' if self.takes_column else self.name} are counted. Write a whole number.")
        super().check_rule(rule)


class Suppliers(Count):
    """The count of the suppliers. Toward a min, only one that gets `at_least` of the demand counts."""

    name = "suppliers"
    summary = "How many suppliers get an order. Toward a `min`, only those that get `at_least` of the demand in view."
    takes_column = False
    zero_forbids_orders = True

    @override
    def _values(self, market: Market, group: RuleGroup) -> Indices:
        return market.supplier_index

    @override
    def _threshold(self, group: RuleGroup) -> float:
        return group.rule.at_least * group.demand

    @override
    def allows_one_supplier(self, group: RuleGroup) -> bool:
        return group.max == 1

    @override
    def uses_at_least(self, rule: Rule) -> bool:
        return bool(rule.min)

    @override
    def why_impossible(self, market: Market, capacities: Vector, group: RuleGroup, end: End) -> str | None:
        if end == "max" or not group.min or group.rule.if_any:
            return None
        totals = pd.Series(capacities[group.offers]).groupby(market.supplier_index[group.offers]).sum()
        if len(totals) < group.min:
            return _only_suppliers(market, group)
        able = int(((totals > 0) & (totals >= group.rule.at_least * group.demand)).sum())
        if able < group.min:
            return f"{counted(able, 'supplier')} can supply the {group.rule.at_least:.0%} that makes a source"
        return None


class Change(LimitKind):
    """Σ max(0, quantity − the offer's part of today's split) ÷ the demand in view."""

    name = "change"
    summary = (
        "The units that move to another supplier compared with today's split, as a fraction of the demand in view. "
        "Items with no current supplier are left out."
    )
    is_fraction = True

    @override
    def expression(self, builder: ModelBuilder, costs: CostExpressions, group: RuleGroup, end: End) -> Ratio:
        can_gain = builder.max_quantity[group.offers] > builder.current_split[group.offers]
        gains = [self._add_gain(builder, offer, end) for offer in group.offers[can_gain].tolist()]
        return Ratio(sum(gains), group.demand)

    def _add_gain(self, builder: ModelBuilder, offer: int, end: End) -> Expression:
        """Return max(0, quantity − current), bounded on the side that this end pushes against.

        Under a max: gain ≥ quantity − current.
        Under a min: gain ≤ quantity − current × is_gaining, and gain ≤ (max_quantity − current) × is_gaining.
        """
        quantity, current = builder.met(offer), float(builder.current_split[offer])
        if not current:
            return quantity
        room = float(builder.max_quantity[offer]) - current
        gain = builder.add_variable("gain", room, [offer], size=builder.demand[offer])
        if end == "max":
            builder.add_constraint("gain_at_least", gain >= quantity - current, RULES)
        else:
            is_gaining = builder.add_variable("is_gaining", 1, [offer], integer=True)
            builder.add_constraint("gain_at_most", gain <= quantity - current * is_gaining, RULES)
            builder.add_constraint("gain_if_gaining", gain <= room * is_gaining, RULES)
        return gain

    @override
    def value(self, plan: CostedPlan, current_split: Vector, group: RuleGroup, end: End) -> float:
        return math.fsum(np.maximum(0, plan.met[group.offers] - current_split[group.offers])) / group.demand

    @override
    def greatest_value(self, builder: ModelBuilder, costs: CostExpressions, group: RuleGroup) -> float:
        offers = group.offers[np.argsort(builder.current_split[group.offers], kind="stable")]
        return float(np.maximum(0, builder.greedy_fill(offers) - builder.current_split[offers]).sum()) / group.demand

    @override
    def missing_input(self, offers: pd.DataFrame, chosen: "pd.Series[bool]") -> str | None:
        if CURRENT in offers and offers["item"][chosen].isin(offers["item"][offers[CURRENT] > 0]).any():
            return None
        return f"limits change, but none of its items has a {CURRENT}. Add that column, or deliveries."

    @override
    def offers_in_view(self, market: Market, item_demand: Vector) -> Mask:
        return ~np.isnan(market.current_split(item_demand))


LIMIT_KINDS: dict[str, LimitKind] = {
    kind.name: kind() for kind in (Quantity, Share, Spend, Goods, Suppliers, Count, Total, Average, Change)
}


def check_limit_name(name: str) -> None:
    """Raise ValueError, in the buyer's words, if no kind of limit has this name."""
    if name not in LIMIT_KINDS:
        raise ValueError(f"found '{name}'.{did_you_mean(name, LIMIT_KINDS)} Write one of {listed(LIMIT_KINDS, 20)}.")


def _only_suppliers(market: Market, group: RuleGroup) -> str:
    """Say which suppliers the group has, when they are too few."""
    suppliers = sorted(set(market.offers["supplier"].iloc[group.offers]))
    verb = "offers" if len(suppliers) == 1 else "offer"
    what = "it" if len(set(market.item_index[group.offers])) == 1 else "these items"
    where = " within the rule's filter" if set(group.rule.where) - market.item_columns else ""
    return f"only {listed(suppliers)} {verb} {what}{where}"
