"""Decide which rows of an export count, and as what: by statuses and flags, empty names, returns and units."""

from dataclasses import replace

import numpy as np

from supplymix.schemas.headers import Role
from supplymix.schemas.text import counted, is_total_label, is_total_word, listed, quoted
from supplymix.tasks.ingest.row_marks import MARKING_ROLES, Mark, describe_counts, mark_of, telling_role
from supplymix.tasks.ingest.scaffold.draft import Draft, Option, TableDraft
from supplymix.tasks.ingest.scaffold.exports import Column, Export, groups_of

_MOST_VALUES = 30
_MOST_SINGLE_OPTIONS = 5
_DOCUMENT_FIELDS: tuple[Role, ...] = ("document", "delivery_date", "order_date", "unclear_date", "offer_date")
_NET = Draft({"history": {"returns": "net"}})


def draft_fill_down(export: Export, name: Column | None, other: Column | None, draft: TableDraft) -> Export:
    """Fill down the fields that a document states only on its first row, and return the export as it is then read.

    `name` is the column that may be stated once, such as the supplier, and `other` one that every line has.
    """
    if not name or not other or not name.cells[0]:
        return export
    rows = [row for row, cell in enumerate(name.cells) if not cell and other.cells[row] and not _is_total(export, row)]
    stated_once = [
        column for column in export.columns if column.title and column.distinct and not any(column.cells[row] for row in rows)
    ]
    fields = export.having(*_DOCUMENT_FIELDS)
    # Where the rows have a number and a date of their own, they are documents with no supplier.
    if not rows or (fields and not any(column in stated_once for column in fields)):
        return export
    # A line's own figures, such as rejects, are never carried down, even if they happen to be empty.
    carried = [name, *(column for column in stated_once if column is not name and column.role in _CARRIED_ROLES)]
    carried.sort(key=lambda column: (column.role != "document" or column.filled < name.filled, column is not name))
    titles = [column.title for column in carried]
    if fields:
        draft.set(fill_down=titles)
        draft.say(f"{listed(titles)} stand only on a document's first row, and are filled down.")
    else:
        options = [draft.option("They continue the row above.", fill_down=titles)]
        options.append(draft.option("Leave them out.", exclude={name.title: [""]}))
        draft.ask(f"In {export.label}, {name.title} is empty in {counted(len(rows), 'row')}. What are those rows?", options)
    continued = set(rows)
    for column in carried:
        cells = list(column.cells)
        for row in sorted(continued):
            cells[row] = cells[row - 1]
        export = export.with_column(replace(column, cells=cells))
    return export


_CARRIED_ROLES = (*_DOCUMENT_FIELDS, *MARKING_ROLES, "supplier", "currency", "due_date", "valid_to", "discount_percent")


def _is_total(export: Export, row: int) -> bool:
    return any(is_total_word(cell) for column in export.columns if (cell := column.cells[row]) and len(cell) < 20)


def leave_out_nameless(export: Export, names: list[Column], figure: Column | None, draft: TableDraft) -> Export:
    """Leave out the rows that lack a name, repeat the header or hold totals, and return the rest.

    A name such as 'Total station' is a total only in a row that lacks the other name or the `figure`.
    """
    for name in [column.title for column in names]:
        column, others = export.named(name), [export.named(other.title) for other in (*names, figure) if other]
        labels = {cell for cell in column.distinct if is_total_label(cell)}
        complete = {cell for row, cell in enumerate(column.cells) if cell in labels and all(other.cells[row] for other in others)}
        complete -= {cell for cell in labels if len(names) == 1 and is_total_word(cell)}
        unwanted = [cell for cell in column.counts if not cell or cell == column.header or cell in labels - complete]
        if unwanted and len(unwanted) < len(column.counts):
            draft.set(exclude={name: unwanted})
            found = describe_counts({cell: column.counts[cell] for cell in unwanted}, 3)
            draft.say(f"Rows in which {name} holds {found} are left out.")
            export = export.where(cell not in unwanted for cell in column.cells)
    return export


def draft_row_marks(export: Export, read: list[Column], counts_receipts: bool, draft: TableDraft) -> Export:
    """Heed each column that says whether a row counts, or ask about it, and return the rows that likeliest count.

    `read` are the columns that are mapped. `counts_receipts` tells that the quantity is what was received, so that an
    open order counts for as much as has come.
    """
    for title in [column.title for column in export.columns if column.title and column not in read]:
        column = export.named(title)
        role = telling_role(column.header, column.counts, export.vocabulary) if column.distinct else None
        role = column.role if column.role in MARKING_ROLES and column.distinct else role
        if role in MARKING_ROLES and role and len(column.counts) <= _MOST_VALUES:
            kept = _heed_marks(export, column, role, counts_receipts, draft)
            export = export.where(cell in kept for cell in column.cells)
    return export


def _heed_marks(export: Export, column: Column, role: Role, counts_receipts: bool, draft: TableDraft) -> list[str]:
    """Write or ask what one column means for its rows, and return the cells whose rows likeliest count."""
    marks = {cell: mark_of(cell, role, export.vocabulary) for cell in column.counts}
    everything, is_history = list(marks), draft.table == "deliveries"

    def having(*wanted: Mark | None) -> list[str]:
        return [cell for cell, mark in marks.items() if mark in wanted]

    is_recognised = column.role == role and column.is_certain
    if not any(marks[cell] for cell in column.distinct) and (len(marks) == 1 or not (is_recognised or role == "status")):
        return everything
    # Beside delivered lines, an open one has not come yet. Among orders alone, it is an order like any other.
    awaits_delivery = is_history and not counts_receipts and bool(having("received"))
    void = having("void", "open") if awaits_delivery else having("void")
    unclear = having(None, "partial", "live") if awaits_delivery else having(None)
    if role != "status" and not having("void", "return") and not is_recognised:
        unclear = []
    if is_history and having("return"):
        draft.set(negative_if={column.title: having("return")})
        draft.draft.add(_NET)
        draft.say(f"Rows in which {column.title} is {quoted(having('return'))} are returns, and are netted off.")
    kept = [cell for cell in marks if cell not in void]
    if kept and not unclear and (column.role == role or not void):
        if void:
            # Naming what counts is the safer way, since next month's export may have a new kind of row.
            draft.set(**{"include": {column.title: kept}} if role in ("status", "movement") else {"exclude": {column.title: void}})
            found = describe_counts({cell: column.counts[cell] for cell in void})
            draft.say(f"Rows in which {column.title} holds {found} are left out.")
        if having("open") and is_history and not awaits_delivery:
            draft.set(ignore=[column.title])
            draft.say(f"Orders count even where {column.title} is {quoted(having('open'))}.")
        return kept
    return _ask_which_count(export, column, [cell for cell in kept if cell not in unclear], kept, draft)


def _ask_which_count(export: Export, column: Column, clear: list[str], possible: list[str], draft: TableDraft) -> list[str]:
    """Ask which cells' rows count: those that clearly do, those that may, one kind alone, or all."""
    commonest = sorted(possible, key=lambda cell: -column.counts[cell])[:_MOST_SINGLE_OPTIONS]
    singles = [[cell] for cell in commonest] if not clear else [[*clear, cell] for cell in commonest if cell not in clear]
    subsets = [list(cells) for cells in dict.fromkeys(map(tuple, (clear, *singles, possible)))]
    subsets = [cells for cells in subsets if 0 < len(cells) < len(column.counts)]
    options = [
        draft.option(f"Only {listed(f'{cell!r}' if cell else 'empty' for cell in cells)}.", include={column.title: cells})
        for cells in subsets
    ]
    options.append(draft.option("All of them.", ignore=[column.title]))
    text = f"In {export.label}, {column.title} holds {describe_counts(column.counts, 12)}. Which rows count?"
    draft.ask(text, options)
    return possible or list(column.counts)


def draft_negative_lines(export: Export, figures: list[Column], draft: TableDraft) -> None:
    """Net off the lines with a negative quantity, or ask if money alone is negative. `figures` start with the quantity."""
    negative = [column.numbers < 0 for column in figures[:2]]
    if not np.any(negative) or "history" in draft.draft.settings:
        return
    count = int(np.any(negative, axis=0).sum())
    if count == negative[0].sum() and count < export.size / 2:
        draft.draft.add(_NET)
        draft.say(f"{figures[0].title} is negative in {counted(count, 'row')}. They are netted off, as returns.")
        return
    options = [
        Option("Returns: take their quantity and their value off.", _NET),
        Option("Something else, such as rebates: leave them out.", Draft({"history": {"returns": "leave-out"}})),
    ]
    titles = listed(column.title for column, rows in zip(figures, negative, strict=False) if rows.any())
    draft.ask(f"In {export.label}, {titles} is negative in {counted(count, 'row')}. What are those rows?", options)


def draft_units(export: Export, item: Column, draft: TableDraft) -> None:
    """Ask what to do if an item comes in several units of measure, whose prices and quantities cannot be compared."""
    for column in [column for column in export.having("unit") if not column.holds_numbers][:1]:
        keys = {cell: export.vocabulary.unit_key(cell) for cell in column.distinct}
        mixed = [
            rows for rows in groups_of(item).values() if len({keys[cell] for row in rows if (cell := column.cells[row]) in keys}) > 1
        ]
        if not mixed:
            return
        example = {cell: cells.count(cell) for cells in [[column.cells[row] for row in mixed[0]]] for cell in cells}
        text = (
            f"In {export.label}, {column.title} differs within {counted(len(mixed), 'item')}: "
            f"'{item.cells[mixed[0][0]]}' has {describe_counts(example)}. Are those different units?"
        )
        apart = "Yes: make each unit an item of its own, as in 'Bolt (BOX)'."
        options = [draft.option(apart, split_items_by=[column.title])]
        draft.ask(text, [*options, draft.option("No: they are the same.", ignore=[column.title])])
