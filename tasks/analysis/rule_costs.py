"""What a rule costs: the plan without it, graded on the study's own bounds."""

from dataclasses import dataclass, replace

import numpy as np

from supplymix.schemas.errors import OutOfTimeError
from supplymix.schemas.handoffs import Amendments, SolveBudget
from supplymix.schemas.results import Result
from supplymix.schemas.text import quoted
from supplymix.tasks.analysis.resolve import Variant, resolve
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
    """Solve the study without the named rule."""
    try:
        resolved = resolve(replace(trial.base, amendments=Amendments(without_rules=(rule,))), trial.budget.start_task())
    except (OutOfTimeError, PlanCheckError):
        return WithoutRule()
    return WithoutRule(resolved.claim.spend, resolved.score, resolved.claim.total_value, not resolved.stopped_early)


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
