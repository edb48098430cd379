"""Columns that are fixed multiples of a binary, as a bundle's quantities are of its choice.

A search is far quicker without them, and exact where it would else hold each equation only to a tolerance.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from supplymix.schemas.numeric import Indices, Vector


@dataclass(frozen=True, eq=False)
class Multiples:
    """In every solution, x[column] = factor × x[source]."""

    column: Indices
    source: Indices
    factor: Vector

    def fold(self, cost: Vector) -> Vector:
        """Return a cost that has the same value in every solution, and none on the multiples."""
        folded = cost + np.bincount(self.source, cost[self.column] * self.factor, len(cost))
        folded[self.column] = 0
        return folded

    def fold_rows(self, matrix: sparse.csc_array) -> sparse.csc_array:
        """Return the matrix with each of its rows folded. The equations of the multiples come out empty."""
        targets, factors = np.arange(width := matrix.shape[1]), np.ones(width)
        targets[self.column], factors[self.column] = self.source, self.factor
        folded = sparse.csc_array(matrix @ sparse.csc_array((factors, (np.arange(width), targets)), (width, width)))
        folded.eliminate_zeros()
        return folded

    def fold_bounds(self, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
        """Return bounds that hold each multiple at 0, and its binary to what the multiple's own allowed."""
        lower, upper = lower.copy(), upper.copy()
        lower[self.source[lower[self.column] > 1e-9 * self.factor]] = 1
        upper[self.source[upper[self.column] < (1 - 1e-9) * self.factor]] = 0
        upper[self.source[lower[self.column] > (1 + 1e-9) * self.factor]] = 0
        return self.without(lower), self.without(upper)

    def without(self, x: Vector) -> Vector:
        """Return a copy of x with the multiples at 0."""
        x = x.copy()
        x[self.column] = 0
        return x

    def restore(self, x: Vector) -> Vector:
        """Return a copy of x with the multiples at the values that their binaries give."""
        x = x.copy()
        x[self.column] = self.factor * x[self.source]
        return x
