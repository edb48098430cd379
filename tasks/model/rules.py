"""Rules, whatever their kind of limit: their groups of offers, their rows in the model, and their values in a plan.

The suppliers' total capacities and `max_premium` are each treated as one more rule.
"""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from supplymix.schemas.handoffs import Market
from supplymix.schemas.inputs import TOTAL_CAPACITY
from supplymix.schemas.numeric import Indices, Mask, Vector
from supplymix.schemas.rules import Rule
from supplymix.schemas.study import MAX_PREMIUM, Study
from supplymix.tasks.model.builder import RULES, ModelBuilder
from supplymix.tasks.model.costs import CostedPlan, CostExpressions
from supplymix.tasks.model.groups import figures, group_figure, group_labels, group_numbers, passing, positions_by_group
from supplymix.tasks.model.limits import LIMIT_KINDS, LIMIT_TOLERANCE, End, Quantity, Ratio, RuleGroup, Spend
from supplymix.tasks.model.linear_model import Expression
from supplymix.tasks.prepare.orderable import max_quantities

CAPACITY_RULE = Rule.model_construct(name=TOTAL_CAPACITY, limit=Quantity.name, per=("supplier",))


def has_own_limits(rule: Rule) -> bool:
    """Tell whether each of the rule's groups has a limit of its own, from a column."""
    return rule.name == CAPACITY_RULE.name or bool(rule.figure_columns)


def premium_group(market: Market, most_spend: float) -> RuleGroup:
    """Return `max_premium` as the hard rule on the spend that it comes to."""
    rule = Rule.model_construct(name=MAX_PREMIUM, limit=Spend.name, max=most_spend)
    return RuleGroup(rule, "", np.arange(len(market.offers)), 0.0, None, most_spend)


def rule_groups(study: Study, market: Market, item_demand: Vector) -> list[RuleGroup]:
    """Return a group for each supplier that has a total capacity, and then the groups of the study's rules."""
    capacities = market.offers[TOTAL_CAPACITY].dropna()
    groups = [
        RuleGroup(CAPACITY_RULE, str(supplier), own.index.to_numpy(), 0.0, None, float(own.iloc[0]))
        for supplier, own in capacities.groupby(market.offers["supplier"])
    ]
    return groups + [group for rule in study.rules for group in _groups_of(rule, market, item_demand, study.surplus)]


def _groups_of(rule: Rule, market: Market, item_demand: Vector, has_surplus: bool) -> Iterator[RuleGroup]:
    """Split the offers that pass the rule's `where` by its `per`.

    Only columns that describe the item narrow the demand in view. A group of items stands even if the filter leaves it
    no offer, since a min must hold for it all the same.
    """
    kind = LIMIT_KINDS[rule.limit]
    of_items = {column: values for column, values in rule.where.items() if column in market.item_columns}
    in_view = kind.offers_in_view(market, item_demand) & passing(market, of_items)
    chosen = in_view & passing(market, rule.where)

    per_item = [column for column in rule.per if column in market.item_columns]
    view_numbers = group_numbers(market, per_item)
    demand_in_view = np.bincount(view_numbers, market.once_per_item(item_demand) * in_view)
    present = in_view if len(per_item) == len(rule.per) else chosen
    labels, values = group_labels(market, rule.per), None
    views = np.where(in_view, view_numbers, -1)
    least, most = (_limit_reader(market, limit, chosen, views) for limit in (rule.min, rule.max))
    if column := rule.counted_column:
        values = np.where(market.attributes[column] == "", -1, group_numbers(market, [column]))
    for offers in positions_by_group(np.where(present, group_numbers(market, rule.per), -1)):
        demand, label = float(demand_in_view[view_numbers[offers[0]]]), ", ".join(labels[offers[0]])
        if demand or not kind.needs_demand:
            yield RuleGroup(rule, label, offers[chosen[offers]], demand, least(offers), most(offers), values)
        elif has_surplus and kind.max_holds_for_surplus:
            yield RuleGroup(rule, label, offers[chosen[offers]], demand, None, most(offers), values)


def _limit_reader(
    market: Market, limit: float | str | None, chosen: Mask, views: Indices
) -> Callable[[Indices], float | None]:
    """Return a function that gives a group's limit from its offers in view, of which the filter lets `chosen` pass.

    A column of the demand is read in all the rows of the group's view, also those that the group has no offer for.
    """
    if not isinstance(limit, str):
        return lambda offers: limit
    if limit in market.item_columns:
        cells = pd.Series(figures(market, limit)).groupby(views).transform("max").to_numpy()
    else:
        cells = np.where(chosen, figures(market, limit), np.nan)
    return lambda offers: group_figure(cells[offers])


def _limits_of(group: RuleGroup) -> Iterator[tuple[End, float]]:
    """Yield the ends that the group has, with their limits. A min of 0 always holds."""
    if group.min:
        yield "min", group.min
    if group.max is not None:
        yield "max", group.max


@dataclass(frozen=True)
class Violation:
    """By how much a soft limit is passed in the model, in the rule's own unit, and what that is measured against."""

    amount: Expression
    scale: float


def with_single_sourcing(
    terms: pd.DataFrame, study: Study, market: Market, hard_groups: Sequence[RuleGroup]
) -> pd.DataFrame:
    """Return the ORDERABLE terms with each item that a rule leaves to one supplier made all or nothing.

    That is the tightest form of the rule, and it needs no big-M: an offer is given the whole demand, or it is not.
    It does not hold where a supplier has several offers for the item, or where demand may go uncovered.
    """
    items, offer_counts = market.item_index, np.bincount(market.item_index)
    is_single = np.zeros(len(offer_counts), dtype=bool)
    for group in hard_groups:
        if group.kind.allows_one_supplier(group):
            own_items, counts = np.unique(items[group.offers], return_counts=True)
            is_single[own_items[counts == offer_counts[own_items]]] = True
    if not is_single.any() or study.shortfall:
        return terms
    is_single[items[pd.MultiIndex.from_arrays([items, market.supplier_index]).duplicated()]] = False
    most = max_quantities(terms)
    whole_demand = np.where(most >= terms["demand"] * (1 - 1e-14), most, terms["demand"])
    return terms.assign(min_order=np.maximum(terms["min_order"], whole_demand * is_single[items]))


def add_rules(
    builder: ModelBuilder, costs: CostExpressions, groups: Sequence[RuleGroup], soft_rules: Collection[str]
) -> list[Violation]:
    """Hold each group to its limits, and return the violations of those whose rule is named as soft."""
    # Every expression comes before any row, so that a row can use the switches that a later rule makes.
    limits = [
        (group, end, limit, group.kind.expression(builder, costs, group, end))
        for group in groups
        for end, limit in _limits_of(group)
    ]
    violations = [_add_limit(builder, costs, *limit, soft=limit[0].rule.name in soft_rules) for limit in limits]
    return [violation for violation in violations if violation]


def _add_limit(
    builder: ModelBuilder, costs: CostExpressions, group: RuleGroup, end: End, limit: float, ratio: Ratio, *, soft: bool
) -> Violation | None:
    """Add numerator ≤ max × denominator + violation, or numerator ≥ min × denominator − violation.

    A max on one supplier's units is multiplied by its switch, which makes the relaxation far tighter. Under `if_any`, a
    min is multiplied by the group's own.
    """
    allowed, violation = limit * ratio.denominator, None
    if group.kind.counts_units and builder.whole and not soft:
        allowed = round_inward(allowed, end)
    can_bind = group.kind.counts_units and end == "max" and allowed < builder.max_quantity[group.offers].sum()
    switch = builder.switch_over(group.offers) if can_bind else None
    if end == "min" and group.rule.if_any and ratio.max_denominator is None:  # an average holds of nothing as it is
        switch = builder.any_order(group.offers.tolist())
    excess = _sign(end) * (ratio.numerator - (allowed if switch is None else allowed * switch))
    terms = [] if can_bind else builder.model.terms(excess)
    builder.forbid_idle_switches(terms)
    if soft:
        size = ratio.denominator if ratio.max_denominator is None else ratio.max_denominator or 1.0
        scale = limit or group.kind.greatest_value(builder, costs, group) or 1.0
        slack = builder.add_variable("violation", None, size=scale * size)
        excess -= slack
        violation = Violation(slack / size, scale)
    elif not can_bind and not terms:
        excess += builder.add_variable("zero", 0)  # Pyomo takes no row without a variable, and this one may fail
    builder.add_constraint(f"rule_{end}", excess <= 0, RULES)
    return violation


def add_capacity_cover(builder: ModelBuilder, hard_groups: Sequence[RuleGroup]) -> None:
    """Require the selected suppliers to have room for the whole demand, where they have total capacities.

    `capacity_cover`: Σ capacity × selected ≥ the demand that the suppliers with no switch cannot take
    `fewest_suppliers`: Σ selected ≥ the fewest suppliers that have room for that

    Both are valid inequalities. The first is a knapsack that the solver can cut on, and the second rounds it up.
    """
    suppliers = builder.market.supplier_index
    room, switches = np.bincount(suppliers, builder.max_quantity), {}
    for group in hard_groups:
        if group.rule is CAPACITY_RULE and group.max is not None:
            supplier = int(suppliers[group.offers[0]])
            room[supplier] = min(room[supplier], group.max)
            if (switch := builder.switch_over(group.offers)) is not None:
                switches[supplier] = switch
    demand = float(builder.market.once_per_item(builder.demand).sum())
    needed = demand * (1 - 1e-9) - np.delete(room, list(switches)).sum()
    if not switches or needed <= 0:
        return
    capacities = np.minimum(room[list(switches)], needed)
    fewest = int(np.searchsorted(np.sort(capacities)[::-1].cumsum(), needed)) + 1
    covered = sum(capacity * switch for capacity, switch in zip(capacities.tolist(), switches.values(), strict=True))
    if capacities.any():
        builder.add_constraint("capacity_cover", covered >= float(needed), RULES)
    builder.add_constraint("fewest_suppliers", sum(switches.values()) >= fewest, RULES)


def round_inward(limit: float, end: End) -> float:
    """Round a limit on units to a whole number: a max down, and a min up."""
    return _sign(end) * math.floor(_sign(end) * limit + 1e-12 * limit)


def _sign(end: End) -> int:
    return 1 if end == "max" else -1


@dataclass(frozen=True)
class LimitValue:
    """A group's value in a plan, beside one of its limits."""

    group: RuleGroup
    end: End
    limit: float
    value: float

    @property
    def excess(self) -> float:
        """How far the value is past the limit; negative if there is room."""
        return self.value - self.limit if self.end == "max" else self.limit - self.value

    @property
    def is_violated(self) -> bool:
        """Whether it is past the limit by more than the solver's noise."""
        return self.excess > LIMIT_TOLERANCE * self.limit + 1e-12


def limit_values(plan: CostedPlan, item_demand: Vector, groups: list[RuleGroup]) -> list[LimitValue]:
    """Return the plan's value beside every limit of the groups."""
    current_split = plan.market.current_split(item_demand) if groups else np.zeros(0)
    return [
        LimitValue(group, end, limit, value)
        for group in groups
        for end, limit in _limits_of(group)
        if not (end == "min" and group.rule.if_any and not plan.quantities[group.offers].any())
        and (value := group.kind.value(plan, current_split, group, end)) is not None
    ]
