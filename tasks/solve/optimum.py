"""The lexicographic optimum of a program that may have integer columns, as far as the time allows."""

import logging
import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice, tee

import highspy
import numpy as np

from supplymix.schemas.errors import OutOfTimeError
from supplymix.schemas.handoffs import SolveBudget
from supplymix.schemas.numeric import Vector
from supplymix.tasks.model.program import Program
from supplymix.tasks.solve.branch_and_cut import BranchAndCut
from supplymix.tasks.solve.decomposition.dantzig_wolfe import is_quicker, minimise_by_items
from supplymix.tasks.solve.highs import INFEASIBLE, LARGEST_COST, SolverError, minimise, minimise_tight

log = logging.getLogger(__name__)

# Numbers of integer columns. A small program is searched for its very optimum, and a tiny one through every tie-break.
SMALL, TINY = 300, 40
MANY_PACKS, NEARBY_PACKS = 10_000, 100
NODES_FOR_A_TIE = 100


@dataclass(frozen=True, eq=False)
class Effort:
    """`enough` has, for each cost that is an aim and not a tie-break, the gap at which its search may end.

    `starts` are valid answers, or the first columns of some. `ties` are the further costs worth a search.
    """

    deadline: float
    enough: Sequence[float]
    starts: Sequence[Vector] = ()
    ties: Sequence[int] = ()
    last_moment: float = 0  # if later than the deadline: how long to go on while there is no answer at all

    is_exact: bool = False  # no short cut, however many packs there are
    is_tight: bool = False  # rules may leave so little room that an LP fails in its last digits

    @property
    def latest(self) -> float:
        return max(self.deadline, self.last_moment)


@dataclass(frozen=True, eq=False)
class Found:
    """`gaps` holds, for each aim, how much lower it might still go."""

    x: Vector
    gaps: list[float] = field(default_factory=list)
    timed_out: bool = False

    @property
    def gap(self) -> float:
        return max(self.gaps, default=0.0)


def find_optimum(program: Program, costs: Iterable[Vector], effort: Effort) -> Found | None:
    """None if there is no answer. Raises OutOfTimeError if none was found in time."""
    if not program.integer.any():
        x = _linear(program, costs, effort)
        return None if x is None else Found(x)
    costs, wide = list(costs), program.integer & (program.upper > MANY_PACKS)
    if effort.is_exact or not wide.any():
        return _settled(program, costs, effort)

    # HiGHS is very slow over integers that run into the millions. Those are first left free, then sought nearby.
    loose = replace(program, integer=program.integer & ~wide)
    if (
        free := find_optimum(
            loose, costs, replace(effort, deadline=_part_of(effort.deadline, 0.6), last_moment=effort.latest)
        )
    ) is None:
        return None
    lower, upper = (
        np.where(wide, np.clip(free.x.round() + it, program.lower, program.upper), end)
        for it, end in ((-NEARBY_PACKS, program.lower), (NEARBY_PACKS, program.upper))
    )
    try:
        near = _settled(replace(program, lower=lower, upper=upper), costs, replace(effort, starts=()))
    except (SolverError, OutOfTimeError):
        near = None
    if near is None:
        return _settled(program, costs, effort)
    proven = free.gaps or [0.0] * len(effort.enough)
    gaps = [gap + max(0.0, float(cost @ (near.x - free.x))) for gap, cost in zip(proven, costs, strict=False)]
    return Found(near.x, gaps, free.timed_out or near.timed_out)


def _linear(program: Program, costs: Iterable[Vector], effort: Effort) -> Vector | None:
    if is_quicker(program):
        tried, costs = tee(costs)
        try:
            return minimise_by_items(program, tried, effort.latest)
        except SolverError as error:
            log.info("Going on with the general solver (%s)", error.args[0])
    return (minimise_tight if effort.is_tight else minimise)(program, costs, effort.latest)


def _settled(program: Program, costs: list[Vector], effort: Effort) -> Found | None:
    """A switch that is almost off can leave a real order behind it. So the integers found settle the rest, exactly.

    If that costs more than the search had it, the search is repeated with a tighter tolerance.
    """
    best, aims = None, costs[: len(effort.enough)]
    for tolerance in (1e-7, 1e-9):
        if (found := _Search(program, costs, effort, tolerance).run()) is None:
            return best
        if (x := with_integers_of(program, found.x, costs)) is None:
            continue
        lost = [max(0.0, float(cost @ (x - found.x))) for cost in aims]
        is_true = all(
            it <= 1e-3 * enough + 1e-9 * abs(cost @ x)
            for it, enough, cost in zip(lost, effort.enough, aims, strict=True)
        )
        if is_true:
            return replace(found, x=x)
        best = Found(x, [gap + it for gap, it in zip(found.gaps, lost, strict=False)], found.timed_out)
        effort = replace(effort, starts=[x])
    if best is None:
        raise SolverError("its answer holds only within its tolerances")
    return best


def with_integers_of(program: Program, x: Vector, costs: Sequence[Vector]) -> Vector | None:
    """The best answer whose integer columns are those of x, which may lack the last, continuous, columns."""
    at = np.round(np.pad(x, (0, len(program.lower) - len(x))))
    lower, upper = (np.where(program.integer, at, end) for end in (program.lower, program.upper))
    with suppress(SolverError):
        return minimise_tight(replace(program, lower=lower, upper=upper), costs)
    return None


class _Search:
    def __init__(self, program: Program, costs: list[Vector], effort: Effort, tolerance: float) -> None:
        self._program, self._costs, self._effort = program, costs, effort
        self._is_small = program.integer.sum() <= SMALL or program.item is None
        self._tolerance = tolerance
        self._highs = BranchAndCut(program, self._tolerance)

    def run(self) -> Found | None:
        solver, aims, gaps, timed_out = self._highs.solver, len(self._effort.enough), [], False
        x = self._best_start()
        for n, cost in enumerate(self._costs):
            if n >= aims and (timed_out or not (self._program.integer.sum() <= TINY or n in self._effort.ties)):
                continue
            if x is not None and not cost[solver.lower < solver.upper].any():
                gaps.append(0.0)
                continue
            scaled, factor = solver.set_cost(cost)
            enough = factor * self._effort.enough[n] if x is None or n < aims else 1e-4 * abs(float(scaled @ x))
            until = _part_of(self._effort.deadline, 0.5 if n < aims - 1 else 0.95 if n == aims - 1 else 0.3)
            self._highs.most_nodes = highspy.kHighsIInf if n < aims else NODES_FOR_A_TIE
            x, bound, cut = self._stage(scaled, x, enough, until)
            if x is None:
                return None
            gaps.append(max(0.0, float(scaled @ x) - bound) / factor)
            timed_out |= cut
            self._hold(scaled, x)
        assert x is not None
        return Found(x * self._program.unit, gaps[:aims], timed_out)

    def _best_start(self) -> Vector | None:
        """A large program tries only the first few: each is an LP."""
        aims, starts = self._costs[: len(self._effort.enough)], self._effort.starts
        answers = (x for it in starts if (x := with_integers_of(self._program, it, aims)) is not None)
        tried = list(islice(answers, None if self._is_small else 2))
        best = min(tried, key=lambda x: [round(float(cost @ x), 9) for cost in aims], default=None)
        return None if best is None else best / self._program.unit

    def _stage(self, cost: Vector, x: Vector | None, enough: float, until: float) -> tuple[Vector | None, float, bool]:
        """The best answer for the cost that is set, a bound on it, and whether the clock had a say."""
        solver, timed_out = self._highs.solver, False
        bound = float(cost @ np.where(cost > 0, solver.lower, np.where(cost < 0, solver.upper, 0)))

        def better(found: Vector | None) -> Vector | None:
            return found if x is None or (found is not None and cost @ found < cost @ x) else x

        gap = enough if math.isinf(enough) or not self._is_small else 1e-7
        if not self._is_small and (x is None or cost @ x - bound > gap):
            dived = self._highs.dive(10 * enough, _part_of(until, 0.6))
            x, bound, timed_out = better(dived.x), max(bound, dived.bound), dived.timed_out
        if x is not None and cost @ x - bound <= gap:
            return x, bound, timed_out
        found = self._highs.search(x, gap, enough, until, self._effort.latest if x is None else until)
        if (x := better(found.x)) is None:
            if found.status in INFEASIBLE:
                return None, math.inf, False
            raise OutOfTimeError if found.timed_out else SolverError(solver.highs.modelStatusToString(found.status))
        if found.status in (highspy.HighsModelStatus.kOptimal, *INFEASIBLE) and self._is_small:
            return x, float(cost @ x), False
        return x, max(bound, found.bound), timed_out or found.timed_out

    def _hold(self, cost: Vector, x: Vector) -> None:
        used = np.flatnonzero(cost).astype(np.int32)
        held = cost[used] / LARGEST_COST
        slack = self._tolerance + 1e-12 * float(np.abs(held) @ np.abs(x[used]))
        self._highs.solver.highs.addRow(-np.inf, float(held @ x[used]) + slack, len(used), used, held)


def _part_of(deadline: float, part: float) -> float:
    return SolveBudget(deadline).share(part).deadline
