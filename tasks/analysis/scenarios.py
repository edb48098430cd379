"""One scenario: the study's tables and settings changed, then solved and graded on the base's weights and bounds."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from supplymix.schemas.errors import InfeasibleError, SupplymixError
from supplymix.schemas.handoffs import Payoff, Solution
from supplymix.schemas.inputs import CAPACITY
from supplymix.schemas.keys import SUPPLIER
from supplymix.schemas.results import Result
from supplymix.schemas.scenarios import Scenario
from supplymix.schemas.study import MAX_PREMIUM
from supplymix.schemas.tables import PLAN, typed
from supplymix.schemas.text import listed, quoted
from supplymix.tasks.analysis.changed_tables import require_whole_figures, scenario_tables
from supplymix.tasks.analysis.covering import fullest_plan, is_greater, met_by_row, row_demands, shortfall_of
from supplymix.tasks.analysis.resolve import StoredCase, resolve, reweighted, stored_payoff
from supplymix.tasks.evaluate.current_split import warn_of_thin_history
from supplymix.tasks.evaluate.grading import grade_solution
from supplymix.tasks.evaluate.premium import warn_of_premium
from supplymix.tasks.evaluate.valuation import DECIMALS
from supplymix.tasks.model.problem import Problem


@dataclass(frozen=True, eq=False)
class ScenarioTrial:
    """What the scenarios share: the base version, and all of them by name."""

    case: StoredCase
    scenarios: dict[str, Scenario]


@dataclass(frozen=True, eq=False)
class ScenarioOutcome:
    """How a scenario came out. With no `result`, `status` and `reason` say why."""

    name: str
    status: str
    result: Result | None = None
    reason: str | None = None


def try_scenario(trial: ScenarioTrial, scenario: str) -> ScenarioOutcome:
    """Solve the named scenario. One that fails is reported, so that the others still are."""
    try:
        result = _evaluate(trial.case, trial.scenarios[scenario])
    except SupplymixError as error:
        status = "infeasible" if isinstance(error, InfeasibleError) else "failed"
        return ScenarioOutcome(scenario, status, reason=str(error))
    return ScenarioOutcome(scenario, result.status, result)


def _evaluate(case: StoredCase, scenario: Scenario) -> Result:
    """Return the scenario's result, with only the warnings that the base does not have."""
    budget = case.budget.start_task()
    tables = scenario_tables(case.lines, case.study, scenario)
    stated = {name: change.weight for name, change in scenario.criteria.items() if change.weight is not None}
    # The base's weights decide which criteria are graded, and the score. The scenario's lead the search.
    variant = case.with_inputs(case.study.with_scenario(scenario), tables)
    if scenario.scale:
        require_whole_figures(variant.study, variant.market)
    # max_premium works mostly through the bounds, so another one needs its own to show what it does.
    has_own_bounds = variant.study.max_premium != case.study.max_premium
    if case.study.is_graded and not has_own_bounds:
        variant = replace(variant, payoff=partial(_bounds_scaled_to_demand, case))
    if stated:
        variant = replace(variant, search_weights=reweighted(variant.weights, stated))
    resolved = resolve(variant, budget, explain=True, in_full=True)
    result = resolved.result
    assert result is not None
    if case.study.is_graded and has_own_bounds:
        plan = typed(result.allocation, PLAN, result.keys.extra)
        graded = grade_solution(
            resolved.problem, _bounds_scaled_to_demand(case, resolved.problem), Solution(plan, plan), ()
        )
        grades = graded.criteria[["lower", "upper", "satisfaction", "linear_satisfaction"]]
        result = replace(result, score=graded.score, criteria=result.criteria.assign(**grades))

    known = {*case.result.warnings, *case.market.warnings, *warn_of_thin_history(resolved.problem, result.allocation)}
    if MAX_PREMIUM in scenario.drop_rules:
        known |= set(warn_of_premium(variant.study, result.cheapest, result.surplus_would_save))
    warnings = [warning for warning in result.warnings if warning not in known]
    warnings += _warn_of_closed_bundles(case, resolved.problem)
    constant = result.criteria[result.criteria["lower"] == result.criteria["upper"]]
    moved = constant["name"][(constant["value"] / constant["lower"]).round(DECIMALS - 2).fillna(1) != 1]
    if len(moved):
        warnings.append(
            f"No plan could change {quoted(moved)} in the base, so there is no scale to grade the change on."
        )
    return replace(result, warnings=warnings)


def _bounds_scaled_to_demand(case: StoredCase, problem: Problem) -> Payoff:
    """Return the base's bounds, each grown as its value would if the base's award kept its shares of the new demand.

    If all items change alike, that is the growth of the total demand. If not, a dear item must count for more.
    """
    award = case.result.allocation
    if (case.study.surplus or case.study.shortfall) and len(case.market.offers):
        return stored_payoff(case.result, scale=_growth_to_coverage(case, problem))
    demand = problem.item_demand[problem.market.positions(award)]
    factors = demand / award.groupby(case.market.keys.demand)["quantity"].transform("sum").to_numpy(dtype=float)
    before = case.award_values(np.ones(len(award)))
    overall = problem.total_demand / (math.fsum(award["quantity"]) or 1)
    growth = (case.award_values(factors) / before.where(before > 0)).fillna(overall).round(14)
    return stored_payoff(case.result, scale=growth)


def _growth_to_coverage(case: StoredCase, problem: Problem) -> "pd.Series[float]":
    """Return the same growth for a study that may buy more or less: it follows the demand that is met.

    A row that only the scenario covers counts as it does in the scenario's fullest plan.
    """
    market, award = case.market, case.result.allocation
    before, after = met_by_row(market, award), problem.item_demand[market.item_offsets]
    newly_covered = award[:0]
    if case.study.shortfall:
        old_demand, demand = row_demands(case.study, market), row_demands(case.study, problem.market)
        fullest = fullest_plan(problem)
        at_most = met_by_row(market, fullest)
        shortfalls = shortfall_of(before, old_demand), shortfall_of(at_most, demand)
        if is_greater(max(shortfalls), min(shortfalls)):
            after, newly_covered = at_most, fullest[before[market.item_index[market.positions(fullest)]] == 0]
        else:  # it may be open which rows go short. The base's stand, so that an idle scenario keeps its bounds
            after = np.divide(before * demand, old_demand, out=after, where=before < old_demand)
    factors = np.divide(after, before, out=np.ones(len(before)), where=before > 0)
    grown = case.award_values(factors[market.item_index[market.positions(award)]])
    grown += case.listed_values(newly_covered, np.ones(len(newly_covered)))
    today = case.award_values(np.ones(len(award)))
    return (grown / today.where(today > 0)).fillna(after.sum() / (before.sum() or 1)).round(14)


def _warn_of_closed_bundles(case: StoredCase, problem: Problem) -> Iterator[str]:
    """Yield a warning for the base's winning bundles that the scenario rules out without excluding all their offers."""
    if not (column := case.study.bundles) or case.result.bundles.empty:
        return
    market, terms = problem.market, problem.terms.offers
    is_too_large = np.isfinite(terms["offer_capacity"]) & (
        terms["offer_capacity"] > market.offer_totals(problem.item_demand) * (1 + 1e-12)
    )
    is_shut = (terms["capacity"] == 0) & ((problem.item_demand > 0) | market.offers[CAPACITY].notna())
    lines = market.offers[[SUPPLIER, column]].assign(
        is_closed=is_shut | (is_too_large & (not case.study.surplus)),
        is_left_in=market.offers[CAPACITY] != 0,
    )
    states = lines.groupby([SUPPLIER, column]).agg({"is_closed": "any", "is_left_in": "any"})
    won = set(zip(case.result.bundles[SUPPLIER], case.result.bundles["bundle"], strict=True))
    if closed := [f"'{key[1]}' of {key[0]}" for key in states.index[states.all(axis=1)] if key in won]:
        yield (
            f"The bundle {listed(closed, 3)} cannot win here. A bundle is bought whole or not at all, and one of its "
            "offers is excluded or no longer fits the demand."
        )
