"""Estimate each offer's next price from its deliveries: like for like, or the latest.

docs/research/history.md has the method, and the backtests by which it was chosen.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from supplymix.schemas.handoffs import Receipts
from supplymix.schemas.inputs import CURRENT, PRICE, TRANSPORT, as_delivered
from supplymix.schemas.keys import ITEM
from supplymix.schemas.numeric import Indices, Mask, Vector, round_all_significant
from supplymix.schemas.sources import LATEST, LIKE_FOR_LIKE, History, PriceBasis
from supplymix.schemas.text import counted, listed
from supplymix.tasks.ingest.history.price_cells import PriceCells, price_cells
from supplymix.tasks.ingest.history.price_index import YEAR, PriceIndex, fit_price_index
from supplymix.tasks.ingest.history.sites import describe_records

# In years: a like-for-like price counts a delivery of this age half, and the choice of the main series one of the next.
_HALF_LIFE, _HALF_LIFE_OF_VOLUME = 1.0, 1 / 6
# An offer that cannot be ranked is priced at least this much above the others' average, so that it wins no tie.
UNRANKED_MARGIN = 1.001
# Shrinkage lowers a price by at most this part. A dealer at three times the usual price is dear, not unlucky, and would
# otherwise win on its punctuality at a price that it has never given.
_MOST_FALL = 0.1


@dataclass(frozen=True, eq=False)
class PriceEstimator:
    """Estimates `like-for-like` or `latest` prices. Vectors go by the rows of `history.offers` or `history.cells`."""

    history: PriceCells
    basis: PriceBasis

    @cached_property
    def prices(self) -> Vector:
        """Each offer's price, before shrinkage. Like for like, credits take off their part of all that was paid."""
        if self.basis == LATEST:
            return self.history.offers["latest_price"].to_numpy()
        cells = self.history.cells
        prices = self.by_offer(self._restated_values) / self.by_offer(self._recency * cells["quantity"].to_numpy())
        return np.asarray(prices * self.history.offers["after_credits"].to_numpy())

    def by_offer(self, by_cell: Vector) -> Vector:
        """Sum a figure over each offer's cells."""
        return np.bincount(self._offer_of_cell, by_cell).astype(float)

    def positions(self, offers: pd.DataFrame) -> Indices:
        """Return the position of each of these offers; −1 for one with no priced delivery."""
        key = self.history.keys.offer
        return pd.MultiIndex.from_frame(self.history.offers[key]).get_indexer(pd.MultiIndex.from_frame(offers[key]))

    def shrunk(self, prices: Vector, shrinkage: float) -> Vector:
        """Return (n × price + k × pooled price) ÷ (n + k), for n deliveries.

        The pool is the offer's rivals in its series, by quantity.
        """
        if not shrinkage:
            return prices
        offers, units = self.history.offers, self.by_offer(self.history.cells["quantity"].to_numpy())
        series = self.history.pools
        pooling = sparse.csr_array((units / np.bincount(series, units)[series], (series, np.arange(len(series)))))
        pull = sparse.diags_array(shrinkage / (offers["deliveries"].to_numpy() + shrinkage))
        return np.asarray(np.maximum(prices + pull @ ((pooling @ prices)[series] - prices), (1 - _MOST_FALL) * prices))

    # How chance comes through like for like. Each column of `changes` is one set of changes to the cells' log prices.

    def unexplained(self, changes: Vector) -> Vector:
        """Return what the price index would leave of the changes as residuals."""
        return self._index.residuals_of(changes)

    def response(self, changes: Vector) -> Vector:
        """Return how each offer's log price would change, to first order."""
        return np.asarray(self._averaging @ (changes + self._index.rises_of(changes)))

    @cached_property
    def _offer_of_cell(self) -> Indices:
        return self.history.cells["offer"].to_numpy()

    @cached_property
    def _index(self) -> PriceIndex:
        return fit_price_index(self.history)

    @cached_property
    def _recency(self) -> Vector:
        """Each cell's weight in its offer's price."""
        # It is 1 at the offer's own last delivery, so that no offer's weights all vanish.
        ages = self.history.cells["age"].to_numpy() - self.history.offers["age"].to_numpy()[self._offer_of_cell]
        return _halving(ages, _HALF_LIFE)

    @cached_property
    def _restated_values(self) -> Vector:
        """What each cell cost, times its weight, at its series' latest price level."""
        return np.asarray(self._recency * self.history.cells["value"].to_numpy() * np.exp(self._index.rises))

    @cached_property
    def _averaging(self) -> sparse.csr_array:
        """The matrix of each cell's part in its offer's price."""
        offers, values = self._offer_of_cell, self._restated_values
        return sparse.csr_array((values / self.by_offer(values)[offers], (offers, np.arange(len(offers)))))


def _halving(ages: Vector, half_life: float) -> Vector:
    return 0.5 ** (ages / YEAR / half_life)


@dataclass(frozen=True, eq=False)
class EstimatedPrices:
    """The prices of some offers. One that `is_unranked` never sold when its item's main suppliers did.

    `of_main` is the average price of those, by quantity.
    """

    prices: Vector
    is_unranked: Mask
    of_main: Vector


def estimate_prices(estimator: PriceEstimator, offers: pd.DataFrame, shrinkage: float) -> EstimatedPrices:
    """Return the prices of the offers, which must have priced deliveries, and have a column with any `quote`.

    An item's main series is the one that has lately delivered most. History cannot say that an offer of another
    series is cheaper, so like for like it costs more than they ask. The latest price needs no such comparison.
    """
    history, at, quotes = estimator.history, estimator.positions(offers), offers["quote"].to_numpy()
    quantities, ages = history.cells["quantity"].to_numpy(), history.cells["age"].to_numpy()
    prices = estimator.shrunk(estimator.prices, shrinkage)[at]
    copies = np.bincount(at)[at]  # a supplier's alternative bids have one record
    series, units = history.pools[at], estimator.by_offer(quantities)[at] / copies
    recent = estimator.by_offer(quantities * _halving(ages, _HALF_LIFE_OF_VOLUME))[at] / copies
    volumes = pd.Series(np.bincount(series, recent)[series])
    main = series[volumes.groupby(history.contests[at]).transform("idxmax").to_numpy(dtype=np.intp)]
    asked = np.where(np.isnan(quotes), prices, quotes)
    of_main = np.bincount(series, units * asked)[main] / np.bincount(series, units)[main]
    is_unranked = (series != main) & np.isnan(quotes) & (estimator.basis == LIKE_FOR_LIKE)
    prices = np.where(is_unranked, np.maximum(prices, UNRANKED_MARGIN * of_main), prices)
    return EstimatedPrices(round_all_significant(prices, 10), is_unranked, of_main)


def with_estimated_prices(
    offers: pd.DataFrame, quotes: "pd.Series[float]", receipts: Receipts, history: History, with_freight: bool
) -> tuple[pd.DataFrame, list[str]]:
    """Return the summed offers with estimated prices in place of their averages, and warnings.

    Freight drifts as prices do, so `with_freight` it is what the estimate of goods and freight together adds. An offer
    that cannot be ranked is taken out of today's split, so that no saving rests on it.
    """
    estimator = PriceEstimator(price_cells(receipts), history.prices)
    offers = offers.copy()
    priced = offers[offers[PRICE].notna() & (estimator.positions(offers) >= 0)].assign(quote=quotes)
    if priced.empty:
        return offers, []
    goods = estimate_prices(estimator, priced, history.shrinkage)
    last_prices = round_all_significant(estimator.history.offers["latest_price"][estimator.positions(priced)], 10)
    offers[as_delivered(PRICE)] = pd.Series(last_prices, priced.index)[priced["quote"].isna()]
    offers.loc[priced.index, PRICE] = goods.prices
    if with_freight:
        landed = PriceEstimator(price_cells(receipts, with_freight=True), history.prices)
        both = estimate_prices(landed, priced.assign(quote=priced["quote"] + priced[TRANSPORT]), history.shrinkage)
        offers[as_delivered(TRANSPORT)] = priced[TRANSPORT]
        freight = pd.Series(round_all_significant(np.maximum(both.prices - goods.prices, 0), 8), priced.index)
        is_estimated = goods.is_unranked | priced[ITEM].isin(_items_of_changing_freight(estimator, landed))
        offers.loc[freight.index[is_estimated], TRANSPORT] = freight
    unranked = priced[goods.is_unranked]
    offers.loc[unranked.index, CURRENT] = 0.0
    return offers, list(_unranked_warning(unranked))


def _items_of_changing_freight(goods: PriceEstimator, landed: PriceEstimator) -> "pd.Series[str]":
    """Return the items for which some offer's freight on one unit was not always the same."""
    cells = goods.history.cells
    freight = ((landed.history.cells["value"] - cells["value"]) / cells["quantity"]).groupby(cells["offer"])
    return goods.history.offers[ITEM][freight.max() - freight.min() > 1e-6 * freight.max()]


def _unranked_warning(unranked: pd.DataFrame) -> Iterator[str]:
    if named := describe_records(unranked):
        yield (
            f"History cannot rank {counted(len(named), 'offer')} on price ({listed(named, 3)}). "
            "Such a supplier never sold at a time comparable with the item's main suppliers, so no saving is claimed "
            "between them. It is no part of today's split, and gets a stand-in price above theirs unless its own is "
            "higher. Any figure in which it wins rests on that price, so ask for a quote."
        )
