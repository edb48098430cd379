"""Starts and stops a Prefect server of our own, on the database in PREFECT_HOME."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import httpx
from filelock import FileLock

from supplymix.schemas.errors import SupplymixError

STARTUP_SECONDS = 300

# With its defaults, the server records task runs one by one, and loses most of them if it stops soon after.
_RECORDING = {
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "500",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_READ_BATCH_SIZE": "500",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
    "PREFECT_SERVER_DATABASE_TIMEOUT": "60",
}


@contextmanager
def own_server(home: Path, *, temporary: bool, port: int = 0) -> Iterator[str]:
    """Yields the API's address. A temporary server has no UI and no scheduler; port 0 is any free one."""
    home.mkdir(parents=True, exist_ok=True)
    log = home / "supplymix-server.log"
    command = [
        sys.executable,
        "-P",
        "-m",
        "supplymix.flows.server_process",
        str(port),
        "temporary" if temporary else "full",
    ]
    environment = _RECORDING | dict(os.environ) | {"PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "WARNING"}
    server = None
    try:
        # One at a time: two servers that set up a new database together both fail.
        with FileLock(home / "supplymix-server.lock"), log.open("ab") as errors:
            # In a session of its own, Ctrl-C reaches only us, and the server stays up to record how the run ended.
            server = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=errors,
                env=environment,
                start_new_session=True,
            )
            api = _when_ready(server, log)
        yield api
    finally:
        if server:
            _stop(server)


def answers(api: str, timeout: float = 1) -> bool:
    try:
        return httpx.get(f"{api}/health", timeout=timeout, trust_env=False).is_success
    except httpx.HTTPError:
        return False


def _when_ready(server: subprocess.Popen[bytes], log: Path) -> str:
    assert server.stdout
    port = server.stdout.readline().decode().strip()
    api, deadline = f"http://127.0.0.1:{port}/api", time.monotonic() + STARTUP_SECONDS
    while port and server.poll() is None and time.monotonic() < deadline:
        if answers(api):
            return api
    raise SupplymixError(f"Prefect's server did not start; {log} says why. 'run --no-track' works without it.")


def _stop(server: subprocess.Popen[bytes]) -> None:
    try:
        server.communicate(timeout=20)  # closes its standard input
    except subprocess.TimeoutExpired:
        server.kill()
        server.wait()
