"""Views of the methods side by side (the paper's Tables 10 and 11), and of a scored plan."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import pandas as pd

from supplymix.schemas.results import Comparison, PlanScore, Result
from supplymix.schemas.text import counted, figure, listed
from supplymix.tasks.analysis.diff import compare
from supplymix.tasks.report.differences import grades_changed, lines_changed
from supplymix.tasks.report.documents import records
from supplymix.tasks.report.summary import against_today, grades_grid
from supplymix.tasks.report.view import Grid, View, left_out, money, units


def comparison_view(comparison: Comparison, most_lines: int | None, across: int = 4) -> View:
    results = comparison.results
    groups = [results[start : start + across] for start in range(0, len(results), across)]
    plans = _plans(results)
    grids = [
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
    return View(title, [], grids, comparison.notes, warnings, titled=True)


def _plans(results: list[Result]) -> pd.DataFrame:
    columns = {it.method: it.allocation.set_index(["item", "supplier"])["quantity"] for it in results}
    return pd.concat(columns, axis=1).fillna(0).sort_index()


def _overview(results: list[Result], plans: pd.DataFrame) -> Grid:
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
    return Grid("Methods", ["Method", "Score", "Least grade", "Spend", "Same plan as"], rows, range(1, 4))


def _by_criterion(title: str, group: list[Result], cell: Callable[[dict[str, Any]], str]) -> Grid:
    across = zip(*(records(result.criteria) for result in group), strict=True)
    rows = [[row[0]["name"], *map(cell, row)] for row in across]
    return Grid(title, ["Criterion", *(result.method for result in group)], rows, range(1, 1 + len(group)))


def _both_grades(row: dict[str, Any]) -> str:
    return "" if row["satisfaction"] is None else f"{row['satisfaction']:.2f}, {row['linear_satisfaction']:.2f}"


def _plan_grid(plans: pd.DataFrame, group: list[Result], most: int | None) -> Grid:
    methods = [result.method for result in group]
    if most is not None and len(plans) > most:
        shown = plans.loc[(plans.max(axis=1) - plans.min(axis=1)).nlargest(most).index].sort_index()
    else:
        shown = plans
    rows = [
        [*offer, *(units(it) if it else "-" for it in quantities)]
        for offer, quantities in zip(shown.index, shown[methods].to_numpy().tolist(), strict=True)
    ]
    caption = left_out(len(plans), len(rows), "order lines, on which the methods differ less", "compare --all")
    return Grid("Plans", ["Item", "Supplier", *methods], rows, range(2, 2 + len(group)), caption)


def appraisal_view(appraisal: PlanScore, plan: str, most: int | None) -> View:
    result, broken = appraisal.result, appraisal.violations
    lead = [f"Spend {money(result.spend, result.currency)}. Score {result.score:.3f}.", *against_today(result)]
    if broken:
        lead.append(f"It breaks {counted(len(broken), 'limit')}, so its figures may flatter it:")
        lead += [f"  {violation.message}" for violation in broken[:most]]
        lead += filter(None, [left_out(len(broken), len(broken[:most]), "limits", "add --all")])
    else:
        lead.append(f"It meets the demand, the capacities{', the rules' * bool(len(result.rules))} and the floors.")
    # The bounds are for the demand, so a plan that buys another amount has no fair average.
    grids = [grades_grid(result, per_unit=all(it.kind != "demand" for it in broken))]
    if appraisal.better:
        change = compare(result, appraisal.better)
        grids += [
            replace(grades_changed(change), title="The criteria in the better plan"),
            replace(lines_changed(change, most, "add --all"), title="What the better plan changes"),
        ]
    return View(
        f"{plan}, graded by {result.study}", [*lead, *_verdict(appraisal)], grids, [], result.warnings, titled=True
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
