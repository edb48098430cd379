"""Serves a study: Prefect's server, a deployment and its runner in one process.

Like `tracking`, this imports Prefect only after its environment is set.
"""

import asyncio
import re
from collections.abc import Callable
from contextlib import redirect_stderr, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, TypedDict
from uuid import UUID

import httpx
from pydantic import ValidationError
from tzlocal import get_localzone_name

from supplymix.flows.orchestration.tracking import prefect_server, prefect_settings
from supplymix.schemas.errors import Fault, InputError, SupplymixError
from supplymix.tasks.context import RunContext

POLL_SECONDS = 2


class Serving(TypedDict):
    """Where a served study is to be found: what `serve --json` prints."""

    deployment: str
    ui: str
    api: str
    store: str
    timezone: str


@dataclass(frozen=True)
class Schedule:
    """When a served study runs. `crons` holds Prefect's schedules, and is empty if it runs only on request."""

    timezone: str
    crons: list[Any]


def parse_schedule(cron: str | None, timezone: str | None) -> Schedule:
    """Read a cron expression, in the time zone given or else this machine's."""
    prefect_settings()
    from prefect.client.schemas.schedules import CronSchedule

    timezone = timezone or get_localzone_name() or "UTC"
    try:
        return Schedule(timezone, [] if cron is None else [CronSchedule(cron=cron, timezone=timezone)])
    except ValidationError as error:
        faults = {
            "cron": Fault("--cron", f"found '{cron}'. Give minute, hour, day, month and weekday, as in \"0 6 * * 1\"."),
            "timezone": Fault("--timezone", f"found '{timezone}'. Name a zone such as Europe/Berlin or UTC."),
        }
        raise InputError(faults[str(detail["loc"][0])] for detail in error.errors()) from None


def serve_deployment(
    study_name: str,
    parameters: dict[str, Any],
    schedule: Schedule,
    port: int,
    on_ready: Callable[[Serving], None],
    context: RunContext,
) -> None:
    """Deploy `evaluate_study` with these parameters, and carry out its runs until cancelled or interrupted.

    Either way the schedule is left paused.
    """
    settings = prefect_settings()
    name = re.sub(r"[/%&<>]", "-", study_name)  # Prefect refuses these in a name
    with (
        prefect_server(port) as (api, _),
        # Each run is a process, which prints a traceback if Ctrl-C meets it while it starts.
        (settings.home / "supplymix-runs.log").open("a", encoding="utf-8") as errors,
        redirect_stderr(errors),
        suppress(asyncio.CancelledError),
    ):
        serving = Serving(
            deployment=f"supplymix/{name}",
            ui=settings.ui_url or api.removesuffix("/api"),
            api=api,
            store=parameters["store"],
            timezone=schedule.timezone,
        )
        asyncio.run(_carry_out_runs(name, parameters, schedule, lambda: on_ready(serving), context))


async def _carry_out_runs(
    name: str, parameters: dict[str, Any], schedule: Schedule, on_ready: Callable[[], None], context: RunContext
) -> None:
    """Register the deployment, and start a process for each of its runs that falls due."""
    from prefect.runner import Runner
    from prefect.types.entrypoint import EntrypointType

    from supplymix.flows.evaluate_flow import evaluate_study

    deployment = await evaluate_study.ato_deployment(
        name="supplymix", schedules=schedule.crons, parameters=parameters, entrypoint_type=EntrypointType.MODULE_PATH
    )
    deployment.name = name  # given above, it would be read as a file's name and cut at a dot
    # By default a run is taken up ten seconds before it is due, and stopping in that time would mark it as crashed.
    runner = Runner(query_seconds=POLL_SECONDS, prefetch_seconds=0, pause_on_shutdown=True, limit=2)
    deployment_id = await runner.aadd_deployment(deployment)
    on_ready()
    watchers = [
        asyncio.create_task(_report_ended_runs(deployment_id, context)),
        asyncio.create_task(_stop_when_cancelled(asyncio.current_task(), context)),
    ]
    try:
        await runner.start()
    except* httpx.HTTPError as errors:
        raise SupplymixError(f"Prefect's server stopped answering ({errors.exceptions[0]}).") from None
    finally:
        for watcher in watchers:
            watcher.cancel()


async def _stop_when_cancelled(task: asyncio.Task[Any] | None, context: RunContext) -> None:
    """Cancel the task once the context is cancelled, as asyncio does on Ctrl-C."""
    while not context.is_cancelled:
        await asyncio.sleep(POLL_SECONDS)
    if task:
        task.cancel()


async def _report_ended_runs(deployment_id: UUID, context: RunContext) -> None:
    """Report one line for each run of the deployment that ends."""
    from prefect import get_client

    seen: set[str] = set()
    ended = {
        "flow_runs": {
            "deployment_id": {"any_": [str(deployment_id)]},
            "state": {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED", "CANCELLED"]}},
            "end_time": {"after_": datetime.now(UTC).isoformat()},
        },
        "sort": "END_TIME_DESC",
        "limit": 10,
    }
    async with get_client() as client:
        while True:
            await asyncio.sleep(POLL_SECONDS)
            with suppress(httpx.HTTPError):
                for run in reversed((await client.request("POST", "/flow_runs/filter", json=ended)).json()):
                    if run["id"] not in seen:
                        seen.add(run["id"])
                        context.report(_describe_run(run))


def _describe_run(run: dict[str, Any]) -> str:
    """Return the time, the run's name and state, and the first line of its error, if any."""
    message = (run["state"]["message"] or "").removeprefix("Flow run encountered an exception: ")
    first_line = message.split("\n")[0]
    return f"{datetime.now():%Y-%m-%d %H:%M:%S}  {run['name']}: {run['state_name']}. {first_line}"
