"""The method written a second time, with no code of the product: sorting for the pay-off, scipy for the rest."""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import linprog


@dataclass
class Made:
    """A made-up study. Criterion `cN` is `value: mN`."""

    criteria: dict
    offers: pd.DataFrame
    demand: pd.DataFrame

    def arguments(self, **settings):
        """Return the study as arguments of `evaluate`, with these further settings."""
        return {"study": {"criteria": self.criteria, **settings}, "offers": self.offers, "demand": self.demand}


def random_study(seed, items=(1, 6), suppliers=(2, 6), criteria=(2, 6), demand=(20, 5000), coarse=False):
    """Return a made-up study. Each size is drawn from its range, whose upper end is left out.

    With `coarse`, measures take four values, so that ties are everywhere.
    """
    rng = np.random.default_rng(seed)
    count = rng.integers(*criteria)
    names = [f"S{n}" for n in range(rng.integers(*suppliers))]
    needs = pd.DataFrame({"item": [f"I{n}" for n in range(rng.integers(*items))]})
    needs["quantity"] = rng.integers(*demand, len(needs))
    rows = []
    for item, quantity in zip(needs["item"], needs["quantity"], strict=True):
        bidders = rng.choice(names, rng.integers(1 if rows else 2, len(names) + 1), replace=False)
        for n, supplier in enumerate(bidders):
            capacity = np.nan if n == 0 or rng.random() < 0.3 else np.ceil(quantity * rng.uniform(0.2, 1.2))
            measures = rng.integers(1, 5, count) / 4 if coarse else rng.uniform(1, 10, count).round(4)
            row = {"supplier": supplier, "item": item, "capacity": capacity, "unit_price": rng.uniform(5, 50)}
            rows.append(row | {f"m{k}": measure for k, measure in enumerate(measures)})
    declared = {
        f"c{k}": {
            "goal": str(rng.choice(["min", "max"])),
            "value": f"m{k}",
            "weight": float(rng.uniform(0.1, 1)),
            "aspiration": float(rng.choice([0, 0.5, 0.5, 0.5, 0.8])),
        }
        for k in range(count)
    }
    return Made(declared, pd.DataFrame(rows), needs)


class Reference:
    """A `Made` study as matrices, with its pay-off table and bounds. A plan `x` has a quantity for each offer."""

    def __init__(self, made):
        offers, declared = made.offers, list(made.criteria.values())
        self.keys = list(zip(offers["supplier"], offers["item"], strict=True))
        self.measures = np.array([offers[criterion["value"]] for criterion in declared], dtype=float)
        self.sign = np.array([1 if criterion["goal"] == "max" else -1 for criterion in declared])
        self.weight = np.array([criterion["weight"] for criterion in declared]) / sum(
            criterion["weight"] for criterion in declared
        )
        self.aspiration = np.array([self._level(criterion.get("aspiration", 0.5)) for criterion in declared])
        self.floor = np.array([self._level(criterion.get("min_satisfaction", 0)) for criterion in declared])
        self.demand = made.demand["quantity"].to_numpy(dtype=float)
        self.member = np.array([offers["item"] == item for item in made.demand["item"]])
        self.capacity = offers["capacity"].fillna(np.inf).to_numpy()

        gain = self.sign[:, None] * self.measures
        reach = sum(d * np.ptp(gain[:, own], axis=1) for d, own in zip(self.demand, self.member, strict=True))
        tie_rule = sum((w * g / r for w, g, r in zip(self.weight, gain, reach, strict=True) if r), 0 * gain[0])
        self.payoff = np.array([self.measures @ self._fill(g, tie_rule) for g in gain]).T
        self.lower, self.upper = self.payoff.min(axis=1), self.payoff.max(axis=1)
        for k in np.flatnonzero(np.isclose(self.lower, self.upper, rtol=1e-9, atol=0)):
            worst = self.measures[k] @ self._fill(-gain[k], tie_rule)
            self.lower[k], self.upper[k] = min(worst, self.lower[k]), max(worst, self.upper[k])
        self.live = ~np.isclose(self.lower, self.upper, rtol=1e-9, atol=0)

    @staticmethod
    def _level(grade):
        """Return the level φ at which the hyperbolic membership has this grade."""
        return -np.inf if grade == 0 else 3 if grade == 1 else np.arctanh(2 * grade - 1)

    def _fill(self, first, second):
        """Return the plan that fills each demand from the best offers by `first`, and among equals by `second`."""
        x = np.zeros(len(first))
        for left, own in zip(self.demand, self.member, strict=True):
            for n in sorted(np.flatnonzero(own), key=lambda n: (-first[n], -second[n])):
                x[n] = min(left, self.capacity[n])
                left -= x[n]
        return x

    def quantities(self, result):
        """Return the award of one of the product's results as a plan."""
        ordered = result.allocation.set_index(["supplier", "item"])["quantity"]
        return np.array([ordered.get(key, 0.0) for key in self.keys])

    def affine(self):
        """Return the slope and offset of φ = slope·x + offset, for the criteria that a plan can change."""
        live = self.live
        scale = 6 * self.sign[live] / (self.upper - self.lower)[live]
        return scale[:, None] * self.measures[live], -scale * (self.upper + self.lower)[live] / 2

    def levels(self, x):
        """Return the plan's φ for each criterion that a plan can change."""
        slope, offset = self.affine()
        return slope @ x + offset

    def objectives(self, x):
        """Return the plan's weighted shortfall, and its Σ w·min(φ, 3)."""
        phi, weight = self.levels(x), self.weight[self.live]
        return weight @ np.maximum(0, self.aspiration[self.live] - phi), weight @ np.minimum(phi, 3)

    def optimum(self):
        """Return both objectives at the continuous optimum, or None if the floors cannot hold.

        The LP's variables are shares of demand.
        """
        size = self.demand @ self.member
        slope, offset = self.affine()
        slope, weight = slope * size, self.weight[self.live]
        k, n = slope.shape
        eye, none = np.eye(k), np.zeros((k, k))
        rows = np.block([[-slope, -eye, none], [-slope, none, eye], [-slope, none, none]])
        limits = np.concatenate([offset - self.aspiration[self.live], offset, offset - self.floor[self.live]])
        rows, limits = rows[np.isfinite(limits)], limits[np.isfinite(limits)]
        shared = {
            "A_eq": np.hstack([self.member, np.zeros((len(self.demand), 2 * k))]),
            "b_eq": np.ones(len(self.demand)),
            "bounds": [(0, most) for most in self.capacity / size] + [(0, None)] * k + [(None, 3)] * k,
            "options": {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10},
        }
        shortfall = np.concatenate([np.zeros(n), weight, np.zeros(k)])
        first = linprog(shortfall, rows, limits, **shared)
        if first.status == 2:
            return None
        achieved = np.concatenate([np.zeros(n + k), -weight])
        second = linprog(achieved, np.vstack([rows, shortfall]), np.append(limits, first.fun + 1e-11), **shared)
        assert second.success, second.message
        return first.fun, -second.fun

    def whole_plans(self):
        """Yield every whole plan that holds the floors."""
        choices = []
        for demand, own in zip(self.demand, self.member, strict=True):
            ranges = [range(int(min(demand, most)) + 1) for most in self.capacity[own]]
            choices.append([split for split in itertools.product(*ranges) if sum(split) == demand])
        for splits in itertools.product(*choices):
            x = np.zeros(len(self.keys))
            for own, split in zip(self.member, splits, strict=True):
                x[own] = split
            if (self.levels(x) >= self.floor[self.live] - 1e-9).all():
                yield x
