"""A supplier's bid sheet as a workbook: the offers to fill in, how to do that, and its price breaks."""

from collections.abc import Iterator
from io import BytesIO
from typing import Any

from openpyxl import Workbook
from openpyxl.styles import Alignment, Border, Font, PatternFill, Side
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.datavalidation import DataValidation
from openpyxl.worksheet.properties import PageSetupProperties

from supplymix.schemas.inputs import (
    CAPACITY,
    CURRENCY,
    FIXED,
    LARGEST,
    MIN_ORDER,
    MIN_QUANTITY,
    MONEY,
    PACK,
    PRICE,
    TRANSPORT,
)
from supplymix.tasks.report.bid_sheets import BidSheet
from supplymix.tasks.report.sheets import holds_numbers, new_cell, write_table

_LINE = Side("thin", color="C8CDD2")
_BORDER = Border(_LINE, _LINE, _LINE, _LINE)
_TO_FILL_IN = PatternFill("solid", fgColor="FFF8D6")
_TO_LEAVE = PatternFill("solid", fgColor="EEF0F2")

# The columns in the supplier's words.
_MEANINGS = {
    PRICE: "Your price for one unit. Leave it empty if you do not bid for the item.",
    MIN_QUANTITY: "The quantity from which the row's price applies. For another price break, copy the item's row.",
    TRANSPORT: "The cost of transport for one unit.",
    CAPACITY: "The most that you can supply. Leave it empty for no limit.",
    MIN_ORDER: "The smallest order that you accept. Leave it empty for none.",
    PACK: "The units in a pack, if you sell only whole packs.",
    FIXED: "What you charge once if the item is ordered at all, such as for tooling.",
    CURRENCY: "The currency of the amounts in the row, as a code such as EUR.",
}
_OTHER_FIGURE = "Your figure for the item, as a number."


def render_bid_sheet(bid: BidSheet) -> bytes:
    """Return the workbook's file. Only its first sheet has the name of a study's table, so only that is read back."""
    book = Workbook(write_only=True)
    _write_offers(book.create_sheet("offers"), bid)
    _write_help(book.create_sheet("How to fill in"), bid)
    if len(bid.breaks):
        styles = [_style(bid.breaks[column], _TO_LEAVE) for column in bid.breaks]
        write_table(book.create_sheet("Breaks, for information"), bid.breaks, styles)
    book.save(saved := BytesIO())
    return saved.getvalue()


def _write_offers(sheet: Any, bid: BidSheet) -> None:
    sheet.freeze_panes = "B2"
    for position, (column, cells) in enumerate(bid.offers.items(), start=1):
        if column in bid.inputs and holds_numbers(cells):
            letter = get_column_letter(position)
            sheet.data_validations.append(_number_validation(f"{letter}2:{letter}{len(cells) + 1}", str(column)))
    styles = [_style(cells, _TO_FILL_IN if name in bid.inputs else _TO_LEAVE) for name, cells in bid.offers.items()]
    write_table(sheet, bid.offers, styles)


def _style(cells: Any, fill: PatternFill) -> dict[str, Any]:
    """Return a column's style. Names are formatted as text, so that 007 stays 007 if its cell is edited."""
    numbers = "#,##0.00########" if cells.name in MONEY else "General"
    return {"number_format": numbers if holds_numbers(cells) else "@", "fill": fill, "border": _BORDER}


def _number_validation(cells: str, column: str) -> DataValidation:
    """Return the check that refuses all but a number of 0 or more in these cells, and says what they are for."""
    return DataValidation(
        type="decimal",
        operator="between",
        formula1="0",
        formula2=f"{LARGEST:.0f}",
        sqref=cells,
        allow_blank=True,
        showErrorMessage=True,
        error="Type a number of 0 or more, with no unit or currency, or leave the cell empty.",
        showInputMessage=True,
        prompt=_MEANINGS.get(column, _OTHER_FIGURE),
    )


def _write_help(sheet: Any, bid: BidSheet) -> None:
    sheet.column_dimensions["A"].width, sheet.column_dimensions["B"].width = 24, 100
    sheet.page_setup.orientation = "landscape"
    sheet.sheet_properties.pageSetUpPr = PageSetupProperties(fitToPage=True)
    wrapped = Alignment("left", "top", wrap_text=True)
    for topic, text in _help_rows(bid):
        topic_cell = new_cell(sheet, topic, font=Font("Calibri", 11, bold=True), alignment=wrapped)
        sheet.append([topic_cell, new_cell(sheet, text, alignment=wrapped)])


def _help_rows(bid: BidSheet) -> Iterator[tuple[str, str]]:
    yield "Bid sheet for", bid.supplier
    yield "What to do", "Fill in or correct the yellow cells of the sheet 'offers', and send this workbook back."
    yield "What to leave", "Leave the grey cells, the headers and the sheet's name as they are."
    if bid.currency:
        yield "Amounts", f"In {bid.currency}{', unless the row names another currency' * (CURRENCY in bid.offers)}."
    if len(bid.breaks):
        yield (
            "Price breaks",
            "The last sheet shows the price breaks that we hold for you. Changes there are not read: "
            "please tell us of them separately.",
        )
    yield str(bid.offers.columns[2]), "How much we need of the item in all."
    for column in bid.inputs:
        yield column, _MEANINGS.get(column, _OTHER_FIGURE)
