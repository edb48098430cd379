"""The array types that the stages share, and rounding to significant digits."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

Vector = NDArray[np.float64]
Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]


def round_significant(number: float, digits: int) -> float:
    """Round to significant digits, so that 2,750 at 24.80 is 68,200 and not 68,199.99999999999."""
    return float(f"{number:.{digits}g}")


def round_all_significant(numbers: ArrayLike, digits: int) -> Vector:
    """Apply `round_significant` to an array. Whole numbers, which are most, skip the slow trip through text."""
    rounded = np.array(numbers, dtype=float)
    noisy = (rounded != np.round(rounded)) | (np.abs(rounded) >= 10.0**digits)
    rounded[noisy] = [round_significant(number, digits) for number in rounded[noisy].tolist()]
    return rounded
