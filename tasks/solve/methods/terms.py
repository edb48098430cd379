"""The linear grade as the methods use it: capped at 1, but not clipped at 0, so that worse is always worse."""

from collections.abc import Sequence
from typing import Any

import pyomo.environ as pyo

from supplymix.tasks.model.membership import BEST_LEVEL


def uncapped(level: Any) -> Any:
    return 0.5 + level / (2 * BEST_LEVEL)


def grades_at(levels: Sequence[float]) -> list[float]:
    return [uncapped(min(level, BEST_LEVEL)) for level in levels]


def capped_levels(model: Any) -> list[Any]:
    """min(φ, 3) for each goal, in a model that wants them high."""
    goals = model.level.index_set()
    model.capped = pyo.Var(goals, bounds=(None, BEST_LEVEL))
    model.within_level = pyo.Constraint(goals, rule=lambda _, n: model.capped[n] <= model.level[n])
    return list(model.capped.values())


def capped_grades(model: Any) -> list[Any]:
    return [uncapped(level) for level in capped_levels(model)]


def reaching(model: Any, grades: Sequence[Any], marks: Sequence[Any]) -> None:
    model.reaches = pyo.Constraint(range(len(grades)), rule=lambda _, n: grades[n] >= marks[n])
