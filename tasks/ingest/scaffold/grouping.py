"""Tell what each export holds, which exports make one table together, and how two files fit each other."""

import re
from dataclasses import dataclass
from enum import Enum, auto
from itertools import pairwise

from supplymix.schemas.keys import ITEM, SUPPLIER
from supplymix.schemas.text import column_key, counted, listed
from supplymix.tasks.ingest.layout.documents import document_key
from supplymix.tasks.ingest.scaffold import figures
from supplymix.tasks.ingest.scaffold.bid_comparison import Comparison, find_comparison
from supplymix.tasks.ingest.scaffold.exports import Column, Export, groups_of
from supplymix.tasks.ingest.scaffold.names import item_candidates, supplier_candidates
from supplymix.tasks.ingest.vocabulary import Certainty, words_of

_MOST_STATUSES = 12
# Words in the header of the supplier or the price which show that the rows are bids.
_BID_WORDS = re.compile(r"\b(bid|tenderer|quot|offer|bieter|anbieter|angebot|soumission|offre|licitador|ofer)")


class Kind(Enum):
    """What an export seems to hold."""

    COMPARISON = auto()
    OFFERS = auto()  # or priced rows that may yet turn out to be purchases
    DELIVERIES = auto()
    DEMAND = auto()
    OTHER = auto()  # nothing that makes a table by itself, such as document headers


@dataclass(eq=False)
class Group:
    """Files or sheets that can be read as one table."""

    kind: Kind
    exports: list[Export]
    comparison: Comparison | None = None

    @property
    def names_suppliers(self) -> bool:
        """Whether it tells its suppliers: in a column, in headings, or by being a file or a sheet for each."""
        first = self.exports[0]
        return bool(self.comparison or supplier_candidates(first) or len(self.exports) > 1 or supplier_cell(first))

    def __str__(self) -> str:
        rows = counted(sum(export.size for export in self.exports), "row")
        return f"{listed((export.label for export in self.exports), 3)}, with {rows}"


def grouped(exports: list[Export]) -> list[Group]:
    """Group the exports that hold a table: several sheets of one file, or the same sheet of several, that are alike."""
    groups: list[Group] = []
    for export in [export for export in exports if export.size]:
        comparison = find_comparison(export)
        new = Group(Kind.COMPARISON if comparison else _kind_of(export), [export], comparison)
        if new.kind is not Kind.OTHER and not any(_absorbs(group, new) for group in groups):
            groups.append(new)
    return _useful(groups)


def _kind_of(export: Export) -> Kind:
    """Tell what an export that is no bid comparison holds, from which columns it has."""
    has_item, has_supplier = bool(item_candidates(export)), bool(supplier_candidates(export))
    has_price, has_amount = bool(figures.price_candidates(export)), bool(export.numbers("amount", "local_amount"))
    has_quantity = bool(export.numbers(*figures.QUANTITY_ROLES))
    if has_price and export.numbers("tier_quantity", "min_order") and not has_quantity:
        return Kind.OFFERS
    if has_item + has_supplier + (has_price or has_amount) + has_quantity < 2:
        return Kind.OTHER
    if has_price:
        is_ordered = export.numbers("ordered_quantity") and not shows_quotes(export)
        return Kind.DELIVERIES if shows_purchases(export) or is_ordered else Kind.OFFERS
    if not has_quantity:
        is_item_certain = has_item and item_candidates(export)[0].is_certain
        return Kind.DELIVERIES if is_item_certain and has_supplier and has_amount else Kind.OTHER
    return (
        Kind.DELIVERIES
        if has_supplier or has_amount or export.dates("delivery_date") or export.having("movement")
        else Kind.DEMAND
    )


def shows_purchases(export: Export) -> bool:
    """Tell whether something in an export shows that its rows were ordered or received."""
    has_figures = export.numbers(*figures.QUANTITY_ROLES) or figures.unrecognised_numbers(export)
    if not has_figures and figures.price_candidates(export):
        return False
    statuses = [cell for column in export.having("status") for cell in column.distinct[:_MOST_STATUSES]]
    if export.dates("delivery_date") or any(export.vocabulary.meaning(cell, ["received"]) for cell in statuses):
        return True
    is_placed = export.dates("order_date", "due_date") or export.having("movement")
    if export.numbers("received_quantity"):
        # Offers may carry a supplier's record, summed: they then have terms or our own headers, and no dates.
        headers = [column_key(column.header) for column in export.columns]
        is_record = "units_late" in headers or ("units_rejected" in headers and _lists_each_offer_once(export))
        has_terms = export.numbers("capacity", "min_order") or is_record
        return not has_terms or bool(is_placed or export.dates("unclear_date") or export.having("document"))
    are_payments = not has_figures and export.dates("unclear_date")
    return bool(is_placed or are_payments) and not shows_quotes(export)


def _lists_each_offer_once(export: Export) -> bool:
    keys = [column.cells for column in (*supplier_candidates(export)[:1], *item_candidates(export)[:1])]
    return len(set(zip(*keys, strict=True))) == export.size


def shows_quotes(export: Export) -> bool:
    """Tell whether something in an export, or in its name, shows that its rows are quotes or bids."""
    headers = [column.header for column in (*supplier_candidates(export)[:1], *figures.price_candidates(export)[:1])]
    names = [] if export.dates("order_date", "due_date") else [export.sheet or export.path.stem]
    is_named_so = any(_BID_WORDS.search(" ".join(words_of(text))) for text in (*headers, *names))
    return is_named_so or bool(export.dates("offer_date", "valid_to") or export.numbers("tier_quantity"))


def _absorbs(group: Group, new: Group) -> bool:
    """Add the new group's one export to the group if they can be read as one table, and tell whether it was."""
    (export,), first = new.exports, group.exports[0]
    places = [(part.path, part.sheet) for part in (*group.exports, export)]
    if (
        group.kind is not new.kind
        or group.kind is Kind.DEMAND
        or min(map(len, map(set, zip(*places, strict=True)))) > 1
    ):
        return False
    if group.comparison and new.comparison:
        if not (both := group.comparison.with_bidders_of(new.comparison)):
            return False
        group.comparison = both
    elif (
        len(
            {
                frozenset(column_key(column.header) for column in part.columns if column.is_certain)
                for part in (first, export)
            }
        )
        > 1
    ):
        return False
    group.exports.append(export)
    return True


def _useful(groups: list[Group]) -> list[Group]:
    """Leave out what only comes with bids or lines: a summary, an estimate, an empty form, standard prices."""

    def is_outranked(group: Group) -> bool:
        siblings = [other for other in groups if other is not group and other.exports[0].path == group.exports[0].path]
        if group.kind is Kind.DEMAND:
            return any(
                other.comparison and other.comparison.shared.numbers(*figures.QUANTITY_ROLES) for other in siblings
            )
        is_item_master = group.kind is Kind.OFFERS and not group.exports[0].numbers("unit_price") and len(groups) > 1
        return not group.names_suppliers and (is_item_master or any(other.names_suppliers for other in siblings))

    return [group for group in groups if not is_outranked(group)]


def as_offers_and_breaks(rivals: list[Group]) -> tuple[Group, Group] | None:
    """Return two tables of prices as the offers and their price breaks, if one has a row for each tier."""
    if len(rivals) != 2 or any(group.kind is not Kind.OFFERS or group.exports[1:] for group in rivals):
        return None

    def has_tiers(export: Export) -> bool:
        names = [*supplier_candidates(export)[:1], *item_candidates(export)[:1]]
        repeats = len(names) < 2 or len(groups_of(*names)) < export.size
        return bool(export.numbers("tier_quantity") or (export.numbers("min_order") and repeats))

    listing, breaks = sorted(rivals, key=lambda group: has_tiers(group.exports[0]))
    return (listing, breaks) if has_tiers(breaks.exports[0]) and not has_tiers(listing.exports[0]) else None


def join_key(lines: Export, headers: Export) -> tuple[Column, Column, int] | None:
    """Return the two columns by which most lines find one header, and how many lines find none."""
    best: tuple[tuple[bool, int], Column, Column] | None = None
    for header_key in headers.columns:
        keys = [document_key(cell) for cell in header_key.cells if cell]
        if (
            not header_key.title
            or not keys
            or len(known := set(keys)) < len(keys)
            or header_key.role not in (None, "other", "document", "line", ITEM)
        ):
            continue
        for line_key in lines.columns:
            is_namesake = column_key(line_key.header) == column_key(header_key.header)
            if line_key.title and (line_key.role == "document" or (is_namesake and line_key.role in (None, "other"))):
                found = sum(count for cell, count in line_key.counts.items() if document_key(cell) in known)
                if found >= lines.size / 2 and (not best or (is_namesake, found) > best[0]):
                    best = (is_namesake, found), line_key, header_key
    return (best[1], best[2], lines.size - best[0][1]) if best else None


def supplier_cell(export: Export) -> tuple[str, str] | None:
    """Return the address and text of the cell above the header that follows a label such as 'Supplier:'."""
    for number, cells in export.top:
        filled = [position for position, cell in enumerate(cells[:26]) if cell]
        for label, value in pairwise(filled):
            match = export.vocabulary.match(cells[label])
            if number < export.header_row and match and match.role == SUPPLIER and match.certainty != Certainty.PART:
                return f"{chr(ord('A') + value)}{number}", cells[value]
    return None
