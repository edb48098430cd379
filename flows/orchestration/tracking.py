"""Track a flow that the command line runs: quietly, on the user's Prefect server or on a temporary one.

Prefect reads its environment when it is first imported, so nothing here imports it at the top.
"""

import logging
import os
import re
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from importlib import import_module
from pathlib import Path
from typing import Any

from supplymix.flows.orchestration.server import dismiss_early_server, launched_early, own_server, served_api
from supplymix.schemas.errors import InputError, SupplymixError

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
    _set_defaults()
    from prefect.settings import get_current_settings

    return get_current_settings()


def _set_defaults() -> None:
    for name, value in _DEFAULT_SETTINGS.items():
        os.environ.setdefault(name, value)


def head_start() -> AbstractContextManager[None]:
    """Let a temporary server do its imports beside ours, if `tracking` is likely to need one within the block.

    Only Prefect can tell for certain, and importing it is much of the wait. So this goes by the environment alone, and
    the process is dismissed unused if a profile turns out to name a server or another home.
    """
    if os.environ.get("PREFECT_API_URL"):
        return nullcontext()
    _set_defaults()
    return launched_early(Path(os.environ.get("PREFECT_HOME") or "~/.prefect").expanduser())


@contextmanager
def tracking() -> Iterator[None]:
    """Connect to a Prefect server for the length of the block. Import and call the flow inside it.

    A temporary server is kept up afterwards until it has recorded the run's tasks.
    """
    with prefect_server(port=None, meanwhile=_prepare_for_a_run) as (_, is_ours):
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


def _prepare_for_a_run() -> None:
    """Do the imports and the setting up that the flow and its first tasks would otherwise wait for."""
    from prefect.logging.configuration import ensure_logging_setup

    from supplymix.tasks.model.linear_model import import_pyomo_meanwhile

    for module in ("prefect.flow_engine", "fastapi.encoders", "supplymix.flows.orchestration.runner"):
        import_module(module)
    ensure_logging_setup()
    import_pyomo_meanwhile()


@contextmanager
def prefect_server(port: int | None, meanwhile: Callable[[], None] = lambda: None) -> Iterator[tuple[str, bool]]:
    """Point Prefect at a server, and yield its API's address and whether it stops when the block ends.

    The server is the user's own, else the one of a `serve` that is up, else a new one: on `port`, or a
    temporary one if that is None. `meanwhile` is called while a new one starts.
    """
    settings = prefect_settings()
    with ExitStack() as stack:

        def while_starting(api: str) -> None:
            stack.enter_context(_using_local_api(api))
            meanwhile()

        api = settings.api.url or served_api(settings.home)
        if is_ours := not api:
            if port is None:
                log.info("Starting a temporary Prefect server (--no-track runs without it)")
            else:
                log.info("Starting Prefect's server")
            api = stack.enter_context(own_server(settings.home, port, while_starting))
        elif not settings.api.url:
            stack.enter_context(_using_local_api(api))
        dismiss_early_server()
        stack.enter_context(_explaining_refusals(api, settings))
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
    """Raise an error if the server does not answer, or does not let us in."""
    from prefect.client.orchestration import get_client

    with get_client(sync_client=True) as client:
        if (error := client.api_healthcheck()) is not None:
            raise SupplymixError(
                _without_password(f"The Prefect server at {api} does not answer ({error}).\n")
                + "Start it, unset PREFECT_API_URL (also in your Prefect profile), or use 'run --no-track'."
            ) from error
        client.request("POST", "/flows/count")  # its health is open to anyone


@contextmanager
def _explaining_refusals(api: str, settings: Any) -> Iterator[None]:
    """Turn the server's 401 or 403, at the start or later, into an error that says what to set."""
    try:
        yield
    except Exception as error:
        if isinstance(error, InputError) or not _is_refusal(error, api):
            raise
        refusal = f"The Prefect server at {_without_password(api)} did not let this command in."
        raise SupplymixError(f"{refusal}\n{_credentials_advice(api, settings)}") from None


def _is_refusal(error: BaseException | None, api: str) -> bool:
    """Tell whether an error comes, however indirectly, from a 401 or 403 of this server."""
    import httpx

    if error is None:
        return False
    if isinstance(error, httpx.HTTPStatusError):
        return error.response.status_code in (401, 403) and error.request.url.host == httpx.URL(api).host
    members = error.exceptions if isinstance(error, BaseExceptionGroup) else ()
    return any(_is_refusal(cause, api) for cause in (*members, error.__cause__ or error.__context__))


def _credentials_advice(api: str, settings: Any) -> str:
    """Say which credential is missing or wrong. Prefect sends the auth string if there is one, and else the key."""
    password = "PREFECT_API_AUTH_STRING to the server's PREFECT_SERVER_API_AUTH_STRING, as in user:password"
    key = "PREFECT_API_KEY to a key that may run flows in that workspace"
    is_cloud = api.startswith(settings.cloud.api_url)
    if settings.api.auth_string:
        found = "PREFECT_API_AUTH_STRING was not accepted."
        advice = f"Unset it, and set {key}." if is_cloud else f"Set {password}."
    else:
        found = (
            "PREFECT_API_KEY was not accepted." if settings.api.key else "It asks for credentials, and none are set."
        )
        if is_cloud:
            advice = f"Set {key}."
        else:
            advice = f"Set {password}." + (
                " If it takes keys instead, set PREFECT_API_KEY." if settings.api.url else ""
            )
    return f"{found} {advice}"


def _without_password(text: str) -> str:
    """Drop the user and password from any address in the text."""
    return re.sub(r"(?<=://)[^/\s]*@", "", text)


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
                time.sleep(0.05)
