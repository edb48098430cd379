"""One run of HiGHS's branch and cut, for one cost."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import highspy

from supplymix.schemas.numeric import Vector
from supplymix.tasks.context import current_context
from supplymix.tasks.model.program import Program
from supplymix.tasks.solve.highs import INFEASIBLE, ScaledModel, Status, run

# Takes the best solution's cost, the bound and the number of nodes so far, and returns whether to stop.
Watcher = Callable[[float, float, int], bool]


@dataclass(frozen=True, eq=False)
class Outcome:
    """The best solution of one search, if any, and a value that the cost is proven not to go below."""

    x: Vector | None
    bound: float
    status: Status = Status.kUnknown

    @property
    def is_infeasible(self) -> bool:
        """Whether HiGHS found that there is no solution."""
        return self.status in INFEASIBLE


@dataclass(frozen=True, eq=False, kw_only=True)
class MipRun:
    """The settings of a run. It ends within `abs_gap` of the best, or with 0 at the very best."""

    deadline: float
    abs_gap: float = 0.0
    max_nodes: int = highspy.kHighsIInf
    tolerance: float = 1e-7
    presolve: bool = True
    threads: int = 1
    watcher: Watcher | None = None

    def solve(self, program: Program, cost: Vector, start: Vector | None = None) -> Outcome:
        """Search the programme for the least cost, from a feasible `start` if there is one."""
        if time.time() >= self.deadline:
            return Outcome(None, -math.inf, Status.kTimeLimit)
        model = ScaledModel(program)
        _, factor = model.set_cost(cost, keep_digits=True)
        constant = float(cost[~model.is_free] @ program.lower[~model.is_free])
        model.set_integer(program.integer)
        for option, value in self._options(factor).items():
            model.highs.setOptionValue(option, value)
        if start is not None:
            model.set_warm_start(start / program.scale)
        context = current_context()

        def on_interrupt_check(event: Any) -> None:
            assert self.watcher
            state = event.data_out
            best, bound = (constant + scaled / factor for scaled in (state.mip_primal_bound, state.mip_dual_bound))
            event.interrupt(context.is_cancelled or self.watcher(best, bound, state.mip_node_count))

        if self.watcher:
            model.highs.cbMipInterrupt.subscribe(on_interrupt_check)
        run(model.highs)
        context.raise_if_cancelled()

        status, x, info = model.highs.getModelStatus(), model.incumbent(), model.highs.getInfo()
        if status == Status.kOptimal and (not self.abs_gap or not program.integer.any()):
            bound = info.objective_function_value
        elif status in _ENDED_IN_ORDER and program.integer.any() and math.isfinite(info.mip_dual_bound):
            bound = info.mip_dual_bound
        else:
            bound = -math.inf
        return Outcome(None if x is None else x * program.scale, constant + bound / factor, status)

    def _options(self, factor: float) -> dict[str, Any]:
        return {
            "time_limit": max(0.0, self.deadline - time.time()),
            "mip_abs_gap": max(1e-7, self.abs_gap * factor),
            "mip_max_nodes": self.max_nodes,
            "mip_feasibility_tolerance": self.tolerance,
            "presolve": "choose" if self.presolve else "off",
            "threads": self.threads,
            "parallel": "on" if self.threads > 1 else "off",
        }


_ENDED_IN_ORDER = (Status.kOptimal, Status.kTimeLimit, Status.kSolutionLimit, Status.kInterrupt)
