"""Rounds away the noise in a number's last digits."""

import numpy as np
from numpy.typing import ArrayLike, NDArray


def to_digits(numbers: ArrayLike, digits: int) -> NDArray[np.float64]:
    """So that 2,750 at 24.80 is 68,200 and not 68,199.99999999999."""
    rounded = np.array(numbers, dtype=float)
    noisy = (rounded != np.round(rounded)) | (np.abs(rounded) >= 10.0**digits)
    rounded[noisy] = [float(f"{it:.{digits}g}") for it in rounded[noisy].tolist()]
    return rounded
