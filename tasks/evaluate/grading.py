"""The grading stage: every figure that a result reports, computed from the plan as it is ordered."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from supplymix.schemas.handoffs import Payoff, Solution
from supplymix.schemas.results import Result
from supplymix.schemas.study import SPEND, TOTAL_VALUE, Study
from supplymix.schemas.tables import CRITERIA, SURPLUS, typed
from supplymix.schemas.text import apart, figure, listed, quoted
from supplymix.tasks.evaluate.coverage import overbought_table, uncovered_table, warn_of_uncovered
from supplymix.tasks.evaluate.current_split import grade_current_split, warn_of_assumed_sites, warn_of_thin_history
from supplymix.tasks.evaluate.deals import bundles_table, charges_table, discounts_table
from supplymix.tasks.evaluate.premium import (
    compare_with_cheapest,
    warn_of_losing_offers,
    warn_of_missing_worths,
    warn_of_premium,
    warn_of_uncounted_spend,
)
from supplymix.tasks.evaluate.rule_status import rule_tables, warn_of_forced_orders, warn_of_violations
from supplymix.tasks.evaluate.surplus_hint import find_surplus_hint, warn_of_minimums_out_of_reach
from supplymix.tasks.evaluate.valuation import (
    DECIMALS,
    Levels,
    cost_plan,
    grade_of,
    levels_of,
    order_lines,
    score_of,
    total_spend,
    with_supplier_prices,
)
from supplymix.tasks.model.membership import TOLERANCE, hyperbolic_membership, level_for, linear_membership
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.solve.methods import METHODS, AggregationMethod, method_for
from supplymix.tasks.solve.payoff import NOTHING_TO_TRADE, best_possible_by_items


@dataclass(frozen=True)
class _PlanLevels:
    """The levels of the plan as it is ordered, before rounding, and with no aspirations."""

    ordered: Levels
    unrounded: Levels
    without_aspirations: Levels


def grade_solution(problem: Problem, payoff: Payoff, solution: Solution, input_warnings: Sequence[str]) -> Result:
    """Return the result of a solution: its order lines, grades, rules and warnings, and today's split beside it."""
    study, weights = problem.study, problem.weights
    plan = cost_plan(problem.costs, solution.plan)
    unrounded = plan if solution.unrounded is solution.plan else cost_plan(problem.costs, solution.unrounded)
    free = None if solution.without_aspirations is None else cost_plan(problem.costs, solution.without_aspirations)
    values = plan.values()
    levels = _PlanLevels(
        *(
            levels_of(study, payoff.bounds, values if other is plan else other.values())
            for other in (plan, unrounded, free or plan)
        )
    )
    allocation, score = order_lines(plan), score_of(weights, levels.ordered)
    criteria = _criteria_table(problem, payoff, solution, values, levels)
    rules, rule_groups = rule_tables(problem, plan, unrounded)
    spend, is_total_value = total_spend(allocation), bool(solution.method and solution.method.name == TOTAL_VALUE)
    cheapest = compare_with_cheapest(problem, solution.cheapest, plan, spend, is_valid=bool(solution.method))
    has_floors = any(criterion.min_satisfaction for criterion in study.criteria.values())
    rests_on_bounds = has_floors if is_total_value else not problem.lone_criterion
    is_proven = problem.is_proven and not solution.stopped_early and (payoff.is_proven or not rests_on_bounds)

    uncovered = uncovered_table(problem, plan)
    hint = find_surplus_hint(problem, problem.costed(solution.cheapest.x)) if solution.cheapest else None

    warnings = [*input_warnings, *warn_of_uncovered(uncovered), *problem.market.warnings, *problem.warnings]
    warnings += [hint.warning] if hint else warn_of_minimums_out_of_reach(problem, plan)
    if solution.stopped_early:
        warnings.append(_describe_gap(problem, solution, criteria))
    warnings += [warning for warning in payoff.warnings if not (hint and warning == NOTHING_TO_TRADE)]
    if solution.method == study.method:
        warnings += _warn_of_unused_settings(study)
    if is_total_value:
        warnings += [*warn_of_missing_worths(study), *warn_of_uncounted_spend(problem)]
    if solution.method:
        warnings += warn_of_premium(study, cheapest, hint.saving if hint else None)
        warnings += warn_of_losing_offers(problem, solution.method)
        warnings += warn_of_forced_orders(problem, rule_groups)
    warnings += warn_of_violations(problem, rule_groups)
    warnings += _warn_of_shortfalls(criteria, levels.unrounded)
    if current := grade_current_split(problem, payoff, plan):
        warnings += warn_of_assumed_sites(problem)
    warnings += warn_of_thin_history(problem, allocation)
    if score is not None and (unrounded_score := score_of(weights, levels.unrounded) or 0) - score > 0.01:
        warnings.append(f"Whole units lower the score from {unrounded_score:.3f} to {score:.3f}.")
    return Result(
        study=study.name,
        currency=study.currency,
        method=solution.method.name if solution.method else "none",
        quantities=study.quantities,
        status="optimal" if is_proven else "time_limit",
        gap=solution.gap,
        relative_gap=_relative_gap(problem, solution, criteria),
        objective=solution.objective,
        bound=solution.bound,
        nodes=solution.nodes,
        score=score,
        spend=spend,
        score_without_aspirations=None if free is None else score_of(weights, levels.without_aspirations),
        spend_without_aspirations=None if free is None else total_spend(order_lines(free)),
        warnings=warnings,
        allocation=with_supplier_prices(allocation, plan),
        criteria=criteria,
        weights=weights,
        measures=problem.market.measures,
        payoff=payoff.matrix,
        rules=rules,
        rule_groups=rule_groups,
        overbought=overbought_table(problem, plan),
        keys=problem.market.keys,
        uncovered=uncovered,
        bundles=bundles_table(plan),
        discounts=discounts_table(plan),
        charges=charges_table(plan),
        surplus_would_save=hint.saving if hint else None,
        timed_out=problem.timed_out or payoff.timed_out or solution.timed_out or _cheapest_timed_out(problem, solution),
        bounds_gap=payoff.gap,
        current=current,
        cheapest=cheapest,
    )


def _cheapest_timed_out(problem: Problem, solution: Solution) -> bool:
    """Return whether the clock cut short the search for the cheapest plan, or ended it before it had found any."""
    if solution.cheapest:
        return solution.cheapest.timed_out
    return problem.is_priced and problem.budget.deadline < math.inf


def _criteria_table(
    problem: Problem, payoff: Payoff, solution: Solution, values: "pd.Series[float]", levels: _PlanLevels
) -> pd.DataFrame:
    """Return the CRITERIA table. A criterion of weight 0 has a value but no bounds or grades."""
    bought = solution.plan["quantity"].sum()
    units = {"min": bought, "max": bought - solution.plan[SURPLUS].sum() if SURPLUS in solution.plan else bought}
    uses_aspirations = bool(solution.method and method_for(solution.method).uses_aspirations)
    counts_worths = problem.study.states_worths or TOTAL_VALUE in (
        problem.study.method.name,
        (solution.method or problem.study.method).name,
    )
    rows = []
    for name, criterion in problem.study.criteria.items():
        row = criterion.model_dump(include={"label", "group", "goal", "min_satisfaction"}) | {
            "name": name,
            "kind": SPEND if criterion.value == SPEND else criterion.kind,
            "weight": problem.weights["weight"][name],
            "value": values[name],
            "average": values[name] / units[criterion.goal] if units[criterion.goal] else None,
            "aspiration_binds": False,
            "floor_binds": False,
            "worth": criterion.money_worth if counts_worths else None,
            "unit": criterion.unit_of_total,
        }
        if name in levels.ordered:
            row |= _grades(problem, payoff.bounds, name, levels, uses_aspirations)
            row["best_possible"] = _best_possible(problem, payoff, solution, name, values[name])
        rows.append(row)
    return typed(pd.DataFrame(rows), CRITERIA)


def _best_possible(problem: Problem, payoff: Payoff, solution: Solution, name: str, value: float) -> float:
    """Return the best bound that was proven on the criterion. One that equals the value but for noise is the value."""
    proven = {**payoff.best_possible, **solution.best_possible}
    bound = proven[name] if name in proven else best_possible_by_items(problem, name)
    return value if math.isclose(bound, value, rel_tol=1e-11) else bound


def _relative_gap(problem: Problem, solution: Solution, criteria: pd.DataFrame) -> float | None:
    """Return how far the total value, or a lone criterion's, is from its proven bound, as a fraction of the value."""
    if solution.method and solution.method.name == TOTAL_VALUE:
        value, distance = abs(solution.objective or 0), solution.gap
    elif problem.lone_criterion:
        row = criteria[criteria["name"] == problem.lone_criterion].iloc[0]
        value = float(row["value"])
        distance = max(0.0, problem.study.criteria[row["name"]].sign * float(row["best_possible"] - value))
    else:
        return None
    return distance / value if value else None if distance else 0.0


def _grades(
    problem: Problem, bounds: pd.DataFrame, name: str, levels: _PlanLevels, uses_aspirations: bool
) -> dict[str, Any]:
    """Return a graded criterion's bounds and grades, and whether its aspiration or its floor binds."""
    criterion, phi, can_change = problem.study.criteria[name], levels.ordered[name], not bounds["constant"][name]
    aspiration = level_for(criterion.aspiration) if uses_aspirations else None
    floor = level_for(criterion.min_satisfaction)
    # Rounding lifts a criterion a hair off the level that holds it, so look before rounding too.
    lowest = min(phi, levels.unrounded[name]) - TOLERANCE
    # Where whole choices are made, a plan can overshoot the aspiration that brought it there.
    reached = min(lowest, levels.without_aspirations[name]) if problem.program.integer.any() else lowest
    aspirations_matter = levels.without_aspirations != levels.ordered
    is_short = aspiration is not None and phi < aspiration - TOLERANCE
    return {
        "lower": bounds["lower"][name],
        "upper": bounds["upper"][name],
        "satisfaction": grade_of(phi),
        "linear_satisfaction": round(linear_membership(phi), DECIMALS),
        "aspiration": criterion.aspiration if uses_aspirations else None,
        "shortfall": criterion.aspiration - grade_of(phi) if is_short else 0.0,
        "aspiration_binds": can_change and aspiration is not None and reached <= aspiration and aspirations_matter,
        "floor_binds": can_change and floor is not None and lowest <= floor,
    }


def _warn_of_unused_settings(study: Study) -> Iterator[str]:
    method, criteria = method_for(study.method), study.criteria.items()
    aspiring = [name for name, criterion in criteria if criterion.aspiration not in (0, 0.5)]
    if aspiring and not method.uses_aspirations:
        yield f"{method.name} does not use the aspiration on {quoted(aspiring)}; min_satisfaction always holds."
    targeted = [name for name, criterion in criteria if criterion.target is not None]
    if targeted and not method.uses_targets:
        others = listed(name for name, other in METHODS.items() if other.uses_targets)
        yield f"{method.name} does not use the target on {quoted(targeted)}; {others} do."
    priced = [name for name, criterion in criteria if criterion.worth and criterion.value != SPEND]
    if priced and method.name != TOTAL_VALUE:
        yield f"{method.name} does not use the worth of {quoted(priced)}; {TOTAL_VALUE} does."


def _warn_of_shortfalls(criteria: pd.DataFrame, unrounded: Levels) -> Iterator[str]:
    by_cause: dict[str, list[str]] = {}
    for row in criteria[criteria["shortfall"] > 0].to_dict("records"):
        was_met = hyperbolic_membership(unrounded[row["name"]] + TOLERANCE) >= row["aspiration"]
        cause = "Orders are in whole units" if was_met else "No plan reaches every aspiration"
        grade = apart(row["satisfaction"], row["aspiration"])
        by_cause.setdefault(cause, []).append(
            f"'{row['name']}' gets a grade of {grade} instead of {row['aspiration']:g}"
        )
    for cause, short in by_cause.items():
        yield f"{cause}, so {listed(short, len(short))}."


def _describe_gap(problem: Problem, solution: Solution, criteria: pd.DataFrame) -> str:
    """Say how far from the best a plan may be that is not proven, in money or per cent."""
    assert solution.method
    start = "The search ended before it had proven this plan the best. The plan is valid"
    method = method_for(solution.method)
    if solution.objective is None:
        return f"{start}, but a cheaper one may exist."
    relative, currency = _relative_gap(problem, solution, criteria), problem.study.currency
    in_percent = "" if relative is None else f" ({_percent_above(relative)})"
    in_money = f"{f' {currency}' if currency else ''}{in_percent}"
    if not isinstance(method, AggregationMethod):
        return f"{start}, and another could lower the total value by at most {figure(solution.gap)}{in_money}."
    if not problem.lone_criterion or not method.is_monotone:
        distance = _percent_above(solution.gap / method.objective_range)
        return f"{start}, and no plan beats it by more than {distance} of the method's scale from worst to best."
    row = criteria[criteria["name"] == problem.lone_criterion].iloc[0]
    distance = figure(abs(row["value"] - row["best_possible"]))
    if row["kind"] == SPEND and row["goal"] == "min":
        return f"{start}, and another could save at most {distance}{in_money}."
    return f"{start}, and no plan beats it on '{row['name']}' by more than {distance}{in_percent}."


def _percent_above(fraction: float) -> str:
    """Format a gap in per cent, rounded up so that it is never understated."""
    return f"{math.ceil(fraction * 10_000) / 100:g}%"
