"""A lexicographic dual simplex method that works on many small LPs of one shape at once, as NumPy arrays.

One call of HiGHS costs more than all the pivots of such an LP. The demand rows are generalised upper bounds (GUB): each
item has a basic `key` column that takes what its others leave, so only the linking rows need a working basis. Every
column is boxed, so any basis becomes dual feasible once each other column stands at the bound that its cost prefers.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from supplymix.schemas.numeric import Indices, Mask, Vector
from supplymix.tasks.context import Watchdog

# Beside the sizes of the terms that they are sums of: a reduced cost that is 0, and a pivot that is too small to take.
COST_NOISE, _PIVOT_NOISE = 1e-11, 1e-10
# Costs and linking rows come scaled to about 1, so a dual below this is 0.
_DUAL_NOISE = 1e-10


@dataclass(eq=False)
class Batch:
    """Arrays whose first axis runs over the LPs."""

    def take(self, chosen: Mask | Indices | int) -> Self:
        """Return the batch of the chosen LPs."""
        return type(self)(*(array[chosen] for array in vars(self).values()))

    def put(self, chosen: Indices | int, other: Self) -> None:
        """Overwrite the chosen LPs with those of another batch."""
        for name, array in vars(self).items():
            array[chosen] = getattr(other, name)


@dataclass(eq=False)
class BoxedLPs(Batch):
    """Minimise each of `costs` in turn, where matrix · x = rhs and each item's columns add up to its demand.

    The columns come item by item. Those of no item come last, and end in a column of zeros that stands for their key.
    """

    costs: Vector  # by LP, priority and column
    matrix: Vector  # by LP, linking row and column
    rhs: Vector
    lower: Vector
    upper: Vector
    tolerance: Vector  # by how much each column may pass its bounds
    demand: Vector  # by LP and item


@dataclass(eq=False)
class Bases(Batch):
    """The key of each item, one further basic column for each linking row, and the bound at which the others stand."""

    keys: Indices
    extras: Indices
    at_upper: Mask


@dataclass(eq=False)
class Vertices(Batch):
    """The basic solutions. `signs` has the sign of each column's first reduced cost that is not 0."""

    x: Vector
    duals: Vector  # by LP, priority and linking row
    signs: Vector
    is_optimal: Mask


def leading_signs(reduced_costs: Vector) -> Vector:
    """Return the sign of the first entry that is not 0 along the second axis, or 0 if all are."""
    leading = reduced_costs[:, -1]
    for priority in reversed(range(reduced_costs.shape[1] - 1)):
        leading = np.where(reduced_costs[:, priority] != 0, reduced_costs[:, priority], leading)
    return np.asarray(np.sign(leading))


def solve_batch(lps: BoxedLPs, item_of: Indices, bases: Bases, max_pivots: int, watchdog: Watchdog) -> Vertices:
    """Pivot each LP from its basis to its optimum, and update `bases`. `item_of` numbers the columns' items.

    An LP that is infeasible, or needs more pivots, comes back as not optimal.
    """
    count, priorities, width = lps.costs.shape
    rows = lps.rhs.shape[1]
    found = Vertices(
        np.zeros((count, width)), np.zeros((count, priorities, rows)), np.zeros((count, width)), np.zeros(count, bool)
    )
    offsets = np.flatnonzero(np.diff(item_of, prepend=-1))
    cost_sizes, column_sizes = np.abs(lps.costs), np.abs(lps.matrix).sum(axis=1)
    key_columns = bases.keys[:, item_of]
    sizes = _Sizes(
        cost_sizes + np.take_along_axis(cost_sizes, key_columns[:, None], axis=2),
        column_sizes + np.take_along_axis(column_sizes, key_columns, axis=1),
    )
    active, current = np.arange(count), bases.take(np.arange(count))
    is_live = np.ones(count, dtype=bool)
    for _ in range(max_pivots + 1):
        watchdog.check()
        step = _Iteration(lps, sizes, item_of, offsets, current)
        if (is_optimal := step.is_optimal & is_live).any():
            found.put(active[is_optimal], Vertices(step.x, step.duals, step.signs, is_optimal).take(is_optimal))
            bases.put(active[is_optimal], current.take(is_optimal))
        if not (is_live & ~is_optimal).any() or not (is_live := is_live & step.pivot()).any():
            break
        if is_live.mean() < 0.85:  # copying the others costs about as much as a pivot
            lps, sizes, current = lps.take(is_live), sizes.take(is_live), current.take(is_live)
            active, is_live = active[is_live], is_live[is_live]
    return found


@dataclass(eq=False)
class _Sizes(Batch):
    """The size of each column's costs and of its entries, with its key's. They tell a real difference from noise."""

    costs: Vector
    entries: Vector


class _Iteration:
    """The basic solution of each LP at its basis, and the pivot that leads on from there."""

    def __init__(self, lps: BoxedLPs, sizes: _Sizes, item_of: Indices, offsets: Indices, bases: Bases) -> None:
        self._lps, self._sizes, self._item_of, self._bases = lps, sizes, item_of, bases
        self._each = each = np.arange(len(lps.rhs))[:, None]
        keys, extras = bases.keys, bases.extras
        self._extra_items = item_of[extras]
        extra_keys = keys[each, self._extra_items]
        self._inverse, self._is_regular = _inverted(lps.matrix[each, :, extras] - lps.matrix[each, :, extra_keys])

        duals = (self._inverse @ (lps.costs[each, :, extras] - lps.costs[each, :, extra_keys])).transpose(0, 2, 1)
        self.duals = np.where(np.abs(duals) > _DUAL_NOISE, duals, 0.0)
        net_costs = lps.costs - self.duals @ lps.matrix if extras.size else lps.costs
        self._reduced = net_costs - net_costs[each, :, keys].transpose(0, 2, 1).take(item_of, axis=2)
        largest_duals = np.abs(self.duals).max(axis=2, initial=0, keepdims=True)
        self._noise = COST_NOISE * (sizes.costs + largest_duals * sizes.entries[:, None])
        self._reduced *= np.abs(self._reduced) > self._noise
        self.signs = leading_signs(self._reduced)
        self.signs[each, extras] = 0
        bases.at_upper = (self.signs < 0) | (bases.at_upper & (self.signs == 0))

        self.x = x = np.where(bases.at_upper, lps.upper, lps.lower)
        x[each, keys] = x[each, extras] = 0
        x[each, keys[:, :-1]] = lps.demand - np.add.reduceat(x, offsets, axis=1)[:, :-1]
        values = ((lps.rhs - (lps.matrix @ x[..., None])[..., 0])[:, None] @ self._inverse)[:, 0]
        x[each, extras] = values
        np.subtract.at(x, (each, extra_keys), values)
        x[:, -1] = 0

        basic = np.concatenate([keys, extras], axis=1)
        values = x[each, basic]
        excess = np.maximum(lps.lower[each, basic] - values, values - lps.upper[each, basic])
        excess /= lps.tolerance[each, basic]
        self._leaving = basic[each[:, 0], excess.argmax(axis=1)]
        self.is_optimal = (excess.max(axis=1) <= 1) & self._is_regular

    def pivot(self) -> Mask:
        """Take the most infeasible column out of each basis that is not optimal, and return where that was done."""
        lps, bases, item_of, each, leaving = self._lps, self._bases, self._item_of, self._each, self._leaving
        own, item = each[:, 0], item_of[leaving]
        is_key = bases.keys[own, item] == leaving
        in_item = (self._extra_items == item[:, None]) & is_key[:, None]
        is_leaving = bases.extras == leaving[:, None]

        # How the leaving column's value changes with each unit of another.
        multipliers = (self._inverse @ (is_leaving * 1.0 - in_item)[..., None]).transpose(0, 2, 1)
        effects = (multipliers @ lps.matrix)[:, 0]
        rates = effects[each, bases.keys].take(item_of, axis=1) - effects
        rates -= (item_of == item[:, None]) & is_key[:, None]

        is_above = self.x[own, leaving] > lps.upper[own, leaving]
        directions = np.where(bases.at_upper, -1.0, 1.0)
        rates *= directions * np.where(is_above, -1.0, 1.0)[:, None]
        noise = _PIVOT_NOISE * np.abs(multipliers).max(axis=2, initial=0) * self._sizes.entries
        may_enter = (rates > noise) & (lps.lower < lps.upper)
        may_enter[each, bases.keys] = may_enter[each, bases.extras] = False
        goes_on: Mask = may_enter.any(axis=1) & ~self.is_optimal & self._is_regular
        entering = self._ratio_test(np.where(may_enter, rates, 1.0), directions, may_enter)

        # A key that leaves an item with other basic columns hands its role to the first of them.
        successor = in_item & (in_item.cumsum(axis=1) == 1)
        new_key = np.where(in_item.any(axis=1), (bases.extras * successor).sum(axis=1), entering)
        is_key &= goes_on
        bases.keys[own[is_key], item[is_key]] = new_key[is_key]
        bases.extras = np.where((is_leaving | successor) & goes_on[:, None], entering[:, None], bases.extras)
        bases.at_upper[own, leaving] = is_above
        return goes_on

    def _ratio_test(self, rates: Vector, directions: Vector, may_enter: Mask) -> Indices:
        """Return the column whose reduced costs ÷ its rate are least, by priority; of equals, that of highest rate."""
        for priority in range(self._reduced.shape[1]):
            ratios = self._reduced[:, priority] * directions / rates
            least = np.where(may_enter, ratios, np.inf).min(axis=1, keepdims=True)
            may_enter = may_enter & ((ratios - least) * rates <= self._noise[:, priority])
            if may_enter.sum(axis=1).max() <= 1:
                break
        return np.asarray((rates * may_enter).argmax(axis=1))


def _inverted(matrices: Vector) -> tuple[Vector, Mask]:
    """Return the inverses, and which matrices have one."""
    size = matrices.shape[1]
    if size == 1:
        is_regular = matrices[:, 0, 0] != 0
        return 1 / np.where(matrices != 0, matrices, 1.0), is_regular
    if size > 8 and (is_same := (matrices == matrices[0]).all(axis=(1, 2)))[1:].any():
        is_same[0] = False
        inverses, is_regular = _inverted(matrices[~is_same])
        places = np.where(is_same, 0, np.cumsum(~is_same) - 1)
        return inverses[places], is_regular[places]
    try:
        return np.asarray(np.linalg.inv(matrices), dtype=float), np.ones(len(matrices), dtype=bool)
    except np.linalg.LinAlgError:
        is_regular = np.linalg.slogdet(matrices).sign != 0
        return np.asarray(np.linalg.inv(np.where(is_regular[:, None, None], matrices, np.eye(size)))), is_regular
