"""One point of a Pareto front, by the augmented ε-constraint method. docs/research/frontier.md states it in full.

Both criteria are losses, to be made least. A point has the least first loss of the plans whose second is at most ε,
and of those the least second loss.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from supplymix.schemas.errors import OutOfTimeError
from supplymix.schemas.handoffs import SolveBudget
from supplymix.schemas.numeric import Vector
from supplymix.tasks.model.goals import GoalProgram
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.model.program import Program
from supplymix.tasks.solve.highs import SolverError
from supplymix.tasks.solve.integer.branch_and_cut import Aim, SolveOptions, is_small
from supplymix.tasks.solve.integer.core import find_optimum_in_core
from supplymix.tasks.solve.optimum import Optimum, find_optimum
from supplymix.tasks.solve.payoff import RELATIVE_GAP
from supplymix.tasks.solve.rounding import round_plan

RESOLUTION = 1e-8  # losses that differ by less than this fraction are one value to the solver
# Up to so many offers and units of one, whole units are searched for directly. Beyond, a relaxed plan is rounded.
_FEW_OFFERS, _FEW_UNITS = 5_000, 1e6
_MOST_DECIMALS = 8
_LARGEST_AUGMENTED = 2e6  # above this coefficient, the solver could miss a difference of 1 in the augmented cost


@dataclass(frozen=True, eq=False)
class Point:
    """A valid plan and its two losses.

    `is_proven` says that no plan beats it by more than the pay-off's tolerance, and `is_exact` that none does at all.
    """

    x: Vector
    losses: tuple[float, float]
    is_proven: bool = False
    is_exact: bool = False


@dataclass(frozen=True, eq=False)
class BiObjective:
    """A problem and the two criteria, by name, that are traded off over it."""

    problem: Problem
    names: tuple[str, str]

    @cached_property
    def losses(self) -> list[Vector]:
        """Each criterion's loss over the model's columns."""
        return [self.problem.program.fold(self.problem.measured[name].loss) for name in self.names]

    @cached_property
    def as_ordered(self) -> Program:
        """The programme in which, if the study asks for whole units, every quantity is an integer."""
        program, columns = self.problem.program, self.problem.columns
        if not self.problem.whole:
            return program
        added = columns.mask(columns.units) & ~program.integer
        scale = np.where(added, 1.0, program.scale)
        return replace(program, integer=program.integer | added, scale=scale, demand_rows=None)

    @cached_property
    def grains(self) -> list[float]:
        """For each criterion, a number of which any two plans' losses differ by a whole multiple; 0 if none is seen."""
        return [_grain(self.as_ordered, loss) for loss in self.losses]

    def point(self, x: Vector) -> Point:
        """Return a valid solution as a point of which nothing is proven."""
        return Point(x, (float(self.losses[0] @ x), float(self.losses[1] @ x)))

    def step_below(self, loss: float) -> float:
        """Return how far below a second loss ε must lie to shut out that value and no other."""
        sizes = np.abs(self.losses[1] * self.as_ordered.scale)
        usual = float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0
        return max(self.grains[1] / 2, RESOLUTION * abs(loss), RESOLUTION * usual)

    def end(self, first: int, known: Sequence[Point], budget: SolveBudget, *, exact: bool = False) -> Point:
        """Return the plan that is best on the criterion at this position, and then on the other."""
        known = [*known, *map(self.point, self.problem.warm_starts)]
        return self._solve([first, 1 - first], math.inf, known, budget, exact)

    def within(self, epsilon: float, known: Sequence[Point], budget: SolveBudget, *, exact: bool = False) -> Point:
        """Return the point for this ε. `known` has both ends, and ε is no less than the second loss of either."""
        return self._solve([0, 1], epsilon, known, budget, exact)

    def plain_near(self, epsilon: float, leeway: float, budget: SolveBudget) -> Point | None:
        """Return the relaxed optimum for ε, rounded up or down, if its second loss is at most `leeway` below ε.

        The very best whole plan for an arbitrary ε swaps a few units of many items so as to use up its last digits. At
        this plan's own second loss there is nothing to use up.
        """
        if not self._suits_direct_search or leeway < 2 * self.step_below(epsilon):
            return None
        options = SolveOptions(budget.deadline, [self._aim(0), self._aim(1)], may_loosen_tolerances=True)
        with suppress(OutOfTimeError, SolverError):
            if relaxed := find_optimum(self.problem.with_cap(self.losses[1], epsilon).program, self.losses, options):
                program, x = (
                    self.as_ordered.with_cost_cap(self.losses[1], epsilon),
                    self.problem.clean_solution(relaxed.x),
                )
                is_quantity = self.problem.columns.mask(self.problem.columns.units)
                lower, upper = np.where(is_quantity, [np.floor(x), np.ceil(x)], [program.lower, program.upper])
                found = find_optimum(replace(program, lower=lower, upper=upper), self.losses, options)
                if found and (point := self.point(found.x)).losses[1] >= epsilon - leeway:
                    return point
        return None

    def _solve(
        self, order: list[int], epsilon: float, known: Sequence[Point], budget: SolveBudget, exact: bool
    ) -> Point:
        """Minimise the losses in this order. If time runs out with no plan, return the best of those known."""
        valid = [point for point in known if point.losses[1] <= epsilon]
        start = min(valid, key=lambda point: [point.losses[position] for position in order], default=None)
        if not self.problem.columns.offer_count:
            return Point(self.problem.program.lower, (0.0, 0.0), True, True)
        is_direct = exact or self._suits_direct_search
        problem = replace(self.problem, budget=budget)
        if is_direct and problem.whole:
            problem = replace(problem, program=self.as_ordered, has_caps=True)
        if math.isfinite(epsilon):
            problem = problem.with_cap(self.losses[1], epsilon)
        costs, aims = [self.losses[position] for position in order], [self._aim(position) for position in order]
        noises = [_noise(self.as_ordered, cost) for cost in costs]
        if exact:
            least = min((point.losses[1] for point in known), default=0.0)
            if (augmented := self._augmented(epsilon - least)) is not None:
                costs, noises = [augmented], [0.5]
            aims = [Aim(noise, rel_gap=1e300) for noise in noises]  # a finite rel_gap asks for the very optimum
        ties, searched = self._ties
        options = SolveOptions(
            budget.deadline,
            aims,
            warm_starts=[start.x] if start else [],
            searched_ties=[len(costs) + position for position in searched],
            exact_packs=is_direct and self.problem.whole,
            may_loosen_tolerances=True,
        )
        try:
            if is_direct:
                found = find_optimum_in_core(problem.program, [*costs, *ties], options)
            else:
                found = _relax_and_round(problem, costs, ties, options)
        except OutOfTimeError:
            if start is None:
                raise
            return self.point(start.x)
        if found is None:
            raise SolverError("no plan, though one holds every rule")
        gaps = list(zip(found.gaps, aims, costs, noises, strict=True))
        is_proven = all(gap <= aim.gap_at(float(cost @ found.x)) * (1 + 1e-3) + noise for gap, aim, cost, noise in gaps)
        is_exact = all(gap <= noise for gap, _, _, noise in gaps)
        return replace(self.point(found.x), is_proven=is_proven, is_exact=is_exact)

    @cached_property
    def _suits_direct_search(self) -> bool:
        problem = self.problem
        is_modest = problem.columns.offer_count <= _FEW_OFFERS and problem.item_demand.max() <= _FEW_UNITS
        return bool(problem.whole and is_modest and (is_small(problem.program) or not problem.program.integer.any()))

    @cached_property
    def _ties(self) -> tuple[list[Vector], list[int]]:
        """The costs that choose among plans with the same two losses, and the positions of those worth a search."""
        problem = self.problem
        unpriced, spend, *by_name = problem.tie_break_objectives()
        has_spend = any(problem.is_least_spend(name) for name in self.names)
        searched = [*([] if has_spend else [1]), *([2] if len(problem.measured) > 2 else [])]
        return [unpriced, spend, problem.weighted_loss, *by_name], searched

    def _aim(self, position: int) -> Aim:
        name = self.names[position]
        objective, sign = self.problem.measured[name], -self.problem.study.criteria[name].sign
        return Aim(RELATIVE_GAP * objective.value_range, RELATIVE_GAP, sign * objective.ideal, sign, name)

    def _augmented(self, span: float) -> Vector | None:
        """Return first loss × weight + second loss in whole numbers, where one such cost can stand for both in order.

        The weight is so large that a grain of the first outweighs all of the `span` over which the second can vary.
        """
        if not all(self.grains) or math.isinf(span):
            return None
        scale = self.as_ordered.scale
        first, second = (np.round(loss * scale / grain) for loss, grain in zip(self.losses, self.grains, strict=True))
        cost = first * (math.floor(span / self.grains[1]) + 2) + second
        return cost / scale if np.abs(cost).max() <= _LARGEST_AUGMENTED else None


def _relax_and_round(
    problem: Problem, costs: list[Vector], ties: list[Vector], options: SolveOptions
) -> Optimum | None:
    """Solve in any quantities, and round if need be. Half of each tolerance is left for the rounding."""
    program = problem.program
    halved = [replace(aim, abs_gap=aim.abs_gap / 2, rel_gap=aim.rel_gap / 2) for aim in options.aims]
    found = find_optimum(program, [*costs, *ties], replace(options, aims=halved))
    if found is None or not problem.whole:
        return found
    found = replace(found, x=problem.clean_solution(found.x))
    # Rounding expects costs of about 1, so it sees each in multiples of its tolerance ÷ RELATIVE_GAP.
    allowed = [aim.gap_at(float(cost @ found.x)) for aim, cost in zip(options.aims, costs, strict=True)]
    units = np.array([gap / RELATIVE_GAP or 1.0 for gap in allowed])
    scaled = [cost / unit for cost, unit in zip(costs, units, strict=True)]
    relaxed = Optimum(found.x, scaled, list(found.bounds / units), list(found.caps / units), found.timed_out)
    rounded = None
    with suppress(SolverError):
        rounded = round_plan(problem, GoalProgram(program, problem.columns, scaled, ties), relaxed, RELATIVE_GAP / 2)
    if rounded is None:
        raise OutOfTimeError
    return replace(found, x=rounded.x, bounds=list(rounded.bounds * units))


def _grain(program: Program, loss: Vector) -> float:
    """Return the greatest common divisor of what one step of each column adds, if those are short decimals."""
    moves = (loss != 0) & (program.lower < program.upper)
    if not moves.any() or not program.integer[moves].all():
        return 0.0
    sizes = np.abs(loss * program.scale)[moves]
    for decimals in range(_MOST_DECIMALS + 1):
        shifted = sizes * 10**decimals
        whole = np.round(shifted)
        if whole.min() > 0 and whole.max() < 1e12 and np.abs(shifted - whole).max() <= 1e-7:
            return float(np.gcd.reduce(whole.astype(np.int64)) / 10**decimals)
    return 0.0


def _noise(program: Program, cost: Vector) -> float:
    """Return the gap that an integer search's own tolerance can leave on a cost whose optimum it has proven."""
    return 2e-7 * float(np.abs(cost * program.scale)[program.lower < program.upper].max(initial=0))
