"""The solve stage: the study's method over the feasible set."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from supplymix.schemas.errors import InfeasibleError
from supplymix.schemas.handoffs import Payoff, Solution
from supplymix.schemas.problem import Problem, Vector
from supplymix.tasks.grades import TOLERANCE
from supplymix.tasks.optimize.floors import explain_floors, explain_whole_units
from supplymix.tasks.optimize.goals import Goal, goal_program, goals_of
from supplymix.tasks.optimize.methods import METHODS
from supplymix.tasks.optimize.problem import without_dust
from supplymix.tasks.optimize.solver import minimise
from supplymix.tasks.optimize.whole_units import round_plan


@dataclass(frozen=True, eq=False)
class _Answer:
    ordered: Vector
    unrounded: Vector
    gap: float


def solve(problem: Problem, payoff: Payoff) -> Solution:
    goals = goals_of(problem, payoff.bounds)
    answer = _optimise(problem, goals)
    unbound = None
    if any(_rests_on_aspiration(goal, answer) for goal in goals):
        free = _optimise(problem, [replace(goal, aspiration=None) for goal in goals])
        if any(abs(goal.level(free.ordered) - goal.level(answer.ordered)) > TOLERANCE for goal in goals):
            unbound = problem.plan(free.ordered)
    return Solution(problem.plan(answer.ordered), problem.plan(answer.unrounded), unbound, answer.gap)


def _rests_on_aspiration(goal: Goal, answer: _Answer) -> bool:
    lowest = min(goal.level(answer.unrounded), goal.level(answer.ordered))
    return goal.aspiration is not None and lowest <= goal.aspiration + TOLERANCE


def _optimise(problem: Problem, goals: Sequence[Goal]) -> _Answer:
    count = len(problem.item_demand)
    if not count:
        return _Answer(problem.item_demand, problem.item_demand, 0.0)
    # A floor that can only just be met, such as a grade of 1, must not fail on the last digit of a bound.
    for ease in (0, TOLERANCE / 2):
        eased = [goal if goal.floor is None else replace(goal, floor=goal.floor - ease) for goal in goals]
        joined = goal_program(problem, eased, METHODS[problem.study.method.name])
        if (optimum := minimise(joined.program, joined.costs + joined.tie_breaks)) is not None:
            break
    else:
        raise InfeasibleError(explain_floors(problem, eased))

    optimum[:count] = without_dust(problem, optimum[:count])
    if problem.study.quantities == "continuous":
        return _Answer(optimum[:count], optimum[:count], 0.0)
    if (rounded := round_plan(problem, joined, optimum)) is None:
        raise InfeasibleError(explain_whole_units(goals))
    return _Answer(rounded.quantities, optimum[:count], rounded.gap)
