"""Draft the study that reads all of the user's files, each as the table that it seems to hold."""

import glob
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from supplymix.schemas.headers import HeaderFile
from supplymix.schemas.inputs import KEYS
from supplymix.schemas.keys import SUPPLIER
from supplymix.schemas.text import column_key, counted, folded, listed, quoted
from supplymix.tasks.ingest.locate import is_temporary
from supplymix.tasks.ingest.parsing.header_units import currencies_in
from supplymix.tasks.ingest.scaffold import figures, offers
from supplymix.tasks.ingest.scaffold.any_table import Located
from supplymix.tasks.ingest.scaffold.bid_comparison import draft_comparison
from supplymix.tasks.ingest.scaffold.deliveries import draft_deliveries
from supplymix.tasks.ingest.scaffold.draft import Draft, OpenQuestion, Option, TableDraft
from supplymix.tasks.ingest.scaffold.exports import Column, Export, groups_of, joined, read_exports, stacked
from supplymix.tasks.ingest.scaffold.further_keys import (
    account_for_sites,
    matching_site,
    sites_of_study,
    with_item_at_site,
)
from supplymix.tasks.ingest.scaffold.grouping import (
    Group,
    Kind,
    as_offers_and_breaks,
    grouped,
    join_key,
    shows_purchases,
    shows_quotes,
    supplier_cell,
)
from supplymix.tasks.ingest.scaffold.names import item_candidates, supplier_candidates
from supplymix.tasks.ingest.vocabulary import Certainty, Match

_OUR_TABLES = ("suppliers", "priorities", "price_breaks")
_SURE_SUPPLIER = Match(Certainty.SYSTEM, 0, "supplier")
_NO_NAME = re.compile(r"^(sheet|tabelle|table|feuil|hoja|book|mappe|export|data|page|lot)?\W*\d", re.IGNORECASE)
_QUANTITY_MEANS = {
    "demand": "What you asked for, repeated in each bid.",
    "tiers": "The quantity from which the row's price applies.",
    "bought": "What was bought: each row is a purchase.",
    "capacity": "The most that the supplier can deliver.",
    "unread": "Something else, such as what was quoted for. The rows are quotes, for any quantity.",
}


_TABLES = {Kind.COMPARISON: "offers", Kind.OFFERS: "offers", Kind.DELIVERIES: "deliveries", Kind.DEMAND: "demand"}


def draft_study(paths: Sequence[Path], folder: Path, sheet: str | None, own_headers: Sequence[HeaderFile]) -> Draft:
    """Return the draft of a study in `folder` that reads these files, or only this sheet of the workbooks."""
    exports = [export for path in dict.fromkeys(paths) for export in read_exports(path, sheet, own_headers)]
    return _Drafter(folder, own_headers).draft(exports)


class _Drafter:
    """Drafts a study in `folder`."""

    def __init__(self, folder: Path, own_headers: Sequence[HeaderFile]) -> None:
        self._folder, self._own_headers = folder, own_headers
        self._sites: list[str] = []

    def draft(self, exports: list[Export]) -> Draft:
        """Return the draft for all the exports. It says which were not used."""
        draft = Draft()
        if ours := {export: table for export in exports if len(exports) > 1 and (table := _our_table(export))}:
            for export, table in ours.items():
                TableDraft(draft, table).set(**self._location([export]))
            exports = [export for export in exports if export not in ours] or exports
        by_table: dict[str, list[Group]] = {}
        for group in grouped(exports) or [Group(Kind.DELIVERIES, [max(exports, key=_known_headers)])]:
            by_table.setdefault(_TABLES[group.kind], []).append(group)
        used = [export for rivals in by_table.values() for group in rivals for export in group.exports]
        spare = [export for export in exports if export.size and export not in used]
        self._sites = _sites_of(by_table)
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
        if pair := as_offers_and_breaks(rivals):
            listing, breaks = pair
            draft = self._draft_group(listing, others, spare)
            located = self._located(breaks, {"offers": listing.exports[0]})
            if not breaks.names_suppliers:
                located = self._with_headers(located, listing.exports[:1], draft) or located
            draft.add(offers.draft_price_breaks(located, breaks.exports[0].numbers("tier_quantity", "min_order")[0]))
            return draft
        rivals = sorted(rivals, key=lambda group: -sum(export.size for export in group.exports))
        options = [Option(f"{group}.", self._draft_group(group, others, spare)) for group in rivals]
        text = (
            "Several files or sheets are of one kind, but cannot be read as one table. If they belong together, give "
            "them the same headers and start again. Otherwise, which one is the study about?"
        )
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
        return Located(export, self._location(group.exports), suppliers, items, set(others), longest, self._sites)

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
            is_history = shows_purchases(located.export) or (group.kind is Kind.DELIVERIES and "offers" in others)
            draft.add(draft_deliveries(located) if is_history else _draft_priced_rows(located))
        if group.comparison or "supplier_from" in located.location:
            _ask_about_bidders_currencies(group.exports, draft)
        columns = group.comparison.shared if group.comparison else located.export
        draft.add(account_for_sites(columns, draft, others, bool(self._sites and others)))
        return draft

    def _with_headers(self, located: Located, spare: list[Export], draft: Draft) -> Located | None:
        """Return the lines joined to a spare file that has one row for each of their documents, if there is one."""
        lines = located.export
        matches = [(pair, headers) for headers in spare if headers.size and (pair := join_key(lines, headers))]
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
        siblings = {path for path in paths[0].parent.glob(f"*{paths[0].suffix}") if not is_temporary(path)}
        if len(paths) > 1 and siblings == set(paths):
            file = f"{glob.escape(Path(names[0]).parent.as_posix())}/*{paths[0].suffix}"
        return {"file": file} | ({"sheets": sheets} if len(sheets) > 1 else {"sheet": sheets[0]} if sheets[0] else {})


def _sites_of(by_table: dict[str, list[Group]]) -> list[str]:
    """Return the sites that the study goes by, if it does. It does not while it is open which files are read."""
    exports: dict[str, Export] = {}
    for table, rivals in by_table.items():
        pair = as_offers_and_breaks(rivals)
        if rivals[1:] and not pair:
            return []
        group = pair[0] if pair else rivals[0]
        first = group.exports[0]
        # Files that name no supplier are one for each, and so each has all of its offers' rows.
        export = (
            stacked(group.exports) if supplier_candidates(first) else max(group.exports, key=lambda part: part.size)
        )
        is_history = group.kind is Kind.OFFERS and shows_purchases(export)
        exports["deliveries" if is_history else table] = group.comparison.shared if group.comparison else export
    return sites_of_study(*map(exports.get, ("demand", "offers", "deliveries")))


def _account_for_unread(unread: list[Export], read_files: set[Path], draft: Draft) -> None:
    """Say which sheets are not read. A whole file was named for a purpose, so ask before going on without it."""
    for path in dict.fromkeys(export.path for export in unread):
        parts = [export for export in unread if export.path == path]
        if path in read_files:
            draft.remarks.append(f"In {path.name}, nothing is read from {quoted(export.sheet for export in parts)}.")
            continue
        titles = quoted((column.title for column in parts[0].columns if column.title), 8)
        text = (
            f"No use was found for {path.name}, which has {titles}. If the award should heed it, name it under tables "
            "and remove this question."
        )
        draft.questions.append(OpenQuestion(text, [Option("Go on without it.", Draft())]))


def _ask_about_bidders_currencies(exports: list[Export], draft: Draft) -> None:
    """Ask what to do if bids name several currencies in their headings or notes, where no setting can read them."""
    texts = [cell for export in exports for _, row in export.top for cell in row if not re.search(r"\d", cell)]
    currencies = currencies_in(texts)
    is_read = "currency" in draft.likeliest().settings.get("tables", {}).get("offers", {}).get("columns", {})
    if len(currencies) > 1 and not is_read:
        text = (
            f"The bids name several currencies: {listed(currencies)}. To compare them, add suppliers.csv with the "
            f"columns supplier and currency, and add 'currency: {currencies[0]}' and "
            f"'exchange_rates: {{{currencies[1]}: RATE}}' to study.yaml."
        )
        converted = Draft({"tables": {"suppliers": {"columns": {"currency": "currency"}}}})
        options = [
            Option("Convert them by suppliers.csv.", converted),
            Option("All the prices are in one currency.", Draft()),
        ]
        draft.questions.append(OpenQuestion(text, options))


def _our_table(export: Export) -> str:
    """Return the table that a file or sheet is named for, if it has our own columns and needs no drafting; else ''."""
    name, keys = column_key(export.sheet or export.path.stem), {column_key(column.header) for column in export.columns}
    return name if name in _OUR_TABLES and set(KEYS[name]) <= keys else ""


def _known_headers(export: Export) -> tuple[int, int]:
    return sum(column.is_certain for column in export.columns), export.size


def _known_items(export: Export, others: list[Export]) -> list[str]:
    """Return the item names in the other tables' column that this export matches best."""
    own = {folded(name) for column in item_candidates(export) for name in column.distinct}
    columns = [column for other in others for column in item_candidates(other)]
    return max(columns, key=lambda column: len(own & set(map(folded, column.distinct)))).distinct if columns else []


def _with_bidders(located: Located, parts: list[Export], draft: Draft) -> Located:
    """Return files or sheets that name no supplier in a column, each with its own supplier, if that is clear."""
    cells = [cell for part in parts if (cell := supplier_cell(part))]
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
    # Files of purchases are as likely to be one for each month or plant, and 'Sheet1' is nobody's name.
    if isinstance(source, str) and (shows_purchases(located.export) or any(map(_NO_NAME.search, names))):
        return replace(located, demand_location=None)
    column = Column(
        SUPPLIER, "", [name for name, part in zip(names, parts, strict=True) for _ in range(part.size)], _SURE_SUPPLIER
    )
    draft.remarks.append(f"Each {'sheet' if source == 'sheet' else 'file'} is one supplier's: {quoted(names, 12)}.")
    return replace(
        located, export=located.export.with_column(column), location=located.location | {"supplier_from": source}
    )


def _draft_priced_rows(located: Located) -> Draft:
    """Draft rows that nothing shows to be purchases. What they are depends on what their quantity is.

    Bids that each repeat the quantity asked for look much like purchases, but would multiply the demand.
    """
    export = located.export

    def drafted(meaning: str) -> Draft:
        return draft_deliveries(located) if meaning == "bought" else offers.draft_offers(located, meaning)

    quantities = export.numbers("quantity", "ordered_quantity")
    are_quotes = shows_quotes(export) or "supplier_from" in located.location or "deliveries" in located.others
    is_named = bool(supplier_candidates(export) and item_candidates(export))
    if export.numbers("tier_quantity") or (not quantities and (are_quotes or _is_price_list(export))):
        return drafted("unread")
    if not quantities:
        options = [Option("Purchases.", drafted("bought")), Option("Quotes or bids.", drafted("unread"))]
        return Draft(questions=[OpenQuestion(f"What are the rows of {export.label}?", options)])
    fitting = _fitting_meanings(export, quantities[0], None) if is_named else []
    looks_bought = is_named and not fitting
    if is_named and (site := matching_site(export, located.sites)):
        fitting = _fitting_meanings(export, quantities[0], site)
    is_dated, has_documents = bool(export.dates("unclear_date")), bool(export.having("document"))
    has_hints = is_dated or has_documents or export.numbers("amount", "local_amount", "ordered_quantity")
    if are_quotes and len(fitting) == 1:
        return drafted(fitting[0])
    if not are_quotes and ((is_dated and has_documents) or (looks_bought and has_hints)):
        return drafted("bought")
    meanings = ["unread", "tiers", "capacity"] if are_quotes else ["bought", "tiers", "capacity", "unread"]
    meanings += [] if "deliveries" in located.others else ["bought"]
    options = [Option(_QUANTITY_MEANS[meaning], drafted(meaning)) for meaning in dict.fromkeys([*fitting, *meanings])]
    return Draft(questions=[OpenQuestion(f"In {export.label}, what is {quantities[0].describe()}?", options)])


def _is_price_list(export: Export) -> bool:
    """Tell whether an export has prices, and no amount that would show that a column of it is a quantity."""
    return bool(figures.price_candidates(export)) and not export.numbers("amount", "local_amount")


def _fitting_meanings(export: Export, quantity: Column, site: Column | None) -> list[str]:
    """Return which of "demand" and "tiers" the pattern of a quantity's values speaks for."""
    supplier, item, prices = (
        supplier_candidates(export)[0],
        item_candidates(export)[0],
        figures.price_candidates(export),
    )
    item = with_item_at_site(export, item, site).named(item.title)
    is_contested = len(groups_of(supplier, item)) > len(groups_of(item))
    fits = {
        "demand": is_contested and figures.is_one_value_per_item(quantity, item),
        "tiers": prices and offers.looks_like_tiers(supplier, item, quantity, prices[0]),
    }
    return [meaning for meaning, does_fit in fits.items() if does_fit]


def _relative_path(export: Path, folder: Path) -> str:
    try:
        return Path(os.path.relpath(export.parent.resolve() / export.name, folder.resolve())).as_posix()
    except ValueError:  # on another drive
        return export.resolve().as_posix()
