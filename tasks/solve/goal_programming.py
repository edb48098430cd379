"""Solves a linear formulation of the goals over the feasible set, and rounds its plan to whole units."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from supplymix.schemas.errors import InfeasibleError
from supplymix.schemas.numeric import Vector
from supplymix.tasks.model.goals import Formulation, Goal, GoalProgram, build_goal_program
from supplymix.tasks.model.membership import TOLERANCE
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.solve.branch_and_cut import SolveOptions
from supplymix.tasks.solve.highs import SolverError
from supplymix.tasks.solve.infeasibility import explain_floor_conflict
from supplymix.tasks.solve.optimum import Optimum, find_optimum
from supplymix.tasks.solve.rounding import CLOSE_ENOUGH, round_plan

# The gap at which an integer search may end, in the units of the method's objective.
ABS_GAP = 1e-4


@dataclass(frozen=True, eq=False)
class MethodOptimum:
    """A method's solution as it is ordered, and before rounding. Both have the columns of the feasible set.

    `timed_out` says that the clock, not a node limit, stopped a search. Only the exact search has `bound` and `nodes`.
    """

    x: Vector
    unrounded: Vector
    gap: float = 0.0
    stopped_early: bool = False
    timed_out: bool = False
    bound: float | None = None
    nodes: int | None = None


def solve_goals(
    problem: Problem, goals: Sequence[Goal], formulations: Sequence[Formulation], *, whole: bool
) -> MethodOptimum:
    """Return the optimum of the first formulation that has a plan. Raise InfeasibleError if the floors rule out all."""
    if optimum := try_solve_goals(problem, goals, formulations, whole=whole):
        return optimum
    if all(goal.floor is None for goal in goals):
        raise SolverError("no plan, though one holds every rule")
    only_in_whole_units = whole and try_solve_goals(problem, goals, formulations[-1:], whole=False) is not None

    def maximise_first(held: Sequence[Goal]) -> Vector | None:
        best = try_solve_goals(problem, held, [lambda model: [model.levels[0]]], whole=only_in_whole_units)
        return best.x if best else None

    raise InfeasibleError(explain_floor_conflict(problem, goals, maximise_first, whole=only_in_whole_units))


def try_solve_goals(
    problem: Problem, goals: Sequence[Goal], formulations: Sequence[Formulation], *, whole: bool
) -> MethodOptimum | None:
    """Return the optimum of the first formulation that has a plan, or None if none has."""
    if not problem.columns.offer_count:
        return MethodOptimum(problem.program.lower, problem.program.lower)
    for position, formulate in enumerate(formulations, start=1):
        try:
            solved = _solve_unrounded(problem, goals, formulate)
            if solved and (optimum := _as_ordered(problem, *solved, whole=whole)):
                return optimum
        except SolverError:
            if position == len(formulations):
                raise
    return None


def _solve_unrounded(
    problem: Problem, goals: Sequence[Goal], formulate: Formulation
) -> tuple[GoalProgram, Optimum] | None:
    """Solve with quantities that may be fractions; if the floors cannot hold, once more with them eased."""
    has_floors = any(goal.floor is not None for goal in goals)
    for held in (goals, _ease_floors(goals)) if has_floors else (goals,):
        joined = build_goal_program(problem, held, formulate)
        abs_gap = [ABS_GAP] * joined.primary_count
        if not goals:  # the spend decides, which is the second tie-break
            abs_gap.append(ABS_GAP * math.fsum(problem.spend * problem.warm_starts[0]) if problem.warm_starts else 0)
        options = SolveOptions(
            problem.budget.share(0.9).deadline,
            abs_gap,
            problem.warm_starts,
            # The uncapped sum, and the two tie-breaks that find the cheapest.
            searched_ties=range(joined.primary_count, len(joined.costs) + 2),
            may_loosen_tolerances=not problem.is_separable,
        )
        if found := find_optimum(joined.program, joined.costs + joined.tie_breaks, options):
            return joined, found
    return None


def _ease_floors(goals: Sequence[Goal]) -> list[Goal]:
    """Lower each floor by a hair, so that one that can only just be met does not fail on the last digit of a bound."""
    return [goal if goal.floor is None else replace(goal, floor=goal.floor - TOLERANCE / 2) for goal in goals]


def _as_ordered(problem: Problem, joined: GoalProgram, found: Optimum, *, whole: bool) -> MethodOptimum | None:
    """Clean the solution and round it if need be; None if no whole plan holds."""
    cleaned = problem.clean_solution(found.x)
    unrounded = cleaned[joined.columns.feasible_set]
    if (rounded := round_plan(problem, joined, cleaned) if whole else Optimum(unrounded)) is None:
        return None
    gap, timed_out = found.gap + rounded.gap, found.timed_out or rounded.timed_out
    return MethodOptimum(rounded.x, unrounded, gap, timed_out or gap > CLOSE_ENOUGH, timed_out)
