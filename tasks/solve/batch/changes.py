"""An LP over the offers, changes to it and their optima, as `NearbyLPs` takes and gives them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from supplymix.schemas.numeric import Indices, Mask, Vector
from supplymix.tasks.solve.batch.simplex import Batch

# Stands for no bound on a column that is no offer. Rows are scaled so that such columns are about 1.
UNBOUNDED = 1e3


@dataclass(frozen=True, eq=False)
class Offers:
    """The offers as columns. Every cost is a weighted sum of their `features`, and every linking row is one of them."""

    item_index: Indices
    demand: Vector  # by item
    lower: Vector
    upper: Vector
    features: Vector  # by offer and feature

    @cached_property
    def offsets(self) -> Indices:
        """The position of each item's first offer."""
        return np.flatnonzero(np.diff(self.item_index, prepend=-1))

    @cached_property
    def counts(self) -> Indices:
        """How many offers each item has."""
        return np.bincount(self.item_index)

    @cached_property
    def widths(self) -> Indices:
        """The length of each item's row in `of_items`: the most offers of any item of about its size."""
        classes = np.ceil(np.log2(np.maximum(self.counts, 8))).astype(int)
        most = np.zeros(classes.max() + 1, dtype=np.intp)
        np.maximum.at(most, classes, self.counts)
        return np.asarray(most[classes])

    def of_items(self, items: Indices) -> tuple[Indices, Mask]:
        """Return a row of offers for each item, filled up with its first, and which of them are no filling."""
        places = np.arange(self.widths[items].max())
        is_real = places < self.counts[items, None]
        return self.offsets[items, None] + places * is_real, is_real


@dataclass(frozen=True, eq=False)
class Links:
    """The linking rows, Σ feature × quantity + scale × matrix · z = rhs, and the columns z that are no offers."""

    features: Indices
    matrix: Vector
    lower: Vector
    upper: Vector
    costs: Vector  # by priority and column


@dataclass(eq=False)
class Changes(Batch):
    """For each LP, an item with its offers' features and bounds as `Offers.of_items` lays them out, and more."""

    label: Indices  # changes with the same label are much alike, and one starts from the other's basis
    item: Indices
    features: Vector
    lower: Vector
    upper: Vector
    weights: Vector  # by LP, priority and feature
    rhs: Vector
    scale: Vector


@dataclass(eq=False)
class Optima(Batch):
    """The changed LPs' optima. `quantities` and `signs` are of the changed item's offers, and `key` is a place there.

    An offer's reduced costs are `prices` · its features, less the same for its item's key. `splits` are the basic
    offers that are not keys, or −1, and `split_keys` their items' keys.
    """

    is_optimal: Mask
    is_unique: Mask  # no other column is tied with the basis
    totals: Vector  # Σ feature × quantity over all offers
    others: Vector  # the columns z
    prices: Vector
    quantities: Vector
    signs: Vector
    key: Indices
    splits: Indices
    split_keys: Indices
    split_quantities: Vector
    key_quantities: Vector
