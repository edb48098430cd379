"""One method of a comparison: solved, graded and checked on the pay-off that all share."""

from dataclasses import dataclass

from supplymix.schemas.handoffs import Payoff, Snapshot, SolveBudget
from supplymix.schemas.results import Result
from supplymix.schemas.study import MethodName
from supplymix.tasks.evaluate.grading import grade_solution
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.solve.award import solve
from supplymix.tasks.verify.check import verify


@dataclass(frozen=True, eq=False)
class Trial:
    snapshot: Snapshot
    problem: Problem
    payoff: Payoff
    time_limit: float | None


def try_method(trial: Trial, method: MethodName) -> Result:
    chosen = trial.problem.study.method.switched_to(method)
    solution = solve(trial.problem, trial.payoff, chosen, SolveBudget.from_now(trial.time_limit))
    return verify(trial.snapshot, grade_solution(trial.snapshot, trial.problem, trial.payoff, solution))
