"""Whether `round_plan` is sure to leave an offer with an order, or without one, as the LP's optimum has it.

Rounding first moves only the offers that won in items with a fractional order, by a few units. It looks further, and
may then give a losing offer a unit, only if that loses too much or finds no plan. Wherever it looks, it keeps the
better plan. So one whole plan in that first neighbourhood bounds what the award can lose.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from supplymix.schemas.numeric import Indices, Mask, Vector
from supplymix.tasks.analysis.plain_study import PlainStudy
from supplymix.tasks.solve.batch.changes import Changes, Optima
from supplymix.tasks.solve.rounding import MANY_OFFERS, NEARBY_UNITS

_CANDIDATES = 192


@dataclass(frozen=True, eq=False)
class Allowance:
    """What each LP's whole plan may lose on the first cost that rounding changes.

    A loss up to `close` on every cost ends the search in the first neighbourhood, and one up to `proven` after a wide
    one. A plan in which the offer fares otherwise than in the LP loses more than the `stake`.
    """

    close: Vector
    proven: Vector
    stake: Vector
    has_one_cost: Mask  # if not, the later costs may be those of the worst plan in the neighbourhood
    is_linear: Mask  # those later costs are just Σ rate × change, so that gains offset losses


@dataclass(frozen=True, eq=False)
class RoundingLimits:
    """For each LP, by how much the totals of some `features` may rise and fall.

    No cost grows by more than Σ rate × change over all the features on which that is positive.
    """

    features: list[int]
    rises: Vector
    falls: Vector
    rates: Vector
    allowance: Allowance


def is_whole(optima: Optima) -> Mask:
    """Return which optima order only whole units. Bounds and demand are whole, so only a split can be a fraction."""
    return np.asarray(~_is_fraction(optima).any(axis=1))


def _is_fraction(optima: Optima) -> Mask:
    return (optima.splits >= 0) & (np.abs(optima.split_quantities - optima.split_quantities.round()) > 1e-7)


def survives_rounding(
    plain: PlainStudy, changes: Changes, optima: Optima, offers: Indices, limits_of: Callable[[Indices], RoundingLimits]
) -> Mask:
    """Return for each LP whether its one of `offers` has an order in whole units just if it has one in the LP."""
    market, is_sure = plain.offers, is_whole(optima)
    chosen = np.flatnonzero(~is_sure & optima.is_optimal)
    if not len(chosen):
        return is_sure
    limits, changes, optima, offers = limits_of(chosen), changes.take(chosen), optima.take(chosen), offers[chosen]
    splits, allowance = _Splits(plain, changes, optima), limits.allowance
    quantities = optima.quantities[np.arange(len(offers)), offers - market.offsets[changes.item]]
    in_split_item = (splits.is_used & (splits.items == changes.item[:, None])).any(axis=1)
    is_robust = (quantities < 1e-7) | (quantities > NEARBY_UNITS + 1)

    rates = np.nan_to_num(limits.rates, posinf=1e30, neginf=1e30)[..., None]
    worst_unit = (np.abs(splits.features) @ np.abs(rates)).sum(axis=(1, 2))
    later_unit = np.where(allowance.is_linear, np.abs(splits.features @ rates).sum(axis=(1, 2)), worst_unit)
    # The wide neighbourhood has only the split items and the first offers, and is the last if it loses little.
    is_beyond = changes.item > market.item_index[min(MANY_OFFERS, len(market.upper)) - 1]
    is_out_of_reach = is_beyond & ~in_split_item & (is_robust | plain.is_separable) & (worst_unit <= allowance.proven)
    is_out_of_reach &= not plain.is_tiny  # such a study is searched in full
    is_sure[chosen] = is_out_of_reach
    may_end_first = allowance.has_one_cost | ((NEARBY_UNITS + 1) * later_unit <= allowance.close)
    may_end_first &= (is_robust | ~in_split_item) & (not plain.is_tiny)
    allowed = np.maximum(np.where(may_end_first, allowance.close, -1), allowance.stake)
    if len(doubtful := np.flatnonzero(~is_out_of_reach & (allowed > 0) & (worst_unit < 1e20))):
        is_sure[chosen[doubtful]] = splits.have_plan_within(limits, allowed, doubtful)
    return is_sure


class _Splits:
    """Each LP's orders that can move against their item's key in the first neighbourhood, padded to one number."""

    def __init__(self, plain: PlainStudy, changes: Changes, optima: Optima) -> None:
        market, each = plain.offers, np.arange(len(optima.splits))[:, None]
        items = np.where(optima.splits >= 0, market.item_index[optima.splits], -1)
        is_split = ((items[..., None] == items[:, None]) & _is_fraction(optima)[:, None]).any(axis=2)
        is_used = is_split & (optima.split_quantities > 1e-7)
        order = np.argsort(~is_used, axis=1, kind="stable")[:, : max(1, is_used.sum(axis=1).max())]
        self.is_used, self.items = is_used[each, order], items[each, order]
        offers, keys = (np.where(self.is_used, own[each, order], 0) for own in (optima.splits, optima.split_keys))
        self._x, self._key_x = optima.split_quantities[each, order], optima.key_quantities[each, order]
        self._bounds = market.lower[offers], market.upper[offers]
        self._key_bounds = market.lower[keys], np.where(self._key_x > 1e-7, market.upper[keys], 0)

        def features_of(own: Indices) -> Vector:
            is_changed = self.is_used & (self.items == changes.item[:, None])
            changed = changes.features[each, (own - market.offsets[changes.item, None]) * is_changed]
            return np.where(is_changed[..., None], changed, market.features[own])

        self.features = features_of(offers) - features_of(keys)

    def have_plan_within(self, limits: RoundingLimits, allowed: Vector, chosen: Indices) -> Mask:
        """Return for which of the chosen LPs a whole plan is found in the first neighbourhood that loses no more.

        The candidates are roundings of seeded points, along the ray on which all the tight rows gain room.
        """
        rows = self.features[chosen][..., limits.features]
        effects = np.concatenate([rows, -rows], axis=2)
        room = np.maximum(0, np.hstack([limits.rises[chosen], limits.falls[chosen]]))
        margins = np.abs(effects).sum(axis=1) / 2
        tight = effects * np.divide(room < margins, margins, out=np.zeros(margins.shape), where=margins > 0)[:, None]
        gram = tight @ tight.transpose(0, 2, 1) + 1e-9 * np.eye(effects.shape[1])
        ray = -np.linalg.solve(gram, tight.sum(axis=2, keepdims=True))[..., 0]
        ray *= NEARBY_UNITS / np.maximum(NEARBY_UNITS, np.abs(ray).max(axis=1, keepdims=True))

        found, rng = np.zeros(len(chosen), dtype=bool), np.random.default_rng(0)
        for count in (6, _CANDIDATES // 8, _CANDIDATES):
            left = np.flatnonzero(~found)
            own = chosen[left]
            jitter = rng.uniform(-0.7, 0.7, (count, ray.shape[1])) * (count > 6)
            x, key_x = self._x[own, None], self._key_x[own, None]
            moves = np.linspace(0, 1.05, count)[:, None] * ray[left, None] + jitter
            steps = (np.round(x + moves) - x) * self.is_used[own, None]
            key_steps = -steps @ (self.items[own, :, None] == self.items[own, None])
            fits = np.maximum(np.abs(steps), np.abs(key_steps)) < NEARBY_UNITS + 0.5
            for values, (lower, upper) in ((x + steps, self._bounds), (key_x + key_steps, self._key_bounds)):
                fits &= (values > lower[own, None] - 1e-6) & (values < upper[own, None] + 1e-6)
            holds = (fits | ~self.is_used[own, None]).all(axis=2)
            holds &= (steps @ effects[left] <= room[left, None] + 1e-7 * margins[left, None]).all(axis=2)
            losses = np.maximum(0, steps @ self.features[own] * limits.rates[own, None]).sum(axis=2)
            found[left] = (holds & (losses <= allowed[own, None])).any(axis=1)
        return found
