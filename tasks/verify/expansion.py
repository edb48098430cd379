"""The check's own reading of which order lines are possible: each written offer, for each row of demand it serves."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from supplymix.schemas.keys import ITEM, OFFER_NUMBER, OFFERED_FOR, KeyColumns
from supplymix.tasks.verify.formulas import Record
from supplymix.tasks.verify.lines import Key


def key_of(record: Record, columns: Sequence[str]) -> Key:
    """Return a row's cells in these key columns, with "" for one that is empty or absent."""
    return tuple([record.get(column) or "" for column in columns])


def expand(
    keys: KeyColumns, offers: list[Record], rows: Sequence[Key], breaks: list[Record]
) -> tuple[KeyColumns, list[Record], list[Record]]:
    """Return the keys of the lines, and the offers and the price breaks with a row for each line.

    `rows` are the keys of the demand. Offers that have an OFFER_NUMBER are lines already, and so are their breaks.
    """
    if offers and OFFER_NUMBER in offers[0]:
        keys, in_demand = keys.of_lines(offers[0]), set(rows)
        return keys, [line for line in offers if key_of(line, keys.demand) in in_demand], breaks
    breaks_of: dict[Key, list[Record]] = defaultdict(list)
    offer_key = keys.offer
    for tier in breaks:
        breaks_of[key_of(tier, offer_key)].append(tier)
    lines: list[Record] = []
    line_breaks: list[Record] = []
    for offer, cells in _served(keys, offers, rows):
        lines.append(offer | cells)
        line_breaks += [tier | cells for tier in breaks_of.get(key_of(offer, offer_key), ())] if breaks else ()
    if len({key_of(line, offer_key) for line in lines}) < len(lines):
        keys = keys.of_lines([OFFERED_FOR])
    return keys, lines, line_breaks


def _served(keys: KeyColumns, offers: list[Record], rows: Sequence[Key]) -> Iterator[tuple[Record, Record]]:
    """Yield each offer once for each row that it serves, with the cells that make it a line for that row."""
    rows_of: dict[str, list[Key]] = defaultdict(list)
    for item, *place in rows:
        rows_of[item].append(tuple(place))
    for number, offer in enumerate(offers):
        stated = key_of(offer, keys.demand_by)
        cells: Record = {label: offer.get(label) or "" for label in keys.labels} | {OFFER_NUMBER: number}
        if keys.demand_by:
            left_open = (column for column, cell in zip(keys.demand_by, stated, strict=True) if not cell)
            cells[OFFERED_FOR] = ", ".join(f"any {column}" for column in left_open)
        for served in rows_of.get(offer[ITEM], ()):
            if served == stated or all(cell in ("", other) for cell, other in zip(stated, served, strict=True)):
                yield offer, cells | dict(zip(keys.demand_by, served, strict=True))
