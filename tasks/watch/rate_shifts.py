"""Tests whether a supplier's latest deliveries were late, or rejected, more than its earlier ones.

It is a permutation test of the mean, so it assumes nothing of how bad a bad lot is. docs/research/watching.md has more.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit, ndtr

from supplymix.schemas.numeric import Indices, Vector
from supplymix.tasks.watch.stretches import Shift, stretch_starts

# Below this many standard errors no threshold is in reach, and the normal approximation will do.
_PLAINLY_CHANCE = 1.5
# Where the mix has shifted among many items of few deliveries, a plain estimate takes too little of it off.
_MIX_CAUTION = 6


@dataclass(frozen=True)
class Outcomes:
    """One supplier's deliveries in the order of their days: `count` of an item on a day had this value, from 0 to 1."""

    day: Indices
    item: Indices
    value: Vector
    count: Vector


def rate_shifts(outcomes: Outcomes, least_rise: float) -> Iterator[Shift]:
    """Yield the test of each stretch. There is none if the deliveries are too few, or all alike.

    A rise is not worth testing below `least_rise`, nor below both a quarter of the earlier rate and ten points.
    """
    value, count = outcomes.value, outcomes.count
    if not len(value) or value.min() == value.max():
        return
    starts_day = np.diff(outcomes.day, prepend=outcomes.day[0] - 1) != 0
    day, first_of_day = np.cumsum(starts_day) - 1, np.flatnonzero(starts_day)
    on_day = np.bincount(day, count).astype(float)
    correlation = _same_day_correlation(day, value, count)
    # A stretch is measured in lines, unless those of a day mostly share their fate.
    if not (starts := stretch_starts(on_day if correlation < 0.5 else np.ones(len(on_day)))):
        return
    trials, item = count / (1 + (on_day - 1) * correlation)[day], np.unique(outcomes.item, return_inverse=True)[1]
    # A move to harder items is no slip: each item has its own rate, and its own chance of being in the stretch.
    residual, position = value - _item_means(item, value, trials), np.arange(len(value))
    for start, share in starts.items():
        cut = first_of_day[start]
        earlier, recent = count[:cut].sum(), count[cut:].sum()
        before, after = float(value[:cut] @ count[:cut] / earlier), float(value[cut:] @ count[cut:] / recent)
        tail = 1.0
        if after - before >= max(least_rise, min(before / 4, 0.1)):
            chance = _item_means(item, (position >= cut).astype(float), trials, _MIX_CAUTION).clip(1e-6, 1 - 1e-6)
            tail = permutation_tail(residual, trials, cut, chance)
        since, until = int(outcomes.day[cut]), int(outcomes.day[-1])
        yield Shift(since, until, before, after, int(recent), int(earlier), tail / share)


def _same_day_correlation(day: Indices, value: Vector, count: Vector) -> float:
    """Estimate the intraclass correlation of one day's deliveries: 1 if they share their fate, 0 if each has its own.

    It starts from 1, so that it takes several days of evidence for a day to count as more than one trial.
    """
    residual = value - value @ count / count.sum()
    sizes, sums, squares = (np.bincount(day, count * residual**power) for power in (0, 1, 2))
    shared = sizes > 1
    prior = squares.sum() / sizes.sum()
    products = ((sums**2 - squares)[shared] / (sizes[shared] - 1)).sum()
    return float(np.clip((products + prior) / (squares[shared].sum() + prior), 0, 1))


def _item_means(item: Indices, value: Vector, trials: Vector, caution: float = 1) -> Vector:
    """Return for each delivery its item's mean value, as a one-way random-effects model predicts it.

    Where the items differ by no more than chance, that is the mean of all. Their variance beyond chance is taken
    `caution` times. Items are numbered from 0, with no gaps.
    """
    sizes, total = np.bincount(item, trials), trials.sum()
    means = np.bincount(item, trials * value) / sizes
    mean = sizes @ means / total
    if len(sizes) < 2 or total < len(sizes) + 2:
        return np.full(len(value), mean)
    within = trials @ (value - means[item]) ** 2 / (total - len(sizes)) + 1e-18
    between = max(0, (sizes @ (means - mean) ** 2 - (len(sizes) - 1) * within) / (total - sizes @ sizes / total))
    return np.asarray(mean + (means - mean) * between / (between + within / sizes / caution))[item]


def permutation_tail(value: Vector, trials: Vector, cut: int, chance: Vector) -> float:
    """Return the chance that as many trials as lie from `cut` on, drawn at random from all, have as high a sum.

    Each value stands for so many `trials`, which may be a fraction, and each of those has this `chance` to be drawn.
    This is the double saddlepoint approximation, which holds far into a skewed tail, where sampling would need millions
    of draws. Ties count in part, much as in a mid-p value.
    """
    drawn, weights = trials[cut:].sum(), trials * chance * (1 - chance)
    centred = value - weights @ value / weights.sum()
    if (deviation := math.sqrt(weights @ centred**2)) < 1e-12:
        return 1.0
    score = centred / deviation  # so that the sum has a variance of 1
    observed, expected = trials[cut:] @ score[cut:], (trials * chance) @ score
    if observed - expected >= _PLAINLY_CHANCE:
        # There is no saddlepoint at the highest sum possible, so stay a quarter of a typical step inside it.
        order = np.argsort(-score)
        highest = score[order] @ np.clip(drawn - (np.cumsum(trials[order]) - trials[order]), 0, trials[order])
        observed = min(observed, highest - 0.5 / (weights @ np.abs(score)))
    if observed - expected < _PLAINLY_CHANCE:
        return float(ndtr(expected - observed))
    design, target = np.stack([np.ones(len(score)), score]), np.array([drawn, observed])
    _, plain_loss, plain_information = _saddlepoint(design[:1], target[:1], trials, logit(chance))
    slope, loss, information = _saddlepoint(design, target, trials, logit(chance))
    root = math.sqrt(2 * max(0, plain_loss - loss))
    wald = slope * math.sqrt(information / plain_information)
    return float(ndtr(-(root + math.log(wald / root) / root))) if wald * root > 0 else math.exp(-(root**2) / 2)


def _saddlepoint(design: Vector, target: Vector, trials: Vector, log_odds: Vector) -> tuple[float, float, float]:
    """Tilt each trial's odds of being drawn until the expected sums of the rows of `design` are the `target`.

    Return the last row's tilt, the loss of log-likelihood and the determinant of the information, by Newton's method.
    """

    def loss(tilt: Vector) -> float:
        return float(trials @ np.logaddexp(0, log_odds + tilt @ design) - tilt @ target)

    tilt = np.zeros(len(design))
    least = loss(tilt)
    for _ in range(100):
        chance = expit(log_odds + tilt @ design)
        information = (design * (trials * chance * (1 - chance))) @ design.T
        step = np.linalg.lstsq(information, target - design @ (trials * chance))[0]
        if step @ information @ step < 1e-9:
            break
        while (stepped := loss(tilt + step)) > least:
            step /= 2
        tilt, least = tilt + step, stepped
    return float(tilt[-1]), least, max(0.0, float(np.linalg.det(information)))
