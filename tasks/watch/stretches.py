"""The stretches of a supplier's latest deliveries that are tested against its earlier ones."""

from dataclasses import dataclass

import numpy as np

from supplymix.schemas.numeric import Vector

# By a stretch's length in deliveries, its part of the chance of a false alarm. The short ones catch a collapse early,
# and the long ones a creep at a busy supplier.
STRETCHES = {6: 1, 12: 1, 25: 2, 50: 12, 100: 2, 400: 1, 1600: 1}
FEWEST_EARLIER = 10


@dataclass(frozen=True)
class Shift:
    """How a stretch, from the day `since` to `until`, differs from the deliveries before it.

    Days count from 1970. `p_value` allows for the other stretches that were tried. For a price, `beyond_market` is the
    part of its rise that the other suppliers did not share, if there are any to compare with, and `item_rises`
    has the number and the rise of each item that adds most to it.
    """

    since: int
    until: int
    before: float
    after: float
    deliveries: int
    earlier_deliveries: int
    p_value: float
    beyond_market: float | None = None
    item_rises: tuple[tuple[int, float], ...] = ()


def stretch_starts(trials: Vector) -> dict[int, float]:
    """Return the position of the day on which each stretch starts, with its share of the chance of a false alarm.

    `trials` says how many independent deliveries each day is worth. A stretch is made of whole days, and is left out
    unless there are enough earlier deliveries: FEWEST_EARLIER, and half as many as it has itself.
    """
    from_end = np.cumsum(trials[::-1])
    weights: dict[int, float] = {}
    for length, weight in STRETCHES.items():
        days = int(np.searchsorted(from_end, length - 0.5)) + 1
        if days < len(trials) and from_end[-1] - from_end[days - 1] >= max(FEWEST_EARLIER, length / 2):
            weights[len(trials) - days] = weights.get(len(trials) - days, 0) + weight
    total = sum(weights.values())
    return {start: weight / total for start, weight in weights.items()}
