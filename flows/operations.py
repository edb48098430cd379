"""Everything that supplymix can be asked to do, as one function each. The commands and `evaluate` call these.

An operation takes plain values and returns its result; it prints nothing, and fails with a `SupplymixError`. One that
can take long accepts a `RunContext`, through which another thread follows or cancels it. With `track`, it runs as a
Prefect flow. Time limits are in seconds, and `as_of` is the last day of a rolling window of deliveries.

Each operation imports its stages when it is called, so that `--help` does not wait for pandas, `show` for Pyomo, or
an untracked run for Prefect.
"""

from __future__ import annotations

import getpass
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, TypeVar

from supplymix.flows import defaults
from supplymix.schemas.errors import Fault, InputError, TransientError
from supplymix.schemas.text import counted, quoted
from supplymix.tasks.context import RunContext

if TYPE_CHECKING:
    import pandas as pd

    from supplymix.flows.orchestration.serve import Serving
    from supplymix.flows.pipeline import Runner
    from supplymix.schemas.handoffs import Market, Preview
    from supplymix.schemas.results import Approval, Comparison, PlanScore, Result, VersionDiff
    from supplymix.tasks.ingest.locate import Source
    from supplymix.tasks.ingest.scaffold.draft import Asker
    from supplymix.tasks.ingest.scaffold.new_study import NewStudy
    from supplymix.tasks.report.bid_folder import WrittenBidSheets

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class RunOutcome:
    """A run's result and, if it was asked for and there is one, its change from the baseline version."""

    result: Result
    change: VersionDiff | None


@dataclass(frozen=True, eq=False)
class WrittenReport:
    """The files written for a version, by format, and the offers that lost, with the prices at which they would win."""

    study: str
    version: int | None
    files: dict[str, Path]
    why_not: pd.DataFrame
    bid_sheets: WrittenBidSheets | None = None
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True)
class ApprovedVersion:
    """A version that has just been approved. `replaces` is the study's approved version until then, if another."""

    study: str
    version: int
    approval: Approval
    replaces: int | None


# Setting up a study


def init(
    folder: Path,
    *,
    excel: bool = False,
    example: str | None = None,
    exports: Sequence[Path] = (),
    sheet: str | None = None,
    header_files: Sequence[Path] = (),
    ask: Asker | None = None,
) -> NewStudy:
    """Write a study to the folder: a draft that reads `exports`, or else an example, as a workbook if `excel`.

    A draft reads only this `sheet` of the workbooks if one is named, and also knows the headers in `header_files`.
    `ask` puts its questions to the user; any that stay open are written to study.yaml.
    """
    from supplymix.tasks.ingest.scaffold.new_study import write_draft, write_starter

    if excel and exports:
        message = "cannot be used with --from, which reads your own file where it is. Leave out one of the two."
        raise InputError([Fault("--excel", message)])
    if example and exports:
        raise InputError([Fault("--example", "cannot be used with --from. Leave out one of the two.")])
    if example not in (None, *defaults.EXAMPLES):
        raise InputError([Fault("--example", f"found '{example}'. The examples are {quoted(defaults.EXAMPLES)}.")])
    if not exports:
        if sheet:
            raise InputError([Fault("--sheet", "names a sheet of your own workbook. Name that with --from.")])
        return write_starter(folder, as_workbook=excel, example=example or defaults.EXAMPLES[0])
    return write_draft(folder, exports, sheet, header_files, ask)


def check(study: Path, *, as_of: date | None = None, context: RunContext | None = None) -> Preview:
    """Validate a study, and return its measures, weights and warnings. Nothing is solved or stored."""
    from supplymix.flows.pipeline import Runner
    from supplymix.schemas.handoffs import Preview
    from supplymix.tasks.ingest.snapshot import unread_columns
    from supplymix.tasks.ingest.stage import ingest
    from supplymix.tasks.prepare.computed_columns import compute_columns
    from supplymix.tasks.prepare.measures import derive_measures
    from supplymix.tasks.prepare.orderable import orderable
    from supplymix.tasks.prepare.weights import compute_weights

    context = context or RunContext()
    with context.active(), TemporaryDirectory(prefix="supplymix-") as scratch:
        snapshot = Runner(context).call(ingest, _source(study, quiet_for=0, as_of=as_of), Path(scratch))
        context.raise_if_cancelled()
        market, weights = derive_measures(compute_columns(snapshot)), compute_weights(snapshot)
        unread = unread_columns(snapshot)
    _, order_warnings = orderable(snapshot.study, market)
    warnings = (*snapshot.warnings, *market.warnings, *order_warnings, *_single_source_warnings(market))
    return Preview(snapshot.study, market, weights, unread, snapshot.tally, warnings)


def _single_source_warnings(market: Market) -> list[str]:
    items = market.offers["item"]
    single = items[~items.duplicated(keep=False)]
    if single.empty:
        return []
    return [f"Only one supplier offers {quoted(single, 3)}: {counted(len(single), 'item')} with a single source."]


# Solving a study


def run(
    study: Path | Mapping[str, Any],
    store: Path | None,
    *,
    frames: Mapping[str, pd.DataFrame] | None = None,
    method: str | None = None,
    time_limit: float | None = None,
    as_of: date | None = None,
    rule_costs: bool = False,
    gap: float | None = None,
    force: bool = False,
    wait_for_files: bool = True,
    with_change: bool = False,
    track: bool = False,
    alert_share: float = defaults.ALERT_SHARE,
    on_award: Callable[[RunOutcome], None] = lambda outcome: None,
    context: RunContext | None = None,
) -> RunOutcome:
    """Evaluate a study and, given a store, keep the award as a version unless the last one is the same.

    `study` is a path or the settings themselves, and `frames` stand in for the tables of their names. `wait_for_files`
    holds off reading a file that has only just changed, as an export may still be writing it. `with_change` also
    compares the award with its baseline: the study's approved version, or else the one before.

    A tracked run needs a study on disk and a store, and always waits for files. It emits an event if more than
    `alert_share` of the spend has moved. `on_award` is given the outcome as soon as it is stored, which in a tracked
    run is seconds before the end.
    """
    from supplymix.flows.pipeline import run_study
    from supplymix.tasks.solve.methods import method_named

    name = method_named(method, "--method")
    if track and (frames or store is None or not isinstance(study, Path)):
        raise ValueError("A tracked run needs a study on disk and a store.")

    def directly(runner: Runner) -> RunOutcome:
        waiting: dict[str, Any] = {} if wait_for_files else {"quiet_for": 0}
        source = _source(study, frames=frames or {}, method=name, as_of=as_of, **waiting)
        result = run_study(runner, source, store, force, time_limit, rule_costs, gap)
        outcome = RunOutcome(result, _change_from_baseline(store, result) if store and with_change else None)
        on_award(outcome)
        return outcome

    def as_flow() -> RunOutcome:
        from supplymix.flows.evaluate_flow import evaluate_study, on_stored_award

        assert isinstance(study, Path)
        assert store
        outcomes = []

        def hand_over(result: Result, change: VersionDiff | None) -> None:
            outcomes.append(RunOutcome(result, change if with_change else None))
            on_award(outcomes[0])

        with on_stored_award(hand_over):
            evaluate_study(
                _absolute(study), _absolute(store), name, force, alert_share, time_limit, as_of, rule_costs, gap
            )
        return outcomes[0]

    return _execute(directly, as_flow, track, context, store)


def _change_from_baseline(store: Path, result: Result) -> VersionDiff | None:
    """Compare the award, but not the inputs, with the baseline version, if that is another."""
    from supplymix.tasks.analysis.diff import diff_results
    from supplymix.tasks.store.read import baseline_of, load_version

    with suppress(TransientError):  # the version is stored, and a lock taken since must not hide it
        if (baseline := baseline_of(store, result)) not in (None, result.version):
            return diff_results(load_version(store, baseline), result, None)
    return None


def compare(
    study: Path,
    *,
    methods: Sequence[str] = (),
    time_limit: float = defaults.COMPARE_SECONDS,
    as_of: date | None = None,
    track: bool = False,
    context: RunContext | None = None,
) -> Comparison:
    """Solve a study with each method, or all that suit it, on the same weights and bounds. Nothing is stored."""
    from supplymix.flows.pipeline import compare_methods
    from supplymix.tasks.solve.methods import method_named

    names = [name for given in dict.fromkeys(methods) if (name := method_named(given, "--method"))]

    def directly(runner: Runner) -> Comparison:
        return compare_methods(runner, _source(study, as_of=as_of), names, time_limit)

    def as_flow() -> Comparison:
        from supplymix.flows.orchestration.analysis_flows import compare_study

        return compare_study(_absolute(study), names, time_limit, as_of)

    return _execute(directly, as_flow, track, context)


def score(
    study: Path,
    plan: Path,
    *,
    time_limit: float | None = None,
    as_of: date | None = None,
    context: RunContext | None = None,
) -> PlanScore:
    """Grade the plan in a file by a study's criteria and rules, and look for one that beats it. Nothing is stored."""
    from supplymix.flows.pipeline import Runner, score_plan

    return score_plan(Runner(context), _source(study, quiet_for=0, as_of=as_of), plan, time_limit)


def scenarios(
    study: Path,
    store: Path,
    *,
    time_limit: float | None = None,
    as_of: date | None = None,
    track: bool = False,
    context: RunContext | None = None,
) -> dict[str, Any]:
    """Solve a study's scenarios, store them with its version, and return the JSON document that was stored."""
    from supplymix.flows.analyses import run_scenarios

    def directly(runner: Runner) -> dict[str, Any]:
        return run_scenarios(runner, _source(study, as_of=as_of), store, time_limit)

    def as_flow() -> dict[str, Any]:
        from supplymix.flows.orchestration.analysis_flows import study_scenarios

        return study_scenarios(_absolute(study), _absolute(store), time_limit, as_of)

    return _execute(directly, as_flow, track, context, store)


def stress(
    study: Path,
    store: Path,
    *,
    draws: int = defaults.STRESS_DRAWS,
    seed: int = defaults.STRESS_SEED,
    time_limit: float | None = None,
    as_of: date | None = None,
    track: bool = False,
    context: RunContext | None = None,
) -> dict[str, Any]:
    """Solve under other weights and without each supplier, store that with the version, and return it as JSON."""
    from supplymix.flows.analyses import run_stress

    def directly(runner: Runner) -> dict[str, Any]:
        return run_stress(runner, _source(study, as_of=as_of), store, draws, seed, time_limit)

    def as_flow() -> dict[str, Any]:
        from supplymix.flows.orchestration.analysis_flows import stress_study

        return stress_study(_absolute(study), _absolute(store), draws, seed, time_limit, as_of)

    return _execute(directly, as_flow, track, context, store)


def frontier(
    study: Path,
    store: Path,
    *,
    between: tuple[str, str],
    points: int | None = None,
    all_points: bool = False,
    time_limit: float | None = None,
    as_of: date | None = None,
    track: bool = False,
    context: RunContext | None = None,
) -> dict[str, Any]:
    """Find plans that no other beats on both of two criteria, store them with the version, and return them as JSON."""
    from supplymix.flows.frontier import points_wanted, run_frontier

    wanted = points_wanted(points, all_points)

    def directly(runner: Runner) -> dict[str, Any]:
        return run_frontier(runner, _source(study, as_of=as_of), store, between, wanted, time_limit)

    def as_flow() -> dict[str, Any]:
        from supplymix.flows.orchestration.analysis_flows import study_frontier

        return study_frontier(_absolute(study), _absolute(store), *between, points, all_points, time_limit, as_of)

    return _execute(directly, as_flow, track, context, store)


def backtest(
    study: Path,
    store: Path,
    *,
    first: date,
    last: date,
    every: int = defaults.BACKTEST_MONTHS,
    ahead: int = defaults.BACKTEST_MONTHS,
    time_limit: float | None = None,
    track: bool = False,
    context: RunContext | None = None,
) -> dict[str, Any]:
    """Solve as of past dates, judge each plan by the months `ahead`, store that with a version, and return the JSON."""
    from supplymix.flows.backtest import Schedule, run_backtest

    schedule = Schedule(first, last, every, ahead)
    schedule.dates()  # refuses a senseless request before the wait for a server

    def directly(runner: Runner) -> dict[str, Any]:
        return run_backtest(runner, _source(study), store, schedule, time_limit)

    def as_flow() -> dict[str, Any]:
        from supplymix.flows.orchestration.analysis_flows import backtest_study

        return backtest_study(_absolute(study), _absolute(store), first, last, every, ahead, time_limit)

    return _execute(directly, as_flow, track, context, store)


def serve(
    study: Path,
    store: Path,
    *,
    on_ready: Callable[[Serving], None],
    cron: str | None = None,
    timezone: str | None = None,
    port: int = defaults.SERVE_PORT,
    alert_share: float = defaults.ALERT_SHARE,
    time_limit: float | None = None,
    gap: float | None = None,
    context: RunContext | None = None,
) -> None:
    """Evaluate a study on a schedule, and on request in Prefect's UI, until cancelled or interrupted.

    `on_ready` is given the addresses once the server is up. Stopping is the normal end, and pauses the schedule.
    """
    from supplymix.flows.orchestration.serve import parse_schedule, serve_deployment
    from supplymix.tasks.store.access import check_destination

    context = context or RunContext()
    options = {"alert_share": alert_share, "time_limit": time_limit, "gap": gap}
    with suppress(KeyboardInterrupt):
        schedule = parse_schedule(cron, timezone)
        check_destination(store)
        name = check(study, context=context).study.name
        parameters = {"study": _absolute(study), "store": _absolute(store), **options}
        serve_deployment(name, parameters, schedule, port, on_ready, context)
    context.report("Stopped.")


def _execute(
    directly: Callable[[Runner], T],
    as_flow: Callable[[], T],
    track: bool,
    context: RunContext | None,
    store: Path | None = None,
) -> T:
    """Run an operation's stages under its context: as a Prefect flow if `track`, or else directly.

    `as_flow` must import its flow itself, since Prefect may be imported only once `tracking` has set its environment.
    """
    from supplymix.flows.pipeline import Runner
    from supplymix.tasks.store.access import check_destination

    context = context or RunContext()
    if not track:
        return directly(Runner(context))

    from supplymix.flows.orchestration.tracking import tracking

    if store:
        check_destination(store)  # before the wait for a server
    with tracking(), context.active():
        return as_flow()


def _source(study: Path | Mapping[str, Any], **overrides: Any) -> Source:
    """Return the study as the stages read it, with Prefect's secrets for a database's URL that is in no variable."""
    from supplymix.flows.secret_blocks import SecretBlocks
    from supplymix.tasks.ingest.locate import Source

    return Source(study, find_secret=SecretBlocks(), **overrides)


def _absolute(path: Path) -> str:
    """Return a path as a flow's parameter: text that means the same in any working folder."""
    return str(path.absolute())


# Working with stored versions


def history(store: Path, *, runs: bool = False) -> list[dict[str, Any]]:
    """List the stored versions, oldest first, or with `runs` every run. A store that does not exist yet has none."""
    from supplymix.tasks.store.read import list_runs, list_versions

    return list_runs(store) if runs else list_versions(store)


def show(store: Path, version: int | None = None) -> Result:
    """Read a version, or the latest, without its table of measures."""
    from supplymix.tasks.store.read import load_version

    return load_version(store, version)


def pins(store: Path, version: int | None = None) -> tuple[dict[str, Any], str]:
    """Return the settings that state a version's bounds, and the same as YAML with advice in its comments."""
    from supplymix.tasks.report.pins import pinned_settings, pins_yaml
    from supplymix.tasks.store.read import load_version_and_study

    result, study = load_version_and_study(store, version)
    return pinned_settings(result, study), pins_yaml(result, study)


def diff(store: Path, before: int, after: int) -> VersionDiff:
    """Return what changed between two versions: in the award, the grades and the inputs."""
    from supplymix.tasks.analysis.diff import diff_versions

    return diff_versions(store, before, after)


def approve(store: Path, version: int, *, by: str | None = None, note: str | None = None) -> ApprovedVersion:
    """Make a version its study's approved plan, in the name of `by` or else of the user who is logged in."""
    from supplymix.tasks.store.read import list_versions
    from supplymix.tasks.store.write import approve_version

    approver = (_login_name() if by is None else by).strip()
    if not approver:
        raise InputError([Fault("--by", 'no name was found. Say who approves, as in --by "Purchasing".')])
    approved_before = {row["study"]: row["version"] for row in list_versions(store) if row["approved"]}
    result = approve_version(store, version, approver, note)
    previous = approved_before.get(result.study)
    return ApprovedVersion(result.study, version, result.approvals[-1], None if previous == version else previous)


def _login_name() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return ""


def replay(store: Path, version: int, *, context: RunContext | None = None) -> list[str]:
    """Solve a version again from the store alone, and list the differences. There are none if it replays."""
    from supplymix.flows.pipeline import Runner
    from supplymix.flows.replay import replay_version

    return replay_version(Runner(context), store, version)


def report(
    store: Path,
    version: int | None = None,
    *,
    files: Mapping[str, Path] | None = None,
    bid_sheets: Path | None = None,
    why_not: int | None = defaults.WHY_NOT_OFFERS,
    time_limit: float = defaults.WHY_NOT_SECONDS,
    context: RunContext | None = None,
) -> WrittenReport:
    """Write the decision pack of a version, or of the latest.

    `files` gives a path for any of `html`, `excel`, `csv`, `parquet` and `quotas`, and `bid_sheets` a folder for a
    workbook for each supplier. With neither, a page is written to the working folder. The page and the workbook give
    the winning prices of the `why_not` offers that came nearest, or with None also of all for which that is quick, as
    far as they are found within `time_limit`.
    """
    from supplymix.tasks.report.contents import load_report_data, with_winning_prices
    from supplymix.tasks.report.files import check_paths, quota_file_warnings, write_report_files

    context = context or RunContext()
    with context.active():
        contents = load_report_data(store, version)
        result = contents.case.result
        paths = {kind: path.expanduser() for kind, path in (files or {}).items()}
        if not paths and not bid_sheets:
            paths = {"html": _page_name(result)}
        check_paths(paths, store)
        warnings = quota_file_warnings(contents, paths["quotas"]) if "quotas" in paths else []
        sheets = None
        with_sheets: AbstractContextManager[None] = nullcontext()
        if bid_sheets:
            from supplymix.tasks.report.bid_folder import plan_bid_sheets, study_folder_of, writing_bid_sheets
            from supplymix.tasks.report.bid_sheets import BidRound

            bids, study_folder = BidRound(contents.case), study_folder_of(store, result.version)
            sheets = plan_bid_sheets(bids, bid_sheets.expanduser(), study_folder, paths.values())
            with_sheets = writing_bid_sheets(bids, sheets)
            warnings += sheets.warnings
        if paths.keys() & {"html", "excel"}:
            contents = with_winning_prices(contents, why_not, time_limit)
        context.raise_if_cancelled()
        with with_sheets:
            write_report_files(contents, paths)
    return WrittenReport(result.study, result.version, paths, contents.losers, sheets, tuple(warnings))


def _page_name(result: Result) -> Path:
    """Return STUDY-vN.html, with only those characters of the study's name that every file system takes."""
    stem = re.sub(r"[^0-9A-Za-z]+", "-", result.study).strip("-")[:60]
    return Path(f"{stem or 'study'}-v{result.version}.html")
