"""The order of the stages. A runner calls them: plainly here, or as Prefect tasks in `evaluate_flow`."""

import logging
import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import ParamSpec, TypeVar

from supplymix.schemas.errors import TransientError
from supplymix.schemas.handoffs import Payoff, Snapshot
from supplymix.schemas.result import Result
from supplymix.schemas.wording import counted
from supplymix.tasks import patience
from supplymix.tasks.grading import grade_solution
from supplymix.tasks.ingest.locate import Source
from supplymix.tasks.ingest.stage import ingest
from supplymix.tasks.measures import derive_measures
from supplymix.tasks.optimize.payoff import best_plan, find_bounds
from supplymix.tasks.optimize.problem import build_problem
from supplymix.tasks.optimize.solve import solve
from supplymix.tasks.store.access import check_destination
from supplymix.tasks.store.write import reuse_version, save_version
from supplymix.tasks.verify import verify
from supplymix.tasks.weights import compute_weights

log = logging.getLogger(__name__)

P = ParamSpec("P")
Shared = TypeVar("Shared")
Out = TypeVar("Out")

# HiGHS releases the interpreter while it solves, so threads do run side by side. Each holds a copy of the model.
THREADS = min(8, max(2, os.cpu_count() or 2))


class Runner:
    """Calls the stages directly."""

    flow_run_id: str | None = None

    def say(self, progress: str) -> None:
        log.info(progress)

    def call(self, stage: Callable[P, Out], *args: P.args, **kwargs: P.kwargs) -> Out:
        for delay in patience.RETRY_DELAYS:
            try:
                return stage(*args, **kwargs)
            except TransientError as error:
                log.warning("%s Trying again in %g s.", error, delay)
                time.sleep(delay)
        return stage(*args, **kwargs)

    def fan_out(self, stage: Callable[[Shared, str], Out], shared: Shared, keys: Sequence[str]) -> list[Out]:
        with ThreadPoolExecutor(THREADS) as pool:
            return list(pool.map(partial(stage, shared), keys))


def run_study(runner: Runner, source: Source, store: Path | None, force: bool = False) -> Result:
    """Evaluate the study and, given a store, keep the result as a version unless the last is the same."""
    if store:
        check_destination(store)
    with TemporaryDirectory(prefix="supplymix-") as scratch:
        runner.say("Reading the study")
        snapshot = runner.call(ingest, source, Path(scratch))
        if store and not force and (reused := runner.call(reuse_version, store, snapshot, runner.flow_run_id)):
            runner.say(f"Nothing has changed since version {reused.version}")
            return reused
        payoff, result = evaluate_snapshot(runner, snapshot)
        if not store:
            return result
        runner.say("Storing the version")
        return runner.call(save_version, store, snapshot, payoff, result, runner.flow_run_id, force)


def evaluate_snapshot(runner: Runner, snapshot: Snapshot) -> tuple[Payoff, Result]:
    runner.say("Deriving measures and weights")
    market = runner.call(derive_measures, snapshot)
    weights = runner.call(compute_weights, snapshot)
    problem = runner.call(build_problem, snapshot.study, market, weights)

    criteria = problem.graded
    size = f"{counted(len(criteria), 'criterion', 'criteria')}, {counted(len(market.offers), 'offer')}"
    runner.say(f"Finding each criterion's best plan ({size})")
    plans = runner.fan_out(best_plan, problem, criteria)
    payoff = runner.call(find_bounds, problem, dict(zip(criteria, plans, strict=True)))

    runner.say(f"Solving {snapshot.study.method.name} and checking the plan")
    solution = runner.call(solve, problem, payoff)
    result = runner.call(grade_solution, snapshot, problem, payoff, solution)
    return payoff, runner.call(verify, snapshot, result)
