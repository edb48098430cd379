"""Re-solves one LP for many small changes, each on a working set of offers, and proves the rest by its duals.

A change may replace one item's offers, the weights of the costs and the right-hand sides. It is solved over that item
and the offers nearest to a tie, while all others keep their orders. If the duals then price one of those others on the
wrong side, the working set grows.
"""

import time
from collections.abc import Iterator

import highspy
import numpy as np
from scipy import sparse

from supplymix.schemas.numeric import Indices, Mask, Vector
from supplymix.tasks.context import GRACE_SECONDS, Watchdog
from supplymix.tasks.model.program import Program
from supplymix.tasks.solve.batch.changes import UNBOUNDED, Changes, Links, Offers, Optima
from supplymix.tasks.solve.batch.simplex import COST_NOISE, Bases, BoxedLPs, Vertices, leading_signs, solve_batch
from supplymix.tasks.solve.highs import ScaledModel, SolverError, Status

_ENTRIES_AT_ONCE = 300_000  # of an array in a batch, which then stays in the processor's cache
_FEASIBLE = 1e-9
_FIRST_SIZE, _GROWTH = 6, 3


class NearbyLPs:
    """An LP with its optimal basis. `unchanged` gives its weights and right-hand sides, as a change of nothing.

    Raises SolverError if it has no optimum, and here and later OutOfTimeError once the deadline has passed.
    """

    def __init__(self, offers: Offers, links: Links, unchanged: Changes, deadline: float) -> None:
        self._offers, self._links, self._watchdog = offers, links, Watchdog(deadline)
        self._count, self._row_count = len(offers.upper), len(links.features)
        # Columns are numbered as the offers and then z. A chunk of changes has its own, shorter numbering.
        self._keys, self._extras, self._at_upper = self._first_basis(unchanged, deadline)
        self._x = np.zeros(self._count)
        self._sets: dict[int, _WorkingSet] = {}
        self._starts: dict[int, tuple[int, Bases, int]] = {}  # by label: the working set's size, and a row of bases
        chunk = _Chunk(self, _WorkingSet(offers, np.arange(self._count)), unchanged)
        vertices = chunk.solve(bases := chunk.parent_bases(), 200 + 2 * self._count)
        if not vertices.is_optimal[0]:
            raise SolverError("no optimal basis")
        self.base = chunk.optima(bases, vertices)
        columns, is_used = chunk.columns[0], chunk.is_used[0]
        self._keys[:] = columns[bases.keys[0, :-2]]
        self._keys[unchanged.item] = columns[bases.keys[0, -2]]
        self._extras = columns[bases.extras[0]]
        self._at_upper[columns[is_used]] = bases.at_upper[0, is_used]
        is_offer = is_used & (columns < self._count)
        self._x[columns[is_offer]] = vertices.x[0, is_offer]
        self._rank_by_distance()

    def keys_of(self, items: Indices) -> Indices:
        """Return the places of the items' keys among their offers, at the unchanged optimum."""
        return self._keys[items] - self._offers.offsets[items]

    def solve(self, changes: Changes, *, remember: bool = True) -> Optima:
        """Return the optimum of each changed LP. One that has none, or whose pivots go astray, is not `is_optimal`."""
        found: Optima | None = None
        starts = [self._starts.get(label) for label in changes.label.tolist()]
        first_sizes = np.array([start[0] if start else 0 for start in starts])
        is_pending, size = np.ones(len(starts), dtype=bool), 0
        while is_pending.any():
            working = self._working_set(size)
            for part in self._parts(np.flatnonzero(is_pending & (first_sizes <= size)), working, changes):
                chunk = _Chunk(self, working, changes.take(part))
                bases = chunk.parent_bases()
                for place, start in enumerate(starts[n] for n in part.tolist()) if size else ():
                    if start and start[0] == size:
                        bases.put(place, start[1].take(start[2]))
                optima = chunk.optima(bases, chunk.solve(bases, 30 + 3 * chunk.columns.shape[1]))
                optima.is_optimal &= self._holds_outside(optima, working.items, changes.item[part])
                found = found or optima.take(np.zeros(len(starts), dtype=np.intp))
                found.put(part, optima)
                is_pending[part] = ~optima.is_optimal
                for place in np.flatnonzero(optima.is_optimal).tolist() if remember and size else ():
                    self._starts[int(changes.label[part[place]])] = size, bases, place
            if size >= len(self._by_distance):
                break
            size = max(_FIRST_SIZE + 2 * len(self._splits), _GROWTH * size)
        assert found
        return found

    def forget(self) -> None:
        """Drop the bases that were remembered."""
        self._starts.clear()

    def _working_set(self, size: int) -> "_WorkingSet":
        """Return the split offers and so many of the nearest to a tie, with their items' keys."""
        if size not in self._sets:
            chosen = np.append(self._splits, self._by_distance[:size])
            with_keys = np.union1d(chosen, self._keys[self._offers.item_index[chosen]])
            self._sets[size] = _WorkingSet(self._offers, with_keys)
        return self._sets[size]

    def _parts(self, pending: Indices, working: "_WorkingSet", changes: Changes) -> Iterator[Indices]:
        width = len(working.offers) + changes.upper.shape[1] + len(self._links.lower)
        size = max(1, _ENTRIES_AT_ONCE // (width * (self._row_count // 2 + 2 * changes.weights.shape[1])))
        return (pending[start : start + size] for start in range(0, len(pending), size))

    def _first_basis(self, unchanged: Changes, deadline: float) -> tuple[Indices, Indices, Mask]:
        """Return keys, extras and the columns at their upper bounds, in a basis that is optimal or nearly so.

        The demand is a hair lower, so that an item which fills its offers exactly has the last of those as its key.
        """
        offers, links, count = self._offers, self._links, self._count
        costs = np.hstack([unchanged.weights[0] @ offers.features.T, links.costs])
        demand = offers.demand * (1 - 1e-7)
        if not self._row_count:
            return self._greedy_keys(costs, demand), np.zeros(0, dtype=np.intp), np.zeros(count, dtype=bool)
        by_item = sparse.csc_array((np.ones(count), (offers.item_index, np.arange(count))))
        blocks = [
            [by_item, None],
            [sparse.csc_array(offers.features[:, links.features].T), unchanged.scale[0, :, None] * links.matrix],
        ]
        for needed in (demand, offers.demand):
            sides = np.append(needed, unchanged.rhs[0])
            program = Program(
                matrix=sparse.block_array(blocks, format="csc"),
                row_lower=sides,
                row_upper=sides,
                lower=np.append(offers.lower, links.lower),
                upper=np.append(offers.upper, links.upper),
                scale=np.append(np.maximum(1, offers.demand)[offers.item_index], np.full(len(links.lower), 1e-3)),
                integer=np.zeros(costs.shape[1], dtype=bool),
            )
            model = ScaledModel(program)
            model.highs.setOptionValue("presolve", "off")
            model.highs.setOptionValue("time_limit", max(GRACE_SECONDS, deadline - time.time()))
            model.set_cost(1e-4 ** np.arange(len(costs)) @ costs)
            if (status := model.solve_lp()) == Status.kOptimal:
                break
        else:
            raise model.error_for(status)
        statuses = np.array([int(status) for status in model.highs.getBasis().col_status])
        is_basic = statuses == int(highspy.HighsBasisStatus.kBasic)
        keys = offers.offsets.copy()
        basic_offers = np.flatnonzero(is_basic[:count])
        keys[offers.item_index[basic_offers]] = basic_offers
        is_basic[keys] = False
        return keys, self._completed(np.flatnonzero(is_basic), keys), statuses == int(highspy.HighsBasisStatus.kUpper)

    def _greedy_keys(self, costs: Vector, demand: Vector) -> Indices:
        offers = self._offers
        order = np.lexsort([*costs[::-1], offers.item_index])
        room = (offers.upper - offers.lower)[order]
        before = np.cumsum(room) - room
        before -= before[offers.offsets][offers.item_index]
        is_needed = before < (demand - np.bincount(offers.item_index, offers.lower))[offers.item_index]
        return np.asarray(order[offers.offsets + np.maximum(1, np.add.reduceat(is_needed * 1, offers.offsets)) - 1])

    def _completed(self, extras: Indices, keys: Indices) -> Indices:
        """Add columns z to the extras until they span the linking rows. HiGHS may have had a row's own slack there."""
        if len(extras) == self._row_count:
            return extras
        offers, links = self._offers, self._links
        rows = offers.features[:, links.features]
        columns = np.vstack([rows - rows[keys[offers.item_index]], links.matrix.T])
        columns /= np.maximum(np.abs(columns).max(axis=1, keepdims=True), 1e-300)
        for other in range(self._count, len(columns)):
            if np.linalg.matrix_rank(columns[[*extras, other]]) > len(extras):
                extras = np.append(extras, other)
        if len(extras) != self._row_count:
            raise SolverError("no basis")
        return extras

    def _rank_by_distance(self) -> None:
        """Order the offers by the fraction by which the prices must move before each is on the wrong side of its key.

        An offer is ranked at the first priority whose prices tell it from its key at all.
        """
        offers, prices = self._offers, self.base.prices[0]
        of_keys = offers.features[self._keys[offers.item_index]]
        self._sizes = np.abs(offers.features) + np.abs(of_keys)
        differences = np.where(self._at_upper[: self._count, None], -1, 1) * (offers.features - of_keys)
        self._differences = differences * (np.abs(differences) > 1e-13 * self._sizes)
        is_unranked = (offers.lower < offers.upper) & self._differences.any(axis=1)
        by_offer, self._ranked = np.full(self._count, np.inf), []
        for priority, own_prices in enumerate(prices):
            magnitudes = np.abs(self._differences) @ np.abs(own_prices)
            told = np.flatnonzero(is_unranked & ((magnitudes > 0) | (priority == len(prices) - 1)))
            reduced = np.abs(self._differences[told] @ own_prices)
            distances = np.divide(reduced, magnitudes[told], out=np.ones(len(told)), where=magnitudes[told] > 0)
            order = np.argsort(distances, kind="stable")
            self._ranked.append((told[order], distances[order]))
            by_offer[told] = distances
            is_unranked[told] = False
        self._splits = self._extras[self._extras < self._count]
        is_candidate = offers.lower < offers.upper
        is_candidate[self._splits] = is_candidate[self._keys] = False
        order = np.argsort(by_offer, kind="stable")
        self._by_distance = order[is_candidate[order]]

    def _holds_outside(self, optima: Optima, items: Indices, changed_items: Indices) -> Mask:
        """Return for which LPs the offers of items outside the working set are still where their costs put them.

        Only those are priced whose distance is within the largest relative move of the LP's prices. One that
        is tied with its key takes `is_unique` from the optimum.
        """
        holds, base, item_index = optima.is_optimal.copy(), self.base.prices[0], self._offers.item_index
        is_outside = np.ones(len(self._offers.demand), dtype=bool)
        is_outside[items] = False
        moves = (np.abs(optima.prices - base) / np.maximum(np.abs(base), 1e-100)).max(axis=2)
        has_new_prices = ((optima.prices != 0) & (base == 0)).any(axis=2).cumsum(axis=1) > 0
        moves = np.where(has_new_prices, np.inf, moves * (1 + 1e-6) + 1e-9)
        for priority, (ranked, distances) in enumerate(self._ranked):
            kept = is_outside[item_index[ranked]]
            ranked, reach = ranked[kept], np.searchsorted(distances[kept], moves[:, priority], side="right")
            start, stop = 0, 8
            while len(doubtful := np.flatnonzero(holds & (reach > start))):
                priced = ranked[start:stop]
                prices = optima.prices[doubtful]
                flat = prices.reshape(-1, prices.shape[2])
                reduced = flat @ self._differences[priced].T
                reduced *= np.abs(reduced) > COST_NOISE * (np.abs(flat) @ self._sizes[priced].T)
                signs = leading_signs(reduced.reshape(len(doubtful), -1, len(priced)))
                least = np.where(item_index[priced] == changed_items[doubtful, None], 1, signs).min(axis=1)
                holds[doubtful] = least >= 0
                optima.is_unique[doubtful] &= least > 0
                start, stop = stop, stop + min(2 * stop, max(64, _ENTRIES_AT_ONCE // len(doubtful)))
        return holds


class _WorkingSet:
    """The offers that may move, in rising order, their items, and those items' other offers that could."""

    def __init__(self, market: Offers, offers: Indices) -> None:
        self.offers = offers
        self.items, self.places, self.counts = np.unique(
            market.item_index[offers], return_inverse=True, return_counts=True
        )
        is_held = np.isin(market.item_index, self.items)
        is_held[offers] = False
        self.held = np.flatnonzero(is_held)
        self.held_places = np.searchsorted(self.items, market.item_index[self.held])


class _Chunk:
    """Changed LPs over one working set. Their columns are its offers, the changed item's, z, and a column of zeros.

    Where the changed item is in the working set too, its unchanged offers are closed and have no demand.
    """

    def __init__(self, parent: NearbyLPs, working: _WorkingSet, changes: Changes) -> None:
        self._parent, self._working, self._changes = parent, working, changes
        offers, count = parent._offers, len(changes.item)
        self._shared = shared = working.offers
        places, other_count = np.arange(changes.upper.shape[1]), len(parent._links.lower)
        is_real = places < offers.counts[changes.item, None]
        self._own_offers = offers.offsets[changes.item, None] + places * is_real
        self._own = slice(len(shared), len(shared) + len(places))
        self._others = slice(self._own.stop, self._own.stop + other_count)
        self._is_open = offers.item_index[shared] != changes.item[:, None]
        self.columns = self._joined(shared, self._own_offers, parent._count + np.arange(other_count), 0)
        self.is_used = self._joined(self._is_open, is_real, np.ones(other_count, dtype=bool), False)
        self._item_of = np.repeat(np.arange(len(working.items) + 2), [*working.counts, len(places), other_count + 1])

        # What the offers outside the working set add to each feature.
        inside = parent._x[shared] * self._is_open @ offers.features[shared]
        own = (parent._x[self._own_offers] * is_real)[:, None] @ offers.features[self._own_offers]
        total = parent.base.totals[0] if parent._x.any() else np.zeros(offers.features.shape[1])
        self._outside = total - inside - own[:, 0]
        self._each = np.arange(count)[:, None]

    def _joined(self, shared: np.ndarray, own: np.ndarray, others: np.ndarray, last: float) -> np.ndarray:
        """Return an array over the chunk's columns, from one for each kind of column."""
        joined = np.empty((*own.shape[:-1], self._others.stop + 1), dtype=own.dtype)
        joined[..., : self._own.start], joined[..., self._own], joined[..., self._others] = shared, own, others
        joined[..., -1] = last
        return joined

    def solve(self, bases: Bases, max_pivots: int) -> Vertices:
        """Solve from these bases, and update them."""
        items, held = self._working.items, self._working.held
        offers, links, changes, shared = self._parent._offers, self._parent._links, self._changes, self._shared
        features, own_features = offers.features[shared].T, changes.features.transpose(0, 2, 1)
        tolerances = _FEASIBLE * np.maximum(offers.demand, 1e-3)
        needed = offers.demand[items] - np.bincount(self._working.held_places, self._parent._x[held], len(items))
        lps = BoxedLPs(
            costs=self._joined(changes.weights @ features, changes.weights @ own_features, links.costs, 0),
            matrix=self._joined(
                features[links.features], own_features[:, links.features], changes.scale[..., None] * links.matrix, 0
            ),
            rhs=changes.rhs - self._outside[:, links.features],
            lower=self._joined(offers.lower[shared], changes.lower, links.lower, 0) * self.is_used,
            upper=self._joined(offers.upper[shared], changes.upper, links.upper, 0) * self.is_used,
            tolerance=self._joined(
                tolerances[offers.item_index[shared]],
                tolerances[offers.item_index[self._own_offers]],
                np.full(len(links.lower), _FEASIBLE / 1000),
                1,
            ),
            demand=np.column_stack([needed * (items != changes.item[:, None]), offers.demand[changes.item]]),
        )
        return solve_batch(lps, self._item_of, bases, max_pivots, self._parent._watchdog)

    def parent_bases(self) -> Bases:
        """Return the unchanged LP's basis for each change."""
        parent, item, own = self._parent, self._changes.item, self._own
        offers, extras = parent._offers, parent._extras
        keys = np.empty((len(item), len(self._working.items) + 2), dtype=np.intp)
        keys[:, :-2] = np.searchsorted(self._shared, parent._keys[self._working.items])
        keys[:, -2], keys[:, -1] = own.start + parent.keys_of(item), self._others.stop
        is_offer = extras < parent._count
        is_own = is_offer & (offers.item_index[extras * is_offer] == item[:, None])
        unchanged = np.where(is_offer, np.searchsorted(self._shared, extras), extras - parent._count + own.stop)
        places = np.where(is_own, own.start + extras - offers.offsets[item, None], unchanged)
        return Bases(keys, places, parent._at_upper[self.columns])

    def optima(self, bases: Bases, vertices: Vertices) -> Optima:
        """Return the solutions in the parent's terms."""
        offers, links, changes = self._parent._offers, self._parent._links, self._changes
        x, each, own, extras = vertices.x, self._each, self._own, bases.extras
        totals = self._outside + x[:, : own.start] @ offers.features[self._shared]
        totals += (x[:, None, own] @ changes.features)[:, 0]
        is_tied = (vertices.signs == 0) & self.is_used
        is_tied[each, bases.keys] = is_tied[each, extras] = False
        is_tied[:, : own.start] &= (offers.lower < offers.upper)[self._shared]
        is_tied[:, own] &= changes.lower < changes.upper
        is_tied[:, self._others] &= links.lower < links.upper
        is_unbounded = (np.abs(x[:, self._others]) > UNBOUNDED / 2) & ~is_tied[:, self._others]
        extra_keys = bases.keys[each, self._item_of[extras]]
        prices = changes.weights - vertices.duals @ (links.features[:, None] == np.arange(totals.shape[1]))
        least_sign = self._least_held_sign(bases, prices)
        return Optima(
            is_optimal=vertices.is_optimal & ~is_unbounded.any(axis=1) & (least_sign >= 0),
            is_unique=~is_tied.any(axis=1) & (least_sign > 0),
            totals=totals,
            others=x[:, self._others],
            prices=prices,
            quantities=x[:, own],
            signs=vertices.signs[:, own],
            key=np.clip(bases.keys[:, -2] - own.start, 0, None),
            splits=np.where(extras < own.stop, self.columns[each, extras], -1),
            split_keys=self.columns[each, extra_keys],
            split_quantities=x[each, extras],
            key_quantities=x[each, extra_keys],
        )

    def _least_held_sign(self, bases: Bases, prices: Vector) -> Vector:
        """Price the working items' held offers against their new keys: −1 if any should move, and 0 if any is tied."""
        offers, working = self._parent._offers, self._working
        can_move = (offers.lower < offers.upper)[working.held]
        held, places = working.held[can_move], working.held_places[can_move]
        of_keys = (prices @ offers.features[self._shared].T)[self._each, :, bases.keys[:, :-2]].transpose(0, 2, 1)
        reduced = prices @ offers.features[held].T - of_keys.take(places, axis=2)
        reduced *= np.abs(reduced) > 2 * COST_NOISE * (np.abs(prices) @ np.abs(offers.features[held]).T)
        signs = leading_signs(reduced) * np.where(self._parent._at_upper[held], -1, 1)
        return np.asarray(
            np.where(offers.item_index[held] == self._changes.item[:, None], 1, signs).min(axis=1, initial=1)
        )
