"""What is still open in an LP after the costs so far: some offers, the few other columns, and the rows between."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from supplymix.schemas.numeric import Indices, Mask, Vector
from supplymix.tasks.model.program import Program
from supplymix.tasks.solve.decomposition.greedy import Filler

# Two costs are the same if they agree to this part of the terms that they were summed from.
_SAME = 1e-10


@dataclass(frozen=True, eq=False)
class Priced:
    """The offers at given prices for the rows: the `best` plan, and by how much each is `dearer` than its item's last.

    `dearer` is 0 for a tie. `size` is that of the terms behind it.
    """

    best: Vector
    last: Indices
    dearer: Vector
    size: Vector


class Face:
    """`x` has all the columns of the program; `offers` and `others` are the positions of those that may still move.

    Every LP over the face is put as steps from `x`, which are small numbers however large the study.
    """

    def __init__(self, program: Program, items: int) -> None:
        assert program.item is not None
        self.program, count = program, int(np.count_nonzero(program.item >= 0))
        self.x: Vector = np.clip(0.0, program.lower, program.upper)
        self.offers, self.others = np.arange(count), np.arange(count, len(self.x))
        self.item: Indices = program.item[:count]
        self.of_offers, self.of_others = _narrow(program.matrix[items:, :count]), program.matrix[items:, count:]
        self.row_lower, self.row_upper = program.row_lower[items:].copy(), program.row_upper[items:].copy()
        self.filler = Filler(self.item, program.row_upper[self.item], program.upper[:count])
        self.activity: Vector = self.of_others @ self.x[count:]
        self._noise = 1e-14 * np.maximum(self.row_sizes(), 1)

    @property
    def is_tied(self) -> bool:
        """Whether any row ties offers together."""
        return bool(self.of_offers.nnz)

    @cached_property
    def _sizes(self) -> sparse.csc_array:
        return abs(self.of_offers)

    def row_sizes(self) -> Vector:
        """How far the offers could move each row, roughly."""
        return np.asarray(self._sizes @ self.filler.most)

    def move(self, offers: Vector, others: Vector) -> None:
        """By these steps."""
        lower, upper = self.program.lower, self.program.upper
        for columns, steps, matrix in ((self.offers, offers, self.of_offers), (self.others, others, self.of_others)):
            before = self.x[columns]
            self.x[columns] = after = np.clip(before + steps, lower[columns], upper[columns])
            self.activity = self.activity + matrix @ (after - before)

    def room(self, *, strictly: bool) -> tuple[Vector, Vector]:
        """By how much each row may move. Unless `strictly`, a row that is a little out of place may stay there."""
        lower, upper = self.row_lower - self.activity, self.row_upper - self.activity
        excess = self._excess() * (not strictly or np.abs(self._excess()) <= self._noise)
        return lower - excess, upper - excess

    @property
    def has_drifted(self) -> bool:
        return bool((np.abs(self._excess()) > self._noise).any())

    def _excess(self) -> Vector:
        return np.asarray(np.clip(self.activity, self.row_lower, self.row_upper) - self.activity)

    def price(self, cost: Vector, prices: Vector) -> Priced:
        own = cost[self.offers]
        reduced, size = own, np.abs(own)
        if prices.any():
            reduced, size = own - prices @ self.of_offers, size + np.abs(prices) @ self._sizes
        filled = self.filler.fill(reduced)
        last = self.filler.by_offer(filled.last)
        dearer, size = reduced - reduced[last], size + size[last]
        return Priced(filled.quantities, last, np.where(np.abs(dearer) > _SAME * size, dearer, 0.0), size)

    def misplaced(self, priced: Priced) -> Mask:
        """The offers that have too much or too little for the prices. With none, the plan is optimal."""
        given, most = self.x[self.offers], self.filler.most
        return np.asarray(np.where(priced.dearer > 0, given, (most - given) * (priced.dearer < 0)) > 1e-12 * most)

    def steps(self, chosen: Mask, *, strictly: bool) -> tuple[Program, Indices]:
        """The LP in which only the chosen offers and the other columns move, and their positions in `x`."""
        program, (_, item) = self.program, np.unique(self.item[chosen], return_inverse=True)
        columns, count, items = np.append(self.offers[chosen], self.others), len(item), item.max(initial=-1) + 1
        demand = sparse.csc_array((np.ones(count), item, np.arange(count + 1)), shape=(items, count))
        lower, upper = (np.append(np.zeros(items), it) for it in self.room(strictly=strictly))
        return Program(
            matrix=sparse.block_array([[demand, None], [self.of_offers[:, chosen], self.of_others]], format="csc"),
            row_lower=lower,
            row_upper=upper,
            lower=program.lower[columns] - self.x[columns],
            upper=program.upper[columns] - self.x[columns],
            unit=program.unit[columns],
            integer=program.integer[columns],
        ), columns

    def keep_to_optima(self, cost: Vector, prices: Vector, priced: Priced) -> None:
        """Close every column and row that has a price, as `solver.minimise` does."""
        terms = abs(self.of_others)
        size = np.abs(cost[self.others]) + np.abs(prices) @ terms
        is_free = np.abs(cost[self.others] - prices @ self.of_others) <= 10 * _SAME * size
        is_free |= np.isinf(self.program.lower[self.others]) & np.isinf(self.program.upper[self.others])
        self.others, self.of_others = self.others[is_free], self.of_others[:, is_free]
        ends = np.where(prices > 0, self.row_lower, self.row_upper)
        is_priced = (prices != 0) & np.isfinite(ends)
        self.row_lower[is_priced] = self.row_upper[is_priced] = ends[is_priced]

        is_free = ((priced.dearer == 0) | self.misplaced(priced)) & (self.filler.most > 0)
        is_free &= self.filler.by_offer(self.filler.by_item(is_free) > 1)
        if is_free.all():
            return
        given = self.x[self.offers]
        demand = self.filler.by_offer(self.filler.by_item(given * is_free))[is_free]
        self.offers, self.item, self.of_offers = self.offers[is_free], self.item[is_free], self.of_offers[:, is_free]
        self.filler = Filler(self.item, demand, self.filler.most[is_free])
        vars(self).pop("_sizes", None)


def _narrow(matrix: sparse.csc_array) -> sparse.csc_array:
    return sparse.csc_array((matrix.data, *sparse.safely_cast_index_arrays(matrix)), shape=matrix.shape)
