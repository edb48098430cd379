"""Recognise a bid comparison, which has a column or a block of columns for each bidder, and draft its settings."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass, field, replace
from itertools import combinations, compress, pairwise

import numpy as np

from supplymix.schemas.headers import Role
from supplymix.schemas.inputs import CAPACITY, FIXED, MIN_ORDER, PRICE
from supplymix.schemas.keys import ITEM, SUPPLIER
from supplymix.schemas.numeric import Mask, Vector
from supplymix.schemas.text import column_key, folded, is_total_label, is_total_word, quoted
from supplymix.tasks.ingest.layout.bidders import BLOCK_TITLE_ROWS, without_name
from supplymix.tasks.ingest.parsing.numbers import decimal_mark
from supplymix.tasks.ingest.row_marks import DISCOUNT_ROLES, describe_counts
from supplymix.tasks.ingest.scaffold import figures
from supplymix.tasks.ingest.scaffold.any_table import Located, ask_for_decimal_mark, ignore_namesakes
from supplymix.tasks.ingest.scaffold.draft import Draft, Option, Settings, TableDraft
from supplymix.tasks.ingest.scaffold.exports import Column, Export, as_columns, groups_of, stacked
from supplymix.tasks.ingest.scaffold.further_keys import SITE, draft_site, key_columns
from supplymix.tasks.ingest.scaffold.names import ask_for_column, supplier_candidates
from supplymix.tasks.ingest.scaffold.offers import draft_no_bids, draft_terms

# Bids for one item seldom differ, on the whole, by more than this factor.
_LIKE_BIDS = 3
_LONGEST_NAME = 80
_LEGAL_FORM = re.compile(
    r"\w,? (Inc|LLC|Ltd|Limited|Corp|Corporation|Company|Co|GmbH|AG|SARL|SAS|S\.?A|BV)\.?$|[a-z] KG$"
)
# A unit price is a whole number of cents times a quantity below this by chance, too often to say anything.
_LARGE_QUANTITY = 7


@dataclass(frozen=True, eq=False)
class Comparison:
    """A bid comparison: the column of prices under each heading, and the export with only the columns they share."""

    prices: dict[str, Column]
    price_title: str | None  # within a block; None if each bidder has one column
    shared: Export
    blocks: dict[str, list[Column]] = field(default_factory=dict)  # each heading's columns, under their own titles
    holds_totals: bool = False  # whether the titles say that the figures are for the whole line

    @property
    def bidders(self) -> list[str]:
        """The headings that are not the buyer's own figures, such as an estimate, and have some price."""
        vocabulary = self.shared.vocabulary
        return [
            name
            for name, column in self.prices.items()
            if not vocabulary.names_estimate(name) and not is_total_word(name) and (column.numbers > 0).any()
        ]

    def as_offers(self, is_line: Mask) -> Export | None:
        """Return the bidders' own columns one below the other, as `wide` reads them; None if each has only a price."""
        quantities = self.shared.numbers(*figures.QUANTITY_ROLES)[:1]
        parts = [
            replace(self.shared, columns=[*self.blocks[name], *quantities])
            for name in self.bidders
            if name in self.blocks
        ]
        return stacked([part.where(is_line) for part in parts]) if parts else None

    def with_bidders_of(self, other: "Comparison") -> "Comparison | None":
        """Return the two as one, if the other has the same rows under other bidders' names, as a further page has."""
        own, theirs = ([column.cells for column in part.shared.having("description", ITEM)] for part in (self, other))
        if own != theirs or self.price_title != other.price_title or set(self.bidders) & set(other.bidders):
            return None
        return replace(self, prices=self.prices | other.prices, blocks=self.blocks | other.blocks)


def find_comparison(export: Export) -> Comparison | None:
    """Return the export as a bid comparison, if it is one: it names no supplier in a column, and has rival prices."""
    if supplier_candidates(export):
        return None
    found = (find(export) for find in (_blocks, _named_prices, _lone_columns))
    return next((comparison for comparison in found if comparison and comparison.bidders), None)


def _blocks(export: Export) -> Comparison | None:
    """Find a row in which a price's title comes several times, with the bidders' names in a row above it."""
    header_index = next(index for index, (number, _) in enumerate(export.top) if number == export.header_row)
    for index in range(max(0, header_index - 1), min(len(export.top), header_index + BLOCK_TITLE_ROWS)):
        titles = export.top[index][1]
        positions = _repeated_price_positions(titles, export)
        for _, row in export.top[max(0, index - BLOCK_TITLE_ROWS) : index] if positions else ():
            if spans := _spans_under_names(row, positions):
                below = export.where(line >= index - header_index for line in range(export.size))
                header = [title or above for title, above in zip(titles, export.top[header_index][1], strict=True)]
                return _from_blocks(below, header, spans, titles[positions[0]])
    return None


def _repeated_price_positions(cells: list[str], export: Export) -> list[int]:
    """Return where the title of a price stands in a row, if it comes several times."""
    titles = Counter(
        column_key(cell) for cell in cells if (match := export.vocabulary.match(cell)) and match.role == PRICE
    )
    title = next((key for key, count in titles.most_common(1) if count > 1), None)
    return [position for position, cell in enumerate(cells) if column_key(cell) == title]


def _spans_under_names(row: list[str], positions: list[int]) -> dict[str, range] | None:
    """Return each block's columns by the name at its start, if the row names each block differently."""
    width = min(after - before for before, after in pairwise(positions))
    for offset in range(min(width, positions[0] + 1)):
        names = {" ".join(row[position - offset].split()): position - offset for position in positions}
        if all(re.search(r"[^\W\d]", name) for name in names) and len(set(map(folded, names))) == len(positions):
            return {name: range(start, min(start + width, len(row))) for name, start in names.items()}
    return None


def _from_blocks(export: Export, header: list[str], spans: dict[str, range], price_title: str) -> Comparison:
    """Return the comparison whose blocks are these spans of the export's columns, which have this header."""
    cells = [column.cells for column in export.columns]
    blocks = {
        name: as_columns([header[at] for at in span], [cells[at] for at in span], export.vocabulary)
        for name, span in spans.items()
    }
    prices = {
        name: next(column for column in block if column_key(column.header) == column_key(price_title))
        for name, block in blocks.items()
    }
    in_blocks = {position for span in spans.values() for position in span}
    shared = [column for at, column in enumerate(as_columns(header, cells, export.vocabulary)) if at not in in_blocks]
    return Comparison(prices, price_title, replace(export, columns=shared), blocks)


def _named_prices(export: Export) -> Comparison | None:
    """Find headers that are one title with different names, as 'Aspen price' and 'Beech price', or their totals."""
    for role in (PRICE, "amount"):
        by_title = _named_columns(export, role)
        title = max(by_title, key=lambda title: (len(by_title[title]), len(title)), default="")
        if len(prices := by_title.get(title, {})) > 1:
            own = {
                name: {rest: column for column in export.columns if (rest := without_name(column.header, name))}
                for name in prices
            }
            blocks = {
                name: as_columns(list(columns), [column.cells for column in columns.values()], export.vocabulary)
                for name, columns in own.items()
            }
            shared = [
                column for column in export.columns if not any(column in columns.values() for columns in own.values())
            ]
            return Comparison(prices, title, replace(export, columns=shared), blocks, holds_totals=role == "amount")
    return None


def _named_columns(export: Export, role: Role) -> dict[str, dict[str, Column]]:
    """Return the columns whose header is a title of this role beside other words, by that title and those words."""
    found: dict[str, dict[str, Column]] = {}
    for column in [column for column in export.numbers(role) if not column.is_certain]:
        words = re.findall(r"[^\s_()\[\]:/-]+", column.header)
        for title in (" ".join(part) for cut in range(1, len(words)) for part in (words[:cut], words[cut:])):
            match, name = export.vocabulary.match(title), (without_name(column.header, title) or "").strip("()[] ")
            if match and match.role == role and name and without_name(column.header, name):
                found.setdefault(folded(title), {})[name] = column
    return found


def _lone_columns(export: Export) -> Comparison | None:
    """Find columns of like numbers whose headers could be names, in an export with no column for the price."""
    if any(column.is_certain for column in export.numbers(PRICE)) or not export.having(ITEM, "description", "line"):
        return None
    sites = key_columns(export, "site")
    prices = {
        column.title: column
        for column in export.columns
        if column not in sites
        if column.title == " ".join(column.header.split()) and _could_be_name(column) and column.holds_numbers
    }
    if not any(_are_like(one.numbers, [other.numbers]) for one, other in combinations(prices.values(), 2)):
        return None
    return Comparison(
        prices, None, replace(export, columns=[column for column in export.columns if column.title not in prices])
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


def _draft_bidders(comparison: Comparison, draft: TableDraft) -> None:
    """List the bidders, or ask if some column may be no bid: its figures are unlike the others', or made from them."""
    bidders, label = comparison.bidders, comparison.shared.label
    if comparison.price_title:
        draft.map(PRICE, " ".join(comparison.price_title.split()))
    if left_out := [name for name in comparison.prices if name not in bidders]:
        draft.say(f"In {label}, the figures under {quoted(left_out)} are not read as a bid.")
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
    if _LEGAL_FORM.search(name):
        return False
    if comparison.shared.vocabulary.hints_at_estimate(name) or is_total_label(name):
        return True
    if comparison.price_title:
        return False
    column = comparison.prices[name]
    others = [comparison.prices[other].numbers for other in comparison.bidders if other != name]
    # A year, or a few capitals as in LPP, is as likely to head last year's price as to be a name.
    if not others or re.search(r"_|^[A-Z]{2,3}$|\b(19|20)\d\d\b", name) or column.role not in (None, SUPPLIER):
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
    site = draft_site(export, located.sites, offers)
    lines_only = export.where(is_line)
    names = [
        export.named(column.title) for column in _line_names(lines_only, located.known_items, lines_only.again(site))
    ]
    if not names:
        ask_for_column(ITEM, "the item", export, [column for column in export.unrecognised() if column.words], offers)
        return offers.draft
    is_line &= np.array([not is_total_word(cell) for cell in names[0].cells])
    is_total = np.array(
        [any(is_total_label(column.cells[row]) for column in export.columns) for row in range(export.size)]
    )
    rows = _row_settings(names, site, quantity, is_line, has_second_header=export.size < located.export.size)
    offers.set(**rows)
    _account_for_other_rows(export, names[0], quantity, prices, ~is_line & ~is_total, offers)
    if quantity:
        _ask_if_line_totals(comparison, quantity, prices, is_line, is_total & ~is_line, offers)
    lines = [replace(column, cells=list(compress(column.cells, is_line))) for column in prices]
    draft_no_bids(export.where(is_line), lines, True, offers)
    if (own := comparison.as_offers(is_line)) and not comparison.holds_totals:
        price = figures.price_candidates(own)[:1]
        extensions = figures.confirmed_extensions(own, price, own.numbers("amount"))
        draft_terms(own, next(iter(price), None), None, next(iter(extensions), None), offers)
    ask_for_decimal_mark(export, lines, offers)
    ignore_namesakes(export, (CAPACITY, MIN_ORDER, FIXED), offers)
    if quantity and "demand" not in located.others:
        offers.draft.add(_draft_demand(located, quantity, lines, rows))
    return offers.draft


def _account_for_other_rows(
    export: Export, item: Column, quantity: Column | None, prices: list[Column], is_other: Mask, draft: TableDraft
) -> None:
    """Ask about the rows that are left out though they are no totals: items with no bid, and figures with no item."""
    labels = [
        next(filter(None, (column.cells[row] for column in (item, *export.columns))), "") for row in range(export.size)
    ]
    is_wanted = quantity.numbers > 0 if quantity else np.zeros(export.size, dtype=bool)
    has_figure = np.any([np.nan_to_num(column.numbers) != 0 for column in prices], axis=0)
    is_discount = [bool((match := export.vocabulary.match(label)) and match.role in DISCOUNT_ROLES) for label in labels]
    if unbid := list(compress(labels, is_other & is_wanted)):
        text = f"In {export.label}, nobody has a price for {quoted(unbid)}. The award can cover only the other items."
        draft.ask(text, [draft.option("Go on without them.")])
    if extras := list(compress(labels, is_other & ~is_wanted & (has_figure | is_discount))):
        text = (
            f"In {export.label}, the rows {quoted(extras)} have no quantity, and are left out. If they hold a discount "
            "or a charge, add that by a formula or as supplier_fixed_cost."
        )
        draft.ask(text, [draft.option("Go on without those rows.")])


def _ask_if_line_totals(
    comparison: Comparison, quantity: Column, prices: list[Column], is_line: Mask, is_total: Mask, draft: TableDraft
) -> None:
    """Ask whether the figures are for the whole line, if a title, a row of totals or their size suggests it."""
    counts, bids = quantity.numbers[is_line], np.nan_to_num([column.numbers[is_line] for column in prices])
    if (comparison.price_title and not comparison.holds_totals) or (counts == 1).all():
        return
    totals = np.array([column.numbers[is_total] for column in prices])
    add_up = np.isclose(totals, bids.sum(axis=1, keepdims=True), rtol=1e-4).any()
    cents = (100 * bids / counts)[bids > 0]
    divide_evenly = (cents >= 100).all() and np.allclose(cents, np.round(cents)) and counts.max() >= _LARGE_QUANTITY
    if comparison.holds_totals or add_up or divide_evenly:
        per_unit = draft.setting(columns={"line_quantity": quantity.title})
        per_unit.add(Draft({"formulas": {PRICE: f"{PRICE} / line_quantity"}}))
        options = [Option("For the whole line: divide them by its quantity.", per_unit), draft.option("For one unit.")]
        draft.ask(
            f"In {comparison.shared.label}, what are the bidders' figures for, such as {prices[0].describe()}?", options
        )


def _line_names(export: Export, known: Collection[str], site: Column | None) -> list[Column]:
    """Return the column that tells a comparison's rows apart, or else a pair that does, or else the likeliest.

    With a `site`, it need tell apart only the rows of each.
    """
    sites = [site] if site else []
    names = set(map(folded, known))
    candidates = [column for column in export.having("description", ITEM, "line") if column.filled == 1]
    candidates.sort(key=lambda column: (not names & set(map(folded, column.distinct)), _is_prose(column)))
    if unique := [column for column in candidates if len(groups_of(column, *sites)) == export.size]:
        return unique[:1]
    partners = [column for column in export.having("line", ITEM, "category", "unit") if column.filled == 1]
    pairs = ([first, second] for first in candidates for second in partners)
    return next((pair for pair in pairs if len(groups_of(*pair, *sites)) == export.size), candidates[:1])


def _is_prose(column: Column) -> bool:
    """Tell whether some cells are too long to serve as names."""
    return max(map(len, column.distinct)) > _LONGEST_NAME


def _row_settings(
    names: list[Column], site: Column | None, quantity: Column | None, is_line: Mask, *, has_second_header: bool
) -> Settings:
    """Return the settings, the same for the offers and the demand, that name the items and leave out other rows."""
    item, *parts = names
    lines = list(compress(zip(*(column.cells for column in (*names, site) if column), strict=True), is_line))
    details = [column.title for column in parts] + ["row"] * (len(set(lines)) < len(lines))
    kept = set(compress(item.cells, is_line))
    others = list(dict.fromkeys([*compress(item.cells, ~is_line), *[""] * has_second_header]))
    exclude = {item.title: [cell for cell in others if cell not in kept and not (details and cell)]}
    if quantity and len(exclude[item.title]) < len(others):
        exclude[quantity.title] = [""]
    settings = {
        "columns": {ITEM: item.title} | ({SITE: site.title} if site else {}),
        "split_items_by": details,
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
