"""The full integer search: HiGHS's branch and cut for each cost in turn, after a dive for a quick first solution."""

import math
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import highspy
import numpy as np
from typing_extensions import override

from supplymix.schemas.errors import OutOfTimeError
from supplymix.schemas.handoffs import SolveBudget
from supplymix.schemas.numeric import Mask, Vector
from supplymix.tasks.context import Progress, current_context
from supplymix.tasks.model.program import Program
from supplymix.tasks.solve.highs import INFEASIBLE, SolverError, Status, run
from supplymix.tasks.solve.lexicographic import LexicographicSearch, minimise_lp_with_retry

# Numbers of integer columns. A small programme is searched to its very optimum, and a tiny one through every tie-break.
SMALL, TINY = 300, 40
NODES_BEFORE_FALLBACK = 2_000  # after these, even a small programme's search ends within its `abs_gap`
NODES_FOR_A_TIE = 100
MAX_NODES = 20_000  # with no time limit, so that a scheduled run ends


@dataclass(frozen=True, eq=False)
class SolveOptions:
    """How hard to search for the lexicographic minimum of a list of costs.

    The first costs are the primary ones, and `abs_gap` has an entry for each: the gap at which its search may end. The
    rest break ties, and an integer search spends time only on those at the positions in `searched_ties`.
    """

    deadline: float
    abs_gap: Sequence[float]
    warm_starts: Sequence[Vector] = ()  # feasible solutions, or the first columns of some
    searched_ties: Sequence[int] = ()
    deadline_without_solution: float = 0  # if later than the deadline: how long to go on while there is no solution
    exact_packs: bool = False  # take no short cut, however many packs there are
    may_loosen_tolerances: bool = False  # rules may leave so little room that an LP fails in its last digits

    @property
    def last_deadline(self) -> float:
        """When to give up even with no solution."""
        return max(self.deadline, self.deadline_without_solution)


@dataclass(frozen=True, eq=False)
class _Outcome:
    """The best solution of one search, if any, and a lower bound on the cost."""

    x: Vector | None
    bound: float
    status: Status
    timed_out: bool


def solve_with_fixed_integers(program: Program, x: Vector, costs: Sequence[Vector]) -> Vector | None:
    """Return the best solution whose integer columns are those of x, which may lack the last, continuous, columns."""
    fixed = np.round(np.pad(x, (0, len(program.lower) - len(x))))
    lower, upper = (np.where(program.integer, fixed, bound) for bound in (program.lower, program.upper))
    with suppress(SolverError):
        return minimise_lp_with_retry(replace(program, lower=lower, upper=upper), costs)
    return None


class BranchAndCut(LexicographicSearch):
    """The lexicographic search of a mixed-integer programme. `timed_out` says that the clock cut it short."""

    def __init__(
        self, program: Program, primary_costs: Sequence[Vector], options: SolveOptions, tolerance: float
    ) -> None:
        super().__init__(program)
        self._program, self._options, self._tolerance = program, options, tolerance
        self._is_small = program.integer.sum() <= SMALL or program.item_index is None
        self._context, self._progress = current_context(), Progress()
        self.timed_out = False
        self.model.highs.setOptionValue("mip_feasibility_tolerance", tolerance)
        self.x = self._best_warm_start(primary_costs)

    def _best_warm_start(self, costs: Sequence[Vector]) -> Vector | None:
        """Return the best of the warm starts. A large programme tries only the first two, since each takes an LP."""
        solved = (solve_with_fixed_integers(self._program, start, costs) for start in self._options.warm_starts)
        feasible = islice((x for x in solved if x is not None), None if self._is_small else 2)
        best = min(feasible, key=lambda x: [round(float(cost @ x), 9) for cost in costs], default=None)
        return None if best is None else best / self._program.scale

    @override
    def _skips(self, position: int) -> bool:
        if position < len(self._options.abs_gap):
            return False
        return self.timed_out or not (self._program.integer.sum() <= TINY or position in self._options.searched_ties)

    @override
    def _minimise(self, position: int, cost: Vector, factor: float) -> bool:
        primaries = len(self._options.abs_gap)
        if position < primaries:
            abs_gap, max_nodes = factor * self._options.abs_gap[position], highspy.kHighsIInf
            time_share = 0.95 if position == primaries - 1 else 0.5
        else:
            assert self.x is not None, "a primary cost came first"
            abs_gap, max_nodes, time_share = 1e-4 * abs(float(cost @ self.x)), NODES_FOR_A_TIE, 0.3
        bound = self._improve(cost, abs_gap, max_nodes, SolveBudget(self._options.deadline).share(time_share).deadline)
        if self.x is None:
            return False
        self.gaps.append(max(0.0, float(cost @ self.x) - bound) / factor)
        return True

    @override
    def _hold_optimum(self, cost: Vector) -> bool:
        self._add_objective_row(cost, self._tolerance, 1e-12)
        return True

    def _improve(self, cost: Vector, abs_gap: float, max_nodes: int, deadline: float) -> float:
        """Make `x` the best solution that can be found for the cost that is loaded, and return a lower bound on it."""
        model, dive_timed_out = self.model, False
        bound = float(cost @ np.where(cost > 0, model.lower, np.where(cost < 0, model.upper, 0)))
        target_gap = 1e-7 if self._is_small and not math.isinf(abs_gap) else abs_gap

        def is_close() -> bool:
            return self.x is not None and bool(cost @ self.x - bound <= target_gap)

        if not self._is_small and not is_close():
            dived = self._dive(10 * abs_gap, SolveBudget(deadline).share(0.6).deadline)
            self._keep_if_better(dived.x, cost)
            bound, dive_timed_out = max(bound, dived.bound), dived.timed_out
        if is_close():
            self.timed_out |= dive_timed_out
            return bound

        last_deadline = self._options.last_deadline if self.x is None else deadline
        found = self._search(self.x, target_gap, abs_gap, max_nodes, deadline, last_deadline)
        self._keep_if_better(found.x, cost)
        if self.x is None:
            if found.status in INFEASIBLE:
                return math.inf
            raise OutOfTimeError if found.timed_out else model.error_for(found.status)
        if self._is_small and found.status in (Status.kOptimal, *INFEASIBLE):
            return float(cost @ self.x)
        self.timed_out |= dive_timed_out or found.timed_out
        return max(bound, found.bound)

    def _keep_if_better(self, x: Vector | None, cost: Vector) -> None:
        if x is not None and (self.x is None or cost @ x < cost @ self.x):
            self.x = x

    def _search(
        self,
        start: Vector | None,
        target_gap: float,
        fallback_gap: float,
        max_nodes: int,
        deadline: float,
        last_deadline: float,
    ) -> _Outcome:
        """Run HiGHS's branch and cut once.

        It ends within `target_gap`; within `fallback_gap` after NODES_BEFORE_FALLBACK; at `deadline` if it has a
        solution; and in any case at `last_deadline`.
        """
        if last_deadline <= time.time():
            return _Outcome(None, -math.inf, Status.kTimeLimit, True)
        highs, has_no_limit, is_late = self.model.highs, math.isinf(last_deadline), False

        def on_interrupt_check(event: Any) -> None:
            nonlocal is_late
            state = event.data_out
            is_over = state.mip_node_count > MAX_NODES if has_no_limit else time.time() > deadline
            is_late = is_late or (is_over and math.isfinite(state.mip_primal_bound))
            is_near = state.mip_primal_bound - state.mip_dual_bound <= fallback_gap
            event.interrupt(
                self._context.is_cancelled or is_late or (is_near and state.mip_node_count > NODES_BEFORE_FALLBACK)
            )
            gap = f"gap {state.mip_gap:.2%}" if math.isfinite(state.mip_gap) else "no plan yet"
            hint = " (--time-limit ends a long search)" if has_no_limit else ""
            self._progress.report(f"Searching: {state.mip_node_count:,} nodes, {gap}{hint}")

        highs.clearSolver()
        self.model.set_integer(self._program.integer)
        highs.setOptionValue("time_limit", max(0.0, last_deadline - time.time()))
        highs.setOptionValue("mip_abs_gap", target_gap)
        highs.setOptionValue("mip_max_nodes", max_nodes)
        if start is not None:
            self.model.set_warm_start(start)
        highs.cbMipInterrupt.subscribe(on_interrupt_check)
        try:
            run(highs)
        finally:
            highs.cbMipInterrupt.unsubscribe(on_interrupt_check)
        self._context.raise_if_cancelled()

        status, x = highs.getModelStatus(), self.model.incumbent()
        timed_out = status == Status.kTimeLimit or (is_late and status == Status.kInterrupt)
        return _Outcome(x, -math.inf if x is None else highs.getInfo().mip_dual_bound, status, timed_out)

    def _dive(self, abs_gap: float, deadline: float) -> _Outcome:
        """Find a good solution by a diving heuristic, with the LP's bound. HiGHS can cut for seconds before it has one.

        The dive fixes the choices of supplier in the LP one by one, keeps the items that come out whole, and searches
        only the rest, at the root node.
        """
        model, integer, items = self.model, self._program.integer, self._program.item_index
        assert items is not None
        model.highs.clearSolver()
        model.set_integer(np.zeros_like(integer))
        x = self._solve_relaxation(deadline)
        bound = -math.inf if x is None else model.highs.getInfo().objective_function_value
        try:
            while x is not None and (undecided := np.flatnonzero(integer & (items < 0) & _is_fractional(x))).size:
                likeliest = int(undecided[x[undecided].argmax()])
                for choice in (1, 0):
                    model.highs.changeColBounds(likeliest, choice, choice)
                    if (x := self._solve_relaxation(deadline)) is not None:
                        break
            if x is None:
                return _Outcome(None, bound, Status.kUnknown, time.time() >= deadline)
            kept = integer & ~np.isin(items, items[integer & _is_fractional(x)])
            model.set_bounds(np.where(kept, x.round(), model.lower), np.where(kept, x.round(), model.upper))
            found = self._search(None, abs_gap, abs_gap, 1, deadline, deadline)
            return _Outcome(found.x, bound, Status.kUnknown, found.timed_out)
        finally:
            model.set_bounds(model.lower, model.upper)

    def _solve_relaxation(self, deadline: float) -> Vector | None:
        # An LP's limit counts all the time that this solver has run.
        highs = self.model.highs
        highs.setOptionValue("time_limit", highs.getRunTime() + max(0.0, deadline - time.time()))
        return self.model.solution() if self.model.solve_lp() == Status.kOptimal else None


def _is_fractional(x: Vector) -> Mask:
    return np.asarray(np.abs(x - x.round()) > 1e-6)
