"""Estimate each offer's next price from its deliveries: their average, like for like, or the latest.

docs/research/history.md has the method, and the backtests by which it was chosen.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from supplymix.schemas.inputs import CURRENT, PRICE
from supplymix.schemas.keys import BASE_KEYS, ITEM, SUPPLIER
from supplymix.schemas.numeric import Indices, Mask, Vector, round_all_significant
from supplymix.schemas.sources import AVERAGE, LATEST, LIKE_FOR_LIKE, PriceBasis
from supplymix.schemas.text import counted, listed
from supplymix.tasks.ingest.history.price_cells import PriceCells
from supplymix.tasks.ingest.history.price_index import YEAR, PriceIndex, fit_price_index

# In years: a like-for-like price counts a delivery of this age half, and the choice of the main series one of the next.
_HALF_LIFE, _HALF_LIFE_OF_VOLUME = 1.0, 0.5
# An offer that cannot be ranked is priced at least this much above the others' average, so that it wins no tie.
_UNRANKED_MARGIN = 1.001
# Shrinkage lowers a price by at most this part. A dealer at three times the usual price is dear, not unlucky, and would
# otherwise win on its punctuality at a price that it has never given.
_MOST_FALL = 0.1


@dataclass(frozen=True, eq=False)
class PriceEstimator:
    """One way to estimate prices. Its vectors go by the position in `history.offers`, or in `history.cells`."""

    history: PriceCells
    basis: PriceBasis

    @cached_property
    def prices(self) -> Vector:
        """Each offer's price, before shrinkage and returns."""
        if self.basis == LATEST:
            return self.history.offers["latest_price"].to_numpy()
        cells = self.history.cells
        return self.by_offer(self._restated_values) / self.by_offer(self._recency * cells["quantity"].to_numpy())

    def by_offer(self, by_cell: Vector) -> Vector:
        """Sum a figure over each offer's cells."""
        return np.bincount(self._offer_of_cell, by_cell).astype(float)

    def positions(self, offers: pd.DataFrame) -> Indices:
        """Return the position of each of these offers; −1 for one with no priced delivery."""
        known = pd.MultiIndex.from_frame(self.history.offers[BASE_KEYS.offer])
        return known.get_indexer(pd.MultiIndex.from_frame(offers[BASE_KEYS.offer]))

    def shrunk(self, prices: Vector, shrinkage: float) -> Vector:
        """Return (n × price + k × pooled price) ÷ (n + k), for n deliveries. `prices` may have several columns.

        The pool is the offer's series, by quantity. Plain averages are never shrunk.
        """
        if self.basis == AVERAGE or not shrinkage:
            return prices
        offers, units = self.history.offers, self.by_offer(self.history.cells["quantity"].to_numpy())
        series = offers["series"].to_numpy()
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
        return _halving(ages, _HALF_LIFE) if self.basis == LIKE_FOR_LIKE else np.ones(len(ages))

    @cached_property
    def _restated_values(self) -> Vector:
        """What each cell cost, times its weight; like for like, at its series' latest price level."""
        values = self._recency * self.history.cells["value"].to_numpy()
        return values * np.exp(self._index.rises) if self.basis == LIKE_FOR_LIKE else values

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
    """Return the prices of the offers, which have their average `unit_price` net of returns, and priced deliveries.

    An item's main series is the one that has lately delivered most. History cannot say that an offer of another
    series is cheaper, so like for like it costs no less than they do. The latest price needs no such comparison.
    """
    history, at = estimator.history, estimator.positions(offers)
    cells = history.cells
    prices = estimator.prices.copy()
    if estimator.basis == LIKE_FOR_LIKE:  # credits and returns take off the same part as they do of the average
        prices[at] *= offers[PRICE].to_numpy() / PriceEstimator(history, AVERAGE).prices[at]
    prices = estimator.shrunk(prices, shrinkage)[at]

    series, units = history.offers["series"].to_numpy()[at], estimator.by_offer(cells["quantity"].to_numpy())[at]
    recent = estimator.by_offer(cells["quantity"].to_numpy() * _halving(cells["age"].to_numpy(), _HALF_LIFE_OF_VOLUME))
    volumes = pd.Series(np.bincount(series, recent[at])[series])
    main = series[volumes.groupby(offers[ITEM].to_numpy()).transform("idxmax").to_numpy(dtype=np.intp)]
    of_main = np.bincount(series, units * prices)[main] / np.bincount(series, units)[main]
    is_unranked = (series != main) & (estimator.basis == LIKE_FOR_LIKE)
    prices = np.where(is_unranked, np.maximum(prices, _UNRANKED_MARGIN * of_main), prices)
    return EstimatedPrices(round_all_significant(prices, 10), is_unranked, of_main)


def with_estimated_prices(
    offers: pd.DataFrame, is_quoted: Mask, estimator: PriceEstimator, shrinkage: float
) -> tuple[pd.DataFrame, list[str]]:
    """Return the summed offers with estimated prices in place of their averages, and warnings.

    An offer that has no quote and cannot be ranked is taken out of today's split, so that no saving rests on it.
    """
    is_priced = offers[PRICE].notna().to_numpy() & (estimator.positions(offers) >= 0)
    if not (is_priced & ~is_quoted).any():
        return offers, []
    offers, rows = offers.copy(), offers.index[is_priced]
    found = estimate_prices(estimator, offers.loc[rows], shrinkage)
    unranked = rows[found.is_unranked & ~is_quoted[is_priced]]
    offers.loc[rows, PRICE] = found.prices
    offers.loc[unranked, CURRENT] = 0.0
    return offers, list(_unranked_warning(offers.loc[unranked]))


def _unranked_warning(unranked: pd.DataFrame) -> Iterator[str]:
    if len(unranked):
        named = (f"{supplier} for {item}" for supplier, item in zip(unranked[SUPPLIER], unranked[ITEM], strict=True))
        yield (
            f"History cannot rank {counted(len(unranked), 'offer')} on price, having no deliveries at a time "
            f"comparable with the item's main suppliers': {listed(named, 3)}. So no saving is claimed between them: "
            "such an offer is no part of today's split, and is never priced below those suppliers. Ask for a quote."
        )
