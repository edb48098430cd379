"""The optimisation problem as matrices, which cross hand-offs where a Pyomo model cannot."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from supplymix.schemas import tables
from supplymix.schemas.handoffs import Market, Schemas, SolveBudget
from supplymix.schemas.numeric import Vector, round_all_significant
from supplymix.schemas.rules import Group, Rule
from supplymix.schemas.study import Study
from supplymix.tasks.model.costs import Prices
from supplymix.tasks.model.program import Program


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem(tables.Guarded):
    """The feasible set, whose first columns are the offers of `market`, and how each criterion sees a plan.

    A criterion's value is Z = ideal − σ · loss·x. `loss` is how much worse an offer is than its item's best,
    so the solver never has to find a small difference between two large numbers. `loss`, `ideal` and `reach` (the R
    of the tie rule) hold only the criteria of some weight. `starts` are plans that are known to hold.
    """

    study: Study
    market: Market
    weights: pd.DataFrame
    feasible: Program
    item_demand: Vector
    steps: Vector  # the least by which each offer's quantity can change
    total_demand: float
    groups: list[Group]
    overbought: pd.DataFrame
    loss: dict[str, Vector]
    ideal: dict[str, float]
    reach: dict[str, float]
    tie_rule: Vector
    spend: Vector
    budget: SolveBudget
    warnings: tuple[str, ...]
    starts: tuple[Vector, ...] = ()
    timed_out: bool = False

    schemas: ClassVar[Schemas] = {"weights": tables.WEIGHTS, "overbought": tables.OVERBOUGHT}

    @property
    def graded(self) -> list[str]:
        """The criteria that take part: those of some weight."""
        return list(self.loss)

    @property
    def is_plain(self) -> bool:
        """Only demand and the offers' capacities limit a plan."""
        return not self.groups and len(self.feasible.lower) == len(self.item_demand)

    @cached_property
    def prices(self) -> Prices:
        return Prices(self.study, self.market)

    @cached_property
    def rules(self) -> list[Rule]:
        """The study's, after the one for the suppliers' total capacities."""
        return list(
            ({it.rule.name: it.rule for it in self.groups[:1]} | {it.name: it for it in self.study.rules}).values()
        )

    def in_total(self, criterion: str, stated: float | None) -> float | None:
        """A pin or a target as a total over the demand. Per unit of no demand, it says nothing."""
        if stated is None or not self.study.criteria[criterion].per_unit:
            return stated
        return stated * self.total_demand if self.total_demand else None

    def plan(self, x: Vector) -> pd.DataFrame:
        won = np.flatnonzero(x[: len(self.item_demand)] > 0)
        lines = self.market.offers[["supplier", "item"]].take(won).reset_index(drop=True)
        return tables.guarded(lines.assign(quantity=x[won]), tables.PLAN)

    def quantities(self, plan: pd.DataFrame) -> Vector:
        """For each offer."""
        return np.bincount(self.market.positions(plan), plan["quantity"], len(self.item_demand)).astype(float)

    def values(self, plan: pd.DataFrame) -> "pd.Series[float]":
        """Z = Σ measure × quantity, with price breaks and fixed costs, for every criterion."""
        return self.values_at(self.quantities(plan))

    def values_at(self, x: Vector) -> "pd.Series[float]":
        quantities = x[: len(self.item_demand)]
        won = np.flatnonzero(quantities > 0)
        values = self.market.measures.take(won).mul(quantities[won], axis=0).sum(skipna=False)
        if not self.prices.are_plain:
            for name in self.study.criteria:
                valuation = self.prices.valuation(name)
                values[name] += self.prices.extras(valuation, quantities).sum()
                values[name] += self.prices.supplier_costs(quantities).sum() * valuation.with_fixed
        return values

    def last_resorts(self) -> Iterator[Vector]:
        """Costs that choose among plans which the criteria cannot tell apart: the cheapest, then by supplier's name."""
        offers, helpers = self.market.offers, (0, len(self.spend) - len(self.item_demand))
        yield np.pad(np.where(offers["unit_spend"].isna(), 1.0, 0.0), helpers)
        yield self.spend
        # Roots of the rank, differing by item, so that no two ways of swapping units come out equal.
        items = self.market.items
        rank = np.arange(len(items)) - self.market.starts[items]
        yield np.pad(np.sqrt(rank * (1 + np.pi / (1 + items))), helpers)

    def without_dust(self, x: Vector) -> Vector:
        """The solver's answer less its last-digit noise, which would show as an order of 1e-12 units."""
        count = len(self.item_demand)
        quantities, most, noise = x[:count], self.feasible.upper[:count], 1e-11 * self.item_demand
        if not self.is_plain:
            quantities = round_all_significant(quantities, 13)
            quantities[quantities < np.minimum(1e-9 * self.item_demand, 0.1)] = 0
        for mark in (np.round(quantities), most):
            quantities = np.where(np.abs(quantities - mark) <= np.minimum(noise, 1e-4), mark, quantities)
        return np.concatenate([np.clip(quantities, 0, most), x[count:]])
