"""From the LP's plan to one in whole units that still meets the demand, the capacities and the floors."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from supplymix.schemas.problem import Mask, Problem, Program, Vector
from supplymix.tasks.optimize.goals import GoalProgram
from supplymix.tasks.optimize.solver import SolverError, minimise_integer

NEARBY_UNITS = 10
CLOSE_ENOUGH = 1e-3
MOST_OFFERS = 1_000
NODES = 1_000


@dataclass(frozen=True, eq=False)
class Rounded:
    quantities: Vector
    gap: float


def round_plan(problem: Problem, goals: GoalProgram, optimum: Vector) -> Rounded | None:
    """The best whole plan in the narrowest search that does well enough; None if no whole plan holds the floors.

    Rounding each quantity on its own would break floors, and can be far from best where demand is a few units.
    """
    count = len(problem.item_demand)
    fractional = optimum[:count] != np.round(optimum[:count])
    if not fractional.any():
        return Rounded(optimum[:count], 0.0)

    best: tuple[Vector, float] | None = None
    for movable, reach in _searches(problem, optimum[:count], fractional):
        try:
            found = _search(goals, optimum, movable, reach)
        except SolverError:
            if best is None and movable.all() and reach == np.inf:
                raise
            continue
        if found and (best is None or _better(goals, found[0], best[0])):
            best = found
        if best and (reach == np.inf or _close_to(goals, best[0], optimum)):
            break
    return Rounded(best[0][:count], best[1]) if best else None


def _searches(problem: Problem, quantities: Vector, fractional: Mask) -> Iterator[tuple[Mask, float]]:
    """Which offers may move, and by how many units."""
    items = pd.factorize(problem.market.offers["item"])[0]
    split = np.isin(items, items[fractional])
    # First only the offers that already won, so that rounding alone brings in no supplier.
    yield split & (quantities > 0), NEARBY_UNITS
    wider = split | (items <= items[min(MOST_OFFERS, len(items)) - 1])
    yield wider, np.inf
    if not wider.all():
        yield np.ones(len(items), dtype=bool), np.inf


def _search(goals: GoalProgram, optimum: Vector, movable: Mask, reach: float) -> tuple[Vector, float] | None:
    """Solves for the steps from the rounded optimum, which are small numbers however large the demand."""
    program, count = goals.program, len(movable)
    is_offer = np.arange(len(optimum)) < count
    origin = np.where(is_offer, np.round(optimum), optimum)
    columns = np.flatnonzero(np.pad(movable, (0, len(optimum) - count), constant_values=True))
    matrix = program.matrix[:, columns]
    rows = np.unique(matrix.indices)
    activity, limit = program.matrix @ origin, np.where(is_offer, reach, np.inf)
    steps = Program(
        matrix=matrix[rows],
        row_lower=(program.row_lower - activity)[rows],
        row_upper=(program.row_upper - activity)[rows],
        lower=np.maximum(program.lower - origin, -limit)[columns],
        upper=np.minimum(program.upper - origin, limit)[columns],
        unit=np.where(is_offer, 1.0, np.minimum(program.unit, 2.0**-7))[columns],
    )
    costs = [cost[columns] for cost in goals.costs + goals.tie_breaks]
    answer = minimise_integer(steps, costs, is_offer[columns], NODES)
    if answer is None:
        return None
    origin[columns] += answer.x
    return origin, max(answer.gaps[: len(goals.costs)], default=0.0)


def _close_to(goals: GoalProgram, whole: Vector, optimum: Vector) -> bool:
    return all(cost @ (whole - optimum) <= 1e-7 + CLOSE_ENOUGH * abs(cost @ optimum) for cost in goals.costs)


def _better(goals: GoalProgram, this: Vector, that: Vector) -> bool:
    differences = (cost @ (this - that) for cost in goals.costs + goals.tie_breaks)
    return next((bool(difference < 0) for difference in differences if abs(difference) > 1e-7), False)
