"""The multi-objective problem: the compiled feasible set, and each criterion as a linear objective over it."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from supplymix.schemas.handoffs import Market, OrderTerms, SolveBudget
from supplymix.schemas.numeric import Vector, round_all_significant
from supplymix.schemas.rules import Rule
from supplymix.schemas.study import Study
from supplymix.schemas.tables import WEIGHTS, guarded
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


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """All that a solve needs. A vector `x` has a value for each of `columns`.

    `objectives` has the criteria of some weight. `weighted_loss` is Σ weight × loss ÷ range, which the tie rule
    minimises. `warm_starts` are values of x that are known to be feasible. `is_proven` says that the least violation of
    the soft rules is, and `timed_out` that the clock ended the search for it.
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
    objectives: dict[str, Objective]
    weighted_loss: Vector
    spend: Vector
    budget: SolveBudget
    warnings: tuple[str, ...]
    warm_starts: tuple[Vector, ...] = ()
    is_proven: bool = True
    timed_out: bool = False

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
        return not self.groups and not self.columns.auxiliary_count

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
        """The study's rules, after the one for the suppliers' total capacities if any has one."""
        first = {group.rule.name: group.rule for group in self.groups[:1]}
        return list((first | {rule.name: rule for rule in self.study.rules}).values())

    def as_total(self, criterion: str, stated: float | None) -> float | None:
        """Return a pinned bound or a target as a total over the demand. Per unit of no demand, it says nothing."""
        if stated is None or not self.study.criteria[criterion].per_unit:
            return stated
        return stated * self.total_demand if self.total_demand else None

    def plan(self, x: Vector) -> pd.DataFrame:
        """Return the order lines of a solution."""
        return self.market.plan(x[self.columns.quantities])

    def costed(self, x: Vector) -> CostedPlan:
        """Return a solution's quantities with their costs and values."""
        return CostedPlan(self.costs, x[self.columns.quantities])

    def is_fractional(self, x: Vector) -> bool:
        """Return whether a solution orders part of a unit."""
        return bool((x[self.columns.quantities] % 1).any())

    def tie_break_objectives(self) -> Iterator[Vector]:
        """Yield the costs that choose among plans which the criteria cannot tell apart.

        In order: the fewest units with no price, the least spend, and the suppliers whose names sort first.
        """
        columns, items = self.columns, self.market.item_index
        yield columns.embed(columns.quantities, np.where(self.market.offers["unit_spend"].isna(), 1.0, 0.0))
        yield self.spend
        # Roots of the rank, differing by item, so that no two ways of swapping units come out equal.
        rank = np.arange(len(items)) - self.market.item_offsets[items]
        yield columns.embed(columns.quantities, np.sqrt(rank * (1 + np.pi / (1 + items))))

    def clean_solution(self, x: Vector) -> Vector:
        """Remove the solver's last-digit noise from the quantities, which would show as an order of 1e-12 units."""
        block = self.columns.quantities
        quantities, most, noise = x[block], self.program.upper[block], 1e-11 * self.item_demand
        if not self.is_separable:
            quantities = round_all_significant(quantities, 13)
            quantities[quantities < np.minimum(1e-9 * self.item_demand, 0.1)] = 0
        for mark in (np.round(quantities), most):
            quantities = np.where(np.abs(quantities - mark) <= np.minimum(noise, 1e-4), mark, quantities)
        cleaned = x.copy()
        cleaned[block] = np.clip(quantities, 0, most)
        return cleaned


def compile_problem(
    study: Study,
    market: Market,
    terms: OrderTerms,
    weights: pd.DataFrame,
    budget: SolveBudget,
    without_rules: Collection[str] = (),
    relaxed_rule: str | None = None,
) -> Problem:
    """Compile the feasible set and the objectives. Nothing is solved, so the soft rules may still be violated."""
    item_demand, costs = terms.offers["demand"].to_numpy(), CostModel(study, market)
    groups = [group for group in rule_groups(study, market, item_demand) if group.rule.name not in without_rules]
    feasible = build_feasible_set(terms.offers, costs, groups, relaxed_rule, budget.deadline)
    columns, weight = feasible.columns, guarded(weights, WEIGHTS)["weight"]

    objectives = {
        name: objective_coefficients(name, costs, item_demand, feasible) for name in study.criteria if weight[name]
    }
    weighted_loss = np.zeros(columns.width)
    for name, objective in objectives.items():
        if objective.value_range:
            weighted_loss += weight[name] * objective.loss / objective.value_range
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
        objectives=objectives,
        weighted_loss=weighted_loss,
        spend=list_prices + feasible.component_costs.get(None, 0.0),
        budget=budget,
        warnings=terms.warnings,
    )


def objective_coefficients(criterion: str, costs: CostModel, item_demand: Vector, feasible: FeasibleSet) -> Objective:
    """Return a criterion as an objective over the feasible set, measured from each item's best offer that can win."""
    market, columns, sign = costs.market, feasible.columns, costs.study.criteria[criterion].sign
    can_win = feasible.program.upper[columns.quantities] > 0
    cost = -sign * market.measures[criterion].to_numpy()
    best_by_item = np.nan_to_num(np.minimum.reduceat(np.where(can_win, cost, np.inf), market.item_offsets), posinf=0)
    best = best_by_item[market.item_index]
    excess = np.where(can_win & (cost - best > _SAME * np.abs(best)), cost - best, 0.0)
    return Objective(
        loss=columns.embed(columns.quantities, excess) - sign * feasible.component_costs.get(criterion, 0.0),
        ideal=float(-sign * best @ market.once_per_item(item_demand)),
        value_range=costs.value_range(criterion, item_demand),
    )
