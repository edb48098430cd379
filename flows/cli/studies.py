"""The commands that start, check and run a study. Each imports what it needs only when it runs."""

import shlex
from importlib.resources import files
from pathlib import Path
from typing import Any, get_args

import click

from supplymix.flows.cli.console import (
    PATH,
    alert_option,
    command,
    emit,
    force_option,
    no_track_option,
    store_option,
    unused,
)
from supplymix.schemas.errors import Fault, InputError, did_you_mean
from supplymix.schemas.wording import listed
from supplymix.tasks.report.view import View


def _shipped(name: str) -> Path:
    return Path(str(files("supplymix.data"))) / name


@command
@store_option
@force_option
@no_track_option
@alert_option
def demo(**options: Any) -> None:
    """Run the paper's case: four suppliers, four items, 13 criteria."""
    _run(_shipped("case_study"), method=None, **options)


@command
@click.argument("folder", metavar="DIR", type=PATH)
def init(as_json: bool, folder: Path) -> None:
    """Write a small commented study to DIR, which runs as it is."""
    starter = sorted(path for path in _shipped("starter").iterdir() if path.is_file())
    if taken := [path.name for path in starter if (folder / path.name).exists()]:
        raise InputError(
            [Fault(str(folder), f"already has {listed(taken)}. Nothing was written; name another folder.")]
        )
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for path in starter:
            (folder / path.name).write_bytes(path.read_bytes())
    except OSError as error:
        raise InputError([Fault(str(folder), f"cannot be written: {error.strerror}. Name another folder.")]) from None
    names, typed = [path.name for path in starter], shlex.quote(str(folder))
    steps = [
        "The data is made up. Put yours in its place; study.yaml says what each file holds.",
        f"  supplymix check {typed}",
        f"  supplymix run {typed}",
    ]
    emit(
        as_json,
        lambda: {"folder": str(folder), "files": names},
        lambda: View(f"Wrote {listed(names)} to {folder}", steps),
    )


@command
@click.argument("study", type=PATH)
@click.option("--all", "everything", is_flag=True, help="List every offer, not the first 20.")
@unused("--store")
@unused("--no-track", is_flag=True)
def check(as_json: bool, study: Path, everything: bool) -> None:
    """Validate STUDY and show its measures and weights. Solves and stores nothing."""
    from supplymix.flows.preview import preview
    from supplymix.tasks.ingest.locate import Source
    from supplymix.tasks.report.documents import preview_document
    from supplymix.tasks.report.listings import preview_view

    seen = preview(Source(study, quiet_for=0))
    emit(as_json, lambda: preview_document(seen), lambda: preview_view(seen, None if everything else 20))


@command
@click.argument("study", type=PATH)
@click.option("--method", metavar="M", help="Use this method in place of the study's.")
@store_option
@force_option
@no_track_option
@alert_option
def run(study: Path, **options: Any) -> None:
    """Evaluate STUDY (a folder or its study.yaml) and store the award as a version."""
    _run(study, **options)


def _run(study: Path, method: Any, store: Path, force: bool, no_track: bool, alert_share: float, as_json: bool) -> None:
    from supplymix.schemas.study import MethodName

    if method is not None and method not in (known := get_args(MethodName)):
        message = f"unknown method '{method}'.{did_you_mean(method, known)} Use {listed(known, 12)}."
        raise InputError([Fault("--method", message)])

    from supplymix.flows.pipeline import Runner, run_study
    from supplymix.flows.tracking import run_tracked
    from supplymix.tasks.ingest.locate import Source
    from supplymix.tasks.report.documents import result_document
    from supplymix.tasks.report.summary import summary

    if no_track:
        result = run_study(Runner(), Source(study, method=method), store, force)
    else:
        result = run_tracked(study, store, method=method, force=force, alert_share=alert_share)
    emit(as_json, lambda: result_document(result), lambda: summary(result))
