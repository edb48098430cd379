"""The grading stage: every figure that a result reports, computed from the plan as ordered."""

from collections.abc import Iterator

import pandas as pd

from supplymix.schemas.handoffs import Payoff, Snapshot, Solution
from supplymix.schemas.results import Result
from supplymix.schemas.study import SPEND, Study
from supplymix.schemas.tables import CRITERIA, typed
from supplymix.schemas.text import apart, listed, quoted
from supplymix.tasks.evaluate.current_split import current_split, thin_history
from supplymix.tasks.evaluate.rule_status import bends, rule_tables
from supplymix.tasks.evaluate.valuation import DECIMALS, Levels, levels_of, priced, score_of, total_spend
from supplymix.tasks.model import membership
from supplymix.tasks.model.problem import Problem


def grade_solution(snapshot: Snapshot, problem: Problem, payoff: Payoff, solution: Solution) -> Result:
    study = problem.study
    allocation, free = priced(problem, solution.plan), solution.without_aspirations
    ordered, unrounded = levels_of(problem, payoff, solution.plan), levels_of(problem, payoff, solution.unrounded)
    unbound = ordered if free is None else levels_of(problem, payoff, free)
    criteria = _criteria(problem, payoff, solution, ordered, unrounded, unbound)
    rules, rule_groups = rule_tables(problem, problem.quantities(solution.plan), problem.quantities(solution.unrounded))
    timed_out = problem.timed_out or payoff.timed_out or solution.timed_out
    score = score_of(problem, ordered)
    warnings = [*snapshot.warnings, *problem.market.warnings, *problem.warnings, *payoff.warnings]
    warnings += _unused_settings(study) if solution.method == study.method else []
    warnings += [*bends(problem, rule_groups), *_shortfalls(criteria, unrounded), *thin_history(problem, allocation)]
    if (before := score_of(problem, unrounded)) - score > 0.01:
        warnings.append(f"Whole units lower the score from {before:.3f} to {score:.3f}.")
    if solution.stopped_early:
        search = "The search" if solution.bound is not None or solution.timed_out else "The search for whole units"
        warnings.append(
            f"{search} stopped at its limit. The plan is valid, but another's objective might be better "
            f"by up to {solution.gap:.2g}."
        )
    return Result(
        study=study.name,
        currency=study.currency,
        method=solution.method.name if solution.method else "none",
        quantities=study.quantities,
        status="time_limit" if solution.stopped_early or timed_out else "optimal",
        gap=solution.gap,
        objective=solution.objective,
        bound=solution.bound,
        nodes=solution.nodes,
        score=score,
        spend=total_spend(allocation),
        score_without_aspirations=None if free is None else score_of(problem, unbound),
        spend_without_aspirations=None if free is None else total_spend(priced(problem, free)),
        warnings=warnings,
        allocation=allocation,
        criteria=criteria,
        weights=problem.weights,
        measures=problem.market.measures,
        payoff=payoff.matrix,
        rules=rules,
        rule_groups=rule_groups,
        overbought=problem.overbought,
        timed_out=timed_out,
        bounds_gap=payoff.gap,
        current=current_split(problem, payoff, solution.plan),
    )


def _criteria(
    problem: Problem,
    payoff: Payoff,
    solution: Solution,
    ordered: Levels,
    unrounded: Levels,
    unbound: Levels,
) -> pd.DataFrame:
    values, bought = problem.values(solution.plan), solution.plan["quantity"].sum()
    aspires = bool(solution.method and solution.method.has_aspirations)
    rows = []
    for name, criterion in problem.study.criteria.items():
        row = criterion.model_dump(include={"label", "group", "goal", "min_satisfaction"}) | {
            "name": name,
            "kind": SPEND if criterion.value == SPEND else criterion.kind,
            "weight": problem.weights["weight"][name],
            "value": values[name],
            "average": values[name] / bought if bought else None,
            "aspiration_binds": False,
            "floor_binds": False,
        }
        if name in ordered:
            phi, grade = ordered[name], round(membership.hyperbolic_membership(ordered[name]), DECIMALS)
            # Rounding lifts a criterion a hair off the level that holds it, so look before rounding too.
            lowest = min(phi, unrounded[name]) - membership.TOLERANCE
            aspiration = membership.level_for(criterion.aspiration) if aspires else None
            floor = membership.level_for(criterion.min_satisfaction)
            movable = not payoff.bounds["constant"][name]
            # Where whole choices are made, a plan can overshoot the aspiration that brought it there.
            reached = min(lowest, unbound[name]) if problem.feasible.integer.any() else lowest
            short = aspiration is not None and phi < aspiration - membership.TOLERANCE
            row |= {
                "lower": payoff.bounds["lower"][name],
                "upper": payoff.bounds["upper"][name],
                "satisfaction": grade,
                "linear_satisfaction": round(membership.linear_membership(phi), DECIMALS),
                "aspiration": criterion.aspiration if aspires else None,
                "shortfall": criterion.aspiration - grade if short else 0.0,
                "aspiration_binds": movable and aspiration is not None and reached <= aspiration and unbound != ordered,
                "floor_binds": movable and floor is not None and lowest <= floor,
            }
        rows.append(row)
    return typed(pd.DataFrame(rows), CRITERIA)


def _unused_settings(study: Study) -> Iterator[str]:
    criteria, method = study.criteria, study.method
    if not method.has_aspirations and (names := [it for it in criteria if criteria[it].aspiration not in (0, 0.5)]):
        yield f"{method.name} does not use the aspiration on {quoted(names)}; min_satisfaction always holds."
    if not method.has_targets and (names := [it for it in criteria if criteria[it].target is not None]):
        yield f"{method.name} does not use the target on {quoted(names)}; normalized-goal and weighted-goal do."


def _shortfalls(criteria: pd.DataFrame, unrounded: Levels) -> Iterator[str]:
    by_cause: dict[str, list[str]] = {}
    for row in criteria[criteria["shortfall"] > 0].to_dict("records"):
        met_before = (
            membership.hyperbolic_membership(unrounded[row["name"]] + membership.TOLERANCE) >= row["aspiration"]
        )
        cause = "Whole units leave a shortfall" if met_before else "No plan reaches every aspiration"
        grade = apart(row["satisfaction"], row["aspiration"])
        by_cause.setdefault(cause, []).append(f"'{row['name']}' ({grade} against {row['aspiration']:g})")
    for cause, short in by_cause.items():
        yield f"{cause}. Short of its aspiration: {listed(short, len(short))}."
