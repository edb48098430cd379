"""Seeded made-up studies that are LPs, of each kind that winning prices must hold for, and a check by new runs."""

import numpy as np
import pandas as pd

import supplymix
from support.studies import COST, award

_OTHERS = {
    "rejects": {"goal": "min", "value": "reject_rate"},
    "service": {"goal": "max", "rating": "service"},
}


def plain_tables(items, each=4, seed=0, *, demand=800, tidy=False):
    """Return offers and demand. `tidy` gives round figures, so that offers tie and capacities add up to the demand."""
    rng, count = np.random.default_rng(seed), items * each
    needed = np.ceil(demand * rng.lognormal(0, 0.6, items))
    price = rng.lognormal(2.5, 0.6, items).repeat(each) * rng.lognormal(0, 0.1, count)
    parts = rng.choice([0.5, 0.5, 1, np.nan], count) if tidy else rng.uniform(0.45, 1.3, count)
    needed = np.ceil(needed / 10) * 10 if tidy else needed
    offers = pd.DataFrame(
        {
            "supplier": [f"S{n}" for _ in range(items) for n in sorted(rng.choice(each + 2, each, replace=False))],
            "item": [f"I{n:04}" for n in range(items) for _ in range(each)],
            "unit_price": np.ceil(price) if tidy else price.round(2),
            "transport_cost": rng.integers(0, 2, count) if tidy else (price * rng.uniform(0, 0.1, count)).round(2),
            "capacity": np.ceil(needed.repeat(each) * parts),
            "reject_rate": rng.integers(1, 5, count) / 100 if tidy else rng.uniform(0.005, 0.06, count).round(4),
            "service": rng.choice(["L", "M", "MH", "H", "VH"], count),
        }
    )
    return {"offers": offers, "demand": pd.DataFrame({"item": offers["item"].unique(), "quantity": needed})}


def criteria_of(*weights, cost=COST, **each):
    """Return cost, rejects and service, as many as there are weights, with `each` added to all."""
    named = zip({"cost": cost, **_OTHERS}.items(), weights, strict=False)
    return {name: criterion | {"weight": weight} | each for (name, criterion), weight in named}


def wrong_prices(settings, tables, losers):
    """Return those of the report's `wins_at` and `loses_at` that a new run with only that price changed belies."""
    offers, wrong = tables["offers"], []
    for loser in losers:
        key = loser["supplier"], loser["item"]
        is_own = (offers["supplier"] == key[0]) & (offers["item"] == key[1])
        for name in (name for name in ("wins_at", "loses_at") if pd.notna(loser[name])):
            repriced = offers.assign(unit_price=offers["unit_price"].mask(is_own, loser[name]))
            try:
                wins = key in award(supplymix.evaluate(settings, **tables | {"offers": repriced}))
            except supplymix.InfeasibleError:
                wins = False
            if wins != (name == "wins_at"):
                wrong.append((*key, name, loser[name]))
    return wrong
