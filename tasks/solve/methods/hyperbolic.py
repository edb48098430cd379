"""The model of Pandey, Shah and Gajjar (2017), with their unstated floor of 0.5 as an aspiration."""

from collections.abc import Sequence
from typing import Any

import pyomo.environ as pyo

from supplymix.schemas.study import Method
from supplymix.tasks.model.goals import Goal
from supplymix.tasks.model.membership import BEST_LEVEL
from supplymix.tasks.solve.methods.terms import capped_levels, reaching


def formulate(model: Any, goals: Sequence[Goal], method: Method) -> list[Any]:
    """First the least weighted shortfall from the aspirations, then the greatest Σ w·min(φ, 3)."""
    aspiring = [n for n, goal in enumerate(goals) if goal.aspiration is not None]
    model.shortfall = pyo.Var(aspiring, domain=pyo.NonNegativeReals)
    reaching(model, [model.level[n] + model.shortfall[n] for n in aspiring], [goals[n].aspiration for n in aspiring])

    shortfall = sum(goals[n].weight * model.shortfall[n] for n in aspiring)
    achieved = sum(goal.weight * level for goal, level in zip(goals, capped_levels(model), strict=True))
    return [-shortfall, achieved] if aspiring else [achieved]


def objective(levels: Sequence[float], goals: Sequence[Goal], method: Method) -> float:
    return sum(goal.weight * min(level, BEST_LEVEL) for goal, level in zip(goals, levels, strict=True))


FORMULATIONS = [formulate]
