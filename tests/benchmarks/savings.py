"""Claimed against true savings, for each way to estimate prices. `make bench` runs this.

Made-up markets have a known truth. SCMS is backtested too, if SUPPLYMIX_REAL_DATA is set.
"""

import os
import sys
import tempfile
from datetime import date
from pathlib import Path

import numpy as np
import yaml

sys.path.insert(0, str(Path(__file__).parents[1]))  # for `support`

from supplymix.flows import operations
from support.drifting_markets import COST, drifting_market
from support.real_data import FOLDER
from support.studies import ROOT

SEEDS = 40
SETTINGS = {
    "average": {},
    "latest": {"prices": "latest"},
    "like-for-like": {"prices": "like-for-like"},
    **{f"with shrinkage {k}": {"prices": "like-for-like", "shrinkage": k} for k in (2, 5, 10)},
}
MARKETS = {
    "falling prices": {},
    "steady prices": {"trend": 0, "walk": 0},
    "equal suppliers": {"spread": 0},
}
# The window's months, and the first as-of date. Each backtest has five dates, a year apart.
WINDOWS = [(36, "2010-12-31"), (36, "2010-03-31"), (36, "2010-06-30"), (36, "2009-09-30")]
WINDOWS += [(24, "2010-12-31"), (24, "2010-06-30"), (12, "2010-12-31"), (12, "2010-06-30")]


def made_up():
    """Print the mean claimed and true saving, and in how many markets the range held the truth."""
    print(f"Made-up markets, {SEEDS} of each kind: claimed / true saving in %, and the truth within the range")
    print(f"{'':20}", *(f"{name:24}" for name in MARKETS))
    for name, history in SETTINGS.items():
        cells = []
        for shape in MARKETS.values():
            rows = []
            for seed in range(SEEDS):
                market = drifting_market(seed, **shape)
                result = market.run(**history)
                true, today, evidence = market.true_saving(result), result.current.spend, result.evidence
                is_within = evidence.saving_low - 0.01 <= true * today <= evidence.saving_high + 0.01
                rows.append([100 * result.saving / today, 100 * true, is_within])
            claimed, true, within = np.mean(rows, axis=0)
            cells.append(f"{claimed:.1f} / {true:.1f}, {within:.0%}".ljust(24))
        print(f"{name:20}", *cells, flush=True)


def scms(folder):
    """Print the pooled claimed and realised saving of each backtest, by cost alone."""
    tables = yaml.safe_load((ROOT / "data/scms/study.yaml").read_text())["tables"]
    tables["deliveries"]["file"] = str(FOLDER / "scms" / tables["deliveries"]["file"])
    print("SCMS: claimed / realised saving in %")
    print(f"{'':20}", *(f"{months} m, {first[:7]}".ljust(14) for months, first in WINDOWS), "mean, and covered")
    for name, history in SETTINGS.items():
        rows = []
        for months, first in WINDOWS:
            study = {"tables": tables, "criteria": COST, "history": {"months": months, "min_deliveries": 3} | history}
            (folder / "study.yaml").write_text(yaml.safe_dump(study))
            start = date.fromisoformat(first)
            found = operations.backtest(folder, folder / "s.duckdb", first=start, last=start.replace(start.year + 4))
            rows.append([100 * found[key] for key in ("claimed", "realised", "covered")])
        means = np.mean(rows, axis=0)
        print(
            f"{name:20}",
            *(f"{a:.2f} / {b:.2f}".ljust(14) for a, b, _ in [*rows, means]),
            f"{means[2]:.0f}%",
            flush=True,
        )


if __name__ == "__main__":
    os.environ["SUPPLYMIX_QUIET_FOR"] = "0"
    made_up()
    if FOLDER:
        with tempfile.TemporaryDirectory() as scratch:
            scms(Path(scratch))
