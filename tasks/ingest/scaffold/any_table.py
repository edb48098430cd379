"""The steps with which the draft of any table starts and ends: its place, its names, its rows and its numbers."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

from supplymix.schemas.inputs import PRICE
from supplymix.schemas.keys import SUPPLIER
from supplymix.schemas.text import column_key
from supplymix.tasks.ingest.parsing.numbers import decimal_mark
from supplymix.tasks.ingest.scaffold import figures, row_choices
from supplymix.tasks.ingest.scaffold.draft import Draft, TableDraft
from supplymix.tasks.ingest.scaffold.exports import Column, Export
from supplymix.tasks.ingest.scaffold.further_keys import draft_site, with_item_at_site
from supplymix.tasks.ingest.scaffold.names import choose_item, choose_supplier, item_candidates


@dataclass(frozen=True, eq=False)
class Located:
    """An export with the settings that find it, such as `file`, and what the study's other tables show."""

    export: Export
    location: dict[str, Any]
    known_suppliers: Collection[str] = ()
    known_items: Collection[str] = ()
    others: Collection[str] = ()  # the names of those tables
    demand_location: dict[str, Any] | None = None  # of one file that lists every item, where there are several
    sites: Collection[str] = ()  # only if the study goes by site

    def start(self, table: str) -> TableDraft:
        """Return a new draft of the table, with the settings that find it."""
        draft = TableDraft(Draft(), table)
        draft.set(**self.location)
        return draft


def draft_names(located: Located, draft: TableDraft) -> tuple[Export, Column | None, Column | None]:
    """Draft the supplier, the item and the rows that count. Return those rows, and the two columns within them."""
    export, has_own_supplier = located.export, "supplier_from" in located.location
    supplier = export.named(SUPPLIER) if has_own_supplier else choose_supplier(export, located.known_suppliers, draft)
    item = next(iter(item_candidates(export)), None)
    if supplier and item:
        export = row_choices.draft_fill_down(export, supplier, item, draft)
        if draft.table != "deliveries":  # a price list may state each item once, above its suppliers
            export = row_choices.draft_fill_down(export, export.named(item.title), export.named(supplier.title), draft)
    # An item's column with many gaps may yet give way to another.
    needed = [name for name in (supplier, item if item and item.filled >= 0.5 else None) if name]
    export = row_choices.draft_row_marks(export, needed, draft)
    item = choose_item(export, export.again(supplier), located.known_items, draft)
    figure = next(iter(export.numbers(PRICE, *figures.QUANTITY_ROLES)), None)
    names = [name for name in (None if has_own_supplier else supplier, item) if name]
    export = row_choices.leave_out_nameless(export, names, figure, draft)
    if item and (unit := row_choices.draft_units(export, named := export.named(item.title), draft)):
        # The later steps go by the likelier answer, that each unit makes an item.
        export = export.with_column(replace(named, cells=list(map("{} ({})".format, named.cells, unit.cells))))
    if item and draft.table != "deliveries":
        export = with_item_at_site(export, item, draft_site(export, located.sites, draft))
    return export, export.again(supplier), export.again(item)


def ignore_namesakes(export: Export, ours: Collection[str], draft: TableDraft) -> None:
    """Set aside each column that has one of our names but was not chosen, since it would be read all the same."""
    answers = [option.adds for question in draft.draft.questions for option in question.options]
    tables = [part.settings.get("tables", {}).get(draft.table, {}) for part in (draft.draft, *answers)]
    mapped = {entry for table in tables for pair in table.get("columns", {}).items() for entry in pair}
    mapped |= {table.get(setting) for table in tables for setting in ("tiers", "order_date")}
    namesakes = [
        column for column in export.columns if column_key(column.header) in set(ours) - mapped - {*draft.draft.unknown}
    ]
    if titles := [column.title for column in namesakes if column.title not in mapped]:
        draft.set(ignore=titles)


def ask_for_decimal_mark(export: Export, columns: Sequence[Column], draft: TableDraft) -> None:
    """Ask what a number such as 1,234 means, if no other in these columns shows the decimal mark."""
    readings = {cell: reading for column in columns for cell, reading in column.readings.items()}
    unclear = [cell for cell, reading in readings.items() if reading.is_ambiguous]
    if unclear and not decimal_mark(readings.values()):
        values = readings[unclear[0]].values
        options = [draft.option(f"{values[mark]:g}.", decimal=mark) for mark in ".,"]
        draft.ask(f"In {export.label}, which number is '{unclear[0]}'?", options)
