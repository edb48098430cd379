"""Branch and bound with Lagrangian bounds, for a large separable study: many boxes of levels at once, and no LP.

At any duals for the levels, no plan in a box is worth more than the most that a plan earns at them, which is one greedy
solve, plus each criterion's greatest Lagrangian term. So a poor guess at the duals costs time, never truth.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from supplymix.schemas.numeric import Mask, Vector
from supplymix.tasks.model.goals import Goal
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.solve.decomposition import dantzig_wolfe
from supplymix.tasks.solve.decomposition.greedy import GreedySolver
from supplymix.tasks.solve.exact.ellipsoid import Ellipsoid
from supplymix.tasks.solve.exact.envelope import (
    max_lagrangian_term,
    membership_slope,
    smooth_membership,
    tighten_ranges,
)
from supplymix.tasks.solve.exact.relaxation import Box

_BOXES_AT_ONCE, _OFFERS_AT_ONCE = 256, 5_000_000
_MAX_STALLS = 10
_GIVEN_UP = -1.6  # the first split of a range: below this level, a criterion adds next to nothing


@dataclass(frozen=True, eq=False)
class _Boxes:
    """Nodes of the search, a row for each.

    `duals` were last tried in the box or its parent, and gave a plan with `levels`. `stalls` counts recent tries that
    gained little.
    """

    lower: Vector
    upper: Vector
    bound: Vector
    duals: Vector
    levels: Vector
    stalls: Vector

    def __getitem__(self, rows: np.ndarray) -> "_Boxes":
        return _Boxes(*(getattr(self, field.name)[rows] for field in fields(self)))

    @staticmethod
    def joined(parts: Sequence["_Boxes"]) -> "_Boxes":
        return _Boxes(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(_Boxes)))


@dataclass(frozen=True, eq=False)
class _Bounded:
    """Boxes after one more try: which are still open, which of those to split, and on which goal at which level."""

    boxes: _Boxes
    is_open: Mask
    to_split: Mask
    split_goal: Mask
    counted_levels: Vector


def suits_lagrangian_search(problem: Problem) -> bool:
    """Return whether the problem is separable, and large enough that greedy solves beat an LP."""
    is_large = problem.columns.offer_count > dantzig_wolfe.FEW_OFFERS
    return problem.is_separable and bool(problem.program.demand_rows) and is_large


class LagrangianSearch:
    """The search's state. `x` is the incumbent, with `value`, and `pruned_bound` bounds all that was dropped.

    Boxes that guessed duals cannot settle are left in `stalled`, with their bounds, for the LP.
    """

    def __init__(self, problem: Problem, goals: Sequence[Goal], root: Box, x: Vector, abs_gap: float) -> None:
        self._weights = np.array([goal.weight for goal in goals])
        self._ideal_levels = np.array([goal.ideal_level for goal in goals])
        self._floors = np.array([-np.inf if goal.floor is None else goal.floor for goal in goals])
        self._slopes, self._abs_gap = np.array([goal.slope for goal in goals]), abs_gap
        self._greedy = GreedySolver(problem.market.item_index, problem.item_demand, problem.program.upper)
        self._ellipsoid = Ellipsoid(self._weights, self._slopes, self._greedy, problem.item_demand)
        self._batch_size = int(np.clip(_OFFERS_AT_ONCE // len(x), 8, _BOXES_AT_ONCE))
        self.x, self.value = x, float(self._score(self._ideal_levels - self._slopes @ x))
        self.nodes, self.pruned_bound = 0, -np.inf
        duals, upper = self._weights[None] / 2, root.upper[None]
        self._open = _Boxes(root.lower[None], upper, self._score(upper), duals, self._solve_at(duals), np.zeros(1))
        self.stalled: list[tuple[float, Box]] = []

    @property
    def open_bound(self) -> float:
        """The greatest bound of any open box."""
        return float(self._open.bound.max(initial=-np.inf))

    @property
    def _cutoff(self) -> float:
        """A box whose bound is no more than this can be pruned."""
        return self.value + self._abs_gap * 0.999

    def step(self) -> None:
        """Bound the most promising boxes, and tighten, split, set aside or prune each."""
        order = np.argsort(-self._open.bound, kind="stable")
        batch, waiting = self._open[order[: self._batch_size]], self._open[order[self._batch_size :]]
        self.nodes += len(batch.bound)
        bounded = self._bound(batch)
        boxes, cutoff = bounded.boxes, self._cutoff

        is_stalled = bounded.is_open & (boxes.stalls >= _MAX_STALLS)
        for row in np.flatnonzero(is_stalled).tolist():
            self.stalled.append((float(boxes.bound[row]), Box(boxes.lower[row], boxes.upper[row], {})))
        is_open = bounded.is_open & ~is_stalled
        halves = [half[is_open & bounded.to_split] for half in _split(bounded)]

        pruned_waiting = waiting.bound[waiting.bound <= cutoff].max(initial=-np.inf)
        self.pruned_bound = max(self.pruned_bound, min(float(boxes.bound.max()), cutoff), pruned_waiting)
        self._open = _Boxes.joined([waiting[waiting.bound > cutoff], boxes[is_open & ~bounded.to_split], *halves])

    def _bound(self, before: _Boxes) -> _Bounded:
        """Try new duals in each box, tighten it, and decide whether a split or another try would gain more."""
        weights, lower, upper, damping = self._weights, before.lower, before.upper, 1.6**before.stalls
        duals, counted = self._ellipsoid.guess_duals(lower, upper, before.duals, before.levels, damping)
        levels, terms = self._solve_at(duals), max_lagrangian_term(weights, duals, lower, upper)
        self._local_search(duals, levels)

        cutoff = self._cutoff
        lagrangian = (duals * levels + terms).sum(axis=1) + 1e-9 * (1 + np.abs(duals).sum(axis=1))
        least_terms = terms - (lagrangian - cutoff)[:, None]
        new_lower, new_upper, is_left = tighten_ranges(weights, duals, lower, upper, least_terms)
        bound = np.minimum(lagrangian, before.bound)

        # A split removes the envelope's error; another try removes that of the duals.
        envelope_error = terms + duals * counted - weights * smooth_membership(counted)
        dual_error = self._ellipsoid.dual_error(duals, levels - counted) / damping
        threshold = np.maximum(np.minimum(dual_error, 0.02), np.minimum(bound - cutoff, 0.02) / 4)
        to_split = envelope_error.sum(axis=1) > threshold
        has_gained = np.where(
            to_split, lagrangian < before.bound + 1e-9, bound < before.bound - (before.bound - cutoff) / 4
        )
        stalls = np.where(has_gained, before.stalls // 2, before.stalls + 1)

        goal = np.arange(len(weights)) == envelope_error.argmax(axis=1)[:, None]
        to_split &= (new_upper - new_lower)[goal] >= 0.5 * (upper - lower)[goal]  # else tightening has done more
        after = _Boxes(new_lower, new_upper, bound, duals, levels, stalls)
        return _Bounded(after, is_left & (bound > cutoff), to_split, goal, counted)

    def _score(self, levels: Vector) -> Vector:
        return np.asarray(smooth_membership(levels) @ self._weights)

    def _solve_at(self, duals: Vector) -> Vector:
        """Return the levels of the plan that earns most at each row of duals. Each may become the incumbent."""
        levels = np.empty_like(duals)
        for row, own_duals in enumerate(duals):
            x = self._greedy.solve(own_duals @ self._slopes).quantities
            levels[row] = self._ideal_levels - self._slopes @ x
            if (value := float(self._score(levels[row]))) > self.value and (levels[row] >= self._floors).all():
                self.x, self.value = x, value
        return levels

    def _local_search(self, duals: Vector, levels: Vector) -> None:
        """Go from the best of these plans toward a local optimum, where the duals are the curves' slopes."""
        best = [int(self._score(levels).argmax())]
        steps, duals, levels = len(levels) // 32, duals[best], levels[best]
        for _ in range(steps):
            duals = (duals + self._weights * membership_slope(levels)) / 2
            levels = self._solve_at(duals)


def _split(bounded: _Bounded) -> tuple[_Boxes, _Boxes]:
    """Return the lower and the upper part of each box, cut in its chosen goal's range."""
    boxes, goal = bounded.boxes, bounded.split_goal
    lower, upper = boxes.lower, boxes.upper
    cut = np.clip(bounded.counted_levels, lower + 0.2 * (upper - lower), upper - 0.2 * (upper - lower))
    cut = np.where((lower < _GIVEN_UP - 0.7) & (upper > _GIVEN_UP + 0.7), _GIVEN_UP, cut)
    return replace(boxes, upper=np.where(goal, cut, upper)), replace(boxes, lower=np.where(goal, cut, lower))
