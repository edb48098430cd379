"""The goal programme: the criteria as levels φ between their bounds, and a method's small model joined to the plans."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse

from supplymix.schemas.numeric import Vector
from supplymix.tasks.model import membership
from supplymix.tasks.model.linear_model import Expression, LinearModel
from supplymix.tasks.model.membership import BEST_LEVEL
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.model.program import ColumnBlocks, Program


@dataclass(frozen=True, eq=False)
class Goal:
    """A criterion that plans can change: φ = ideal_level − slope · x. The aspiration, floor and target are levels."""

    name: str
    weight: float
    ideal_level: float
    slope: Vector
    aspiration: float | None
    floor: float | None
    target: float | None

    def level(self, x: Vector) -> float:
        """Return φ for a solution of the feasible set."""
        return float(self.ideal_level - self.slope @ x)


def goals_of(problem: Problem, bounds: pd.DataFrame) -> list[Goal]:
    """Return a goal for each criterion of the BOUNDS table that is not constant."""
    goals = []
    for name in bounds.index[~bounds["constant"]]:
        criterion, lower, upper = problem.study.criteria[name], bounds["lower"][name], bounds["upper"][name]
        objective, target = problem.objectives[name], problem.as_total(name, criterion.target)
        if target is not None:
            target = _snap_to_bounds(membership.level(target, lower, upper, criterion.sign))
        goals.append(
            Goal(
                name=name,
                weight=problem.weights["weight"][name],
                ideal_level=membership.level(objective.ideal, lower, upper, criterion.sign),
                slope=objective.loss * (2 * BEST_LEVEL / (upper - lower)),
                aspiration=membership.level_for(criterion.aspiration),
                floor=membership.level_for(criterion.min_satisfaction),
                target=target,
            )
        )
    return goals


def _snap_to_bounds(level: float) -> float:
    return math.copysign(BEST_LEVEL, level) if abs(level) > BEST_LEVEL - membership.TOLERANCE else level


class GoalModel(LinearModel):
    """The small model that a method writes. It starts with a variable for each goal's level, held to its floor."""

    def __init__(self, goals: Sequence[Goal]) -> None:
        super().__init__()
        self.goals = goals
        self.levels = self.add_variables("level", [(goal.floor, None) for goal in goals])

    def add_capped_levels(self) -> list[Expression]:
        """Return min(φ, 3) for each goal, in a model that wants them high: capped ≤ 3 and capped ≤ φ."""
        capped = self.add_variables("capped_level", [(None, BEST_LEVEL)] * len(self.goals))
        self.add_constraints("within_level", (own <= level for own, level in zip(capped, self.levels, strict=True)))
        return capped

    def add_memberships(self) -> list[Expression]:
        """Return each linear membership, capped at 1. It is not clipped at 0, so that worse is always worse."""
        return [membership.unclipped_linear_membership(level) for level in self.add_capped_levels()]

    def weighted_sum(self, terms: Sequence[Expression]) -> Expression:
        """Return Σ weight × term, with a term for each goal."""
        return sum(goal.weight * term for goal, term in zip(self.goals, terms, strict=True))


# Adds a method's variables and constraints to the model, and returns what to maximise, in order of priority.
Formulation = Callable[[GoalModel], list[Expression]]


def efficiency_only(model: GoalModel) -> list[Expression]:
    """Formulate no objective, which leaves only the last step that every formulation gets, Σ w·φ."""
    return []


@dataclass(frozen=True, eq=False)
class GoalProgram:
    """The feasible set with a method joined to it. `costs` are minimised in order, and then `tie_breaks`.

    The last of a method's `costs` is −Σ w·φ, which makes the plan efficient.
    """

    program: Program
    columns: ColumnBlocks
    costs: list[Vector]
    tie_breaks: list[Vector]

    @property
    def primary_count(self) -> int:
        """How many of `costs` are the method's own objectives; at least one."""
        return max(1, len(self.costs) - 1)


def build_goal_program(problem: Problem, goals: Sequence[Goal], formulate: Formulation) -> GoalProgram:
    """Join a formulation to the feasible set by a row for each goal: slope · x + φ = ideal_level."""
    feasible, model = problem.program, GoalModel(goals)
    # Last comes the uncapped sum: without it, a plan could be returned that another beats on every criterion.
    method, costs = model.compile([*formulate(model), model.weighted_sum(model.levels)], maximise=True)
    added = len(method.lower)
    columns = replace(problem.columns, level_count=len(goals), method_count=added - len(goals))

    ideal_levels = np.array([goal.ideal_level for goal in goals])
    added_columns = sparse.vstack(
        [sparse.csc_array((len(feasible.row_lower), added)), sparse.eye_array(len(goals), added), method.matrix],
        format="csc",
    )
    feasible_columns = _append_slope_rows(feasible.matrix, goals, added_columns.shape[0])
    program = Program(
        matrix=sparse.hstack([feasible_columns, added_columns], format="csc"),
        row_lower=np.concatenate([feasible.row_lower, ideal_levels, method.row_lower]),
        row_upper=np.concatenate([feasible.row_upper, ideal_levels, method.row_upper]),
        lower=np.concatenate([feasible.lower, method.lower]),
        upper=np.concatenate([feasible.upper, method.upper]),
        scale=np.concatenate([feasible.scale, np.full(added, _level_scale(problem, goals))]),
        integer=columns.mask(columns.feasible_set, feasible.integer),
        item_index=None if feasible.item_index is None else np.pad(feasible.item_index, (0, added), constant_values=-1),
        demand_rows=feasible.demand_rows,
        offer_count=feasible.offer_count,
        switches=feasible.switches,
        multiples=feasible.multiples,
    )
    return GoalProgram(
        program,
        columns,
        [columns.embed(columns.goal_model, cost) for cost in costs],
        [columns.embed(columns.feasible_set, cost) for cost in problem.tie_break_objectives()],
    )


def _append_slope_rows(matrix: sparse.csc_array, goals: Sequence[Goal], height: int) -> sparse.csc_array:
    """Return the matrix with each goal's slope as a row under it, and then empty rows down to `height`."""
    count, width = len(goals), matrix.shape[1]
    rows = np.tile(np.arange(matrix.shape[0], matrix.shape[0] + count, dtype=np.int32), width)
    cells = np.column_stack([goal.slope for goal in goals]).ravel(), rows, np.arange(width + 1) * count
    taller = sparse.csc_array((matrix.data, matrix.indices, matrix.indptr), shape=(height, width))
    return taller + sparse.csc_array(cells, shape=taller.shape)


def _level_scale(problem: Problem, goals: Sequence[Goal]) -> float:
    """Return about what one scaled unit of an offer moves φ by, so that levels and quantities are alike in size."""
    block = problem.columns.quantities
    steepest = [step for goal in goals if (step := (goal.slope[block] * problem.program.scale[block]).max(initial=0))]
    return float(np.exp2(np.round(np.log2(np.clip(steepest, 1e-6, 1)).mean()))) if steepest else 1.0
