"""Branch and bound for Σ w · grade on the smooth curve. It branches on the criteria, however many offers there are."""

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
from supplymix.tasks.solve.exact import envelope as curve
from supplymix.tasks.solve.exact.lagrangian import Sweep, is_sweepable
from supplymix.tasks.solve.exact.relaxation import Box, Relaxation, Relaxed
from supplymix.tasks.solve.highs import SolverError

PROGRESS_SECONDS = 2


class Search:
    """Best bound first. `plan` is the best found, with `value`; no plan has more than `bound`."""

    def __init__(self, problem: Problem, goals: Sequence[Goal], plan: Vector, *, gap: float, whole: bool) -> None:
        self._problem, self._goals, self._gap = problem, goals, gap
        self._choices = problem.feasible.integer
        self._integer = self._choices | (whole & (np.arange(len(self._choices)) < len(problem.item_demand)))
        self._weights, self._upper_limits = np.array([goal.weight for goal in goals]), problem.feasible.upper
        self.plan, self.value = plan, self._worth(np.array([goal.level(plan) for goal in goals]))
        self.nodes = 0
        self._discarded = -np.inf
        self._order = itertools.count()
        root = _everything(problem, goals)
        self._open = [(-self._worth(root.upper), next(self._order), root)]
        self._sweep = Sweep(problem, goals, root, plan, gap) if is_sweepable(problem) and not whole else None
        self._progress = Progress(PROGRESS_SECONDS)

    @cached_property
    def _relaxation(self) -> Relaxation:
        return Relaxation(self._problem, self._goals)

    @property
    def bound(self) -> float:
        swept = self._sweep.open_bound if self._sweep else -np.inf
        return max(self.value, self._discarded, swept, -self._open[0][0] if self._open else -np.inf)

    def run(self, deadline: float, most_nodes: float) -> None:
        while (sweep := self._sweep) and self._may_go_on(deadline, most_nodes):
            sweep.step()
            self.plan, self.value, self.nodes, self._discarded = sweep.plan, sweep.value, sweep.nodes, sweep.discarded
            self._open = sorted((-bound, next(self._order), box) for bound, box in sweep.stalled)
            if sweep.open_bound - self.value <= self._gap:
                self._sweep, self._discarded = None, max(self._discarded, sweep.open_bound)
        while self._open and -self._open[0][0] - self.value > self._gap and self._may_go_on(deadline, most_nodes):
            promised, _, box = self._open[0]
            try:
                relaxed = self._relaxation.solve(box, deadline if self.nodes else np.inf)
            except OutOfTimeError:
                return
            except SolverError:  # the box stays unexplored, and its promise stays in the bound
                relaxed, self._discarded = None, max(self._discarded, -promised)
            heapq.heappop(self._open)
            self.nodes += 1
            if relaxed:
                self._explore(box, relaxed, -promised)

    def _may_go_on(self, deadline: float, most_nodes: float) -> bool:
        current_context().raise_if_cancelled()
        self._progress.report(f"Searching: {self.nodes:,} nodes, gap {self.bound - self.value:.5f}")
        return self.nodes < most_nodes and not (self.nodes and time.time() >= deadline)

    def _worth(self, levels: Vector) -> float:
        return float(self._weights @ curve.height(levels))

    def _explore(self, box: Box, relaxed: Relaxed, promised: float) -> None:
        quantities = relaxed.quantities
        off_whole = np.abs(quantities - quantities.round()) * self._integer
        if (unsettled := off_whole * self._choices).max() > 1e-10:  # times a big-M, even a little is a real order
            off_whole = unsettled + self._choices * (unsettled > 0)
        is_plan = off_whole.max() < 1e-6
        if is_plan and (value := self._worth(relaxed.levels)) > self.value:
            self.plan, self.value = np.where(self._integer, quantities.round() + 0.0, quantities), value

        bound, enough = float(self._weights @ relaxed.heights), self.value + self._gap * 0.999
        if bound <= enough:
            self._discarded = max(self._discarded, bound)
            return
        self._discarded = max(self._discarded, enough)
        if (narrower := self._narrowed(box, relaxed, bound - enough)) is None:
            return
        overstated = self._weights * (relaxed.heights - curve.height(relaxed.counted))
        if not is_plan and overstated.sum() < max(bound - enough, self._gap) / 2:
            children = self._by_quantity(narrower, int(off_whole.argmax()), quantities)
        else:
            children = _by_level(box, narrower, int(overstated.argmax()), relaxed.counted)
        for child in children:
            heapq.heappush(self._open, (-min(bound, promised), next(self._order), child))

    def _narrowed(self, box: Box, relaxed: Relaxed, margin: float) -> Box | None:
        """At the LP's prices, a level that gives up more than `margin` of the bound cannot be in a better plan."""
        least = self._weights * relaxed.heights - relaxed.prices * relaxed.counted - margin
        lower, upper, is_left = curve.narrowed(self._weights, relaxed.prices, box.lower, box.upper, least)
        return Box(lower, upper, box.limits) if is_left else None

    def _by_quantity(self, box: Box, offer: int, quantities: Vector) -> list[Box]:
        least, most = box.limits.get(offer, (0.0, self._upper_limits[offer]))
        below = np.floor(quantities[offer])
        return [replace(box, limits={**box.limits, offer: it}) for it in ((least, below), (below + 1, most))]


def _by_level(before: Box, box: Box, goal: int, levels: Vector) -> list[Box]:
    lower, upper = box.lower[goal], box.upper[goal]
    if upper - lower < 0.5 * (before.upper[goal] - before.lower[goal]):
        return [box]  # narrowing has done more than a split would
    at = np.clip(levels[goal], lower + 0.2 * (upper - lower), upper - 0.2 * (upper - lower))
    this = np.arange(len(levels)) == goal
    return [replace(box, upper=np.where(this, at, box.upper)), replace(box, lower=np.where(this, at, box.lower))]


def _everything(problem: Problem, goals: Sequence[Goal]) -> Box:
    """But for breaks and fixed costs, every plan lies between each item's worst offer throughout and its best."""
    count, slopes = len(problem.item_demand), np.array([goal.slope for goal in goals])
    by_item = pd.DataFrame((slopes[:, :count] * problem.item_demand).T)
    extras = slopes[:, count:] * np.where(slopes[:, count:] != 0, problem.feasible.upper[count:], 0)
    tops = np.array([goal.top for goal in goals])
    worst = tops - by_item.groupby(problem.market.items).max().sum().to_numpy()
    worst -= np.maximum(extras, 0).sum(axis=1)
    tops -= np.minimum(slopes[:, :count], 0) @ problem.item_demand + np.minimum(extras, 0).sum(axis=1)
    floors = np.array([-np.inf if goal.floor is None else goal.floor for goal in goals])
    upper = np.minimum(tops, BEST_LEVEL)
    return Box(np.minimum(np.maximum(worst, floors) - TOLERANCE, upper), upper, {})
