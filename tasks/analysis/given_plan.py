"""A plan that comes as a table: which of its units are spare, and its values in the model's columns."""

import numpy as np
import pandas as pd

from supplymix.schemas.handoffs import SolveBudget
from supplymix.schemas.keys import describe_demand
from supplymix.schemas.numeric import Vector, round_all_significant
from supplymix.schemas.tables import SURPLUS
from supplymix.schemas.text import listed
from supplymix.tasks.evaluate.valuation import cost_plan
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.model.rules import limit_values
from supplymix.tasks.solve.integer.mip import MipRun
from supplymix.tasks.solve.integer.restriction import restrict

# Of a row's demand: a smaller difference is the rounding in a written plan, as it is to the independent check.
_NOISE = 1e-8


def as_solution(problem: Problem, plan: pd.DataFrame, cost: Vector, budget: SolveBudget) -> Vector | None:
    """Return a plan as values of all the model's columns, or None if the model does not allow it.

    The columns that the plan leaves open take the values of least `cost`.
    """
    columns, market = problem.columns, problem.market
    x, is_stated = columns.embed(columns.quantities, market.quantities(plan)), columns.mask(columns.quantities)
    if (surplus := market.surplus(plan)) is not None:
        x[columns.surplus], is_stated[columns.surplus] = surplus, True
    if (rest := restrict(problem.program.with_fixed(is_stated, x))) is None:
        return None
    if not rest.kept.any():
        return rest.fixed
    found = MipRun(deadline=budget.deadline).solve(rest.program, cost[rest.kept]).x
    return None if found is None else rest.expand(rest.program.rounded(found))


def with_surplus(problem: Problem, plan: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Return the plan with the `surplus` of each line, if the study allows any, and warnings.

    What the plan states stands for each row where it adds up to the units beyond the demand. In any other row, the
    spare units are those that count least toward the max goals, unless a rule holds only with another choice.
    """
    if not problem.study.surplus or plan.empty:
        return plan.assign(**({SURPLUS: 0.0} if problem.study.surplus else {})), []
    market = problem.market
    lines = market.positions(plan)
    rows, demand = market.item_index[lines], problem.item_demand[lines]
    quantity, noise = plan["quantity"], _NOISE * demand
    spare = quantity.groupby(rows).transform("sum") - demand
    spare = spare.where(spare > noise, 0.0)
    in_order = quantity.iloc[np.lexsort([-quantity.to_numpy(), *(worth[lines] for worth in _worths(problem)[::-1])])]
    earlier = in_order.groupby(rows[in_order.index]).cumsum() - in_order
    surplus = pd.Series(round_all_significant((spare - earlier).clip(0, quantity), 13), plan.index).clip(upper=quantity)
    if SURPLUS not in plan:
        return _within_rules(problem, plan, plan.assign(**{SURPLUS: surplus})), []

    is_off = (plan[SURPLUS].groupby(rows).transform("sum") - spare).abs() > noise
    off = plan[is_off][market.keys.demand].drop_duplicates().itertuples(index=False)
    warning = (
        f"The plan's surplus is not what it buys beyond the demand for {listed(map(describe_demand, off), 3)}, "
        "so it was worked out from the quantities there."
    )
    return plan.assign(**{SURPLUS: plan[SURPLUS].mask(is_off, surplus)}), [warning] * bool(is_off.any())


def _worths(problem: Problem) -> list[Vector]:
    """Return what a unit of each line adds to the max goals together, by weight or by worth, and then to each."""
    study, measures, weights = problem.study, problem.market.measures, problem.weights["weight"]
    names = [name for name, criterion in study.criteria.items() if criterion.goal == "max"]
    together = np.zeros(len(measures))
    for name in names:
        if not problem.graded:
            together += (study.criteria[name].money_worth or 0) * measures[name].to_numpy()
        elif value_range := problem.measured[name].value_range:
            together += weights[name] / value_range * measures[name].to_numpy()
    return [together, *(measures[name].to_numpy() for name in names)]


def _within_rules(problem: Problem, plan: pd.DataFrame, assigned: pd.DataFrame) -> pd.DataFrame:
    """Return the assigned plan; or if it breaks a rule, and other spare units would make it valid, that one."""
    values = limit_values(cost_plan(problem.costs, assigned), problem.item_demand, problem.groups)
    if not assigned[SURPLUS].any() or not any(value.is_violated for value in values):
        return assigned
    if (x := as_solution(problem, plan, problem.weighted_loss, problem.budget)) is None:
        return assigned
    surplus = problem.clean_solution(x)[problem.columns.surplus][problem.market.positions(plan)]
    return plan.assign(**{SURPLUS: surplus})
