"""The evaluation as a Prefect flow. Deployments name it as `supplymix.flows.evaluate_flow:evaluate_study`."""

import os
from pathlib import Path
from typing import Annotated, Any, get_args

from prefect import flow, get_client
from prefect.runtime import flow_run
from prefect.task_runners import ThreadPoolTaskRunner
from pydantic import Field, WithJsonSchema

from supplymix.flows.pipeline import THREADS, run_study
from supplymix.flows.prefect_runner import PrefectRunner
from supplymix.schemas.errors import SupplymixError
from supplymix.schemas.result import Result
from supplymix.schemas.study import MethodName
from supplymix.tasks.changes import change_since_baseline
from supplymix.tasks.ingest.locate import Source, study_name
from supplymix.tasks.report.prefect_artifacts import publish_failure, publish_result

# Spelt out, so that the UI's form shows a drop-down however few methods there are.
_MethodChoice = Annotated[MethodName, WithJsonSchema({"type": "string", "enum": list(get_args(MethodName))})]
_THREADS: Any = ThreadPoolTaskRunner(max_workers=THREADS)


@flow(name="supplymix", task_runner=_THREADS, persist_result=False, retries=0)
def evaluate_study(
    study: str,
    store: str | None = None,
    method: _MethodChoice | None = None,
    force: bool = False,
    alert_share: Annotated[float, Field(ge=0, le=1)] = 0.1,
) -> Result:
    """Award a study's demand among its offers, and store the award as a version.

    Args:
        study: The study's folder or its study.yaml, as a path on the machine that runs the flow.
        store: The DuckDB file of versions. If empty: SUPPLYMIX_STORE, else supplymix.duckdb in the working folder.
        method: A method to use in place of the study's own.
        force: Store a new version even if nothing has changed.
        alert_share: Emit supplymix.award.moved when more than this share of the spend moves, from 0 to 1.
    """
    source = Source(Path(study).expanduser(), method=method)
    path = Path(store or os.environ.get("SUPPLYMIX_STORE") or "supplymix.duckdb").expanduser()
    runner, name = PrefectRunner(), study_name(source)
    _name_the_run(name)
    try:
        result = run_study(runner, source, path, force)
    except SupplymixError as error:
        publish_failure(name, error)
        raise
    _name_the_run(f"{result.study}, version {result.version}{' (unchanged)' * result.reused}")
    try:
        runner.call(publish_result, result, runner.call(change_since_baseline, path, result), alert_share)
    except Exception as error:
        raise SupplymixError(f"Version {result.version} is stored, but could not be published. {error}") from error
    return result


def _name_the_run(name: str) -> None:
    with get_client(sync_client=True) as client:
        client.set_flow_run_name(flow_run.id, name)
