"""A first feasible plan, which holds every hard rule and violates the soft ones least."""

import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from supplymix.schemas.numeric import Vector
from supplymix.tasks.model.goals import GoalProgram
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.model.program import Program
from supplymix.tasks.solve.branch_and_cut import SolveOptions
from supplymix.tasks.solve.optimum import Optimum, find_optimum
from supplymix.tasks.solve.rounding import round_plan

VIOLATION_GAP = 1e-6


def find_first_plan(problem: Problem) -> Optimum | None:
    """Return a plan of least violation as it could be ordered, in whole units if need be; None if there is no plan."""
    program, columns, budget, penalties = problem.program, problem.columns, problem.budget, problem.violation_costs
    found = None
    if program.integer.any() or not penalties:
        # Any plan will do, but with no cost at all to lead it, a search can take a hundred times as long.
        guide = columns.embed(columns.quantities, problem.weighted_loss[columns.quantities]) + 100 * sum(penalties[:1])
        if (found := find_optimum(program, [guide], SolveOptions(budget.deadline, [math.inf]))) is None:
            return None
        found = Optimum(found.x)
    if penalties:
        options = SolveOptions(
            budget.share(0.3).deadline,
            [VIOLATION_GAP] * len(penalties),
            warm_starts=[found.x] if found else [],
            deadline_without_solution=budget.deadline,
        )
        found = find_optimum(program, penalties, options)
    if found is None or not problem.whole:
        return found
    joined = GoalProgram(program, columns, penalties or [np.zeros(columns.width)], [])
    if (rounded := round_plan(problem, joined, problem.clean_solution(found.x))) is None:
        return None
    return Optimum(rounded.x, [found.gap + rounded.gap], bool(penalties) and (found.timed_out or rounded.timed_out))


def hold_violation(program: Program, penalty: Vector, least: float) -> Program:
    """Return the programme with the soft rules held to their least violation: penalty · x ≤ least."""
    if least < 1e-12:
        return replace(program, upper=np.where(penalty > 0, 0.0, program.upper))
    return replace(
        program,
        matrix=sparse.vstack([program.matrix, sparse.csr_array(penalty[None])], format="csc"),
        row_lower=np.append(program.row_lower, -np.inf),
        row_upper=np.append(program.row_upper, least * (1 + 1e-10) + 1e-10),
    )
