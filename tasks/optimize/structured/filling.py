"""With nothing to tie the items together, an LP is a sort: each item is filled from its cheapest offers."""

from dataclasses import dataclass

import numpy as np

from supplymix.schemas.problem import Numbers, Vector


@dataclass(frozen=True, eq=False)
class Filled:
    """`last` has, for each offer, the position of the offer that completes its item."""

    quantities: Vector
    last: Numbers


class Filler:
    """`item` is rising. `demand` and `most` are by offer, as are all costs."""

    def __init__(self, item: Numbers, demand: Vector, most: Vector) -> None:
        self.most = most
        self.starts = np.flatnonzero(np.diff(item, prepend=-1))
        self.sizes = np.diff(self.starts, append=len(item))
        # Items with equally many offers are sorted together, as the rows of one array.
        self._alike = []
        for size in np.unique(self.sizes).tolist():
            items = np.flatnonzero(self.sizes == size)
            starts = self.starts[items, None]
            self._alike.append((items, starts, starts + np.arange(size), demand[starts]))

    def fill(self, cost: Vector) -> Filled:
        quantities, last = np.zeros(len(cost)), np.empty(len(self.starts), dtype=np.intp)
        for items, starts, offers, demand in self._alike:
            ranked = np.ascontiguousarray((cost[offers].argsort(axis=1, kind="stable") + starts).T)
            left, open_ = demand[:, 0].copy(), np.arange(len(items))
            dust = 1e-13 * left
            for offers_of_rank in ranked:
                taking = offers_of_rank[open_]
                quantities[taking] = taken = np.minimum(left, self.most[taking])
                last[items[open_]] = taking
                left -= taken
                if not (is_short := left > dust).any():
                    break
                left, dust, open_ = left[is_short], dust[is_short], open_[is_short]
        return Filled(quantities, self.by_offer(last))

    def by_item(self, figures: np.ndarray) -> np.ndarray:
        """Sums; of booleans, counts."""
        return np.add.reduceat(figures, self.starts, dtype=int if figures.dtype == bool else None)

    def by_offer(self, figures: np.ndarray) -> np.ndarray:
        return np.repeat(figures, self.sizes)
