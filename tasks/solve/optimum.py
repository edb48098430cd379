"""The one way in to the solvers: chooses an LP, the decomposition or an integer search to suit the programme."""

import logging
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import chain, islice, tee

import numpy as np

from supplymix.schemas.errors import OutOfTimeError
from supplymix.schemas.handoffs import SolveBudget
from supplymix.schemas.numeric import Mask, Vector
from supplymix.tasks.model.program import Program
from supplymix.tasks.solve.decomposition.dantzig_wolfe import is_worth_decomposing, minimise_by_items
from supplymix.tasks.solve.highs import SolverError
from supplymix.tasks.solve.integer.branch_and_cut import BranchAndCut, SolveOptions
from supplymix.tasks.solve.integer.restriction import solve_with_fixed_integers
from supplymix.tasks.solve.lexicographic import minimise_lp, minimise_lp_with_retry

log = logging.getLogger(__name__)

MANY_PACKS, NEARBY_PACKS = 10_000, 100
MAX_LEAKS = 8  # integers, one inside the other, on which a search is split since the solver cannot tell their value


@dataclass(frozen=True, eq=False)
class Optimum:
    """The best solution found, and what is proven of each of the primary `costs`.

    No solution has a cost below its entry in `bounds`, if its earlier costs are within their `caps`.
    """

    x: Vector
    costs: Sequence[Vector]
    bounds: Sequence[float]
    caps: Sequence[float]
    timed_out: bool = False

    @classmethod
    def proven(cls, x: Vector, costs: Sequence[Vector]) -> "Optimum":
        """Return the exact lexicographic minimum of these costs."""
        values = [float(cost @ x) for cost in costs]
        return cls(x, costs, values, values)

    @property
    def gaps(self) -> list[float]:
        """How much lower each primary cost might still go. What is only the last digits of a sum counts as 0."""
        gaps = [float(cost @ self.x) - bound for cost, bound in zip(self.costs, self.bounds, strict=True)]
        noises = [1e-11 * float(np.abs(cost) @ np.abs(self.x)) for cost in self.costs]
        return [gap if gap > noise else 0.0 for gap, noise in zip(gaps, noises, strict=True)]

    @property
    def gap(self) -> float:
        """The largest of the gaps."""
        return max(self.gaps, default=0.0)


def find_optimum(program: Program, costs: Iterable[Vector], options: SolveOptions) -> Optimum | None:
    """Return the lexicographic minimum of the costs as far as the options allow, or None if there is no solution.

    Raises OutOfTimeError if none was found in time.
    """
    if has_multiples(program):
        return without_multiples(find_optimum, program, list(costs), options)
    if not program.integer.any():
        primary_costs = list(islice(rest := iter(costs), len(options.aims)))
        x = _solve_lp(program, chain(primary_costs, rest), options)
        return None if x is None else Optimum.proven(x, primary_costs)
    wide = program.integer & (program.upper > MANY_PACKS * program.scale)
    if wide.any() and not options.exact_packs:
        return _solve_near_relaxation(program, list(costs), options, wide)
    return _solve_milp(program, list(costs), options)


def has_multiples(program: Program) -> bool:
    """Tell whether the programme has columns that `without_multiples` would take out."""
    return bool(program.multiples and program.upper[program.multiples.column].any())


def without_multiples(
    solve: Callable[[Program, list[Vector], SolveOptions], Optimum | None],
    program: Program,
    costs: Sequence[Vector],
    options: SolveOptions,
) -> Optimum | None:
    """Solve the programme with each multiple of a binary replaced by that binary, and put them back in its solution."""
    multiples = program.multiples
    assert multiples
    lower, upper = multiples.fold_bounds(program.lower, program.upper)
    if (lower > upper).any():
        return None
    integer = program.integer & multiples.without(np.ones(len(lower))).astype(bool)
    folded = replace(program, matrix=multiples.fold_rows(program.matrix), lower=lower, upper=upper, integer=integer)
    starts = [multiples.without(x) for x in options.warm_starts]
    found = solve(folded, [multiples.fold(cost) for cost in costs], replace(options, warm_starts=starts))
    return found and replace(found, x=multiples.restore(found.x), costs=costs[: len(found.costs)])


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


def _solve_milp(program: Program, costs: list[Vector], options: SolveOptions, depth: int = 0) -> Optimum | None:
    """Search for the integers, and then solve for the other columns exactly with those fixed.

    A switch that is almost off can leave a real order behind it. If the exact solution costs more than the search had
    it, the search is repeated with a tighter tolerance, and then once for each value of that switch.
    """
    best, primary_costs = None, costs[: len(options.aims)]
    for tolerance in (1e-9,) if depth else (1e-7, 1e-9):
        search = BranchAndCut(program, primary_costs, options, tolerance)
        if (found := search.run(costs)) is None:
            return best
        if (x := solve_with_fixed_integers(program, found, costs)) is None:
            continue
        positions = range(len(primary_costs))
        bounds, caps = [search.bounds[n] for n in positions], [search.caps[n] for n in positions]
        best = Optimum(x, primary_costs, bounds, caps, search.timed_out)
        if search.timed_out or _is_no_worse(x, found, primary_costs, options):
            return best
        options = replace(options, warm_starts=[x])
    assert found is not None
    if depth < MAX_LEAKS and (halves := _split_at_leak(program, found)):
        with suppress(*((SolverError, OutOfTimeError) if best else ())):
            optima = [_solve_milp(half, costs, replace(options, warm_starts=()), depth + 1) for half in halves]
            return _best_of([optimum for optimum in optima if optimum]) or best
    if best is None:
        raise SolverError("its answer holds only within its tolerances")
    return best


def _split_at_leak(program: Program, x: Vector) -> list[Program]:
    """Return two programmes that share the solutions, parted at the integer whose rounding moves the rows most."""
    leaks = np.abs(x - program.rounded(x)) * abs(program.matrix).max(axis=0).toarray() * (program.lower < program.upper)
    if not leaks.any():
        return []
    column = np.arange(len(x)) == leaks.argmax()
    below = np.clip(np.floor(x / program.scale) * program.scale, program.lower, program.upper - program.scale)
    return [
        replace(program, upper=np.where(column, below, program.upper)),
        replace(program, lower=np.where(column, below + program.scale, program.lower)),
    ]


def _best_of(optima: Sequence[Optimum]) -> Optimum | None:
    """Return the best of the optima of programmes that share the solutions, with bounds that hold for them all."""
    if not optima:
        return None
    best, rivals = min(optima, key=lambda optimum: [cost @ optimum.x for cost in optimum.costs]), list(optima)
    bounds, caps = [], []
    for position in range(len(best.costs)):
        bounds.append(min(rival.bounds[position] for rival in rivals))
        caps.append(min(rival.caps[position] for rival in rivals))
        rivals = [rival for rival in rivals if rival.bounds[position] <= caps[-1] or rival is best]
    return Optimum(best.x, best.costs, bounds, caps, any(optimum.timed_out for optimum in optima))


def _is_no_worse(exact: Vector, found: Vector, costs: Sequence[Vector], options: SolveOptions) -> bool:
    """Return whether the exact solution costs next to no more than the search's, up to a cost on which it gains."""
    for cost, aim in zip(costs, options.aims, strict=True):
        loss, value = float(cost @ (exact - found)), float(cost @ exact)
        if abs(loss) > 1e-3 * aim.gap_at(value) + 1e-9 * abs(value):
            return loss < 0
    return True


def _solve_near_relaxation(program: Program, costs: list[Vector], options: SolveOptions, wide: Mask) -> Optimum | None:
    """Solve with the `wide` integers continuous, and then seek them within NEARBY_PACKS of that solution.

    HiGHS is very slow over integers that run into the millions. The bounds are the relaxation's.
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
    return replace(relaxed, x=near.x, timed_out=relaxed.timed_out or near.timed_out)
