"""Says which `min_satisfaction` floors are in conflict, and how high each criterion could go."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from supplymix.schemas.numeric import Vector
from supplymix.schemas.text import quoted
from supplymix.tasks.model import membership
from supplymix.tasks.model.goals import Goal
from supplymix.tasks.model.problem import Problem

# The plan that is best for the first goal while every goal's floor holds, if there is one.
BestForFirst = Callable[[Sequence[Goal]], Vector | None]


def explain_floors(problem: Problem, goals: Sequence[Goal], best: BestForFirst, *, whole: bool) -> str:
    """`whole` says that only whole units stand in the way."""
    conflict = [goal for goal in goals if goal.floor is not None]
    for goal in list(conflict):
        rest = [other for other in conflict if other is not goal]
        if rest and best(rest) is None:
            conflict = rest

    names = quoted([goal.name for goal in conflict], len(conflict)) + " together" * (len(conflict) > 1)
    lines = [f"No plan{' in whole units' * whole} reaches min_satisfaction on {names}."]
    for goal in conflict:
        others = [other for other in conflict if other is not goal]
        if (quantities := best([replace(goal, floor=None), *others])) is not None:
            # Rounded down, so that the figure can be pasted into the study as a floor that holds.
            reach = math.floor(membership.hyperbolic_membership(goal.level(quantities)) * 1000 + 1e-7) / 1000
            asked = problem.study.criteria[goal.name].min_satisfaction
            holding = " while the others hold" if others else ""
            lines.append(f"'{goal.name}' asks for {asked:g}, and can reach {reach:g}{holding}.")
    remedy = "set 'quantities: continuous'" if whole else "make it an aspiration"
    return "\n".join([*lines, f"Lower a floor, or {remedy}."])
