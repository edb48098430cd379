"""Decide which of a study's tables each of the user's files holds, and draft the study that reads them all."""

import glob
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from itertools import pairwise
from pathlib import Path
from typing import Any

from supplymix.schemas.headers import HeaderFile
from supplymix.schemas.inputs import KEYS
from supplymix.schemas.keys import ITEM, SUPPLIER
from supplymix.schemas.text import column_key, counted, folded, listed, quoted
from supplymix.tasks.ingest.layout.documents import document_key
from supplymix.tasks.ingest.scaffold import figures, offers
from supplymix.tasks.ingest.scaffold.any_table import Located
from supplymix.tasks.ingest.scaffold.bid_comparison import Comparison, draft_comparison, find_comparison
from supplymix.tasks.ingest.scaffold.deliveries import draft_deliveries
from supplymix.tasks.ingest.scaffold.draft import Draft, OpenQuestion, Option, TableDraft
from supplymix.tasks.ingest.scaffold.exports import Column, Export, groups_of, joined, read_exports, stacked
from supplymix.tasks.ingest.scaffold.names import item_candidates, supplier_candidates
from supplymix.tasks.ingest.vocabulary import Certainty, Match, words_of

_OUR_TABLES = ("suppliers", "priorities", "price_breaks")
_SURE_SUPPLIER = Match(Certainty.SYSTEM, 0, "supplier")
# Words in the header of the supplier or the price which show that the rows are bids.
_BID_WORDS = re.compile(r"\b(bid|tenderer|quot|offer|bieter|anbieter|angebot|soumission|offre|licitador|ofer)")
_QUANTITY_MEANS = {
    "demand": "What you asked for, repeated in each bid.",
    "tiers": "The quantity from which the row's price applies.",
    "bought": "What was bought: each row is a purchase.",
    "capacity": "The most that the supplier can deliver.",
    "unread": "Only what was quoted for: the price holds for any quantity.",
}


class Kind(Enum):
    """What an export seems to hold."""

    COMPARISON = auto()
    OFFERS = auto()  # or priced rows that may yet turn out to be purchases
    DELIVERIES = auto()
    DEMAND = auto()
    OTHER = auto()  # nothing that makes a table by itself, such as document headers


_TABLES = {Kind.COMPARISON: "offers", Kind.OFFERS: "offers", Kind.DELIVERIES: "deliveries", Kind.DEMAND: "demand"}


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
        return bool(self.comparison or supplier_candidates(first) or len(self.exports) > 1 or _supplier_cell(first))

    def __str__(self) -> str:
        rows = counted(sum(export.size for export in self.exports), "row")
        return f"{listed((export.label for export in self.exports), 3)}, with {rows}"


def draft_study(paths: Sequence[Path], folder: Path, sheet: str | None, own_headers: Sequence[HeaderFile]) -> Draft:
    """Return the draft of a study in `folder` that reads these files, or only this sheet of the workbooks."""
    exports = [export for path in dict.fromkeys(paths) for export in read_exports(path, sheet, own_headers)]
    return _Drafter(folder, own_headers).draft(exports)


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
        return Kind.DELIVERIES if _shows_purchases(export) else Kind.OFFERS
    if not has_quantity:
        return Kind.DELIVERIES if has_item and has_supplier and has_amount else Kind.OTHER
    return Kind.DELIVERIES if has_supplier or has_amount or export.dates("delivery_date") else Kind.DEMAND


def _shows_purchases(export: Export) -> bool:
    """Tell whether something in an export shows that its rows were ordered or received."""
    if not export.numbers(*figures.QUANTITY_ROLES) and not figures.unrecognised_numbers(export):
        return False
    if export.dates("delivery_date"):
        return True
    if export.numbers("received_quantity"):
        # Offers may carry a supplier's record, summed: they then have terms, or a count of late units, and no dates.
        has_terms = export.numbers("capacity", "min_order") or any(
            column_key(column.header) == "units_late" for column in export.columns
        )
        return not has_terms or bool(
            export.dates("order_date", "due_date", "unclear_date") or export.having("document")
        )
    signs = export.dates("order_date", "due_date") or export.numbers("ordered_quantity") or export.having("movement")
    return bool(signs) and not _shows_quotes(export)


def _shows_quotes(export: Export) -> bool:
    """Tell whether something in an export shows that its rows are quotes or bids."""
    headers = [column.header for column in (*supplier_candidates(export)[:1], *figures.price_candidates(export)[:1])]
    is_named_so = any(_BID_WORDS.search(" ".join(words_of(header))) for header in headers)
    return is_named_so or bool(export.dates("offer_date", "valid_to") or export.numbers("tier_quantity"))


class _Drafter:
    """Drafts a study in `folder`."""

    def __init__(self, folder: Path, own_headers: Sequence[HeaderFile]) -> None:
        self._folder, self._own_headers = folder, own_headers

    def draft(self, exports: list[Export]) -> Draft:
        """Return the draft for all the exports. It says which were not used."""
        draft = Draft()
        if ours := {export: table for export in exports if len(exports) > 1 and (table := _our_table(export))}:
            for export, table in ours.items():
                TableDraft(draft, table).set(**self._location([export]))
            exports = [export for export in exports if export not in ours] or exports
        by_table: dict[str, list[Group]] = {}
        for group in _useful(_grouped(exports)) or [Group(Kind.DELIVERIES, [max(exports, key=_known_headers)])]:
            by_table.setdefault(_TABLES[group.kind], []).append(group)
        used = [export for rivals in by_table.values() for group in rivals for export in group.exports]
        spare = [export for export in exports if export.size and export not in used]
        for table, rivals in by_table.items():
            others = {name: stacked(groups[0].exports) for name, groups in by_table.items() if name != table}
            draft.add(self._draft_table(rivals, others, spare))
        _account_for_unread(spare, {export.path for export in (*exports, *ours) if export not in spare}, draft)
        for export in [export for export in used if not export.is_whole]:
            draft.remarks.append(f"Only the first {export.size:,} rows of {export.label} were looked at.")
        return draft

    def _draft_table(self, rivals: list[Group], others: dict[str, Export], spare: list[Export]) -> Draft:
        """Draft one table, given the study's `others`. If several groups of files or sheets could be it, ask which."""
        if len(rivals) == 1:
            return self._draft_group(rivals[0], others, spare)
        if pair := _as_offers_and_breaks(rivals):
            listing, breaks = pair
            draft = self._draft_group(listing, others, spare)
            located = self._located(breaks, {"offers": listing.exports[0]})
            if not breaks.names_suppliers:
                located = self._with_headers(located, listing.exports[:1], draft) or located
            draft.add(offers.draft_price_breaks(located, breaks.exports[0].numbers("tier_quantity", "min_order")[0]))
            return draft
        rivals = sorted(rivals, key=lambda group: -sum(export.size for export in group.exports))
        options = [Option(f"{group}.", self._draft_group(group, others, spare)) for group in rivals]
        text = f"Several tables could be the {_TABLES[rivals[0].kind]}, and they cannot be read as one. Which is it?"
        return Draft(questions=[OpenQuestion(text, options)])

    def _located(self, group: Group, others: dict[str, Export]) -> Located:
        """Return a group as one export, with the names that the study's other tables have."""
        first = group.exports[0]
        suppliers = [
            name for other in others.values() for column in supplier_candidates(other)[:1] for name in column.distinct
        ]
        export = first if group.comparison else stacked(group.exports)
        longest = self._location([max(group.exports, key=lambda part: part.size)]) if group.exports[1:] else None
        items = _known_items(first, list(others.values()))
        return Located(export, self._location(group.exports), suppliers, items, set(others), longest)

    def _draft_group(self, group: Group, others: dict[str, Export], spare: list[Export]) -> Draft:
        """Draft the table that one file or several alike hold."""
        draft, located = Draft(), self._located(group, others)
        if system := located.export.vocabulary.system:
            draft.remarks.append(f"{located.export.label} has the headers of {system}.")
        if group.kind is Kind.DEMAND:
            draft.add(offers.draft_demand(located))
        elif group.comparison:
            draft.add(draft_comparison(located, group.comparison))
        else:
            located = self._with_headers(located, spare, draft) or _with_bidders(located, group.exports, draft)
            is_history = group.kind is Kind.DELIVERIES or _shows_purchases(located.export)
            draft.add(draft_deliveries(located) if is_history else _draft_priced_rows(located))
        return draft

    def _with_headers(self, located: Located, spare: list[Export], draft: Draft) -> Located | None:
        """Return the lines joined to a spare file that has one row for each of their documents, if there is one."""
        lines = located.export
        matches = [(pair, headers) for headers in spare if headers.size and (pair := _join_key(lines, headers))]
        if not matches:
            return None
        (line_key, header_key, unmatched), headers = matches[0]
        spare.remove(headers)
        keys = list(dict.fromkeys([line_key.title, header_key.title]))
        join = self._location([headers]) | {"key": keys if len(keys) > 1 else keys[0]}
        draft.remarks.append(
            f"Each line of {lines.label} takes the columns of its row in {headers.label}, by {keys[0]}."
        )
        if unmatched:
            join["unmatched"] = "leave-out"
            draft.remarks.append(f"{counted(unmatched, 'line')} of {lines.size:,} have no such row, and are left out.")
        export = joined(lines, headers, line_key, header_key, self._own_headers)
        return replace(located, export=export, location=located.location | {"join": join})

    def _location(self, group: list[Export]) -> dict[str, Any]:
        """Return the settings that find these files and sheets: by a pattern, if it matches just these."""
        paths, sheets = (
            list(dict.fromkeys(export.path for export in group)),
            list(dict.fromkeys(export.sheet for export in group)),
        )
        names = [_relative_path(path, self._folder) for path in paths]
        file: str | list[str] = names[0] if len(names) == 1 else names
        siblings = {
            path for path in paths[0].parent.glob(f"*{paths[0].suffix}") if not path.name.startswith(("~$", "."))
        }
        if len(paths) > 1 and siblings == set(paths):
            file = f"{glob.escape(Path(names[0]).parent.as_posix())}/*{paths[0].suffix}"
        return {"file": file} | ({"sheets": sheets} if len(sheets) > 1 else {"sheet": sheets[0]} if sheets[0] else {})


def _account_for_unread(unread: list[Export], read_files: set[Path], draft: Draft) -> None:
    """Say which sheets are not read. A whole file was named for a purpose, so ask before going on without it."""
    for path in dict.fromkeys(export.path for export in unread):
        parts = [export for export in unread if export.path == path]
        if path in read_files:
            draft.remarks.append(f"In {path.name}, nothing is read from {quoted(export.sheet for export in parts)}.")
            continue
        titles = quoted((column.title for column in parts[0].columns if column.title), 8)
        text = (
            f"{path.name} has {titles}. It is not a table of offers, deliveries or demand, and the other files' lines "
            "find no row in it. If it matters, name it under tables yourself. Otherwise, go on without it?"
        )
        draft.questions.append(OpenQuestion(text, [Option("Yes.", Draft())]))


def _our_table(export: Export) -> str:
    """Return the table that a file or sheet is named for, if it has our own columns and needs no drafting; else ''."""
    name, keys = column_key(export.sheet or export.path.stem), {column_key(column.header) for column in export.columns}
    return name if name in _OUR_TABLES and set(KEYS[name]) <= keys else ""


def _known_headers(export: Export) -> tuple[int, int]:
    return sum(column.is_certain for column in export.columns), export.size


def _grouped(exports: list[Export]) -> list[Group]:
    """Group the exports that hold a table: several sheets of one file, or the same sheet of several, that are alike."""
    groups: list[Group] = []
    for export in [export for export in exports if export.size]:
        comparison = find_comparison(export)
        new = Group(Kind.COMPARISON if comparison else _kind_of(export), [export], comparison)
        if new.kind is not Kind.OTHER and not any(_absorbs(group, new) for group in groups):
            groups.append(new)
    return groups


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
    """Leave out the sheets that a workbook has beside its bids or lines: summaries, an estimate, or empty bid forms."""

    def is_outranked(group: Group) -> bool:
        siblings = [other for other in groups if other is not group and other.exports[0].path == group.exports[0].path]
        if group.kind is Kind.DEMAND:
            return any(
                other.comparison and other.comparison.shared.numbers(*figures.QUANTITY_ROLES) for other in siblings
            )
        return not group.names_suppliers and any(other.names_suppliers for other in siblings)

    return [group for group in groups if not is_outranked(group)]


def _known_items(export: Export, others: list[Export]) -> list[str]:
    """Return the item names in the other tables' column that this export matches best."""
    own = {folded(name) for column in item_candidates(export) for name in column.distinct}
    columns = [column for other in others for column in item_candidates(other)]
    return max(columns, key=lambda column: len(own & set(map(folded, column.distinct)))).distinct if columns else []


def _as_offers_and_breaks(rivals: list[Group]) -> tuple[Group, Group] | None:
    """Return two tables of prices as the offers and their price breaks, if one has a row for each tier."""
    if len(rivals) != 2 or any(group.kind is not Kind.OFFERS or group.exports[1:] for group in rivals):
        return None

    def has_tiers(export: Export) -> bool:
        names = [*supplier_candidates(export)[:1], *item_candidates(export)[:1]]
        repeats = len(names) < 2 or len(groups_of(*names)) < export.size
        return bool(export.numbers("tier_quantity") or (export.numbers("min_order") and repeats))

    listing, breaks = sorted(rivals, key=lambda group: has_tiers(group.exports[0]))
    return (listing, breaks) if has_tiers(breaks.exports[0]) and not has_tiers(listing.exports[0]) else None


def _with_bidders(located: Located, parts: list[Export], draft: Draft) -> Located:
    """Return files or sheets that name no supplier in a column, each with its own supplier, if that is clear."""
    cells = [cell for part in parts if (cell := _supplier_cell(part))]
    source: str | dict[str, str]
    if supplier_candidates(located.export):
        return replace(located, demand_location=None)
    if len(cells) == len(parts) and len({address for address, _ in cells}) == 1:
        source, names = {"cell": cells[0][0]}, [name for _, name in cells]
    elif len(parts) == 1:
        return located
    elif len({part.path for part in parts}) == 1:
        source, names = "sheet", [str(part.sheet) for part in parts]
    else:
        source, names = "file", [part.path.stem for part in parts]
    column = Column(
        SUPPLIER, "", [name for name, part in zip(names, parts, strict=True) for _ in range(part.size)], _SURE_SUPPLIER
    )
    draft.remarks.append(f"Each {'sheet' if source == 'sheet' else 'file'} is one supplier's: {quoted(names, 12)}.")
    return replace(
        located, export=located.export.with_column(column), location=located.location | {"supplier_from": source}
    )


def _join_key(lines: Export, headers: Export) -> tuple[Column, Column, int] | None:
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


def _supplier_cell(export: Export) -> tuple[str, str] | None:
    """Return the address and text of the cell above the header that follows a label such as 'Supplier:'."""
    for number, cells in export.top:
        filled = [position for position, cell in enumerate(cells[:26]) if cell]
        for label, value in pairwise(filled):
            match = export.vocabulary.match(cells[label])
            if number < export.header_row and match and match.role == SUPPLIER and match.certainty != Certainty.PART:
                return f"{chr(ord('A') + value)}{number}", cells[value]
    return None


def _draft_priced_rows(located: Located) -> Draft:
    """Draft rows with prices that nothing shows to be purchases. What they are depends on what their quantity is."""
    export = located.export
    quantities = export.numbers("quantity", "ordered_quantity")
    if not quantities or export.numbers("tier_quantity"):
        return offers.draft_offers(located)

    def drafted(meaning: str) -> Draft:
        return draft_deliveries(located) if meaning == "bought" else offers.draft_offers(located, meaning)

    fitting = _fitting_meanings(export, quantities[0])
    is_dated, has_documents = bool(export.dates("unclear_date")), bool(export.having("document"))
    if _shows_quotes(export) or "supplier_from" in located.location or "deliveries" in located.others:
        if len(fitting) == 1:
            return drafted(fitting[0])
        meanings = [*fitting, "unread", "tiers", "capacity"]
    elif (is_dated and has_documents) or (not fitting and (is_dated or has_documents or export.numbers("amount"))):
        return drafted("bought")
    else:
        meanings = [*fitting, "bought", "tiers", "capacity", "unread"]
    options = [Option(_QUANTITY_MEANS[meaning], drafted(meaning)) for meaning in dict.fromkeys(meanings)]
    return Draft(questions=[OpenQuestion(f"In {export.label}, what is {quantities[0].describe()}?", options)])


def _fitting_meanings(export: Export, quantity: Column) -> list[str]:
    """Return which of "demand" and "tiers" the pattern of a quantity's values speaks for."""
    suppliers, items = supplier_candidates(export), item_candidates(export)
    if not suppliers or not items:
        return []
    is_contested = len(groups_of(suppliers[0], items[0])) > len(groups_of(items[0]))
    fits = {
        "demand": is_contested and figures.is_one_value_per_item(quantity, items[0]),
        "tiers": offers.looks_like_tiers(suppliers[0], items[0], quantity, figures.price_candidates(export)[0]),
    }
    return [meaning for meaning, does_fit in fits.items() if does_fit]


def _relative_path(export: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(export.parent.resolve() / export.name, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return export.resolve().as_posix()
