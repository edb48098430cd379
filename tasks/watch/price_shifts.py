"""Tests whether a supplier's prices have risen by more than the market's, and by more than prices ordinarily wander.

All prices are logarithms, each measured from its own offer's level, so that the mix of items plays no part.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtr

from supplymix.schemas.numeric import Indices, Vector
from supplymix.tasks.watch.stretches import FEWEST_EARLIER, Shift, stretch_starts

# An item's last supplier counts as its only one after so many deliveries in a row, over so many days.
_SOLE_DELIVERIES, _SOLE_DAYS = 5, 60
_SWEEPS = 12
# The wander is judged from a few changes of price, however many deliveries there were at each.
_WANDER_FREEDOM = 12


@dataclass(frozen=True)
class PriceDays:
    """One supplier's days of delivery, in order, with the mean of its `own` prices and of those `relative` to rivals'.

    `count` is the day's deliveries, and `compared` how many of them had a rival to compare with.
    """

    day: Indices
    own: Vector
    relative: Vector
    count: Vector
    compared: Vector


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


class OrdinaryWander:
    """The variance by which the suppliers' relative prices had wandered up to any day."""

    def __init__(self, suppliers: list[PriceDays]) -> None:
        self._bases = np.arange(len(suppliers)) * 2**32
        self._keys = np.concatenate([base + days.day for base, days in zip(self._bases, suppliers, strict=True)])
        self._wanders = np.concatenate([_wander_so_far(days.relative) for days in suppliers])
        self._firsts = np.cumsum([0, *(len(days.day) for days in suppliers[:-1])])

    def before(self, day: int) -> float:
        """Return the mean over the suppliers that had delivered often enough before this day, or 0 if none had."""
        ends = np.searchsorted(self._keys, self._bases + day)
        if not len(wanders := self._wanders[ends[ends - self._firsts >= FEWEST_EARLIER] - 1]):
            return 0.0
        # One supplier's wild prices must not hide everyone else's rises.
        return float(np.minimum(wanders, np.quantile(wanders, 0.9, method="lower")).mean())


def price_shifts(days: PriceDays, least_rise: float, ordinary: OrdinaryWander) -> Iterator[Shift]:
    """Yield the test of each stretch, in which a day is one trial. There is none if the prices never changed.

    A rise is not worth testing unless it is at least `least_rise`, both in itself and beyond the market. Its figures
    are taken from the day on which it most likely came, since a stretch that starts earlier would understate it.
    """
    if not len(days.day) or np.ptp(days.own) < 1e-9:
        return

    sums, size = (np.cumsum(days.own), np.cumsum(days.relative)), len(days.day)

    def rises(cut: int) -> list[float]:
        return [math.expm1((up_to[-1] - up_to[cut - 1]) / (size - cut) - up_to[cut - 1] / cut) for up_to in sums]

    for cut, share in stretch_starts(np.ones(size)).items():
        tail, start = 1.0, cut
        if min(rises(cut)) >= least_rise:
            tail = _tail(days, cut, ordinary.before(days.day[cut]))
            start = _change_point(days.relative, cut)
            start = start if min(rises(start)) >= least_rise else cut
        own, relative = rises(start)
        yield Shift(
            since=int(days.day[start]),
            until=int(days.day[-1]),
            before=1.0,
            after=1 + own,
            deliveries=int(days.count[start:].sum()),
            earlier_deliveries=int(days.count[:start].sum()),
            p_value=tail / share,
            beyond_market=relative if days.compared[start:].any() else None,
        )


def _tail(days: PriceDays, cut: int, ordinary: float) -> float:
    """Return the chance that the mean from `cut` on lies so far above the earlier one, by a t-test.

    The noise of single deliveries averages out over a stretch. The wander of sticky prices does not, and is taken to be
    at least the `ordinary` one.
    """
    earlier, recent = days.relative[:cut], days.relative[cut:]
    noise = _noise(earlier)
    from_noise = max(noise, _noise(recent)) / len(recent) + noise / cut + 1e-18
    # The means of two spans of a random walk differ, in variance, by this multiple of the variance within the first.
    ahead = 2 * (days.day[-1] - days.day[0]) / (days.day[cut] - days.day[0])
    from_wander = ahead * max(_wander_so_far(earlier)[-1], ordinary)
    variance = from_noise + from_wander
    freedom = variance**2 / (from_noise**2 / (2 * cut / 3) + from_wander**2 / _WANDER_FREEDOM)  # Satterthwaite
    return float(stdtr(freedom, (earlier.mean() - recent.mean()) / math.sqrt(variance)))


def _change_point(prices: Vector, cut: int) -> int:
    """Return where one step up fits the prices best, from twice as far back as `cut` to a third as far."""
    size, length = len(prices), len(prices) - cut
    cuts = np.arange(max(min(cut, FEWEST_EARLIER), size - 2 * length), size - max(2, length // 3) + 1)
    below_mean = -np.cumsum(prices - prices.mean())[cuts - 1]
    return int(cuts[np.argmax(below_mean / np.sqrt(cuts * (size - cuts)))])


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
