"""An integer search over a core: only the values that the LP's reduced costs leave open.

Where the LP is nearly tight, as with whole units under one more row, the core is a small part of the programme.
"""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from supplymix.schemas.numeric import Vector
from supplymix.tasks.model.program import Program
from supplymix.tasks.solve.highs import ScaledModel, Status
from supplymix.tasks.solve.integer.branch_and_cut import SolveOptions
from supplymix.tasks.solve.optimum import Optimum, find_optimum, has_multiples, without_multiples

FIRST_CORE = 200  # integer columns that may leave their bound in the first search
_SMALL_CORE = 600


@dataclass(frozen=True, eq=False)
class _Relaxation:
    """The LP's least cost, and by how much each step of an integer column away from its bound raises it."""

    program: Program
    bound: float
    reduced_costs: Vector

    def core(self, excess: float) -> Program:
        """Return the programme cut down so that it keeps every solution which costs at most `bound` + `excess`."""
        program, costs = self.program, self.reduced_costs
        steps = np.divide(excess, np.abs(costs), out=np.full(len(costs), np.inf), where=costs != 0)
        reach = np.floor(steps * (1 + 1e-6) + 1e-6) * program.scale
        return replace(
            program,
            lower=np.where(
                costs < 0, np.maximum(program.lower, program.upper - np.where(costs, reach, 0)), program.lower
            ),
            upper=np.where(costs > 0, np.minimum(program.upper, program.lower + reach), program.upper),
        )


def find_optimum_in_core(program: Program, costs: Sequence[Vector], options: SolveOptions) -> Optimum | None:
    """Return what `find_optimum` would, by searching a small core and then, if that proves nothing, a large enough one.

    Every solution that is as good on the first cost lies in the last core, so the bounds hold for the whole programme.
    """
    if has_multiples(program):
        return without_multiples(find_optimum_in_core, program, costs, options)
    if program.integer.sum() <= FIRST_CORE or (relaxation := _relax(program, costs[0], options.deadline)) is None:
        return find_optimum(program, costs, options)
    sizes = np.sort(np.abs(relaxation.reduced_costs[relaxation.reduced_costs != 0]))
    if len(sizes) <= FIRST_CORE:
        return find_optimum(program, costs, options)

    def search(excess: float, starts: Sequence[Vector]) -> Optimum | None:
        core = relaxation.core(excess)
        inside = [x for x in starts if ((core.lower <= x) & (x <= core.upper))[core.integer].all()]
        if (core.integer & (core.lower < core.upper)).sum() <= _SMALL_CORE:
            core = replace(core, item_index=None, offer_count=0)  # so that no heuristic for large programmes runs first
        return find_optimum(core, costs, replace(options, warm_starts=inside))

    guess = float(sizes[FIRST_CORE])
    found = search(guess, options.warm_starts)
    starts = [*([found.x] if found else []), *options.warm_starts]
    if not starts:
        return find_optimum(program, costs, options)
    excess = max(0.0, min(float(costs[0] @ x) for x in starts) - relaxation.bound)
    if not found or excess > guess:
        found = search(excess, starts)
    return found and replace(found, bounds=[max(found.bounds[0], relaxation.bound), *found.bounds[1:]])


def _relax(program: Program, cost: Vector, deadline: float) -> _Relaxation | None:
    """Solve the programme as an LP. Return None if that gives no optimum in time."""
    model = ScaledModel(program)
    _, factor = model.set_cost(cost)
    model.highs.setOptionValue("time_limit", max(0.0, deadline - time.time()))
    if model.solve_lp() != Status.kOptimal:
        return None
    duals = np.array(model.highs.getSolution().col_dual)
    is_priced = program.integer & model.is_free & (np.abs(duals) > 1e-6)
    return _Relaxation(
        program, float(cost @ (model.solution() * program.scale)), np.where(is_priced, duals / factor, 0)
    )
