"""Sets the deliveries since a study's approval against the approved shares, and prices the difference."""

import math
from collections.abc import Iterator
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from supplymix.schemas.handoffs import Receipts, SolveBudget
from supplymix.schemas.inputs import PRICE, TRANSPORT
from supplymix.schemas.keys import BASE_KEYS, ITEM
from supplymix.schemas.tables import typed
from supplymix.schemas.text import counted, folded, listed
from supplymix.schemas.watch import ADHERENCE_LINES, Adherence, PriceBasis
from supplymix.tasks.analysis.resolve import StoredCase, load_case
from supplymix.tasks.evaluate.valuation import cost_plan, itemised_order_lines
from supplymix.tasks.ingest.history.receipts import exact_sum, net_sum, open_receipts
from supplymix.tasks.model.costs import CostModel
from supplymix.tasks.store.watches import read_approval

_OFFER = BASE_KEYS.offer
# A price that was paid stands for an offer's other units only if it was paid for this part of them all.
_LEAST_PAID_FOR = 0.5
_AT_PRICES: dict[PriceBasis, str] = {
    "paid": "at the prices paid since",
    "approved": "at the approved version's prices",
    "both": "at the prices paid since, or the approved version's where those cover too few units",
}


def follow_approval(receipts: Receipts, store: Path, study: str, currency: str | None) -> Adherence | None:
    """Return how the deliveries from the day of the approval on follow its shares, or None if nothing is approved."""
    if not (approval := read_approval(store, study)):
        return None
    version, since = approval
    with open_receipts(receipts, with_unpriced=True) as connection:
        ((first_day, has_freight),) = connection.execute("SELECT min(day), count(freight) > 0 FROM receipts").fetchall()
        query = f"""
            SELECT supplier, item, count(*) FILTER (NOT is_return) AS deliveries, {net_sum("quantity")} AS quantity,
                coalesce({exact_sum("quantity", "value NOTNULL AND NOT is_return")}, 0) AS paid_for,
                {exact_sum("(value + coalesce(freight, 0))", "NOT is_return")} / nullif(paid_for, 0) AS paid,
                count(*) FILTER (is_unpriced) AS unpriced
            FROM receipts WHERE day >= ? GROUP BY supplier, item HAVING {net_sum("quantity")} > 0 ORDER BY ALL
        """
        delivered = connection.execute(query, [since]).df().astype(dict.fromkeys(_OFFER, "str") | {"paid": float})
    notes = list(_window_notes(receipts, first_day, since))
    if delivered.empty:
        summary = f"No delivery in the window is dated since version {version} was approved."
        return Adherence(version, since, 0, None, None, None, summary, notes, typed(delivered, ADHERENCE_LINES))

    case = load_case(store, version, SolveBudget())
    approved = _approved_offers(case, has_freight)
    if currency and case.result.currency not in (None, currency):
        approved["stated"] = np.nan
        notes.append(f"The approved version's prices are in {case.result.currency}, so they were not used.")
    lines = _compare(delivered, _spelt_as(approved, delivered))
    awarded, costed = lines[lines["approved_share"].notna()], lines[lines["extra_cost"].notna()]
    bases = set(costed["price_basis"])
    prices: PriceBasis | None = "both" if len(bases) > 1 else next(iter(bases), None)
    extra_cost = round(math.fsum(costed["extra_cost"]), 2) + 0.0 if prices else None
    (followed, basis), deliveries = _followed(awarded), int(awarded["deliveries"].sum())
    summary = f"Since version {version} was approved, only items outside its award have been delivered."
    if followed is not None:
        summary = (
            f"Since version {version} was approved, {followed:.1%} of the {basis} has followed its shares, in "
            f"{counted(deliveries, 'delivery', 'deliveries')}.{_cost_sentence(followed, extra_cost, prices, currency)}"
        )
    notes += _coverage_notes(lines)
    lines = typed(lines, ADHERENCE_LINES)
    return Adherence(version, since, deliveries, followed, extra_cost, prices, summary, notes, lines)


def _approved_offers(case: StoredCase, has_freight: bool) -> pd.DataFrame:
    """Return the approved version's offers with their shares and `stated` cost per unit, after any price break.

    That cost includes transport only if the deliveries show freight, so that it compares with what was paid.
    """
    offers = case.market.offers.set_index(_OFFER)
    won = itemised_order_lines(cost_plan(CostModel(case.study, case.market), case.result.allocation)).set_index(_OFFER)
    stated = offers["unit_spend" if has_freight else PRICE].copy()
    stated.loc[won.index] = won[PRICE] + (won[TRANSPORT] if has_freight else 0)
    shares = won["quantity"] / won["quantity"].groupby(ITEM).transform("sum")
    return pd.DataFrame({"stated": stated, "approved_share": shares.reindex(offers.index)}).reset_index()


def _spelt_as(approved: pd.DataFrame, delivered: pd.DataFrame) -> pd.DataFrame:
    """Give the approved offers today's spelling of each name, which may differ in case or spacing."""
    approved = approved.copy()
    for column in _OFFER:
        then, now = set(approved[column]), set(delivered[column])
        today = {folded(name): name for name in sorted(now - then)}
        renamed = {name: today.pop(folded(name), name) for name in sorted(then - now)}
        approved[column] = pd.array([renamed.get(name, name) for name in approved[column]], dtype="str")
    return approved


def _compare(delivered: pd.DataFrame, approved: pd.DataFrame) -> pd.DataFrame:
    """Return a line for each offer that delivered, or that has a share of an item that was delivered.

    Its extra cost is the units beyond its share at its price, so an item's lines add up to what was paid for it, less
    what the same units would have cost in the approved shares. A price that was paid for a few units, such
    as a rush order's, is kept to those: the units that were not delivered, or have no price yet, take the approved one.
    """
    lines = delivered.merge(approved[approved[ITEM].isin(delivered[ITEM])], how="outer", on=_OFFER)
    lines = lines[lines["quantity"].notna() | lines["approved_share"].notna()].fillna({"quantity": 0, "deliveries": 0})
    by_item = lines.groupby(ITEM)
    bought, is_awarded = by_item["quantity"].transform("sum"), by_item["approved_share"].transform("count") > 0
    lines["share"] = lines["quantity"] / bought
    lines["approved_share"] = lines["approved_share"].fillna(0).where(is_awarded)
    due = (lines["approved_share"] * bought).fillna(0)
    is_paid = lines["paid"].notna() & (lines["paid_for"] >= _LEAST_PAID_FOR * np.maximum(lines["quantity"], due) - 1e-9)
    paid_part = (lines["paid_for"] / lines["quantity"]).fillna(0)
    blend = (lines["stated"] + paid_part * (lines["paid"] - lines["stated"])).fillna(lines["stated"])
    delivered_cost = lines["paid"].where(is_paid | (paid_part >= 1), blend)
    lines["spend"] = lines["quantity"] * delivered_cost.where(lines["quantity"] > 0, 0)
    lines["unit_cost"] = delivered_cost.where(is_paid | (lines["quantity"] >= due), lines["stated"])
    lines["price_basis"] = pd.Series(np.where(is_paid, "paid", "approved"), lines.index, "str").where(
        lines["unit_cost"].notna()
    )
    is_priced = lines["unit_cost"].notna().groupby(lines[ITEM]).transform("all")
    extra = (lines["quantity"] - lines["approved_share"] * bought) * lines["unit_cost"]
    lines["extra_cost"] = extra.where(is_priced).round(6) + 0.0
    return lines.sort_values(BASE_KEYS.offer_order, ignore_index=True)


def _followed(awarded: pd.DataFrame) -> tuple[float | None, str]:
    """Return the part of the spend that lies within the approved shares, or of the quantity if a price is lacking."""
    spend = awarded["spend"]
    size, basis = (spend, "spend") if spend.notna().all() and spend.any() else (awarded["quantity"], "quantity")
    if awarded.empty:
        return None, basis
    within = (awarded["approved_share"] / awarded["share"]).clip(upper=1)
    return round(math.fsum(size * within) / math.fsum(size), 9), basis


def _cost_sentence(followed: float, extra_cost: float | None, prices: PriceBasis | None, currency: str | None) -> str:
    if followed == 1:
        return ""
    if extra_cost is None or prices is None:
        return " Without prices, what straying from them cost is not known."
    money = f"{abs(extra_cost):,.2f} {currency or ''}".strip()
    return f" Straying from them {'saved' if extra_cost < 0 else 'cost'} {money}, {_AT_PRICES[prices]}."


def _window_notes(receipts: Receipts, first_day: date, since: date) -> Iterator[str]:
    """Yield what to know if the deliveries do not reach back to the approval, or the window not forward past it."""
    start, end = receipts.window
    if end and end < since:
        yield f"The window ends on {end}, before the approval on {since}. Move its end to follow later deliveries."
    elif (start or first_day) > since:
        what = "window starts" if start else "deliveries start"
        yield f"The {what} on {start or first_day}, after the approval on {since}. Any in between are not counted."


def _coverage_notes(lines: pd.DataFrame) -> Iterator[str]:
    """Yield which items could not be compared, or not be priced."""
    is_outside = lines["approved_share"].isna()
    if len(outside := lines[is_outside]):
        items, spend = outside[ITEM].unique(), lines["spend"][lines["quantity"] > 0]
        part = f", with {spend[is_outside].sum() / spend.sum():.1%} of the spend since" if (spend > 0).all() else ""
        yield f"Not compared: {counted(len(items), 'item')} outside the award ({listed(items, 3)}){part}."
    if waiting := int(lines["unpriced"][~is_outside].sum()):
        yield (
            f"With no price yet: {counted(waiting, 'delivery', 'deliveries')}, counted at the supplier's other prices "
            "since, or else at the approved version's."
        )
    unpriced = lines[ITEM][~is_outside & lines["extra_cost"].isna()].unique()
    if len(unpriced) and lines["extra_cost"].notna().any():
        yield f"The cost leaves out {counted(len(unpriced), 'item')} with a price lacking ({listed(unpriced, 3)})."
