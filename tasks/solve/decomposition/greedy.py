"""The pricing subproblem. With no row to link the items, each is a continuous knapsack: cheapest offer first."""

from dataclasses import dataclass

import numpy as np

from supplymix.schemas.numeric import Indices, Vector


@dataclass(frozen=True, eq=False)
class GreedyPlan:
    """The optimal quantities, and for each item the position of its marginal offer: the one that completes it."""

    quantities: Vector
    marginal: Indices


class GreedySolver:
    """Meets every item's demand at least cost. `item_index` is rising; `demand`, `capacity` and costs are by offer."""

    def __init__(self, item_index: Indices, demand: Vector, capacity: Vector) -> None:
        self.capacity = capacity
        self._offsets = np.flatnonzero(np.diff(item_index, prepend=-1))
        self._offer_counts = np.diff(self._offsets, append=len(item_index))
        self.item_count = len(self._offsets)
        # Items with equally many offers are solved together, as the rows of one array.
        self._batches = []
        for count in np.unique(self._offer_counts).tolist():
            items = np.flatnonzero(self._offer_counts == count)
            offsets = self._offsets[items]
            self._batches.append((items, offsets, offsets[:, None] + np.arange(count), demand[offsets]))

    def solve(self, cost: Vector) -> GreedyPlan:
        """Return the cheapest plan. A few offers fill most items, so picking the next cheapest beats sorting all."""
        quantities, marginal = np.zeros(len(cost)), np.empty(self.item_count, dtype=np.intp)
        for items, offsets, offers, demand in self._batches:
            costs = cost[offers] if len(self._batches) > 1 else cost.reshape(offers.shape).copy()
            left, noise = demand, 1e-13 * demand
            for _ in range(offers.shape[1]):
                cheapest = costs.argmin(axis=1)
                marginal[items] = chosen = offsets + cheapest
                quantities[chosen] = taken = np.minimum(left, self.capacity[chosen])
                if not len(short := np.flatnonzero(left - taken > noise)):
                    break
                items, offsets, left, noise = items[short], offsets[short], (left - taken)[short], noise[short]
                costs = costs.take(short, axis=0)
                costs[np.arange(len(short)), cheapest[short]] = np.inf
        return GreedyPlan(quantities, marginal)

    def sum_by_item(self, by_offer: np.ndarray) -> np.ndarray:
        """Return each item's sum over its offers; of booleans, the count."""
        return np.add.reduceat(by_offer, self._offsets, dtype=int if by_offer.dtype == bool else None)

    def to_offers(self, by_item: np.ndarray) -> np.ndarray:
        """Repeat each item's figure for each of its offers."""
        return np.repeat(by_item, self._offer_counts)
