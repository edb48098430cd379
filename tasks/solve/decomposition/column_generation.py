"""Column generation: a small master LP mixes plans, and its duals say which plan the greedy subproblem finds next.

The items are dealt into blocks, each with a convex combination of its own, which takes far fewer rounds than one would.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from supplymix.schemas.numeric import Indices, Vector
from supplymix.tasks.context import Watchdog
from supplymix.tasks.solve.decomposition.face import Face
from supplymix.tasks.solve.highs import SolverError, Status, new_highs, run

BLOCKS = 32
MAX_ROUNDS = 400
_COST_SCALE = 1e3  # the size that costs are brought to; the next three are on that scale
_GAP, _FEASIBLE, _INFEASIBLE = 1e-2, 1e-9, 1e-4
_PRIMAL_SIMPLEX, _DUAL_SIMPLEX = 4, 1  # the first suits best, as new columns leave the basis feasible
_SMOOTHING = 0.5  # the part that the best duals so far have in those tried next (Wentges), which damps their swings


@dataclass(frozen=True, eq=False)
class _DualPoint:
    """Duals of the linking rows. `constant` is what all but the offers add to the Lagrangian bound there, or less."""

    duals: Vector
    constant: float

    def toward(self, other: "_DualPoint", part: float) -> "_DualPoint":
        return _DualPoint(
            part * other.duals + (1 - part) * self.duals, part * other.constant + (1 - part) * self.constant
        )


class RestrictedMaster:
    """The master LP over a face, for one call of `phase_one` or `phase_two`.

    Its columns are the face's other columns, in phase one two artificials for each row, and the steps to each plan
    found. `is_exact` says that its last solve met the full tolerance.
    """

    def __init__(self, face: Face, watchdog: Watchdog) -> None:
        self._face, self._watchdog, self.is_exact = face, watchdog, False
        magnitudes, items = face.row_magnitudes(), face.greedy.item_count
        self._row_scale = 1 / np.where(magnitudes > 0, magnitudes / 16, 1)
        self._block_count = min(items, BLOCKS)
        self._block_index = face.greedy.to_offers(np.arange(items) % self._block_count)
        self._plans: list[tuple[sparse.csc_array, Indices]] = []  # each with the blocks that took a column from it
        self._origin = self._by_block(face.x[face.offers])

        self._highs, rows = new_highs(), face.row_count + self._block_count
        self._highs.setOptionValue("presolve", "off")
        self._highs.addRows(rows, np.full(rows, -np.inf), np.ones(rows), 0, [], [], [])
        others = self._row_scale[:, None] * face.other_matrix.toarray()
        largest = np.abs(others).max(axis=0, initial=0)
        self._other_scale = 1 / np.where(largest > 0, largest, 1)
        lower, upper = (
            (bound - face.x)[face.others] / self._other_scale for bound in (face.program.lower, face.program.upper)
        )
        self._add_columns(others * self._other_scale, np.zeros(len(largest)), lower, upper)
        self._add_columns(np.zeros((rows, 1)), np.zeros(1))  # HiGHS solves no LP that has no column

    def phase_one(self) -> bool:
        """Move the face to a point that holds its linking rows, and return whether there is one."""
        face, artificials = self._face, sparse.eye_array(self._face.row_count)
        self._add_columns(sparse.hstack([artificials, -artificials]), np.full(2 * face.row_count, _COST_SCALE))
        self._set_row_bounds(*face.row_step_bounds(strict=True))
        value, bound, _ = self._generate_columns(np.zeros(len(face.offers)), is_phase_one=True)
        if bound > _INFEASIBLE:
            return False
        if value > _FEASIBLE:
            raise SolverError("the rows leave next to no room")
        self._move_face()
        return True

    def phase_two(self, cost: Vector) -> Vector:
        """Move the face near its least cost, and return the duals of the linking rows there."""
        face = self._face
        offer_cost, other_cost = cost[face.offers], cost[face.others] * self._other_scale
        factor = _COST_SCALE / max(np.abs(offer_cost) @ face.greedy.capacity / 16, np.abs(other_cost).max(initial=0))
        self._set_row_bounds(*face.row_step_bounds(strict=False))
        self._highs.changeColsCost(len(other_cost), np.arange(len(other_cost), dtype=np.int32), other_cost * factor)
        _, _, duals = self._generate_columns(offer_cost * factor, is_phase_one=False)
        self._move_face()
        return duals / factor

    def _generate_columns(self, cost: Vector, *, is_phase_one: bool) -> tuple[float, float, Vector]:
        """Add plans until none gains much. Return the least cost found, a lower bound on it, and the last duals."""
        face, bound, centre, smoothing = self._face, -np.inf, None, 0.0
        origin_activity, origin_cost = (face.offer_matrix @ self._origin).toarray(), cost @ self._origin
        while True:
            self._watchdog.check()
            value, duals, convexity_duals = self._solve()
            if (is_phase_one and value <= _FEASIBLE) or len(self._plans) >= MAX_ROUNDS or not self.is_exact:
                return value, bound, duals
            tried = _DualPoint(duals, value - convexity_duals.sum())
            tried = tried.toward(centre or tried, smoothing)
            plan = self._by_block(face.greedy.solve(cost - tried.duals @ face.offer_matrix).quantities)
            row_steps, costs = (face.offer_matrix @ plan).toarray() - origin_activity, cost @ plan - origin_cost
            if (lagrangian := tried.constant + float((costs - tried.duals @ row_steps).sum())) > bound:
                bound, centre = lagrangian, tried
            gaining = np.flatnonzero(costs - duals @ row_steps - convexity_duals < -1e-9)
            is_close = not len(gaining) or (not is_phase_one and value - bound <= _GAP)
            if (is_close and not smoothing) or (is_phase_one and bound > _INFEASIBLE):
                return value, bound, duals
            smoothing = 0.0 if is_close else _SMOOTHING
            self._plans.append((plan, gaining))
            columns = np.vstack([self._row_scale[:, None] * row_steps, np.eye(self._block_count)])
            self._add_columns(columns[:, gaining], costs[gaining])

    def _solve(self) -> tuple[float, Vector, Vector]:
        """Return the master's cost, and the duals of its linking and convexity rows.

        Plans that are nearly alike can trip HiGHS up, so it gets three tries.
        """
        highs = self._highs
        for strategy, tolerance in ((_PRIMAL_SIMPLEX, 1e-9), (_DUAL_SIMPLEX, 1e-9), (_DUAL_SIMPLEX, 1e-6)):
            highs.setOptionValue("simplex_strategy", strategy)
            for option in ("primal_feasibility_tolerance", "dual_feasibility_tolerance"):
                highs.setOptionValue(option, tolerance)
            run(highs)
            if highs.getModelStatus() == Status.kOptimal:
                break
            highs.clearSolver()
        else:
            raise SolverError("no optimal mix of plans")
        self.is_exact = tolerance == 1e-9
        duals, rows = np.array(highs.getSolution().row_dual), self._face.row_count
        duals[np.abs(duals) < 1e-9] = 0
        return highs.getObjectiveValue(), duals[:rows] * self._row_scale, duals[rows:]

    def _move_face(self) -> None:
        """Move the face's point to the master's mix of plans."""
        x, shares = np.array(self._highs.getSolution().col_value), np.zeros((len(self._plans), self._block_count))
        end = len(x)
        for position, (_, blocks) in reversed(list(enumerate(self._plans))):
            shares[position, blocks], end = np.maximum(0, x[end - len(blocks) : end]), end - len(blocks)
        shares /= np.maximum(1, shares.sum(axis=0))  # so that the demand is met exactly, whatever HiGHS let pass
        step = -(self._origin @ shares.sum(axis=0))
        for (plan, _), own_shares in zip(self._plans, shares, strict=True):
            if own_shares.any():
                step += plan @ own_shares
        self._face.apply_step(step, x[: len(self._other_scale)] * self._other_scale)

    def _by_block(self, quantities: Vector) -> sparse.csc_array:
        """Return a plan as a matrix with a column for each block."""
        won = np.flatnonzero(quantities)
        won = won[np.argsort(self._block_index[won].astype(np.uint8), kind="stable")]
        offsets = np.searchsorted(self._block_index[won], np.arange(self._block_count + 1))
        # With wider indices here, scipy would copy the face's matrix for every product.
        cells = quantities[won], won.astype(np.int32), offsets.astype(np.int32)
        return sparse.csc_array(cells, shape=(len(quantities), self._block_count))

    def _set_row_bounds(self, lower: Vector, upper: Vector) -> None:
        scaled = zip((lower * self._row_scale).tolist(), (upper * self._row_scale).tolist(), strict=True)
        for row, bounds in enumerate(scaled):
            self._highs.changeRowBounds(row, *bounds)

    def _add_columns(
        self, columns: Vector, cost: Vector, lower: Vector | float = 0, upper: Vector | float = np.inf
    ) -> None:
        matrix, zeros = sparse.csc_array(columns), np.zeros(len(cost))
        cells = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        self._highs.addCols(len(cost), cost, lower + zeros, upper + zeros, *cells)
