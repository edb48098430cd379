"""The search for a frontier: which values of ε to try next, in tasks that can run side by side.

The search keeps the points found and the stretches of the second loss that may still hide one. Trying an ε in a
stretch gives a point at or below it, and shows that there is none between the two.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from supplymix.schemas.errors import Fault, InputError
from supplymix.schemas.handoffs import SolveBudget
from supplymix.schemas.numeric import round_significant
from supplymix.tasks.solve.epsilon_constraint import BiObjective, Point
from supplymix.tasks.solve.highs import SolverError

MOST_POINTS = 2_000
_TASKS = 8  # in a round of --all; the same on every machine, so that the plans are too
_FIRST_STEPS, _STEPS = 3, 25  # the points that a task looks for in the first round, and in later ones
_MISSES = 2  # after so many halvings of a stretch that find nothing, its top is tried
_WIDENINGS = 4  # of a step that the solver cannot tell from none, each tenfold
_LEEWAY = 0.02  # of the distance between two values of ε


@dataclass(frozen=True)
class Stretch:
    """Second losses above `bottom` and up to `top`. `misses` counts the tries in a row that found no point in it."""

    top: float
    bottom: float
    misses: int = 0

    @property
    def width(self) -> float:
        """The distance between its ends. It is empty unless that is above 0."""
        return self.top - self.bottom


@dataclass(frozen=True)
class Walk:
    """One task: to try `epsilon`, and then each next point below, until it has `steps` points or leaves the stretch.

    It may try an ε that is up to `leeway` lower, if that gives a plainer plan.
    """

    stretch: Stretch
    epsilon: float
    steps: int = 1
    leeway: float = 0.0


@dataclass(frozen=True, eq=False)
class Walked:
    """The ε at which a walk began, its points, and what is left below them. If it `slides`, it met a line of plans."""

    epsilon: float
    points: list[Point]
    rest: Stretch
    slides: bool = False


@dataclass(frozen=True, eq=False)
class Round:
    """What the tasks of one fan-out share. `exact` asks for each point's very optimum, however long that takes."""

    model: BiObjective
    budget: SolveBudget
    known: Sequence[Point] = ()
    walks: Mapping[str, Walk] = field(default_factory=dict)
    exact: bool = False


def frontier_end(shared: Round, criterion: str) -> Point:
    """Find the end of the frontier at which this criterion is best."""
    return shared.model.end(shared.model.names.index(criterion), shared.known, shared.budget, exact=shared.exact)


def unlimited_end(shared: Round, criterion: str) -> Point:
    """Find the same end with no `max_premium` and no floors. As a stage of its own, it has a name in the UI."""
    return frontier_end(shared, criterion)


def walk_frontier(shared: Round, walk: str) -> Walked:
    """Find the points of the walk of this name. A walk of many starts none after its turn, but finishes the last."""
    model, turn, planned = shared.model, shared.budget.start_task(), shared.walks[walk]
    budget = shared.budget if planned.steps > 1 else turn
    points: list[Point] = []
    epsilon, known = planned.epsilon, shared.known
    if not budget.has_passed and (plain := model.plain_near(epsilon, planned.leeway, budget.share(0.3))):
        epsilon, known = plain.losses[1] + model.step_below(plain.losses[1]) / 2, [*known, plain]
    rest = replace(planned.stretch, top=epsilon)
    while len(points) < planned.steps and rest.width > 0 and not (turn if points else shared.budget).has_passed:
        if points:
            point, step = _next_below(shared, points[-1].losses[1], rest.bottom, budget)
            if not model.problem.whole and points[-1].losses[1] - point.losses[1] < 1.5 * step:
                return Walked(epsilon, points, rest, slides=True)
        else:
            point = model.within(epsilon, known, budget, exact=shared.exact)
        points.append(point)
        top = min(rest.top, point.losses[1])
        rest = Stretch(top - model.step_below(top), rest.bottom)
        if shared.exact and not point.is_exact:
            break
    return Walked(epsilon, points, rest)


def _next_below(shared: Round, loss: float, bottom: float, budget: SolveBudget) -> tuple[Point, float]:
    """Return the next point below a second loss, and the step that it took for the solver to tell the two apart."""
    step = shared.model.step_below(loss)
    for _ in range(_WIDENINGS):
        point = shared.model.within(max(loss - step, bottom), shared.known, budget, exact=shared.exact)
        if point.losses[1] < loss - step / 2:
            return point, step
        step *= 10
    raise SolverError("it cannot tell two neighbouring plans apart")


class FrontierSearch:
    """Plans the rounds of a search between two ends, for `wanted` points or, with None, for all.

    `is_exact` says that each of its solves ended at its very optimum. It also keeps the `earlier` points of a search
    that took short cuts, until it has bettered them.
    """

    def __init__(
        self, model: BiObjective, ends: Sequence[Point], wanted: int | None, earlier: Sequence[Point] = ()
    ) -> None:
        self.model, self.points, self._wanted = model, [*ends, *earlier], wanted
        self._exact, self._rounds, self._tried = bool(earlier), 0, 0
        self.is_exact = all(end.is_exact for end in ends)
        self._ends = top, bottom = ends[0].losses[1], ends[1].losses[1]
        self._open = _not_empty([Stretch(top - model.step_below(top), bottom)])
        self._abandoned, self._is_proven = False, all(end.is_proven for end in ends)

    @property
    def is_complete(self) -> bool:
        """Whether the points are proven to be the whole frontier."""
        return self.is_exact and not self._open and not self._abandoned

    @property
    def is_finished(self) -> bool:
        """Whether there is nothing left to try."""
        return not self._open or (self._wanted is not None and len(self.efficient()) >= self._wanted)

    @property
    def may_lack_points(self) -> bool:
        """Whether a point that was asked for may be missing, since a search was cut short or never began."""
        if self._wanted is None:
            return not self.is_complete
        points = self.efficient()
        is_only_unproven = len(points) == self._wanted and not all(point.is_proven for point in points)
        return not self.is_finished or not (self._is_proven or is_only_unproven)

    def efficient(self) -> list[Point]:
        """Return the points that no other beats or repeats, from the first criterion's best to the second's."""
        kept: list[Point] = []
        for point in sorted(self.points, key=lambda point: point.losses):
            if kept and point.losses[1] > kept[-1].losses[1] - self.model.step_below(kept[-1].losses[1]) / 2:
                if point.is_proven > kept[-1].is_proven and np.allclose(point.losses, kept[-1].losses, 1e-12, 0):
                    kept[-1] = point
            elif kept and math.isclose(point.losses[0], kept[-1].losses[0], rel_tol=1e-12):
                kept[-1] = point
            else:
                kept.append(point)
        return kept

    def next_round(self, budget: SolveBudget) -> Round:
        """Take the stretches to try next off the open ones, and return them as a round."""
        if self._wanted is None:
            walks = self._sweeps()
            names = [f"{self._rounds + 1}.{number + 1}" for number in range(len(walks))]
            named = {f"range {name}": walk for name, walk in zip(names, walks, strict=True)}
        else:
            walks = self._halvings(self._wanted) if self._rounds else self._grid(self._wanted)
            named = {f"point {self._tried + number + 1}": walk for number, walk in enumerate(walks)}
        exact = self._exact or (self._wanted is None and self._rounds > 0)
        self._rounds, self._tried = self._rounds + 1, self._tried + len(walks)
        return Round(self.model, budget.split_among(len(walks)), self.efficient(), named, exact)

    def record(self, shared: Round, outcomes: Sequence[Walked]) -> None:
        """Take in a round's outcomes. Raise InputError if all points are wanted, and they cannot be listed."""
        walked = list(zip(shared.walks.values(), outcomes, strict=True))
        for walk, outcome in walked:
            self.points += outcome.points
            is_miss = all(point.losses[1] <= walk.stretch.bottom for point in outcome.points)
            above = Stretch(walk.stretch.top, outcome.epsilon, walk.stretch.misses + 1 if is_miss else 0)
            is_exact = all(point.is_exact for point in outcome.points)
            self.is_exact &= is_exact
            self._is_proven &= all(point.is_proven for point in outcome.points)
            if shared.exact and not is_exact:
                self._abandoned = True  # what could not be proven once is not tried again
            else:
                self._open += _not_empty([above, outcome.rest])
        if self._wanted is None:
            self._refuse_endless(walked)
        elif not self.model.problem.whole and not self.model.grains[1]:
            # The top of a stretch may lie on a line of plans, where it would give a known point all over again.
            hopeful = [stretch for stretch in self._open if stretch.misses <= 2 * _MISSES]
            self._abandoned, self._open = self._abandoned or len(hopeful) < len(self._open), hopeful

    def _grid(self, wanted: int) -> list[Walk]:
        """Space ε evenly between the ends."""
        (whole,), self._open = self._open, []
        grid = [epsilon for epsilon in np.linspace(*self._ends, wanted)[1:-1].tolist() if epsilon <= whole.top]
        if not grid:
            return [Walk(whole, whole.top)]
        tops, bottoms = [whole.top, *grid[1:]], [*grid[1:], whole.bottom]
        stretches, leeway = map(Stretch, tops, bottoms), _LEEWAY * whole.width / (wanted - 1)
        return [Walk(stretch, epsilon, leeway=leeway) for stretch, epsilon in zip(stretches, grid, strict=True)]

    def _halvings(self, wanted: int) -> list[Walk]:
        """Try the middle of the widest stretches, since several values of ε have given one point."""
        ranked, count = sorted(self._open, key=lambda stretch: -stretch.width), wanted - len(self.efficient())
        chosen, self._open = ranked[:count], ranked[count:]
        is_discrete = self.model.problem.whole or self.model.grains[1] > 0
        return [
            Walk(stretch, stretch.top - (0 if is_discrete and stretch.misses >= _MISSES else stretch.width / 2))
            for stretch in chosen
        ]

    def _sweeps(self) -> list[Walk]:
        """Cut the open stretches into about `_TASKS` of like width, each to be walked from its top."""
        stretches, self._open = self._open, []
        width = sum(stretch.width for stretch in stretches) / _TASKS
        parts = [part for stretch in stretches for part in _cut(stretch, max(1, round(stretch.width / width)))]
        return [Walk(part, part.top, _STEPS if self._rounds else _FIRST_STEPS) for part in parts]

    def _refuse_endless(self, walked: Sequence[tuple[Walk, Walked]]) -> None:
        """Raise InputError if the frontier is a line, or has too many points by count or at the pace of the walks."""
        advice = "Ask for some of them, as with --points 20."
        if any(outcome.slides for _, outcome in walked):
            message = "cannot list every plan: with continuous quantities, this frontier holds a whole line of them."
            raise InputError([Fault("--all", f"{message} {advice}")])
        found = len(self.efficient())
        ahead = [
            len(outcome.points) * outcome.rest.width / (walk.epsilon - outcome.rest.top)
            for walk, outcome in walked
            if len(outcome.points) == walk.steps and outcome.rest.width > 0
        ]
        # One dense spot says little of the rest, so no single walk can tip the scale.
        if found > MOST_POINTS or found + sum(min(count, MOST_POINTS / 2) for count in ahead) > 1.5 * MOST_POINTS:
            about = round_significant(found + sum(ahead), 1)
            size = f"roughly {about:,.0f}, going by the first {found:,}" if about > 1.5 * found else "more"
            message = f"lists at most {MOST_POINTS:,} plans, and this frontier has {size}."
            raise InputError([Fault("--all", f"{message} {advice}")])


def _cut(stretch: Stretch, parts: int) -> Iterator[Stretch]:
    edges = np.linspace(stretch.top, stretch.bottom, parts + 1).tolist()
    return map(Stretch, edges[:-1], edges[1:])


def _not_empty(stretches: Sequence[Stretch]) -> list[Stretch]:
    return [stretch for stretch in stretches if stretch.width > 0]
