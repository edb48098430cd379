"""The award as quotas: each item's shares in whole per cents that add up to 100, and what that rounding changes."""

from collections.abc import Iterator, Sequence
from fractions import Fraction

import numpy as np
import pandas as pd

from supplymix.schemas.inputs import CAPACITY, MIN_ORDER
from supplymix.schemas.keys import SUPPLIER, KeyColumns
from supplymix.schemas.numeric import Vector
from supplymix.schemas.tables import SURPLUS, to_records
from supplymix.schemas.text import amount, counted, listed
from supplymix.tasks.analysis.resolve import StoredCase
from supplymix.tasks.evaluate.valuation import cost_plan, order_lines, total_spend
from supplymix.tasks.model.costs import CostedPlan, CostModel
from supplymix.tasks.model.rules import limit_values, rule_groups
from supplymix.tasks.report.tender import uncovered_sentences
from supplymix.tasks.report.view import demand_name, line_name, money, money_change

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
    """Return the key and the quota of every order line, even one whose quota is 0."""
    return _lines_with_quotas(case)[[*case.result.keys.offer_order, QUOTA]]


def _lines_with_quotas(case: StoredCase) -> pd.DataFrame:
    """Return the order lines by item and supplier, with their terms, `quota` and the `total` bought of the item."""
    keys = case.result.keys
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
    by_quota = lines.assign(quantity=lines["by_quota"])
    if SURPLUS in lines:
        by_quota[SURPLUS] *= lines["by_quota"] / lines["quantity"]
    awarded, rounded = cost_plan(costs, lines), cost_plan(costs, by_quota)
    positions = market.positions(lines)
    lines["offer_total"] = market.offer_totals(rounded.quantities)[positions]
    return [
        *uncovered_sentences(case.result),
        *_warn_of_zero_quotas(lines, market.keys),
        *_warn_of_order_terms(lines[~pd.Series(market.offer_index[positions]).duplicated()], market.keys),
        *_warn_of_bundles(lines, case.study.bundles),
        *_warn_of_rules(case, awarded, rounded, _demand_by_offer(case, awarded)),
        *_warn_of_spend(case, rounded),
    ]


def _demand_by_offer(case: StoredCase, awarded: CostedPlan) -> Vector:
    """Return, for each offer, the demand of its row as rules see it: what the award meets, and what it leaves out."""
    market, key = case.market, case.market.keys.demand
    met = np.bincount(market.item_index, awarded.met).astype(float)[market.item_index]
    uncovered = market.offers[key].join(case.result.uncovered.set_index(key)["quantity"], on=key)["quantity"]
    return np.asarray(met + uncovered.fillna(0).to_numpy())


def _warn_of_zero_quotas(lines: pd.DataFrame, keys: KeyColumns) -> Iterator[str]:
    lost = [
        f"{line_name(line, keys)} ({amount(line['quantity'])} of {amount(line['total'])})"
        for line in to_records(lines[lines[QUOTA] == 0])
    ]
    if lost:
        yield (
            f"The quota rounds to 0 for {counted(len(lost), 'order line')}: {listed(lost, 4)}. "
            "The file lists each with a 0, and the quantity goes to the item's other suppliers."
        )
    winners = lines.groupby(keys.demand)[QUOTA].size().reset_index()
    rows = to_records(winners[winners[QUOTA] > 100])
    if crowded := [f"{demand_name(row, keys.demand_by)} has {row[QUOTA]:,}" for row in rows]:
        yield f"Whole per cents can serve at most 100 suppliers of an item, and {listed(crowded, 4)}."


def _warn_of_order_terms(lines: pd.DataFrame, keys: KeyColumns) -> Iterator[str]:
    """Warn of the offers whose total breaks a term. `lines` has one line of each offer."""
    ordered = lines["offer_total"]
    checks = [
        (CAPACITY, "above the capacity", ordered > lines[CAPACITY] * (1 + _TOLERANCE)),
        (MIN_ORDER, "below the minimum order", (ordered > 0) & (ordered < lines[MIN_ORDER] * (1 - _TOLERANCE))),
    ]
    for column, problem, is_broken in checks:
        cases = [
            f"{line_name(line, keys)} ({line[QUOTA]}% is {amount(line['by_quota'])}, against {amount(line[column])})"
            if line["by_quota"] == line["offer_total"]
            else f"{line_name(line, KeyColumns(labels=keys.labels))} "
            f"({amount(line['offer_total'])} in all, against {amount(line[column])})"
            for line in to_records(lines[is_broken])
        ]
        if cases:
            yield f"The rounded quota is {problem} of {counted(len(cases), 'offer')}: {listed(cases, 4)}."


def _warn_of_bundles(lines: pd.DataFrame, column: str | None) -> Iterator[str]:
    if not column:
        return
    changed = lines[(lines[column] != "") & ~np.isclose(lines["by_quota"], lines["quantity"], rtol=_TOLERANCE, atol=0)]
    if names := list(dict.fromkeys(f"'{line[column]}' of {line[SUPPLIER]}" for line in to_records(changed))):
        yield f"The rounded quotas change the quantities of {counted(len(names), 'bundle')}: {listed(names, 4)}."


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
