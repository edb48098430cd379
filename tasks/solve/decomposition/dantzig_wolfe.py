"""The lexicographic optimum, cost by cost. A cost is done when every offer sits where the prices of the rows put it.

Column generation comes near that. HiGHS then solves exactly over the offers that are out of place or near a tie.
"""

from collections.abc import Iterable
from itertools import chain, tee

import highspy
import numpy as np

from supplymix.schemas.numeric import Mask, Vector
from supplymix.tasks.context import Watchdog
from supplymix.tasks.model.program import Program
from supplymix.tasks.solve.decomposition.column_generation import Master
from supplymix.tasks.solve.decomposition.face import Face, Priced
from supplymix.tasks.solve.highs import Scaled, SolverError, minimise

FEW_OFFERS = 500  # HiGHS alone is as quick
MOST_ROWS = 2_500
OFFERS_FOR_A_ROW = 10
NEAR_TIES = 100


def is_quicker(program: Program) -> bool:
    if program.demand_rows is None or program.item is None or program.integer.any():
        return False
    rows, offers = len(program.row_lower) - program.demand_rows, int((program.item >= 0).sum())
    others = len(program.lower) - offers
    if not rows and not others:
        return True
    if rows > 1 and not others and program.matrix.nnz <= 2 * offers:
        return False  # rows that share no offer, such as the suppliers' capacities, are easy for HiGHS as they are
    return offers > FEW_OFFERS and max(rows, others) <= min(MOST_ROWS, offers / OFFERS_FOR_A_ROW)


def minimise_by_items(program: Program, costs: Iterable[Vector], deadline: float) -> Vector | None:
    """As `solver.minimise`. Raises SolverError where it cannot be sure."""
    assert program.demand_rows is not None
    face, watch, costs = Face(program, program.demand_rows), Watchdog(deadline), iter(costs)
    if len(face.row_lower):
        # Any plan will do to start from, and that which is good for all rows is seldom far off.
        sizes = face.row_sizes()
        start = face.filler.fill(1 / np.where(sizes > 0, sizes, 1) @ face.of_offers)
        face.move(start.quantities, np.zeros(len(face.others)))
        if not Master(face, watch).reach_the_rows():
            return None
        # A mix of plans splits most items. Costs that run out before one plan is left must not leave one.
        costs = chain(costs, [np.pad(np.sqrt(face.offers * np.pi % 1), (0, len(face.others)))])
    for cost in costs:
        if not len(face.row_lower):
            priced = face.price(cost, prices := np.zeros(0))
            face.x[face.offers] = priced.best
        elif len(face.offers) <= FEW_OFFERS or not face.is_tied:
            _finish(face, chain([cost], costs), deadline)
            break
        elif cost[face.offers].any() or cost[face.others].any():
            prices, priced = _optimum(face, cost, watch)
        else:
            continue
        face.keep_to_optima(cost, prices, priced)
        if not len(face.offers) and not len(face.others):
            break
    _check(program, face.x)
    return face.x


def _optimum(face: Face, cost: Vector, watch: Watchdog) -> tuple[Vector, Priced]:
    master = Master(face, watch)
    prices = master.approach(cost)
    near = priced = face.price(cost, prices)
    chosen, count = np.zeros(len(face.offers), dtype=bool), NEAR_TIES + len(prices)
    is_in_doubt = face.has_drifted or not master.is_exact
    while (changing := _worst_placed(face, priced, chosen, 4 * count)).any() or (is_in_doubt and not chosen.any()):
        watch.check()
        chosen |= changing | _nearest_ties(near, count)
        prices = _solve_exactly(face, chosen, cost)
        priced, count = face.price(cost, prices), 2 * count
    return prices, priced


def _worst_placed(face: Face, priced: Priced, chosen: Mask, count: int) -> Mask:
    """In the items that stand to gain most from a change that needs more than the chosen offers, those that change."""
    filler, surplus = face.filler, face.x[face.offers] - priced.best
    items = np.flatnonzero(filler.by_item(face.misplaced(priced)) * filler.by_item((surplus != 0) & ~chosen))
    taken = np.zeros(len(filler.starts), dtype=bool)
    taken[items[np.argsort(-filler.by_item(priced.dearer * surplus)[items], kind="stable")[:count]]] = True
    return np.asarray(filler.by_offer(taken) & ((surplus != 0) | (priced.last == np.arange(len(surplus)))))


def _nearest_ties(priced: Priced, count: int) -> Mask:
    apart = np.abs(priced.dearer) / np.where(priced.size > 0, priced.size, 1)
    apart[priced.last] = np.inf
    nearest, chosen = np.argpartition(apart, min(count, len(apart) - 1))[:count], np.zeros(len(apart), dtype=bool)
    chosen[nearest] = chosen[priced.last[nearest]] = True
    return chosen


def _solve_exactly(face: Face, chosen: Mask, cost: Vector) -> Vector:
    """Moves the face to the optimum over the chosen offers, and returns the prices of its rows."""
    for strictly in (True, False):
        steps, columns = face.steps(chosen, strictly=strictly)
        solver = Scaled(steps)
        solver.highs.setOptionValue("presolve", "off")
        _, factor = solver.set_cost(cost[columns])
        if (status := solver.run()) == highspy.HighsModelStatus.kOptimal:
            break
    else:
        raise SolverError(solver.highs.modelStatusToString(status))
    solution = solver.highs.getSolution()
    _take(face, chosen, np.array(solution.col_value) * steps.unit)
    duals = np.array(solution.row_dual)
    return np.where(np.abs(duals) > 1e-9, duals * solver.row_factors / factor, 0.0)[-len(face.row_lower) :]


def _finish(face: Face, costs: Iterable[Vector], deadline: float) -> None:
    everything = np.ones(len(face.offers), dtype=bool)
    for strictly, own in zip((True, False), tee(costs), strict=True):
        steps, columns = face.steps(everything, strictly=strictly)
        if (found := minimise(steps, (cost[columns] for cost in own), deadline)) is not None:
            return _take(face, everything, found)
    raise SolverError("the last step had no plan")


def _take(face: Face, chosen: Mask, steps: Vector) -> None:
    of_offers, count = np.zeros(len(chosen)), int(chosen.sum())
    of_offers[chosen] = steps[:count]
    face.move(of_offers, steps[count:])


def _check(program: Program, x: Vector) -> None:
    """Each step allowed for the last digit. Together they must not have come to more."""
    activity, size = program.matrix @ x, abs(program.matrix) @ np.abs(x)
    excess = np.maximum(program.row_lower - activity, activity - program.row_upper)
    if (excess > 1e-9 * size + 1e-12).any():
        raise SolverError("its steps drifted")
