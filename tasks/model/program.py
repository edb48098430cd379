"""A mixed-integer linear programme as matrices, which can cross a hand-off where a Pyomo model cannot."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from supplymix.schemas.numeric import Indices, Mask, Vector
from supplymix.tasks.model.multiples import Multiples
from supplymix.tasks.model.switches import Switches


@dataclass(frozen=True, eq=False)
class Program:
    """The constraints row_lower ≤ matrix · x ≤ row_upper and lower ≤ x ≤ upper. Objectives are passed beside it.

    The solver sees each column in multiples of its `scale`, and an `integer` column is a whole multiple of it.
    `item_index` gives the item that each column belongs to, or −1 for none, as for the choice of a supplier.

    The first `offer_count` columns are quantities, and the first rows then sum them by item, with any
    surplus and uncovered demand. `demand_rows` counts those
    rows, and is set only where the programme may be solved by decomposition.
    """

    matrix: sparse.csc_array
    row_lower: Vector
    row_upper: Vector
    lower: Vector
    upper: Vector
    scale: Vector
    integer: Mask
    item_index: Indices | None = None
    demand_rows: int | None = None
    offer_count: int = 0
    switches: Switches | None = None
    multiples: Multiples | None = None

    def with_rows(self, rows: sparse.csr_array, upper: ArrayLike = 0.0) -> "Program":
        """Return the programme with the further constraints rows · x ≤ upper."""
        count = rows.shape[0]
        return replace(
            self,
            matrix=sparse.csc_array(sparse.vstack([self.matrix.tocsr(), rows])),
            row_lower=np.append(self.row_lower, np.full(count, -np.inf)),
            row_upper=np.append(self.row_upper, np.broadcast_to(upper, count)),
        )

    def with_cost_cap(self, cost: Vector, cap: float) -> "Program":
        """Return the programme with the further constraint cost · x ≤ cap."""
        return self.with_rows(sparse.csr_array(cost[None]), cap)

    def without_idle_switches(self, cost: Vector) -> "Program":
        """Return the programme in which a switch cannot lower this cost by being on without an order."""
        if not self.switches:
            return self
        return self.with_rows(self.switches.lower_links(len(cost), np.flatnonzero(cost < 0)))

    def with_fixed(self, chosen: Mask, x: Vector) -> "Program":
        """Return the programme with the chosen columns fixed at their values in x."""
        return replace(self, lower=np.where(chosen, x, self.lower), upper=np.where(chosen, x, self.upper))

    def fold(self, cost: Vector) -> Vector:
        """Return a cost that has the same value in every solution, and none on a column that is a multiple."""
        return self.multiples.fold(cost) if self.multiples else cost

    def rounded(self, x: Vector) -> Vector:
        """Return x with each integer column at its nearest allowed value."""
        return np.where(self.integer, np.round(x / self.scale) * self.scale + 0.0, x)

    def fractionality(self, x: Vector) -> Vector:
        """Return how far each integer column of x is from a whole multiple of its scale, and 0 for the others."""
        return np.asarray(np.abs(x - self.rounded(x)) / self.scale)


@dataclass(frozen=True)
class ColumnBlocks:
    """Where each kind of variable lies among a programme's columns. Each block is a slice, as in `x[blocks.levels]`.

    In order: a quantity for each offer; the auxiliary variables of order terms, costs and rules; and, once a method is
    joined to those, the criteria's levels φ and the method's own variables. If the study allows them, the auxiliary
    variables start with each offer's surplus and then each item's uncovered demand.
    """

    offer_count: int
    auxiliary_count: int = 0
    level_count: int = 0
    method_count: int = 0
    surplus_count: int = 0
    uncovered_count: int = 0

    @property
    def width(self) -> int:
        """The number of columns."""
        return self.offer_count + self.auxiliary_count + self.level_count + self.method_count

    @property
    def quantities(self) -> slice:
        """The quantity ordered of each offer."""
        return slice(0, self.offer_count)

    @property
    def surplus(self) -> slice:
        """The part of each offer's quantity that goes beyond the demand."""
        return slice(self.offer_count, self.offer_count + self.surplus_count)

    @property
    def uncovered(self) -> slice:
        """The part of each item's demand that is not met."""
        return slice(self.surplus.stop, self.surplus.stop + self.uncovered_count)

    @property
    def units(self) -> slice:
        """The quantities, the surplus and the uncovered demand: all that is whole in a plan of whole units."""
        return slice(0, self.uncovered.stop)

    @property
    def auxiliary(self) -> slice:
        """Switches, numbers of packs, price tiers and the violations of soft rules."""
        return slice(self.offer_count, self.feasible_set.stop)

    @property
    def feasible_set(self) -> slice:
        """The quantities and the auxiliary variables: all that a plan is, whatever the method."""
        return slice(0, self.offer_count + self.auxiliary_count)

    @property
    def levels(self) -> slice:
        """The level φ of each goal."""
        return slice(self.feasible_set.stop, self.feasible_set.stop + self.level_count)

    @property
    def method(self) -> slice:
        """The method's own variables, in the order that it added them."""
        return slice(self.levels.stop, self.width)

    @property
    def goal_model(self) -> slice:
        """The levels and the method's variables."""
        return slice(self.levels.start, self.width)

    def embed(self, block: slice, values: Vector) -> Vector:
        """Return a vector over all the columns, with these values in the block and 0 elsewhere."""
        embedded = np.zeros(self.width)
        embedded[block] = values
        return embedded

    def mask(self, block: slice, chosen: Mask | bool = True) -> Mask:
        """Return a mask over all the columns that is true in the block, or in the chosen columns of it."""
        mask = np.zeros(self.width, dtype=bool)
        mask[block] = chosen
        return mask
