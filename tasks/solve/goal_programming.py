"""Solves a formulation over the feasible set, and rounds its plan to whole units."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from supplymix.schemas.errors import InfeasibleError
from supplymix.schemas.numeric import Vector
from supplymix.tasks.model.goals import Formulation, Goal, GoalProgram, goal_program
from supplymix.tasks.model.membership import TOLERANCE
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.solve.floors import explain_floors
from supplymix.tasks.solve.highs import SolverError
from supplymix.tasks.solve.optimum import Effort, Found, find_optimum
from supplymix.tasks.solve.rounding import CLOSE_ENOUGH, Rounded, round_plan

# In the units of the method's objective.
ENOUGH = 1e-4


@dataclass(frozen=True, eq=False)
class Answer:
    """The plans have all the columns of the feasible set. `timed_out` says that the clock, not a count, stopped it."""

    ordered: Vector
    unrounded: Vector
    gap: float = 0.0
    stopped_early: bool = False
    timed_out: bool = False
    bound: float | None = None
    nodes: int | None = None


def optimise(problem: Problem, goals: Sequence[Goal], formulations: Sequence[Formulation], *, whole: bool) -> Answer:
    """The optimum of the first formulation that has a plan. Raises if the floors rule out all."""
    if answer := try_to_optimise(problem, goals, formulations, whole=whole):
        return answer
    if all(goal.floor is None for goal in goals):
        raise SolverError("no plan, though one holds every rule")
    whole = whole and try_to_optimise(problem, goals, formulations[-1:], whole=False) is not None

    def best_for_first(held: Sequence[Goal]) -> Vector | None:
        best = try_to_optimise(problem, held, [lambda model, _: [model.level[0]]], whole=whole)
        return best.ordered if best else None

    raise InfeasibleError(explain_floors(problem, goals, best_for_first, whole=whole))


def try_to_optimise(
    problem: Problem, goals: Sequence[Goal], formulations: Sequence[Formulation], *, whole: bool
) -> Answer | None:
    if not len(problem.item_demand):
        return Answer(problem.feasible.lower, problem.feasible.lower)
    for formulate in formulations:
        try:
            if (solved := _fractional(problem, goals, formulate)) and (answer := _as_ordered(problem, *solved, whole)):
                return answer
        except SolverError:
            if formulate is formulations[-1]:
                raise
    return None


def _as_ordered(problem: Problem, joined: GoalProgram, found: Found, whole: bool) -> Answer | None:
    optimum = problem.without_dust(found.x)
    unrounded = optimum[: len(problem.feasible.lower)]
    rounded = round_plan(problem, joined, optimum) if whole else Rounded(unrounded, 0.0)
    if rounded is None:
        return None
    gap, timed_out = found.gap + rounded.gap, found.timed_out or rounded.timed_out
    return Answer(rounded.quantities, unrounded, gap, timed_out or gap > CLOSE_ENOUGH, timed_out)


def _fractional(problem: Problem, goals: Sequence[Goal], formulate: Formulation) -> tuple[GoalProgram, Found] | None:
    for held in (goals, _eased(goals)) if any(goal.floor is not None for goal in goals) else (goals,):
        joined = goal_program(problem, held, formulate)
        costs, aims = joined.costs + joined.tie_breaks, max(1, len(joined.costs) - 1)
        enough = (
            [ENOUGH] * aims
            if goals
            else [ENOUGH, ENOUGH * math.fsum(problem.spend * problem.starts[0]) if problem.starts else 0]
        )
        # After the aims: the uncapped sum, and the two last resorts that find the cheapest.
        effort = Effort(
            problem.budget.share(0.9).deadline,
            enough,
            problem.starts,
            range(aims, len(joined.costs) + 2),
            is_tight=not problem.is_plain,
        )
        if found := find_optimum(joined.program, costs, effort):
            return joined, found
    return None


def _eased(goals: Sequence[Goal]) -> list[Goal]:
    """A floor that can only just be met, such as a grade of 1, must not fail on the last digit of a bound."""
    return [goal if goal.floor is None else replace(goal, floor=goal.floor - TOLERANCE / 2) for goal in goals]
