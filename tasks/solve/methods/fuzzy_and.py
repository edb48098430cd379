"""Werners' operator, as Ozkok and Tiryaki use it: γ · the least linear grade + (1 − γ) · their mean."""

from collections.abc import Sequence
from statistics import fmean
from typing import Any

import pyomo.environ as pyo

from supplymix.schemas.study import Method
from supplymix.tasks.model.goals import Goal
from supplymix.tasks.solve.methods.terms import capped_grades, grades_at, reaching


def formulate(model: Any, goals: Sequence[Goal], method: Method) -> list[Any]:
    grades = capped_grades(model)
    model.least = pyo.Var()
    reaching(model, grades, [model.least] * len(goals))
    return [method.gamma * model.least + (1 - method.gamma) * sum(grades) / len(grades)]


def objective(levels: Sequence[float], goals: Sequence[Goal], method: Method) -> float:
    grades = grades_at(levels)
    return method.gamma * min(grades) + (1 - method.gamma) * fmean(grades)


FORMULATIONS = [formulate]
