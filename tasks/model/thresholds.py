"""When goods or units reach a threshold, as for a discount or free delivery: in a plan, and in the model."""

import numpy as np

from supplymix.schemas.numeric import Vector

# An amount that is short of a threshold by this fraction is short only in its last digits.
_NOISE = 1e-10


def reaches(amount: float | Vector, threshold: float | Vector) -> np.ndarray:
    """Tell whether each amount reaches its threshold. Nothing reaches a threshold of NaN."""
    return np.asarray(amount >= threshold * (1 - _NOISE))


def just_below(threshold: float) -> float:
    """Return the most that the model lets an amount be while it does not reach the threshold.

    Without this end, a search for the dearest plan would forgo what is due. The gap is under half a cent, unless the
    threshold is so large that the solver could not tell that from nothing.
    """
    return threshold - max(min(0.004, 1e-6 * threshold), 2e-9 * threshold)


def units_to_reach(threshold: float | Vector, per_unit: Vector) -> Vector:
    """Return how many units of each line alone reach a threshold; 0 where they add nothing, or there is none."""
    return np.nan_to_num(np.divide(threshold, per_unit, out=np.zeros(len(per_unit)), where=per_unit > 0))
