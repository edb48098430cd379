"""What Prefect's tracking adds to the case study, against a running server. `make bench` runs this."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from supplymix.flows.server import own_server

PAIRS = 7
TARGET_SECONDS = 4


def seconds(folder, *flags):
    started = time.perf_counter()
    command = [sys.executable, "-m", "supplymix", "demo", "--force", *flags]
    subprocess.run(command, cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - started


def main():
    with tempfile.TemporaryDirectory() as folder:
        for name in [name for name in os.environ if name.startswith(("PREFECT_", "SUPPLYMIX_"))]:
            del os.environ[name]
        os.environ |= {"PREFECT_HOME": folder, "PREFECT_SERVER_ANALYTICS_ENABLED": "false", "DO_NOT_TRACK": "1"}
        with own_server(Path(folder), port=0) as api:
            os.environ["PREFECT_API_URL"] = api
            seconds(folder)  # the server's first run of a flow is slower than any after it
            pairs = []
            for _ in range(PAIRS):
                time.sleep(2)  # the server finishes recording, and does not slow the baseline
                pairs.append((seconds(folder, "--no-track"), seconds(folder)))
    plain, tracked = (statistics.median(times) for times in zip(*pairs, strict=True))
    print(f"Whole processes, median of {PAIRS} alternating pairs, {os.cpu_count()} cores")
    print(f"--no-track  {plain:.2f} s")
    print(f"tracked     {tracked:.2f} s, {tracked / plain:.2f} times the baseline")
    print(f"added       {tracked - plain:.2f} s (target: at most {TARGET_SECONDS} s)")


if __name__ == "__main__":
    main()
