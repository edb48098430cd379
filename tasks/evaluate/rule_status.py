"""How a plan stands against each rule: which limits bind, and which soft ones it violates."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from supplymix.schemas.keys import SUPPLIER
from supplymix.schemas.tables import RULE_GROUPS, RULES, typed
from supplymix.schemas.text import counted, listed
from supplymix.tasks.model.costs import CostedPlan
from supplymix.tasks.model.limits import LIMIT_KINDS, Goods, Quantity, Spend
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.model.rules import LimitValue, limit_values

# A value within this fraction of its limit rests on it.
_BINDING = 1e-6


def rule_tables(problem: Problem, plan: CostedPlan, unrounded: CostedPlan) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Return the RULES table, and RULE_GROUPS: the groups that bind, even before rounding, or are violated."""
    steps = np.maximum(problem.terms.offers["pack_size"].to_numpy(), problem.whole)
    bound_before = {
        (value.group, value.end)
        for value in limit_values(unrounded, problem.item_demand, problem.groups)
        if _is_binding(value, steps)
    }
    by_rule: dict[str, list[LimitValue]] = defaultdict(list)
    notable = []
    for value in limit_values(plan, problem.item_demand, problem.groups):
        group = value.group
        by_rule[group.rule.name].append(value)
        if value.is_violated or _is_binding(value, steps) or (group, value.end) in bound_before:
            place = {"rule": group.rule.name, "group": group.label or None, "end": value.end}
            notable.append(place | {"bound": value.limit, "value": value.value, "bent": value.is_violated})
    groups = typed(pd.DataFrame(notable), RULE_GROUPS)

    rows = []
    for rule in problem.rules:
        own = groups[groups["rule"] == rule.name]
        tightest = max(by_rule[rule.name], key=lambda value: value.excess / (value.limit or 1), default=None)
        row = rule.model_dump(include={"name", "limit", "min", "max", "soft"})
        for end in (end for end in ("min", "max") if isinstance(row[end], str)):
            row[end] = getattr(tightest.group, end) if tightest else None
        rows.append(row | {"value": tightest and tightest.value, "binds": not own.empty, "bent": own["bent"].any()})
    return typed(pd.DataFrame(rows), RULES), groups


def _is_binding(value: LimitValue, steps: np.ndarray) -> bool:
    """Return whether the value is on its limit, or so near it that one more unit or pack would be too many."""
    group, room = value.group, -value.excess
    step = group.kind.value_of_units(group, steps[group.offers].min()) if len(group.offers) else 0.0
    return room < step * (1 - _BINDING) or room <= _BINDING * value.limit


def warn_of_violations(problem: Problem, groups: pd.DataFrame) -> Iterator[str]:
    """Yield a warning for each soft rule that the RULE_GROUPS table shows to be violated."""
    for rule in [rule for rule in problem.rules if rule.soft]:
        show, cases = LIMIT_KINDS[rule.limit].format, []
        for row in groups[(groups["rule"] == rule.name) & groups["bent"]].fillna({"group": ""}).to_dict("records"):
            place = f" for {row['group']}" if row["group"] else ""
            cases.append(f"{show(row['value'])}{place} against a {row['end']} of {show(row['bound'])}")
        if cases:
            how_often = f" in {counted(len(cases), 'group')}" if len(cases) > 1 else ""
            yield f"The soft rule '{rule.name}' bends{how_often}: {listed(cases, 4)}."


def warn_of_forced_orders(problem: Problem, groups: pd.DataFrame) -> Iterator[str]:
    """Yield a warning for each hard min per supplier that binds, since it may be meant only for those with an order."""
    for rule in problem.study.rules:
        if (
            rule.soft
            or rule.if_any
            or SUPPLIER not in rule.per
            or rule.limit not in (Spend.name, Goods.name, Quantity.name)
        ):
            continue
        if len(held := groups["group"][(groups["rule"] == rule.name) & (groups["end"] == "min")]):
            yield (
                f"'{rule.name}' forces an order on every supplier that it covers, and the plan is at its min for "
                f"{listed(held, 3)}. If it means nothing or at least this much, add 'if_any: true' to the rule."
            )
