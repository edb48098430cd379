"""The cheapest valid plan, from which an award's premium is measured, and the cap that `max_premium` sets on that."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from supplymix.schemas.errors import OutOfTimeError
from supplymix.schemas.handoffs import BestPlan, OrderedOptimum, Payoff, SolveBudget
from supplymix.schemas.numeric import Vector, round_significant
from supplymix.schemas.study import MAX_PREMIUM
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.model.rules import premium_group
from supplymix.tasks.solve.first_plan import find_first_plan
from supplymix.tasks.solve.highs import SolverError
from supplymix.tasks.solve.least_money import as_ordered, search_least
from supplymix.tasks.solve.payoff import tie_rule

# Where the cheapest plan serves only the report, its search must not hold up the award for long.
_NODES_FOR_THE_REPORT = 2_000
# Room in the cap, so that a plan which pays exactly the premium does not fail in the last digit of a product.
_HAIR = 1e-13


def find_cheapest(problem: Problem, searches: Mapping[str, BestPlan]) -> OrderedOptimum | None:
    """Return the cheapest plan for the report, from the pay-off's `searches` if it is among them.

    Offers with no price are left out. Return None if there is no plan without them, or none was found in time.
    """
    known = [search for name, search in searches.items() if problem.is_least_spend(name)]
    with suppress(OutOfTimeError, SolverError):
        if priced := _without_unpriced_offers(problem):
            return _cheapest(priced, known[0] if known else None, _NODES_FOR_THE_REPORT)
    return None


def with_cheapest_plan(problem: Problem, payoff: Payoff, budget: SolveBudget) -> Problem:
    """Return the problem with its cheapest plan, for several plans to be set against."""
    return replace(
        problem, cheapest=problem.cheapest or find_cheapest(replace(problem, budget=budget), payoff.searches)
    )


def _cheapest(problem: Problem, known: BestPlan | None = None, max_nodes: int | None = None) -> OrderedOptimum:
    """Minimise the spend, unless that is `known`. Of equally cheap plans, take the best on the other criteria."""
    spend, ties = problem.spend_objective, partial(_ties, problem)
    search = known or search_least(problem, spend, "a spend of", ties, max_nodes=max_nodes)
    return as_ordered(problem, spend, search, ties)


def _ties(problem: Problem) -> Iterator[Vector]:
    """Yield the tie rule, with the criteria that are only reported before the suppliers' names."""
    rule = tie_rule(problem)
    yield from islice(rule, 1 + len(problem.graded))
    yield from (
        objective.loss
        for name, objective in problem.measured.items()
        if name not in problem.objectives and not problem.is_least_spend(name)
    )
    yield from rule


def _without_unpriced_offers(problem: Problem) -> Problem | None:
    """Return the problem in which only offers with a price can win, or None if it has no plan."""
    if problem.is_priced:
        return problem
    if (is_unpriced := problem.market.offers["unit_spend"].isna().to_numpy()).all():
        return None
    shut_out = problem.columns.mask(problem.columns.quantities, is_unpriced)
    problem = replace(problem, program=problem.program.with_fixed(shut_out, np.zeros(len(shut_out))), warm_starts=())
    first = find_first_plan(replace(problem, violation_costs=[]))  # the soft rules are held already
    return replace(problem, warm_starts=(first.x,)) if first else None


def hold_premium(problem: Problem, max_premium: float) -> Problem:
    """Return the problem with its cheapest plan, and the rule spend ≤ (1 + max_premium) × that plan's spend.

    If that plan is not proven, the premium is taken on the proven bound, so that the true premium is no larger.
    """
    is_award = problem.lone_criterion and problem.is_least_spend(problem.lone_criterion)
    cheapest = _cheapest(replace(problem, budget=problem.budget.share(0.9 if is_award else 0.3)))
    spend, warnings = problem.spend_objective, problem.warnings
    least = spend.at(cheapest.x)
    doubt = 0.0 if cheapest.is_proven else cheapest.gap
    allowance = max(0.0, max_premium * (least - doubt) - doubt)
    if not cheapest.is_proven and not is_award:
        warnings += (
            f"The search for the cheapest plan was cut short, so {MAX_PREMIUM} is measured from the least that any "
            "plan could cost. With more time, the award may be allowed to spend more.",
        )
    capped = problem.with_cap(spend.loss, float(spend.loss @ cheapest.x) + allowance * (1 + _HAIR))
    return replace(
        capped,
        groups=[*problem.groups, premium_group(problem.market, round_significant(least + allowance, 13))],
        warm_starts=(cheapest.x,),
        cheapest=cheapest,
        is_proven=problem.is_proven and cheapest.is_proven,
        timed_out=problem.timed_out or cheapest.timed_out,
        warnings=warnings,
    )
