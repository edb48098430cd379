"""When no plan exists: a smallest set of rules that conflict, and the least change to each that would mend it."""

import math
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from supplymix.schemas.errors import OutOfTimeError
from supplymix.schemas.inputs import MIN_ORDER, PACK, TOTAL_CAPACITY
from supplymix.schemas.problem import Problem, Vector
from supplymix.schemas.rules import FRACTIONS
from supplymix.schemas.wording import amount, counted, listed
from supplymix.tasks.optimize.feasible_set import feasible_set
from supplymix.tasks.optimize.first_plan import least_bending
from supplymix.tasks.optimize.solver import SolverError
from supplymix.tasks.rules.standing import Side, Standing, shown, sides
from supplymix.tasks.supply import bounded

MOST_TRIALS = 100
MOST_GROUPS = 5
_IN_WORDS = {MIN_ORDER: "the minimum orders", PACK: "the pack sizes", TOTAL_CAPACITY: "the suppliers' total_capacity"}


def explain_conflict(problem: Problem, offers: pd.DataFrame) -> str:
    """`offers` has the terms of each offer, as `orderable` gives them, with the demand as it is bought."""
    trials = _Trials(problem, offers)
    lines = [f"No plan meets {_named(trials.members)}. There was no time left to find which of them conflict."]
    with suppress(OutOfTimeError, SolverError):
        conflict = trials.smallest_conflict()
        lines = [f"No plan meets {_named(conflict)}{' together' * (len(conflict) > 1)}."]
        for name in [it for it in conflict if it not in (MIN_ORDER, PACK)]:
            lines += trials.mend(name, conflict)
        if problem.study.quantities == "whole" and trials.is_fractional(conflict):
            lines.append("Only whole units stand in the way: with 'quantities: continuous' these hold.")
        lines.append("Change one of these, or let a rule bend with 'soft: true'.")
    return "\n".join(lines)


def _named(members: Collection[str]) -> str:
    return listed((_IN_WORDS.get(it, f"'{it}'") for it in members), 12) or "the demand"


class _Trials:
    def __init__(self, problem: Problem, offers: pd.DataFrame) -> None:
        self._problem, self._offers = problem, offers
        terms = {MIN_ORDER: (offers["least"] > offers["pack"]).any(), PACK: offers["pack"].any()}
        self.members = [it.name for it in problem.rules if not it.soft] + [it for it in terms if terms[it]]

    def plan(
        self, members: Collection[str], mending: str | None = None, problem: Problem | None = None
    ) -> Vector | None:
        problem, offers = problem or self._problem, self._offers
        pack = offers["pack"] * (PACK in members)
        offers = offers.assign(pack=pack, least=offers["least"] if MIN_ORDER in members else pack)
        groups = [it for it in problem.groups if it.rule.name in members]
        built = feasible_set(bounded(offers), problem.prices, groups, mending)
        problem = replace(problem, feasible=built.program, starts=())
        found = least_bending(problem, built.bending)
        return None if found is None else problem.without_dust(found.x)[: len(offers)]

    def is_fractional(self, conflict: Collection[str]) -> bool:
        study = self._problem.study.model_copy(update={"quantities": "continuous"})
        return self.plan(conflict, problem=replace(self._problem, study=study)) is not None

    def smallest_conflict(self) -> Sequence[str]:
        """One from which nothing can be dropped; then, while the trials stay few, any that is smaller still."""
        conflict = list(self.members)
        for name in reversed(self.members):
            rest = [it for it in conflict if it != name]
            if rest and self.plan(rest) is None:
                conflict = rest
        smaller = (it for size in range(1, len(conflict)) for it in combinations(self.members, size))
        untried = [
            it
            for _, it in zip(range(MOST_TRIALS), (it for it in smaller if not set(it) <= set(conflict)), strict=False)
        ]
        return next((it for it in untried if self.plan(it) is None), conflict)

    def mend(self, name: str, conflict: Sequence[str]) -> Iterator[str]:
        broken = self._broken(name, conflict)
        if not broken:
            return
        others = [it for it in conflict if it != name]
        given = f" given {_named(others)}" if others else ""
        if name == TOTAL_CAPACITY:
            more = listed(f"{amount(round(it.excess, 6))} at '{it.group.label}'" for it in broken)
            total = amount(round(math.fsum(it.excess for it in broken), 6))
            yield f"The suppliers' total_capacity is {total} too low{given}. One way to mend it is to add {more}."
        else:
            yield from (self._case(it, given) for it in broken[:MOST_GROUPS] if it.group.label or self._why(it))
            if len(broken) > MOST_GROUPS:
                yield f"The same goes for {counted(len(broken) - MOST_GROUPS, 'more group')}."
            yield from (_remedy(it, given) for it in _worst(broken))
        if len(conflict) < len(self.members):
            overall = self._broken(name, self.members)
            if overall is None:
                yield "That alone is not enough: the other rules hold a further conflict."
            elif name != TOTAL_CAPACITY and list(map(_needed, _worst(overall))) != list(map(_needed, _worst(broken))):
                needs = listed(f"a {it.end} of {amount(_needed(it))}" for it in _worst(overall))
                yield f"With all the other rules as well, it needs {needs}."

    def _broken(self, name: str, members: Collection[str]) -> list[Side] | None:
        if (quantities := self.plan(members, name)) is None:
            return None
        standing, groups = Standing(self._problem, quantities), self._problem.groups
        found = [side for it in groups if it.rule.name == name for side in sides(standing, it) if side.is_broken]
        return sorted(found, key=lambda side: -side.excess)

    def _case(self, side: Side, given: str) -> str:
        rule, place = side.group.rule, f" for {side.group.label}" * bool(side.group.label)
        if why := self._why(side):
            return f"'{rule.name}' cannot hold{place}: {why}."
        return f"'{rule.name}' cannot hold{place}{given}: the nearest plan has {shown(rule, side.value)}."

    def _why(self, side: Side) -> str | None:
        """The plainest of reasons: there are too few suppliers."""
        group, offers = side.group, self._problem.market.offers
        suppliers = sorted(set(offers["supplier"].iloc[group.offers]))
        items = set(offers["item"].iloc[group.offers])
        if not suppliers:
            return "no offer matches the rule's filter"
        too_few = group.rule.limit == "suppliers" and side.end == "min" and len(suppliers) < side.limit
        is_alone = len(items) == 1 and np.sum(offers["item"] == next(iter(items))) == 1
        if too_few or (group.rule.limit == "share" and side.end == "max" and is_alone):
            matching = " within the rule's filter" * bool(set(group.rule.where) - self._problem.market.item_columns)
            what = "it" if len(items) == 1 else "these items"
            return f"only {listed(suppliers)} offer{'s' * (len(suppliers) == 1)} {what}{matching}"
        return None


def _worst(broken: list[Side]) -> list[Side]:
    return [side for end in ("min", "max") for side in [it for it in broken if it.end == end][:1]]


def _needed(side: Side) -> float:
    """Rounded outward, so that the figure can be pasted into the study as a limit that holds."""
    if not side.value:
        return 0.0
    decimals = 2 if side.group.rule.limit == "spend" else max(2, 3 - math.floor(math.log10(side.value)))
    scaled = side.value * 10**decimals
    rounded = math.ceil(scaled * (1 - 1e-13)) if side.end == "max" else math.floor(scaled * (1 + 1e-13))
    return float(rounded / 10**decimals)


def _remedy(side: Side, given: str) -> str:
    rule, needed = side.group.rule, _needed(side)
    by = abs(needed - side.limit)
    size = f"{100 * by:.4g} points" if rule.limit in FRACTIONS else shown(rule, by)
    direction = "low" if side.end == "max" else "high"
    return f"'{rule.name}' is {size} too {direction}{given}: a {side.end} of {amount(needed)} would hold."
