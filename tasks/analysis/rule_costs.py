"""What a rule costs: the plan without it, graded on the study's own bounds."""

from dataclasses import dataclass, replace
from itertools import compress

import numpy as np
import pandas as pd

from supplymix.schemas.errors import OutOfTimeError
from supplymix.schemas.handoffs import Amendments, Payoff, SolveBudget
from supplymix.schemas.results import Result
from supplymix.schemas.study import MAX_PREMIUM
from supplymix.schemas.text import quoted
from supplymix.tasks.analysis.diff import has_same_shortfall
from supplymix.tasks.analysis.resolve import Variant, fresh_payoff, resolve
from supplymix.tasks.evaluate.coverage import uncovered_in_words
from supplymix.tasks.evaluate.valuation import levels_of, score_of
from supplymix.tasks.verify.check import PlanCheckError


@dataclass(frozen=True, eq=False)
class RuleTrial:
    """What the solves without each rule share."""

    base: Variant
    budget: SolveBudget


@dataclass(frozen=True, eq=False)
class WithoutRule:
    """The spend, score and total value without one rule; None if no plan came in time, or it failed the check.

    `uncovered` is what the plan then leaves out, under `shortfall`.
    """

    spend: float | None = None
    score: float | None = None
    total_value: float | None = None
    is_proven: bool = False
    uncovered: pd.DataFrame | None = None


def solve_without(trial: RuleTrial, rule: str) -> WithoutRule:
    """Solve the study without the named rule.

    `max_premium` does most of its work by narrowing the bounds, so without it they are found afresh for the search.
    """
    base, variant = trial.base, replace(trial.base, amendments=Amendments(without_rules=(rule,)))
    if rule == MAX_PREMIUM and base.study.max_premium is not None:
        variant = replace(variant, payoff=fresh_payoff)
    try:
        resolved = resolve(variant, trial.budget.start_task())
    except (OutOfTimeError, PlanCheckError):
        return WithoutRule()
    assert isinstance(base.payoff, Payoff)
    values = pd.Series({name: claimed.value for name, claimed in resolved.claim.criteria.items()})
    score = score_of(base.weights, levels_of(base.study, base.payoff.bounds, values))
    claim = resolved.claim
    return WithoutRule(claim.spend, score, claim.total_value, not resolved.stopped_early, claim.uncovered)


def with_rule_costs(result: Result, outcomes: list[WithoutRule]) -> Result:
    """Return the result with each rule's figures filled in.

    A rule can stand in the way without the plan resting on it, so one that is proven to cost anything binds. One
    without which other demand is covered gets no figures, since they would be for other units.
    """
    figures = np.array([(outcome.spend, outcome.score, outcome.total_value) for outcome in outcomes], dtype=float)
    covers_other = np.array(
        [
            outcome.uncovered is not None and not has_same_shortfall(result.uncovered, outcome.uncovered)
            for outcome in outcomes
        ]
    )
    figures[covers_other] = np.nan
    rules = result.rules.assign(
        spend_without=figures[:, 0], score_without=figures[:, 1], total_value_without=figures[:, 2]
    )
    own = np.array([result.spend, result.score, result.total_value], dtype=float)
    differs = (np.abs(figures - own) > [0.005, 1e-6, 0.005]).any(axis=1) | covers_other
    is_proven = np.array([outcome.is_proven and result.status == "optimal" for outcome in outcomes])
    warnings = list(result.warnings)
    for name, outcome in compress(zip(rules["name"], outcomes, strict=True), covers_other):
        assert outcome.uncovered is not None
        rest = f"leaves out {in_words}" if (in_words := uncovered_in_words(outcome.uncovered)) else "covers all demand"
        warnings.append(f"The rule '{name}' has no cost in money to show: without it, the plan {rest}.")
    if not is_proven.all():
        warnings.append(f"The cost of {quoted(rules['name'][~is_proven])} is not proven, as its search did not finish.")
    return replace(result, rules=rules.assign(binds=rules["binds"] | (differs & is_proven)), warnings=warnings)
