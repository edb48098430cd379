"""Resample the deliveries' prices, to tell how much of a saving may be chance.

This is a residual bootstrap: each cell keeps its fitted price, and gets the residual of a cell drawn at random.
"""

import numpy as np
import pandas as pd

from supplymix.schemas.keys import ITEM
from supplymix.schemas.numeric import Indices, Vector
from supplymix.tasks.ingest.history.prices import PriceEstimator

CONFIDENCE = 0.95
# Each draw is used twice, the second time with its signs reversed. A long history gets fewer, within these limits.
_MOST_DRAWS, _FEWEST_DRAWS, _CELL_DRAWS = 250, 40, 10_000_000
_BATCH_CELLS = 2_000_000
_PROBES = 16
# The degrees of freedom that an offer's residuals need, or else its item's, to stand for its noise by themselves.
_ENOUGH_RESIDUALS = 4


def price_errors(estimator: PriceEstimator) -> Vector | None:
    """Return draws of the error in each offer's log price, with a row for each offer and a column for each draw.

    Return None if there are too few deliveries to show how much prices vary. The same cells give the same draws.
    """
    random, cells = np.random.default_rng(0), estimator.history.cells
    residuals = estimator.unexplained(np.log(cells["value"] / cells["quantity"]).to_numpy()[:, None])[:, 0]
    # A fit takes up some of the noise, and all of it in an offer's only cell. Random probes measure what it leaves.
    probes = random.choice([-1.0, 1.0], (len(cells), _PROBES))
    left = np.square(estimator.unexplained(probes)).mean(axis=1)
    if left.sum() < 1:
        return None
    pools = _Pools(estimator, residuals, left)
    count = int(np.clip(_CELL_DRAWS // len(cells), _FEWEST_DRAWS, _MOST_DRAWS))
    batch = max(1, _BATCH_CELLS // len(cells))
    sizes = [min(batch, count - first) for first in range(0, count, batch)]
    errors = np.hstack([estimator.response(pools.draw(random, size)) for size in sizes])
    return np.hstack([errors, -errors])


class _Pools:
    """The residuals that each cell draws from: its offer's, or if those are too few its item's, or else all.

    A residual is drawn as often as its cell's part of its offer's units, since a small order strays further.
    """

    def __init__(self, estimator: PriceEstimator, residuals: Vector, left: Vector) -> None:
        offers = estimator.history.cells["offer"].to_numpy()
        items = pd.factorize(estimator.history.offers[ITEM])[0][offers]
        # Offers are sorted by item, so in this order every pool is one run of residuals.
        order = np.argsort(offers, kind="stable")
        order = order[left[order] > 1e-6]
        self._residuals = residuals[order]
        quantities = estimator.history.cells["quantity"].to_numpy()
        odds = quantities / (estimator.by_offer(quantities) / np.bincount(offers))[offers]
        self._cumulative_odds = np.append(0, np.cumsum(np.maximum(odds[order], 1e-6)))
        self._start, self._size, self._pool = (np.zeros(len(offers), dtype=np.intp) for _ in range(3))
        freedoms: list[Vector] = []
        for groups, least in ((0 * offers, 0), (items, _ENOUGH_RESIDUALS), (offers, _ENOUGH_RESIDUALS)):
            freedom = np.bincount(groups, left).astype(float)
            sizes = np.bincount(groups[order], minlength=len(freedom))
            suffices = freedom[groups] >= least
            self._start[suffices] = (np.cumsum(sizes) - sizes)[groups][suffices]
            self._size[suffices] = sizes[groups][suffices]
            self._pool[suffices] = sum(map(len, freedoms)) + groups[suffices]
            freedoms.append(freedom)
        self._freedom = np.maximum(np.concatenate(freedoms), 1)
        self._scale = np.sqrt(self._size / self._freedom[self._pool])

    def draw(self, random: np.random.Generator, count: int) -> Vector:
        """Return `count` columns of noise for the cells. A small pool's own spread is uncertain, as in Student's t."""
        shape = (len(self._start), count)
        first, last = self._start[:, None], (self._start + self._size - 1)[:, None]
        points = random.uniform(self._cumulative_odds[first], self._cumulative_odds[last + 1], shape)
        picks = np.clip(np.searchsorted(self._cumulative_odds, points) - 1, first, last)
        freedom = self._freedom[:, None]
        spread = np.sqrt(freedom / random.chisquare(freedom, (len(freedom), count)))
        return np.asarray(self._residuals[picks] * self._scale[:, None] * spread[self._pool])


def saving_errors(items: Indices, true: Vector, drawn: Vector, today: Vector, plan: Vector) -> tuple[float, float]:
    """Return by how much a claimed saving may be too high, and too low, given draws of prices whose truth is known.

    A plan favours whoever was lucky in the sample (the winner's curse). So the overclaim is also found for a plan that
    follows each draw, by giving an item's kth cheapest offer what the kth cheapest really got. `plan` must be in that
    order, within `items`.
    """
    errors = drawn - true[:, None]
    fixed = (today - plan) @ errors
    following = np.array(
        [
            today @ error - plan @ error[np.lexsort((prices, items))]
            for prices, error in zip(drawn.T, errors.T, strict=True)
        ]
    )
    tail = (1 - CONFIDENCE) / 2
    too_high = max(np.quantile(fixed, 1 - tail), np.quantile(following, 1 - tail), 0)
    return float(too_high), float(max(-np.quantile(fixed, tail), 0))


def without_chance(series: Indices, prices: Vector, errors: Vector) -> Vector:
    """Return prices that are drawn together within each series, until they differ only by what is more than noise."""
    logs, counts = np.log(prices), np.bincount(series)
    means = (np.bincount(series, logs) / counts)[series]
    spread = np.bincount(series, np.square(logs - means))
    noise = np.bincount(series, np.square(np.median(np.abs(errors), axis=1) / 0.6745)) * (counts - 1) / counts
    real = np.sqrt(np.maximum(spread - noise, 0) / np.maximum(spread, 1e-300))
    return np.asarray(np.exp(means + real[series] * (logs - means)))
