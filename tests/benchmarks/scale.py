"""supplymix beside two hand-written scripts, on made-up studies of 1,000 to 1,000,000 offers. `make bench` runs this.

Whole processes, from files to a stored version. Ours is the median of three runs: one before the scripts, one between
them and one after. A number as the argument leaves out the sizes above it.
"""

import os
import sys
import tempfile
from pathlib import Path

from processes import median, supplymix, timed

from support.large import SHAPES, write_large

PLAIN, CAPACITIES, INTEGER, INDEPENDENT = SHAPES
SIZES = {PLAIN: (1_000, 10_000, 100_000), CAPACITIES: (1_000, 10_000, 100_000), INDEPENDENT: (10_000, 100_000)}
SIZES[INTEGER] = (1_000,)
TARGETS = {(PLAIN, 100_000): (5, 15), (INDEPENDENT, 100_000): (5, 15), (CAPACITIES, 100_000): (1.5, 4)}
SCRIPTS = [Path(__file__).parent / "baselines" / f"with_{library}.py" for library in ("scipy", "pyomo")]
# In the objective, which runs from −3 to 3. Integer searches end within a gap, and their bounds differ by it.
AGREE, AGREE_IN_INTEGERS = 1e-6, 1e-3


def ours(study, *flags):
    """Time an untracked run of the study."""
    return supplymix("run", study, "--no-track", *flags)


def against_the_scripts(study, shape, count):
    """Time supplymix and both scripts, check that they agree, and return our median run and Pyomo's."""
    runs, scripts = [ours(study)], []
    for script in SCRIPTS:
        scripts.append(timed(script, study))
        runs.append(ours(study))
    run = median(runs)
    apart = max(abs(script.printed["objective"] - run.printed["objective"]) for script in scripts)
    assert run.printed["status"] == "optimal"
    assert apart <= (AGREE_IN_INTEGERS if shape == INTEGER else AGREE), f"the objectives are {apart} apart"
    theirs = ", ".join(
        f"{name} {script.seconds:.1f} s ({script.seconds / run.seconds:.1f} times)"
        for name, script in zip(("scipy", "Pyomo"), scripts, strict=True)
    )
    target = "; targets {} and {}".format(*TARGETS[shape, count]) if (shape, count) in TARGETS else ""
    print(f"{shape}, {count:,}: {run.seconds:.1f} s, {run.gigabytes:.2f} GB; {theirs}; {apart:.0e} apart{target}")
    return run, scripts[1]


def exact(study, shape, pyomo):
    """Print the gap that `hyperbolic-exact` reaches in the time that the Pyomo script took."""
    run = ours(study, "--method", "hyperbolic-exact", "--time-limit", max(1, pyomo.seconds - 2))
    gap = run.printed["gap"] / run.printed["objective"]
    print(f"hyperbolic-exact, {shape}: gap {gap:.3%} in {run.seconds:.1f} s (target: 0.5% in {pyomo.seconds:.1f} s)")
    if run.printed["status"] != "optimal":
        run = ours(study, "--method", "hyperbolic-exact")
        print(f"hyperbolic-exact, {shape}, with no limit: {run.printed['status']} in {run.seconds:.1f} s")


def stress(study, quantities):
    """Print the time of `stress` with 200 draws beside that of one run."""
    one, many = median([ours(study) for _ in range(3)]), supplymix("stress", study, "--no-track", "--draws", 200)
    assert many.printed["status"] == "optimal"
    print(
        f"stress, {quantities}: {many.seconds:.1f} s, {many.seconds / one.seconds:.1f} times one run's "
        f"{one.seconds:.1f} s (target: at most 20)"
    )


def a_million(folder, shape):
    """Print how time and memory grow from 100,000 to 1,000,000 offers, in whole units, which are the default."""
    tenth = median([ours(write_large(folder / "tenth", 100_000, shape)) for _ in range(3)])
    whole = ours(write_large(folder / "million", 1_000_000, shape))
    assert whole.printed["status"] == "optimal"
    print(
        f"{shape}, whole units: 100,000 in {tenth.seconds:.1f} s and {tenth.gigabytes:.2f} GB; 1,000,000 in "
        f"{whole.seconds:.1f} s ({whole.seconds / tenth.seconds:.1f} times) and {whole.gigabytes:.2f} GB "
        f"({whole.gigabytes / tenth.gigabytes:.1f} times); targets 12 times and 4 GB"
    )


def main(most=1_000_000):
    """Run each measurement that has at most this many offers."""
    sys.stdout.reconfigure(line_buffering=True)
    print(f"Whole processes, {os.cpu_count()} cores")
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for shape, count in [(shape, count) for shape, sizes in SIZES.items() for count in sizes if count <= most]:
            study = write_large(folder / f"{shape} {count}", count, shape, quantities="continuous")
            _, pyomo = against_the_scripts(study, shape, count)
            if count == 10_000 and shape != CAPACITIES:
                exact(study, shape, pyomo)
        for quantities in ("continuous", "whole") if most >= 10_000 else ():
            stress(write_large(folder / quantities, 10_000, quantities=quantities), quantities)
        for shape in (PLAIN, INDEPENDENT) if most >= 1_000_000 else ():
            a_million(folder, shape)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
