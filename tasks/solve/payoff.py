"""The pay-off stages: each criterion optimised alone, and the bounds that follow (Tables 7 to 9)."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np
import pandas as pd

from supplymix.schemas.errors import Fault, InputError, OutOfTimeError
from supplymix.schemas.handoffs import BestPlan, Payoff, SolveBudget
from supplymix.schemas.numeric import Vector
from supplymix.schemas.text import amount, figure, quoted
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.solve.decomposition.dantzig_wolfe import minimise_by_items
from supplymix.tasks.solve.highs import SolverError
from supplymix.tasks.solve.optimum import Effort, Found, find_optimum

# Of the criterion's R.
_ENOUGH = 1e-4


def best_plan(problem: Problem, criterion: str) -> BestPlan:
    """Among the criterion's optima, the best by the tie rule; if that ties too, by each criterion in weight order."""
    weight = problem.weights["weight"]
    others = sorted(problem.graded, key=lambda name: (-round(weight[name], 12), name))
    costs = [problem.loss[criterion], problem.tie_rule, *(problem.loss[name] for name in others)]
    return _solve(problem, criterion, chain(costs, problem.last_resorts()), problem.budget.started())


def find_bounds(problem: Problem, best: dict[str, BestPlan]) -> Payoff:
    plans = {name: it.plan for name, it in best.items()}
    matrix = pd.DataFrame({name: problem.values_at(it.columns) for name, it in best.items()})
    matrix = matrix.loc[problem.graded].rename_axis("criterion")
    seen = {name: matrix.T[name].tolist() for name in problem.graded}
    extreme = [it for it in seen if problem.study.bounds_from == "extremes" or _equal(min(seen[it]), max(seen[it]))]
    rows, faults, solves = [], [], list(best.items())
    for n, name in enumerate(extreme):
        solves.append(
            (name, _solve(problem, name, [-problem.loss[name]], problem.budget.share(1 / (len(extreme) - n))))
        )
        seen[name].append(problem.values_at(solves[-1][1].columns)[name])
    for name in problem.graded:
        lower, upper = min(seen[name]), max(seen[name])
        criterion = problem.study.criteria[name]
        pins = [problem.in_total(name, pin) for pin in (criterion.lower, criterion.upper)]
        lower, upper = (natural if pin is None else pin for natural, pin in zip((lower, upper), pins, strict=True))
        if fault := _misplaced(problem, name, lower, upper):
            faults.append(fault)
        rows.append({"lower": lower, "upper": upper, "constant": _equal(lower, upper)})
    if faults:
        raise InputError(faults)
    bounds = pd.DataFrame(rows, index=matrix.index)
    warnings = list(_warnings(problem, bounds, matrix))
    spans = {name: max(seen[name]) - min(seen[name]) or problem.reach[name] or 1 for name in seen}
    gap = max(it.gap / spans[name] for name, it in solves)
    if cut := list(dict.fromkeys(name for name, it in solves if it.timed_out)):
        warnings.append(
            f"The time limit cut short the search for the bounds of {quoted(cut, 3)}. "
            f"A best or worst value might lie up to {gap:.1%} of its range further out."
        )
    return Payoff(plans, matrix, bounds, tuple(warnings), tuple(it.columns for it in best.values()), gap, bool(cut))


def _solve(problem: Problem, criterion: str, costs: Iterable[Vector], budget: SolveBudget) -> BestPlan:
    feasible, costs = problem.feasible, iter(costs)
    if not len(problem.item_demand):
        return BestPlan(problem.plan(feasible.lower), feasible.lower, 0.0, False)
    first = next(costs)
    effort = Effort(
        budget.deadline, [_ENOUGH * problem.reach[criterion]], problem.starts, ties=[1], is_tight=not problem.is_plain
    )
    try:
        found = find_optimum(feasible, chain([first], costs), effort)
    except OutOfTimeError:
        found = _in_haste(problem, first)
    if found is None:
        raise SolverError("no plan, though the capacities cover the demand")
    x = problem.without_dust(found.x)
    return BestPlan(problem.plan(x), x, found.gap, found.timed_out)


def _in_haste(problem: Problem, cost: Vector) -> Found:
    """With no rules, the structured path is never late, so it serves even a study that has turned it off."""
    if problem.starts:
        least = cost @ np.where(cost < 0, problem.feasible.upper, 0)
        return Found(problem.starts[0], [float(cost @ problem.starts[0] - least)], timed_out=True)
    x = minimise_by_items(
        replace(problem.feasible, demand_rows=len(problem.market.starts)), [cost, problem.tie_rule], math.inf
    )
    assert x is not None
    return Found(x, timed_out=True)


def _equal(lower: float, upper: float) -> bool:
    return math.isclose(lower, upper, rel_tol=1e-9)


def _misplaced(problem: Problem, name: str, lower: float, upper: float) -> Fault | None:
    """A pin that crosses the other bound, or a target outside both."""
    criterion, target = problem.study.criteria[name], problem.in_total(name, problem.study.criteria[name].target)
    size = problem.in_total(name, 1)
    if size is None:
        return None
    low, high, crossed = amount(lower / size), amount(upper / size), lower >= upper or _equal(lower, upper)
    if crossed and criterion.lower is not None:
        key, found = "lower", f"{low}, which is not below the upper bound, {high}. Pin both bounds, or neither"
    elif crossed and criterion.upper is not None:
        key, found = "upper", f"{high}, which is not above the lower bound, {low}. Pin both bounds, or neither"
    elif target is not None and not _equal(target, min(max(target, lower), upper)):
        key, found = "target", f"{amount(target / size)}, which is outside the bounds. Give one from {low} to {high}"
    else:
        return None
    unit = "These are averages per unit." if criterion.per_unit else "These are totals, unless per_unit is true."
    return Fault("study.yaml", f"found {found}. {unit}", column=f"criteria.{name}.{key}")


def _warnings(problem: Problem, bounds: pd.DataFrame, matrix: pd.DataFrame) -> Iterator[str]:
    constant = bounds.index[bounds["constant"]]
    if len(constant) == len(bounds) and problem.total_demand:
        yield "No plan can change any criterion, so each has grade 1 and the award is the cheapest plan."
    elif len(constant) and problem.total_demand:
        yield f"No plan can change {quoted(constant)}: graded 1, with no say in the award."
    for name in bounds.index[~bounds["constant"]]:
        lower, upper, seen = bounds["lower"][name], bounds["upper"][name], matrix.T[name].tolist()
        if min(seen) > upper or max(seen) < lower:
            yield (
                f"'{name}' is pinned to {figure(lower)} to {figure(upper)}, but the best plans give it "
                f"{figure(min(seen))} to {figure(max(seen))}. A pin is a total, unless per_unit is true."
            )
