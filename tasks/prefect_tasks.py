"""Each stage as a Prefect task: a name for the UI, and nothing else."""

from collections.abc import Callable
from typing import Any

from prefect import Task, task
from prefect.cache_policies import NO_CACHE

from supplymix.tasks.grading import grade_solution
from supplymix.tasks.ingest.stage import ingest
from supplymix.tasks.measures import derive_measures
from supplymix.tasks.optimize.payoff import best_plan, find_bounds
from supplymix.tasks.optimize.problem import build_problem
from supplymix.tasks.optimize.solve import solve
from supplymix.tasks.store.write import save_version
from supplymix.tasks.verify import verify
from supplymix.tasks.weights import compute_weights

_NAMES: dict[Callable[..., Any], tuple[str, str]] = {
    ingest: ("ingest", "Read the study"),
    derive_measures: ("measures", "Derive the measures"),
    compute_weights: ("weights", "Compute the weights"),
    build_problem: ("model", "Build the model"),
    best_plan: ("payoff", "Best plan for {criterion}"),
    find_bounds: ("bounds", "Find the bounds"),
    solve: ("solve", "Solve the goal programme"),
    grade_solution: ("grade", "Grade the plan"),
    verify: ("check", "Check the plan"),
    save_version: ("store", "Store the version"),
}

# No cache: a path is the same after its file has changed, and hashing large tables costs seconds.
TASKS: dict[Callable[..., Any], Task[..., Any]] = {
    stage: task(name=name, task_run_name=shown, cache_policy=NO_CACHE, persist_result=False, retries=0)(stage)
    for stage, (name, shown) in _NAMES.items()
}
