"""A guess at the best prices for a box of levels. The levels that many items can reach add up to near an ellipsoid."""

import numpy as np

from supplymix.schemas.numeric import Vector
from supplymix.tasks.model.membership import BEST_LEVEL, TOLERANCE
from supplymix.tasks.solve.decomposition.greedy import Filler
from supplymix.tasks.solve.exact import envelope as curve

_PASSES = 4


class Ellipsoid:
    """Its shape is how the criteria vary together within items, stretched to each one's best level."""

    def __init__(self, weights: Vector, slopes: Vector, filler: Filler, demand: Vector) -> None:
        share = filler.most / np.maximum(filler.by_offer(filler.by_item(filler.most)), 1e-300)
        centred = np.array([it - filler.by_offer(filler.by_item(it * share)) for it in slopes])
        spread = (centred * share * demand) @ centred.T
        reach = np.array([it @ (share * demand - filler.fill(it).quantities) for it in slopes])
        stretch = reach / np.sqrt(np.maximum(np.diag(spread), 1e-300))
        self._weights, self._shape = weights, spread * np.outer(stretch, stretch) + 1e-6 * np.eye(len(weights))

    def best_prices(
        self, lower: Vector, upper: Vector, prices: Vector, levels: Vector, care: Vector
    ) -> tuple[Vector, Vector]:
        """And the levels that the envelopes take at them. Each argument has a row for each box.

        The ellipsoid is moved so that `prices` give `levels`, as they did in truth. `care` shortens the step.
        """
        shape, lower, upper, prices = self._shape, lower.T, upper.T, prices.T.copy()
        touch = curve.touching(lower, upper)
        chord = (curve.height(touch) - curve.height(lower)) / np.maximum(touch - lower, 1e-6)
        chord = np.where(touch - lower > 1e-6, chord, curve.slope(touch))
        centre, counted = levels.T - care * (shape @ prices) / self._size(prices), np.empty_like(prices)
        for n in list(range(len(prices))) * _PASSES:
            # With the other prices held, this level rises with its own along a line, which meets the envelope once.
            weight, scale = self._weights[n], care / self._size(prices)
            rise = scale * shape[n, n]
            at_zero = centre[n] + scale * (shape[n] @ prices) - rise * prices[n]
            on_chord, on_curve = at_zero + rise * weight * chord[n], at_zero + rise * prices[n]
            for _ in range(3):
                on_curve = on_curve.clip(touch[n], upper[n])
                pull = rise * weight * curve.slope(on_curve)
                on_curve += (at_zero + pull - on_curve) / (1 + 2 * pull * np.maximum(np.tanh(on_curve), 0))
            counted[n] = np.where(
                on_chord > touch[n], on_curve.clip(touch[n], upper[n]), np.maximum(on_chord, lower[n])
            )
            # A box that ends at the cap also holds the levels past it, so no price may count against those.
            prices[n] = np.maximum(
                (counted[n] - at_zero) / rise, np.where(upper[n] < BEST_LEVEL - TOLERANCE, -np.inf, 0)
            )
        return prices.T, counted.T

    def doubt(self, prices: Vector, miss: Vector) -> Vector:
        """About how far a bound at these prices lies above the best, if they missed the levels by so much."""
        return np.asarray((miss**2 / np.diag(self._shape)).sum(axis=1) * self._size(prices.T))

    def _size(self, prices: Vector) -> Vector:
        return np.asarray(np.sqrt(np.maximum((prices * (self._shape @ prices)).sum(axis=0), 1e-8)))
