"""The solve stage: a method's award over the feasible set, and what the aspirations did to it."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from supplymix.schemas.errors import InfeasibleError, OutOfTimeError
from supplymix.schemas.handoffs import BestPlan, OrderedOptimum, Payoff, Solution, SolveBudget
from supplymix.schemas.study import Method
from supplymix.tasks.model.goals import Goal, goals_of
from supplymix.tasks.model.membership import TOLERANCE
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.solve.goal_programming import MethodOptimum
from supplymix.tasks.solve.infeasibility import describe_rules_blocking_floors
from supplymix.tasks.solve.integer.branch_and_cut import SMALL
from supplymix.tasks.solve.methods import AggregationMethod, AwardMethod, method_for
from supplymix.tasks.solve.one_criterion import cheapest_plan, solve_lone_criterion
from supplymix.tasks.solve.premium import find_cheapest


def solve(
    problem: Problem, payoff: Payoff, settings: Method, budget: SolveBudget, *, diagnose: bool = True
) -> Solution:
    """Return the method's award on the pay-off's bounds. Raise InfeasibleError if the floors rule out every plan.

    `diagnose` takes further solves to find the cheapest plan and the plan with no aspirations, or the rules that keep
    a floor out of reach.
    """
    method, goals = method_for(settings), goals_of(problem, payoff.bounds)
    problem = replace(problem, study=problem.study.model_copy(update={"method": settings}), budget=budget)
    is_cheapest = _seeks_least_spend(problem, goals, method)
    if diagnose and not is_cheapest and not problem.cheapest:
        problem = replace(problem, cheapest=find_cheapest(replace(problem, budget=budget.share(0.2)), payoff.searches))
    starts = (*problem.warm_starts, *(found.x for found in payoff.searches.values()))
    problem = replace(problem, warm_starts=starts)
    try:
        if isinstance(method, AggregationMethod):
            optimum, without_aspirations = _aggregate(problem, payoff, goals, method, diagnose)
        else:
            optimum, without_aspirations = method.solve(problem, goals), None
    except InfeasibleError as error:
        blocking = describe_rules_blocking_floors(problem, payoff.bounds) if diagnose else ()
        doubt = (
            () if payoff.is_proven else ("The bounds were not proven, so with more time the floors may be reached.",)
        )
        raise InfeasibleError("\n".join([str(error), *blocking, *doubt])) from None
    cheapest = problem.cheapest or (_as_cheapest(problem, optimum) if is_cheapest else None)
    return replace(_as_solution(problem, goals, method, optimum, without_aspirations), cheapest=cheapest)


def _seeks_least_spend(problem: Problem, goals: Sequence[Goal], method: AwardMethod) -> bool:
    """Return whether the method comes to minimising the spend, so that its award is the cheapest plan."""
    if isinstance(method, AggregationMethod):
        counted = [problem.lone_criterion] if problem.lone_criterion and goals and method.is_monotone else []
    else:
        counted = [name for name, criterion in problem.study.criteria.items() if criterion.money_worth]
    has_other_floors = any(goal.floor is not None and goal.name not in counted for goal in goals)
    return len(counted) == 1 and problem.is_least_spend(counted[0]) and not has_other_floors


def _as_cheapest(problem: Problem, optimum: MethodOptimum) -> OrderedOptimum:
    """Return an award of least spend as the cheapest plan."""
    gap = optimum.gap
    if optimum.best_possible:
        gap = max(0.0, problem.spend_objective.at(optimum.x) - max(optimum.best_possible.values()))
    is_proven = not optimum.stopped_early
    search = BestPlan(problem.plan(optimum.unrounded), optimum.unrounded, gap, is_proven, optimum.timed_out)
    return OrderedOptimum(search, optimum.x, gap, is_proven, optimum.timed_out)


def _aggregate(
    problem: Problem, payoff: Payoff, goals: Sequence[Goal], method: AggregationMethod, diagnose: bool
) -> tuple[MethodOptimum, pd.DataFrame | None]:
    """Return the method's optimum, and the plan with no aspirations if that was asked for and differs."""
    if (
        problem.lone_criterion
        and goals
        and method.is_monotone
        and (lone := solve_lone_criterion(problem, payoff, goals[0], method))
    ):
        return lone, None
    compares = diagnose and method.uses_aspirations and any(goal.aspiration is not None for goal in goals)
    optimum = _best_in_time(replace(problem, budget=problem.budget.share(0.85 if compares else 1)), goals, method)
    without_aspirations = None
    if compares and any(_aspiration_may_bind(problem, goal, optimum) for goal in goals):
        with suppress(OutOfTimeError):
            free_goals = [replace(goal, aspiration=None) for goal in goals]
            free = method.solve(replace(problem, warm_starts=(optimum.x,)), free_goals)
            if any(_aspiration_matters(problem, goal, optimum, free) for goal in goals):
                without_aspirations = problem.plan(free.x)
            optimum = replace(optimum, timed_out=optimum.timed_out or free.timed_out)
    return optimum, without_aspirations


def _as_solution(
    problem: Problem,
    goals: Sequence[Goal],
    method: AwardMethod,
    optimum: MethodOptimum,
    without_aspirations: pd.DataFrame | None,
) -> Solution:
    plan, objective = problem.plan(optimum.x), None
    if not isinstance(method, AggregationMethod):
        objective = problem.costed(optimum.x).total_value(problem.study)
    elif goals:
        objective = float(method.objective([goal.level(optimum.x) for goal in goals], goals))
    return Solution(
        plan=plan,
        unrounded=plan if np.array_equal(optimum.x, optimum.unrounded) else problem.plan(optimum.unrounded),
        without_aspirations=without_aspirations,
        method=method.settings,
        objective=objective,
        bound=optimum.bound,
        gap=optimum.gap,
        stopped_early=optimum.stopped_early,
        timed_out=optimum.timed_out,
        nodes=optimum.nodes,
        best_possible=optimum.best_possible,
    )


def _best_in_time(problem: Problem, goals: Sequence[Goal], method: AggregationMethod) -> MethodOptimum:
    """Solve by the method. If time runs out in an LP, which has no plan until its end, take the best warm start."""
    if not goals:
        return cheapest_plan(problem)
    try:
        return method.solve(problem, goals)
    except OutOfTimeError:
        valid = [
            x
            for x in problem.warm_starts
            if not (problem.whole and problem.is_fractional(x))
            and all(goal.floor is None or goal.level(x) >= goal.floor for goal in goals)
        ]
        if not valid:
            raise
    ideal = method.objective(method.ideal_levels(goals), goals)
    gaps = [abs(ideal - method.objective([goal.level(x) for goal in goals], goals)) for x in valid]
    best = valid[int(np.argmin(gaps))]
    shortfall = sum(
        goal.weight * max(0, goal.aspiration - goal.level(best)) for goal in goals if goal.aspiration is not None
    )
    gap = max(min(gaps), shortfall if method.uses_aspirations else 0)
    return MethodOptimum(best, best, float(gap), stopped_early=True, timed_out=True)


def _aspiration_may_bind(problem: Problem, goal: Goal, optimum: MethodOptimum) -> bool:
    """Return whether the plan is near the aspiration. In an LP it must rest on it; an integer choice can overshoot."""
    integers = problem.program.integer.sum()
    margin = TOLERANCE if not integers else np.inf if integers <= SMALL else 0.3
    lowest = min(goal.level(optimum.unrounded), goal.level(optimum.x))
    return goal.aspiration is not None and lowest <= goal.aspiration + margin


def _aspiration_matters(problem: Problem, goal: Goal, optimum: MethodOptimum, free: MethodOptimum) -> bool:
    """Return whether the goal fares differently in the plan with no aspirations."""
    level, free_level = goal.level(optimum.x), goal.level(free.x)
    if not problem.program.integer.any():
        return abs(free_level - level) > TOLERANCE
    return goal.aspiration is not None and free_level < min(level, goal.aspiration) - TOLERANCE
