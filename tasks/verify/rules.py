"""Recomputes every rule, group by group, from the lines."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator

from supplymix.schemas.results import PlanViolation
from supplymix.schemas.rules import SOURCING, Rule
from supplymix.schemas.text import amount, folded
from supplymix.tasks.verify.lines import Book, Line, number


def broken_rules(book: Book, demand: dict[str, float]) -> Iterator[PlanViolation]:
    """`demand` is what is to be bought of each item."""
    given = _by_supplier(book.lines)
    for name, total in sorted(given.items()):
        most = number(book.suppliers.get(name, {}), "total_capacity")
        if most is not None and _past(total, most):
            message = f"'{name}' gets {amount(total)} in all, above its total_capacity of {amount(most)}."
            yield PlanViolation("total_capacity", message, supplier=name, limit=most, found=total)
    reported = book.result.rule_groups
    for rule in book.study.rules:
        broken = list(_Check(book, demand, rule).broken())
        if not rule.soft:
            yield from broken
        elif len(broken) != (said := int((reported["bent"] & (reported["rule"] == rule.name)).sum())):
            yield PlanViolation("figures", f"'{rule.name}' is reported to bend {said} times, but bends {len(broken)}.")


def _by_supplier(lines: list[Line]) -> dict[str, float]:
    totals: dict[str, float] = defaultdict(float)
    for line in lines:
        totals[line.supplier] += line.quantity
    return totals


def _past(more: float, less: float) -> bool:
    return more - less > 1e-8 * min(more, less) + 1e-12


class _Check:
    def __init__(self, book: Book, demand: dict[str, float], rule: Rule) -> None:
        self._book, self._demand, self._rule = book, demand, rule
        self._offers = Counter(line.item for line in book.lines)
        self._now: dict[str, float] = defaultdict(float)
        for line in book.lines:
            self._now[line.item] += line.own("current_quantity") or 0

    def broken(self) -> Iterator[PlanViolation]:
        rule, lines = self._rule, self._book.lines
        of_item = [it for it in rule.columns if lines and self._is_of_item(it)]
        in_view = [it for it in lines if self._passes(it, of_item) and (rule.limit != "change" or self._now[it.item])]
        views: dict[tuple[str, ...], set[str]] = defaultdict(set)
        groups: dict[tuple[str, ...], list[Line]] = {}
        first: dict[tuple[str, ...], Line] = {}
        item_per = [it for it in rule.per if it in of_item]
        for line in in_view:
            views[self._key(line, item_per)].add(line.item)
            chosen = self._passes(line, list(rule.where))
            if chosen or len(item_per) == len(rule.per):
                key = self._key(line, list(rule.per))
                first.setdefault(key, line)
                groups.setdefault(key, []).extend([line] * chosen)
        viewed = {key: math.fsum(self._demand[item] for item in items) for key, items in views.items()}
        for key, members in groups.items():
            low, high = self._values(members, viewed[self._key(first[key], item_per)])
            place = f" for {', '.join(self._cell(first[key], it) for it in rule.per)}" * bool(rule.per)
            if low is not None and rule.min is not None and _past(rule.min, low):
                message = f"'{rule.name}' is {low:,.6g}{place}, below its min of {amount(rule.min)}."
                yield PlanViolation("rule", message, rule=rule.name, limit=rule.min, found=low)
            if high is not None and rule.max is not None and _past(high, rule.max):
                message = (
                    f"'{rule.name}' is {amount(float(f'{high:.10g}'))}{place}, above its max of {amount(rule.max)}."
                )
                yield PlanViolation("rule", message, rule=rule.name, limit=rule.max, found=high)

    def _values(self, lines: list[Line], demand: float) -> tuple[float | None, float | None]:
        rule, quantity = self._rule, math.fsum(line.quantity for line in lines)
        value: float | None = quantity
        if not demand and rule.limit not in ("quantity", "spend", "total"):
            value = None
        elif rule.limit == "suppliers":
            given = [it for it in _by_supplier(lines).values() if it]
            return sum(not _past(rule.at_least * demand, it) for it in given), len(given)
        elif rule.limit == "share":
            value = quantity / demand
        elif rule.limit == "spend":
            value = self._book.spend(lines)
        elif rule.limit == "change":
            today = [(it.own("current_quantity") or 0) / self._now[it.item] * self._demand[it.item] for it in lines]
            value = math.fsum(max(0, line.quantity - it) for line, it in zip(lines, today, strict=True)) / demand
        elif rule.of:
            total = self._book.value(rule.of, lines)
            value = total if rule.limit == "total" else total / quantity if quantity else None
        return value, value

    def _is_of_item(self, column: str) -> bool:
        line = self._book.lines[0]
        is_ours = (
            column == SOURCING
            and column not in line.offer
            and column not in next(iter(self._book.suppliers.values()), {})
        )
        return is_ours or (column != "supplier" and column in line.of_item)

    def _cell(self, line: Line, column: str) -> str:
        if not self._is_of_item(column):
            cell = line.offer.get(column)
            cell = line.of_supplier.get(column) if cell is None else cell
        else:
            cell = line.of_item.get(column, "multiple" if self._offers[line.item] > 1 else "single")
        return "" if cell is None else f"{cell:.15g}" if isinstance(cell, float) else str(cell)

    def _passes(self, line: Line, columns: list[str]) -> bool:
        wanted = self._rule.where
        return all(folded(self._cell(line, it)) in map(folded, wanted[it]) for it in columns if it in wanted)

    def _key(self, line: Line, columns: list[str]) -> tuple[str, ...]:
        return tuple(
            self._cell(line, it) if it in ("supplier", "item") else folded(self._cell(line, it)) for it in columns
        )
