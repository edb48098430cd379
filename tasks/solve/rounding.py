"""From a plan in any quantities to one in whole units that still meets the demand, the rules and the floors.

Rounding each quantity alone would break rules and floors, and can be far from best where demand is a few units. So the
same objectives are solved again in integers, in ever wider neighbourhoods of the fractional plan.

analysis/quick_rounding.py reasons about these neighbourhoods and about when the search ends, and must change with them.
"""

import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from supplymix.schemas.errors import OutOfTimeError
from supplymix.schemas.handoffs import Market
from supplymix.schemas.numeric import Mask, Vector
from supplymix.schemas.study import Study
from supplymix.tasks.context import GRACE_SECONDS
from supplymix.tasks.model.goals import GoalProgram
from supplymix.tasks.model.problem import Problem
from supplymix.tasks.model.program import Program
from supplymix.tasks.solve.highs import SolverError
from supplymix.tasks.solve.integer.branch_and_cut import MANY_ENTRIES, SMALL, Aim, NodeLimitedSearch, SolveOptions
from supplymix.tasks.solve.integer.mip import MipRun
from supplymix.tasks.solve.integer.relaxation import bound_by_items
from supplymix.tasks.solve.optimum import Optimum, find_optimum

NEARBY_UNITS, FARTHER_UNITS = 10, 100
# In the method's objective: a loss or gap that needs no wider search, and the gap of an approximate one.
CLOSE_ENOUGH, APPROXIMATE_GAP = 1e-3, 1e-5
FEW_OFFERS, MANY_OFFERS, TOO_MANY_OFFERS = 50, 1_000, 20_000
LARGEST_UNIT = 1e5  # in allowed losses
FEW_ITEMS, NODES = 10, 1_000


@dataclass(frozen=True, eq=False)
class _Neighbourhood:
    """Which offers may move, by how many units, and whether packs, tiers and choices of supplier may change too."""

    movable: Mask
    radius: float
    frees_integers: bool

    @property
    def is_everything(self) -> bool:
        return self.frees_integers and self.radius == np.inf and bool(self.movable.all())


def round_plan(
    problem: Problem, joined: GoalProgram, relaxed: Optimum, close_enough: float = CLOSE_ENOUGH
) -> Optimum | None:
    """Return the best whole plan in the narrowest neighbourhood that does well enough; None if no whole plan holds.

    `relaxed` is the optimum in any quantities, over the columns of `joined`. The result keeps its bounds, since a
    search of a neighbourhood proves nothing of the plans outside it. Only a search of all plans can raise them.
    """
    if not problem.is_fractional(relaxed.x):
        return relaxed
    best: Optimum | None = None
    for neighbourhood in _neighbourhoods(problem, relaxed.x[problem.columns.quantities]):
        if best and not _is_worth_searching(problem, neighbourhood, best, relaxed, close_enough):
            break
        try:
            found = _search(problem, joined, relaxed, neighbourhood, must_find=best is None)
        except OutOfTimeError:
            if best is None:
                raise
            best = replace(best, timed_out=True)
            break
        except SolverError:
            if best is None and neighbourhood.is_everything:
                raise
            continue
        if found and (best is None or _is_better(joined, found.x, best.x)):
            best = found
        elif found and best and neighbourhood.is_everything:
            best = replace(found, x=best.x)
        if best and (neighbourhood.frees_integers or _is_close(problem, joined, best.x, relaxed.x, close_enough)):
            best = _with_true_bounds(problem, joined, best)
            if neighbourhood.is_everything or best.gap <= relaxed.gap + close_enough:
                break
    return best and _with_true_bounds(problem, joined, best)


def round_in_units(
    problem: Problem, found: Optimum, unit: float, allowed_loss: float, ties: Iterable[Vector] | None = None
) -> Optimum:
    """Round the optimum of a cost of any size, if need be. `ties` replace the problem's own tie-breaks.

    The tolerances of `round_plan` suit costs of about 1, so it sees them in multiples of `unit`, or of less if one
    offer's price has blown that up.
    """
    if not problem.whole or not problem.is_fractional(found.x):
        return found
    unit = min(unit, LARGEST_UNIT * allowed_loss if allowed_loss > 0 else unit) or 1.0
    costs: list[Vector] = [cost / unit for cost in found.costs]
    bounds, caps = ([value / unit for value in values] for values in (found.bounds, found.caps))
    joined = GoalProgram(problem.program, problem.columns, costs, list(ties or problem.tie_break_objectives()))
    rounded = round_plan(problem, joined, Optimum(found.x, costs, bounds, caps, found.timed_out), allowed_loss / unit)
    if rounded is None:
        raise SolverError("no plan, though one holds every rule")
    return replace(found, x=rounded.x, bounds=[bound * unit for bound in rounded.bounds], timed_out=rounded.timed_out)


def _is_worth_searching(
    problem: Problem, neighbourhood: _Neighbourhood, best: Optimum, relaxed: Optimum, close_enough: float
) -> bool:
    """Return whether to search on, now that there is a whole plan."""
    if problem.budget.has_passed:
        return not neighbourhood.frees_integers and problem.columns.offer_count <= MANY_OFFERS
    if not neighbourhood.frees_integers:
        return True
    if problem.program.integer.sum() > SMALL:
        is_unproven = relaxed.gap <= close_enough < best.gap
        return is_unproven and problem.program.matrix.nnz <= MANY_ENTRIES
    return not neighbourhood.is_everything or problem.columns.offer_count <= TOO_MANY_OFFERS


def is_tiny(study: Study, market: Market) -> bool:
    """Return whether a wide search costs little. Where losing offers must not count, nor may their number."""
    if study.ignores_losing_offers:
        return len(market.item_offsets) <= FEW_ITEMS
    return len(market.offers) <= FEW_OFFERS


def _is_close(problem: Problem, joined: GoalProgram, whole: Vector, relaxed: Vector, close_enough: float) -> bool:
    """Return whether rounding has lost so little on every cost that no wider search is needed."""
    if is_tiny(problem.study, problem.market) and problem.study.ignores_losing_offers:
        return False  # a losing offer may have had part of a unit, and must not decide which neighbourhood is searched
    # Under rules, a few offers can do markedly better far from the rounded plan, and looking there costs little.
    relative = 0 if is_tiny(problem.study, problem.market) and not problem.is_separable else CLOSE_ENOUGH
    absolute = 10 * _allowed_gap(problem) or (1e-7 if relative else 1e-6)
    return all(
        float(cost @ (whole - relaxed)) <= min(close_enough, absolute + relative * abs(float(cost @ relaxed)))
        for cost in joined.costs
    )


def _with_true_bounds(problem: Problem, joined: GoalProgram, whole: Optimum) -> Optimum:
    """Return the plan with a second bound that covers every plan which is as good on the first cost.

    Rounding can lose a little on the first cost, and other plans could trade that little for more on the second.
    """
    if len(whole.costs) < 2 or problem.budget.approximate:
        return whole
    (first, second), value = whole.costs[:2], float(whole.costs[0] @ whole.x)
    if value <= whole.caps[0] + 1e-9:
        return whole
    program = joined.program.with_cost_cap(first, value + 1e-9)
    options = SolveOptions(problem.budget.deadline, [Aim(CLOSE_ENOUGH / 10)], [whole.x], may_loosen_tolerances=True)
    bound = bound_by_items(program, second)
    with suppress(OutOfTimeError, SolverError):
        if found := find_optimum(program, [second], options):
            bound, whole = found.bounds[0], replace(whole, timed_out=whole.timed_out or found.timed_out)
    return replace(whole, bounds=[whole.bounds[0], bound, *whole.bounds[2:]], caps=[value, *whole.caps[1:]])


def _neighbourhoods(problem: Problem, quantities: Vector) -> Iterator[_Neighbourhood]:
    """Yield the neighbourhoods to search, from the narrowest."""
    items = problem.market.item_index
    everything = np.ones(len(items), dtype=bool)
    in_split_item = np.isin(items, items[quantities != np.round(quantities)])
    # First only the offers that already won, so that rounding alone brings in no supplier.
    yield _Neighbourhood(in_split_item & (quantities > 0), NEARBY_UNITS, False)
    if not problem.is_separable:
        yield _Neighbourhood(quantities > 0, NEARBY_UNITS, False)  # a rule may need another item to give way
        if is_tiny(problem.study, problem.market):
            yield _Neighbourhood(everything, FARTHER_UNITS, True)
    wider = in_split_item | (items <= items[min(MANY_OFFERS, len(items)) - 1])
    if (problem.study.discounts or problem.study.charges) and not is_tiny(problem.study, problem.market):
        # Two suppliers that each rest on a threshold cannot both round up, unless one takes a unit of another item.
        yield _Neighbourhood(wider | (quantities > 0), NEARBY_UNITS, False)
        if not wider.all():
            yield _Neighbourhood(everything, NEARBY_UNITS, False)
    yield _Neighbourhood(wider, np.inf, True)
    if not wider.all():
        yield _Neighbourhood(everything, np.inf, True)


def _search(
    problem: Problem, joined: GoalProgram, relaxed: Optimum, neighbourhood: _Neighbourhood, *, must_find: bool
) -> Optimum | None:
    """Solve for the steps from the rounded optimum, which are small numbers however large the demand."""
    program, blocks, optimum = joined.program, joined.columns, relaxed.x
    is_quantity = blocks.mask(blocks.units)
    integer = is_quantity | program.integer
    origin = np.where(is_quantity & ~program.integer, np.round(optimum), program.rounded(optimum))
    is_movable = ~blocks.mask(blocks.quantities, ~neighbourhood.movable)
    columns = np.flatnonzero(is_movable & (neighbourhood.frees_integers | ~program.integer))
    matrix = program.matrix[:, columns]
    rows = np.unique(matrix.indices)
    activity, radius = program.matrix @ origin, np.where(is_quantity & ~program.integer, neighbourhood.radius, np.inf)
    noise = 0.0
    if not problem.is_separable:
        # A sum over millions of units is not exact, and its last digit must not rule out a plan that rests on a limit.
        noise = 1e-14 * (abs(program.matrix) @ np.abs(origin)) * (program.row_lower < program.row_upper)
    scale = np.where(blocks.mask(blocks.goal_model), np.minimum(program.scale, 2.0**-7), 1.0)
    steps = Program(
        matrix=matrix[rows],
        row_lower=(program.row_lower - activity - noise)[rows],
        row_upper=(program.row_upper - activity + noise)[rows],
        lower=np.maximum(program.lower - origin, -radius)[columns],
        upper=np.minimum(program.upper - origin, radius)[columns],
        scale=np.where(program.integer, program.scale, scale)[columns],
        integer=integer[columns],
    )
    costs = [cost[columns] for cost in joined.costs + joined.tie_breaks]
    if abs_gap := _allowed_gap(problem):
        costs = costs[: joined.primary_count]
    deadline = max(problem.budget.deadline, time.time() + GRACE_SECONDS)
    run = MipRun(deadline=deadline, abs_gap=abs_gap, max_nodes=NODES, tolerance=1e-6 if problem.is_separable else 1e-9)
    try:
        step = (search := NodeLimitedSearch(steps, run)).run(costs)
    except SolverError:
        if not (must_find and neighbourhood.is_everything):
            raise
        step = (search := NodeLimitedSearch(steps, replace(run, max_nodes=100 * NODES))).run(costs)
    if step is None:
        return None

    bounds, caps = list(relaxed.bounds), list(relaxed.caps)
    for position, cost in enumerate(relaxed.costs if neighbourhood.is_everything else ()):
        if position in search.caps:
            own = search.bounds[position] + float(cost @ origin)
            bounds[position] = own if position else max(own, bounds[position])
            caps[position] = search.caps[position] + float(cost @ origin)
        elif position and position - 1 in search.caps and cost[columns].any():
            caps[position - 1] = relaxed.caps[position - 1]  # this bound is still the relaxation's
    origin[columns] += steps.rounded(step)
    return Optimum(origin, relaxed.costs, bounds, caps, relaxed.timed_out or time.time() >= deadline)


def _allowed_gap(problem: Problem) -> float:
    """Return how near the best a search may end, in the method's objective."""
    return APPROXIMATE_GAP if problem.budget.approximate and problem.columns.offer_count > MANY_OFFERS else 0.0


def _is_better(joined: GoalProgram, this: Vector, that: Vector) -> bool:
    """Return whether one solution comes before another in lexicographic order."""
    differences = (cost @ (this - that) for cost in joined.costs + joined.tie_breaks)
    return next((bool(difference < 0) for difference in differences if abs(difference) > 1e-7), False)
