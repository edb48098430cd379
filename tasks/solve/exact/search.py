"""The paper's Equation 10 itself: the greatest Σ w · (½ + ½ tanh φ), with a proven bound."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import pyomo.environ as pyo

from supplymix.schemas.errors import OutOfTimeError
from supplymix.schemas.numeric import Vector
from supplymix.schemas.study import Method
from supplymix.tasks.model.goals import Goal, no_aims
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.solve.exact import envelope as curve
from supplymix.tasks.solve.exact.branch_and_bound import Search
from supplymix.tasks.solve.goal_programming import Answer, optimise, try_to_optimise
from supplymix.tasks.solve.highs import SolverError
from supplymix.tasks.solve.methods import weighted_sum

GAP = 1e-4
NODES_FOR_WHOLE_UNITS = 20_000
_CLIMBS = 3


def objective(levels: Sequence[float], goals: Sequence[Goal], method: Method) -> float:
    """On the smooth curve. A criterion that no plan can change adds its whole weight, as it does to the score."""
    return 1 - float(sum(goal.weight * (1 - curve.height(it)) for goal, it in zip(goals, levels, strict=True)))


def solve(problem: Problem, goals: Sequence[Goal], method: Method) -> Answer:
    def worth(plan: Vector) -> float:
        return objective([goal.level(plan) for goal in goals], goals, method)

    budget, has_choices = problem.budget, problem.feasible.integer.any()
    early = replace(problem, budget=budget.share(0.4))
    start = optimise(early, goals, [partial(weighted_sum.formulate, method=method)], whole=False)
    # Half the gap, which leaves the rest for rounding.
    search = Search(problem, goals, start.ordered, gap=GAP / 2, whole=False)
    if has_choices:  # this search is made for the curve, and would branch on orders and tiers without end
        search.run(budget.share(0.3).deadline, min(NODES_FOR_WHOLE_UNITS, budget.nodes))
    else:
        search.run(budget.share(0.9).deadline, budget.nodes)
    ceiling, nodes = worth(search.plan) - search.value + search.bound, search.nodes

    answer = _climb(problem, goals, search.plan)
    timed_out = start.timed_out or answer.timed_out
    proven = search.bound - search.value <= GAP / 2
    if problem.study.quantities == "whole" and proven and ceiling - worth(answer.ordered) > GAP:
        # Where demand is a few units, no whole plan may come near the fractional one.
        search = Search(problem, goals, answer.ordered, gap=GAP * 0.99, whole=True)
        search.run(budget.deadline, min(NODES_FOR_WHOLE_UNITS, budget.nodes - nodes))
        ceiling, nodes = min(ceiling, worth(search.plan) - search.value + search.bound), nodes + search.nodes
        answer = replace(answer, ordered=_undominated(problem, goals, search.plan))

    bound = max(ceiling, worth(answer.ordered))
    gap = bound - worth(answer.ordered)
    return replace(answer, gap=gap, stopped_early=gap > GAP, timed_out=timed_out, bound=bound, nodes=nodes)


def _climb(problem: Problem, goals: Sequence[Goal], plan: Vector) -> Answer:
    """To the top of the plan's own hill, and then to whole units. Climbing lines under the curve can only gain."""
    whole = problem.study.quantities == "whole"
    for climbs_left in reversed(range(_CLIMBS)):
        formulate = partial(_under_the_curve, levels=[goal.level(plan) for goal in goals])
        step = replace(problem, budget=problem.budget.share(1 / (climbs_left + 1)), starts=(plan,))
        try:
            answer = optimise(step, goals, [formulate], whole=whole and not climbs_left)
        except OutOfTimeError:
            if whole and (plan[: len(problem.item_demand)] % 1).any():
                raise
            return Answer(plan, plan, timed_out=True)
        plan = answer.unrounded
    return answer


def _under_the_curve(model: Any, goals: Sequence[Goal], levels: Sequence[float]) -> list[Any]:
    model.grade = pyo.Var(range(len(goals)))
    model.under_line = pyo.ConstraintList()
    for n, level in enumerate(levels):
        for at_zero, slope in curve.lines_under(level):
            model.under_line.add(model.grade[n] <= at_zero + slope * model.level[n])
    return [sum(goal.weight * model.grade[n] for n, goal in enumerate(goals))]


def _undominated(problem: Problem, goals: Sequence[Goal], plan: Vector) -> Vector:
    """The search stops within its gap, which could leave a little on the table."""
    held = [replace(goal, floor=goal.level(plan) - 1e-9) for goal in goals]
    with suppress(SolverError, OutOfTimeError):
        if better := try_to_optimise(problem, held, [no_aims], whole=True):
            return better.ordered
    return plan
