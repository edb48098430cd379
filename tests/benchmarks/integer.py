"""Integer awards beside the textbook model in plain highspy. `make bench` runs this.

Times are of `evaluate()`, from frames to the checked plan, and of the script from the same frames, in one process. The
published problems need SUPPLYMIX_BENCHMARKS. Name some of small, large, event and criteria to run only those.
"""

import os
import sys
import time
from pathlib import Path

from baselines.textbook import solve_textbook

from supplymix import evaluate

sys.path.insert(0, str(Path(__file__).parents[1]))
from support.published import FOLDER, facility_location, published_optima
from support.sourcing_event import CRITERIA, sourcing_event

LARGE, SECONDS, SECONDS_FOR_CRITERIA = ("capa_8000", "capb_5000", "capc_5000"), 60, 180
OBJECTIVE_RANGE = 6  # of `hyperbolic`, from −3 to 3


def ours(arguments, time_limit=None):
    """Return the seconds that `evaluate` takes, and its result."""
    started = time.perf_counter()
    result = evaluate(**arguments, time_limit=time_limit)
    return time.perf_counter() - started, result


def small():
    """Prove each small published problem, and print the total time of each family beside the script's."""
    names = list(published_optima())
    families = {
        "OR-Library": [name for name in names if name.removeprefix("cap").isdigit()],
        "Holmberg": [name for name in names if name.startswith("p")],
    }
    ours(facility_location(names[0]).arguments())  # the imports
    for family, members in families.items():
        our_total = their_total = 0
        for problem in map(facility_location, members):
            seconds, result = ours(problem.arguments())
            assert result.status == "optimal", problem.name
            assert abs(result.spend - problem.optimum) <= 0.01, problem.name
            our_total, their_total = our_total + seconds, their_total + solve_textbook(problem.arguments())[0]
        print(
            f"{family}, {len(members)} problems proven: {our_total:.1f} s, {our_total / their_total:.2f} times the "
            f"script's {their_total:.1f} s (target: {1.5 * their_total + 0.5 * len(members):.1f} s)"
        )


def large():
    """Print how near the published optimum each side is at the time limit, on 100,000 offers."""
    for problem in map(facility_location, LARGE):
        seconds, result = ours(problem.arguments(), SECONDS)
        assert result.criteria["best_possible"][0] <= problem.optimum + 0.01, "the bound is false"
        their_seconds, their_spend, _ = solve_textbook(problem.arguments(), SECONDS)
        print(
            f"{problem.name}: {result.spend / problem.optimum - 1:.3%} above the optimum (target: 2%), proven within "
            f"{result.relative_gap:.3%}, in {seconds:.0f} s; the script has {their_spend / problem.optimum:.2f} times "
            f"the optimum after {their_seconds:.0f} s"
        )


def event():
    """Print the gap that each side proves on the made-up event, by cost."""
    seconds, result = ours(sourcing_event(), SECONDS)
    their_seconds, their_spend, their_bound = solve_textbook(sourcing_event(), SECONDS)
    assert their_bound <= result.spend + 0.01, "the script's bound rules out our plan"
    assert result.criteria["best_possible"][0] <= their_spend + 0.01, "our bound rules out the script's plan"
    print(
        f"The event by cost: proven within {result.relative_gap:.3%} (target: 0.5%) in {seconds:.0f} s; the script has "
        f"{their_spend / result.spend:.3f} times our spend and a bound of {their_bound / result.spend:.3f} times it "
        f"after {their_seconds:.0f} s"
    )


def criteria():
    """Print the gaps on the event with three criteria, which the script has no method for."""
    seconds, result = ours(sourcing_event(criteria=CRITERIA), SECONDS_FOR_CRITERIA)
    print(
        f"The event with {len(CRITERIA)} criteria: a gap of {result.gap / OBJECTIVE_RANGE:.2%} of the objective's "
        f"range, and bounds within {result.bounds_gap:.2%} of theirs (targets: 1%), in {seconds:.0f} s"
    )


def main(*names):
    """Run the named parts, or all."""
    sys.stdout.reconfigure(line_buffering=True)
    print(f"In one process, {os.cpu_count()} cores")
    for part in (small, large, event, criteria):
        if FOLDER is None and part in (small, large):
            print(f"The {part.__name__} published problems are left out, as SUPPLYMIX_BENCHMARKS is not set.")
        elif part.__name__ in names or not names:
            part()


if __name__ == "__main__":
    main(*sys.argv[1:])
