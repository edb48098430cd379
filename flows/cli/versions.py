"""The commands that work with stored versions. Each imports what it needs only when it runs."""

import getpass
import sys
from pathlib import Path

import click

from supplymix.flows.cli.console import command, emit, store_option, unused
from supplymix.schemas.errors import Fault, InputError
from supplymix.tasks.report.view import View


@command
@click.option("--runs", is_flag=True, help="List every run, also those that reused a version.")
@store_option
def history(as_json: bool, runs: bool, store: Path) -> None:
    """List the stored versions, oldest first."""
    from supplymix.tasks.report.listings import history_view, runs_view
    from supplymix.tasks.store.read import list_runs, list_versions

    rows, view = (list_runs(store), runs_view) if runs else (list_versions(store), history_view)
    emit(as_json, lambda: rows, lambda: view(rows, str(store)))


@command
@click.argument("version", metavar="[V]", type=int, required=False)
@click.option("--all", "everything", is_flag=True, help="List every order line, however many there are.")
@store_option
def show(as_json: bool, version: int | None, everything: bool, store: Path) -> None:
    """Show version V, or the latest."""
    from supplymix.tasks.report.award import ONE_SCREEN, award_view
    from supplymix.tasks.report.json_documents import result_document
    from supplymix.tasks.store.read import load_version

    result = load_version(store, version)
    emit(as_json, lambda: result_document(result), lambda: award_view(result, None if everything else ONE_SCREEN))


@command
@click.argument("before", metavar="V1", type=int)
@click.argument("after", metavar="V2", type=int)
@click.option("--all", "everything", is_flag=True, help="List every change, however many there are.")
@store_option
def diff(as_json: bool, before: int, after: int, everything: bool, store: Path) -> None:
    """Show what moved from version V1 to V2, and which inputs changed."""
    from supplymix.tasks.analysis.diff import change_between
    from supplymix.tasks.report.award import ONE_SCREEN
    from supplymix.tasks.report.comparisons import diff_view
    from supplymix.tasks.report.json_documents import diff_document

    change = change_between(store, before, after)
    emit(as_json, lambda: diff_document(change), lambda: diff_view(change, None if everything else ONE_SCREEN))


@command
@click.argument("version", metavar="V", type=int)
@click.option("--by", metavar="NAME", help="Who approves. Default: your login name.")
@click.option("--note", metavar="TEXT", help="Why, for whoever reads the record later.")
@store_option
def approve(as_json: bool, version: int, by: str | None, note: str | None, store: Path) -> None:
    """Make version V its study's approved plan. Later runs never replace it."""
    from supplymix.tasks.store.read import list_versions
    from supplymix.tasks.store.write import approve_version

    if not (by := (_login_name() if by is None else by).strip()):
        raise InputError([Fault("--by", "no name was found. Say who approves.")])
    earlier = [it for it in list_versions(store) if it["approved"] and it["version"] != version]
    result = approve_version(store, version, by, note)
    record = {"study": result.study, "version": version, "by": by, "at": result.approvals[-1].at, "note": note}
    replaced = [f"It takes the place of version {it['version']}." for it in earlier if it["study"] == result.study]
    title = f"Version {version} is the approved plan of {result.study}, by {by}."
    emit(as_json, lambda: record, lambda: View(title, replaced))


def _login_name() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):
        return ""


@command
@click.argument("version", metavar="V", type=int)
@store_option
@unused("--no-track", is_flag=True)
def replay(as_json: bool, version: int, store: Path) -> None:
    """Solve version V again from the store alone. Exits 0 only if the plan matches."""
    from supplymix.flows.replay import replay_version

    differences = replay_version(store, version)
    title = (
        f"Version {version} does not replay."
        if differences
        else f"Version {version} replays: same plan, spend and grades."
    )
    document = {"version": version, "matches": not differences, "differences": differences}
    emit(as_json, lambda: document, lambda: View(title, differences))
    if differences:
        sys.exit(1)
