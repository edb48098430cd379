"""The pay-off table: each criterion optimised alone, and the bounds that follow (the paper's Tables 7 to 9)."""

import math
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice

import pandas as pd

from supplymix.schemas.errors import Fault, InputError, OutOfTimeError
from supplymix.schemas.handoffs import BestPlan, Payoff, SolveBudget
from supplymix.schemas.numeric import Vector
from supplymix.schemas.text import amount, figure, quoted
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.model.program import Program
from supplymix.tasks.solve.coverage import with_least_surplus, without_surplus
from supplymix.tasks.solve.decomposition.dantzig_wolfe import minimise_by_items
from supplymix.tasks.solve.highs import SolverError
from supplymix.tasks.solve.integer.branch_and_cut import SEARCH_THREADS, Aim, SolveOptions
from supplymix.tasks.solve.integer.relaxation import bound_by_items
from supplymix.tasks.solve.optimum import Optimum, find_optimum

# The gap at which a criterion's integer search may end, as a fraction of its range R, and of a lone criterion's value.
RELATIVE_GAP = 1e-4
# A lone criterion's worst value serves only the report. It is searched for in a study of so many offers and no more.
_FEW_OFFERS, _NODES_FOR_THE_WORST = 500, 200
NOTHING_TO_TRADE = "No plan can change any criterion, so each has grade 1 and the award is the cheapest plan."


def best_plan(problem: Problem, criterion: str) -> BestPlan:
    """Optimise one criterion alone. Ties go by the tie rule, and then by each criterion in order of weight."""
    if problem.cheapest and problem.is_least_spend(criterion):
        return problem.cheapest.search
    objective, asked = problem.objectives[criterion], problem.budget.gap
    sign = -problem.study.criteria[criterion].sign
    aim = Aim(RELATIVE_GAP * objective.value_range, offset=sign * objective.ideal, sign=sign, name=criterion)
    ties: Iterable[Vector] = problem.tie_break_objectives()
    if problem.lone_criterion:
        aim = replace(aim, rel_gap=0.9 * RELATIVE_GAP)  # the rest is for rounding
        searched = replace(aim, abs_gap=math.inf, rel_gap=asked, is_loosened=True) if asked > RELATIVE_GAP else aim
        # This plan is the award. The first two tie-breaks find the cheapest, which a plan of least spend is already.
        is_spend = problem.study.criteria[criterion].is_least_spend
        ties, searched_ties = (islice(ties, 2, None), []) if is_spend else (ties, [1, 2])
    else:
        loosened = replace(aim, abs_gap=asked / 10 * objective.value_range, is_loosened=True)
        searched = loosened if loosened.abs_gap > aim.abs_gap else aim
        ties, searched_ties = tie_rule(problem), [1]
    options = SolveOptions(
        problem.budget.start_task().deadline,
        [searched],
        searched_ties=searched_ties,
        breaks_every_tie=bool(problem.lone_criterion) and problem.study.ignores_losing_offers,
        threads=SEARCH_THREADS if problem.lone_criterion else 1,
    )
    return as_best_plan(problem, minimise_in_time(problem, problem.program, [objective.loss], ties, options), aim)


def weightiest_first(criteria: Iterable[str], weight: "pd.Series[float]") -> list[str]:
    """Return the criteria in the order in which they break ties: by weight, and then by name."""
    return sorted(criteria, key=lambda name: (-round(weight[name], 12), name))


def tie_rule(problem: Problem) -> Iterator[Vector]:
    """Yield the costs that choose among plans equal on one criterion: all together, and then each by weight."""
    yield problem.weighted_loss
    for name in weightiest_first(problem.graded, problem.weights["weight"]):
        yield problem.objectives[name].loss
    yield from problem.tie_break_objectives()


def _worst_plan(problem: Problem, criterion: str, budget: SolveBudget) -> BestPlan:
    """Find the criterion's worst plan; for a lone criterion of a large integer study, only a bound on its value."""
    objective, program = problem.objectives[criterion], problem.program
    cost, aim = -objective.loss, Aim(RELATIVE_GAP * objective.value_range)
    options = SolveOptions(budget.deadline, [aim])
    if _only_bounds_the_worst(problem):
        return as_best_plan(problem, replace(_fallback_on_timeout(problem, [cost]), timed_out=False), aim)
    if problem.lone_criterion and program.integer.any():
        options = replace(options, max_nodes=_NODES_FOR_THE_WORST)
    found = minimise_in_time(problem, program.without_idle_switches(cost), [cost], [], options)
    return as_best_plan(problem, found, aim)


def _only_bounds_the_worst(problem: Problem) -> bool:
    return bool(problem.lone_criterion and problem.program.integer.any() and problem.columns.offer_count > _FEW_OFFERS)


def _without_needless_surplus(problem: Problem) -> Problem:
    """Return the problem in which worst plans are sought. Buying more would make any plan worse, and tell nothing."""
    if not problem.columns.surplus_count:
        return problem
    if _only_bounds_the_worst(problem):
        return without_surplus(problem)
    try:
        return with_least_surplus(replace(problem, budget=problem.budget.share(0.3)))
    except OutOfTimeError:
        return problem


def find_bounds(problem: Problem, best: dict[str, BestPlan]) -> Payoff:
    """Value each criterion in every best plan, and take its least and greatest value as its bounds, unless pinned.

    Where the study asks for extremes, or the best plans all give a criterion one value, its worst plan counts too.
    Where a search was cut short, its proven bound counts in place of its plan, so that no plan can pass the bounds.
    """
    if not best:
        return Payoff.of_no_criteria()
    matrix = pd.DataFrame({name: problem.costed(found.x).values() for name, found in best.items()})
    matrix = matrix.loc[problem.graded].rename_axis("criterion")
    values = {name: matrix.T[name].tolist() for name in problem.graded}
    signs = {name: problem.study.criteria[name].sign for name in problem.graded}
    best_possible = {name: max(0.0, matrix[name][name] + signs[name] * best[name].gap) for name in problem.graded}
    wants_extremes, is_stated = (problem.study.bounds_from == source for source in ("extremes", "stated"))
    needs_worst = [
        name
        for name, seen in values.items()
        if wants_extremes or (not is_stated and _is_constant(problem, min(seen), max(seen)))
    ]
    solves, frugal = list(best.items()), _without_needless_surplus(problem) if needs_worst else problem
    for done, name in enumerate(needs_worst):
        worst = _worst_plan(frugal, name, problem.budget.share(1 / (len(needs_worst) - done)))
        value = problem.costed(worst.x).values()[name]
        values[name].append(value if worst.is_proven else max(0.0, value - signs[name] * worst.gap))
        solves.append((name, replace(worst, gap=0.0, is_proven=True) if problem.lone_criterion else worst))
    for name, found in best.items():
        if not found.is_proven:
            values[name].append(best_possible[name])

    bounds = _bounds_table(problem, values)
    warnings = list(_warn_of_bounds(problem, bounds, matrix))
    spans = {name: max(seen) - min(seen) or problem.objectives[name].value_range or 1 for name, seen in values.items()}
    bounding = [] if is_stated else solves
    gap = max((min(1.0, found.gap / spans[name]) for name, found in bounding), default=0.0)
    unproven = list(dict.fromkeys(name for name, found in bounding if not found.is_proven))
    if unproven and not problem.lone_criterion:
        warnings.append(
            f"The search for the bounds of {quoted(unproven, 3)} was cut short, so the grades use values that no plan "
            f"can pass. The true ones may lie up to {gap:.1%} of the range further in."
        )
    return Payoff(
        plans={name: found.plan for name, found in best.items()},
        matrix=matrix,
        bounds=bounds,
        warnings=tuple(warnings),
        searches=best,
        best_possible=best_possible,
        gap=gap,
        is_proven=not unproven,
        timed_out=any(found.timed_out for _, found in solves),
    )


def best_possible_by_items(problem: Problem, criterion: str) -> float:
    """Return a value of the criterion that no plan beats, with no solve: each item from its best offer."""
    objective = problem.objectives[criterion]
    loss = bound_by_items(problem.program, objective.loss)
    return max(0.0, objective.ideal - problem.study.criteria[criterion].sign * loss)


def minimise_in_time(
    problem: Problem, program: Program, costs: list[Vector], ties: Iterable[Vector], options: SolveOptions
) -> Optimum:
    """Minimise the costs and then the ties. If time runs out first, fall back on a plan that is known."""
    if not problem.columns.offer_count:
        return Optimum.proven(program.lower, costs)
    if problem.warm_starts and time.time() > options.deadline:
        return _fallback_on_timeout(problem, costs)
    options = replace(options, warm_starts=problem.warm_starts, may_loosen_tolerances=not problem.is_separable)
    try:
        found = find_optimum(program, chain(costs, ties), options)
    except OutOfTimeError:
        return _fallback_on_timeout(problem, costs)
    if found is None:
        raise SolverError("no plan, though the capacities cover the demand")
    return found


def _fallback_on_timeout(problem: Problem, costs: list[Vector]) -> Optimum:
    """Return the first feasible plan with the bounds by items, or if the problem is separable the greedy optimum."""
    if problem.warm_starts:
        bounds = [bound_by_items(problem.program, cost) for cost in costs]
        return Optimum(problem.warm_starts[0], costs, bounds, [math.inf] * len(costs), timed_out=True)
    by_items = replace(problem.program, demand_rows=len(problem.market.item_offsets))
    greedy = minimise_by_items(by_items, [*costs, problem.weighted_loss], math.inf)
    assert greedy is not None
    return replace(Optimum.proven(greedy, costs), timed_out=True)


def as_best_plan(problem: Problem, found: Optimum, aim: Aim) -> BestPlan:
    """Return an optimum as a plan, which is proven if its gap is within the aim."""
    x, allowed = problem.clean_solution(found.x), aim.gap_at(float(found.costs[0] @ found.x))
    return BestPlan(problem.plan(x), x, found.gap, found.gap <= allowed * (1 + 1e-3), found.timed_out)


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
        rows.append({"lower": lower, "upper": upper, "constant": _is_constant(problem, lower, upper)})
    if faults:
        raise InputError(faults)
    return pd.DataFrame(rows, index=pd.Index(list(values), name="criterion"))


def _is_constant(problem: Problem, lower: float, upper: float) -> bool:
    """Return whether these bounds are one value. The hair of room of a soft rule or a premium of 0 is no range."""
    has_hair = problem.violation_costs or problem.study.max_premium == 0
    return math.isclose(lower, upper, rel_tol=1e-6) if has_hair else _equal(lower, upper)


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
        yield NOTHING_TO_TRADE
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
