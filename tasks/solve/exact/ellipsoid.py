"""A guess at the best duals for a box of levels. The levels that many items can reach add up to nearly an ellipsoid."""

import numpy as np

from supplymix.schemas.numeric import Vector
from supplymix.tasks.model.membership import BEST_LEVEL, TOLERANCE
from supplymix.tasks.solve.decomposition.greedy import GreedySolver
from supplymix.tasks.solve.exact.envelope import membership_slope, smooth_membership, tangent_point

_PASSES = 4


class Ellipsoid:
    """A model of the reachable levels. Its shape is the criteria's covariance within items, stretched to their best."""

    def __init__(self, weights: Vector, slopes: Vector, greedy: GreedySolver, demand: Vector) -> None:
        share = greedy.capacity / np.maximum(greedy.to_offers(greedy.sum_by_item(greedy.capacity)), 1e-300)
        centred = np.array([slope - greedy.to_offers(greedy.sum_by_item(slope * share)) for slope in slopes])
        covariance = (centred * share * demand) @ centred.T
        radii = np.array([slope @ (share * demand - greedy.solve(slope).quantities) for slope in slopes])
        stretch = radii / np.sqrt(np.maximum(np.diag(covariance), 1e-300))
        self._weights, self._shape = weights, covariance * np.outer(stretch, stretch) + 1e-6 * np.eye(len(weights))

    def guess_duals(
        self, lower: Vector, upper: Vector, duals: Vector, levels: Vector, damping: Vector
    ) -> tuple[Vector, Vector]:
        """Return duals that minimise the model's bound, by coordinate descent, and the levels counted at them.

        Each argument has a row for each box. The ellipsoid is moved so that `duals` give `levels`, as they did in
        truth. `damping` shortens the step.
        """
        shape, lower, upper, duals = self._shape, lower.T, upper.T, duals.T.copy()
        touch = tangent_point(lower, upper)
        chord = (smooth_membership(touch) - smooth_membership(lower)) / np.maximum(touch - lower, 1e-6)
        chord = np.where(touch - lower > 1e-6, chord, membership_slope(touch))
        centre, counted = levels.T - damping * (shape @ duals) / self._norm(duals), np.empty_like(duals)
        for goal in list(range(len(duals))) * _PASSES:
            # With the other duals held, this level rises with its own along a line, which meets the envelope once.
            weight, scale = self._weights[goal], damping / self._norm(duals)
            rise = scale * shape[goal, goal]
            at_zero = centre[goal] + scale * (shape[goal] @ duals) - rise * duals[goal]
            on_chord, on_curve = at_zero + rise * weight * chord[goal], at_zero + rise * duals[goal]
            for _ in range(3):  # Newton's method
                on_curve = on_curve.clip(touch[goal], upper[goal])
                pull = rise * weight * membership_slope(on_curve)
                on_curve += (at_zero + pull - on_curve) / (1 + 2 * pull * np.maximum(np.tanh(on_curve), 0))
            counted[goal] = np.where(
                on_chord > touch[goal], on_curve.clip(touch[goal], upper[goal]), np.maximum(on_chord, lower[goal])
            )
            # A box that ends at the cap also holds the levels past it, so no dual may count against those.
            least_dual = np.where(upper[goal] < BEST_LEVEL - TOLERANCE, -np.inf, 0)
            duals[goal] = np.maximum((counted[goal] - at_zero) / rise, least_dual)
        return duals.T, counted.T

    def dual_error(self, duals: Vector, level_errors: Vector) -> Vector:
        """Return about how far a bound at these duals lies above the best, if the model missed the levels so much."""
        return np.asarray((level_errors**2 / np.diag(self._shape)).sum(axis=1) * self._norm(duals.T))

    def _norm(self, duals: Vector) -> Vector:
        return np.asarray(np.sqrt(np.maximum((duals * (self._shape @ duals)).sum(axis=0), 1e-8)))
