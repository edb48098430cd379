"""A programme with its fixed columns taken out, and the LPs that are left once some or all integers are chosen."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from supplymix.schemas.numeric import Mask, Vector
from supplymix.tasks.model.program import Program
from supplymix.tasks.solve.highs import SolverError
from supplymix.tasks.solve.lexicographic import minimise_lp_with_retry

# By how much a row that is taken out may fail, as a fraction of its terms: an equation, and a limit.
_EQUATION_NOISE, _LIMIT_NOISE = 1e-13, 1e-9


@dataclass(frozen=True, eq=False)
class Restriction:
    """A smaller `program` over the `kept` columns of a larger one, whose other columns have `fixed` values."""

    program: Program
    kept: Mask
    fixed: Vector

    def expand(self, x: Vector) -> Vector:
        """Return a solution of the smaller programme as one of the larger."""
        expanded = self.fixed.copy()
        expanded[self.kept] = x
        return expanded


def restrict(program: Program) -> Restriction | None:
    """Turn each row with one free column into a bound, and drop the fixed columns; None if that shows no solution.

    Closing a supplier thus closes its offers exactly, where a solver would allow a tolerance times the big-M.
    """
    matrix, lower, upper = sparse.csr_array(program.matrix), program.lower.copy(), program.upper.copy()
    row_lower, row_upper, is_open = program.row_lower, program.row_upper, np.ones(matrix.shape[0], dtype=bool)
    pattern, sizes = (matrix != 0).astype(float), abs(matrix)
    while True:
        is_free = lower < upper
        fixed = np.where(is_free, 0.0, lower)
        activity, free_counts = matrix @ fixed, pattern @ is_free
        single = np.flatnonzero(is_open & (free_counts == 1))
        if not len(single):
            break
        entries = sparse.coo_array(matrix[single].multiply(is_free))
        entries.eliminate_zeros()
        rows, columns = single[entries.row], entries.col
        ends = np.sort([(end[rows] - activity[rows]) / entries.data for end in (row_lower, row_upper)], axis=0)
        steps, is_integer = program.scale[columns], program.integer[columns]
        least = np.where(is_integer, np.ceil(ends[0] / steps - 1e-9) * steps, ends[0])
        most = np.where(is_integer, np.floor(ends[1] / steps + 1e-9) * steps, ends[1])
        # Bounds that cross close on a point, and the test of the rows below then says whether that was only noise.
        np.maximum.at(lower, columns, np.minimum(least, upper[columns]))
        np.minimum.at(upper, columns, np.maximum(most, lower[columns]))
        is_open[single] = False

    is_settled = free_counts == 0
    noise = np.where(row_lower == row_upper, _EQUATION_NOISE, _LIMIT_NOISE) * (sizes @ np.abs(fixed))
    if (is_settled & (np.maximum(row_lower - activity, activity - row_upper) > noise)).any():
        return None
    is_kept_row = is_open & ~is_settled
    smaller = Program(
        matrix=sparse.csc_array(matrix[is_kept_row][:, is_free]),
        row_lower=(row_lower - activity)[is_kept_row],
        row_upper=(row_upper - activity)[is_kept_row],
        lower=lower[is_free],
        upper=upper[is_free],
        scale=program.scale[is_free],
        integer=program.integer[is_free],
        item_index=None if program.item_index is None else program.item_index[is_free],
    )
    return Restriction(smaller, is_free, fixed)


def solve_with_fixed(program: Program, chosen: Mask, x: Vector, costs: Sequence[Vector]) -> Vector | None:
    """Return the LP's lexicographic minimum with the chosen columns as in x, which may lack the last, free, columns."""
    x = program.rounded(np.pad(x, (0, len(program.lower) - len(x))))
    if (restricted := restrict(program.with_fixed(chosen, x))) is None:
        return None
    if not restricted.kept.any():
        return restricted.fixed
    with suppress(SolverError):
        rest = minimise_lp_with_retry(restricted.program, [cost[restricted.kept] for cost in costs], math.inf)
        return None if rest is None else restricted.expand(rest)
    return None


def solve_with_fixed_integers(program: Program, x: Vector, costs: Sequence[Vector]) -> Vector | None:
    """Return the best solution with the integers of x, but with each switch off that turns out to have no order."""
    solved = solve_with_fixed(program, program.integer, x, costs)
    if solved is None or not program.switches:
        return solved
    idle = program.switches.idle(program.multiples.restore(solved) if program.multiples else solved)
    if not program.integer[idle].any():
        return solved
    switched_off = solved.copy()
    switched_off[idle] = 0
    again = solve_with_fixed(program, program.integer, switched_off, costs)
    return solved if again is None else again
