"""The exact method from start to end: a first guess, branch and bound, a local ascent, and whole units."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from supplymix.schemas.errors import OutOfTimeError
from supplymix.schemas.numeric import Vector
from supplymix.tasks.model.goals import Formulation, Goal, GoalModel, efficiency_only
from supplymix.tasks.model.linear_model import Expression
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.solve.exact.branch_and_bound import BranchAndBound
from supplymix.tasks.solve.exact.envelope import SHORTEST_CHORD, concave_minorant, smooth_membership
from supplymix.tasks.solve.goal_programming import MethodOptimum, solve_goals, try_solve_goals
from supplymix.tasks.solve.highs import SolverError

ABS_GAP = 1e-4
NODES_WITH_INTEGERS = 20_000
_ASCENT_STEPS, _STEPS_ON_GRID = 3, 20


def smooth_score(levels: Sequence[float], goals: Sequence[Goal]) -> float:
    """Return Σ w × smooth membership. A criterion that no plan can change adds its whole weight, as to the score."""
    lost = sum(goal.weight * (1 - smooth_membership(level)) for goal, level in zip(goals, levels, strict=True))
    return 1 - float(lost)


def solve_exactly(problem: Problem, goals: Sequence[Goal], first_guess: Formulation) -> MethodOptimum:
    """Return the plan of greatest `smooth_score`, with a bound that no plan exceeds."""

    def score(x: Vector) -> float:
        return smooth_score([goal.level(x) for goal in goals], goals)

    def bound_of(search: BranchAndBound) -> float:
        return score(search.x) - search.value + search.bound

    budget, abs_gap = problem.budget, max(ABS_GAP, problem.budget.gap)
    start = solve_goals(
        replace(problem, budget=budget.share(0.4)), goals, [first_guess], whole=False, abs_gap=budget.gap
    )
    search = BranchAndBound(problem, goals, start.x, abs_gap=abs_gap / 2, whole=False)  # the other half is for rounding
    if problem.program.integer.any():  # the search is made for the curve, and would branch on orders without end
        search.run(budget.share(0.3).deadline, min(NODES_WITH_INTEGERS, budget.max_nodes))
    else:
        search.run(budget.share(0.9).deadline, budget.max_nodes)
    bound, nodes = bound_of(search), search.nodes
    best = _ascend(problem, goals, search.x)
    timed_out = start.timed_out or best.timed_out or abs_gap > ABS_GAP or (not nodes and budget.has_passed)

    is_proven = search.bound - search.value <= abs_gap / 2
    if problem.whole and is_proven and bound - score(best.x) > abs_gap:
        # Where demand is a few units, no whole plan may come near the fractional one.
        search = BranchAndBound(problem, goals, best.x, abs_gap=abs_gap * 0.99, whole=True)
        search.run(budget.deadline, min(NODES_WITH_INTEGERS, budget.max_nodes - nodes))
        bound, nodes = min(bound, bound_of(search)), nodes + search.nodes
        best = replace(best, x=_make_efficient(problem, goals, search.x))

    bound = max(bound, score(best.x))
    gap = bound - score(best.x)
    return replace(best, gap=gap, stopped_early=gap > ABS_GAP, timed_out=timed_out, bound=bound, nodes=nodes)


def _ascend(problem: Problem, goals: Sequence[Goal], x: Vector) -> MethodOptimum:
    """Go toward the nearest local optimum by minorisation–maximisation, which can only gain; then round.

    Where losing offers must not count, nor may the point at which the search happened to stop. The chords' corners then
    lie on a fixed grid, and the ascent goes on until it rests, so that it ends at the same plan from any point nearby.
    """
    is_on_grid = problem.study.ignores_losing_offers
    steps_left, levels = _STEPS_ON_GRID if is_on_grid else _ASCENT_STEPS, list[float]()
    while steps_left:
        before, levels = levels, [goal.level(x) for goal in goals]
        if is_on_grid:
            levels = [round(level / SHORTEST_CHORD) * SHORTEST_CHORD for level in levels]
        steps_left = 0 if is_on_grid and levels == before else steps_left - 1
        formulate = partial(_add_minorants, levels=levels)
        step = replace(problem, budget=problem.budget.share(1 / min(steps_left + 1, _ASCENT_STEPS)), warm_starts=(x,))
        try:
            whole = problem.whole and not steps_left
            optimum = solve_goals(step, goals, [formulate], whole=whole, abs_gap=problem.budget.gap)
        except OutOfTimeError:
            if problem.whole and problem.is_fractional(x):
                raise
            return MethodOptimum(x, x, timed_out=True)
        x = optimum.unrounded
    return optimum


def _add_minorants(model: GoalModel, levels: Sequence[float]) -> list[Expression]:
    """Maximise Σ w × minorant, where minorant ≤ intercept + slope × φ for each line under the curve at these levels."""
    minorants = model.add_variables("minorant", [(None, None)] * len(levels))
    for minorant, variable, level in zip(minorants, model.levels, levels, strict=True):
        for intercept, slope in concave_minorant(level):
            model.add_constraint("under_line", minorant <= intercept + slope * variable)
    return [model.weighted_sum(minorants)]


def _make_efficient(problem: Problem, goals: Sequence[Goal], x: Vector) -> Vector:
    """Return a whole plan that is as good on every goal and that none dominates, as the search stops within its gap."""
    held = [replace(goal, floor=goal.level(x) - 1e-9) for goal in goals]
    with suppress(SolverError, OutOfTimeError):
        if better := try_solve_goals(problem, held, [efficiency_only], whole=True):
            return better.x
    return x
