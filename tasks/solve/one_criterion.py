"""Awards that need no method: the best plan for a lone criterion, and the cheapest where no criterion can change."""

from dataclasses import replace

import numpy as np

from supplymix.schemas.handoffs import Payoff
from supplymix.tasks.model.goals import Goal
from supplymix.tasks.model.membership import TOLERANCE
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.solve.goal_programming import MethodOptimum
from supplymix.tasks.solve.integer.branch_and_cut import SEARCH_THREADS, Aim, SolveOptions
from supplymix.tasks.solve.methods import AggregationMethod
from supplymix.tasks.solve.optimum import Optimum
from supplymix.tasks.solve.payoff import RELATIVE_GAP, best_plan, minimise_in_time
from supplymix.tasks.solve.rounding import round_in_units


def solve_lone_criterion(
    problem: Problem, payoff: Payoff, goal: Goal, method: AggregationMethod
) -> MethodOptimum | None:
    """Return the criterion's best plan as it is ordered, or None if that misses its floor.

    The pay-off has as a rule found that plan already, so nothing is searched twice.
    """
    objective, sign = problem.objectives[goal.name], problem.study.criteria[goal.name].sign
    best = payoff.searches.get(goal.name) or best_plan(replace(problem, budget=problem.budget.share(0.9)), goal.name)
    loss = float(objective.loss @ best.x)
    allowed = RELATIVE_GAP * abs(objective.ideal - sign * loss)
    found = Optimum(best.x, [objective.loss], [loss - best.gap], [loss], best.timed_out)
    if (cheapest := problem.cheapest) and cheapest.search is best:  # it has been rounded too
        ordered = replace(
            found,
            x=cheapest.x,
            bounds=[float(objective.loss @ cheapest.x) - cheapest.gap],
            timed_out=cheapest.timed_out,
        )
    else:
        ordered = round_in_units(
            problem, found, objective.value_range, allowed - best.gap if best.is_proven else allowed
        )
    level = goal.level(ordered.x)
    if goal.floor is not None and level < goal.floor - TOLERANCE / 2:
        return None

    level_per_unit = float(np.abs(goal.slope).max() / (np.abs(objective.loss).max() or 1))
    at_plan, at_bound = (method.objective([phi], [goal]) for phi in (level, level + level_per_unit * ordered.gap))
    value = float(problem.costed(ordered.x).values()[goal.name])
    best_possible = max(0.0, objective.ideal - sign * (float(objective.loss @ ordered.x) - ordered.gap))
    return MethodOptimum(
        x=ordered.x,
        unrounded=best.x,
        gap=abs(at_bound - at_plan),
        stopped_early=sign * (best_possible - value) > RELATIVE_GAP * value + objective.noise(problem.total_demand),
        timed_out=ordered.timed_out,
        bound=at_bound if method.proves_bound else None,
        nodes=0 if method.proves_bound else None,
        best_possible={goal.name: best_possible},
    )


def cheapest_plan(problem: Problem) -> MethodOptimum:
    """Return the plan with the fewest units that have no price, and then the least spend."""
    unpriced, spend, *ties = problem.tie_break_objectives()
    asked = problem.budget.gap
    aim = Aim(np.inf, max(0.9 * RELATIVE_GAP, asked), name="a spend of", is_loosened=asked > RELATIVE_GAP)
    costs, aims = ([unpriced, spend], [Aim(0.0), aim]) if unpriced.any() else ([spend], [aim])
    options = SolveOptions(problem.budget.share(0.9).deadline, aims, threads=SEARCH_THREADS)
    found = minimise_in_time(problem, problem.program, costs, ties, options)
    found = replace(found, x=problem.clean_solution(found.x))
    total = float(spend @ found.x)
    ordered = round_in_units(problem, found, total, RELATIVE_GAP * total)
    is_unproven = ordered.gap > RELATIVE_GAP * float(spend @ ordered.x)
    return MethodOptimum(ordered.x, found.x, 0.0, is_unproven, ordered.timed_out)
