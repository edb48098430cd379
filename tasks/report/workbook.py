"""The report as an Excel workbook: order lines, the paper's tables for this study, and all that the page leaves out.

openpyxl is slow to import, so `files` imports this module only to write a workbook.
"""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Alignment, Font, PatternFill
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.properties import PageSetupProperties

from supplymix.tasks.report.contents import ReportData, describe_changes, describe_trade_off
from supplymix.tasks.report.json_documents import Document
from supplymix.tasks.report.view import escape_controls

Sheets = Iterator[tuple[str, pd.DataFrame]]

# Excel's limits: the rows of a sheet, less the header and a closing note, and the characters of a cell.
MOST_ROWS = 1_048_574
_MOST_CHARACTERS = 32_767

_MONEY_COLUMNS = ("spend", "fixed_cost", "before", "extra_spend", "spend_without")
_SHARE_COLUMNS = ("weight", "won", "moved_share")


def write_workbook(report: ReportData, path: Path) -> None:
    """Write the workbook. An empty table gets no sheet, except for the order lines.

    No sheet has the name of a study's table, so that the workbook can lie in the study's folder.
    """
    book = Workbook(write_only=True)
    for title, table in (*_award_sheets(report), *_analysis_sheets(report.analyses), *_paper_sheets(report)):
        if len(table) or title == "Order lines":
            _fill_sheet(book.create_sheet(title), table)
    book.save(path)


def _award_sheets(report: ReportData) -> Sheets:
    result = report.case.result
    fields = ("study", "version", "method", "status", "spend", "currency", "score")
    summary = [
        *((field, getattr(result, field)) for field in fields),
        *(("change", sentence) for sentence in describe_changes(report)),
        ("trade-off", describe_trade_off(report)),
        *(("warning", warning) for warning in result.warnings),
        ("content hash", result.content_hash or ""),
    ]
    yield "Summary", pd.DataFrame(summary, columns=["what", "value"], dtype=object)
    yield "Order lines", report.order_lines
    yield "By supplier", report.suppliers.rename_axis("supplier").reset_index()
    yield "Scorecards", _with_index(report.scorecards.rename_axis("supplier"))
    yield "Why not", report.losers.assign(lost_on=report.losers["lost_on"].map(", ".join))
    yield "Rules", result.rules
    yield "Rules by group", result.rule_groups
    study = report.case.study
    yield "Rates used", pd.DataFrame(list(study.rates.items()), columns=["currency", "rate"])
    yield "Formulas", pd.DataFrame(list(study.formulas.items()), columns=["column", "formula"])


def _analysis_sheets(analyses: dict[str, Document]) -> Sheets:
    if document := analyses.get("scenarios"):
        scenarios = [document["base"], *document["scenarios"]]
        lines = [
            {"scenario": scenario["name"]} | line for scenario in scenarios for line in scenario["allocation"] or []
        ]
        yield "Scenarios", pd.DataFrame(scenarios)[["name", "status", "spend", "score", "moved_share", "reason"]]
        yield "Scenario awards", pd.DataFrame(lines)
    if document := analyses.get("stress"):
        losses = document["suppliers"]
        experts = [outcome | {"flips": len(outcome["flips"])} for outcome in document["experts"]]
        suppliers = [loss | {"uncovered": sum(short["quantity"] for short in loss["uncovered"])} for loss in losses]
        uncovered = [{"without": loss["supplier"]} | short for loss in losses for short in loss["uncovered"]]
        yield "Stress weights", pd.DataFrame(document["awards"])
        yield "Stress experts", pd.DataFrame(experts)
        yield "Stress suppliers", pd.DataFrame(suppliers)
        yield "Stress uncovered", pd.DataFrame(uncovered)


def _paper_sheets(report: ReportData) -> Sheets:
    """Yield Tables 3 to 11 of the paper, filled in for this study."""
    result, criteria, key = report.case.result, report.case.result.criteria, report.case.study.key_columns.offer_order
    best_plans = report.best_plans.pivot(index=key, columns="best_for", values="quantity")
    figures = ["weight", "value", "average", "satisfaction", "linear_satisfaction"]
    yield "Table 3 ratings", _with_index(report.experts) if len(report.experts.columns) else pd.DataFrame()
    yield "Table 4 weights", _with_index(result.weights.dropna(axis="columns", how="all"))
    yield "Table 5 offers", report.case.inputs.tables["offers"].sort_values(key)
    yield "Table 6 measures", _with_index(result.measures)
    yield "Table 7 best plans", _with_index(best_plans.reindex(columns=result.payoff.columns).fillna(0))
    yield "Table 8 pay-off", _with_index(result.payoff)
    yield "Table 9 bounds", criteria[["name", "label", "goal", "lower", "upper"]]
    yield "Table 10 results", criteria[["name", "label", "group", *figures]]
    yield "Table 10 groups", report.group_grades.reset_index()
    yield "Table 11 award", result.allocation


def _with_index(table: pd.DataFrame) -> pd.DataFrame:
    """Turn the index into columns, even if a criterion has the name of one."""
    return table.reset_index(allow_duplicates=True)


def _fill_sheet(sheet: Any, table: pd.DataFrame) -> None:
    """Write a table to an empty write-only sheet, with a note in place of the rows that do not fit."""
    formats = [_number_format(str(name), cells) for name, cells in table.items()]
    _lay_out(sheet, table, formats)
    headers = [_cell(sheet, str(name)) for name in table.columns]
    for header in headers:
        header.font, header.fill = Font(bold=True, color="FFFFFF"), PatternFill("solid", fgColor="1F5F8B")
    sheet.append(headers)
    for row in table.head(MOST_ROWS).itertuples(index=False, name=None):
        sheet.append([_cell(sheet, value, number_format) for value, number_format in zip(row, formats, strict=True)])
    if len(table) > MOST_ROWS:
        sheet.append([f"{len(table) - MOST_ROWS:,} more rows do not fit in a sheet. They are in the store."])


def _lay_out(sheet: Any, table: pd.DataFrame, formats: list[str | None]) -> None:
    """Set the column widths, a frozen header with filters, and printing on one page's width."""
    for position, (name, cells) in enumerate(table.items()):
        longest = 14 if formats[position] else max((len(str(cell)) for cell in cells.head(500)), default=0)
        sheet.column_dimensions[get_column_letter(position + 1)].width = min(110, max(longest, len(str(name))) + 4)
    sheet.freeze_panes = "A2"
    sheet.page_setup.orientation, sheet.page_setup.fitToHeight = "landscape", 0
    sheet.sheet_properties.pageSetUpPr = PageSetupProperties(fitToPage=True)
    sheet.auto_filter.ref = f"A1:{get_column_letter(len(table.columns))}{min(len(table), MOST_ROWS) + 1}"


def _cell(sheet: Any, value: Any, number_format: str | None = None) -> Any:
    """Make a cell, or None for an empty value. Text is never a formula, whatever it starts with."""
    if value is None or value != value:
        return None
    if isinstance(value, str):
        cell = WriteOnlyCell(sheet, escape_controls(value)[:_MOST_CHARACTERS])
        cell.data_type = "s"
    else:
        cell = WriteOnlyCell(sheet, value)
        if number_format:
            cell.number_format = number_format
    if sheet.title == "Summary":
        cell.alignment = Alignment("left", "top", wrap_text=True)
        cell.number_format = "#,##0.00#" if isinstance(value, float) else "General"
    return cell


def _number_format(name: str, cells: pd.Series) -> str | None:
    """Choose Excel's format for a column, or None if it does not hold numbers."""
    if not pd.api.types.is_numeric_dtype(cells) or cells.dtype == bool:
        return None
    if name in _MONEY_COLUMNS:
        return "#,##0.00"
    if name == "rate":
        return "General"
    if name in _SHARE_COLUMNS:
        return "0.0%"
    if not (cells.dropna() % 1).any():
        return "#,##0"
    return "#,##0.00##" if cells.abs().max() > 1 else "0.0000"
