"""The model stage: compiles the problem once for every solve that follows, and makes sure that it has a plan."""

from collections.abc import Collection
from dataclasses import replace

import pandas as pd

from supplymix.schemas.errors import InfeasibleError
from supplymix.schemas.handoffs import Market, SolveBudget
from supplymix.schemas.study import MAX_PREMIUM, Study
from supplymix.tasks.model.problem import Problem, compile_problem
from supplymix.tasks.solve.coverage import with_least_shortfall
from supplymix.tasks.solve.first_plan import find_first_plan, hold_violation
from supplymix.tasks.solve.infeasibility import explain_rule_conflict
from supplymix.tasks.solve.overbuying import settle_order_terms
from supplymix.tasks.solve.premium import hold_premium
from supplymix.tasks.solve.rounding import CLOSE_ENOUGH


def build_problem(
    study: Study,
    market: Market,
    weights: pd.DataFrame,
    budget: SolveBudget,
    without_rules: Collection[str] = (),
    *,
    explain: bool = True,
) -> Problem:
    """Return the problem, with a first plan as its warm start and the soft rules held to their least violation.

    Under `shortfall`, what is left uncovered is made least before that.
    Under `max_premium` it also has its cheapest plan, and the spend is held to what that allows.

    Raises InfeasibleError if no plan holds the hard rules. `explain` then takes the time to find which ones conflict.
    """
    terms = settle_order_terms(study, market, budget.deadline)
    problem = compile_problem(study, market, terms, weights, budget, without_rules)
    if not (problem.is_separable or market.offers.empty):
        problem = _with_first_plan(problem, explain)
    if study.max_premium is None or MAX_PREMIUM in without_rules or market.offers.empty:
        return problem
    return hold_premium(problem, study.max_premium)


def _with_first_plan(problem: Problem, explain: bool) -> Problem:
    covered = with_least_shortfall(problem) if problem.study.shortfall else problem
    if covered and covered.warm_starts and not covered.violation_costs:
        return covered
    if covered is None or (first := find_first_plan(covered)) is None:
        raise InfeasibleError(explain_rule_conflict(problem) if explain else "No plan meets the rules.")
    problem = covered
    program, warnings = problem.program, problem.warnings
    if penalties := problem.violation_costs:
        program = hold_violation(program, penalties[0], float(penalties[0] @ first.x))
    is_proven = first.gap <= CLOSE_ENOUGH
    if not is_proven:
        warnings += ("The search for the plan that bends the soft rules least was cut short.",)
    return replace(
        problem,
        program=program,
        warm_starts=(first.x,),
        is_proven=problem.is_proven and is_proven,
        timed_out=problem.timed_out or first.timed_out,
        warnings=warnings,
    )
