"""The commands that work with stored versions. Each imports what it needs only when it runs."""

from pathlib import Path

import click

from supplymix.flows.cli.console import command, emit, store_option


@command
@store_option
def history(as_json: bool, store: Path) -> None:
    """List the stored versions, oldest first."""
    from supplymix.tasks.report.listings import history_view
    from supplymix.tasks.store.read import list_versions

    versions = list_versions(store)
    emit(as_json, lambda: versions, lambda: history_view(versions, str(store)))


@command
@click.argument("version", metavar="[V]", type=int, required=False)
@click.option("--all", "everything", is_flag=True, help="List every order line, however many there are.")
@store_option
def show(as_json: bool, version: int | None, everything: bool, store: Path) -> None:
    """Show version V, or the latest."""
    from supplymix.tasks.report.documents import result_document
    from supplymix.tasks.report.summary import ONE_SCREEN, summary
    from supplymix.tasks.store.read import load_version

    result = load_version(store, version)
    emit(as_json, lambda: result_document(result), lambda: summary(result, None if everything else ONE_SCREEN))
