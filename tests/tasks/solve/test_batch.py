"""Many changed LPs at once, each held against scipy's solution of it alone."""

import numpy as np
import pytest
from scipy.optimize import linprog

from supplymix.tasks.solve.batch.changes import UNBOUNDED, Changes, Links, Offers
from supplymix.tasks.solve.batch.nearby import NearbyLPs


@pytest.mark.parametrize("rows", [2, 0, 1, 4])
def test_each_changed_lp_has_the_optimum_that_scipy_finds(rows):
    """The first cost has few values, so the second decides many ties. Each row caps a feature of its own."""
    rng, count = np.random.default_rng(rows), 25
    items = np.repeat(np.arange(30), rng.integers(3, 7, 30))
    demand = rng.integers(10, 100, 30).astype(float)
    features = np.column_stack([rng.integers(1, 4, len(items)) / 3, rng.random((len(items), 1 + rows))]) / demand.sum()
    offers = Offers(items, demand, np.zeros(len(items)), demand[items] * rng.uniform(0.4, 1.2, len(items)), features)
    links = Links(2 + np.arange(rows), -np.eye(rows), np.full(rows, -UNBOUNDED), np.zeros(rows), np.zeros((2, rows)))

    changed = rng.integers(30, size=count)
    rivals, is_real = offers.of_items(changed)
    spread = np.linspace(0, 1, count)[:, None]  # the first changes nothing, and the last much
    own = features[rivals] * (1 + spread[..., None] * rng.uniform(-0.9, 0.9, features[rivals].shape))
    weights = np.tile(np.eye(2, 2 + rows), (count, 1, 1))
    weights[:, 1, 2:] = spread * rng.random((count, rows))
    caps = 0.45 + 0.03 * spread * rng.uniform(-1, 1, (count, rows))
    upper = offers.upper[rivals] * is_real
    changes = Changes(np.arange(count), changed, own, 0 * upper, upper, weights, caps, np.ones((count, rows)))
    lps = NearbyLPs(offers, links, changes.take(np.arange(1)), np.inf)
    found, again = lps.solve(changes), lps.solve(changes)  # the second time from the remembered bases
    assert found.is_optimal.all()
    assert again.totals == pytest.approx(found.totals, abs=1e-10)

    for n in range(count):
        table = features.copy()
        table[rivals[n][is_real[n]]] = own[n][is_real[n]]
        capped, limits = list(table[:, 2:].T), list(caps[n])
        for priority, tolerance in ((0, 1e-9), (1, 1e-6)):
            cost = table @ weights[n, priority]
            least = (
                linprog(
                    1e4 * cost,
                    1e4 * np.array(capped) if capped else None,
                    1e4 * np.array(limits) if capped else None,
                    items == np.arange(30)[:, None],
                    demand,
                    np.column_stack([offers.lower, offers.upper]),
                ).fun
                / 1e4
            )
            assert found.totals[n] @ weights[n, priority] == pytest.approx(least, abs=tolerance)
            capped, limits = [*capped, cost], [*limits, least + 1e-12]
