"""Fit each item's price level over time, apart from who happened to be selling.

The model is log price = offer's effect + level + noise, where the level follows a trend and a random walk (a local
level model with drift). It is fitted to the price cells by penalised least squares, as one sparse system.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from supplymix.schemas.numeric import Indices, Vector
from supplymix.tasks.ingest.history.price_cells import PriceCells

# The weights of the two penalties, where an average cell weighs 1. The first ties together the levels of periods that
# are a year apart, and the second keeps the trend, by the year, near 0 where the cells say little of it.
_STIFFNESS, _TREND_PENALTY = 0.1, 0.01
# A cell whose log price is further than this from the fit weighs less (Huber's weights), so that one slip of the pen
# does not move the level.
_OUTLYING = 0.1
_REWEIGHTINGS = 3
_LEAST_WEIGHT = 1e-6
YEAR = 365.25


@dataclass(frozen=True, eq=False)
class PriceIndex:
    """The fit. `rises` has, for each cell, how far the log price level has risen from then to its series' end."""

    rises: Vector
    _design: sparse.csr_array
    _rise: sparse.csr_array
    _weights: Vector
    _factors: SuperLU

    def rises_of(self, log_prices: Vector) -> Vector:
        """Return the rises that the same weights give for other log prices of the cells, with one set in a column."""
        return np.asarray(self._rise @ self._solve(log_prices))

    def residuals_of(self, log_prices: Vector) -> Vector:
        """Return what the fit leaves of such log prices."""
        return np.asarray(log_prices - self._design @ self._solve(log_prices))

    def _solve(self, log_prices: Vector) -> Vector:
        return np.asarray(self._factors.solve(self._design.T @ (self._weights[:, None] * log_prices)))


def fit_price_index(history: PriceCells) -> PriceIndex:
    """Fit one level to each series. A cell weighs as its quantity up to the average one, and as its root above."""
    cells = history.cells
    offers, series = cells["offer"].to_numpy(), cells["series"].to_numpy()
    periods = cells.groupby(["series", "period"], sort=False).ngroup().to_numpy()
    ages = cells["age"].to_numpy() / YEAR
    period_ages = np.bincount(periods, ages) / np.bincount(periods)
    period_series = np.zeros(len(period_ages), dtype=np.intp)
    period_series[periods] = series
    is_latest = np.diff(period_series, prepend=-1) != 0

    # The unknowns are the offers' effects, the walk in each period but a series' latest, where it is 0, and the trends.
    walk = sparse.eye_array(len(is_latest), format="csc")[:, ~is_latest].tocsr()
    trend = _one_hot(series, ages - period_ages[is_latest][series])
    design = sparse.hstack([_one_hot(offers), walk[periods], trend], format="csr")
    rise = -sparse.hstack([sparse.csr_array((len(cells), len(history.offers))), walk[periods], trend], format="csr")
    later = np.flatnonzero(~is_latest) - 1
    steps = walk[later + 1] - walk[later]
    lengths = np.maximum(period_ages[later + 1] - period_ages[later], 1 / YEAR)
    penalty = sparse.block_diag(
        [
            sparse.csr_array((len(history.offers),) * 2),
            steps.T @ sparse.diags_array(_STIFFNESS / lengths) @ steps,
            _TREND_PENALTY * sparse.eye_array(trend.shape[1]),
        ]
    )

    log_prices = np.log(cells["value"] / cells["quantity"]).to_numpy()
    quantities = cells["quantity"].to_numpy()
    relative = quantities / (np.bincount(series, quantities) / np.bincount(series))[series]
    weights = sizes = np.clip(relative, _LEAST_WEIGHT, np.sqrt(relative))
    for remaining in range(_REWEIGHTINGS, -1, -1):
        normal = design.T @ sparse.diags_array(weights) @ design + penalty
        factors = splu(normal.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        fitted = factors.solve(design.T @ (weights * log_prices))
        residuals = log_prices - design @ fitted
        if not remaining or np.abs(residuals).max() <= _OUTLYING:
            break
        weights = sizes * _OUTLYING / np.maximum(np.abs(residuals), _OUTLYING)
    return PriceIndex(rise @ fitted, design, rise, weights, factors)


def _one_hot(columns: Indices, values: Vector | None = None) -> sparse.csr_array:
    """Return a matrix with one entry in each row, in the given column: 1, or else the row's value."""
    entries = np.ones(len(columns)) if values is None else values
    return sparse.csr_array((entries, (np.arange(len(columns)), columns)))
