"""The method `total-value`: one minimisation of the spend plus what the other criteria are worth."""

from collections.abc import Sequence
from dataclasses import replace

from supplymix.tasks.model.goals import Goal, efficiency_only
from supplymix.tasks.model.membership import TOLERANCE
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.solve.goal_programming import MethodOptimum, solve_goals
from supplymix.tasks.solve.least_money import as_ordered, search_least


def minimise_total_value(problem: Problem, goals: Sequence[Goal]) -> MethodOptimum:
    """Return the plan of least total value among those that reach the goals' floors. Its gap is in money."""
    if floored := [goal for goal in goals if goal.floor is not None]:
        problem = _within_floors(problem, floored)
    total, ties = problem.total_value, problem.tie_break_objectives
    best = as_ordered(problem, total, search_least(problem, total, "a total value of", ties), ties)
    return MethodOptimum(best.x, best.search.x, best.gap, not best.is_proven, best.timed_out)


def _within_floors(problem: Problem, goals: Sequence[Goal]) -> Problem:
    """Return the problem with φ ≥ floor for each goal. Raise InfeasibleError, saying why, if no plan has that."""
    first = solve_goals(
        replace(problem, budget=problem.budget.share(0.3)), goals, [efficiency_only], whole=problem.whole
    )
    problem = replace(problem, warm_starts=(first.x,))
    for goal in goals:
        assert goal.floor is not None
        level = min(goal.floor, goal.level(first.x) - TOLERANCE / 1000)  # a floor that is only just met was eased
        problem = problem.with_cap(goal.slope, goal.ideal_level - level)
    return problem
