"""Which rules keep the `min_satisfaction` floors out of reach, and how far each would have to move."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from supplymix.schemas.errors import OutOfTimeError
from supplymix.tasks.model.goals import Goal, GoalProgram, goal_program, goals_of, no_aims
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.solve.build import compile_problem
from supplymix.tasks.solve.highs import SolverError
from supplymix.tasks.solve.mends import broken_sides, remedies
from supplymix.tasks.solve.optimum import Effort, find_optimum
from supplymix.tasks.solve.rounding import round_plan


def rules_in_the_way(problem: Problem, bounds: pd.DataFrame) -> Iterator[str]:
    """Each on the bounds as they are. Moving a rule moves them too, unless they are pinned."""
    soft = [rule.name for rule in problem.rules if rule.soft]
    for name in [rule.name for rule in problem.rules if not rule.soft]:
        with suppress(OutOfTimeError, SolverError):
            free, _, bending = compile_problem(
                problem.study, problem.market, problem.weights, problem.budget, soft, name
            )
            if (quantities := _least_bent(free, goals_of(free, bounds), bending)) is not None:
                yield from remedies(broken_sides(free, name, quantities), " given min_satisfaction, on these bounds")


def _least_bent(problem: Problem, goals: Sequence[Goal], bending: list[np.ndarray]) -> np.ndarray | None:
    program = goal_program(problem, goals, no_aims).program
    costs = [np.pad(cost, (0, len(program.lower) - len(cost))) for cost in bending]
    if not costs or not (found := find_optimum(program, costs, Effort(problem.budget.deadline, [1e-6] * len(costs)))):
        return None
    x = problem.without_dust(found.x)
    if problem.study.quantities == "whole":
        if not (rounded := round_plan(problem, GoalProgram(program, costs, []), x)):
            return None
        x = rounded.quantities
    return x[: len(problem.item_demand)]
