"""Finds a first plan that holds every hard rule and bends the soft ones least. That bend then holds throughout."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from supplymix.schemas.numeric import Vector
from supplymix.tasks.model.goals import GoalProgram
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.model.program import Program
from supplymix.tasks.solve.optimum import Effort, Found, find_optimum
from supplymix.tasks.solve.rounding import round_plan

_ENOUGH = 1e-6


def least_bending(problem: Problem, bending: list[Vector]) -> Found | None:
    """A plan as it could be ordered, in whole units if the study's are; None if there is none."""
    feasible, budget, found = problem.feasible, problem.budget, None
    if feasible.integer.any() or not bending:
        # Any plan will do, but with no cost at all to lead it, a search can take a hundred times as long.
        guide = np.pad(
            problem.tie_rule[: len(problem.item_demand)], (0, len(feasible.lower) - len(problem.item_demand))
        )
        effort = Effort(budget.deadline, [math.inf], last_moment=budget.deadline)
        if (found := find_optimum(feasible, [guide + 100 * sum(bending[:1])], effort)) is None:
            return None
        found = Found(found.x)
    if bending:
        effort = Effort(
            budget.share(0.3).deadline, [_ENOUGH] * len(bending), [found.x] if found else [], (), budget.deadline
        )
        found = find_optimum(feasible, bending, effort)
    costs = bending or [np.zeros(len(feasible.lower))]
    if found is None or problem.study.quantities != "whole":
        return found
    rounded = round_plan(problem, GoalProgram(feasible, costs, []), problem.without_dust(found.x))
    if rounded is None:
        return None
    return Found(
        rounded.quantities, [found.gap + rounded.gap], bool(bending) and (found.timed_out or rounded.timed_out)
    )


def holding(feasible: Program, bending: Vector, least: float) -> Program:
    if least < 1e-12:
        return replace(feasible, upper=np.where(bending > 0, 0.0, feasible.upper))
    return replace(
        feasible,
        matrix=sparse.vstack([feasible.matrix, sparse.csr_array(bending[None])], format="csc"),
        row_lower=np.append(feasible.row_lower, -np.inf),
        row_upper=np.append(feasible.row_upper, least * (1 + 1e-10) + 1e-10),
    )
