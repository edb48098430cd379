"""Lower bounds that need no large LP: a bound by items, and a Lagrangian relaxation for studies with many offers.

With a row for each offer that ties it to its supplier's switch, the simplex method needs minutes for the LP of a large
study. The relaxation keeps those rows and prices all the others, and comes within a hair of that LP in seconds.
Any multipliers give a true bound, so an inexact search for them can loosen it but never make it false.
"""

import math
from copy import copy
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from supplymix.schemas.numeric import Indices, Mask, Vector
from supplymix.tasks.context import current_context, one_blas_thread
from supplymix.tasks.model.program import Program
from supplymix.tasks.solve.highs import ScaledModel, Status

# The weight of the quadratic term that smooths a switch, beside that of its offers.
_SWITCH_SMOOTHING = 3.0


def bound_by_items(program: Program, cost: Vector) -> float:
    """Return a lower bound on the cost: each item from its best offer, and every other column at its best bound."""
    count, can_win = program.offer_count, program.upper[: program.offer_count] > 0
    total, is_block = 0.0, _block_columns(program)
    if count and program.item_index is not None:
        best = np.full(program.item_index[count - 1] + 1, np.inf)
        np.minimum.at(best, program.item_index[:count][can_win], cost[:count][can_win])
        best, bought = np.where(np.isfinite(best), best, 0), program.row_lower[: len(best)]
        # Surplus, uncovered demand and bundles stand in the same rows, and let the quantities add up to more or less.
        if (beside := sparse.coo_array(program.matrix[:, count:][: len(best)])).nnz:
            ends = np.where(
                best[beside.row] * beside.data > 0, program.upper[count + beside.col], program.lower[count + beside.col]
            )
            bought = np.maximum(0, bought - np.bincount(beside.row, beside.data * ends, len(best)))
        total = float(best @ bought)
    others = np.flatnonzero((cost != 0) & ~is_block & (np.arange(len(cost)) >= count))
    total += float(cost[others] @ np.where(cost > 0, program.lower, program.upper)[others])
    return total + (_Block(program).minimum(cost) if cost[is_block].any() else 0.0)


def _block_columns(program: Program) -> Mask:
    """Return the continuous columns that belong to no item: levels, a method's variables, and violations."""
    if program.item_index is None:
        return np.zeros(len(program.lower), dtype=bool)
    return np.asarray(~program.integer & (program.item_index < 0))


class _Block:
    """The few columns that may have no bounds, and the rows among them alone. They stay one small LP."""

    def __init__(self, program: Program) -> None:
        self.columns = columns = _block_columns(program)
        matrix = sparse.csr_array(program.matrix)
        inside, outside = matrix[:, columns], matrix[:, ~columns]
        self.rows = np.diff(outside.indptr) == 0
        lower, upper = program.lower[columns], program.upper[columns]
        # A level lies between the least and the most that the rest of its defining equation can be.
        defining = np.flatnonzero(~self.rows & (np.diff(inside.indptr) == 1) & (program.row_lower == program.row_upper))
        for row in defining.tolist():
            terms, own = outside[[row]], inside[[row]]
            extremes = terms.data * np.array([program.lower[~columns], program.upper[~columns]])[:, terms.indices]
            rest = np.array([extremes.min(axis=0).sum(), extremes.max(axis=0).sum()])
            ends, column = (program.row_lower[row] - rest) / own.data[0], own.indices[0]
            lower[column], upper[column] = max(lower[column], ends.min()), min(upper[column], ends.max())
        self._program = Program(
            matrix=sparse.csc_array(inside[self.rows]),
            row_lower=program.row_lower[self.rows],
            row_upper=program.row_upper[self.rows],
            lower=lower,
            upper=upper,
            scale=np.maximum(program.scale[columns], 1),
            integer=program.integer[columns],
        )

    def minimum(self, cost: Vector, objective: Vector | None = None, cutoff: float = math.inf) -> float:
        """Return the block's least cost; with a `cutoff`, where an objective on the block alone is at most that."""
        own, program = cost[self.columns], self._program
        if not own.any():
            return 0.0
        if objective is not None and math.isfinite(cutoff) and not objective[~self.columns].any():
            program = program.with_cost_cap(objective[self.columns], cutoff)
        model = ScaledModel(program)
        model.set_cost(own)
        return float(own @ (model.solution() * program.scale)) if model.solve_lp() == Status.kOptimal else -math.inf


@dataclass(frozen=True, eq=False)
class SwitchLinks:
    """The rows `column` ≤ its upper bound × `switch`, where the switch is a choice of supplier. A column has one."""

    row: Indices
    column: Indices
    switch: Indices

    @classmethod
    def of(cls, program: Program) -> "SwitchLinks":
        """Find them in the matrix. Of several switches over one column, the one with the most offers is taken."""
        if program.item_index is None:
            return cls(*np.zeros((3, 0), dtype=np.intp))
        matrix = sparse.csr_array(program.matrix)
        rows = np.flatnonzero((np.diff(matrix.indptr) == 2) & (program.row_upper == 0) & np.isinf(program.row_lower))
        first = matrix.indptr[rows]
        positive = np.where(matrix.data[first] > 0, first, first + 1)
        negative = 2 * first + 1 - positive
        column, switch = matrix.indices[positive], matrix.indices[negative]
        is_link = program.integer[switch] & (program.item_index[switch] < 0) & (program.upper[switch] == 1)
        is_link &= (program.item_index[column] >= 0) & (program.lower[column] == 0) & (matrix.data[positive] == 1)
        is_link &= -matrix.data[negative] == program.upper[column]
        rows, column, switch = rows[is_link], column[is_link], switch[is_link]
        widest_first = np.argsort(-np.bincount(switch)[switch], kind="stable")
        chosen = widest_first[np.unique(column[widest_first], return_index=True)[1]]
        return cls(rows[chosen], column[chosen], switch[chosen])


class LagrangianRelaxation:
    """Prices every row but the `SwitchLinks`, which leaves a small problem for each supplier.

    The dual is smoothed by a quadratic term on each column and maximised by L-BFGS-B, with ever less smoothing. That
    also gives `x`, which is close to the LP's solution. Inside, each column runs from 0 to 1.
    """

    def __init__(self, program: Program, cost: Vector, links: SwitchLinks) -> None:
        assert program.item_index is not None
        self.program, self.cost, self.links, self._block = program, cost, links, _Block(program)
        is_block, matrix = self._block.columns, sparse.csr_array(program.matrix)
        self._width = np.where(is_block | (program.upper == 0), np.maximum(program.scale, 1), program.upper)
        self.priced_rows = np.setdiff1d(np.arange(matrix.shape[0]), links.row)
        self._matrix = sparse.csr_array(matrix[self.priced_rows] @ sparse.diags_array(self._width))
        self._transposed, self._squares = sparse.csr_array(self._matrix.T), self._matrix.multiply(self._matrix)
        row_lower, row_upper = program.row_lower[self.priced_rows], program.row_upper[self.priced_rows]
        self._sides = np.where(np.isfinite(row_upper), row_upper, row_lower)
        self._dual_lower = np.where(np.isfinite(row_lower), -np.inf, 0.0)
        self._dual_upper = np.where(np.isfinite(row_upper), np.inf, 0.0)
        assert (np.isinf(row_lower) | np.isinf(row_upper) | (row_lower == row_upper)).all(), "no row is a range"

        self._cost = cost * self._width
        self._sizes = self._column_sizes()
        self._lower, self._upper = program.lower / self._width, program.upper / self._width
        self._point = np.clip(0.0, self._lower, self._upper)
        self.duals = np.zeros(len(self.priced_rows))
        offers, items = slice(program.offer_count), program.item_index[: program.offer_count]
        cheapest = np.full(items[-1] + 1, np.inf)
        np.minimum.at(cheapest, items, np.where(program.upper[offers] > 0, cost[offers], np.inf))
        self.duals[: len(cheapest)] = -np.where(np.isfinite(cheapest), cheapest, 0)

    @property
    def x(self) -> Vector:
        """The solution of the smoothed problem, in the programme's own units."""
        return np.asarray(self._point * self._width)

    def _column_sizes(self) -> Vector:
        """Return about how much each column's choice matters to the cost, by which its smoothing is weighted."""
        program, is_block = self.program, self._block.columns
        assert program.item_index is not None
        offers, items = slice(program.offer_count), program.item_index[: program.offer_count]
        per_unit = self.cost[offers]
        if not per_unit.any() and is_block.any():  # a method's cost reaches the offers through the rows of its levels
            touched = abs(sparse.csr_array(program.matrix[:, is_block])).sum(axis=1)
            through = np.divide(1, touched, out=np.zeros(len(touched)), where=touched > 0)
            per_unit = (through @ abs(program.matrix[:, offers])) / max(1, int((through > 0).sum()) // 3)
        least = np.minimum.reduceat(per_unit, np.flatnonzero(np.diff(items, prepend=-1)))
        demand = np.where(program.item_index >= 0, program.row_lower[program.item_index], np.inf)
        useful = np.minimum(program.upper, demand)[offers]
        spread = np.bincount(items, (per_unit - least[items]) * useful) / np.bincount(items)
        spread = np.maximum(spread, 0.01 * spread.mean()) if spread.any() else np.ones(len(spread))
        sizes = np.where(program.item_index >= 0, spread[program.item_index], 0.0)
        of_offers = np.bincount(self.links.switch, sizes[self.links.column], len(sizes)) * len(spread) / len(items)
        of_switches = _SWITCH_SMOOTHING * np.maximum(of_offers + np.abs(self._cost), spread.mean())
        if (program.upper > demand)[offers].any():  # with surplus; a unit must weigh the same however wide its column
            is_wide = ~program.integer & (program.upper > demand) & (demand > 0)
            sizes[is_wide] *= (program.upper[is_wide] / demand[is_wide]) ** 2
        return np.where(is_block, spread.sum() / 30, np.where(program.item_index < 0, of_switches, sizes))

    def improve(self, smoothing: float, steps: int) -> None:
        """Take so many steps toward the best multipliers, with this much smoothing."""
        from scipy.optimize import Bounds, minimize  # slow to import, and needed only for large studies

        current_context().raise_if_cancelled()
        weights, column, switch = smoothing * self._sizes, self.links.column, self.links.switch
        is_linked = np.zeros(len(weights), dtype=bool)
        is_linked[column] = True
        # The proximal term is centred on the last point, but an offer's part of its supplier starts from nothing.
        centre, linked_weights = np.where(is_linked, 0.0, self._point), weights[column]
        curvature = self._squares @ (np.where(is_linked, 0.1, 1.0) / weights)
        units = 1 / np.sqrt(np.where(curvature > 0, curvature, 1))

        def negative_dual(scaled: Vector) -> tuple[float, Vector]:
            duals = scaled * units
            reduced = self._cost + self._transposed @ duals
            linked = reduced[column]
            parts = np.clip(-linked / linked_weights, 0, 1)
            reduced += np.bincount(switch, parts * (linked + linked_weights / 2 * parts), len(reduced))
            reduced[column] = 0
            point = np.clip(centre - reduced / weights, self._lower, self._upper)
            value = reduced @ point + weights @ (point - centre) ** 2 / 2 - duals @ self._sides
            point[column] = parts * point[switch]
            self._point = point
            return -float(value), (self._sides - self._matrix @ point) * units

        with one_blas_thread():
            best = minimize(
                negative_dual,
                self.duals / units,
                jac=True,
                method="L-BFGS-B",
                bounds=Bounds(self._dual_lower, self._dual_upper),
                options={"maxiter": steps, "maxfun": 2 * steps, "ftol": 0, "gtol": 0},
            )
            negative_dual(best.x)
        self.duals = best.x * units

    def copy(self) -> "LagrangianRelaxation":
        """Return a relaxation that can be changed apart from this one."""
        other = copy(self)
        other._lower = self._lower.copy()
        return other

    def fix_on(self, switches: Indices) -> None:
        """Keep these switches on from now, for a dive. That moves `x` and the multipliers, but `bound` stays true."""
        self._lower[switches] = 1

    def bound(self, cutoff: float = math.inf) -> float:
        """Return a value that the cost cannot go below, or the cutoff if that is less."""
        return min(cutoff, self._exact(cutoff)[0])

    def with_reduced_cost_fixing(self, cutoff: float) -> Program:
        """Return the programme with each binary fixed whose other value is proven to cost more than the cutoff."""
        program, (bound, reduced) = self.program, self._exact(cutoff)
        room = cutoff - bound + 1e-9 * (abs(cutoff) + np.abs(self._cost).max())
        if_on, if_off = np.maximum(reduced, 0), np.maximum(-reduced, 0)
        if_on[self.links.column] += if_on[self.links.switch]
        if_off[self.links.column] = 0
        is_binary = program.integer & (program.lower == 0) & (program.upper == program.scale)
        return replace(
            program,
            lower=np.where(is_binary & (if_off > room), program.upper, program.lower),
            upper=np.where(is_binary & (if_on > room), 0.0, program.upper),
        )

    def _exact(self, cutoff: float) -> tuple[float, Vector]:
        """Return the dual's value with no smoothing, and the reduced costs. A switch's includes its offers' gains."""
        program, column, is_block = self.program, self.links.column, self._block.columns
        duals = np.where(self._block.rows[self.priced_rows], 0.0, self.duals)
        reduced = self._cost + self._transposed @ duals
        reduced += np.bincount(self.links.switch, np.minimum(reduced[column], 0), len(reduced))
        is_counted = ~is_block
        is_counted[column] = False
        best = np.where(reduced > 0, program.lower, program.upper)[is_counted] / self._width[is_counted]
        of_block = self._block.minimum(reduced / self._width, self.cost, cutoff)
        return float(reduced[is_counted] @ best - duals @ self._sides) + of_block, reduced
