"""The report as an Excel workbook: order lines, the paper's tables for this study, and all that the page leaves out."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.properties import PageSetupProperties

from supplymix.tasks.report import contents
from supplymix.tasks.report.contents import ReportData
from supplymix.tasks.report.view import escape_controls

MOST_ROWS = 1_048_574
_MONEY = ("spend", "fixed_cost", "before", "extra_spend", "spend_without")
_SHARES = ("weight", "won", "moved_share")


def write_workbook(report: ReportData, path: Path) -> None:
    book = Workbook(write_only=True)
    for title, table in _sheets(report):
        if len(table) or title == "Order lines":
            _add_sheet(book.create_sheet(title), table)
    book.save(path)


def _sheets(report: ReportData) -> Iterator[tuple[str, pd.DataFrame]]:
    """No sheet has the name of a study's table, so that the workbook can lie in the study's folder."""
    result, criteria = report.case.result, report.case.result.criteria
    facts = {it: getattr(result, it) for it in ("study", "version", "method", "status", "spend", "currency", "score")}
    notes = [("change", it) for it in contents.changes(report)] + [("trade-off", contents.trade_off(report))]
    notes += [("warning", it) for it in result.warnings] + [("content hash", result.content_hash or "")]
    yield "Summary", pd.DataFrame([*facts.items(), *notes], columns=["what", "value"], dtype=object)
    yield "Order lines", report.order_lines
    yield "By supplier", report.suppliers.rename_axis("supplier").reset_index()
    yield "Scorecards", _with_index(report.scorecards.rename_axis("supplier"))
    yield "Why not", report.losers.assign(lost_on=report.losers["lost_on"].map(", ".join))
    yield "Rules", result.rules
    yield "Rules by group", result.rule_groups
    yield from _analyses(report.analyses)
    yield "Table 3 ratings", _with_index(report.experts) if len(report.experts.columns) else pd.DataFrame()
    yield "Table 4 weights", _with_index(result.weights.dropna(axis="columns", how="all"))
    yield "Table 5 offers", report.case.inputs.tables["offers"].sort_values(["item", "supplier"])
    yield "Table 6 measures", _with_index(result.measures)
    best = report.best_plans.pivot(index=["item", "supplier"], columns="best_for", values="quantity")
    yield "Table 7 best plans", _with_index(best.reindex(columns=result.payoff.columns).fillna(0))
    yield "Table 8 pay-off", _with_index(result.payoff)
    yield "Table 9 bounds", criteria[["name", "label", "goal", "lower", "upper"]]
    yield (
        "Table 10 results",
        criteria[["name", "label", "group", "weight", "value", "average", "satisfaction", "linear_satisfaction"]],
    )
    yield "Table 10 groups", contents.group_averages(criteria).reset_index()
    yield "Table 11 award", result.allocation


def _with_index(table: pd.DataFrame) -> pd.DataFrame:
    return table.reset_index(allow_duplicates=True)


def _analyses(analyses: dict[str, dict[str, Any]]) -> Iterator[tuple[str, pd.DataFrame]]:
    if found := analyses.get("scenarios"):
        every = [found["base"], *found["scenarios"]]
        yield "Scenarios", pd.DataFrame(every)[["name", "status", "spend", "score", "moved_share", "reason"]]
        yield (
            "Scenario awards",
            pd.DataFrame({"scenario": it["name"]} | line for it in every for line in it["allocation"] or []),
        )
    if found := analyses.get("stress"):
        yield "Stress weights", pd.DataFrame(found["awards"])
        yield "Stress experts", pd.DataFrame(it | {"flips": len(it["flips"])} for it in found["experts"])
        rows = [it | {"uncovered": sum(short["quantity"] for short in it["uncovered"])} for it in found["suppliers"]]
        yield "Stress suppliers", pd.DataFrame(rows)
        yield (
            "Stress uncovered",
            pd.DataFrame({"without": it["supplier"]} | short for it in found["suppliers"] for short in it["uncovered"]),
        )


def _add_sheet(sheet: Any, table: pd.DataFrame) -> None:
    def cell(value: Any, number_format: str | None = None) -> Any:
        if value is None or value != value:
            return None
        made = WriteOnlyCell(sheet, escape_controls(value)[:32_767] if isinstance(value, str) else value)
        if isinstance(value, str):
            made.data_type = "s"  # never a formula, whatever it starts with
        elif number_format:
            made.number_format = number_format
        if sheet.title == "Summary":
            made.alignment = Alignment("left", "top", wrap_text=True)
            made.number_format = "#,##0.00#" if isinstance(value, float) else "General"
        return made

    formats = [_number_format(str(name), cells) for name, cells in table.items()]
    for position, (name, cells) in enumerate(table.items(), start=1):
        longest = 14 if formats[position - 1] else max((len(str(it)) for it in cells.head(500)), default=0)
        sheet.column_dimensions[get_column_letter(position)].width = min(110, max(longest, len(str(name))) + 4)
    sheet.freeze_panes = "A2"
    sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
    sheet.sheet_properties.pageSetUpPr = PageSetupProperties(fitToPage=True)
    sheet.auto_filter.ref = f"A1:{get_column_letter(len(table.columns))}{min(len(table), MOST_ROWS) + 1}"
    header = [cell(str(name)) for name in table.columns]
    for it in header:
        it.font, it.fill = Font(bold=True, color="FFFFFF"), PatternFill("solid", fgColor="1F5F8B")
    sheet.append(header)
    for row in table.head(MOST_ROWS).itertuples(index=False, name=None):
        sheet.append(list(map(cell, row, formats)))
    if len(table) > MOST_ROWS:
        sheet.append([f"{len(table) - MOST_ROWS:,} more rows do not fit in a sheet. They are in the store."])


def _number_format(name: str, cells: pd.Series) -> str | None:
    if not pd.api.types.is_numeric_dtype(cells) or cells.dtype == bool:
        return None
    if name in _MONEY or name in _SHARES:
        return "#,##0.00" if name in _MONEY else "0.0%"
    return "#,##0" if not (cells.dropna() % 1).any() else "#,##0.00##" if cells.abs().max() > 1 else "0.0000"
