"""The commands that prepare a decision: what if, how firm, and the pack. Each imports what it needs when it runs."""

import re
from datetime import date
from pathlib import Path

import click

from supplymix.flows.cli.console import (
    PATH,
    as_of_option,
    command,
    emit,
    no_track_option,
    store_option,
    time_limit_option,
    unused,
)
from supplymix.schemas.text import listed
from supplymix.tasks.report.view import View


@command
@click.argument("study", type=PATH)
@store_option
@time_limit_option(None)
@as_of_option
@no_track_option
def scenarios(
    as_json: bool, study: Path, store: Path, time_limit: float | None, as_of: date | None, no_track: bool
) -> None:
    """Solve the scenarios of STUDY beside its base, and store them with its version."""
    from supplymix.flows.analyses import run_scenarios
    from supplymix.flows.orchestration.tracking import tracking
    from supplymix.flows.pipeline import Runner
    from supplymix.tasks.ingest.locate import Source
    from supplymix.tasks.report.analyses import scenarios_view

    if no_track:
        document = run_scenarios(Runner(), Source(study, as_of=as_of), store, time_limit)
    else:
        with tracking():
            from supplymix.flows.orchestration.analysis_flows import study_scenarios

            document = study_scenarios(str(study.absolute()), str(store.absolute()), time_limit, as_of)
    emit(as_json, lambda: document, lambda: scenarios_view(document))


@command
@click.argument("study", type=PATH)
@click.option(
    "--draws",
    type=click.IntRange(1, 100_000),
    default=200,
    show_default=True,
    metavar="N",
    help="Sets of weights to draw.",
)
@click.option(
    "--seed",
    type=click.IntRange(0),
    default=0,
    show_default=True,
    metavar="N",
    help="The same seed gives the same draws.",
)
@click.option("--all", "everything", is_flag=True, help="List every award that moves, and every supplier.")
@store_option
@time_limit_option(None)
@as_of_option
@no_track_option
def stress(
    as_json: bool,
    study: Path,
    draws: int,
    seed: int,
    everything: bool,
    store: Path,
    time_limit: float | None,
    as_of: date | None,
    no_track: bool,
) -> None:
    """Tell how firm STUDY's award is: under other weights, and without each supplier."""
    from supplymix.flows.analyses import run_stress
    from supplymix.flows.orchestration.tracking import tracking
    from supplymix.flows.pipeline import Runner
    from supplymix.tasks.ingest.locate import Source
    from supplymix.tasks.report.analyses import stress_view

    if no_track:
        document = run_stress(Runner(), Source(study, as_of=as_of), store, draws, seed, time_limit)
    else:
        with tracking():
            from supplymix.flows.orchestration.analysis_flows import stress_study

            document = stress_study(str(study.absolute()), str(store.absolute()), draws, seed, time_limit, as_of)
    emit(as_json, lambda: document, lambda: stress_view(document, None if everything else 10))


@command
@click.argument("version", metavar="[V]", type=int, required=False)
@click.option("--html", type=PATH, metavar="FILE", help="The page. With no file named at all: STUDY-vV.html.")
@click.option("--excel", type=PATH, metavar="FILE", help="The workbook, with order lines and the paper's tables.")
@click.option("--csv", type=PATH, metavar="FILE", help="The order lines as CSV.")
@click.option("--parquet", type=PATH, metavar="FILE", help="The order lines as Parquet.")
@click.option(
    "--why-not",
    type=click.IntRange(0),
    default=12,
    show_default=True,
    metavar="N",
    help="Find the winning price of the N offers that came nearest.",
)
@time_limit_option(60, "Seconds to spend on finding those prices.")
@store_option
@unused("--no-track", is_flag=True)
def report(
    as_json: bool, version: int | None, why_not: int, time_limit: float, store: Path, **named: Path | None
) -> None:
    """Write the decision pack for version V, or the latest."""
    from supplymix.schemas.tables import to_records
    from supplymix.tasks.report.contents import load_report_data, with_winning_prices
    from supplymix.tasks.report.files import check_paths, write_report_files

    report = load_report_data(store, version)
    result = report.case.result
    default = Path(f"{re.sub(r'[^0-9A-Za-z]+', '-', result.study).strip('-')[:60] or 'study'}-v{result.version}.html")
    files = {kind: path.expanduser() for kind, path in named.items() if path} or {"html": default}
    check_paths(files, store)
    if files.keys() & {"html", "excel"}:
        report = with_winning_prices(report, why_not, time_limit)
    write_report_files(report, files)
    about = {"study": result.study, "version": result.version, "files": {kind: str(it) for kind, it in files.items()}}
    emit(
        as_json,
        lambda: about | {"why_not": to_records(report.losers)},
        lambda: View(f"{result.study}, version {result.version}", [f"Wrote {listed(files.values())}."]),
    )
