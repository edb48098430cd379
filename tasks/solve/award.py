"""The solve stage: a method over the feasible set."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from supplymix.schemas.errors import InfeasibleError, OutOfTimeError
from supplymix.schemas.handoffs import Payoff, Solution, SolveBudget
from supplymix.schemas.study import Method
from supplymix.tasks.model.goals import Goal, goals_of, no_aims
from supplymix.tasks.model.membership import BEST_LEVEL, TOLERANCE
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.solve.goal_programming import Answer, optimise
from supplymix.tasks.solve.methods import METHODS
from supplymix.tasks.solve.optimum import SMALL
from supplymix.tasks.solve.rules_and_floors import rules_in_the_way


def solve(problem: Problem, payoff: Payoff, method: Method, budget: SolveBudget) -> Solution:
    goals = goals_of(problem, payoff.bounds)
    problem = replace(problem, budget=budget, starts=(*problem.starts, *payoff.starts))
    aspires = method.has_aspirations and any(goal.aspiration is not None for goal in goals)
    try:
        answer = best_in_time(replace(problem, budget=budget.share(0.85 if aspires else 1)), goals, method)
    except InfeasibleError as error:
        raise InfeasibleError("\n".join([str(error), *rules_in_the_way(problem, payoff.bounds)])) from None
    unbound = None
    if aspires and any(_may_bind(problem, goal, answer) for goal in goals):
        with suppress(OutOfTimeError):
            free = [replace(goal, aspiration=None) for goal in goals]
            plan = _answer(replace(problem, starts=(answer.ordered,)), free, method)
            if any(_needs_aspiration(problem, goal, answer, plan) for goal in goals):
                unbound = problem.plan(plan.ordered)
            answer = replace(answer, timed_out=answer.timed_out or plan.timed_out)
    levels = [goal.level(answer.ordered) for goal in goals]
    ordered = problem.plan(answer.ordered)
    return Solution(
        plan=ordered,
        unrounded=ordered if np.array_equal(answer.ordered, answer.unrounded) else problem.plan(answer.unrounded),
        without_aspirations=unbound,
        method=method,
        objective=float(METHODS[method.name].objective(levels, goals, method)) if goals else None,
        bound=answer.bound,
        gap=answer.gap,
        stopped_early=answer.stopped_early,
        timed_out=answer.timed_out,
        nodes=answer.nodes,
    )


def best_in_time(problem: Problem, goals: Sequence[Goal], method: Method) -> Answer:
    """If the time runs out in an LP, which has no plan until its end, the best of the plans known before."""
    try:
        return _answer(problem, goals, method)
    except OutOfTimeError:
        whole, count = problem.study.quantities == "whole", len(problem.item_demand)
        valid = [
            plan
            for plan in problem.starts
            if not (whole and (plan[:count] % 1).any())
            and all(goal.floor is None or goal.level(plan) >= goal.floor for goal in goals)
        ]
        if not valid or not goals:
            raise
    objective = partial(METHODS[method.name].objective, goals=goals, method=method)
    ideal = objective(
        [max(BEST_LEVEL, goal.top) if not method.two_sided else goal.target or BEST_LEVEL for goal in goals]
    )
    gaps = [abs(ideal - objective([goal.level(plan) for goal in goals])) for plan in valid]
    plan = valid[int(np.argmin(gaps))]
    return Answer(plan, plan, float(min(gaps)), stopped_early=True, timed_out=True)


def _answer(problem: Problem, goals: Sequence[Goal], method: Method) -> Answer:
    module, whole = METHODS[method.name], problem.study.quantities == "whole"
    if not goals:
        return optimise(problem, goals, [no_aims], whole=whole)
    if hasattr(module, "solve"):
        answer: Answer = module.solve(problem, goals, method)
        return answer
    return optimise(problem, goals, [partial(it, method=method) for it in module.FORMULATIONS], whole=whole)


def _may_bind(problem: Problem, goal: Goal, answer: Answer) -> bool:
    """In an LP an aspiration binds only where the plan rests on it. A choice of supplier can overshoot it."""
    choices = problem.feasible.integer.sum()
    margin = TOLERANCE if not choices else np.inf if choices <= SMALL else 0.3
    lowest = min(goal.level(answer.unrounded), goal.level(answer.ordered))
    return goal.aspiration is not None and lowest <= goal.aspiration + margin


def _needs_aspiration(problem: Problem, goal: Goal, answer: Answer, free: Answer) -> bool:
    level, unbound = goal.level(answer.ordered), goal.level(free.ordered)
    if not problem.feasible.integer.any():
        return abs(unbound - level) > TOLERANCE
    return goal.aspiration is not None and unbound < min(level, goal.aspiration) - TOLERANCE
