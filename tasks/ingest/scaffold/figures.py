"""Find the columns of quantities and money, and confirm them by arithmetic: quantity × price gives the amount."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from supplymix.schemas.headers import Role
from supplymix.schemas.inputs import DISCOUNT, PRICE
from supplymix.schemas.numeric import Vector
from supplymix.tasks.ingest.parsing.header_units import units_in_header
from supplymix.tasks.ingest.row_marks import DISCOUNT_ROLES, describe_counts, names_currencies
from supplymix.tasks.ingest.scaffold.draft import Draft, Option, TableDraft
from supplymix.tasks.ingest.scaffold.exports import Column, Export, groups_of, varying_groups
from supplymix.tasks.ingest.scaffold.names import ask_for_column

QUANTITY_ROLES: tuple[Role, ...] = ("received_quantity", "quantity", "ordered_quantity")
# A sum is confirmed if it holds in this part of the rows, and is exact if it holds in nearly all.
_CONFIRMED, _EXACT = 0.8, 0.995
_MOST_CANDIDATES, _MOST_UNKNOWN = 4, 30
_DISCOUNT_MEANS = {
    "percent": "It is per cent off the price: 20 takes off a fifth.",
    "fraction": "It is a part of the price: 0.2 or 20% takes off a fifth.",
    "amount": "It is money off the whole line.",
}


@dataclass(frozen=True, eq=False)
class Extension:
    """One way to work out a line's amount, and the part of the rows in which it gives the export's own."""

    quantity: Column
    price: Column
    amount: Column
    price_unit: Column | None = None
    discount: tuple[Column, str] | None = None  # the column, and how it is written
    agreement: float = 0

    def values(self) -> Vector:
        """Return quantity × price ÷ price unit, less the discount."""
        values: Vector = np.abs(self.quantity.numbers * self.price.numbers) / (units_in_header(self.price.header) or 1)
        if self.price_unit:
            values = values / np.where(self.price_unit.numbers > 0, self.price_unit.numbers, 1)
        if not self.discount:
            return values
        off: Vector = np.abs(np.nan_to_num(self.discount[0].numbers))
        form = self.discount[1]
        return values - off if form == "amount" else values * (1 - off / (100 if form == "percent" else 1))

    def tested(self) -> "Extension":
        """Return this with its agreement, over the rows in which neither side is 0 or empty."""
        ours, theirs = self.values(), np.abs(self.amount.numbers)
        known = (ours > 0) & (theirs > 0)
        agrees = np.abs(ours - theirs)[known] <= 0.002 * theirs[known] + 0.011
        return replace(self, agreement=float(agrees.mean()) if known.any() else 0)

    def __str__(self) -> str:
        per = f" ÷ {self.price_unit.title}" if self.price_unit else ""
        less = f", less {self.discount[0].title}," if self.discount else ""
        return f"{self.quantity.title} × {self.price.title}{per}{less} gives {self.amount.title}"


def unrecognised_numbers(export: Export) -> list[Column]:
    """Return the columns of numbers whose headers mean nothing to us."""
    return [column for column in export.unrecognised() if column.holds_numbers and np.nan_to_num(column.numbers).any()]


def price_unit_of(export: Export) -> Column | None:
    """Return the column that says how many units a price is for. That is a whole number."""
    return next((column for column in export.numbers("price_unit") if not column.has_fractions), None)


def discount_forms(column: Column) -> list[str]:
    """Return the ways in which a column of discounts may be written, the likeliest first."""
    units = {reading.unit for reading in column.readings.values()} - {""}
    if units:
        return ["fraction"] if "%" in units else ["amount"]
    if column.role == "discount_amount":
        return ["amount"]
    greatest = np.nanmax(np.abs(column.numbers))
    rates = ["fraction", "percent"] if greatest <= 1 else ["percent"] if greatest <= 100 else []
    return rates if column.role == "discount_percent" and rates else [*rates, "amount"]


def line_amounts(export: Export, *roles: Role) -> list[Column]:
    """Return the columns of amounts, without those that repeat a document's total over its lines."""
    return [column for column in export.numbers(*roles) if not repeats_over_documents(column, export)]


def repeats_over_documents(column: Column, export: Export) -> bool:
    """Tell whether a column has one value in each document whose lines differ in quantity or price."""
    figures = [*export.numbers(*QUANTITY_ROLES)[:1], *export.numbers(PRICE)[:1]]
    for document in export.having("document")[:2]:
        groups = [rows for rows in groups_of(document).values() if len(rows) > 1]
        uneven = [rows for rows in groups if len({tuple(figure.cells[row] for figure in figures) for row in rows}) > 1]
        valued = [rows for rows in uneven if np.nan_to_num(column.numbers[rows]).any()]
        if valued and sum(len({column.cells[row] for row in rows} - {""}) == 1 for rows in valued) > 0.9 * len(valued):
            return True
    return False


def confirmed_extensions(export: Export, prices: list[Column], amounts: list[Column]) -> list[Extension]:
    """Return the sums that give an amount in most rows, the best and simplest first, with one for each price.

    If the known headers give none, one of the three columns may have an unknown header, and an amount whose header is
    known only in part may be the price. The sum then shows what they are.
    """
    unknown = unrecognised_numbers(export)[:_MOST_UNKNOWN]
    known = [columns[:_MOST_CANDIDATES] for columns in (export.numbers(*QUANTITY_ROLES), prices, amounts)]
    choices = [known, *([*known[:part], unknown, *known[part + 1 :]] for part in range(3))]
    choices.append([known[0], [column for column in known[2] if not column.is_certain], [*known[2], *unknown]])
    units = list(dict.fromkeys([price_unit_of(export), None]))
    discounts = [(column, form) for column in export.numbers(*DISCOUNT_ROLES) for form in discount_forms(column)]
    for quantities, own_prices, own_amounts in choices:
        tested = [
            Extension(quantity, price, amount, unit, discount).tested()
            for amount, price, quantity, discount, unit in product(
                own_amounts, own_prices, quantities, [None, *discounts], units
            )
            # Where every quantity is 1, a sum says nothing of a column that its header does not.
            if amount is not price
            and ((quantity.role and price in prices and amount.role) or (quantity.numbers > 1).any())
        ]
        best_by_price: dict[bytes, Extension] = {}
        for extension in sorted(tested, key=lambda extension: -round(extension.agreement, 2)):
            if extension.agreement >= _CONFIRMED:
                best_by_price.setdefault(extension.price.numbers.tobytes(), extension)
        if best_by_price:
            found = list(best_by_price.values())
            return found[:1] if found[0].price.is_of_system else found
    return []


def choose_quantity(export: Export, extension: Extension | None, draft: TableDraft) -> Column | None:
    """Map the quantity or ask for it, and return the likeliest column. What was received outranks what was ordered."""
    candidates = export.numbers(*QUANTITY_ROLES)
    if not candidates and not extension:
        ask_for_column("quantity", "the quantity", export, unrecognised_numbers(export), draft)
        return None
    best = extension.quantity if extension and not export.numbers("received_quantity") else candidates[0]
    if extension:
        rivals = [other for other in candidates if other.role != "ordered_quantity" and _may_be_part_of(other, best)]
    else:
        rivals = [other for other in candidates if other.role == best.role and other.is_certain == best.is_certain]
        rivals += [other for other in candidates if other not in rivals and _may_be_part_of(other, best)]
        rivals += (
            [] if best.is_certain else [other for other in unrecognised_numbers(export) if not other.has_fractions]
        )
    rivals = [other for other in rivals if not np.array_equal(other.numbers, best.numbers, equal_nan=True)]
    if rivals and not best.is_of_system and not (best.is_certain and best.role == "received_quantity"):
        columns = [best, *rivals][: 2 * _MOST_CANDIDATES]
        options = [draft.option(f"{column.describe()}.", columns={"quantity": column.title}) for column in columns]
        draft.ask(f"Which column of {export.label} holds the quantity that counts?", options)
    else:
        draft.map("quantity", best.title)
    return best


def _may_be_part_of(column: Column, ordered: Column) -> bool:
    """Tell whether a column is another in most rows and less in some, as what was received is of what was ordered."""
    return bool((column.numbers == ordered.numbers).mean() > 0.5 and (column.numbers < ordered.numbers).any())


def rival_prices(export: Export, prices: list[Column]) -> list[Column]:
    """Return the columns that could be the price as well as the first of `prices`, and differ from it."""
    best, *others = prices
    if best.is_of_system:
        return []
    rivals = [*others, *([] if best.is_certain else unrecognised_numbers(export))]
    return [other for other in rivals if not np.array_equal(other.numbers, best.numbers, equal_nan=True)]


def price_candidates(export: Export) -> list[Column]:
    """Return the columns that may hold the unit price. A list price or the like does only if there is no other."""
    mistitled = [column for column in export.numbers("price_unit") if column is not price_unit_of(export)]
    return export.numbers(PRICE) or export.numbers("local_price") or export.numbers("other_price") or mistitled


def draft_line_figures(export: Export, item: Column | None, needs_prices: bool, draft: TableDraft) -> list[Column]:
    """Map or ask for the quantity, the money and the rejects of delivery lines, and return the likeliest columns."""
    prices, amounts = price_candidates(export), line_amounts(export, "amount") or line_amounts(export, "local_amount")
    if _use_local_money(export, draft):
        prices, amounts = export.numbers("local_price"), line_amounts(export, "local_amount")
    extensions, earlier_questions = confirmed_extensions(export, prices, amounts), len(draft.draft.questions)
    quantity = choose_quantity(export, next(iter(extensions), None), draft)
    money: list[Column] = []
    if extensions:
        is_settled = len(draft.draft.questions) == earlier_questions
        money = _choose_extension(extensions, quantity if is_settled else None, export, draft)
    elif prices or amounts:
        money = _choose_unconfirmed(export, item, quantity, prices, amounts, draft)
    elif needs_prices:
        options = [_as_amount(column, draft) for column in unrecognised_numbers(export)[:_MOST_CANDIDATES]]
        ask_for_column(PRICE, "the price of one unit", export, unrecognised_numbers(export), draft, *options)
    rejected = _choose_rejected(export, quantity, draft)
    return [column for column in (quantity, *money, rejected, _choose_freight(export, draft)) if column]


def _use_local_money(export: Export, draft: TableDraft) -> bool:
    """Tell whether the lines are in several currencies, and state their money in the company's own as well."""
    currencies = next(iter(export.having("currency")), None)
    local = export.numbers("local_amount", "local_price")
    if currencies and len(currencies.distinct) > 1 and local and export.numbers("amount", PRICE):
        draft.set(ignore=[currencies.title])
        draft.say(f"The lines are in several currencies, so {local[0].title}, which is in your own, is read.")
        return True
    draft_currency(export, draft)
    return False


def draft_currency(export: Export, draft: TableDraft) -> None:
    """Map the currency, and ask what to do if there are several."""
    columns = [column for column in export.having("currency") if not column.holds_numbers]
    columns += [column for column in export.unrecognised() if names_currencies(column.distinct, export.vocabulary)]
    if not columns:
        return
    column = columns[0]
    mapping = {"currency": column.title}
    if len(column.distinct) == 1:
        draft.set(columns=mapping)
        return
    commonest = sorted(column.distinct, key=lambda cell: -column.counts[cell])[:_MOST_CANDIDATES]
    example = f"'currency: {commonest[0]}' and 'exchange_rates: {{{commonest[1]}: RATE}}'"
    options = [
        *(
            draft.option(f"Use only the rows in {cell}.", columns=mapping, include={column.title: [cell]})
            for cell in commonest
        ),
        draft.option(f"Convert them. Also add {example} to study.yaml.", columns=mapping),
    ]
    for local in export.numbers("local_amount", "local_price")[:1]:
        options.append(draft.option(f"{local.title} is in one currency in all the rows.", ignore=[column.title]))
    draft.ask(
        f"In {export.label}, {column.title} holds {describe_counts(column.counts)}. How are they to be compared?",
        options,
    )


def _choose_extension(
    extensions: list[Extension], quantity: Column | None, export: Export, draft: TableDraft
) -> list[Column]:
    """Map the money that a sum has confirmed, or ask if sums confirm two prices. `quantity` is None until settled."""
    answers = [TableDraft(Draft(), draft.table) for _ in extensions]
    money = [
        _map_extension(extension, quantity, export, answer)
        for extension, answer in zip(extensions, answers, strict=True)
    ]
    if len(extensions) == 1:
        draft.draft.add(answers[0].draft)
    else:
        options = [
            Option(f"{extension.price.describe()}.", answer.draft)
            for extension, answer in zip(extensions, answers, strict=True)
        ]
        draft.ask(
            f"Which column of {export.label} holds the price that was paid? Each has an amount to match.", options
        )
    return money[0]


def _map_extension(extension: Extension, quantity: Column | None, export: Export, draft: TableDraft) -> list[Column]:
    """Map the price that a sum has confirmed, or else the amount, where that says more than quantity × price."""
    draft.say(f"{extension} in {extension.agreement:.0%} of the rows.")
    is_same_quantity = quantity and np.array_equal(quantity.numbers, extension.quantity.numbers, equal_nan=True)
    is_whole = (
        extension.agreement >= _EXACT and not (extension.amount.numbers > 0)[~(extension.price.numbers > 0)].any()
    )
    if is_same_quantity and (not is_whole or extension.discount or not extension.price.role):
        draft.map("amount", extension.amount.title)
        return [extension.amount]
    draft.map(PRICE, extension.price.title)
    if extension.price_unit:
        draft.map("price_unit", extension.price_unit.title)
    if extension.discount:
        draft.set(columns={DISCOUNT: extension.discount[0].title}, discount_as=extension.discount[1])
    # The sum shows that these play no part in the amount.
    used = (extension.price_unit, extension.discount and extension.discount[0])
    if idle := [column.title for column in export.numbers("price_unit", *DISCOUNT_ROLES) if column not in used]:
        draft.set(ignore=idle)
    return [extension.price]


def _as_amount(column: Column, draft: TableDraft) -> Option:
    return draft.option(f"{column.describe()}, as the amount of the whole line.", columns={"amount": column.title})


def _choose_unconfirmed(
    export: Export,
    item: Column | None,
    quantity: Column | None,
    prices: list[Column],
    amounts: list[Column],
    draft: TableDraft,
) -> list[Column]:
    """Map the price or the amount where no sum confirms either, or ask which it is."""
    price_unit = price_unit_of(export)
    per_unit = {"price_unit": price_unit.title} if price_unit else {}
    is_of_order = quantity and quantity.role == "received_quantity" and export.numbers("quantity", "ordered_quantity")
    if amounts and amounts[0].is_of_system and not is_of_order:
        draft.map("amount", amounts[0].title)
        return amounts[:1]
    as_prices = [prices[0], *rival_prices(export, prices)] if prices else []
    as_amounts = [column for column in amounts if column.is_certain == amounts[0].is_certain][:_MOST_CANDIDATES]
    doubt = ""
    if prices and amounts:
        doubt = f" {prices[0].title} times the quantity does not give {amounts[0].title}."
    elif amounts and is_of_order:
        doubt = " An amount is right only if it is for what was received, and not for what was ordered."
    elif amounts and not amounts[0].is_certain:
        as_prices = as_amounts
    elif (only := (prices or amounts)[0]) and _grows_with_quantity(only, item, quantity) is bool(prices):
        doubt = f" {only.title} {'grows' if prices else 'does not grow'} with the quantity."
        as_prices, as_amounts = as_prices or [only], as_amounts or [only]
    options = [_as_amount(column, draft) for column in as_amounts]
    options += [
        draft.option(f"{column.describe()}, as the price of one unit.", columns={PRICE: column.title, **per_unit})
        for column in as_prices
    ]
    if doubt or len(options) > 1:
        draft.ask(f"Which column of {export.label} holds what was paid?{doubt}", options)
    else:
        draft.draft.add(options[0].adds)
    if not amounts:
        _ask_about_discounts(export, draft)
    return (as_amounts or as_prices)[:1]


def _grows_with_quantity(column: Column, item: Column | None, quantity: Column | None) -> bool | None:
    """Tell whether, within an item, the column is in proportion to the quantity or stays level; None if unclear."""
    if not item or not quantity:
        return None
    known = (column.numbers > 0) & (quantity.numbers > 0)
    values, quantities = (np.log(np.where(known, figures.numbers, 1)) for figures in (column, quantity))
    level = proportional = 0.0
    freedom = 0
    for rows in groups_of(item).values():
        if len(rows := [row for row in rows if known[row]]) > 1:
            level += np.var(values[rows]) * len(rows)
            proportional += np.var(values[rows] - quantities[rows]) * len(rows)
            freedom += len(rows) - 1
    if not freedom or max(level, proportional) <= 4 * min(level, proportional) + 0.05 * freedom:
        return None
    return bool(proportional < level)


def _ask_about_discounts(export: Export, draft: TableDraft) -> None:
    for column in export.numbers(*DISCOUNT_ROLES)[:1]:
        options = [
            draft.option(_DISCOUNT_MEANS[form], columns={DISCOUNT: column.title}, discount_as=form)
            for form in discount_forms(column)
        ]
        options.append(draft.option("The prices are net of it already.", ignore=[column.title]))
        draft.ask(f"In {export.label}, {column.title} holds {describe_counts(column.counts, 4)}. What is it?", options)


def _choose_rejected(export: Export, quantity: Column | None, draft: TableDraft) -> Column | None:
    """Map the rejected units, or ask if they exceed the quantity or may be a rate."""
    columns = [column for column in export.having("rejected") if column.holds_numbers]
    if not columns or not quantity:
        return None
    column = columns[0]
    may_be_rate = column.has_fractions and not quantity.has_fractions
    too_many = (column.numbers > np.abs(quantity.numbers)).any()
    if column.is_certain and not may_be_rate and not too_many:
        draft.map("rejected", column.title)
        return column
    options = [
        draft.option("Yes.", columns={"rejected": column.title}),
        draft.option("No: do not read it.", ignore=[column.title]),
    ]
    text = f"Is {column.describe()}, the number of units that were rejected out of {quantity.title}?"
    draft.ask(text, options[::-1] if may_be_rate or too_many else options)
    return None


def _choose_freight(export: Export, draft: TableDraft) -> Column | None:
    """Map the freight of each line, unless some cells are words or it is the whole document's."""
    for column in export.numbers("freight")[:1]:
        if column.words or repeats_over_documents(column, export):
            reason = f"it holds text such as '{column.words[0][:40]}'" if column.words else "it is the whole order's"
            draft.set(ignore=[column.title])
            draft.say(f"{column.title} is not read, since {reason}. The spend is without freight.")
        elif column.is_certain:
            draft.map("freight", column.title)
            draft.say(f"{column.title} is taken as the cost of transport for the whole line.")
            return column
        else:
            options = [
                draft.option("Yes.", columns={"freight": column.title}),
                draft.option("No.", ignore=[column.title]),
            ]
            draft.ask(f"Is {column.describe()}, the cost of transport for the whole line?", options)
    return None


def is_one_value_per_item(column: Column, item: Column) -> bool:
    """Tell whether items come in several rows, and nearly always with one value in the column, as a demand does."""
    varying, groups = varying_groups(column, item)
    return groups > 0 and varying <= 0.1 * groups
