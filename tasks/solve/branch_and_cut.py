"""One integer search in HiGHS: when it ends, what it says meanwhile, and a quick first answer for a large one."""

import math
import time
from dataclasses import dataclass
from typing import Any

import highspy
import numpy as np

from supplymix.schemas.numeric import Mask, Vector
from supplymix.tasks.context import Progress, current_context
from supplymix.tasks.model.program import Program
from supplymix.tasks.solve.highs import INFEASIBLE, Scaled, run

_Status = highspy.HighsModelStatus
PATIENCE = 2_000
MOST_NODES = 20_000  # with no time limit, so that a scheduled run ends


@dataclass(frozen=True, eq=False)
class Outcome:
    x: Vector | None
    bound: float
    status: highspy.HighsModelStatus
    timed_out: bool


class BranchAndCut:
    """Over `solver`, with the cost that is set there, in its scaled units."""

    def __init__(self, program: Program, tolerance: float) -> None:
        self.solver, self._program = Scaled(program), program
        self._highs, self._columns = self.solver.highs, np.arange(len(program.lower), dtype=np.int32)
        self._highs.setOptionValue("mip_feasibility_tolerance", tolerance)
        self._context, self._progress = current_context(), Progress()
        self.most_nodes = highspy.kHighsIInf

    def search(self, start: Vector | None, gap: float, enough: float, until: float, latest: float) -> Outcome:
        """Ends within `gap`; within `enough` after PATIENCE nodes; at `until` with an answer; else at `latest`."""
        highs, late = self._highs, []
        if latest <= time.time():
            return Outcome(None, -math.inf, _Status.kTimeLimit, True)

        def watch(event: Any) -> None:
            seen = event.data_out
            is_over = seen.mip_node_count > MOST_NODES if math.isinf(latest) else time.time() > until
            if is_over and math.isfinite(seen.mip_primal_bound):
                late.append(True)
            is_near = seen.mip_node_count > PATIENCE and seen.mip_primal_bound - seen.mip_dual_bound <= enough
            event.interrupt(self._context.is_cancelled or bool(late) or is_near)
            self._report(seen, math.isinf(latest))

        highs.clearSolver()
        self._set_integer(self._program.integer)
        highs.setOptionValue("time_limit", max(0.0, latest - time.time()))
        highs.setOptionValue("mip_abs_gap", gap)
        highs.setOptionValue("mip_max_nodes", self.most_nodes)
        if start is not None:
            highs.setSolution(len(start), self._columns, start)
        highs.cbMipInterrupt.subscribe(watch)
        try:
            run(highs)
        finally:
            highs.cbMipInterrupt.unsubscribe(watch)
        self._context.raise_if_cancelled()
        status, info = highs.getModelStatus(), highs.getInfo()
        has_answer = info.primal_solution_status == highspy.kSolutionStatusFeasible and status not in INFEASIBLE
        return Outcome(
            np.array(highs.getSolution().col_value) if has_answer else None,
            info.mip_dual_bound if has_answer else -math.inf,
            status,
            status == _Status.kTimeLimit or (bool(late) and status == _Status.kInterrupt),
        )

    def dive(self, enough: float, until: float) -> Outcome:
        """HiGHS can cut for many seconds before it has a good answer. This has one sooner, and the LP's bound.

        It settles the choices of supplier in the LP one by one, keeps the items that come out whole, and searches
        only the rest.
        """
        solver, integer, item = self.solver, self._program.integer, self._program.item
        most_nodes = self.most_nodes
        assert item is not None
        self._highs.clearSolver()
        self._set_integer(integer & False)
        x = self._relaxed(until)
        bound = -math.inf if x is None else self._highs.getInfo().objective_function_value
        try:
            while x is not None and (open_ := np.flatnonzero(integer & (item < 0) & _is_fractional(x))).size:
                likeliest = int(open_[x[open_].argmax()])
                for choice in (1, 0):
                    self._highs.changeColBounds(likeliest, choice, choice)
                    if (x := self._relaxed(until)) is not None:
                        break
            if x is None:
                return Outcome(None, bound, _Status.kUnknown, time.time() >= until)
            kept = integer & ~np.isin(item, item[integer & _is_fractional(x)])
            self._set_bounds(np.where(kept, x.round(), solver.lower), np.where(kept, x.round(), solver.upper))
            self.most_nodes = 1
            found = self.search(None, enough, enough, until, until)
            return Outcome(found.x, bound, _Status.kUnknown, found.timed_out)
        finally:
            self.most_nodes = most_nodes
            self._set_bounds(solver.lower, solver.upper)

    def _relaxed(self, until: float) -> Vector | None:
        # An LP's limit counts all the time that this solver has run.
        self._highs.setOptionValue("time_limit", self._highs.getRunTime() + max(0.0, until - time.time()))
        return np.array(self._highs.getSolution().col_value) if self.solver.run() == _Status.kOptimal else None

    def _set_integer(self, integer: Mask) -> None:
        self._highs.changeColsIntegrality(len(integer), self._columns, integer.astype(np.uint8))

    def _set_bounds(self, lower: Vector, upper: Vector) -> None:
        self._highs.changeColsBounds(len(lower), self._columns, lower, upper)

    def _report(self, seen: Any, is_endless: bool) -> None:
        state = f"gap {seen.mip_gap:.2%}" if math.isfinite(seen.mip_gap) else "no plan yet"
        hint = " (--time-limit ends a long search)" * is_endless
        self._progress.report(f"Searching: {seen.mip_node_count:,} nodes, {state}{hint}")


def _is_fractional(x: Vector) -> Mask:
    return np.asarray(np.abs(x - x.round()) > 1e-6)
