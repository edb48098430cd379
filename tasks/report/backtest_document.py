"""The JSON of `backtest`, which the store keeps and every view of it is built from."""

from collections.abc import Iterator, Sequence
from datetime import timedelta

import pandas as pd

from supplymix.schemas.errors import InfeasibleError, OutOfTimeError
from supplymix.schemas.inputs import PRICE, TRANSPORT
from supplymix.schemas.study import SPEND, Study
from supplymix.schemas.tables import to_records
from supplymix.schemas.text import listed
from supplymix.tasks.analysis.backtest import Fold, Outcome, moves, ratio
from supplymix.tasks.report.json_documents import Document

# Deliveries that stop this long before a fold's end leave it with only a part of its months.
_CUT_SHORT = timedelta(90)


def backtest_document(folds: Sequence[Fold], version: int, every: int, ahead: int) -> Document:
    """Return the JSON. At least one fold must have a plan."""
    outcomes, moved = [fold.outcome for fold in folds if fold.outcome], list(moves(folds))
    study = outcomes[-1].study
    assert study.history
    return {
        "study": study.name,
        "version": version,
        "currency": study.currency,
        "prices": study.history.prices,
        "every": every,
        "ahead": ahead,
        **_figures(outcomes),
        "moved": ratio(*map(sum, zip(*moved, strict=True))),
        "folds": [_fold(fold, ratio(*move)) for fold, move in zip(folds, moved, strict=True)],
        "warnings": list(_warnings(folds, study, every, ahead)),
    }


def _figures(outcomes: Sequence[Outcome]) -> Document:
    """Return the figures of these folds, pooled by spend. A claim that cannot be judged stays out of the pool."""
    outcomes = [outcome for outcome in outcomes if outcome.last_delivery] or outcomes
    claims = [(outcome.saving, outcome.spend_today or 0) for outcome in outcomes if outcome.saving is not None]
    items = pd.concat([outcome.items for outcome in outcomes])
    covered = items.dropna(subset="cost")
    paid, cost = float(covered["paid"].sum()), float(covered["cost"].sum())
    return {
        "claimed": ratio(sum(saving for saving, _ in claims), sum(spend for _, spend in claims)),
        "realised": ratio(paid - cost, paid),
        "covered": ratio(paid, float(items["paid"].sum())),
        "paid": round(paid, 6),
        "cost_of_shares": round(cost, 6),
        "beyond_deliveries": ratio(float(covered["beyond"].sum()), cost),
        "criteria": list(_criteria(outcomes)),
    }


def _criteria(outcomes: Sequence[Outcome]) -> Iterator[Document]:
    criteria = {name: criterion for outcome in outcomes for name, criterion in outcome.study.criteria.items()}
    for name, criterion in criteria.items():
        if known := [outcome.criteria[name] for outcome in outcomes if name in outcome.criteria]:
            kind = SPEND if criterion.value == SPEND else criterion.kind
            figures = ("planned", "realised", "real_split", "units")
            totals = {figure: round(sum(getattr(found, figure) for found in known), 6) for figure in figures}
            yield {"name": name, "label": criterion.label, "goal": criterion.goal, "kind": kind} | totals


def _fold(fold: Fold, moved: float | None) -> Document:
    start, outcome = fold.window[0], fold.outcome
    dates = {"as_of": fold.as_of.isoformat(), "from": start and start.isoformat(), "until": fold.until.isoformat()}
    if not outcome:
        statuses = {InfeasibleError: "infeasible", OutOfTimeError: "time_limit"}
        status = next((name for kind, name in statuses.items() if isinstance(fold.error, kind)), "no_data")
        figures = ("claimed", "realised", "covered", "paid", "cost_of_shares", "beyond_deliveries", "moved")
        lists: Document = {"criteria": [], "allocation": [], "not_covered": []}
        return dates | {"status": status, "reason": str(fold.error)} | dict.fromkeys(figures) | lists
    left_out = outcome.items.dropna(subset="reason").sort_values("paid", ascending=False, kind="stable")
    return dates | {
        "status": outcome.status,
        "reason": None,
        **_figures([outcome]),
        "moved": moved,
        "allocation": to_records(outcome.plan),
        "not_covered": to_records(left_out.drop(columns=["cost", "beyond"]).round(6)),
    }


def _tender_warnings(study: Study, outcome: Outcome) -> Iterator[str]:
    """Yield what a backtest cannot judge of a tender."""
    if pooled := [column for column in study.demand_by if column not in outcome.items]:
        yield f"The later deliveries do not have the plans' {listed(pooled)}, so the shares are summed over that."
    terms = {
        "alternative bids": study.alternatives,
        "bundles": study.bundles,
        "discounts": study.discounts,
        "charges": study.charges,
        "surplus": study.surplus,
    }
    if named := [name for name, is_used in terms.items() if is_used]:
        yield (
            f"The claimed saving counts the {listed(named)}. The realised one has only the prices on the winners' "
            "delivery lines, which do not show what they would have charged under the award, so the two can differ."
        )
    if study.shortfall:
        yield "Where a plan leaves demand uncovered, its winners are taken to supply all that was bought of the item."


def _warnings(folds: Sequence[Fold], study: Study, every: int, ahead: int) -> Iterator[str]:
    """Yield what makes this backtest weaker than it looks."""
    outcomes = {fold: fold.outcome for fold in folds if fold.outcome}
    for fold in folds:
        if fold.error:
            yield f"As of {fold.as_of} there is no plan: {' '.join(str(fold.error).splitlines()[:2])}"
    if empty := [fold.as_of for fold, outcome in outcomes.items() if not outcome.last_delivery]:
        yield f"Nothing was delivered in the months after {listed(empty)}, so those plans cannot be judged."
    last, outcome = list(outcomes.items())[-1]
    if outcome.last_delivery and outcome.last_delivery < last.until - _CUT_SHORT:
        yield f"The deliveries stop on {outcome.last_delivery}, so the plan of {last.as_of} is judged on fewer months."
    if any(len(outcome.items) and outcome.items["paid"].isna().all() for outcome in outcomes.values()):
        yield "The deliveries have no prices, so no saving can be checked."
    if outcome.undated_tables:
        yield (
            f"Only the deliveries are cut off at each date. Every plan reads {listed(outcome.undated_tables)} as of "
            "today, and so may know what was not known then."
        )
    if study.formulas.keys() & {PRICE, TRANSPORT}:
        yield "The claimed saving is at the prices that the formulas give, and the realised one at those of the lines."
    yield from _tender_warnings(study, outcome)
    if every < ahead and len(outcomes) > 1:
        yield "The months ahead of one date overlap those of the next, so the dates are not independent tests."
    if cut := [fold.as_of for fold, outcome in outcomes.items() if outcome.status != "optimal"]:
        yield f"The search was cut short as of {listed(cut)}, so a better plan may have existed."
