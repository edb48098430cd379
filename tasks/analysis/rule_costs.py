"""What a rule costs: the plan without it, graded on the study's own bounds."""

from dataclasses import dataclass, replace

import numpy as np

from supplymix.schemas.errors import OutOfTimeError
from supplymix.schemas.handoffs import Payoff
from supplymix.schemas.results import Result
from supplymix.schemas.text import quoted
from supplymix.tasks.evaluate.valuation import levels_of, priced, score_of, total_spend
from supplymix.tasks.model.goals import goals_of
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.solve.award import best_in_time
from supplymix.tasks.solve.build import build_problem


@dataclass(frozen=True, eq=False)
class Base:
    problem: Problem
    payoff: Payoff


@dataclass(frozen=True)
class Without:
    spend: float | None = None
    score: float | None = None
    proven: bool = False


def solve_without(base: Base, rule: str) -> Without:
    given = base.problem
    try:
        problem = build_problem(given.study, given.market, given.weights, given.budget.started(), without=[rule])
        answer = best_in_time(problem, goals_of(problem, base.payoff.bounds), given.study.method)
    except OutOfTimeError:
        return Without()
    plan = problem.plan(answer.ordered)
    score = score_of(problem, levels_of(problem, base.payoff, plan))
    return Without(total_spend(priced(problem, plan)), score, not answer.stopped_early)


def with_rule_costs(result: Result, costs: list[Without]) -> Result:
    """A rule can stand in the way without the plan resting on it, so one that costs anything binds."""
    figures = np.array([(it.spend, it.score) for it in costs], dtype=float)
    rules = result.rules.assign(spend_without=figures[:, 0], score_without=figures[:, 1])
    spend = float("nan") if result.spend is None else result.spend
    differs = ((rules["score_without"] - result.score).abs() > 1e-6) | ((rules["spend_without"] - spend).abs() > 0.005)
    proven = np.array([it.proven and result.status == "optimal" for it in costs])
    warnings = list(result.warnings)
    if rough := [name for name, is_proven in zip(rules["name"], proven, strict=True) if not is_proven]:
        warnings.append(f"The cost of {quoted(rough)} rests on a search that stopped early.")
    return replace(result, rules=rules.assign(binds=rules["binds"] | (differs & proven)), warnings=warnings)
