"""Zimmermann's operator: the greatest least linear grade."""

from collections.abc import Sequence
from typing import Any

import pyomo.environ as pyo

from supplymix.schemas.study import Method
from supplymix.tasks.model.goals import Goal
from supplymix.tasks.solve.methods.terms import capped_grades, grades_at, reaching


def formulate(model: Any, goals: Sequence[Goal], method: Method) -> list[Any]:
    model.least = pyo.Var()
    reaching(model, capped_grades(model), [model.least] * len(goals))
    return [model.least]


def objective(levels: Sequence[float], goals: Sequence[Goal], method: Method) -> float:
    return min(grades_at(levels))


FORMULATIONS = [formulate]
