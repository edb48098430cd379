"""Good solutions found quickly, each with a true bound. HiGHS can cut for a long time before it has any.

They are repeatable: their work is counted in steps, and only a deadline can change what they find.
"""

import math
import time
from collections.abc import Callable, Generator, Iterator, Sequence
from dataclasses import replace

import numpy as np

from supplymix.schemas.handoffs import SolveBudget
from supplymix.schemas.numeric import Indices, Mask, Vector
from supplymix.tasks.context import current_context
from supplymix.tasks.model.program import Program
from supplymix.tasks.solve.highs import INFEASIBLE, ScaledModel, Status
from supplymix.tasks.solve.integer.local_search import MAX_CANDIDATES, SupplierSearch
from supplymix.tasks.solve.integer.mip import MipRun, Outcome
from supplymix.tasks.solve.integer.relaxation import LagrangianRelaxation
from supplymix.tasks.solve.integer.restriction import restrict

NEAR_TIES = 30  # items that a dive searches beside those that the LP splits
MANY_UNDECIDED, HEAVY_ITEMS = 1_000, 20  # integer columns, and items; see `_neighbourhoods`
ROUGH, FINE = (0.3, 0.1, 0.03), (0.01, 0.003, 0.001, 0.0003)  # the relaxation's smoothing, in turn
STEPS, DIVE_STEPS = 100, 25
SHAKEN_SHARE, RESTARTS_WITHOUT_GAIN = 0.2, 1_200


def dive(
    program: Program, cost: Vector, abs_gap: float, deadline: float, tolerance: float = MipRun.tolerance
) -> Outcome:
    """Find a solution by diving on the LP, whose value is the bound.

    The dive fixes the choices of supplier one by one, and then searches near the LP's solution, at the root node only.
    """
    if time.time() >= deadline or (restricted := restrict(program)) is None:
        return Outcome(None, -math.inf)
    if not restricted.kept.any():
        return Outcome(restricted.fixed, float(cost @ restricted.fixed))
    is_offer = np.flatnonzero(restricted.kept) < program.offer_count
    program, own_cost, items = restricted.program, cost[restricted.kept], restricted.program.item_index
    assert items is not None
    model = ScaledModel(program)
    model.set_cost(own_cost)

    def solve_lp() -> Vector | None:
        # An LP's limit counts all the time that this solver has run.
        model.highs.setOptionValue("time_limit", model.highs.getRunTime() + max(0.0, deadline - time.time()))
        return model.solution() * program.scale if model.solve_lp() == Status.kOptimal else None

    x = solve_lp()
    own_bound = -math.inf if x is None else float(own_cost @ x)
    bound = own_bound + float(cost @ restricted.fixed)
    while x is not None and (undecided := np.flatnonzero((items < 0) & (program.fractionality(x) > 1e-6))).size:
        likeliest = int(undecided[x[undecided].argmax()])
        for choice in (1, 0):
            model.highs.changeColBounds(likeliest, choice, choice)
            if (x := solve_lp()) is not None or model.highs.getModelStatus() not in INFEASIBLE:
                break
    if x is not None and (program.fractionality(x) > 1e-9).any():
        run = MipRun(deadline=deadline, abs_gap=abs_gap, max_nodes=1, tolerance=tolerance)
        for rest in _neighbourhoods(program, is_offer, x, np.abs(model.highs.getSolution().col_dual)):
            if (x := _search_rest(rest, own_cost, own_bound, run)) is not None:
                break
    return Outcome(None if x is None else restricted.expand(x), bound)


def _neighbourhoods(program: Program, is_offer: Mask, x: Vector, reduced_costs: Vector) -> list[Program]:
    """Return the programmes to search around an LP's solution, the narrower first.

    Both keep the items that came out whole and are not near a tie. Where that leaves many, the narrower also closes the
    offers that the LP does not use, except in the items that weigh most.
    """
    items = program.item_index
    assert items is not None
    is_split, is_rival = program.fractionality(x) > 1e-9, program.integer & (items >= 0) & (x == 0)
    near_ties = items[is_rival][np.argsort(reduced_costs[is_rival], kind="stable")[:NEAR_TIES]]
    is_kept = program.integer & ~np.isin(items, np.append(items[is_split & (items >= 0)], near_ties))
    wider = program.with_fixed(is_kept, program.rounded(x))
    if (program.integer & ~is_kept).sum() <= MANY_UNDECIDED:
        return [wider]
    weights = np.bincount(items[is_offer], reduced_costs[is_offer] * (program.upper / program.scale)[is_offer])
    is_heavy = np.isin(items, np.argsort(-weights, kind="stable")[:HEAVY_ITEMS])
    return [wider.with_fixed(is_offer & (x < 1e-9) & ~is_heavy, wider.lower), wider]


def _search_rest(program: Program, cost: Vector, lp_bound: float, run: MipRun) -> Vector | None:
    """Search what a dive has left, until little could be gained beside the distance from the LP's bound."""
    if (restricted := restrict(program)) is None:
        return None
    if not restricted.kept.any():
        return restricted.fixed
    lp_bound -= float(cost @ restricted.fixed)

    def should_stop(best: float, bound: float, nodes: int) -> bool:
        return math.isfinite(best) and best - bound <= 0.1 * (best - lp_bound)

    x = replace(run, watcher=should_stop).solve(restricted.program, cost[restricted.kept]).x
    return None if x is None else restricted.expand(x)


class LagrangianHeuristic:
    """Chooses suppliers with the relaxation's help, and completes each choice by a dive. It calls `on_step` often."""

    def __init__(
        self, relaxation: LagrangianRelaxation, abs_gap: float, deadline: float, on_step: Callable[[], None]
    ) -> None:
        self._relaxation, self._abs_gap, self._deadline, self._on_step = relaxation, abs_gap, deadline, on_step
        self._switches = np.unique(relaxation.links.switch)
        self._tried: set[bytes] = set()
        self.timed_out = False  # the clock ended the local search, so that another run may find otherwise

    def solutions(self) -> Iterator[Vector | None]:
        """Yield solutions, the quickest first, and None whenever only the relaxation's bound may have changed."""
        relaxation, links = self._relaxation, self._relaxation.links
        is_part = (links.column >= relaxation.program.offer_count) & ~relaxation.program.integer[links.column]
        if len(tiers := np.unique(links.switch[is_part])):
            yield from self._solutions_with_tiers(tiers)
            return
        for smoothings in (ROUGH, FINE):
            if not (yield from self._improve(smoothings)):
                return
            search = SupplierSearch(relaxation, self._candidates())
            likelihoods = relaxation.x[search.switches]
            choice, _ = search.descend(likelihoods > 0.3)
            yield self._complete(search.switches[choice])
        others = self._local_optima(search, likelihoods, choice)
        # A completion with few offers left is cheap, and the stand-in cannot tell close choices apart.
        count = int(np.clip(len(self._switches) // max(1, choice.sum()), 2, 10))
        for other in others[:count]:
            yield self._complete(search.switches[other])
        yield self._complete(self._dive())

    def _solutions_with_tiers(self, tiers: Indices) -> Iterator[Vector | None]:
        """Yield solutions where some switches choose a discount's tier, which the local search cannot weigh."""
        relaxation, is_tier = self._relaxation, np.isin(self._switches, tiers)
        if math.isinf(self._abs_gap):  # any plan will do
            yield self._complete(self._switches[~is_tier])
        for smoothings in (ROUGH, FINE):
            if not (yield from self._improve(smoothings)):
                return
            yield self._complete(self._switches[relaxation.x[self._switches] > np.where(is_tier, 0.5, 0.3)])
        yield self._complete(self._dive())

    def _improve(self, smoothings: Sequence[float]) -> Generator[None, None, bool]:
        """Improve the relaxation with each smoothing in turn, yielding after each. Return whether there was time."""
        for smoothing in smoothings:
            if self._is_late():
                return False
            self._relaxation.improve(smoothing, STEPS)
            yield None
        return True

    def _is_late(self) -> bool:
        current_context().raise_if_cancelled()
        self._on_step()
        return time.time() >= self._deadline

    def _candidates(self) -> Indices:
        """Return the switches that the local search may turn on: those most nearly on in the relaxation."""
        likeliest = np.argsort(-self._relaxation.x[self._switches], kind="stable")
        return np.sort(self._switches[likeliest[:MAX_CANDIDATES]])

    def _local_optima(self, search: SupplierSearch, likelihoods: Vector, start: Mask) -> list[Mask]:
        """Return local optima, the best first, from an iterated search that redraws part of the best choice."""
        generator, (best, least) = np.random.default_rng(0), search.descend(start)
        found = {best.tobytes(): (least, best)}
        deadline = SolveBudget(self._deadline).share(0.7).deadline  # the rest is for completing them
        share = max(SHAKEN_SHARE, min(1.0, 5 / max(1, start.sum())))
        restarts_left = RESTARTS_WITHOUT_GAIN
        while restarts_left and time.time() < deadline and not self._is_late():
            restarts_left -= 1
            is_shaken, drawn = generator.random(len(best)) < share, generator.random(len(best)) < likelihoods
            choice, total = search.descend(np.where(is_shaken, drawn, best))
            found[choice.tobytes()] = total, choice
            if total < least:
                best, least, restarts_left = choice, total, RESTARTS_WITHOUT_GAIN
        self.timed_out = restarts_left > 0
        return [choice for _, choice in sorted(found.values(), key=lambda pair: pair[0])]

    def _dive(self) -> Indices:
        """Return a choice made by turning on the likeliest switches a few at a time, and pricing again after each."""
        relaxation = self._relaxation.copy()
        while True:
            likelihoods = relaxation.x[self._switches]
            undecided = np.flatnonzero((likelihoods > 0.02) & (likelihoods < 0.98))
            if not len(undecided) or self._is_late():
                return self._switches[likelihoods > 0.02]
            likeliest = undecided[np.argsort(-likelihoods[undecided], kind="stable")[: 1 + len(undecided) // 20]]
            relaxation.fix_on(self._switches[np.append(likeliest, np.flatnonzero(likelihoods >= 0.98))])
            relaxation.improve(FINE[0], DIVE_STEPS)

    def _complete(self, switched_on: Indices) -> Vector | None:
        """Return a solution with just these switches on, unless that was tried before or none is found."""
        if (key := switched_on.tobytes()) in self._tried:
            return None
        self._tried.add(key)
        program, columns = self._relaxation.program, np.arange(len(self._relaxation.cost))
        fixed = program.with_fixed(np.isin(columns, self._switches), np.isin(columns, switched_on).astype(float))
        return dive(fixed, self._relaxation.cost, self._abs_gap, self._deadline).x
