"""Views of `scenarios` and `stress`. They are built from the analysis's JSON, since that is what the store keeps."""

from collections import Counter
from collections.abc import Iterator

from supplymix.schemas.text import counted, listed
from supplymix.tasks.analysis.weight_sensitivity import SPREAD
from supplymix.tasks.report.award import label_of
from supplymix.tasks.report.json_documents import Document
from supplymix.tasks.report.view import (
    OFFER_HEADERS,
    Table,
    View,
    money,
    money_change,
    more_rows_note,
    offer_cells,
    percent,
    units,
)

_SCENARIOS_ACROSS = 5
_REASON_LINES = 6
_STRESS_HINT = "stress --all, or the workbook"
_COST_AT_ASPIRATION = (
    "Where cost is held at its aspiration, the spend stays put and the loss shows in the other grades."
)

# Scenarios


def scenarios_view(document: Document) -> View:
    """Build the view of each scenario's spend, score and grades beside the base's, and of why any has no plan."""
    base, scenarios = document["base"], document["scenarios"]
    solved = [scenario for scenario in scenarios if scenario["score"] is not None]
    rows = [["base", money(base["spend"]), "", f"{base['score']:.3f}", "", ""]]
    rows += [_scenario_row(scenario, base) for scenario in scenarios]
    caption = (
        "Every score uses the study's own weights, Worst and Best, so the scores compare. Worst and Best grow or "
        f"shrink with the demand. Buying more or less also counts as moving the award. {_COST_AT_ASPIRATION}"
    )
    tables = [
        Table("Scenarios", ["Scenario", "Spend", "Change", "Score", "Award moved", ""], rows, range(1, 5), caption)
    ]
    for start in range(0, len(solved), _SCENARIOS_ACROSS):
        tables.append(_scenario_grades_table([base, *solved[start : start + _SCENARIOS_ACROSS]]))
    reasons = [
        f"{scenario['name']}: {' '.join(scenario['reason'].splitlines()[:_REASON_LINES])}"
        for scenario in scenarios
        if scenario["reason"]
    ]
    warnings = [f"{scenario['name']}: {warning}" for scenario in solved for warning in scenario["warnings"]]
    title = f"{document['study']}, version {document['version']}: {counted(len(scenarios), 'scenario')}"
    return View(title, [], tables, reasons, warnings)


def _scenario_row(scenario: Document, base: Document) -> list[str]:
    if scenario["score"] is None:
        return [scenario["name"], "", "", "", "", "no plan" if scenario["status"] == "infeasible" else "failed"]
    return [
        scenario["name"],
        money(scenario["spend"]),
        money_change(base["spend"], scenario["spend"]),
        f"{scenario['score']:.3f}",
        percent(scenario["moved_share"]),
        "" if scenario["status"] == "optimal" else "cut short",
    ]


def _scenario_grades_table(scenarios: list[Document]) -> Table:
    rows = [
        [label_of(by_scenario[0]), *(f"{criterion['satisfaction']:.2f}" for criterion in by_scenario)]
        for by_scenario in zip(*(scenario["criteria"] for scenario in scenarios), strict=True)
        if by_scenario[0]["satisfaction"] is not None
    ]
    headers = ["Grade", *(scenario["name"] for scenario in scenarios)]
    return Table("Grades", headers, rows, range(1, len(headers)))


# Stress


def stress_view(document: Document, most: int | None) -> View:
    """Build the view of how the award changes under other weights, and without one expert or one supplier."""
    tables = [_sensitivity_table(document, most), _experts_table(document), _supplier_loss_table(document, most)]
    warnings = []
    if document["status"] != "optimal":
        warnings.append("The time limit cut some searches short, so the ranges may be wider than they should be.")
    title = f"{document['study']}, version {document['version']}: how firm the award is"
    return View(title, list(_sensitivity_notes(document)), tables, [], warnings, titled=True)


def _sensitivity_notes(document: Document) -> Iterator[str]:
    """Yield sentences that sum up the awards under the drawn weights."""
    offers = document["awards"]
    states = Counter(offer["state"] for offer in offers if offer["quantity"])
    newcomers = sum(not offer["quantity"] for offer in offers)
    if document["drawn_from"] == "experts":
        source = "from the range of the experts' ratings"
    else:
        source = f"within {SPREAD:.0%} of the stated weights"
    yield f"The study was solved again with {counted(document['draws'], 'set')} of weights, drawn at random {source}."
    entering = f"{counted(newcomers, 'other offer')} won at least once." if newcomers else "No other offer ever won."
    yield (
        f"Of {counted(states.total(), 'order line')}, {states['holds']:,} stayed about the same, "
        f"{states['shifts']:,} shifted in quantity and {states['flips']:,} dropped out at least once. {entering}"
    )
    if document["spend_min"] is not None:
        least, most = money(document["spend_min"]), money(document["spend_max"], document["currency"])
        yield f"The spend ranged from {least} to {most}."
    if document["aspirations_bind"]:
        yield "The weights have less say here, because the plan first tries to meet the criteria's aspirations."


def _sensitivity_table(document: Document, most: int | None) -> Table:
    """Tabulate the offers whose quantity depends on the weights."""
    moving = [offer for offer in document["awards"] if offer["state"] != "holds"]
    rows = [
        [
            *offer_cells(offer),
            *(units(offer[key]) for key in ("quantity", "quantity_min", "quantity_max")),
            percent(offer["won"]),
            offer["state"],
        ]
        for offer in moving[:most]
    ]
    headers = [*OFFER_HEADERS, "Awarded", "Least", "Most", "Wins in", ""]
    more = more_rows_note(len(moving), len(rows), "offers", _STRESS_HINT)
    caption = (
        "'Wins in' is the share of the sets of weights that give the offer an order. "
        f"An order flips if it wins under some weights and not under others. {more}"
    ).rstrip()
    return Table(
        "Orders that depend on the weights", headers, rows, range(len(OFFER_HEADERS), len(headers) - 1), caption
    )


def _experts_table(document: Document) -> Table:
    rows = [
        [
            outcome["expert"],
            money_change(document["spend"], outcome["spend"]),
            percent(outcome["moved_share"]),
            listed(map(_gains_or_loses, outcome["flips"]), 3),
        ]
        for outcome in document["experts"]
    ]
    headers = ["Expert", "Spend change", "Units moved", "Who gains or loses an item"]
    return Table("Without one expert's ratings", headers, rows, range(1, 3))


def _gains_or_loses(line: Document) -> str:
    return f"{line['supplier']} {'loses' if line['quantity_before'] else 'gains'} {line['item']}"


def _supplier_loss_table(document: Document, most: int | None) -> Table:
    """Tabulate the loss of each supplier: first those that leave demand uncovered, then the most costly."""
    losses = sorted(document["suppliers"], key=lambda loss: (not loss["uncovered"], -(loss["extra_spend"] or 0)))
    rows = [
        [
            loss["supplier"],
            money_change(0, loss["extra_spend"]),
            "" if loss["score"] is None else f"{loss['score']:.3f}",
            _uncovered_demand(loss["uncovered"]),
            loss["note"] or "",
        ]
        for loss in losses[:most]
    ]
    more = more_rows_note(len(losses), len(rows), "suppliers", _STRESS_HINT)
    caption = (
        "Extra spend compares only the units that can still be bought, and the score is for those units too. "
        f"{_COST_AT_ASPIRATION} {more}"
    ).rstrip()
    headers = ["Supplier", "Extra spend", "Score", "Not covered", ""]
    return Table("Without one supplier", headers, rows, range(1, 3), caption)


def _uncovered_demand(shortages: list[Document]) -> str:
    if not shortages:
        return ""
    if len(shortages) == 1:
        return f"{units(shortages[0]['quantity'])} of {shortages[0]['item']}"
    return f"{units(sum(shortage['quantity'] for shortage in shortages))} units of {len(shortages):,} items"
