"""The optimisation problem as matrices, which cross hand-offs where a Pyomo model cannot."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse

from supplymix.schemas import tables
from supplymix.schemas.handoffs import Market, Schemas
from supplymix.schemas.study import Study

Vector = NDArray[np.float64]
Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Program:
    """row_lower ≤ matrix·x ≤ row_upper and lower ≤ x ≤ upper. The solver sees x in multiples of `unit`."""

    matrix: sparse.csc_array
    row_lower: Vector
    row_upper: Vector
    lower: Vector
    upper: Vector
    unit: Vector


@dataclass(frozen=True, eq=False)
class Problem(tables.Guarded):
    """The feasible set, with a column for each offer of `market`, and how each criterion sees a plan.

    A criterion's value is Z = ideal − σ · loss·x. `loss` is how much worse an offer is than its item's best,
    so the solver never has to find a small difference between two large numbers. `loss` and `ideal` hold
    only the criteria of some weight.
    """

    study: Study
    market: Market
    weights: pd.DataFrame
    feasible: Program
    item_demand: Vector
    total_demand: float
    loss: dict[str, Vector]
    ideal: dict[str, float]
    tie_rule: Vector
    warnings: tuple[str, ...]

    schemas: ClassVar[Schemas] = {"weights": tables.WEIGHTS}

    @property
    def graded(self) -> list[str]:
        """The criteria that take part: those of some weight."""
        return list(self.loss)

    def in_total(self, criterion: str, stated: float | None) -> float | None:
        """A pin or a target as a total over the demand. Per unit of no demand, it says nothing."""
        if stated is None or not self.study.criteria[criterion].per_unit:
            return stated
        return stated * self.total_demand if self.total_demand else None

    def plan(self, quantities: Vector) -> pd.DataFrame:
        offers = self.market.offers[["supplier", "item"]]
        return tables.PLAN.validate(offers.assign(quantity=quantities)[quantities > 0].reset_index(drop=True))

    def values(self, plan: pd.DataFrame) -> "pd.Series[float]":
        """Z = Σ measure × quantity, for every criterion."""
        measures = self.market.measures.reindex(pd.MultiIndex.from_frame(plan[["supplier", "item"]]))
        return measures.mul(plan["quantity"].to_numpy(), axis=0).sum(skipna=False)
