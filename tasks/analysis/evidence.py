"""The evidence stage: how far the deliveries bear out an award and its saving. It never changes the award."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date

import pandas as pd
from dateutil.relativedelta import relativedelta

from supplymix.schemas import tables
from supplymix.schemas.handoffs import Market, Receipts, Snapshot
from supplymix.schemas.keys import BASE_KEYS, ITEM, SUPPLIER
from supplymix.schemas.results import Evidence, Result
from supplymix.schemas.sources import AVERAGE, LIKE_FOR_LIKE, History
from supplymix.schemas.text import counted, listed
from supplymix.tasks.analysis.close_calls import find_close_calls
from supplymix.tasks.analysis.like_for_like import NEGLIGIBLE, PricesLikeForLike
from supplymix.tasks.analysis.tender_lines import TenderLines
from supplymix.tasks.evaluate.current_split import share_of_spend
from supplymix.tasks.ingest.history.line_status import OFFER_KEY_SQL
from supplymix.tasks.ingest.history.receipts import open_receipts
from supplymix.tasks.ingest.history.sites import describe_records, describe_rows, plan_keys

# A like-for-like saving is much smaller if it is below this part of the claimed one, by more than is negligible.
_MUCH_SMALLER = 2 / 3


def weigh_evidence(snapshot: Snapshot, market: Market, result: Result) -> Result:
    """Return the result with its evidence, and with warnings where that is weak. The study must have deliveries."""
    receipts, history = snapshot.receipts, snapshot.study.history
    assert receipts
    assert history
    lines = TenderLines(snapshot, market)
    priced = PricesLikeForLike.of(snapshot, market, result, lines)
    close_calls, named_calls, unjudged = find_close_calls(snapshot, market, result, priced, lines)
    low, high = (priced and priced.saving_range()) or (None, None)
    evidence = Evidence(
        prices=history.prices if priced else None,
        saving_low=low,
        saving_high=high,
        like_for_like_saving=priced.saving if priced and receipts.is_dated else None,
        close_calls=close_calls,
        idle_awards=_idle_awards(receipts, result.allocation),
    )
    warnings = [
        *(_drift_warning(history, priced, market, result) if priced and history.prices != LIKE_FOR_LIKE else ()),
        *_idle_warning(evidence.idle_awards, result.spend),
        *_close_calls_warning(evidence.close_calls, named_calls, result.spend),
        *_untold_warning(bool(priced and result.current and priced.moves_thresholds), unjudged),
    ]
    return replace(result, evidence=evidence, warnings=[*result.warnings, *warnings])


def with_idle_awards(snapshot: Snapshot, result: Result) -> Result:
    """Return a reused version with its idle awards as of this run, since time passes while the lines stay the same."""
    if not (snapshot.receipts and result.evidence):
        return result
    idle = _idle_awards(snapshot.receipts, result.allocation)
    if idle.equals(result.evidence.idle_awards):
        return result
    stale = list(_idle_warning(result.evidence.idle_awards, result.spend))
    warnings = [*(warning for warning in result.warnings if warning not in stale), *_idle_warning(idle, result.spend)]
    return replace(result, evidence=replace(result.evidence, idle_awards=idle), warnings=warnings)


def _idle_awards(receipts: Receipts, allocation: pd.DataFrame) -> pd.DataFrame:
    """Return the order lines of offers whose last delivery was a year or more before the history ends.

    An offer with no delivery in the window goes by its supplier's last, and one with none at all by the window's first.
    A delivery to any site counts, and a supplier's lines for one item are summed.
    """
    with open_receipts(receipts) as connection:
        last = connection.execute(
            f"SELECT {OFFER_KEY_SQL}, max(day)::VARCHAR AS last_delivery FROM receipts WHERE NOT is_return GROUP BY ALL"
        ).df()
        # One date in the future, which may be a slip of the pen, must not make every other supplier idle.
        query = "SELECT min(day), coalesce(max(day) FILTER (day <= ?), max(day)) FROM receipts"
        ((first_day, last_day),) = connection.execute(query, [date.today()]).fetchall()
    end = max(min(receipts.window[1], date.today()), last_day) if receipts.window[1] else last_day
    cutoff = end - relativedelta(years=1) if receipts.is_dated else date.min
    last = last.astype("str")
    lines = allocation.groupby(BASE_KEYS.offer, as_index=False)[["spend"]].sum(skipna=False).merge(last, how="left")
    lines["last_delivery_of_any_item"] = lines[SUPPLIER].map(last.groupby(SUPPLIER)["last_delivery"].max())
    latest = lines["last_delivery"].fillna(lines["last_delivery_of_any_item"])
    is_idle = (latest <= cutoff.isoformat()) | (latest.isna() & receipts.is_dated & (first_day <= cutoff))
    idle = lines[is_idle].sort_values(["spend", *BASE_KEYS.offer_order], ascending=[False, True, True])
    return tables.typed(idle.reset_index(drop=True), tables.IDLE_AWARDS)


def _drift_warning(history: History, priced: PricesLikeForLike, market: Market, result: Result) -> Iterator[str]:
    """Yield a warning if like-for-like prices give a much smaller saving, another winner, or no ranking."""
    sentences, fair = [], priced.saving
    if fair is not None and result.saving and result.current and result.current.spend:
        claimed = result.saving / result.current.spend
        if claimed > 0 and fair < min(_MUCH_SMALLER * claimed, claimed - NEGLIGIBLE):
            outcome = f"saves {fair:.1%}" if fair >= 0 else f"costs {-fair:.1%} more"
            sentences.append(f"The saving of {claimed:.1%} may not come true: like for like, the plan {outcome}.")
    if len(items := priced.overtaken()):
        rivals = market.offers.take(items["line"].to_numpy())
        rows = describe_rows(plan_keys(rivals, market.keys, market.keys.demand_by))
        named = map("{} is cheaper than {} for {}".format, items[SUPPLIER], items["winner"], rows)
        count = counted(items[ITEM].nunique(), "item has", "items have")
        sentences.append(f"Like for like, {count} another winner: {listed(named, 3)}.")
    if unranked := describe_records(priced.unranked()):
        sentences.append(
            f"History cannot rank {counted(len(unranked), 'offer')} on price ({listed(unranked, 3)}), "
            "as such a supplier never sold at a time comparable with the item's main suppliers."
        )
    if sentences:
        basis = "An average" if history.prices == AVERAGE else "A latest"
        yield (
            f"{' '.join(sentences)} {basis} price favours whoever sold when the item was cheap. "
            "Set history: {prices: like-for-like}, and try both with 'supplymix backtest'."
        )


def _untold_warning(has_no_range: bool, unjudged: int) -> Iterator[str]:
    """Yield what the deliveries cannot say of a tender, and why."""
    if has_no_range:
        yield (
            "The saving has no range and no like-for-like figure. A discount or a waived charge depends on prices that "
            "are estimated from the deliveries, and at other prices it might not be reached. Quotes would settle that."
        )
    if unjudged:
        yield (
            f"Close calls may be missing for {counted(unjudged, 'item')}, where the winner or a rival has a bundle, a "
            "discount or a charge. Such offers win together with others, and cannot be compared one by one."
        )


def _idle_warning(idle: pd.DataFrame, spend: float | None) -> Iterator[str]:
    if len(idle):
        named = (
            f"{line[SUPPLIER]} for {line[ITEM]} ({f'last on {day}' if (day := line['last_delivery']) else 'none'})"
            for line in tables.to_records(idle)
        )
        yield (
            f"The supplier has not delivered the item for a year or more in {counted(len(idle), 'order line')}"
            f"{share_of_spend(idle, spend)}: {listed(named, 3)}. Check that it still can, and at what price."
        )


def _close_calls_warning(calls: pd.DataFrame, named: list[str], spend: float | None) -> Iterator[str]:
    if len(calls):
        yield (
            f"The deliveries cannot tell the winner from its runner-up for {counted(calls[ITEM].nunique(), 'item')}"
            f"{share_of_spend(calls, spend)}: {listed(named, 3)}. The difference may be chance."
        )
