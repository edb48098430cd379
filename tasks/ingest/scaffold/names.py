"""Find the columns that name the supplier and the item, from their headers and from how their values repeat."""

import re
from collections.abc import Collection, Sequence

import numpy as np

from supplymix.schemas.headers import Role
from supplymix.schemas.keys import ITEM, SUPPLIER
from supplymix.schemas.text import folded
from supplymix.tasks.ingest.scaffold.draft import Option, TableDraft
from supplymix.tasks.ingest.scaffold.exports import Column, Export, groups_of, varying_groups

_MOST_OPTIONS = 8
# Things of one kind seldom differ in price by more than this factor.
_LIKE_PRICES = 3


def supplier_candidates(export: Export) -> list[Column]:
    """Return the columns that may name the supplier, the likeliest first. Prices under 'Supplier A' do not."""
    found = [column for column in export.having(SUPPLIER) if column.is_certain or not column.holds_numbers]
    best_filled = max((column.filled for column in found), default=0)
    return [column for column in found if column.filled >= best_filled / 2]


def item_candidates(export: Export) -> list[Column]:
    """Return the columns that may name the item, the likeliest first, without those that only number the lines."""
    found = [column for column in export.having(ITEM, "description") if column.is_certain or not _holds_money(column)]
    found = [column for column in found if not _numbers_lines(column, export)] or found
    return found or export.having("category")


def _holds_money(column: Column) -> bool:
    return column.holds_numbers and column.has_fractions


def _numbers_lines(column: Column, export: Export) -> bool:
    """Tell whether a column holds small numbers that stand for different things in different places, as 10, 20, 30."""
    if column.is_of_system or not all(re.fullmatch(r"0*\d{1,4}(\.0)?", cell) for cell in column.distinct):
        return False
    others = [other for other in export.having(ITEM, "description") if other is not column]
    varying = [varying_groups(other, column) for other in others]
    return any(count > groups / 4 for count, groups in varying) or (
        bool(others) and not any(groups for _, groups in varying)
    )


def ask_for_column(
    name: str, what: str, export: Export, fitting: Sequence[Column], draft: TableDraft, *more: Option
) -> None:
    """Ask for a required column whose header was not recognised. `fitting` are those whose cells could be it."""
    draft.draft.unknown.append(name)
    options = [
        draft.option(f"{column.describe()}.", columns={name: column.title}) for column in fitting[:_MOST_OPTIONS]
    ]
    text = (
        f"No header of {export.label} says that it holds {what}. If there is no such column, export the lines with one."
    )
    if options or more:
        text += f" Otherwise, which is it? {_by_hand(name, draft)}"
    else:
        text += f" Otherwise, map it as '{name}: HEADER' under tables.{draft.table}.columns."
    draft.ask(text, [*options, *more], is_blind=True)


def _by_hand(name: str, draft: TableDraft) -> str:
    return f"For any other column, write '{name}: HEADER' under tables.{draft.table}.columns and remove this question."


def _text_columns(export: Export, *roles: Role) -> list[Column]:
    """Return the columns that could hold names, though their headers do not say so, the likeliest first."""
    doubtful = [
        column for column in export.having("other") if not column.is_certain and column.words and not column.holds_dates
    ]
    unknown = [column for column in export.unrecognised() if column.holds_numbers or not column.holds_dates]
    unknown = [column for column in unknown if not _holds_money(column)]
    unknown.sort(key=lambda column: (len(column.distinct) < 2, column.holds_numbers))
    return [*unknown, *export.having(*roles), *([] if export.vocabulary.system else doubtful)]


def _matching(candidates: list[Column], known: Collection[str]) -> Column | None:
    """Return the column that has most of the names in the study's other tables, if any has some."""
    names = set(map(folded, known))
    overlaps = [len(names & set(map(folded, column.distinct))) for column in candidates]
    return candidates[overlaps.index(max(overlaps))] if any(overlaps) else None


def choose_supplier(export: Export, known: Collection[str], draft: TableDraft) -> Column | None:
    """Map the supplier or ask for it, and return the likeliest column. `known` are the other tables' suppliers."""
    if not (candidates := supplier_candidates(export)):
        source = "sheet" if "sheets" in draft.draft.settings["tables"][draft.table] else "file"
        name = export.sheet if source == "sheet" else export.path.stem
        own_file = draft.option(
            f"None: the {source}'s name, such as '{name}', is the supplier's.", supplier_from=source
        )
        ask_for_column(SUPPLIER, "the supplier", export, _text_columns(export), draft, own_file)
        return None
    best = (matching := _matching(candidates, known)) or candidates[0]
    # A name and a number of the same suppliers are no rivals.
    alike = [other for other in candidates if other is not best and other.is_certain == best.is_certain]
    rivals = [other for other in alike if varying_groups(other, best)[0] and varying_groups(best, other)[0]]
    if not best.is_certain and not matching:
        rivals = [*alike, *_text_columns(export)]
    elif best.is_of_system or not rivals:
        draft.map(SUPPLIER, best.title)
        return best
    columns = [best, *rivals][:_MOST_OPTIONS]
    options = [draft.option(f"{column.describe()}.", columns={SUPPLIER: column.title}) for column in columns]
    draft.ask(
        f"Which column of {export.label} names the supplier that an order goes to? {_by_hand(SUPPLIER, draft)}", options
    )
    return best


def choose_item(export: Export, supplier: Column | None, known: Collection[str], draft: TableDraft) -> Column | None:
    """Map the item or ask for it, and return the likeliest column. `known` are the other tables' items."""
    if not (candidates := item_candidates(export)):
        ask_for_column(ITEM, "the item", export, _text_columns(export, "line"), draft)
        return None
    if matching := _matching(candidates, known):
        draft.map(ITEM, matching.title)
        return matching
    best = candidates[0]
    others = [other for other in candidates[1:] if other.is_certain or not best.is_certain]
    shared = {column: varying_groups(supplier, column)[0] if supplier else 0 for column in candidates}
    doubt, rivals = _doubt_about_item(export, best, others, shared, draft)
    if not doubt:
        draft.map(ITEM, best.title)
        return best
    ranked = ([*rivals, best] if best.is_certain else [best, *rivals])[:_MOST_OPTIONS]
    shared |= {column: varying_groups(supplier, column)[0] if supplier else 0 for column in ranked}
    options = [
        draft.option(
            f"{column.describe()}. Several suppliers share {shared[column]:,} of its {len(column.distinct):,} values.",
            columns={ITEM: column.title},
        )
        for column in ranked
    ]
    draft.ask(
        f"Which column of {export.label} names an item that one supplier could deliver as well as another? {doubt}",
        options,
    )
    return ranked[0]


def _doubt_about_item(
    export: Export, best: Column, others: list[Column], shared: dict[Column, int], draft: TableDraft
) -> tuple[str, list[Column]]:
    """Return why the likeliest column may not be the item ('' if there is no reason), and the columns that may be."""
    if not best.is_certain:
        return _by_hand(ITEM, draft), [*others, *_text_columns(export)]
    if not shared[best] and (rivals := [other for other in others if shared[other]]) and not best.is_of_system:
        return f"No value of {best.title} comes from two suppliers.", rivals
    if best.filled < 0.5 and (rivals := [other for other in others if other.filled > best.filled]):
        return f"{best.title} is empty in most rows, which would be left out.", rivals
    if best.role == "category":
        return (
            ("", [])
            if _has_like_prices(export, best)
            else (
                f"{best.title} may group unlike things, whose prices cannot be compared. If so, export the item too.",
                [],
            )
        )
    varying = {other: varying_groups(other, best) for other in others}
    rivals = [
        other
        for other, (count, groups) in varying.items()
        if count > groups / 4 and len(other.distinct) > len(best.distinct)
    ]
    if rivals and not best.is_of_system and not _has_like_prices(export, best):
        return f"One value of {best.title} often stands for several of {rivals[0].title}, at unlike prices.", rivals
    return "", []


def _has_like_prices(export: Export, item: Column) -> bool:
    """Tell whether, for nearly every value of the column, the rows' unit prices are of one size."""
    prices, amounts = export.numbers("unit_price"), export.numbers("amount")
    quantities = export.numbers("received_quantity", "quantity", "ordered_quantity")
    if not prices and not (amounts and quantities):
        return False
    values = (
        prices[0].numbers
        if prices
        else amounts[0].numbers / np.where(quantities[0].numbers, quantities[0].numbers, np.nan)
    )
    groups = [group[group > 0] for rows in groups_of(item).values() for group in [values[rows]]]
    are_alike = [group.max() <= _LIKE_PRICES * group.min() for group in groups if len(group) > 1]
    return sum(are_alike) >= 0.9 * len(are_alike)
