"""Solves a stored version again, from the store alone, and says where the two differ."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from importlib.metadata import version as release_of
from pathlib import Path
from typing import Any

import pandas as pd

from supplymix.flows.pipeline import Runner, evaluate_snapshot
from supplymix.schemas.handoffs import Snapshot, SolveBudget
from supplymix.schemas.results import CRITERION_FIGURES, SIDES, TENDER_TABLES, Result
from supplymix.schemas.tables import SUPPLIER_PRICE, SURPLUS, to_records
from supplymix.schemas.text import amount, listed
from supplymix.tasks.analysis.diff import diff_results
from supplymix.tasks.analysis.resolve import snapshot_from, stored_payoff
from supplymix.tasks.evaluate.valuation import cost_plan, grade_of, levels_of, score_of
from supplymix.tasks.model.costs import CostModel
from supplymix.tasks.prepare.computed_columns import compute_columns
from supplymix.tasks.prepare.measures import derive_measures
from supplymix.tasks.prepare.weights import compute_weights
from supplymix.tasks.report.view import money
from supplymix.tasks.store.access import open_store
from supplymix.tasks.store.read import CHEAPEST, CURRENT, HEADLINE, read_inputs, read_payoff_plans, read_version
from supplymix.tasks.verify.check import find_violations

# The releases whose versions have no cheapest plan, and no units.
_BEFORE_PREMIUMS = ("0.1.0", "0.2.0")
# Those whose versions do not say what a surplus would save.
_BEFORE_TENDERS = (*_BEFORE_PREMIUMS, "0.3.0", "0.4.0")


def replay_version(runner: Runner, store: Path, version: int) -> list[str]:
    """Return a sentence for each difference, and none if the version replays. Nothing is stored.

    If it differs and another release of supplymix or HiGHS made it, the last sentence says so.
    """
    with open_store(store) as connection:
        stored, inputs = read_version(connection, store, version), read_inputs(connection, store, version)
        payoff_plans = read_payoff_plans(connection, version)
    with snapshot_from(inputs) as snapshot:
        differences = _replay(runner, snapshot, stored, payoff_plans)
    then = f"supplymix {stored.package_version} with {stored.solver_version}"
    now = f"supplymix {release_of('supplymix')} with HiGHS {release_of('highspy')}"
    if differences and then != now:
        differences.append(
            f"It was made by {then}, and replayed by {now}. A later release may have corrected a result, "
            "so replay it with the release that made it before you conclude that the store was changed."
        )
    return differences


def _replay(runner: Runner, snapshot: Snapshot, stored: Result, payoff_plans: pd.DataFrame) -> list[str]:
    if snapshot.content_hash != stored.content_hash:
        return ["Its inputs or settings no longer match its content hash: the store was edited by another program."]
    if stored.timed_out:
        return list(_check_again(snapshot, stored))
    differences = _solve_again(runner, snapshot, stored, payoff_plans)
    if differences and snapshot.study.solver == "auto":
        # A version from a release with no structured path has the general path's last digits and node count.
        runner.context.report("That differs. Solving again with 'solver: general'")
        general = replace(snapshot, study=snapshot.study.model_copy(update={"solver": "general"}))
        if not _solve_again(runner, general, stored, payoff_plans):
            return []
    return differences


def _solve_again(runner: Runner, snapshot: Snapshot, stored: Result, payoff_plans: pd.DataFrame) -> list[str]:
    """Evaluate the snapshot to the stored number of nodes, and list the differences."""
    has_proofs = stored.criteria["best_possible"].notna().any() or stored.score is None
    nodes = stored.nodes if has_proofs or stored.status != "optimal" else None
    payoff, again = evaluate_snapshot(runner, snapshot, SolveBudget(max_nodes=nodes or math.inf), stored.has_rule_costs)
    if not has_proofs:
        again = _without_proofs(again, stored)
    if stored.package_version in _BEFORE_PREMIUMS:
        again = replace(again, cheapest=None, criteria=again.criteria.assign(unit=stored.criteria["unit"]))
    if stored.package_version in _BEFORE_TENDERS:
        again = replace(again, surplus_would_save=stored.surplus_would_save)
    plans_again = payoff.plans_in_one
    if len(plans_again):
        plans_again = plans_again.sort_values(["best_for", *again.keys.offer_order], ignore_index=True)
    return [*_result_differences(stored, again), *_table_differences("payoff_plans", payoff_plans, plans_again)]


def _without_proofs(again: Result, stored: Result) -> Result:
    """Give the result the stored figures of proof, for a version from before format 5, whose searches differed."""
    figures = {name: getattr(stored, name) for name in ("gap", "relative_gap", "bounds_gap", "nodes")}
    return replace(again, criteria=again.criteria.assign(best_possible=math.nan), **figures)


def _check_again(snapshot: Snapshot, stored: Result) -> Iterator[str]:
    """Check the stored plan and grade it on the stored bounds, since a search that the clock ended cannot repeat."""
    study, violations = snapshot.study, find_violations(snapshot, stored)
    yield from (violation.message for violation in violations)
    if any(violation.kind == "offer" for violation in violations):
        return  # a line with no offer behind it cannot be graded

    market, weights = derive_measures(compute_columns(snapshot)), compute_weights(snapshot)
    values = cost_plan(CostModel(study, market), stored.allocation).values()
    levels = levels_of(study, stored_payoff(stored).bounds, values)
    if not _is_close(stored.score, score := score_of(weights, levels)):
        yield f"The score: stored {stored.score}, replayed {score}."
    grades = pd.Series({name: grade_of(phi) for name, phi in levels.items()}, dtype=float)
    criteria = pd.DataFrame({"weight": weights["weight"], "value": values, "satisfaction": grades}, values.index)
    stored_criteria = stored.criteria.set_index("name")[criteria.columns]
    yield from _table_differences("criteria", stored_criteria, criteria.rename_axis("name"))
    yield from _table_differences("measures", stored.measures, market.measures)
    yield from _table_differences("weights", stored.weights, weights)


def _result_differences(stored: Result, again: Result) -> Iterator[str]:
    diff = diff_results(stored, again)
    for line in to_records(diff.lines):
        was, now = (f"{amount(line[f'quantity_{side}'])} for {money(line[f'spend_{side}'])}" for side in SIDES)
        further = ", ".join(f"{name} '{line[name]}'" for name in stored.keys.extra if line.get(name))
        place = f" ({further})" if further else ""
        yield f"'{line['item']}' from '{line['supplier']}'{place}: stored {was}, replayed {now}."
    if stored.keys != again.keys:
        yield "The stored key columns are not those that the inputs give."
    if diff.lines.empty and {SUPPLIER_PRICE, SURPLUS} & {*stored.allocation.columns, *again.allocation.columns}:
        yield from _table_differences("allocation", stored.allocation, again.allocation)
    for name in HEADLINE:
        was, now = getattr(stored, name), getattr(again, name)
        # Warnings also speak of the files, and a store of format 1 or 2 has no objective.
        if name != "warnings" and not (name == "objective" and was is None) and not _is_close(was, now):
            yield f"The {name}: stored {was}, replayed {now}."
    for row in to_records(diff.criteria):
        if figures := [
            name for name in CRITERION_FIGURES if not _is_close(row[f"{name}_before"], row[f"{name}_after"])
        ]:
            yield f"'{row['name']}' differs in its {listed(figures)}."
    for name in ("criteria", "measures", "weights", "payoff", "rules", "rule_groups", *TENDER_TABLES):
        yield from _table_differences(name, getattr(stored, name), getattr(again, name))
    # A reason is a message like a warning, and may have been reworded since.
    bought = (result.overbought.drop(columns="reason", errors="ignore") for result in (stored, again))
    yield from _table_differences("overbought", *bought)
    if stored.current and again.current:
        yield from _side_plan_differences("current", "today's split", CURRENT, stored.current, again.current)
    if stored.cheapest or again.cheapest:
        yield from _side_plan_differences("cheapest", "the cheapest plan", CHEAPEST, stored.cheapest, again.cheapest)


def _side_plan_differences(name: str, title: str, figures: Sequence[str], stored: Any, again: Any) -> Iterator[str]:
    """Compare a plan that stands beside the award, and whose tables in the store start with `name`."""
    if not all(_is_close(getattr(stored, figure, None), getattr(again, figure, None)) for figure in figures):
        yield f"The stored figures of {title} are not those that the inputs give."
    for table in ("criteria", "allocation") if stored and again else ():
        yield from _table_differences(f"{name}_{table}", getattr(stored, table), getattr(again, table))


def _table_differences(name: str, stored: pd.DataFrame, again: pd.DataFrame) -> Iterator[str]:
    if not len(stored) and not len(again):
        return
    absolute = 1e-9 if name == "criteria" else 0
    try:
        pd.testing.assert_frame_equal(stored, again, check_dtype=False, check_like=True, rtol=1e-9, atol=absolute)
    except AssertionError:
        yield f"The stored table '{name}' is not the one that the inputs give."


def _is_close(one: object, other: object) -> bool:
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=1e-9, abs_tol=1e-9)
    return one == other
