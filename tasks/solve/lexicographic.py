"""Lexicographic optimisation: minimise a list of costs in order, each among the optima of those before it.

`LexicographicSearch` is the one loop. Its subclasses say how a cost is minimised and how its optimum is then held: here
for an LP, and in integer/branch_and_cut.py for an integer programme.
"""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from contextlib import suppress

import highspy
import numpy as np
from numpy.typing import NDArray
from typing_extensions import override

from supplymix.schemas.numeric import Mask, Vector
from supplymix.tasks.context import GRACE_SECONDS
from supplymix.tasks.model.program import Program
from supplymix.tasks.solve.highs import (
    FEASIBILITY_TOLERANCE,
    INFEASIBLE,
    ScaledModel,
    SolverError,
    Status,
)

_MAX_REFINEMENTS = 2


class LexicographicSearch(ABC):
    """One search over one programme. `x` is the best solution so far.

    An integer search enters in `bounds`, by each cost's position, a value that the cost is proven not to go below, and
    in `caps` the value to which it was then held.
    """

    def __init__(self) -> None:
        self.x: Vector | None = None
        self.bounds: dict[int, float] = {}
        self.caps: dict[int, float] = {}

    def run(self, costs: Iterable[Vector]) -> Vector | None:
        """Return the lexicographic minimum, or None if the programme is infeasible."""
        for position, cost in enumerate(costs):
            if self._skips(position, cost):
                continue
            if not self._minimise(position, cost) or not self._hold_optimum(position, cost):
                break
        return self.x

    @abstractmethod
    def _skips(self, position: int, cost: Vector) -> bool:
        """Return whether this cost is not worth a search."""

    @abstractmethod
    def _minimise(self, position: int, cost: Vector) -> bool:
        """Minimise the cost, update `x`, and return whether to go on."""

    @abstractmethod
    def _hold_optimum(self, position: int, cost: Vector) -> bool:
        """Keep later solves to the optima of this cost, and return whether any choice is left."""


def minimise_lp(
    program: Program, costs: Iterable[Vector], deadline: float = math.inf, *, lenient: bool = False
) -> Vector | None:
    """Return the lexicographic minimum of an LP, or None if it is infeasible. `lenient` loosens the tolerances."""
    search = _LinearSearch(program, deadline, lenient)
    return search.run(search.with_refinements(costs))


def minimise_lp_with_retry(program: Program, costs: Iterable[Vector], deadline: float = math.inf) -> Vector | None:
    """Minimise an LP whose rules may leave so little room that its last digits fail: strictly, then leniently."""
    costs = list(costs)
    with suppress(SolverError):
        if (x := minimise_lp(program, costs, deadline)) is not None:
            return x
    return minimise_lp(program, costs, deadline, lenient=True)


class _LinearSearch(LexicographicSearch):
    """Holds an optimum by complementary slackness: it fixes every column and row that has a nonzero dual value there.

    Unlike a row that caps the earlier cost, this needs no slack, and so leaves no slivers in the plan.
    """

    def __init__(self, program: Program, deadline: float, lenient: bool) -> None:
        super().__init__()
        self.model = ScaledModel(program)
        self._lenient, self._residual = lenient, np.zeros(len(program.lower))
        self.model.highs.setOptionValue("time_limit", max(GRACE_SECONDS, deadline - time.time()))
        if program.demand_rows and len(program.lower) > 10_000:
            self.model.highs.setOptionValue("presolve", "off")  # it removes nothing, and takes as long as the solve
        if lenient:
            self.model.loosen_tolerances()

    def with_refinements(self, costs: Iterable[Vector]) -> Iterator[Vector]:
        """Yield each cost, and after it the reduced costs that were too small for HiGHS to see.

        Beside a stand-in price of 1e12, HiGHS takes all real prices for equal. They get a solve of their own.
        """
        for cost in costs:
            yield cost
            for _ in range(_MAX_REFINEMENTS):
                residual, self._residual = self._residual, np.zeros(len(cost))
                if residual.any():
                    yield residual / self.model.scale

    @override
    def _skips(self, position: int, cost: Vector) -> bool:
        return self.x is not None and not cost[self.model.is_free].any()

    @override
    def _minimise(self, position: int, cost: Vector) -> bool:
        self._scaled_cost, _ = self.model.set_cost(cost)
        status = self.model.solve_lp()
        if status == Status.kOptimal:
            self._solution = self.model.highs.getSolution()
            self._scaled_x = np.array(self._solution.col_value)
            self.x = self._scaled_x * self.model.scale
            return True
        if self.x is None and status in INFEASIBLE:
            return False
        if self.x is not None and self._lenient and status != Status.kTimeLimit:
            return False  # the solution so far is valid; only its ties stay unbroken
        raise self.model.error_for(status)

    @override
    def _hold_optimum(self, position: int, cost: Vector) -> bool:
        model, solution, cost = self.model, self._solution, self._scaled_cost
        duals, magnitudes = np.array(solution.row_dual), abs(model.matrix)
        has_dual = np.abs(duals) > FEASIBILITY_TOLERANCE
        noise = FEASIBILITY_TOLERANCE + 1e-11 * (np.abs(cost) + magnitudes.T @ np.abs(duals))
        columns = _fix_at_bound(model.lower, model.upper, self._scaled_x, np.abs(solution.col_dual) > noise)
        rows = _fix_at_bound(model.row_lower, model.row_upper, np.array(solution.row_value), has_dual)
        model.highs.changeColsBounds(len(columns), columns, model.lower[columns], model.upper[columns])
        for row in rows.tolist():
            model.highs.changeRowBounds(row, model.row_lower[row], model.row_upper[row])

        duals = np.where(has_dual, duals, 0.0)
        reduced_costs = cost - duals @ model.matrix
        is_real = np.abs(reduced_costs) > 1e-6 * (np.abs(cost) + np.abs(duals) @ magnitudes)
        self._residual = np.where(is_real & model.is_free, reduced_costs, 0.0)

        basis = model.highs.getBasis()
        return any(
            statuses[free] != highspy.HighsBasisStatus.kBasic
            for statuses, is_free in (
                (basis.col_status, model.is_free),
                (basis.row_status, model.row_lower < model.row_upper),
            )
            for free in np.flatnonzero(is_free)
        )


def _fix_at_bound(lower: Vector, upper: Vector, values: Vector, chosen: Mask) -> NDArray[np.int32]:
    """Close the chosen ranges, in place, onto the bound where their values rest, and return their positions."""
    nearest = np.where(np.abs(values - lower) <= np.abs(values - upper), lower, upper)
    fixed = np.flatnonzero(chosen & (lower < upper) & np.isfinite(nearest)).astype(np.int32)
    lower[fixed] = upper[fixed] = nearest[fixed]
    return fixed
