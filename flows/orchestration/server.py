"""Start and stop a Prefect server of our own, on the database in PREFECT_HOME."""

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
SHUTDOWN_SECONDS = 20

# Our files in PREFECT_HOME.
_LOG_FILE = "supplymix-server.log"
_ADDRESS_FILE = "supplymix-serving.url"  # tells other commands where the server of `supplymix serve` is
_SERVING_LOCK = "supplymix-serving.lock"  # held for as long as that server runs
_STARTING_LOCK = "supplymix-starting.lock"

# With its defaults, the server records task runs one by one, and loses most of them if it stops soon after.
_DEFAULT_SETTINGS = {
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "500",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_READ_BATCH_SIZE": "500",
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",
    "PREFECT_SERVER_DATABASE_TIMEOUT": "60",
}


@contextmanager
def own_server(home: Path, port: int | None) -> Iterator[str]:
    """Run a server for the length of the block, and yield its API's address.

    Port 0 is any free one. None is a temporary server, which has no UI or scheduler, and which other commands do
    not find.
    """
    home.mkdir(parents=True, exist_ok=True)
    if port is None:
        with _running_server(home, port) as api:
            yield api
        return
    address_file = home / _ADDRESS_FILE
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(home / _SERVING_LOCK, timeout=1))
        except Timeout:
            raise SupplymixError("Another 'supplymix serve' is starting. Try again when it is up.") from None
        address_file.unlink(missing_ok=True)
        api = stack.enter_context(_running_server(home, port))
        address_file.write_text(api)
        stack.callback(address_file.unlink, missing_ok=True)
        yield api


def served_api(home: Path) -> str | None:
    """Return the API's address of the server that a running `supplymix serve` started, or None if there is none."""
    try:
        address = (home / _ADDRESS_FILE).read_text()
        with FileLock(home / _SERVING_LOCK, timeout=0):
            return None  # nobody holds the lock, so the address was left behind by a process that was killed
    except Timeout:
        return address or None
    except FileNotFoundError:
        return None


@contextmanager
def _running_server(home: Path, port: int | None) -> Iterator[str]:
    """Start the server's process, yield its API's address once it answers, and stop it afterwards."""
    command = [sys.executable, "-P", "-m", "supplymix.flows.orchestration.server_process"]
    if port is not None:
        command.append(str(port))
    environment = _DEFAULT_SETTINGS | dict(os.environ) | {"PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "WARNING"}
    log_file = home / _LOG_FILE
    with ExitStack() as stack:
        # One at a time: two servers that set up a new database together both fail.
        with FileLock(home / _STARTING_LOCK), log_file.open("ab") as errors:
            # In a session of its own, Ctrl-C reaches only us, and the server stays up to record how a run ended.
            server = subprocess.Popen(
                command, stdin=PIPE, stdout=PIPE, stderr=errors, env=environment, start_new_session=True
            )
            stack.callback(_stop, server)
            api = _wait_until_ready(server, port, log_file)
        yield api


def _wait_until_ready(server: subprocess.Popen[bytes], wanted_port: int | None, log_file: Path) -> str:
    """Return the API's address once the server answers there. The server first prints the port that it bound."""
    assert server.stdout
    port = server.stdout.readline().decode().strip()
    if wanted_port and not port:
        message = (
            f"port {wanted_port} is not free. Choose another, or set PREFECT_API_URL if your Prefect server is there."
        )
        raise InputError([Fault("--port", message)])
    api = f"http://127.0.0.1:{port}/api"
    deadline = time.monotonic() + STARTUP_SECONDS
    while port and server.poll() is None and time.monotonic() < deadline:
        if _is_healthy(api):
            return api
        time.sleep(0.1)
    raise SupplymixError(f"Prefect's server did not start; {log_file} says why. 'run --no-track' works without it.")


def _is_healthy(api: str) -> bool:
    try:
        return httpx.get(f"{api}/health", timeout=1, trust_env=False).is_success
    except httpx.HTTPError:
        return False


def _stop(server: subprocess.Popen[bytes]) -> None:
    """Ask the server to end by closing its standard input, and kill it if it does not."""
    try:
        server.communicate(timeout=SHUTDOWN_SECONDS)
    except subprocess.TimeoutExpired:
        server.kill()
        server.wait()
