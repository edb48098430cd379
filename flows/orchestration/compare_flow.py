"""The comparison of methods as a Prefect flow."""

from datetime import date
from pathlib import Path
from typing import Annotated

from prefect import flow
from pydantic import Field

from supplymix.flows.orchestration.artifacts import publish_comparison
from supplymix.flows.orchestration.runner import scheduled_day, task_runner, tracked
from supplymix.flows.pipeline import compare_methods
from supplymix.schemas.results import Comparison
from supplymix.schemas.study import METHOD_NAMES, MethodName
from supplymix.tasks.ingest.locate import Source


@flow(name="supplymix-compare", task_runner=task_runner(), persist_result=False, retries=0)
def compare_study(
    study: str,
    methods: list[MethodName] | None = None,
    time_limit: Annotated[float, Field(gt=0)] = 60,
    as_of: date | None = None,
) -> Comparison:
    """Solve a study with each method, on the same weights and bounds. Stores nothing.

    Args:
        study: The study's folder or its study.yaml, as a path on the machine that runs the flow.
        methods: The methods to compare. If empty: all.
        time_limit: Seconds after which the best plan found so far is returned.
        as_of: The last day of a rolling window of deliveries. If empty: the day that the run was scheduled for.
    """
    source = Source(Path(study).expanduser(), as_of=as_of, today=scheduled_day())
    with tracked(source, ", methods compared") as runner:
        comparison = compare_methods(runner, source, methods or METHOD_NAMES, time_limit)
    runner.call(publish_comparison, comparison)
    return comparison
