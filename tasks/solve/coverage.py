"""Holds a problem to the least shortfall, or to the least surplus, that its plans can have."""

from dataclasses import replace

import numpy as np

from supplymix.schemas.numeric import Vector
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.prepare.orderable import demand_of_lines
from supplymix.tasks.solve.first_plan import find_first_plan
from supplymix.tasks.solve.rounding import CLOSE_ENOUGH


def with_least_shortfall(problem: Problem) -> Problem | None:
    """Return the problem held to the least Σ uncovered ÷ demand; None if no plan holds the hard rules."""
    demand = demand_of_lines(problem.study, problem.market)[problem.market.item_offsets]
    # Scaled so that the search tells apart one unit of any item, or a millionth of its demand.
    scale = max(1e3, demand.max() if problem.whole else 0)
    fractions = np.divide(scale, demand, out=np.zeros(len(demand)), where=demand > 0)
    held = _with_least(problem, problem.columns.uncovered, fractions)
    if held and not held.is_proven:
        return replace(held, warnings=(*held.warnings, "The search for the plan that covers most was cut short."))
    return held


def with_shortfall_of(problem: Problem, other: Problem) -> Problem:
    """Return the problem with no item left more uncovered than in the first plan of another on the same market."""
    if not problem.columns.uncovered_count:
        return problem
    upper = problem.program.upper.copy()
    upper[problem.columns.uncovered] = other.warm_starts[0][other.columns.uncovered]
    return replace(problem, program=replace(problem.program, upper=np.maximum(upper, problem.program.lower)))


def with_least_surplus(problem: Problem) -> Problem:
    """Return the problem held to the fewest spare units, so that no plan is made worse by buying more for nothing."""
    return _with_least(problem, problem.columns.surplus, np.ones(problem.columns.surplus_count)) or problem


def without_surplus(problem: Problem) -> Problem:
    """Return the problem in which nothing is spare, which may have no plan."""
    return _at_lower_bounds(problem, problem.columns.surplus)


def _at_lower_bounds(problem: Problem, block: slice) -> Problem:
    return replace(problem, program=problem.program.with_fixed(problem.columns.mask(block), problem.program.lower))


def _with_least(problem: Problem, block: slice, weights: Vector) -> Problem | None:
    """Hold a block of columns to their least weighted sum, with a plan that has it as the warm start.

    As a rule each column can be at its own lower bound, and is then fixed there, which is exact.
    """
    fixed = _at_lower_bounds(problem, block)
    if first := find_first_plan(replace(fixed, violation_costs=[], warm_starts=())):
        return replace(fixed, warm_starts=(first.x,))
    cost = problem.columns.embed(block, weights)
    if not (first := find_first_plan(replace(problem, violation_costs=[cost], warm_starts=()))):
        return None
    return replace(
        problem,
        program=problem.program.with_cost_cap(cost, float(cost @ first.x) * (1 + 1e-14)),
        warm_starts=(first.x,),
        is_proven=problem.is_proven and first.gap <= CLOSE_ENOUGH,
        timed_out=problem.timed_out or first.timed_out,
    )
