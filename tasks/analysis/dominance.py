"""Grades a plan made elsewhere, lists what it violates, and looks for a plan that dominates it."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import pandas as pd

from supplymix.schemas.errors import InfeasibleError, OutOfTimeError
from supplymix.schemas.handoffs import Payoff, Snapshot, Solution
from supplymix.schemas.numeric import Vector
from supplymix.schemas.results import PlanScore, PlanViolation
from supplymix.schemas.study import TOTAL_VALUE
from supplymix.tasks.analysis.covering import fullest_plan, is_greater, met_by_row, row_demands, shortfall_of
from supplymix.tasks.analysis.given_plan import with_surplus
from supplymix.tasks.evaluate.coverage import uncovered_in_words, uncovered_table
from supplymix.tasks.evaluate.grading import grade_solution
from supplymix.tasks.evaluate.valuation import cost_plan, levels_of
from supplymix.tasks.model.goals import efficiency_only, goals_of
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.solve.award import solve
from supplymix.tasks.solve.goal_programming import try_solve_goals
from supplymix.tasks.solve.highs import SolverError
from supplymix.tasks.verify.check import find_violations, verify

# In φ. A smaller gain counts only with a real change of plan: otherwise it is the rounding in a written plan.
NOTICEABLE = 1e-4
_NOISE = 1e-10


def score_given_plan(
    snapshot: Snapshot, problem: Problem, payoff: Payoff, plan: pd.DataFrame, plan_warnings: Sequence[str]
) -> PlanScore:
    """Grade and check the plan, and look for a better one: on every criterion and, if the study says so, in money."""
    plan, warnings = with_surplus(problem, plan)
    plan_warnings, least, method = [*plan_warnings, *warnings], None, problem.study.method
    if too_little := _covers_too_little(problem, plan):
        return _as_short(_score(snapshot, problem, payoff, plan, plan_warnings), too_little)
    if method.name == TOTAL_VALUE:
        with suppress(InfeasibleError, OutOfTimeError):
            award = solve(problem, payoff, method, problem.budget.share(0.5), diagnose=False)
            least = verify(snapshot, grade_solution(problem, payoff, award, ())).total_value
    return replace(_score(snapshot, problem, payoff, plan, plan_warnings), least_total_value=least)


def _covers_too_little(problem: Problem, plan: pd.DataFrame) -> PlanViolation | None:
    """Return the violation of a plan that, under `shortfall`, covers less of the demand than a valid plan does."""
    if not problem.study.shortfall or problem.market.offers.empty:
        return None
    market, fullest = problem.market, fullest_plan(problem)
    demand = row_demands(problem.study, market)
    if not is_greater(*(shortfall_of(met_by_row(market, own), demand) for own in (plan, fullest))):
        return None
    left_out = uncovered_in_words(uncovered_table(problem, cost_plan(problem.costs, fullest)))
    other = f"leaves out only {left_out}" if left_out else "covers all of it"
    return PlanViolation("demand", f"The plan covers less of the demand than it could. A valid plan {other}.")


def _as_short(scored: PlanScore, violation: PlanViolation) -> PlanScore:
    """Return the score of a plan that covers too little, which is neither cheaper than valid plans nor unbeaten."""
    return replace(
        scored,
        result=replace(scored.result, cheapest=None),
        violations=[violation, *scored.violations],
        dominated=scored.dominated or None,
        covers_too_little=True,
    )


def _score(
    snapshot: Snapshot, problem: Problem, payoff: Payoff, plan: pd.DataFrame, plan_warnings: Sequence[str]
) -> PlanScore:
    """Grade and check the plan, and then maximise Σ w·φ with its own levels as floors."""
    cheapest = problem.cheapest
    result = grade_solution(problem, payoff, Solution(plan, plan, cheapest=cheapest), snapshot.warnings)
    result = replace(result, warnings=[*result.warnings, *plan_warnings])
    # Without `surplus`, only what the order terms force may be bought beyond the demand, whatever the plan buys.
    forced = result.overbought if problem.study.surplus else problem.terms.overbought
    violations = find_violations(snapshot, replace(result, overbought=forced))

    given = cost_plan(problem.costs, plan)
    searched, bounds = (problem, payoff.bounds) if problem.graded else _on_ranges(problem, given.values())
    levels = levels_of(problem.study, bounds, given.values())
    held = [
        replace(goal, floor=max(levels[goal.name] - _NOISE / 10, -math.inf if goal.floor is None else goal.floor))
        for goal in goals_of(searched, bounds)
    ]
    if not held:
        return PlanScore(result, violations, False, None)
    # Σ w·φ must be proven so closely that no criterion could gain noticeably, even the one of least weight.
    close_enough = NOTICEABLE * min(goal.weight for goal in held)
    try:
        best = try_solve_goals(problem, held, [efficiency_only], whole=problem.whole, close_enough=close_enough)
    except (SolverError, OutOfTimeError):
        return PlanScore(result, violations, None, None)
    if best is None:
        return PlanScore(result, violations, False, None)
    gains = [goal.level(best.x) - levels[goal.name] for goal in held]
    if not _dominates(problem, best.x[problem.columns.quantities] - given.quantities, gains):
        return PlanScore(result, violations, None if best.stopped_early else False, None)
    lines = problem.plan(best.x)
    better = verify(
        snapshot, grade_solution(problem, payoff, Solution(lines, lines, cheapest=cheapest), snapshot.warnings)
    )
    return PlanScore(result, violations, True, better)


def _on_ranges(problem: Problem, values: "pd.Series[float]") -> tuple[Problem, pd.DataFrame]:
    """Return a problem and bounds that give levels to the criteria with a worth, in a study that grades nothing.

    Dominance needs no more than that, so each criterion's bounds are its range R about the plan's own value.
    """
    counted = [name for name, criterion in problem.study.criteria.items() if criterion.money_worth]
    ranges = pd.Series({name: problem.measured[name].value_range for name in counted})
    bounds = pd.DataFrame({"lower": values[counted] - ranges / 2, "upper": values[counted] + ranges / 2})
    criteria = {name: problem.study.criteria[name].model_copy(update={"target": None}) for name in counted}
    searched = replace(
        problem,
        study=problem.study.model_copy(update={"criteria": criteria}),
        objectives={name: problem.measured[name] for name in counted},
        weights=problem.weights.assign(weight=1 / len(counted)),
    )
    return searched, bounds.assign(constant=bounds["lower"] == bounds["upper"])


def _dominates(problem: Problem, changes: Vector, gains: list[float]) -> bool:
    """Return whether these changes in the quantities, with these gains in the levels, are a real improvement."""
    has_moved, largest = (abs(changes) > 1e-4 * problem.item_demand).any(), max(gains, default=0)
    return largest > NOTICEABLE or bool(has_moved and largest > 100 * _NOISE and min(gains) > -_NOISE)
