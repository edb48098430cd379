"""The order of the stages for `backtest`: a whole evaluation for each as-of date, judged by the deliveries after it."""

from dataclasses import dataclass, replace
from datetime import date, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from supplymix.flows.pipeline import Runner, evaluate_snapshot, snapshot_of, version_of
from supplymix.schemas.errors import Fault, InfeasibleError, InputError, OutOfTimeError
from supplymix.schemas.handoffs import Receipts, SolveBudget
from supplymix.schemas.sources import History
from supplymix.schemas.text import counted
from supplymix.tasks.analysis.backtest import Fold, Outcome, as_of_dates, judge_plan, months_after, window_ending
from supplymix.tasks.context import current_context
from supplymix.tasks.ingest.locate import Source
from supplymix.tasks.ingest.stage import read_receipts
from supplymix.tasks.report.backtest_document import backtest_document
from supplymix.tasks.store.access import check_destination
from supplymix.tasks.store.read import latest_version_with
from supplymix.tasks.store.write import save_analysis

MOST_DATES, MOST_MONTHS = 240, 120
_EARLIEST, _LATEST = date(1900, 1, 1), date(2999, 12, 31)


@dataclass(frozen=True)
class Schedule:
    """The as-of dates, `every` so many months from `first` to `last`, and how many months `ahead` each is judged."""

    first: date
    last: date
    every: int
    ahead: int

    def dates(self) -> list[date]:
        """Return the dates. Raise InputError if the request makes no sense."""
        faults = [
            Fault(flag, f"found {months}. Give a number of months from 1 to {MOST_MONTHS}.")
            for flag, months in (("--every", self.every), ("--ahead", self.ahead))
            if not 1 <= months <= MOST_MONTHS
        ] + [
            Fault(flag, f"found {day}. Give a date within the history of deliveries.")
            for flag, day in (("--from", self.first), ("--to", self.last))
            if not _EARLIEST <= day <= _LATEST
        ]
        if self.first > self.last:
            faults.append(Fault("--from", f"found {self.first}, which is after --to {self.last}. Swap them."))
        if faults:
            raise InputError(faults)
        if len(dates := as_of_dates(self.first, self.last, self.every)) > MOST_DATES:
            message = f"that makes {len(dates):,} dates, and {MOST_DATES} is the most. Raise it, or shorten the span."
            raise InputError([Fault("--every", message)])
        return dates


@dataclass(frozen=True, eq=False)
class Backtest:
    """What the folds share. `later` has the deliveries by which all of them are judged, and which no plan reads."""

    source: Source
    history: History
    later: Receipts
    ahead: int
    budget: SolveBudget


def run_backtest(
    runner: Runner, source: Source, store: Path, schedule: Schedule, time_limit: float | None
) -> dict[str, Any]:
    """Evaluate the study as of each date, judge those plans, and store and return the JSON."""
    budget, dates = SolveBudget.from_now(time_limit), schedule.dates()
    check_destination(store)
    with TemporaryDirectory(prefix="supplymix-") as scratch:
        runner.context.report("Reading the deliveries")
        span = (dates[0] + timedelta(1), months_after(dates[-1], schedule.ahead))
        history, later = runner.call(read_receipts, replace(source, window=span), Path(scratch))
        runner.context.report(f"Solving as of {counted(len(dates), 'date')}")
        backtest = Backtest(source, history, later, schedule.ahead, budget.share(0.8).split_among(len(dates)))
        folds = runner.fan_out(backtest_date, backtest, [day.isoformat() for day in dates])
    if not (solved := [(fold, fold.outcome) for fold in folds if fold.outcome]):
        assert folds[-1].error
        raise folds[-1].error
    last, outcome = solved[-1]
    version = runner.call(latest_version_with, store, outcome.study.name, outcome.settings)
    version, warnings = (version, []) if version else _new_version(runner, source, last, store, budget)
    document = backtest_document(folds, version, schedule.every, schedule.ahead)
    document["warnings"] += warnings
    runner.call(save_analysis, store, "backtest", document)
    return document


def backtest_date(backtest: Backtest, as_of: str) -> Fold:
    """Evaluate the study on the window that ends on this day, reading its files anew, and judge the plan."""
    day = date.fromisoformat(as_of)
    fold = Fold(day, window_ending(backtest.history, day), months_after(day, backtest.ahead))
    try:
        return replace(fold, outcome=_outcome(backtest, fold))
    except (InputError, InfeasibleError, OutOfTimeError) as error:
        return replace(fold, error=error)


def _outcome(backtest: Backtest, fold: Fold) -> Outcome:
    runner, budget = Runner(current_context().quiet()), backtest.budget.start_task()
    with snapshot_of(runner, replace(backtest.source, as_of=fold.as_of, window=fold.window)) as snapshot:
        _, result = evaluate_snapshot(runner, replace(snapshot, receipts=None), budget)
    outcome = judge_plan(snapshot.study, snapshot.settings, result, backtest.later, fold.as_of, fold.until)
    return replace(outcome, undated_tables=snapshot.undated_tables)


def _new_version(runner: Runner, source: Source, last: Fold, store: Path, budget: SolveBudget) -> tuple[int, list[str]]:
    """Store a version to keep the backtest with, and return its number and warnings.

    It is today's, or if the study has no plan today, that of the last date.
    """

    def version_from(source: Source) -> int:
        with snapshot_of(runner, source) as snapshot:
            return version_of(runner, snapshot, store, budget).version or 0

    try:
        return version_from(source), []
    except (InputError, InfeasibleError):
        version = version_from(replace(source, as_of=last.as_of, window=last.window))
        return version, [f"The study has no plan as of today, so version {version} is its award as of {last.as_of}."]
