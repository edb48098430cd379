"""Calls the stages as Prefect tasks."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, cast

from prefect import get_run_logger, unmapped
from prefect.runtime import flow_run
from prefect.utilities.annotations import opaque

from supplymix.flows.pipeline import Out, P, Runner, Shared
from supplymix.tasks.prefect_tasks import TASKS

# How many tasks each flow run of this process has started: what a server must have on record before it stops.
TASKS_STARTED: Counter[str | None] = Counter()


class PrefectRunner(Runner):
    def __init__(self) -> None:
        self.flow_run_id = flow_run.id

    def say(self, progress: str) -> None:
        super().say(progress)
        get_run_logger().info(progress)

    def call(self, stage: Callable[P, Out], *args: P.args, **kwargs: P.kwargs) -> Out:
        TASKS_STARTED[self.flow_run_id] += 1
        # Walking a large input costs seconds. A dict gathers a fan-out, and walking it draws the UI's arrows.
        return cast(Out, TASKS[stage](*(it if isinstance(it, dict) else opaque(it) for it in args), **kwargs))

    def fan_out(self, stage: Callable[[Shared, str], Out], shared: Shared, keys: Sequence[str]) -> list[Out]:
        TASKS_STARTED[self.flow_run_id] += len(keys)
        futures: Any = TASKS[stage].map(unmapped(opaque(shared)), list(keys))
        return list(futures.result())
