"""The integer study of benchmarks/rules.py as a textbook model for scipy's `milp`. It uses no code of the product."""

import math

import numpy as np
import pandas as pd
import yaml
from scipy.optimize import Bounds, LinearConstraint, milp

AT_LEAST = 0.05  # of an item's demand, to count as one of its sources


class IntegerReference:
    """The hyperbolic method under minimum orders, all-units breaks, two sources an item and a cap on suppliers.

    `criteria` are those of a result, for their bounds. The columns are a quantity and a switch for each price tier, a
    switch for each offer that counts as a source and for each supplier, and each criterion's shortfall and capped φ.

    The quantities may be fractions, since whole ones take minutes. Every whole plan is still admitted, so none is
    better than these optima, and a gap that reaches them is a true one.
    """

    def __init__(self, folder, criteria):
        settings = yaml.safe_load((folder / "study.yaml").read_text())
        sources, supply_base = settings["rules"]
        offers, demand = pd.read_csv(folder / "offers.csv"), pd.read_csv(folder / "demand.csv")
        tiers = _tiers(offers, pd.read_csv(folder / "price_breaks.csv"))
        declared = [settings["criteria"][criterion["name"]] for criterion in criteria]
        self.names = [criterion["name"] for criterion in criteria]
        weight = np.array([criterion["weight"] for criterion in declared])
        self.weight = weight / weight.sum()
        self.aspiration = np.array([math.atanh(2 * criterion["aspiration"] - 1) for criterion in declared])
        lower, upper = (np.array([criterion[end] for criterion in criteria]) for end in ("lower", "upper"))
        sign = np.array([1 if criterion["goal"] == "max" else -1 for criterion in declared])
        self.scale, self.middle = 6 * sign / (upper - lower), (upper + lower) / 2

        # Each block picks its columns out of all, so that a matrix times a block is a set of rows.
        suppliers = offers["supplier"].unique()
        sizes = [len(tiers), len(tiers), len(offers), len(suppliers), len(criteria), len(criteria)]
        blocks = np.split(np.eye(sum(sizes)), np.cumsum(sizes)[:-1])
        quantity, in_tier, is_source, is_used, shortfall, capped = blocks
        of_offer = np.equal.outer(offers.index.to_numpy(), tiers["offer"].to_numpy())
        of_item = np.equal.outer(demand["item"].to_numpy(), offers["item"].to_numpy())
        of_supplier = np.equal.outer(offers["supplier"].to_numpy(), suppliers)
        needed, ordered = demand["quantity"].to_numpy(), of_offer @ quantity
        measures = np.array([tiers[criterion["value"]] for criterion in declared])
        level, offset = self.scale[:, None] * measures @ quantity, self.scale * self.middle
        self.rows = [
            LinearConstraint(of_item @ ordered, needed, needed),
            LinearConstraint(quantity - tiers[["least"]].to_numpy() * in_tier, lb=0),
            LinearConstraint(quantity - tiers[["most"]].to_numpy() * in_tier, ub=0),
            LinearConstraint(of_offer @ in_tier - of_supplier @ is_used, ub=0),
            LinearConstraint(is_used.sum(axis=0), ub=supply_base["max"]),
            LinearConstraint(ordered - np.ceil(AT_LEAST * needed @ of_item - 1e-9)[:, None] * is_source, lb=0),
            LinearConstraint(is_source - of_offer @ in_tier, ub=0),
            LinearConstraint(of_item @ is_source, lb=sources["min"]),
            LinearConstraint(level + shortfall, lb=self.aspiration + offset),
            LinearConstraint(level - capped, lb=offset),
        ]
        self.bounds = Bounds(np.repeat([0, 0, 0, 0, 0, -np.inf], sizes), np.repeat([np.inf, 1, 1, 1, np.inf, 3], sizes))
        self.is_integer = np.repeat([0, 1, 1, 1, 0, 0], sizes)
        self.shortfall, self.total = self.weight @ shortfall, self.weight @ capped

    def objectives(self, values):
        """Return the weighted shortfall and Σ w·min(φ, 3) of a plan, from its value of each criterion."""
        levels = self.scale * (np.array([values[name] for name in self.names]) - self.middle)
        return self.weight @ np.maximum(0, self.aspiration - levels), self.weight @ np.minimum(levels, 3)

    def least_shortfall(self):
        """Return the least weighted shortfall of any plan."""
        return self._minimum(self.shortfall, self.rows)

    def greatest_sum(self, shortfall):
        """Return the greatest Σ w·min(φ, 3) of any plan with at most this shortfall."""
        return -self._minimum(-self.total, [*self.rows, LinearConstraint(self.shortfall, ub=shortfall + 1e-9)])

    def _minimum(self, cost, rows):
        """Return the proven minimum. The cost is scaled up, since HiGHS stops at an absolute gap of 1e-6."""
        options = {"mip_rel_gap": 1e-7}
        solved = milp(1e3 * cost, constraints=rows, bounds=self.bounds, integrality=self.is_integer, options=options)
        assert solved.success, solved.message
        return solved.fun / 1e3


def _tiers(offers, breaks):
    """Return a row for each price of each offer, with the least and the most that can be ordered at it."""
    offers = offers.reset_index(names="offer")
    later = breaks.merge(offers.drop(columns="unit_price"), on=["supplier", "item"])
    tiers = pd.concat([offers.assign(min_quantity=0), later]).sort_values(["offer", "min_quantity"], ignore_index=True)
    next_break = tiers.groupby("offer")["min_quantity"].shift(-1)
    least, most = np.maximum(tiers["min_quantity"], tiers["min_order"]), np.fmin(next_break - 1, tiers["capacity"])
    return tiers.assign(least=least, most=most, spend=tiers["unit_price"])
