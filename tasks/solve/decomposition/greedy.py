"""With nothing to tie the items together, an LP is a sort: each item is filled from its cheapest offers."""

from dataclasses import dataclass

import numpy as np

from supplymix.schemas.numeric import Indices, Vector


@dataclass(frozen=True, eq=False)
class Filled:
    """`last` has, for each item, the position of the offer that completes it."""

    quantities: Vector
    last: Indices


class Filler:
    """`item` is rising. `demand` and `most` are by offer, as are all costs."""

    def __init__(self, item: Indices, demand: Vector, most: Vector) -> None:
        self.most = most
        self.starts = np.flatnonzero(np.diff(item, prepend=-1))
        self.sizes = np.diff(self.starts, append=len(item))
        # Items with equally many offers are filled together, as the rows of one array.
        self._alike = []
        for size in np.unique(self.sizes).tolist():
            items = np.flatnonzero(self.sizes == size)
            starts = self.starts[items]
            self._alike.append((items, starts, starts[:, None] + np.arange(size), demand[starts]))

    def fill(self, cost: Vector) -> Filled:
        """A few offers fill most items, so picking the cheapest that is left is quicker than sorting them all."""
        quantities, last = np.zeros(len(cost)), np.empty(len(self.starts), dtype=np.intp)
        for items, starts, offers, demand in self._alike:
            costs = cost[offers] if len(self._alike) > 1 else cost.reshape(offers.shape).copy()
            left, dust = demand, 1e-13 * demand
            for _ in range(offers.shape[1]):
                cheapest = costs.argmin(axis=1)
                last[items] = taking = starts + cheapest
                quantities[taking] = taken = np.minimum(left, self.most[taking])
                if not len(short := np.flatnonzero(left - taken > dust)):
                    break
                items, starts, left, dust = items[short], starts[short], (left - taken)[short], dust[short]
                costs = costs.take(short, axis=0)
                costs[np.arange(len(short)), cheapest[short]] = np.inf
        return Filled(quantities, last)

    def by_item(self, figures: np.ndarray) -> np.ndarray:
        """Sums; of booleans, counts."""
        return np.add.reduceat(figures, self.starts, dtype=int if figures.dtype == bool else None)

    def by_offer(self, figures: np.ndarray) -> np.ndarray:
        return np.repeat(figures, self.sizes)
