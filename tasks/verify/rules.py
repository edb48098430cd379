"""The check's own copy of the rules: every group formed again from the lines, and every kind of limit recomputed."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

from supplymix.schemas.numeric import round_significant
from supplymix.schemas.results import PlanViolation
from supplymix.schemas.rules import Rule
from supplymix.schemas.text import amount
from supplymix.tasks.verify.book import OrderBook
from supplymix.tasks.verify.lines import Key, Line, number


@dataclass(frozen=True)
class CheckedGroup:
    """A rule's lines in one group, with the demand for the rows in view, and each line's part of today's split.

    `counted` has each line's value in the column that the rule counts.
    """

    book: OrderBook
    rule: Rule
    lines: list[Line]
    demand: float
    current_quantities: Mapping[Line, float]
    counted: Mapping[Line, str]

    @property
    def quantity(self) -> float:
        """The units ordered."""
        return math.fsum(line.quantity for line in self.lines)

    @property
    def needed(self) -> float:
        """The units ordered that meet the demand."""
        return math.fsum(line.needed for line in self.lines)

    def has_a_say(self, end: str) -> bool:
        """Tell whether a count is limited at this end. Where nothing is needed, only surplus can be ordered."""
        return bool(self.demand) or (end == "max" and self.book.study.surplus)


def _total(group: CheckedGroup, end: str) -> float:
    return group.book.value(group.rule.of or "", group.lines)


def _average(group: CheckedGroup, end: str) -> float | None:
    units = group.needed if group.book.study.criteria[group.rule.of or ""].goal == "max" else group.quantity
    return _total(group, end) / units if units and group.demand else None


def _suppliers(group: CheckedGroup, end: str) -> float | None:
    threshold = group.rule.at_least * group.demand if end == "min" else 0
    totals = _by_supplier(group.lines, with_surplus=end == "max").values()
    return sum(1 for total in totals if total and not _exceeds(threshold, total)) if group.has_a_say(end) else None


def _count(group: CheckedGroup, end: str) -> float | None:
    values = {group.counted[line] for line in group.lines if (line.quantity if end == "max" else line.needed)}
    return len(values - {""}) if group.has_a_say(end) else None


def _change(group: CheckedGroup, end: str) -> float | None:
    gains = (max(0, line.needed - group.current_quantities.get(line, 0)) for line in group.lines)
    return math.fsum(gains) / group.demand if group.demand else None


# For each kind of limit: a group's value as it is held against its "min" or "max", or None if the rule says nothing.
LIMIT_VALUES: dict[str, Callable[[CheckedGroup, str], float | None]] = {
    "quantity": lambda group, end: group.quantity,
    "share": lambda group, end: group.needed / group.demand if group.demand else None,
    "spend": lambda group, end: group.book.spend(group.lines),
    "goods": lambda group, end: math.fsum(line.goods or 0 for line in group.lines if line.quantity),
    "suppliers": _suppliers,
    "count": _count,
    "total": _total,
    "average": _average,
    "change": _change,
}


def check_total_capacities(book: OrderBook) -> Iterator[PlanViolation]:
    """Yield a violation for each supplier that gets more than its total capacity."""
    for name, total in sorted(_by_supplier(book.won).items()):
        most = number(book.suppliers.get(name, {}), "total_capacity")
        if most is not None and _exceeds(total, most):
            message = f"'{name}' gets {amount(total)} in all, above its total_capacity of {amount(most)}."
            yield PlanViolation("total_capacity", message, supplier=name, limit=most, found=total)


def _by_supplier(lines: list[Line], with_surplus: bool = True) -> dict[str, float]:
    totals: dict[str, float] = defaultdict(float)
    for line in lines:
        totals[line.supplier] += line.quantity if with_surplus else line.needed
    return totals


def _exceeds(more: float, less: float) -> bool:
    return more - less > 1e-8 * min(more, less) + 1e-12


def _current_split(lines: list[Line], demand: Mapping[Key, float]) -> dict[Line, float]:
    """Return each line's part of its row's demand at today's shares, for the lines that have one.

    An offer that serves several rows supplies them today in proportion to their demand.
    """
    today: dict[Line, float] = {}
    totals: dict[Key, float] = defaultdict(float)
    served: dict[Line, float] = defaultdict(float)  # by the offer's first line
    for line in lines:
        if line.siblings:
            served[line.siblings[0]] += demand[line.row]
    for line in lines:
        if (units := line.own("current_quantity")) and demand[line.row]:
            if line.siblings:
                units *= demand[line.row] / served[line.siblings[0]]
            today[line] = units
            totals[line.row] += units
    return {line: units / totals[line.row] * demand[line.row] for line, units in today.items()}


@dataclass(frozen=True)
class _Group:
    """The words that name a group, its lines, the key of its rows in view, and its limits."""

    place: str
    lines: list[Line]
    view: Key
    min: float | None
    max: float | None


class RuleCheck:
    """Groups a book's lines as one rule says, once, and holds each group to its limits in whichever plan is loaded."""

    def __init__(self, book: OrderBook, rule: Rule) -> None:
        self._book, self._rule = book, rule
        column = rule.counted_column
        self._counted = dict(zip(book.lines, book.columns.values(column), strict=True)) if column else {}
        self._rows_in_view: dict[Key, dict[Key, Line]] = defaultdict(dict)  # each row with one of its lines
        self._figures_in_view: dict[tuple[str, Key], set[float]] = {}
        self._groups = list(self._form_groups())

    def violations(self, demand: Mapping[Key, float]) -> list[PlanViolation]:
        """Return a hard rule's violations, or one for a soft rule whose own are misreported.

        `demand` is what is to be bought of each row.
        """
        rule, found = self._rule, list(self._passed_limits(demand))
        if not rule.soft:
            return found
        counts = self._book.claim.soft_violations
        if counts is None or len(found) == (claimed := counts.get(rule.name, 0)):
            return []
        return [PlanViolation("figures", f"'{rule.name}' is reported to bend {claimed} times, but bends {len(found)}.")]

    def _passed_limits(self, demand: Mapping[Key, float]) -> Iterator[PlanViolation]:
        rule, value_of = self._rule, LIMIT_VALUES[self._rule.limit]
        in_view = {view: math.fsum(demand[row] for row in rows) for view, rows in self._rows_in_view.items()}
        current = _current_split(self._book.lines, demand) if rule.limit == "change" else {}
        for formed in self._groups:
            group = CheckedGroup(self._book, rule, formed.lines, in_view[formed.view], current, self._counted)
            least, most = None if rule.if_any and not group.quantity else formed.min, formed.max
            if least is not None and (low := value_of(group, "min")) is not None and _exceeds(least, low):
                message = f"'{rule.name}' is {low:,.6g}{formed.place}, below its min of {amount(least)}."
                yield PlanViolation("rule", message, rule=rule.name, limit=least, found=low)
            if most is not None and (high := value_of(group, "max")) is not None and _exceeds(high, most):
                shown = amount(round_significant(high, 10))
                message = f"'{rule.name}' is {shown}{formed.place}, above its max of {amount(most)}."
                yield PlanViolation("rule", message, rule=rule.name, limit=most, found=high)

    def _form_groups(self) -> Iterator[_Group]:
        rule, lines, columns = self._rule, self._book.lines, self._book.columns
        per_item = [column for column in rule.per if columns.describes_item(column)]
        in_view = columns.passing({name: kept for name, kept in rule.where.items() if columns.describes_item(name)})
        if rule.limit == "change":
            supplied = {line.row for line in lines if line.own("current_quantity")}
            in_view = [position for position in in_view if lines[position].row in supplied]
        chosen = set(columns.passing(rule.where, in_view))
        keys, views = columns.keys(rule.per), columns.keys(per_item)
        members: dict[Key, tuple[int, list[Line]]] = {}
        for position in in_view:
            line = lines[position]
            self._rows_in_view[views[position]][line.row] = line
            if position in chosen:
                members.setdefault(keys[position], (position, []))[1].append(line)
            elif len(per_item) == len(rule.per):
                members.setdefault(keys[position], (position, []))
        for first, own in members.values():
            place = f" for {', '.join(columns.texts(column)[first] for column in rule.per)}" if rule.per else ""
            least, most = (self._limits(end, own, views[first]) for end in (rule.min, rule.max))
            yield _Group(place, own, views[first], max(least, default=None), min(most, default=None))

    def _limits(self, end: float | str | None, lines: list[Line], view: Key) -> set[float]:
        """Return a group's limit at one end, if it has one. Should its cells differ, the plan must keep to them all."""
        columns = self._book.columns
        if not isinstance(end, str):
            return set() if end is None else {end}
        if not columns.describes_item(end):
            return set(columns.figures(end, lines))
        if (end, view) not in self._figures_in_view:
            self._figures_in_view[end, view] = set(columns.figures(end, self._rows_in_view[view].values()))
        return self._figures_in_view[end, view]
