"""Amid and others (2011): the greatest λ, which may pass 1, with every linear grade at least w·λ."""

from collections.abc import Sequence
from typing import Any

import pyomo.environ as pyo

from supplymix.schemas.study import Method
from supplymix.tasks.model.goals import Goal
from supplymix.tasks.solve.methods.terms import capped_grades, grades_at, reaching


def formulate(model: Any, goals: Sequence[Goal], method: Method) -> list[Any]:
    model.reach = pyo.Var()
    reaching(model, capped_grades(model), [goal.weight * model.reach for goal in goals])
    return [model.reach]


def objective(levels: Sequence[float], goals: Sequence[Goal], method: Method) -> float:
    return min(grade / goal.weight for goal, grade in zip(goals, grades_at(levels), strict=True))


FORMULATIONS = [formulate]
