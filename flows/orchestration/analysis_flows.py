"""The Prefect flows beside the evaluation: methods compared, scenarios, stress, the frontier and the backtest."""

from datetime import date
from pathlib import Path
from typing import Annotated, Any

from prefect import flow
from pydantic import Field

from supplymix.flows import defaults
from supplymix.flows.analyses import run_scenarios, run_stress
from supplymix.flows.backtest import Schedule, run_backtest
from supplymix.flows.frontier import points_wanted, run_frontier
from supplymix.flows.orchestration.artifacts import MOST_ROWS, publish_analysis, publish_comparison
from supplymix.flows.orchestration.runner import flow_source, task_runner, thread_runner, tracked
from supplymix.flows.pipeline import compare_methods
from supplymix.schemas.results import Comparison
from supplymix.tasks.report.analyses import scenarios_view, stress_view
from supplymix.tasks.report.evidence import backtest_view
from supplymix.tasks.report.files import keep_page
from supplymix.tasks.report.frontier import frontier_view
from supplymix.tasks.solve.methods import MethodName

Seconds = Annotated[float, Field(gt=0)]


@flow(name="supplymix-scenarios", task_runner=task_runner(), persist_result=False, retries=0)
def study_scenarios(
    study: str, store: str, time_limit: Seconds | None = None, as_of: date | None = None
) -> dict[str, Any]:
    """Solve the scenarios of study.yaml, and store them with the study's version.

    Args:
        study: The study's folder or its study.yaml, as a path on the machine that runs the flow.
        store: The DuckDB file of versions.
        time_limit: Seconds after which the best plan found so far is returned.
        as_of: The last day of a rolling window of deliveries. If empty: the day that the run was scheduled for.
    """
    source = flow_source(study, as_of)
    with tracked(source, ", scenarios") as runner:
        document = run_scenarios(runner, source, Path(store), time_limit)
    page = runner.call(keep_page, Path(store), document["version"], True)
    runner.call(publish_analysis, document["study"], "scenarios", scenarios_view(document), page)
    return document


@flow(name="supplymix-stress", task_runner=task_runner(), persist_result=False, retries=0)
def stress_study(
    study: str,
    store: str,
    draws: int = defaults.STRESS_DRAWS,
    seed: int = defaults.STRESS_SEED,
    time_limit: Seconds | None = None,
    as_of: date | None = None,
) -> dict[str, Any]:
    """Solve under other weights and without each supplier, and store that with the study's version.

    Args:
        study: The study's folder or its study.yaml, as a path on the machine that runs the flow.
        store: The DuckDB file of versions.
        draws: How many random sets of weights to try.
        seed: The seed for the random weights. The same seed gives the same weights.
        time_limit: Seconds after which the best plan found so far is returned.
        as_of: The last day of a rolling window of deliveries. If empty: the day that the run was scheduled for.
    """
    source = flow_source(study, as_of)
    with tracked(source, ", stress") as runner:
        document = run_stress(runner, source, Path(store), draws, seed, time_limit)
    page = runner.call(keep_page, Path(store), document["version"], True)
    runner.call(publish_analysis, document["study"], "stress", stress_view(document, MOST_ROWS), page)
    return document


@flow(name="supplymix-frontier", task_runner=task_runner(), persist_result=False, retries=0)
def study_frontier(
    study: str,
    store: str,
    first: str,
    second: str,
    points: int | None = None,
    all_points: bool = False,
    time_limit: Seconds | None = None,
    as_of: date | None = None,
) -> dict[str, Any]:
    """Find plans that no other beats on both of two criteria, and store them with the study's version.

    Args:
        study: The study's folder or its study.yaml, as a path on the machine that runs the flow.
        store: The DuckDB file of versions.
        first: The criterion at whose best the frontier starts.
        second: The criterion at whose best it ends.
        points: How many plans to look for. If empty: 10.
        all_points: Find every plan of the frontier, and not a number of them.
        time_limit: Seconds after which the plans found so far are returned.
        as_of: The last day of a rolling window of deliveries. If empty: the day that the run was scheduled for.
    """
    source = flow_source(study, as_of)
    with tracked(source, ", frontier") as runner:
        wanted = points_wanted(points, all_points)
        document = run_frontier(runner, source, Path(store), (first, second), wanted, time_limit)
    page = runner.call(keep_page, Path(store), document["version"], True)
    runner.call(publish_analysis, document["study"], "frontier", frontier_view(document, MOST_ROWS), page)
    return document


# Each date reads the study's files, which a Dask worker need not have.
@flow(name="supplymix-backtest", task_runner=thread_runner(), persist_result=False, retries=0)
def backtest_study(
    study: str,
    store: str,
    first: date,
    last: date,
    every: int = defaults.BACKTEST_MONTHS,
    ahead: int = defaults.BACKTEST_MONTHS,
    time_limit: Seconds | None = None,
) -> dict[str, Any]:
    """Solve a study as of past dates, judge each plan by the deliveries after it, and store that with a version.

    Args:
        study: The study's folder or its study.yaml, as a path on the machine that runs the flow.
        store: The DuckDB file of versions.
        first: The first as-of date.
        last: The latest as-of date.
        every: The months from one date to the next.
        ahead: The months after each date by which its plan is judged.
        time_limit: Seconds after which the best plans found so far are used.
    """
    source = flow_source(study, None)
    with tracked(source, ", backtest") as runner:
        document = run_backtest(runner, source, Path(store), Schedule(first, last, every, ahead), time_limit)
    page = runner.call(keep_page, Path(store), document["version"], True)
    runner.call(publish_analysis, document["study"], "backtest", backtest_view(document, MOST_ROWS), page)
    return document


@flow(name="supplymix-compare", task_runner=task_runner(), persist_result=False, retries=0)
def compare_study(
    study: str,
    methods: list[MethodName] | None = None,
    time_limit: Seconds = defaults.COMPARE_SECONDS,
    as_of: date | None = None,
) -> Comparison:
    """Solve a study with each method, on the same weights and bounds. Stores nothing.

    Args:
        study: The study's folder or its study.yaml, as a path on the machine that runs the flow.
        methods: The methods to compare. If empty: all that the study has the weights or the worths for.
        time_limit: Seconds after which the best plan found so far is returned.
        as_of: The last day of a rolling window of deliveries. If empty: the day that the run was scheduled for.
    """
    source = flow_source(study, as_of)
    with tracked(source, ", methods compared") as runner:
        comparison = compare_methods(runner, source, methods or (), time_limit)
    runner.call(publish_comparison, comparison)
    return comparison
