"""Sets a plan against the cheapest valid one, and warns of settings that leave its price in money unguarded."""

import math
from collections.abc import Iterator

import pandas as pd

from supplymix.schemas.formulas import readers_of
from supplymix.schemas.handoffs import Market, OrderedOptimum
from supplymix.schemas.independence import cross_offer_settings, partly_empty
from supplymix.schemas.inputs import PRICE, SUPPLIER_FIXED
from supplymix.schemas.results import Cheapest
from supplymix.schemas.rules import SOURCING, Rule
from supplymix.schemas.study import MAX_PREMIUM, SPEND, Method, Study
from supplymix.schemas.tables import CHEAPEST_CRITERIA, typed
from supplymix.schemas.tenders import Charge
from supplymix.schemas.text import listed, quoted
from supplymix.tasks.evaluate.valuation import DECIMALS, order_lines, total_spend
from supplymix.tasks.model.costs import CostedPlan
from supplymix.tasks.model.groups import group_numbers
from supplymix.tasks.model.problem import Problem

# A larger premium is a warning, unless the study has set its own limit.
HIGH_PREMIUM = 0.1


def compare_with_cheapest(
    problem: Problem, found: OrderedOptimum | None, plan: CostedPlan, spend: float | None, *, is_valid: bool
) -> Cheapest | None:
    """Return the cheapest plan with the premium of `plan` over it; None if either has no known spend.

    A plan that `is_valid` and costs less than what an unfinished search found is itself the cheapest that is known.
    """
    if found is None or spend is None:
        return None
    cheapest = problem.costed(found.x)
    lines = order_lines(cheapest)
    if (least := total_spend(lines)) is None:
        return None
    bound = max(0.0, least - found.gap)
    if is_valid and spend < least:
        cheapest, lines, least = plan, order_lines(plan), spend
    values = cheapest.values()
    return Cheapest(
        spend=least,
        premium=round(spend / least - 1, DECIMALS) + 0.0 if least else None if spend else 0.0,
        status="optimal" if found.is_proven else "time_limit",
        best_possible=min(bound, least),
        criteria=typed(pd.DataFrame({"name": values.index, "value": values.to_numpy()}), CHEAPEST_CRITERIA),
        allocation=lines,
    )


def warn_of_premium(study: Study, cheapest: Cheapest | None, surplus_would_save: float | None) -> Iterator[str]:
    """Yield a warning if the award costs far more than the cheapest plan, and nothing limits that."""
    if study.max_premium == 1:
        yield f"'{MAX_PREMIUM}: 1' allows twice the cheapest plan's spend. For 1%, write 0.01."
    if not cheapest or study.max_premium is not None:
        return
    if (premium := math.inf if cheapest.premium is None else cheapest.premium) <= HIGH_PREMIUM:
        return
    among = "" if surplus_would_save is None else " that buys no more than is needed"
    size = (
        f"{premium:.1%} more than the cheapest valid plan{among}"
        if cheapest.spend
        else "money, though a valid plan is free"
    )
    advice = f"set {MAX_PREMIUM} in study.yaml, such as '{MAX_PREMIUM}: 0.03' for 3%"
    if study.bounds_from == "stated":
        advice = f"add a rule on the spend, since {MAX_PREMIUM} cannot be used with stated bounds"
    yield f"The award costs {size}. To limit that, {advice}."


def warn_of_missing_worths(study: Study) -> Iterator[str]:
    """Yield a warning for the criteria that `total-value` leaves out, unless the study shows that this is meant."""
    in_rules = {rule.of for rule in study.rules}
    left_out = [
        name
        for name, criterion in study.criteria.items()
        if criterion.money_worth is None
        and criterion.weight != 0
        and not criterion.min_satisfaction
        and name not in in_rules
    ]
    if left_out:
        yield (
            f"No worth is given for {quoted(left_out)}, so the award gives up nothing for "
            f"{'it' if len(left_out) == 1 else 'them'}. If that is meant, write 'worth: 0'."
        )


def warn_of_uncounted_spend(problem: Problem) -> Iterator[str]:
    """Yield a warning if the total value leaves the prices out, or has the spend in it twice."""
    study = problem.study
    counted = {name: criterion for name, criterion in study.criteria.items() if criterion.money_worth}
    if len(spends := [name for name, criterion in counted.items() if criterion.value == SPEND]) > 1:
        yield f"{quoted(spends)} all measure the spend, so the total value counts it {len(spends)} times."
    read = {column for criterion in counted.values() for column in criterion.columns}
    if not read & {SPEND, PRICE, *readers_of(PRICE, study.formulas)} and problem.market.offers[PRICE].notna().any():
        yield (
            f"No criterion with a worth measures the spend or the {PRICE}, so the total value leaves out what the "
            "goods cost. To count that, add cost: {goal: min, value: spend}."
        )


def warn_of_losing_offers(problem: Problem, method: Method) -> Iterator[str]:
    """Yield a warning that names each setting by which a losing offer could change an award that should ignore them."""
    study, market = problem.study.model_copy(update={"method": method}), problem.market
    if not study.ignores_losing_offers:
        return
    columns = [SUPPLIER_FIXED] if market.offers[SUPPLIER_FIXED].any() else []
    columns += [] if SOURCING in market.item_columns else [SOURCING]
    parts: list[Rule | Charge] = [*study.rules, *study.charges]
    columns += [partly_empty(column) for part in parts for column in _partly_empty_figures(market, part)]
    if causes := [f"{setting.name} {setting.effect}" for setting in cross_offer_settings(study, columns)]:
        yield f"An offer that wins nothing can still change this award: {listed(causes, len(causes))}."


def _partly_empty_figures(market: Market, part: Rule | Charge) -> Iterator[str]:
    """Yield the columns of offers or suppliers from which it takes a figure that only some of a group's offers have."""
    for column in set(part.figure_columns) - market.item_columns:
        is_empty = market.attributes[column] == ""
        if (is_empty.groupby(group_numbers(market, part.per)).nunique() > 1).any():
            yield column
