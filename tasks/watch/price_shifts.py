"""Tests whether a supplier's prices have risen by more than the market's, and by more than prices ordinarily wander.

The tests use logarithms. Each item is compared only with itself, and weighs as much as is spent on it.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, fields
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtr

from supplymix.schemas.numeric import Indices, Vector
from supplymix.tasks.watch.stretches import FEWEST_EARLIER, STRETCHES, Shift, stretch_starts

# An item's last supplier counts as its only one after so many deliveries in a row, over so many days.
_SOLE_DELIVERIES, _SOLE_DAYS = 5, 60
_SWEEPS = 12
# The wander is judged from a few changes of price, however many deliveries there were at each.
_WANDER_FREEDOM = 12
# A rise is no ordinary wander if it is above this, plus so many times what other suppliers' prices have climbed.
_PLAIN_RISE, _CLIMBS = 0.06, 2
# The fewest days that can show a new level of prices, and the old one.
_FEWEST_DAYS = 4
_MOST_ITEMS = 3


@dataclass(frozen=True)
class PriceDays:
    """One supplier's `own` prices and those `relative` to rivals', with a row for each day and item, in that order.

    `count` is the row's deliveries, and `compared` whether it had a rival to compare with.
    """

    day: Indices
    item: Indices
    own: Vector
    relative: Vector
    quantity: Vector
    value: Vector
    count: Vector
    compared: NDArray[np.bool_]

    def where(self, is_kept: NDArray[np.bool_]) -> "PriceDays":
        """Return only these rows."""
        return PriceDays(*(getattr(self, field.name)[is_kept] for field in fields(self)))

    @cached_property
    def offer(self) -> Indices:
        """Each row's item, numbered from 0 with no gaps."""
        return np.unique(self.item, return_inverse=True)[1]

    @cached_property
    def successions(self) -> tuple[Indices, Indices]:
        """The rows that have a later one of the same item, and the next such row for each."""
        order = np.argsort(self.offer, kind="stable")
        is_same = np.diff(self.offer[order]) == 0
        return order[:-1][is_same], order[1:][is_same]

    @cached_property
    def daily(self) -> "_Daily":
        """Each day's mean prices, in which an item weighs as much as a delivery of it usually costs."""
        days, day = np.unique(self.day, return_inverse=True)
        usual = (np.bincount(self.offer, self.value) / np.bincount(self.offer))[self.offer]
        weight = np.bincount(day, usual).astype(float)
        own, relative = (np.bincount(day, usual * prices) / weight for prices in (self.own, self.relative))
        return _Daily(days, own, relative, weight)


@dataclass(frozen=True)
class _Daily:
    day: Indices
    own: Vector
    relative: Vector
    weight: Vector


def against_rivals(
    supplier: Indices, item: Indices, day: Indices, price: Vector
) -> tuple[Vector, Vector, NDArray[np.bool_]]:
    """Return each price from its offer's mean, the same less the market's move, and whether a rival showed that move.

    The rows are in order of item and day. The market is the next delivery of the item by another supplier, so that the
    first to pass on a general rise is not blamed for it. Until that has come, the relative price is NaN, as it is for
    an offer's only price. A supplier that has an item to itself is set against its last rival, or else against itself.
    """
    starts_item = np.diff(item, prepend=-1) != 0
    starts_run = starts_item | (np.diff(supplier, prepend=-1) != 0)
    run, first = np.cumsum(starts_run) - 1, np.flatnonzero(starts_run)
    end = np.append(first[1:], len(item))
    has_next, has_last = ~np.append(starts_item, True)[end], ~starts_item[first]
    is_sole = ~has_last | ((end - first >= _SOLE_DELIVERIES) & (day[end - 1] - day[first - 1] >= _SOLE_DAYS))
    rival, has_rival = np.where(has_next, end, first - 1)[run], (has_next | has_last)[run]

    _, offer, sizes = np.unique(
        item.astype(np.int64) * (supplier.max() + 1) + supplier, return_inverse=True, return_counts=True
    )
    own = price - (np.bincount(offer, price) / sizes)[offer]
    # Offers that sold at different times have their means at different levels of the market. Damped Jacobi sweeps
    # find the level of each at which it is, on average, on a par with its rivals.
    gap, rival_offer, level = own - has_rival * own[rival], offer[rival], np.zeros(len(sizes))
    for _ in range(_SWEEPS):
        relative = gap - has_rival * (level[offer] - level[rival_offer])
        level += 0.6 * np.bincount(offer, relative) / sizes
    is_known = (has_next | is_sole)[run] & (sizes[offer] > 1)
    return own, np.where(is_known, relative, np.nan), has_next[run]


class Market:
    """How the prices of all the suppliers have moved, which tells what is ordinary."""

    def __init__(self, suppliers: list[PriceDays]) -> None:
        series = [prices.daily for prices in suppliers]
        self._bases = np.arange(len(series)) * 2**32
        self._keys = np.concatenate([base + daily.day for base, daily in zip(self._bases, series, strict=True)])
        self._wanders = np.concatenate([_wander_so_far(daily.relative) for daily in series])
        self._firsts = np.cumsum([0, *(len(daily.day) for daily in series[:-1])])
        self._climbs = sorted(_climb(daily.own) for daily in series if len(daily.day) >= FEWEST_EARLIER)

    def wander_before(self, day: int) -> float:
        """Return the mean variance by which relative prices had wandered before this day, or 0 if too few are known."""
        ends = np.searchsorted(self._keys, self._bases + day)
        if not len(wanders := self._wanders[ends[ends - self._firsts >= FEWEST_EARLIER] - 1]):
            return 0.0
        # One supplier's wild prices must not hide everyone else's rises.
        return float(np.minimum(wanders, np.quantile(wanders, 0.9, method="lower")).mean())

    def plain_rise(self, prices: PriceDays) -> float:
        """Return the rise beyond which this supplier cannot just be ahead of a rising market, or catching up with it.

        That market shows in its rivals' prices or in the median supplier's, never in its own rises or in anyone's cuts.
        """
        median = self._climbs[len(self._climbs) // 2 - 1] if len(self._climbs) > 1 else 0.0
        return _PLAIN_RISE + _CLIMBS * max(median, _climb(prices.daily.own - prices.daily.relative))


def price_shifts(prices: PriceDays, least_rise: float, market: Market) -> Iterator[Shift]:
    """Yield the test of each stretch. There is none if the prices never changed.

    A rise counts if it stands out from the wander of prices, or is plain whatever that was. It must be `least_rise` or
    more, both in itself and beyond the market. Its figures are taken from the day on which it most likely came, since a
    stretch that starts on another would understate it.
    """
    if not len(prices.day) or np.ptp(prices.own) < 1e-9:
        return
    days = prices.daily.day
    for cut, share in stretch_starts(np.ones(len(days))).items():
        tail, told = 1.0, _Comparison(prices, days[cut])
        if told.rise >= least_rise / 2:
            tested = told
            start = _change_point(prices.daily, max(_FEWEST_DAYS, 2 * cut - len(days)), len(days) - 2)
            if (likeliest := _Comparison(prices, days[start])).is_worth_telling(least_rise):
                told = likeliest
            if told.is_worth_telling(least_rise):
                tail = min(tested.tail_beyond_wander(market), told.tail_beyond(market.plain_rise(prices)))
        yield told.as_shift(tail / share)


def rose_again(prices: PriceDays, since: int, until: int, least_rise: float, market: Market, level: float) -> bool:
    """Tell whether the latest prices are, at this level of chance, above the last of those from `since` to `until`."""
    is_seen = (prices.day >= since) & (prices.day <= until)
    later = np.unique(prices.day[prices.day > until])
    if not is_seen.any() or len(later) < _FEWEST_DAYS:
        return False
    seen = prices.where(is_seen)
    while len(days := seen.daily.day) > 1:
        step = days[_change_point(seen.daily, 1, len(days) - 1)]
        if _Comparison(seen, step).rise < least_rise:
            break
        seen = seen.where(seen.day >= step)
    starts = {later[-min(length, len(later))] for length in STRETCHES}
    for start in starts:
        compared = prices.where(np.isin(prices.day, days) | (prices.day >= start))
        again = _Comparison(compared, start, history=_Comparison(prices, start))
        if again.is_worth_telling(least_rise):
            tail = min(again.tail_beyond_wander(market), again.tail_beyond(market.plain_rise(prices)))
            if tail <= level / len(starts):
                return True
    return False


class _Comparison:
    """A supplier's prices from a day on, set item by item against those before.

    An item's weight is its share of what the recent quantities would have cost at the earlier prices. Where the earlier
    prices are only a few, a comparison with the whole `history` tells their noise.
    """

    def __init__(self, prices: PriceDays, since: int, history: "_Comparison | None" = None) -> None:
        self._prices, self._since = prices, int(since)
        self._is_recent = prices.day >= since
        self._history = history
        self._cell = 2 * prices.offer + self._is_recent
        self._rows, quantity, value = map(self._sums, (np.ones(len(prices.day)), prices.quantity, prices.value))
        is_shared = self._rows.all(axis=1)
        self._would_cost = np.divide(
            quantity[:, 1] * value[:, 0], quantity[:, 0], np.zeros(len(value)), where=is_shared
        )
        self._extra = (value[:, 1] - self._would_cost) * is_shared
        total = self._would_cost.sum() or 1.0
        self._weight, self._paid_rise = self._would_cost / total, float(self._extra.sum() / total)
        self._own, self._relative = (
            float(self._weight @ np.diff(self._means(logs))[:, 0]) for logs in (prices.own, prices.relative)
        )
        self.rise = math.expm1(min(self._own, self._relative))

    def _sums(self, figure: Vector) -> Vector:
        """Return a row for each item, with the sums before and since."""
        return np.bincount(self._cell, figure, 2 * (self._prices.offer.max() + 1)).reshape(-1, 2).astype(float)

    def _means(self, figure: Vector) -> Vector:
        return self._sums(figure) / np.maximum(self._rows, 1)

    def is_worth_telling(self, least_rise: float) -> bool:
        """Tell whether the rise is large enough, and not only in trifles that came while the main items did not."""
        usual_spend = self._prices.value.sum() * (self._prices.daily.day >= self._since).mean()
        return min(self.rise, self._paid_rise) >= least_rise and self._extra.sum() >= least_rise / 10 * usual_spend

    @cached_property
    def _noise(self) -> tuple[float, float, float]:
        """The variance of an earlier price from the one before, that which noise gives the rise, and its freedom."""
        prices, (first, then) = self._prices, self._prices.successions
        steps = (prices.relative[then] - prices.relative[first]) / math.sqrt(2)
        weight, is_earlier, is_recent = self._weight[prices.offer[then]], ~self._is_recent[then], self._is_recent[first]
        earlier, recent = (
            float(weight[part] @ steps[part] ** 2 / (weight[part].sum() or 1)) for part in (is_earlier, is_recent)
        )
        # Items that move together from day to day are worth fewer trials.
        weighted, day = (weight * steps)[is_earlier], np.unique(prices.day[then][is_earlier], return_inverse=True)[1]
        together = max(1.0, float((np.bincount(day, weighted) ** 2).sum() / (weighted @ weighted or 1)))
        freedom = 0.0
        if self._history:
            earlier, _, freedom = self._history._noise
        variance = self._weight**2 @ (np.array([earlier, max(earlier, recent)]) / np.maximum(self._rows, 1)).sum(axis=1)
        trials = weight[is_earlier].sum() ** 2 / (weight[is_earlier] @ weight[is_earlier] or 1) / together
        return earlier, float(together * variance) + 1e-18, max(2.0, freedom, 2 * float(trials) / 3)

    def tail_beyond(self, rise: float) -> float:
        """Return the chance that noise alone takes the prices so far beyond this rise, by a t-test."""
        _, variance, freedom = self._noise
        if (self._prices.daily.day >= self._since).sum() < _FEWEST_DAYS:
            return 1.0
        return float(stdtr(freedom, (math.log1p(rise) - math.log1p(self.rise)) / math.sqrt(variance)))

    def tail_beyond_wander(self, market: Market) -> float:
        """Return the chance that the relative prices rise so far, by a t-test.

        The noise of single deliveries averages out over a stretch. The wander of sticky prices does not, and is taken
        to be at least the market's.
        """
        (noise, from_noise, freedom), prices = self._noise, self._prices
        squares = self._sums((prices.relative - self._means(prices.relative).ravel()[self._cell]) ** 2)[:, 0]
        spread = self._weight @ squares / (self._weight @ (self._rows[:, 0] - 1) or 1)
        wander = max(spread - noise * (1 + 1.5 / math.sqrt(1.5 * freedom)), market.wander_before(self._since))
        # The means of two spans of a random walk differ, in variance, by this multiple of that within the first.
        from_wander = wander * 2 * (prices.day[-1] - prices.day[0]) / (self._since - prices.day[0])
        variance = from_noise + from_wander
        freedom = variance**2 / (from_noise**2 / freedom + from_wander**2 / _WANDER_FREEDOM)  # Satterthwaite
        return float(stdtr(freedom, -self._relative / math.sqrt(variance)))

    def as_shift(self, p_value: float) -> Shift:
        """Return the figures, with the items that add most to what is paid."""
        prices, is_recent = self._prices, self._is_recent
        most = np.argsort(-self._extra.round(6), kind="stable")[:_MOST_ITEMS]
        most, items = most[self._extra[most] > max(0, self._extra.max() / 10)], np.unique(prices.item)
        beyond_market = (1 + self._paid_rise) * math.exp(self._relative - self._own) - 1
        return Shift(
            since=self._since,
            until=int(prices.day[-1]),
            before=1.0,
            after=1 + self._paid_rise,
            deliveries=int(prices.count[is_recent].sum()),
            earlier_deliveries=int(prices.count[~is_recent].sum()),
            p_value=p_value,
            beyond_market=beyond_market if self._weight[prices.offer] @ (prices.compared & is_recent) else None,
            item_rises=tuple((int(items[n]), float(self._extra[n] / self._would_cost[n])) for n in most),
        )


def _change_point(daily: _Daily, first: int, last: int) -> int:
    """Return the position, from `first` to `last`, at which one step up fits the own and relative prices best."""
    prices, weight = daily.own + daily.relative, daily.weight / daily.weight.sum()
    cuts = np.arange(first, last + 1)
    below_mean, before = -np.cumsum(weight * (prices - weight @ prices))[cuts - 1], np.cumsum(weight)[cuts - 1]
    return int(cuts[np.argmax(below_mean / np.sqrt(np.maximum(before * (1 - before), 1e-12)))])


def _climb(prices: Vector) -> float:
    """Return the most by which the mean after any day is above that before it, less three standard errors."""
    if (size := len(prices)) < 2:
        return 0.0
    cuts = np.arange(1, size)
    spread = size / (cuts * (size - cuts))
    rises = -np.cumsum(prices - prices.mean())[:-1] * spread
    return max(0.0, float((rises - 3 * np.sqrt(_noise(prices) * spread)).max()))


def _noise(prices: Vector) -> float:
    """Return the variance from one delivery to the next, on which a lasting change has little effect."""
    steps = np.diff(prices)
    return float(steps @ steps / (2 * len(steps)))


def _wander_so_far(prices: Vector) -> Vector:
    """Return, up to each price, the variance beyond the noise, less one and a half standard errors of that estimate."""
    moved, sizes = prices - prices[0], np.arange(1, len(prices) + 1)
    freedom = np.maximum(sizes - 1, 1)
    variance = (np.cumsum(moved**2) - np.cumsum(moved) ** 2 / sizes) / freedom
    noise = np.cumsum(np.diff(moved, prepend=0) ** 2) / (2 * freedom)
    return np.asarray(np.maximum(0, variance - noise * (1 + 1.5 / np.sqrt(sizes))))
