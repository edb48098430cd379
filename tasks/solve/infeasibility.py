"""Why no plan exists: an irreducible infeasible subset (IIS) of the rules or floors, and a relaxation of each member.

HiGHS's own IIS fails on integer conflicts and knows rows, not rules. So a deletion filter runs over whole rules, and a
feasibility relaxation of one rule at a time gives the least change to its limit.
"""

import math
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import combinations, islice

import numpy as np
import pandas as pd

from supplymix.schemas.errors import InputError, OutOfTimeError
from supplymix.schemas.inputs import MIN_ORDER, PACK, TOTAL_CAPACITY
from supplymix.schemas.numeric import Vector
from supplymix.schemas.study import MAX_PREMIUM
from supplymix.schemas.text import amount, counted, listed, quoted
from supplymix.tasks.model.costs import CostedPlan, CostModel
from supplymix.tasks.model.feasible_set import build_feasible_set
from supplymix.tasks.model.goals import Goal, build_goal_program, efficiency_only, goals_of
from supplymix.tasks.model.membership import hyperbolic_membership
from supplymix.tasks.model.problem import Problem, compile_problem
from supplymix.tasks.model.rules import LimitValue, has_own_limits, limit_values
from supplymix.tasks.prepare.orderable import SHORTFALL_ADVICE, SURPLUS_ADVICE
from supplymix.tasks.solve.bundle_conflict import describe_unmet_rows
from supplymix.tasks.solve.coverage import with_least_shortfall, with_shortfall_of
from supplymix.tasks.solve.first_plan import VIOLATION_GAP, find_first_plan
from supplymix.tasks.solve.highs import SolverError
from supplymix.tasks.solve.integer.branch_and_cut import Aim, SolveOptions
from supplymix.tasks.solve.optimum import find_optimum
from supplymix.tasks.solve.rounding import round_plan

MAX_SMALLER_SUBSETS = 100
MAX_GROUPS_NAMED = 5
# The offers' terms that can take part in a conflict. No rule's name can start with a space.
BUNDLES, SHARED_CAPACITY = " (bundles)", " (capacity)"
_TERMS = {
    MIN_ORDER: "the minimum orders",
    PACK: "the pack sizes",
    BUNDLES: "the bundles",
    SHARED_CAPACITY: "the capacities of the offers that serve several rows of demand",
}
_IN_WORDS = _TERMS | {TOTAL_CAPACITY: "the suppliers' total_capacity"}


def explain_rule_conflict(problem: Problem) -> str:
    """Return the message for a problem with no plan: which hard rules conflict, and how far each must move."""
    conflict = _RuleConflict(problem)
    lines = [f"No plan meets {_named(conflict.members)}. There was no time left to find which of them conflict."]
    with suppress(OutOfTimeError, SolverError):
        subset = conflict.irreducible_infeasible_subset()
        lines = [f"No plan meets {_named(subset)}{' together' if len(subset) > 1 else ''}."]
        for name in subset:
            if name not in _TERMS:
                lines += conflict.describe_relaxation(name, subset)
        if BUNDLES in subset and not problem.study.shortfall:
            lines += conflict.describe_bundles(subset)
        if problem.whole and conflict.is_feasible_in_fractions():
            lines.append("Only whole units stand in the way: with 'quantities: continuous' there is a plan.")
        lines += [_remedy(subset), *conflict.describe_other_coverage(subset)]
    return "\n".join(lines)


def _remedy(subset: Sequence[str]) -> str:
    """Say what to do about a conflict. Only the study's own rules can be made soft."""
    has_rule = any(name not in _IN_WORDS for name in subset)
    if list(subset) == [BUNDLES]:
        return "Add a single offer for what cannot be met, or change a bundle."
    if len(subset) > 1:
        return "Change one of these, or let a rule bend with 'soft: true'." if has_rule else "Change one of these."
    return "Change this rule, or let it bend with 'soft: true'." if has_rule else "Change the figures in the tables."


def _named(members: Collection[str]) -> str:
    return listed((_IN_WORDS.get(name, f"'{name}'") for name in members), 12) or "the demand"


class _RuleConflict:
    """Solves a problem under subsets of its `members`: the hard rules, and the kinds of order terms."""

    def __init__(self, problem: Problem) -> None:
        self._problem, terms = problem, problem.terms.offers
        in_bundle = terms["bundle_number"] >= 0
        present = {
            MIN_ORDER: (
                ((terms["min_order"] > terms["pack_size"]) | (terms["offer_min_order"] > 0)) & ~in_bundle
            ).any(),
            PACK: terms["pack_size"].any(),
            BUNDLES: in_bundle.any(),
            SHARED_CAPACITY: (np.isfinite(terms["offer_capacity"]) & ~in_bundle).any(),
        }
        self.members = [rule.name for rule in problem.rules if not rule.soft]
        self.members += [name for name, is_present in present.items() if is_present]

    def irreducible_infeasible_subset(self) -> Sequence[str]:
        """Return members that conflict, none of which can be dropped; or a smaller set, if a few trials find one."""
        subset = list(self.members)
        for name in reversed(self.members):
            rest = [other for other in subset if other != name]
            if rest and self._plan(rest) is None:
                subset = rest
        smaller = (other for size in range(1, len(subset)) for other in combinations(self.members, size))
        untried = islice((other for other in smaller if not set(other) <= set(subset)), MAX_SMALLER_SUBSETS)
        return next((other for other in untried if self._plan(other) is None), subset)

    def is_feasible_in_fractions(self) -> bool:
        """Return whether every member holds once quantities need not be whole."""
        return self._is_feasible_with(quantities="continuous")

    def describe_other_coverage(self, subset: Sequence[str]) -> Iterator[str]:
        """Yield a sentence for each of `surplus` and `shortfall` with which there would be a plan."""
        study = self._problem.study
        with suppress(InputError):
            if not study.surplus and self._is_feasible_with(surplus=True):
                yield f"Buying more than the demand gives a plan. {SURPLUS_ADVICE}"
        # Buying less gets round nearly any rule, so it is named only where supply is what is short.
        if (
            not study.shortfall
            and {TOTAL_CAPACITY, SHARED_CAPACITY} & set(subset)
            and self._is_feasible_with(shortfall=True)
        ):
            yield SHORTFALL_ADVICE

    def describe_bundles(self, subset: Sequence[str]) -> Iterator[str]:
        """Yield the rows of demand that the fullest plan within the subset leaves short, and their bundles."""
        if fullest := with_least_shortfall(_holding_only(self._with_settings(shortfall=True), subset)):
            yield from describe_unmet_rows(fullest, fullest.costed(fullest.clean_solution(fullest.warm_starts[0])))

    def _is_feasible_with(self, **settings: object) -> bool:
        return self._plan(self.members, problem=self._with_settings(**settings)) is not None

    def _with_settings(self, **settings: object) -> Problem:
        study = self._problem.study.model_copy(update=settings)
        return replace(self._problem, study=study, costs=CostModel(study, self._problem.market))

    def describe_relaxation(self, name: str, subset: Sequence[str]) -> Iterator[str]:
        """Yield where the rule fails and the least change to it that resolves the subset, and all the other rules."""
        if not (violated := self._relax(name, subset)):
            return
        others = [other for other in subset if other != name]
        given = f" given {_named(others)}" if others else ""
        if name != TOTAL_CAPACITY:
            yield from self._describe_groups(violated, subset, given)
        yield from _suggest_limits(violated, f"keep {_named(others)}" if others else None)
        if len(subset) == len(self.members):
            return
        if (overall := self._relax(name, self.members)) is None:
            yield "Other rules also clash. Fix this one and run again to see which."
        elif not has_own_limits(violated[0].group.rule) and _needed_limits(overall) != _needed_limits(violated):
            needs = listed(f"a {worst.end} of {amount(_needed_limit(worst))}" for worst in _worst_of_each_end(overall))
            yield f"With all the other rules as well, it needs {needs}."

    def _plan(
        self, members: Collection[str], relaxed_rule: str | None = None, problem: Problem | None = None
    ) -> CostedPlan | None:
        """Return a plan that holds just these members, or None if there is none."""
        problem = _holding_only(problem or self._problem, members, relaxed_rule)
        found = find_first_plan(problem)
        return None if found is None else problem.costed(problem.clean_solution(found.x))

    def _relax(self, name: str, members: Collection[str]) -> list[LimitValue] | None:
        """Return the rule's violations in the plan nearest to it; None if the other members have no plan even so."""
        plan = self._plan(members, relaxed_rule=name)
        return None if plan is None else _violated_limits(self._problem, name, plan)

    def _describe_groups(self, violated: list[LimitValue], subset: Sequence[str], given: str) -> Iterator[str]:
        """Name the groups at fault. One that the nearest plan misses is blamed only if it cannot hold even alone."""
        problem, rule, blamed = self._problem, violated[0].group.rule, 0
        for missed in violated[:MAX_GROUPS_NAMED]:
            group = missed.group
            place = f" for {group.label}" if group.label else ""
            alone = [other for other in problem.groups if other is group or other.rule.name != rule.name]
            if reason := self._plain_reason(missed):
                yield f"'{rule.name}' cannot hold{place}: {reason}."
            elif place and self._plan(subset, problem=replace(problem, groups=alone)) is None:
                nearest = group.kind.format(missed.value)
                yield f"'{rule.name}' cannot hold{place}{given}: the nearest plan has {nearest}."
            else:
                continue
            blamed += 1
        if not blamed and violated[0].group.label:
            labels = listed((missed.group.label for missed in violated), MAX_GROUPS_NAMED)
            yield f"'{rule.name}' cannot hold in all of its groups at once{given}. One nearest plan misses {labels}."
        elif len(violated) > MAX_GROUPS_NAMED:
            yield f"The nearest plan misses it in {counted(len(violated) - MAX_GROUPS_NAMED, 'more group')}."

    def _plain_reason(self, missed: LimitValue) -> str | None:
        if not len(missed.group.offers):
            return "no offer matches the rule's filter"
        capacities = self._problem.terms.offers["capacity"].to_numpy()
        return missed.group.kind.why_impossible(self._problem.market, capacities, missed.group, missed.end)


def _holding_only(problem: Problem, members: Collection[str], relaxed_rule: str | None = None) -> Problem:
    """Return the problem with a feasible set that holds just these members."""
    terms = _terms_among(problem.terms.offers, members)
    groups = [group for group in problem.groups if group.rule.name in members]
    feasible = build_feasible_set(terms, problem.costs, groups, relaxed_rule, problem.budget.deadline)
    offers = problem.columns.quantities
    return replace(
        problem,
        program=feasible.program,
        columns=feasible.columns,
        violation_costs=feasible.violation_costs,
        weighted_loss=feasible.columns.embed(offers, problem.weighted_loss[offers]),
        warm_starts=(),
    )


def _terms_among(terms: pd.DataFrame, members: Collection[str]) -> pd.DataFrame:
    """Return the ORDERABLE terms without those that are not members. A bundle's offers are then free to win alone."""
    in_bundle = terms["bundle_number"] >= 0
    pack_size = terms["pack_size"] * (PACK in members)
    has_minimum = (in_bundle & (BUNDLES in members)) | (~in_bundle & (MIN_ORDER in members))
    return terms.assign(
        pack_size=pack_size,
        min_order=terms["min_order"].where(has_minimum, pack_size),
        offer_min_order=terms["offer_min_order"] * has_minimum,
        offer_capacity=terms["offer_capacity"].where(in_bundle | (SHARED_CAPACITY in members), np.inf),
        bundle_number=terms["bundle_number"] if BUNDLES in members else -1,
    )


def explain_floor_conflict(
    problem: Problem, goals: Sequence[Goal], maximise_first: Callable[[Sequence[Goal]], Vector | None], *, whole: bool
) -> str:
    """Return the message for floors that cannot all hold: an IIS of them, and how high each could go.

    `maximise_first` gives the plan that is best for the first goal while every goal's floor holds, if there is one.
    `whole` says that only whole units stand in the way.
    """
    subset = [goal for goal in goals if goal.floor is not None]
    for goal in list(subset):
        rest = [other for other in subset if other is not goal]
        if rest and maximise_first(rest) is None:
            subset = rest

    names = quoted([goal.name for goal in subset], len(subset)) + (" together" if len(subset) > 1 else "")
    lines = [f"No plan{' in whole units' if whole else ''} reaches min_satisfaction on {names}."]
    for goal in subset:
        others = [other for other in subset if other is not goal]
        if (x := maximise_first([replace(goal, floor=None), *others])) is not None:
            # Rounded down, so that the figure can be pasted into the study as a floor that holds.
            reachable = math.floor(hyperbolic_membership(goal.level(x)) * 1000 + 1e-7) / 1000
            asked = problem.study.criteria[goal.name].min_satisfaction
            condition = " while the others hold" if others else ""
            lines.append(f"'{goal.name}' asks for {asked:g}, and can reach {reachable:g}{condition}.")
    remedy = "set 'quantities: continuous'" if whole else "make it an aspiration"
    return "\n".join([*lines, f"Lower a floor, or {remedy}."])


def describe_rules_blocking_floors(problem: Problem, bounds: pd.DataFrame) -> Iterator[str]:
    """Yield how far each hard rule alone would have to move for the floors to be reached.

    That is on the bounds as they are. Moving a rule moves them too, unless they are pinned.
    """
    soft = [rule.name for rule in problem.rules if rule.soft]
    aim = "reach min_satisfaction with the same Worst and Best"
    premium = [
        group
        for group in problem.groups[-1:]
        if problem.study.max_premium is not None and group.rule.name == MAX_PREMIUM
    ]
    for name in [rule.name for rule in problem.rules if not rule.soft]:
        with suppress(OutOfTimeError, SolverError):
            relaxed = compile_problem(
                problem.study, problem.market, problem.terms, problem.weights, problem.budget, soft, name, premium
            )
            relaxed = with_shortfall_of(relaxed, problem)
            if (x := _least_violation_within_floors(relaxed, goals_of(relaxed, bounds))) is None:
                continue
            violated = _violated_limits(relaxed, name, relaxed.costed(x))
            if not (premium and name == MAX_PREMIUM):
                yield from _suggest_limits(violated, aim)
            elif violated and problem.cheapest and (least := problem.spend_objective.at(problem.cheapest.x)):
                needed = math.ceil((violated[0].value / least - 1) * 1e4) / 1e4
                yield f"To {aim}, raise {MAX_PREMIUM} from {problem.study.max_premium:g} to {needed:g}."


def _least_violation_within_floors(problem: Problem, goals: Sequence[Goal]) -> Vector | None:
    joined = build_goal_program(problem, goals, efficiency_only)
    costs = [joined.columns.embed(joined.columns.feasible_set, cost) for cost in problem.violation_costs]
    options = SolveOptions(problem.budget.deadline, [Aim(VIOLATION_GAP)] * len(costs))
    if not costs or not (found := find_optimum(joined.program, costs, options)):
        return None
    x = problem.clean_solution(found.x)
    if not problem.whole:
        return x
    rounded = round_plan(problem, replace(joined, costs=costs, tie_breaks=[]), replace(found, x=x))
    return None if rounded is None else rounded.x


def _violated_limits(problem: Problem, rule: str, plan: CostedPlan) -> list[LimitValue]:
    """Return the rule's limits that a solution passes, the furthest first."""
    groups = [group for group in problem.groups if group.rule.name == rule]
    values = limit_values(plan, problem.item_demand, groups)
    violated = (value for value in values if value.excess > 1e-11 * value.limit + 1e-12)
    return sorted(violated, key=lambda value: -value.excess)


def _suggest_limits(violated: list[LimitValue], aim: str | None) -> Iterator[str]:
    """Yield the limits that one rule would need for the plan to meet it. `aim` says what for, as words after 'to'."""
    if violated and violated[0].group.rule.name == TOTAL_CAPACITY:
        more = listed(f"{amount(round(missed.excess, 6))} at '{missed.group.label}'" for missed in violated)
        total = amount(round(math.fsum(missed.excess for missed in violated), 6))
        purpose = f" to {aim}" if aim else ""
        yield f"The suppliers' total_capacity is {total} too low{purpose}. One way to mend it is to add {more}."
        return
    if violated and violated[0].group.rule.figure_columns:
        changes = (
            f"{getattr(missed.group.rule, missed.end)} from {amount(missed.limit)} to {amount(_needed_limit(missed))}"
            + (f" for {missed.group.label}" if missed.group.label else "")
            for missed in violated
        )
        yield f"One way to {aim or 'make it fit'} is to change, in '{violated[0].group.rule.name}', {listed(changes)}."
        return
    for worst in _worst_of_each_end(violated):
        kind, needed = worst.group.kind, _needed_limit(worst)
        verb = "raise" if worst.end == "max" else "lower"
        change = f"{verb} '{worst.group.rule.name}' from {kind.format(worst.limit)} to {kind.format(needed)}"
        # The setting has no commas, so that it can be pasted into the study.
        yield f"To {aim or 'make it fit'}, {change} ({worst.end}: {amount(needed).replace(',', '')})."


def _worst_of_each_end(violated: list[LimitValue]) -> list[LimitValue]:
    return [worst for end in ("min", "max") for worst in [missed for missed in violated if missed.end == end][:1]]


def _needed_limits(violated: list[LimitValue]) -> list[float]:
    return [_needed_limit(worst) for worst in _worst_of_each_end(violated)]


def _needed_limit(missed: LimitValue) -> float:
    """Return the value rounded outward, so that it can be pasted into the study as a limit that holds."""
    if not missed.value:
        return 0.0
    scale = 10 ** missed.group.kind.decimals(missed.value)
    scaled = missed.value * scale
    return float((math.ceil(scaled * (1 - 1e-13)) if missed.end == "max" else math.floor(scaled * (1 + 1e-13))) / scale)
