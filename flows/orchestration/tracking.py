"""Runs the flow from the command line: quietly, on the user's Prefect server or on a temporary one.

Prefect reads its environment when it is first imported, so nothing here imports it at the top.
"""

import logging
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from supplymix.flows.orchestration.server import own_server, serving
from supplymix.schemas.errors import SupplymixError

log = logging.getLogger(__name__)

_DEFAULTS = {
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "DO_NOT_TRACK": "1",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    # The logs still reach the UI.
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
    "PREFECT_INTERNAL_LOGGING_LEVEL": "CRITICAL",
}


def prefect_settings() -> Any:
    for name, value in _DEFAULTS.items():
        os.environ.setdefault(name, value)
    from prefect.settings import get_current_settings

    return get_current_settings()


@contextmanager
def tracking() -> Iterator[None]:
    """Import and call a flow inside this."""
    with prefect_server(port=None) as (_, is_ours):
        seconds = 3  # after Ctrl-C, some tasks will never report an end
        try:
            yield
            seconds = 30
        except SupplymixError:
            seconds = 30
            raise
        finally:
            if is_ours:
                _wait_until_recorded(seconds)


@contextmanager
def prefect_server(port: int | None) -> Iterator[tuple[str, bool]]:
    """Points Prefect at a server. Yields its API's address, and whether it stops when we do.

    That is the user's own, else the one of a `serve` that is up, else a new one: on `port`, or a temporary one.
    """
    settings = prefect_settings()
    with ExitStack() as stack:
        api = settings.api.url or serving(settings.home)
        if is_ours := not api:
            log.info(
                "Starting Prefect's server"
                if port is not None
                else "Starting a temporary Prefect server (--no-track runs without it)"
            )
            api = stack.enter_context(own_server(settings.home, port))
        if not settings.api.url:
            stack.enter_context(_talking_to(api))
        _require_server(api)
        yield api, is_ours


@contextmanager
def _talking_to(api: str) -> Iterator[None]:
    from prefect.settings import PREFECT_API_URL, temporary_settings

    # A proxy set for the office network cannot reach this machine's own ports.
    for name in ("no_proxy", "NO_PROXY"):
        os.environ[name] = ",".join(filter(None, [os.environ.get(name), "127.0.0.1"]))
    with temporary_settings({PREFECT_API_URL: api}):
        yield


def _require_server(api: str) -> None:
    from prefect.client.orchestration import get_client

    with get_client(sync_client=True) as client:
        if (error := client.api_healthcheck()) is not None:
            raise SupplymixError(
                f"The Prefect server at {api} does not answer ({error}).\n"
                "Start it, unset PREFECT_API_URL (also in your Prefect profile), or use 'run --no-track'."
            )


def _wait_until_recorded(seconds: float) -> None:
    """Task runs reach the server's database in the background, and stopping it now would lose them."""
    from prefect.client.orchestration import get_client
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    from supplymix.flows.orchestration.runner import TASKS_STARTED

    EventsWorker.drain_all(timeout=seconds)
    APILogWorker.drain_all(timeout=seconds)
    deadline = time.monotonic() + seconds
    with get_client(sync_client=True) as client:
        for flow_run_id, started in TASKS_STARTED.items():
            ended = {
                "flow_runs": {"id": {"any_": [flow_run_id]}},
                "task_runs": {"state": {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED", "CANCELLED"]}}},
            }
            while client.request("POST", "/task_runs/count", json=ended).json() < started:
                if time.monotonic() > deadline:
                    log.warning("Prefect did not record all of this run's tasks.")
                    return
                time.sleep(0.1)
