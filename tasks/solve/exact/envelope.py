"""The smooth membership curve ½ + ½ tanh φ, which is convex below 0 and concave above, and lines that bound it."""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

from supplymix.schemas.numeric import Mask, Vector
from supplymix.tasks.model.membership import BEST_LEVEL

PIECES = 24
SHORTEST_CHORD = 2e-4  # of a minorant, in φ
_MAX_CURVATURE, _MAX_CURVATURE_LEVEL = 0.3849001794597506, 0.6584789484624084
_GRID = np.linspace(0, 1, 97)


def smooth_membership(level: Any) -> Any:
    """Return ½ + ½ tanh min(φ, 3). Unlike the reported grade, it does not jump to 0 and 1 at the bounds."""
    return 0.5 + 0.5 * np.tanh(np.minimum(level, BEST_LEVEL))


def membership_slope(level: Any) -> Any:
    """Return the derivative of ½ + ½ tanh φ."""
    return 0.5 * (1 - np.tanh(level) ** 2)


@dataclass(frozen=True, eq=False)
class Envelope:
    """A concave piecewise-linear overestimate for each criterion: its value at the lower end, and then its pieces."""

    at_lower: Vector
    lengths: Vector
    slopes: Vector


def concave_envelope(lower: Vector, upper: Vector) -> Envelope:
    """Return the envelope on lower..upper: one chord to where it touches the curve, then short chords along it."""
    touch = tangent_point(lower, upper)
    along = touch[:, None] + (upper - touch)[:, None] * np.linspace(0, 1, PIECES)
    corners = np.column_stack([lower, along])
    lengths = np.diff(corners)
    rises = np.diff(smooth_membership(corners))
    slopes = np.divide(rises, lengths, out=membership_slope(corners[:, 1:]), where=lengths > 1e-6)
    # A chord of length h lies at most curvature × h² ÷ 8 under the curve, so all are lifted by that.
    sharpest = np.clip(_MAX_CURVATURE_LEVEL, touch, upper)
    lift = np.abs(2 * np.tanh(sharpest) * membership_slope(sharpest)) * lengths[:, -1] ** 2 / 8
    return Envelope(smooth_membership(lower) + lift + 1e-9, lengths, slopes)


def tangent_point(lower: Vector, upper: Vector) -> Vector:
    """Return the level at which the envelope's chord from `lower` ends."""
    return np.asarray(np.clip(np.interp(lower, *_tangent_table()), lower, upper))


@cache
def _tangent_table() -> tuple[Vector, Vector]:
    """Return rising levels up to 0, and where the tangent drawn from the curve at each touches it again."""
    touch = np.linspace(BEST_LEVEL, 0, 4001)
    far, near = np.full_like(touch, -1e3), -touch
    for _ in range(60):
        middle = (far + near) / 2
        is_beyond = smooth_membership(touch) + membership_slope(touch) * (middle - touch) < smooth_membership(middle)
        far, near = np.where(is_beyond, middle, far), np.where(is_beyond, near, middle)
    return near, touch


def max_lagrangian_term(weights: Vector, duals: Vector, lower: Vector, upper: Vector) -> Vector:
    """Return the greatest weight × membership − dual × level on lower..upper: at an end, or at the stationary point."""
    stationary = np.arccosh(np.sqrt(np.maximum(1, weights / (2 * np.maximum(duals, 1e-30)))))
    candidates = lower, np.clip(stationary, lower, upper), upper
    return np.asarray(np.max([weights * smooth_membership(level) - duals * level for level in candidates], axis=0))


def tighten_ranges(
    weights: Vector, duals: Vector, lower: Vector, upper: Vector, least: Vector
) -> tuple[Vector, Vector, Mask]:
    """Cut from each range the ends where its Lagrangian term is under `least`. Also return whether all keep a part."""
    weights, duals, width = weights[..., None], duals[..., None], (upper - lower)[..., None]
    edges = lower[..., None] + width * _GRID
    terms = weights * smooth_membership(edges) - duals * edges
    between_edges = weights * _MAX_CURVATURE * (width * _GRID[1]) ** 2 / 8 + 1e-9
    kept = np.maximum(terms[..., :-1], terms[..., 1:]) + between_edges >= least[..., None]
    ends = kept.argmax(axis=-1), -1 - kept[..., ::-1].argmax(axis=-1)
    lower, upper = (np.take_along_axis(edges, end[..., None], -1)[..., 0] for end in ends)
    return lower, upper, kept.any(axis=-1).all(axis=-1)


def concave_minorant(level: float) -> list[tuple[float, float]]:
    """Return the (intercept, slope) of lines whose minimum is never above the curve, and is on it at `level`."""
    if level < 0:
        slope = float(membership_slope(level))
        intercept = float(smooth_membership(level)) - slope * level
        return [(intercept, slope), (intercept + slope * min(-level, BEST_LEVEL), 0.0)]
    steps = SHORTEST_CHORD * 2.0 ** np.arange(15)
    near = level + np.concatenate([-steps, [0], steps])
    corners = [0.0, *np.sort(near[(near > 1e-7) & (near < BEST_LEVEL - 1e-7)]).tolist(), BEST_LEVEL]
    chords = []
    for left, right in pairwise(corners):
        slope = float((smooth_membership(right) - smooth_membership(left)) / (right - left))
        chords.append((float(smooth_membership(left)) - slope * left, slope))
    return [(0.5, 0.5), *chords, (float(smooth_membership(BEST_LEVEL)), 0.0)]
