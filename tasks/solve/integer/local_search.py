"""Chooses the suppliers of a large study by local search: add one, drop one, or swap two, while that saves.

It solves a stand-in, the uncapacitated facility-location problem, in which each item goes to the best supplier that is
on. Rows on the switches alone, such as a limit on suppliers, are kept. All others count only through the relaxation's
multipliers, so a choice found here is no plan until the solver has completed it. The gains of all moves are found at
once, after Resende and Werneck (2007).
"""

import numpy as np
from scipy import sparse

from supplymix.schemas.numeric import Indices, Mask, Vector
from supplymix.tasks.solve.integer.relaxation import LagrangianRelaxation

MAX_CANDIDATES = 400  # switches; the work for a move grows with their square


class SupplierSearch:
    """The stand-in problem at a relaxation's multipliers. A choice is a mask over `switches`."""

    def __init__(self, relaxation: LagrangianRelaxation, switches: Indices) -> None:
        program, links = relaxation.program, relaxation.links
        assert program.item_index is not None
        self.switches, count, items = switches, len(switches), program.item_index[: program.offer_count]
        matrix, item_count = sparse.csr_array(program.matrix)[relaxation.priced_rows], items[-1] + 1
        is_switch = np.isin(np.arange(len(program.lower)), links.switch)
        is_kept_row = (np.diff(matrix[:, ~is_switch].indptr) == 0) & (np.diff(matrix.indptr) > 0)
        is_priced = ~is_kept_row & (np.arange(len(is_kept_row)) >= item_count)
        priced = relaxation.cost + (relaxation.duals * is_priced) @ matrix

        # An offer's owner is its switch's position, or `count` if it needs none. Other switches stay off.
        position = np.full(len(priced), -1)
        position[switches] = np.arange(count)
        owner = np.full(len(priced), count)
        owner[links.column] = position[links.switch]
        offers = np.flatnonzero((owner[: len(items)] >= 0) & (program.upper[: len(items)] > 0))
        costs = priced[offers] * program.row_lower[items[offers]]
        self._fixed_costs = priced[switches]
        self._penalty = 1 + np.abs(costs).sum() + np.abs(self._fixed_costs).sum()

        # Each item ends with two stand-by offers at the penalty, so that it always has a best and a second best.
        needed = np.flatnonzero(program.row_lower[:item_count] > 0)
        item = np.concatenate([items[offers], needed, needed])
        cost = np.append(costs, np.full(2 * len(needed), self._penalty))
        order = np.lexsort((cost, item))
        self._item, self._cost = np.unique(item[order], return_inverse=True)[1], cost[order]
        self._owner = np.append(owner[offers], np.full(2 * len(needed), count))[order]
        self._item_starts = np.flatnonzero(np.diff(self._item, prepend=-1))

        rows = relaxation.priced_rows[is_kept_row]
        self._rows = matrix[is_kept_row][:, switches].toarray()
        unit = np.abs(self._rows).max(axis=1, initial=0)
        unit[unit == 0] = 1
        self._rows /= unit[:, None]
        self._row_lower, self._row_upper = program.row_lower[rows] / unit, program.row_upper[rows] / unit

    def descend(self, choice: Mask) -> tuple[Mask, float]:
        """Make the best move until none saves, and return the choice then, with its cost in the stand-in."""
        choice = choice.copy()
        while True:
            on, off = np.flatnonzero(choice), np.flatnonzero(~choice)
            total, changes = self._moves(choice, on, off)
            added, dropped = np.unravel_index(changes.argmin(), changes.shape)
            if changes[added, dropped] > -1e-12 * (abs(total) + self._penalty):
                return choice, total
            choice[off[added : added + 1]], choice[on[dropped : dropped + 1]] = True, False

    def _moves(self, choice: Mask, on: Indices, off: Indices) -> tuple[float, Vector]:
        """Return the choice's cost, and its change for each switch added (a row) and dropped (a column).

        The last row adds none, and the last column drops none.
        """
        size, open_offers = len(choice) + 1, np.flatnonzero(np.append(choice, True)[self._owner])
        first = np.searchsorted(open_offers, self._item_starts)
        best, second = open_offers[first], open_offers[first + 1]
        best_cost, second_cost, best_owner = self._cost[best], self._cost[second], self._owner[best]
        rivals = np.flatnonzero(np.arange(len(self._item)) < second[self._item])
        item, cost, owner = self._item[rivals], self._cost[rivals], self._owner[rivals]

        fixed = np.append(self._fixed_costs, 0)
        adding = fixed - np.bincount(owner, np.maximum(best_cost[item] - cost, 0), size)
        dropping = np.bincount(best_owner, second_cost - best_cost, size) - fixed
        spared = second_cost[item] - np.maximum(cost, best_cost[item])
        overlap = np.bincount(owner * size + best_owner[item], spared, size * size).reshape(size, size)
        adding[-1] = dropping[-1] = overlap[-1] = overlap[:, -1] = 0
        added, dropped = np.append(off, size - 1), np.append(on, size - 1)
        changes = adding[added, None] + dropping[dropped] - overlap[np.ix_(added, dropped)]

        broken = np.zeros_like(changes)
        for row, lower, upper in zip(self._rows, self._row_lower, self._row_upper, strict=True):
            padded = np.append(row, 0)
            activity = row @ choice + padded[added, None] - padded[dropped]
            excess = np.maximum(lower - activity, activity - upper)
            broken += np.where(excess > 1e-9, 1 + excess, 0)
        broken *= self._penalty * len(self._item_starts) / len(choice)
        return float(best_cost.sum() + fixed[on].sum() + broken[-1, -1]), changes + broken - broken[-1, -1]
