"""The report as an Excel workbook: order lines, the paper's tables for this study, and all that the page omits."""

from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from supplymix.schemas.results import Result
from supplymix.tasks.report.cents import with_spend_in_cents
from supplymix.tasks.report.contents import (
    CHARGES,
    DISCOUNT,
    NO_REASON,
    ReportData,
    describe_changes,
    describe_trade_off,
)
from supplymix.tasks.report.evidence import evidence_sheets
from supplymix.tasks.report.frontier import frontier_sheets
from supplymix.tasks.report.json_documents import Document
from supplymix.tasks.report.sheets import WRAPPED, Book, holds_numbers, new_workbook
from supplymix.tasks.report.tender import terms_sentences, uncovered_sentences
from supplymix.tasks.report.trade_off import cheapest_among, totals_side_by_side
from supplymix.tasks.report.watch import watch_sentences, watch_sheets

Sheets = Iterator[tuple[str, pd.DataFrame]]

_MONEY_COLUMNS = (
    *("spend", "fixed_cost", "before", "extra_spend", "spend_without", "total_value", "total_value_without"),
    *("paid", "cost_of_shares", "extra_cost"),
    *(DISCOUNT, CHARGES, "singly", "own_singly", "saving", "amount", "goods", "waived_from"),
)
_SHARE_COLUMNS = (
    *("weight", "won", "moved_share", "claimed", "realised", "covered", "moved", "beyond_deliveries"),
    *("share", "approved_share", "late_share", "late_unit_share", "reject_share"),
)


def write_workbook(report: ReportData, path: Path) -> None:
    """Write the workbook. An empty table gets no sheet, except for the order lines.

    No sheet has the name of a study's table, so that the workbook can lie in the study's folder.
    """
    with path.open("wb") as file, new_workbook(file) as book:
        for title, table in (*_award_sheets(report), *_analysis_sheets(report.analyses), *_paper_sheets(report)):
            if len(table) or title == "Order lines":
                _add_sheet(book, title, table)


def write_quota_workbook(quotas: pd.DataFrame, path: Path) -> None:
    """Write the quotas as a workbook of one sheet."""
    with path.open("wb") as file, new_workbook(file) as book:
        _add_sheet(book, "Quotas", quotas)


def _award_sheets(report: ReportData) -> Sheets:
    result = report.case.result
    fields = ("study", "version", "method", "status", "spend", "currency", "score")
    summary = [
        *(("uncovered", sentence) for sentence in uncovered_sentences(result)),
        *((field, getattr(result, field)) for field in fields),
        *(("change", sentence) for sentence in describe_changes(report)),
        ("trade-off", describe_trade_off(report)),
        *(("terms", sentence) for sentence in terms_sentences(result)),
        *(("watch", sentence) for sentence in watch_sentences(result.watch)),
        *(("warning", warning) for warning in result.warnings),
        ("content hash", result.content_hash or ""),
        *_money_figures(result),
    ]
    yield "Summary", pd.DataFrame(summary, columns=["what", "value"], dtype=object)
    yield "Not covered", result.uncovered
    yield "Order lines", report.order_lines
    yield "Bundles won", result.bundles
    yield "Discounts reached", result.discounts
    yield "Charges paid", result.charges
    if report.case.study.is_tender:
        yield "Overbought", result.overbought
    yield "What it pays", totals_side_by_side(result).rename(columns={"cheapest": f"cheapest{cheapest_among(result)}"})
    suppliers = report.suppliers.rename(columns={"offers": "items_offered"} if result.keys.extra else {})
    yield "By supplier", suppliers.rename_axis("supplier").reset_index()
    yield "Scorecards", _with_index(report.scorecards.rename_axis("supplier"))
    reasons = report.losers["lost_on"].map(", ".join).replace("", NO_REASON)
    yield "Why not", report.losers.assign(lost_on=reasons, currency=result.currency)
    yield from evidence_sheets(result, report.analyses.get("backtest"))
    yield from watch_sheets(result.watch)
    yield "Rules", result.rules
    yield "Rules by group", result.rule_groups
    study = report.case.study
    yield "Rates used", pd.DataFrame(list(study.rates.items()), columns=["currency", "rate"])
    yield "Formulas", pd.DataFrame(list(study.formulas.items()), columns=["column", "formula"])


def _money_figures(result: Result) -> Iterator[tuple[str, float]]:
    """Yield those of the total value, the cheapest valid plan's spend and the premium that the result has."""
    if result.total_value is not None:
        yield "total value", result.total_value
    if result.cheapest and result.spend is not None:
        yield f"cheapest spend{cheapest_among(result)}", result.cheapest.spend
        yield "premium", result.spend - result.cheapest.spend
    if result.surplus_would_save is not None:
        yield "a surplus would save", result.surplus_would_save


def _analysis_sheets(analyses: dict[str, Document]) -> Sheets:
    if document := analyses.get("scenarios"):
        scenarios = [document["base"], *document["scenarios"]]
        lines = [
            {"scenario": scenario["name"]} | line for scenario in scenarios for line in scenario["allocation"] or []
        ]
        columns = ["name", "status", "spend", "score", "moved_share", "reason"]
        if any(scenario.get("total_value") is not None for scenario in scenarios):
            columns.append("total_value")
        left_out = [{"scenario": own["name"]} | row for own in scenarios for row in own.get("uncovered") or []]
        if left_out:
            columns.insert(2, "coverage")
        yield "Scenarios", pd.DataFrame(scenarios)[columns]
        yield "Scenario awards", pd.DataFrame(lines)
        if left_out:
            yield "Scenario not covered", pd.DataFrame(left_out)
    if document := analyses.get("stress"):
        losses = document["suppliers"]
        experts = [outcome | {"flips": len(outcome["flips"])} for outcome in document["experts"]]
        suppliers = [loss | {"uncovered": sum(short["quantity"] for short in loss["uncovered"])} for loss in losses]
        uncovered = [{"without": loss["supplier"]} | short for loss in losses for short in loss["uncovered"]]
        yield "Stress weights", pd.DataFrame(document["awards"])
        yield "Stress experts", pd.DataFrame(experts)
        yield "Stress suppliers", pd.DataFrame(suppliers)
        yield "Stress uncovered", pd.DataFrame(uncovered)
        losers = document.get("losers", [])  # a document of an earlier release has no such key
        changes = [{"without": loser["supplier"]} | line for loser in losers for line in loser["changes"]]
        yield "Stress losers", pd.DataFrame(losers).drop(columns="changes", errors="ignore")
        yield "Stress losers changes", pd.DataFrame(changes)
    yield from frontier_sheets(analyses)


def _paper_sheets(report: ReportData) -> Sheets:
    """Yield Tables 3 to 11 of the paper, filled in for this study."""
    result, criteria, key = report.case.result, report.case.result.criteria, report.case.result.keys.offer_order
    best_plans = report.best_plans.pivot(index=key, columns="best_for", values="quantity")
    figures = ["weight", "value", "average", "satisfaction", "linear_satisfaction"]
    yield "Table 3 ratings", _with_index(report.experts) if len(report.experts.columns) else pd.DataFrame()
    is_graded = result.score is not None or result.total_value is None
    if is_graded:
        yield "Table 4 weights", _with_index(result.weights.dropna(axis="columns", how="all"))
    offers = report.case.inputs.tables["offers"]
    yield "Table 5 offers", offers.sort_values([column for column in key if column in offers])
    yield "Table 6 measures", _with_index(result.measures)
    yield "Table 7 best plans", _with_index(best_plans.reindex(columns=result.payoff.columns).fillna(0))
    yield "Table 8 pay-off", _with_index(result.payoff)
    if is_graded:
        yield "Table 9 bounds", criteria[["name", "label", "goal", "lower", "upper"]]
    yield "Table 10 results", criteria[["name", "label", "group", *figures]]
    yield "Table 10 groups", report.group_grades.reset_index()
    yield "Table 11 award", with_spend_in_cents(result.allocation) if report.case.study.is_tender else result.allocation


def _with_index(table: pd.DataFrame) -> pd.DataFrame:
    """Turn the index into columns, even if a criterion has the name of one."""
    return table.reset_index(allow_duplicates=True)


def _add_sheet(book: Book, title: str, table: pd.DataFrame) -> None:
    """Add a sheet with the table, in the formats that suit its columns."""
    if title != "Summary":
        book.add_table(
            title, table, [{"num_format": _number_format(str(name), cells)} for name, cells in table.items()]
        )
        return
    sheet = book.start_table(title, table)
    for row, (what, value) in enumerate(table.itertuples(index=False, name=None), start=1):
        book.write(sheet, row, 0, what, WRAPPED)
        book.write(
            sheet, row, 1, value, {**WRAPPED, "num_format": "#,##0.00#" if isinstance(value, float) else "General"}
        )


def _number_format(name: str, cells: pd.Series) -> str:
    """Choose Excel's format for a column."""
    if not holds_numbers(cells):
        return "General"
    if name in _MONEY_COLUMNS:
        return "#,##0.00"
    if name in ("rate", "next_rate"):
        return "General"
    if name in _SHARE_COLUMNS:
        return "0.0%"
    if not (cells.dropna() % 1).any():
        return "#,##0"
    return "#,##0.00##" if cells.abs().max() > 1 else "0.0000"
