"""Column generation: a small LP mixes plans, and its prices for the rows say which plan to sort and fill next.

The items are dealt into groups, each with a mix of its own, which takes far fewer rounds than one mix would.
"""

from dataclasses import dataclass

import highspy
import numpy as np
from scipy import sparse

from supplymix.schemas.numeric import Indices, Vector
from supplymix.tasks.context import Watchdog
from supplymix.tasks.solve.decomposition.face import Face
from supplymix.tasks.solve.highs import SolverError, new_highs, run

GROUPS = 32
MOST_ROUNDS = 400
_COST = 1e3  # the size that costs are brought to; the next three are on that scale
_CLOSE, _HOLDS, _CANNOT_HOLD = 1e-2, 1e-9, 1e-4
_PRIMAL, _DUAL = 4, 1  # the first suits best, as new columns leave the basis feasible
_STEADY = 0.5  # the part that the best prices so far have in those tried next, which damps their swings


@dataclass(frozen=True, eq=False)
class _Prices:
    """Of the rows. `rest` is what all but the offers add to the bound at these prices, or less."""

    of_rows: Vector
    rest: float

    def towards(self, other: "_Prices", part: float) -> "_Prices":
        return _Prices(part * other.of_rows + (1 - part) * self.of_rows, part * other.rest + (1 - part) * self.rest)


class Master:
    """For one use. Its columns are the face's others, two of slack for each row, and the steps to each plan found."""

    def __init__(self, face: Face, watch: Watchdog) -> None:
        self._face, self._watch, self.is_exact = face, watch, False
        sizes, items = face.row_sizes(), len(face.filler.starts)
        self._scale = 1 / np.where(sizes > 0, sizes / 16, 1)
        self._groups = min(items, GROUPS)
        self._group = face.filler.by_offer(np.arange(items) % self._groups)
        self._plans: list[tuple[sparse.csc_array, Indices]] = []  # each with the groups that took a column from it
        self._start = self._by_group(face.x[face.offers])

        self._highs, rows = new_highs(), len(sizes) + self._groups
        self._highs.setOptionValue("presolve", "off")
        self._highs.addRows(rows, np.full(rows, -np.inf), np.ones(rows), 0, [], [], [])
        others = self._scale[:, None] * face.of_others.toarray()
        largest = np.abs(others).max(axis=0, initial=0)
        self._unit = 1 / np.where(largest > 0, largest, 1)
        room = [(it - face.x)[face.others] / self._unit for it in (face.program.lower, face.program.upper)]
        self._add(others * self._unit, np.zeros(len(largest)), *room)
        self._add(np.zeros((rows, 1)), np.zeros(1))  # HiGHS solves no LP that has no column

    def reach_the_rows(self) -> bool:
        """Moves the face to a point that holds its rows, if there is one."""
        face, slack = self._face, sparse.eye_array(len(self._scale))
        self._add(sparse.hstack([slack, -slack]), np.full(2 * len(self._scale), _COST))
        self._limit_rows(*face.room(strictly=True))
        value, bound, _ = self._generate(np.zeros(len(face.offers)), is_for_room=True)
        if bound > _CANNOT_HOLD:
            return False
        if value > _HOLDS:
            raise SolverError("the rows leave next to no room")
        self._move()
        return True

    def approach(self, cost: Vector) -> Vector:
        """Moves the face near its least cost, and returns the prices of the rows there."""
        face = self._face
        own, of_others = cost[face.offers], cost[face.others] * self._unit
        factor = _COST / max(np.abs(own) @ face.filler.most / 16, np.abs(of_others).max(initial=0))
        self._limit_rows(*face.room(strictly=False))
        self._highs.changeColsCost(len(of_others), np.arange(len(of_others), dtype=np.int32), of_others * factor)
        _, _, prices = self._generate(own * factor, is_for_room=False)
        self._move()
        return prices / factor

    def _generate(self, cost: Vector, *, is_for_room: bool) -> tuple[float, float, Vector]:
        """The least cost found, a bound under it, and the last prices."""
        face, bound, steady, part = self._face, -np.inf, None, 0.0
        activity, start_cost = (face.of_offers @ self._start).toarray(), cost @ self._start
        while True:
            self._watch.check()
            value, prices, of_groups = self._solve()
            if (is_for_room and value <= _HOLDS) or len(self._plans) >= MOST_ROUNDS or not self.is_exact:
                return value, bound, prices
            tried = _Prices(prices, value - of_groups.sum())
            tried = tried.towards(steady or tried, part)
            plan = self._by_group(face.filler.fill(cost - tried.of_rows @ face.of_offers).quantities)
            changes, costs = (face.of_offers @ plan).toarray() - activity, cost @ plan - start_cost
            if (proven := tried.rest + float((costs - tried.of_rows @ changes).sum())) > bound:
                bound, steady = proven, tried
            gaining = np.flatnonzero(costs - prices @ changes - of_groups < -1e-9)
            is_close = not len(gaining) or (not is_for_room and value - bound <= _CLOSE)
            if (is_close and not part) or (is_for_room and bound > _CANNOT_HOLD):
                return value, bound, prices
            part = 0.0 if is_close else _STEADY
            self._plans.append((plan, gaining))
            self._add(np.vstack([self._scale[:, None] * changes, np.eye(self._groups)])[:, gaining], costs[gaining])

    def _solve(self) -> tuple[float, Vector, Vector]:
        """The cost, and the prices of the rows and of the groups. Plans that are near alike can trip HiGHS up."""
        highs = self._highs
        for strategy, tolerance in ((_PRIMAL, 1e-9), (_DUAL, 1e-9), (_DUAL, 1e-6)):
            highs.setOptionValue("simplex_strategy", strategy)
            for option in ("primal_feasibility_tolerance", "dual_feasibility_tolerance"):
                highs.setOptionValue(option, tolerance)
            run(highs)
            if highs.getModelStatus() == highspy.HighsModelStatus.kOptimal:
                break
            highs.clearSolver()
        else:
            raise SolverError("no optimal mix of plans")
        self.is_exact = tolerance == 1e-9
        duals, rows = np.array(highs.getSolution().row_dual), len(self._scale)
        duals[np.abs(duals) < 1e-9] = 0
        return highs.getObjectiveValue(), duals[:rows] * self._scale, duals[rows:]

    def _move(self) -> None:
        x, shares = np.array(self._highs.getSolution().col_value), np.zeros((len(self._plans), self._groups))
        end = len(x)
        for n, (_, groups) in reversed(list(enumerate(self._plans))):
            shares[n, groups], end = np.maximum(0, x[end - len(groups) : end]), end - len(groups)
        shares /= np.maximum(1, shares.sum(axis=0))  # so that the demand is met exactly, whatever HiGHS let pass
        steps = -(self._start @ shares.sum(axis=0))
        for (plan, _), own in zip(self._plans, shares, strict=True):
            if own.any():
                steps += plan @ own
        self._face.move(steps, x[: len(self._unit)] * self._unit)

    def _by_group(self, quantities: Vector) -> sparse.csc_array:
        won = np.flatnonzero(quantities)
        won = won[np.argsort(self._group[won].astype(np.uint8), kind="stable")]
        ends = np.searchsorted(self._group[won], np.arange(self._groups + 1))
        # With wider numbers here, scipy would copy the face's matrix for every product.
        cells = quantities[won], won.astype(np.int32), ends.astype(np.int32)
        return sparse.csc_array(cells, shape=(len(quantities), self._groups))

    def _limit_rows(self, lower: Vector, upper: Vector) -> None:
        for row, ends in enumerate(zip((lower * self._scale).tolist(), (upper * self._scale).tolist(), strict=True)):
            self._highs.changeRowBounds(row, *ends)

    def _add(self, columns: Vector, cost: Vector, lower: Vector | float = 0, upper: Vector | float = np.inf) -> None:
        matrix, zeros = sparse.csc_array(columns), np.zeros(len(cost))
        cells = matrix.nnz, matrix.indptr[:-1], matrix.indices, matrix.data
        self._highs.addCols(len(cost), cost, lower + zeros, upper + zeros, *cells)
