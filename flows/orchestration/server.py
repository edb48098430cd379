"""Start and stop a Prefect server of our own, on the database in PREFECT_HOME."""

import os
import subprocess
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from subprocess import PIPE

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
    "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "1",  # cut to whole seconds, and at 0 it spins
    "PREFECT_SERVER_DATABASE_TIMEOUT": "60",
}


class _ServerProcess:
    """A server's process, which imports Prefect as soon as it is made, but serves only after `start`."""

    def __init__(self, home: Path, port: int | None) -> None:
        self.home, self.port = home, port
        command = [sys.executable, "-P", "-m", "supplymix.flows.orchestration.server_process"]
        if port is not None:
            command.append(str(port))
        environment = _DEFAULT_SETTINGS | dict(os.environ) | {"PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "WARNING"}
        home.mkdir(mode=0o700, parents=True, exist_ok=True)
        with (home / _LOG_FILE).open("ab") as errors:
            # In a session of its own, Ctrl-C reaches only us, and the server stays up to record how a run ended.
            self._process = subprocess.Popen(
                command, bufsize=0, stdin=PIPE, stdout=PIPE, stderr=errors, env=environment, start_new_session=True
            )

    def start(self, meanwhile: Callable[[str], None]) -> str:
        """Have it serve, and return the API's address once it does. `meanwhile` gets that address during the wait."""
        assert self._process.stdin
        port = self._read_line()
        if self.port and not port:
            advice = "Choose another, or set PREFECT_API_URL if your Prefect server is there."
            raise InputError([Fault("--port", f"port {self.port} is not free. {advice}")])
        api = f"http://127.0.0.1:{port}/api"
        # One at a time: two servers that set up a new database together both fail.
        with FileLock(self.home / _STARTING_LOCK), suppress(BrokenPipeError):
            if port:
                self._process.stdin.write(b"\n")
                meanwhile(api)
            if self._read_line():
                return api
        raise SupplymixError(
            f"Prefect's server did not start; {self.home / _LOG_FILE} says why. 'run --no-track' works without it."
        )

    def close(self) -> None:
        """Ask the server to end by closing its standard input, and kill it if it does not."""
        try:
            self._process.communicate(timeout=SHUTDOWN_SECONDS)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()

    def _read_line(self) -> str:
        """Return the next line that the server prints, or nothing if it has ended or hangs."""
        assert self._process.stdout
        deadline = threading.Timer(STARTUP_SECONDS, self._process.kill)
        deadline.daemon = True
        deadline.start()
        try:
            return self._process.stdout.readline().decode().strip()
        finally:
            deadline.cancel()


_LAUNCHED_EARLY: list[_ServerProcess] = []  # at most one, until it is started or dismissed


@contextmanager
def launched_early(home: Path) -> Iterator[None]:
    """Launch the process of a temporary server now, for `own_server` to use within the block if it is called."""
    with suppress(OSError):  # if this home is the one to use, `own_server` meets the same error
        if not served_api(home):
            _LAUNCHED_EARLY.append(_ServerProcess(home, None))
    try:
        yield
    finally:
        dismiss_early_server()


def dismiss_early_server() -> None:
    """End the process that was launched early, if it has not been used."""
    while _LAUNCHED_EARLY:
        _LAUNCHED_EARLY.pop().close()


@contextmanager
def own_server(home: Path, port: int | None, meanwhile: Callable[[str], None] = lambda api: None) -> Iterator[str]:
    """Run a server for the length of the block, and yield its API's address.

    Port 0 is any free one. None is a temporary server, which has no UI or scheduler, and which other commands do
    not find. `meanwhile` is called with the address while the server starts.
    """
    if port is None:
        is_launched = _LAUNCHED_EARLY and _LAUNCHED_EARLY[0].home.resolve() == home.resolve()
        with closing(_LAUNCHED_EARLY.pop() if is_launched else _ServerProcess(home, port)) as server:
            yield server.start(meanwhile)
        return
    home.mkdir(mode=0o700, parents=True, exist_ok=True)
    address_file = home / _ADDRESS_FILE
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(home / _SERVING_LOCK, timeout=1))
        except Timeout:
            raise SupplymixError("Another 'supplymix serve' is starting. Try again when it is up.") from None
        address_file.unlink(missing_ok=True)
        api = stack.enter_context(closing(_ServerProcess(home, port))).start(meanwhile)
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
