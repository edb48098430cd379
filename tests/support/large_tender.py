"""A made-up tender of any size, with sites, bundles and discounts, for the benchmark and for tests."""

import numpy as np
import pandas as pd


def large_tender(items=2_000, sites=5, suppliers=100, bundles=200, schedules=50, bidders=6, seed=0, fee=0):
    """Return the arguments of `evaluate`, by cost alone.

    Each item has so many bidders, whose prices lie about 8% apart and rise with their distance from the site. A bundle
    is 3 to 8 of a supplier's items at every site, at 4% to 12% off. A schedule gives 2%, 4% and 6% from 1.1, 1.5 and 2
    times the spend that its supplier would win at list prices. `fee` is a charge for each supplier and site.
    """
    random = np.random.default_rng(seed)
    item = np.arange(items).repeat(bidders)
    supplier = np.concatenate([random.choice(suppliers, bidders, replace=False) for _ in range(items)])
    level, distance = random.normal(0, 0.02, suppliers), random.uniform(0, 0.05, (suppliers, sites))
    bid = random.lognormal(3, 0.8, items)[item] * np.exp(random.normal(level[supplier], 0.08))
    offers = pd.DataFrame(
        {
            "supplier": [f"S{number:03}" for number in supplier.repeat(sites)],
            "item": [f"I{number:04}" for number in item.repeat(sites)],
            "site": [f"P{number}" for number in range(sites)] * len(item),
            "package": "",
            "unit_price": (bid[:, None] * (1 + distance[supplier])).round(2).ravel(),
        }
    )
    demand = offers[["item", "site"]].drop_duplicates(ignore_index=True)
    demand["quantity"] = np.ceil(random.lognormal(5, 1, len(demand)))

    listed = offers.merge(demand).sort_values("unit_price", kind="stable").drop_duplicates(["item", "site"])
    won = (listed["unit_price"] * listed["quantity"]).groupby(listed["supplier"]).sum()
    discounts = [
        {"supplier": name, "tiers": {int(round(won[name] * by, -2)): rate for by, rate in _TIERS.items()}}
        for name in random.choice(won.index, schedules, replace=False).tolist()
    ]
    packages, by_supplier = [], dict(iter(offers.groupby("supplier")))
    for number, name in enumerate(random.choice(list(by_supplier), bundles).tolist()):
        own = by_supplier[name]
        rows = own[own["item"].isin(random.permutation(own["item"].unique())[: random.integers(3, 9)])]
        prices = (rows["unit_price"] * random.uniform(0.88, 0.96)).round(2)
        packages.append(rows.assign(package=f"B{number:03}", unit_price=prices))
    study = {
        "name": "large tender",
        "criteria": {"cost": {"goal": "min", "value": "spend"}},
        "demand_by": ["site"],
        "bundles": "package",
        "discounts": discounts,
        "charges": [{"name": "delivery", "per": ["supplier", "site"], "amount": fee}] if fee else [],
    }
    return {"study": study, "offers": pd.concat([offers, *packages], ignore_index=True), "demand": demand}


_TIERS = {1.1: 0.02, 1.5: 0.04, 2: 0.06}
