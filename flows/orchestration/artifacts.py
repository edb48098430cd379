"""What a run leaves in Prefect: its artifacts, and an event when the award moves."""

import hashlib
import re
from dataclasses import replace
from pathlib import Path

from prefect.artifacts import create_link_artifact, create_markdown_artifact
from prefect.events import emit_event

from supplymix.schemas.errors import InputError, SupplymixError
from supplymix.schemas.results import Comparison, Result, VersionDiff
from supplymix.schemas.text import counted
from supplymix.tasks.report.award import aspiration_notes, award_tables, award_view, criteria_tables, rule_tables
from supplymix.tasks.report.comparisons import comparison_view, diff_view
from supplymix.tasks.report.listings import weights_table
from supplymix.tasks.report.trade_off import totals_table
from supplymix.tasks.report.view import Table, View, more_rows_note, to_markdown

AWARD_MOVED = "supplymix.award.moved"
MOST_ROWS = 200


def publish_result(result: Result, change: VersionDiff | None, alert_share: float, page: Path | None) -> None:
    """Publish a run's artifacts, and emit the event if a new version has moved more than `alert_share` of the spend."""
    _link(result.study, page)
    award = award_view(result, MOST_ROWS)
    prefix = f"{award.title}:"
    views = {
        "award": View(f"{prefix} the award", award.lead, [*award_tables(result, MOST_ROWS), totals_table(result)]),
        "grades": View(f"{prefix} the grades", [], list(criteria_tables(result)), list(aspiration_notes(result))),
        "weights": View(f"{prefix} the weights", [], [weights_table(result.weights)]),
        "warnings": View(f"{prefix} {counted(len(result.warnings), 'warning')}", warnings=result.warnings),
        "changes": _changes_view(result, change, prefix),
    }
    if result.score is None:
        del views["grades"], views["weights"]
    if len(result.rules):
        views["rules"] = View(f"{prefix} the rules", [], list(rule_tables(result, MOST_ROWS)))
    for topic, view in views.items():
        publish_view(result.study, topic, view)
    # A reused version raised its event when it was new.
    if change and not result.reused and change.moved_share > alert_share:
        _emit_moved(change, alert_share)


def publish_comparison(comparison: Comparison) -> None:
    """Publish the methods side by side, and their plans as a second artifact."""
    view = comparison_view(comparison, MOST_ROWS, across=len(comparison.results))
    *tables, plans = view.tables
    publish_view(comparison.study.name, "comparison", replace(view, tables=tables))
    publish_view(comparison.study.name, "comparison-plans", View(view.title, tables=[plans]))


def publish_analysis(study: str, topic: str, view: View, page: Path | None) -> None:
    """Publish the view of an analysis such as the stress test, with a link to the report."""
    publish_view(study, topic, view)
    _link(study, page)


def _link(study: str, page: Path | None) -> None:
    """Publish a link to the report. Browsers follow no link from a site to a file, so it shows the address."""
    if page:
        create_link_artifact(page.as_uri(), page.as_uri(), key=f"{slug(study)}-report", description="Report")


def publish_failure(study: str, error: SupplymixError) -> None:
    """Publish why a run failed: a table of the faults in its input, or else the error's message."""
    if isinstance(error, InputError):
        faults = error.faults
        rows = [[fault.file, str(fault.row or ""), fault.column or "", fault.message] for fault in faults[:MOST_ROWS]]
        caption = more_rows_note(len(faults), len(rows), "faults", "supplymix check STUDY --json")
        table = Table("Faults", ["File", "Row", "Column", "What is wrong"], rows, range(1, 2), caption)
        view = View(f"{study}: {counted(len(faults), 'fault')} in the input", ["Nothing was stored."], [table])
    else:
        view = View(f"{study}: the run failed", str(error).split("\n")[:MOST_ROWS])
    publish_view(study, "failure", view)


def slug(name: str) -> str:
    """Return a study's name as the start of an artifact's key, which may hold only a-z, 0-9 and dashes.

    A name that loses more than its spacing gets a hash after it, so that two studies do not share a key.
    """
    words = "-".join(re.findall(r"[a-z0-9]+", name.lower()))[:60]
    if re.fullmatch(r"[\w -]{1,60}", name, re.ASCII) and words:
        return words
    return f"{words or 'study'}-{hashlib.sha256(name.encode()).hexdigest()[:6]}"


def _changes_view(result: Result, change: VersionDiff | None, prefix: str) -> View:
    """Return the view of what changed since the baseline. `prefix` starts its title."""
    if change is None:
        return View(f"{prefix} the study's first version", ["There is nothing to compare it with yet."])
    if change.before.version == result.version:
        since = "the approved version" if result.approved else "the last version"
        return View(f"{prefix} no change", [f"The inputs and settings are the same as in {since}."])
    return diff_view(change, MOST_ROWS)


def study_resource(study: str) -> dict[str, str]:
    """Return the resource that a study's events are about."""
    return {"prefect.resource.id": f"supplymix.study.{slug(study)}", "prefect.resource.name": study}


def publish_view(study: str, topic: str, view: View) -> None:
    """Publish a view as the study's Markdown artifact on this topic."""
    create_markdown_artifact(to_markdown(view), key=f"{slug(study)}-{topic}", description=topic.capitalize())


def _emit_moved(change: VersionDiff, alert_share: float) -> None:
    before, after = change.before, change.after
    view = diff_view(change, 0)
    emit_event(
        AWARD_MOVED,
        resource=study_resource(after.study),
        payload={
            "study": after.study,
            "version": after.version,
            "baseline": before.version,
            "baseline_approved": before.approved,
            "moved_share": change.moved_share,
            "alert_share": alert_share,
            "spend_before": before.spend,
            "spend_after": after.spend,
            "summary": " ".join([f"{view.title}.", *view.lead]),
        },
    )
