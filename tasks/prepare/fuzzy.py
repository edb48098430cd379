"""Trapezoidal fuzzy numbers (p, q, r, s)."""

from collections.abc import Sequence
from statistics import fmean

from supplymix.schemas.study import Term

Trapezoid = tuple[float, float, float, float]


def aggregate(opinions: Sequence[Trapezoid]) -> Trapezoid:
    p, q, r, s = zip(*opinions, strict=True)
    return min(p), fmean(q), fmean(r), max(s)


def cut(trapezoid: Trapezoid, alpha: float) -> Trapezoid:
    p, q, r, s = trapezoid
    return p + alpha * (q - p), q, r, s - alpha * (s - r)


def centroid(trapezoid: Trapezoid) -> float:
    """The mean of the two flanks' and the top's centroids, by area: exact also for a very narrow shape."""
    p, q, r, s = trapezoid
    parts = [((q - p) / 2, (p + 2 * q) / 3), (r - q, (q + r) / 2), ((s - r) / 2, (2 * r + s) / 3)]
    parts = [(area, middle) for area, middle in parts if area > 0]
    return sum(area * middle for area, middle in parts) / sum(area for area, _ in parts) if parts else q


def score(term: Term) -> float:
    """What the term counts for as a supplier's rating."""
    return centroid(term.trapezoid) if term.score is None else term.score
