"""What a rule costs: the plan without it, graded on the study's own bounds."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from supplymix.schemas.errors import OutOfTimeError
from supplymix.schemas.handoffs import Amendments, Payoff, SolveBudget
from supplymix.schemas.results import Result
from supplymix.schemas.study import MAX_PREMIUM
from supplymix.schemas.text import quoted
from supplymix.tasks.analysis.resolve import Variant, fresh_payoff, resolve
from supplymix.tasks.evaluate.valuation import levels_of, score_of
from supplymix.tasks.verify.check import PlanCheckError


@dataclass(frozen=True, eq=False)
class RuleTrial:
    """What the solves without each rule share."""

    base: Variant
    budget: SolveBudget


@dataclass(frozen=True)
class WithoutRule:
    """The spend, score and total value without one rule; None if no plan came in time, or it failed the check."""

    spend: float | None = None
    score: float | None = None
    total_value: float | None = None
    is_proven: bool = False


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
    return WithoutRule(resolved.claim.spend, score, resolved.claim.total_value, not resolved.stopped_early)


def with_rule_costs(result: Result, outcomes: list[WithoutRule]) -> Result:
    """Return the result with each rule's figures filled in.

    A rule can stand in the way without the plan resting on it, so one that is proven to cost anything binds.
    """
    figures = np.array([(outcome.spend, outcome.score, outcome.total_value) for outcome in outcomes], dtype=float)
    rules = result.rules.assign(
        spend_without=figures[:, 0], score_without=figures[:, 1], total_value_without=figures[:, 2]
    )
    own = np.array([result.spend, result.score, result.total_value], dtype=float)
    differs = (np.abs(figures - own) > [0.005, 1e-6, 0.005]).any(axis=1)
    is_proven = np.array([outcome.is_proven and result.status == "optimal" for outcome in outcomes])
    warnings = list(result.warnings)
    if not is_proven.all():
        warnings.append(f"The cost of {quoted(rules['name'][~is_proven])} is not proven, as its search did not finish.")
    return replace(result, rules=rules.assign(binds=rules["binds"] | (differs & is_proven)), warnings=warnings)
