"""One scenario: the study's tables and settings changed, then solved and graded on the base's weights and bounds."""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from supplymix.schemas.errors import InfeasibleError, SupplymixError
from supplymix.schemas.handoffs import InputTables, Payoff, Solution
from supplymix.schemas.inputs import CAPACITY, EXCLUDED, OWN_NUMBERS, PRICE, currency_column, factor_column
from supplymix.schemas.keys import SUPPLIER
from supplymix.schemas.numeric import Vector, round_all_significant
from supplymix.schemas.results import Result
from supplymix.schemas.scenarios import Scenario
from supplymix.schemas.study import MAX_PREMIUM, Study
from supplymix.schemas.text import quoted
from supplymix.tasks.analysis.resolve import StoredCase, resolve, reweighted, stored_payoff
from supplymix.tasks.evaluate.current_split import warn_of_thin_history
from supplymix.tasks.evaluate.grading import grade_solution
from supplymix.tasks.evaluate.premium import warn_of_premium
from supplymix.tasks.evaluate.valuation import DECIMALS
from supplymix.tasks.ingest.attributes import attributes, matching
from supplymix.tasks.ingest.computed import compute_tables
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
    tables = _changed_tables(case.inputs.tables, case.study, scenario)
    stated = {name: change.weight for name, change in scenario.criteria.items() if change.weight is not None}
    # The base's weights decide which criteria are graded, and the score. The scenario's lead the search.
    variant = case.with_inputs(case.study.with_scenario(scenario), tables)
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
        plan = result.allocation[[*case.market.keys.offer, "quantity"]]
        graded = grade_solution(
            resolved.problem, _bounds_scaled_to_demand(case, resolved.problem), Solution(plan, plan), ()
        )
        grades = graded.criteria[["lower", "upper", "satisfaction", "linear_satisfaction"]]
        result = replace(result, score=graded.score, criteria=result.criteria.assign(**grades))

    known = {*case.result.warnings, *case.market.warnings, *warn_of_thin_history(resolved.problem, result.allocation)}
    if MAX_PREMIUM in scenario.drop_rules:
        known |= set(warn_of_premium(variant.study, result.cheapest))
    warnings = [warning for warning in result.warnings if warning not in known]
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
    demand = problem.item_demand[problem.market.positions(award)]
    factors = demand / award.groupby(case.market.keys.demand)["quantity"].transform("sum").to_numpy(dtype=float)
    before = case.award_values(np.ones(len(award)))
    overall = problem.total_demand / (math.fsum(award["quantity"]) or 1)
    growth = (case.award_values(factors) / before.where(before > 0)).fillna(overall).round(14)
    return stored_payoff(case.result, scale=growth)


def _changed_tables(given: InputTables, study: Study, scenario: Scenario) -> InputTables:
    """Scale and exclude. An excluded offer stays, with no capacity, so that shares and stand-ins remain the base's."""
    tables = {name: rows.copy() for name, rows in given.items()}
    offers = tables["offers"]
    base = compute_tables(study, given).tables if study.has_computed_columns else given

    def offers_where(column: str, values: tuple[str, ...]) -> "pd.Series[bool]":
        return matching(attributes(base["offers"], base, [column])[column], values)

    for scaling in scenario.scale:
        chosen = pd.Series(True, offers.index)
        for column, values in scaling.where.items():
            chosen &= offers_where(column, values)
        scale_column(tables, study, scaling.column, chosen, scaling.by)
    for column, values in scenario.exclude.items():
        # Formulas may read or make the capacity, so there it is taken away after them.
        marked, mark = (EXCLUDED, 1.0) if study.formulas else (CAPACITY, 0.0)
        cells = offers.get(marked, pd.Series(index=offers.index, dtype=float))
        offers[marked] = cells.mask(offers_where(column, values), mark)
    return tables


def scale_column(
    tables: dict[str, pd.DataFrame], study: Study, column: str, chosen: "pd.Series[bool]", factor: float | Vector
) -> None:
    """Multiply a column in place for the chosen offers, in the table that holds it. A price takes its tiers along.

    Of a column that a formula makes, it is the result that is multiplied.
    """
    offers, suppliers, keys = tables["offers"], tables.get("suppliers", pd.DataFrame()), study.key_columns
    if column in study.formulas:
        offers[factor_column(column)] = offers.get(factor_column(column), 1.0) * np.where(chosen, factor, 1.0)
        return
    if column in suppliers and suppliers[column].dtype == float and column not in OWN_NUMBERS["suppliers"]:
        inherits = offers.reindex(columns=[column])[column].isna()
        for name in (name for name in (column, currency_column(column)) if name in suppliers):
            inherited = offers[SUPPLIER].map(suppliers.set_index(SUPPLIER)[name]).astype(suppliers[name].dtype)
            offers[name] = offers[name].mask(inherits, inherited) if name in offers else inherited.where(inherits)
    table_keys = {"offers": keys.offer, "suppliers": [SUPPLIER], "demand": keys.demand, "price_breaks": keys.offer}
    names = [next(name for name in table_keys if name in tables and column in tables[name].select_dtypes(float))]
    if column == PRICE and "price_breaks" in tables:
        names.append("price_breaks")
    for name in names:
        table, key = tables[name], table_keys[name]
        rows = pd.MultiIndex.from_frame(table[key]).isin(pd.MultiIndex.from_frame(offers[key][chosen]))
        table.loc[rows, column] = round_all_significant(table[column][rows] * factor, 14)
