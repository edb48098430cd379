"""Track a flow that the command line runs: quietly, on the user's Prefect server or on a temporary one.

Prefect reads its environment when it is first imported, so nothing here imports it at the top.
"""

import logging
import os
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from supplymix.flows.orchestration.server import own_server, served_api
from supplymix.schemas.errors import SupplymixError

log = logging.getLogger(__name__)

# How long a server that is about to stop is given to record the run's tasks.
_RECORDING_SECONDS = 30
_RECORDING_SECONDS_IF_INTERRUPTED = 3  # after Ctrl-C, some tasks will never report an end

_DEFAULT_SETTINGS = {
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "DO_NOT_TRACK": "1",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    # The logs still reach the UI.
    "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
    "PREFECT_INTERNAL_LOGGING_LEVEL": "CRITICAL",
}


def prefect_settings() -> Any:
    """Return Prefect's settings, with telemetry and console logs off unless the environment says otherwise."""
    for name, value in _DEFAULT_SETTINGS.items():
        os.environ.setdefault(name, value)
    from prefect.settings import get_current_settings

    return get_current_settings()


@contextmanager
def tracking() -> Iterator[None]:
    """Connect to a Prefect server for the length of the block. Import and call the flow inside it.

    A temporary server is kept up afterwards until it has recorded the run's tasks.
    """
    with prefect_server(port=None) as (_, is_ours):
        seconds = _RECORDING_SECONDS_IF_INTERRUPTED
        try:
            yield
            seconds = _RECORDING_SECONDS
        except SupplymixError:
            seconds = _RECORDING_SECONDS
            raise
        finally:
            if is_ours:
                _wait_until_recorded(seconds)


@contextmanager
def prefect_server(port: int | None) -> Iterator[tuple[str, bool]]:
    """Point Prefect at a server, and yield its API's address and whether it stops when the block ends.

    The server is the user's own, else the one of a `serve` that is up, else a new one: on `port`, or a
    temporary one if that is None.
    """
    settings = prefect_settings()
    with ExitStack() as stack:
        api = settings.api.url or served_api(settings.home)
        if is_ours := not api:
            if port is None:
                log.info("Starting a temporary Prefect server (--no-track runs without it)")
            else:
                log.info("Starting Prefect's server")
            api = stack.enter_context(own_server(settings.home, port))
        if not settings.api.url:
            stack.enter_context(_using_local_api(api))
        _require_server(api)
        yield api, is_ours


@contextmanager
def _using_local_api(api: str) -> Iterator[None]:
    """Send Prefect's requests to this address on 127.0.0.1, past any proxy."""
    from prefect.settings import PREFECT_API_URL, temporary_settings

    # A proxy set for the office network cannot reach this machine's own ports.
    for name in ("no_proxy", "NO_PROXY"):
        os.environ[name] = ",".join(filter(None, [os.environ.get(name), "127.0.0.1"]))
    with temporary_settings({PREFECT_API_URL: api}):
        yield


def _require_server(api: str) -> None:
    """Raise an error that says what to do, if the server does not answer."""
    from prefect.client.orchestration import get_client

    with get_client(sync_client=True) as client:
        if (error := client.api_healthcheck()) is not None:
            raise SupplymixError(
                f"The Prefect server at {api} does not answer ({error}).\n"
                "Start it, unset PREFECT_API_URL (also in your Prefect profile), or use 'run --no-track'."
            )


def _wait_until_recorded(seconds: float) -> None:
    """Wait until the server has recorded the end of every task that this process started, or `seconds` have passed.

    Task runs reach the server's database in the background, and stopping it now would lose them.
    """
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
