"""A mixed-integer linear programme as matrices, which can cross a hand-off where a Pyomo model cannot."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from supplymix.schemas.numeric import Indices, Mask, Vector


@dataclass(frozen=True, eq=False)
class Program:
    """The constraints row_lower ≤ matrix · x ≤ row_upper and lower ≤ x ≤ upper. Objectives are passed beside it.

    The solver sees each column in multiples of its `scale`. `item_index` gives the item that each column belongs to,
    or −1 for none, as for the choice of a supplier. `demand_rows` is set where the programme can be decomposed by item:
    that many first rows each sum one item's offers, which are adjacent columns.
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


@dataclass(frozen=True)
class ColumnBlocks:
    """Where each kind of variable lies among a programme's columns. Each block is a slice, as in `x[blocks.levels]`.

    In order: a quantity for each offer; the auxiliary variables of order terms, costs and rules; and, once a method is
    joined to those, the criteria's levels φ and the method's own variables.
    """

    offer_count: int
    auxiliary_count: int = 0
    level_count: int = 0
    method_count: int = 0

    @property
    def width(self) -> int:
        """The number of columns."""
        return self.offer_count + self.auxiliary_count + self.level_count + self.method_count

    @property
    def quantities(self) -> slice:
        """The quantity ordered of each offer."""
        return slice(0, self.offer_count)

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
