"""The LP relaxation that bounds Σ w × membership over a box of levels. Only its costs and bounds change."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from supplymix.schemas.numeric import Vector
from supplymix.tasks.model.goals import Goal, GoalModel, build_goal_program
from supplymix.tasks.model.linear_model import Expression
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.solve.exact.envelope import PIECES, concave_envelope
from supplymix.tasks.solve.highs import WarmStartedLP


@dataclass(frozen=True, eq=False)
class Box:
    """A node of the search: a range for each criterion's level, and narrower bounds on some columns."""

    lower: Vector
    upper: Vector
    column_bounds: Mapping[int, tuple[float, float]]


@dataclass(frozen=True, eq=False)
class RelaxedOptimum:
    """The LP's solution `x` and its `levels`; those levels as counted within the box, their envelopes and duals."""

    x: Vector
    levels: Vector
    counted_levels: Vector
    envelopes: Vector
    duals: Vector


class EnvelopeRelaxation:
    """Maximises Σ w × the concave envelope of each membership, for one box after another."""

    def __init__(self, problem: Problem, goals: Sequence[Goal]) -> None:
        joined = build_goal_program(problem, goals, _add_pieces)
        self._weights = np.array([goal.weight for goal in goals])
        self._program, self._blocks, self._lp = problem.program, joined.columns, WarmStartedLP(joined.program)
        self._pieces = np.arange(self._blocks.width)[self._blocks.method].reshape(len(goals), -1)
        self._narrowed: set[int] = set()

    def solve(self, box: Box, deadline: float) -> RelaxedOptimum | None:
        """Return the relaxation's optimum in the box, or None if no plan lies in it."""
        envelope = concave_envelope(box.lower, box.upper)
        self._lp.change_columns(
            self._pieces.ravel(),
            cost=np.column_stack([np.zeros_like(box.lower), -self._weights[:, None] * envelope.slopes]).ravel(),
            lower=np.column_stack([box.lower, np.zeros_like(envelope.lengths)]).ravel(),
            upper=np.column_stack([box.lower, envelope.lengths]).ravel(),
        )
        if columns := sorted(self._narrowed | box.column_bounds.keys()):
            own_lower, own_upper = self._program.lower, self._program.upper
            bounds = [box.column_bounds.get(column, (own_lower[column], own_upper[column])) for column in columns]
            self._lp.change_columns(np.array(columns), np.zeros(len(columns)), *np.array(bounds).T)
            self._narrowed = set(box.column_bounds)
        if (solved := self._lp.solve(deadline)) is None:
            return None
        x, reduced_costs = solved
        pieces = x[self._pieces[:, 1:]]
        return RelaxedOptimum(
            x=x[self._blocks.feasible_set],
            levels=x[self._blocks.levels],
            counted_levels=box.lower + pieces.sum(axis=1),
            envelopes=envelope.at_lower + (pieces * envelope.slopes).sum(axis=1),
            duals=reduced_costs[self._pieces[:, 0]],
        )


def _add_pieces(model: GoalModel) -> list[Expression]:
    """Count each level in pieces, Σ piece ≤ φ: first the box's lower end, and then the envelope's pieces from there."""
    for level in model.levels:
        pieces = [model.add_variable("piece") for _ in range(1 + PIECES)]
        model.add_constraint("within_level", sum(pieces) <= level)
    return []
