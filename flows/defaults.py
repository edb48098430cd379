"""The defaults that the commands, the operations and the Prefect flows share."""

import os
from pathlib import Path

ALERT_SHARE = 0.1
BACKTEST_MONTHS = 12
COMPARE_SECONDS = 60
STRESS_DRAWS = 200
STRESS_SEED = 0
EXAMPLES = ("starter", "carbon", "tender")  # the folders of data/ that `init` copies, its default first
FRONTIER_POINTS = 10
WHY_NOT_OFFERS: int | None = None  # every losing offer whose price is quick to find
WHY_NOT_SECONDS = 60
SERVE_PORT = 4200


def store_path(given: str | Path | None) -> Path:
    """Return the store to use: the one given, else the one in SUPPLYMIX_STORE, else supplymix.duckdb."""
    return Path(given or os.environ.get("SUPPLYMIX_STORE") or "supplymix.duckdb").expanduser()
