"""Solves a large LP by Dantzig–Wolfe decomposition over its items, to the same optimum as HiGHS alone.

Column generation comes near a cost's optimum. Sifting then makes it exact: HiGHS solves over a working set, the offers
that are misplaced or near a tie, until the duals price every offer where it stands. The face then shrinks to that
cost's optima, and once it is small, HiGHS takes the remaining costs.
"""

from collections.abc import Iterable
from itertools import chain, tee

import numpy as np

from supplymix.schemas.numeric import Mask, Vector
from supplymix.tasks.context import Watchdog
from supplymix.tasks.model.program import Program
from supplymix.tasks.solve.decomposition.column_generation import RestrictedMaster
from supplymix.tasks.solve.decomposition.face import Face, Pricing
from supplymix.tasks.solve.highs import ScaledModel, SolverError, Status
from supplymix.tasks.solve.lexicographic import minimise_lp

FEW_OFFERS = 500  # up to here HiGHS alone is as quick
MAX_LINKING_ROWS = 2_500
OFFERS_FOR_A_ROW = 10
NEAR_TIES = 100


def is_worth_decomposing(program: Program) -> bool:
    """Return whether the programme decomposes by item, and has few enough linking rows to gain from it."""
    if program.demand_rows is None or program.item_index is None or program.integer.any():
        return False
    rows, offers = len(program.row_lower) - program.demand_rows, int((program.item_index >= 0).sum())
    others = len(program.lower) - offers
    if not rows and not others:
        return True
    if rows > 1 and not others and program.matrix.nnz <= 2 * offers:
        return False  # rows that share no offer, such as the suppliers' capacities, are easy for HiGHS as they are
    return offers > FEW_OFFERS and max(rows, others) <= min(MAX_LINKING_ROWS, offers / OFFERS_FOR_A_ROW)


def minimise_by_items(program: Program, costs: Iterable[Vector], deadline: float) -> Vector | None:
    """Return the lexicographic minimum, or None if the LP is infeasible. Raise SolverError where it cannot be sure."""
    face, watchdog, costs = Face(program), Watchdog(deadline), iter(costs)
    if face.row_count:
        # Any plan will do to start from, and that which is good for all rows is seldom far off.
        magnitudes = face.row_magnitudes()
        start = face.greedy.solve(1 / np.where(magnitudes > 0, magnitudes, 1) @ face.offer_matrix)
        face.apply_step(start.quantities, np.zeros(len(face.others)))
        if not RestrictedMaster(face, watchdog).phase_one():
            return None
        # A mix of plans splits most items. If the costs run out first, this arbitrary one still leads to a vertex.
        costs = chain(costs, [np.pad(np.sqrt(face.offers * np.pi % 1), (0, len(face.others)))])
    for cost in costs:
        if not face.row_count:
            pricing = face.price(cost, duals := np.zeros(0))
            face.x[face.offers] = pricing.quantities
        elif len(face.offers) <= FEW_OFFERS or not face.links_offers:
            _finish_in_highs(face, chain([cost], costs), deadline)
            break
        elif cost[face.offers].any() or cost[face.others].any():
            duals, pricing = _move_to_optimum(face, cost, watchdog)
        else:
            continue
        face.restrict_to_optima(cost, duals, pricing)
        if not len(face.offers) and not len(face.others):
            break
    _check_feasible(program, face.x)
    return face.x


def _move_to_optimum(face: Face, cost: Vector, watchdog: Watchdog) -> tuple[Vector, Pricing]:
    """Move the face to an exact optimum of the cost, and return the duals and the pricing that prove it."""
    master = RestrictedMaster(face, watchdog)
    duals = master.phase_two(cost)
    first_pricing = pricing = face.price(cost, duals)
    working_set, count = np.zeros(len(face.offers), dtype=bool), NEAR_TIES + len(duals)
    is_in_doubt = face.has_drifted or not master.is_exact
    while True:
        entering = _most_misplaced(face, pricing, working_set, 4 * count)
        if not entering.any() and (working_set.any() or not is_in_doubt):
            return duals, pricing
        watchdog.check()
        working_set |= entering | _nearest_ties(first_pricing, count)
        duals = _solve_working_set(face, working_set, cost)
        pricing, count = face.price(cost, duals), 2 * count


def _most_misplaced(face: Face, pricing: Pricing, working_set: Mask, count: int) -> Mask:
    """Return the offers that should change, in the `count` items that gain most from offers not yet in the set."""
    greedy, surplus = face.greedy, face.x[face.offers] - pricing.quantities
    needs_more = greedy.sum_by_item((surplus != 0) & ~working_set)
    items = np.flatnonzero(greedy.sum_by_item(face.misplaced(pricing)) * needs_more)
    gains = greedy.sum_by_item(pricing.reduced_cost * surplus)[items]
    is_taken = np.zeros(greedy.item_count, dtype=bool)
    is_taken[items[np.argsort(-gains, kind="stable")[:count]]] = True
    return np.asarray(greedy.to_offers(is_taken) & ((surplus != 0) | (pricing.marginal == np.arange(len(surplus)))))


def _nearest_ties(pricing: Pricing, count: int) -> Mask:
    """Return the `count` offers of least relative reduced cost, and their items' marginal offers."""
    distance = np.abs(pricing.reduced_cost) / np.where(pricing.magnitude > 0, pricing.magnitude, 1)
    distance[pricing.marginal] = np.inf
    nearest = np.argpartition(distance, min(count, len(distance) - 1))[:count]
    chosen = np.zeros(len(distance), dtype=bool)
    chosen[nearest] = chosen[pricing.marginal[nearest]] = True
    return chosen


def _solve_working_set(face: Face, working_set: Mask, cost: Vector) -> Vector:
    """Move the face to the optimum over the working set, and return the duals of its linking rows."""
    for strict in (True, False):
        steps, columns = face.step_program(working_set, strict=strict)
        model = ScaledModel(steps)
        model.highs.setOptionValue("presolve", "off")
        _, factor = model.set_cost(cost[columns])
        if (status := model.solve_lp()) == Status.kOptimal:
            break
    else:
        raise model.error_for(status)
    _apply_steps(face, working_set, model.solution() * steps.scale)
    duals = np.array(model.highs.getSolution().row_dual)
    return np.where(np.abs(duals) > 1e-9, duals * model.row_factors / factor, 0.0)[-face.row_count :]


def _finish_in_highs(face: Face, costs: Iterable[Vector], deadline: float) -> None:
    """Minimise the remaining costs over the whole face, which is small by now."""
    everything = np.ones(len(face.offers), dtype=bool)
    for strict, own_costs in zip((True, False), tee(costs), strict=True):
        steps, columns = face.step_program(everything, strict=strict)
        if (found := minimise_lp(steps, (cost[columns] for cost in own_costs), deadline)) is not None:
            return _apply_steps(face, everything, found)
    raise SolverError("the last step had no plan")


def _apply_steps(face: Face, chosen: Mask, steps: Vector) -> None:
    """Move the face by a solution of its `step_program`."""
    offer_step, count = np.zeros(len(chosen)), int(chosen.sum())
    offer_step[chosen] = steps[:count]
    face.apply_step(offer_step, steps[count:])


def _check_feasible(program: Program, x: Vector) -> None:
    """Raise SolverError if the last-digit errors that each step allowed for have added up to more."""
    activity, magnitude = program.matrix @ x, abs(program.matrix) @ np.abs(x)
    excess = np.maximum(program.row_lower - activity, activity - program.row_upper)
    if (excess > 1e-9 * magnitude + 1e-12).any():
        raise SolverError("its steps drifted")
