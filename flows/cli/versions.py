"""The commands that work with stored versions. Each imports its views when it runs, so that `--help` is quick."""

import sys
from dataclasses import asdict
from pathlib import Path

import click

from supplymix.flows import defaults, operations
from supplymix.flows.cli import options
from supplymix.flows.cli.console import command, emit
from supplymix.schemas.text import counted, listed
from supplymix.tasks.report.view import View

_VERSION_HELP = "The version's number, as 'supplymix history' lists it."
_version = click.argument("version", metavar="V", type=int, help=_VERSION_HELP)
_version_or_latest = click.argument(
    "version", metavar="[V]", type=int, required=False, help=f"{_VERSION_HELP} Default: the latest."
)


@command
@click.option("--runs", is_flag=True, help="List every run instead, including those that found nothing changed.")
@options.store
def history(as_json: bool, runs: bool, store: Path) -> None:
    """List the stored versions, oldest first."""
    from supplymix.tasks.report.listings import history_view, runs_view

    rows = operations.history(store, runs=runs)
    view = runs_view if runs else history_view
    emit(as_json, lambda: rows, lambda: view(rows, str(store)))


@command
@_version_or_latest
@options.show_all("List every order line, however many there are.")
@click.option(
    "--pins",
    is_flag=True,
    help="Print the version's bounds as YAML instead, to start a study with 'bounds_from: stated' from.",
)
@options.store
def show(as_json: bool, version: int | None, show_all: bool, pins: bool, store: Path) -> None:
    """Show the award of a stored version."""
    from supplymix.tasks.report.award import ONE_SCREEN, award_view
    from supplymix.tasks.report.json_documents import result_document

    if pins:
        settings, text = operations.pins(store, version)
        emit(as_json, lambda: settings, lambda: text)
        return
    result = operations.show(store, version)
    emit(as_json, lambda: result_document(result), lambda: award_view(result, None if show_all else ONE_SCREEN))


@command
@click.argument("before", metavar="V1", type=int, help="The number of the version to compare from.")
@click.argument("after", metavar="V2", type=int, help="The number of the version to compare to.")
@options.show_all("List every change, however many there are.")
@options.store
def diff(as_json: bool, before: int, after: int, show_all: bool, store: Path) -> None:
    """Show what changed between two versions.

    Lists the order lines and grades that moved, and the inputs and settings that changed.
    """
    from supplymix.tasks.report.award import ONE_SCREEN
    from supplymix.tasks.report.comparisons import diff_view
    from supplymix.tasks.report.json_documents import diff_document

    change = operations.diff(store, before, after)
    emit(as_json, lambda: diff_document(change), lambda: diff_view(change, None if show_all else ONE_SCREEN))


@command
@_version_or_latest
@click.option(
    "--html",
    type=options.PATH,
    metavar="FILE",
    help="Write the report as a web page. If you name no file at all, the page is written to the current folder, "
    "under a name such as brakes-v3.html.",
)
@click.option(
    "--excel", type=options.PATH, metavar="FILE", help="Write an Excel workbook with the order lines and the workings."
)
@click.option("--csv", type=options.PATH, metavar="FILE", help="Write the order lines as a CSV file.")
@click.option("--parquet", type=options.PATH, metavar="FILE", help="Write the order lines as a Parquet file.")
@click.option(
    "--quotas",
    type=options.PATH,
    metavar="FILE",
    help="Write each item's shares as whole per cents that add up to 100, as a .csv or .xlsx file.",
)
@click.option(
    "--bid-sheets",
    type=options.PATH,
    metavar="DIR",
    help="Write a workbook for each supplier to fill in, which the study can read back. None is ever overwritten.",
)
@click.option(
    "--why-not",
    type=click.IntRange(0),
    default=defaults.WHY_NOT_OFFERS,
    metavar="N",
    help="Find the price at which a losing offer would win for only the N that came closest. Default: for every one "
    "where that is quick, and otherwise for 12.",
)
@options.time_limit(defaults.WHY_NOT_SECONDS, "Spend at most this many seconds on finding the winning prices.")
@options.store
@options.ignored_no_track
def report(
    as_json: bool,
    version: int | None,
    bid_sheets: Path | None,
    why_not: int | None,
    time_limit: float,
    store: Path,
    **paths: Path | None,
) -> None:
    """Write a version's report, order lines, quotas or bid sheets."""
    from supplymix.schemas.tables import to_records

    files = {kind: path for kind, path in paths.items() if path}
    written = operations.report(
        store, version, files=files, bid_sheets=bid_sheets, why_not=why_not, time_limit=time_limit
    )
    outputs, notes, bids = [str(path) for path in written.files.values()], [], None
    if sheets := written.bid_sheets:
        outputs.append(f"{counted(len(sheets.files), 'bid sheet')} in {sheets.folder}")
        notes = ["To read them back, put this in study.yaml, in place of any other settings for the offers:"]
        notes += sheets.settings.split("\n")
        by_supplier = {supplier: str(path) for supplier, path in sheets.files.items()}
        bids = {"folder": str(sheets.folder), "files": by_supplier, "settings": sheets.settings}
    title = f"{written.study}, version {written.version}"
    emit(
        as_json,
        lambda: {
            "study": written.study,
            "version": written.version,
            "files": {kind: str(path) for kind, path in written.files.items()},
            "why_not": to_records(written.why_not),
            "bid_sheets": bids,
            "warnings": list(written.warnings),
        },
        lambda: View(title, [f"Wrote {listed(outputs)}."], notes=notes, warnings=list(written.warnings)),
    )


@command
@_version
@click.option("--by", metavar="NAME", help="The name of the person who approves. Default: your login name.")
@click.option("--note", metavar="TEXT", help="A note to keep with the approval, such as the reason for it.")
@options.store
def approve(as_json: bool, version: int, by: str | None, note: str | None, store: Path) -> None:
    """Make a version the approved plan of its study.

    Later runs are compared with it. It stays the approved plan until you approve another version.
    """
    approved = operations.approve(store, version, by=by, note=note)
    document = {"study": approved.study, "version": version, **asdict(approved.approval)}
    title = f"Version {version} is now the approved plan of {approved.study}. Approved by {approved.approval.by}."
    lead = [f"It takes the place of version {approved.replaces}."] if approved.replaces else []
    emit(as_json, lambda: document, lambda: View(title, lead))


@command
@_version
@options.store
@options.ignored_no_track
def replay(as_json: bool, version: int, store: Path) -> None:
    """Check that a stored version can be reproduced.

    Solves the version again from the inputs kept in the store, without the study's files. The exit status is 0 if the
    result is the same, and 1 if it differs.
    """
    differences = operations.replay(store, version)
    if differences:
        title = f"Version {version} could not be reproduced."
    else:
        title = f"Version {version} was reproduced: the plan and every figure behind it are the same."
    document = {"version": version, "matches": not differences, "differences": differences}
    emit(as_json, lambda: document, lambda: View(title, differences))
    if differences:
        sys.exit(1)
