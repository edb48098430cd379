"""The exact method's branch and bound for a large plain study: many boxes of levels at once, and no LP.

At any prices for the levels, no plan in a box is worth more than the most that a plan earns at them, which is one
sort and fill, plus each criterion's best profit on its own. So a poor guess at the prices costs time, never truth.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np

from supplymix.schemas.numeric import Mask, Vector
from supplymix.tasks.model.goals import Goal
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.solve.decomposition import dantzig_wolfe as stages
from supplymix.tasks.solve.decomposition.greedy import Filler
from supplymix.tasks.solve.exact import envelope as curve
from supplymix.tasks.solve.exact.ellipsoid import Ellipsoid
from supplymix.tasks.solve.exact.relaxation import Box

_BOXES_AT_ONCE, _OFFERS_AT_ONCE = 256, 5_000_000
_MOST_TRIES = 10
_GIVEN_UP = -1.6  # the first split of a range: below it, a criterion adds next to nothing


@dataclass(frozen=True, eq=False)
class Boxes:
    """A row for each. `prices` were last tried in it or its parent, and gave a plan with `levels`."""

    lower: Vector
    upper: Vector
    bound: Vector
    prices: Vector
    levels: Vector
    tries: Vector  # of late, with little to show

    def __getitem__(self, which: np.ndarray) -> "Boxes":
        return Boxes(*(getattr(self, it.name)[which] for it in fields(self)))

    @staticmethod
    def joined(parts: Sequence["Boxes"]) -> "Boxes":
        return Boxes(*(np.concatenate([getattr(part, it.name) for part in parts]) for it in fields(Boxes)))


def is_sweepable(problem: Problem) -> bool:
    return problem.is_plain and bool(problem.feasible.demand_rows) and len(problem.item_demand) > stages.FEW_OFFERS


class Sweep:
    """`plan` is the best found, with `value`. The boxes that guesses cannot settle are left in `stalled`."""

    def __init__(self, problem: Problem, goals: Sequence[Goal], root: Box, plan: Vector, gap: float) -> None:
        self._weights, self._tops = np.array([it.weight for it in goals]), np.array([it.top for it in goals])
        self._floors = np.array([-np.inf if it.floor is None else it.floor for it in goals])
        self._slopes, self._gap = np.array([it.slope for it in goals]), gap
        self._filler = Filler(problem.market.items, problem.item_demand, problem.feasible.upper)
        self._ellipsoid = Ellipsoid(self._weights, self._slopes, self._filler, problem.item_demand)
        self._at_once = int(np.clip(_OFFERS_AT_ONCE // len(plan), 8, _BOXES_AT_ONCE))
        self.plan, self.value = plan, float(self._worth(self._tops - self._slopes @ plan))
        self.nodes, self.discarded = 0, -np.inf
        prices, upper = self._weights[None] / 2, root.upper[None]
        self._open = Boxes(root.lower[None], upper, self._worth(upper), prices, self._best_at(prices), np.zeros(1))
        self.stalled: list[tuple[float, Box]] = []

    @property
    def open_bound(self) -> float:
        return float(self._open.bound.max(initial=-np.inf))

    def step(self) -> None:
        """Bounds the most promising boxes, and narrows, splits or drops each."""
        order = np.argsort(-self._open.bound, kind="stable")
        before, rest = self._open[order[: self._at_once]], self._open[order[self._at_once :]]
        self.nodes += len(before.bound)
        lower, upper, care = before.lower, before.upper, 1.6**before.tries
        prices, counted = self._ellipsoid.best_prices(lower, upper, before.prices, before.levels, care)
        levels, profits = self._best_at(prices), curve.best_profit(self._weights, prices, lower, upper)
        self._climb(prices, levels)

        enough = self.value + self._gap * 0.999
        found = (prices * levels + profits).sum(axis=1) + 1e-9 * (1 + np.abs(prices).sum(axis=1))
        *ranges, is_left = curve.narrowed(self._weights, prices, lower, upper, profits - (found - enough)[:, None])
        bound = np.minimum(found, before.bound)
        self.discarded = max(self.discarded, min(float(bound.max()), enough))

        overstated = profits + prices * counted - self._weights * curve.height(counted)
        doubt = self._ellipsoid.doubt(prices, levels - counted) / care
        to_split = overstated.sum(axis=1) > np.maximum(np.minimum(doubt, 0.02), np.minimum(bound - enough, 0.02) / 4)
        has_gained = np.where(to_split, found < before.bound + 1e-9, bound < before.bound - (before.bound - enough) / 4)
        after = Boxes(
            ranges[0], ranges[1], bound, prices, levels, np.where(has_gained, before.tries // 2, before.tries + 1)
        )
        is_left &= bound > enough
        for n in np.flatnonzero(is_left & (after.tries >= _MOST_TRIES)).tolist():
            self.stalled.append((float(bound[n]), Box(after.lower[n], after.upper[n], {})))
        is_left &= after.tries < _MOST_TRIES

        goal = np.arange(len(self._weights)) == overstated.argmax(axis=1)[:, None]
        to_split &= (after.upper - after.lower)[goal] >= 0.5 * (upper - lower)[goal]  # else narrowing has done more
        halves = _halves(after, goal, counted)
        self.discarded = max(self.discarded, rest.bound[rest.bound <= enough].max(initial=-np.inf))
        parts = [rest[rest.bound > enough], after[is_left & ~to_split], *(it[is_left & to_split] for it in halves)]
        self._open = Boxes.joined(parts)

    def _worth(self, levels: Vector) -> Vector:
        return np.asarray(curve.height(levels) @ self._weights)

    def _best_at(self, prices: Vector) -> Vector:
        """The levels of the plan that earns most at each row of prices. Each is a plan worth trying, too."""
        levels = np.empty_like(prices)
        for n, it in enumerate(prices):
            plan = self._filler.fill(it @ self._slopes).quantities
            levels[n] = self._tops - self._slopes @ plan
            if (value := float(self._worth(levels[n]))) > self.value and (levels[n] >= self._floors).all():
                self.plan, self.value = plan, value
        return levels

    def _climb(self, prices: Vector, levels: Vector) -> None:
        """From the best of these plans toward the top of its hill, where the prices are the curves' slopes."""
        best = [int(self._worth(levels).argmax())]
        steps, prices, levels = len(levels) // 32, prices[best], levels[best]
        for _ in range(steps):
            prices = (prices + self._weights * curve.slope(levels)) / 2
            levels = self._best_at(prices)


def _halves(boxes: Boxes, goal: Mask, counted: Vector) -> tuple[Boxes, Boxes]:
    lower, upper = boxes.lower, boxes.upper
    at = np.clip(counted, lower + 0.2 * (upper - lower), upper - 0.2 * (upper - lower))
    at = np.where((lower < _GIVEN_UP - 0.7) & (upper > _GIVEN_UP + 0.7), _GIVEN_UP, at)
    return replace(boxes, upper=np.where(goal, at, upper)), replace(boxes, lower=np.where(goal, at, lower))
