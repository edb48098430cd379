"""Switches, the variables that are on when an offer or a supplier gets an order, and the rows that tie them to orders.

These rows outnumber all others, so they are written straight into the matrix and not through Pyomo.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from supplymix.schemas.numeric import Indices, Mask, Vector


@dataclass(frozen=True, eq=False)
class Switches:
    """Which switch covers which offer, with an entry in `switch` and `offer` for each such pair, by column.

    An offer is ordered when its `indicator` column is above 0, and that column is at most `indicator_upper`. It is the
    offer's own switch if it has one, and else its quantity. The last five vectors have an entry for each offer.
    """

    switch: Indices
    offer: Indices
    indicator: Indices
    indicator_upper: Vector
    max_quantity: Vector
    smallest_order: Vector
    has_min_order: Mask

    def upper_links(self, width: int) -> sparse.csr_array:
        """Return the rows, each ≤ 0, that turn a switch on for any order.

        `max_order`: quantity ≤ max_quantity × ordered
        `selected_if_ordered`: ordered ≤ selected, or for an offer with no switch, quantity ≤ max_quantity × selected

        A row for each offer is far tighter than one row for their sum.
        """
        column, upper = self._linked_columns(self.indicator_upper, self.max_quantity)
        rows = np.tile(np.arange(len(column)), 2)
        entries = np.append(np.ones(len(column)), -upper), (rows, np.append(column, self.switch))
        return sparse.csr_array(entries, shape=(len(column), width))

    def lower_links(self, width: int, chosen: Indices) -> sparse.csr_array:
        """Return the rows, each ≤ 0, that keep the chosen switches off with no order.

        `order_if_on`: switch ≤ Σ quantity ÷ smallest_order, where an offer's own switch stands in for its term, and
        then has such a row too, unless its `min_order` row does the same.
        """
        is_own = self.switch == self.indicator[self.offer]
        needed = np.isin(self.switch, chosen)
        needed |= np.isin(self.switch, self.indicator[self.offer[needed]])
        needed &= ~(is_own & self.has_min_order[self.offer])
        has_switch = self.indicator != np.arange(len(self.indicator))
        column, least = self._linked_columns(np.where(has_switch, 1.0, self.smallest_order), self.smallest_order)
        switches, row = np.unique(self.switch[needed], return_inverse=True)
        rows, columns = np.append(np.arange(len(switches)), row), np.append(switches, column[needed])
        entries = np.append(np.ones(len(switches)), -1 / least[needed]), (rows, columns)
        return sparse.csr_array(entries, shape=(len(switches), width))

    def demand_links(self, width: int, demand: Vector) -> sparse.csr_array:
        """Return the rows, each ≤ 0, that keep the links tight where an offer may be given more than its demand.

        `met_if_on`: quantity − surplus ≤ demand × switch. The surplus of each offer follows all the quantities.
        """
        is_own, has_no_own = self.switch == self.indicator[self.offer], self.indicator[self.offer] == self.offer
        needed = (self.max_quantity > demand)[self.offer] & (is_own | has_no_own)
        offer, ones = self.offer[needed], np.ones(needed.sum())
        columns = np.concatenate([offer, len(demand) + offer, self.switch[needed]])
        entries = np.concatenate([ones, -ones, -demand[offer]]), (np.tile(np.arange(len(offer)), 3), columns)
        return sparse.csr_array(entries, shape=(len(offer), width))

    def idle(self, x: Vector) -> Indices:
        """Return the switches that are on in x though none of their offers has an order."""
        has_order = x[self.offer] > np.minimum(1e-9 * self.max_quantity[self.offer], 1e-3)
        switches = np.setdiff1d(self.switch, self.switch[has_order])
        return switches[x[switches] > 0]

    def _linked_columns(self, of_indicator: Vector, of_quantity: Vector) -> tuple[Indices, Vector]:
        """Return the column that each pair ties to its switch, and that column's figure.

        An offer's own switch is tied to its quantity, and any other switch to its indicator.
        """
        is_own = self.switch == self.indicator[self.offer]
        column = np.where(is_own, self.offer, self.indicator[self.offer])
        return column, np.where(is_own, of_quantity[self.offer], of_indicator[self.offer])
