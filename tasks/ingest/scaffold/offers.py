"""Draft the settings that read an export as offers or as their price breaks, and the demand that goes with them."""

import re
from collections.abc import Sequence
from dataclasses import replace
from datetime import date

import numpy as np

from supplymix.schemas.headers import Role
from supplymix.schemas.inputs import CAPACITY, FIXED, MIN_QUANTITY, OFFERS_TABLE, PACK, PRICE, TRANSPORT
from supplymix.schemas.keys import ITEM
from supplymix.schemas.text import column_key, counted, folded
from supplymix.tasks.ingest.row_marks import DISCOUNT_ROLES, describe_counts
from supplymix.tasks.ingest.scaffold import figures, row_choices
from supplymix.tasks.ingest.scaffold.any_table import Located, ask_for_decimal_mark, draft_names, ignore_namesakes
from supplymix.tasks.ingest.scaffold.draft import Draft, Option, TableDraft
from supplymix.tasks.ingest.scaffold.exports import Column, Export, groups_of, varying_groups
from supplymix.tasks.ingest.scaffold.further_keys import (
    SITE,
    account_for_bundles,
    draft_site,
    label_options,
    with_item_at_site,
)
from supplymix.tasks.ingest.scaffold.names import ask_for_column, choose_item, item_candidates, supplier_candidates
from supplymix.tasks.ingest.vocabulary import words_of

_MOST_LISTED = 40


def draft_offers(located: Located, quantity_as: str | None = None) -> Draft:
    """Draft the export as quotes. Its plain quantity is read as "tiers", "demand" or "capacity", or not at all."""
    draft = located.start("offers")
    export, supplier, item = draft_names(located, draft)
    quantity = next(iter(export.numbers("quantity", "ordered_quantity")), None)
    prices = figures.price_candidates(export)
    amounts = figures.line_amounts(export, "amount")
    extensions = figures.confirmed_extensions(export, prices, amounts)
    extension = extensions[0] if len(extensions) == 1 else None
    if quantity and not prices and not extensions and amounts and amounts[0].is_certain and quantity_as != "tiers":
        price = _draft_price_from_amount(amounts[0], quantity, draft)
    else:
        price = _choose_price(export, [found.price for found in extensions] or prices, bool(extension), draft)
    if price:
        export = draft_no_bids(export, [price], "supplier_from" in located.location, draft)
        supplier, item, price, quantity = map(export.again, (supplier, item, price, quantity))
    tiers = quantity if quantity_as == "tiers" else _tier_column(export, supplier, item)
    if tiers:
        draft.set(tiers=tiers.title)
        draft.say(f"An offer's rows are its price breaks, from the quantity in {tiers.title}.")
    if quantity and quantity_as == "capacity":
        draft.map(CAPACITY, quantity.title)
    terms = draft_terms(export, price, tiers, extension, draft)
    _ask_about_expired(export, draft)
    if supplier and item:
        _ask_about_repeats(export, [supplier, item], tiers, [column for column in (price, *terms) if column], draft)
        account_for_bundles(export, supplier, item, draft)
    ask_for_decimal_mark(export, [column for column in (price, tiers, *terms) if column], draft)
    ignore_namesakes(export, set(OFFERS_TABLE.names(origin="own")) - {"current_quantity"} | {TRANSPORT}, draft)
    if quantity and quantity_as == "demand" and supplier and item and "demand" not in located.others:
        _draft_demand_of_bids(located, export, supplier, item, quantity, draft)
    return draft.draft


def _draft_price_from_amount(amount: Column, quantity: Column, draft: TableDraft) -> Column | None:
    """Make the price of a bid that states only its line's amount."""
    draft.set(columns={PRICE: amount.title, "line_quantity": quantity.title})
    draft.draft.add(Draft({"formulas": {PRICE: f"{PRICE} / line_quantity"}}))
    draft.say(f"The price of one unit is {amount.title} ÷ {quantity.title}.")
    return amount


def _choose_price(export: Export, prices: list[Column], is_confirmed: bool, draft: TableDraft) -> Column | None:
    if not prices:
        fitting = [*figures.unrecognised_numbers(export), *export.numbers("amount")]
        ask_for_column(PRICE, "the price of one unit", export, fitting, draft)
        return None
    if not is_confirmed and (rivals := figures.rival_prices(export, prices)):
        options = [
            draft.option(f"{column.describe()}.", columns={PRICE: column.title}) for column in (prices[0], *rivals)
        ]
        draft.ask(f"Which column of {export.label} holds the price that you would pay for one unit?", options)
    else:
        draft.map(PRICE, prices[0].title)
    return prices[0]


def draft_no_bids(export: Export, prices: Sequence[Column], lists_every_item: bool, draft: TableDraft) -> Export:
    """Say which price cells mean no bid, and ask about zeros and other words. Return the rows with a price."""
    counts = sum((column.counts for column in prices[1:]), prices[0].counts)
    readings = {cell: reading for column in prices for cell, reading in column.readings.items()}
    words = [cell for cell in counts if not re.search(r"\d", cell) and (cell or not lists_every_item)]
    known = [cell for cell in words if not cell or export.vocabulary.meaning(cell, ["no_bid"])]
    if known:
        draft.set(no_bid=known)
        draft.say(f"A price cell that holds {describe_counts({cell: counts[cell] for cell in known})} is no bid.")
    if others := [cell for cell in words if cell not in known][:_MOST_LISTED]:
        options = [
            draft.option("They mean no bid.", no_bid=others),
            draft.option("They will be replaced by prices in the file."),
        ]
        found = describe_counts({cell: counts[cell] for cell in others})
        draft.ask(f"In {export.label}, some prices are words: {found}. What do they mean?", options)
    if zeros := sum(counts[cell] for cell, reading in readings.items() if reading.values and not reading.is_nonzero):
        options = [
            draft.option("It means no bid.", no_bid=[0]),
            draft.option("The item is free, and wins all that it can."),
        ]
        title = prices[0].title if len(prices) == 1 else "the price"
        draft.ask(
            f"In {export.label}, {title} is 0 in {counted(zeros, 'offer')}, among real prices. What does 0 mean?",
            options,
        )
    return export.where(np.any([column.numbers > 0 for column in prices], axis=0).tolist())


def _tier_column(export: Export, supplier: Column | None, item: Column | None) -> Column | None:
    """Return the column from whose quantity a row's price applies. That may be the minimum order."""
    if columns := export.numbers("tier_quantity"):
        return columns[0]
    minimums = export.numbers("min_order")
    if not (minimums and supplier and item):
        return None
    repeats = export.size - len(groups_of(supplier, item))
    return minimums[0] if export.size - len(groups_of(supplier, item, minimums[0])) < repeats / 2 else None


def looks_like_tiers(supplier: Column, item: Column, quantity: Column, price: Column) -> bool:
    """Tell whether offers come in several rows, whose quantities differ and whose prices fall as those rise."""
    groups = [rows for rows in groups_of(supplier, item).values() if len(rows) > 1]

    def falls(rows: list[int]) -> bool:
        order = np.argsort(quantity.numbers[rows])
        return bool(
            (np.diff(quantity.numbers[rows][order]) > 0).all() and (np.diff(price.numbers[rows][order]) <= 0).all()
        )

    return bool(groups) and sum(map(falls, groups)) >= 0.7 * len(groups)


def draft_terms(
    export: Export, price: Column | None, tiers: Column | None, extension: figures.Extension | None, draft: TableDraft
) -> list[Column]:
    """Draft all that bears on an offer's cost beside its price, and return the columns of its order terms."""
    terms = _draft_order_terms(export, price, tiers, draft)
    for column in [column for column in export.numbers("min_order", "capacity") if column not in terms]:
        if tiers and column.title != tiers.title:
            draft.say(f"{column.title} differs among an offer's tiers, and is not read.")
    figures.draft_currency(export, draft)
    _draft_price_formula(export, extension, draft)
    return terms


def _draft_order_terms(export: Export, price: Column | None, tiers: Column | None, draft: TableDraft) -> list[Column]:
    """Map or ask about the capacity, minimum order, fixed cost and transport. Return those columns."""
    meanings: dict[Role, str] = {
        "capacity": "the most that can be ordered in all",
        "min_order": "the least that can be ordered",
        "fixed_cost": "a cost that is paid once",
    }
    found = []
    for name, meaning in meanings.items():
        for column in [column for column in export.numbers(name) if _is_of_the_offer(column, export, tiers)][:1]:
            found.append(column)
            # The most for one order is no limit on a year's supply.
            if column.is_certain and not (name == CAPACITY and "order" in words_of(column.header)):
                draft.map(name, column.title)
            else:
                options = [
                    draft.option("Yes.", columns={name: column.title}),
                    draft.option("No.", ignore=[column.title]),
                ]
                draft.ask(f"Is {column.describe()}, {meaning} of an offer?", options)
    for column in export.numbers("freight")[:1]:
        found.append(column)
        if (
            column_key(column.header) == TRANSPORT
            or "unit" in words_of(column.header)
            or (column.is_certain and price and np.nanmedian(column.numbers) <= np.nanmedian(price.numbers) / 2)
        ):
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


def _is_of_the_offer(column: Column, export: Export, tiers: Column | None) -> bool:
    """Tell whether a column holds a term of the offer, and not its tiers or a figure that differs from tier to tier."""
    names = [*supplier_candidates(export)[:1], *item_candidates(export)[:1]]
    return not tiers or (column.title != tiers.title and (len(names) < 2 or not varying_groups(column, *names)[0]))


def _draft_price_formula(export: Export, extension: figures.Extension | None, draft: TableDraft) -> None:
    """Divide the price by its price unit or its pack, and then take off a discount.

    They make one formula, so the question on the discount follows from each answer on packs.
    """
    price_unit = extension.price_unit if extension else figures.price_unit_of(export)
    if from_amount := draft.draft.settings.get("formulas", {}).get(PRICE):
        price_unit = None  # an amount is for the whole line, whatever a price would be for
    price = f"{PRICE} / default(price_unit, 1)" if price_unit else from_amount or PRICE
    if price_unit:
        draft.map("price_unit", price_unit.title)
        draft.draft.add(Draft({"formulas": {PRICE: price}}))
        draft.say(f"A price is for as many units as {price_unit.title} says.")
    pack = next((column for column in export.numbers("pack_size") if (column.numbers > 1).any()), None)
    if pack and column_key(pack.header) != PACK:
        pack_price = f"{from_amount or PRICE} / default({PACK}, 1)"
        per_unit, per_pack = (draft.setting(columns={PACK: pack.title}) for _ in range(2))
        per_pack.add(Draft({"formulas": {PRICE: pack_price}}))
        _draft_discount(export, price, extension, replace(draft, draft=per_unit))
        _draft_discount(export, pack_price, extension, replace(draft, draft=per_pack))
        options = [Option("For one unit, in whole packs.", per_unit), Option("For a whole pack.", per_pack)]
        draft.ask(f"{export.label} has packs in {pack.describe()}. What is the price for?", options)
        return
    if pack:
        draft.map(PACK, pack.title)
    _draft_discount(export, price, extension, draft)


def _draft_discount(export: Export, price: str, extension: figures.Extension | None, draft: TableDraft) -> None:
    """Take a discount off `price`, the formula for one unit, if a sum confirms it or the user says so."""
    formulas = {
        "percent": (
            f"{price} * (1 - default(discount, 0) / 100)",
            "It is per cent off the price: 20 takes off a fifth.",
        ),
        "fraction": (
            f"{price} * (1 - default(discount, 0))",
            "It is a part of the price: 0.2 or 20% takes off a fifth.",
        ),
        "amount": (f"{price} - default(discount, 0)", "It is money off the price of one unit."),
    }
    for column in export.numbers(*DISCOUNT_ROLES)[:1]:
        options = {}
        for form in figures.discount_forms(column):
            adds = draft.setting(columns={"discount": column.title})
            adds.add(Draft({"formulas": {PRICE: formulas[form][0]}}))
            options[form] = Option(formulas[form][1], adds)
        if (
            extension
            and extension.discount
            and extension.discount[0].title == column.title
            and extension.discount[1] != "amount"
        ):
            draft.draft.add(options[extension.discount[1]].adds)
            draft.say(f"{extension}, so the discount is taken off the price.")
        else:
            is_net = draft.option("The prices are net of it already.", ignore=[column.title])
            text = f"In {export.label}, {column.title} holds {describe_counts(column.counts, 4)}. What is it?"
            draft.ask(text, [*options.values(), is_net])


def _ask_about_expired(export: Export, draft: TableDraft) -> None:
    """Ask about the quotes whose end date has passed, if others' has not."""
    for column in export.dates("valid_to")[:1]:
        past = list(
            dict.fromkeys(
                cell for cell, day in zip(column.cells, column.days, strict=True) if day and day < date.today()
            )
        )
        if len(past) == len(column.counts) or len(past) > _MOST_LISTED:
            draft.say(f"Quotes count even where their {column.title} has passed.")
        elif past:
            options = [draft.option("No: leave them out.", exclude={column.title: past}), draft.option("Yes.")]
            found = describe_counts({cell: column.counts[cell] for cell in past}, 4)
            draft.ask(
                f"In {export.label}, some quotes have run out: {column.title} holds {found}. Do they count?", options
            )


def _ask_about_repeats(
    export: Export, names: list[Column], tiers: Column | None, read: list[Column], draft: TableDraft
) -> None:
    """Ask what it means if an offer, or one of its tiers, has several rows that differ in a column which is `read`."""
    keys = [*names, *([replace(tiers, cells=[cell or "0" for cell in tiers.cells])] if tiers else [])]
    if not (repeated := [rows for rows in groups_of(*keys).values() if len(rows) > 1]):
        return

    def differing(column: Column) -> list[list[int]]:
        return [rows for rows in repeated if len({column.cells[row] for row in rows}) > 1]

    compared = [*read, *export.having("currency", "price_unit", *DISCOUNT_ROLES)]
    if read and not any(map(differing, compared)):
        draft.set(duplicates="last")
        draft.say(
            f"{counted(len(repeated), 'offer is', 'offers are')} listed more than once at one price, and count once."
        )
        return
    describing = [*export.having("unit", "pack_size", "description", ITEM), *export.unrecognised()]
    apart = [column for column in describing if column not in names and len(differing(column)) >= 0.7 * len(repeated)]
    options = [
        *label_options(export, keys),
        *(
            draft.option(f"They are different items, by {column.describe()}.", split_items_by=[column.title])
            for column in [column for column in apart if column.words or len(column.distinct) < export.size][:3]
        ),
        draft.option("They are one offer: take its lowest price.", duplicates="lowest"),
        draft.option("They are one offer: take its last row.", duplicates="last"),
    ]
    example = " for ".join(f"'{column.cells[repeated[0][0]]}'" for column in names)
    count = counted(len(repeated), "offer")
    draft.ask(f"{export.label} has several rows for {count}, such as {example}. What are they?", options)


def _draft_demand_of_bids(
    located: Located, export: Export, supplier: Column, item: Column, quantity: Column, offers: TableDraft
) -> None:
    """Take the demand from bids that each repeat the quantity which was asked for."""
    settled = offers.draft.likeliest().settings["tables"]["offers"]
    draft = TableDraft(offers.draft, "demand")
    draft.set(
        **located.demand_location
        or {key: located.location[key] for key in ("file", "sheet") if key in located.location}
    )
    draft.set(columns={ITEM: item.title, "quantity": quantity.title})
    if SITE in settled.get("columns", {}):
        draft.map(SITE, settled["columns"][SITE])
    draft.set(**{key: settled[key] for key in ("fill_down", "exclude", "join") if key in settled})
    has_repeats = len(groups_of(supplier, item)) < export.size
    items_of = {name: {folded(item.cells[row]) for row in rows} for (name,), rows in groups_of(supplier).items()}
    complete = next((name for name in supplier.distinct if len(items_of[folded(name)]) == len(groups_of(item))), None)
    if located.demand_location or (has_repeats and complete):
        draft.set(duplicates="sum", **{} if located.demand_location else {"include": {supplier.title: [complete]}})
    else:
        draft.set(duplicates="same")
    draft.say(f"Each bid repeats the quantity that was asked for, so {quantity.title} is the demand, counted once.")


def draft_demand(located: Located) -> Draft:
    """Draft the export as the demand."""
    draft, export = located.start("demand"), located.export
    item = choose_item(export, None, located.known_items, draft)
    quantity = figures.choose_quantity(export, None, draft)
    if not item or not quantity:
        return draft.draft
    export = row_choices.leave_out_nameless(export, [item], quantity, draft)
    export = row_choices.draft_row_marks(export, [], draft)
    export = with_item_at_site(export, item, draft_site(export, located.sites, draft))
    if repeated := sum(len(rows) > 1 for rows in groups_of(export.named(item.title)).values()):
        draft.set(duplicates="sum")
        draft.say(f"{export.label} has several rows for {counted(repeated, 'item')}, which are added up.")
    ask_for_decimal_mark(export, [export.named(quantity.title)], draft)
    return draft.draft


def draft_price_breaks(located: Located, tiers: Column) -> Draft:
    """Draft the export as the price breaks of offers that are in another file."""
    draft = located.start("price_breaks")
    export, _, _ = draft_names(located, draft)
    draft.map(MIN_QUANTITY, tiers.title)
    _choose_price(export, figures.price_candidates(export), False, draft)
    return draft.draft
