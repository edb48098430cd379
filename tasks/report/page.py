"""The report as one HTML page, with nothing to fetch. What matters less is left to the workbook."""

from importlib.resources import files

import jinja2
import pandas as pd

from supplymix.schemas.tables import to_records
from supplymix.schemas.text import counted, figure, listed
from supplymix.tasks.report import charts, contents
from supplymix.tasks.report.analyses import scenarios_view, stress_view
from supplymix.tasks.report.award import aspiration_notes, grades_table, rule_tables
from supplymix.tasks.report.contents import ReportData
from supplymix.tasks.report.listings import weights_table
from supplymix.tasks.report.view import Table, escape_controls, money, more_rows_note, percent, units

MOST_LINES, MOST_SUPPLIERS, MOST_LOSERS, MOST_WARNINGS = 25, 15, 12, 12
_REST = "see the workbook"


def render_page(report: ReportData) -> str:
    result, analyses = report.case.result, report.analyses
    environment = jinja2.Environment(
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        finalize=lambda it: escape_controls(it) if type(it) is str else it,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    template = environment.from_string((files("supplymix.tasks.report") / "page.html").read_text(encoding="utf-8"))
    return template.render(
        result=result,
        spend=money(result.spend, result.currency),
        awarded={it: result.allocation[it].nunique() for it in ("item", "supplier")},
        saving=_saving(report),
        changes=list(contents.changes(report)),
        trade_off=contents.trade_off(report),
        most_warnings=MOST_WARNINGS,
        charts={it.__name__: it(report) for it in (charts.suppliers, charts.criteria, charts.weights, charts.trend)},
        suppliers=_suppliers(report),
        lines=_lines(report),
        groups=contents.group_averages(result.criteria).to_dict(),
        experts=len(report.experts.columns),
        disagreements=contents.disagreements(report),
        scorecards=_scorecards(report),
        losers=_losers(report),
        rules=list(rule_tables(result, MOST_LOSERS)),
        aspirations=list(aspiration_notes(result)),
        floors=result.criteria["label"].fillna(result.criteria["name"])[result.criteria["floor_binds"]].tolist(),
        scenarios=scenarios_view(analyses["scenarios"]) if "scenarios" in analyses else None,
        stress=stress_view(analyses["stress"], MOST_LOSERS) if "stress" in analyses else None,
        workings=[grades_table(result), weights_table(result.weights), _bounds(report)],
        files=listed(dict.fromkeys(report.case.inputs.files.values())),
        targets=[
            f"{figure(it.target)} for {it.label or name}"
            for name, it in report.case.study.criteria.items()
            if it.target is not None and report.case.study.method.has_targets
        ],
        counted=counted,
        listed=listed,
    )


def _saving(report: ReportData) -> tuple[str, str] | None:
    result = report.case.result
    before, name = (result.current, "today's split") if result.current else (report.approved, "the approved plan")
    if not before or not before.spend or result.spend is None:
        return None
    return f"{result.spend / before.spend - 1:+.1%}".replace("-", "−"), name


def _suppliers(report: ReportData) -> Table:
    result, table = report.case.result, report.suppliers
    has_before = "before" in table
    table = table[(table["quantity"] > 0) | (table.get("before", 0) > 0)]
    rows = [
        [
            it["supplier"],
            f"{it['items']:,.0f} of {it['offers']:,.0f}",
            units(it["quantity"]),
            money(it["spend"]),
            percent(it["spend"] / result.spend) if result.spend else "",
            *([f"{it['spend'] - it['before']:+,.2f}" if it["spend"] is not None else "unknown"] if has_before else []),
        ]
        for it in to_records(table.head(MOST_SUPPLIERS).rename_axis("supplier").reset_index())
    ]
    headers = ["Supplier", "Items won", "Quantity", "Spend", "Share"]
    headers += [f"Against {'today' if result.current else 'approved'}"] * has_before
    return Table("By supplier", headers, rows, range(1, 6), more_rows_note(len(table), len(rows), "suppliers", _REST))


def _lines(report: ReportData) -> Table:
    lines = report.order_lines
    items = lines.groupby("item")
    lines = lines.assign(
        share=lines["quantity"] / items["quantity"].transform("sum"), worth=-items["spend"].transform("sum")
    )
    lines = lines.sort_values(["worth", "item", "share"], ascending=[True, True, False])
    shown = lines[lines["item"].isin(lines["item"].head(MOST_LINES))].head(2 * MOST_LINES)
    rows = [
        [
            it["item"],
            it["supplier"],
            units(it["quantity"]),
            percent(it["share"]),
            _price(it["unit_price"]),
            money(it["spend"]),
        ]
        for it in to_records(shown)
    ]
    caption = more_rows_note(len(lines), len(rows), "order lines, for items of less spend", _REST)
    if lines[["transport_cost", "fixed_cost"]].any(axis=None):
        caption = f"Spend includes transport and fixed costs. {caption}"
    return Table(
        "By item", ["Item", "Supplier", "Quantity", "Share", "Unit price", "Spend"], rows, range(2, 6), caption
    )


def _price(value: float | None) -> str:
    return (
        money(value) if value is None or round(value, 2) == value else f"{value:,.5g}" if value < 1000 else money(value)
    )


def _scorecards(report: ReportData) -> dict[str, object]:
    cards = report.scorecards.dropna(how="all")
    return {
        "headers": [it.label or name for name, it in report.case.study.criteria.items()],
        "rows": [
            (name, [None if pd.isna(it) else it for it in row]) for name, row in cards.head(MOST_SUPPLIERS).iterrows()
        ],
        "caption": more_rows_note(len(cards), MOST_SUPPLIERS, "suppliers", _REST),
    }


def _losers(report: ReportData) -> Table:
    rows, searched = [], (report.losers["verdict"] != "not searched").sum()
    for it in to_records(report.losers.head(max(MOST_LOSERS, min(searched, 50)))):
        verdict = "at no price" if it["verdict"] == "no price" else it["verdict"]
        if it["wins_at"] is not None:
            shown = money(it["wins_at"]) if round(it["wins_at"], 2) == it["wins_at"] else f"{it['wins_at']:,.12g}"
            verdict = f"{shown} (−{1 - it['wins_at'] / it['unit_price']:.1%})"
        why = listed(it["lost_on"], 3) or "none: a tie, a limit or a rule decided"
        rows.append([it["item"], it["supplier"], why, _price(it["unit_price"]), *[verdict] * bool(searched)])
    headers = ["Item", "Supplier", "Behind the award on", "Its price", *["Would win at"] * bool(searched)]
    caption = more_rows_note(len(report.losers), len(rows), "offers won nothing", _REST)
    return Table("", headers, rows, range(3, 5), caption)


def _bounds(report: ReportData) -> Table:
    rows = [
        [
            it["label"] or it["name"],
            it["goal"],
            *("" if it[key] is None else figure(it[key]) for key in ("lower", "value", "upper")),
        ]
        for it in to_records(report.case.result.criteria)
    ]
    return Table("Totals and bounds", ["Criterion", "Goal", "Lower", "Award", "Upper"], rows, range(2, 5))
