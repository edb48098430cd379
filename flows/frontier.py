"""The order of the stages for `frontier`. It starts from the study's version, and is stored with it."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from supplymix.flows import defaults
from supplymix.flows.pipeline import Runner, snapshot_of, version_of
from supplymix.schemas.errors import Fault, InputError
from supplymix.schemas.handoffs import SolveBudget
from supplymix.schemas.text import counted
from supplymix.tasks.analysis.frontier import check_frontier, criteria_named, frontier_case
from supplymix.tasks.analysis.frontier_search import (
    MOST_POINTS,
    FrontierSearch,
    Round,
    frontier_end,
    unlimited_end,
    walk_frontier,
)
from supplymix.tasks.analysis.resolve import load_case
from supplymix.tasks.ingest.locate import Source
from supplymix.tasks.report.frontier import frontier_kind
from supplymix.tasks.report.frontier_document import frontier_document
from supplymix.tasks.solve.epsilon_constraint import BiObjective, Point
from supplymix.tasks.store.access import check_destination
from supplymix.tasks.store.write import save_analysis


def points_wanted(points: int | None, all_points: bool) -> int | None:
    """Return how many points to look for, or None for all. Raise InputError if the request makes no sense."""
    if all_points and points is not None:
        raise InputError([Fault("--points", "cannot be used with --all. Leave out one of the two.")])
    if points is not None and not 2 <= points <= MOST_POINTS:
        message = f"found {points}. Ask for 2, which are the frontier's two ends, or for more, up to {MOST_POINTS:,}."
        raise InputError([Fault("--points", message)])
    return None if all_points else points or defaults.FRONTIER_POINTS


def run_frontier(
    runner: Runner, source: Source, store: Path, between: Sequence[str], wanted: int | None, time_limit: float | None
) -> dict[str, Any]:
    """Find `wanted` points of the frontier between two criteria, or with None all; store and return the JSON."""
    budget = SolveBudget.from_now(time_limit).share(0.95)  # the rest is for checking and storing
    check_destination(store)
    with snapshot_of(runner, source) as snapshot:
        names = criteria_named(snapshot.study, between)
        base = version_of(runner, snapshot, store, budget.share(0.3))
    case = runner.call(load_case, store, base.version, budget)
    plans = runner.call(frontier_case, case, names, budget.share(0.5))

    runner.context.report("Finding the two ends of the frontier")
    beyond = runner.fan_out(unlimited_end, Round(plans.unlimited, budget.share(0.15)), names) if plans.limits else []
    search = _start(runner, plans.model, wanted, budget)
    if wanted is None:
        # The first round only sounds out whether there are few enough points, so it may take short cuts.
        _search_on(runner, search, budget)
        if not search.is_exact and not budget.has_passed:
            search = _start(runner, plans.model, wanted, budget, search.efficient())
    while not search.is_finished and not budget.has_passed:
        _search_on(runner, search, budget)

    runner.context.report(f"Checking {counted(len(search.efficient()), 'plan')}")
    document = frontier_document(runner.call(check_frontier, plans, search, beyond))
    runner.call(save_analysis, store, frontier_kind(names), document)
    return document


def _start(
    runner: Runner, model: BiObjective, wanted: int | None, budget: SolveBudget, earlier: Sequence[Point] = ()
) -> FrontierSearch:
    """Find the two ends, and return the search between them. Given `earlier` points, it takes no short cuts."""
    shared = Round(model, budget.share(max(0.3, 2 / wanted) if wanted else 0.3), earlier, exact=bool(earlier))
    return FrontierSearch(model, runner.fan_out(frontier_end, shared, model.names), wanted, earlier)


def _search_on(runner: Runner, search: FrontierSearch, budget: SolveBudget) -> None:
    """Run the search's next round, if it has one."""
    if not search.is_finished:
        runner.context.report(f"Looking for further plans, with {len(search.efficient()):,} found")
        shared = search.next_round(budget)
        search.record(shared, runner.fan_out(walk_frontier, shared, list(shared.walks)))
