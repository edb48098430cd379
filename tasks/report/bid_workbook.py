"""A supplier's bid sheet as a workbook: the offers to fill in, how to do that, and its price breaks."""

from collections.abc import Iterator
from io import BytesIO
from typing import Any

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
from supplymix.tasks.report.sheets import WRAPPED, Book, Style, holds_numbers, new_workbook

_TO_FILL_IN, _TO_LEAVE, _BORDER = "#FFF8D6", "#EEF0F2", "#C8CDD2"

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
_ALTERNATIVE = "To make several offers for one item, copy its row and give each copy a name of its own here."
_BUNDLE = (
    "Rows with the same name here are ordered together or not at all, each for its capacity or else for all that we "
    "need. Leave it empty for a single offer. To offer an item both ways, copy its row."
)


def render_bid_sheet(bid: BidSheet) -> bytes:
    """Return the workbook's file. Only its first sheet has the name of a study's table, so only that is read back."""
    with new_workbook(saved := BytesIO()) as book:
        _add_offers(book, bid)
        _add_help(book, bid)
        if len(bid.demand):
            styles = [_style(bid.demand[column], _TO_LEAVE) for column in bid.demand]
            book.add_table("Quantities, for information", bid.demand, styles)
        if len(bid.breaks):
            styles = [_style(bid.breaks[column], _TO_LEAVE) for column in bid.breaks]
            book.add_table("Breaks, for information", bid.breaks, styles)
    return saved.getvalue()


def _add_offers(book: Book, bid: BidSheet) -> None:
    styles = [_style(cells, _TO_FILL_IN if name in bid.inputs else _TO_LEAVE) for name, cells in bid.offers.items()]
    sheet = book.add_table("offers", bid.offers, styles)
    sheet.freeze_panes(1, 1)
    for position, (column, cells) in enumerate(bid.offers.items()):
        if column in bid.inputs and holds_numbers(cells):
            sheet.data_validation(1, position, len(cells), position, _number_validation(str(column)))


def _style(cells: Any, fill: str) -> Style:
    """Return a column's style. Names are formatted as text, so that 007 stays 007 if its cell is edited."""
    numbers = "#,##0.00########" if cells.name in MONEY else "General"
    return {
        "num_format": numbers if holds_numbers(cells) else "@",
        "bg_color": fill,
        "border": 1,
        "border_color": _BORDER,
    }


def _number_validation(column: str) -> dict[str, Any]:
    """Return the check that refuses all but a number of 0 or more in a column's cells, and says what they are for."""
    return {
        "validate": "decimal",
        "criteria": "between",
        "minimum": 0,
        "maximum": int(LARGEST),
        "error_message": "Type a number of 0 or more, with no unit or currency, or leave the cell empty.",
        "input_message": _MEANINGS.get(column, _OTHER_FIGURE),
    }


def _add_help(book: Book, bid: BidSheet) -> None:
    sheet = book.add_sheet("How to fill in")
    sheet.set_column(0, 0, 24)
    sheet.set_column(1, 1, 100)
    for row, (topic, text) in enumerate(_help_rows(bid)):
        book.write(sheet, row, 0, topic, {**WRAPPED, "bold": True})
        book.write(sheet, row, 1, text, WRAPPED)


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
    for column in bid.demand_by:
        yield (
            column,
            f"The {column} that the row is for. To offer the same for any {column}, copy a row and empty this cell; "
            "its capacity and minimum order are then for the total.",
        )
    needed = "How much we need of what the row is for." if bid.demand_by else "How much we need of the item in all."
    yield bid.needed, needed + " The sheet 'Quantities, for information' breaks it down." * (len(bid.demand) > 0)
    labels = {bid.alternatives: _ALTERNATIVE, bid.bundles: _BUNDLE}
    for column in bid.inputs:
        yield column, labels.get(column) or _MEANINGS.get(column, _OTHER_FIGURE)
