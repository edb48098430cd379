"""What orders cost beyond quantity × list price. Each kind of cost is one component, in the model and in a given plan.

To add a cost, write a `CostComponent` and list it in `COST_COMPONENTS`; then give the check in tasks/verify its own
copy. Criteria, rules, order lines, today's split and the reports all take their money from `CostModel`.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from supplymix.schemas.handoffs import Market
from supplymix.schemas.inputs import PRICE
from supplymix.schemas.numeric import Indices, Vector, round_significant
from supplymix.schemas.study import SPEND, Study
from supplymix.tasks.model.builder import ModelBuilder
from supplymix.tasks.model.cost_component import CostComponent
from supplymix.tasks.model.discounts import Discounts
from supplymix.tasks.model.linear_model import Expression
from supplymix.tasks.model.lump_sums import GroupCharge, OfferFixedCost, SupplierFixedCost
from supplymix.tasks.model.price_breaks import PriceBreaks

COST_COMPONENTS: tuple[type[CostComponent], ...] = (
    PriceBreaks,
    OfferFixedCost,
    SupplierFixedCost,
    GroupCharge,
    Discounts,
)

Component = TypeVar("Component", bound=CostComponent)


@dataclass(frozen=True, eq=False)
class Valuation:
    """How a criterion, or the spend, values an order: per_unit × quantity + Σ weight × cost over `components`."""

    per_unit: Vector
    components: list[tuple[CostComponent, Vector]]


class CostModel:
    """A study's cost components, and how its spend and each criterion count them. A criterion of None is the spend."""

    def __init__(self, study: Study, market: Market) -> None:
        self.study, self.market = study, market
        self.components = [component for kind in COST_COMPONENTS for component in kind.all_in(study, market)]
        self._least_per_unit: dict[str | None, Vector] = {}

    @cached_property
    def breaks(self) -> PriceBreaks:
        """The price breaks, which tell what the goods cost even in a study that has none."""
        return PriceBreaks(self.study, self.market)

    def of_kind(self, kind: type[Component]) -> list[Component]:
        """Return the components of this class."""
        return [component for component in self.components if isinstance(component, kind)]

    def counts_surplus(self, criterion: str | None) -> bool:
        """Tell whether the criterion counts every unit that is bought. A max goal counts those that meet demand."""
        return criterion is None or self.study.criteria[criterion].goal == "min"

    def valuation(self, criterion: str | None) -> Valuation:
        """Return the criterion's measure for each offer, and the weight that it gives each component's cost."""
        offers, ones = self.market.offers, np.ones(len(self.market.offers))
        if criterion is None:
            in_spend = [(component, self.weights_in_spend(component)) for component in self.components]
            return Valuation(offers["unit_spend"].to_numpy(), in_spend)
        declared, measure = self.study.criteria[criterion], self.market.measures[criterion].to_numpy()
        if self.market.slopes is not None and criterion in self.market.slopes:
            slopes = self.market.slopes[criterion].to_numpy()
            return Valuation(measure, [(part, slopes) for part in self.components if part.changes_unit_price])
        price = {SPEND: offers["unit_spend"], PRICE: offers[PRICE]}.get(declared.columns[0])
        components = []
        for component in self.components if price is not None else ():
            weights = self.weights_in_spend(component) if declared.columns[0] == SPEND else ones
            if declared.value == SPEND or (component.changes_unit_price and declared.value):
                components.append((component, weights))
            elif component.changes_unit_price and price is not None:
                # A ratio or a share of the price moves in proportion to it.
                components.append((component, weights * (measure / price.where(price > 0)).fillna(0).to_numpy()))
        return Valuation(measure, components)

    def weights_in_spend(self, component: CostComponent) -> Vector:
        """Return how much of the component's cost is spent: all, and more where the transport follows the price."""
        ones, slopes = np.ones(len(self.market.offers)), self.market.transport_slopes
        return ones + slopes if component.changes_unit_price and slopes is not None else ones

    def least_per_unit(self, criterion: str | None) -> Vector:
        """Return the least that a unit of each offer can add to the criterion, at any tier."""
        if criterion not in self._least_per_unit:
            self._least_per_unit[criterion] = self._per_unit_range(self.valuation(criterion))[0]
        return self._least_per_unit[criterion]

    def _per_unit_range(self, valuation: Valuation) -> tuple[Vector, Vector]:
        smallest, largest = valuation.per_unit.copy(), valuation.per_unit.copy()
        for component, weights in valuation.components:
            offers, steps = component.price_steps()
            measures = valuation.per_unit[offers] + weights[offers] * steps
            np.fmin.at(smallest, offers, measures)
            np.fmax.at(largest, offers, measures)
        return smallest, largest

    def value_range(self, criterion: str | None, item_demand: Vector) -> float:
        """Return the R of the tie rule: Σ demand × (largest − smallest measure), over all tiers, plus all lump sums."""
        valuation, market = self.valuation(criterion), self.market
        smallest, largest = self._per_unit_range(valuation)
        smallest, largest = (
            np.fmin.reduceat(smallest, market.item_offsets),
            np.fmax.reduceat(largest, market.item_offsets),
        )
        spread = float(np.nan_to_num(largest - smallest)[market.item_index] @ market.once_per_item(item_demand))
        return spread + sum(component.greatest_lump_sum() for component, _ in valuation.components)


class CostExpressions:
    """The spend and the criteria as expressions in a model's variables. Making it formulates every component."""

    def __init__(self, costs: CostModel, builder: ModelBuilder) -> None:
        self.model, self._builder = costs, builder
        self._expressions = {component: component.formulate(builder) for component in costs.components}
        self._valuations: dict[str | None, Valuation] = {}

    def valuation(self, criterion: str | None) -> Valuation:
        """Return the cost model's valuation, which is kept since every group of a rule asks for it."""
        if criterion not in self._valuations:
            self._valuations[criterion] = self.model.valuation(criterion)
        return self._valuations[criterion]

    def of_components(self, criterion: str | None, offers: Indices) -> Expression:
        """Return what the cost components add to the criterion over these offers."""
        components = self.valuation(criterion).components
        return sum(self._expressions[component](offers, weights) for component, weights in components)

    def total(self, criterion: str | None, offers: Indices) -> Expression:
        """Return the criterion's value over these offers: Σ measure × quantity, and the cost components."""
        per_unit, builder = self.valuation(criterion).per_unit, self._builder
        units = builder.quantity.__getitem__ if self.model.counts_surplus(criterion) else builder.met
        listed = sum(float(per_unit[offer]) * units(offer) for offer in offers)
        return listed + self.of_components(criterion, offers)

    def units(self, criterion: str | None, offers: Indices) -> Expression:
        """Return the units of these offers that the criterion counts."""
        builder = self._builder
        return builder.total_quantity(offers) if self.model.counts_surplus(criterion) else builder.total_met(offers)


class CostedPlan:
    """A plan, as a quantity for each offer, with what it costs and what it is worth on each criterion.

    `surplus` is the part of each quantity that goes beyond the demand, and is None unless the study allows any.
    """

    def __init__(self, costs: CostModel, quantities: Vector, surplus: Vector | None = None) -> None:
        self.costs, self.market, self.quantities = costs, costs.market, quantities
        self.surplus = (np.zeros(len(quantities)) if surplus is None else surplus) if costs.study.surplus else None
        self._line_costs = {component: component.line_costs(quantities) for component in costs.components}
        self._by_line: dict[str | None, tuple[Vector, list[tuple[CostComponent, Vector]]]] = {}

    @cached_property
    def met(self) -> Vector:
        """The part of each quantity that meets demand."""
        return self.quantities if self.surplus is None else self.quantities - self.surplus

    @cached_property
    def goods(self) -> Vector:
        """What each line's goods cost after the price breaks, and before discounts and transport."""
        return self.costs.breaks.goods(self.quantities)

    def units(self, criterion: str | None) -> Vector:
        """Return the units of each offer that the criterion counts."""
        return self.quantities if self.costs.counts_surplus(criterion) else self.met

    def lines(self) -> pd.DataFrame:
        """Return the plan as a table."""
        return self.market.plan(self.quantities, self.surplus)

    def price_changes(self) -> Vector:
        """Return what the components add to the price of each line's goods. A discount is negative."""
        return self._sum(cost for component, cost in self._line_costs.items() if component.changes_unit_price)

    def lump_sums(self) -> Vector:
        """Return each line's fixed costs, with its part of those that are shared."""
        return self._sum(cost for component, cost in self._line_costs.items() if not component.changes_unit_price)

    def line_spends(self) -> Vector:
        """Return each line's spend; NaN for an offer with no price."""
        spent = (self.costs.weights_in_spend(component) * cost for component, cost in self._line_costs.items())
        return self.quantities * self.market.offers["unit_spend"].to_numpy() + self._sum(spent)

    def values(self) -> "pd.Series[float]":
        """Return every criterion's value Z = Σ measure × quantity, with the cost components that it counts."""
        won = np.flatnonzero(self.quantities > 0)
        values = self.market.measures.take(won).mul(self.quantities[won], axis=0).sum(skipna=False)
        for name in self.costs.study.criteria if self.surplus is not None else ():
            values[name] = self.market.measures[name].to_numpy()[won] @ self.units(name)[won]
        for name in self.costs.study.criteria if self.costs.components else ():
            own, shared = self._component_values(self.costs.valuation(name))
            values[name] += self._cancelled(name, values[name], own.sum())
            values[name] += sum(lines.sum() for _, lines in shared)
        return values

    def total_value(self, study: Study) -> float:
        """Return Σ worth × Z over the min goals, less the same over the max goals, at this study's worths."""
        values, criteria = self.values(), study.criteria.items()
        terms = (-criterion.sign * (criterion.money_worth or 0) * values[name] for name, criterion in criteria)
        return round_significant(math.fsum(terms), 14) + 0.0

    def total(self, criterion: str | None, offers: Indices) -> float:
        """Return the criterion's value over these offers, as `CostExpressions.total` has it in the model."""
        if criterion not in self._by_line:
            valuation = self.costs.valuation(criterion)
            own, shared = self._component_values(valuation)
            listed = np.where(self.quantities > 0, valuation.per_unit, 0) * self.units(criterion)
            self._by_line[criterion] = listed + self._cancelled(criterion, listed, own), shared
        own, shared = self._by_line[criterion]
        parts = (math.fsum(lines[offers] * component.counts_in(offers)) for component, lines in shared)
        return math.fsum(own[offers]) + sum(parts)

    def _cancelled(self, criterion: str | None, listed: Any, change: Any) -> Any:
        """Return the change to a listed value, made exact where it takes a formula to 0 but for its slope's noise."""
        if self.market.slopes is None or criterion not in self.market.slopes:
            return change
        return np.where(abs(listed + change) <= 1e-13 * listed, -listed, change)

    def _component_values(self, valuation: Valuation) -> tuple[Vector, list[tuple[CostComponent, Vector]]]:
        """Return, by line, what the unshared components add to a criterion together, and what each shared one adds."""
        weighted = [(component, weights * self._line_costs[component]) for component, weights in valuation.components]
        own = self._sum(lines for component, lines in weighted if not component.is_shared)
        return own, [(component, lines) for component, lines in weighted if component.is_shared]

    def _sum(self, vectors: Iterator[Vector]) -> Vector:
        return sum(vectors, np.zeros(len(self.quantities)))
