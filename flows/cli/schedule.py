"""The command that keeps a study evaluated on a schedule."""

from pathlib import Path

import click

from supplymix.flows.cli.console import PATH, alert_option, command, emit, store_option, time_limit_option
from supplymix.tasks.report.view import View


@command
@click.argument("study", type=PATH)
@click.option(
    "--cron", metavar="CRON", help='When to run, such as "0 6 * * 1" for Mondays at 06:00. Default: on request only.'
)
@click.option("--timezone", metavar="ZONE", help="The schedule's zone, such as Europe/Berlin. Default: this machine's.")
@click.option(
    "--port", type=click.IntRange(0, 65535), default=4200, show_default=True, help="The UI's port; 0 is any free one."
)
@store_option
@alert_option
@time_limit_option(None)
def serve(
    as_json: bool,
    study: Path,
    cron: str | None,
    timezone: str | None,
    port: int,
    store: Path,
    **parameters: float | None,
) -> None:
    """Start Prefect's UI and evaluate STUDY on a schedule, until Ctrl-C."""
    from supplymix.flows.orchestration.serve import Serving, serve_study

    def announce(serving: Serving) -> None:
        when = f"Runs on '{cron}' ({serving['timezone']})" if cron else "Runs when you ask in the UI"
        lead = [f"Prefect's UI: {serving['ui']}", f"{when}, into {serving['store']}.", "Ctrl-C stops."]
        emit(as_json, lambda: serving, lambda: View(f"Serving {serving['deployment']}", lead))

    serve_study(study, store, cron, timezone, port, parameters, announce)
