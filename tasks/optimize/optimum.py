"""Solves a formulation over the feasible set, and rounds its plan to whole units."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from supplymix.schemas.errors import InfeasibleError
from supplymix.schemas.problem import Problem, Vector
from supplymix.tasks.grades import TOLERANCE
from supplymix.tasks.optimize.floors import explain_floors
from supplymix.tasks.optimize.goals import Formulation, Goal, GoalProgram, goal_program
from supplymix.tasks.optimize.problem import without_dust
from supplymix.tasks.optimize.solver import SolverError, minimise
from supplymix.tasks.optimize.whole_units import CLOSE_ENOUGH, round_plan


@dataclass(frozen=True, eq=False)
class Answer:
    ordered: Vector
    unrounded: Vector
    gap: float = 0.0
    stopped_early: bool = False
    bound: float | None = None
    nodes: int | None = None


def optimise(problem: Problem, goals: Sequence[Goal], formulations: Sequence[Formulation], *, whole: bool) -> Answer:
    """The optimum of the first formulation that has a plan. Raises if the floors rule out all."""
    if answer := try_to_optimise(problem, goals, formulations, whole=whole):
        return answer
    whole = whole and try_to_optimise(problem, goals, formulations[-1:], whole=False) is not None

    def best_for_first(held: Sequence[Goal]) -> Vector | None:
        best = try_to_optimise(problem, held, [lambda model, _: [model.level[0]]], whole=whole)
        return best.ordered if best else None

    raise InfeasibleError(explain_floors(problem, goals, best_for_first, whole=whole))


def try_to_optimise(
    problem: Problem, goals: Sequence[Goal], formulations: Sequence[Formulation], *, whole: bool
) -> Answer | None:
    count = len(problem.item_demand)
    if not count:
        return Answer(problem.item_demand, problem.item_demand)
    for formulate in formulations:
        if (solved := _fractional(problem, goals, formulate)) is None:
            continue
        joined, optimum = solved
        optimum[:count] = without_dust(problem, optimum[:count])
        if not whole:
            return Answer(optimum[:count], optimum[:count])
        try:
            if rounded := round_plan(problem, joined, optimum):
                return Answer(rounded.quantities, optimum[:count], rounded.gap, rounded.gap > CLOSE_ENOUGH)
        except SolverError:
            if formulate is formulations[-1]:
                raise
    return None


def _fractional(problem: Problem, goals: Sequence[Goal], formulate: Formulation) -> tuple[GoalProgram, Vector] | None:
    for held in (goals, _eased(goals)) if any(goal.floor is not None for goal in goals) else (goals,):
        joined = goal_program(problem, held, formulate)
        if (optimum := minimise(joined.program, joined.costs + joined.tie_breaks)) is not None:
            return joined, optimum
    return None


def _eased(goals: Sequence[Goal]) -> list[Goal]:
    """A floor that can only just be met, such as a grade of 1, must not fail on the last digit of a bound."""
    return [goal if goal.floor is None else replace(goal, floor=goal.floor - TOLERANCE / 2) for goal in goals]
