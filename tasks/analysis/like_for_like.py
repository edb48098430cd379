"""A plan at like-for-like prices, whichever prices chose it: its saving, the range of that, and who is cheaper.

Only this estimate tells chance from drift, so all that is said of chance rests on it.
"""

from functools import cached_property

import numpy as np
import pandas as pd

from supplymix.schemas.formulas import written_inputs
from supplymix.schemas.handoffs import Market, Snapshot
from supplymix.schemas.inputs import PRICE
from supplymix.schemas.keys import BASE_KEYS, ITEM, SUPPLIER
from supplymix.schemas.numeric import Vector
from supplymix.schemas.results import Result
from supplymix.schemas.sources import LIKE_FOR_LIKE, History
from supplymix.tasks.analysis.price_resampling import price_errors, saving_errors, without_chance
from supplymix.tasks.ingest.history.price_cells import PriceCells, price_cells
from supplymix.tasks.ingest.history.prices import PriceEstimator, estimate_prices

# Two prices, or two savings, are the same if they differ by less than this fraction.
NEGLIGIBLE = 0.002
_LARGEST_LOG_ERROR = 3


class PricesLikeForLike:
    """Vectors go by the market's offers, and a price moves only if it came from the deliveries."""

    def __init__(
        self, cells: PriceCells, history: History, averages: pd.DataFrame, market: Market, result: Result
    ) -> None:
        self._market, self._result, self._estimator = market, result, PriceEstimator(cells, LIKE_FOR_LIKE)
        averages = averages[self._estimator.positions(averages) >= 0].reset_index(drop=True)
        matches = market.offers[BASE_KEYS.offer].merge(averages.reset_index(names="row"), how="left")
        self._is_ours = (matches["is_quoted"].eq(False) & market.offers[PRICE].notna()).to_numpy()
        rows = matches["row"][self._is_ours].to_numpy(dtype=np.intp)
        self._positions = self._estimator.positions(averages)[rows]

        is_own = history.prices == LIKE_FOR_LIKE
        self._shrinkage = history.shrinkage if is_own else 0
        fair = estimate_prices(self._estimator, averages, self._shrinkage)
        own = fair if is_own else estimate_prices(PriceEstimator(cells, history.prices), averages, history.shrinkage)
        self._is_unranked = fair.is_unranked[rows]
        # The market's prices have been through any formula, so each is scaled and none is replaced.
        self._factors = (fair.prices / own.prices)[rows]
        self._own_spends = market.offers["unit_spend"].fillna(0).to_numpy()
        self._spends = self._spends_at(self._factors[:, None])[:, 0]
        # In today's split, an offer that cannot be ranked stands at the price of its item's main suppliers.
        in_today = np.where(fair.is_unranked & (not is_own), fair.of_main, fair.prices) / own.prices
        self._spends_today = self._spends_at(in_today[rows, None])[:, 0]
        self._plan = market.quantities(result.allocation)
        self._today = market.quantities(result.current.allocation) if result.current else self._plan

    @classmethod
    def of(cls, snapshot: Snapshot, market: Market, result: Result) -> "PricesLikeForLike | None":
        """Return the prices, or None if quotes or a formula give them all."""
        averages, study = snapshot.history_prices, snapshot.study
        if averages is None or averages["is_quoted"].all():
            return None
        if PRICE not in written_inputs(study.formulas).get(PRICE, [PRICE]):
            return None
        assert snapshot.receipts
        assert study.history
        priced = cls(price_cells(snapshot.receipts), study.history, averages, market, result)
        return priced if priced._is_ours.any() else None

    @property
    def changes(self) -> Vector:
        """How much each price is above the one that the plan was made with."""
        return self._spends - self._own_spends

    @cached_property
    def _spend_today(self) -> float | None:
        current = self._result.current
        if not current or not current.spend:
            return None
        return current.spend + float(self._today @ (self._spends_today - self._own_spends))

    @cached_property
    def saving(self) -> float | None:
        """The plan's saving, as a fraction of what today's split costs."""
        if self._result.spend is None or not self._spend_today:
            return None
        stays = np.minimum(self._plan, self._today)  # what does not move costs the same on both sides
        change = (self._plan - stays) @ self.changes + stays @ (self._spends_today - self._own_spends)
        return round(1 - (self._result.spend + float(change)) / self._spend_today, 10) + 0.0

    def overtaken(self) -> pd.DataFrame:
        """Return, for each item whose `winner` is dearer than a rival only like for like, that rival; largest first."""
        offers = self._market.offers.assign(plan=self._plan, fair=self._spends).dropna(subset="unit_spend")
        winners = offers[offers["plan"] > 0].sort_values("plan", ascending=False, kind="stable").drop_duplicates(ITEM)
        winners = winners.set_index(ITEM)[[SUPPLIER, "unit_spend", "fair", "plan"]].add_prefix("won_")
        pairs = offers.join(winners, on=ITEM)
        is_cheaper = pairs["fair"] < (1 - NEGLIGIBLE) * pairs["won_fair"]
        pairs = pairs[is_cheaper & (pairs["unit_spend"] >= pairs["won_unit_spend"])]
        pairs = pairs.assign(loss=(pairs["fair"] - pairs["won_fair"]) * pairs["won_plan"], winner=pairs["won_supplier"])
        return pairs.sort_values("loss", kind="stable").drop_duplicates(ITEM)[[*BASE_KEYS.offer, "winner"]]

    def noise(self) -> Vector:
        """Return draws of the error in each price, in columns. It is NaN where the deliveries are too few to tell."""
        if self._errors is None:
            return np.where(self._is_ours, np.nan, 0.0)[:, None]
        drawn = self._drawn_around(self._estimator.prices)
        return np.asarray(drawn - np.median(drawn, axis=1, keepdims=True))

    def saving_range(self) -> tuple[float, float] | None:
        """Return the range of the saving in the result's money, stretched if need be to take in the claimed one."""
        claimed, current = self._result.saving, self._result.current
        if self.saving is None or self._errors is None:
            return None
        assert claimed is not None
        assert current
        assert current.spend
        assert self._spend_today
        series = self._estimator.history.offers["series"].to_numpy()
        truth = without_chance(series, self._estimator.prices, self._errors)
        true, drawn = self._spends_for(truth[:, None])[:, 0], self._drawn_around(truth)
        items, is_priced = self._market.item_index, self._market.offers["unit_spend"].notna().to_numpy()
        offers = np.flatnonzero(np.isin(items, items[self._is_ours & (self._plan + self._today > 0)]) & is_priced)
        offers = offers[np.lexsort((self._spends[offers], items[offers]))]
        too_high, too_low = saving_errors(
            items[offers], true[offers], drawn[offers], self._today[offers], self._plan[offers]
        )
        low, high = ((self.saving + error / self._spend_today) * current.spend for error in (-too_high, too_low))
        return min(round(low, 2), claimed) + 0.0, max(round(high, 2), claimed) + 0.0

    @cached_property
    def _errors(self) -> Vector | None:
        return price_errors(self._estimator)

    def _spends_at(self, factors: Vector) -> Vector:
        """Return the spend on one unit of each offer, with its price times a factor, for each column of factors."""
        spends = np.repeat(self._own_spends[:, None], factors.shape[1], axis=1)
        spends[self._is_ours] += self._market.offers[[PRICE]].to_numpy()[self._is_ours] * (factors - 1)
        return spends

    def _spends_for(self, prices: Vector) -> Vector:
        """Return the unit spends if the estimator had given these prices. One that cannot be ranked stays put."""
        real = self._estimator.shrunk(self._estimator.prices, self._shrinkage)
        moves = np.where(self._is_unranked[:, None], 1.0, (prices / real[:, None])[self._positions])
        return self._spends_at(self._factors[:, None] * moves)

    def _drawn_around(self, truth: Vector) -> Vector:
        """Return draws of the unit spends that would be estimated if these were the true prices."""
        assert self._errors is not None
        drawn = truth[:, None] * np.exp(np.clip(self._errors, -_LARGEST_LOG_ERROR, _LARGEST_LOG_ERROR))
        return self._spends_for(self._estimator.shrunk(drawn, self._shrinkage))
