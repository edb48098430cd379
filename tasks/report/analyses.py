"""Views of `scenarios` and `stress`. They are built from the analysis's JSON, since that is what the store keeps."""

from collections import Counter
from collections.abc import Iterator

from supplymix.schemas.keys import KeyColumns
from supplymix.schemas.text import counted, figure, listed
from supplymix.tasks.analysis.weight_sensitivity import SPREAD
from supplymix.tasks.report.json_documents import Document
from supplymix.tasks.report.tender import describe_uncovered
from supplymix.tasks.report.trade_off import label_of
from supplymix.tasks.report.view import (
    Table,
    View,
    demand_name,
    filled_keys,
    key_headers,
    money,
    money_change,
    more_rows_note,
    offer_cells,
    percent,
    score_text,
    units,
)

_SCENARIOS_ACROSS = 5
_REASON_LINES = 6
_STRESS_HINT = "stress --all, or the workbook"
_COST_AT_ASPIRATION = (
    "Where cost is held at its aspiration, the spend stays put and the loss shows in the other grades."
)

_COVERAGE = {"less": "covers less", "more": "covers more", "other": "covers other demand"}

# Scenarios


def scenarios_view(document: Document) -> View:
    """Build the view of each scenario's spend, score and grades beside the base's, and of why any has no plan."""
    base, scenarios = document["base"], document["scenarios"]
    solved = [scenario for scenario in scenarios if scenario["criteria"] is not None]
    is_graded = base["score"] is not None
    headers = ["Scenario", "Spend", "Change", "Score" if is_graded else "Total value", "Award moved", ""]
    rows = [["base", money(base["spend"]), "", _merit(base, is_graded), "", ""]]
    rows += [_scenario_row(scenario, base) for scenario in scenarios]
    caption = "Each total value is at the scenario's own worths. Buying more or less also counts as moving the award."
    if is_graded:
        caption = (
            "Every score uses the study's own weights, Worst and Best, so the scores compare. Worst and Best grow or "
            f"shrink with the demand. Buying more or less also counts as moving the award. {_COST_AT_ASPIRATION}"
        )
    tables = [Table("Scenarios", headers, rows, range(1, 5), caption)]
    for start in range(0, len(solved), _SCENARIOS_ACROSS):
        table = _scenario_grades_table if is_graded else _scenario_totals_table
        tables.append(table([base, *solved[start : start + _SCENARIOS_ACROSS]]))
    reasons = [
        f"{scenario['name']}: {' '.join(scenario['reason'].splitlines()[:_REASON_LINES])}"
        for scenario in scenarios
        if scenario["reason"]
    ]
    warnings = [f"{scenario['name']}: {warning}" for scenario in solved for warning in scenario["warnings"]]
    title = f"{document['study']}, version {document['version']}: {counted(len(scenarios), 'scenario')}"
    return View(title, list(_coverage_notes(base, solved)), tables, reasons, warnings)


def _coverage_notes(base: Document, solved: list[Document]) -> Iterator[str]:
    """Yield what the base leaves uncovered, and each scenario that differs. Earlier releases store neither."""
    if base.get("uncovered"):
        yield f"The base does not cover {describe_uncovered(base['uncovered'])}."
    for scenario in solved:
        rest = f"leaves out {describe_uncovered(rows)}" if (rows := scenario.get("uncovered")) else "leaves out nothing"
        if coverage := _COVERAGE.get(scenario.get("coverage", "same")):
            yield f"'{scenario['name']}' {coverage} than the base: it {rest}. Its figures are for other units."
        elif rows != base.get("uncovered"):
            yield f"'{scenario['name']}' {rest}."


def _merit(scenario: Document, is_graded: bool) -> str:
    if is_graded:
        return score_text(scenario["score"])
    return "" if scenario["total_value"] is None else money(scenario["total_value"])


def _scenario_row(scenario: Document, base: Document) -> list[str]:
    if scenario["criteria"] is None:
        return [scenario["name"], "", "", "", "", "no plan" if scenario["status"] == "infeasible" else "failed"]
    coverage = _COVERAGE.get(scenario.get("coverage", "same"))
    return [
        scenario["name"],
        money(scenario["spend"]),
        coverage or money_change(base["spend"], scenario["spend"]),
        _merit(scenario, base["score"] is not None),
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


def _scenario_totals_table(scenarios: list[Document]) -> Table:
    rows = [
        [
            label_of(by_scenario[0]),
            by_scenario[0]["unit"] or "",
            *(figure(criterion["value"]) for criterion in by_scenario),
        ]
        for by_scenario in zip(*(scenario["criteria"] for scenario in scenarios), strict=True)
    ]
    headers = ["Total", "Unit", *(scenario["name"] for scenario in scenarios)]
    return Table("Totals", headers, rows, range(2, len(headers)))


# Stress


def stress_view(document: Document, most: int | None) -> View:
    """Build the view of how the award changes under other weights, and without one expert or one supplier."""
    tables = [
        _sensitivity_table(document, most),
        _experts_table(document),
        _supplier_loss_table(document, most),
        _withdrawals_table(document, most),
    ]
    warnings = []
    if document["status"] != "optimal":
        warnings.append("The time limit cut some searches short, so the ranges may be wider than they should be.")
    title = f"{document['study']}, version {document['version']}: how firm the award is"
    lead = [*uncovered_notes(document), *_sensitivity_notes(document), *_withdrawal_notes(document)]
    return View(title, lead, tables, [], warnings, titled=True)


def uncovered_notes(document: Document) -> Iterator[str]:
    """Yield what an analysis says first if the award that it starts from leaves demand uncovered."""
    if rows := document.get("uncovered"):
        yield f"The award does not cover {describe_uncovered(rows)}. Every figure here is for the rest."


def _keys(document: Document) -> KeyColumns:
    return KeyColumns.from_json(document.get("keys"))


def _drawn(document: Document) -> str:
    return "worths" if document["drawn_from"] == "stated worths" else "weights"


def _sensitivity_notes(document: Document) -> Iterator[str]:
    """Yield sentences that sum up the awards under the drawn weights."""
    offers = document["awards"]
    states = Counter(offer["state"] for offer in offers if offer["quantity"])
    newcomers = sum(not offer["quantity"] for offer in offers)
    if document["drawn_from"] == "experts":
        source = "from the range of the experts' ratings"
    else:
        source = f"within {SPREAD:.0%} of the {document['drawn_from']}"
    sets = f"{counted(document['draws'], 'set')} of {_drawn(document)}"
    yield f"The study was solved again with {sets}, drawn at random {source}."
    entering = f"{counted(newcomers, 'other offer')} won at least once." if newcomers else "No other offer ever won."
    yield (
        f"Of {counted(states.total(), 'order line')}, {states['holds']:,} stayed about the same, "
        f"{states['shifts']:,} shifted in quantity and {states['flips']:,} dropped out at least once. {entering}"
    )
    if document["spend_min"] is not None:
        least, most = money(document["spend_min"]), money(document["spend_max"], document["currency"])
        is_fixed = least == money(document["spend_max"])
        yield f"The spend was always {most}." if is_fixed else f"The spend ranged from {least} to {most}."
    if document.get("coverage_varies"):
        yield f"Under some {_drawn(document)}, other demand is left uncovered, so a lower spend need not be a saving."
    if document["aspirations_bind"]:
        yield "The weights have less say here, because the plan first tries to meet the criteria's aspirations."


def _sensitivity_table(document: Document, most: int | None) -> Table:
    """Tabulate the offers whose quantity depends on the weights."""
    moving = [offer for offer in document["awards"] if offer["state"] != "holds"]
    keys = filled_keys(_keys(document), moving[:most])
    rows = [
        [
            *offer_cells(offer, keys),
            *(units(offer[key]) for key in ("quantity", "quantity_min", "quantity_max")),
            percent(offer["won"]),
            offer["state"],
        ]
        for offer in moving[:most]
    ]
    headers = [*key_headers(keys.offer_order), "Awarded", "Least", "Most", "Wins in", ""]
    more = more_rows_note(len(moving), len(rows), "offers", _STRESS_HINT)
    caption = (
        f"'Wins in' is the share of the sets of {_drawn(document)} that give the offer an order. "
        f"An order flips if it wins under some {_drawn(document)} and not under others. {more}"
    ).rstrip()
    return Table(
        f"Orders that depend on the {_drawn(document)}",
        headers,
        rows,
        range(len(keys.offer_order), len(headers) - 1),
        caption,
    )


def _experts_table(document: Document) -> Table:
    rows = [
        [
            outcome["expert"],
            money_change(document["spend"], outcome["spend"]),
            percent(outcome["moved_share"]),
            listed((_gains_or_loses(line, _keys(document)) for line in outcome["flips"]), 3),
        ]
        for outcome in document["experts"]
    ]
    headers = ["Expert", "Spend change", "Units moved", "Who gains or loses an item"]
    return Table("Without one expert's ratings", headers, rows, range(1, 3))


def _gains_or_loses(line: Document, keys: KeyColumns) -> str:
    return f"{line['supplier']} {'loses' if line['quantity_before'] else 'gains'} {demand_name(line, keys.extra)}"


def _supplier_loss_table(document: Document, most: int | None) -> Table:
    """Tabulate the loss of each supplier: first those that leave demand uncovered, then the most costly."""
    losses = sorted(document["suppliers"], key=lambda loss: (not loss["uncovered"], -(loss["extra_spend"] or 0)))
    rows = [
        [
            loss["supplier"],
            money_change(0, loss["extra_spend"]),
            score_text(loss["score"]),
            _uncovered_demand(loss["uncovered"], _keys(document)),
            loss["note"] or "",
        ]
        for loss in losses[:most]
    ]
    more = more_rows_note(len(losses), len(rows), "suppliers", _STRESS_HINT)
    if document.get("uncovered"):
        more = f"'Not covered' is on top of what the award leaves out. {more}"
    caption = (
        "Extra spend compares only the units that can still be bought, and the score is for those units too. "
        f"{_COST_AT_ASPIRATION} {more}"
    ).rstrip()
    headers = ["Supplier", "Extra spend", "Score", "Not covered", ""]
    if _drawn(document) == "worths":
        caption = f"Extra spend compares only the units that can still be bought. {more}".rstrip()
        headers, *rows = ([*row[:2], *row[3:]] for row in [headers, *rows])
        return Table("Without one supplier", headers, rows, range(1, 2), caption)
    return Table("Without one supplier", headers, rows, range(1, 3), caption)


def _withdrawal_notes(document: Document) -> Iterator[str]:
    """Yield a sentence that says whether the award depends on a supplier that won nothing."""
    if not (losers := document.get("losers")):  # a document of an earlier release has no such key
        return
    remedy = "To rule that out, use 'bounds_from: stated' or total-value."
    if _drawn(document) == "worths":
        remedy = "The run's warnings name any setting that allows this."
    if deciding := [loser["supplier"] for loser in losers if loser["changes_award"]]:
        yield (
            f"The award depends on {listed(deciding, 3)}, which won nothing: it would be different if "
            f"{'that supplier' if len(deciding) == 1 else 'any one of them'} had not bid. {remedy}"
        )
    elif unknown := sum(loser["changes_award"] is None for loser in losers):
        yield f"Whether the award depends on a supplier that won nothing is not known for {unknown} of {len(losers)}."
    elif len(losers) == 1:
        yield f"For this demand, the award would be the same if the loser, {losers[0]['supplier']}, had not bid."
    else:
        yield f"For this demand, the award would be the same without any one of the {len(losers):,} losing suppliers."


def _withdrawals_table(document: Document, most: int | None) -> Table:
    """Tabulate the losing suppliers without which the award changes, or may; the largest move first."""
    losers = [loser for loser in document.get("losers", ()) if loser["changes_award"] is not False]
    rows = [
        [
            loser["supplier"],
            "" if loser["moved_share"] is None else money_change(document["spend"], loser["spend"]),
            "" if loser["moved_share"] is None else percent(loser["moved_share"]),
            loser["note"] or listed((_order_change(line, _keys(document)) for line in loser["changes"]), 2),
        ]
        for loser in sorted(losers, key=lambda loser: -(loser["moved_share"] or 0))[:most]
    ]
    caption = more_rows_note(len(losers), len(rows), "suppliers", _STRESS_HINT)
    headers = ["Supplier", "Spend change", "Award moved", "What changes"]
    return Table("If a supplier that won nothing had not bid", headers, rows, range(1, 3), caption)


def _order_change(line: Document, keys: KeyColumns) -> str:
    change = line["quantity_after"] - line["quantity_before"]
    verb = "gains" if change > 0 else "loses"
    return f"{line['supplier']} {verb} {units(abs(change))} of {demand_name(line, keys.extra)}"


def _uncovered_demand(shortages: list[Document], keys: KeyColumns) -> str:
    if not shortages:
        return ""
    if len(shortages) == 1:
        return f"{units(shortages[0]['quantity'])} of {demand_name(shortages[0], keys.demand_by)}"
    items = counted(len({shortage["item"] for shortage in shortages}), "item")
    rows = f", in {len(shortages):,} rows of the demand" if keys.demand_by else ""
    return f"{units(sum(shortage['quantity'] for shortage in shortages))} units of {items}{rows}"
