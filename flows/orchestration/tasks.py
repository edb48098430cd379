"""Each stage as a Prefect task: a name for the UI, and when to try again."""

import logging
from collections.abc import Callable
from functools import wraps
from typing import Any

from prefect import State, Task
from prefect.cache_policies import NO_CACHE

from supplymix.flows.backtest import backtest_date
from supplymix.flows.orchestration.artifacts import publish_analysis, publish_comparison, publish_result
from supplymix.flows.orchestration.watch_artifacts import emit_slips, publish_watch
from supplymix.schemas.errors import TransientError
from supplymix.tasks.analysis.diff import diff_against_baseline
from supplymix.tasks.analysis.evidence import weigh_evidence, with_idle_awards
from supplymix.tasks.analysis.frontier import check_frontier, frontier_case
from supplymix.tasks.analysis.frontier_search import frontier_end, unlimited_end, walk_frontier
from supplymix.tasks.analysis.method_comparison import try_method
from supplymix.tasks.analysis.resolve import load_case
from supplymix.tasks.analysis.rule_costs import solve_without
from supplymix.tasks.analysis.scenarios import try_scenario
from supplymix.tasks.analysis.supplier_loss import lose_supplier
from supplymix.tasks.analysis.weight_sensitivity import solve_weights
from supplymix.tasks.analysis.withdrawal import withdraw_supplier
from supplymix.tasks.evaluate.grading import grade_solution
from supplymix.tasks.ingest.stage import ingest, read_receipts
from supplymix.tasks.prepare.computed_columns import compute_columns
from supplymix.tasks.prepare.measures import derive_measures
from supplymix.tasks.prepare.weights import compute_weights
from supplymix.tasks.report.files import keep_page
from supplymix.tasks.retry import RETRY_DELAYS
from supplymix.tasks.solve.award import solve
from supplymix.tasks.solve.build import build_problem
from supplymix.tasks.solve.payoff import best_plan, find_bounds
from supplymix.tasks.solve.premium import with_cheapest_plan
from supplymix.tasks.store.read import latest_version_with
from supplymix.tasks.store.watches import save_watch
from supplymix.tasks.store.write import reuse_version, save_analysis, save_version
from supplymix.tasks.verify.check import verify
from supplymix.tasks.watch.adherence import follow_approval
from supplymix.tasks.watch.scorecards import score_suppliers
from supplymix.tasks.watch.slips import find_slips

_NAMES: dict[Callable[..., Any], tuple[str, str]] = {
    ingest: ("ingest", "Read the study"),
    compute_columns: ("formulas", "Convert money and apply the formulas"),
    derive_measures: ("measures", "Derive the measures"),
    compute_weights: ("weights", "Compute the weights"),
    build_problem: ("model", "Build the model"),
    best_plan: ("payoff", "Best plan for {criterion}"),
    find_bounds: ("bounds", "Find the bounds"),
    with_cheapest_plan: ("cheapest", "Find the cheapest plan"),
    solve: ("solve", "Solve the goal programme"),
    grade_solution: ("grade", "Grade the plan"),
    verify: ("check", "Check the plan"),
    weigh_evidence: ("evidence", "Weigh the evidence of the deliveries"),
    with_idle_awards: ("idle", "Look for winners that have gone idle"),
    solve_without: ("rule-cost", "Solve without {rule}"),
    try_method: ("method", "Solve {method}"),
    publish_comparison: ("publish-comparison", "Publish the artifacts"),
    load_case: ("load", "Load the version"),
    try_scenario: ("scenario", "Scenario {scenario}"),
    solve_weights: ("opinions", "Weights of {batch}"),
    lose_supplier: ("loss", "Without {supplier}"),
    withdraw_supplier: ("withdrawal", "If {supplier} had not bid"),
    frontier_case: ("frontier-model", "Build the frontier's model"),
    unlimited_end: ("frontier-beyond", "Best for {criterion} beyond the limits"),
    frontier_end: ("frontier-end", "Frontier's end at {criterion}"),
    walk_frontier: ("frontier-points", "Frontier {walk}"),
    check_frontier: ("frontier-check", "Check the frontier's plans"),
    read_receipts: ("receipts", "Read the deliveries"),
    backtest_date: ("backtest", "As of {as_of}"),
    latest_version_with: ("version", "Find the study's version"),
    save_analysis: ("store-analysis", "Store the results"),
    publish_analysis: ("publish-analysis", "Publish the artifacts"),
    keep_page: ("report", "Write the report"),
    reuse_version: ("reuse", "Look for an unchanged version"),
    diff_against_baseline: ("change", "Compare with the approved or last version"),
    publish_result: ("publish", "Publish the artifacts"),
    save_version: ("store", "Store the version"),
    score_suppliers: ("scorecards", "Score the suppliers over time"),
    find_slips: ("slips", "Look for slips"),
    follow_approval: ("adherence", "Compare with the approved shares"),
    save_watch: ("store-watch", "Store the watch"),
    emit_slips: ("emit-slips", "Emit the slips"),
    publish_watch: ("publish-watch", "Publish the scorecards"),
}


class Sealed:
    """An input that neither Prefect nor Dask looks into. Dask makes a plain tuple of Prefect's `opaque`."""

    def __init__(self, content: object) -> None:
        self.content = content

    @staticmethod
    def unwrap(given: object) -> object:
        """Return the content of a sealed input, or any other input as it is."""
        return given.content if isinstance(given, Sealed) else given


def _is_transient(task: Any, task_run: Any, state: State[Any]) -> bool:
    """Tell Prefect whether to try a failed task again."""
    if transient := isinstance(state.data, TransientError):
        logging.getLogger(__name__).warning("%s Trying again.", state.data)
    return transient


def _as_task(stage: Callable[..., Any], name: str, run_name: str) -> Task[..., Any]:
    """Wrap a stage as a task. `run_name` is what the UI shows, and may name the stage's parameters in braces."""

    @wraps(stage)
    def unsealed(*args: Any, **kwargs: Any) -> Any:
        return stage(*map(Sealed.unwrap, args), **{key: Sealed.unwrap(value) for key, value in kwargs.items()})

    return Task(
        unsealed,
        name=name,
        task_run_name=run_name,
        # A path is the same after its file has changed, and hashing large tables costs seconds.
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=len(RETRY_DELAYS),
        retry_delay_seconds=list(RETRY_DELAYS),
        retry_condition_fn=_is_transient,
    )


TASKS = {stage: _as_task(stage, *names) for stage, names in _NAMES.items()}
