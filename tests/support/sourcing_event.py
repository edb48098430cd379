"""A made-up sourcing event, at full size 6,000 items in 40 categories with 8 offers each from 300 suppliers.

Each supplier costs about 0.04% of the spend to keep. An item goes to one supplier, at most 40% of the suppliers are
kept, and none gets more than 30% of a category.
"""

import numpy as np
import pandas as pd

SUPPLIERS_A_CATEGORY, OFFERS_AN_ITEM = 30, 8
LARGEST_SHARE = 0.3

CRITERIA = {
    "cost": {"goal": "min", "value": "spend", "weight": 3},
    "rejects": {"goal": "min", "value": "reject_rate", "weight": 1},
    "CO2": {"goal": "min", "value": "co2_kg", "weight": 1},
}


def sourcing_event(seed=0, criteria=("cost",), categories=40, suppliers=300, most_suppliers=120, items_a_category=150):
    """Return the event as arguments of `evaluate`."""
    rng, items = np.random.default_rng(seed), categories * items_a_category
    category = np.arange(items) // items_a_category
    panels = [rng.choice(suppliers, SUPPLIERS_A_CATEGORY, replace=False) for _ in range(categories)]
    bidder = np.concatenate([rng.choice(panels[own], OFFERS_AN_ITEM, replace=False) for own in category])
    quantity, item_price = np.ceil(rng.lognormal(6, 1, items)), rng.lognormal(3, 1, items)

    def by_offer(item_level, supplier_spread):
        supplier_level = rng.lognormal(0, supplier_spread, suppliers)
        return item_level.repeat(OFFERS_AN_ITEM) * supplier_level[bidder] * rng.uniform(0.9, 1.1, len(bidder))

    item_names = np.array([f"I{number:04}" for number in range(items)])
    supplier_names = np.array([f"S{number:03}" for number in range(suppliers)])
    offers = {
        "supplier": supplier_names[bidder],
        "item": item_names.repeat(OFFERS_AN_ITEM),
        "unit_price": by_offer(item_price, 0.04).round(2),
        "reject_rate": by_offer(np.full(items, 0.01), 0.5).round(5),
        "co2_kg": by_offer(rng.lognormal(0, 1, items), 0.2).round(3),
    }
    fixed_cost = (0.0004 * (quantity @ item_price) * rng.uniform(0.5, 1.5, suppliers)).round()
    rules = [
        {"name": "one supplier an item", "limit": "suppliers", "per": "item", "max": 1},
        {"name": "supply base", "limit": "suppliers", "max": most_suppliers},
        {"name": "category share", "limit": "share", "per": ["category", "supplier"], "max": LARGEST_SHARE},
    ]
    return {
        "study": {"name": "event", "criteria": {name: CRITERIA[name] for name in criteria}, "rules": rules},
        "offers": pd.DataFrame(offers),
        "demand": pd.DataFrame({"item": item_names, "quantity": quantity, "category": [f"C{n:02}" for n in category]}),
        "suppliers": pd.DataFrame({"supplier": supplier_names, "supplier_fixed_cost": fixed_cost}).take(
            np.unique(bidder)
        ),
    }
