"""The pay-off table: each criterion optimised alone, and the bounds that follow (the paper's Tables 7 to 9)."""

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
from supplymix.tasks.solve.branch_and_cut import SolveOptions
from supplymix.tasks.solve.decomposition.dantzig_wolfe import minimise_by_items
from supplymix.tasks.solve.highs import SolverError
from supplymix.tasks.solve.optimum import Optimum, find_optimum

# The gap at which an integer search may end, as a fraction of the criterion's range R.
_RELATIVE_GAP = 1e-4


def best_plan(problem: Problem, criterion: str) -> BestPlan:
    """Optimise one criterion alone. Ties go by the tie rule, and then by each criterion in order of weight."""
    weight = problem.weights["weight"]
    by_weight = sorted(problem.graded, key=lambda name: (-round(weight[name], 12), name))
    costs = [
        problem.objectives[criterion].loss,
        problem.weighted_loss,
        *(problem.objectives[name].loss for name in by_weight),
    ]
    return _optimise(problem, criterion, chain(costs, problem.tie_break_objectives()), problem.budget.start_task())


def find_bounds(problem: Problem, best: dict[str, BestPlan]) -> Payoff:
    """Value each criterion in every best plan, and take its least and greatest value as its bounds, unless pinned.

    Where the study asks for extremes, or the best plans all give a criterion one value, its worst plan counts too.
    """
    matrix = pd.DataFrame({name: problem.costed(found.x).values() for name, found in best.items()})
    matrix = matrix.loc[problem.graded].rename_axis("criterion")
    values = {name: matrix.T[name].tolist() for name in problem.graded}
    wants_extremes = problem.study.bounds_from == "extremes"
    needs_worst = [name for name, seen in values.items() if wants_extremes or _equal(min(seen), max(seen))]
    solves = list(best.items())
    for done, name in enumerate(needs_worst):
        budget = problem.budget.share(1 / (len(needs_worst) - done))
        worst = _optimise(problem, name, [-problem.objectives[name].loss], budget)
        solves.append((name, worst))
        values[name].append(problem.costed(worst.x).values()[name])

    bounds = _bounds_table(problem, values)
    warnings = list(_warn_of_bounds(problem, bounds, matrix))
    spans = {name: max(seen) - min(seen) or problem.objectives[name].value_range or 1 for name, seen in values.items()}
    gap = max(found.gap / spans[name] for name, found in solves)
    if cut_short := list(dict.fromkeys(name for name, found in solves if found.timed_out)):
        warnings.append(
            f"The time limit cut short the search for the bounds of {quoted(cut_short, 3)}. "
            f"A best or worst value might lie up to {gap:.1%} of its range further out."
        )
    plans, warm_starts = {name: found.plan for name, found in best.items()}, tuple(found.x for found in best.values())
    return Payoff(plans, matrix, bounds, tuple(warnings), warm_starts, gap, bool(cut_short))


def _optimise(problem: Problem, criterion: str, costs: Iterable[Vector], budget: SolveBudget) -> BestPlan:
    """Minimise the costs in order, of which the first is the criterion's."""
    program, costs = problem.program, iter(costs)
    if not problem.columns.offer_count:
        return BestPlan(problem.plan(program.lower), program.lower, 0.0, False)
    first = next(costs)
    options = SolveOptions(
        budget.deadline,
        [_RELATIVE_GAP * problem.objectives[criterion].value_range],
        problem.warm_starts,
        searched_ties=[1],
        may_loosen_tolerances=not problem.is_separable,
    )
    try:
        found = find_optimum(program, chain([first], costs), options)
    except OutOfTimeError:
        found = _fallback_on_timeout(problem, first)
    if found is None:
        raise SolverError("no plan, though the capacities cover the demand")
    x = problem.clean_solution(found.x)
    return BestPlan(problem.plan(x), x, found.gap, found.timed_out)


def _fallback_on_timeout(problem: Problem, cost: Vector) -> Optimum:
    """Return the first feasible plan with its gap, or if the problem is separable the greedy optimum."""
    if problem.warm_starts:
        x, bound = problem.warm_starts[0], cost @ np.where(cost < 0, problem.program.upper, 0)
        return Optimum(x, [float(cost @ x - bound)], timed_out=True)
    by_items = replace(problem.program, demand_rows=len(problem.market.item_offsets))
    greedy = minimise_by_items(by_items, [cost, problem.weighted_loss], math.inf)
    assert greedy is not None
    return Optimum(greedy, timed_out=True)


def _bounds_table(problem: Problem, values: dict[str, list[float]]) -> pd.DataFrame:
    """Return the BOUNDS table for the values seen. Raise InputError if a pin or a target does not fit them."""
    rows, faults = [], []
    for name, seen in values.items():
        criterion = problem.study.criteria[name]
        pinned_lower, pinned_upper = problem.as_total(name, criterion.lower), problem.as_total(name, criterion.upper)
        lower = min(seen) if pinned_lower is None else pinned_lower
        upper = max(seen) if pinned_upper is None else pinned_upper
        if fault := _misplaced_setting(problem, name, lower, upper):
            faults.append(fault)
        rows.append({"lower": lower, "upper": upper, "constant": _equal(lower, upper)})
    if faults:
        raise InputError(faults)
    return pd.DataFrame(rows, index=pd.Index(list(values), name="criterion"))


def _equal(one: float, other: float) -> bool:
    return math.isclose(one, other, rel_tol=1e-9)


def _misplaced_setting(problem: Problem, name: str, lower: float, upper: float) -> Fault | None:
    """Return the fault of a pin that crosses the other bound, or of a target outside both."""
    criterion = problem.study.criteria[name]
    target, unit = problem.as_total(name, criterion.target), problem.as_total(name, 1)
    if unit is None:
        return None
    low, high, crossed = amount(lower / unit), amount(upper / unit), lower >= upper or _equal(lower, upper)
    if crossed and criterion.lower is not None:
        key, found = "lower", f"{low}, which is not below the upper bound, {high}. Pin both bounds, or neither"
    elif crossed and criterion.upper is not None:
        key, found = "upper", f"{high}, which is not above the lower bound, {low}. Pin both bounds, or neither"
    elif target is not None and not _equal(target, min(max(target, lower), upper)):
        key, found = "target", f"{amount(target / unit)}, which is outside the bounds. Give one from {low} to {high}"
    else:
        return None
    reminder = "These are averages per unit." if criterion.per_unit else "These are totals, unless per_unit is true."
    return Fault("study.yaml", f"found {found}. {reminder}", column=f"criteria.{name}.{key}")


def _warn_of_bounds(problem: Problem, bounds: pd.DataFrame, matrix: pd.DataFrame) -> Iterator[str]:
    """Yield warnings of criteria that no plan can change, and of pins that lie apart from every best plan."""
    constant = bounds.index[bounds["constant"]]
    if len(constant) == len(bounds) and problem.total_demand:
        yield "No plan can change any criterion, so each has grade 1 and the award is the cheapest plan."
    elif len(constant) and problem.total_demand:
        effect = "it gets a grade of 1 and does" if len(constant) == 1 else "they get a grade of 1 and do"
        yield f"No plan can change {quoted(constant)}, so {effect} not affect the award."
    for name in bounds.index[~bounds["constant"]]:
        lower, upper, seen = bounds["lower"][name], bounds["upper"][name], matrix.T[name].tolist()
        if min(seen) > upper or max(seen) < lower:
            yield (
                f"'{name}' is graded between {figure(lower)} and {figure(upper)}, but the plans that are best on each "
                f"criterion give it {figure(min(seen))} to {figure(max(seen))}. Check its lower and upper: "
                "they are totals, unless per_unit is true."
            )
