"""The solve stage: a method over the feasible set."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

from supplymix.schemas.handoffs import Limits, Payoff, Solution
from supplymix.schemas.problem import Problem
from supplymix.schemas.study import Method
from supplymix.tasks.grades import TOLERANCE
from supplymix.tasks.optimize.goals import Goal, goals_of, no_aims
from supplymix.tasks.optimize.methods import METHODS
from supplymix.tasks.optimize.optimum import Answer, optimise


def solve(problem: Problem, payoff: Payoff, method: Method, limits: Limits) -> Solution:
    goals = goals_of(problem, payoff.bounds)
    answer = _answer(problem, goals, method, limits)
    unbound = None
    if method.has_aspirations and any(_rests_on_aspiration(goal, answer) for goal in goals):
        free = _answer(problem, [replace(goal, aspiration=None) for goal in goals], method, limits)
        if any(abs(goal.level(free.ordered) - goal.level(answer.ordered)) > TOLERANCE for goal in goals):
            unbound = problem.plan(free.ordered)
    levels = [goal.level(answer.ordered) for goal in goals]
    return Solution(
        plan=problem.plan(answer.ordered),
        unrounded=problem.plan(answer.unrounded),
        without_aspirations=unbound,
        method=method,
        objective=float(METHODS[method.name].objective(levels, goals, method)) if goals else None,
        bound=answer.bound,
        gap=answer.gap,
        stopped_early=answer.stopped_early,
        nodes=answer.nodes,
    )


def _answer(problem: Problem, goals: Sequence[Goal], method: Method, limits: Limits) -> Answer:
    module, whole = METHODS[method.name], problem.study.quantities == "whole"
    if not goals:
        return optimise(problem, goals, [no_aims], whole=whole)
    if hasattr(module, "solve"):
        answer: Answer = module.solve(problem, goals, method, limits)
        return answer
    return optimise(problem, goals, [partial(it, method=method) for it in module.FORMULATIONS], whole=whole)


def _rests_on_aspiration(goal: Goal, answer: Answer) -> bool:
    lowest = min(goal.level(answer.unrounded), goal.level(answer.ordered))
    return goal.aspiration is not None and lowest <= goal.aspiration + TOLERANCE
