"""The optimal face of an LP under the costs so far: the offers and other columns still free, and the linking rows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from supplymix.schemas.numeric import Indices, Mask, Vector
from supplymix.tasks.model.program import Program
from supplymix.tasks.solve.decomposition.greedy import GreedySolver

# Two costs are the same if they agree to this fraction of the terms that they were summed from.
_SAME = 1e-10


@dataclass(frozen=True, eq=False)
class Pricing:
    """The face's offers at given duals of the linking rows.

    `quantities` is the best plan at those duals. `reduced_cost` is each offer's cost above that of its item's
    `marginal` offer, and exactly 0 for a tie. `magnitude` is the size of the terms behind it.
    """

    quantities: Vector
    marginal: Indices
    reduced_cost: Vector
    magnitude: Vector


class Face:
    """A point `x` of a programme that decomposes by item, and what may still move.

    `offers` and `others` are the positions of the free columns, and `offer_matrix` and `other_matrix` their entries in
    the linking rows. Every LP over the face is put as steps from `x`, which are small numbers however large the study.
    """

    def __init__(self, program: Program) -> None:
        assert program.item_index is not None
        self.program, items, count = program, program.demand_rows, int(np.count_nonzero(program.item_index >= 0))
        self.x: Vector = np.clip(0.0, program.lower, program.upper)
        self.offers, self.others = np.arange(count), np.arange(count, len(self.x))
        self.item_index: Indices = program.item_index[:count]
        self.offer_matrix = _with_narrow_indices(program.matrix[items:, :count])
        self.other_matrix = program.matrix[items:, count:]
        self.row_lower, self.row_upper = program.row_lower[items:].copy(), program.row_upper[items:].copy()
        self.greedy = GreedySolver(self.item_index, program.row_upper[self.item_index], program.upper[:count])
        self.activity: Vector = self.other_matrix @ self.x[self.others]
        self._noise = 1e-14 * np.maximum(self.row_magnitudes(), 1)

    @property
    def row_count(self) -> int:
        """The number of linking rows."""
        return len(self.row_lower)

    @property
    def links_offers(self) -> bool:
        """Whether any free offer is in a linking row."""
        return bool(self.offer_matrix.nnz)

    @property
    def has_drifted(self) -> bool:
        """Whether rounding errors have taken a row out of its bounds."""
        return bool((np.abs(self._correction()) > self._noise).any())

    @cached_property
    def _abs_offer_matrix(self) -> sparse.csc_array:
        return abs(self.offer_matrix)

    def row_magnitudes(self) -> Vector:
        """Return roughly how far the offers could move each row."""
        return np.asarray(self._abs_offer_matrix @ self.greedy.capacity)

    def apply_step(self, offer_step: Vector, other_step: Vector) -> None:
        """Move the point by these steps, clip it to its bounds, and update the row activities."""
        lower, upper = self.program.lower, self.program.upper
        parts = (self.offers, offer_step, self.offer_matrix), (self.others, other_step, self.other_matrix)
        for columns, step, matrix in parts:
            before = self.x[columns]
            self.x[columns] = after = np.clip(before + step, lower[columns], upper[columns])
            self.activity = self.activity + matrix @ (after - before)

    def row_step_bounds(self, *, strict: bool) -> tuple[Vector, Vector]:
        """Return how far each row may move down and up. Unless `strict`, one that is a little out of place may stay."""
        correction = self._correction()
        forgiven = correction * (not strict or np.abs(correction) <= self._noise)
        return self.row_lower - self.activity - forgiven, self.row_upper - self.activity - forgiven

    def _correction(self) -> Vector:
        """Return the step that would bring each row within its bounds."""
        return np.asarray(np.clip(self.activity, self.row_lower, self.row_upper) - self.activity)

    def price(self, cost: Vector, duals: Vector) -> Pricing:
        """Solve the pricing subproblem at these duals."""
        net_cost = cost[self.offers]
        magnitude = np.abs(net_cost)
        if duals.any():
            net_cost = net_cost - duals @ self.offer_matrix
            magnitude = magnitude + np.abs(duals) @ self._abs_offer_matrix
        plan = self.greedy.solve(net_cost)
        marginal = self.greedy.to_offers(plan.marginal)
        reduced_cost, magnitude = net_cost - net_cost[marginal], magnitude + magnitude[marginal]
        reduced_cost = np.where(np.abs(reduced_cost) > _SAME * magnitude, reduced_cost, 0.0)
        return Pricing(plan.quantities, marginal, reduced_cost, magnitude)

    def misplaced(self, pricing: Pricing) -> Mask:
        """Return the offers whose quantity breaks complementary slackness. With none, the point is optimal."""
        given, capacity, reduced_cost = self.x[self.offers], self.greedy.capacity, pricing.reduced_cost
        return np.asarray(np.where(reduced_cost > 0, given, (capacity - given) * (reduced_cost < 0)) > 1e-12 * capacity)

    def step_program(self, chosen: Mask, *, strict: bool) -> tuple[Program, Indices]:
        """Return the LP in the steps of the chosen offers and the other columns, and their positions in `x`."""
        program, (_, items) = self.program, np.unique(self.item_index[chosen], return_inverse=True)
        columns, count, item_count = np.append(self.offers[chosen], self.others), len(items), items.max(initial=-1) + 1
        demand = sparse.csc_array((np.ones(count), items, np.arange(count + 1)), shape=(item_count, count))
        row_lower, row_upper = (np.append(np.zeros(item_count), bound) for bound in self.row_step_bounds(strict=strict))
        return Program(
            matrix=sparse.block_array(
                [[demand, None], [self.offer_matrix[:, chosen], self.other_matrix]], format="csc"
            ),
            row_lower=row_lower,
            row_upper=row_upper,
            lower=program.lower[columns] - self.x[columns],
            upper=program.upper[columns] - self.x[columns],
            scale=program.scale[columns],
            integer=program.integer[columns],
        ), columns

    def restrict_to_optima(self, cost: Vector, duals: Vector, pricing: Pricing) -> None:
        """Shrink the face to this cost's optima: fix every column with a reduced cost, and every row with a dual."""
        magnitude = np.abs(cost[self.others]) + np.abs(duals) @ abs(self.other_matrix)
        is_free = np.abs(cost[self.others] - duals @ self.other_matrix) <= 10 * _SAME * magnitude
        is_free |= np.isinf(self.program.lower[self.others]) & np.isinf(self.program.upper[self.others])
        self.others, self.other_matrix = self.others[is_free], self.other_matrix[:, is_free]

        active_bound = np.where(duals > 0, self.row_lower, self.row_upper)
        is_active = (duals != 0) & np.isfinite(active_bound)
        self.row_lower[is_active] = self.row_upper[is_active] = active_bound[is_active]

        greedy = self.greedy
        is_free = ((pricing.reduced_cost == 0) | self.misplaced(pricing)) & (greedy.capacity > 0)
        is_free &= greedy.to_offers(greedy.sum_by_item(is_free) > 1)
        if is_free.all():
            return
        demand = greedy.to_offers(greedy.sum_by_item(self.x[self.offers] * is_free))[is_free]
        self.offers, self.item_index = self.offers[is_free], self.item_index[is_free]
        self.offer_matrix = self.offer_matrix[:, is_free]
        self.greedy = GreedySolver(self.item_index, demand, greedy.capacity[is_free])
        vars(self).pop("_abs_offer_matrix", None)


def _with_narrow_indices(matrix: sparse.csc_array) -> sparse.csc_array:
    return sparse.csc_array((matrix.data, *sparse.safely_cast_index_arrays(matrix)), shape=matrix.shape)
