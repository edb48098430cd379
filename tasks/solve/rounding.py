"""From a plan in any quantities to one in whole units that still meets the demand, the rules and the floors."""

import time
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from supplymix.schemas.errors import OutOfTimeError
from supplymix.schemas.numeric import Mask, Vector
from supplymix.tasks.context import GRACE_SECONDS
from supplymix.tasks.model.goals import GoalProgram
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.model.program import Program
from supplymix.tasks.solve.highs import SolverError, minimise_integer
from supplymix.tasks.solve.optimum import SMALL

NEARBY_UNITS, FARTHER_UNITS = 10, 100
CLOSE_ENOUGH, ROUGHLY = 1e-3, 1e-5
MOST_OFFERS = 1_000
FEW_OFFERS = 50
NODES = 1_000


@dataclass(frozen=True, eq=False)
class Rounded:
    """`quantities` has all the columns of the feasible set."""

    quantities: Vector
    gap: float
    timed_out: bool = False


@dataclass(frozen=True, eq=False)
class _Scope:
    """Which offers may move, by how many units, and whether packs, tiers and choices of supplier may change too."""

    movable: Mask
    reach: float
    choices: bool


def round_plan(problem: Problem, goals: GoalProgram, optimum: Vector) -> Rounded | None:
    """The best whole plan in the narrowest search that does well enough; None if no whole plan holds.

    Rounding each quantity alone would break rules and floors, and can be far from best where demand is a few units.
    """
    count, width = len(problem.item_demand), len(problem.feasible.lower)
    fractional = optimum[:count] != np.round(optimum[:count])
    if not fractional.any():
        return Rounded(optimum[:width], 0.0)

    # Under rules, a few offers can do markedly better far from the rounded answer, and looking there costs little.
    enough = 0 if count <= FEW_OFFERS and not problem.is_plain else CLOSE_ENOUGH
    slack = 10 * _gap(problem) or (1e-7 if enough else 1e-6)
    best: Rounded | None = None
    for scope in _scopes(problem, optimum[:count], fractional):
        if best and scope.choices and problem.feasible.integer.sum() > SMALL:
            return Rounded(best.quantities[:width], _lost(goals, best.quantities, optimum), best.timed_out)
        try:
            found = _search(problem, goals, optimum, scope)
        except (SolverError, OutOfTimeError) as error:
            if best and isinstance(error, OutOfTimeError):
                return Rounded(best.quantities[:width], _lost(goals, best.quantities, optimum), True)
            if best is None and (isinstance(error, OutOfTimeError) or (scope.movable.all() and scope.reach == np.inf)):
                raise
            continue
        if found and (best is None or _better(goals, found.quantities, best.quantities)):
            best = found
        if best and (scope.choices or _close_to(goals, best.quantities, optimum, enough, slack)):
            break
    return best and Rounded(best.quantities[:width], best.gap, best.timed_out)


def _scopes(problem: Problem, quantities: Vector, fractional: Mask) -> Iterator[_Scope]:
    items = problem.market.items
    split = np.isin(items, items[fractional])
    # First only the offers that already won, so that rounding alone brings in no supplier.
    yield _Scope(split & (quantities > 0), NEARBY_UNITS, False)
    if not problem.is_plain:
        yield _Scope(quantities > 0, NEARBY_UNITS, False)  # a rule may need another item to give way
        if len(items) <= FEW_OFFERS:
            yield _Scope(np.ones(len(items), dtype=bool), FARTHER_UNITS, True)
    wider = split | (items <= items[min(MOST_OFFERS, len(items)) - 1])
    yield _Scope(wider, np.inf, True)
    if not wider.all():
        yield _Scope(np.ones(len(items), dtype=bool), np.inf, True)


def _search(problem: Problem, goals: GoalProgram, optimum: Vector, scope: _Scope) -> Rounded | None:
    """Solves for the steps from the rounded optimum, which are small numbers however large the demand."""
    program, count, position = goals.program, len(scope.movable), np.arange(len(optimum))
    is_offer, is_level = position < count, position >= len(problem.feasible.lower)
    integer = is_offer | program.integer
    origin = np.where(integer, np.round(optimum), optimum)
    free = np.pad(scope.movable, (0, len(optimum) - count), constant_values=True) & (scope.choices | ~program.integer)
    columns = np.flatnonzero(free)
    matrix = program.matrix[:, columns]
    rows = np.unique(matrix.indices)
    activity, limit = program.matrix @ origin, np.where(is_offer, scope.reach, np.inf)
    # A sum over millions of units is not exact, and its last digit must not rule out the plan that rests on a limit.
    noise = (
        0
        if problem.is_plain
        else 1e-14 * (abs(program.matrix) @ np.abs(origin)) * (program.row_lower < program.row_upper)
    )
    steps = Program(
        matrix=matrix[rows],
        row_lower=(program.row_lower - activity - noise)[rows],
        row_upper=(program.row_upper - activity + noise)[rows],
        lower=np.maximum(program.lower - origin, -limit)[columns],
        upper=np.minimum(program.upper - origin, limit)[columns],
        unit=np.where(is_level, np.minimum(program.unit, 2.0**-7), 1.0)[columns],
        integer=integer[columns],
    )
    costs = [cost[columns] for cost in goals.costs + goals.tie_breaks]
    deadline = max(problem.budget.deadline, time.time() + GRACE_SECONDS)
    if gap := _gap(problem):
        costs = costs[: max(1, len(goals.costs) - 1)]
    answer = minimise_integer(steps, costs, NODES, deadline, strict=not problem.is_plain, gap=gap)
    if answer is None:
        return None
    origin[columns] += answer.x
    return Rounded(origin, max(answer.gaps[: len(goals.costs)], default=0.0), time.time() >= deadline)


def _gap(problem: Problem) -> float:
    """Within which of the best a search may end, in the method's objective."""
    return ROUGHLY if problem.budget.is_rough and len(problem.item_demand) > MOST_OFFERS else 0.0


def _lost(goals: GoalProgram, whole: Vector, optimum: Vector) -> float:
    return max([0.0, *(float(cost @ (whole - optimum)) for cost in goals.costs)])


def _close_to(goals: GoalProgram, whole: Vector, optimum: Vector, enough: float, slack: float) -> bool:
    return all(cost @ (whole - optimum) <= slack + enough * abs(cost @ optimum) for cost in goals.costs)


def _better(goals: GoalProgram, this: Vector, that: Vector) -> bool:
    differences = (cost @ (this - that) for cost in goals.costs + goals.tie_breaks)
    return next((bool(difference < 0) for difference in differences if abs(difference) > 1e-7), False)
