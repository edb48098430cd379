"""The check's own copy of the rules: every group formed again from the lines, and every kind of limit recomputed."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from supplymix.schemas.numeric import round_significant
from supplymix.schemas.results import PlanViolation
from supplymix.schemas.rules import SOURCING, Rule
from supplymix.schemas.text import amount, folded
from supplymix.tasks.verify.lines import Key, Line, OrderBook, number


@dataclass(frozen=True)
class CheckedGroup:
    """A rule's lines in one group, with the demand for the items in view, and each line's part of today's split."""

    book: OrderBook
    rule: Rule
    lines: list[Line]
    demand: float
    current_quantity: Callable[[Line], float]

    @property
    def quantity(self) -> float:
        """The units ordered."""
        return math.fsum(line.quantity for line in self.lines)


def _total(group: CheckedGroup, end: str) -> float:
    return group.book.value(group.rule.of or "", group.lines)


def _suppliers(group: CheckedGroup, end: str) -> float | None:
    threshold = group.rule.at_least * group.demand if end == "min" else 0
    given = [total for total in _by_supplier(group.lines).values() if total and not _exceeds(threshold, total)]
    return len(given) if group.demand else None


def _change(group: CheckedGroup, end: str) -> float | None:
    gains = (max(0, line.quantity - group.current_quantity(line)) for line in group.lines)
    return math.fsum(gains) / group.demand if group.demand else None


# For each kind of limit: a group's value as it is held against its "min" or "max", or None if the rule says nothing.
LIMIT_VALUES: dict[str, Callable[[CheckedGroup, str], float | None]] = {
    "quantity": lambda group, end: group.quantity,
    "share": lambda group, end: group.quantity / group.demand if group.demand else None,
    "spend": lambda group, end: group.book.spend(group.lines),
    "suppliers": _suppliers,
    "total": _total,
    "average": lambda group, end: _total(group, end) / group.quantity if group.quantity and group.demand else None,
    "change": _change,
}


def check_total_capacities(book: OrderBook) -> Iterator[PlanViolation]:
    """Yield a violation for each supplier that gets more than its total capacity."""
    for name, total in sorted(_by_supplier(book.lines).items()):
        most = number(book.suppliers.get(name, {}), "total_capacity")
        if most is not None and _exceeds(total, most):
            message = f"'{name}' gets {amount(total)} in all, above its total_capacity of {amount(most)}."
            yield PlanViolation("total_capacity", message, supplier=name, limit=most, found=total)


def _by_supplier(lines: list[Line]) -> dict[str, float]:
    totals: dict[str, float] = defaultdict(float)
    for line in lines:
        totals[line.supplier] += line.quantity
    return totals


def _exceeds(more: float, less: float) -> bool:
    return more - less > 1e-8 * min(more, less) + 1e-12


class RuleCheck:
    """Groups a book's lines as one rule says, once, and holds each group to its limits in whichever plan is loaded."""

    def __init__(self, book: OrderBook, rule: Rule) -> None:
        self._book, self._rule = book, rule
        self._offer_counts = Counter(line.item for line in book.lines)
        self._current_totals: dict[str, float] = defaultdict(float)
        for line in book.lines:
            self._current_totals[line.item] += line.own("current_quantity") or 0
        self._items_in_view: dict[Key, set[str]] = defaultdict(set)
        self._groups = list(self._form_groups())

    def violations(self, demand: dict[str, float]) -> list[PlanViolation]:
        """Return a hard rule's violations, or one for a soft rule whose own are misreported.

        `demand` is what is to be bought of each item.
        """
        rule, found = self._rule, list(self._passed_limits(demand))
        if not rule.soft:
            return found
        counts = self._book.claim.soft_violations
        if counts is None or len(found) == (claimed := counts.get(rule.name, 0)):
            return []
        return [PlanViolation("figures", f"'{rule.name}' is reported to bend {claimed} times, but bends {len(found)}.")]

    def _passed_limits(self, demand: dict[str, float]) -> Iterator[PlanViolation]:
        rule, value_of = self._rule, LIMIT_VALUES[self._rule.limit]
        in_view = {view: math.fsum(demand[item] for item in items) for view, items in self._items_in_view.items()}

        def current_quantity(line: Line) -> float:
            return (line.own("current_quantity") or 0) / self._current_totals[line.item] * demand[line.item]

        for place, lines, view in self._groups:
            group = CheckedGroup(self._book, rule, lines, in_view[view], current_quantity)
            if rule.min is not None and (low := value_of(group, "min")) is not None and _exceeds(rule.min, low):
                message = f"'{rule.name}' is {low:,.6g}{place}, below its min of {amount(rule.min)}."
                yield PlanViolation("rule", message, rule=rule.name, limit=rule.min, found=low)
            if rule.max is not None and (high := value_of(group, "max")) is not None and _exceeds(high, rule.max):
                shown = amount(round_significant(high, 10))
                message = f"'{rule.name}' is {shown}{place}, above its max of {amount(rule.max)}."
                yield PlanViolation("rule", message, rule=rule.name, limit=rule.max, found=high)

    def _form_groups(self) -> Iterator[tuple[str, list[Line], Key]]:
        """Yield, for each group, the words that name it, its lines, and the key of its items in view."""
        rule, lines = self._rule, self._book.lines
        item_columns = [column for column in rule.columns if lines and self._describes_item(column)]
        per_item = [column for column in rule.per if column in item_columns]
        members: dict[Key, list[Line]] = {}
        first_lines: dict[Key, Line] = {}
        for line in lines:
            if not self._passes(line, item_columns) or (rule.limit == "change" and not self._current_totals[line.item]):
                continue
            self._items_in_view[self._key(line, per_item)].add(line.item)
            is_chosen = self._passes(line, list(rule.where))
            if is_chosen or len(per_item) == len(rule.per):
                key = self._key(line, list(rule.per))
                first_lines.setdefault(key, line)
                members.setdefault(key, []).extend([line] if is_chosen else [])
        for key, first in first_lines.items():
            place = f" for {', '.join(self._cell(first, column) for column in rule.per)}" if rule.per else ""
            yield place, members[key], self._key(first, per_item)

    def _describes_item(self, column: str) -> bool:
        line, any_supplier = self._book.lines[0], next(iter(self._book.suppliers.values()), {})
        is_built_in = column == SOURCING and column not in line.offer and column not in any_supplier
        return is_built_in or (column != "supplier" and column in line.of_item)

    def _cell(self, line: Line, column: str) -> str:
        if self._describes_item(column):
            cell = line.of_item.get(column, "multiple" if self._offer_counts[line.item] > 1 else "single")
        elif (cell := line.offer.get(column)) is None:
            cell = line.of_supplier.get(column)
        return "" if cell is None else f"{cell:.15g}" if isinstance(cell, float) else str(cell)

    def _passes(self, line: Line, columns: list[str]) -> bool:
        wanted = self._rule.where
        return all(folded(self._cell(line, name)) in map(folded, wanted[name]) for name in columns if name in wanted)

    def _key(self, line: Line, columns: list[str]) -> Key:
        names = self._book.study.key_columns.offer
        return tuple(self._cell(line, name) if name in names else folded(self._cell(line, name)) for name in columns)
