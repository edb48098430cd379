"""When no plan exists: a smallest set of rules that conflict, and the least change to each that would mend it."""

from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd

from supplymix.schemas.errors import OutOfTimeError
from supplymix.schemas.inputs import MIN_ORDER, PACK, TOTAL_CAPACITY
from supplymix.schemas.numeric import Vector
from supplymix.schemas.text import amount, counted, listed
from supplymix.tasks.evaluate.rule_status import Side, shown
from supplymix.tasks.model.feasible_set import feasible_set
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.prepare.orderable import bounded
from supplymix.tasks.solve.first_plan import least_bending
from supplymix.tasks.solve.highs import SolverError
from supplymix.tasks.solve.mends import broken_sides, needed_limit, remedies, worst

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
        if problem.study.quantities == "whole" and trials.is_fractional(trials.members):
            lines.append("Only whole units stand in the way: with 'quantities: continuous' there is a plan.")
        if {MIN_ORDER, PACK} & set(conflict):
            lines.append("No more is bought than packs and minimum orders alone require. A higher demand may help.")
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
        if name != TOTAL_CAPACITY:
            yield from self._groups_at_fault(broken, conflict, given)
        yield from remedies(broken, given)
        if len(conflict) < len(self.members):
            overall = self._broken(name, self.members)
            if overall is None:
                yield "That alone is not enough: the other rules hold a further conflict."
            elif name != TOTAL_CAPACITY and list(map(needed_limit, worst(overall))) != list(
                map(needed_limit, worst(broken))
            ):
                needs = listed(f"a {it.end} of {amount(needed_limit(it))}" for it in worst(overall))
                yield f"With all the other rules as well, it needs {needs}."

    def _broken(self, name: str, members: Collection[str]) -> list[Side] | None:
        if (quantities := self.plan(members, name)) is None:
            return None
        return broken_sides(self._problem, name, quantities)

    def _groups_at_fault(self, broken: list[Side], conflict: Sequence[str], given: str) -> Iterator[str]:
        """A group that bends in the nearest plan is blamed only if it cannot hold even with the others let go."""
        rule, blamed = broken[0].group.rule, 0
        for side in broken[:MOST_GROUPS]:
            place, others = f" for {side.group.label}" * bool(side.group.label), self._problem.groups
            alone = replace(
                self._problem, groups=[it for it in others if it is side.group or it.rule.name != rule.name]
            )
            if why := self._why(side):
                yield f"'{rule.name}' cannot hold{place}: {why}."
            elif place and self.plan(conflict, problem=alone) is None:
                yield f"'{rule.name}' cannot hold{place}{given}: the nearest plan has {shown(rule, side.value)}."
            else:
                continue
            blamed += 1
        if not blamed and broken[0].group.label:
            missed = listed((it.group.label for it in broken), MOST_GROUPS)
            yield f"'{rule.name}' cannot hold in all of its groups at once{given}. One nearest plan misses {missed}."
        elif len(broken) > MOST_GROUPS:
            yield f"The nearest plan misses it in {counted(len(broken) - MOST_GROUPS, 'more group')}."

    def _why(self, side: Side) -> str | None:
        """The plainest of reasons: there are too few suppliers."""
        group, offers = side.group, self._problem.market.offers
        suppliers = sorted(set(offers["supplier"].iloc[group.offers]))
        items = set(offers["item"].iloc[group.offers])
        if not suppliers:
            return "no offer matches the rule's filter"
        rule, able = group.rule, self._offers["capacity"].iloc[group.offers].groupby(offers["supplier"]).sum()
        if (rule.limit, side.end) == ("share", "max") and set(rule.columns) <= {
            "item",
            *self._problem.market.item_columns,
        }:
            return "all of an item's offers together always have 100%. Add supplier to 'per'"
        able = able[(able > 0) & (able >= rule.at_least * group.demand)]
        if rule.limit == "suppliers" and side.end == "min" and len(able) < side.limit <= len(suppliers):
            return f"{counted(len(able), 'supplier')} can supply the {rule.at_least:.0%} that makes a source"
        too_few = group.rule.limit == "suppliers" and side.end == "min" and len(suppliers) < side.limit
        is_alone = len(items) == 1 and np.sum(offers["item"] == next(iter(items))) == 1
        if too_few or (group.rule.limit == "share" and side.end == "max" and is_alone):
            matching = " within the rule's filter" * bool(set(group.rule.where) - self._problem.market.item_columns)
            what = "it" if len(items) == 1 else "these items"
            return f"only {listed(suppliers)} offer{'s' * (len(suppliers) == 1)} {what}{matching}"
        return None
