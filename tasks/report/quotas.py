"""The award as quotas: each item's shares in whole per cents that add up to 100, and what that rounding changes."""

from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np
import pandas as pd

from supplymix.schemas.inputs import CAPACITY, MIN_ORDER
from supplymix.schemas.keys import ITEM, SUPPLIER
from supplymix.schemas.numeric import Vector
from supplymix.schemas.text import amount, counted, listed
from supplymix.tasks.analysis.resolve import StoredCase
from supplymix.tasks.evaluate.valuation import order_lines, total_spend
from supplymix.tasks.model.costs import CostedPlan, CostModel
from supplymix.tasks.model.rules import limit_values, rule_groups
from supplymix.tasks.report.view import money, money_change

QUOTA = "quota"
# A change in the spend is told from this fraction of it.
_NOTICEABLE = 0.001
_TOLERANCE = 1e-9


def largest_remainder(quantities: Sequence[float], capacities: Sequence[float]) -> list[int]:
    """Apportion 100 by the largest remainder method. A capacity of NaN is no limit.

    A tie goes to a line whose capacity has room for one more, then to the larger quantity, then to the earlier line.
    The arithmetic is exact, on the quantities as they are printed, so that no tie is settled by a rounding error.
    """
    exact = [Fraction(str(quantity)) for quantity in quantities]
    total = sum(exact, Fraction())
    parts = [divmod(100 * quantity, total) for quantity in exact]
    quotas = [whole for whole, _ in parts]
    is_full = [(quota + 1) * total / 100 > capacity for quota, capacity in zip(quotas, capacities, strict=True)]
    by_claim = sorted(range(len(exact)), key=lambda line: (-parts[line][1], is_full[line], -exact[line]))
    for line in by_claim[: 100 - sum(quotas)]:
        quotas[line] += 1
    return quotas


def quota_table(case: StoredCase) -> pd.DataFrame:
    """Return the item, supplier and quota of every order line, even one whose quota is 0."""
    return _lines_with_quotas(case)[[*case.study.key_columns.offer_order, QUOTA]]


def _lines_with_quotas(case: StoredCase) -> pd.DataFrame:
    """Return the order lines by item and supplier, with their terms, `quota` and the `total` bought of the item."""
    keys = case.study.key_columns
    lines = case.result.allocation.sort_values(keys.offer_order, ignore_index=True)
    lines[[CAPACITY, MIN_ORDER]] = case.market.offers[[CAPACITY, MIN_ORDER]].to_numpy()[case.market.positions(lines)]
    quantities, capacities = lines["quantity"].to_numpy(), lines[CAPACITY].to_numpy()
    by_item = lines.groupby(keys.demand)["quantity"]
    quotas = np.zeros(len(lines), dtype=int)
    for rows in by_item.indices.values():
        quotas[rows] = largest_remainder(quantities[rows].tolist(), capacities[rows].tolist())
    return lines.assign(**{QUOTA: quotas}, total=by_item.transform("sum"))


def quota_warnings(case: StoredCase) -> list[str]:
    """Say what would differ from the award if the same quantity of each item were ordered by the quotas."""
    lines, market, costs = _lines_with_quotas(case), case.market, CostModel(case.study, case.market)
    lines["by_quota"] = lines["total"] * lines[QUOTA] / 100
    awarded = CostedPlan(costs, market.quantities(lines))
    rounded = CostedPlan(costs, market.quantities(lines.assign(quantity=lines["by_quota"])))
    item_demand = np.bincount(market.item_index, awarded.quantities).astype(float)[market.item_index]
    return [
        *_warn_of_zero_quotas(lines),
        *_warn_of_order_terms(lines),
        *_warn_of_rules(case, awarded, rounded, item_demand),
        *_warn_of_spend(case, rounded),
    ]


def _warn_of_zero_quotas(lines: pd.DataFrame) -> Iterator[str]:
    lost = [
        f"{line[SUPPLIER]} for {line[ITEM]} ({amount(line['quantity'])} of {amount(line['total'])})"
        for line in lines[lines[QUOTA] == 0].to_dict("records")
    ]
    if lost:
        yield (
            f"The quota rounds to 0 for {counted(len(lost), 'order line')}: {listed(lost, 4)}. "
            "The file lists each with a 0, and the quantity goes to the item's other suppliers."
        )
    winners = lines[ITEM].value_counts(sort=False)
    if crowded := [f"{item} has {count:,}" for item, count in winners[winners > 100].items()]:
        yield f"Whole per cents can serve at most 100 suppliers of an item, and {listed(crowded, 4)}."


def _warn_of_order_terms(lines: pd.DataFrame) -> Iterator[str]:
    ordered = lines["by_quota"]
    checks = [
        (CAPACITY, "above the capacity", ordered > lines[CAPACITY] * (1 + _TOLERANCE)),
        (MIN_ORDER, "below the minimum order", (ordered > 0) & (ordered < lines[MIN_ORDER] * (1 - _TOLERANCE))),
    ]
    for column, problem, is_broken in checks:
        cases = [
            f"{line[SUPPLIER]} for {line[ITEM]} ({line[QUOTA]}% is {amount(line['by_quota'])}, "
            f"against {amount(line[column])})"
            for line in lines[is_broken].to_dict("records")
        ]
        if cases:
            yield f"The rounded quota is {problem} of {counted(len(cases), 'offer')}: {listed(cases, 4)}."


def _warn_of_rules(case: StoredCase, awarded: CostedPlan, rounded: CostedPlan, item_demand: Vector) -> Iterator[str]:
    """Warn of each rule, and of total capacities, where the quotas pass a limit further than the award does."""
    groups = rule_groups(case.study, case.market, item_demand)
    cases: dict[str, list[str]] = {}
    for before, after in zip(*(limit_values(plan, item_demand, groups) for plan in (awarded, rounded)), strict=True):
        if after.is_violated and after.excess > before.excess + _TOLERANCE * after.limit:
            group, show = after.group, after.group.kind.format
            place = f" for {group.label}" if group.label else ""
            text = f"{show(after.value)}{place} against a {after.end} of {show(after.limit)}"
            cases.setdefault(group.rule.name, []).append(text)
    for name, texts in cases.items():
        yield f"The rounded quotas break the limit '{name}': {listed(texts, 4)}."


def _warn_of_spend(case: StoredCase, rounded: CostedPlan) -> Iterator[str]:
    before, after = case.result.spend, total_spend(order_lines(rounded))
    if before and after is not None and abs(after - before) >= _NOTICEABLE * before:
        yield (
            f"Ordering by the rounded quotas would cost {money(after, case.result.currency)}, which is "
            f"{money_change(before, after)} ({after / before - 1:+.1%}) against the award."
        )
