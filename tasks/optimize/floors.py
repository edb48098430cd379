"""Says which `min_satisfaction` floors are in conflict, and how high each criterion could go."""

import math
from collections.abc import Sequence
from dataclasses import replace

from supplymix.schemas.problem import Problem, Vector
from supplymix.schemas.wording import quoted
from supplymix.tasks import grades
from supplymix.tasks.optimize.goals import Goal, goal_program
from supplymix.tasks.optimize.solver import minimise


def explain_floors(problem: Problem, goals: Sequence[Goal]) -> str:
    conflict = [goal for goal in goals if goal.floor is not None]
    for goal in list(conflict):
        rest = [other for other in conflict if other is not goal]
        if rest and _highest(problem, rest[0], rest) is None:
            conflict = rest

    names = quoted([goal.name for goal in conflict], len(conflict))
    lines = [f"No plan reaches min_satisfaction on {names}{' together' * (len(conflict) > 1)}."]
    for goal in conflict:
        others = [other for other in conflict if other is not goal]
        quantities = _highest(problem, goal, others)
        assert quantities is not None, "the conflict is a smallest one"
        # Rounded down, so that the figure can be pasted into the study as a floor that holds.
        reach = math.floor(grades.hyperbolic(goal.level(quantities)) * 1000 + 1e-7) / 1000
        asked = problem.study.criteria[goal.name].min_satisfaction
        holding = " while the others hold" if others else ""
        lines.append(f"'{goal.name}' asks for {asked:g}, and can reach {reach:g}{holding}.")
    return "\n".join([*lines, "Lower a floor, or make it an aspiration."])


def explain_whole_units(goals: Sequence[Goal]) -> str:
    names = quoted([goal.name for goal in goals if goal.floor is not None], len(goals))
    return (
        f"No plan in whole units reaches min_satisfaction on {names}, though one with fractions does.\n"
        "Lower a floor a little, or set 'quantities: continuous'."
    )


def _highest(problem: Problem, goal: Goal, holding: Sequence[Goal]) -> Vector | None:
    """The plan that is best for `goal` while the floors of `holding` hold."""
    goals = [replace(goal, floor=None), *holding]
    joined = goal_program(problem, goals, lambda model, _: [model.level[0]])
    optimum = minimise(joined.program, joined.costs[:1])
    return None if optimum is None else optimum[: len(problem.item_demand)]
