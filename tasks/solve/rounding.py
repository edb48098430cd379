"""From a plan in any quantities to one in whole units that still meets the demand, the rules and the floors.

Rounding each quantity alone would break rules and floors, and can be far from best where demand is a few units. So the
same objectives are solved again in integers, in ever wider neighbourhoods of the fractional plan.
"""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from supplymix.schemas.errors import OutOfTimeError
from supplymix.schemas.numeric import Mask, Vector
from supplymix.tasks.context import GRACE_SECONDS
from supplymix.tasks.model.goals import GoalProgram
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.model.program import Program
from supplymix.tasks.solve.branch_and_cut import SMALL
from supplymix.tasks.solve.highs import SolverError
from supplymix.tasks.solve.lexicographic import NodeLimitedSearch
from supplymix.tasks.solve.optimum import Optimum

NEARBY_UNITS, FARTHER_UNITS = 10, 100
# In the method's objective: a loss or gap that needs no wider search, and the gap of an approximate one.
CLOSE_ENOUGH, APPROXIMATE_GAP = 1e-3, 1e-5
FEW_OFFERS, MANY_OFFERS = 50, 1_000
NODES = 1_000


@dataclass(frozen=True, eq=False)
class _Neighbourhood:
    """Which offers may move, by how many units, and whether packs, tiers and choices of supplier may change too."""

    movable: Mask
    radius: float
    frees_integers: bool


def round_plan(problem: Problem, joined: GoalProgram, optimum: Vector) -> Optimum | None:
    """Return the best whole plan in the narrowest neighbourhood that does well enough; None if no whole plan holds.

    `optimum` has all the columns of `joined`, and the result those of the feasible set.
    """
    best = _best_nearby(problem, joined, optimum) if problem.is_fractional(optimum) else Optimum(optimum)
    return best and replace(best, x=best.x[joined.columns.feasible_set])


def _best_nearby(problem: Problem, joined: GoalProgram, optimum: Vector) -> Optimum | None:
    # Under rules, a few offers can do markedly better far from the rounded plan, and looking there costs little.
    relative = 0 if problem.columns.offer_count <= FEW_OFFERS and not problem.is_separable else CLOSE_ENOUGH
    absolute = 10 * _allowed_gap(problem) or (1e-7 if relative else 1e-6)

    def losses(whole: Optimum) -> list[float]:
        return [float(cost @ (whole.x - optimum)) for cost in joined.costs]

    def is_close(whole: Optimum) -> bool:
        allowed = (absolute + relative * abs(cost @ optimum) for cost in joined.costs)
        return all(loss <= most for loss, most in zip(losses(whole), allowed, strict=True))

    best: Optimum | None = None
    for neighbourhood in _neighbourhoods(problem, optimum[problem.columns.quantities]):
        if best and neighbourhood.frees_integers and problem.program.integer.sum() > SMALL:
            return Optimum(best.x, [0.0, *losses(best)], best.timed_out)
        try:
            found = _search(problem, joined, optimum, neighbourhood)
        except OutOfTimeError:
            if best is None:
                raise
            return Optimum(best.x, [0.0, *losses(best)], True)
        except SolverError:
            if best is None and neighbourhood.movable.all() and neighbourhood.radius == np.inf:
                raise
            continue
        if found and (best is None or _is_better(joined, found.x, best.x)):
            best = found
        if best and (neighbourhood.frees_integers or is_close(best)):
            break
    return best


def _neighbourhoods(problem: Problem, quantities: Vector) -> Iterator[_Neighbourhood]:
    """Yield the neighbourhoods to search, from the narrowest."""
    items = problem.market.item_index
    everything = np.ones(len(items), dtype=bool)
    in_split_item = np.isin(items, items[quantities != np.round(quantities)])
    # First only the offers that already won, so that rounding alone brings in no supplier.
    yield _Neighbourhood(in_split_item & (quantities > 0), NEARBY_UNITS, False)
    if not problem.is_separable:
        yield _Neighbourhood(quantities > 0, NEARBY_UNITS, False)  # a rule may need another item to give way
        if len(items) <= FEW_OFFERS:
            yield _Neighbourhood(everything, FARTHER_UNITS, True)
    wider = in_split_item | (items <= items[min(MANY_OFFERS, len(items)) - 1])
    yield _Neighbourhood(wider, np.inf, True)
    if not wider.all():
        yield _Neighbourhood(everything, np.inf, True)


def _search(problem: Problem, joined: GoalProgram, optimum: Vector, neighbourhood: _Neighbourhood) -> Optimum | None:
    """Solve for the steps from the rounded optimum, which are small numbers however large the demand."""
    program, blocks = joined.program, joined.columns
    is_quantity = blocks.mask(blocks.quantities)
    integer = is_quantity | program.integer
    origin = np.where(integer, np.round(optimum), optimum)
    is_movable = ~blocks.mask(blocks.quantities, ~neighbourhood.movable)
    columns = np.flatnonzero(is_movable & (neighbourhood.frees_integers | ~program.integer))
    matrix = program.matrix[:, columns]
    rows = np.unique(matrix.indices)
    activity, radius = program.matrix @ origin, np.where(is_quantity, neighbourhood.radius, np.inf)
    noise = 0.0
    if not problem.is_separable:
        # A sum over millions of units is not exact, and its last digit must not rule out a plan that rests on a limit.
        noise = 1e-14 * (abs(program.matrix) @ np.abs(origin)) * (program.row_lower < program.row_upper)
    steps = Program(
        matrix=matrix[rows],
        row_lower=(program.row_lower - activity - noise)[rows],
        row_upper=(program.row_upper - activity + noise)[rows],
        lower=np.maximum(program.lower - origin, -radius)[columns],
        upper=np.minimum(program.upper - origin, radius)[columns],
        scale=np.where(blocks.mask(blocks.goal_model), np.minimum(program.scale, 2.0**-7), 1.0)[columns],
        integer=integer[columns],
    )
    costs = [cost[columns] for cost in joined.costs + joined.tie_breaks]
    if abs_gap := _allowed_gap(problem):
        costs = costs[: joined.primary_count]
    deadline = max(problem.budget.deadline, time.time() + GRACE_SECONDS)
    search = NodeLimitedSearch(steps, NODES, deadline, strict=not problem.is_separable, abs_gap=abs_gap)
    if (step := search.run(costs)) is None:
        return None
    origin[columns] += np.where(steps.integer, np.round(step), step)
    return Optimum(origin, search.gaps[: len(joined.costs)], time.time() >= deadline)


def _allowed_gap(problem: Problem) -> float:
    """Return how near the best a search may end, in the method's objective."""
    return APPROXIMATE_GAP if problem.budget.approximate and problem.columns.offer_count > MANY_OFFERS else 0.0


def _is_better(joined: GoalProgram, this: Vector, that: Vector) -> bool:
    """Return whether one solution comes before another in lexicographic order."""
    differences = (cost @ (this - that) for cost in joined.costs + joined.tie_breaks)
    return next((bool(difference < 0) for difference in differences if abs(difference) > 1e-7), False)
