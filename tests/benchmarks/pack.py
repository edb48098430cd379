"""Times the whole pack, with every winning price, beside an untracked run of the same made-up study."""

import argparse
import os
import tempfile
from pathlib import Path

from processes import median, supplymix

from support.large import SHAPES, write_large

THREE = {
    "cost": {"goal": "min", "value": "spend", "weight": 5},
    "rejects": {"goal": "min", "ratio": ["units_rejected", "units_received"], "weight": 3},
    "late": {"goal": "min", "ratio": ["units_late", "units_received"], "weight": 2},
}
COST_ALONE = {"criteria": {"cost": THREE["cost"]}}
WORTHS = {"cost": THREE["cost"], "rejects": THREE["rejects"] | {"worth": 45}, "late": THREE["late"] | {"worth": 10}}
STUDIES = {
    "cost alone": (SHAPES[0], COST_ALONE),
    "cost alone, suppliers' capacities": (SHAPES[1], COST_ALONE),
    "total-value": (SHAPES[0], {"criteria": WORTHS, "method": "total-value"}),
    "3 criteria": (SHAPES[0], {"criteria": THREE}),
    "3 criteria, max_premium": (SHAPES[0], {"criteria": THREE, "max_premium": 0.03}),
    "13 criteria": (SHAPES[0], {}),
}


def write_study(folder, name, offers):
    """Write one of `STUDIES`. Only the paper's criteria take their weights from its experts."""
    shape, settings = STUDIES[name]
    study = write_large(folder, offers, shape, **settings)
    if "criteria" in settings:
        (study / "priorities.csv").unlink()
    return study


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--offers", type=int, default=10_000)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--study", action="append", choices=STUDIES)
    asked = parser.parse_args()
    print("| study | run | pack | ratio | losing offers | with a price or none | load |")
    print("| --- | --- | --- | --- | --- | --- | --- |")
    for name in asked.study or STUDIES:
        with tempfile.TemporaryDirectory() as scratch:
            folder, runs, packs = Path(scratch), [], []
            study = write_study(folder / "study", name, asked.offers)
            files = "--html", folder / "r.html", "--excel", folder / "r.xlsx", "--csv", folder / "r.csv"
            for number in range(asked.rounds):
                store = folder / f"{number}.duckdb"
                runs.append(supplymix("run", study, "--no-track", store=store))
                packs.append(supplymix("report", *files, "--time-limit", 3600, store=store))
        run, pack = median(runs), median(packs)
        verdicts = [loser["verdict"] for loser in pack.printed["why_not"]]
        print(
            f"| {name} | {run.seconds:.1f} s | {pack.seconds:.1f} s | {pack.seconds / run.seconds:.1f} "
            f"| {len(verdicts):,} | {len(verdicts) - verdicts.count('not searched'):,} | {os.getloadavg()[0]:.1f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
