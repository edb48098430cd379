"""A made-up study of any size, shaped like the paper's: 10 offers an item, and its 13 criteria and five experts.

Good suppliers are good at most things and charge for it, so that some aspirations bind and others do not.
With independent measures, each criterion has a column of random numbers: slower to read, and harder to branch on.
"""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

CASE = Path(__file__).parents[2] / "data" / "case_study"
SHAPES = ("offer capacities", "supplier capacities", "integer rules", "independent measures")
EACH = 10
TERMS = np.array(["VL", "L", "M", "MH", "H", "VH"])
OF_OFFERS = ("demand_flexibility", "recycling", "eco_materials")
OF_SUPPLIERS = ("waste_reduction", "just_in_time", "technology", "green_packaging", "conflict_resolution")


def large_tables(count, shape=SHAPES[0], seed=0):
    """Return the offers, demand and suppliers of a study with `count` offers, in one of the `SHAPES`."""
    rng = np.random.default_rng(seed)
    items, names = count // EACH, max(20, count // 500)
    demand = pd.DataFrame({"item": [f"I{n:06}" for n in range(items)], "quantity": _whole(rng.lognormal(7, 1, items))})
    suppliers, standard = pd.DataFrame({"supplier": [f"S{n:04}" for n in range(names)]}), rng.normal(size=names)
    steps = rng.integers(1, names // EACH + 1, (items, EACH)).cumsum(axis=1)  # so an item's suppliers all differ
    who, needed = ((rng.integers(names, size=(items, 1)) + steps) % names).ravel(), demand["quantity"].repeat(EACH)

    def goodness(of):
        return 0.6 * of + 0.8 * rng.normal(size=len(of))

    def rated(of):
        return TERMS[np.digitize(goodness(of), [-1.6, -0.9, -0.2, 0.4, 1.1])]

    own, needed = standard[who], needed.to_numpy()
    price = rng.lognormal(3, 1, items).repeat(EACH) * np.exp(0.1 * goodness(own))
    received = _whole(needed * rng.uniform(0.5, 3, count))
    offers = pd.DataFrame(
        {
            "supplier": suppliers["supplier"].to_numpy()[who],
            "item": demand["item"].repeat(EACH).to_numpy(),
            "unit_price": (price + 0.01).round(2),
            "transport_cost": (price * rng.uniform(0.02, 0.15, count) + 0.01).round(2),
            "capacity": _whole(needed * rng.uniform(0.35, 1.2, count)),
            "units_received": received,
            "units_late": rng.binomial(received, 0.3 / (1 + np.exp(1.5 + goodness(own)))),
            "units_rejected": rng.binomial(received, 0.1 / (1 + np.exp(1.5 + goodness(own)))),
            "yearly_output": _whole(received / rng.uniform(0.5, 0.95, count)),
        }
        | {name: rated(own) for name in OF_OFFERS}
    )
    suppliers = suppliers.assign(**{name: rated(standard) for name in OF_SUPPLIERS})
    if shape == "supplier capacities":
        even_share = np.bincount(who, needed, names) / EACH
        suppliers["total_capacity"] = _whole(even_share * rng.uniform(1.2, 3, names))
    if shape == "integer rules":
        offers["min_order"] = _whole(needed * rng.uniform(0.05, 0.2, count))
    if shape == "independent measures":
        measures = {name.lower(): rng.random(count).round(6) for name in large_settings()["criteria"]}
        offers = offers[["supplier", "item", "unit_price", "capacity"]].assign(**measures)
    return {"offers": offers, "demand": demand, "suppliers": suppliers}


def large_settings(shape=SHAPES[0], **others):
    """Return the settings for `large_tables` of this shape, with `others` added."""
    criteria = yaml.safe_load((CASE / "study.yaml").read_text())["criteria"]
    del criteria["GRP"]["lower"]
    if shape == "independent measures":
        criteria = {name: {"goal": criterion["goal"], "value": name.lower()} for name, criterion in criteria.items()}
    two_sources = {"name": "two sources", "limit": "suppliers", "per": "item", "min": 2}
    rules = [two_sources] if shape == "integer rules" else []
    return {"name": "large", "criteria": criteria, "rules": rules} | others


def write_large(folder, count, shape=SHAPES[0], seed=0, **settings):
    """Write a study with `count` offers into the folder, and return its path."""
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    for name, table in large_tables(count, shape, seed).items():
        table.to_csv(folder / f"{name}.csv", index=False)
    shutil.copyfile(CASE / "priorities.csv", folder / "priorities.csv")
    (folder / "study.yaml").write_text(yaml.safe_dump(large_settings(shape, **settings), sort_keys=False))
    return folder


def _whole(amounts):
    return np.ceil(amounts).astype(int)
