"""The minimum of one sum of money, the spend or the total value, as it can be ordered and with a proven gap."""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace

from supplymix.schemas.handoffs import BestPlan, OrderedOptimum
from supplymix.schemas.numeric import Vector
from supplymix.tasks.model.problem import Objective, Problem
from supplymix.tasks.solve.integer.branch_and_cut import SEARCH_THREADS, Aim, SolveOptions
from supplymix.tasks.solve.optimum import Optimum
from supplymix.tasks.solve.payoff import RELATIVE_GAP, as_best_plan, minimise_in_time
from supplymix.tasks.solve.rounding import round_in_units

# Gives the costs that choose among equal plans, anew each time that it is called.
Ties = Callable[[], Iterable[Vector]]


def search_least(
    problem: Problem, money: Objective, name: str, ties: Ties, *, max_nodes: int | None = None
) -> BestPlan:
    """Minimise the sum in quantities that may be fractions. Progress calls it by `name`, as in 'a spend of'."""
    # A tenth of the tolerance is left for rounding.
    aim = Aim(RELATIVE_GAP * money.value_range, 0.9 * RELATIVE_GAP, offset=money.ideal, name=name)
    asked = problem.budget.gap
    options = SolveOptions(
        problem.budget.share(0.9).deadline,
        [replace(aim, abs_gap=math.inf, rel_gap=asked, is_loosened=True) if asked > RELATIVE_GAP else aim],
        searched_ties=[1, 2],
        breaks_every_tie=problem.study.ignores_losing_offers,
        max_nodes=max_nodes,
        threads=SEARCH_THREADS,
    )
    return as_best_plan(problem, minimise_in_time(problem, problem.program, [money.loss], ties(), options), aim)


def as_ordered(problem: Problem, money: Objective, search: BestPlan, ties: Ties) -> OrderedOptimum:
    """Round the search's plan to whole units, if the study needs that."""
    loss, allowed = float(money.loss @ search.x), RELATIVE_GAP * abs(money.at(search.x))
    found = Optimum(search.x, [money.loss], [loss - search.gap], [loss], search.timed_out)
    ordered = round_in_units(
        problem, found, money.value_range, allowed - search.gap if search.is_proven else allowed, ties()
    )
    is_proven = ordered.gap <= RELATIVE_GAP * abs(money.at(ordered.x)) + money.noise(problem.total_demand)
    return OrderedOptimum(search, ordered.x, ordered.gap, is_proven, ordered.timed_out)
