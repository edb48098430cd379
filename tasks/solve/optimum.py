"""The one way in to the solvers: chooses an LP, the decomposition or an integer search to suit the programme."""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from itertools import tee

import numpy as np

from supplymix.schemas.errors import OutOfTimeError
from supplymix.schemas.handoffs import SolveBudget
from supplymix.schemas.numeric import Mask, Vector
from supplymix.tasks.model.program import Program
from supplymix.tasks.solve.branch_and_cut import BranchAndCut, SolveOptions, solve_with_fixed_integers
from supplymix.tasks.solve.decomposition.dantzig_wolfe import is_worth_decomposing, minimise_by_items
from supplymix.tasks.solve.highs import SolverError
from supplymix.tasks.solve.lexicographic import minimise_lp, minimise_lp_with_retry

log = logging.getLogger(__name__)

MANY_PACKS, NEARBY_PACKS = 10_000, 100


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best solution found. `gaps` holds, for each primary cost, how much lower it might still go."""

    x: Vector
    gaps: list[float] = field(default_factory=list)
    timed_out: bool = False

    @property
    def gap(self) -> float:
        """The largest of the gaps."""
        return max(self.gaps, default=0.0)


def find_optimum(program: Program, costs: Iterable[Vector], options: SolveOptions) -> Optimum | None:
    """Return the lexicographic minimum of the costs as far as the options allow, or None if there is no solution.

    Raises OutOfTimeError if none was found in time.
    """
    if not program.integer.any():
        x = _solve_lp(program, costs, options)
        return None if x is None else Optimum(x)
    wide = program.integer & (program.upper > MANY_PACKS)
    if wide.any() and not options.exact_packs:
        return _solve_near_relaxation(program, list(costs), options, wide)
    return _solve_milp(program, list(costs), options)


def _solve_lp(program: Program, costs: Iterable[Vector], options: SolveOptions) -> Vector | None:
    """Solve by decomposition where that is quicker and it is sure of its answer, else by HiGHS alone."""
    if is_worth_decomposing(program):
        tried, costs = tee(costs)
        try:
            return minimise_by_items(program, tried, options.last_deadline)
        except SolverError as error:
            log.info("Going on with the general solver (%s)", error.args[0])
    return (minimise_lp_with_retry if options.may_loosen_tolerances else minimise_lp)(
        program, costs, options.last_deadline
    )


def _solve_milp(program: Program, costs: list[Vector], options: SolveOptions) -> Optimum | None:
    """Search for the integers, and then solve for the other columns exactly with those fixed.

    A switch that is almost off can leave a real order behind it. If the exact solution costs more than the search had
    it, the search is repeated with a tighter tolerance.
    """
    best, primary_costs = None, costs[: len(options.abs_gap)]
    for tolerance in (1e-7, 1e-9):
        search = BranchAndCut(program, primary_costs, options, tolerance)
        if (found := search.run(costs)) is None:
            return best
        if (x := solve_with_fixed_integers(program, found, costs)) is None:
            continue
        gaps = search.gaps[: len(primary_costs)]
        losses = [max(0.0, float(cost @ (x - found))) for cost in primary_costs]
        if all(
            loss <= 1e-3 * abs_gap + 1e-9 * abs(cost @ x)
            for loss, abs_gap, cost in zip(losses, options.abs_gap, primary_costs, strict=True)
        ):
            return Optimum(x, gaps, search.timed_out)
        best = Optimum(x, [gap + loss for gap, loss in zip(gaps, losses, strict=False)], search.timed_out)
        options = replace(options, warm_starts=[x])
    if best is None:
        raise SolverError("its answer holds only within its tolerances")
    return best


def _solve_near_relaxation(program: Program, costs: list[Vector], options: SolveOptions, wide: Mask) -> Optimum | None:
    """Solve with the `wide` integers continuous, and then seek them within NEARBY_PACKS of that solution.

    HiGHS is very slow over integers that run into the millions. The gaps include what this may lose.
    """
    sooner = SolveBudget(options.deadline).share(0.6).deadline
    relaxed = find_optimum(
        replace(program, integer=program.integer & ~wide),
        costs,
        replace(options, deadline=sooner, deadline_without_solution=options.last_deadline),
    )
    if relaxed is None:
        return None
    lower, upper = (
        np.where(wide, np.clip(relaxed.x.round() + step, program.lower, program.upper), bound)
        for step, bound in ((-NEARBY_PACKS, program.lower), (NEARBY_PACKS, program.upper))
    )
    try:
        near = _solve_milp(replace(program, lower=lower, upper=upper), costs, replace(options, warm_starts=()))
    except (SolverError, OutOfTimeError):
        near = None
    if near is None:
        return _solve_milp(program, costs, options)
    relaxed_gaps = relaxed.gaps or [0.0] * len(options.abs_gap)
    gaps = [gap + max(0.0, float(cost @ (near.x - relaxed.x))) for gap, cost in zip(relaxed_gaps, costs, strict=False)]
    return Optimum(near.x, gaps, relaxed.timed_out or near.timed_out)
