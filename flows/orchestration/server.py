"""Starts and stops a Prefect server of our own, on the database in PREFECT_HOME."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from subprocess import PIPE

import httpx
from filelock import FileLock, Timeout

from supplymix.schemas.errors import Fault, InputError, SupplymixError

STARTUP_SECONDS = 300
_ADDRESS, _SERVING = "supplymix-serving.url", "supplymix-serving.lock"

# With its defaults, the server records task runs one by one, and loses most of them if it stops soon after.
_SETTINGS = {
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "500",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_READ_BATCH_SIZE": "500",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
    "PREFECT_SERVER_DATABASE_TIMEOUT": "60",
}


@contextmanager
def own_server(home: Path, port: int | None) -> Iterator[str]:
    """Yields the API's address. Port 0 is any free one; None is a temporary server, with no UI or scheduler."""
    home.mkdir(parents=True, exist_ok=True)
    log = home / "supplymix-server.log"
    command = [
        sys.executable,
        "-P",
        "-m",
        "supplymix.flows.orchestration.server_process",
        *([] if port is None else [str(port)]),
    ]
    environment = _SETTINGS | dict(os.environ) | {"PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "WARNING"}
    with ExitStack() as stack:
        if port is not None:
            try:
                stack.enter_context(FileLock(home / _SERVING, timeout=1))
            except Timeout:
                raise SupplymixError("Another 'supplymix serve' is starting. Try again when it is up.") from None
            (home / _ADDRESS).unlink(missing_ok=True)
        # One at a time: two servers that set up a new database together both fail.
        with FileLock(home / "supplymix-starting.lock"), log.open("ab") as errors:
            # In a session of its own, Ctrl-C reaches only us, and the server stays up to record how a run ended.
            server = subprocess.Popen(
                command, stdin=PIPE, stdout=PIPE, stderr=errors, env=environment, start_new_session=True
            )
            stack.callback(_stop, server)
            api = _when_ready(server, port, log)
        if port is not None:
            (home / _ADDRESS).write_text(api)
            stack.callback((home / _ADDRESS).unlink, missing_ok=True)
        yield api


def serving(home: Path) -> str | None:
    """The address of the server that a running `supplymix serve` started, if any."""
    try:
        address = (home / _ADDRESS).read_text()
        with FileLock(home / _SERVING, timeout=0):
            return None  # left behind by one that was killed
    except Timeout:
        return address or None
    except FileNotFoundError:
        return None


def _answers(api: str) -> bool:
    try:
        return httpx.get(f"{api}/health", timeout=1, trust_env=False).is_success
    except httpx.HTTPError:
        time.sleep(0.1)
        return False


def _when_ready(server: subprocess.Popen[bytes], asked: int | None, log: Path) -> str:
    assert server.stdout
    port = server.stdout.readline().decode().strip()
    if asked and not port:
        message = f"port {asked} is not free. Choose another, or set PREFECT_API_URL if your Prefect server is there."
        raise InputError([Fault("--port", message)])
    api, deadline = f"http://127.0.0.1:{port}/api", time.monotonic() + STARTUP_SECONDS
    while port and server.poll() is None and time.monotonic() < deadline:
        if _answers(api):
            return api
    raise SupplymixError(f"Prefect's server did not start; {log} says why. 'run --no-track' works without it.")


def _stop(server: subprocess.Popen[bytes]) -> None:
    try:
        server.communicate(timeout=20)  # closes its standard input
    except subprocess.TimeoutExpired:
        server.kill()
        server.wait()
