"""The commands that check and run a study. Each imports what it needs only when it runs."""

from collections.abc import Callable
from contextlib import suppress
from datetime import date
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from supplymix.flows.cli.console import (
    PATH,
    alert_option,
    as_of_option,
    command,
    emit,
    no_track_option,
    store_option,
    time_limit_option,
    unused,
)
from supplymix.schemas.errors import TransientError
from supplymix.tasks.report.view import View

if TYPE_CHECKING:
    from supplymix.schemas.results import Result


def _shipped(name: str) -> Path:
    return Path(str(files("supplymix.data"))) / name


def _run_options(function: Callable[..., None]) -> Callable[..., None]:
    method = click.option("--method", metavar="M", help="Use this method in place of the study's; 'compare' shows all.")
    force = click.option("--force", is_flag=True, help="Store a new version even if nothing has changed.")
    costs = click.option("--rule-costs", is_flag=True, help="Also solve without each rule, to tell what it costs.")
    for option in (
        alert_option,
        costs,
        no_track_option,
        force,
        store_option,
        time_limit_option(None),
        as_of_option,
        method,
    ):
        function = option(function)
    return function


@command
@_run_options
def demo(**options: Any) -> None:
    """Run the paper's case: four suppliers, four items, 13 criteria."""
    _run(_shipped("case_study"), **options)


@command
@click.argument("study", type=PATH)
@click.option("--all", "everything", is_flag=True, help="List every offer, not the first 20.")
@as_of_option
@unused("--store")
@unused("--no-track", is_flag=True)
def check(as_json: bool, study: Path, everything: bool, as_of: date | None) -> None:
    """Validate STUDY and show its measures and weights. Solves and stores nothing."""
    from supplymix.flows.preview import preview
    from supplymix.tasks.ingest.locate import Source
    from supplymix.tasks.report.json_documents import preview_document
    from supplymix.tasks.report.listings import preview_view

    seen = preview(Source(study, quiet_for=0, as_of=as_of))
    emit(as_json, lambda: preview_document(seen), lambda: preview_view(seen, None if everything else 20))


@command
@click.argument("study", type=PATH)
@_run_options
def run(study: Path, **options: Any) -> None:
    """Evaluate STUDY (a folder, its study.yaml or its workbook) and store the award as a version."""
    _run(study, **options)


def _run(
    study: Path,
    store: Path,
    force: bool,
    no_track: bool,
    alert_share: float,
    as_json: bool,
    method: str | None,
    time_limit: float | None,
    as_of: date | None,
    rule_costs: bool,
) -> None:
    from supplymix.flows.pipeline import Runner, run_study
    from supplymix.schemas.study import method_named
    from supplymix.tasks.ingest.locate import Source
    from supplymix.tasks.report.json_documents import result_document
    from supplymix.tasks.store.access import check_destination

    name = method_named(method, "--method")
    if no_track:
        result = run_study(Runner(), Source(study, method=name, as_of=as_of), store, force, time_limit, rule_costs)
    else:
        from supplymix.flows.orchestration.tracking import tracking

        check_destination(store)
        with tracking():
            from supplymix.flows.evaluate_flow import evaluate_study

            paths = str(study.absolute()), str(store.absolute())
            result = evaluate_study(*paths, name, force, alert_share, time_limit, as_of, rule_costs)
    emit(as_json, lambda: result_document(result), lambda: _summary(result, store))


def _summary(result: "Result", store: Path) -> View:
    from supplymix.tasks.analysis.diff import compare
    from supplymix.tasks.report.award import award_view
    from supplymix.tasks.report.comparisons import since_baseline
    from supplymix.tasks.store.read import baseline_of, load_version

    view = award_view(result)
    with suppress(TransientError):  # the version is stored, and a lock taken since must not hide it
        if (version := baseline_of(store, result)) not in (None, result.version):
            baseline = load_version(store, version)
            view.lead.extend(since_baseline(baseline, result, compare(baseline, result).moved_share))
    return view
