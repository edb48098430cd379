"""A Prefect home, with the processes and API calls that the integration tests need."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import httpx


def eventually(probe, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := probe()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.3)
    return found


class Site:
    def __init__(self, folder):
        self.folder = folder
        self.environment = os.environ | {"PREFECT_HOME": str(folder / "prefect")}
        self.api = None

    def start(self, *words, **variables):
        return subprocess.Popen(
            [sys.executable, *map(str, words)],
            cwd=self.folder,
            env=self.environment | variables,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )

    def python(self, *words, status=0, **variables):
        process = self.start(*words, **variables)
        out, err = process.communicate(timeout=240)
        assert process.returncode == status, out + err
        return out, err

    def supplymix(self, *words, **options):
        return json.loads(self.python("-m", "supplymix", *words, "--json", **options)[0])

    @contextmanager
    def in_background(self, *words, **variables):
        """Ends the process as Ctrl-C does, and keeps what it printed last."""
        process = self.start(*words, **variables)
        try:
            yield process
        finally:
            os.killpg(process.pid, signal.SIGINT)
            process.last_words = process.communicate(timeout=90)

    @contextmanager
    def serving(self, *words, **variables):
        with self.in_background("-m", "supplymix", "serve", *words, "--json", **variables) as process:
            lines = []
            while lines[-1:] != ["}\n"]:
                lines.append(process.stdout.readline())
                assert lines[-1], process.stderr.read()
            process.announced = json.loads("".join(lines))
            yield process

    def post(self, path, **body):
        return httpx.post(self.api + path, json=body, timeout=30, trust_env=False).raise_for_status().json()

    def flow_run(self, name, state="COMPLETED"):
        wanted = {"name": {"any_": [name]}, "state": {"type": {"any_": [state]}}}
        return eventually(lambda: self.post("/flow_runs/filter", flow_runs=wanted))[0]

    def tasks(self, run, count):
        def ended():
            found = self.post("/task_runs/filter", flow_runs={"id": {"any_": [run["id"]]}})
            return len(found) >= count and all(it["end_time"] for it in found) and found

        return {task["name"]: task for task in eventually(ended, 30)}

    def artifacts(self, run):
        found = self.post("/artifacts/filter", artifacts={"flow_run_id": {"any_": [run["id"]]}})
        return {artifact["key"]: artifact["data"] for artifact in found}
