"""The evaluation as a Prefect flow. Deployments name it as `supplymix.flows.evaluate_flow:evaluate_study`."""

import os
from datetime import date
from pathlib import Path
from typing import Annotated

from prefect import flow
from pydantic import Field

from supplymix.flows.orchestration.artifacts import publish_result
from supplymix.flows.orchestration.runner import name_the_run, scheduled_day, task_runner, tracked
from supplymix.flows.pipeline import run_study
from supplymix.schemas.errors import SupplymixError
from supplymix.schemas.results import Result
from supplymix.schemas.study import MethodName
from supplymix.tasks.analysis.diff import change_since_baseline
from supplymix.tasks.ingest.locate import Source
from supplymix.tasks.report.files import keep_page


@flow(name="supplymix", task_runner=task_runner(), persist_result=False, retries=0)
def evaluate_study(
    study: str,
    store: str | None = None,
    method: MethodName | None = None,
    force: bool = False,
    alert_share: Annotated[float, Field(ge=0, le=1)] = 0.1,
    time_limit: Annotated[float, Field(gt=0)] | None = None,
    as_of: date | None = None,
    rule_costs: bool = False,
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
    """
    source = Source(Path(study).expanduser(), method=method, as_of=as_of, today=scheduled_day())
    path = Path(store or os.environ.get("SUPPLYMIX_STORE") or "supplymix.duckdb").expanduser()
    with tracked(source) as runner:
        result = run_study(runner, source, path, force, time_limit, rule_costs)
    name_the_run(f"{result.study}, version {result.version}{' (unchanged)' * result.reused}")
    try:
        page = runner.call(keep_page, path, result.version or 0, not result.reused)
        runner.call(publish_result, result, runner.call(change_since_baseline, path, result), alert_share, page)
    except Exception as error:
        raise SupplymixError(f"Version {result.version} is stored, but could not be published. {error}") from error
    return result
