"""Fuzzy membership functions: how well a criterion's value does between its bounds. Users know these as grades."""

import math
from typing import Any

# The level φ at a criterion's best bound. The worst is at its negative.
BEST_LEVEL = 3.0
# Levels that differ by less are equal.
TOLERANCE = 1e-6


def level(value: float, lower: float, upper: float, sign: int) -> float:
    """Return the level φ = σ × (Z − (U + L) ÷ 2) × 6 ÷ (U − L), which is −3 at the worst bound and +3 at the best."""
    return sign * (value - (upper + lower) / 2) * 2 * BEST_LEVEL / (upper - lower)


def hyperbolic_membership(phi: float) -> float:
    """Return ½ + ½ tanh φ, but 0 at or past the worst bound and 1 at or past the best."""
    if abs(phi) >= BEST_LEVEL - TOLERANCE:
        return float(phi > 0)
    return 0.5 + 0.5 * math.tanh(phi)


def unclipped_linear_membership(phi: Any) -> Any:
    """Return ½ + φ ÷ 6, for a number or an expression."""
    return 0.5 + phi / (2 * BEST_LEVEL)


def linear_membership(phi: float) -> float:
    """Return ½ + φ ÷ 6, within 0 and 1."""
    return min(1.0, max(0.0, float(unclipped_linear_membership(phi))))


def level_for(membership: float) -> float | None:
    """Return the least φ that has this hyperbolic membership or more; None for 0, which every plan reaches."""
    if membership <= 0:
        return None
    exact = 0.5 * math.log(membership / (1 - membership)) if membership < 1 else BEST_LEVEL
    return min(BEST_LEVEL, max(-BEST_LEVEL + 10 * TOLERANCE, exact))
