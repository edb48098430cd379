"""The method as an analyst who knows sparse matrices would write it. Usage: with_scipy.py STUDY"""

import numpy as np
from by_hand import SLACK, Study
from scipy import sparse
from scipy.optimize import linprog

study = Study()
count, criteria = len(study.offers), len(study.weights)
is_integer = "min_order" in study.offers
width = count * (1 + is_integer)


def sums(groups, first=0):
    """Return the rows that sum each group's columns, the offers' columns beginning at `first`."""
    return sparse.csr_array((np.ones(count), (groups, first + np.arange(count))), shape=(groups.max() + 1, width))


demand, rows, limits = sums(study.item), [sparse.csr_array((0, width))], [np.zeros(0)]
if "total_capacity" in study.suppliers:
    rows.append(sums(study.supplier))
    limits.append(study.suppliers["total_capacity"])
if is_integer:  # a switch for each offer, and two sources for each item
    eye, least, most = (
        sparse.diags_array(diagonal * 1.0) for diagonal in (np.ones(count), study.offers["min_order"], study.most)
    )
    rows += [sparse.hstack([eye, -most]), sparse.hstack([-eye, least]), -sums(study.item, count)]
    limits += [np.zeros(2 * count), np.full(len(study.demand), -2)]
rows, limits = sparse.vstack(rows, format="csr"), np.concatenate(limits)
bounds = np.column_stack([np.zeros(width), np.append(study.most, np.ones(width - count))])


def maximise(first, then, rows, limits, demand, bounds):
    """Return the best plan by `then` among the best by `first`."""
    first, then, needed = 1e3 * first / np.abs(first).max(), 1e3 * then / np.abs(then).max(), study.demand["quantity"]
    integer = (np.arange(len(first)) >= count) & (np.arange(len(first)) < width)
    best = linprog(-first, rows, limits, demand, needed, bounds, integrality=integer)
    if is_integer:
        held = sparse.vstack([rows, -first[None]]), np.append(limits, best.fun + SLACK * abs(best.fun))
        return linprog(-then, *held, demand, needed, bounds, integrality=integer).x
    # In an LP it is several times quicker to fix all that has a price than to add a row for the optimum.
    fixed, tight = np.abs(best.lower.marginals + best.upper.marginals) > 1e-9, np.abs(best.ineqlin.marginals) > 1e-9
    rows, bounds = sparse.csr_array(rows), np.where(fixed[:, None], best.x[:, None], bounds)
    equations = sparse.vstack([demand, rows[tight]]), np.append(needed, limits[tight])
    return linprog(-then, rows[~tight], limits[~tight], *equations, bounds).x


def padded(costs):
    """Return the offers' costs with a zero for each switch."""
    return np.pad(costs, (0, width - count))


plans = [maximise(padded(gain), padded(study.tie_rule), rows, limits, demand, bounds)[:count] for gain in study.gains]
slopes, offsets = study.levels(plans)

# Further columns: each criterion's shortfall from its aspiration, then its level, capped at 3.
eye, levels, none = (
    sparse.eye_array(criteria),
    sparse.csr_array([padded(slope) for slope in slopes]),
    np.zeros(criteria),
)
plan = maximise(
    np.concatenate([np.zeros(width), -study.weights, none]),
    np.concatenate([np.zeros(width), none, study.weights]),
    sparse.block_array([[rows, None, None], [-levels, -eye, None], [-levels, None, eye]]),
    np.concatenate([limits, offsets, offsets]),
    sparse.hstack([demand, sparse.csr_array((demand.shape[0], 2 * criteria))]),
    np.vstack([bounds, [(0, np.inf)] * criteria, [(-np.inf, 3 * study.total)] * criteria]),
)
study.finish(plan[:count], slopes, offsets)
