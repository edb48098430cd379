"""Minimises a list of costs with HiGHS, each among the optima of those before it."""

import math
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass

import highspy
import numpy as np
from scipy import sparse

from supplymix.schemas.errors import OutOfTimeError, SupplymixError
from supplymix.schemas.numeric import Mask, Vector
from supplymix.tasks.context import GRACE_SECONDS, Watchdog, current_context
from supplymix.tasks.model.program import Program

_Status = highspy.HighsModelStatus
INFEASIBLE = (_Status.kInfeasible, _Status.kUnboundedOrInfeasible)

# With the largest cost at 1e4 and a tolerance of 1e-9, one solve tells apart offers that differ by 1e-13 of it.
LARGEST_COST = 1e4
_TOLERANCE = 1e-9
_MOST_REFINEMENTS = 2
_OPTIONS = {
    "output_flag": False,
    "threads": 1,  # must be one value throughout a process
    "small_matrix_value": 1e-12,
    "primal_feasibility_tolerance": _TOLERANCE,
    "dual_feasibility_tolerance": _TOLERANCE,
    "mip_rel_gap": 0.0,
}


class SolverError(SupplymixError):
    """Raised with what the solver said of its outcome."""

    def __str__(self) -> str:
        return (
            f"The solver stopped without an answer ({self.args[0]}). Check the study for a number far out of "
            "scale, such as a stand-in price of 999999999, or try 'quantities: continuous'."
        )


@dataclass(frozen=True, eq=False)
class IntegerAnswer:
    """`gaps` holds, for each cost, how much lower it might still go."""

    x: Vector
    gaps: list[float]


def minimise(
    program: Program, costs: Iterable[Vector], deadline: float = math.inf, *, lenient: bool = False
) -> Vector | None:
    """The lexicographic optimum of an LP, or None if it is infeasible.

    An optimum is held by fixing every column and row that has a price there. Unlike a row that caps the
    earlier cost, this needs no slack, and so leaves no slivers in the plan.
    """
    solver = Scaled(program)
    solver.highs.setOptionValue("time_limit", max(GRACE_SECONDS, deadline - time.time()))
    if program.demand_rows and len(program.lower) > 10_000:
        solver.highs.setOptionValue("presolve", "off")  # it finds nothing to remove, and takes as long as the solve
    if lenient:
        solver.be_lenient()
    x = None
    for cost in solver.with_what_was_too_small(costs):
        if x is not None and not cost[solver.lower < solver.upper].any():
            continue
        scaled, _ = solver.set_cost(cost)
        status = solver.run()
        if x is None and status in INFEASIBLE:
            return None
        if status == _Status.kTimeLimit:
            raise OutOfTimeError
        if status != _Status.kOptimal:
            if x is not None and lenient:
                break  # the answer so far is valid; only its ties stay unbroken
            raise SolverError(solver.highs.modelStatusToString(status))
        solution = solver.highs.getSolution()
        x = np.array(solution.col_value)
        if not solver.keep_to_optima(scaled, solution):
            break
    return None if x is None else x * program.unit


def minimise_tight(program: Program, costs: Iterable[Vector], deadline: float = math.inf) -> Vector | None:
    """For rules that may leave so little room that an LP fails in its last digits."""
    costs = list(costs)
    with suppress(SolverError):
        if (x := minimise(program, costs, deadline)) is not None:
            return x
    return minimise(program, costs, deadline, lenient=True)


def minimise_integer(
    program: Program, costs: Sequence[Vector], nodes: int, deadline: float, *, strict: bool, gap: float = 0.0
) -> IntegerAnswer | None:
    """The best answer within `nodes` branches for each cost (a count, so runs repeat); None if infeasible."""
    solver = Scaled(program)
    highs, integer, everything = solver.highs, program.integer, np.arange(len(program.integer), dtype=np.int32)
    if strict:
        highs.setOptionValue("mip_feasibility_tolerance", _TOLERANCE)
    highs.changeColsIntegrality(len(integer), everything, integer.astype(np.uint8))
    highs.setOptionValue("mip_max_nodes", nodes)
    x, gaps = None, []
    for cost in costs:
        if x is not None and not cost[solver.lower < solver.upper].any():
            gaps.append(0.0)
            continue
        scaled, factor = solver.set_cost(cost)
        if gap:
            highs.setOptionValue("mip_abs_gap", gap * factor)
        if x is not None:
            highs.setSolution(len(x), everything, x)
        highs.setOptionValue("time_limit", max(0.0, deadline - time.time()))
        run(highs)
        status, info = highs.getModelStatus(), highs.getInfo()
        if info.primal_solution_status == highspy.kSolutionStatusFeasible and status not in INFEASIBLE:
            x = np.array(highs.getSolution().col_value)
        elif x is not None:
            break  # the answer so far is valid; only its ties stay unbroken
        elif status in INFEASIBLE:
            return None
        else:
            raise OutOfTimeError if status == _Status.kTimeLimit else SolverError(highs.modelStatusToString(status))
        unproven = info.objective_function_value - info.mip_dual_bound
        if not math.isfinite(unproven):
            break
        gaps.append(0.0 if status == _Status.kOptimal else max(0.0, unproven) / factor)
        used = np.flatnonzero(scaled).astype(np.int32)
        held = scaled[used] / LARGEST_COST
        highs.addRow(-np.inf, float(held @ x[used]) + _TOLERANCE, len(used), used, held)
    assert x is not None
    return IntegerAnswer(np.where(integer, np.round(x), x) * program.unit, gaps)


class WarmSolver:
    """An LP that is solved many times over with other costs and bounds, each time from the last basis."""

    def __init__(self, program: Program) -> None:
        self._scaled = Scaled(program)
        self._scaled.highs.setOptionValue("presolve", "off")
        self._factor = LARGEST_COST / program.unit[-1]  # for costs of about 1 on the last columns

    def change(self, columns: "np.ndarray", cost: Vector, lower: Vector, upper: Vector) -> None:
        highs, unit, columns = self._scaled.highs, self._scaled.unit[columns], columns.astype(np.int32)
        highs.changeColsCost(len(columns), columns, cost * unit * self._factor)
        highs.changeColsBounds(len(columns), columns, lower / unit, upper / unit)

    def solve(self, deadline: float) -> tuple[Vector, Vector] | None:
        """The optimum and its reduced costs, or None if there is no plan."""
        highs, unit = self._scaled.highs, self._scaled.unit
        highs.setOptionValue("time_limit", highs.getRunTime() + max(GRACE_SECONDS, deadline - time.time()))
        if (status := self._scaled.run()) in INFEASIBLE:
            return None
        if status == _Status.kTimeLimit:
            raise OutOfTimeError
        if status != _Status.kOptimal:
            raise SolverError(highs.modelStatusToString(status))
        solution = highs.getSolution()
        return np.array(solution.col_value) * unit, np.array(solution.col_dual) / (unit * self._factor)


_QUICK_ENTRIES = 20_000


def run(highs: highspy.Highs) -> None:
    """Solve the model that is loaded. Python sees no signal while HiGHS has the thread, so a large one gets another."""
    context = current_context()
    context.raise_if_cancelled()
    if highs.getNumNz() < _QUICK_ENTRIES:
        highs.run()
        return
    watchdog, done, failures = Watchdog(), threading.Event(), list[Exception]()

    def solve() -> None:
        try:
            highs.run()
        except Exception as error:
            failures.append(error)
        finally:
            done.set()

    threading.Thread(target=solve, daemon=True).start()
    try:
        while not done.wait(0.1):
            watchdog.check()
    except KeyboardInterrupt:
        context.cancel()
        highs.setOptionValue("time_limit", 0.0)  # it looks at this between iterations
        done.wait(2)
        raise
    if failures:
        raise failures[0]


def new_highs() -> highspy.Highs:
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    for option, value in _OPTIONS.items():
        highs.setOptionValue(option, value)
    return highs


class Scaled:
    """A program loaded into HiGHS, its columns in their units and its rows brought near 1."""

    def __init__(self, program: Program) -> None:
        self.unit = program.unit
        matrix = sparse.csr_array(program.matrix @ sparse.diags_array(self.unit))
        matrix.eliminate_zeros()
        self.row_factors = factors = _row_factors(matrix)
        self.matrix = sparse.csc_array(sparse.diags_array(factors) @ matrix)
        self.lower, self.upper = program.lower / self.unit, program.upper / self.unit
        self.row_lower, self.row_upper = program.row_lower * factors, program.row_upper * factors

        lp = highspy.HighsLp()
        lp.num_row_, lp.num_col_ = self.matrix.shape
        lp.col_cost_, lp.col_lower_, lp.col_upper_ = np.zeros(lp.num_col_), self.lower, self.upper
        lp.row_lower_, lp.row_upper_ = self.row_lower, self.row_upper
        lp.a_matrix_.start_, lp.a_matrix_.index_ = self.matrix.indptr, self.matrix.indices
        lp.a_matrix_.value_ = self.matrix.data
        self.highs, self._unseen = new_highs(), np.zeros(len(self.unit))
        if self.highs.passModel(lp) == highspy.HighsStatus.kError:
            raise SolverError("it refused the model")

    def set_cost(self, cost: Vector) -> tuple[Vector, float]:
        scaled = np.where(self.lower < self.upper, cost * self.unit, 0.0)
        factor = LARGEST_COST / (np.abs(scaled).max() or 1.0)
        self.highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), scaled * factor)
        return scaled * factor, factor

    def with_what_was_too_small(self, costs: Iterable[Vector]) -> Iterator[Vector]:
        """Beside a stand-in price of 1e12, HiGHS takes all real prices for equal. They get a solve of their own."""
        for cost in costs:
            yield cost
            for _ in range(_MOST_REFINEMENTS):
                unseen, self._unseen = self._unseen, np.zeros(len(cost))
                if unseen.any():
                    yield unseen / self.unit

    def run(self) -> highspy.HighsModelStatus:
        run(self.highs)
        for attempt in range(2):
            if self.highs.getModelStatus() not in (_Status.kOptimal, _Status.kTimeLimit, *INFEASIBLE):
                self.highs.clearSolver()  # a basis kept from other costs can be too ill-conditioned to go on from
                if attempt:
                    self.be_lenient()
                run(self.highs)
        return self.highs.getModelStatus()

    def be_lenient(self) -> None:
        """HiGHS's own tolerances, for rules that leave next to no room. The plan is still checked at the end."""
        for option in ("primal_feasibility_tolerance", "dual_feasibility_tolerance"):
            self.highs.setOptionValue(option, 1e-7)
        self.highs.setOptionValue("presolve", "off")

    def keep_to_optima(self, cost: Vector, solution: highspy.HighsSolution) -> bool:
        """Fix what has a price in `solution`. Returns whether any choice is left."""
        x, activity = np.array(solution.col_value), np.array(solution.row_value)
        row_prices, sizes = np.abs(solution.row_dual), abs(self.matrix)
        summed = np.abs(cost) + sizes.T @ row_prices
        columns = _fix(self.lower, self.upper, x, np.abs(solution.col_dual) > _TOLERANCE + 1e-11 * summed)
        rows = _fix(self.row_lower, self.row_upper, activity, row_prices > _TOLERANCE)
        self.highs.changeColsBounds(len(columns), columns, self.lower[columns], self.upper[columns])
        for row in rows.tolist():
            self.highs.changeRowBounds(row, self.row_lower[row], self.row_upper[row])

        prices = np.where(row_prices > _TOLERANCE, solution.row_dual, 0.0)
        rest = cost - prices @ self.matrix
        is_real = np.abs(rest) > 1e-6 * (np.abs(cost) + np.abs(prices) @ sizes)
        self._unseen = np.where(is_real & (self.lower < self.upper), rest, 0.0)

        basis = self.highs.getBasis()
        free = [(basis.col_status, self.lower < self.upper), (basis.row_status, self.row_lower < self.row_upper)]
        return any(status[n] != highspy.HighsBasisStatus.kBasic for status, it in free for n in np.flatnonzero(it))


def _fix(lower: Vector, upper: Vector, at: Vector, priced: Mask) -> "np.ndarray":
    """Close the priced ranges onto the end where they rest, and return their positions."""
    end = np.where(np.abs(at - lower) <= np.abs(at - upper), lower, upper)
    which = np.flatnonzero(priced & (lower < upper) & np.isfinite(end)).astype(np.int32)
    lower[which] = upper[which] = end[which]
    return which


def _row_factors(matrix: sparse.csr_array) -> Vector:
    """Powers of two that centre each row's coefficients on 1, with the largest at most a thousand."""
    factors = np.ones(matrix.shape[0])
    filled = np.diff(matrix.indptr) > 0
    if filled.any():
        sizes, starts = np.abs(matrix.data), matrix.indptr[:-1][filled]
        largest, smallest = np.maximum.reduceat(sizes, starts), np.minimum.reduceat(sizes, starts)
        factors[filled] = np.exp2(np.round(np.log2(np.minimum(np.sqrt(largest / smallest), 1e3) / largest)))
    return factors
