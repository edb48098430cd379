"""The commands that take a study. Each imports its views when it runs, so that `--help` does not wait for pandas."""

import signal
from collections.abc import Callable
from datetime import datetime
from functools import partial
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from supplymix.flows import defaults, operations
from supplymix.flows.cli import options
from supplymix.flows.cli.console import command, emit
from supplymix.tasks.context import RunContext
from supplymix.tasks.report.view import View

if TYPE_CHECKING:
    from supplymix.flows.orchestration.serve import Serving

# How many rows a listing shows without --all.
BACKTEST_ROWS = 5
CHECK_ROWS = 20
COMPARE_ROWS = 20
STRESS_ROWS = 10


@command
@options.study
@options.show_all(f"List every item and offer, not only the first {CHECK_ROWS}.")
@options.as_of
@options.ignored_store
@options.ignored_no_track
def check(as_json: bool, study: Path, show_all: bool, **settings: Any) -> None:
    """Check a study for faults, without solving it.

    Lists every fault in the files. If there is none, shows the criteria, their weights, the demand, and each offer's
    figure for each criterion. Nothing is stored.
    """
    from supplymix.tasks.report.json_documents import preview_document
    from supplymix.tasks.report.listings import preview_view

    preview = operations.check(study, **settings)
    emit(as_json, lambda: preview_document(preview), lambda: preview_view(preview, None if show_all else CHECK_ROWS))


def _run_options(function: Callable[..., None]) -> Callable[..., None]:
    """Add the options that `run` and `demo` share."""
    shared = [
        click.option(
            "--method",
            metavar="M",
            help="Use this method instead of the one in the study. 'supplymix compare' shows all the methods.",
        ),
        options.as_of,
        options.time_limit(),
        options.gap,
        options.store,
        click.option("--force", is_flag=True, help="Store a new version even if nothing has changed."),
        options.no_track,
        click.option("--rule-costs", is_flag=True, help="Show what each rule costs, by solving again without it."),
        options.alert_share,
    ]
    for option in reversed(shared):
        function = option(function)
    return function


@command
@options.study
@_run_options
def run(as_json: bool, study: Path, **settings: Any) -> None:
    """Work out a study's award, and store it as a version.

    The award says how much of each item to order from which supplier. If nothing has changed since the study's last
    version, that version is shown again.
    """
    operations.run(study, with_change=not as_json, on_award=partial(_show_run, as_json), **settings)


@command
@_run_options
def demo(as_json: bool, **settings: Any) -> None:
    """Run an example: 4 suppliers, 4 items and 13 criteria.

    This is the case study of the paper that the method comes from. It takes the same options as 'supplymix run'.
    """
    case_study = Path(str(files("supplymix.data"))) / "case_study"
    operations.run(case_study, with_change=not as_json, on_award=partial(_show_run, as_json), **settings)


def _show_run(as_json: bool, outcome: operations.RunOutcome) -> None:
    from supplymix.tasks.report.award import award_view
    from supplymix.tasks.report.comparisons import since_baseline
    from supplymix.tasks.report.json_documents import result_document

    def view() -> View:
        award = award_view(outcome.result)
        if change := outcome.change:
            award.lead.extend(since_baseline(change.before, outcome.result, change.moved_share))
        return award

    emit(as_json, lambda: result_document(outcome.result), view)


@command
@options.study
@click.option(
    "--method",
    "methods",
    metavar="M",
    multiple=True,
    help="A method to compare. Repeat the option for each one. Default: all that the study has the weights or the "
    "worths for.",
)
@options.time_limit(defaults.COMPARE_SECONDS)
@options.show_all("List every order line, however many there are.")
@options.as_of
@options.no_track
@options.ignored_store
def compare(as_json: bool, study: Path, show_all: bool, **settings: Any) -> None:
    """Compare the awards that the different methods give.

    Solves the study with each method and shows the results side by side. Nothing is stored.
    """
    from supplymix.tasks.report.comparisons import comparison_view
    from supplymix.tasks.report.json_documents import comparison_document

    comparison = operations.compare(study, **settings)
    most_rows = None if show_all else COMPARE_ROWS
    emit(as_json, lambda: comparison_document(comparison), lambda: comparison_view(comparison, most_rows))


@command
@options.study
@click.argument(
    "plan",
    type=options.PATH,
    help="A file with the columns supplier, item and quantity, and those that the study names under demand_by. Where a "
    "supplier has several offers for a row, it also needs the columns of alternatives and bundles.",
)
@options.show_all("List every limit that the plan breaks, and every order line that a better plan changes.")
@options.time_limit()
@options.as_of
@options.ignored_store
@options.ignored_no_track
def score(as_json: bool, study: Path, plan: Path, show_all: bool, **settings: Any) -> None:
    """Grade a plan of your own by a study's criteria.

    Also lists the limits that the plan breaks, and looks for a plan that is better on one criterion and worse on none.
    Nothing is stored.
    """
    from supplymix.tasks.report.award import ONE_SCREEN
    from supplymix.tasks.report.comparisons import plan_score_view
    from supplymix.tasks.report.json_documents import plan_score_document

    scored = operations.score(study, plan, **settings)
    most_rows = None if show_all else ONE_SCREEN
    emit(as_json, lambda: plan_score_document(scored), lambda: plan_score_view(scored, plan.name, most_rows))


@command
@options.study
@options.store
@options.time_limit()
@options.as_of
@options.no_track
def scenarios(as_json: bool, study: Path, **settings: Any) -> None:
    """Solve a study's what-if scenarios.

    Shows each scenario of study.yaml beside the study as it stands. The results are stored with the study's version,
    and appear in its report.
    """
    from supplymix.tasks.report.analyses import scenarios_view

    document = operations.scenarios(study, **settings)
    emit(as_json, lambda: document, lambda: scenarios_view(document))


@command
@options.study
@click.option(
    "--draws",
    type=click.IntRange(1, 100_000),
    default=defaults.STRESS_DRAWS,
    show_default=True,
    metavar="N",
    help="How many random sets of weights to try.",
)
@click.option(
    "--seed",
    type=click.IntRange(0),
    default=defaults.STRESS_SEED,
    show_default=True,
    metavar="N",
    help="The seed for the random weights. The same seed gives the same weights.",
)
@options.show_all("List every order line that changes, and every supplier.")
@options.store
@options.time_limit()
@options.as_of
@options.no_track
def stress(as_json: bool, study: Path, show_all: bool, **settings: Any) -> None:
    """Test the award against other weights and lost suppliers.

    Solves the study again with many slightly different weights or worths, and once without each supplier. For one that
    won nothing, it says whether the award depends on its bid. The results are stored with the study's version, and
    appear in its report.
    """
    from supplymix.tasks.report.analyses import stress_view

    document = operations.stress(study, **settings)
    emit(as_json, lambda: document, lambda: stress_view(document, None if show_all else STRESS_ROWS))


@command
@options.study
@click.option(
    "--between", nargs=2, required=True, metavar="A B", help="The two criteria, by their names in study.yaml."
)
@click.option(
    "--points",
    type=int,
    metavar="N",
    help=f"How many plans to look for, with the two ends. Default: {defaults.FRONTIER_POINTS}.",
)
@click.option("--all", "all_points", is_flag=True, help="Find every plan of the frontier, if they can be counted.")
@options.store
@options.time_limit(help_text="Stop searching after this many seconds, and show the plans found so far.")
@options.as_of
@options.no_track
def frontier(as_json: bool, study: Path, **settings: Any) -> None:
    """Show what each gain on one criterion costs on another.

    Lists plans that no other beats on both criteria, from the best on A to the best on B. They are stored with the
    study's version, and its report draws them.
    """
    from supplymix.tasks.report.frontier import frontier_view

    document = operations.frontier(study, **settings)
    emit(as_json, lambda: document, lambda: frontier_view(document))


@command
@options.study
@options.day("--from", "first", required=True, help="The first date to solve as of, such as 2022-12-31.")
@options.day("--to", "last", required=True, help="The latest date to solve as of.")
@click.option(
    "--every",
    type=int,
    default=defaults.BACKTEST_MONTHS,
    show_default=True,
    metavar="MONTHS",
    help="The months from one date to the next.",
)
@click.option(
    "--ahead",
    type=int,
    default=defaults.BACKTEST_MONTHS,
    show_default=True,
    metavar="MONTHS",
    help="The months after each date by which its award is judged.",
)
@options.show_all("List every item that is not covered.")
@options.store
@options.time_limit()
@options.no_track
def backtest(as_json: bool, study: Path, show_all: bool, **settings: Any) -> None:
    """Test whether past awards would have saved what they claimed.

    Solves the study as of each date, with only the deliveries up to that day, and prices its shares at what the winners
    really charged afterwards. The results are stored with the study's version, and appear in its report.
    """
    from supplymix.tasks.report.evidence import backtest_view

    document = operations.backtest(study, **settings)
    emit(as_json, lambda: document, lambda: backtest_view(document, None if show_all else BACKTEST_ROWS))


@command
@options.study
@click.option(
    "--cron",
    metavar="CRON",
    help='When to run, such as "0 6 * * 1" for Mondays at 06:00. Without it, runs start only from Prefect\'s UI.',
)
@click.option(
    "--timezone", metavar="ZONE", help="The time zone of the schedule, such as Europe/Berlin. Default: this machine's."
)
@click.option(
    "--port",
    type=click.IntRange(0, 65535),
    default=defaults.SERVE_PORT,
    show_default=True,
    metavar="P",
    help="The port for Prefect's UI. 0 picks any free port.",
)
@options.store
@options.alert_share
@options.time_limit()
@options.gap
def serve(as_json: bool, study: Path, cron: str | None, **settings: Any) -> None:
    """Run a study on a schedule, and watch it in Prefect's UI.

    Each run reads the study's files afresh. The command keeps going until you press Ctrl-C or close the
    terminal.
    """

    def announce(serving: "Serving") -> None:
        when = f"on the schedule '{cron}' ({serving['timezone']})" if cron else "when you start it in the UI"
        lead = [
            f"Prefect's UI: {serving['ui']}",
            f"The study runs {when}. Its versions are stored in {serving['store']}.",
        ]
        if next_run := serving["next_run"]:
            lead.append(
                f"The next run is on {datetime.fromisoformat(next_run):%A %Y-%m-%d at %H:%M} ({serving['timezone']})."
            )
        lead.append("Press Ctrl-C to stop.")
        emit(as_json, lambda: serving, lambda: View(f"Serving {serving['deployment']}", lead))

    context = RunContext()
    _stop_on_signals(context)
    operations.serve(study, cron=cron, on_ready=announce, context=context, **settings)


def _stop_on_signals(context: RunContext) -> None:
    """Make Ctrl-C, SIGTERM and a closed terminal all stop the command in good order."""

    def hang_up(number: int, _frame: object) -> None:
        # The kernel and the shell each send one, and a handler that interrupts `cancel` would wait for its own lock.
        signal.signal(number, lambda _number, _frame: None)
        context.cancel()

    # A shell starts background jobs with SIGINT ignored, and a service manager sends SIGTERM.
    for stop_signal in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop_signal, signal.default_int_handler)
    if hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as nohup leaves it
        signal.signal(signal.SIGHUP, hang_up)
