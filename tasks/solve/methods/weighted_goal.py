"""The paper's Equations 5 to 9: the least Σ w · deviation ÷ (U − L) from each target, by default the best bound."""

from collections.abc import Sequence
from typing import Any

import pyomo.environ as pyo

from supplymix.schemas.study import Method
from supplymix.tasks.model.goals import Goal
from supplymix.tasks.model.membership import BEST_LEVEL
from supplymix.tasks.solve.methods.terms import reaching, uncapped


def formulate(model: Any, goals: Sequence[Goal], method: Method) -> list[Any]:
    everyone = range(len(goals))
    model.deviation = pyo.Var(everyone, domain=pyo.NonNegativeReals)
    short = [_short_by(model.level[n], goals[n]) for n in everyone]
    reaching(model, list(model.deviation.values()), short)
    if method.two_sided:
        model.overshoots = pyo.Constraint(everyone, rule=lambda _, n: model.deviation[n] >= -short[n])
    return [-sum(goals[n].weight * model.deviation[n] for n in everyone)]


def objective(levels: Sequence[float], goals: Sequence[Goal], method: Method) -> float:
    short = [_short_by(level, goal) for goal, level in zip(goals, levels, strict=True)]
    deviations = [abs(it) if method.two_sided else max(it, 0) for it in short]
    return float(sum(goal.weight * it for goal, it in zip(goals, deviations, strict=True)))


def _short_by(level: Any, goal: Goal) -> Any:
    return uncapped(BEST_LEVEL if goal.target is None else goal.target) - uncapped(level)


FORMULATIONS = [formulate]
