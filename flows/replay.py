"""Solves a stored version again, from the store alone, and says where the two differ."""

import logging
import math
from collections.abc import Iterator
from dataclasses import replace
from importlib.metadata import version as release_of
from pathlib import Path

import pandas as pd

from supplymix.flows.pipeline import Runner, evaluate_snapshot
from supplymix.schemas.handoffs import Snapshot, Solution, SolveBudget
from supplymix.schemas.results import CRITERION_FIGURES, Result
from supplymix.schemas.tables import to_records
from supplymix.schemas.text import amount, listed
from supplymix.tasks.analysis.diff import compare
from supplymix.tasks.analysis.resolve import snapshot_from, stored_payoff
from supplymix.tasks.evaluate.grading import grade_solution
from supplymix.tasks.prepare.measures import derive_measures
from supplymix.tasks.prepare.weights import compute_weights
from supplymix.tasks.report.view import money
from supplymix.tasks.solve.build import compile_problem
from supplymix.tasks.store.access import open_store
from supplymix.tasks.store.read import CURRENT, HEADLINE, read_inputs, read_payoff_plans, read_version
from supplymix.tasks.verify.check import violations

log = logging.getLogger(__name__)


def replay_version(store: Path, version: int) -> list[str]:
    """Nothing if the version replays. Stores nothing."""
    with open_store(store) as connection:
        stored, inputs = read_version(connection, store, version), read_inputs(connection, store, version)
        plans = read_payoff_plans(connection, version)
    with snapshot_from(inputs) as snapshot:
        if snapshot.content_hash != stored.content_hash:
            return ["Its inputs or settings no longer match its content hash: the store was edited by another program."]
        if stored.timed_out:
            return _checked_again(snapshot, stored)
        differences = _solved_again(snapshot, stored, plans)
        if differences and snapshot.study.solver == "auto":
            # A version from a release with no structured path has the general path's last digits and node count.
            log.info("That differs. Solving again with 'solver: general'")
            general = replace(snapshot, study=snapshot.study.model_copy(update={"solver": "general"}))
            differences = differences if _solved_again(general, stored, plans) else []
    made_by = f"supplymix {stored.package_version} with {stored.solver_version}"
    if differences and made_by != (now := f"supplymix {release_of('supplymix')} with HiGHS {release_of('highspy')}"):
        differences.append(f"It was made by {made_by}, and replayed by {now}.")
    return differences


def _solved_again(snapshot: Snapshot, stored: Result, plans: pd.DataFrame) -> list[str]:
    rule_costs = bool(stored.rules["score_without"].notna().any())
    payoff, again = evaluate_snapshot(Runner(), snapshot, SolveBudget(nodes=stored.nodes or math.inf), rule_costs)
    plans_again = payoff.plans_in_one.sort_values(["best_for", "item", "supplier"], ignore_index=True)
    return [*_differences(stored, again), *_table_differs("payoff_plans", plans, plans_again)]


def _checked_again(snapshot: Snapshot, stored: Result) -> list[str]:
    """A search that the clock ended cannot be repeated. Its plan is checked, and graded on the stored bounds."""
    problem, _, _ = compile_problem(snapshot.study, derive_measures(snapshot), compute_weights(snapshot), SolveBudget())
    plan = stored.allocation.drop(columns="spend")
    again = grade_solution(snapshot, problem, stored_payoff(stored), Solution(plan, plan))
    differences = [violation.message for violation in violations(snapshot, stored)]
    if not _close(stored.score, again.score):
        differences.append(f"The score: stored {stored.score}, replayed {again.score}.")
    figures = ["name", "weight", "value", "satisfaction"]
    differences += _table_differs("criteria", stored.criteria[figures], again.criteria[figures])
    return differences + [
        it
        for name in ("measures", "weights")
        for it in _table_differs(name, getattr(stored, name), getattr(again, name))
    ]


def _differences(stored: Result, again: Result) -> Iterator[str]:
    change = compare(stored, again)
    for line in to_records(change.lines):
        was, now = (f"{amount(line[f'quantity_{it}'])} for {money(line[f'spend_{it}'])}" for it in ("before", "after"))
        yield f"'{line['item']}' from '{line['supplier']}': stored {was}, replayed {now}."
    for name in HEADLINE:
        was, now = getattr(stored, name), getattr(again, name)
        # Warnings also speak of the files, and a store of format 1 or 2 has no objective.
        if name != "warnings" and not (name == "objective" and was is None) and not _close(was, now):
            yield f"The {name}: stored {was}, replayed {now}."
    for row in to_records(change.criteria):
        if apart := [it for it in CRITERION_FIGURES if not _close(row[f"{it}_before"], row[f"{it}_after"])]:
            yield f"'{row['name']}' differs in its {listed(apart)}."
    for name in ("criteria", "measures", "weights", "payoff", "rules", "rule_groups", "overbought"):
        yield from _table_differs(name, getattr(stored, name), getattr(again, name))
    if stored.current and again.current:
        if not all(_close(getattr(stored.current, it), getattr(again.current, it)) for it in CURRENT):
            yield "The stored figures of today's split are not those that the inputs give."
        for name in ("criteria", "allocation"):
            yield from _table_differs(f"current_{name}", getattr(stored.current, name), getattr(again.current, name))


def _table_differs(name: str, stored: pd.DataFrame, again: pd.DataFrame) -> Iterator[str]:
    try:
        pd.testing.assert_frame_equal(
            stored, again, check_dtype=False, check_like=True, rtol=1e-9, atol=1e-9 * (name == "criteria")
        )
    except AssertionError:
        yield f"The stored table '{name}' is not the one that the inputs give."


def _close(one: object, other: object) -> bool:
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=1e-9, abs_tol=1e-9)
    return one == other
