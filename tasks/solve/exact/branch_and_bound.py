"""Spatial branch and bound for Σ w × smooth membership. It branches on the criteria, however many offers there are."""

import heapq
import itertools
import time
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from supplymix.schemas.errors import OutOfTimeError
from supplymix.schemas.numeric import Vector
from supplymix.tasks.context import Progress, current_context
from supplymix.tasks.model.goals import Goal
from supplymix.tasks.model.membership import BEST_LEVEL, TOLERANCE
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.solve.exact.envelope import smooth_membership, tighten_ranges
from supplymix.tasks.solve.exact.lagrangian import LagrangianSearch, suits_lagrangian_search
from supplymix.tasks.solve.exact.relaxation import Box, EnvelopeRelaxation, RelaxedOptimum
from supplymix.tasks.solve.highs import SolverError

PROGRESS_SECONDS = 2


class BranchAndBound:
    """A best-bound-first search from a feasible `x`. That is kept as the incumbent, with `value`, under `bound`."""

    def __init__(self, problem: Problem, goals: Sequence[Goal], x: Vector, *, abs_gap: float, whole: bool) -> None:
        self._problem, self._goals, self._abs_gap = problem, goals, abs_gap
        self._is_choice = problem.program.integer  # switches, packs and tiers, as against whole units
        self._is_integer = self._is_choice | problem.columns.mask(problem.columns.units, whole)
        self._steps = np.where(self._is_choice, problem.program.scale, 1.0)
        self._weights = np.array([goal.weight for goal in goals])
        self.x, self.value = x, self._score(np.array([goal.level(x) for goal in goals]))
        self.nodes = 0
        self._pruned_bound = -np.inf
        self._serial = itertools.count()
        root = _root_box(problem, goals)
        self._open = [(-self._score(root.upper), next(self._serial), root)]
        use_lagrangian = suits_lagrangian_search(problem) and not whole
        self._lagrangian = LagrangianSearch(problem, goals, root, x, abs_gap) if use_lagrangian else None
        self._context, self._progress = current_context(), Progress(PROGRESS_SECONDS)

    @cached_property
    def _relaxation(self) -> EnvelopeRelaxation:
        return EnvelopeRelaxation(self._problem, self._goals)

    @property
    def bound(self) -> float:
        """A value that no plan exceeds."""
        lagrangian = self._lagrangian.open_bound if self._lagrangian else -np.inf
        return max(self.value, self._pruned_bound, lagrangian, -self._open[0][0] if self._open else -np.inf)

    def run(self, deadline: float, max_nodes: float) -> None:
        """Search until the gap is closed, or the time or the nodes run out. An LP's root is always explored."""
        while (search := self._lagrangian) and self._may_go_on(deadline, max_nodes):
            search.step()
            self.x, self.value, self.nodes, self._pruned_bound = (
                search.x,
                search.value,
                search.nodes,
                search.pruned_bound,
            )
            self._open = sorted((-bound, next(self._serial), box) for bound, box in search.stalled)
            if search.open_bound - self.value <= self._abs_gap:
                self._lagrangian, self._pruned_bound = None, max(self._pruned_bound, search.open_bound)
        while self._open and -self._open[0][0] - self.value > self._abs_gap and self._may_go_on(deadline, max_nodes):
            parent_bound, box = -self._open[0][0], self._open[0][2]
            try:
                relaxed = self._relaxation.solve(box, deadline if self.nodes or self._is_choice.any() else np.inf)
            except OutOfTimeError:
                return
            except SolverError:  # the box stays unexplored, and its parent's bound stays in ours
                relaxed, self._pruned_bound = None, max(self._pruned_bound, parent_bound)
            heapq.heappop(self._open)
            self.nodes += 1
            if relaxed:
                self._explore(box, relaxed, parent_bound)

    def _may_go_on(self, deadline: float, max_nodes: float) -> bool:
        self._context.raise_if_cancelled()
        self._progress.report(f"Searching: {self.nodes:,} nodes, gap {self.bound - self.value:.5f}")
        return self.nodes < max_nodes and not (self.nodes and time.time() >= deadline)

    def _score(self, levels: Vector) -> float:
        return float(self._weights @ smooth_membership(levels))

    def _explore(self, box: Box, relaxed: RelaxedOptimum, parent_bound: float) -> None:
        """Update the incumbent from the box's relaxation, and then prune the box or tighten it and branch."""
        x = relaxed.x
        nearest = (x / self._steps).round() * self._steps
        fractionality = np.abs(x - nearest) / self._steps * self._is_integer
        if (of_choices := fractionality * self._is_choice).max() > 1e-10:  # times a big-M, even that is a real order
            fractionality = of_choices + self._is_choice * (of_choices > 0)
        is_plan = fractionality.max() < 1e-6
        if is_plan and (value := self._score(relaxed.levels)) > self.value:
            self.x, self.value = np.where(self._is_integer, nearest + 0.0, x), value

        bound, cutoff = float(self._weights @ relaxed.envelopes), self.value + self._abs_gap * 0.999
        self._pruned_bound = max(self._pruned_bound, min(bound, cutoff))
        if bound <= cutoff or (tightened := self._tighten(box, relaxed, bound - cutoff)) is None:
            return
        envelope_error = self._weights * (relaxed.envelopes - smooth_membership(relaxed.counted_levels))
        if not is_plan and envelope_error.sum() < max(bound - cutoff, self._abs_gap) / 2:
            children = self._branch_on_column(tightened, int(fractionality.argmax()), x)
        else:
            children = _branch_on_level(box, tightened, int(envelope_error.argmax()), relaxed.counted_levels)
        for child in children:
            heapq.heappush(self._open, (-min(bound, parent_bound), next(self._serial), child))

    def _tighten(self, box: Box, relaxed: RelaxedOptimum, margin: float) -> Box | None:
        """Cut off the levels that, at the LP's duals, give up more than `margin` of the bound; None if that is all."""
        least = self._weights * relaxed.envelopes - relaxed.duals * relaxed.counted_levels - margin
        lower, upper, is_left = tighten_ranges(self._weights, relaxed.duals, box.lower, box.upper, least)
        return Box(lower, upper, box.column_bounds) if is_left else None

    def _branch_on_column(self, box: Box, column: int, x: Vector) -> list[Box]:
        lower, upper = box.column_bounds.get(column, (0.0, self._problem.program.upper[column]))
        step = self._steps[column]
        below = np.floor(x[column] / step) * step
        ranges = (lower, below), (below + step, upper)
        return [replace(box, column_bounds={**box.column_bounds, column: bounds}) for bounds in ranges]


def _branch_on_level(before: Box, box: Box, goal: int, levels: Vector) -> list[Box]:
    lower, upper = box.lower[goal], box.upper[goal]
    if upper - lower < 0.5 * (before.upper[goal] - before.lower[goal]):
        return [box]  # tightening has done more than a split would
    cut = np.clip(levels[goal], lower + 0.2 * (upper - lower), upper - 0.2 * (upper - lower))
    is_goal = np.arange(len(levels)) == goal
    return [
        replace(box, upper=np.where(is_goal, cut, box.upper)),
        replace(box, lower=np.where(is_goal, cut, box.lower)),
    ]


def _root_box(problem: Problem, goals: Sequence[Goal]) -> Box:
    """Return levels between which every plan lies: each item's worst offer and its best, give or take other costs."""
    columns, slopes = problem.columns, np.array([goal.slope for goal in goals])
    offer_slopes, other_slopes = slopes[:, columns.quantities], slopes[:, columns.auxiliary]
    other_losses = other_slopes * np.where(other_slopes != 0, problem.program.upper[columns.auxiliary], 0)
    offer_losses = pd.DataFrame((offer_slopes * problem.item_demand).T)
    ideal = np.array([goal.ideal_level for goal in goals])

    worst = ideal - offer_losses.groupby(problem.market.item_index).max().sum().to_numpy()
    worst -= np.maximum(other_losses, 0).sum(axis=1)
    best = ideal - (np.minimum(offer_slopes, 0) @ problem.item_demand + np.minimum(other_losses, 0).sum(axis=1))
    spare_losses = offer_slopes[:, : columns.surplus_count] * problem.program.upper[columns.surplus]
    worst, best = worst - np.maximum(spare_losses, 0).sum(axis=1), best - np.minimum(spare_losses, 0).sum(axis=1)
    floors = np.array([-np.inf if goal.floor is None else goal.floor for goal in goals])
    upper = np.minimum(best, BEST_LEVEL)
    return Box(np.minimum(np.maximum(worst, floors) - TOLERANCE, upper), upper, {})
