"""A run of a plain study for each of many new prices at once: the cheapest plan, the pay-off, and the method's LP.

Each of those stages is one `NearbyLPs`, so every run gets the cap and the bounds that a new run would find. The stages
repeat the choices of tasks/solve, tie rule included, and must give the stored version's bounds before they are used.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from supplymix.schemas.numeric import Indices, Mask, Vector
from supplymix.schemas.study import TOTAL_VALUE
from supplymix.tasks.analysis.plain_study import PlainStudy
from supplymix.tasks.analysis.quick_methods import QuickMethod, quick_method
from supplymix.tasks.analysis.quick_rounding import Allowance, RoundingLimits, is_whole, survives_rounding
from supplymix.tasks.analysis.repricing import Repricing
from supplymix.tasks.analysis.resolve import StoredCase
from supplymix.tasks.model import membership
from supplymix.tasks.model.goals import Goal
from supplymix.tasks.solve.batch.changes import UNBOUNDED, Changes, Links, Optima
from supplymix.tasks.solve.batch.nearby import NearbyLPs
from supplymix.tasks.solve.batch.simplex import Batch, leading_signs
from supplymix.tasks.solve.highs import SolverError
from supplymix.tasks.solve.methods import AggregationMethod, method_for
from supplymix.tasks.solve.payoff import RELATIVE_GAP, weightiest_first
from supplymix.tasks.solve.rounding import CLOSE_ENOUGH

# An LP's order of less than this part of the demand may be the solver's noise, which a run removes.
_SLIVER = 1e-7


@dataclass(eq=False)
class Outcomes(Batch):
    """What each run gives its offer. The LP may neither let it win nor lose: it is tied, or the LP was not solved.

    `is_sure` says that whole units do not change that. `estimate` is where the duals put the break-even price.
    """

    wins: Mask
    loses: Mask
    is_tied: Mask
    is_sure: Mask
    estimate: Vector


@dataclass(eq=False)
class _Runs(Batch):
    """The runs' changed items, and what their earlier stages have found. All is in the units of the features."""

    offer: Indices
    item: Indices
    features: Vector
    lower: Vector
    upper: Vector
    is_solved: Mask
    is_exact: Mask  # the cap is that of a cheapest plan in whole units, where those are needed
    cap: Vector
    weighted_loss: Vector  # the tie rule's weight on each feature
    bounds: Vector  # by run, graded criterion, and lower or upper


class QuickRuns:
    """Raises SolverError if the stages cannot follow the study, or do not give what its version has stored."""

    def __init__(self, case: StoredCase, repricing: Repricing, plain: PlainStudy) -> None:
        self._case, self._repricing, self._plain = case, repricing, plain
        study, weights = case.study, case.result.weights["weight"]
        self._is_whole, self._criteria = study.quantities == "whole", list(study.criteria.values())
        self._weights = np.array([weights[name] for name in study.criteria])
        self._signs = np.array([criterion.sign for criterion in self._criteria])
        self._graded = np.flatnonzero(self._weights)
        names = list(study.criteria)
        self._by_weight = [names.index(name) for name in weightiest_first((names[n] for n in self._graded), weights)]
        self._losses = -self._signs[:, None] * np.eye(len(names), len(plain.units))
        self._stages: dict[object, NearbyLPs] = {}
        self._money = self._one_sum()
        is_cheapest = self._money is not None and np.array_equal(np.flatnonzero(self._money), self._least_spend())
        self._premium = None if is_cheapest or study.max_premium == 0 else study.max_premium

        self._today = self._new_runs(
            np.zeros(1, dtype=np.intp), repricing.values[plain.offers.of_items(np.zeros(1, dtype=np.intp))[0]]
        )
        self._find_cap_and_bounds(self._today)
        self._method = None if self._money is not None else self._method_on_stored_bounds()
        self._award_links = self._links(capped=True, method=self._method)
        self._award = self._stage("award", self._award_links, self._award_changes)

    def first_estimates(self, offers: Indices) -> Vector:
        """Return the break-even prices by the duals of the unchanged study."""
        prices = np.broadcast_to(self._award.base.prices, (len(offers), *self._award.base.prices.shape[1:]))
        items = self._plain.offers.item_index[offers]
        keys = self._plain.offers.offsets[items] + self._award.keys_of(items)
        tried = self._repricing.prices[offers] * 0.9
        return self._estimates(offers, tried, self._repricing.given_at(offers, tried), keys, prices)

    @property
    def breaks_ties(self) -> bool:
        """Whether an offer that ties on all else wins or loses by its name here. Otherwise it is tied at that price."""
        return self._money is not None and len(self._award_links.costs) > 1 and self._is_by_item

    @property
    def rows_stand_alone(self) -> bool:
        """Whether the prices for one row of demand have no bearing on the orders for another."""
        return self._money is not None and self._is_by_item

    @property
    def _is_by_item(self) -> bool:
        return not len(self._plain.rules) and self._premium is None

    def forget(self) -> None:
        """Drop what was kept to make further runs for the same offers quicker."""
        for stage in self._stages.values():
            stage.forget()

    def try_prices(self, offers: Indices, prices: Vector) -> Outcomes:
        """Run the study once for each of these offers, which all differ, with only its price changed."""
        market, each = self._plain.offers, np.arange(len(offers))
        items, given = market.item_index[offers], self._repricing.given_at(offers, prices)
        places = offers - market.offsets[items]
        values = self._repricing.item_values(offers, given, market.of_items(items)[0])
        runs = self._new_runs(offers, np.nan_to_num(values))
        runs.is_solved &= np.isfinite(values).all(axis=(1, 2))
        self._find_cap_and_bounds(runs)

        # With the offer closed, the duals say whether it would enter, and at what price. Only if so is it opened.
        changes = self._award_changes(runs)
        closed = self._award.solve(
            replace(changes, upper=np.where(np.arange(values.shape[1]) == places[:, None], 0, changes.upper))
        )
        estimates = self._estimates(offers, prices, given, market.offsets[items] + closed.key, closed.prices)
        is_open = market.upper[offers] > 0
        optima = closed.take(each)
        if len(opened := np.flatnonzero(is_open & ((closed.signs[each, places] <= 0) | ~closed.is_optimal))):
            optima.put(opened, self._award.solve(changes.take(opened), remember=False))

        quantities, signs, demand = optima.quantities[each, places], optima.signs[each, places], market.demand[items]
        is_solved = runs.is_solved & optima.is_optimal & self._method_holds(runs, optima)
        is_clear, is_empty = (signs != 0) | optima.is_unique, quantities < _SLIVER / 1000 * demand
        if len(doubtful := np.flatnonzero(is_solved & is_open & is_empty & ~is_clear)):
            # The basis is degenerate. With a sliver forced on the offer, its reduced cost is that of a first unit.
            forced = changes.take(doubtful)
            forced.lower[each[: len(doubtful)], places[doubtful]] = 10 * _SLIVER * demand[doubtful]
            tried = self._award.solve(forced, remember=False)
            is_clear[doubtful] = tried.is_optimal & (tried.signs[each[: len(doubtful)], places[doubtful]] > 0)
        stakes = self._stakes(changes, optima, closed, places, is_empty)
        is_needed = leading_signs(stakes * (np.abs(stakes) > 1e-12)) > 0
        wins = is_solved & (quantities > _SLIVER * demand) & (is_clear | is_needed)
        loses = is_solved & (~is_open | (is_clear & is_empty))
        is_sure = runs.is_exact.copy()
        if self._is_whole and self._case.study.max_premium == 0:
            is_sure &= is_whole(optima)
        elif self._is_whole:
            limits = partial(self._rounding_limits, runs, changes, optima, stakes)
            is_sure &= ~is_open | survives_rounding(self._plain, changes, optima, offers, limits)
        estimates = np.where(is_open, np.where(closed.is_optimal, estimates, np.nan), -np.inf)
        return Outcomes(wins, loses, is_solved & ~wins & ~loses, is_sure, estimates)

    # The kind of study

    def _least_spend(self) -> list[int]:
        return [n for n, criterion in enumerate(self._criteria) if criterion.is_least_spend][:1]

    def _one_sum(self) -> Vector | None:
        """Return the weights of the one sum that the award minimises, or None if it balances several grades."""
        study, units = self._case.study, self._plain.units
        method = method_for(study.method)
        # These can leave a run with no plan, or with bounds that it refuses.
        can_fail = any(
            (own.lower is None) != (own.upper is None) or own.target is not None or own.min_satisfaction
            for own in self._criteria
        )
        if study.max_premium == 0 and not can_fail:  # whatever the method, the award is one of the cheapest plans
            return np.asarray(np.eye(len(units))[self._plain.spend])
        if study.max_premium == 0:
            raise SolverError("no room between the bounds")
        if study.method.name == TOTAL_VALUE and not study.is_graded:
            money = np.array([criterion.money_worth or 0 for criterion in self._criteria]) @ self._losses * units
            return np.asarray(money / (np.abs(money).max() or 1))
        if not isinstance(method, AggregationMethod) or not len(self._graded):
            raise SolverError("a method that is not followed")
        if len(self._graded) > 1:
            return None
        if can_fail or not method.is_monotone:
            raise SolverError("a lone criterion whose bounds matter")
        return np.asarray(self._losses[self._graded[0]])

    def _method_on_stored_bounds(self) -> QuickMethod:
        """Check the unchanged study's bounds against the version's, and formulate the method over its goals."""
        bounds, units = self._today.bounds[0], self._plain.units[self._graded]
        names = [list(self._case.study.criteria)[n] for n in self._graded]
        stored = self._case.result.criteria.set_index("name").loc[names, ["lower", "upper"]].to_numpy(dtype=float)
        if not self._today.is_solved[0] or not np.allclose(bounds, stored / units[:, None], rtol=0, atol=1e-9):
            raise SolverError("other bounds than the version's")
        self._is_goal = ~self._is_constant(bounds)
        goals = []
        for n, name, (lower, upper) in zip(self._graded.tolist(), names, bounds, strict=True):
            criterion, target = self._criteria[n], self._as_total(n, self._criteria[n].target)
            if self._is_goal[names.index(name)]:
                level = None if np.isnan(target) else membership.level(target, lower, upper, criterion.sign)
                aspiration, floor = map(membership.level_for, (criterion.aspiration, criterion.min_satisfaction))
                goals.append(Goal(name, float(self._weights[n]), 0.0, np.zeros(0), aspiration, floor, level))
        is_pinned = bool(np.isfinite(self._pins).any())
        for method in quick_method(method_for(self._case.study.method), goals, is_pinned):
            self._method = method
            try:
                self._stage("award", self._links(capped=True, method=method), self._award_changes)
            except SolverError:
                continue
            return method
        raise SolverError("no formulation has a plan")

    def _as_total(self, criterion: int, stated: float | None) -> float:
        """Return a pin or a target in the units of the features, or NaN if there is none."""
        per_unit = self._plain.offers.demand.sum() if self._criteria[criterion].per_unit else 1
        return np.nan if stated is None else float(stated * per_unit / self._plain.units[criterion])

    @cached_property
    def _pins(self) -> Vector:
        """The pinned lower and upper bound of each graded criterion, or NaN."""
        graded = ((n, self._criteria[n]) for n in self._graded.tolist())
        return np.array([[self._as_total(n, own.lower), self._as_total(n, own.upper)] for n, own in graded])

    def _is_constant(self, bounds: Vector) -> Mask:
        tolerance = 1e-6 if any(rule.soft for rule in self._case.study.rules) else 1e-9
        return np.asarray(bounds[..., 1] - bounds[..., 0] <= tolerance * np.abs(bounds[..., 1]) + 1e-14)

    # The stages

    def _new_runs(self, offers: Indices, values: Vector) -> _Runs:
        items = self._plain.offers.item_index[offers]
        rivals, is_real = self._plain.offers.of_items(items)
        lower, upper = (bounds[rivals] * is_real for bounds in (self._plain.offers.lower, self._plain.offers.upper))
        features, count = self._plain.features(values, rivals), len(offers)
        is_solved, is_exact = np.ones((2, count), dtype=bool)
        bounds = np.zeros((count, len(self._graded), 2))
        caps, weighted_loss = np.zeros(count), self._weighted_loss(items, features)
        return _Runs(offers, items, features, lower, upper, is_solved, is_exact, caps, weighted_loss, bounds)

    def _links(self, *, capped: bool, method: QuickMethod | None = None, priorities: int = 0) -> Links:
        """Return the rows of the rules, of the cap, of the goals and of the method, in that order.

        A rule's column z is its row's activity, and the cap's is the spend less the cap.
        """
        plain = self._plain
        rows, lower, upper = [*plain.rules], [*plain.rule_lower], [*plain.rule_upper]
        if capped and self._premium is not None:
            rows, lower, upper = [*rows, plain.spend], [*lower, -UNBOUNDED], [*upper, 0]
        own = Links(
            np.array(rows, np.intp),
            -np.eye(len(rows)),
            np.array(lower),
            np.array(upper),
            np.zeros((priorities or len(self._award_priorities(method)), len(rows))),
        )
        return method.joined_to(own, self._graded[self._is_goal], plain.zero) if method else own

    def _stage(self, name: object, links: Links, changes_of: Callable[[_Runs], Changes]) -> NearbyLPs:
        if name not in self._stages:
            self._stages[name] = NearbyLPs(
                self._plain.offers, links, changes_of(self._today), self._case.budget.deadline
            )
        return self._stages[name]

    def _changes(self, runs: _Runs, weights: list[Vector], *, capped: bool) -> Changes:
        """Return the runs as changes of an LP whose only rows are the rules and perhaps the cap."""
        count = len(runs.item)
        rhs = np.zeros((count, len(self._plain.rules)))
        if capped and self._premium is not None:
            rhs = np.column_stack([rhs, runs.cap])
        stacked = np.stack([np.broadcast_to(own, (count, len(self._plain.units))) for own in weights], axis=1)
        return Changes(runs.offer, runs.item, runs.features, runs.lower, runs.upper, stacked, rhs, np.ones(rhs.shape))

    def _minimise(self, name: object, runs: _Runs, weights: Callable[[_Runs], list[Vector]], *, capped: bool) -> Optima:
        """Solve one of the stages before the method, and note the runs in which that fails."""
        changes = self._changes(runs, weights(runs), capped=capped)
        links = self._links(capped=capped, priorities=changes.weights.shape[1])
        stage = self._stage(name, links, lambda today: self._changes(today, weights(today), capped=capped))
        optima = stage.base if runs is self._today else stage.solve(changes)
        runs.is_solved &= optima.is_optimal
        return optima

    def _find_cap_and_bounds(self, runs: _Runs) -> None:
        """Fill in what `hold_premium` and `find_bounds` would find."""
        plain, graded, study = self._plain, self._graded, self._case.study
        pins = self._pins
        needs_payoff = self._money is None and np.isnan(pins).any()
        spend, best = np.eye(len(plain.units))[plain.spend], {}

        def by_tie_rule(first: Vector, own: _Runs) -> list[Vector]:
            """Return the first three costs. Of two criteria, the second is settled by the sum of both."""
            if not needs_payoff:
                return [first]
            rest = [self._losses[n] for n in self._by_weight if not np.array_equal(self._losses[n], first)]
            return [first, own.weighted_loss, *rest[: len(rest) > 1]]

        if self._premium is not None:
            first = self._losses[self._least_spend()[0]] if self._least_spend() else spend
            cheapest = self._minimise("cheapest", runs, partial(by_tie_rule, first), capped=False)
            runs.cap = (1 + self._premium) * cheapest.totals[:, plain.spend] * (1 + 1e-13)
            runs.is_exact &= not self._is_whole or is_whole(cheapest)
            best = dict.fromkeys(self._least_spend(), cheapest)
        if not needs_payoff:
            runs.bounds[:] = pins if self._money is None else 0
            return
        for n in graded.tolist():
            best[n] = best.get(n) or self._minimise(n, runs, partial(by_tie_rule, self._losses[n]), capped=True)
        values = np.stack([best[n].totals[:, graded] for n in graded.tolist()], axis=2)
        seen = np.stack([values.min(axis=2), values.max(axis=2)], axis=2)
        needs_worst = (self._is_constant(seen) | (study.bounds_from == "extremes")) & np.isnan(pins).any(axis=1)
        for place in np.flatnonzero(needs_worst.any(axis=0)).tolist():
            n, chosen = int(graded[place]), np.flatnonzero(needs_worst[:, place])
            own = runs if runs is self._today else runs.take(chosen)
            worst = self._minimise(("worst", n), own, partial(lambda loss, _: [-loss], self._losses[n]), capped=True)
            seen[chosen, place, int(self._signs[n] < 0)] = worst.totals[:, n]
            runs.is_solved[chosen] &= worst.is_optimal
        runs.bounds = np.where(np.isnan(pins), seen, pins)

    def _weighted_loss(self, items: Indices, features: Vector) -> Vector:
        """Return the weights of the tie rule, Σ weight × loss ÷ R, with the R that each changed item gives."""
        demand, spreads = self._plain.offers.demand, self._spreads
        changes = np.ptp(features[..., : len(self._criteria)], axis=1) - spreads[items]
        ranges = demand @ spreads + demand[items, None] * changes
        shares = np.divide(self._weights, ranges, out=np.zeros(ranges.shape), where=ranges > 1e-14)
        return np.asarray(shares @ self._losses)

    @cached_property
    def _spreads(self) -> Vector:
        """By item and criterion, the largest measure less the smallest."""
        offers = self._plain.offers
        measures = offers.features[:, : len(self._criteria)]
        return np.asarray(np.maximum.reduceat(measures, offers.offsets) - np.minimum.reduceat(measures, offers.offsets))

    def _award_priorities(self, method: QuickMethod | None) -> list[Vector]:
        """Return the award's costs on the offers. A method's own are on its columns, and so are zero here.

        Between items, ties by name are left open: then the offer is tied at that price.
        """
        plain, unit = self._plain, np.eye(len(self._plain.units))
        by_price = [unit[plain.unpriced]] * bool(plain.offers.features[:, plain.unpriced].any()) + [unit[plain.spend]]
        if method:
            price_counts = bool(set(self._graded[self._is_goal]) & set(self._repricing.moving))
            return [unit[0] * 0] * len(method.links.costs) + ([] if price_counts else by_price)
        assert self._money is not None
        if self._case.study.max_premium == 0:
            return [self._money]
        is_least_spend = self._case.study.is_graded and self._graded.tolist() == self._least_spend()
        return [self._money, *by_price * (not is_least_spend), *[unit[plain.rank]] * self._is_by_item]

    def _award_changes(self, runs: _Runs) -> Changes:
        changes = self._changes(runs, self._award_priorities(self._method), capped=True)
        if not self._method:
            return changes
        # A goal's row is Z − σ × (U − L) ÷ 6 × φ = (U + L) ÷ 2.
        bounds, signs = runs.bounds[:, self._is_goal], self._signs[self._graded[self._is_goal]]
        spans = np.maximum(bounds[..., 1] - bounds[..., 0], 1e-14)
        own_rows = np.broadcast_to(self._method.rhs, (len(spans), len(self._method.rhs)))
        return replace(
            changes,
            rhs=np.hstack([changes.rhs, bounds.mean(axis=2), own_rows]),
            scale=np.hstack([changes.scale, -signs * spans / (2 * membership.BEST_LEVEL), np.ones(own_rows.shape)]),
        )

    # Reading the award

    def _method_holds(self, runs: _Runs, optima: Optima) -> Mask:
        """Return the runs that have the unchanged study's goals and formulation, and whose pins still fit."""
        if not self._method:
            return np.ones(len(runs.item), dtype=bool)
        holds = (self._is_constant(runs.bounds) != self._is_goal).all(axis=1)
        for place, n in enumerate(self._graded.tolist()):
            if self._criteria[n].target is not None:  # its level, and whether it is allowed, move with the bounds
                holds &= (np.abs(runs.bounds[:, place] - self._today.bounds[0, place]) < 1e-13).all(axis=1)
        return np.asarray(holds & self._method.is_chosen(optima.others))

    def _stakes(self, changes: Changes, optima: Optima, closed: Optima, places: Indices, is_empty: Mask) -> Vector:
        """Return the least that a plan loses on each cost by taking the offer's order away, or by giving it a unit."""
        gains = (changes.weights @ (closed.totals - optima.totals)[..., None])[..., 0]
        gains += (closed.others - optima.others) @ self._award_links.costs.T
        each = np.arange(len(places))
        differences = changes.features[each, places] - changes.features[each, optima.key]
        reduced_costs = (optima.prices @ differences[..., None])[..., 0]
        return np.where(is_empty[:, None], reduced_costs, gains * closed.is_optimal[:, None])

    def _estimates(self, offers: Indices, tried: Vector, given: Vector, keys: Indices, prices: Vector) -> Vector:
        """Return the price at which each offer's reduced cost would be 0 at these dual prices; ±∞ if none moves it."""
        repricing, pair, each = self._repricing, np.column_stack([offers, keys]), np.arange(len(offers))
        own_price, today = repricing.prices[offers], repricing.given_today[offers]
        slopes = (today - given) / (own_price - tried)[:, None]

        def reduced_costs(price: Vector) -> Vector:
            values = repricing.item_values(offers, today + slopes * (price - own_price)[:, None], pair)
            features = self._plain.features(values, pair)
            reduced = (prices @ (features[:, 0] - features[:, 1])[..., None])[..., 0]
            return np.asarray(
                reduced * (np.abs(reduced) > 1e-12 * (np.abs(prices) @ np.abs(features[:, 0, :, None]))[..., 0])
            )

        estimates = tried
        for _ in range(3 if repricing.has_shares else 1):  # Newton's method; all else is linear in the price
            start, step = np.clip(estimates, 0, own_price), 1e-3 * own_price
            here, above = reduced_costs(start), reduced_costs(start + step)
            first = ((here != 0) | (above != 0)).argmax(axis=1)
            value, rise = here[each, first], (above - here)[each, first]
            never = np.where(value > 0, -np.inf, np.inf)
            estimates = start + step * np.divide(-value, rise, out=never, where=rise > 1e-9 * np.abs(value))
        return np.where(keys == offers, np.nan, estimates)

    def _rounding_limits(
        self, runs: _Runs, changes: Changes, optima: Optima, stakes: Vector, chosen: Indices
    ) -> RoundingLimits:
        """Return what a whole plan of each chosen run must hold, and how much it may lose."""
        plain, totals, count = self._plain, optima.totals[chosen], len(chosen)
        rows = [*plain.rules, *[plain.spend] * (self._premium is not None)]
        lower, upper = np.full((2, count, len(rows)), [[[-np.inf]], [[np.inf]]])
        lower[:, : len(plain.rules)], upper[:, : len(plain.rules)] = plain.rule_lower, plain.rule_upper
        upper[:, len(plain.rules) :] = runs.cap[chosen, None]
        rises, falls = upper - totals[:, rows], totals[:, rows] - lower
        rates = np.zeros(totals.shape)
        if self._method:
            goals = self._graded[self._is_goal]
            per_level = -changes.scale[chosen, len(rows) : len(rows) + len(goals)]
            room, allowance = self._method.rounding_limits(optima.others[chosen], stakes[chosen])
            rates[:, goals] = -self._method.slopes / per_level
            room, no_limit = room * np.abs(per_level), np.full(room.shape, np.inf)
            rises = np.hstack([rises, np.where(per_level < 0, room, no_limit)])
            falls = np.hstack([falls, np.where(per_level > 0, room, no_limit)])
            return RoundingLimits([*rows, *goals], rises, falls, rates, allowance)

        assert self._money is not None
        offers, items = plain.offers, runs.item[chosen]
        costs = np.where(offers.upper > 0, offers.features @ self._money, np.inf)
        ideals = np.nan_to_num(np.minimum.reduceat(costs, offers.offsets), posinf=0) * offers.demand
        own = np.where(runs.upper[chosen] > 0, runs.features[chosen] @ self._money, np.inf).min(axis=1)
        value = totals @ self._money
        loss = value - ideals.sum() + ideals[items] - np.nan_to_num(own, posinf=0) * offers.demand[items]
        most = RELATIVE_GAP * np.abs(value)
        stake, always = stakes[chosen, 0] - 1e-6 * np.abs(self._money).sum(), np.ones(count, dtype=bool)
        allowance = Allowance(np.minimum(most, CLOSE_ENOUGH * loss), most, stake, always, always)
        return RoundingLimits(rows, rises, falls, rates + self._money, allowance)
