"""The winning prices of many losing offers: by quick runs that the duals lead, or else by real ones."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from supplymix.schemas.errors import OutOfTimeError
from supplymix.schemas.numeric import Indices, Mask, Vector
from supplymix.schemas.text import counted, quoted
from supplymix.tasks.analysis.break_even import PRECISION, PROBES, BreakEven, find_break_even, price_decimals
from supplymix.tasks.analysis.plain_study import PlainStudy, is_linear
from supplymix.tasks.analysis.quick_runs import QuickRuns
from supplymix.tasks.analysis.repricing import Repricing, criteria_that_bypass_the_price
from supplymix.tasks.analysis.resolve import StoredCase
from supplymix.tasks.context import current_context, map_in_threads, one_blas_thread
from supplymix.tasks.solve.highs import SolverError

log = logging.getLogger(__name__)

# Unless more are asked for, real runs are spent on so many offers, or on all in an LP of so few.
NEAREST, SMALL_STUDY = 12, 200
_FIRST_BATCH, _LARGEST_BATCH = 1_000, 4_000
_CELLS_AT_ONCE = 2_000_000  # features of the items' offers, in one batch
_GUIDED_ROUNDS, _MOST_ROUNDS = 5, 30
# In a study of so few offers one price moves the bounds far, so "no price" is said only after all of `PROBES`.
_FEW_OFFERS = 1_000
# Where whole units leave an end in doubt, it is moved outward by these multiples of the precision.
_WIDENINGS = (1, 4, 16, 64)


@dataclass(frozen=True)
class QuickPrices:
    """An offer's prices in the LP, and prices that whole units are sure not to change, if any such were found."""

    of_lp: BreakEven
    sure: BreakEven | None


def winning_prices(case: StoredCase, offers: Indices, *, all_of_them: bool) -> dict[int, BreakEven]:
    """Return the prices of these losing offers, which come nearest first, as far as `case.budget` allows.

    An offer that the quick search is not sure of takes real runs. It gets them if it is among the nearest, if the
    study is a small LP, or with `all_of_them`. They also narrow the nearest offers' wide brackets.
    None of the offers may be in a bundle, since such a one has no price of its own at which it wins.
    """
    if not len(offers):
        return {}
    if bypassing := criteria_that_bypass_the_price(case.study):
        log.warning(
            "No winning prices were sought, since no criterion reads unit_price. To get them, work out %s from "
            "unit_price, and not from the columns in its formula.",
            quoted(bypassing),
        )
        return {}
    current_context().report(f"Looking for winning prices for {counted(len(offers), 'losing offer')}")
    repricing = Repricing(case)
    plain = PlainStudy.of(case, repricing.values)
    quick = dict(quick_break_evens(case, repricing, plain, offers)) if plain else {}
    found = {offer: prices.sure for offer, prices in quick.items() if prices.sure}
    guesses = {offer: prices.of_lp for offer, prices in quick.items()}
    unfinished = len(offers) - len(found) if plain and case.budget.has_passed else 0

    is_small = len(case.market.offers) <= SMALL_STUDY and is_linear(case)
    nearest = (offers if all_of_them else offers[:NEAREST]).tolist()
    searched = [offer for offer in (offers.tolist() if is_small else nearest) if offer not in found]
    searched += [offer for offer in nearest if offer in found and found[offer] != guesses[offer]]
    results = map_in_threads(lambda offer: find_break_even(case, offer, guesses.get(offer)), searched, 2)
    found |= {offer: prices for offer, prices in zip(searched, results, strict=True) if prices}
    if unfinished := unfinished or len(set(searched) - set(found)):
        log.warning(
            "The search for a winning price did not finish for %s. Try a longer --time-limit.",
            counted(unfinished, "offer"),
        )
    return found


def quick_break_evens(
    case: StoredCase, repricing: Repricing, plain: PlainStudy, offers: Indices
) -> Iterator[tuple[int, QuickPrices]]:
    """Yield offers with their prices until `case.budget` has passed. One for which the LP gives none is left out."""
    if case.budget.has_passed or not len(offers := offers[repricing.is_followed[offers]]):
        return
    try:
        with one_blas_thread():
            runs = QuickRuns(case, repricing, plain)
            if not runs.rows_stand_alone:  # a quick run changes one row, and an offer has one price for all its rows
                offers = offers[~case.market.is_spread[offers]]
            widths = plain.offers.widths[plain.offers.item_index[offers]]
            # The nearest come first and in a small batch, in case time runs out.
            start, size = 0, _FIRST_BATCH
            while start < len(offers):
                for width in np.unique(widths[start : start + size]):
                    batch = offers[start : start + size][widths[start : start + size] == width]
                    for part in np.array_split(batch, 1 + len(batch) * width * len(plain.units) // _CELLS_AT_ONCE):
                        search = _Search(runs, part, repricing.prices[part])
                        yield from search.results(tries_all_probes=len(repricing.prices) <= _FEW_OFFERS)
                        runs.forget()
                start, size = start + size, min(2 * size, _LARGEST_BATCH)
    except (SolverError, OutOfTimeError) as error:
        log.debug("The quick search for winning prices ended: %r", error)


class _Search:
    """Narrows each offer's bracket in ticks, the last decimal of its price. `low` wins and `high` loses in the LP.

    A `low` of 0 is none, and `high` starts at the offer's own price. `tied` is a price at which the LP is undecided.
    """

    def __init__(self, runs: QuickRuns, offers: Indices, prices: Vector) -> None:
        self._runs, self._offers, self._prices, count = runs, offers, prices, len(offers)
        self._ticks_per_unit = 10.0 ** np.array([price_decimals(price) for price in prices.tolist()])
        self._own = np.round(prices * self._ticks_per_unit, 6)
        self._precision = np.maximum(1, np.floor(PRECISION * self._own))
        self._low, self._high, self._tied = np.zeros(count), self._own.copy(), np.full(count, np.nan)
        self._sure_low, self._sure_high = self._low.copy(), self._high.copy()
        self._has_failed = np.zeros(count, dtype=bool)
        self._estimate = runs.first_estimates(offers) * self._ticks_per_unit
        if not runs.breaks_ties:
            is_on_tick = np.isclose(self._estimate, self._estimate.round(), rtol=0, atol=1e-4)
            self._tied[is_on_tick] = self._estimate[is_on_tick].round()
        self._last, self._last_won = np.full(count, np.nan), np.zeros(count, dtype=bool)

    def results(self, *, tries_all_probes: bool) -> Iterator[tuple[int, QuickPrices]]:
        """Search, and yield what `quick_break_evens` does."""
        self._narrow()
        for fraction in PROBES[:-1] if tries_all_probes else ():
            self._try_again(np.flatnonzero((self._low == 0) & ~self._has_failed), fraction)
        self._narrow()
        low, high = self._low.copy(), self._high.copy()
        self._widen(low, high)

        is_sure = np.where(low > 0, self._sure_low > 0, self._sure_high == high)
        brackets = zip(self._break_evens(low, high), self._break_evens(self._sure_low, self._sure_high), strict=True)
        for place, (of_lp, sure) in enumerate(brackets):
            if not self._has_failed[place]:
                yield int(self._offers[place]), QuickPrices(of_lp, sure if is_sure[place] else None)

    def _break_evens(self, low: Vector, high: Vector) -> list[BreakEven]:
        wins_at = (low / self._ticks_per_unit).tolist()
        loses_at = np.where(high == self._own, self._prices, high / self._ticks_per_unit).tolist()
        return [BreakEven(wins or None, loses) for wins, loses in zip(wins_at, loses_at, strict=True)]

    def _is_open(self) -> Mask:
        """Return the brackets that are too wide and have a tick within them that is not the tied one."""
        within = np.ceil(self._high) - self._low - 1 - ((self._low < self._tied) & (self._tied < self._high))
        return np.asarray(
            ~self._has_failed & (within > 0) & ((self._low == 0) | (self._high - self._low > self._precision))
        )

    def _narrow(self) -> None:
        for done in range(_MOST_ROUNDS):
            if not len(chosen := np.flatnonzero(self._is_open())):
                break
            self._try(chosen, self._next_prices(done)[chosen])
        self._has_failed |= self._is_open() | ((self._low == 0) & (self._high > 1))

    def _next_prices(self, done: int) -> Vector:
        """Return the tick just across the estimate from the last price tried, or else halve the bracket."""
        low, high, estimate = self._low, self._high, np.clip(self._estimate, -1, 2 * self._own)
        beyond = np.nan_to_num(np.abs(estimate - self._last)) / 20 + 1e-6
        beyond = np.minimum(beyond, self._precision / 3) if done < 2 else beyond
        goes_up = self._last_won | np.isnan(self._last)
        guided = np.where(goes_up, np.ceil(estimate + beyond - 2e-6), np.floor(estimate - beyond))
        is_guided = (estimate < high + 1e-3) & ((estimate > low - 1e-3) | (low == 0)) & (done < _GUIDED_ROUNDS)
        blind = np.where(low > 0, np.floor((low + high) / 2), np.floor(high - self._precision * 4.0**done))
        most = np.ceil(high) - 1
        ticks = np.clip(np.where(is_guided, guided, blind), low + 1, most)
        return np.asarray(ticks + (ticks == self._tied) * np.where(ticks - 1 > low, -1, 1))

    def _try(self, chosen: Indices, ticks: Vector) -> None:
        """Run the chosen offers at these prices, and note what that shows."""
        if not len(chosen):
            return
        found = self._runs.try_prices(self._offers[chosen], ticks / self._ticks_per_unit[chosen])
        wins, loses = found.wins & (ticks < self._high[chosen]), found.loses & (ticks > self._low[chosen])
        for bracket, is_end, pick in (
            (self._low, wins, np.maximum),
            (self._high, loses, np.minimum),
            (self._sure_low, wins & found.is_sure, np.maximum),
            (self._sure_high, loses & found.is_sure, np.minimum),
        ):
            bracket[chosen[is_end]] = pick(bracket[chosen], ticks)[is_end]
        self._has_failed[chosen] |= ~(
            found.wins | found.loses | (found.is_tied & (np.abs(self._tied[chosen] - ticks) != 1))
        )
        self._tied[chosen[found.is_tied]] = ticks[found.is_tied]
        self._estimate[chosen] = found.estimate * self._ticks_per_unit[chosen]
        self._last[chosen], self._last_won[chosen] = ticks, found.wins

    def _try_again(self, chosen: Indices, fraction: float) -> None:
        """Try offers that lost at next to no price at this part of their own, and open the bracket of any that wins."""
        if len(chosen):
            ticks = np.maximum(1, np.round(self._own[chosen] * fraction))
            wins = self._runs.try_prices(self._offers[chosen], ticks / self._ticks_per_unit[chosen]).wins
            chosen, ticks = chosen[wins], ticks[wins]
            self._high[chosen] = self._sure_high[chosen] = self._own[chosen]
            self._try(chosen, ticks)

    def _widen(self, low: Vector, high: Vector) -> None:
        """Look outside each bracket for ends that are sure, where its own are not. The offer's own price always is."""
        has_failed = self._has_failed.copy()
        for multiple in _WIDENINGS:
            step = multiple * self._precision
            chosen = np.flatnonzero(~has_failed & (self._sure_low == 0) & (low > step))
            self._try(chosen, (low - step)[chosen])
        for multiple in _WIDENINGS:
            ticks = high + multiple * self._precision
            chosen = np.flatnonzero(~has_failed & (self._sure_low > 0) & (ticks < self._sure_high))
            self._try(chosen, ticks[chosen])
        self._has_failed = has_failed
