"""What the flows share: calling the stages as Prefect tasks, and showing the run in the UI."""

import logging
import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date
from pathlib import Path
from typing import Any, cast
from zoneinfo import ZoneInfo

from prefect import get_client, unmapped
from prefect.logging.handlers import APILogHandler
from prefect.runtime import deployment, flow_run
from prefect.task_runners import ThreadPoolTaskRunner
from prefect.utilities.annotations import opaque

from supplymix.flows.orchestration.artifacts import publish_failure
from supplymix.flows.orchestration.tasks import TASKS, Sealed
from supplymix.flows.pipeline import Key, Out, P, Runner, Shared
from supplymix.flows.secret_blocks import SecretBlocks
from supplymix.schemas.errors import Fault, InputError, SupplymixError
from supplymix.schemas.handoffs import THREADS
from supplymix.tasks.context import current_context, gather
from supplymix.tasks.ingest.locate import Source, study_name
from supplymix.tasks.solve.methods import MethodName

# How many tasks each flow run of this process has started: what a server must have on record before it stops.
TASKS_STARTED: Counter[str | None] = Counter()


class PrefectRunner(Runner):
    """Calls the stages as tasks of the current flow run, under the context that is active round the flow."""

    def __init__(self) -> None:
        super().__init__(current_context())
        self.flow_run_id = flow_run.id

    def call(self, stage: Callable[P, Out], *args: P.args, **kwargs: P.kwargs) -> Out:
        """Run one stage as a task, which Prefect tries again if it meets a locked store or a file being written."""
        self.context.raise_if_cancelled()
        TASKS_STARTED[self.flow_run_id] += 1
        # Walking a large input costs seconds. A dict gathers a fan-out, and walking it draws the UI's arrows.
        inputs = [argument if isinstance(argument, dict) else opaque(argument) for argument in args]
        with self.context.active():
            return cast(Out, TASKS[stage](*inputs, **kwargs))

    def fan_out(self, stage: Callable[[Shared, Key], Out], shared: Shared, keys: Sequence[Key]) -> list[Out]:
        """Run the stage as one task for each key, side by side, and return the results in the order of the keys."""
        self.context.raise_if_cancelled()
        TASKS_STARTED[self.flow_run_id] += len(keys)
        with self.context.active():  # Prefect copies it into each task's thread
            futures: Any = TASKS[stage].map(unmapped(Sealed(shared)), list(keys))
            gather((future.wait() for future in futures), len(keys))
            self.context.raise_if_cancelled()  # Prefect would report a cancelled task as a crash
            return list(futures.result())


def thread_runner() -> Any:
    """Return a runner whose fan-outs use threads of this process."""
    return ThreadPoolTaskRunner(max_workers=THREADS)


def task_runner() -> Any:
    """Return the runner for the fan-outs: threads, or the Dask cluster that SUPPLYMIX_DASK_ADDRESS names."""
    if not (address := os.environ.get("SUPPLYMIX_DASK_ADDRESS")):
        return thread_runner()
    try:
        from prefect_dask import DaskTaskRunner
    except ImportError:
        message = "is set, but prefect-dask is not installed. Install supplymix with its 'dask' extra, or unset it."
        raise InputError([Fault("SUPPLYMIX_DASK_ADDRESS", message)]) from None
    return DaskTaskRunner(address=address)


def _require_scheduler() -> None:
    """Fail now if the Dask scheduler does not answer. Dask itself would connect only at the first fan-out."""
    if address := os.environ.get("SUPPLYMIX_DASK_ADDRESS"):
        from distributed import Client

        try:
            Client(address, timeout=10, set_as_default=False).close()
        except (OSError, ValueError) as error:
            raise SupplymixError(
                f"No Dask scheduler answers at '{address}' ({error}).\n"
                "Start it, or correct or unset SUPPLYMIX_DASK_ADDRESS."
            ) from None


def flow_source(study: str, as_of: date | None, method: MethodName | None = None) -> Source:
    """Return the study that a flow's parameters name, with the day that the run was scheduled for as today."""
    path = Path(study).expanduser()
    return Source(path, method=method, as_of=as_of, today=_scheduled_day(), find_secret=SecretBlocks())


def _scheduled_day() -> date:
    """Return the day that this flow run was scheduled for. A late start does not move it.

    It is the day in the schedule's own time zone: Monday 06:00 in Tokyo is still Sunday in UTC.
    """
    zone = None
    if deployment.id:
        with get_client(sync_client=True) as client:
            creator = client.read_flow_run(flow_run.id).created_by
            schedules = client.read_deployment(deployment.id).schedules
        own = [schedule for schedule in schedules if creator and schedule.id == creator.id] or schedules
        zone = ZoneInfo(getattr(own[0].schedule, "timezone", None) or "UTC") if own else None
    return date.fromisoformat(f"{flow_run.scheduled_start_time.astimezone(zone):%Y-%m-%d}")


def rename_flow_run(name: str) -> None:
    """Set the name under which the current flow run appears in the UI."""
    with get_client(sync_client=True) as client:
        client.set_flow_run_name(flow_run.id, name)


@contextmanager
def tracked(source: Source, suffix: str = "") -> Iterator[PrefectRunner]:
    """Yield the runner for the current flow run.

    The run is named after its study, with `suffix`. Progress goes to its log, and a failure to an artifact.
    """
    name = study_name(source)
    rename_flow_run(name + suffix)
    logger, handler = logging.getLogger("supplymix"), APILogHandler()
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        _require_scheduler()
        yield PrefectRunner()
    except SupplymixError as error:
        publish_failure(name, error)
        raise
    finally:
        logger.removeHandler(handler)
