"""What orders cost beyond quantity × list price. Each kind of cost is one component, in the model and in a given plan.

To add a cost, write a `CostComponent` and list it in `COST_COMPONENTS`; then give the check in tasks/verify its own
copy. Criteria, rules, order lines, today's split and the reports all take their money from `CostModel`.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from supplymix.schemas.handoffs import Market
from supplymix.schemas.inputs import FIXED, PRICE, SUPPLIER_FIXED
from supplymix.schemas.numeric import Indices, Mask, Vector, round_significant
from supplymix.schemas.study import SPEND, Study
from supplymix.tasks.model.builder import EPSILON, ModelBuilder
from supplymix.tasks.model.linear_model import Expression

# Gives a component's cost over some offers, in the model's variables, with each offer's part times its weight.
CostExpression = Callable[[Indices, Vector], Expression]


class CostComponent(ABC):
    """One kind of cost. Every vector has an entry for each offer of the market."""

    # True if it changes the price of the goods, so that a criterion that measures the price sees it. If not, it is a
    # lump sum: only `value: spend` sees it, and order lines show it under fixed_cost.
    changes_unit_price: ClassVar[bool] = False
    # True if it is paid for several offers together, and shared among their order lines.
    is_shared: ClassVar[bool] = False

    def __init__(self, study: Study, market: Market) -> None:
        self.study, self.market = study, market

    @abstractmethod
    def applies(self) -> bool:
        """Return whether the study has this cost at all."""

    @abstractmethod
    def formulate(self, builder: ModelBuilder) -> CostExpression:
        """Add the variables and constraints that the cost needs, and return how to express it."""

    @abstractmethod
    def line_costs(self, quantities: Vector) -> Vector:
        """Return what this adds to each order line of a plan."""

    def counts_in(self, offers: Indices) -> Mask:
        """Return which of a rule's offers have their part of this cost counted in the rule."""
        return np.ones(len(offers), dtype=bool)

    def price_steps(self) -> tuple[Indices, Vector]:
        """Return offers, and for each an amount by which its unit price can differ from the list price."""
        return np.zeros(0, dtype=np.intp), np.zeros(0)

    def greatest_lump_sum(self) -> float:
        """Return the most that any plan can pay of this cost in lump sums."""
        return 0.0


class PriceBreaks(CostComponent):
    """Prices that change with the quantity. In a tier, an order of q costs base + step × q more than at list price."""

    changes_unit_price = True

    def applies(self) -> bool:
        """Return whether any offer has a break."""
        return len(self.market.breaks) > 0

    @cached_property
    def _tiers(self) -> pd.DataFrame:
        """Each tier's offer, start, step and base. All-units breaks have no base."""
        key = self.market.keys.offer
        offers = self.market.offers[[*key, PRICE]].rename_axis("offer").reset_index()
        tiers = offers.merge(self.market.breaks, on=key, suffixes=("_listed", ""))
        tiers = tiers.sort_values(["offer", "min_quantity"], ignore_index=True)
        step, start = tiers[PRICE] - tiers[f"{PRICE}_listed"], tiers["min_quantity"]
        base = pd.Series(0.0, tiers.index)
        if self.study.price_breaks == "incremental":
            step_before = step.groupby(tiers["offer"]).shift(fill_value=0.0)
            base = ((step_before - step) * start).groupby(tiers["offer"]).cumsum()
        return pd.DataFrame({"offer": tiers["offer"], "start": start, "step": step, "base": base})

    def formulate(self, builder: ModelBuilder) -> CostExpression:
        """Put each order in one tier, by the multiple-choice formulation."""
        tiers = self._tiers[["start", "step", "base"]].to_numpy()
        changes = {
            int(str(offer)): self._add_tiers(builder, int(str(offer)), tiers[rows])
            for offer, rows in self._tiers.groupby("offer").indices.items()
        }
        return lambda offers, weights: sum(
            float(weights[offer]) * changes[offer] for offer in offers.tolist() if offer in changes
        )

    def _add_tiers(self, builder: ModelBuilder, offer: int, tiers: np.ndarray) -> Expression:
        """Return Σ (step × tier_quantity + base × in_tier) over the tiers that the offer can reach.

        Σ in_tier = ordered, Σ tier_quantity = quantity, and start × in_tier ≤ tier_quantity ≤ end × in_tier. The first
        tier has no variables of its own: it takes what the others do not.
        """
        reachable = self._reachable_tiers(builder, offer, tiers)
        if not reachable:
            return 0
        if len(reachable) == 1 and not reachable[0].base:
            return reachable[0].step * builder.quantity[offer]
        in_tier = [builder.add_variable("in_tier", 1, [offer], integer=True) for _ in reachable[1:]]
        amounts = [
            builder.add_variable("tier_quantity", tier.end, [offer], size=builder.demand[offer])
            for tier in reachable[1:]
        ]
        in_tier.insert(0, builder.ordered(offer, integer=bool(reachable[0].base)) - sum(in_tier))
        amounts.insert(0, builder.quantity[offer] - sum(amounts))
        builder.add_constraint("one_tier", in_tier[0] >= 0)
        change = 0
        for tier, is_in, amount in zip(reachable, in_tier, amounts, strict=True):
            builder.add_constraint("tier_start", amount >= tier.start * is_in)
            builder.add_constraint("tier_end", amount <= tier.end * is_in)
            change += tier.step * amount + tier.base * is_in
        return change

    def _reachable_tiers(self, builder: ModelBuilder, offer: int, tiers: np.ndarray) -> list["_Tier"]:
        """Return the list price's tier and the others, cut to what the offer's terms allow."""
        least, most = float(builder.min_order[offer]), float(builder.max_quantity[offer])
        starts = [0.0, *(np.ceil(tiers[:, 0]) if builder.whole else tiers[:, 0]).tolist()]
        # A tier ends just below the next. An incremental cost is continuous, so there the two may meet.
        margin = 0.0 if self.study.price_breaks == "incremental" else EPSILON * builder.demand[offer]
        ends = [most if start > most else start - (1.0 if builder.whole else margin) for start in [*starts[1:], np.inf]]
        return [
            _Tier(max(start, least), end, step, base)
            for start, end, (step, base) in zip(starts, ends, [(0.0, 0.0), *tiers[:, 1:].tolist()], strict=True)
            if max(start, least) <= end and end > 0
        ]

    def line_costs(self, quantities: Vector) -> Vector:
        """Return base + step × quantity for the highest tier that each order reaches."""
        tiers = self._tiers.assign(quantity=quantities[self._tiers["offer"]])
        reached = tiers[tiers["quantity"] >= tiers["start"] * (1 - 1e-11)].drop_duplicates("offer", keep="last")
        change = np.zeros(len(quantities))
        change[reached["offer"]] = reached["base"] + reached["step"] * reached["quantity"]
        return change

    def price_steps(self) -> tuple[Indices, Vector]:
        """Return each tier's offer and step."""
        return self._tiers["offer"].to_numpy(), self._tiers["step"].to_numpy()


@dataclass(frozen=True)
class _Tier:
    start: float
    end: float
    step: float
    base: float


class OfferFixedCost(CostComponent):
    """Paid once for each offer that gets an order."""

    @cached_property
    def _amounts(self) -> Vector:
        return self.market.offers[FIXED].fillna(0).to_numpy()

    def applies(self) -> bool:
        """Return whether any offer has a fixed cost."""
        return bool(self._amounts.any())

    def formulate(self, builder: ModelBuilder) -> CostExpression:
        """Express the cost as Σ fixed_cost × ordered."""
        return lambda offers, weights: sum(
            float(weights[offer] * self._amounts[offer]) * builder.ordered(offer)
            for offer in offers[self._amounts[offers] > 0].tolist()
        )

    def line_costs(self, quantities: Vector) -> Vector:
        """Return the fixed cost of each offer that has an order."""
        return np.where(quantities > 0, self._amounts, 0.0)

    def greatest_lump_sum(self) -> float:
        """Return the sum over all offers."""
        return float(self._amounts.sum())


class SupplierFixedCost(CostComponent):
    """Paid once for each supplier that gets any order."""

    is_shared = True

    @cached_property
    def _amounts(self) -> Vector:
        return self.market.offers[SUPPLIER_FIXED].fillna(0).to_numpy()

    @cached_property
    def _offer_counts(self) -> Indices:
        return np.bincount(self.market.supplier_index)

    def applies(self) -> bool:
        """Return whether any supplier has a fixed cost."""
        return bool(self._amounts.any())

    def formulate(self, builder: ModelBuilder) -> CostExpression:
        """Express the cost as Σ supplier_fixed_cost × selected."""

        def expression(offers: Indices, weights: Vector) -> Expression:
            charged = builder.by_supplier(offers[(self._amounts[offers] > 0) & self.counts_in(offers)])
            return sum(float(weights[own[0]] * self._amounts[own[0]]) * builder.selected(own) for own in charged)

        return expression

    def line_costs(self, quantities: Vector) -> Vector:
        """Share each awarded supplier's cost among its lines, by quantity."""
        suppliers = self.market.supplier_index
        total = np.bincount(suppliers, quantities)[suppliers]
        return np.asarray(self._amounts * np.divide(quantities, total, out=np.zeros(len(total)), where=total > 0))

    def counts_in(self, offers: Indices) -> Mask:
        """Count a supplier's cost only where all of its offers are among these."""
        suppliers = self.market.supplier_index[offers]
        return np.asarray(np.bincount(suppliers)[suppliers] == self._offer_counts[suppliers])

    def greatest_lump_sum(self) -> float:
        """Return the sum over all suppliers."""
        return float(self._amounts[np.unique(self.market.supplier_index, return_index=True)[1]].sum())


COST_COMPONENTS: tuple[type[CostComponent], ...] = (PriceBreaks, OfferFixedCost, SupplierFixedCost)


@dataclass(frozen=True, eq=False)
class Valuation:
    """How a criterion, or the spend, values an order: per_unit × quantity + Σ weight × cost over `components`."""

    per_unit: Vector
    components: list[tuple[CostComponent, Vector]]


class CostModel:
    """A study's cost components, and how its spend and each criterion count them. A criterion of None is the spend."""

    def __init__(self, study: Study, market: Market) -> None:
        self.study, self.market = study, market
        self.components = [component for kind in COST_COMPONENTS if (component := kind(study, market)).applies()]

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

    def value_range(self, criterion: str | None, item_demand: Vector) -> float:
        """Return the R of the tie rule: Σ demand × (largest − smallest measure), over all tiers, plus all lump sums."""
        valuation, market = self.valuation(criterion), self.market
        largest = np.fmax.reduceat(valuation.per_unit, market.item_offsets)
        smallest = np.fmin.reduceat(valuation.per_unit, market.item_offsets)
        for component, weights in valuation.components:
            offers, steps = component.price_steps()
            measures = valuation.per_unit[offers] + weights[offers] * steps
            np.fmax.at(largest, market.item_index[offers], measures)
            np.fmin.at(smallest, market.item_index[offers], measures)
        spread = float(np.nan_to_num(largest - smallest)[market.item_index] @ market.once_per_item(item_demand))
        return spread + sum(component.greatest_lump_sum() for component, _ in valuation.components)


class CostExpressions:
    """The spend and the criteria as expressions in a model's variables. Making it formulates every component."""

    def __init__(self, costs: CostModel, builder: ModelBuilder) -> None:
        self._costs, self._builder = costs, builder
        self._expressions = {component: component.formulate(builder) for component in costs.components}
        self._valuations: dict[str | None, Valuation] = {}

    def valuation(self, criterion: str | None) -> Valuation:
        """Return the cost model's valuation, which is kept since every group of a rule asks for it."""
        if criterion not in self._valuations:
            self._valuations[criterion] = self._costs.valuation(criterion)
        return self._valuations[criterion]

    def of_components(self, criterion: str | None, offers: Indices) -> Expression:
        """Return what the cost components add to the criterion over these offers."""
        components = self.valuation(criterion).components
        return sum(self._expressions[component](offers, weights) for component, weights in components)

    def total(self, criterion: str | None, offers: Indices) -> Expression:
        """Return the criterion's value over these offers: Σ measure × quantity, and the cost components."""
        per_unit, quantity = self.valuation(criterion).per_unit, self._builder.quantity
        listed = sum(float(per_unit[offer]) * quantity[offer] for offer in offers)
        return listed + self.of_components(criterion, offers)


class CostedPlan:
    """A plan, as a quantity for each offer, with what it costs and what it is worth on each criterion."""

    def __init__(self, costs: CostModel, quantities: Vector) -> None:
        self.costs, self.market, self.quantities = costs, costs.market, quantities
        self._line_costs = {component: component.line_costs(quantities) for component in costs.components}
        self._by_line: dict[str | None, tuple[Vector, list[tuple[CostComponent, Vector]]]] = {}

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
            listed = np.where(self.quantities > 0, valuation.per_unit, 0) * self.quantities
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
