"""How close a large integer study comes to its optimum in a minute. `make bench` runs this.

Made-up: 200 items, 40 suppliers, 2,000 offers and 13 criteria, with minimum orders, three price tiers, two sources
for every item and at most 25 suppliers. The baseline is the same study with none of these, which is an LP.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

ITEMS, SUPPLIERS, EACH, CRITERIA, MOST_SUPPLIERS = 200, 40, 10, 13, 25
CASES = [(0, 0.5), (1, 0.5), (0, 0), (1, 0)]  # seed and aspiration
SECONDS, TARGET_GAP = 60, 0.01
OBJECTIVE_RANGE = 6  # of `hyperbolic`, from −3 to 3


def write_study(folder, seed, plain=False, aspiration=0.5):
    """Write the study into the folder; if `plain`, without its minimum orders, price tiers and rules."""
    rng = np.random.default_rng(seed)
    demand = pd.DataFrame({"item": [f"I{n:03}" for n in range(ITEMS)]})
    demand["quantity"] = np.ceil(rng.lognormal(7, 1, ITEMS))
    offers = demand.loc[demand.index.repeat(EACH)].reset_index(drop=True)
    who = np.concatenate([rng.choice(SUPPLIERS, EACH, replace=False) for _ in range(ITEMS)])
    needed, count = offers.pop("quantity"), len(offers)

    def around(usual, spread):
        """Draw a value for each offer. Half of the spread is the supplier's, and half the offer's own."""
        return usual * np.exp(spread * (rng.normal(size=SUPPLIERS)[who] + rng.normal(size=count)) / 2**0.5)

    offers["supplier"] = [f"S{n:02}" for n in who]
    offers["unit_price"] = around(rng.lognormal(3, 1, ITEMS).repeat(EACH), 0.1).round(2)
    offers["capacity"] = np.ceil(needed * rng.uniform(0.35, 1.2, count))
    criteria = {"cost": {"goal": "min", "value": "spend", "weight": 3}}
    for n in range(1, CRITERIA):
        offers[f"m{n}"] = around(1, 0.3).round(4)
        criteria[f"c{n}"] = {"goal": ["min", "max"][n % 2], "value": f"m{n}", "weight": round(rng.uniform(0.5, 2), 2)}
    settings = {"criteria": {name: criterion | {"aspiration": aspiration} for name, criterion in criteria.items()}}
    if not plain:
        offers["min_order"] = np.ceil(needed * rng.uniform(0.02, 0.2, count))
        tiers = [
            offers[["supplier", "item"]].assign(
                min_quantity=np.ceil(needed * rng.uniform(*start, count)),
                unit_price=(offers["unit_price"] * rng.uniform(*price, count)).round(3),
            )
            for start, price in (((0.25, 0.45), (0.95, 0.98)), ((0.55, 0.8), (0.88, 0.94)))
        ]
        pd.concat(tiers).to_csv(folder / "price_breaks.csv", index=False)
        settings["rules"] = [
            {"name": "two sources", "limit": "suppliers", "per": "item", "min": 2},
            {"name": "small supply base", "limit": "suppliers", "max": MOST_SUPPLIERS},
        ]
    offers.to_csv(folder / "offers.csv", index=False)
    demand.to_csv(folder / "demand.csv", index=False)
    (folder / "study.yaml").write_text(yaml.safe_dump(settings, sort_keys=False))


def run(seed, plain, aspiration):
    """Return the seconds that a whole process takes on the study, and its result."""
    with tempfile.TemporaryDirectory() as folder:
        write_study(Path(folder), seed, plain, aspiration)
        command = [sys.executable, "-m", "supplymix", "run", ".", "--no-track", "--json", "--time-limit", str(SECONDS)]
        started, environment = time.perf_counter(), os.environ | {"SUPPLYMIX_QUIET_FOR": "0"}
        done = subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True)
        return time.perf_counter() - started, json.loads(done.stdout)


def main():
    """Print each case's time and gap beside its LP's time."""
    print(f"Whole processes with --time-limit {SECONDS}, {os.cpu_count()} cores (target: a gap of {TARGET_GAP:.0%})")
    for seed, aspiration in CASES:
        (baseline, _), (seconds, result) = (run(seed, plain, aspiration) for plain in (True, False))
        objective, gap = result["objective"], result["gap"]
        print(
            f"seed {seed}, aspiration {aspiration}: {seconds:.0f} s, "
            f"{seconds / baseline:.0f} times the LP's {baseline:.1f} s; "
            f"{result['status']}; objective {objective:.4f}, gap {gap:.4f} ({gap / OBJECTIVE_RANGE:.2%} of its range); "
            f"bounds within {result['bounds_gap']:.2%} of their range"
        )


if __name__ == "__main__":
    main()
