"""The order of the stages. A runner calls them: plainly here, or as Prefect tasks in `prefect_runner`."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import ParamSpec, TypeVar

from supplymix.schemas.errors import InputError, TransientError
from supplymix.schemas.handoffs import THREADS, Payoff, Snapshot, SolveBudget
from supplymix.schemas.results import Comparison, PlanScore, Result
from supplymix.schemas.study import MethodName
from supplymix.schemas.text import counted
from supplymix.tasks import retry
from supplymix.tasks.analysis.dominance import appraise
from supplymix.tasks.analysis.method_comparison import Trial, try_method
from supplymix.tasks.analysis.rule_costs import Base, solve_without, with_rule_costs
from supplymix.tasks.context import RunContext, map_in_threads
from supplymix.tasks.evaluate.grading import grade_solution
from supplymix.tasks.ingest.locate import Source
from supplymix.tasks.ingest.plan import read_plan
from supplymix.tasks.ingest.snapshot import locate_faults
from supplymix.tasks.ingest.stage import ingest
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.prepare.measures import derive_measures
from supplymix.tasks.prepare.weights import compute_weights
from supplymix.tasks.solve.award import solve
from supplymix.tasks.solve.build import build_problem
from supplymix.tasks.solve.payoff import best_plan, find_bounds
from supplymix.tasks.store.access import check_destination
from supplymix.tasks.store.write import reuse_version, save_version
from supplymix.tasks.verify.check import verify

log = logging.getLogger(__name__)

P = ParamSpec("P")
Shared = TypeVar("Shared")
Key = TypeVar("Key", bound=str)
Out = TypeVar("Out")

EXACT: MethodName = "hyperbolic-exact"


class Runner:
    """Calls the stages of one operation directly, under its context."""

    flow_run_id: str | None = None

    def __init__(self, context: RunContext | None = None) -> None:
        self.context = context or RunContext()

    def call(self, stage: Callable[P, Out], *args: P.args, **kwargs: P.kwargs) -> Out:
        """Run one stage, and try it again if it meets a locked store or a file that is being written."""
        with self.context.active():
            for delay in retry.RETRY_DELAYS:
                self.context.raise_if_cancelled()
                try:
                    return stage(*args, **kwargs)
                except TransientError as error:
                    log.warning("%s Trying again in %g s.", error, delay)
                    time.sleep(delay)
            return stage(*args, **kwargs)

    def fan_out(self, stage: Callable[[Shared, Key], Out], shared: Shared, keys: Sequence[Key]) -> list[Out]:
        """Run the stage once for each key, side by side, and return the results in the order of the keys."""
        with self.context.active():
            return map_in_threads(partial(stage, shared), keys, THREADS)


@contextmanager
def snapshot_of(runner: Runner, source: Source) -> Iterator[Snapshot]:
    with TemporaryDirectory(prefix="supplymix-") as scratch:
        log.info("Reading the study")
        yield runner.call(ingest, source, Path(scratch))


def run_study(
    runner: Runner,
    source: Source,
    store: Path | None,
    force: bool = False,
    time_limit: float | None = None,
    rule_costs: bool = False,
) -> Result:
    """Evaluate the study and, given a store, keep the result as a version unless the last is the same."""
    budget = SolveBudget.from_now(time_limit)
    if store:
        check_destination(store)
    with snapshot_of(runner, source) as snapshot:
        return version_of(runner, snapshot, store, budget, force, rule_costs)


def version_of(
    runner: Runner,
    snapshot: Snapshot,
    store: Path | None,
    budget: SolveBudget,
    force: bool = False,
    rule_costs: bool = False,
) -> Result:
    if store and not force and (reused := runner.call(reuse_version, store, snapshot, runner.flow_run_id, rule_costs)):
        log.info("Nothing has changed since version %s", reused.version)
        return reused
    payoff, result = evaluate_snapshot(runner, snapshot, budget, rule_costs)
    if not store:
        return result
    log.info("Storing the version")
    return runner.call(save_version, store, snapshot, payoff, result, runner.flow_run_id, force)


def evaluate_snapshot(
    runner: Runner, snapshot: Snapshot, budget: SolveBudget, rule_costs: bool = False
) -> tuple[Payoff, Result]:
    budget = budget.share(0.97)  # the rest is for checking and storing
    own = budget.share(0.6) if rule_costs else budget
    problem, payoff = prepare(runner, snapshot, own)
    log.info("Solving %s and checking the plan", snapshot.study.method.name)
    solution = runner.call(solve, problem, payoff, snapshot.study.method, own)
    result = runner.call(grade_solution, snapshot, problem, payoff, solution)
    if rule_costs and (names := [rule.name for rule in problem.rules]):
        log.info("Solving without each of %s", counted(len(names), "rule"))
        base = Base(replace(problem, budget=budget.among(len(names))), payoff)
        result = with_rule_costs(result, runner.fan_out(solve_without, base, names))
    return payoff, runner.call(verify, snapshot, result)


def prepare(runner: Runner, snapshot: Snapshot, budget: SolveBudget) -> tuple[Problem, Payoff]:
    """Everything that is the same under every method. The pay-off gets about half of the time."""
    log.info("Deriving measures and weights")
    market = runner.call(derive_measures, snapshot)
    weights = runner.call(compute_weights, snapshot)
    problem = runner.call(build_problem, snapshot.study, market, weights, budget)

    criteria = problem.graded
    size = counted(len(criteria), "criterion", "criteria"), counted(len(market.offers), "offer")
    log.info("Finding each criterion's best plan (%s, %s)", *size)
    hurried = replace(problem, budget=budget.share(0.5).among(len(criteria)))
    plans = dict(zip(criteria, runner.fan_out(best_plan, hurried, criteria), strict=True))
    try:
        return problem, runner.call(find_bounds, replace(problem, budget=budget.share(0.3)), plans)
    except InputError as error:
        raise locate_faults(snapshot, error) from None


def compare_methods(
    runner: Runner, source: Source, methods: Sequence[MethodName], time_limit: float | None
) -> Comparison:
    with snapshot_of(runner, source) as snapshot:
        problem, payoff = prepare(runner, snapshot, SolveBudget.from_now(time_limit))
        log.info("Solving %s", counted(len(methods), "method"))
        trial, linear = Trial(snapshot, problem, payoff, time_limit), [it for it in methods if it != EXACT]
        results = dict(zip(linear, runner.fan_out(try_method, trial, linear), strict=True))
        if EXACT in methods:  # the one long search stays in the main thread, where Ctrl-C can reach it
            results[EXACT] = runner.call(try_method, trial, EXACT)
    return Comparison(snapshot.study, [results[it] for it in methods])


def score_plan(runner: Runner, source: Source, plan_file: Path, time_limit: float | None = None) -> PlanScore:
    with snapshot_of(runner, source) as snapshot:
        plan, warnings = runner.call(read_plan, plan_file, snapshot)
        problem, payoff = prepare(runner, snapshot, SolveBudget.from_now(time_limit))
        log.info("Grading the plan, and looking for one that beats it")
        return runner.call(appraise, snapshot, problem, payoff, plan, warnings)
