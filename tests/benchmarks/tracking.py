"""What Prefect's tracking adds to a run, against a running server. `make bench` runs this.

Each run is forced into a store that has a version of the study already, so it has one to compare itself with.
"""

import os
import statistics
import tempfile
import time
from pathlib import Path

from processes import supplymix

from supplymix.flows.orchestration.server import own_server
from support.large import CASE, write_large

PAIRS = {16: 7, 5_000: 5, 100_000: 5, 1_000_000: 3}  # by offers: the paper's case, the most with a page, more
TARGET_SECONDS = 4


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
    """Start a server in a Prefect home of its own, and measure each size against it."""
    print(f"Whole processes, medians of alternating pairs, {os.cpu_count()} cores (target: at most {TARGET_SECONDS} s)")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for name in [name for name in os.environ if name.startswith(("PREFECT_", "SUPPLYMIX_"))]:
            del os.environ[name]
        os.environ |= {"PREFECT_HOME": scratch, "PREFECT_SERVER_ANALYTICS_ENABLED": "false", "DO_NOT_TRACK": "1"}
        with own_server(folder, port=0) as api:
            os.environ["PREFECT_API_URL"] = api
            for count in PAIRS:
                study = CASE if count == 16 else write_large(folder / str(count), count)
                measure(study, folder / f"{count}.duckdb", count)


if __name__ == "__main__":
    main()
