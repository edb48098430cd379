"""What watching the suppliers adds to a run on a million delivery lines. `make bench` runs this."""

import os
import resource
import statistics
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import duckdb
from deliveries import GENERATE

from supplymix.flows import operations
from supplymix.flows.pipeline import Runner, run_study
from supplymix.tasks.ingest.locate import Source

LINES, RUNS = 1_000_000, 3
WATCH = ("score_suppliers", "find_slips", "follow_approval", "save_watch")


class TimingRunner(Runner):
    def __init__(self):
        super().__init__()
        self.seconds = defaultdict(float)

    def call(self, stage, *args, **kwargs):
        started = time.perf_counter()
        found = super().call(stage, *args, **kwargs)
        self.seconds[stage.__name__] += time.perf_counter() - started
        return found


def timed_run(folder, store):
    """Return the seconds of each stage of the watch, and of the rest of a run that makes a new version."""
    runner, started = TimingRunner(), time.perf_counter()
    result = run_study(runner, Source(folder, quiet_for=0), store, force=True)
    whole = time.perf_counter() - started
    assert result.watch.scorecards.rows["deliveries"].sum() == LINES
    stages = [runner.seconds[name] for name in WATCH]
    return [*stages, whole - sum(stages)]


def main():
    with tempfile.TemporaryDirectory() as name:
        folder, store = Path(name), Path(name, "store.duckdb")
        duckdb.execute(GENERATE.format(lines=LINES).replace("deliveries.csv", f"{folder}/deliveries.csv"))
        (folder / "study.yaml").write_text("name: watched\n")
        timed_run(folder, store)
        operations.approve(store, 1, by="benchmark")
        with duckdb.connect(store) as connection:
            connection.execute("UPDATE approvals SET approved_at = '2024-01-01'")
        *stages, rest = map(statistics.median, zip(*(timed_run(folder, store) for _ in range(RUNS)), strict=True))
    print(f"{LINES:,} lines, 400 suppliers, a year since the approval; median of {RUNS} runs, {os.cpu_count()} cores")
    for stage, seconds in zip(WATCH, stages, strict=True):
        print(f"{stage:16} {seconds:.2f} s")
    print(
        f"the watch takes {sum(stages):.2f} s, {sum(stages) / rest:.2f} times the {rest:.2f} s of the rest of the run"
    )
    print(f"peak {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")


if __name__ == "__main__":
    main()
