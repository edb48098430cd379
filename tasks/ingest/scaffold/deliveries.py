"""Draft the settings that read an export as delivery lines, and tell a receipt's date from a planned one."""

import re
from collections.abc import Sequence

from supplymix.schemas.inputs import DELIVERY_COLUMNS, PRICE
from supplymix.schemas.sources import LIKE_FOR_LIKE
from supplymix.schemas.text import counted, folded, quoted
from supplymix.tasks.ingest.parsing.dates import DAY_FIRST, MONTH_FIRST, DateOrders, date_format_of
from supplymix.tasks.ingest.scaffold import figures, row_choices
from supplymix.tasks.ingest.scaffold.any_table import Located, ask_for_decimal_mark, draft_names, ignore_namesakes
from supplymix.tasks.ingest.scaffold.draft import Draft, Option, TableDraft
from supplymix.tasks.ingest.scaffold.exports import Column, Export
from supplymix.tasks.ingest.scaffold.further_keys import draft_site_of_deliveries

_SHRINKAGE = 5  # docs/research/history.md has the backtests behind this
_NO_LATENESS = "No. Lateness is then not known."
_DELIVERY_WORDS = re.compile(r"deliver|arriv|receipt|liefer|livraison|entrega")


def draft_deliveries(located: Located) -> Draft:
    """Draft the export as lines that were ordered or delivered."""
    draft = located.start("deliveries")
    export, _, item = draft_names(located, draft)
    if located.others:
        draft_site_of_deliveries(export, located.sites, "offers" in located.others, draft)
    numbers = figures.draft_line_figures(export, item, "offers" not in located.others, draft)
    if numbers:
        row_choices.draft_negative_lines(export, numbers, draft)
    ask_for_decimal_mark(export, numbers, draft)
    _ask_for_date_order(export, _draft_dates(export, draft), draft)
    ignore_namesakes(export, set(DELIVERY_COLUMNS) - {PRICE, "amount", "discount"}, draft)
    draft.draft.add(Draft({"history": {"prices": LIKE_FOR_LIKE, "shrinkage": _SHRINKAGE}}))
    return draft.draft


def _draft_dates(export: Export, draft: TableDraft) -> list[Column]:
    """Map the dates of receipt and of promise, or say that lateness is not known. Return the columns that are read."""
    ordered, unclear = export.dates("order_date"), export.dates("unclear_date")
    due = min(export.dates("due_date"), key=lambda column: column.filled < 0.5, default=None)
    # A posting date that is always the order's own date is no receipt.
    receipts = [
        column for column in export.dates("delivery_date") if all(column.days != other.days for other in ordered)
    ]
    # 'Delivery date' is either the receipt or the promise. A bare 'Date' may also be the day of the order.
    of_delivery = [column for column in unclear if _DELIVERY_WORDS.search(folded(column.header))]
    if receipts and not due and of_delivery:
        draft.map("delivery_date", receipts[0].title)
        options = [draft.option("Yes.", columns={"due_date": of_delivery[0].title}), draft.option(_NO_LATENESS)]
        draft.ask(f"Is {of_delivery[0].describe()}, the day on which the goods were due?", options)
        return [receipts[0], of_delivery[0]]
    if not receipts and not of_delivery and unclear and due:
        options = [
            draft.option(_NO_LATENESS, order_date=unclear[0].title),
            draft.option("Yes.", columns={"delivery_date": unclear[0].title, "due_date": due.title}),
        ]
        draft.ask(f"Is {unclear[0].describe()}, the day on which the goods came?", options)
        return [unclear[0], due]
    of_receipt = [column for column in unclear if column.is_certain and export.numbers("received_quantity")]
    if not (receipt := next(iter(receipts or of_delivery or of_receipt), None)):
        return _draft_without_receipts(export, [*ordered, *unclear], draft)
    return _draft_receipts(export, receipt, due, [*ordered, *unclear], draft)


def _draft_receipts(
    export: Export, receipt: Column, due: Column | None, others: list[Column], draft: TableDraft
) -> list[Column]:
    """Map the date of receipt and any due date. Lines with no receipt are left out, so ask if they may have come."""
    dated = draft.setting(columns={"delivery_date": receipt.title} | ({"due_date": due.title} if due else {}))
    if due:
        dated.remarks.append(f"A line is late if its {receipt.title} is after its {due.title}.")
    received = export.numbers("received_quantity")
    undated = sum(not day and (not received or received[0].numbers[row] > 0) for row, day in enumerate(receipt.days))
    if undated and (received or export.having("status") or not due):
        without = TableDraft(Draft(), draft.table)
        _draft_without_receipts(export, others, without)
        options = [Option("Yes. Lateness is then not known.", without.draft), Option("No: leave them out.", dated)]
        draft.ask(
            f"In {export.label}, {counted(undated, 'line has', 'lines have')} no {receipt.title}. Do they count?",
            options,
        )
    else:
        draft.draft.add(dated)
        if undated:
            draft.say(f"{counted(undated, 'line')} with no {receipt.title} have not come, and are left out.")
    return [receipt, *([due] if due else [])]


def _draft_without_receipts(export: Export, others: list[Column], draft: TableDraft) -> list[Column]:
    """Place the lines by another date that all of them have, or by none. Return the column that is read, if any."""
    placing = [column for column in others if all(column.days)][:1]
    draft.set(**{"order_date": placing[0].title} if placing else {"undated": True})
    planned = quoted(column.title for column in export.dates("due_date"))
    reason = f" A planned date ({planned}) is not a receipt." if planned else ""
    draft.say(f"{export.label} has no date of receipt, so lateness is not known.{reason}")
    return placing


def _ask_for_date_order(export: Export, columns: Sequence[Column], draft: TableDraft) -> None:
    """Ask what a date such as 01/02/2024 means, if no other in these columns shows the order."""
    readings = {cell: reading for column in columns for cell, reading in column.date_readings.items()}
    orders = DateOrders.infer(readings.values()).orders
    unclear = [cell for cell, reading in readings.items() if len({reading.get(order) for order in orders}) > 1]
    if not unclear or (orders == (DAY_FIRST, MONTH_FIRST) and all(cell.count(".") == 2 for cell in unclear)):
        return
    days = {order: day for order in orders if (day := readings[unclear[0]].get(order))}
    options = [
        draft.option(f"{day.day} {day:%B %Y}.", date_format=date_format_of(unclear[0], order))
        for order, day in days.items()
    ]
    draft.ask(f"In {export.label}, which day is '{unclear[0]}'?", options)
