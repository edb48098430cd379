"""The greatest Σ w · linear grade."""

from collections.abc import Sequence
from typing import Any

from supplymix.schemas.study import Method
from supplymix.tasks.model.goals import Goal
from supplymix.tasks.solve.methods.terms import capped_grades, grades_at


def formulate(model: Any, goals: Sequence[Goal], method: Method) -> list[Any]:
    return [sum(goal.weight * grade for goal, grade in zip(goals, capped_grades(model), strict=True))]


def objective(levels: Sequence[float], goals: Sequence[Goal], method: Method) -> float:
    return sum(goal.weight * grade for goal, grade in zip(goals, grades_at(levels), strict=True))


FORMULATIONS = [formulate]
