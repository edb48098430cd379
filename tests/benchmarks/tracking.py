"""What Prefect's tracking adds to a run: with no server up, and against a running one. `make bench` runs this.

Each run is forced into a store that has a version of the study already, so it has one to compare itself with.
"""

import os
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

from processes import supplymix

from supplymix.flows.orchestration.server import own_server
from support.large import CASE, write_large
from support.studies import STARTER

ROUNDS, TARGET_RATIO, STARTER_TASKS = 5, 3, 16
PAIRS = {16: 7, 5_000: 5, 100_000: 5, 1_000_000: 3}  # by offers: the paper's case, the most with a page, more
TARGET_SECONDS = 4


def until_the_award(store, home, *flags):
    """Run the starter, and return the seconds until the first line of its award, and until its end."""
    command = [sys.executable, "-m", "supplymix", "run", STARTER, "--force", "--store", store, *flags]
    environment, started = os.environ | {"PREFECT_HOME": str(home), "SUPPLYMIX_QUIET_FOR": "0"}, time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, env=environment) as process:
        process.stdout.readline()
        award = time.perf_counter() - started
        process.stdout.read()
    assert process.returncode == 0
    return award, time.perf_counter() - started


def measure_with_no_server(folder):
    """Print when the starter's award is on screen: untracked, and tracked in a new and in a used Prefect home."""
    store, times = folder / "starter.duckdb", {"--no-track": [], "a new home": [], "a used home": []}
    until_the_award(store, folder, "--no-track")
    for number in range(ROUNDS):
        home = folder / f"home-{number}"
        for case, found in times.items():
            found.append(until_the_award(store, home, *([case] if case == "--no-track" else [])))
        with closing(sqlite3.connect(home / "prefect.db")) as database:
            (recorded,) = database.execute("SELECT count(*) FROM task_run WHERE state_type = 'COMPLETED'").fetchone()
        assert recorded >= 2 * STARTER_TASKS, f"only {recorded} tasks were recorded"
    print(
        f"The starter with no server up, medians of {ROUNDS} (target: the award within {TARGET_RATIO} untracked runs)"
    )
    plain = statistics.median(end for _, end in times["--no-track"])
    for case, found in times.items():
        award, end = map(statistics.median, zip(*found, strict=True))
        print(f"{case}: the award after {award:.1f} s ({award / plain:.2f} times), the end after {end:.1f} s")


def measure(study, store, count):
    """Print the median time of an untracked run, and what tracking adds to it."""

    def seconds(*flags):
        time.sleep(2)  # the server finishes recording, and does not slow the next run
        return supplymix("run", study, "--force", *flags, store=store).seconds

    seconds()
    pairs = [(seconds("--no-track"), seconds()) for _ in range(PAIRS[count])]
    plain = statistics.median(untracked for untracked, _ in pairs)
    added = statistics.median(tracked - untracked for untracked, tracked in pairs)
    print(f"{count:,} offers: {plain:.1f} s untracked, {added:.1f} s more tracked ({1 + added / plain:.2f} times)")


def main():
    """Measure with no server. Then, unless given --no-server, start one and measure each size against it."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for name in [name for name in os.environ if name.startswith(("PREFECT_", "SUPPLYMIX_"))]:
            del os.environ[name]
        os.environ |= {"PREFECT_HOME": scratch, "PREFECT_SERVER_ANALYTICS_ENABLED": "false", "DO_NOT_TRACK": "1"}
        measure_with_no_server(folder)
        if "--no-server" in sys.argv:
            return
        print(f"With a server up, medians of pairs, {os.cpu_count()} cores (target: at most {TARGET_SECONDS} s more)")
        with own_server(folder, port=0) as api:
            os.environ["PREFECT_API_URL"] = api
            for count in PAIRS:
                study = CASE if count == 16 else write_large(folder / str(count), count)
                measure(study, folder / f"{count}.duckdb", count)


if __name__ == "__main__":
    main()
