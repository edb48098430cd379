"""The evaluation as a Prefect flow."""

from pathlib import Path
from typing import Any

from prefect import flow
from prefect.task_runners import ThreadPoolTaskRunner

from supplymix.flows.pipeline import THREADS, run_study
from supplymix.flows.prefect_runner import PrefectRunner
from supplymix.schemas.result import Result
from supplymix.tasks.ingest.locate import Source

_THREADS: Any = ThreadPoolTaskRunner(max_workers=THREADS)


@flow(name="supplymix", task_runner=_THREADS, persist_result=False, retries=0)
def evaluate_study(study: str, store: str, method: str | None = None) -> Result:
    """Award a study's demand among its offers, and store the award as a version."""
    return run_study(PrefectRunner(), Source(Path(study), method=method), Path(store))
