"""The commands that set plans side by side. Each imports what it needs only when it runs."""

from datetime import date
from pathlib import Path

import click

from supplymix.flows.cli.console import PATH, as_of_option, command, emit, no_track_option, time_limit_option, unused


@command
@click.argument("study", type=PATH)
@click.option("--method", "methods", metavar="M", multiple=True, help="Compare only these; give it once for each.")
@time_limit_option(60)
@click.option("--all", "everything", is_flag=True, help="List every order line, however many there are.")
@as_of_option
@no_track_option
@unused("--store")
def compare(
    as_json: bool,
    study: Path,
    methods: tuple[str, ...],
    time_limit: float,
    everything: bool,
    as_of: date | None,
    no_track: bool,
) -> None:
    """Solve STUDY with every method and show them side by side. Stores nothing."""
    from supplymix.flows.orchestration.tracking import tracking
    from supplymix.flows.pipeline import Runner, compare_methods
    from supplymix.schemas.study import METHOD_NAMES, method_named
    from supplymix.tasks.ingest.locate import Source
    from supplymix.tasks.report.comparisons import comparison_view
    from supplymix.tasks.report.json_documents import comparison_document

    names = [name for it in dict.fromkeys(methods or METHOD_NAMES) if (name := method_named(it, "--method"))]
    if no_track:
        comparison = compare_methods(Runner(), Source(study, as_of=as_of), names, time_limit)
    else:
        with tracking():
            from supplymix.flows.orchestration.analysis_flows import compare_study

            comparison = compare_study(str(study.absolute()), names, time_limit, as_of)
    emit(
        as_json,
        lambda: comparison_document(comparison),
        lambda: comparison_view(comparison, None if everything else 20),
    )


@command
@click.argument("study", type=PATH)
@click.argument("plan", type=PATH)
@click.option("--all", "everything", is_flag=True, help="List every broken limit and changed line.")
@time_limit_option(None)
@as_of_option
@unused("--store")
@unused("--no-track", is_flag=True)
def score(
    as_json: bool, study: Path, plan: Path, everything: bool, time_limit: float | None, as_of: date | None
) -> None:
    """Grade PLAN, a file of supplier, item and quantity, by STUDY's criteria. Stores nothing."""
    from supplymix.flows.pipeline import Runner, score_plan
    from supplymix.tasks.ingest.locate import Source
    from supplymix.tasks.report.award import ONE_SCREEN
    from supplymix.tasks.report.comparisons import plan_score_view
    from supplymix.tasks.report.json_documents import plan_score_document

    appraisal = score_plan(Runner(), Source(study, quiet_for=0, as_of=as_of), plan, time_limit)
    most = None if everything else ONE_SCREEN
    emit(as_json, lambda: plan_score_document(appraisal), lambda: plan_score_view(appraisal, plan.name, most))
