"""What the two baseline scripts share: all that is not solving. They use no code of supplymix, and check nothing."""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import yaml

SCORES = {"VL": 0.08, "L": 0.22, "M": 0.41, "MH": 0.61, "H": 0.78, "VH": 0.91}
TRAPEZOIDS = {
    "VL": (0, 0, 0.1, 0.2),
    "L": (0.1, 0.2, 0.25, 0.35),
    "M": (0.3, 0.4, 0.4, 0.55),
    "MH": (0.5, 0.6, 0.6, 0.75),
    "H": (0.65, 0.75, 0.85, 0.9),
    "VH": (0.75, 0.9, 1, 1),
}
SLACK = 1e-13  # by which a stage's optimum is eased when the next stage holds it


class Study:
    """The study whose folder is the script's argument, as arrays.

    `gains` has a row for each criterion and a column for each offer, signed so that more is better.
    """

    def __init__(self):
        self.folder = folder = Path(sys.argv[1])
        criteria = yaml.safe_load((folder / "study.yaml").read_text())["criteria"]
        self.demand, self.suppliers = pd.read_csv(folder / "demand.csv"), pd.read_csv(folder / "suppliers.csv")
        self.offers = offers = pd.read_csv(folder / "offers.csv").merge(self.suppliers, on="supplier")
        self.item = pd.Index(self.demand["item"]).get_indexer(offers["item"])
        self.supplier = pd.Index(self.suppliers["supplier"]).get_indexer(offers["supplier"])
        self.most = np.minimum(offers["capacity"].to_numpy(), self.demand["quantity"].to_numpy()[self.item])
        self.gains = np.array(
            [_measure(offers, criterion) * (1 if criterion["goal"] == "max" else -1) for criterion in criteria.values()]
        )

        experts = pd.read_csv(folder / "priorities.csv", index_col="criterion")
        crisp = np.array([_crisp(experts.loc[name]) for name in criteria])
        self.weights = crisp / crisp.sum()
        by_item = pd.DataFrame(self.gains.T).groupby(self.item)
        reach = self.demand["quantity"].to_numpy() @ (by_item.max() - by_item.min()).to_numpy()
        tie_rule = (self.weights / reach) @ self.gains
        self.tie_rule = tie_rule / np.abs(tie_rule).max()
        self.total = float(self.demand["quantity"].sum())

    def levels(self, best_plans):
        """Return the slopes and offsets of φ × total demand = slopes·x + offsets, from each criterion's best plan.

        The factor keeps the slopes large enough for the solver to see.
        """
        payoff = self.gains @ np.array(best_plans).T
        lower, upper = payoff.min(axis=1), payoff.max(axis=1)
        scale = 6 * self.total / (upper - lower)
        return scale[:, None] * self.gains, -scale * (upper + lower) / 2

    def finish(self, plan, slopes, offsets):
        """Write the plan to a file, and print its shortfall and objective as JSON."""
        self.offers[["supplier", "item"]].assign(quantity=plan)[plan > 1e-9].to_csv(self.folder / "plan.out")
        levels = (slopes @ plan + offsets) / self.total
        shortfall, objective = self.weights @ np.maximum(0, -levels), self.weights @ np.minimum(levels, 3)
        print(json.dumps({"shortfall": shortfall, "objective": objective}))


def _measure(offers, criterion):
    """Return each offer's measure for a criterion."""
    if "value" in criterion:
        return offers[criterion["value"]]
    if "ratio" in criterion:
        return offers[criterion["ratio"][0]] / offers[criterion["ratio"][1]]
    if "share" in criterion:
        return offers[criterion["share"]] / offers.groupby("item")[criterion["share"]].transform("sum")
    return offers[criterion["rating"]].map(SCORES)


def _crisp(terms):
    """Return the centroid of the trapezoid that pools the experts' terms."""
    corners = np.array([TRAPEZOIDS[term] for term in terms])
    q, r = corners[:, 1].mean(), corners[:, 2].mean()
    p, s = (corners[:, 0].min() + q) / 2, (corners[:, 3].max() + r) / 2
    return (r * r + s * s + r * s - p * p - q * q - p * q) / (3 * (r + s - p - q))
