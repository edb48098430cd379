"""Recognise a bid comparison, which has a column or a block of columns for each bidder, and draft its settings."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, replace
from itertools import combinations, compress

import numpy as np

from supplymix.schemas.inputs import (
    CAPACITY,
    FIXED,
    MIN_ORDER,
    PRICE,
)
from supplymix.schemas.keys import ITEM, SUPPLIER
from supplymix.schemas.numeric import Mask, Vector
from supplymix.schemas.text import column_key, folded, is_total_label, is_total_word, quoted
from supplymix.tasks.ingest.layout.bidders import BLOCK_TITLE_ROWS, without_name
from supplymix.tasks.ingest.parsing.numbers import decimal_mark
from supplymix.tasks.ingest.row_marks import describe_counts
from supplymix.tasks.ingest.scaffold import figures
from supplymix.tasks.ingest.scaffold.any_table import Located, ask_for_decimal_mark, ignore_namesakes
from supplymix.tasks.ingest.scaffold.draft import Draft, Settings, TableDraft
from supplymix.tasks.ingest.scaffold.exports import Column, Export, as_columns, groups_of
from supplymix.tasks.ingest.scaffold.names import (
    ask_for_column,
    supplier_candidates,
)
from supplymix.tasks.ingest.scaffold.offers import draft_no_bids

# Bids for one item seldom differ, on the whole, by more than this factor.
_LIKE_BIDS = 3
_LONGEST_NAME = 80


@dataclass(frozen=True, eq=False)
class Comparison:
    """A bid comparison: the column of prices under each heading, and the export with only the columns they share."""

    prices: dict[str, Column]
    price_title: str | None  # within a block; None if each bidder has one column
    shared: Export

    @property
    def bidders(self) -> list[str]:
        """The headings that are not the buyer's own figures, such as an estimate, and have some price."""
        vocabulary = self.shared.vocabulary
        return [
            name
            for name, column in self.prices.items()
            if not vocabulary.names_estimate(name) and not is_total_word(name) and (column.numbers > 0).any()
        ]

    def with_bidders_of(self, other: "Comparison") -> "Comparison | None":
        """Return the two as one, if the other has the same rows under other bidders' names, as a further page has."""
        own, theirs = ([column.cells for column in part.shared.having("description", ITEM)] for part in (self, other))
        if own != theirs or self.price_title != other.price_title or set(self.bidders) & set(other.bidders):
            return None
        return replace(self, prices=self.prices | other.prices)


def find_comparison(export: Export) -> Comparison | None:
    """Return the export as a bid comparison, if it is one: it names no supplier in a column, and has rival prices."""
    if supplier_candidates(export):
        return None
    found = (find(export) for find in (_blocks, _named_prices, _lone_columns))
    return next((comparison for comparison in found if comparison and comparison.bidders), None)


def _blocks(export: Export) -> Comparison | None:
    """Find a row in which a price's title comes several times, with the bidders' names in a row above it."""

    def price_positions(cells: list[str]) -> list[int]:
        titles = [cell for cell in cells if (match := export.vocabulary.match(cell)) and match.role == PRICE]
        title = next((key for key, count in Counter(map(column_key, titles)).most_common(1) if count > 1), None)
        return [position for position, cell in enumerate(cells) if column_key(cell) == title]

    header_index = next(index for index, (number, _) in enumerate(export.top) if number == export.header_row)
    for index in range(max(0, header_index - 1), min(len(export.top), header_index + BLOCK_TITLE_ROWS)):
        if not (positions := price_positions(titles := export.top[index][1])):
            continue
        for _, row in export.top[max(0, index - BLOCK_TITLE_ROWS) : index]:
            if names := _names_over(row, positions):
                below = export.where(line >= index - header_index for line in range(export.size))
                header = [title or above for title, above in zip(titles, export.top[header_index][1], strict=True)]
                columns = as_columns(header, [column.cells for column in below.columns], export.vocabulary)
                repeated = {key for key, count in Counter(map(column_key, titles)).items() if count >= len(positions)}
                shared = [
                    column
                    for column, title in zip(columns, titles, strict=True)
                    if not title or column_key(title) not in repeated
                ]
                prices = {name: columns[position] for name, position in names.items()}
                return Comparison(prices, titles[positions[0]], _with_columns(below, shared))
    return None


def _names_over(row: list[str], positions: list[int]) -> dict[str, int] | None:
    """Return the price's position by the name at the start of its block, if the row names each block differently."""
    width = positions[1] - positions[0]
    for offset in range(min(width, positions[0] + 1)):
        names = [row[position - offset] for position in positions]
        if all(re.search(r"[^\W\d]", name) for name in names) and len(set(map(folded, names))) == len(names):
            return {" ".join(name.split()): position for name, position in zip(names, positions, strict=True)}
    return None


def _named_prices(export: Export) -> Comparison | None:
    """Find headers that are one price's title with different names, such as 'Aspen price' and 'Beech price'."""
    columns = [column for column in export.numbers(PRICE) if not column.is_certain]
    splits: dict[str, dict[str, Column]] = {}
    for column in columns:
        words = re.findall(r"[^\s_()\[\]:/-]+", column.header)
        for cut in range(1, len(words)):
            for title in (" ".join(words[:cut]), " ".join(words[cut:])):
                match = export.vocabulary.match(title)
                name = without_name(column.header, title)
                if match and match.role == PRICE and name and without_name(column.header, name := name.strip("()[] ")):
                    splits.setdefault(folded(title), {})[name] = column
    if not splits:
        return None
    title = max(splits, key=lambda title: (len(splits[title]), len(title)))
    if len(prices := splits[title]) < 2:
        return None
    shared = [column for column in export.columns if not any(without_name(column.header, name) for name in prices)]
    return Comparison(prices, title, _with_columns(export, shared))


def _lone_columns(export: Export) -> Comparison | None:
    """Find columns of like numbers whose headers could be names, in an export with no column for the price."""
    if any(column.is_certain for column in export.numbers(PRICE)) or not export.having(ITEM, "description", "line"):
        return None
    prices = {
        column.title: column
        for column in export.columns
        if column.title == " ".join(column.header.split()) and _could_be_name(column) and column.holds_numbers
    }
    if not any(_are_like(one.numbers, [other.numbers]) for one, other in combinations(prices.values(), 2)):
        return None
    return Comparison(
        prices, None, _with_columns(export, [column for column in export.columns if column.title not in prices])
    )


def _could_be_name(column: Column) -> bool:
    """Tell whether a header may name a bidder. 'Supplier A' and 'City Paving' have known words within them."""
    return not column.is_certain and column.role in (None, SUPPLIER, "other", ITEM, "freight")


def _are_like(own: Vector, others: list[Vector]) -> bool:
    """Tell whether a column's figures are of the same size as the others' in the rows that they share, if any."""
    rest = np.where(np.array(others) > 0, others, np.nan)
    shared = (own > 0) & ~np.isnan(rest).all(axis=0)
    ratio = np.median(own[shared] / np.nanmedian(rest[:, shared], axis=0)) if shared.any() else 1
    return bool(1 / _LIKE_BIDS <= ratio <= _LIKE_BIDS)


def _with_columns(export: Export, columns: list[Column]) -> Export:
    return replace(export, columns=columns)


def _draft_bidders(comparison: Comparison, draft: TableDraft) -> None:
    """List the bidders, or ask if some column may be no bid: its figures are unlike the others', or made from them."""
    bidders, label = comparison.bidders, comparison.shared.label
    if comparison.price_title:
        draft.map(PRICE, " ".join(comparison.price_title.split()))
    if left_out := [name for name in comparison.prices if name not in bidders]:
        draft.say(f"In {label}, {quoted(left_out)} is not a bid, and is not read.")
    doubtful = [name for name in bidders if _is_doubtful(name, comparison)]
    if not doubtful:
        draft.set(wide={"suppliers": bidders, "value": PRICE})
        draft.say(f"{label} has the unit prices of {quoted(bidders, 12)} side by side.")
        return
    sure = [name for name in bidders if name not in doubtful]
    each_in_turn = [[name for name in bidders if name in sure or name == added] for added in doubtful[:4] if sure]
    lists = [list(names) for names in dict.fromkeys(map(tuple, (sure, *each_in_turn, bidders))) if names]
    options = [draft.option(f"{quoted(names, 20)}.", wide={"suppliers": names, "value": PRICE}) for names in lists]
    found = "; ".join(f"{name} has {describe_counts(comparison.prices[name].counts, 2)}" for name in doubtful[:4])
    draft.ask(
        f"Which headings of {label} are bidders, with their unit prices? Some may be something else: {found}.", options
    )


def _is_doubtful(name: str, comparison: Comparison) -> bool:
    """Tell whether a heading may be about something else, or a lone column's figures do not look like a bid."""
    if comparison.shared.vocabulary.hints_at_estimate(name) or is_total_label(name):
        return True
    if comparison.price_title:
        return False
    column = comparison.prices[name]
    others = [comparison.prices[other].numbers for other in comparison.bidders if other != name]
    if not others or "_" in name or column.role not in (None, SUPPLIER):
        return True
    return not _are_like(column.numbers, others) or _is_derived(column.numbers, others)


def _is_derived(own: Vector, others: list[Vector]) -> bool:
    """Tell whether a column is, row by row, the least, the greatest, the mean or the sum of several others."""
    figures = np.array([own, *others])
    own, *rest = figures[:, (figures > 0).all(axis=0)]
    summaries = (np.min(rest, axis=0), np.max(rest, axis=0), np.mean(rest, axis=0), np.sum(rest, axis=0))
    return len(rest) > 1 and own.size > 1 and any(np.allclose(own, summary, atol=0.011) for summary in summaries)


def draft_comparison(located: Located, comparison: Comparison) -> Draft:
    """Draft a bid comparison as the offers and, if it has quantities and no other file does, as the demand."""
    offers, export = located.start("offers"), comparison.shared
    _draft_bidders(comparison, offers)
    prices = [comparison.prices[name] for name in comparison.bidders]
    quantity = next(iter(export.numbers(*figures.QUANTITY_ROLES)), None)
    # Headings, totals and notes lack a quantity or a price. So does an item with no bid, which cannot be awarded.
    is_line = np.any([column.numbers > 0 for column in prices], axis=0) & (quantity.numbers > 0 if quantity else True)
    names = [export.named(column.title) for column in _line_names(export.where(is_line), located.known_items)]
    if not names:
        ask_for_column(ITEM, "the item", export, [column for column in export.unrecognised() if column.words], offers)
        return offers.draft
    is_line &= np.array([not is_total_word(cell) for cell in names[0].cells])
    rows = _row_settings(names, quantity, is_line, has_second_header=export.size < located.export.size)
    offers.set(**rows)
    if left_out := [cell for cell in rows.get("exclude", {}).get(names[0].title, ()) if cell]:
        offers.say(f"Rows that are headings or totals, or have no bid, are left out: {quoted(left_out, 4)}.")
    lines = [replace(column, cells=list(compress(column.cells, is_line))) for column in prices]
    draft_no_bids(export.where(is_line), lines, True, offers)
    ask_for_decimal_mark(export, lines, offers)
    ignore_namesakes(export, (CAPACITY, MIN_ORDER, FIXED), offers)
    if quantity and "demand" not in located.others:
        offers.draft.add(_draft_demand(located, quantity, lines, rows))
    return offers.draft


def _line_names(export: Export, known: Collection[str]) -> list[Column]:
    """Return the column that tells a comparison's rows apart, or else a pair that does, or else the likeliest."""
    names = set(map(folded, known))
    candidates = [column for column in export.having("description", ITEM, "line") if column.filled == 1]
    candidates.sort(key=lambda column: (not names & set(map(folded, column.distinct)), _is_prose(column)))
    if unique := [column for column in candidates if len(groups_of(column)) == export.size]:
        return unique[:1]
    partners = [column for column in export.having("line", ITEM, "category", "unit") if column.filled == 1]
    pairs = ([first, second] for first in candidates for second in partners)
    return next((pair for pair in pairs if len(groups_of(*pair)) == export.size), candidates[:1])


def _is_prose(column: Column) -> bool:
    """Tell whether some cells are too long to serve as names."""
    return max(map(len, column.distinct)) > _LONGEST_NAME


def _row_settings(names: list[Column], quantity: Column | None, is_line: Mask, *, has_second_header: bool) -> Settings:
    """Return the settings, the same for the offers and the demand, that name the items and leave out other rows."""
    item, *parts = names
    kept = set(compress(item.cells, is_line))
    others = list(dict.fromkeys([*compress(item.cells, ~is_line), *[""] * has_second_header]))
    exclude = {item.title: [cell for cell in others if cell not in kept and not (parts and cell)]}
    if quantity and len(exclude[item.title]) < len(others):
        exclude[quantity.title] = [""]
    settings = {
        "columns": {ITEM: item.title},
        "split_items_by": [column.title for column in parts],
        "exclude": {title: cells for title, cells in exclude.items() if cells},
    }
    return {key: value for key, value in settings.items() if value}


def _draft_demand(located: Located, quantity: Column, prices: list[Column], rows: Settings) -> Draft:
    """Draft the comparison's quantities as the demand. The prices may be all that shows their decimal mark."""
    demand = TableDraft(Draft(), "demand")
    demand.set(**located.demand_location or located.location, **rows)
    demand.map("quantity", quantity.title)
    mark = decimal_mark(reading for column in (quantity, *prices) for reading in column.readings.values())
    if mark and any(reading.is_ambiguous for reading in quantity.readings.values()):
        demand.set(decimal=mark)
    else:
        ask_for_decimal_mark(located.export, [quantity], demand)
    return demand.draft
