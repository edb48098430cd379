"""Scenarios and stress: the JSON of the first, and the views of both, which are made from their stored JSON."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

from supplymix.schemas.text import counted, listed
from supplymix.tasks.analysis.weight_sensitivity import SPREAD
from supplymix.tasks.report.view import Table, View, money, more_rows_note, percent, units

Document = dict[str, Any]

_ACROSS = 5


def _change(value: float | None, base: float | None) -> str:
    return "unknown" if value is None or base is None else f"{value - base:+,.2f}"


def scenarios_view(document: Document) -> View:
    base, rows = document["base"], []
    solved = [it for it in document["scenarios"] if it["score"] is not None]
    rows.append(["base", money(base["spend"]), "", f"{base['score']:.3f}", "", ""])
    for it in document["scenarios"]:
        if it["score"] is None:
            rows.append([it["name"], "", "", "", "", "no plan" if it["status"] == "infeasible" else "failed"])
        else:
            figures = [money(it["spend"]), _change(it["spend"], base["spend"]), f"{it['score']:.3f}"]
            rows.append([it["name"], *figures, percent(it["moved_share"]), "cut short" * (it["status"] != "optimal")])
    caption = "All on the base's weights and bounds, scaled with the demand. A change in volume counts as moved."
    tables = [
        Table("Scenarios", ["Scenario", "Spend", "Change", "Score", "Award moved", ""], rows, range(1, 5), caption)
    ]
    for start in range(0, len(solved), _ACROSS):
        group = [base, *solved[start : start + _ACROSS]]
        cells = [
            [across[0]["label"] or across[0]["name"], *(f"{it['satisfaction']:.2f}" for it in across)]
            for across in zip(*(it["criteria"] for it in group), strict=True)
            if across[0]["satisfaction"] is not None
        ]
        tables.append(Table("Grades", ["Grade", *(it["name"] for it in group)], cells, range(1, 1 + len(group))))
    reasons = [
        f"{it['name']}: {' '.join(it['reason'].splitlines()[:6])}" for it in document["scenarios"] if it["reason"]
    ]
    warnings = [f"{it['name']}: {warning}" for it in solved for warning in it["warnings"]]
    title = f"{document['study']}, version {document['version']}: {counted(len(document['scenarios']), 'scenario')}"
    return View(title, [], tables, reasons, warnings)


def stress_view(document: Document, most: int | None) -> View:
    awards, hint = document["awards"], "stress --all, or the workbook"
    states = Counter(it["state"] for it in awards if it["quantity"])
    newcomers = sum(not it["quantity"] for it in awards)
    source = (
        "from the experts' ratings"
        if document["drawn_from"] == "experts"
        else f"within {SPREAD:.0%} of the stated ones"
    )
    lead = [
        f"Under {counted(document['draws'], 'set')} of weights drawn {source}, {states['holds']:,} of "
        f"{counted(states.total(), 'order line')} hold, {states['shifts']:,} shift and {states['flips']:,} can drop "
        f"out. {counted(newcomers, 'other offer')} can come in."
    ]
    if document["spend_min"] is not None:
        least, greatest = money(document["spend_min"]), money(document["spend_max"], document["currency"])
        lead.append(f"The spend runs from {least} to {greatest}.")
    if document["aspirations_bind"]:
        lead.append("Aspirations bind, and they count before the weights do.")
    moving = [it for it in awards if it["state"] != "holds"]
    rows = [
        [
            it["item"],
            it["supplier"],
            *(units(it[f"quantity{end}"]) for end in ("", "_min", "_max")),
            percent(it["won"]),
            it["state"],
        ]
        for it in moving[:most]
    ]
    headers = ["Item", "Supplier", "Award", "Least", "Most", "Wins in", ""]
    tables = [
        Table("Awards that move", headers, rows, range(2, 6), more_rows_note(len(moving), len(rows), "offers", hint))
    ]
    rows = [
        [
            it["expert"],
            _change(it["spend"], document["spend"]),
            percent(it["moved_share"]),
            listed(_flips(it["flips"]), 3),
        ]
        for it in document["experts"]
    ]
    tables.append(Table("Without one expert", ["Expert", "Spend", "Units moved", "What flips"], rows, range(1, 3)))
    losses = sorted(document["suppliers"], key=lambda it: (not it["uncovered"], -(it["extra_spend"] or 0)))
    rows = [
        [
            it["supplier"],
            _change(it["extra_spend"], 0),
            "" if it["score"] is None else f"{it['score']:.3f}",
            _uncovered(it["uncovered"]),
            it["note"] or "",
        ]
        for it in losses[:most]
    ]
    more = more_rows_note(len(losses), len(rows), "suppliers", hint)
    caption = f"Extra spend and score are for what the others can still cover. {more}"
    tables.append(
        Table(
            "Without one supplier", ["Supplier", "Extra spend", "Score", "Not covered", ""], rows, range(1, 3), caption
        )
    )
    warnings = ["The time limit cut some searches short, which widens the ranges."] * (document["status"] != "optimal")
    return View(
        f"{document['study']}, version {document['version']}: how firm the award is",
        lead,
        tables,
        [],
        warnings,
        titled=True,
    )


def _flips(lines: list[Document]) -> Iterator[str]:
    return (f"{it['supplier']} {'loses' if it['quantity_before'] else 'gains'} {it['item']}" for it in lines)


def _uncovered(items: list[Document]) -> str:
    if len(items) == 1:
        return f"{units(items[0]['quantity'])} of {items[0]['item']}"
    return f"{units(sum(it['quantity'] for it in items))} units of {len(items):,} items" if items else ""
