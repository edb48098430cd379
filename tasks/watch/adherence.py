"""Sets the deliveries since a study's approval against the approved shares, and prices the difference."""

import math
from collections.abc import Iterator
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from supplymix.schemas.handoffs import Receipts, SolveBudget
from supplymix.schemas.inputs import PRICE, TRANSPORT
from supplymix.schemas.keys import BASE_KEYS, ITEM, SUPPLIER, KeyColumns
from supplymix.schemas.study import Study
from supplymix.schemas.tables import typed
from supplymix.schemas.text import counted, folded, listed
from supplymix.schemas.watch import ADHERENCE_LINES, Adherence, PriceBasis
from supplymix.tasks.analysis.resolve import StoredCase, load_case
from supplymix.tasks.evaluate.valuation import cost_plan, itemised_order_lines
from supplymix.tasks.ingest.history.receipts import exact_sum, net_sum, open_receipts
from supplymix.tasks.ingest.history.sites import comparable_sites, describe_rows, plan_keys, with_study_names
from supplymix.tasks.ingest.parsing.labels import loose_label_form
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
    delivered = _delivered(receipts, since, receipts.keys)
    notes = list(_window_notes(receipts, first_day, since))
    if delivered.empty:
        summary = f"No delivery in the window is dated since version {version} was approved."
        return Adherence(version, since, 0, None, None, None, summary, notes, typed(delivered, ADHERENCE_LINES))

    case = load_case(store, version, SolveBudget())
    names = plan_keys(case.market.offers, case.market.keys, receipts.sites)
    keys = KeyColumns(tuple(comparable_sites(receipts.sites, names, delivered)))
    if keys != receipts.keys:
        delivered = _delivered(receipts, since, keys)
    approved = _approved_offers(case, names, keys, has_freight)
    if currency and case.result.currency not in (None, currency):
        approved["stated"] = np.nan
        notes.append(f"The approved version's prices are in {case.result.currency}, so they were not used.")
    lines = _compare(delivered, _spelt_as(approved, delivered, keys), keys)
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
    compared = with_study_names(names[keys.demand], receipts.sites).columns
    notes += [*_coverage_notes(lines), *_tender_notes(case.study, list(compared), extra_cost is not None)]
    lines = typed(_by_item(lines) if keys.demand_by else lines, ADHERENCE_LINES)
    return Adherence(version, since, deliveries, followed, extra_cost, prices, summary, notes, lines)


def _delivered(receipts: Receipts, since: date, keys: KeyColumns) -> pd.DataFrame:
    """Return the deliveries from this day on, summed by these of their keys."""
    key = ", ".join(keys.offer)
    query = f"""
        SELECT {key}, count(*) FILTER (NOT is_return) AS deliveries, {net_sum("quantity")} AS quantity,
            coalesce({exact_sum("quantity", "value NOTNULL AND NOT is_return")}, 0) AS paid_for,
            {exact_sum("(value + coalesce(freight, 0))", "NOT is_return")} / nullif(paid_for, 0) AS paid,
            count(*) FILTER (is_unpriced) AS unpriced
        FROM receipts WHERE day >= ? GROUP BY {key} HAVING {net_sum("quantity")} > 0 ORDER BY ALL
    """
    with open_receipts(receipts, with_unpriced=True) as connection:
        return connection.execute(query, [since]).df().astype(dict.fromkeys(keys.offer, "str") | {"paid": float})


def _approved_offers(case: StoredCase, names: pd.DataFrame, keys: KeyColumns, has_freight: bool) -> pd.DataFrame:
    """Return the approved version's offers with their shares and `stated` cost per unit, after any price break.

    That cost includes transport only if the deliveries show freight, so that it compares with what was paid. `names`
    has the `keys` of each of the market's lines. Lines that those do not tell apart are taken together: at the average
    cost of what they won, or else of the supplier's cheapest single offer for each row of demand.
    """
    market, bundles = case.market, case.study.bundles
    won = itemised_order_lines(cost_plan(CostModel(case.study, market), case.result.allocation))
    lines = names[keys.offer].assign(
        stated=market.offers["unit_spend" if has_freight else PRICE], quantity=won["quantity"], row=market.item_index
    )
    lines.loc[won.index, "stated"] = won[PRICE] + (won[TRANSPORT] if has_freight else 0)
    if market.keys.extra:
        is_bundled = market.offers[bundles] != "" if bundles else False
        ranked = lines.assign(is_bundled=is_bundled).sort_values(["is_bundled", "stated"])
        asked = ranked.drop_duplicates([SUPPLIER, "row"]).groupby(keys.offer)["stated"].mean()
        costed = lines.assign(cost=lines["stated"] * lines["quantity"]).loc[won.index]
        sums = costed.groupby(keys.offer)[["cost", "quantity"]].sum(skipna=False).reindex(asked.index)
        stated = (sums["cost"] / sums["quantity"]).where(sums["quantity"].notna(), asked)
        lines = sums.assign(stated=stated).reset_index()
    shares = lines["quantity"] / lines.groupby(keys.demand)["quantity"].transform("sum")
    return lines[[*keys.offer, "stated"]].assign(approved_share=shares)


def _by_item(lines: pd.DataFrame) -> pd.DataFrame:
    """Return the lines summed over the sites. Of an item in the award, only the sites that are in it count."""
    is_awarded = lines["approved_share"].notna()
    lines = lines[is_awarded | ~lines[ITEM].isin(lines[ITEM][is_awarded])]
    weight = lines["quantity"].where(lines.groupby(_OFFER)["quantity"].transform("sum") > 0, lines["due"])
    lines = lines.assign(weight=weight, cost=(weight * lines["unit_cost"]).where(weight > 0, 0))
    lines = lines.assign(due=lines["due"].where(is_awarded), unpaid=lines["price_basis"] != "paid")
    figures = ["deliveries", "quantity", "due", "weight", "cost", "unpaid"]
    by_offer = lines.groupby(BASE_KEYS.offer_order)
    sums = by_offer[figures].sum(skipna=False).assign(extra_cost=by_offer["extra_cost"].sum(min_count=1).round(6))
    bought, unit_cost = sums["quantity"].groupby(ITEM).transform("sum"), sums["cost"] / sums["weight"]
    basis = pd.Series(np.where(sums["unpaid"], "approved", "paid"), sums.index, "str").where(unit_cost.notna())
    shares = {"share": sums["quantity"] / bought, "approved_share": sums["due"] / bought}
    return sums.assign(**shares, unit_cost=unit_cost, price_basis=basis).reset_index()


def _spelt_as(approved: pd.DataFrame, delivered: pd.DataFrame, keys: KeyColumns) -> pd.DataFrame:
    """Give the approved offers today's spelling of each name, which may differ in case or spacing."""
    approved = approved.copy()
    for column in keys.offer:
        then, now = set(approved[column]), set(delivered[column])
        form = folded if column in _OFFER else loose_label_form
        today = {form(name): name for name in sorted(now - then)}
        renamed = {name: today.pop(form(name), name) for name in sorted(then - now)}
        approved[column] = pd.array([renamed.get(name, name) for name in approved[column]], dtype="str")
    return approved


def _compare(delivered: pd.DataFrame, approved: pd.DataFrame, keys: KeyColumns) -> pd.DataFrame:
    """Return a line for each offer that delivered, or that has a share of an item that was delivered.

    Its extra cost is the units beyond its share at its price, so an item's lines add up to what was paid for it, less
    what the same units would have cost in the approved shares. A price that was paid for a few units, such
    as a rush order's, is kept to those: the units that were not delivered, or have no price yet, take the approved one.
    With sites, each has its own shares.
    """
    lines = delivered.merge(approved.merge(delivered[keys.demand].drop_duplicates()), how="outer", on=keys.offer)
    lines = lines[lines["quantity"].notna() | lines["approved_share"].notna()].fillna({"quantity": 0, "deliveries": 0})
    by_item = lines.groupby(keys.demand)
    bought, is_awarded = by_item["quantity"].transform("sum"), by_item["approved_share"].transform("count") > 0
    lines["share"] = lines["quantity"] / bought
    lines["approved_share"] = lines["approved_share"].fillna(0).where(is_awarded)
    due = lines["due"] = (lines["approved_share"] * bought).fillna(0)
    is_paid = lines["paid"].notna() & (lines["paid_for"] >= _LEAST_PAID_FOR * np.maximum(lines["quantity"], due) - 1e-9)
    paid_part = (lines["paid_for"] / lines["quantity"]).fillna(0)
    blend = (lines["stated"] + paid_part * (lines["paid"] - lines["stated"])).fillna(lines["stated"])
    delivered_cost = lines["paid"].where(is_paid | (paid_part >= 1), blend)
    lines["spend"] = lines["quantity"] * delivered_cost.where(lines["quantity"] > 0, 0)
    lines["unit_cost"] = delivered_cost.where(is_paid | (lines["quantity"] >= due), lines["stated"])
    lines["price_basis"] = pd.Series(np.where(is_paid, "paid", "approved"), lines.index, "str").where(
        lines["unit_cost"].notna()
    )
    is_priced = lines["unit_cost"].notna().groupby([lines[key] for key in keys.demand]).transform("all")
    extra = (lines["quantity"] - lines["approved_share"] * bought) * lines["unit_cost"]
    lines["extra_cost"] = extra.where(is_priced).round(6) + 0.0
    return lines.sort_values(keys.offer_order, ignore_index=True)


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


def _tender_notes(study: Study, compared: list[str], has_cost: bool) -> Iterator[str]:
    """Yield how the approved tender's figures were made. `compared` are the columns that its shares were kept by."""
    if pooled := [column for column in study.demand_by if column not in compared]:
        yield (
            f"The deliveries do not have the approved version's {listed(pooled)}, so its shares are summed over that. "
            "Goods that went to the wrong one are not seen."
        )
    if sites := compared[1:]:
        yield f"Shares are compared for each {listed(sites)}, and the lines are the sums over those."
    terms = {"bundles": study.bundles, "discounts": study.discounts, "charges": study.charges}
    if has_cost and (named := [name for name, is_used in terms.items() if is_used]):
        yield f"The cost is that of the units. It leaves out what straying does to the {listed(named)}."


def _coverage_notes(lines: pd.DataFrame) -> Iterator[str]:
    """Yield which items could not be compared, or not be priced."""
    is_outside = lines["approved_share"].isna()
    if len(outside := lines[is_outside]):
        items, spend = describe_rows(outside).unique(), lines["spend"][lines["quantity"] > 0]
        part = f", with {spend[is_outside].sum() / spend.sum():.1%} of the spend since" if (spend > 0).all() else ""
        yield f"Not compared: {counted(len(items), 'item')} outside the award ({listed(items, 3)}){part}."
    if waiting := int(lines["unpriced"][~is_outside].sum()):
        yield (
            f"With no price yet: {counted(waiting, 'delivery', 'deliveries')}, counted at the supplier's other prices "
            "since, or else at the approved version's."
        )
    unpriced = describe_rows(lines)[~is_outside & lines["extra_cost"].isna()].unique()
    if len(unpriced) and lines["extra_cost"].notna().any():
        yield f"The cost leaves out {counted(len(unpriced), 'item')} with a price lacking ({listed(unpriced, 3)})."
