"""The exact method beside a plain branch and bound on scipy's linprog, on the paper's case. `make bench` runs this."""

import heapq
import itertools
import statistics
import sys
import time
from pathlib import Path

import numpy as np
from scipy.optimize import brentq, linprog

from supplymix import evaluate

sys.path.insert(0, str(Path(__file__).parents[1]))
from support.paper import as_published, case_arguments

GAP = 1e-4
TANGENTS = 24
ROUNDS = 3


def curve(phi):
    """Return the hyperbolic membership at the level φ."""
    return (1 + np.tanh(phi)) / 2


def rise(phi):
    """Return the membership's derivative at the level φ."""
    return (1 - np.tanh(phi) ** 2) / 2


def lines_above(low, high):
    """Return the (slope, height at 0) of lines that form the membership's concave envelope on low..high."""
    touch = low
    if low < 0:
        beyond = lambda at: curve(at) + rise(at) * (low - at) - curve(low)  # noqa: E731
        if high <= 1e-6 or beyond(high) <= 0:
            slope = (curve(high) - curve(low)) / (high - low)
            return [(slope, curve(low) - slope * low)]
        touch = brentq(beyond, 0, high)
    return [(rise(at), curve(at) - rise(at) * at) for at in np.linspace(touch, high, TANGENTS)]


def plain_branch_and_bound(slope, offset, weight, member, limits):
    """Return the best score and the number of nodes, each of which is a new LP.

    It takes the best bound first, and splits the criterion whose envelope overstates most.
    """
    k, n = slope.shape
    feasible = {"A_eq": np.hstack([member, np.zeros((len(member), k))]), "b_eq": np.ones(len(member))}
    bounds = [(0, most) for most in limits] + [(None, None)] * k

    def relax(low, high):
        rows, sides = [], []
        for c in range(k):
            for gradient, height in lines_above(low[c], high[c]):
                rows.append(np.concatenate([-gradient * slope[c], np.eye(k)[c]]))
                sides.append(height + gradient * offset[c])
            rows += [np.pad(slope[c], (0, k)), np.pad(-slope[c], (0, k))]
            sides += [high[c] - offset[c], offset[c] - low[c]]
        return linprog(np.concatenate([np.zeros(n), -weight]), rows, sides, bounds=bounds, **feasible)

    low = np.array([linprog(np.pad(row, (0, k)), bounds=bounds, **feasible).fun for row in slope]) + offset
    high = offset - np.array([linprog(np.pad(-row, (0, k)), bounds=bounds, **feasible).fun for row in slope])
    best, nodes, order = -np.inf, 0, itertools.count()
    waiting = [(-1.0, next(order), low, high)]
    while waiting and -waiting[0][0] > best + GAP:
        _, _, low, high = heapq.heappop(waiting)
        nodes += 1
        if not (solved := relax(low, high)).success:
            continue
        phi = slope @ solved.x[:n] + offset
        best = max(best, weight @ curve(phi))
        c = np.argmax(weight * (solved.x[n:] - curve(phi)))
        at, this = np.clip(phi[c], 0.8 * low[c] + 0.2 * high[c], 0.2 * low[c] + 0.8 * high[c]), np.arange(k) == c
        for child in ((low, np.where(this, at, high)), (np.where(this, at, low), high)):
            heapq.heappush(waiting, (solved.fun, next(order), *child))
    return best, nodes


def matrices(result, offers):
    """Return the arguments of `plain_branch_and_bound` for the paper's case, in shares of demand."""
    criteria = result.criteria
    scale = (6 * criteria["goal"].map({"max": 1, "min": -1}) / (criteria["upper"] - criteria["lower"])).to_numpy()
    items = result.measures.index.get_level_values("item")
    capacity = offers.set_index(["supplier", "item"])["capacity"].reindex(result.measures.index).fillna(10_000)
    return (
        scale[:, None] * result.measures.to_numpy().T * 10_000,
        -scale * (criteria["upper"] + criteria["lower"]).to_numpy() / 2,
        criteria["weight"].to_numpy(),
        np.array([items == item for item in items.unique()], dtype=float),
        capacity.to_numpy() / 10_000,
    )


def main():
    """Time both searches in alternating rounds, check that they agree, and print the medians."""
    arguments = case_arguments(as_published, method="hyperbolic-exact")
    given = matrices(evaluate(**arguments), arguments["offers"])
    rounds = []
    for _ in range(ROUNDS):
        started = time.perf_counter()
        ours = evaluate(**arguments)
        between = time.perf_counter()
        value, nodes = plain_branch_and_bound(*given)
        rounds.append((between - started, time.perf_counter() - between))
        assert ours.status == "optimal"
        assert abs(ours.objective - value) <= GAP, (ours.objective, value)
    fast, plain = (statistics.median(times) for times in zip(*rounds, strict=True))
    print(f"The paper's case with its own weights and bounds, median of {ROUNDS} alternating rounds")
    print(f"plain search alone    {plain:.2f} s, {nodes} nodes, {value:.5f}")
    print(f"all of evaluate()     {fast:.2f} s, {ours.nodes} nodes, {ours.objective:.5f}")
    print(f"ratio                 {plain / fast:.1f} (target: at least 5)")


if __name__ == "__main__":
    main()
