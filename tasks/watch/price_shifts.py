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
from supplymix.tasks.watch.stretches import Shift, stretch_starts

# An item's last supplier counts as its only one after so many deliveries in a row, over so many days.
_SOLE_DELIVERIES, _SOLE_DAYS = 5, 60
_SWEEPS = 12
# The wander is judged from a few changes of price, however many deliveries there were at each.
_WANDER_FREEDOM = 12
# Sticky prices stray further after a while than they did within it. This factor was chosen on made-up price lists.
_WANDER_AHEAD = 1.3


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


def ordinary_wander(suppliers: list[PriceDays]) -> float:
    """Return the variance by which the suppliers' relative prices wander, from the first two thirds of their days."""
    wanders = [_wander(days.relative[: 2 * len(days.day) // 3]) for days in suppliers if len(days.day) >= 15]
    # One supplier's wild prices must not hide everyone else's rises.
    return float(np.minimum(wanders, np.quantile(wanders, 0.9, method="lower")).mean()) if wanders else 0.0


def price_shifts(days: PriceDays, ordinary: float) -> Iterator[Shift]:
    """Yield the test of each stretch, in which a day is one trial. There is none if the prices never changed.

    The noise of single deliveries averages out over a stretch. The wander of sticky prices does not, and is taken to be
    at least the `ordinary` one.
    """
    if not len(days.day) or np.ptp(days.own) < 1e-9:
        return
    for cut, share in stretch_starts(np.ones(len(days.day))).items():
        earlier, recent = days.relative[:cut], days.relative[cut:]
        rise, noise = recent.mean() - earlier.mean(), _noise(earlier)
        from_noise = max(noise, _noise(recent)) / len(recent) + noise / cut + 1e-18
        from_wander = _WANDER_AHEAD * max(_wander(earlier), ordinary)
        variance = from_noise + from_wander
        freedom = variance**2 / (from_noise**2 / (2 * cut / 3) + from_wander**2 / _WANDER_FREEDOM)  # Satterthwaite
        yield Shift(
            since=int(days.day[cut]),
            until=int(days.day[-1]),
            before=1.0,
            after=math.exp(days.own[cut:].mean() - days.own[:cut].mean()),
            deliveries=int(days.count[cut:].sum()),
            earlier_deliveries=int(days.count[:cut].sum()),
            p_value=float(stdtr(freedom, -rise / math.sqrt(variance))) / share,
            beyond_market=math.expm1(rise) if days.compared[cut:].any() else None,
        )


def _noise(prices: Vector) -> float:
    """Return the variance from one delivery to the next, on which a lasting change has little effect."""
    steps = np.diff(prices)
    return float(steps @ steps / (2 * len(steps)))


def _wander(prices: Vector) -> float:
    """Return the variance beyond the noise, less two standard errors of that estimate."""
    return max(0.0, float(prices.var(ddof=1)) - _noise(prices) * (1 + 2 * len(prices) ** -0.5))
