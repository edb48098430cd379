"""One scenario: the study's tables and settings changed, then solved and graded on the base's yardstick."""

import math
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from supplymix.schemas.errors import SupplymixError
from supplymix.schemas.inputs import CAPACITY, PRICE
from supplymix.schemas.numeric import round_all_significant
from supplymix.schemas.results import Result
from supplymix.schemas.scenarios import Scenario
from supplymix.schemas.study import Study, method_named
from supplymix.schemas.text import quoted
from supplymix.tasks.analysis.resolve import StoredCase, only_for, reweighted, snapshot_from
from supplymix.tasks.evaluate.current_split import thin_history
from supplymix.tasks.evaluate.grading import grade_solution
from supplymix.tasks.evaluate.valuation import DECIMALS
from supplymix.tasks.ingest.attributes import Tables, attributes, matching
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.prepare.measures import derive_measures
from supplymix.tasks.solve.award import solve
from supplymix.tasks.solve.build import build_problem
from supplymix.tasks.verify.check import verify

_PAIR = ["supplier", "item"]


@dataclass(frozen=True, eq=False)
class WhatIfs:
    case: StoredCase
    scenarios: dict[str, Scenario]


@dataclass(frozen=True, eq=False)
class Outcome:
    """With no `result`, `status` and `reason` say why."""

    name: str
    status: str
    result: Result | None = None
    reason: str | None = None


def try_scenario(what_ifs: WhatIfs, scenario: str) -> Outcome:
    try:
        result = _evaluate(what_ifs.case, what_ifs.scenarios[scenario])
    except SupplymixError as error:
        return Outcome(scenario, "infeasible" if error.exit_status == 3 else "failed", reason=str(error))
    return Outcome(scenario, result.status, result)


def _evaluate(case: StoredCase, scenario: Scenario) -> Result:
    base, budget = case.result, case.budget.started()
    settings = _settings(case.study, scenario).model_dump_json(exclude={"tables"})
    with snapshot_from(
        replace(case.inputs, settings=settings, tables=_tables(case.inputs.tables, scenario))
    ) as snapshot:
        stated = {name: it.weight for name, it in scenario.criteria.items() if it.weight is not None}
        weights = reweighted(base.weights, stated)
        # The base's weights decide which criteria are graded, and the score. The scenario's lead the search.
        problem = build_problem(snapshot.study, derive_measures(snapshot), base.weights, budget)
        payoff = case.yardstick(_growth(case, problem))
        solution = solve(replace(problem, weights=weights), only_for(payoff, weights), snapshot.study.method, budget)
        result = verify(snapshot, grade_solution(snapshot, problem, payoff, solution))
    fixed = result.criteria[result.criteria["lower"] == result.criteria["upper"]]
    moved = fixed["name"][(fixed["value"] / fixed["lower"]).round(DECIMALS - 2).fillna(1) != 1]
    notes = [f"No plan could change {quoted(moved)} in the base, so there is no scale to grade the change on."]
    known = {*base.warnings, *case.market.warnings, *thin_history(problem, result.allocation)}
    return replace(result, warnings=[it for it in result.warnings if it not in known] + notes * (len(moved) > 0))


def _growth(case: StoredCase, problem: Problem) -> "pd.Series[float]":
    """How each criterion's value would grow if the base's award kept its shares of the new demand.

    If all items change alike, that is the growth of the total demand. If not, a dear item must count for more.
    """
    award = case.result.allocation
    demand = pd.Series(problem.item_demand).groupby(problem.market.offers["item"]).first()
    parts = (award["item"].map(demand) / award.groupby("item")["quantity"].transform("sum")).to_numpy(dtype=float)
    before = case.values_of(np.ones(len(award)))
    overall = problem.total_demand / (math.fsum(award["quantity"]) or 1)
    return (case.values_of(parts) / before.where(before > 0)).fillna(overall).round(14)


def _settings(study: Study, scenario: Scenario) -> Study:
    criteria = {
        name: it.model_copy(update=scenario.criteria[name].model_dump(exclude_none=True, exclude={"weight"}))
        if name in scenario.criteria
        else it
        for name, it in study.criteria.items()
    }
    rules = {rule.name: rule for rule in study.rules if rule.name not in scenario.drop_rules}
    for number, rule in enumerate(scenario.rules, start=1):
        name = rule.name or f"scenario rule {number}"
        rules[name] = rule.model_copy(update={"name": name})
    method = study.method.switched_to(method_named(scenario.method, "method"))
    return study.model_copy(update={"criteria": criteria, "rules": tuple(rules.values()), "method": method})


def _tables(given: Tables, scenario: Scenario) -> dict[str, pd.DataFrame]:
    """An excluded offer stays, with no capacity, so that shares and stand-ins remain those of the yardstick."""
    tables = {name: rows.copy() for name, rows in given.items()}
    offers = tables["offers"]
    for scaling in scenario.scale:
        chosen, column = pd.Series(True, offers.index), scaling.column
        for name, values in scaling.where.items():
            chosen &= matching(attributes(given["offers"], given, [name])[name], values)
        shared = tables.get("suppliers", pd.DataFrame())
        if (
            column in shared
            and shared[column].dtype == float
            and column not in ("total_capacity", "supplier_fixed_cost")
        ):
            inherited = offers["supplier"].map(shared.set_index("supplier")[column])
            offers[column] = offers[column].fillna(inherited) if column in offers else inherited
        holders = [("offers", _PAIR), ("suppliers", ["supplier"]), ("demand", ["item"])]
        first = next(it for it in holders if it[0] in tables and column in tables[it[0]].select_dtypes(float))
        for name, keys in [first, *[("price_breaks", _PAIR)] * (column == PRICE and "price_breaks" in tables)]:
            rows = pd.MultiIndex.from_frame(tables[name][keys]).isin(pd.MultiIndex.from_frame(offers[keys][chosen]))
            tables[name].loc[rows, column] = round_all_significant(tables[name][column][rows] * scaling.by, 14)
    for name, values in scenario.exclude.items():
        excluded = matching(attributes(given["offers"], given, [name])[name], values)
        offers[CAPACITY] = offers.get(CAPACITY, pd.Series(index=offers.index, dtype=float)).mask(excluded, 0.0)
    return tables
