"""What a plan must meet: demand, each offer's terms, the rules and the floors; and its figures must be true."""

import math
from collections import defaultdict
from collections.abc import Iterator

from supplymix.schemas.errors import SupplymixError
from supplymix.schemas.handoffs import Snapshot
from supplymix.schemas.results import PlanViolation, Result
from supplymix.schemas.text import amount, apart
from supplymix.tasks.verify.lines import Book, Line, number
from supplymix.tasks.verify.rules import broken_rules


class PlanCheckError(SupplymixError):
    """The solver's plan is not what the tables allow. That is a fault in supplymix, never in the study."""


def verify(snapshot: Snapshot, result: Result) -> Result:
    if broken := violations(snapshot, result):
        headline = "The plan failed its independent check and was not stored. Please report this, with the study."
        raise PlanCheckError("\n".join([headline, *(violation.message for violation in broken)]))
    return result


def violations(snapshot: Snapshot, result: Result) -> list[PlanViolation]:
    book, whole = Book(snapshot, result), snapshot.study.quantities == "whole"
    needed = _needed(book, whole)
    found = [*_demand(book, needed, whole), *_lines(book, whole), *broken_rules(book, needed)]
    return [*found, *_spend(book), *_grades(book)]


def _needed(book: Book, whole: bool) -> dict[str, float]:
    """The demand, or the result's quantity above it if that is less than one least order or pack more."""
    needed = {
        item: math.ceil(row["quantity"] - min(row["quantity"] * 1e-14, 0.4)) if whole else row["quantity"]
        for item, row in book.items.items()
    }
    steps: dict[str, float] = defaultdict(float)
    for line in book.lines if len(book.result.overbought) else ():
        steps[line.item] = max(steps[line.item], math.ceil(line.own("min_order") or 0) + (line.own("pack_size") or 0))
    for item, quantity in zip(book.result.overbought["item"], book.result.overbought["quantity"], strict=True):
        if 0 < quantity - needed[item] < steps[item]:
            needed[item] = quantity
    return needed


def _demand(book: Book, demand: dict[str, float], whole: bool) -> Iterator[PlanViolation]:
    totals = book.result.allocation.groupby("item")["quantity"].sum().to_dict()
    for item in sorted({*demand, *map(str, totals)}):
        needed, bought = demand.get(item, 0), totals.get(item, 0)
        if abs(bought - needed) > (1e-6 if whole else 1e-8 * needed):
            by = f"{amount(round(abs(bought - needed), 9))} {'under' if bought < needed else 'over'}"
            is_raised = item in set(book.result.overbought["item"])
            asked = f"the {amount(needed)} that cover its demand" if is_raised else f"its demand of {amount(needed)}"
            message = f"The plan buys {amount(bought)} of '{item}', {by} {asked}."
            yield PlanViolation("demand", message, item=item, limit=needed, found=bought)


def _lines(book: Book, whole: bool) -> Iterator[PlanViolation]:
    cases = [(*key, quantity, "offer", "which it does not offer", None) for key, quantity in book.strays.items()]
    found = [(it.supplier, it.item, it.quantity, *why) for it in book.lines if it.quantity for why in _terms(it, whole)]
    for supplier, item, quantity, kind, why, limit in [*cases, *found]:
        message = f"'{supplier}' gets {amount(quantity)} of '{item}', {why}."
        yield PlanViolation(kind, message, supplier=supplier, item=item, limit=limit, found=quantity)


def _terms(line: Line, whole: bool) -> Iterator[tuple[str, str, float | None]]:
    quantity, (capacity, least, pack) = line.quantity, map(line.own, ("capacity", "min_order", "pack_size"))
    if capacity is not None and quantity > capacity * (1 + 1e-13):
        yield "capacity", f"above its capacity of {amount(capacity)}", capacity
    if whole and quantity % 1:
        yield "whole_units", "which is not a whole number", None
    if least and quantity < least * (1 - 1e-11):
        yield "min_order", f"below its minimum order of {amount(least)}", least
    if pack and not (whole and pack == 1) and not math.isclose(quantity / pack, round(quantity / pack), rel_tol=1e-11):
        yield "pack_size", f"which is not whole packs of {amount(pack)}", pack


def _spend(book: Book) -> Iterator[PlanViolation]:
    plan = book.result.allocation
    given, reported = plan.groupby("supplier")["quantity"].sum().to_dict(), plan["spend"].tolist()
    total = None if book.strays else book.spend(book.lines)
    pairs = [(total, book.result.spend)]
    for line in [it for it in book.lines if it.quantity]:
        part = (number(line.of_supplier, "supplier_fixed_cost") or 0) * line.quantity / given[line.supplier]
        spend, stated = line.spend, reported[line.award]
        pairs.append((None if spend is None else spend + part, None if math.isnan(stated) else stated))
    if not all(_same(*pair) for pair in pairs):
        yield PlanViolation("figures", f"The spend, {book.result.spend} in all, is not what the prices give: {total}.")


def _same(one: float | None, other: float | None) -> bool:
    return one is other if one is None or other is None else math.isclose(one, other, rel_tol=1e-11)


def _grades(book: Book) -> Iterator[PlanViolation]:
    for row in book.result.criteria.to_dict("records"):
        name, criterion = row["name"], book.study.criteria[row["name"]]
        value = book.value(name, book.lines)
        if not _same(value, row["value"]):
            yield PlanViolation(
                "figures", f"'{name}' is reported as {row['value']:.15g}, but the measures give {value:.15g}."
            )
        if criterion.min_satisfaction and not math.isclose(row["lower"], row["upper"], rel_tol=1e-9):
            worst, best = (row["lower"], row["upper"]) if criterion.goal == "max" else (row["upper"], row["lower"])
            phi = 6 * (value - worst) / (best - worst) - 3 + 1e-6
            grade = 1 if phi >= 3 else 0 if phi <= -3 else 1 / (1 + math.exp(-2 * phi))
            if grade < criterion.min_satisfaction:
                floor = criterion.min_satisfaction
                message = f"'{name}' has grade {apart(grade, floor)}, below its floor of {floor:g}."
                yield PlanViolation("min_satisfaction", message, criterion=name, limit=floor, found=row["satisfaction"])
