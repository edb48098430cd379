"""After Jadidi and others (2014), from the paper's description: every criterion goes equally far toward its target.

At λ = 0 each is at its worst bound, at 1 on its target and at 2 at its best bound. The path bends at the targets,
so each leg is an LP of its own.
"""

from collections.abc import Sequence
from typing import Any

import pyomo.environ as pyo

from supplymix.schemas.study import Method
from supplymix.tasks.model.goals import Goal
from supplymix.tasks.model.membership import TOLERANCE
from supplymix.tasks.solve.methods import max_min
from supplymix.tasks.solve.methods.terms import capped_grades, grades_at, reaching, uncapped


def past_the_targets(model: Any, goals: Sequence[Goal], method: Method) -> list[Any]:
    model.reach = pyo.Var(bounds=(1, 2))
    reaching(model, capped_grades(model), [it + (model.reach - 1) * (1 - it) for it in _targets(goals)])
    return [model.reach]


def toward_the_targets(model: Any, goals: Sequence[Goal], method: Method) -> list[Any]:
    model.reach = pyo.Var(bounds=(None, 1))
    reaching(model, capped_grades(model), [model.reach * it for it in _targets(goals)])
    return [model.reach]


def objective(levels: Sequence[float], goals: Sequence[Goal], method: Method) -> float:
    return min(_reach(grade, target) for grade, target in zip(grades_at(levels), _targets(goals), strict=True))


def _reach(grade: float, target: float) -> float:
    if grade < target - TOLERANCE / 10:
        return grade / (target or 1)
    return 2 if target == 1 else 1 + max(0, grade - target) / (1 - target)


def _targets(goals: Sequence[Goal]) -> list[float]:
    """As linear grades."""
    heaviest = max(goal.weight for goal in goals)
    return [goal.weight / heaviest if goal.target is None else uncapped(goal.target) for goal in goals]


# The last serves only where a target lies on a pinned worst bound that no plan reaches.
FORMULATIONS = [past_the_targets, toward_the_targets, max_min.formulate]
