"""A plan at like-for-like prices, whichever prices chose it: its saving, the range of that, and who is cheaper.

Only this estimate tells chance from drift, so all that is said of chance rests on it.
"""

from functools import cached_property

import numpy as np
import pandas as pd

from supplymix.schemas.handoffs import Market, Snapshot
from supplymix.schemas.inputs import PRICE, TRANSPORT
from supplymix.schemas.keys import BASE_KEYS, SUPPLIER
from supplymix.schemas.numeric import Vector
from supplymix.schemas.results import Result
from supplymix.schemas.sources import LIKE_FOR_LIKE
from supplymix.tasks.analysis.price_resampling import price_errors, saving_errors, without_chance
from supplymix.tasks.analysis.tender_lines import TenderLines
from supplymix.tasks.ingest.computed import compute_tables
from supplymix.tasks.ingest.history.price_cells import price_cells
from supplymix.tasks.ingest.history.prices import UNRANKED_MARGIN, PriceEstimator, estimate_prices

# Two prices, or two savings, are the same if they differ by less than this fraction.
NEGLIGIBLE = 0.002
_LARGEST_LOG_ERROR = 3
_SMALL_STEP = 0.001


class PricesLikeForLike:
    """Reprices a plan and today's split like for like.

    Vectors go by the market's offers. A price moves only if it came from the deliveries, and is never shrunk. The lines
    of one record move together.
    """

    def __init__(self, snapshot: Snapshot, market: Market, result: Result, lines: TenderLines) -> None:
        assert snapshot.receipts
        known = snapshot.history_prices
        assert known
        self._market, self._result, self._lines = market, result, lines
        self._estimator = PriceEstimator(price_cells(snapshot.receipts, known.with_freight), LIKE_FOR_LIKE)
        offers = known.offers[self._estimator.positions(known.offers) >= 0].reset_index(drop=True)
        matches = lines.offer_keys.merge(offers.reset_index(names="row"), how="left")
        slopes = _price_slopes(snapshot, market, lines)
        self.is_from_history = (matches["row"].notna() & matches["quote"].isna()).to_numpy() & (np.abs(slopes) > 0)
        rows = matches["row"][self.is_from_history].to_numpy(dtype=np.intp)
        self._positions, self._slopes = self._estimator.positions(offers)[rows], slopes[self.is_from_history]

        fair = estimate_prices(self._estimator, offers, 0)
        self._is_unranked, self._used = fair.is_unranked[rows], offers["cost"].to_numpy()[rows]
        prices, of_main = fair.prices[rows], fair.of_main[rows]
        # An offer that cannot be ranked saves nothing on its item's main suppliers, nor they on it.
        self._prices = np.where(self._is_unranked & (prices < UNRANKED_MARGIN**2 * of_main), of_main, prices)
        self._own_spends = market.offers["unit_spend"].fillna(0).to_numpy()
        self._spends = self._spends_at(self._prices[:, None])[:, 0]
        self._spends_today = self._spends_at(np.where(self._is_unranked, of_main, prices)[:, None])[:, 0]
        self._plan = market.quantities(result.allocation)
        self._today = market.quantities(result.current.allocation) if result.current else self._plan

    @classmethod
    def of(cls, snapshot: Snapshot, market: Market, result: Result, lines: TenderLines) -> "PricesLikeForLike | None":
        """Return the prices, or None if quotes or a formula give them all."""
        priced = snapshot.history_prices and cls(snapshot, market, result, lines)
        return priced if priced and priced.is_from_history.any() else None

    def unranked(self) -> pd.DataFrame:
        """Return the offers that cannot be ranked, and that the plan gives more or less than they have today."""
        offers = np.flatnonzero(self.is_from_history)[self._is_unranked]
        return self._lines.offer_keys.take(offers[self._plan[offers] != self._today[offers]])

    @property
    def moves_thresholds(self) -> bool:
        """Whether a discount or a waiver, in the plan or in today's split, rests on a price from the deliveries.

        Other prices would then give other discounts and charges, which repricing line by line does not find.
        """
        return bool((self._lines.has_thresholds & self.is_from_history & (self._plan + self._today > 0)).any())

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
        if self._result.spend is None or not self._spend_today or self.moves_thresholds:
            return None
        stays = np.minimum(self._plan, self._today)  # what does not move costs the same on both sides
        change = (self._plan - stays) @ self.changes + stays @ (self._spends_today - self._own_spends)
        return round(1 - (self._result.spend + float(change)) / self._spend_today, 10) + 0.0

    def overtaken(self) -> pd.DataFrame:
        """Return, for each item whose `winner` is dearer than a rival only like for like, that rival; largest first.

        `line` is the rival's position in the market. Lines that were decided together with others are not compared.
        """
        offers = self._market.offers[[*BASE_KEYS.offer, "unit_spend"]].assign(
            row=self._market.item_index, plan=self._plan, fair=self._spends, is_free=~self._lines.is_tied
        )
        offers = offers.assign(line=np.arange(len(offers))).dropna(subset="unit_spend")
        winners = offers[offers["plan"] > 0].sort_values("plan", ascending=False, kind="stable").drop_duplicates("row")
        winners = winners[winners["is_free"]].set_index("row")[[SUPPLIER, "unit_spend", "fair", "plan"]]
        pairs = offers[offers["is_free"]].join(winners.add_prefix("won_"), on="row")
        pairs = pairs[pairs[SUPPLIER] != pairs["won_supplier"]]
        is_cheaper = pairs["fair"] < (1 - NEGLIGIBLE) * pairs["won_fair"]
        pairs = pairs[is_cheaper & (pairs["unit_spend"] >= pairs["won_unit_spend"])]
        pairs = pairs.assign(loss=(pairs["fair"] - pairs["won_fair"]) * pairs["won_plan"], winner=pairs["won_supplier"])
        return pairs.sort_values("loss", kind="stable").drop_duplicates("row")[[*BASE_KEYS.offer, "winner", "line"]]

    def noise(self) -> Vector:
        """Return draws of the error in each price, in columns. It is NaN where the deliveries are too few to tell."""
        if self._errors is None:
            return np.where(self.is_from_history, np.nan, 0.0)[:, None]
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
        truth = without_chance(self._estimator.history.pools, self._estimator.prices, self._errors)
        true, drawn = self._spends_for(truth[:, None])[:, 0], self._drawn_around(truth)
        items, is_priced = self._market.item_index, self._market.offers["unit_spend"].notna().to_numpy()
        offers = np.flatnonzero(
            np.isin(items, items[self.is_from_history & (self._plan + self._today > 0)]) & is_priced
        )
        offers = offers[np.lexsort((self._spends[offers], items[offers]))]
        too_high, too_low = saving_errors(
            items[offers], true[offers], drawn[offers], self._today[offers], self._plan[offers]
        )
        low, high = ((self.saving + error / self._spend_today) * current.spend for error in (-too_high, too_low))
        return min(round(low, 2), claimed) + 0.0, max(round(high, 2), claimed) + 0.0

    @cached_property
    def _errors(self) -> Vector | None:
        return price_errors(self._estimator)

    def _spends_at(self, prices: Vector) -> Vector:
        """Return the spend on one unit of each offer if the deliveries had given these prices, for each column."""
        spends = np.repeat(self._own_spends[:, None], prices.shape[1], axis=1)
        spends[self.is_from_history] += self._slopes[:, None] * (prices - self._used[:, None])
        return spends

    def _spends_for(self, estimates: Vector) -> Vector:
        """Return the unit spends for other prices of the estimator's offers. One that cannot be ranked stays put."""
        return self._spends_at(np.where(self._is_unranked[:, None], self._prices[:, None], estimates[self._positions]))

    def _drawn_around(self, truth: Vector) -> Vector:
        """Return draws of the unit spends that would be estimated if these were the true prices."""
        assert self._errors is not None
        return self._spends_for(truth[:, None] * np.exp(np.clip(self._errors, -_LARGEST_LOG_ERROR, _LARGEST_LOG_ERROR)))


def _price_slopes(snapshot: Snapshot, market: Market, lines: TenderLines) -> Vector:
    """Return how much each offer's unit spend moves with its written price: by 1, unless a formula says otherwise."""
    spends, study = market.offers["unit_spend"], snapshot.study
    if not study.formulas.keys() & {PRICE, TRANSPORT}:
        return np.where(spends.isna(), 0.0, 1.0)
    tables, written = lines.tables, lines.tables["offers"]
    step = _SMALL_STEP * written[PRICE]

    def spends_at(prices: "pd.Series[float]") -> "pd.Series[float]":
        computed = compute_tables(study, tables | {"offers": written.assign(**{PRICE: prices})}).tables["offers"]
        return computed.reindex(columns=[PRICE, TRANSPORT]).sum(axis="columns")

    slopes = (spends_at(written[PRICE] + step) - spends_at(written[PRICE])) / step
    return np.asarray(slopes.where(spends.notna()).fillna(0).round(8))
