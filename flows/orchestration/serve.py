"""Serves a study: Prefect's server, a deployment and its runner in one process.

Like `tracking`, this imports Prefect only after its environment is set.
"""

import asyncio
import re
from collections.abc import Callable
from contextlib import redirect_stderr, suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from typing import Any, TypedDict
from uuid import UUID
from zoneinfo import ZoneInfo

import httpx
from pydantic import ValidationError
from tzlocal import get_localzone_name

from supplymix.flows.orchestration.tracking import prefect_server, prefect_settings
from supplymix.schemas.errors import Fault, InputError, SupplymixError
from supplymix.schemas.text import counted
from supplymix.tasks.context import RunContext

POLL_SECONDS = 2
# A scheduled run that is first seen later than this fell due while the machine slept.
MISSED_AFTER = timedelta(minutes=1)


class Serving(TypedDict):
    """Where a served study is to be found: what `serve --json` prints."""

    deployment: str
    ui: str
    api: str
    store: str
    timezone: str
    next_run: str | None


@dataclass(frozen=True)
class Schedule:
    """When a served study runs. `crons` holds Prefect's schedules, and is empty if it runs only on request."""

    timezone: str
    crons: list[Any]

    def next_run(self) -> datetime | None:
        """Return the next time that Prefect's scheduler will choose, in the schedule's zone, if there is one."""
        from prefect.server.schemas.schedules import CronSchedule

        for cron in self.crons:
            with suppress(ValueError):  # no such day
                for moment in asyncio.run(CronSchedule(cron=cron.cron, timezone=self.timezone).get_dates(n=1)):
                    return datetime.fromtimestamp(moment.timestamp(), ZoneInfo(self.timezone))
        return None


def parse_schedule(cron: str | None, timezone: str | None) -> Schedule:
    """Read a cron expression, in the time zone given or else this machine's. It must have five fields, and a future."""
    prefect_settings()
    from prefect.client.schemas.schedules import CronSchedule

    timezone = timezone or get_localzone_name() or "UTC"
    if cron is None:
        return Schedule(timezone, [])
    fields = 'Give minute, hour, day, month and weekday, as in "0 6 * * 1".'
    faults = {
        "cron": Fault("--cron", f"found '{cron}'. {fields}"),
        "timezone": Fault("--timezone", f"found '{timezone}'. Name a zone such as Europe/Berlin or UTC."),
    }
    # Prefect reads a sixth field as seconds, which other schedulers put first: "0 0 6 * * 1" would run monthly.
    wrong = ["cron"] if len(cron.split()) > 5 else []
    if wrong:
        faults["cron"] = Fault("--cron", f"found '{cron}', which has {len(cron.split())} fields, not 5. {fields}")
    try:
        schedule = Schedule(timezone, [CronSchedule(cron=cron, timezone=timezone)])
    except ValidationError as error:
        wrong += [str(detail["loc"][0]) for detail in error.errors()]
    if wrong:
        raise InputError(fault for name, fault in faults.items() if name in wrong)
    if schedule.next_run() is None:
        raise InputError([Fault("--cron", f"found '{cron}', which would never run: there is no such day. {fields}")])
    return schedule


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

        def announce(next_run: datetime | None) -> None:
            serving = Serving(
                deployment=f"supplymix/{name}",
                ui=settings.ui_url or api.removesuffix("/api"),
                api=api,
                store=parameters["store"],
                timezone=schedule.timezone,
                next_run=next_run.isoformat() if next_run else None,
            )
            on_ready(serving)

        context.raise_if_cancelled()
        deployed: list[UUID] = []
        try:
            asyncio.run(_carry_out_runs(name, parameters, schedule, deployed.append, announce, context))
        finally:
            _pause(deployed)


def _pause(deployments: list[UUID]) -> None:
    """Pause the schedule. The runner does so too, but only if it had started and its stopping is not cut short."""
    from prefect import get_client

    with suppress(httpx.HTTPError), get_client(sync_client=True) as client:
        for deployment_id in deployments:
            client.request("POST", "/deployments/{id}/pause_deployment", path_params={"id": deployment_id})


async def _carry_out_runs(
    name: str,
    parameters: dict[str, Any],
    schedule: Schedule,
    on_deployed: Callable[[UUID], None],
    on_ready: Callable[[datetime | None], None],
    context: RunContext,
) -> None:
    """Register the deployment, and start a process for each of its runs that falls due."""
    from prefect.context import AsyncClientContext
    from prefect.runner import Runner
    from prefect.types.entrypoint import EntrypointType

    from supplymix.flows.evaluate_flow import evaluate_study

    deployment = await evaluate_study.ato_deployment(
        name="supplymix", schedules=schedule.crons, parameters=parameters, entrypoint_type=EntrypointType.MODULE_PATH
    )
    deployment.name = name  # given above, it would be read as a file's name and cut at a dot
    # By default a run is taken up ten seconds before it is due, and stopping in that time would mark it as crashed.
    runner = Runner(query_seconds=POLL_SECONDS, prefetch_seconds=0, pause_on_shutdown=True, limit=2)
    async with AsyncClientContext.get_or_create() as shared:  # the runner takes its client from here
        _skip_missed_runs(shared.client, context)
        deployment_id = await runner.aadd_deployment(deployment)
        on_deployed(deployment_id)
        # The scheduler would get to it only seconds later, when the run that we announce might be past.
        await shared.client.request("POST", "/deployments/{id}/schedule", path_params={"id": deployment_id})
        on_ready(await asyncio.to_thread(schedule.next_run))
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


def _skip_missed_runs(client: Any, context: RunContext) -> None:
    """Make this client's polls for due runs delete, and leave out, the scheduled runs that were missed.

    Prefect plans runs ahead, and would start all that a killed process or a sleeping machine left behind. A check
    beside the runner would race with it on waking, so this one is in the poll. A run that waits for its turn was
    seen in time, and one that somebody asked for is never missed.
    """
    from prefect.exceptions import ObjectNotFound

    poll, started = client.get_scheduled_flow_runs_for_deployments, datetime.now(UTC)
    waiting: set[UUID] = set()

    async def poll_without_missed(*args: Any, **kwargs: Any) -> list[Any]:
        nonlocal waiting
        due = await poll(*args, **kwargs)
        earliest = max(started, datetime.now(UTC) - MISSED_AFTER)
        missed = {
            run.id
            for run in due
            if run.auto_scheduled and run.id not in waiting and run.next_scheduled_start_time < earliest
        }
        waiting = {run.id for run in due} - missed
        for run_id in missed:
            with suppress(ObjectNotFound):
                await client.delete_flow_run(run_id)
        if missed:
            context.report(f"Skipped {counted(len(missed), 'run')} that fell due while this was stopped or asleep.")
        return [run for run in due if run.id in waiting]

    client.get_scheduled_flow_runs_for_deployments = poll_without_missed


async def _stop_when_cancelled(task: asyncio.Task[Any] | None, context: RunContext) -> None:
    """Cancel the task once the context is cancelled, as asyncio does on Ctrl-C."""
    while not context.is_cancelled:
        await asyncio.sleep(0.2)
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


# Prefect puts the class's name before a message. That helps only with an error that was not foreseen.
_OWN_ERROR = re.compile(r"^(Supplymix|Input|Infeasible|OutOfTime|Transient|Solver|PlanCheck)Error: ")


def _describe_run(run: dict[str, Any]) -> str:
    """Return the time, the run's name and state, and the first line of its error, if any."""
    message = (run["state"]["message"] or "").removeprefix("Flow run encountered an exception: ")
    first_line = _OWN_ERROR.sub("", message.split("\n")[0])
    return f"{datetime.now():%Y-%m-%d %H:%M:%S}  {run['name']}: {run['state_name']}. {first_line}"
