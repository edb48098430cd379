"""A first feasible plan, which holds every hard rule and violates the soft ones least."""

import math
from dataclasses import replace

import numpy as np

from supplymix.schemas.numeric import Vector
from supplymix.tasks.model.goals import GoalProgram
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.model.program import Program
from supplymix.tasks.solve.integer.branch_and_cut import Aim, SolveOptions
from supplymix.tasks.solve.optimum import Optimum, find_optimum
from supplymix.tasks.solve.rounding import round_plan

VIOLATION_GAP = 1e-6


def find_first_plan(problem: Problem) -> Optimum | None:
    """Return a plan of least violation as it could be ordered, in whole units if need be; None if there is no plan.

    Its gap is on the violation, and 0 with no soft rules.
    """
    program, columns, budget = problem.program, problem.columns, problem.budget
    penalties, found = problem.violation_costs or [np.zeros(columns.width)], None
    if program.integer.any() or not problem.violation_costs:
        # Any plan will do, but with no cost at all to lead it, a search can take a hundred times as long.
        guide = problem.weighted_loss + 100 * penalties[0]
        if (found := find_optimum(program, [guide], SolveOptions(budget.deadline, [Aim(math.inf)]))) is None:
            return None
        found = Optimum.proven(found.x, penalties[:1])
    if problem.violation_costs:
        options = SolveOptions(
            budget.share(0.3).deadline,
            [Aim(VIOLATION_GAP)] * len(penalties),
            warm_starts=[found.x] if found else [],
            deadline_without_solution=budget.deadline,
        )
        found = find_optimum(program, penalties, options)
    if found is None or not problem.whole:
        return found
    found = replace(found, x=problem.clean_solution(found.x), costs=found.costs[:1], bounds=found.bounds[:1])
    rounded = round_plan(problem, GoalProgram(program, columns, penalties, []), found)
    return rounded and replace(rounded, timed_out=rounded.timed_out and bool(problem.violation_costs))


def hold_violation(program: Program, penalty: Vector, least: float) -> Program:
    """Return the programme with the soft rules held to their least violation: penalty · x ≤ least."""
    if least < 1e-12:
        return replace(program, upper=np.where(penalty > 0, 0.0, program.upper))
    return program.with_cost_cap(penalty, least * (1 + 1e-10) + 1e-10)
