"""A server, a deployment and its runner in one process. Like `tracking`, it imports Prefect late."""

import asyncio
import logging
import re
import signal
from collections.abc import Callable
from contextlib import redirect_stderr, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, TypedDict
from uuid import UUID

import httpx
from pydantic import ValidationError
from tzlocal import get_localzone_name

from supplymix.flows.orchestration.tracking import prefect_server, prefect_settings
from supplymix.flows.preview import preview
from supplymix.schemas.errors import Fault, InputError, SupplymixError
from supplymix.tasks.ingest.locate import Source
from supplymix.tasks.store.access import check_destination

log = logging.getLogger(__name__)

POLL_SECONDS = 2


class Serving(TypedDict):
    deployment: str
    ui: str
    api: str
    store: str
    timezone: str


def serve_study(
    study: Path,
    store: Path,
    cron: str | None,
    timezone: str | None,
    port: int,
    options: dict[str, float | None],
    announce: Callable[[Serving], None],
) -> None:
    """Returns on Ctrl-C or SIGTERM, with the schedule paused. `options` are further parameters of the flow."""
    # A shell starts background jobs deaf to SIGINT, and a service manager sends SIGTERM.
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        settings = prefect_settings()
        timezone = timezone or get_localzone_name() or "UTC"
        schedules = _schedules(cron, timezone)
        check_destination(store)
        name = re.sub(r"[/%&<>]", "-", preview(Source(study, quiet_for=0)).study.name)
        parameters = {"study": str(study.absolute()), "store": str(store.absolute()), **options}
        with (
            prefect_server(port) as (api, _),
            # Each run is a process, which prints a traceback if Ctrl-C meets it while it starts.
            (settings.home / "supplymix-runs.log").open("a", encoding="utf-8") as errors,
            redirect_stderr(errors),
        ):
            ui = settings.ui_url or api.removesuffix("/api")
            serving = Serving(
                deployment=f"supplymix/{name}", ui=ui, api=api, store=str(store.absolute()), timezone=timezone
            )
            asyncio.run(_carry_out_runs(name, schedules, parameters, lambda: announce(serving)))
    log.info("Stopped.")


def _schedules(cron: str | None, timezone: str) -> list[Any]:
    from prefect.client.schemas.schedules import CronSchedule

    try:
        return [] if cron is None else [CronSchedule(cron=cron, timezone=timezone)]
    except ValidationError as error:
        faults = {
            "cron": Fault("--cron", f"found '{cron}'. Give minute, hour, day, month and weekday, as in \"0 6 * * 1\"."),
            "timezone": Fault("--timezone", f"found '{timezone}'. Name a zone such as Europe/Berlin or UTC."),
        }
        raise InputError(faults[str(it["loc"][0])] for it in error.errors()) from None


async def _carry_out_runs(
    name: str, schedules: list[Any], parameters: dict[str, Any], ready: Callable[[], None]
) -> None:
    from prefect.runner import Runner
    from prefect.types.entrypoint import EntrypointType

    from supplymix.flows.evaluate_flow import evaluate_study

    deployment = await evaluate_study.ato_deployment(
        name="supplymix", schedules=schedules, parameters=parameters, entrypoint_type=EntrypointType.MODULE_PATH
    )
    deployment.name = name  # as it is: given above, it would be read as a file's name and cut at a dot
    runner = Runner(query_seconds=POLL_SECONDS, pause_on_shutdown=True, limit=2)
    deployment_id = await runner.aadd_deployment(deployment)
    ready()
    reporting = asyncio.create_task(_report_runs(deployment_id))
    try:
        await runner.start()
    except* httpx.HTTPError as errors:
        raise SupplymixError(f"Prefect's server stopped answering ({errors.exceptions[0]}).") from None
    finally:
        reporting.cancel()


async def _report_runs(deployment_id: UUID) -> None:
    """A line in the terminal for each run that ends."""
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
                        why = (run["state"]["message"] or "").removeprefix("Flow run encountered an exception: ")
                        when = f"{datetime.now():%Y-%m-%d %H:%M:%S}"
                        log.info("%s  %s: %s. %s", when, run["name"], run["state_name"], why.split("\n")[0])
