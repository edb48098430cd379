"""Lexicographic optimisation: minimise a list of costs in order, each among the optima of those before it.

`LexicographicSearch` is the one loop. Its subclasses say how a cost is minimised and how its optimum is then held: here
for an LP and for a node-limited integer search, and in branch_and_cut.py for a full one.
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
    LARGEST_COST,
    ScaledModel,
    SolverError,
    Status,
    run,
)

_MAX_REFINEMENTS = 2


class LexicographicSearch(ABC):
    """One search over one programme. `x` is the best solution so far, in the model's scaled units.

    An integer search adds to `gaps`, for each cost that it reaches, how much lower that cost might still go.
    """

    def __init__(self, program: Program) -> None:
        self.model = ScaledModel(program)
        self.x: Vector | None = None
        self.gaps: list[float] = []

    def run(self, costs: Iterable[Vector]) -> Vector | None:
        """Return the lexicographic minimum in the programme's own units, or None if it is infeasible."""
        for position, cost in enumerate(costs):
            if self._skips(position):
                continue
            if self.x is not None and not cost[self.model.is_free].any():
                self.gaps.append(0.0)
                continue
            scaled, factor = self.model.set_cost(cost)
            if not self._minimise(position, scaled, factor) or not self._hold_optimum(scaled):
                break
        return None if self.x is None else self.x * self.model.scale

    def _skips(self, position: int) -> bool:
        """Return whether the cost at this position is not worth a search."""
        return False

    @abstractmethod
    def _minimise(self, position: int, cost: Vector, factor: float) -> bool:
        """Minimise the cost that is loaded, update `x`, and return whether to go on."""

    @abstractmethod
    def _hold_optimum(self, cost: Vector) -> bool:
        """Keep later solves to the optima of this cost, and return whether any choice is left."""

    def _add_objective_row(self, cost: Vector, absolute_slack: float, relative_slack: float = 0.0) -> None:
        """Hold an integer optimum by a row: cost · x ≤ its value now + a slack, without which it turns infeasible."""
        assert self.x is not None
        used = np.flatnonzero(cost).astype(np.int32)
        row, x = cost[used] / LARGEST_COST, self.x[used]
        slack = absolute_slack + relative_slack * float(np.abs(row) @ np.abs(x))
        self.model.highs.addRow(-np.inf, float(row @ x) + slack, len(used), used, row)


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
        super().__init__(program)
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
    def _minimise(self, position: int, cost: Vector, factor: float) -> bool:
        status = self.model.solve_lp()
        if status == Status.kOptimal:
            self._solution = self.model.highs.getSolution()
            self.x = np.array(self._solution.col_value)
            return True
        if self.x is None and status in INFEASIBLE:
            return False
        if self.x is not None and self._lenient and status != Status.kTimeLimit:
            return False  # the solution so far is valid; only its ties stay unbroken
        raise self.model.error_for(status)

    @override
    def _hold_optimum(self, cost: Vector) -> bool:
        assert self.x is not None
        model, solution = self.model, self._solution
        duals, magnitudes = np.array(solution.row_dual), abs(model.matrix)
        has_dual = np.abs(duals) > FEASIBILITY_TOLERANCE
        noise = FEASIBILITY_TOLERANCE + 1e-11 * (np.abs(cost) + magnitudes.T @ np.abs(duals))
        columns = _fix_at_bound(model.lower, model.upper, self.x, np.abs(solution.col_dual) > noise)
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
            statuses[position] != highspy.HighsBasisStatus.kBasic
            for statuses, is_free in (
                (basis.col_status, model.is_free),
                (basis.row_status, model.row_lower < model.row_upper),
            )
            for position in np.flatnonzero(is_free)
        )


def _fix_at_bound(lower: Vector, upper: Vector, values: Vector, chosen: Mask) -> NDArray[np.int32]:
    """Close the chosen ranges, in place, onto the bound where their values rest, and return their positions."""
    nearest = np.where(np.abs(values - lower) <= np.abs(values - upper), lower, upper)
    fixed = np.flatnonzero(chosen & (lower < upper) & np.isfinite(nearest)).astype(np.int32)
    lower[fixed] = upper[fixed] = nearest[fixed]
    return fixed


class NodeLimitedSearch(LexicographicSearch):
    """An integer search that gives each cost so many nodes: a count and not a time, so that runs repeat.

    `strict` tightens the tolerance on integers and rows. With an `abs_gap`, a cost's search ends that near its best.
    """

    def __init__(self, program: Program, nodes: int, deadline: float, *, strict: bool, abs_gap: float = 0.0) -> None:
        super().__init__(program)
        self._deadline, self._abs_gap = deadline, abs_gap
        if strict:
            self.model.highs.setOptionValue("mip_feasibility_tolerance", FEASIBILITY_TOLERANCE)
        self.model.set_integer(program.integer)
        self.model.highs.setOptionValue("mip_max_nodes", nodes)

    @override
    def _minimise(self, position: int, cost: Vector, factor: float) -> bool:
        highs = self.model.highs
        if self._abs_gap:
            highs.setOptionValue("mip_abs_gap", self._abs_gap * factor)
        if self.x is not None:
            self.model.set_warm_start(self.x)
        highs.setOptionValue("time_limit", max(0.0, self._deadline - time.time()))
        run(highs)
        status, info = highs.getModelStatus(), highs.getInfo()
        if (incumbent := self.model.incumbent()) is None:
            if self.x is None and status not in INFEASIBLE:
                raise self.model.error_for(status)
            return False  # any solution so far is valid; only its ties stay unbroken
        self.x = incumbent
        unproven = info.objective_function_value - info.mip_dual_bound
        if not math.isfinite(unproven):
            return False
        self.gaps.append(0.0 if status == Status.kOptimal else max(0.0, unproven) / factor)
        return True

    @override
    def _hold_optimum(self, cost: Vector) -> bool:
        self._add_objective_row(cost, FEASIBILITY_TOLERANCE)
        return True
