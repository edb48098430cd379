"""Times whole processes, for the benchmarks."""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))  # for `support`


@dataclass
class Timed:
    """A process's wall time and peak memory. `printed` is the JSON on the last line, or lines, of its output."""

    seconds: float
    gigabytes: float
    printed: dict


def timed(*command):
    """Run Python with these arguments, check that it succeeds, and return its measurements."""
    with tempfile.TemporaryFile("w+") as output, tempfile.TemporaryFile("w+") as errors:
        started, environment = time.perf_counter(), os.environ | {"SUPPLYMIX_QUIET_FOR": "0"}
        process = subprocess.Popen([sys.executable, *map(str, command)], stdout=output, stderr=errors, env=environment)
        _, status, usage = os.wait4(process.pid, 0)
        seconds, process.returncode = time.perf_counter() - started, status
        output.seek(0)
        errors.seek(0)
        assert status == 0, errors.read()
        text = output.read()
    return Timed(seconds, usage.ru_maxrss * 1024 / 1e9, json.loads(text[text.index("{") :]))


def supplymix(*words, store=None):
    """Time a command with --json. It uses a new store, unless one is named."""
    with tempfile.TemporaryDirectory() as folder:
        return timed("-m", "supplymix", *words, "--json", "--store", store or Path(folder) / "store.duckdb")


def median(runs):
    """Return the run that took the median time."""
    return sorted(runs, key=lambda run: run.seconds)[len(runs) // 2]
