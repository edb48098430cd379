"""The pay-off stages: each criterion optimised alone, and the bounds that follow (Tables 7 to 9)."""

import math
from collections.abc import Iterable, Iterator
from itertools import chain

import pandas as pd

from supplymix.schemas.errors import Fault, InputError
from supplymix.schemas.handoffs import Payoff
from supplymix.schemas.problem import Problem, Vector
from supplymix.schemas.tables import PLAN
from supplymix.schemas.wording import amount, figure, quoted
from supplymix.tasks.optimize.problem import last_resorts, without_dust
from supplymix.tasks.optimize.solver import SolverError, minimise


def best_plan(problem: Problem, criterion: str) -> pd.DataFrame:
    """Among the criterion's optima, the best by the tie rule; if that ties too, by each criterion in weight order."""
    weight = problem.weights["weight"]
    others = sorted(problem.graded, key=lambda name: (-round(weight[name], 12), name))
    costs = [problem.loss[criterion], problem.tie_rule, *(problem.loss[name] for name in others)]
    return _solve(problem, chain(costs, last_resorts(problem)))


def find_bounds(problem: Problem, plans: dict[str, pd.DataFrame]) -> Payoff:
    matrix = pd.DataFrame({name: problem.values(PLAN.validate(plan)) for name, plan in plans.items()})
    matrix = matrix.loc[problem.graded].rename_axis("criterion")
    rows, faults = [], []
    for name in problem.graded:
        lower, upper = _natural_bounds(problem, name, matrix.T[name].tolist())
        criterion = problem.study.criteria[name]
        pins = [problem.in_total(name, pin) for pin in (criterion.lower, criterion.upper)]
        lower, upper = (natural if pin is None else pin for natural, pin in zip((lower, upper), pins, strict=True))
        if fault := _misplaced(problem, name, lower, upper):
            faults.append(fault)
        rows.append({"lower": lower, "upper": upper, "constant": _equal(lower, upper)})
    if faults:
        raise InputError(faults)
    bounds = pd.DataFrame(rows, index=matrix.index)
    return Payoff(plans, matrix, bounds, tuple(_warnings(problem, bounds, matrix)))


def _solve(problem: Problem, costs: Iterable[Vector]) -> pd.DataFrame:
    quantities = minimise(problem.feasible, costs) if len(problem.item_demand) else problem.item_demand
    if quantities is None:
        raise SolverError("no plan, though the capacities cover the demand")
    return problem.plan(without_dust(problem, quantities))


def _natural_bounds(problem: Problem, name: str, values: list[float]) -> tuple[float, float]:
    if problem.study.bounds_from == "extremes" or _equal(min(values), max(values)):
        values = [*values, problem.values(_solve(problem, [-problem.loss[name]]))[name]]
    return min(values), max(values)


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
