"""Draft the settings that read an export as one of a study's tables: deliveries, offers or demand."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from typing import Any

import numpy as np

from supplymix.schemas.inputs import (
    CAPACITY,
    DELIVERY_COLUMNS,
    FIXED,
    MIN_ORDER,
    MIN_QUANTITY,
    OFFERS_TABLE,
    PACK,
    PRICE,
    TRANSPORT,
)
from supplymix.schemas.keys import ITEM, SUPPLIER
from supplymix.schemas.text import column_key, counted, folded, is_total_word, quoted
from supplymix.tasks.ingest.parsing.dates import DAY_FIRST, MONTH_FIRST, DateOrders, date_format_of
from supplymix.tasks.ingest.parsing.numbers import decimal_mark
from supplymix.tasks.ingest.row_marks import DISCOUNT_ROLES, describe_counts
from supplymix.tasks.ingest.scaffold import figures, row_choices
from supplymix.tasks.ingest.scaffold.bid_comparison import Comparison, draft_bidders
from supplymix.tasks.ingest.scaffold.draft import Draft, Option, TableDraft
from supplymix.tasks.ingest.scaffold.exports import Column, Export, groups_of
from supplymix.tasks.ingest.scaffold.names import ask_for_column, choose_item, choose_supplier, item_candidates

_MOST_LISTED = 40


@dataclass(frozen=True, eq=False)
class Located:
    """An export with the settings that find it, such as `file`, and what the study's other tables show."""

    export: Export
    location: dict[str, Any]
    known_suppliers: Collection[str] = ()
    known_items: Collection[str] = ()
    others: Collection[str] = field(default_factory=frozenset)  # the names of those tables
    demand_location: dict[str, Any] | None = None  # of one file that lists every item, where there are several

    def start(self, table: str) -> TableDraft:
        """Return a new draft of the table, with the settings that find it."""
        draft = TableDraft(Draft(), table)
        draft.set(**self.location)
        return draft


def _draft_names(located: Located, draft: TableDraft) -> tuple[Export, Column | None, Column | None]:
    """Draft the supplier, the item and the rows that count. Return those rows, and the two columns within them."""
    export = located.export
    given = export.named(SUPPLIER) if "supplier_from" in located.location else None
    supplier = given or choose_supplier(export, located.known_suppliers, draft)
    likely_item = next(iter(item_candidates(export)), None)
    export = row_choices.draft_fill_down(export, supplier, likely_item, draft)
    if draft.table == "offers" and likely_item:
        export = row_choices.draft_fill_down(export, export.named(likely_item.title), supplier and export.named(supplier.title), draft)
    names = [export.named(column.title) for column in (supplier, likely_item) if column]
    counts_receipts = bool(export.numbers("received_quantity"))
    export = row_choices.draft_row_marks(export, names, counts_receipts, draft)
    supplier = supplier and export.named(supplier.title)
    item = choose_item(export, supplier, located.known_items, draft)
    figure = next(iter(export.numbers(PRICE, *figures.QUANTITY_ROLES)), None)
    export = row_choices.leave_out_nameless(export, [name for name in (None if given else supplier, item) if name], figure, draft)
    supplier, item = (column and export.named(column.title) for column in (supplier, item))
    if item:
        row_choices.draft_units(export, item, draft)
    return export, supplier, item


def _ignore_namesakes(export: Export, ours: Collection[str], draft: TableDraft) -> None:
    """Set aside each column that has one of our names but was not chosen, since it would be read all the same."""
    answers = [option.adds for question in draft.draft.questions for option in question.options]
    tables = [part.settings.get("tables", {}).get(draft.table, {}) for part in (draft.draft, *answers)]
    mapped = {entry for table in tables for pair in table.get("columns", {}).items() for entry in pair}
    mapped |= {table.get(setting) for table in tables for setting in ("tiers", "order_date")}
    namesakes = [column for column in export.columns if column_key(column.header) in set(ours) - mapped]
    if titles := [column.title for column in namesakes if column.title not in mapped]:
        draft.set(ignore=titles)


def _ask_for_decimal_mark(export: Export, columns: Sequence[Column], draft: TableDraft) -> None:
    """Ask what a number such as 1,234 means, if no other in these columns shows the decimal mark."""
    readings = {cell: reading for column in columns for cell, reading in column.readings.items()}
    unclear = [cell for cell, reading in readings.items() if reading.is_ambiguous]
    if unclear and not decimal_mark(readings.values()):
        values = readings[unclear[0]].values
        options = [draft.option(f"{values[mark]:g}.", decimal=mark) for mark in ".,"]
        draft.ask(f"In {export.label}, which number is '{unclear[0]}'?", options)


# Deliveries


def draft_deliveries(located: Located) -> Draft:
    """Draft the export as lines that were ordered or delivered."""
    draft = located.start("deliveries")
    export, _, item = _draft_names(located, draft)
    numbers = figures.draft_line_figures(export, item, "offers" not in located.others, draft)
    if numbers:
        row_choices.draft_negative_lines(export, numbers, draft)
    _ask_for_decimal_mark(export, numbers, draft)
    _ask_for_date_order(export, _draft_dates(export, draft), draft)
    _ignore_namesakes(export, set(DELIVERY_COLUMNS) - {PRICE, "amount", "discount"}, draft)
    return draft.draft


def _draft_dates(export: Export, draft: TableDraft) -> list[Column]:
    """Map the dates of receipt and of promise, or say that lateness is not known. Return the columns that are read."""
    ordered, dues = export.dates("order_date"), export.dates("due_date")
    dues.sort(key=lambda column: column.filled < 0.5)
    unclear = export.dates("unclear_date")
    # A posting date that is always the order's own date is no receipt.
    receipts = [column for column in export.dates("delivery_date") if not any(column.days == other.days for other in ordered)]
    receipt, due = next(iter(receipts), None), next(iter(dues), None)
    if not receipt and unclear:
        receipt = unclear.pop(0)
        is_receipt = not due or len(receipt.header.split()) > 1 or "_" in receipt.header or len(receipt.header) > 6
        if not is_receipt or (due and not receipt.is_certain):
            options = [
                draft.option("No, it is the day of the order: lateness is not known.", order_date=receipt.title),
                draft.option("Yes.", columns={"delivery_date": receipt.title, "due_date": due and due.title}),
            ]
            draft.ask(f"Is {receipt.describe()}, the day on which the goods came?", options)
            return [receipt, *dues[:1]]
    if not receipt:
        placing = next((column for column in ordered if column.filled > 0.99), None)
        draft.set(**{"order_date": placing.title} if placing else {"undated": True})
        planned = f" {quoted(column.title for column in dues)}: a planned date is not a receipt." if dues else ""
        draft.say(f"{export.label} has no date of receipt, so lateness is not known.{planned}")
        return [placing] if placing else []
    draft.map("delivery_date", receipt.title)
    if due:
        draft.map("due_date", due.title)
        draft.say(f"A line is late if its {receipt.title} is after its {due.title}.")
    elif unclear and receipts:
        options = [draft.option("No: lateness is not known."), draft.option("Yes.", columns={"due_date": unclear[0].title})]
        if len(unclear[0].header) > 6:
            draft.ask(f"Is {unclear[0].describe()}, the day on which the goods were due?", options[::-1])
    return [receipt, *dues[:1]]


def _ask_for_date_order(export: Export, columns: Sequence[Column], draft: TableDraft) -> None:
    """Ask what a date such as 01/02/2024 means, if no other in these columns shows the order."""
    readings = {cell: reading for column in columns for cell, reading in column.date_readings.items()}
    orders = DateOrders.infer(readings.values()).orders
    unclear = [cell for cell, reading in readings.items() if len({reading.get(order) for order in orders}) > 1]
    if not unclear or (orders == (DAY_FIRST, MONTH_FIRST) and all(cell.count(".") == 2 for cell in unclear)):
        return
    days = {order: day for order in orders if (day := readings[unclear[0]].get(order))}
    options = [
        draft.option(f"{day.day} {day:%B %Y}.", date_format=date_format_of(unclear[0], order)) for order, day in days.items()
    ]
    draft.ask(f"In {export.label}, which day is '{unclear[0]}'?", options)


# Offers


def draft_offers(located: Located, quantity_as: str | None = None) -> Draft:
    """Draft the export as quotes. Its plain quantity is read as "tiers", "demand" or "capacity", or not at all."""
    draft = located.start("offers")
    export, supplier, item = _draft_names(located, draft)
    quantity = next(iter(export.numbers(*figures.QUANTITY_ROLES)), None)
    prices = figures.price_candidates(export)
    extension = figures.best_extension(export, prices, figures.line_amounts(export, "amount"))
    price = _choose_price(export, [extension.price] if extension else prices, bool(extension), draft)
    if price:
        export = _draft_no_bids(export, [price], "supplier_from" in located.location, draft)
        supplier, item, price, quantity = (column and export.named(column.title) for column in (supplier, item, price, quantity))
    tiers = _tier_column(export, supplier, item) or (quantity if quantity_as == "tiers" else None)
    if tiers:
        draft.set(tiers=tiers.title)
        draft.say(f"An offer's rows are its price breaks, from the quantity in {tiers.title}.")
    if quantity and quantity_as == "capacity":
        draft.map(CAPACITY, quantity.title)
    terms = _draft_order_terms(export, price, tiers, draft)
    figures.draft_currency(export, draft)
    _draft_price_formula(export, extension, draft)
    _ask_about_expired(export, draft)
    if supplier and item:
        _ask_about_repeats(export, [supplier, item], tiers, draft)
    _ask_for_decimal_mark(export, [column for column in (price, tiers, *terms) if column], draft)
    _ignore_namesakes(export, set(OFFERS_TABLE.names(origin="own")) - {"current_quantity"} | {TRANSPORT}, draft)
    if quantity and quantity_as == "demand" and supplier and item and "demand" not in located.others:
        _draft_demand_of_bids(located, export, supplier, item, quantity, draft)
    return draft.draft


def _choose_price(export: Export, prices: list[Column], is_confirmed: bool, draft: TableDraft) -> Column | None:
    if not prices:
        fitting = [*figures.unrecognised_numbers(export), *export.numbers("amount")]
        ask_for_column(PRICE, "the price of one unit", export, fitting, draft)
        return None
    if not is_confirmed and (rivals := figures.rival_prices(export, prices)):
        options = [draft.option(f"{column.describe()}.", columns={PRICE: column.title}) for column in (prices[0], *rivals)]
        draft.ask(f"Which column of {export.label} holds the price that you would pay for one unit?", options)
    else:
        draft.map(PRICE, prices[0].title)
    return prices[0]


def _draft_no_bids(export: Export, prices: Sequence[Column], lists_every_item: bool, draft: TableDraft) -> Export:
    """Say which price cells mean no bid, and ask about zeros and other words. Return the rows with a price."""
    counts = sum((column.counts for column in prices[1:]), prices[0].counts)
    readings = {cell: reading for column in prices for cell, reading in column.readings.items()}
    words = [cell for cell in counts if not re.search(r"\d", cell) and (cell or not lists_every_item)]
    known = [cell for cell in words if not cell or export.vocabulary.meaning(cell, ["no_bid"])]
    if known:
        draft.set(no_bid=known)
        draft.say(f"A price cell that holds {describe_counts({cell: counts[cell] for cell in known})} is no bid.")
    if others := [cell for cell in words if cell not in known][:_MOST_LISTED]:
        options = [draft.option("They mean no bid.", no_bid=others), draft.option("They will be replaced by prices in the file.")]
        found = describe_counts({cell: counts[cell] for cell in others})
        draft.ask(f"In {export.label}, some prices are words: {found}. What do they mean?", options)
    if zeros := sum(counts[cell] for cell, reading in readings.items() if reading.values and not reading.is_nonzero):
        options = [draft.option("It means no bid.", no_bid=[0]), draft.option("The item is free, and wins all that it can.")]
        title = prices[0].title if len(prices) == 1 else "the price"
        draft.ask(f"In {export.label}, {title} is 0 in {counted(zeros, 'offer')}, among real prices. What does 0 mean?", options)
    return export.where(np.any([column.numbers > 0 for column in prices], axis=0).tolist())


def _tier_column(export: Export, supplier: Column | None, item: Column | None) -> Column | None:
    """Return the column from whose quantity a row's price applies. A minimum order is one if offers have several."""
    if columns := export.numbers("tier_quantity"):
        return columns[0]
    minimums = export.numbers(MIN_ORDER)
    if minimums and supplier and item and len(groups_of(supplier, item, minimums[0])) > len(groups_of(supplier, item)):
        return minimums[0]
    return None


def looks_like_tiers(supplier: Column, item: Column, quantity: Column, price: Column) -> bool:
    """Tell whether offers come in several rows, whose quantities differ and whose prices fall as those rise."""
    groups = [rows for rows in groups_of(supplier, item).values() if len(rows) > 1]

    def falls(rows: list[int]) -> bool:
        order = np.argsort(quantity.numbers[rows])
        return bool((np.diff(quantity.numbers[rows][order]) > 0).all() and (np.diff(price.numbers[rows][order]) <= 0).all())

    return bool(groups) and sum(map(falls, groups)) >= 0.7 * len(groups)


def _draft_order_terms(export: Export, price: Column | None, tiers: Column | None, draft: TableDraft) -> list[Column]:
    """Map or ask about the capacity, minimum order, packs, fixed cost and transport. Return those columns."""
    meanings = {CAPACITY: "the most that can be ordered", MIN_ORDER: "the least that can be ordered", FIXED: "a cost that is paid once"}
    found = []
    for name, meaning in meanings.items():
        for column in [column for column in export.numbers(name) if column is not tiers][:1]:  # type: ignore[arg-type]
            found.append(column)
            if column.is_certain:
                draft.map(name, column.title)
            else:
                options = [draft.option("Yes.", columns={name: column.title}), draft.option("No.", ignore=[column.title])]
                draft.ask(f"Is {column.describe()}, {meaning} of an offer?", options)
    for column in [column for column in export.numbers("pack_size") if (column.numbers > 1).any()][:1]:
        packs = {"columns": {PACK: column.title}}
        if column_key(column.header) == PACK:
            draft.set(**packs)
            continue
        per_pack = draft.setting(**packs)
        per_pack.add(Draft({"formulas": {PRICE: f"{PRICE} / default({PACK}, 1)"}}))
        options = [draft.option("For one unit, in whole packs.", **packs), Option("For a whole pack.", per_pack)]
        draft.ask(f"{export.label} has packs in {column.describe()}. What is the price for?", options)
    for column in export.numbers("freight")[:1]:
        found.append(column)
        if column_key(column.header) == TRANSPORT or (column.is_certain and price and np.nanmedian(column.numbers) <= np.nanmedian(price.numbers) / 2):
            draft.map(TRANSPORT, column.title)
            draft.say(f"{column.title} is taken as the cost of transport for one unit.")
        else:
            options = [
                draft.option("Once for each order of an item.", columns={FIXED: column.title}),
                draft.option("For each unit.", columns={TRANSPORT: column.title}),
                draft.option("It is not to be counted.", ignore=[column.title]),
            ]
            draft.ask(f"How is {column.describe()}, paid?", options)
    return found


def _draft_price_formula(export: Export, extension: figures.Extension | None, draft: TableDraft) -> None:
    """Divide the price by its price unit, and take off a discount if a sum confirms it or the user says so."""
    price_unit = extension.price_unit if extension else figures.price_unit_of(export)
    price = f"{PRICE} / default(price_unit, 1)" if price_unit else PRICE
    if price_unit:
        draft.map("price_unit", price_unit.title)
        draft.draft.add(Draft({"formulas": {PRICE: price}}))
        draft.say(f"A price is for as many units as {price_unit.title} says.")
    formulas = {
        "percent": (f"{price} * (1 - default(discount, 0) / 100)", "It is per cent off the price: 20 takes off a fifth."),
        "fraction": (f"{price} * (1 - default(discount, 0))", "It is a part of the price: 0.2 or 20% takes off a fifth."),
        "amount": (f"{price} - default(discount, 0)", "It is money off the price of one unit."),
    }
    for column in export.numbers(*DISCOUNT_ROLES)[:1]:
        options = {}
        for form in figures.discount_forms(column):
            adds = draft.setting(columns={"discount": column.title})
            adds.add(Draft({"formulas": {PRICE: formulas[form][0]}}))
            options[form] = Option(formulas[form][1], adds)
        if extension and extension.discount and extension.discount[0].title == column.title and extension.discount[1] != "amount":
            draft.draft.add(options[extension.discount[1]].adds)
            draft.say(f"{extension}, so the discount is taken off the price.")
        else:
            is_net = draft.option("The prices are net of it already.", ignore=[column.title])
            text = f"In {export.label}, {column.title} holds {describe_counts(column.counts, 4)}. What is it?"
            draft.ask(text, [*options.values(), is_net])


def _ask_about_expired(export: Export, draft: TableDraft) -> None:
    """Ask about the quotes whose end date has passed, if others' has not."""
    for column in export.dates("valid_to")[:1]:
        past = list(dict.fromkeys(cell for cell, day in zip(column.cells, column.days, strict=True) if day and day < date.today()))
        if len(past) == len(column.counts) or len(past) > _MOST_LISTED:
            draft.say(f"Quotes count even where their {column.title} has passed.")
        elif past:
            options = [draft.option("No: leave them out.", exclude={column.title: past}), draft.option("Yes.")]
            found = describe_counts({cell: column.counts[cell] for cell in past}, 4)
            draft.ask(f"In {export.label}, some quotes have run out: {column.title} holds {found}. Do they count?", options)


def _ask_about_repeats(export: Export, names: list[Column], tiers: Column | None, draft: TableDraft) -> None:
    """Ask which row counts, where an offer or one of its tiers has several."""
    keys = [*names, *([replace(tiers, cells=[cell or "0" for cell in tiers.cells])] if tiers else [])]
    if repeated := [rows for rows in groups_of(*keys).values() if len(rows) > 1]:
        example = " for ".join(f"'{column.cells[repeated[0][0]]}'" for column in names)
        options = [draft.option("The one with the lowest price.", duplicates="lowest"), draft.option("The last one.", duplicates="last")]
        text = f"{export.label} has several rows for {counted(len(repeated), 'offer')}, such as {example}. Which row counts?"
        draft.ask(text, options)


def _draft_demand_of_bids(located: Located, export: Export, supplier: Column, item: Column, quantity: Column, offers: TableDraft) -> None:
    """Take the demand from bids that each repeat the quantity which was asked for."""
    settled = offers.draft.likeliest().settings["tables"]["offers"]
    draft = TableDraft(offers.draft, "demand")
    draft.set(**located.demand_location or {key: located.location[key] for key in ("file", "sheet") if key in located.location})
    draft.set(columns={ITEM: item.title, "quantity": quantity.title})
    draft.set(**{key: settled[key] for key in ("fill_down", "exclude", "join") if key in settled})
    has_repeats = len(groups_of(supplier, item)) < export.size
    items_of = {name: {folded(item.cells[row]) for row in rows} for (name,), rows in groups_of(supplier).items()}
    complete = next((name for name in supplier.distinct if len(items_of[folded(name)]) == len(groups_of(item))), None)
    if located.demand_location or (has_repeats and complete):
        draft.set(duplicates="sum", **{} if located.demand_location else {"include": {supplier.title: [complete]}})
    else:
        draft.set(duplicates="same")
    draft.say(f"Each bid repeats the quantity that was asked for, so {quantity.title} is the demand, counted once.")


def draft_comparison(located: Located, comparison: Comparison) -> Draft:
    """Draft a bid comparison as the offers and, if it has quantities and no other file does, as the demand."""
    offers, demand = located.start("offers"), located.start("demand")
    draft_bidders(comparison, offers)
    prices = [comparison.prices[name] for name in comparison.bidders]
    is_priced = np.any([column.numbers > 0 for column in prices], axis=0)
    export = comparison.shared
    quantity = next(iter(export.numbers(*figures.QUANTITY_ROLES)), None)
    is_line = is_priced & (quantity.numbers > 0 if quantity else True)
    if not (names := _line_names(export.where(is_line.tolist()), located.known_items)):
        ask_for_column(ITEM, "the item", export, [column for column in export.unrecognised() if not column.holds_numbers], offers)
        return offers.draft
    item = export.named(names[0].title)
    # Headings, totals and notes have no quantity or no price. So have items that nobody bid for, which cannot be awarded.
    is_other = ~is_line | np.array([is_total_word(cell) for cell in item.cells])
    others = list(dict.fromkeys(cell for cell, other in zip(item.cells, is_other, strict=True) if other))
    kept = {cell for cell, other in zip(item.cells, is_other, strict=True) if not other}
    exclude = {item.title: [cell for cell in others if cell not in kept]}
    if quantity and kept & set(others):
        exclude[quantity.title] = [""]
    shared: dict[str, Any] = {"split_items_by": [column.title for column in names[1:]]} if names[1:] else {}
    if names[1:]:
        exclude = {column.title: [""] for column in (item, quantity) if column}
    shared["exclude"] = {title: cells for title, cells in exclude.items() if cells}
    offers.map(ITEM, item.title)
    offers.set(**{key: value for key, value in shared.items() if value})
    if named := [cell for cell in exclude[item.title] if cell]:
        offers.say(f"The rows {quoted(named, 4)} are left out, since they are headings or totals, or have no bid.")
    lines = [replace(column, cells=[cell for cell, other in zip(column.cells, is_other, strict=True) if not other]) for column in prices]
    _draft_no_bids(export.where((~is_other).tolist()), lines, True, offers)
    _ask_for_decimal_mark(export, lines, offers)
    _ignore_namesakes(export, (CAPACITY, MIN_ORDER, FIXED), offers)
    if quantity and "demand" not in located.others:
        demand.set(columns={ITEM: item.title, "quantity": quantity.title})
        demand.set(**{key: value for key, value in shared.items() if value})
        if comparison.shared.size < located.export.size and "" not in exclude[item.title]:
            demand.set(exclude={item.title: [""]})  # the lower row of the header
        mark = decimal_mark(reading for column in (quantity, *lines) for reading in column.readings.values())
        if mark and any(reading.is_ambiguous for reading in quantity.readings.values()):
            demand.set(decimal=mark)
        else:
            _ask_for_decimal_mark(export, [quantity], demand)
        offers.draft.add(demand.draft)
    return offers.draft


def _line_names(export: Export, known: Collection[str]) -> list[Column]:
    """Return the column that tells a comparison's rows apart, or else a pair that does; none if there is no such."""
    names = set(map(folded, known))
    candidates = [column for column in export.having("description", ITEM, "line") if column.filled == 1]
    candidates.sort(key=lambda column: (not names & set(map(folded, column.distinct)), max(map(len, column.distinct)) > 80))
    if unique := [column for column in candidates if len(groups_of(column)) == export.size]:
        return unique[:1]
    partners = [column for column in export.having("line", ITEM, "category", "unit") if column.filled == 1]
    pairs = ([first, second] for first in candidates for second in partners)
    return next((pair for pair in pairs if len(groups_of(*pair)) == export.size), candidates[:1])


# Demand and price breaks


def draft_demand(located: Located) -> Draft:
    """Draft the export as the demand."""
    draft, export = located.start("demand"), located.export
    item = choose_item(export, None, located.known_items, draft)
    quantity = figures.choose_quantity(export, None, draft)
    if not item or not quantity:
        return draft.draft
    export = row_choices.leave_out_nameless(export, [item], quantity, draft)
    export = row_choices.draft_row_marks(export, [export.named(item.title)], False, draft)
    if repeated := sum(len(rows) > 1 for rows in groups_of(export.named(item.title)).values()):
        draft.set(duplicates="sum")
        draft.say(f"{export.label} has several rows for {counted(repeated, 'item')}, which are added up.")
    _ask_for_decimal_mark(export, [export.named(quantity.title)], draft)
    return draft.draft


def draft_price_breaks(located: Located, tiers: Column) -> Draft:
    """Draft the export as the price breaks of offers that are in another file."""
    draft = located.start("price_breaks")
    export, _, _ = _draft_names(located, draft)
    draft.map(MIN_QUANTITY, tiers.title)
    _choose_price(export, figures.price_candidates(export), False, draft)
    return draft.draft
