"""The terms on which each offer may be ordered: its capacity, minimum order and packs, and its bundle."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from fractions import Fraction

from supplymix.schemas.keys import OFFER_NUMBER
from supplymix.schemas.results import PlanViolation
from supplymix.schemas.study import Study
from supplymix.schemas.text import amount
from supplymix.tasks.verify.book import OrderBook
from supplymix.tasks.verify.lines import Key, Line

# The kind of violation, the words that say why, and the limit.
Broken = tuple[str, str, float | None]


def check_lines(book: OrderBook, lost_suppliers: Collection[str]) -> Iterator[PlanViolation]:
    """Yield a violation for each line that has no offer, and for each term that an order breaks."""
    whole = book.study.quantities == "whole"
    for key, quantity in book.unoffered.items():
        yield _violation(book, key, quantity, ("offer", "which it does not offer", None))
    for line in book.lines:
        if line.quantity:
            if line.supplier in lost_suppliers:
                yield _violation(book, line.key, line.quantity, ("offer", "though it is left out", None))
            for broken in _broken_terms(line, whole):
                yield _violation(book, line.key, line.quantity, broken)
        if line.siblings and line is line.siblings[0] and line.offer_total:
            for broken in _broken_totals(line):
                yield _violation_of_offer(book, line, broken)


def _violation(book: OrderBook, key: Key, quantity: float, broken: Broken, over: str = "") -> PlanViolation:
    kind, why, limit = broken
    message = f"'{key[0]}' gets {amount(quantity)} of {book.describe(key[1:])}{over}, {why}."
    return PlanViolation(kind, message, supplier=key[0], item=key[1], limit=limit, found=quantity)


def _violation_of_offer(book: OrderBook, line: Line, broken: Broken) -> PlanViolation:
    """Return a violation by an offer's total, which is named by the keys that all its lines have in common."""
    if not line.siblings:
        return _violation(book, line.key, line.quantity, broken)
    cells = zip(*(sibling.key for sibling in line.siblings), strict=True)
    key = tuple(column[0] if len(set(column)) == 1 else "" for column in cells)
    return _violation(book, key, line.offer_total, broken, f" over the {len(line.siblings)} rows that the offer serves")


def _broken_terms(line: Line, whole: bool) -> Iterator[Broken]:
    """Yield each term that the line breaks by itself."""
    quantity, capacity, least, pack = line.quantity, line.own("capacity"), line.own("min_order"), line.own("pack_size")
    if (
        capacity is not None
        and quantity > capacity * (1 + 1e-13)
        and (not line.siblings or capacity < line.of_whole_offer("capacity", math.inf))  # else its total tells
    ):
        yield "capacity", f"above its capacity of {amount(capacity)}", capacity
    if whole and quantity % 1:
        yield "whole_units", "which is not a whole number", None
    if least and not line.siblings and quantity < least * (1 - 1e-11):
        yield "min_order", f"below its minimum order of {amount(least)}", least
    if pack and not (whole and pack == 1) and not math.isclose(quantity / pack, round(quantity / pack), rel_tol=1e-11):
        yield "pack_size", f"which is not whole packs of {amount(pack)}", pack


def _broken_totals(line: Line) -> Iterator[Broken]:
    """Yield each term that the total of an offer with several lines breaks. A sum gets the tolerance of a rule."""
    capacity, least = line.of_whole_offer("capacity", math.inf), line.of_whole_offer("min_order", 0)
    if line.offer_total > capacity + min(capacity * 1e-8, 0.5):
        yield "capacity", f"above its capacity of {amount(capacity)}", capacity
    if line.offer_total < least - min(least * 1e-8, 0.5):
        yield "min_order", f"below its minimum order of {amount(least)}", least


def check_bundles(book: OrderBook, demand: Mapping[Key, float]) -> Iterator[PlanViolation]:
    """Yield a violation for each offer of a bundle that has an order, unless it gets exactly what the bundle asks."""
    if not (column := book.study.bundles):
        return
    won = {(line.supplier, line.offer[column]) for line in book.won if line.offer[column]}
    offers: dict[float, list[Line]] = defaultdict(list)
    for line in book.lines:
        if (line.supplier, line.offer[column]) in won:
            offers[line.offer[OFFER_NUMBER]].append(line)
    for lines in offers.values():
        first, capacity = lines[0], lines[0].of_whole_offer("capacity", math.inf)
        but = f"but its bundle '{first.offer[column]}'"
        if closed := next((line for line in lines if line.own("capacity") == 0), None):
            why = f"{but} cannot win, since the capacity there is 0"
            yield _violation(book, closed.key, closed.quantity, ("bundle", why, 0.0))
        elif capacity < math.inf:
            if not math.isclose(math.fsum(line.quantity for line in lines), capacity, rel_tol=1e-8):
                why = f"{but} wins whole or not at all, and has {amount(capacity)} of that"
                yield _violation_of_offer(book, first, ("bundle", why, capacity))
        else:
            for line in lines:
                if not math.isclose(line.quantity, due := _due(book, line, demand[line.row]), rel_tol=1e-8):
                    why = f"{but} wins whole or not at all, and has {amount(due)} of that"
                    yield _violation(book, line.key, line.quantity, ("bundle", why, due))


def _due(book: OrderBook, line: Line, demand: float) -> float:
    """Return the quantity of a bundle's line that states none: the demand, under `surplus` as it can be ordered."""
    if not book.study.surplus or not demand:
        return demand
    least = demand if line.siblings else max(demand, line.own("min_order") or 0)
    step = line.own("pack_size") or (1 if book.study.quantities == "whole" else 0)
    return step * math.ceil(least / step - 1e-9) if step else least


def least_total(study: Study, lines: list[Line], demand: float) -> float:
    """Return the least sum of orders on one row's lines that covers its demand; the demand itself if none does."""
    needed = _exact(demand)
    ranges = [found for line in lines if (found := _order_range(study, line, needed))]
    if any(least <= needed <= most and not (pack and needed % pack) for least, most, pack in ranges):
        return demand
    # Bit n of `sums` says that some orders add up to n units, where a unit divides every figure.
    figures = [needed, *(figure for one in ranges for figure in one)]
    unit = Fraction(math.gcd(*(one.numerator for one in figures)), math.lcm(*(one.denominator for one in figures)))
    if sum(most for _, most, _ in ranges) < needed or max(figures) / unit > 1e9:
        return demand
    sums, within = 1, (2 << int(2 * max(figures) / unit)) - 1
    for least, most, pack in ranges:
        with_order, spanned, step = sums << int(least / unit), Fraction(0), pack or unit
        while spanned < most - least:
            stride = min(spanned + step, most - least - spanned)
            with_order, spanned = (with_order | with_order << int(stride / unit)) & within, spanned + stride
        sums |= with_order
    covering = sums >> int(needed / unit)
    return float(needed + unit * ((covering & -covering).bit_length() - 1))


def _order_range(study: Study, line: Line, demand: Fraction) -> tuple[Fraction, Fraction, Fraction] | None:
    """Return a line's least order, the most that could help to cover the demand, and its pack; None if it has none."""
    capacity, pack, is_whole = line.own("capacity"), _exact(line.own("pack_size") or 0), study.quantities == "whole"
    step = pack or Fraction(is_whole)
    least = _exact(0 if line.siblings else line.own("min_order") or 0)
    least = step * math.ceil(least / step) if step else least
    most = max(least, demand + pack) if capacity is None else min(_exact(capacity), max(least, demand + pack))
    most = step * (most // step) if step else most
    if study.bundles and line.offer[study.bundles] and not (line.siblings and capacity is not None):
        due = demand if capacity is None else _exact(capacity)
        return (due, due, pack) if least <= due <= demand and not (step and due % step) else None
    can_win = line.of_whole_offer("min_order", 0) <= line.of_whole_offer("capacity", math.inf)
    return (least, most, pack) if can_win and least <= most else None


def _exact(figure: float) -> Fraction:
    return Fraction(f"{figure:.14g}")
