"""HiGHS itself: its options, a programme scaled and loaded into it, and a solve that can be cancelled."""

import threading
import time
from contextvars import copy_context

import highspy
import numpy as np
from scipy import sparse

from supplymix.schemas.errors import OutOfTimeError, SupplymixError
from supplymix.schemas.numeric import Indices, Mask, Vector
from supplymix.tasks.context import GRACE_SECONDS, Watchdog, current_context
from supplymix.tasks.model.program import Program

Status = highspy.HighsModelStatus
INFEASIBLE = (Status.kInfeasible, Status.kUnboundedOrInfeasible)

# With the largest cost at 1e4 and a tolerance of 1e-9, one solve tells apart offers that differ by 1e-13 of it.
LARGEST_COST = 1e4
FEASIBILITY_TOLERANCE = 1e-9
_OPTIONS = {
    "output_flag": False,
    "threads": 1,
    "small_matrix_value": 1e-12,
    "primal_feasibility_tolerance": FEASIBILITY_TOLERANCE,
    "dual_feasibility_tolerance": FEASIBILITY_TOLERANCE,
    "mip_rel_gap": 0.0,
}


class SolverError(SupplymixError):
    """The solver gave no usable answer. It is raised with what the solver said of its outcome."""

    def __str__(self) -> str:
        return (
            f"The solver stopped without an answer ({self.args[0]}). Check the study for a number far out of "
            "scale, such as a stand-in price of 999999999, or try 'quantities: continuous'."
        )


def new_highs() -> highspy.Highs:
    """Return an empty solver with our options."""
    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    for option, value in _OPTIONS.items():
        highs.setOptionValue(option, value)
    return highs


def run(highs: highspy.Highs) -> None:
    """Solve the model that is loaded, in a new thread that shares the caller's context.

    HiGHS fixes its number of threads once for each calling thread, so a solve in the caller's would clash with any
    that the caller makes itself. And Python sees no signal while HiGHS has the thread.
    """
    context, watchdog, done, failures = current_context(), Watchdog(), threading.Event(), list[Exception]()
    context.raise_if_cancelled()

    def solve() -> None:
        try:
            highs.run()
        except Exception as error:
            failures.append(error)
        finally:
            done.set()

    threading.Thread(target=copy_context().run, args=[solve], daemon=True).start()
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


class ScaledModel:
    """A programme loaded into HiGHS, with each column divided by its scale and each row brought near 1.

    Its bounds, matrix and solutions are all in those scaled units.
    """

    def __init__(self, program: Program) -> None:
        self.scale = program.scale
        matrix = sparse.csr_array(program.matrix @ sparse.diags_array(self.scale))
        matrix.eliminate_zeros()
        self.row_factors = factors = _row_factors(matrix)
        self.matrix = sparse.csc_array(sparse.diags_array(factors) @ matrix)
        self.lower, self.upper = program.lower / self.scale, program.upper / self.scale
        self.row_lower, self.row_upper = program.row_lower * factors, program.row_upper * factors
        self._all_columns = np.arange(len(self.scale), dtype=np.int32)

        lp = highspy.HighsLp()
        lp.num_row_, lp.num_col_ = self.matrix.shape
        lp.col_cost_, lp.col_lower_, lp.col_upper_ = np.zeros(lp.num_col_), self.lower, self.upper
        lp.row_lower_, lp.row_upper_ = self.row_lower, self.row_upper
        lp.a_matrix_.start_, lp.a_matrix_.index_ = self.matrix.indptr, self.matrix.indices
        lp.a_matrix_.value_ = self.matrix.data
        self.highs = new_highs()
        if self.highs.passModel(lp) == highspy.HighsStatus.kError:
            raise SolverError("it refused the model")

    @property
    def is_free(self) -> Mask:
        """The columns that are not fixed."""
        return self.lower < self.upper

    def set_cost(self, cost: Vector, *, keep_digits: bool = False) -> tuple[Vector, float]:
        """Load an objective. Return it as HiGHS sees it, and the factor by which its values are multiplied there.

        With `keep_digits` that is a power of two, so that HiGHS can tell when every plan costs a whole number.
        """
        scaled = np.where(self.is_free, cost * self.scale, 0.0)
        factor = LARGEST_COST / (np.abs(scaled).max() or 1.0)
        factor = float(np.exp2(np.round(np.log2(factor)))) if keep_digits else factor
        self.highs.changeColsCost(len(cost), self._all_columns, scaled * factor)
        return scaled * factor, factor

    def set_integer(self, integer: Mask) -> None:
        """Make these columns integer, and the others continuous."""
        self.highs.changeColsIntegrality(len(integer), self._all_columns, integer.astype(np.uint8))

    def set_bounds(self, lower: Vector, upper: Vector) -> None:
        """Give HiGHS other bounds for now. `lower` and `upper` keep the model's own."""
        self.highs.changeColsBounds(len(lower), self._all_columns, lower, upper)

    def set_warm_start(self, x: Vector) -> None:
        """Give an integer search a feasible solution to start from."""
        self.highs.setSolution(len(x), self._all_columns, x)

    def loosen_tolerances(self) -> None:
        """Use HiGHS's own tolerances, for rules that leave next to no room. The plan is still checked at the end."""
        for option in ("primal_feasibility_tolerance", "dual_feasibility_tolerance"):
            self.highs.setOptionValue(option, 1e-7)
        self.highs.setOptionValue("presolve", "off")

    def solve_lp(self) -> Status:
        """Solve as an LP. If HiGHS gives no verdict, try again from scratch, and then with looser tolerances."""
        run(self.highs)
        for is_last_try in (False, True):
            if self.highs.getModelStatus() not in (Status.kOptimal, Status.kTimeLimit, *INFEASIBLE):
                self.highs.clearSolver()  # a basis kept from other costs can be too ill-conditioned to go on from
                if is_last_try:
                    self.loosen_tolerances()
                run(self.highs)
        return self.highs.getModelStatus()

    def solution(self) -> Vector:
        """Return the last solve's values of the columns."""
        return np.array(self.highs.getSolution().col_value)

    def incumbent(self) -> Vector | None:
        """Return the best solution of the last integer search, if it found one."""
        is_feasible = self.highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
        return self.solution() if is_feasible and self.highs.getModelStatus() not in INFEASIBLE else None

    def error_for(self, status: Status) -> SupplymixError:
        """Return the error to raise for a solve that ended in this status with no answer."""
        return OutOfTimeError() if status == Status.kTimeLimit else SolverError(self.highs.modelStatusToString(status))


class WarmStartedLP:
    """An LP that is solved many times over with other costs and bounds, each time from the last basis."""

    def __init__(self, program: Program) -> None:
        self._model = ScaledModel(program)
        self._model.highs.setOptionValue("presolve", "off")
        self._factor = LARGEST_COST / program.scale[-1]  # for costs of about 1 on the last columns

    def change_columns(self, columns: Indices, cost: Vector, lower: Vector, upper: Vector) -> None:
        """Set these columns' costs and bounds, in the programme's own units."""
        highs, scale, positions = self._model.highs, self._model.scale[columns], columns.astype(np.int32)
        highs.changeColsCost(len(positions), positions, cost * scale * self._factor)
        highs.changeColsBounds(len(positions), positions, lower / scale, upper / scale)

    def solve(self, deadline: float) -> tuple[Vector, Vector] | None:
        """Return the optimum and its reduced costs, or None if the LP is infeasible."""
        highs, scale = self._model.highs, self._model.scale
        highs.setOptionValue("time_limit", highs.getRunTime() + max(GRACE_SECONDS, deadline - time.time()))
        if (status := self._model.solve_lp()) in INFEASIBLE:
            return None
        if status != Status.kOptimal:
            raise self._model.error_for(status)
        solution = highs.getSolution()
        return np.array(solution.col_value) * scale, np.array(solution.col_dual) / (scale * self._factor)


def _row_factors(matrix: sparse.csr_array) -> Vector:
    """Return powers of two that centre each row's coefficients on 1, with the largest at most a thousand."""
    factors = np.ones(matrix.shape[0])
    filled = np.diff(matrix.indptr) > 0
    if filled.any():
        sizes, offsets = np.abs(matrix.data), matrix.indptr[:-1][filled]
        largest, smallest = np.maximum.reduceat(sizes, offsets), np.minimum.reduceat(sizes, offsets)
        factors[filled] = np.exp2(np.round(np.log2(np.minimum(np.sqrt(largest / smallest), 1e3) / largest)))
    return factors
