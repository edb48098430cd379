"""What the watch leaves in Prefect: the scorecards with their chart, the adherence, and an event for each new slip."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from prefect.artifacts import create_image_artifact
from prefect.events import emit_event

from supplymix.flows.orchestration.artifacts import MOST_ROWS, publish_view, slug, study_resource
from supplymix.schemas.watch import Watch
from supplymix.tasks.report.view import View
from supplymix.tasks.report.watch import adherence_view, scorecard_table, slips_view
from supplymix.tasks.store.watches import emit_slips_once

SUPPLIER_SLIPPED = "supplymix.supplier.slipped"
_PAYLOAD = ("study", "version", "slip", "supplier", "measure", "before", "after", "deliveries", "earlier_deliveries")
_PERIODS, _MOST_SLIPS = 4, 30


def emit_slips(store: Path, study: str) -> None:
    """Emit the event for each of the study's slips that has had none, whichever run found it."""
    emit_slips_once(store, study, _emit_slipped)


def _emit_slipped(slip: dict[str, Any]) -> bool:
    study, supplier = slip["study"], slip["supplier"]
    summary = slip["summary"] if slip["is_current"] else f"As of {slip['until']}: {slip['summary']}"
    payload = {key: slip[key] for key in _PAYLOAD} | {"since": str(slip["since"]), "until": str(slip["until"])}
    related = {
        "prefect.resource.id": f"supplymix.supplier.{slug(supplier)}",
        "prefect.resource.role": "supplier",
        "prefect.resource.name": supplier[:200],
    }
    event = emit_event(
        SUPPLIER_SLIPPED, study_resource(study), related=[related], payload=payload | {"summary": summary}
    )
    return event is not None


def publish_watch(study: str, watch: Watch) -> None:
    """Publish the slips and the scorecards, their chart and, if a version is approved, the adherence."""
    from supplymix.tasks.report.watch_chart import chart_caption, watch_picture  # Matplotlib is slow to import

    slips = slips_view(watch, _MOST_SLIPS, "see the store's view supplier_slips")
    cards = scorecard_table(watch, MOST_ROWS, _PERIODS, "see the store's view supplier_scorecards")
    publish_view(
        study, "scorecards", View(f"{study}: the suppliers over time", [*slips.lead, f"{cards.title}:"], [cards])
    )
    create_image_artifact(watch_picture(watch), key=f"{slug(study)}-scorecard-chart", description=chart_caption(watch))
    if watch.adherence:
        view = adherence_view(watch.adherence, MOST_ROWS // 2, "see the store's view award_adherence")
        publish_view(study, "adherence", replace(view, title=f"{study}: deliveries since the approval"))
