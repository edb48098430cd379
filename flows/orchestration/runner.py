"""What the flows share: calling the stages as Prefect tasks, and showing the run in the UI."""

import logging
import os
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from datetime import date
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
from supplymix.schemas.errors import Fault, InputError, SupplymixError
from supplymix.schemas.handoffs import THREADS
from supplymix.tasks.context import current_context, gather
from supplymix.tasks.ingest.locate import Source, study_name

# How many tasks each flow run of this process has started: what a server must have on record before it stops.
TASKS_STARTED: Counter[str | None] = Counter()


class PrefectRunner(Runner):
    def __init__(self) -> None:
        super().__init__(current_context())
        self.flow_run_id = flow_run.id

    def call(self, stage: Callable[P, Out], *args: P.args, **kwargs: P.kwargs) -> Out:
        TASKS_STARTED[self.flow_run_id] += 1
        # Walking a large input costs seconds. A dict gathers a fan-out, and walking it draws the UI's arrows.
        with self.context.active():
            return cast(Out, TASKS[stage](*(it if isinstance(it, dict) else opaque(it) for it in args), **kwargs))

    def fan_out(self, stage: Callable[[Shared, Key], Out], shared: Shared, keys: Sequence[Key]) -> list[Out]:
        TASKS_STARTED[self.flow_run_id] += len(keys)
        with self.context.active():  # Prefect copies it into each task's thread
            futures: Any = TASKS[stage].map(unmapped(Sealed(shared)), list(keys))
            gather((it.wait() for it in futures), len(keys))
            return list(futures.result())


def task_runner() -> Any:
    """Where the fan-outs run: in threads here, or on the Dask cluster that SUPPLYMIX_DASK_ADDRESS names."""
    if not (address := os.environ.get("SUPPLYMIX_DASK_ADDRESS")):
        return ThreadPoolTaskRunner(max_workers=THREADS)
    try:
        from prefect_dask import DaskTaskRunner
    except ImportError:
        message = "is set, but prefect-dask is not installed. Install supplymix with its 'dask' extra, or unset it."
        raise InputError([Fault("SUPPLYMIX_DASK_ADDRESS", message)]) from None
    return DaskTaskRunner(address=address)


def _require_scheduler() -> None:
    """Before any work: Dask itself would connect only at the first fan-out."""
    if address := os.environ.get("SUPPLYMIX_DASK_ADDRESS"):
        from distributed import Client

        try:
            Client(address, timeout=10, set_as_default=False).close()
        except (OSError, ValueError) as error:
            raise SupplymixError(
                f"No Dask scheduler answers at '{address}' ({error}).\n"
                "Start it, or correct or unset SUPPLYMIX_DASK_ADDRESS."
            ) from None


def scheduled_day() -> date:
    """On the schedule's own calendar: Monday 06:00 in Tokyo is still Sunday in UTC. A late start does not move it."""
    zone = None
    if deployment.id:
        with get_client(sync_client=True) as client:
            creator = client.read_flow_run(flow_run.id).created_by
            schedules = client.read_deployment(deployment.id).schedules
        own = [it for it in schedules if creator and it.id == creator.id] or schedules
        zone = ZoneInfo(getattr(own[0].schedule, "timezone", None) or "UTC") if own else None
    return date.fromisoformat(f"{flow_run.scheduled_start_time.astimezone(zone):%Y-%m-%d}")


def name_the_run(name: str) -> None:
    with get_client(sync_client=True) as client:
        client.set_flow_run_name(flow_run.id, name)


@contextmanager
def tracked(source: Source, suffix: str = "") -> Iterator[PrefectRunner]:
    """Inside a flow: names the run for its study, sends our progress to its log, and publishes why it failed."""
    name = study_name(source)
    name_the_run(name + suffix)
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
