"""Solves a changed study. Each what-if states its change as a `Variant` and calls `resolve`, which checks the plan."""

import logging
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TypeAlias

import numpy as np
import pandas as pd

from supplymix.schemas.handoffs import Amendments, InputTables, Market, Payoff, Snapshot, Solution, SolveBudget
from supplymix.schemas.numeric import Vector
from supplymix.schemas.results import ClaimedCriterion, PlanClaim, Result
from supplymix.schemas.study import TOTAL_VALUE, Method, Study
from supplymix.schemas.tables import SURPLUS, WEIGHTS, guarded
from supplymix.tasks.evaluate.coverage import overbought_table, uncovered_table
from supplymix.tasks.evaluate.grading import grade_solution
from supplymix.tasks.evaluate.premium import compare_with_cheapest
from supplymix.tasks.evaluate.valuation import cost_plan, grade_of, levels_of, order_lines, score_of, total_spend
from supplymix.tasks.ingest.lines import as_lines
from supplymix.tasks.ingest.snapshot import write_snapshot
from supplymix.tasks.model.costs import CostedPlan
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.model.rules import limit_values
from supplymix.tasks.prepare.computed_columns import compute_columns
from supplymix.tasks.prepare.measures import derive_measures
from supplymix.tasks.prepare.weights import compute_weights
from supplymix.tasks.solve.award import solve
from supplymix.tasks.solve.build import build_problem
from supplymix.tasks.solve.payoff import best_plan, find_bounds
from supplymix.tasks.store.access import open_store
from supplymix.tasks.store.read import StoredInputs, read_inputs, read_version
from supplymix.tasks.verify.check import PlanCheck, PlanCheckError

log = logging.getLogger(__name__)

PerCriterion: TypeAlias = "pd.Series[float] | float"


def fresh_payoff(problem: Problem) -> Payoff:
    """Find the bounds anew, as a run on the changed study would."""
    return find_bounds(problem, {name: best_plan(problem, name) for name in problem.graded})


@dataclass(frozen=True, eq=False)
class Variant:
    """A study to solve, changed or not. The model is built from `market`; the check reads `tables` and `amendments`.

    `weights` grade the plan, and lead the search unless there are `search_weights`. `payoff` has the bounds, or gives
    them for the variant's problem. `method` replaces the study's. `problem` saves compiling, where only the weights or
    the method differ from a run that has compiled it.
    """

    study: Study
    tables: InputTables
    market: Market
    weights: pd.DataFrame
    payoff: Payoff | Callable[[Problem], Payoff] = fresh_payoff
    search_weights: pd.DataFrame | None = None
    method: Method | None = None
    amendments: Amendments = field(default_factory=Amendments)
    problem: Problem | None = None
    input_warnings: tuple[str, ...] = ()

    def new_check(self) -> PlanCheck:
        """Return the independent check for this variant's plans."""
        return PlanCheck(self.study, self.tables, self.amendments)


@dataclass(frozen=True, eq=False)
class Resolved:
    """A variant's plan, which has passed the check. `result` is there only if it was asked for."""

    problem: Problem
    quantities: Vector
    claim: PlanClaim
    score: float | None
    stopped_early: bool
    timed_out: bool
    result: Result | None


def resolve(
    variant: Variant,
    budget: SolveBudget,
    *,
    explain: bool = False,
    in_full: bool = False,
    check: PlanCheck | None = None,
) -> Resolved:
    """Build, solve and check a variant. Raise InfeasibleError if it has no plan, or PlanCheckError if that fails.

    `explain` takes the time to say which rules conflict. `in_full` takes the time for a whole Result, as a run gives.
    `check` saves making a new one, for variants that differ only in their weights.

    A plan that fails the check is logged in full. A what-if then gives no figure for it, and goes on with the others.
    """
    problem = variant.problem or build_problem(
        variant.study, variant.market, variant.weights, budget, variant.amendments.without_rules, explain=explain
    )
    payoff = variant.payoff if isinstance(variant.payoff, Payoff) else variant.payoff(problem)
    if payoff is variant.payoff and not variant.problem and payoff.searches:
        payoff = replace(payoff, searches={}, best_possible={})  # they were found on another problem
    searched, searched_payoff = problem, payoff
    if (weights := variant.search_weights) is not None:
        searched = replace(problem, weights=weights)
        if not (has_weight := weights["weight"][payoff.bounds.index] > 0).all():
            searched_payoff = replace(payoff, bounds=payoff.bounds[has_weight])
    solution = solve(searched, searched_payoff, variant.method or variant.study.method, budget, diagnose=in_full)

    plan = cost_plan(problem.costs, solution.plan)
    if in_full:
        result = grade_solution(problem, payoff, solution, variant.input_warnings)
        claim, score = PlanClaim.of(result), result.score
    else:
        result, (claim, score) = None, _claim_and_score(problem, payoff, solution, plan)
    try:
        (check or variant.new_check()).require_valid(claim)
    except PlanCheckError as error:
        log.warning("%s", " ".join(str(error).splitlines()))
        raise
    timed_out = solution.timed_out or payoff.timed_out
    return Resolved(problem, plan.quantities, claim, score, solution.stopped_early, timed_out, result)


def claim_of(problem: Problem, bounds: pd.DataFrame, plan: CostedPlan) -> PlanClaim:
    """Return the figures that a what-if reports of a plan, which take far less time than a whole Result.

    The criteria of the BOUNDS table get grades, so that their floors are checked.
    """
    lines, values = order_lines(plan), plan.values()
    levels = levels_of(problem.study, bounds, values)
    criteria = {
        name: ClaimedCriterion(value, bounds["lower"][name], bounds["upper"][name], grade_of(levels[name]))
        if name in levels
        else ClaimedCriterion(value)
        for name, value in zip(values.index, values.tolist(), strict=True)
    }
    soft_limits = limit_values(plan, problem.item_demand, [group for group in problem.groups if group.rule.soft])
    violations = Counter(value.group.rule.name for value in soft_limits if value.is_violated)
    overbought, is_exact = overbought_table(problem, plan), not (problem.study.surplus or problem.study.shortfall)
    uncovered = None if is_exact else uncovered_table(problem, plan)
    return PlanClaim(
        lines, total_spend(lines), overbought, problem.market.measures, criteria, violations, uncovered=uncovered
    )


def _claim_and_score(
    problem: Problem, payoff: Payoff, solution: Solution, plan: CostedPlan
) -> tuple[PlanClaim, float | None]:
    """Return a solution's claim, with any total value and the plan that `max_premium` rests on, and its score."""
    claim, is_total_value = (
        claim_of(problem, payoff.bounds, plan),
        solution.method and solution.method.name == TOTAL_VALUE,
    )
    cheapest = compare_with_cheapest(problem, problem.cheapest, plan, claim.spend, is_valid=True)
    score = score_of(problem.weights, levels_of(problem.study, payoff.bounds, plan.values()))
    return replace(claim, total_value=solution.objective if is_total_value else None, cheapest=cheapest), score


@dataclass(frozen=True, eq=False)
class StoredCase:
    """A stored version with all that is needed to solve it again. It holds no path, so it can go to any machine."""

    result: Result
    inputs: StoredInputs
    study: Study
    market: Market
    budget: SolveBudget

    @cached_property
    def lines(self) -> InputTables:
        """The version's tables with the offers as order lines, which a what-if can change one by one."""
        tables = as_lines(self.study.key_columns, self.inputs.tables)
        return {name: rows.reset_index(drop=True) for name, rows in tables.items()}

    def as_variant(self) -> Variant:
        """Return the version's own study on its stored weights and bounds, for `replace` to change."""
        return Variant(self.study, self.inputs.tables, self.market, self.result.weights, stored_payoff(self.result))

    def with_inputs(self, study: Study, tables: InputTables) -> Variant:
        """Return a variant with other settings and tables, whose measures are derived and bounds found anew."""
        settings = study.model_dump_json(exclude={"tables"})
        with snapshot_from(replace(self.inputs, settings=settings, tables=dict(tables))) as snapshot:
            weights = self.result.weights if self.study.is_graded else compute_weights(snapshot)
            return Variant(snapshot.study, tables, derive_measures(compute_columns(snapshot)), weights)

    def award_values(self, factors: Vector) -> "pd.Series[float]":
        """Return each criterion's Σ measure × quantity over the award, with each order line times its factor."""
        return self.listed_values(self.result.allocation, factors)

    def listed_values(self, plan: pd.DataFrame, factors: Vector) -> "pd.Series[float]":
        """Return the same for any plan, at the version's measures. A max goal gets nothing from surplus."""
        measures = self.market.measures.take(self.market.positions(plan))
        values = measures.mul(plan["quantity"].to_numpy() * factors, axis=0).sum()
        if SURPLUS in plan:
            of_needed = measures.mul((plan["quantity"] - plan[SURPLUS]).to_numpy() * factors, axis=0).sum()
            is_max = np.array([self.study.criteria[name].goal == "max" for name in values.index])
            values = values.mask(is_max, of_needed)
        return values


def load_case(store: Path, version: int | None, budget: SolveBudget) -> StoredCase:
    """Read a version, or the latest, and derive its measures again."""
    with open_store(store) as connection:
        result = read_version(connection, store, version)
        inputs = read_inputs(connection, store, result.version or 0)
    with snapshot_from(inputs) as snapshot:
        return StoredCase(result, inputs, snapshot.study, derive_measures(compute_columns(snapshot)), budget)


@contextmanager
def snapshot_from(inputs: StoredInputs) -> Iterator[Snapshot]:
    """Write stored inputs as a snapshot, which lasts for the `with` block."""
    with TemporaryDirectory(prefix="supplymix-") as scratch:
        yield write_snapshot(Path(scratch), inputs.settings, inputs.tables, source="", files=inputs.files, warnings=())


def stored_payoff(result: Result, scale: PerCriterion = 1.0, shift: PerCriterion = 0.0) -> Payoff:
    """Return a result's bounds, scaled and then shifted."""
    bounds = result.criteria.set_index("name").loc[result.payoff.index, ["lower", "upper"]].rename_axis("criterion")
    factors, offsets = (pd.Series(figure, index=bounds.index, dtype=float) for figure in (scale, shift))
    constant = np.isclose(bounds["lower"], bounds["upper"], rtol=1e-9, atol=0) | (factors == 0).to_numpy()
    moved = bounds.mul(factors, axis=0).add(offsets, axis=0)
    return Payoff({}, result.payoff, moved.assign(constant=constant), ())


def reweighted(weights: pd.DataFrame, crisp: Mapping[str, float]) -> pd.DataFrame:
    """Return a WEIGHTS table with these crisp values in place of its own, and the weights scaled to sum to 1 again."""
    changed = pd.Series({name: crisp.get(str(name), own) for name, own in weights["crisp"].items()}, dtype=float)
    return guarded(weights.assign(crisp=changed, weight=changed / changed.sum()), WEIGHTS)


def without_floors(study: Study, names: Collection[str]) -> Study:
    """Return the study with no `min_satisfaction` on these criteria."""
    criteria = {
        name: criterion.model_copy(update={"min_satisfaction": 0}) if name in names else criterion
        for name, criterion in study.criteria.items()
    }
    return study.model_copy(update={"criteria": criteria})
