"""Find the awards that rest on a difference which the deliveries cannot tell from chance."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy.special import ndtri

from supplymix.schemas import tables
from supplymix.schemas.handoffs import Market, Snapshot
from supplymix.schemas.inputs import PRICE
from supplymix.schemas.keys import BASE_KEYS, ITEM, SUPPLIER
from supplymix.schemas.numeric import Indices, Vector
from supplymix.schemas.results import Result
from supplymix.schemas.study import SPEND, Criterion
from supplymix.schemas.text import listed
from supplymix.tasks.analysis.like_for_like import PricesLikeForLike
from supplymix.tasks.analysis.price_resampling import CONFIDENCE
from supplymix.tasks.analysis.tender_lines import TenderLines
from supplymix.tasks.ingest.history.receipts import LINE_RATES, exact_sum, open_records, rate_from_deliveries


def find_close_calls(
    snapshot: Snapshot, market: Market, result: Result, priced: PricesLikeForLike | None, lines: TenderLines
) -> tuple[pd.DataFrame, list[str], int]:
    """Return the items whose main winner is clearly ahead of some rival on nothing that counts, the largest first.

    A difference in a stated figure is always clear. A rival that is clearly ahead and nowhere behind lost to a limit,
    which is no close call. Prices from the deliveries are compared like for like. An item's sites are judged one by
    one, and summed where they have the same winner and runner-up.

    Lines that were decided together with others are not compared. Also return each call in words, with its sites, and
    for how many items that leaves a doubt.
    """
    plan, items = market.quantities(result.allocation), market.item_index
    winner_of_item = np.lexsort((-plan, items))[market.item_offsets]
    rivals = np.flatnonzero((winner_of_item[items] != np.arange(len(plan))) & (plan[winner_of_item[items]] > 0))
    rivals = rivals[market.supplier_index[rivals] != market.supplier_index[winner_of_item[items[rivals]]]]
    winners = winner_of_item[items[rivals]]
    is_ahead, is_clearly_ahead, is_clearly_behind, is_uncertain = np.zeros((4, len(rivals)), dtype=bool)
    for name, criterion in _counted(snapshot, result):
        measures = market.measures[name].to_numpy()
        lead = criterion.sign * (measures[winners] - measures[rivals])
        margin = np.zeros(len(rivals))
        if priced and criterion.value in (SPEND, PRICE):
            noise, changes = priced.noise(), priced.changes
            lead += criterion.sign * (changes[winners] - changes[rivals])
            margin = np.quantile(np.abs(noise[winners] - noise[rivals]), CONFIDENCE, axis=1)
        elif rate := rate_from_deliveries(criterion):
            margin = _margin_of_rate(snapshot, lines, rate, winners, rivals)
        is_uncertain |= ~(margin <= 1e-9 * measures[winners])
        is_ahead |= lead > 0
        is_clearly_ahead |= lead > margin
        is_clearly_behind |= -lead > margin
    is_tied = lines.is_tied[winners] | lines.is_tied[rivals]
    is_close = is_uncertain & ~is_tied & ~is_clearly_ahead & (is_ahead | ~is_clearly_behind)
    offers = market.offers[[*BASE_KEYS.offer, "unit_spend"]].assign(plan=plan)
    nearest = offers.take(rivals[is_close]).assign(winner=winners[is_close])
    nearest = nearest.sort_values(["plan", "unit_spend"], ascending=[False, True]).drop_duplicates("winner")
    won, spends = nearest["winner"].to_numpy(), result.allocation["spend"].set_axis(market.positions(result.allocation))
    calls = (
        offers[BASE_KEYS.offer].take(won).assign(runner_up=nearest[SUPPLIER].to_numpy(), spend=spends[won].to_numpy())
    )
    key, sites = [*BASE_KEYS.offer, "runner_up"], market.offers[list(market.keys.demand_by)].take(won).to_numpy()
    in_words = [", ".join(map("{} {}".format, market.keys.demand_by, cells)) for cells in sites]
    places = calls.assign(place=in_words).groupby(key)["place"].agg(sorted).to_dict()
    calls = calls.groupby(key, as_index=False).sum(skipna=False)
    calls = calls.sort_values(["spend", ITEM], ascending=[False, True], ignore_index=True)
    named = [
        f"{winner} over {rival} for {item}" + (f" ({listed(places[winner, item, rival], 3)})" if sites.size else "")
        for winner, item, rival in calls[key].to_numpy()
    ]
    return tables.typed(calls, tables.CLOSE_CALLS), named, offers[ITEM].take(winners[is_uncertain & is_tied]).nunique()


def _counted(snapshot: Snapshot, result: Result) -> Iterator[tuple[str, Criterion]]:
    """Yield the criteria that the award goes by."""
    for name, criterion in snapshot.study.criteria.items():
        if result.weights["weight"][name] > 0 or (result.total_value is not None and criterion.money_worth):
            yield name, criterion


def _margin_of_rate(snapshot: Snapshot, lines: TenderLines, rate: str, winners: Indices, rivals: Indices) -> Vector:
    """Return the difference between two offers' rates that chance would seldom pass, were their true rates the same.

    The delivery is the trial, so the variance is that among the item's lines, and a large line counts for its size.
    """
    assert snapshot.receipts
    assert snapshot.study.history
    key = snapshot.receipts.keys.offer
    with open_records(snapshot.receipts) as connection:
        sums = connection.execute(f"""
            SELECT {", ".join(key)}, count(*) AS lines, {exact_sum("rate")} AS rates,
                {exact_sum("rate * rate")} AS squares, sum(quantity * quantity) / sum(quantity) ** 2 AS concentration
            FROM (SELECT *, {LINE_RATES[rate]} AS rate FROM receipts WHERE NOT is_return) WHERE rate NOT NULL
            GROUP BY ALL
        """).df()
    of_item = sums.groupby(ITEM)[["lines", "rates", "squares"]].transform("sum")
    variance = (of_item["squares"] - of_item["rates"] ** 2 / of_item["lines"]) / (of_item["lines"] - 1).clip(lower=1)
    kept = sums["lines"] / (sums["lines"] + snapshot.study.history.shrinkage)
    sums = sums.assign(noise=(variance.clip(lower=0) * sums["concentration"] * kept**2).round(12))
    noise = lines.offer_keys[key].merge(sums, how="left")["noise"].fillna(0).to_numpy()
    return np.asarray(ndtri((1 + CONFIDENCE) / 2) * np.sqrt(noise[winners] + noise[rivals]))
