"""A large made-up tender beside two hand-written models in plain highspy. `make bench` runs this.

Times are of `evaluate()`, from frames to the checked plan, and of each script from the same frames, in one process.
All stop at the same gap or time limit. Give seeds as arguments to run only those.
"""

import os
import sys
import time
from pathlib import Path

from baselines.tender_by_hand import solve_by_hand

from supplymix import evaluate

sys.path.insert(0, str(Path(__file__).parents[1]))
from support.large_tender import large_tender

GAP, SECONDS = 0.005, 120


def compare(seed):
    """Print the time and the proven gap of each side."""
    arguments, started = large_tender(seed=seed), time.perf_counter()
    result = evaluate(**arguments, gap=GAP, time_limit=SECONDS)
    seconds = time.perf_counter() - started
    print(
        f"Seed {seed}, {len(arguments['offers']):,} offers: proven within {result.relative_gap:.2%} in {seconds:.0f} s "
        f"(target: {GAP:.1%} in {SECONDS} s), with {len(result.bundles)} bundles"
    )
    for name, aggregated in (("aggregated", True), ("disaggregated", False)):
        their_seconds, spend, bound = solve_by_hand(arguments, SECONDS, GAP, aggregated)
        assert bound <= result.spend + 0.01, "the script's bound rules out our plan"
        assert result.criteria["best_possible"][0] <= spend + 0.01, "our bound rules out the script's plan"
        print(
            f"  the {name} script: within {1 - bound / spend:.2%} after {their_seconds:.0f} s, which is "
            f"{their_seconds / seconds:.1f} times ours, at {spend / result.spend:.4f} times our spend"
        )


def main(*seeds):
    """Run the benchmark for each seed."""
    sys.stdout.reconfigure(line_buffering=True)
    print(f"In one process, {os.cpu_count()} cores")
    for seed in map(int, seeds or (0, 1)):
        compare(seed)


if __name__ == "__main__":
    main(*sys.argv[1:])
