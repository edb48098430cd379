"""The view of what changed between two versions."""

import json
from collections.abc import Callable
from typing import Any

from supplymix.schemas.results import InputChange, Result, VersionDiff
from supplymix.schemas.text import amount, figure
from supplymix.tasks.report.documents import records
from supplymix.tasks.report.view import Grid, View, left_out, money, units


def change_view(change: VersionDiff, most: int | None) -> View:
    before, after = change.before, change.after
    spend = f"Spend {money(before.spend)} to {money(after.spend, after.currency)}"
    if before.spend and after.spend is not None:
        spend += f" ({after.spend - before.spend:+,.2f}, {after.spend / before.spend - 1:+.1%})"
    of = "units" if before.spend is None or after.spend is None else "spend"
    moved = f"{change.moved_share:.1%} of the {of} moved." if change.moved_share else "No quantity moved."
    lead = [f"{spend}.", f"Score {before.score:.3f} to {after.score:.3f}. {moved}"]
    hint = f"supplymix diff {before.version} {after.version} --all"
    grids = [lines_changed(change, most, hint), grades_changed(change), _edits(change, most, hint)]
    notes = [] if change.edits else ["No input or setting changed."]
    if change.edits is None:
        notes = [f"The inputs of so large a study are compared only on request: {hint.removesuffix(' --all')}"]
    return View(f"{after.study}: {_named(before)} to {_named(after)}", lead, grids, notes, list(change.warnings))


def since_baseline(baseline: Result, result: Result, moved_share: float) -> list[str]:
    """A run's result against the study's approved version, or its last."""
    lines = [
        f"Since {_named(baseline)}, {moved_share:.1%} of the award has moved: "
        f"supplymix diff {baseline.version} {result.version}"
    ]
    if len(result.allocation) and not set(baseline.allocation["item"]) & set(result.allocation["item"]):
        lines.append(
            "That version bought other items. If this is another study, give it a name of its own in study.yaml."
        )
    return lines


def _named(result: Result) -> str:
    return f"version {result.version}{' (approved)' * result.approved}"


def lines_changed(change: VersionDiff, most: int | None, hint: str) -> Grid:
    rows = []
    for line in records(change.lines.iloc[:most]):
        known = line["spend_before"] is not None and line["spend_after"] is not None
        spend = f"{line['spend_after'] - line['spend_before']:+,.2f}" if known else "unknown"
        rows.append(
            [line["item"], line["supplier"], units(line["quantity_before"]), units(line["quantity_after"]), spend]
        )
    caption = left_out(len(change.lines), len(rows), "order lines", hint)
    return Grid("Award", ["Item", "Supplier", "Before", "After", "Spend"], rows, range(2, 5), caption)


def grades_changed(change: VersionDiff) -> Grid:
    def both(row: dict[str, Any], name: str, show: Callable[[float], str]) -> list[str]:
        return ["" if (it := row[f"{name}_{side}"]) is None else show(it) for side in ("before", "after")]

    rows = []
    for row in records(change.criteria):
        values, grades = both(row, "value", figure), both(row, "satisfaction", "{:.2f}".format)
        if values[0] != values[1] or grades[0] != grades[1] or row["bounds_moved"]:
            rows.append([row["name"], *values, *grades, "bounds moved" * row["bounds_moved"]])
    return Grid("Grades", ["Criterion", "Total before", "after", "Grade before", "after", ""], rows, range(1, 5))


def _edits(change: VersionDiff, most: int | None, hint: str) -> Grid:
    edits = change.edits or ()
    rows = [[edit.table, ", ".join(edit.key.values()), *_what(edit)] for edit in edits[:most]]
    caption = left_out(len(edits), len(rows), "changes to the inputs", hint)
    return Grid("Inputs", ["Input", "Row", "Change", "Before", "After"], rows, range(0), caption)


def _what(edit: InputChange) -> list[str]:
    if edit.column is None:
        return [f"row {edit.change}", "", ""]
    if isinstance(edit.before or edit.after, dict):
        return [f"{edit.column} {edit.change}", "", ""]
    return [edit.column, _cell(edit.before), _cell(edit.after)]


def _cell(value: Any) -> str:
    if value is None:
        return "(empty)"
    return amount(value) if isinstance(value, float) else value if isinstance(value, str) else json.dumps(value)
