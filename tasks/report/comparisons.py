"""Views that set plans side by side: two versions, several methods, or a buyer's own plan and a better one."""

import json
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from supplymix.schemas.results import SIDES, Comparison, CurrentSplit, InputChange, PlanScore, Result, VersionDiff
from supplymix.schemas.tables import to_records
from supplymix.schemas.text import amount, counted, figure, listed
from supplymix.tasks.analysis.diff import diff_results
from supplymix.tasks.report.award import Row, criteria_tables, merit, rule_limits
from supplymix.tasks.report.tender import (
    DIFFERENT_COVERAGE,
    covers_the_same,
    describe_charge,
    describe_discount,
    describe_uncovered,
    rate_text,
    scope_text,
    terms_sentences,
    terms_tables,
    uncovered_sentences,
)
from supplymix.tasks.report.trade_off import against_cheapest, against_today, cheapest_caption, total_value_of
from supplymix.tasks.report.view import (
    Table,
    View,
    filled_keys,
    key_headers,
    money,
    money_change,
    more_rows_note,
    offer_cells,
    score_text,
    units,
)

# Two versions


def diff_view(diff: VersionDiff, most: int | None) -> View:
    """Build the view of what changed between two versions, with up to `most` order lines and changed inputs."""
    before, after = diff.before, diff.after
    spend = f"Spend went from {money(before.spend)} to {money(after.spend, after.currency)}"
    if not covers_the_same(before, after):
        spend += ", for different parts of the demand"
    elif before.spend and after.spend is not None:
        spend += f" ({money_change(before.spend, after.spend)}, {after.spend / before.spend - 1:+.1%})"
    basis = "units" if before.spend is None or after.spend is None else "spend"
    moved = f"{diff.moved_share:.1%} of the {basis} moved." if diff.moved_share else "No quantity changed."
    if before.total_value is not None and after.total_value is not None:
        moved = f"The total value went from {money(before.total_value)} to {money(after.total_value)}. {moved}"
    elif before.score is not None and after.score is not None:
        moved = f"The score went from {before.score:.3f} to {after.score:.3f}. {moved}"
    lead = [*_coverage_changes(before, after), f"{spend}.", moved]

    command = f"supplymix diff {before.version} {after.version}"
    hint = f"{command} --all"
    tables = [_changed_lines_table(diff, most, hint), _changed_terms_table(diff, most, hint)]
    tables += [_changed_grades_table(diff), _inputs_table(diff, most, hint)]
    notes = []
    if diff.edits is None:
        notes.append(f"The inputs were not compared, because the study is large. To compare them: {command}")
    elif not diff.edits:
        notes.append("No input or setting changed.")
    title = f"{after.study}: {_version_name(before)} to {_version_name(after)}"
    return View(title, lead, tables, notes, list(diff.warnings))


def _coverage_changes(before: Result, after: Result) -> Iterator[str]:
    """Yield what each of two versions leaves uncovered, if either leaves anything."""
    if not covers_the_same(before, after):
        for result in (before, after):
            rows = to_records(result.uncovered)
            state = f"does not cover {describe_uncovered(rows)}" if rows else "covers all of the demand"
            yield f"Version {result.version} {state}."
    elif len(after.uncovered):
        yield f"Neither version covers {describe_uncovered(to_records(after.uncovered))}."


def since_baseline(baseline: Result, result: Result, moved_share: float) -> list[str]:
    """Return the sentences that compare a run's result with the study's approved version, or with its last one."""
    sentences = [
        f"Since {_version_name(baseline)}, {moved_share:.1%} of the award has moved: "
        f"supplymix diff {baseline.version} {result.version}"
    ]
    if not covers_the_same(baseline, result):
        sentences.append(f"The two {DIFFERENT_COVERAGE}.")
    before, now = ({*plan.allocation["item"], *plan.uncovered["item"]} for plan in (baseline, result))
    if now and not before & now:
        sentences.append(
            "That version bought other items. If this is another study, give it a name of its own in study.yaml."
        )
    return sentences


def _version_name(result: Result) -> str:
    return f"version {result.version} (approved)" if result.approved else f"version {result.version}"


def _changed_lines_table(diff: VersionDiff, most: int | None, hint: str) -> Table:
    lines = to_records(diff.lines.iloc[:most])
    keys = filled_keys(diff.after.keys, lines)
    headers = [*key_headers(keys.offer_order), "Before", "After", "Spend change"]
    rows = [
        [
            *offer_cells(line, keys),
            units(line["quantity_before"]),
            units(line["quantity_after"]),
            money_change(line["spend_before"], line["spend_after"]),
        ]
        for line in lines
    ]
    caption = more_rows_note(len(diff.lines), len(rows), "order lines", hint)
    return Table("Award", headers, rows, range(len(keys.offer_order), len(headers)), caption)


def _changed_terms_table(diff: VersionDiff, most: int | None, hint: str) -> Table:
    """Tabulate the bundles that came or went, the discounts whose rate changed, and the charges paid differently."""
    old, new = _term_states(diff.before), _term_states(diff.after)
    changed = [[*term, old.get(term, "-"), new.get(term, "-")] for term in old | new if old.get(term) != new.get(term)]
    caption = more_rows_note(len(changed), len(changed[:most]), "terms", hint)
    return Table("Bundles, discounts and charges", ["Term", "For", "Before", "After"], changed[:most], caption=caption)


def _term_states(result: Result) -> dict[tuple[str, str], str]:
    """Return what each bundle, discount and charge does in an award, by its name and whom or what it is for."""
    states = {(f"bundle '{row['bundle']}'", row["supplier"]): "won" for row in to_records(result.bundles)}
    for row in to_records(result.discounts[result.discounts["rate"] > 0]):
        _add_state(states, (f"discount '{row['name']}'", row["supplier"]), f"{rate_text(row['rate'])} off")
    for row in to_records(result.charges[result.charges["amount"] > 0]):
        state = f"{money(row['paid'])} paid" if row["paid"] else "waived"
        _add_state(states, (f"charge '{row['name']}'", row["group"] or ""), state)
    return states


def _add_state(states: dict[tuple[str, str], str], term: tuple[str, str], state: str) -> None:
    states[term] = f"{states[term]} and {state}" if term in states else state


def _changed_grades_table(diff: VersionDiff) -> Table:
    """Tabulate the criteria whose bounds moved, or whose total or grade changed by enough to show."""

    def both_sides(criterion: Row, column: str, show: Callable[[float], str]) -> list[str]:
        values = [criterion[f"{column}_{side}"] for side in SIDES]
        return ["" if value is None else show(value) for value in values]

    rows = []
    for criterion in to_records(diff.criteria):
        totals, grades = both_sides(criterion, "value", figure), both_sides(criterion, "satisfaction", "{:.2f}".format)
        if totals[0] != totals[1] or grades[0] != grades[1] or criterion["bounds_moved"]:
            rows.append([criterion["name"], *totals, *grades, "bounds moved" if criterion["bounds_moved"] else ""])
    headers = ["Criterion", "Total before", "Total after", "Grade before", "Grade after", ""]
    if diff.before.score is None and diff.after.score is None:
        return Table("Totals", headers[:3], [row[:3] for row in rows], range(1, 3))
    return Table("Grades", headers, rows, range(1, 5))


def _inputs_table(diff: VersionDiff, most: int | None, hint: str) -> Table:
    edits = diff.edits or ()
    rows = [[edit.table, _row_name(edit, diff), *_edit_cells(edit)] for edit in edits[:most]]
    caption = more_rows_note(len(edits), len(rows), "changes to the inputs", hint)
    return Table("Inputs", ["Input", "Row", "Change", "Before", "After"], rows, caption=caption)


def _row_name(edit: InputChange, diff: VersionDiff) -> str:
    """Name a changed row by its key. A further key is named too, since rows differ in which of those they fill."""
    further = {*diff.before.keys.extra, *diff.after.keys.extra}
    return ", ".join(f"{column} {cell}" if column in further else cell for column, cell in edit.key.items())


def _edit_cells(edit: InputChange) -> list[str]:
    """Return what changed, what it was and what it is now."""
    if edit.column is None:
        return [f"row {edit.change}", "", ""]
    if not isinstance(edit.before or edit.after, dict):
        return [edit.column, _input_value(edit.before), _input_value(edit.after)]
    section, _, name = edit.column.partition(".")
    describers = {"rules": _describe_rule, "charges": describe_charge, "discounts": describe_discount}
    if describe := describers.get(section):
        sides = (describe(settings) if settings else "" for settings in (edit.before, edit.after))
        return [f"{section.removesuffix('s')} '{name}' {edit.change}", *sides]
    return [f"{edit.column} {edit.change}", "", ""]


def _input_value(value: Any) -> str:
    if value is None:
        return "(empty)"
    if isinstance(value, float):
        return amount(value)
    return value if isinstance(value, str) else json.dumps(value)


def _describe_rule(rule: Row) -> str:
    """Put a rule's settings into words, as in "share per supplier where country is DE or SE: max 70% (soft)"."""
    text = str(rule["limit"])
    if rule.get("of"):
        text += f" of {rule['of']}"
    text += f"{scope_text(rule)}: {rule_limits(rule)}{', if any' if rule.get('if_any') else ''}"
    return f"{text} (soft)" if rule.get("soft") else text


# Several methods


def comparison_view(comparison: Comparison, most_lines: int | None, across: int = 4) -> View:
    """Build the view of the methods side by side (the paper's Tables 10 and 11), `across` methods to a table.

    The tables of the plans come last.
    """
    results = comparison.results
    batches = [results[start : start + across] for start in range(0, len(results), across)]
    quantities = _quantities_by_method(results)
    tables = [
        _methods_table(results, quantities),
        *(_criteria_table("Totals", batch, lambda criterion: figure(criterion["value"])) for batch in batches),
        *(
            _criteria_table("Grades (on the hyperbolic curve, on a straight line)", batch, _both_grades)
            for batch in batches
            if results[0].score is not None
        ),
        *(_plans_table(quantities, batch, most_lines) for batch in batches),
    ]
    basis = "" if results[0].score is None else " on the same weights and bounds"
    title = f"{comparison.study.name}: {counted(len(results), 'method')}{basis}"
    return View(title, _coverage_by_method(results), tables, comparison.notes, _merged_warnings(results), titled=True)


def _coverage_by_method(results: list[Result]) -> list[str]:
    """Say what the methods leave uncovered: once if they agree, and else for each group of them that does."""
    methods_like: dict[Result, list[str]] = {}
    for result in results:
        first = next(other for other in results if covers_the_same(other, result))
        methods_like.setdefault(first, []).append(result.method)
    if len(methods_like) == 1:
        return uncovered_sentences(results[0])
    by_group = [
        f"Not covered by {listed(methods, 8)}: {describe_uncovered(to_records(first.uncovered)) or 'nothing'}."
        for first, methods in methods_like.items()
    ]
    return [*by_group, f"The methods {DIFFERENT_COVERAGE}."]


def _quantities_by_method(results: list[Result]) -> pd.DataFrame:
    """Return a row for each offer that wins under any method, with each method's quantity in a column."""
    key = results[0].keys.offer_order
    columns = {result.method: result.allocation.set_index(key)["quantity"] for result in results}
    return pd.concat(columns, axis=1).fillna(0).sort_index()


def _merged_warnings(results: list[Result]) -> list[str]:
    """Give each warning once, after the names of the methods that gave it unless they all did."""
    methods_of: dict[str, list[str]] = {}
    for result in results:
        for warning in result.warnings:
            methods_of.setdefault(warning, []).append(result.method)
    return [
        warning if len(methods) == len(results) else f"{listed(methods, 8)}: {warning}"
        for warning, methods in methods_of.items()
    ]


def _methods_table(results: list[Result], quantities: pd.DataFrame) -> Table:
    first, has_worths = results[0], results[0].criteria["worth"].notna().any()

    def figures(plan: Result | CurrentSplit) -> list[str]:
        cells = (
            []
            if plan.score is None
            else [score_text(plan.score, 4), score_text(plan.criteria["satisfaction"].min(), 2)]
        )
        cells.append(money(plan.spend, first.currency))
        if first.cheapest:
            least = first.cheapest.spend
            cells.append(
                f"{plan.spend / least - 1:.1%}".replace("-0.0%", "0.0%") if least and plan.spend is not None else ""
            )
        return [*cells, money(total_value_of(first, plan.criteria))] if has_worths else cells

    rows = []
    for result in results:
        own = quantities[result.method]
        first_alike = next(str(method) for method, other in quantities.items() if (other - own).abs().le(1e-6).all())
        name = result.method if result.status == "optimal" else f"{result.method} (cut short)"
        rows.append([name, *figures(result), "" if first_alike == result.method else first_alike])
    if first.current:
        rows.append(["today's split", *figures(first.current), ""])
    headers = ["Method", *([] if first.score is None else ["Score", "Lowest grade"]), "Spend"]
    headers += [*(["Premium"] if first.cheapest else []), *(["Total value"] if has_worths else []), "Same plan as"]
    return Table("Methods", headers, rows, range(1, len(headers) - 1), cheapest_caption(first))


def _criteria_table(title: str, results: list[Result], cell: Callable[[Row], str]) -> Table:
    """Tabulate `cell` of each criterion under each method."""
    by_criterion = zip(*(to_records(result.criteria) for result in results), strict=True)
    rows = [[by_method[0]["name"], *map(cell, by_method)] for by_method in by_criterion]
    return Table(title, ["Criterion", *(result.method for result in results)], rows, range(1, 1 + len(results)))


def _both_grades(criterion: Row) -> str:
    if criterion["satisfaction"] is None:
        return ""
    return f"{criterion['satisfaction']:.2f}, {criterion['linear_satisfaction']:.2f}"


def _plans_table(quantities: pd.DataFrame, results: list[Result], most: int | None) -> Table:
    """Tabulate these methods' quantities, for the `most` offers on which all the methods differ the most."""
    methods, shown = [result.method for result in results], quantities
    if most is not None and len(quantities) > most:
        spread = quantities.max(axis=1) - quantities.min(axis=1)
        shown = quantities.loc[spread.nlargest(most).index].sort_index()
    offers = to_records(shown.index.to_frame(index=False))
    keys = filled_keys(results[0].keys, offers)
    headers = [*key_headers(keys.offer_order), *methods]
    rows = [
        [*offer_cells(offer, keys), *(units(quantity) if quantity else "-" for quantity in by_method)]
        for offer, by_method in zip(offers, shown[methods].to_numpy().tolist(), strict=True)
    ]
    what = "order lines, on which the methods differ less"
    caption = more_rows_note(len(quantities), len(rows), what, "compare --all")
    return Table("Plans", headers, rows, range(len(keys.offer_order), len(headers)), caption)


# A plan that was made elsewhere


def plan_score_view(scored: PlanScore, plan_name: str, most: int | None) -> View:
    """Build the view that `score` prints: the plan's grades, the limits that it breaks, and any better plan."""
    result = scored.result
    lead = [
        *uncovered_sentences(result),
        f"Spend {money(result.spend, result.currency)}. {merit(result)}.",
        *against_cheapest(result),
        *_against_least_total_value(scored),
        *against_today(result),
        *terms_sentences(result),
        *_feasibility_notes(scored, most),
        _dominance_note(scored),
    ]
    # The bounds are for the demand, so a plan that buys another amount has no fair average.
    meets_demand = all(violation.kind != "demand" for violation in scored.violations)
    tables = [*criteria_tables(result, per_unit=meets_demand), *terms_tables(result, most, "add --all")]
    if scored.better:
        diff = diff_results(result, scored.better)
        tables += [
            replace(_changed_grades_table(diff), title="The criteria in the better plan"),
            replace(_changed_lines_table(diff, most, "add --all"), title="What the better plan changes"),
        ]
    return View(f"{plan_name}, graded by {result.study}", lead, tables, [], result.warnings, titled=True)


def _against_least_total_value(scored: PlanScore) -> Iterator[str]:
    if (least := scored.least_total_value) is None:
        return
    if abs(excess := total_value_of(scored.result, scored.result.criteria) - least) < 0.005:
        yield "The study's own award has the same total value."
    else:
        difference = f"{money(abs(excess))} {'better' if excess > 0 else 'worse'}"
        yield f"The study's own award has a total value of {money(least)}, which is {difference}."


def _feasibility_notes(scored: PlanScore, most: int | None) -> Iterator[str]:
    """Yield the limits that the plan breaks, or say that it breaks none."""
    violations = scored.violations
    if not violations:
        demand = "the rest of the demand" if len(scored.result.uncovered) else "the demand"
        limits = [demand, "the capacities", *["the rules"] * (len(scored.result.rules) > 0)]
        yield f"The plan meets {listed(limits if scored.result.score is None else [*limits, 'the minimum grades'])}."
        return
    yield f"The plan breaks {counted(len(violations), 'limit')}, so its figures may look better than they should:"
    yield from (f"  {violation.message}" for violation in violations[:most])
    if more := more_rows_note(len(violations), len(violations[:most]), "limits", "add --all"):
        yield more


def _dominance_note(scored: PlanScore) -> str:
    """Say whether another plan is at least as good on every criterion and better on one."""
    criterion = "criterion with a worth" if scored.result.score is None else "graded criterion"
    if better := scored.better:
        return (
            f"Another plan is at least as good on every {criterion} and better on some. "
            f"It spends {money(better.spend, better.currency)}"
            + ("." if better.score is None else f" and scores {better.score:.3f}.")
        )
    if scored.covers_too_little:
        return "Covering the demand comes before all else, so this plan is not set against those that cover more."
    if scored.dominated is None:
        return "The search found no plan in whole units that beats this one, but could not rule one out."
    if scored.violations:
        return f"No plan that keeps to the limits beats these figures on every {criterion}."
    return f"No valid plan does better on one {criterion} without doing worse on another."
