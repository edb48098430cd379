"""The order of the stages. A runner calls them: plainly here, or as Prefect tasks in orchestration/runner.py."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import ParamSpec, TypeVar

from supplymix.flows.watching import watch_suppliers
from supplymix.schemas.errors import InputError, TransientError
from supplymix.schemas.handoffs import THREADS, Payoff, Snapshot, SolveBudget
from supplymix.schemas.results import Comparison, PlanScore, Result
from supplymix.schemas.text import counted
from supplymix.tasks import retry
from supplymix.tasks.analysis.dominance import score_given_plan
from supplymix.tasks.analysis.evidence import weigh_evidence, with_idle_awards
from supplymix.tasks.analysis.method_comparison import MethodTrial, methods_to_compare, try_method
from supplymix.tasks.analysis.resolve import Variant
from supplymix.tasks.analysis.rule_costs import RuleTrial, solve_without, with_rule_costs
from supplymix.tasks.context import RunContext, map_in_threads
from supplymix.tasks.evaluate.grading import grade_solution
from supplymix.tasks.ingest.locate import Source
from supplymix.tasks.ingest.plan import read_plan
from supplymix.tasks.ingest.snapshot import locate_faults
from supplymix.tasks.ingest.stage import ingest
from supplymix.tasks.model.linear_model import import_pyomo_meanwhile
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.prepare.computed_columns import compute_columns
from supplymix.tasks.prepare.measures import derive_measures
from supplymix.tasks.prepare.weights import compute_weights
from supplymix.tasks.solve.award import solve
from supplymix.tasks.solve.build import build_problem
from supplymix.tasks.solve.methods import METHODS
from supplymix.tasks.solve.payoff import best_plan, find_bounds
from supplymix.tasks.solve.premium import with_cheapest_plan
from supplymix.tasks.store.access import check_destination
from supplymix.tasks.store.write import reuse_version, save_version
from supplymix.tasks.verify.check import read_checked_tables, verify

log = logging.getLogger(__name__)

P = ParamSpec("P")
Shared = TypeVar("Shared")
Key = TypeVar("Key", bound=str)
Out = TypeVar("Out")


class Runner:
    """Calls the stages of one operation directly, under its context."""

    flow_run_id: str | None = None

    def __init__(self, context: RunContext | None = None) -> None:
        self.context = context or RunContext()

    def call(self, stage: Callable[P, Out], *args: P.args, **kwargs: P.kwargs) -> Out:
        """Run one stage, and try it again if it meets a locked store, a file being written or a lost connection."""
        with self.context.active():
            for delay in retry.RETRY_DELAYS:
                self.context.raise_if_cancelled()
                try:
                    return stage(*args, **kwargs)
                except TransientError as error:
                    log.warning("%s Trying again in %g s.", error, delay)
                    time.sleep(delay)
            self.context.raise_if_cancelled()
            return stage(*args, **kwargs)

    def fan_out(self, stage: Callable[[Shared, Key], Out], shared: Shared, keys: Sequence[Key]) -> list[Out]:
        """Run the stage once for each key, side by side, and return the results in the order of the keys."""
        with self.context.active():
            return map_in_threads(partial(stage, shared), keys, THREADS)


@contextmanager
def snapshot_of(runner: Runner, source: Source) -> Iterator[Snapshot]:
    """Read and validate the study into a snapshot, which lasts for the `with` block."""
    with TemporaryDirectory(prefix="supplymix-") as scratch:
        runner.context.report("Reading the study")
        yield runner.call(ingest, source, Path(scratch))


def run_study(
    runner: Runner,
    source: Source,
    store: Path | None,
    force: bool = False,
    time_limit: float | None = None,
    rule_costs: bool = False,
    gap: float | None = None,
) -> Result:
    """Evaluate the study and, given a store, keep the result as a version unless the last is the same.

    Either way, the suppliers are then watched.
    """
    budget = SolveBudget.from_now(time_limit, gap)
    if store:
        check_destination(store)
    with snapshot_of(runner, source) as snapshot:
        result = version_of(runner, snapshot, store, budget, force, rule_costs)
        return watch_suppliers(runner, snapshot, store, result) if store else result


def version_of(
    runner: Runner,
    snapshot: Snapshot,
    store: Path | None,
    budget: SolveBudget,
    force: bool = False,
    rule_costs: bool = False,
) -> Result:
    """Return the study's last version if the snapshot is the same as then; else evaluate it, and store that."""
    if store and not force and (reused := runner.call(reuse_version, store, snapshot, runner.flow_run_id, rule_costs)):
        runner.context.report(f"Nothing has changed since version {reused.version}")
        return runner.call(with_idle_awards, snapshot, reused) if snapshot.receipts else reused
    payoff, result = evaluate_snapshot(runner, snapshot, budget, rule_costs)
    if not store:
        return result
    runner.context.report("Storing the version")
    return runner.call(save_version, store, snapshot, payoff, result, runner.flow_run_id, force)


def evaluate_snapshot(
    runner: Runner, snapshot: Snapshot, budget: SolveBudget, rule_costs: bool = False
) -> tuple[Payoff, Result]:
    """Run the stages from the measures to the independent check, and return the pay-off and the result."""
    budget = budget.share(0.97)  # the rest is for checking and storing
    award_budget = budget.share(0.6) if rule_costs else budget
    problem, payoff = prepare(runner, snapshot, award_budget)
    runner.context.report(f"Solving {snapshot.study.method.name} and checking the plan")
    solution = runner.call(solve, problem, payoff, snapshot.study.method, award_budget)
    result = runner.call(grade_solution, problem, payoff, solution, snapshot.warnings)
    if rule_costs and (names := [rule.name for rule in problem.rules]):
        runner.context.report(f"Solving without each of {counted(len(names), 'rule')}")
        base = replace(_variant_of(snapshot, problem, payoff), problem=None)
        outcomes = runner.fan_out(solve_without, RuleTrial(base, budget.split_among(len(names))), names)
        result = with_rule_costs(result, outcomes)
    result = runner.call(verify, snapshot, result)
    if snapshot.receipts:
        result = runner.call(weigh_evidence, snapshot, problem.market, result)
    return payoff, result


def prepare(runner: Runner, snapshot: Snapshot, budget: SolveBudget, grades: bool = False) -> tuple[Problem, Payoff]:
    """Run the stages that are the same under every method.

    The pay-off gets about half of the time. A lone criterion's best plan is the award, so it gets nearly all.
    `grades` asks for weights and bounds even if the study's own method needs none.
    """
    runner.context.report("Deriving measures and weights")
    import_pyomo_meanwhile()
    if snapshot.study.has_derived_tables:
        snapshot = runner.call(compute_columns, snapshot)
    market = runner.call(derive_measures, snapshot)
    weights = runner.call(compute_weights, snapshot, grades)
    problem = runner.call(build_problem, snapshot.study, market, weights, budget)

    if not (criteria := problem.graded):
        return problem, Payoff.of_no_criteria()
    size = f"{counted(len(criteria), 'criterion', 'criteria')}, {counted(len(market.offers), 'offer')}"
    runner.context.report(f"Finding each criterion's best plan ({size})")
    each_alone = replace(
        problem, budget=budget.share(0.95 if problem.lone_criterion else 0.5).split_among(len(criteria))
    )
    plans = dict(zip(criteria, runner.fan_out(best_plan, each_alone, criteria), strict=True))
    try:
        return problem, runner.call(find_bounds, replace(problem, budget=budget.share(0.3)), plans)
    except InputError as error:
        raise locate_faults(snapshot, error) from None


def compare_methods(runner: Runner, source: Source, methods: Sequence[str], time_limit: float | None) -> Comparison:
    """Solve the study under each of the named methods, or under all that it has the settings for, on one pay-off."""
    with snapshot_of(runner, source) as snapshot:
        methods = methods_to_compare(snapshot, methods)
        budget = SolveBudget.from_now(time_limit)
        problem, payoff = prepare(runner, snapshot, budget, grades=snapshot.study.has_weights(snapshot.files))
        problem = runner.call(with_cheapest_plan, problem, payoff, budget)
        trial = MethodTrial(_variant_of(snapshot, problem, payoff), time_limit)
    runner.context.report(f"Solving {counted(len(methods), 'method')}")
    quick = [name for name in methods if not METHODS[name].is_long_search]
    results = dict(zip(quick, runner.fan_out(try_method, trial, quick), strict=True))
    # A long search stays in the main thread, where Ctrl-C can reach it.
    results |= {name: runner.call(try_method, trial, name) for name in methods if name not in quick}
    return Comparison(snapshot.study, [results[name] for name in methods])


def score_plan(runner: Runner, source: Source, plan_file: Path, time_limit: float | None = None) -> PlanScore:
    """Grade a plan made elsewhere on the study's bounds, and look for one that beats it."""
    budget = SolveBudget.from_now(time_limit)
    with snapshot_of(runner, source) as snapshot:
        plan, warnings = runner.call(read_plan, plan_file, snapshot)
        problem, payoff = prepare(runner, snapshot, budget.share(0.7))
        problem = runner.call(with_cheapest_plan, problem, payoff, budget.share(0.3))
        runner.context.report("Grading the plan, and looking for one that beats it")
        return runner.call(score_given_plan, snapshot, replace(problem, budget=budget), payoff, plan, warnings)


def _variant_of(snapshot: Snapshot, problem: Problem, payoff: Payoff) -> Variant:
    """Return a run's own study as a variant, which needs no file, so that it can be solved on any machine."""
    tables = read_checked_tables(snapshot)
    return Variant(
        snapshot.study,
        tables,
        problem.market,
        problem.weights,
        payoff,
        problem=problem,
        input_warnings=snapshot.warnings,
    )
