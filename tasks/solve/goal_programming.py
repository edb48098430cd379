"""Solves a linear formulation of the goals over the feasible set, and rounds its plan to whole units."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from supplymix.schemas.errors import InfeasibleError
from supplymix.schemas.numeric import Vector
from supplymix.tasks.model.goals import Formulation, Goal, GoalProgram, build_goal_program
from supplymix.tasks.model.membership import TOLERANCE
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.solve.highs import SolverError
from supplymix.tasks.solve.infeasibility import explain_floor_conflict
from supplymix.tasks.solve.integer.branch_and_cut import SEARCH_THREADS, Aim, SolveOptions
from supplymix.tasks.solve.optimum import Optimum, find_optimum
from supplymix.tasks.solve.rounding import CLOSE_ENOUGH, round_plan

# The gap at which an integer search may end, in the units of the method's objective.
ABS_GAP = 1e-4
NOISE = 1e-9


@dataclass(frozen=True, eq=False)
class MethodOptimum:
    """A method's solution as it is ordered, and before rounding. Both have the columns of the feasible set.

    `stopped_early` says that it is not proven the best, and `timed_out` that the clock or a loosened gap stopped a
    search, which then need not repeat. Only the exact search has `bound` and `nodes`.
    """

    x: Vector
    unrounded: Vector
    gap: float = 0.0
    stopped_early: bool = False
    timed_out: bool = False
    bound: float | None = None
    nodes: int | None = None
    best_possible: Mapping[str, float] = field(default_factory=dict)


def solve_goals(
    problem: Problem, goals: Sequence[Goal], formulations: Sequence[Formulation], *, whole: bool, abs_gap: float = 0.0
) -> MethodOptimum:
    """Return the optimum of the first formulation that has a plan. Raise InfeasibleError if the floors rule out all.

    `abs_gap` is a gap that the user has asked for, in the units of the objective.
    """
    if optimum := try_solve_goals(problem, goals, formulations, whole=whole, abs_gap=abs_gap):
        return optimum
    if all(goal.floor is None for goal in goals):
        raise SolverError("no plan, though one holds every rule")
    only_in_whole_units = whole and try_solve_goals(problem, goals, formulations[-1:], whole=False) is not None

    def maximise_first(held: Sequence[Goal]) -> Vector | None:
        best = try_solve_goals(problem, held, [lambda model: [model.levels[0]]], whole=only_in_whole_units)
        return best.x if best else None

    raise InfeasibleError(explain_floor_conflict(problem, goals, maximise_first, whole=only_in_whole_units))


def try_solve_goals(
    problem: Problem,
    goals: Sequence[Goal],
    formulations: Sequence[Formulation],
    *,
    whole: bool,
    abs_gap: float = 0.0,
    close_enough: float = CLOSE_ENOUGH,
) -> MethodOptimum | None:
    """Return the optimum of the first formulation that has a plan, or None if none has.

    A gap above `close_enough` counts as unproven, and sends the search for whole units further afield.
    """
    if not problem.columns.offer_count:
        return MethodOptimum(problem.program.lower, problem.program.lower)
    for position, formulate in enumerate(formulations, start=1):
        try:
            solved = _solve_unrounded(problem, goals, formulate, abs_gap)
            if solved and (optimum := _as_ordered(problem, *solved, close_enough, whole=whole)):
                return optimum
        except SolverError:
            if position == len(formulations):
                raise
    return None


def _solve_unrounded(
    problem: Problem, goals: Sequence[Goal], formulate: Formulation, abs_gap: float
) -> tuple[GoalProgram, Optimum] | None:
    """Solve with quantities that may be fractions; if the floors cannot hold, once more with them eased."""
    has_floors = any(goal.floor is not None for goal in goals)
    for held in (goals, _ease_floors(goals)) if has_floors else (goals,):
        joined = build_goal_program(problem, held, formulate)
        aim = Aim(max(abs_gap, ABS_GAP), is_loosened=abs_gap > ABS_GAP)
        options = SolveOptions(
            problem.budget.share(0.9).deadline,
            [aim] * (joined.primary_count - 1) + [replace(aim, sign=-1, name="an objective of")],
            problem.warm_starts,
            # The uncapped sum, and the two tie-breaks that find the cheapest.
            searched_ties=range(joined.primary_count, len(joined.costs) + 2),
            breaks_every_tie=problem.study.ignores_losing_offers,
            deadline_without_solution=problem.budget.deadline,
            may_loosen_tolerances=not problem.is_separable,
            hold_slack=ABS_GAP / 10 if problem.whole else 0.0,  # so that the next bound still holds after rounding
            threads=SEARCH_THREADS,
        )
        if found := find_optimum(joined.program, joined.costs + joined.tie_breaks, options):
            return joined, found
    return None


def _ease_floors(goals: Sequence[Goal]) -> list[Goal]:
    """Lower each floor by a hair, so that one that can only just be met does not fail on the last digit of a bound."""
    return [goal if goal.floor is None else replace(goal, floor=goal.floor - TOLERANCE / 2) for goal in goals]


def _as_ordered(
    problem: Problem, joined: GoalProgram, found: Optimum, close_enough: float, *, whole: bool
) -> MethodOptimum | None:
    """Clean the solution and round it if need be; None if no whole plan holds."""
    found = replace(found, x=problem.clean_solution(found.x))
    if (rounded := round_plan(problem, joined, found, close_enough) if whole else found) is None:
        return None
    plan, gap = joined.columns.feasible_set, rounded.gap if rounded.gap > NOISE else 0.0
    return MethodOptimum(rounded.x[plan], found.x[plan], gap, gap > close_enough, rounded.timed_out)
