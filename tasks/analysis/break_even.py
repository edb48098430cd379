"""Why an offer won nothing, and the price at which it would start to win."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from supplymix.schemas.errors import InfeasibleError, OutOfTimeError, SupplymixError
from supplymix.schemas.handoffs import InputTables
from supplymix.schemas.inputs import CAPACITY, MIN_ORDER, PACK, PRICE
from supplymix.schemas.numeric import Vector
from supplymix.schemas.rows import is_among
from supplymix.schemas.study import TOTAL_VALUE
from supplymix.tasks.analysis.changed_tables import scale_column
from supplymix.tasks.analysis.covering import row_demands
from supplymix.tasks.analysis.resolve import StoredCase, resolve
from supplymix.tasks.model.rules import rule_groups
from supplymix.tasks.prepare.orderable import bundle_numbers

# Fractions of the offer's price. Bounds move with it, so winning at one price need not mean winning at all below.
PROBES = (0.95, 0.85, 0.7, 0.5, 0.25, 0.0)
PRECISION = 1e-3
SHUT_OUT = "its minimum order, pack or capacity"
BY_TERMS = "nothing at list prices: a bundle, a discount, a charge or a limit decided"


@dataclass(frozen=True)
class BreakEven:
    """Two prices at which the study was solved. With no `wins_at`, the offer lost at every probe, down to 0."""

    wins_at: float | None
    loses_at: float


def losing_offers(case: StoredCase) -> pd.DataFrame:
    """Return the offers that won nothing, by position in the market: each item's nearest first, dearest items first.

    `lost_on` has what shuts an offer out, and then the criteria on which it is behind its item's award, by how much.
    """
    market, result = case.market, case.result
    criteria = _deciding_criteria(case)
    lines = market.offers[market.keys.offer].merge(result.allocation, "left").fillna({"quantity": 0})
    by_item = lines.groupby(market.item_index)
    bought = by_item["quantity"].transform("sum")
    needed = bought.to_numpy()
    if case.study.shortfall:
        needed = np.maximum(needed, row_demands(case.study, market)[market.item_index])
    has_lost = (lines["quantity"] == 0) & (needed > 0)

    measures = market.measures[criteria.index].reset_index(drop=True)
    of_award = measures.mul(lines["quantity"] / bought, axis=0).groupby(market.item_index).transform("sum")
    difference = (measures - of_award).where((measures - of_award).abs() > 1e-9 * of_award, 0)
    worse_by = difference * np.where(criteria["goal"] == "min", 1, -1)
    behind = (worse_by * criteria["rate"])[has_lost]

    labels, barriers = (
        criteria["label"].fillna(criteria.index.to_series()).to_numpy(),
        _barriers(case, needed),
    )
    reasons = [
        barriers.get(offer, []) + [str(labels[n]) for n in np.argsort(-row, kind="stable") if row[n] > 0]
        for offer, row in zip(behind.index.tolist(), behind.to_numpy(), strict=True)
    ]
    if case.study.charges or case.study.discounts or len(result.bundles):
        reasons = [own or [BY_TERMS] for own in reasons]
    table = market.offers.loc[has_lost, [*market.keys.offer, PRICE]].assign(
        lost_on=pd.Series(reasons, behind.index, dtype=object),
        rank=behind.sum(axis=1).groupby(market.item_index[has_lost]).rank(method="first"),
        item_spend=-by_item["spend"].transform("sum")[has_lost],
    )
    return table.sort_values(["rank", "item_spend"], kind="stable").drop(columns=["rank", "item_spend"])


def _deciding_criteria(case: StoredCase) -> pd.DataFrame:
    """Return the criteria that tell plans apart, with the `rate` at which a unit of each counts: by worth or weight."""
    criteria = case.result.criteria.set_index("name")
    if case.study.method.name == TOTAL_VALUE:
        worths = pd.Series({name: criterion.money_worth or 0.0 for name, criterion in case.study.criteria.items()})
        return criteria.assign(rate=worths).query("rate > 0")
    criteria = criteria.dropna(subset="lower").query("lower < upper")
    return criteria.assign(rate=criteria["weight"] / (criteria["upper"] - criteria["lower"]))


def _barriers(case: StoredCase, needed: Vector) -> dict[int, list[str]]:
    """Return, by offer, what keeps it from getting an order by itself: its terms, its bundle, or a hard max of 0."""
    study, market, offers = case.study, case.market, case.market.offers
    is_too_large = (offers[MIN_ORDER] > market.offer_totals(needed)) | (offers[PACK] > needed)
    is_shut_out = (is_too_large & (not study.surplus)) | (offers[CAPACITY] == 0)
    barriers = {offer: [SHUT_OUT] for offer in np.flatnonzero(is_shut_out).tolist()}
    for offer in np.flatnonzero(bundle_numbers(study, market) >= 0).tolist():
        barriers.setdefault(offer, []).append(f"its bundle '{offers[study.bundles][offer]}' as a whole")
    for group in rule_groups(study, market, needed):
        if group.max == 0 and group.kind.zero_forbids_orders and not group.rule.soft:
            for offer in group.offers.tolist():
                barriers.setdefault(offer, []).append(f"the rule '{group.rule.name}'")
    return barriers


def price_decimals(price: float) -> int:
    """Return the decimals of the prices that are tried for an offer: cents, and at least four digits."""
    return max(2, 3 - math.floor(math.log10(price)))


def find_break_even(case: StoredCase, offer: int, guess: BreakEven | None = None) -> BreakEven | None:
    """Find by bisection the price at which a new run would give the offer an order. None if that cannot be told.

    Only that price changes, and the offer's tiers in proportion. An offer that serves several rows has one price, so it
    changes for all of them, and the order must be for this row. The prices of a `guess` are tried first.
    """
    price, budget = float(case.market.offers[PRICE][offer]), case.budget.start_task()
    if not price > 0 or budget.has_passed:
        return None

    def wins(probe: float) -> bool:
        try:
            resolved = resolve(case.with_inputs(case.study, _repriced(case, offer, probe / price)), budget)
        except InfeasibleError:
            return False
        if resolved.timed_out or budget.has_passed:
            raise OutOfTimeError
        return bool(resolved.quantities[offer] > 0)

    decimals, loses_at = price_decimals(price), price
    probes = [max(round(price * fraction, decimals), 10.0**-decimals) for fraction in PROBES]
    if guess and guess.wins_at is None:
        probes = probes[-1:]
    elif guess and guess.wins_at:
        near = [guess.loses_at, guess.wins_at, round(guess.wins_at - 8 * PRECISION * price, decimals)]
        farther = [probe for probe in probes[:-1] if probe < near[-1]]
        probes = [*(probe for probe in near if probes[-1] < probe < price), *farther, probes[-1]]
    try:
        for wins_at in probes:
            if wins(wins_at):
                break
            loses_at = wins_at
        else:
            return BreakEven(None, loses_at)
        while loses_at - wins_at > PRECISION * price:
            if (middle := round((wins_at + loses_at) / 2, decimals)) in (wins_at, loses_at):
                break
            wins_at, loses_at = (middle, loses_at) if wins(middle) else (wins_at, middle)
    except SupplymixError:
        return None
    return BreakEven(wins_at, loses_at)


def _repriced(case: StoredCase, offer: int, factor: float) -> InputTables:
    """Return the version's tables with one offer's prices multiplied by the factor."""
    tables, market = {name: rows.copy() for name, rows in case.lines.items()}, case.market
    own_lines = market.offers[market.keys.offer][market.offer_index == market.offer_index[offer]]
    lines = tables["offers"][market.keys.offer]
    is_offer = pd.Series(is_among(lines, own_lines), lines.index)
    scale_column(tables, case.study, PRICE, is_offer, factor)
    return tables
