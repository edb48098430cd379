"""The hyperbolic grade as a smooth curve, convex below φ = 0 and concave above, and lines above and below it."""

from dataclasses import dataclass
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np

from supplymix.schemas.numeric import Mask, Vector
from supplymix.tasks.model.membership import BEST_LEVEL

PIECES = 24
_SHARPEST_AT = 0.6584789484624084  # where the curve bends most
_SHARPEST = 0.3849001794597506
_CELLS = np.linspace(0, 1, 97)


def height(level: Any) -> Any:
    return 0.5 + 0.5 * np.tanh(np.minimum(level, BEST_LEVEL))


def slope(level: Any) -> Any:
    return 0.5 * (1 - np.tanh(level) ** 2)


@dataclass(frozen=True, eq=False)
class Envelope:
    """A row for each criterion: from `start`, through pieces of falling slope, never below the curve."""

    start: Vector
    lengths: Vector
    slopes: Vector


def envelope(lower: Vector, upper: Vector) -> Envelope:
    """The concave envelope on lower..upper: one chord to where it touches the curve, then short chords along it."""
    touch = touching(lower, upper)
    along = touch[:, None] + (upper - touch)[:, None] * np.linspace(0, 1, PIECES)
    corners = np.column_stack([lower, along])
    lengths = np.diff(corners)
    slopes = np.divide(np.diff(height(corners)), lengths, out=slope(corners[:, 1:]), where=lengths > 1e-6)
    # A chord of length h lies at most bend·h²/8 under the curve, so all are lifted by that.
    sharpest = np.clip(_SHARPEST_AT, touch, upper)
    lift = np.abs(2 * np.tanh(sharpest) * slope(sharpest)) * lengths[:, -1] ** 2 / 8
    return Envelope(height(lower) + lift + 1e-9, lengths, slopes)


def touching(lower: Vector, upper: Vector) -> Vector:
    """Where the envelope's chord from `lower` ends."""
    return np.asarray(np.clip(np.interp(lower, *_touching_points()), lower, upper))


def best_profit(weights: Vector, prices: Vector, lower: Vector, upper: Vector) -> Vector:
    """The greatest weight × height − price × level on lower..upper: at an end, or where the slope is the price."""
    peak = np.arccosh(np.sqrt(np.maximum(1, weights / (2 * np.maximum(prices, 1e-30)))))
    return np.asarray(
        np.max([weights * height(it) - prices * it for it in (lower, np.clip(peak, lower, upper), upper)], axis=0)
    )


def narrowed(
    weights: Vector, prices: Vector, lower: Vector, upper: Vector, least: Vector
) -> tuple[Vector, Vector, Mask]:
    """The ranges, less the ends where the profit is under `least`; and whether something is left of every one."""
    weights, prices, width = weights[..., None], prices[..., None], (upper - lower)[..., None]
    edges = lower[..., None] + width * _CELLS
    profit = weights * height(edges) - prices * edges
    inside = weights * _SHARPEST * (width * _CELLS[1]) ** 2 / 8 + 1e-9
    kept = np.maximum(profit[..., :-1], profit[..., 1:]) + inside >= least[..., None]
    ends = kept.argmax(axis=-1), -1 - kept[..., ::-1].argmax(axis=-1)
    lower, upper = (np.take_along_axis(edges, it[..., None], -1)[..., 0] for it in ends)
    return lower, upper, kept.any(axis=-1).all(axis=-1)


@cache
def _touching_points() -> tuple[Vector, Vector]:
    """Levels up to 0, rising, and where the tangent drawn from the curve at each touches it again."""
    touch = np.linspace(BEST_LEVEL, 0, 4001)
    far, near = np.full_like(touch, -1e3), -touch
    for _ in range(60):
        middle = (far + near) / 2
        beyond = height(touch) + slope(touch) * (middle - touch) < height(middle)
        far, near = np.where(beyond, middle, far), np.where(beyond, near, middle)
    return near, touch


def lines_under(level: float) -> list[tuple[float, float]]:
    """(height at 0, slope) of lines whose least is never above the curve, and is on it at `level`."""
    if level < 0:
        rise = float(slope(level))
        at_zero = float(height(level)) - rise * level
        return [(at_zero, rise), (at_zero + rise * min(-level, BEST_LEVEL), 0.0)]
    steps = 2e-4 * 2.0 ** np.arange(15)
    near = level + np.concatenate([-steps, [0], steps])
    corners = [0.0, *np.sort(near[(near > 1e-7) & (near < BEST_LEVEL - 1e-7)]).tolist(), BEST_LEVEL]
    chords = [(a, float((height(b) - height(a)) / (b - a))) for a, b in pairwise(corners)]
    return [(0.5, 0.5), *((float(height(a)) - rise * a, rise) for a, rise in chords), (float(height(BEST_LEVEL)), 0.0)]
