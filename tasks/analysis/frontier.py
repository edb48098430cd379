"""The frontier of a stored version between two criteria: the plans that it may hold, and its points once checked."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from supplymix.schemas.errors import Fault, InputError, did_you_mean
from supplymix.schemas.handoffs import Amendments, SolveBudget
from supplymix.schemas.numeric import Vector
from supplymix.schemas.results import PlanClaim
from supplymix.schemas.study import MAX_PREMIUM, Study
from supplymix.schemas.text import folded, quoted
from supplymix.tasks.analysis.frontier_search import FrontierSearch
from supplymix.tasks.analysis.given_plan import as_solution
from supplymix.tasks.analysis.resolve import StoredCase, claim_of, stored_payoff
from supplymix.tasks.evaluate.valuation import levels_of
from supplymix.tasks.model.goals import goals_of
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.solve.build import build_problem
from supplymix.tasks.solve.epsilon_constraint import BiObjective, Point

_LEAST_SECONDS = 10  # that building may take however late it is, since without a model there is no plan to show
_HAIR = 1e-13  # a limit's room, as a fraction, without which a plan that rests on it would fail in its last digit


@dataclass(frozen=True, eq=False)
class Limit:
    """`max_premium`, or the floor of a criterion, as the row loss · x ≤ cap."""

    setting: str
    criterion: str | None
    loss: Vector
    cap: float


@dataclass(frozen=True, eq=False)
class FrontierCase:
    """A version's plans between two criteria: `model` keeps to the `limits`, and `unlimited` only to the rules."""

    case: StoredCase
    model: BiObjective
    unlimited: BiObjective
    limits: list[Limit]


@dataclass(frozen=True, eq=False)
class FrontierPlan:
    """A plan that has passed the check, with every criterion's total."""

    values: dict[str, float]
    spend: float | None
    allocation: pd.DataFrame
    is_proven: bool
    uncovered: pd.DataFrame | None = None


@dataclass(frozen=True, eq=False)
class CutEnd:
    """The plan that would be best on a criterion, were it not for these limits."""

    criterion: str
    plan: FrontierPlan
    limits: list[Limit]


@dataclass(frozen=True, eq=False)
class Frontier:
    """The plans from the first criterion's best to the second's.

    `may_lack_points` says that the search was cut short, and `is_complete` that there is no other point.
    """

    source: FrontierCase
    plans: list[FrontierPlan]
    cut_ends: list[CutEnd]
    may_lack_points: bool
    is_complete: bool


def criteria_named(study: Study, between: Sequence[str]) -> tuple[str, str]:
    """Return the names of the two criteria that the user means, by name or by label, or raise InputError."""
    spellings: dict[str, set[str]] = {}
    for name, criterion in study.criteria.items():
        for spelling in (name, criterion.label or name):
            spellings.setdefault(folded(spelling), set()).add(name)
    if len(study.criteria) < 2:
        message = f"needs two criteria, and the study has only {quoted(study.criteria)}. Add one, with weight: 0 if it "
        raise InputError([Fault("--between", message + "is not to change the award.")])
    meant = [{given} if given in study.criteria else spellings.get(folded(given), set()) for given in between]
    faults = [
        Fault(
            "--between",
            f"found '{given}', which is not a criterion's name."
            + (did_you_mean(given, study.criteria) or f" The study has {quoted(study.criteria, 20)}."),
        )
        for given, names in zip(between, meant, strict=True)
        if len(names) != 1
    ]
    if faults:
        raise InputError(faults)
    (first,), (second,) = meant
    if first == second:
        raise InputError([Fault("--between", f"names '{first}' twice. Name two different criteria.")])
    return first, second


def frontier_case(case: StoredCase, names: tuple[str, str], budget: SolveBudget) -> FrontierCase:
    """Build the version's problem. Its `max_premium` and its floors stand where they stood for the award."""
    result = case.result
    budget = replace(budget, deadline=max(budget.deadline, time.time() + _LEAST_SECONDS))
    problem = build_problem(case.study, case.market, result.weights, budget, (MAX_PREMIUM,))
    plans = [plan.allocation for plan in (result, result.cheapest) if plan]
    starts = [x for plan in plans if (x := as_solution(problem, plan, problem.spend, budget)) is not None]
    held = problem = replace(problem, warm_starts=(*starts, *problem.warm_starts))
    for limit in (limits := list(_limits(case, problem, starts))):
        held = held.with_cap(limit.loss, limit.cap)
    return FrontierCase(case, BiObjective(held, names), BiObjective(problem, names), limits)


def _limits(case: StoredCase, problem: Problem, stored: Sequence[Vector]) -> Iterator[Limit]:
    """Yield the version's limits, which its award always meets. `stored` has the award and the cheapest plan."""
    result = case.result
    if (premium := case.study.max_premium) is not None and (cheapest := result.cheapest):
        spend, allowance = problem.spend_objective, premium * cheapest.spend
        if cheapest.status != "optimal":  # the version's cap then rests on a bound
            allowance = max(0.0, result.rules.set_index("name")["max"][MAX_PREMIUM] - cheapest.spend)
        losses = [float(spend.loss @ x) for x in stored]
        least = min(losses) if len(losses) == 2 else cheapest.spend * (1 + _HAIR) - spend.ideal
        yield Limit(MAX_PREMIUM, None, spend.loss, max([least + allowance * (1 + _HAIR), *losses]))
    if any(criterion.min_satisfaction for criterion in case.study.criteria.values()):
        bounds = stored_payoff(result).bounds
        awarded = levels_of(case.study, bounds, result.criteria.set_index("name")["value"])
        for goal in goals_of(problem, bounds):
            if goal.floor is not None:
                cap = goal.ideal_level - min(goal.floor, awarded[goal.name])
                yield Limit("min_satisfaction", goal.name, goal.slope, cap + _HAIR * (1 + abs(cap)))


def check_frontier(source: FrontierCase, search: FrontierSearch, beyond: Sequence[Point]) -> Frontier:
    """Cost each point and put it to the independent check. Given limits, `beyond` has the ends without them."""
    case, model, points = source.case, source.model, search.efficient()
    check, bounds = case.as_variant().new_check(), stored_payoff(case.result).bounds
    plans = []
    for point in points:
        plan, claim = _costed(model.problem, point, bounds)
        if case.study.max_premium is not None and (cheapest := case.result.cheapest):
            premium = plan.spend / cheapest.spend - 1 if plan.spend is not None and cheapest.spend else None
            claim = replace(claim, cheapest=replace(cheapest, premium=premium))
        check.require_valid(claim)
        plans.append(plan)

    cut_ends = []
    for position, (end, own) in enumerate(zip(beyond, (points[0], points[-1]), strict=False)):
        broken = [limit for limit in source.limits if limit.loss @ end.x > limit.cap]
        best, reached = end.losses[position], own.losses[position]
        if broken and best < reached and not math.isclose(best, reached, rel_tol=1e-9):
            plan, claim = _costed(model.problem, end, bounds[:0])
            replace(case.as_variant(), amendments=Amendments((MAX_PREMIUM,))).new_check().require_valid(claim)
            cut_ends.append(CutEnd(model.names[position], plan, broken))
    return Frontier(source, plans, cut_ends, search.may_lack_points, search.is_complete)


def _costed(problem: Problem, point: Point, bounds: pd.DataFrame) -> tuple[FrontierPlan, PlanClaim]:
    """Return a point's plan and what is claimed of it. Floors are checked for the criteria that have `bounds`."""
    x = problem.clean_solution(point.x)
    plan = problem.costed(np.where(problem.columns.mask(problem.columns.units), np.round(x), x) if problem.whole else x)
    claim = claim_of(problem, bounds, plan)
    totals = {name: claimed.value for name, claimed in claim.criteria.items()}
    is_proven = point.is_proven and problem.is_proven
    return FrontierPlan(totals, claim.spend, claim.allocation, is_proven, claim.uncovered), claim
