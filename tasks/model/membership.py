"""Grades: where a criterion's value lies between its bounds."""

import math

BEST_LEVEL = 3.0
TOLERANCE = 1e-6


def level(value: float, lower: float, upper: float, sign: int) -> float:
    """φ: −3 at the worst bound and +3 at the best."""
    return sign * (value - (upper + lower) / 2) * 2 * BEST_LEVEL / (upper - lower)


def hyperbolic_membership(phi: float) -> float:
    if abs(phi) >= BEST_LEVEL - TOLERANCE:
        return float(phi > 0)
    return 0.5 + 0.5 * math.tanh(phi)


def linear_membership(phi: float) -> float:
    return min(1.0, max(0.0, 0.5 + phi / (2 * BEST_LEVEL)))


def level_for(grade: float) -> float | None:
    """The least φ that is reported as this hyperbolic grade or better; None for 0, which every plan reaches."""
    if grade <= 0:
        return None
    exact = 0.5 * math.log(grade / (1 - grade)) if grade < 1 else BEST_LEVEL
    return min(BEST_LEVEL, max(-BEST_LEVEL + 10 * TOLERANCE, exact))
