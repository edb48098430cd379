"""The lexicographic optimum of a program that may have integer columns, as far as the time allows."""

import logging
import math
import threading
import time
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import highspy
import numpy as np

from supplymix.schemas.errors import OutOfTimeError
from supplymix.schemas.problem import Mask, Program, Vector
from supplymix.tasks.optimize.solver import INFEASIBLE, LARGEST_COST, Scaled, SolverError, minimise

log = logging.getLogger(__name__)

# With at most this many integer columns, every cost is searched for its very optimum, for up to PATIENCE nodes.
SMALL = 300
PATIENCE = 2_000
PROGRESS_SECONDS = 10

# Set on Ctrl-C, which reaches only the main thread.
STOP = threading.Event()


@dataclass(frozen=True, eq=False)
class Effort:
    """`enough` has, for each cost that is an aim and not a tie-break, the gap at which its search may end.

    `starts` are valid answers, or the first columns of some. A large program searches `ties` more costs, if any.
    """

    deadline: float
    enough: Sequence[float]
    starts: Sequence[Vector] = ()
    ties: Sequence[int] = ()
    last_moment: float = 0  # if later than the deadline: how long to go on while there is no answer at all

    @property
    def latest(self) -> float:
        return max(self.deadline, self.last_moment)


@dataclass(frozen=True, eq=False)
class Found:
    """`gaps` holds, for each aim, how much lower it might still go."""

    x: Vector
    gaps: list[float] = field(default_factory=list)
    timed_out: bool = False

    @property
    def gap(self) -> float:
        return max(self.gaps, default=0.0)


def find_optimum(program: Program, costs: Iterable[Vector], effort: Effort) -> Found | None:
    """None if there is no answer. Raises OutOfTimeError if none was found in time."""
    if not program.integer.any():
        x = minimise(program, costs, effort.latest)
        return None if x is None else Found(x)
    costs = list(costs)
    for strict in (False, True):
        if (found := _Search(program, costs, effort, strict).run()) is None:
            return None
        # The integers settle the rest, exactly: no sliver of an order is left behind a switch that is almost off.
        if (x := with_integers_of(program, found.x, costs)) is not None:
            return replace(found, x=x)
    raise SolverError("its answer holds only within its tolerances")


def with_integers_of(program: Program, x: Vector, costs: Sequence[Vector]) -> Vector | None:
    """The best answer whose integer columns are those of x, which may lack the last, continuous, columns."""
    return minimise(_fixed(program, program.integer, np.pad(x, (0, len(program.lower) - len(x)))), costs)


def _fixed(program: Program, which: Mask, x: Vector) -> Program:
    at = np.round(x)
    return replace(program, lower=np.where(which, at, program.lower), upper=np.where(which, at, program.upper))


class _Search:
    def __init__(self, program: Program, costs: list[Vector], effort: Effort, strict: bool) -> None:
        self._program, self._costs, self._effort = program, costs, effort
        self._is_small = program.integer.sum() <= SMALL
        self._solver = Scaled(program)
        # A switch counts as off up to this tolerance, which times a big-M must stay far below one unit.
        largest = np.abs(program.matrix.data).max(initial=1)
        self._tolerance = 1e-9 if strict else float(np.clip(0.01 / largest, 1e-9, 1e-7))
        self._solver.highs.setOptionValue("mip_feasibility_tolerance", self._tolerance)
        self._solver.highs.cbMipInterrupt.subscribe(self._watch)
        self._report_at, self._enough = time.time() + PROGRESS_SECONDS, 0.0

    def run(self) -> Found | None:
        aims, gaps, timed_out = len(self._effort.enough), [], False
        x = self._best_start()
        for n, cost in enumerate(self._costs):
            if n >= aims and (timed_out or not (self._is_small or n in self._effort.ties)):
                continue
            if x is not None and not cost[self._solver.lower < self._solver.upper].any():
                gaps.append(0.0)
                continue
            scaled, factor = self._solver.set_cost(cost)
            self._enough = factor * self._effort.enough[n] if x is None or n < aims else 1e-4 * abs(float(scaled @ x))
            until = self._after(0.5 if n < aims - 1 else 0.9 if n == aims - 1 else 0.3)
            x, bound, cut = self._stage(scaled, x, until)
            if x is None:
                return None
            gaps.append(max(0.0, float(scaled @ x) - bound) / factor)
            timed_out |= cut
            self._hold(scaled, x)
        assert x is not None
        return Found(x * self._program.unit, gaps[:aims], timed_out)

    def _after(self, share: float) -> float:
        return time.time() + share * max(0.0, self._effort.deadline - time.time())

    def _best_start(self) -> Vector | None:
        aims = self._costs[: len(self._effort.enough)]
        answers = [x for it in self._effort.starts if (x := with_integers_of(self._program, it, aims)) is not None]
        best = min(answers, key=lambda x: [round(float(cost @ x), 9) for cost in aims], default=None)
        return None if best is None else best / self._program.unit

    def _stage(self, cost: Vector, x: Vector | None, until: float) -> tuple[Vector | None, float, bool]:
        """The best answer for the cost that is set, a bound on it, and whether the clock ended the search."""
        solver = self._solver
        bound = float(cost @ np.where(cost > 0, solver.lower, np.where(cost < 0, solver.upper, 0)))
        found, proven, status = self._solve(
            self._program.integer, x, until if x is not None else self._effort.latest, until
        )
        cut = status == highspy.HighsModelStatus.kTimeLimit
        if found is None and x is None:
            if status in INFEASIBLE:
                return None, math.inf, False
            raise OutOfTimeError if cut else SolverError(solver.highs.modelStatusToString(status))
        if found is not None and (x is None or cost @ found < cost @ x):
            x = found
        assert x is not None
        if status in (highspy.HighsModelStatus.kOptimal, *INFEASIBLE) and self._is_small:
            return x, float(cost @ x), False
        return x, max(bound, proven), cut or (status == highspy.HighsModelStatus.kInterrupt and self._was_late)

    def _solve(
        self, integer: Mask, start: Vector | None, until: float, soft_until: float
    ) -> tuple[Vector | None, float, highspy.HighsModelStatus]:
        """Ends at `soft_until` if it has an answer by then, and at `until` in any case."""
        highs, everything = self._solver.highs, np.arange(len(integer), dtype=np.int32)
        if until <= time.time():
            return None, -math.inf, highspy.HighsModelStatus.kTimeLimit
        highs.clearSolver()
        highs.changeColsIntegrality(len(integer), everything, integer.astype(np.uint8))
        highs.setOptionValue("time_limit", until - time.time())
        highs.setOptionValue("mip_abs_gap", 1e-7 if self._is_small else self._enough)
        if start is not None:
            highs.setSolution(len(start), everything, start)
        self._soft_until, self._was_late = soft_until, False
        highs.run()
        if STOP.is_set():
            raise KeyboardInterrupt
        status, info = highs.getModelStatus(), highs.getInfo()
        has_answer = info.primal_solution_status == highspy.kSolutionStatusFeasible and status not in INFEASIBLE
        bound = info.mip_dual_bound if integer.any() else info.objective_function_value
        return (
            np.array(highs.getSolution().col_value) if has_answer else None,
            bound if has_answer else -math.inf,
            status,
        )

    def _watch(self, event: Any) -> None:
        seen = event.data_out
        gap = seen.mip_primal_bound - seen.mip_dual_bound
        self._was_late = time.time() > self._soft_until and math.isfinite(seen.mip_primal_bound)
        event.interrupt(STOP.is_set() or self._was_late or (seen.mip_node_count > PATIENCE and gap <= self._enough))
        if time.time() > self._report_at:
            self._report_at = time.time() + PROGRESS_SECONDS
            state = f"gap {seen.mip_gap:.2%}" if math.isfinite(seen.mip_gap) else "no plan yet"
            hint = " (--time-limit ends a long search)" * math.isinf(self._effort.deadline)
            log.info("Searching: %s nodes, %s%s", f"{seen.mip_node_count:,}", state, hint)

    def _hold(self, cost: Vector, x: Vector) -> None:
        used = np.flatnonzero(cost).astype(np.int32)
        held = cost[used] / LARGEST_COST
        slack = self._tolerance + 1e-12 * float(np.abs(held) @ np.abs(x[used]))
        self._solver.highs.addRow(-np.inf, float(held @ x[used]) + slack, len(used), used, held)
