"""Made-up delivery histories whose true prices are known: a drifting level for each item, times a supplier's factor."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

import supplymix

COST = {"cost": {"goal": "min", "value": "spend"}}
DAYS = pd.date_range("2022-01-01", "2024-12-31")


@dataclass
class Market:
    """The lines, and each offer's true price on the last day."""

    lines: pd.DataFrame
    prices: pd.Series

    def run(self, **history):
        """Return the award by cost alone, under these history settings."""
        return supplymix.evaluate({"criteria": COST, "history": history}, deliveries=self.lines)

    def true_saving(self, result):
        """Return what the plan truly saves on the result's own baseline, as a fraction."""
        today, plan = (
            lines["quantity"] @ self.prices[pd.MultiIndex.from_frame(lines[["supplier", "item"]])].to_numpy()
            for lines in (result.current.allocation, result.allocation)
        )
        return 1 - plan / today


def drifting_market(seed, items=12, spread=0.04, trend=-0.12, walk=0.05, noise=0.05, lines=(2, 30)):
    """Return three years of three suppliers for each item, each of which sells mostly at a time of its own.

    All figures are in logs, and `trend` and `walk` are by the year.
    """
    random, years = np.random.default_rng(seed), np.arange(len(DAYS)) / 365
    frames, prices = [], {}
    for item in range(items):
        steps = random.normal(0, walk / np.sqrt(365), len(DAYS))
        level = random.uniform(5, 50) * np.exp(trend * years + steps.cumsum())
        for supplier in ("Alder", "Birch", "Cedar"):
            factor, count = np.exp(random.normal(0, spread)), random.integers(*lines, endpoint=True)
            odds = np.exp(-0.5 * np.square((years - random.uniform(0, 3)) / 0.8))
            days = random.choice(len(DAYS), count, p=odds / odds.sum())
            prices[supplier, f"Part {item}"] = factor * level[-1]
            line = {
                "supplier": supplier,
                "item": f"Part {item}",
                "quantity": np.ceil(random.lognormal(5, 0.7, count)),
                "unit_price": (factor * level[days] * np.exp(random.normal(0, noise, count))).round(4),
                "delivery_date": DAYS[days].strftime("%Y-%m-%d"),
            }
            frames.append(pd.DataFrame(line))
    return Market(pd.concat(frames, ignore_index=True), pd.Series(prices))


def monthly_lines(offers, item="Disc"):
    """Return lines on the 15th of each month from January 2022. Each supplier has a list of (quantity, price)."""
    rows = [
        (supplier, item, quantity, price, f"{2022 + month // 12}-{month % 12 + 1:02}-15")
        for supplier, deliveries in offers.items()
        for month, (quantity, price) in enumerate(deliveries)
        if quantity
    ]
    return pd.DataFrame(rows, columns=["supplier", "item", "quantity", "unit_price", "delivery_date"])
