"""How a plan stands against each rule: the value in every group, and which rest on a limit or bend it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from supplymix.schemas.numeric import Vector
from supplymix.schemas.rules import FRACTIONS, Group, Rule
from supplymix.schemas.tables import RULE_GROUPS, RULES, typed
from supplymix.schemas.text import counted, listed
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.model.rules import current_quantities

_EXACT, _RESTING = 1e-8, 1e-6


class Standing:
    def __init__(self, problem: Problem, quantities: Vector) -> None:
        self._problem, self._quantities = problem, quantities
        self._lines: dict[str | None, tuple[Vector, Vector]] = {}

    def values(self, group: Group) -> tuple[float | None, float | None]:
        """What is held against the min, and against the max. An average over nothing is None."""
        rule, quantities = group.rule, self._quantities[group.offers]
        value: float | None = math.fsum(quantities)
        if rule.limit == "suppliers":
            each = np.bincount(self._problem.prices.suppliers[group.offers], quantities)
            real = each >= rule.at_least * group.demand * (1 - _EXACT)
            return float((real & (each > 0)).sum()), float((each > 0).sum())
        if rule.limit == "share":
            value = math.fsum(quantities) / group.demand
        elif rule.limit == "change":
            value = math.fsum(np.maximum(0, quantities - self._current[group.offers])) / group.demand
        elif rule.limit != "quantity":
            own, suppliers = (it[group.offers] for it in self._valued(rule.of))
            total = math.fsum(own) + math.fsum(suppliers * self._problem.prices.wholly_in(group.offers))
            value = total if rule.limit != "average" else total / value if value else None
        return value, value

    @cached_property
    def _current(self) -> Vector:
        return current_quantities(self._problem.market, self._problem.item_demand)

    def _valued(self, criterion: str | None) -> tuple[Vector, Vector]:
        if criterion not in self._lines:
            prices, quantities = self._problem.prices, self._quantities
            valuation = prices.valuation(criterion)
            own = np.where(quantities > 0, valuation.per_unit, 0) * quantities + prices.extras(valuation, quantities)
            self._lines[criterion] = own, prices.supplier_costs(quantities) * valuation.with_fixed
        return self._lines[criterion]


@dataclass(frozen=True)
class Side:
    """A group's value against one of its limits. `excess` is how far past that it is."""

    group: Group
    end: str
    limit: float
    value: float

    @property
    def excess(self) -> float:
        return self.value - self.limit if self.end == "max" else self.limit - self.value

    @property
    def is_broken(self) -> bool:
        return self.excess > _EXACT * self.limit + 1e-12


def sides(standing: Standing, group: Group) -> Iterator[Side]:
    for end, limit, value in zip(("min", "max"), (group.min, group.max), standing.values(group), strict=True):
        if limit is not None and value is not None and (limit or end == "max"):
            yield Side(group, end, limit, value)


def rule_tables(problem: Problem, ordered: Vector, unrounded: Vector) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A row for each rule, and one for each group that rests on a limit or is past it."""
    now, before = Standing(problem, ordered), Standing(problem, unrounded)
    by_rule: dict[str, list[Side]] = {it.name: [] for it in problem.rules}
    notable = []
    for group in problem.groups:
        earlier = {side.end: side for side in sides(before, group)}
        for side in sides(now, group):
            by_rule[group.rule.name].append(side)
            if side.is_broken or _rests(problem, side) or _rests(problem, earlier.get(side.end, side)):
                row = {"rule": group.rule.name, "group": group.label or None, "end": side.end}
                notable.append(row | {"bound": side.limit, "value": side.value, "bent": side.is_broken})
    details = typed(pd.DataFrame(notable), RULE_GROUPS)
    rows = []
    for rule in problem.rules:
        own = details[details["rule"] == rule.name]
        tightest = max(by_rule[rule.name], key=lambda side: side.excess / (side.limit or 1), default=None)
        row = rule.model_dump(include={"name", "limit", "min", "max", "soft"})
        rows.append(row | {"value": tightest and tightest.value, "binds": not own.empty, "bent": own["bent"].any()})
    return typed(pd.DataFrame(rows), RULES), details


def _rests(problem: Problem, side: Side) -> bool:
    """On the limit, or for a quantity so near it that one more unit or pack would be too many."""
    group, room = side.group, -side.excess
    if group.rule.limit in ("quantity", "share") and len(group.offers):
        step = problem.steps[group.offers].min() / (group.demand if group.rule.limit == "share" else 1)
        if room < step * (1 - _RESTING):
            return True
    return room <= _RESTING * side.limit


def shown(rule: Rule | str, value: float) -> str:
    """A rule's value as a buyer reads it. `rule` may be just its limit."""
    if (rule if isinstance(rule, str) else rule.limit) in FRACTIONS:
        return f"{100 * value:.4g}%"
    return f"{value:,.2f}".removesuffix(".00") if abs(value) >= 100 else f"{value:.4g}"


def bends(problem: Problem, details: pd.DataFrame) -> Iterator[str]:
    for rule in [it for it in problem.rules if it.soft]:
        bent = details[(details["rule"] == rule.name) & details["bent"]].fillna({"group": ""}).to_dict("records")
        cases = [
            f"{shown(rule, it['value'])}{' for ' * bool(it['group'])}{it['group']} "
            f"against a {it['end']} of {shown(rule, it['bound'])}"
            for it in bent
        ]
        if cases:
            often = f" in {counted(len(cases), 'group')}" if len(cases) > 1 else ""
            yield f"The soft rule '{rule.name}' bends{often}: {listed(cases, 4)}."
