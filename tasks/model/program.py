"""A linear programme as matrices."""

from dataclasses import dataclass

from scipy import sparse

from supplymix.schemas.numeric import Indices, Mask, Vector


@dataclass(frozen=True, eq=False)
class Program:
    """row_lower ≤ matrix·x ≤ row_upper and lower ≤ x ≤ upper. The solver sees x in multiples of `unit`.

    `item` numbers the item that each column belongs to; −1 is none, as for the choice of a supplier.
    `demand_rows` opens the structured path: so many first rows each sum one item's offers, which stand together.
    """

    matrix: sparse.csc_array
    row_lower: Vector
    row_upper: Vector
    lower: Vector
    upper: Vector
    unit: Vector
    integer: Mask
    item: Indices | None = None
    demand_rows: int | None = None
