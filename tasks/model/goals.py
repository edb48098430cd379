"""Joins a method's small model over the criteria's levels (φ) to the feasible set."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from scipy import sparse

from supplymix.schemas.numeric import Vector
from supplymix.tasks.model import membership
from supplymix.tasks.model.linear_model import compile_model
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.model.program import Program


@dataclass(frozen=True, eq=False)
class Goal:
    """A criterion that plans can change: φ = top − slope·x. The aspiration, floor and target are levels of φ."""

    name: str
    weight: float
    top: float
    slope: Vector
    aspiration: float | None
    floor: float | None
    target: float | None

    def level(self, quantities: Vector) -> float:
        return float(self.top - self.slope @ quantities)


# Adds variables and rows over `model.level[n]`, the φ of goal n, and returns what to maximise, in order.
Formulation = Callable[[Any, Sequence[Goal]], list[Any]]


@dataclass(frozen=True, eq=False)
class GoalProgram:
    """Its columns are those of the feasible set, the levels, then the method's variables as declared.

    `costs` are the method's own; `tie_breaks` follow them.
    """

    program: Program
    costs: list[Vector]
    tie_breaks: list[Vector]


def no_aims(model: Any, goals: Sequence[Goal]) -> list[Any]:
    """The formulation that leaves only the last step, Σ w·φ."""
    return []


def goals_of(problem: Problem, bounds: pd.DataFrame) -> list[Goal]:
    goals = []
    for name in bounds.index[~bounds["constant"]]:
        criterion, lower, upper = problem.study.criteria[name], bounds["lower"][name], bounds["upper"][name]
        target = problem.in_total(name, criterion.target)
        goals.append(
            Goal(
                name=name,
                weight=problem.weights["weight"][name],
                top=membership.level(problem.ideal[name], lower, upper, criterion.sign),
                slope=problem.loss[name] * (2 * membership.BEST_LEVEL / (upper - lower)),
                aspiration=membership.level_for(criterion.aspiration),
                floor=membership.level_for(criterion.min_satisfaction),
                target=None if target is None else _on_scale(membership.level(target, lower, upper, criterion.sign)),
            )
        )
    return goals


def _on_scale(level: float) -> float:
    return (
        math.copysign(membership.BEST_LEVEL, level)
        if abs(level) > membership.BEST_LEVEL - membership.TOLERANCE
        else level
    )


def goal_program(problem: Problem, goals: Sequence[Goal], formulate: Formulation) -> GoalProgram:
    feasible = problem.feasible
    if not goals:
        return GoalProgram(feasible, [], list(problem.last_resorts()))

    model = pyo.ConcreteModel()
    model.level = pyo.Var(range(len(goals)), bounds=lambda _, n: (goals[n].floor, None))
    # Last, the uncapped sum: without it a plan could be returned that another beats on every criterion.
    aims = [*formulate(model, goals), sum(goal.weight * model.level[n] for n, goal in enumerate(goals))]
    model.aims = pyo.Objective(range(len(aims)), rule=lambda _, n: aims[n], sense=pyo.maximize)
    method, costs = compile_model(model, list(model.component_data_objects(pyo.Var)))

    tops = np.array([goal.top for goal in goals])
    extra = len(method.lower)
    own = sparse.vstack(
        [sparse.csc_array((len(feasible.row_lower), extra)), sparse.eye_array(len(goals), extra), method.matrix],
        format="csc",
    )
    program = Program(
        matrix=sparse.hstack([_with_slopes(feasible.matrix, goals, own.shape[0]), own], format="csc"),
        row_lower=np.concatenate([feasible.row_lower, tops, method.row_lower]),
        row_upper=np.concatenate([feasible.row_upper, tops, method.row_upper]),
        lower=np.concatenate([feasible.lower, method.lower]),
        upper=np.concatenate([feasible.upper, method.upper]),
        unit=np.concatenate(
            [feasible.unit, np.full(extra, _level_unit(goals, feasible.unit[: len(problem.item_demand)]))]
        ),
        integer=np.pad(feasible.integer, (0, extra)),
        item=None if feasible.item is None else np.pad(feasible.item, (0, extra), constant_values=-1),
        demand_rows=feasible.demand_rows,
    )
    return GoalProgram(
        program,
        [np.pad(cost, (len(feasible.lower), 0)) for cost in costs],
        [np.pad(cost, (0, extra)) for cost in problem.last_resorts()],
    )


def _with_slopes(matrix: sparse.csc_array, goals: Sequence[Goal], height: int) -> sparse.csc_array:
    """A row for each goal under the matrix, and then empty rows."""
    count, width = len(goals), matrix.shape[1]
    rows = np.tile(np.arange(matrix.shape[0], matrix.shape[0] + count, dtype=np.int32), width)
    cells = np.column_stack([goal.slope for goal in goals]).ravel(), rows, np.arange(width + 1) * count
    taller = sparse.csc_array((matrix.data, matrix.indices, matrix.indptr), shape=(height, width))
    return taller + sparse.csc_array(cells, shape=taller.shape)


def _level_unit(goals: Sequence[Goal], units: Vector) -> float:
    """About what one unit of an offer moves φ by, so that levels and quantities are alike in size."""
    steepest = [step for goal in goals if (step := (goal.slope[: len(units)] * units).max(initial=0))]
    return float(np.exp2(np.round(np.log2(np.clip(steepest, 1e-6, 1)).mean()))) if steepest else 1.0
