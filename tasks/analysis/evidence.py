"""The evidence stage: how far the deliveries bear out an award and its saving. It never changes the award."""

from collections.abc import Iterator
from dataclasses import replace
from datetime import date
from functools import cached_property

import numpy as np
import pandas as pd
from dateutil.relativedelta import relativedelta

from supplymix.schemas import tables
from supplymix.schemas.formulas import written_inputs
from supplymix.schemas.handoffs import Market, Receipts, Snapshot
from supplymix.schemas.inputs import PRICE
from supplymix.schemas.keys import BASE_KEYS, ITEM, SUPPLIER
from supplymix.schemas.numeric import Vector, round_significant
from supplymix.schemas.results import Evidence, Result
from supplymix.schemas.sources import AVERAGE, LIKE_FOR_LIKE, History
from supplymix.schemas.text import counted, listed
from supplymix.tasks.analysis.close_calls import find_close_calls
from supplymix.tasks.analysis.price_resampling import price_errors, saving_errors, without_chance
from supplymix.tasks.ingest.history.line_status import OFFER_KEY_SQL
from supplymix.tasks.ingest.history.price_cells import price_cells
from supplymix.tasks.ingest.history.prices import PriceEstimator, estimate_prices
from supplymix.tasks.ingest.history.receipts import open_receipts

# A like-for-like saving is much smaller if it is below this part of the claimed one. A price or a saving differs if it
# does so by more than the next fraction.
_MUCH_SMALLER, _NEGLIGIBLE = 2 / 3, 0.002
_USE_LIKE_FOR_LIKE = "Set history: {prices: like-for-like}, and try both with 'supplymix backtest'."


def weigh_evidence(snapshot: Snapshot, market: Market, result: Result) -> Result:
    """Return the result with its evidence, and with warnings where that is weak. The study must have deliveries."""
    receipts, history = snapshot.receipts, snapshot.study.history
    assert receipts
    assert history
    priced = _HistoryPrices.of(snapshot, market, result)
    like_for_like = priced.like_for_like_saving() if priced and receipts.is_dated else None
    low, high = (priced and priced.saving_range(like_for_like)) or (None, None)
    noise = priced.noise_of_prices() if priced else np.zeros((len(market.offers), 1))
    evidence = Evidence(
        prices=history.prices if priced else None,
        saving_low=low,
        saving_high=high,
        like_for_like_saving=like_for_like,
        close_calls=find_close_calls(snapshot, market, result, noise),
        idle_awards=_idle_awards(receipts, result.allocation),
    )
    warnings = [
        *(priced.drift_warnings(like_for_like) if priced and receipts.is_dated else ()),
        *_idle_warning(evidence.idle_awards, result.spend),
        *_close_calls_warning(evidence.close_calls, result.spend),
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


class _HistoryPrices:
    """A result's prices, for the offers that have them from the deliveries. Vectors go by the market's offers."""

    def __init__(
        self, receipts: Receipts, history: History, averages: pd.DataFrame, market: Market, result: Result
    ) -> None:
        self._history, self._market, self._result = history, market, result
        self._estimator = PriceEstimator(price_cells(receipts), history.prices)
        self._averages = averages[self._estimator.positions(averages) >= 0].reset_index(drop=True)
        rows = market.offers[BASE_KEYS.offer].merge(self._averages.reset_index(names="row"), how="left")
        self._is_ours = (rows["is_quoted"].eq(False) & market.offers[PRICE].notna()).to_numpy()
        self._rows = rows["row"][self._is_ours].to_numpy(dtype=np.intp)
        self._estimated = estimate_prices(self._estimator, self._averages, history.shrinkage)
        self._at = self._estimator.positions(self._averages)[self._rows]
        self._plan = market.quantities(result.allocation)
        self._today = market.quantities(result.current.allocation) if result.current else self._plan

    @classmethod
    def of(cls, snapshot: Snapshot, market: Market, result: Result) -> "_HistoryPrices | None":
        """Return the prices, or None if quotes or a formula give them all."""
        averages, study = snapshot.history_prices, snapshot.study
        if averages is None or averages["is_quoted"].all():
            return None
        if PRICE not in written_inputs(study.formulas).get(PRICE, [PRICE]):
            return None
        assert snapshot.receipts
        assert study.history
        priced = cls(snapshot.receipts, study.history, averages, market, result)
        return priced if priced._is_ours.any() else None

    def _unit_spends(self, factors: Vector) -> Vector:
        """Return the spend on one unit of each offer, with its history price times a factor, for each column."""
        spends = np.repeat(self._market.offers[["unit_spend"]].fillna(0).to_numpy(), factors.shape[1], axis=1)
        spends[self._is_ours] += self._market.offers[[PRICE]].to_numpy()[self._is_ours] * (factors - 1)
        return spends

    # Chance

    @cached_property
    def _errors(self) -> Vector | None:
        return price_errors(self._estimator)

    def _factors(self, prices: Vector) -> Vector:
        """Return the estimator's other prices as multiples of the real ones. One that cannot be ranked stays put."""
        real = self._estimator.shrunk(self._estimator.prices, self._history.shrinkage)
        return np.where(self._estimated.is_unranked[self._rows, None], 1.0, (prices / real[:, None])[self._at])

    def _drawn_around(self, prices: Vector) -> Vector:
        """Return draws of the unit spends that would be estimated if these prices were the truth."""
        assert self._errors is not None
        drawn = prices[:, None] * np.exp(np.clip(self._errors, -3, 3))
        return self._unit_spends(self._factors(self._estimator.shrunk(drawn, self._history.shrinkage)))

    def noise_of_prices(self) -> Vector:
        """Return draws of the error in each unit spend. It is NaN where the deliveries are too few to tell."""
        if self._errors is None:
            return np.where(self._is_ours, np.nan, 0.0)[:, None]
        drawn = self._drawn_around(self._estimator.prices)
        return np.asarray(drawn - np.median(drawn, axis=1, keepdims=True))

    def saving_range(self, like_for_like: float | None) -> tuple[float, float] | None:
        """Return the range of the saving. It takes in that of the like-for-like saving, since drift is not chance."""
        saving, current = self._result.saving, self._result.current
        if saving is None or current is None or current.spend is None or self._errors is None:
            return None
        prices = without_chance(
            self._estimator.history.offers["series"].to_numpy(), self._estimator.prices, self._errors
        )
        true, drawn = self._unit_spends(self._factors(prices[:, None]))[:, 0], self._drawn_around(prices)
        items, spends = self._market.item_index, self._market.offers["unit_spend"].to_numpy()
        moves = np.isin(items, items[self._is_ours & (self._plan + self._today > 0)]) & ~np.isnan(spends)
        order = np.flatnonzero(moves)[np.lexsort((spends[moves], items[moves]))]
        too_high, too_low = saving_errors(
            items[order], true[order], drawn[order], self._today[order], self._plan[order]
        )
        ends = [saving - too_high, saving + too_low]
        if like_for_like is not None and self._history.prices != LIKE_FOR_LIKE:
            ends += [like_for_like * current.spend + side * too_low for side in (-1, 1)]
        return min(round(min(ends), 2), saving) + 0.0, max(round(max(ends), 2), saving) + 0.0

    # Drift

    @cached_property
    def _like_for_like(self) -> tuple[Vector, Vector]:
        """The unit spends at like-for-like prices: for a plan, and for today's split.

        In today's split, an offer that cannot be ranked stands at the price of its item's main suppliers.
        """
        estimator = PriceEstimator(self._estimator.history, LIKE_FOR_LIKE)
        found = estimate_prices(estimator, self._averages, 0)
        prices = np.column_stack([found.prices, np.where(found.is_unranked, found.of_main, found.prices)])
        for_plan, for_today = self._unit_spends((prices / self._estimated.prices[:, None])[self._rows]).T
        return for_plan, for_today

    def like_for_like_saving(self) -> float | None:
        """Return the same plan's saving at like-for-like prices, as a fraction of what today's split then costs."""
        result, own = self._result, self._unit_spends(np.ones((len(self._rows), 1)))[:, 0]
        if result.spend is None or not result.current or not result.current.spend:
            return None
        if self._history.prices == LIKE_FOR_LIKE:
            return round_significant(1 - result.spend / result.current.spend, 10)
        for_plan, for_today = self._like_for_like
        stays = np.minimum(self._plan, self._today)  # what does not move costs the same on both sides
        plan = result.spend + (self._plan - stays) @ (for_plan - own) + stays @ (for_today - own)
        return round(float(1 - plan / (result.current.spend + self._today @ (for_today - own))), 10) + 0.0

    def drift_warnings(self, like_for_like: float | None) -> Iterator[str]:
        """Yield a warning if like-for-like prices give a much smaller saving, or make another offer the cheaper."""
        if self._history.prices == LIKE_FOR_LIKE:
            return
        result, sentences = self._result, []
        if like_for_like is not None and result.saving and result.current and result.current.spend:
            claimed = result.saving / result.current.spend
            if claimed > 0 and like_for_like < min(_MUCH_SMALLER * claimed, claimed - _NEGLIGIBLE):
                outcome = f"saves {like_for_like:.1%}" if like_for_like >= 0 else f"costs {-like_for_like:.1%} more"
                sentences.append(f"The saving of {claimed:.1%} may not come true: like for like, the plan {outcome}.")
        if overtaken := self._overtaken():
            sentences.append(
                f"Like for like, another supplier is cheaper than the winner for {counted(len(overtaken), 'item')}: "
                f"{listed(overtaken, 3)}."
            )
        if sentences:
            basis = "An average" if self._history.prices == AVERAGE else "A latest"
            cause = f"{basis} price favours whoever sold when the item was cheap."
            yield " ".join([*sentences, cause, _USE_LIKE_FOR_LIKE])

    def _overtaken(self) -> list[str]:
        """Describe each item whose main winner is dearer than a rival only like for like, the largest first."""
        offers = self._market.offers.assign(plan=self._plan, fair=self._like_for_like[0]).dropna(subset="unit_spend")
        winners = offers[offers["plan"] > 0].sort_values("plan", ascending=False, kind="stable").drop_duplicates(ITEM)
        columns = [SUPPLIER, "unit_spend", "fair", "plan"]
        pairs = offers.join(winners.set_index(ITEM)[columns].add_prefix("won_"), on=ITEM)
        is_cheaper = pairs["fair"] < (1 - _NEGLIGIBLE) * pairs["won_fair"]
        pairs = pairs[is_cheaper & (pairs["unit_spend"] >= pairs["won_unit_spend"])]
        pairs = pairs.assign(loss=(pairs["fair"] - pairs["won_fair"]) * pairs["won_plan"])
        pairs = pairs.sort_values("loss", kind="stable").drop_duplicates(ITEM)
        return [f"{row[SUPPLIER]} below {row['won_supplier']} for {row[ITEM]}" for row in pairs.to_dict("records")]


def _idle_awards(receipts: Receipts, allocation: pd.DataFrame) -> pd.DataFrame:
    """Return the order lines of offers whose last delivery was a year or more before the history ends.

    An offer with no delivery in the window goes by its supplier's last, and one with none at all by the window's first.
    """
    with open_receipts(receipts) as connection:
        last = connection.execute(
            f"SELECT {OFFER_KEY_SQL}, max(day)::VARCHAR AS last_delivery FROM receipts WHERE NOT is_return GROUP BY ALL"
        ).df()
        first_day, last_day = connection.execute("SELECT min(day), max(day) FROM receipts").fetchall()[0]
    end = max(min(receipts.window[1], date.today()), last_day) if receipts.window[1] else last_day
    cutoff = end - relativedelta(years=1) if receipts.is_dated else date.min
    last = last.astype("str")
    lines = allocation.merge(last, how="left")
    lines["last_delivery_of_any_item"] = lines[SUPPLIER].map(last.groupby(SUPPLIER)["last_delivery"].max())
    latest = lines["last_delivery"].fillna(lines["last_delivery_of_any_item"])
    is_idle = (latest <= cutoff.isoformat()) | (latest.isna() & receipts.is_dated & (first_day <= cutoff))
    idle = lines[is_idle].sort_values(["spend", *BASE_KEYS.offer_order], ascending=[False, True, True])
    return tables.typed(idle.reset_index(drop=True), tables.IDLE_AWARDS)


def _share_of_spend(lines: pd.DataFrame, spend: float | None) -> str:
    return f", {lines['spend'].sum() / spend:.1%} of the spend" if spend else ""


def _idle_warning(idle: pd.DataFrame, spend: float | None) -> Iterator[str]:
    if len(idle):
        named = (
            f"{line[SUPPLIER]} for {line[ITEM]} ({f'last on {day}' if (day := line['last_delivery']) else 'none'})"
            for line in tables.to_records(idle)
        )
        yield (
            f"The supplier has not delivered the item for a year or more in {counted(len(idle), 'order line')}"
            f"{_share_of_spend(idle, spend)}: {listed(named, 3)}. Check that it still can, and at what price."
        )


def _close_calls_warning(calls: pd.DataFrame, spend: float | None) -> Iterator[str]:
    if len(calls):
        named = (f"{call[SUPPLIER]} from {call['runner_up']} for {call[ITEM]}" for call in tables.to_records(calls))
        yield (
            f"The deliveries cannot tell the winner from its runner-up for {counted(len(calls), 'item')}"
            f"{_share_of_spend(calls, spend)}: {listed(named, 3)}. The difference may be chance."
        )
