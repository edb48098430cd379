"""The model of Pandey, Shah and Gajjar (2017), with their unstated floor of 0.5 as an aspiration."""

from collections.abc import Sequence
from typing import Any

import pyomo.environ as pyo

from supplymix.tasks.grades import BEST
from supplymix.tasks.optimize.goals import Goal


def formulate(model: Any, goals: Sequence[Goal]) -> list[Any]:
    """First the least weighted shortfall from the aspirations, then the greatest Σ w·min(φ, 3)."""
    everyone = range(len(goals))
    aspiring = [n for n in everyone if goals[n].aspiration is not None]

    model.shortfall = pyo.Var(aspiring, domain=pyo.NonNegativeReals)
    model.aspires = pyo.Constraint(
        aspiring, rule=lambda _, n: model.level[n] + model.shortfall[n] >= goals[n].aspiration
    )
    model.capped = pyo.Var(everyone, bounds=(None, BEST))
    model.within_level = pyo.Constraint(everyone, rule=lambda _, n: model.capped[n] <= model.level[n])

    shortfall = sum(goals[n].weight * model.shortfall[n] for n in aspiring)
    achieved = sum(goals[n].weight * model.capped[n] for n in everyone)
    return [-shortfall, achieved] if aspiring else [achieved]
