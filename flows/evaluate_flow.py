"""The evaluation as a Prefect flow. Deployments name it as `supplymix.flows.evaluate_flow:evaluate_study`."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from datetime import date
from typing import Annotated

from prefect import flow
from pydantic import Field

from supplymix.flows import defaults
from supplymix.flows.orchestration.artifacts import publish_result
from supplymix.flows.orchestration.runner import flow_source, rename_flow_run, task_runner, tracked
from supplymix.flows.orchestration.watch_artifacts import emit_slips, publish_watch
from supplymix.flows.pipeline import run_study
from supplymix.schemas.errors import SupplymixError
from supplymix.schemas.results import Result, VersionDiff
from supplymix.tasks.analysis.diff import diff_against_baseline
from supplymix.tasks.report.files import keep_page
from supplymix.tasks.solve.methods import MethodName

AwardListener = Callable[[Result, VersionDiff | None], None]
_LISTENER: ContextVar[AwardListener | None] = ContextVar("supplymix_award_listener", default=None)


@flow(name="supplymix", task_runner=task_runner(), persist_result=False, retries=0)
def evaluate_study(
    study: str,
    store: str | None = None,
    method: MethodName | None = None,
    force: bool = False,
    alert_share: Annotated[float, Field(ge=0, le=1)] = defaults.ALERT_SHARE,
    time_limit: Annotated[float, Field(gt=0)] | None = None,
    as_of: date | None = None,
    rule_costs: bool = False,
    gap: Annotated[float, Field(ge=0, lt=1)] | None = None,
) -> Result:
    """Award a study's demand among its offers, and store the award as a version.

    Args:
        study: The study's folder or its study.yaml, as a path on the machine that runs the flow.
        store: The DuckDB file of versions. If empty: SUPPLYMIX_STORE, else supplymix.duckdb in the working folder.
        method: A method to use in place of the study's own.
        force: Store a new version even if nothing has changed.
        alert_share: Emit supplymix.award.moved when more than this share of the spend moves, from 0 to 1.
        time_limit: Seconds after which the best plan found so far is returned.
        as_of: The last day of a rolling window of deliveries. If empty: the day that the run was scheduled for.
        rule_costs: Also solve without each rule in turn, to tell what it costs.
        gap: Stop once the plan is proven within this fraction of the best, such as 0.005 for half a per cent.
    """
    source = flow_source(study, as_of, method)
    path = defaults.store_path(store)
    with tracked(source) as runner:
        result = run_study(runner, source, path, force, time_limit, rule_costs, gap)
    name = f"{result.study}, version {result.version}"
    rename_flow_run(f"{name} (unchanged)" if result.reused else name)
    try:
        change = runner.call(diff_against_baseline, path, result)
        if listener := _LISTENER.get():
            listener(result, change if change and change.before.version != result.version else None)
        is_changed = not result.reused or bool(result.watch and result.watch.is_new)
        page = runner.call(keep_page, path, result.version or 0, is_changed)
        runner.call(publish_result, result, change, alert_share, page)
        if result.watch:
            runner.call(emit_slips, path, result.study)
            runner.call(publish_watch, result.study, result.watch)
    except Exception as error:
        raise SupplymixError(f"Version {result.version} is stored, but could not be published. {error}") from error
    return result


@contextmanager
def on_stored_award(listener: AwardListener) -> Iterator[None]:
    """Have `evaluate_study` hand over its award before it writes the page and the artifacts, which take seconds.

    The listener also gets the change from the baseline, if that is another version. Its own failure, such as a closed
    pipe, is not the run's, and is raised only at the end of the block.
    """
    failures: list[BaseException] = []

    def listen(result: Result, change: VersionDiff | None) -> None:
        try:
            listener(result, change)
        except (Exception, SystemExit) as failure:  # rich exits on a closed pipe
            failures.append(failure)

    token = _LISTENER.set(listen)
    try:
        yield
    finally:
        _LISTENER.reset(token)
    if failures:
        raise failures[0]
