"""Grades a plan made elsewhere, lists what it breaks, and looks for one that beats it on every criterion."""

import math
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from supplymix.schemas.errors import OutOfTimeError
from supplymix.schemas.handoffs import Payoff, Snapshot, Solution
from supplymix.schemas.numeric import Vector
from supplymix.schemas.results import PlanScore
from supplymix.tasks.evaluate.grading import grade_solution
from supplymix.tasks.evaluate.valuation import levels_of
from supplymix.tasks.model.goals import goals_of, no_aims
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.solve.goal_programming import try_to_optimise
from supplymix.tasks.solve.highs import SolverError
from supplymix.tasks.verify.check import verify, violations

# In φ. A smaller gain counts only with a real change of plan: otherwise it is the rounding in a written plan.
NOTICEABLE = 1e-4
_NOISE = 1e-10


def appraise(
    snapshot: Snapshot, problem: Problem, payoff: Payoff, plan: pd.DataFrame, warnings: Sequence[str]
) -> PlanScore:
    result = grade_solution(snapshot, problem, payoff, Solution(plan, plan))
    result = replace(result, warnings=[*result.warnings, *warnings])
    broken, levels = violations(snapshot, result), levels_of(problem, payoff, plan)
    held = [
        replace(goal, floor=max(levels[goal.name] - _NOISE / 10, -math.inf if goal.floor is None else goal.floor))
        for goal in goals_of(problem, payoff.bounds)
    ]
    try:
        answer = try_to_optimise(problem, held, [no_aims], whole=snapshot.study.quantities == "whole")
    except (SolverError, OutOfTimeError):
        return PlanScore(result, broken, None, None)
    if answer is None:
        return PlanScore(result, broken, False, None)
    if not _beats(problem, plan, answer.ordered, [goal.level(answer.ordered) - levels[goal.name] for goal in held]):
        return PlanScore(result, broken, None if answer.stopped_early else False, None)
    better = problem.plan(answer.ordered)
    return PlanScore(
        result, broken, True, verify(snapshot, grade_solution(snapshot, problem, payoff, Solution(better, better)))
    )


def _beats(problem: Problem, plan: pd.DataFrame, quantities: Vector, gains: list[float]) -> bool:
    written = problem.quantities(plan)
    moved = (abs(quantities[: len(written)] - written) > 1e-4 * problem.item_demand).any()
    most = max(gains, default=0)
    return most > NOTICEABLE or bool(moved and most > 100 * _NOISE and min(gains) > -_NOISE)
