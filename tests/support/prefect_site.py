"""A Prefect home, with the processes and API calls that the server tests need."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx

# Made once: httpx would load its certificates anew at every poll, even for plain HTTP.
_TLS = httpx.create_ssl_context(trust_env=False)


def eventually(probe, seconds=120):
    """Call `probe` until it returns something true, and return that. Fail if it has not after `seconds`."""
    deadline = time.monotonic() + seconds
    while not (found := probe()):
        assert time.monotonic() < deadline, f"it did not happen within {seconds} s"
        time.sleep(0.3)
    return found


@contextmanager
def ignoring(number):
    """Ignore a signal for the length of the block, as do the processes that are started in it."""
    before = signal.signal(number, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(number, before)


class Site:
    """A working folder with a PREFECT_HOME of its own. Set `api` to its server's address before any request."""

    def __init__(self, folder):
        self.folder = folder
        self.home = folder / "prefect"
        # By default the server does not log why it answered 503.
        self.environment = os.environ | {"PREFECT_HOME": str(self.home), "PREFECT_SERVER_LOG_RETRYABLE_ERRORS": "true"}
        self.api = None

    def start(self, *words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, **variables):
        """Start Python with these arguments and further environment variables, in a process group of its own."""
        return subprocess.Popen(
            [sys.executable, *map(str, words)],
            cwd=self.folder,
            env=self.environment | variables,
            stdin=subprocess.DEVNULL,
            stdout=stdout,
            stderr=stderr,
            text=True,
            start_new_session=True,
        )

    def python(self, *words, status=0, **variables):
        """Run Python to its end, check its exit status, and return its standard output and error."""
        process = self.start(*words, **variables)
        with _killed_on_timeout(process):
            out, err = process.communicate(timeout=240)
        assert process.returncode == status, out + err
        return out, err

    def supplymix(self, *words, **options):
        """Run a command with --json, and return what it printed, parsed."""
        return json.loads(self.python("-m", "supplymix", *words, "--json", **options)[0])

    @contextmanager
    def in_background(self, *words, **variables):
        """Run Python for the length of the block, then end it as Ctrl-C does.

        Its standard output and error are then in the process's `printed`. They go to files meanwhile, since a process
        stops when it has filled a pipe that nobody reads.
        """
        logs = Path(tempfile.mkdtemp(prefix="output-", dir=self.folder))
        with (logs / "stdout").open("w") as out, (logs / "stderr").open("w") as err:
            process = self.start(*words, stdout=out, stderr=err, **variables)
        process.output = lambda: ((logs / "stdout").read_text(), (logs / "stderr").read_text())
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGINT)
            with _killed_on_timeout(process):
                process.wait(timeout=90)
            process.printed = process.output()

    @contextmanager
    def serving(self, *words, **variables):
        """Run `supplymix serve` for the length of the block, which begins once it is up.

        The JSON that it prints then is in the process's `announced`, and is left out of `printed`.
        """
        with self.in_background("-m", "supplymix", "serve", *words, "--json", **variables) as process:
            eventually(lambda: "\n}\n" in process.output()[0] or process.poll() is not None, seconds=360)
            assert process.poll() is None, process.output()
            process.announced, end = json.JSONDecoder().raw_decode(process.output()[0])
            yield process
        out, err = process.printed
        process.printed = (out[end:].removeprefix("\n"), err)

    def post(self, path, whole_body=None, /, **body):
        """Send one request to the API and return its answer, parsed.

        Unlike Prefect's client it never tries again, so an error of the server fails the test and shows the log.
        """
        response = httpx.post(self.api + path, json=whole_body or body, timeout=30, trust_env=False, verify=_TLS)
        assert response.is_success, f"{path}: {response.status_code} {response.text}\n{self._end_of_server_log()}"
        return response.json()

    def flow_run(self, name, state="COMPLETED"):
        """Wait for a flow run of this name to reach this state, and return it."""
        wanted = {"name": {"any_": [name]}, "state": {"type": {"any_": [state]}}}
        return eventually(lambda: self.post("/flow_runs/filter", flow_runs=wanted))[0]

    def runs_of(self, deployment):
        """Return a deployment's runs, planned ones too."""
        return self.post("/flow_runs/filter", deployments={"id": {"any_": [deployment["id"]]}})

    def tasks(self, run, count):
        """Wait until the run's `count` tasks are on record as ended, and return them by name.

        Give the full count: tasks are recorded in the background, so with less the one wanted may yet be missing.
        """

        def ended():
            found = self.post("/task_runs/filter", flow_runs={"id": {"any_": [run["id"]]}})
            return len(found) >= count and all(task["end_time"] for task in found) and found

        return {task["name"]: task for task in eventually(ended, 30)}

    def artifacts(self, run):
        """Return the contents of the run's artifacts by key."""
        found = self.post("/artifacts/filter", artifacts={"flow_run_id": {"any_": [run["id"]]}})
        return {artifact["key"]: artifact["data"] for artifact in found}

    def _end_of_server_log(self):
        return (self.home / "supplymix-server.log").read_text(errors="replace")[-4000:]


@contextmanager
def _killed_on_timeout(process):
    """Kill the process's group if waiting for it times out, so that it does not slow the tests that follow."""
    try:
        yield
    except subprocess.TimeoutExpired:
        os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        raise
