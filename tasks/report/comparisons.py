"""The view of what changed between two versions."""

import json
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from supplymix.schemas.results import Comparison, InputChange, PlanScore, Result, VersionDiff
from supplymix.schemas.tables import to_records
from supplymix.schemas.text import amount, counted, figure, listed
from supplymix.tasks.analysis.diff import compare
from supplymix.tasks.report.award import against_today, grades_table
from supplymix.tasks.report.view import Table, View, money, more_rows_note, units


def diff_view(change: VersionDiff, most: int | None) -> View:
    before, after = change.before, change.after
    spend = f"Spend {money(before.spend)} to {money(after.spend, after.currency)}"
    if before.spend and after.spend is not None:
        spend += f" ({after.spend - before.spend:+,.2f}, {after.spend / before.spend - 1:+.1%})"
    of = "units" if before.spend is None or after.spend is None else "spend"
    moved = f"{change.moved_share:.1%} of the {of} moved." if change.moved_share else "No quantity moved."
    lead = [f"{spend}.", f"Score {before.score:.3f} to {after.score:.3f}. {moved}"]
    hint = f"supplymix diff {before.version} {after.version} --all"
    tables = [lines_changed(change, most, hint), grades_changed(change), _edits(change, most, hint)]
    notes = [] if change.edits else ["No input or setting changed."]
    if change.edits is None:
        notes = [f"The inputs of so large a study are compared only on request: {hint.removesuffix(' --all')}"]
    return View(f"{after.study}: {_named(before)} to {_named(after)}", lead, tables, notes, list(change.warnings))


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


def lines_changed(change: VersionDiff, most: int | None, hint: str) -> Table:
    rows = []
    for line in to_records(change.lines.iloc[:most]):
        known = line["spend_before"] is not None and line["spend_after"] is not None
        spend = f"{line['spend_after'] - line['spend_before']:+,.2f}" if known else "unknown"
        rows.append(
            [line["item"], line["supplier"], units(line["quantity_before"]), units(line["quantity_after"]), spend]
        )
    caption = more_rows_note(len(change.lines), len(rows), "order lines", hint)
    return Table("Award", ["Item", "Supplier", "Before", "After", "Spend"], rows, range(2, 5), caption)


def grades_changed(change: VersionDiff) -> Table:
    def both(row: dict[str, Any], name: str, show: Callable[[float], str]) -> list[str]:
        return ["" if (it := row[f"{name}_{side}"]) is None else show(it) for side in ("before", "after")]

    rows = []
    for row in to_records(change.criteria):
        values, grades = both(row, "value", figure), both(row, "satisfaction", "{:.2f}".format)
        if values[0] != values[1] or grades[0] != grades[1] or row["bounds_moved"]:
            rows.append([row["name"], *values, *grades, "bounds moved" * row["bounds_moved"]])
    return Table("Grades", ["Criterion", "Total before", "after", "Grade before", "after", ""], rows, range(1, 5))


def _edits(change: VersionDiff, most: int | None, hint: str) -> Table:
    edits = change.edits or ()
    rows = [[edit.table, ", ".join(edit.key.values()), *_what(edit)] for edit in edits[:most]]
    caption = more_rows_note(len(edits), len(rows), "changes to the inputs", hint)
    return Table("Inputs", ["Input", "Row", "Change", "Before", "After"], rows, range(0), caption)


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


def comparison_view(comparison: Comparison, most_lines: int | None, across: int = 4) -> View:
    results = comparison.results
    groups = [results[start : start + across] for start in range(0, len(results), across)]
    plans = _plans(results)
    tables = [
        _overview(results, plans),
        *(_by_criterion("Values", group, lambda it: figure(it["value"])) for group in groups),
        *(_by_criterion("Grades: hyperbolic, linear", group, _both_grades) for group in groups),
        *(_plan_grid(plans, group, most_lines) for group in groups),
    ]
    whose: dict[str, list[str]] = {}
    for result in results:
        for warning in result.warnings:
            whose.setdefault(warning, []).append(result.method)
    warnings = [it if len(names) == len(results) else f"{listed(names, 8)}: {it}" for it, names in whose.items()]
    title = f"{comparison.study.name}: {counted(len(results), 'method')} on the same weights and bounds"
    return View(title, [], tables, comparison.notes, warnings, titled=True)


def _plans(results: list[Result]) -> pd.DataFrame:
    columns = {it.method: it.allocation.set_index(["item", "supplier"])["quantity"] for it in results}
    return pd.concat(columns, axis=1).fillna(0).sort_index()


def _overview(results: list[Result], plans: pd.DataFrame) -> Table:
    rows = []
    for result in results:
        first = next(it for it in plans if (plans[it] - plans[result.method]).abs().le(1e-6).all())
        least = f"{result.criteria['satisfaction'].min():.2f}"
        same = "" if first == result.method else str(first)
        name = result.method + " (cut short)" * (result.status != "optimal")
        rows.append([name, f"{result.score:.4f}", least, money(result.spend, result.currency), same])
    if today := results[0].current:
        least = f"{today.criteria['satisfaction'].min():.2f}"
        rows.append(["today's split", f"{today.score:.4f}", least, money(today.spend, results[0].currency), ""])
    return Table("Methods", ["Method", "Score", "Least grade", "Spend", "Same plan as"], rows, range(1, 4))


def _by_criterion(title: str, group: list[Result], cell: Callable[[dict[str, Any]], str]) -> Table:
    across = zip(*(to_records(result.criteria) for result in group), strict=True)
    rows = [[row[0]["name"], *map(cell, row)] for row in across]
    return Table(title, ["Criterion", *(result.method for result in group)], rows, range(1, 1 + len(group)))


def _both_grades(row: dict[str, Any]) -> str:
    return "" if row["satisfaction"] is None else f"{row['satisfaction']:.2f}, {row['linear_satisfaction']:.2f}"


def _plan_grid(plans: pd.DataFrame, group: list[Result], most: int | None) -> Table:
    methods = [result.method for result in group]
    if most is not None and len(plans) > most:
        shown = plans.loc[(plans.max(axis=1) - plans.min(axis=1)).nlargest(most).index].sort_index()
    else:
        shown = plans
    rows = [
        [*offer, *(units(it) if it else "-" for it in quantities)]
        for offer, quantities in zip(shown.index, shown[methods].to_numpy().tolist(), strict=True)
    ]
    caption = more_rows_note(len(plans), len(rows), "order lines, on which the methods differ less", "compare --all")
    return Table("Plans", ["Item", "Supplier", *methods], rows, range(2, 2 + len(group)), caption)


def plan_score_view(appraisal: PlanScore, plan: str, most: int | None) -> View:
    result, broken = appraisal.result, appraisal.violations
    lead = [f"Spend {money(result.spend, result.currency)}. Score {result.score:.3f}.", *against_today(result)]
    if broken:
        lead.append(f"It breaks {counted(len(broken), 'limit')}, so its figures may flatter it:")
        lead += [f"  {violation.message}" for violation in broken[:most]]
        lead += filter(None, [more_rows_note(len(broken), len(broken[:most]), "limits", "add --all")])
    else:
        lead.append(f"It meets the demand, the capacities{', the rules' * bool(len(result.rules))} and the floors.")
    # The bounds are for the demand, so a plan that buys another amount has no fair average.
    tables = [grades_table(result, per_unit=all(it.kind != "demand" for it in broken))]
    if appraisal.better:
        change = compare(result, appraisal.better)
        tables += [
            replace(grades_changed(change), title="The criteria in the better plan"),
            replace(lines_changed(change, most, "add --all"), title="What the better plan changes"),
        ]
    return View(
        f"{plan}, graded by {result.study}", [*lead, *_verdict(appraisal)], tables, [], result.warnings, titled=True
    )


def _verdict(appraisal: PlanScore) -> Iterator[str]:
    if better := appraisal.better:
        yield (
            "Another plan is at least as good on every graded criterion and better on some: "
            f"spend {money(better.spend, better.currency)}, score {better.score:.3f}."
        )
    elif appraisal.dominated is None:
        yield "The search ended without finding a whole plan that beats it on every criterion, or ruling one out."
    elif appraisal.violations:
        yield "No valid plan beats these figures on every graded criterion, but this plan is not valid itself."
    else:
        yield "No valid plan does better on one graded criterion without doing worse on another."
