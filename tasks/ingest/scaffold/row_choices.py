"""Decide which rows of an export count, and as what: by statuses and flags, empty names, returns and units."""

from collections import Counter
from dataclasses import replace
from itertools import compress

import numpy as np

from supplymix.schemas.headers import Role
from supplymix.schemas.text import counted, is_total_label, is_total_word, listed, quoted
from supplymix.tasks.ingest.row_marks import MARKING_ROLES, Mark, describe_counts, mark_of, telling_role
from supplymix.tasks.ingest.scaffold.draft import Draft, Option, TableDraft
from supplymix.tasks.ingest.scaffold.exports import Column, Export, groups_of

_MOST_VALUES = 30
_MOST_SINGLE_OPTIONS = 5
_DOCUMENT_DATES: tuple[Role, ...] = ("delivery_date", "order_date", "unclear_date", "offer_date")
_DOCUMENT_FIELDS: tuple[Role, ...] = (
    *("document", *_DOCUMENT_DATES, "due_date", "valid_to", *MARKING_ROLES),
    *("supplier", "currency", "discount_percent"),
)
_NET = Draft({"history": {"returns": "net"}})


def draft_fill_down(export: Export, name: Column, other: Column, draft: TableDraft) -> Export:
    """Fill down the fields that a document states only on its first row, and return the export as it is then read.

    `name` is the column that may be stated once, such as the supplier, and `other` one that every line has.
    """
    rows = [row for row, cell in enumerate(name.cells) if not cell and other.cells[row] and not _is_total(export, row)]
    if not rows or not name.cells[0]:
        return export
    # A line's own figures, such as rejects, are never carried down, even if they happen to be empty in all those rows.
    stated_once = [column for column in export.having(*_DOCUMENT_FIELDS) if not any(column.cells[row] for row in rows)]
    # A document's date, or else its number, is empty just where its name is. Rows with their own are other documents.
    marks = [*export.dates(*_DOCUMENT_DATES)[:1], *export.having("document")[:1]]
    is_blank_too = [column in stated_once and column.filled >= name.filled for column in marks]
    is_sure = bool(marks) and is_blank_too[0]
    are_other_movements = export.having("movement") and export.having("movement")[0] not in stated_once
    if are_other_movements and not (is_sure and export.dates(*_DOCUMENT_DATES)):
        return export
    if marks and not any(is_blank_too) and len(rows) < export.size / 3:
        return export
    carried = [name, *(column for column in stated_once if column is not name)]
    carried.sort(key=lambda column: not (column in marks and column.role == "document"))
    titles = [column.title for column in carried]
    if is_sure:
        draft.set(fill_down=titles)
        draft.say(f"{listed(titles)} stand only on a document's first row, and are filled down.")
    else:
        options = [draft.option("They continue the row above.", fill_down=titles)]
        options.append(draft.option("They have none: leave them out.", exclude={name.title: [""]}))
        draft.ask(
            f"In {export.label}, {name.title} is empty in {counted(len(rows), 'row')}. What are those rows?", options
        )
    for column in carried:
        cells = list(column.cells)
        for row in rows:
            cells[row] = cells[row - 1]
        export = export.with_column(replace(column, cells=cells))
    return export


def _is_total(export: Export, row: int) -> bool:
    return any(is_total_label(cell) for column in export.columns if (cell := column.cells[row]))


def leave_out_nameless(export: Export, names: list[Column], figure: Column | None, draft: TableDraft) -> Export:
    """Leave out the rows that lack a name, repeat the header or hold totals, and return the rest.

    A name such as 'Total station' is a total only in a row that lacks the other name or the `figure`.
    """
    for name in [column.title for column in names]:
        column, others = export.named(name), [export.named(other.title) for other in (*names, figure) if other]
        labels = {cell for cell in column.distinct if is_total_label(cell)}
        complete = {
            cell
            for row, cell in enumerate(column.cells)
            if cell in labels and all(other.cells[row] for other in others)
        }
        complete -= {cell for cell in labels if len(names) == 1 and is_total_word(cell)}
        unwanted = [cell for cell in column.counts if not cell or cell == column.header or cell in labels - complete]
        if unwanted and len(unwanted) < len(column.counts):
            draft.set(exclude={name: unwanted})
            found = describe_counts({cell: column.counts[cell] for cell in unwanted}, 3)
            draft.say(f"Rows in which {name} holds {found} are left out.")
            export = export.where(cell not in unwanted for cell in column.cells)
    return export


def draft_row_marks(export: Export, needed: list[Column], draft: TableDraft) -> Export:
    """Heed each column that says whether a row counts, or ask about it, and return the rows that likeliest count.

    A row that is empty in a `needed` column, such as the supplier's, is left out anyway, and so raises no question.
    """
    names = {
        column.title for column in export.having("supplier", "item", "description", "category") if column.is_certain
    }
    names |= {column.title for column in needed}
    for title in [column.title for column in export.columns if column.title and column.title not in names]:
        column = export.named(title)
        role = telling_role(column.header, column.counts, export.vocabulary) if column.distinct else None
        if role in MARKING_ROLES and role and len(column.counts) <= _MOST_VALUES:
            cells = (export.named(name.title).cells for name in needed)
            named = export.where(map(all, zip([True] * export.size, *cells, strict=True)))
            dropped = _heed_marks(named, named.named(title), role, draft)
            export = export.where(cell not in dropped for cell in column.cells)
    return export


def _heed_marks(export: Export, column: Column, role: Role, draft: TableDraft) -> list[str]:
    """Write or ask what one column means for its rows, and return the cells whose rows likeliest do not count."""
    marks = {cell: mark_of(cell, role, export.vocabulary) for cell in column.counts}
    is_history, is_recognised = draft.table == "deliveries", column.role == role and column.is_certain
    are_codes = role == "status" and all(len(cell) <= 2 for cell in marks)

    def having(*wanted: Mark | None) -> list[str]:
        return [cell for cell, mark in marks.items() if mark in wanted]

    if not having("void", "open", "return") and (len(marks) == 1 or not (is_recognised or are_codes)):
        return []
    void, unclear = having("void"), having(None)
    # Beside delivered lines, an open one has not come yet. Among orders alone, it is an order like any other.
    if is_history and having("received"):
        received = export.numbers("received_quantity")
        have_come = set(compress(column.cells, received[0].numbers > 0)) if received else set()
        void += [cell for cell in having("open") if cell not in have_come]
        unclear += having("live") + (
            [cell for cell in having("open") if cell in have_come] if received else having("partial")
        )
    if is_history and having("return"):
        _draft_returns(export, column, having("return"), column.role == role, draft)
        # Beside its credit notes, one other kind of document is the purchase. A column of another name says no more.
        if column.role != role or (len(unclear) == 1 and len(marks) == len(having("return", "void")) + 1):
            unclear = []
    kept = [cell for cell in marks if cell not in void]
    if not kept or unclear or (void and column.role != role):
        _ask_which_count(export, column, [cell for cell in kept if cell not in unclear], kept, having("return"), draft)
        return void if kept else []
    if void:
        draft.set(exclude={column.title: void})
        found = describe_counts({cell: column.counts[cell] for cell in void})
        draft.say(f"Rows in which {column.title} holds {found} are left out.")
    if is_history and not having("received") and (open_orders := having("open")):
        draft.set(ignore=[column.title])
        draft.say(f"{column.title} marks no line as received, so lines count even where it is {quoted(open_orders)}.")
    return void


def _draft_returns(export: Export, column: Column, cells: list[str], is_sure: bool, draft: TableDraft) -> None:
    """Net off the rows that have these cells, or ask first if only the cells, and not the header, speak of returns."""
    netted = draft.setting(negative_if={column.title: cells})
    netted.add(_NET)
    if is_sure:
        draft.draft.add(netted)
        draft.say(f"Rows in which {column.title} is {quoted(cells)} are netted off, as returns.")
    else:
        options = [
            Option("Yes: take their quantity and their value off.", netted),
            draft.option("No.", ignore=[column.title]),
        ]
        text = f"In {export.label}, {column.title} holds {describe_counts(column.counts)}. Is {quoted(cells)} a return?"
        draft.ask(text, options)


def _ask_which_count(
    export: Export, column: Column, clear: list[str], possible: list[str], returns: list[str], draft: TableDraft
) -> None:
    """Ask which cells' rows count: those that clearly do, those that may, one kind alone, or all."""
    commonest = sorted(possible, key=lambda cell: -column.counts[cell])[:_MOST_SINGLE_OPTIONS]
    singles = [[*clear, cell] for cell in commonest if cell not in clear] + [[cell] for cell in commonest[:2]]
    subsets = list({frozenset(cells): cells for cells in (clear, *singles, possible)}.values())
    subsets = [cells for cells in subsets if set(cells) - set(returns) and len(cells) < len(column.counts)]
    options = [
        draft.option(
            f"Only {listed(f'{cell!r}' if cell else 'empty' for cell in cells)}.", include={column.title: cells}
        )
        for cells in subsets
    ]
    options.append(draft.option("All of them.", ignore=[column.title]))
    text = f"In {export.label}, {column.title} holds {describe_counts(column.counts, 12)}. Which rows count?"
    draft.ask(text, options)


def draft_negative_lines(export: Export, figures: list[Column], draft: TableDraft) -> None:
    """Net off lines with a negative quantity, the first of `figures`, or ask if their money alone is negative."""
    negative = [column.numbers < 0 for column in figures[:2]]
    if not np.any(negative) or "returns" in draft.draft.settings.get("history", {}):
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


def draft_units(export: Export, item: Column, draft: TableDraft) -> Column | None:
    """Ask what to do if an item comes in several units or sizes, and return the column that shows it, if one does."""
    columns = [column for column in export.having("unit") if not column.holds_numbers]
    columns += export.having("pack_size") if draft.table == "deliveries" else []
    items = list(groups_of(item).values())
    for column in columns:
        keys = {cell: export.vocabulary.unit_key(cell) for cell in column.distinct}
        mixed = [rows for rows in items if len({keys.get(column.cells[row]) for row in rows} - {None}) > 1]
        if mixed:
            example = describe_counts(Counter(column.cells[row] for row in mixed[0]))
            text = (
                f"In {export.label}, {column.title} differs within {counted(len(mixed), 'item')}: "
                f"'{item.cells[mixed[0][0]]}' has {example}. Are those different things?"
            )
            apart = draft.option(
                "Yes: make each an item of its own, as in 'Bolt (BOX)'.", split_items_by=[column.title]
            )
            draft.ask(text, [apart, draft.option("No: they are the same.", ignore=[column.title])])
            return column
    return None
