"""The multi-objective problem: the compiled feasible set, and each criterion as a linear objective over it."""

import zlib
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, zip_longest

import numpy as np
import pandas as pd

from supplymix.schemas.handoffs import Market, OrderedOptimum, OrderTerms, SolveBudget
from supplymix.schemas.numeric import Vector, round_all_significant
from supplymix.schemas.rules import Rule
from supplymix.schemas.study import MAX_PREMIUM, Study
from supplymix.schemas.tables import WEIGHTS, guarded
from supplymix.tasks.model.builder import column_scales
from supplymix.tasks.model.costs import CostedPlan, CostModel
from supplymix.tasks.model.feasible_set import FeasibleSet, build_feasible_set
from supplymix.tasks.model.limits import RuleGroup
from supplymix.tasks.model.program import ColumnBlocks, Program
from supplymix.tasks.model.rules import rule_groups

# Measures that agree to this fraction are equal: 10.1 + 0.2 and 10.3 are the same price.
_SAME = 1e-13


@dataclass(frozen=True, eq=False)
class Objective:
    """A criterion over the model's columns: its value is Z = ideal − σ × loss · x, with σ = +1 for a max goal.

    `loss` is how much worse each offer is than its item's best, so the solver never has to find a small difference
    between two large numbers. `value_range` is the R of the tie rule.
    """

    loss: Vector
    ideal: float
    value_range: float

    def noise(self, units: float) -> float:
        """Return a difference in the value of so many units that is nothing but the solver's last digits."""
        least = float(np.abs(self.loss[self.loss != 0]).min(initial=np.inf))
        return 1e-9 * min(self.value_range, least * units) if units else 0.0

    def at(self, x: Vector) -> float:
        """Return the value of a min goal in a solution."""
        return self.ideal + float(self.loss @ x)


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """All that a solve needs. A vector `x` has a value for each of `columns`.

    `measured` has every criterion, and `objectives` those of some weight. `weighted_loss` is Σ weight × loss ÷ range,
    which the tie rule minimises. `spend` is the cost of each column, and `spend_objective` the same as a min goal.
    `warm_starts` are values of x that are known to be feasible. `cheapest` is there once it has been found.

    `is_proven` says that what the feasible set rests on is: the least shortfall, the least violation of the soft rules,
    and the cheapest plan under `max_premium`. `timed_out` says that the clock ended the search for one of those.
    """

    study: Study
    market: Market
    terms: OrderTerms
    costs: CostModel
    weights: pd.DataFrame
    groups: list[RuleGroup]
    program: Program
    columns: ColumnBlocks
    violation_costs: list[Vector]
    measured: dict[str, Objective]
    objectives: dict[str, Objective]
    weighted_loss: Vector
    spend: Vector
    spend_objective: Objective
    budget: SolveBudget
    warnings: tuple[str, ...]
    warm_starts: tuple[Vector, ...] = ()
    is_proven: bool = True
    timed_out: bool = False
    cheapest: OrderedOptimum | None = None
    has_caps: bool = False

    @property
    def graded(self) -> list[str]:
        """The names of the criteria that take part: those of some weight."""
        return list(self.objectives)

    @property
    def lone_criterion(self) -> str | None:
        """The name of the only criterion that takes part, if there is only one."""
        return self.graded[0] if len(self.objectives) == 1 else None

    @property
    def whole(self) -> bool:
        """Whether quantities must be whole units."""
        return self.study.quantities == "whole"

    @property
    def is_separable(self) -> bool:
        """Whether only demand and the offers' capacities limit a plan, so that nothing ties the items together."""
        has_other_rows = (
            len(self.program.row_lower) > len(self.market.item_offsets) and self.market.offer_numbers is not None
        )
        return not (self.groups or self.columns.auxiliary_count or self.has_caps or has_other_rows)

    @cached_property
    def is_priced(self) -> bool:
        """Whether every offer has a price."""
        return bool(self.market.offers["unit_spend"].notna().all())

    def is_least_spend(self, criterion: str) -> bool:
        """Return whether the criterion's best plan is the cheapest plan."""
        return self.is_priced and self.study.criteria[criterion].is_least_spend

    @cached_property
    def total_value(self) -> Objective:
        """Σ worth × Z over the min goals, less the same over the max goals, as one min goal."""
        return _total_value(self.study, self.measured, self.columns.width)

    def with_cap(self, loss: Vector, cap: float) -> "Problem":
        """Return the problem with the further constraint loss · x ≤ cap, and the warm starts that meet it."""
        program = self.program.with_cost_cap(loss, cap)
        if self.is_separable:  # the row mixes the items
            scale = np.where(program.integer, program.scale, column_scales(self.item_demand, is_separable=False))
            program = replace(program, scale=scale)
        starts = tuple(x for x in self.warm_starts if loss @ x <= cap)
        return replace(self, program=program, warm_starts=starts, has_caps=True)

    @cached_property
    def item_demand(self) -> Vector:
        """For each offer, what is bought of its item."""
        return self.terms.offers["demand"].to_numpy()

    @cached_property
    def total_demand(self) -> float:
        """The units bought of all items."""
        return float(self.market.once_per_item(self.item_demand).sum())

    @cached_property
    def rules(self) -> list[Rule]:
        """The study's rules, between those that stand for the suppliers' total capacities and for `max_premium`."""
        first = {group.rule.name: group.rule for group in self.groups[:1] if group.rule.name != MAX_PREMIUM}
        last = {group.rule.name: group.rule for group in self.groups[-1:]}
        return list((first | {rule.name: rule for rule in self.study.rules} | last).values())

    def as_total(self, criterion: str, stated: float | None) -> float | None:
        """Return a pinned bound or a target as a total over the demand. Per unit of no demand, it says nothing."""
        if stated is None or not self.study.criteria[criterion].per_unit:
            return stated
        return stated * self.total_demand if self.total_demand else None

    def plan(self, x: Vector) -> pd.DataFrame:
        """Return the order lines of a solution."""
        return self.market.plan(x[self.columns.quantities], self._surplus(x))

    def costed(self, x: Vector) -> CostedPlan:
        """Return a solution's quantities with their costs and values."""
        return CostedPlan(self.costs, x[self.columns.quantities], self._surplus(x))

    def _surplus(self, x: Vector) -> Vector | None:
        return x[self.columns.surplus] if self.study.surplus else None

    def is_fractional(self, x: Vector) -> bool:
        """Return whether a solution orders part of a unit."""
        return bool((x[self.columns.units] % 1).any())

    def tie_break_objectives(self) -> Iterator[Vector]:
        """Yield the costs that choose among plans which the criteria cannot tell apart.

        In order: the fewest units with no price, the least spend, the least surplus, and the suppliers whose names
        sort first. The spare units are then those that count least toward the max goals.
        """
        columns, items = self.columns, self.market.item_index
        yield columns.embed(columns.quantities, np.where(self.market.offers["unit_spend"].isna(), 1.0, 0.0))
        yield self.spend
        if self.study.surplus:
            yield columns.embed(columns.surplus, np.ones(columns.surplus_count))
            for name, criterion in self.study.criteria.items():
                if criterion.goal == "max":
                    yield self.measured[name].loss
        if self.study.ignores_losing_offers:
            yield from (columns.embed(columns.quantities, cost) for cost in _costs_by_letter(self.market))
            return
        # Roots of the rank, differing by item, so that no two ways of swapping units come out equal.
        rank = np.arange(len(items)) - self.market.item_offsets[items]
        yield columns.embed(columns.quantities, np.sqrt(rank * (1 + np.pi / (1 + items))))

    def clean_solution(self, x: Vector) -> Vector:
        """Remove the solver's last-digit noise from the quantities, which would show as an order of 1e-12 units."""
        columns, block = self.columns, self.columns.units
        sizes = [self.item_demand, self.item_demand[: columns.surplus_count]]
        demand = np.concatenate([*sizes, self.item_demand[self.market.item_offsets[: columns.uncovered_count]]])
        if self.study.surplus:  # an order may be far above the demand, even one of 0
            demand = np.maximum(demand, 1e-3 * self.program.upper[block])
        quantities, most, noise = x[block], self.program.upper[block], 1e-11 * demand
        if not self.is_separable:
            quantities = round_all_significant(quantities, 13)
            quantities[quantities < np.minimum(1e-9 * demand, 0.1)] = 0
        for mark in (np.round(quantities), most):
            quantities = np.where(np.abs(quantities - mark) <= np.minimum(noise, 1e-4), mark, quantities)
        cleaned = x.copy()
        cleaned[block] = np.clip(quantities, 0, most)
        cleaned[columns.surplus] = np.minimum(cleaned[columns.surplus], cleaned[: columns.surplus_count])
        return cleaned


def compile_problem(
    study: Study,
    market: Market,
    terms: OrderTerms,
    weights: pd.DataFrame,
    budget: SolveBudget,
    without_rules: Collection[str] = (),
    relaxed_rule: str | None = None,
    further_groups: Sequence[RuleGroup] = (),
) -> Problem:
    """Compile the feasible set and the objectives. Nothing is solved, so the soft rules may still be violated."""
    item_demand, costs = terms.offers["demand"].to_numpy(), CostModel(study, market)
    groups = [group for group in rule_groups(study, market, item_demand) if group.rule.name not in without_rules]
    groups += further_groups
    feasible = build_feasible_set(terms.offers, costs, groups, relaxed_rule, budget.deadline)
    columns, weight = feasible.columns, guarded(weights, WEIGHTS)["weight"]

    measured = {name: objective_coefficients(name, costs, item_demand, feasible) for name in study.criteria}
    objectives = {name: objective for name, objective in measured.items() if weight[name]}
    weighted_loss = np.zeros(columns.width)
    for name, objective in objectives.items():
        if objective.value_range:
            weighted_loss += weight[name] * objective.loss / objective.value_range
    if not objectives and (total := _total_value(study, measured, columns.width)).value_range:
        weighted_loss = total.loss / total.value_range
    list_prices = columns.embed(columns.quantities, market.offers["unit_spend"].fillna(0).to_numpy())
    return Problem(
        study=study,
        market=market,
        terms=terms,
        costs=costs,
        weights=weights,
        groups=groups,
        program=feasible.program,
        columns=columns,
        violation_costs=feasible.violation_costs,
        measured=measured,
        objectives=objectives,
        weighted_loss=weighted_loss,
        spend=list_prices + feasible.component_costs.get(None, 0.0),
        spend_objective=objective_coefficients(None, costs, item_demand, feasible),
        budget=budget,
        warnings=terms.warnings,
    )


def _total_value(study: Study, measured: dict[str, Objective], width: int) -> Objective:
    loss, ideal, value_range = np.zeros(width), 0.0, 0.0
    for name, criterion in study.criteria.items():
        if worth := criterion.money_worth:
            loss += worth * measured[name].loss
            ideal -= criterion.sign * worth * measured[name].ideal
            value_range += worth * measured[name].value_range
    return Objective(loss, ideal, value_range)


def _costs_by_letter(market: Market) -> Iterator[Vector]:
    """Yield costs that, minimised in order, prefer the suppliers whose names sort first: one for each telling letter.

    A rank would move when another offer comes or goes. A letter does not, and nor does the factor that each item gets
    from its name, by which no two ways of swapping units come out equal.
    """
    names = list(pd.unique(market.offers["supplier"]))
    item_names = market.offers["item"].take(market.item_offsets).tolist()
    factors = 1 + np.array([zlib.crc32(name.encode(errors="replace")) for name in item_names]) / 2**32
    telling = {
        next(position for position, (one, other) in enumerate(zip_longest(*pair)) if one != other)
        for pair in pairwise(sorted(names))
    }
    for position in sorted(telling):
        letters = np.sqrt([ord(name[position : position + 1] or "\0") for name in names])[market.supplier_index]
        first = np.minimum.reduceat(letters, market.item_offsets)
        yield factors[market.item_index] * (letters - first[market.item_index])


def objective_coefficients(
    criterion: str | None, costs: CostModel, item_demand: Vector, feasible: FeasibleSet
) -> Objective:
    """Return a criterion, or for None the spend, as an objective, measured from each item's best offer that can win."""
    market, columns = costs.market, feasible.columns
    sign = -1 if criterion is None else costs.study.criteria[criterion].sign
    can_win = feasible.program.upper[columns.quantities] > 0
    cost = -sign * np.nan_to_num(costs.valuation(criterion).per_unit)
    best_by_item = np.nan_to_num(np.minimum.reduceat(np.where(can_win, cost, np.inf), market.item_offsets), posinf=0)
    if multiples := feasible.program.multiples:
        # A bundle's whole price is often spread over its items. Its loss stays a round number if theirs start from one.
        bundled = market.item_index[multiples.column]
        best_by_item[bundled] = np.floor(best_by_item[bundled])
    best = best_by_item[market.item_index]
    excess = np.where(can_win & (cost - best > _SAME * np.abs(best)), cost - best, 0.0)
    loss = columns.embed(columns.quantities, excess)
    # The ideal has the whole demand at the best measure. Surplus adds to it if counted, and a shortfall takes away.
    if columns.surplus_count or columns.uncovered_count:
        in_demand_rows = feasible.program.matrix[:, columns.auxiliary][: len(best_by_item)]
        loss[columns.auxiliary] = -best_by_item @ in_demand_rows
    if not costs.counts_surplus(criterion):
        loss[columns.surplus] = -excess[: columns.surplus_count]
    return Objective(
        loss=loss - sign * feasible.component_costs.get(criterion, 0.0),
        ideal=float(-sign * best @ market.once_per_item(item_demand)),
        value_range=costs.value_range(criterion, item_demand),
    )
