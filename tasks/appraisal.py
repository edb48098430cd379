"""Grades a plan made elsewhere, lists what it breaks, and looks for one that beats it on every criterion."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from supplymix.schemas.handoffs import Payoff, Snapshot, Solution
from supplymix.schemas.problem import Problem
from supplymix.schemas.verdicts import Appraisal
from supplymix.tasks.grading import grade_solution, levels_of
from supplymix.tasks.optimize.goals import goals_of, no_aims
from supplymix.tasks.optimize.optimum import try_to_optimise
from supplymix.tasks.optimize.solver import SolverError
from supplymix.tasks.verify import verify, violations

# In φ. Less than this is the rounding in a plan that was written down, not an improvement.
NOTICEABLE = 1e-4


def appraise(
    snapshot: Snapshot, problem: Problem, payoff: Payoff, plan: pd.DataFrame, warnings: Sequence[str]
) -> Appraisal:
    result = grade_solution(snapshot, problem, payoff, Solution(plan, plan))
    result = replace(result, warnings=[*result.warnings, *warnings])
    broken, levels = violations(snapshot, result), levels_of(problem, payoff, plan)
    held = [
        replace(goal, floor=levels[goal.name] if goal.floor is None else max(goal.floor, levels[goal.name]))
        for goal in goals_of(problem, payoff.bounds)
    ]
    try:
        answer = try_to_optimise(problem, held, [no_aims], whole=snapshot.study.quantities == "whole")
    except SolverError:
        return Appraisal(result, broken, None, None)
    if answer is None or all(goal.level(answer.ordered) < levels[goal.name] + NOTICEABLE for goal in held):
        return Appraisal(result, broken, None if answer and answer.stopped_early else False, None)
    better = problem.plan(answer.ordered)
    return Appraisal(
        result, broken, True, verify(snapshot, grade_solution(snapshot, problem, payoff, Solution(better, better)))
    )
