"""The LP that bounds Σ w · grade over a box of levels. It is built once; only its costs and bounds change."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from supplymix.schemas.numeric import Vector
from supplymix.tasks.model.goals import Goal, goal_program
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.solve.exact import envelope as curve
from supplymix.tasks.solve.highs import WarmSolver


@dataclass(frozen=True, eq=False)
class Box:
    """A range for each criterion's level, and narrower limits on some columns of the feasible set."""

    lower: Vector
    upper: Vector
    limits: Mapping[int, tuple[float, float]]


@dataclass(frozen=True, eq=False)
class Relaxed:
    """The LP's plan; the levels in the box that it counts, its `heights` for them, and what a unit of each is worth."""

    quantities: Vector
    levels: Vector
    counted: Vector
    heights: Vector
    prices: Vector


class Relaxation:
    def __init__(self, problem: Problem, goals: Sequence[Goal]) -> None:
        self._weights = np.array([goal.weight for goal in goals])
        self._feasible, self._limited = problem.feasible, set[int]()
        self._solver = WarmSolver(goal_program(problem, goals, _in_pieces).program)
        offers, count = len(problem.feasible.lower), len(goals)
        self._offers, self._levels = slice(offers), slice(offers, offers + count)
        self._columns = np.arange(count * (1 + curve.PIECES)).reshape(count, -1) + offers + count

    def solve(self, box: Box, deadline: float) -> Relaxed | None:
        above = curve.envelope(box.lower, box.upper)
        self._solver.change(
            self._columns.ravel(),
            cost=np.column_stack([np.zeros_like(box.lower), -self._weights[:, None] * above.slopes]).ravel(),
            lower=np.column_stack([box.lower, np.zeros_like(above.lengths)]).ravel(),
            upper=np.column_stack([box.lower, above.lengths]).ravel(),
        )
        if offers := sorted(self._limited | box.limits.keys()):
            free = self._feasible
            lower, upper = np.array([box.limits.get(n, (free.lower[n], free.upper[n])) for n in offers]).T
            self._solver.change(np.array(offers), np.zeros(len(offers)), lower, upper)
            self._limited = set(box.limits)
        if (answer := self._solver.solve(deadline)) is None:
            return None
        x, reduced_costs = answer
        pieces = x[self._columns[:, 1:]]
        return Relaxed(
            quantities=x[self._offers],
            levels=x[self._levels],
            counted=box.lower + pieces.sum(axis=1),
            heights=above.start + (pieces * above.slopes).sum(axis=1),
            prices=reduced_costs[self._columns[:, 0]],
        )


def _in_pieces(model: Any, goals: Sequence[Goal]) -> list[Any]:
    """What counts of a level: the box's lower end (part 0), and the pieces of the envelope from there."""
    parts = range(1 + curve.PIECES)
    model.part = pyo.Var(range(len(goals)), parts)
    model.within_level = pyo.Constraint(
        range(len(goals)), rule=lambda _, n: sum(model.part[n, j] for j in parts) <= model.level[n]
    )
    return []
