"""The lexicographic search of an integer programme: for each cost, quick solutions and bounds, then branch and cut."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np
from typing_extensions import override

from supplymix.schemas.errors import OutOfTimeError
from supplymix.schemas.handoffs import SolveBudget
from supplymix.schemas.numeric import Vector
from supplymix.schemas.text import figure
from supplymix.tasks.context import Progress
from supplymix.tasks.model.builder import EPSILON
from supplymix.tasks.model.program import Program
from supplymix.tasks.solve.highs import SolverError, Status
from supplymix.tasks.solve.integer.heuristics import LagrangianHeuristic, dive
from supplymix.tasks.solve.integer.mip import MipRun, Outcome
from supplymix.tasks.solve.integer.relaxation import LagrangianRelaxation, SwitchLinks, bound_by_items
from supplymix.tasks.solve.integer.restriction import restrict, solve_with_fixed, solve_with_fixed_integers
from supplymix.tasks.solve.lexicographic import LexicographicSearch

SMALL = 300  # integer columns: up to here, a search tries for the very optimum
TINY = 150  # entries in the integer columns: up to here, it also goes through every tie-break
MANY_ENTRIES = 40_000  # in the whole matrix: above this, no programme is small
MANY_LINKS = 10_000  # offers under a supplier's switch: above this, the Lagrangian relaxation stands in for the LP
FAR_DEARER = 1e6  # than the least cost of a column: from here on, one that is not used blurs the others
NODES_BEFORE_FALLBACK = 2_000  # after these, even a small programme's search ends within its aim
NODES_FOR_A_TIE = 100
MAX_NODES = 20_000  # with no time limit, so that a scheduled run ends
SEARCH_THREADS = 2  # for a search that runs alone; the same on every machine, so that its result is too


@dataclass(frozen=True)
class Aim:
    """How near its best a cost must be proven: within `abs_gap`, and within `rel_gap` of its value.

    Its value, as a user knows it under `name`, is sign × (offset + cost · x). `is_loosened` says that the user asked
    for this gap, so that a search should not try for better.
    """

    abs_gap: float
    rel_gap: float = math.inf
    offset: float = 0.0
    sign: int = 1
    name: str = ""
    is_loosened: bool = False

    def gap_at(self, cost: float) -> float:
        """Return the gap that is allowed for a solution of this cost."""
        return self.abs_gap if math.isinf(self.rel_gap) else min(self.abs_gap, self.rel_gap * abs(self.offset + cost))

    def describe(self, cost: float, bound: float) -> str:
        """Say how the search stands."""
        if not math.isfinite(cost):
            return "Searching: no plan yet"
        if not self.name or not math.isfinite(bound):
            return "Searching: a valid plan is in hand"
        value, gap = self.sign * (self.offset + cost), max(0.0, cost - bound)
        distance = f"{gap / abs(value):.2%}" if self.offset and value else figure(gap)
        return (
            f"Searching: the best plan so far has {self.name} {figure(value)}, within {distance} of the best possible"
        )


@dataclass(frozen=True, eq=False)
class SolveOptions:
    """How hard to search for the lexicographic minimum of a list of costs.

    The first costs are the primary ones, and `aims` has an entry for each. The rest break ties, and an integer search
    spends time only on those at the positions in `searched_ties`.
    """

    deadline: float
    aims: Sequence[Aim]
    warm_starts: Sequence[Vector] = ()  # feasible solutions, or the first columns of some
    searched_ties: Sequence[int] = ()
    deadline_without_solution: float = 0  # if later than the deadline: how long to go on while there is no solution
    breaks_every_tie: bool = False  # in a small programme, and not only in a tiny one
    exact_packs: bool = False  # take no short cut, however many packs there are
    may_loosen_tolerances: bool = False  # rules may leave so little room that an LP fails in its last digits
    hold_slack: float = 0.0  # what a large search's first cost may lose to the next, unless it is 0
    max_nodes: int | None = None
    threads: int = 1

    @property
    def last_deadline(self) -> float:
        """When to give up even with no solution."""
        return max(self.deadline, self.deadline_without_solution)


def is_small(program: Program) -> bool:
    """Return whether the programme's very optimum is likely to be found quickly."""
    return bool(program.integer.sum() <= SMALL and program.matrix.nnz <= MANY_ENTRIES) or program.item_index is None


class IntegerSearch(LexicographicSearch):
    """Holds each optimum by a row, cost · x ≤ its value + a slack, without which it would turn infeasible."""

    def __init__(self, program: Program, tolerance: float) -> None:
        super().__init__()
        self._program, self._tolerance = program, tolerance

    @override
    def _hold_optimum(self, position: int, cost: Vector) -> bool:
        if self._fix_priced_out(cost):
            self._minimise(position, cost)
        assert self.x is not None
        self.caps[position] = float(cost @ self.x) + self._slack(position, cost)
        if cost.any():
            self._program = self._program.with_cost_cap(cost, self.caps[position])
        return True

    def _fix_priced_out(self, cost: Vector) -> bool:
        """Fix the columns that cost far too much to be used at all, such as a stand-in price; return whether any was.

        The solver's tolerances are relative to the largest cost, so beside such a column it takes real prices for
        equal. No solution that is as good as `x` has more of it than the least that counts as an order.
        """
        assert self.x is not None
        program = self._program
        counts = (cost != 0) & (program.lower < program.upper)
        prices, x, lower, upper = cost[counts], self.x[counts], program.lower[counts], program.upper[counts]
        room = float(prices @ (x - np.where(prices > 0, lower, upper)))
        sizes, least_use = np.abs(prices) * program.scale[counts], np.minimum(EPSILON * (upper - lower), 0.5)
        is_out = (x == lower) & (prices * least_use > room) & (sizes > FAR_DEARER * sizes.min(initial=np.inf))
        if is_out.any():
            counts[counts] = is_out
            self._program = program.with_fixed(counts, program.lower)
        return bool(is_out.any())

    def _slack(self, position: int, cost: Vector) -> float:
        assert self.x is not None
        program = self._program
        largest = np.abs(cost * program.scale)[program.lower < program.upper].max(initial=0)
        return float(self._tolerance * largest + 1e-12 * (np.abs(cost) @ np.abs(self.x)))


class NodeLimitedSearch(IntegerSearch):
    """An integer search that gives each cost one `run`, limited by nodes and not by time, so that it repeats."""

    def __init__(self, program: Program, run: MipRun) -> None:
        super().__init__(program, 1e-9)
        self._run = run

    @override
    def _skips(self, position: int, cost: Vector) -> bool:
        return self.x is not None and not cost.any()

    @override
    def _minimise(self, position: int, cost: Vector) -> bool:
        found = self._run.solve(self._program, cost, self.x)
        if found.x is None:
            if self.x is None and not found.is_infeasible:
                raise OutOfTimeError if found.status == Status.kTimeLimit else SolverError(found.status.name)
            return False  # any solution so far is valid; only its ties stay unbroken
        self.x, self.bounds[position] = found.x, found.bound
        return math.isfinite(found.bound)


class BranchAndCut(IntegerSearch):
    """The full search of a mixed-integer programme. `timed_out` says that the clock or a loosened aim cut it short."""

    def __init__(
        self, program: Program, primary_costs: Sequence[Vector], options: SolveOptions, tolerance: float
    ) -> None:
        super().__init__(program, tolerance)
        self._options, self._primary_costs, self._progress = options, primary_costs, Progress()
        self._is_small, self._is_tiny = is_small(program), program.matrix[:, program.integer].nnz <= TINY
        self._has_many_links = program.offer_count > 0 and len(SwitchLinks.of(program).row) > MANY_LINKS
        self.timed_out = False
        self.x = self._best_warm_start()

    def _best_warm_start(self) -> Vector | None:
        """Return the best of the warm starts as they are, or if none fits so, with only their integers kept."""
        program, costs, starts = self._program, self._primary_costs, self._options.warm_starts
        columns = np.arange(len(program.lower))
        solved = [
            start if len(start) == len(columns) else solve_with_fixed(program, columns < len(start), start, costs)
            for start in starts
        ]
        if all(x is None for x in solved):
            solved = [solve_with_fixed_integers(program, start, costs) for start in islice(starts, 3)]
        return min((x for x in solved if x is not None), key=self._rank, default=None)

    def _rank(self, x: Vector) -> list[float]:
        return [round(float(cost @ x), 9) for cost in self._primary_costs]

    @override
    def _skips(self, position: int, cost: Vector) -> bool:
        if position < len(self._options.aims):
            return False
        breaks_every_tie = self._is_tiny or (self._is_small and self._options.breaks_every_tie)
        return self.timed_out or not cost.any() or not (breaks_every_tie or position in self._options.searched_ties)

    @override
    def _slack(self, position: int, cost: Vector) -> float:
        assert self.x is not None
        may_lose = not position and not self._is_small and abs(float(cost @ self.x)) > 1e-9
        return max(super()._slack(position, cost), self._options.hold_slack * may_lose)

    @override
    def _minimise(self, position: int, cost: Vector) -> bool:
        aims, budget = self._options.aims, SolveBudget(self._options.deadline)
        self._cost, self._bound = cost, bound_by_items(self._program, cost)
        if position >= len(aims):
            self._aim = Aim(1e-4 * abs(self._value))
            self._break_tie(budget.share(0.3).deadline)
            return True
        self._aim, is_last = aims[position], position == len(aims) - 1
        deadline = budget.share(0.95 if is_last else 0.5).deadline
        if not is_last and not self._is_small:
            self._serve_both(cost, self._primary_costs[position + 1], SolveBudget(deadline).share(0.6).deadline)
        self._improve(deadline)
        self.bounds[position] = min(self._bound, self._value)
        self.timed_out |= self._aim.is_loosened and self._value - self._bound > 1e-9 * abs(self._value)
        return self.x is not None

    @property
    def _value(self) -> float:
        return math.inf if self.x is None else float(self._cost @ self.x)

    def _is_within(self, gap: float) -> bool:
        return self.x is not None and self._value - self._bound <= gap + 1e-12 * abs(self._value)

    def _is_within_aim(self) -> bool:
        return self._is_within(self._aim.gap_at(self._value))

    def _take(self, found: Outcome) -> None:
        """Keep a better solution and a better bound. A bound that a solution in hand passes is the solver's error."""
        if found.x is not None and self._cost @ found.x < self._value:
            self.x = found.x
        if not self._contradicts(found):
            self._bound = max(self._bound, found.bound)
        self._report_best()

    def _contradicts(self, found: Outcome) -> bool:
        """Return whether the solver claims to have proven what the solution in hand shows to be false."""
        if self.x is None:
            return False
        return found.is_infeasible or found.bound > self._value + 10 * super()._slack(0, self._cost)

    def _report_best(self) -> None:
        self._report(self._value, self._bound)

    def _report(self, cost: float, bound: float) -> None:
        hint = " (--time-limit ends a long search)" if math.isinf(self._options.last_deadline) else ""
        self._progress.report(self._aim.describe(cost, bound) + hint)

    def _serve_both(self, first: Vector, second: Vector, deadline: float) -> None:
        """Look for a solution that is good for the next cost too, since very many may tie on this one."""
        blend = first + 0.02 * second
        if self._has_many_links:
            relaxation = LagrangianRelaxation(self._program, blend, SwitchLinks.of(self._program))
            solutions = self._lagrangian_solutions(relaxation, 0.02 * self._aim.abs_gap, deadline)
        else:
            solutions = iter([dive(self._program, blend, 0.2 * self._aim.abs_gap, deadline, self._tolerance).x])
        for x in solutions:
            if x is not None and (self.x is None or self._rank(x) < self._rank(self.x)):
                self.x = x
                if self._is_within_aim():
                    break
        self.timed_out |= time.time() >= deadline

    def _improve(self, deadline: float) -> None:
        """Make `x` the best solution that can be found for the cost, and `_bound` the best bound."""
        program = self._program
        if not self._is_small and not self._is_within_aim():
            # Under a cap on an earlier cost a dive often finds nothing, and the time is better spent on the bound.
            share = 0.4 if self.caps and not self._has_many_links else 0.9
            budget = SolveBudget(self._options.last_deadline if self.x is None else deadline)
            quick_deadline = budget.share(share).deadline
            if self._has_many_links:
                program = self._relax_and_fix(quick_deadline)
            else:
                allowed = self._aim.abs_gap if self.x is None else self._aim.gap_at(self._value)
                self._take(
                    dive(
                        program,
                        self._cost,
                        allowed if self._aim.is_loosened else 10 * allowed,
                        quick_deadline,
                        self._tolerance,
                    )
                )
            self.timed_out |= time.time() >= quick_deadline
        self._branch_and_cut(program, deadline, self._options.max_nodes)

    def _relax_and_fix(self, deadline: float) -> Program:
        """Take the Lagrangian bound and solutions, and return the programme without what they rule out."""
        if time.time() >= deadline:
            return self._program
        relaxation = LagrangianRelaxation(self._program, self._cost, SwitchLinks.of(self._program))
        allowed = self._aim.abs_gap if self.x is None else self._aim.gap_at(self._value)
        for x in self._lagrangian_solutions(relaxation, allowed / 10, deadline):
            self._take(Outcome(x, relaxation.bound(self._value)))
            if self._is_within_aim():
                break
        return self._program if self.x is None else relaxation.with_reduced_cost_fixing(self._value)

    def _lagrangian_solutions(
        self, relaxation: LagrangianRelaxation, abs_gap: float, deadline: float
    ) -> Iterator[Vector | None]:
        heuristic = LagrangianHeuristic(relaxation, abs_gap, deadline, self._report_best)
        for x in heuristic.solutions():
            self.timed_out |= heuristic.timed_out
            yield x

    def _break_tie(self, deadline: float) -> None:
        """Search briefly. A large study keeps its choice of suppliers, since moving it is as hard as finding it."""
        assert self.x is not None
        program = self._program
        if not self._is_small and not self._is_within_aim():
            if self._has_many_links:
                is_switch = np.isin(np.arange(len(self.x)), SwitchLinks.of(program).switch)
                program = program.with_fixed(is_switch, program.rounded(self.x))
            self._take(dive(program, self._cost, 10 * self._aim.abs_gap, deadline, self._tolerance))
            self.timed_out |= time.time() >= deadline
        if not self._has_many_links:
            self._branch_and_cut(program, deadline, NODES_FOR_A_TIE)

    def _branch_and_cut(self, program: Program, deadline: float, max_nodes: int | None) -> None:
        """Run HiGHS on the programme, which may lack solutions that cost more than `x`.

        Raise OutOfTimeError or SolverError if it ends with neither a solution nor a proof that there is none.
        """
        if self._is_within(0) or (self._aim.is_loosened and self._is_within_aim()):
            return
        if (restricted := restrict(program)) is None:
            return
        if not restricted.kept.any():
            return self._take(Outcome(restricted.fixed, float(self._cost @ restricted.fixed)))
        smaller, aim = restricted.program, self._aim
        is_exact = is_small(smaller) or (math.isfinite(aim.rel_gap) and smaller.matrix.nnz <= MANY_ENTRIES)
        is_exact &= not aim.is_loosened and math.isfinite(min(aim.abs_gap, aim.rel_gap))
        if not is_exact and self._is_within_aim():
            return
        constant, is_late = float(self._cost @ restricted.fixed), False

        def should_stop(best: float, bound: float, nodes: int) -> bool:
            nonlocal is_late
            best, bound = min(self._value, best + constant), max(self._bound, bound + constant)
            self._report(best, bound)
            if not math.isfinite(best):
                return False
            is_late = is_late or time.time() > deadline
            is_near = best - bound <= aim.gap_at(best) and (not is_exact or nodes > NODES_BEFORE_FALLBACK)
            return is_late or is_near or (math.isinf(deadline) and nodes > MAX_NODES)

        run = MipRun(
            deadline=self._options.last_deadline if self.x is None else deadline,
            abs_gap=0.0 if is_exact else aim.gap_at(self._bound) if math.isfinite(self._bound) else 0.0,
            tolerance=self._tolerance,
            threads=1 if self._is_tiny else self._options.threads,
            watcher=should_stop,
        )
        run = run if max_nodes is None else replace(run, max_nodes=max_nodes)
        for presolve in (True, False):
            start = None if self.x is None else self.x[restricted.kept]
            found = replace(run, presolve=presolve).solve(smaller, self._cost[restricted.kept], start)
            found = Outcome(
                None if found.x is None else restricted.expand(found.x), found.bound + constant, found.status
            )
            self._take(found)
            if not self._contradicts(found) and found.status not in _FAILURES:
                break
        is_late |= found.status == Status.kTimeLimit
        self.timed_out |= is_late
        if self.x is None and not found.is_infeasible:
            raise OutOfTimeError if is_late else SolverError(found.status.name)


_FAILURES = (Status.kSolveError, Status.kPresolveError, Status.kPostsolveError, Status.kUnknown)
