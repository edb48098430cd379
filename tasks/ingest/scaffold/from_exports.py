"""Decide which of a study's tables each of the user's files holds, and draft the study that reads them all."""

import glob
import os
from collections.abc import Callable, Sequence
from dataclasses import replace
from enum import Enum
from pathlib import Path
from typing import Any

from supplymix.schemas.headers import HeaderFile
from supplymix.schemas.keys import ITEM, SUPPLIER
from supplymix.schemas.text import column_key, counted, folded, listed, quoted
from supplymix.tasks.ingest.layout.documents import document_key
from supplymix.tasks.ingest.scaffold import figures, tables
from supplymix.tasks.ingest.scaffold.bid_comparison import find_comparison
from supplymix.tasks.ingest.scaffold.draft import Draft, OpenQuestion, Option, TableDraft
from supplymix.tasks.ingest.scaffold.exports import Column, Export, groups_of, joined, read_exports, stacked
from supplymix.tasks.ingest.scaffold.names import item_candidates, supplier_candidates
from supplymix.tasks.ingest.scaffold.tables import Located
from supplymix.tasks.ingest.vocabulary import Certainty, Match, words_of

_OUR_TABLES = ("suppliers", "priorities", "price_breaks")
_BIDDER_WORDS = {"bidder", "tenderer", "bieter", "anbieter", "soumissionnaire", "licitador", "oferente", "quote", "quoted", "bid", "offer", "angebotspreis"}


class Kind(Enum):
    """What an export seems to hold. The value is the study's table that it would be, if that is clear."""

    COMPARISON = "a comparison of bids"
    OFFERS = "offers"
    DELIVERIES = "deliveries"
    DEMAND = "demand"
    HEADERS = "document headers"
    OTHER = "nothing that a study needs"


def draft_study(paths: Sequence[Path], folder: Path, sheet: str | None, own_headers: Sequence[HeaderFile]) -> Draft:
    """Return the draft of a study in `folder` that reads these files, or only this sheet of the workbooks."""
    exports = [export for path in dict.fromkeys(paths) for export in read_exports(path, sheet, own_headers)]
    return _Drafter(folder, own_headers).draft(exports)


def kind_of(export: Export) -> Kind:
    """Tell what an export holds from which columns it has."""
    has_item, has_supplier = bool(item_candidates(export)), bool(supplier_candidates(export))
    has_money = bool(figures.price_candidates(export) or export.numbers("amount", "local_amount"))
    has_quantity = bool(export.numbers(*figures.QUANTITY_ROLES))
    if not export.size:
        return Kind.OTHER
    if find_comparison(export):
        return Kind.COMPARISON
    if has_supplier and not has_quantity and not figures.price_candidates(export) and not (has_item and export.numbers("amount")):
        return Kind.HEADERS
    if has_item and has_quantity and not has_supplier and not figures.price_candidates(export) and not export.dates("delivery_date"):
        return Kind.DEMAND if not has_money else Kind.DELIVERIES
    if has_item + has_supplier + has_money + has_quantity < 2:
        return Kind.OTHER
    return Kind.DELIVERIES if _shows_purchases(export) or not figures.price_candidates(export) else Kind.OFFERS


def _shows_purchases(export: Export) -> bool:
    """Tell whether something in an export shows that its rows were ordered or received."""
    if not export.numbers(*figures.QUANTITY_ROLES) and not figures.unrecognised_numbers(export):
        return False
    if export.dates("delivery_date") or export.numbers("received_quantity"):
        return True
    signs = export.dates("order_date", "due_date") or export.numbers("ordered_quantity") or export.having("movement")
    return bool(signs) and not _shows_quotes(export)


def _shows_quotes(export: Export) -> bool:
    """Tell whether something in an export shows that its rows are quotes or bids."""
    headers = [column.header for column in (*supplier_candidates(export)[:1], *figures.price_candidates(export)[:1])]
    is_named_so = any(word in _BIDDER_WORDS for header in headers for word in words_of(header))
    return is_named_so or bool(export.dates("offer_date", "valid_to") or export.numbers("tier_quantity"))


class _Drafter:
    """Drafts a study in `folder`."""

    def __init__(self, folder: Path, own_headers: Sequence[HeaderFile]) -> None:
        self._folder, self._own_headers = folder, own_headers

    def draft(self, exports: list[Export]) -> Draft:
        """Return the draft for all the exports. It says which were not used."""
        draft = Draft()
        for export in [export for export in exports if self._our_table(export)]:
            TableDraft(draft, self._our_table(export)).set(**self._location([export]))
            exports.remove(export) if len(exports) > 1 else None
        kinds = {export: kind_of(export) for export in exports}
        groups = _alike([export for export in exports if kinds[export] not in (Kind.HEADERS, Kind.OTHER)], kinds)
        if not groups:
            best = max(exports, key=lambda export: (sum(column.is_certain for column in export.columns), export.size))
            groups, kinds[best] = [[best]], Kind.DELIVERIES
        by_table: dict[str, list[list[Export]]] = {}
        for group in groups:
            kind = kinds[group[0]]
            by_table.setdefault("offers" if kind is Kind.COMPARISON else kind.value, []).append(group)
        spare = [export for export in exports if not any(export in group for group in groups)]
        for table, rivals in by_table.items():
            others = [stacked(group) for name, found in by_table.items() if name != table for group in found[:1]]
            draft.add(self._draft_table(rivals, kinds, others, set(by_table) - {table}, spare))
        if unread := [export.label for export in spare if export.size]:
            draft.remarks.append(f"Nothing is read from {listed(unread)}.")
        if samples := [export for export in exports if not export.is_whole]:
            draft.remarks.append(f"Only the first {samples[0].size:,} rows of {samples[0].label} were looked at.")
        return draft

    def _our_table(self, export: Export) -> str:
        """Return the table that a file or sheet is named for, if it is one that needs no drafting; else ''."""
        name = column_key(export.sheet or export.path.stem)
        has_our_key = {SUPPLIER, "criterion"} & {column_key(column.header) for column in export.columns}
        is_breaks = "min_quantity" in (column_key(column.header) for column in export.columns)
        return name if name in _OUR_TABLES and has_our_key and is_breaks == (name == "price_breaks") else ""

    def _draft_table(
        self, rivals: list[list[Export]], kinds: dict[Export, Kind], others: list[Export], other_tables: set[str], spare: list[Export]
    ) -> Draft:
        """Draft one table. If several groups of files or sheets could be it, ask which."""

        def drafted(group: list[Export]) -> Draft:
            located = Located(
                stacked(group),
                self._location(group),
                [name for export in others for column in supplier_candidates(export)[:1] for name in column.distinct],
                _known_items(group[0], others),
                other_tables,
            )
            return self._draft_group(located, group, kinds[group[0]], spare)

        if len(rivals) == 2 and (breaks := _as_offers_and_breaks(rivals, kinds)):
            draft = drafted(breaks[0])
            draft.add(tables.draft_price_breaks(Located(stacked(breaks[1]), self._location(breaks[1])), breaks[2]))
            return draft
        if len(rivals) == 1:
            return drafted(rivals[0])
        rivals = sorted(rivals, key=lambda group: -sum(export.size for export in group))
        options = [Option(f"{_describe(group)}.", drafted(group)) for group in rivals]
        text = "Several tables could serve, but their columns differ, so one study can read only one. Which is it?"
        return Draft(questions=[OpenQuestion(text, options)])

    def _draft_group(self, located: Located, group: list[Export], kind: Kind, spare: list[Export]) -> Draft:
        """Draft the table that one file or several alike hold."""
        draft = Draft()
        if system := located.export.vocabulary.system:
            draft.remarks.append(f"{group[0].label} has the headers of {system}.")
        if kind is Kind.DEMAND:
            draft.add(tables.draft_demand(located))
        elif kind is Kind.COMPARISON and (comparison := find_comparison(group[0])):
            draft.add(tables.draft_comparison(replace(located, export=group[0]), comparison))
        else:
            located = self._with_headers(located, spare, draft) or self._with_bidders(located, group, draft)
            is_history = kind is Kind.DELIVERIES or _shows_purchases(located.export)
            draft.add(tables.draft_deliveries(located) if is_history else _draft_priced_rows(located))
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
        draft.remarks.append(f"Each line of {lines.label} takes the columns of its row in {headers.label}, by {keys[0]}.")
        if unmatched:
            join["unmatched"] = "leave-out"
            draft.remarks.append(f"{counted(unmatched, 'line')} of {lines.size:,} have no such row, and are left out.")
        export = joined(lines, headers, line_key, header_key, self._own_headers)
        return replace(located, export=export, location=located.location | {"join": join})

    def _with_bidders(self, located: Located, group: list[Export], draft: Draft) -> Located:
        """Return files or sheets that name no supplier in a column, each with its own supplier, if that is clear."""
        export = located.export
        cells = [_supplier_cell(part) for part in group]
        has_cell = all(cells) and len({cell[0] for cell in cells if cell}) == 1
        if supplier_candidates(export) or (len(group) == 1 and not has_cell):
            return located
        is_by_sheet = len({part.path for part in group}) == 1
        names = [cell[1] if has_cell and cell else str(part.sheet) if is_by_sheet else part.path.stem for part, cell in zip(group, cells, strict=True)]
        source = {"cell": cells[0][0]} if has_cell and cells[0] else "sheet" if is_by_sheet else "file"
        draft.remarks.append(f"Each {'sheet' if is_by_sheet else 'file'} is one supplier's: {quoted(names, 12)}.")
        column = Column(SUPPLIER, "", [name for name, part in zip(names, group, strict=True) for _ in range(part.size)], Match(Certainty.SYSTEM, 0, SUPPLIER))
        longest = max(group, key=lambda part: part.size)
        return replace(
            located,
            export=export.with_column(column),
            location=located.location | {"supplier_from": source},
            demand_location=self._location([longest]),
        )

    def _location(self, group: list[Export]) -> dict[str, Any]:
        """Return the settings that find these files and sheets: by a pattern, if it matches just these."""
        paths, sheets = list(dict.fromkeys(export.path for export in group)), list(dict.fromkeys(export.sheet for export in group))
        names = [_relative_path(path, self._folder) for path in paths]
        file: str | list[str] = names[0] if len(names) == 1 else names
        siblings = {path for path in paths[0].parent.glob(f"*{paths[0].suffix}") if not path.name.startswith(("~$", "."))}
        if len(paths) > 1 and siblings == set(paths):
            file = f"{glob.escape(Path(names[0]).parent.as_posix())}/*{paths[0].suffix}"
        return {"file": file} | ({"sheets": sheets} if len(sheets) > 1 else {"sheet": sheets[0]} if sheets[0] else {})


def _describe(group: list[Export]) -> str:
    return f"{listed((export.label for export in group), 3)}, with {counted(sum(export.size for export in group), 'row')}"


def _alike(exports: list[Export], kinds: dict[Export, Kind]) -> list[list[Export]]:
    """Group the exports that can be read as one table: one kind and the same known headers, in one file or one sheet."""
    groups: dict[object, list[Export]] = {}
    for export in exports:
        kind = kinds[export]
        headers = frozenset(column_key(column.header) for column in export.columns if column.is_certain)
        stands_alone = kind in (Kind.COMPARISON, Kind.DEMAND)
        is_one_of_several = sum(other.path == export.path and kinds[other] is kind for other in exports) > 1
        key = export if stands_alone else (kind, headers, export.path if is_one_of_several else export.sheet)
        groups.setdefault(key, []).append(export)
    return list(groups.values())


def _known_items(export: Export, others: list[Export]) -> list[str]:
    """Return the item names in the other tables' column that this export matches best."""
    own = {folded(name) for column in item_candidates(export) for name in column.distinct}
    columns = [column for other in others for column in item_candidates(other)]
    overlap: Callable[[Column], int] = lambda column: len(own & set(map(folded, column.distinct)))  # noqa: E731
    return max(columns, key=overlap).distinct if columns else []


def _as_offers_and_breaks(rivals: list[list[Export]], kinds: dict[Export, Kind]) -> tuple[list[Export], list[Export], Column] | None:
    """Return two tables of prices as the offers and their price breaks, with the breaks' quantity, if they are that."""
    for offers, breaks in (rivals, rivals[::-1]):
        tiers = breaks[0].numbers("tier_quantity", "min_order")
        is_pair = kinds[offers[0]] is kinds[breaks[0]] is Kind.OFFERS and len(breaks) == 1
        if is_pair and tiers and not offers[0].numbers("tier_quantity") and _repeats_offers(breaks[0]) > _repeats_offers(offers[0]):
            return offers, breaks, tiers[0]
    return None


def _repeats_offers(export: Export) -> bool:
    names = [*supplier_candidates(export)[:1], *item_candidates(export)[:1]]
    return len(groups_of(*names)) < export.size


def _join_key(lines: Export, headers: Export) -> tuple[Column, Column, int] | None:
    """Return the two columns by which most lines find one header, and how many lines find none."""
    best: tuple[tuple[bool, int], Column, Column] | None = None
    for header_key in headers.columns:
        keys = [document_key(cell) for cell in header_key.cells if cell]
        if not header_key.title or not keys or len(known := set(keys)) < len(keys) or header_key.role not in (None, "document", "line", ITEM):
            continue
        for line_key in lines.columns:
            is_namesake = column_key(line_key.header) == column_key(header_key.header)
            if line_key.title and (line_key.role == "document" or (is_namesake and line_key.role is None)):
                found = sum(count for cell, count in line_key.counts.items() if document_key(cell) in known)
                if found >= lines.size / 2 and (not best or (is_namesake, found) > best[0]):
                    best = (is_namesake, found), line_key, header_key
    return (best[1], best[2], lines.size - best[0][1]) if best else None


def _supplier_cell(export: Export) -> tuple[str, str] | None:
    """Return the address and text of the cell above the header that follows a label such as 'Supplier:'."""
    for number, cells in export.top:
        filled = [position for position, cell in enumerate(cells[:26]) if cell]
        for label, value in zip(filled, filled[1:], strict=False):
            match = export.vocabulary.match(cells[label])
            if number < export.header_row and match and match.role == SUPPLIER and match.certainty != Certainty.PART:
                return f"{chr(ord('A') + value)}{number}", cells[value]
    return None


def _draft_priced_rows(located: Located) -> Draft:
    """Draft rows with prices that nothing shows to be purchases. What they are depends on what their quantity is."""
    export = located.export
    names = [*supplier_candidates(export)[:1], *item_candidates(export)[:1]]
    quantities, prices = export.numbers(*figures.QUANTITY_ROLES), figures.price_candidates(export)
    if not quantities or export.numbers("tier_quantity"):
        return tables.draft_offers(located)
    quantity, are_quotes = quantities[0], _shows_quotes(export) or "supplier_from" in located.location
    readings: dict[str, tuple[str, Callable[[], Draft]]] = {
        "demand": ("What you asked for, repeated in each bid.", lambda: tables.draft_offers(located, "demand")),
        "tiers": ("The quantity from which the row's price applies.", lambda: tables.draft_offers(located, "tiers")),
        "deliveries": ("What was bought: each row is a purchase.", lambda: tables.draft_deliveries(located)),
        "capacity": ("The most that the supplier can deliver.", lambda: tables.draft_offers(located, "capacity")),
    }
    fitting = []
    if len(names) == 2 and figures.is_one_value_per_item(quantity, names[1]) and len(groups_of(*names)) > len(groups_of(names[1])):
        fitting.append("demand")
    if len(names) == 2 and tables.looks_like_tiers(names[0], names[1], quantity, prices[0]):
        fitting.append("tiers")
    has_signs = export.dates("unclear_date") or export.having("document") or export.numbers("amount", "local_amount")
    if are_quotes and len(fitting) == 1:
        return readings[fitting[0]][1]()
    if not are_quotes and "deliveries" not in located.others and has_signs and (not fitting or export.dates("unclear_date") and export.having("document")):
        return tables.draft_deliveries(located)
    order = dict.fromkeys([*fitting, "tiers" if are_quotes else "deliveries", "tiers", "capacity", "deliveries"])
    options = [Option(readings[name][0], readings[name][1]()) for name in order if name not in {"deliveries"} & set(located.others)]
    return Draft(questions=[OpenQuestion(f"In {export.label}, what is {quantity.describe()}?", options)])


def _relative_path(export: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(export.parent.resolve() / export.name, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return export.resolve().as_posix()
