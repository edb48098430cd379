"""Published problems as studies. SUPPLYMIX_BENCHMARKS names their folder.

The folder has optima.csv, orlib/ (Beasley's OR-Library), holmberg/ (Holmberg, Rönnqvist and Yuan 1999), tuyttens/
(Tuyttens and others 2000), sites/ (Fourer, Gay and Kernighan) and bundles/ (OR-Library and vOptLib).
docs/operating/scale.md says where to get them.
"""

import csv
import json
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

FOLDER = Path(folder) if (folder := os.environ.get("SUPPLYMIX_BENCHMARKS")) else None
needs_published = pytest.mark.skipif(FOLDER is None, reason="SUPPLYMIX_BENCHMARKS is not set")

BY_SPEND = {"cost": {"goal": "min", "value": "spend"}}
ONE_SUPPLIER_AN_ITEM = {"name": "one supplier an item", "limit": "suppliers", "per": "item", "max": 1}


@dataclass
class FacilityLocation:
    """Facilities are suppliers and customers are items. `costs[facility, customer]` is for the whole demand."""

    name: str
    optimum: float
    is_single_source: bool
    capacities: np.ndarray
    fixed_costs: np.ndarray
    demands: np.ndarray
    costs: np.ndarray

    def arguments(self, **settings):
        """Return the problem as arguments of `evaluate`."""
        suppliers = np.array([f"F{number:03}" for number in range(len(self.capacities))])
        items = np.array([f"C{number:04}" for number in range(len(self.demands))])
        rules = [ONE_SUPPLIER_AN_ITEM] if self.is_single_source else []
        return {
            "study": {"name": self.name, "quantities": "continuous", "criteria": BY_SPEND, "rules": rules} | settings,
            "offers": pd.DataFrame(
                {
                    "supplier": suppliers.repeat(len(items)),
                    "item": np.tile(items, len(suppliers)),
                    "unit_price": (self.costs / self.demands).ravel(),
                }
            ),
            "demand": pd.DataFrame({"item": items, "quantity": self.demands}),
            "suppliers": pd.DataFrame(
                {
                    "supplier": suppliers,
                    "total_capacity": np.where(np.isinf(self.capacities), np.nan, self.capacities),
                    "supplier_fixed_cost": self.fixed_costs,
                }
            ),
        }


def published_optima():
    """Return each problem's optimum by its name."""
    with (FOLDER / "optima.csv").open() as file:
        return {row["instance"]: float(row["optimum"]) for row in csv.DictReader(file)}


def facility_location(name):
    """Read a problem by its name in optima.csv, such as cap41, capa_8000, ucapb or p1."""
    is_holmberg = name.startswith("p")
    stem, _, capacity = name.removeprefix("u").partition("_")
    text = (FOLDER / ("holmberg" if is_holmberg else "orlib") / f"{stem}.txt").read_text(encoding="latin-1")
    words = text.replace("capacity", capacity or "inf").split()
    facilities, customers = int(words[0]), int(words[1])
    numbers = np.array(words[2 : 2 + 2 * facilities + customers * (1 + facilities)], dtype=float)
    (capacities, fixed_costs), rest = numbers[: 2 * facilities].reshape(-1, 2).T, numbers[2 * facilities :]
    if is_holmberg:
        demands, costs = rest[:customers], rest[customers:].reshape(facilities, customers)
    else:
        demands, costs = rest.reshape(customers, -1)[:, 0], rest.reshape(customers, -1)[:, 1:].T
    return FacilityLocation(name, published_optima()[name], is_holmberg, capacities, fixed_costs, demands, costs)


def assignment(size, **settings):
    """Return Tuyttens's assignment problem of this size, with its two criteria, as arguments of `evaluate`."""
    words = (FOLDER / "tuyttens" / f"Tuyttens00_AP_n{size}.raw").read_text().split()
    first, second = np.array(words[1:], dtype=float).reshape(2, -1)
    suppliers, items = (np.array([f"{letter}{number:02}" for number in range(size)]) for letter in "SI")
    criteria = {name: {"goal": "min", "value": name, "weight": 1} for name in ("first", "second")}
    return {
        "study": {"criteria": criteria} | settings,
        "offers": pd.DataFrame(
            {"supplier": suppliers.repeat(size), "item": np.tile(items, size), "first": first, "second": second}
        ),
        "demand": pd.DataFrame({"item": items, "quantity": 1}),
        "suppliers": pd.DataFrame({"supplier": suppliers, "total_capacity": 1}),
    }


def assignment_front(size):
    """Return every point of that problem's front, by Pedersen and others (2008)."""
    points = json.loads((FOLDER / "tuyttens" / f"Tuyttens00_AP_n{size}_result.json").read_text())["points"]
    return [(point["z1"], point["z2"]) for point in points]


def steel_routes(**settings):
    """Return the steel mills' problem of the AMPL book, with its supplies and route capacities, as arguments."""
    demand, offers, routes, supply = (
        pd.read_csv(FOLDER / "sites" / f"{name}.csv") for name in ("demand", "offers", "routes", "supply")
    )
    routes = routes.rename(columns={"capacity": "route_capacity", "fixed_cost": "route_cost"})
    rules = [
        {"name": "supply", "limit": "quantity", "per": ["supplier", "item"], "max": "supply"},
        {"name": "route", "limit": "quantity", "per": ["supplier", "site"], "max": "route_capacity"},
        *settings.pop("rules", ()),
    ]
    return {
        "study": {"criteria": BY_SPEND, "demand_by": ["site"], "rules": rules} | settings,
        "offers": offers.merge(routes).merge(supply.rename(columns={"capacity": "supply"})),
        "demand": demand,
    }


def set_partitioning(name):
    """Return a crew problem as arguments: each bid is a bundle, whose two costs are spread evenly over its items."""
    bids, items, demand = (pd.read_csv(FOLDER / "bundles" / name / f"{n}.csv") for n in ("bids", "bid_items", "demand"))
    rows = items.merge(bids)
    size = rows.groupby("bid")["item"].transform("size")
    criteria = {"price": BY_SPEND["cost"] | {"weight": 1}, "second": {"goal": "min", "value": "second", "weight": 0}}
    offers = rows[["bid", "item"]].assign(
        supplier=rows["bid"], unit_price=rows["price"] / size, second=rows["second_cost"] / size
    )
    return {"study": {"criteria": criteria, "bundles": "bid"}, "offers": offers, "demand": demand}


def set_partitioning_front(name):
    """Return every point of that problem's front, from the least price up."""
    return sorted(pd.read_csv(FOLDER / "bundles" / name / "published_front.csv").itertuples(index=False, name=None))
