"""The report as one HTML page, with nothing to fetch. Long tables are cut short, and the workbook has the rest.

This module fills in page.html, which holds the layout and the explanations. It imports Matplotlib, which is slow, so
`files` imports it only to write a page.
"""

from collections.abc import Callable
from importlib.resources import files

import jinja2
import pandas as pd

from supplymix.schemas.results import Result
from supplymix.schemas.tables import to_records
from supplymix.schemas.text import counted, figure, listed
from supplymix.schemas.watch import Watch
from supplymix.tasks.report.analyses import scenarios_view, stress_view
from supplymix.tasks.report.award import (
    Row,
    aspiration_notes,
    grades_table,
    order_lines_table,
    rule_tables,
    supplier_totals,
    with_shares,
)
from supplymix.tasks.report.charts import draw_charts, draw_frontier
from supplymix.tasks.report.contents import (
    CHARGES,
    DISCOUNT,
    NO_REASON,
    ReportData,
    describe_changes,
    describe_trade_off,
)
from supplymix.tasks.report.evidence import backtest_view, evidence_view
from supplymix.tasks.report.frontier import frontier_view, stored_frontiers
from supplymix.tasks.report.listings import computed_tables, weights_table
from supplymix.tasks.report.tender import (
    DIFFERENT_COVERAGE,
    covers_the_same,
    rows_of_demand,
    stated_terms_table,
    terms_sentences,
    terms_tables,
    uncovered_sentences,
    uncovered_table,
)
from supplymix.tasks.report.trade_off import cheapest_among, label_of, small_percent, totals_table
from supplymix.tasks.report.view import (
    Table,
    escape_controls,
    filled_keys,
    key_headers,
    money,
    money_change,
    more_rows_note,
    offer_cells,
    percent,
    unit_price,
    units,
)
from supplymix.tasks.report.watch import adherence_view, slips_view, suppliers_in_order, watch_sentences
from supplymix.tasks.report.watch_chart import MOST_SUPPLIERS, chart_caption, draw_watch
from supplymix.tasks.solve.methods import method_for

# How many rows the page's tables and lists show.
_MOST_LINES, _MOST_SUPPLIERS, _MOST_PRICED_LOSERS, _MOST_ROWS = 25, 15, 50, 12
_MOST_PLANS = 20
_SEE_WORKBOOK = "see the workbook"


def render_page(report: ReportData) -> str:
    """Return the page's HTML."""
    result, study, analyses = report.case.result, report.case.study, report.analyses
    return _template().render(
        result=result,
        spend=money(result.spend, result.currency),
        awarded={noun: result.allocation[noun].nunique() for noun in ("item", "supplier")},
        uncovered=uncovered_sentences(result),
        uncovered_rows=uncovered_table(result, _MOST_ROWS, _SEE_WORKBOOK),
        terms=list(terms_sentences(result)),
        terms_tables=terms_tables(result, _MOST_LINES, _SEE_WORKBOOK),
        cheapest_among=cheapest_among(result),
        short_versions=report.trend["version"][report.trend["uncovered_rows"] > 0].tolist(),
        saving=_spend_change(report),
        premium=_premium(report),
        total_value=None if result.total_value is None else money(result.total_value),
        totals=totals_table(result),
        changes=list(describe_changes(report)),
        trade_off=describe_trade_off(report),
        most_warnings=_MOST_ROWS,
        charts=draw_charts(report),
        suppliers=_suppliers_table(report),
        lines=_order_lines_table(report),
        kinds=set(result.criteria["kind"]),
        groups=report.group_grades.to_dict(),
        experts=len(report.experts.columns),
        disagreements=_disagreements(report),
        scorecards=_scorecards(report),
        losers=_losers_table(report),
        has_winning_prices=(report.losers["verdict"] != "not searched").any(),
        rules=list(rule_tables(result, _MOST_ROWS)),
        aspirations=list(aspiration_notes(result)),
        floors=[label_of(criterion) for criterion in to_records(result.criteria) if criterion["floor_binds"]],
        scenarios=scenarios_view(analyses["scenarios"]) if "scenarios" in analyses else None,
        stress=stress_view(analyses["stress"], _MOST_ROWS) if "stress" in analyses else None,
        evidence=evidence_view(result, _MOST_ROWS),
        backtest=backtest_view(analyses["backtest"], _MOST_ROWS) if "backtest" in analyses else None,
        watch=result.watch and _watch_parts(result.watch),
        workings=[grades_table(result), weights_table(result.weights), _bounds_table(result)],
        computed=[*computed_tables(study), stated_terms_table(study, _MOST_ROWS, "see the study's settings")],
        bounds_from=study.bounds_from,
        frontiers=[
            {
                "criteria": list(map(label_of, document["between"])),
                "chart": draw_frontier(document, number, _MOST_PLANS),
                "view": frontier_view(document, _MOST_PLANS),
            }
            for number, document in enumerate(stored_frontiers(analyses))
        ],
        files=listed(dict.fromkeys(report.case.inputs.files.values())),
        targets=[
            f"{figure(criterion.target)} for {report.labels[name]}"
            for name, criterion in study.criteria.items()
            if criterion.target is not None and method_for(study.method).uses_targets
        ],
        counted=counted,
        listed=listed,
    )


def _template() -> jinja2.Template:
    """Load page.html so that every string put into it is escaped, but for the charts, which it marks as safe."""
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda value: escape_controls(value) if type(value) is str else value,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    return environment.from_string((files("supplymix.tasks.report") / "page.html").read_text(encoding="utf-8"))


def _watch_parts(watch: Watch) -> dict[str, object]:
    more = more_rows_note(len(suppliers_in_order(watch)), MOST_SUPPLIERS, "suppliers", _SEE_WORKBOOK)
    return {
        "sentences": list(watch_sentences(watch)),
        "slips": slips_view(watch, _MOST_ROWS, _SEE_WORKBOOK),
        "chart": draw_watch(watch),
        "caption": f"{chart_caption(watch)} {more}",
        "adherence": watch.adherence and adherence_view(watch.adherence, _MOST_ROWS, _SEE_WORKBOOK),
    }


def _premium(report: ReportData) -> str | None:
    """Return how far the spend is above the cheapest plan's, in per cent; None if that is not known."""
    cheapest = report.case.result.cheapest
    if not cheapest or cheapest.premium is None:
        return None
    return small_percent(cheapest.premium) if cheapest.premium > 0 else f"{cheapest.premium:.1%}"


def _spend_change(report: ReportData) -> tuple[str, str] | None:
    """Return the change in spend in per cent and what it is measured from, or None if there is nothing."""
    result = report.case.result
    before, name = (result.current, "today's split") if result.current else (report.approved, "the approved plan")
    if not before or not before.spend or result.spend is None or _covers_other_demand(report):
        return None
    return f"{result.spend / before.spend - 1:+.1%}".replace("-", "−"), name


def _covers_other_demand(report: ReportData) -> bool:
    """Tell whether the award is set beside an approved plan that leaves other demand uncovered."""
    result = report.case.result
    return bool(not result.current and report.approved and not covers_the_same(report.approved, result))


def _suppliers_table(report: ReportData) -> Table:
    """Tabulate the suppliers that win something now, or that had some of the spend before."""
    result, suppliers = report.case.result, report.suppliers
    has_before = "before" in suppliers
    in_cents = supplier_totals(report.lines_in_cents)["spend"].reindex(suppliers.index, fill_value=0)
    suppliers = suppliers[(suppliers["quantity"] > 0) | (suppliers.get("before", 0) > 0)]
    headers = ["Supplier", "Items won", "Quantity", "Spend", "Share"]
    if has_before:
        headers.append("Change from today" if result.current else "Change from approved")
    rows = []
    for supplier in to_records(suppliers.head(_MOST_SUPPLIERS).rename_axis("supplier").reset_index()):
        won = f"{supplier['items']:,.0f} of {supplier['offers']:,.0f}"
        share = percent(supplier["spend"] / result.spend) if result.spend else ""
        row = [supplier["supplier"], won, units(supplier["quantity"]), money(in_cents[supplier["supplier"]]), share]
        if has_before:
            row.append(money_change(supplier["before"], supplier["spend"]))
        rows.append(row)
    caption = more_rows_note(len(suppliers), len(rows), "suppliers", _SEE_WORKBOOK)
    if _covers_other_demand(report):
        caption = f"This award and the approved plan {DIFFERENT_COVERAGE}. {caption}"
    return Table("By supplier", headers, rows, range(1, len(headers)), caption)


def _order_lines_table(report: ReportData) -> Table:
    """Tabulate the order lines of the items with the highest spend, trying not to cut an item in two."""
    result = report.case.result
    lines, key = with_shares(report.lines_in_cents, result), result.keys.demand
    lines = lines.assign(item_spend=lines.groupby(key)["spend"].transform("sum"))
    lines = lines.sort_values(["item_spend", *key, "share"], ascending=[False, *(True for _ in key), False])
    shown = lines.merge(lines[key].head(_MOST_LINES).drop_duplicates()).head(2 * _MOST_LINES)
    parts: dict[str, Callable[[Row], str]] = {"Unit price": lambda line: unit_price(line["unit_price"])}
    if DISCOUNT in shown and shown[DISCOUNT].any():
        parts["Discount"] = lambda line: f"−{money(line[DISCOUNT])}" if line[DISCOUNT] else ""
    if CHARGES in shown and shown[CHARGES].any():
        parts["Charges"] = lambda line: money(line[CHARGES]) if line[CHARGES] else ""
    what = f"order lines, for {rows_of_demand(result.keys)} of lower spend"
    caption = more_rows_note(len(lines), len(shown), what, _SEE_WORKBOOK)
    if lines[["transport_cost", "fixed_cost"]].any(axis=None):
        caption = f"Spend includes transport and fixed costs. {caption}"
    return order_lines_table(f"By {listed(key)}".replace("_", " "), result, shown, parts, caption)


def _disagreements(report: ReportData) -> list[str]:
    """Describe the criteria on which two experts' fuzzy numbers do not even overlap, the furthest apart first."""
    scale, found = report.case.study.scale, []
    for name, terms in report.experts.iterrows():
        ratings = sorted(terms.dropna().items(), key=lambda rating: scale[rating[1]].trapezoid)
        if not ratings:
            continue
        (low_expert, low), (high_expert, high) = ratings[0], ratings[-1]
        if (distance := scale[high].trapezoid[0] - scale[low].trapezoid[3]) >= 0:
            sentence = (
                f"{report.labels[str(name)]} is rated “{scale[low].name or low}” by {low_expert}, "
                f"but “{scale[high].name or high}” by {high_expert}."
            )
            found.append((-distance, sentence))
    return [sentence for _, sentence in sorted(found)]


def _scorecards(report: ReportData) -> dict[str, object]:
    """Return the scorecards with their cells as numbers, since the template shades each by its value."""
    cards = report.scorecards.dropna(how="all")
    rows = [
        (supplier, [None if pd.isna(cell) else cell for cell in row])
        for supplier, row in cards.head(_MOST_SUPPLIERS).iterrows()
    ]
    caption = more_rows_note(len(cards), len(rows), "suppliers", _SEE_WORKBOOK)
    return {"headers": list(report.labels.values()), "rows": rows, "caption": caption}


def _losers_table(report: ReportData) -> Table:
    """Tabulate the offers that won nothing, with a column of break-even prices if any were found."""
    searched = (report.losers["verdict"] != "not searched").sum()
    offers = to_records(report.losers.head(max(_MOST_ROWS, min(searched, _MOST_PRICED_LOSERS))))
    keys = filled_keys(report.case.result.keys, offers)
    what = "possible order lines" if keys.demand_by else "offers"
    headers = [*key_headers(keys.offer_order), "Worse than the award on", "Its price"]
    if searched:
        headers.append("Would win at")
    rows = []
    for offer in offers:
        reasons = listed(offer["lost_on"], 3) or NO_REASON
        row = [*offer_cells(offer, keys), reasons, unit_price(offer["unit_price"])]
        rows.append([*row, _winning_price(offer)] if searched else row)
    caption = more_rows_note(len(report.losers), len(rows), f"{what} won nothing", _SEE_WORKBOOK)
    return Table("", headers, rows, range(len(keys.offer_order) + 1, len(headers)), caption)


def _winning_price(offer: Row) -> str:
    """Format the price at which an offer would win, with every decimal that was tried, and the cut that this takes."""
    if (price := offer["wins_at"]) is None:
        return "at no price" if offer["verdict"] == "no price" else str(offer["verdict"])
    exact = money(price) if round(price, 2) == price else f"{price:,.12g}"
    return f"{exact} (−{1 - price / offer['unit_price']:.1%})"


def _bounds_table(result: Result) -> Table:
    rows = [
        [
            label_of(criterion),
            criterion["goal"],
            *("" if criterion[key] is None else figure(criterion[key]) for key in ("lower", "value", "upper")),
        ]
        for criterion in to_records(result.criteria)
    ]
    return Table("Totals and bounds", ["Criterion", "Goal", "Lower", "Award", "Upper"], rows, range(2, 5))
