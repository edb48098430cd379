"""Tiny made-up studies with rules, solved by trying every whole plan. It uses no code of the product."""

import itertools
import math
import random

import pandas as pd

SUPPLIERS = {"A": "IN", "B": "IN", "C": "DE"}
TERMS = ["min_order", "pack_size", "fixed_cost", "total_capacity", "supplier_fixed_cost", "all-units", "incremental"]
LIMITS = ["quantity", "share", "spend", "suppliers", "total", "average", "change"]


class Tiny:
    """A study of two items and three suppliers, with all its whole plans. A plan maps (supplier, item) to a quantity.

    `features` are terms and kinds of limit, and `soft` is the chance that a rule is soft. A rule's limit is near its
    value in some plan, so that it matters.
    """

    def __init__(self, seed, features, soft=0.0):
        self.rng = rng = random.Random(f"{seed} {features}")
        self.demand = {item: rng.randint(2, 7) for item in ("Disc", "Pad")}
        self.category = {"Disc": "metal", "Pad": rng.choice(["metal", "friction"])}
        self.incremental = "incremental" in features

        def maybe(feature, values):
            return rng.choice(values) if feature in features else None

        self.suppliers = {
            name: {
                "country": country,
                "total_capacity": maybe("total_capacity", [None, 3, 5, 7]),
                "supplier_fixed_cost": maybe("supplier_fixed_cost", [None, 4, 15]),
            }
            for name, country in SUPPLIERS.items()
        }
        pairs = [(name, item) for item in self.demand for name in SUPPLIERS]
        self.offers = {
            pair: {
                "unit_price": rng.randint(80, 140) / 10,
                "transport_cost": rng.randint(0, 2),
                "co2": rng.randint(10, 90) / 10,
                "capacity": rng.choice([None, None, 3, 5]),
                "current_quantity": rng.randint(0, 4) + (pair == ("A", "Disc")),
                "min_order": maybe("min_order", [None, 2, 3, 8]),
                "pack_size": maybe("pack_size", [None, 2, 3, 4]),
                "fixed_cost": maybe("fixed_cost", [None, 2, 9]),
            }
            for pair in pairs[: rng.choice([5, 6])]
        }
        self.tiers = {
            pair: [
                (start, round(offer["unit_price"] * rng.uniform(0.6, 1.1), 1))
                for start in sorted(rng.sample(range(1, 8), 2))
            ]
            for pair, offer in self.offers.items()
            if {"all-units", "incremental"} & set(features) and rng.random() < 0.7
        }
        self.bought, each = {}, []
        for item, needed in self.demand.items():
            splits = list(self._splits(item))
            totals = [sum(split.values()) for split in splits]
            self.bought[item] = min((total for total in totals if total >= needed), default=None)
            each.append([split for split in splits if sum(split.values()) == self.bought[item]])
        self.plans = [one | other for one, other in itertools.product(*each)]
        self.rules = [self._rule(feature, soft) for feature in features if feature in LIMITS and self.plans]

    def _splits(self, item):
        """Yield each way to order the item that the offers' own terms allow, whatever its total."""
        options = {
            pair: [
                quantity
                for quantity in range(min(12, offer["capacity"] or 12) + 1)
                if not quantity or (quantity >= (offer["min_order"] or 0) and quantity % (offer["pack_size"] or 1) == 0)
            ]
            for pair, offer in self.offers.items()
            if pair[1] == item
        }
        return (dict(zip(options, quantities, strict=True)) for quantities in itertools.product(*options.values()))

    def _rule(self, limit, soft):
        """Return a random rule with this kind of limit."""
        rng = self.rng
        rule = {"limit": limit, "soft": rng.random() < soft}
        rule["per"] = rng.choice([[], [], ["item"], ["supplier"], ["item", "supplier"], ["category", "country"]])
        rule["where"] = rng.choice([{}, {}, {"country": ["IN"]}, {"category": ["metal"]}, {"supplier": ["A", "C"]}])
        if limit in ("total", "average"):
            rule["of"] = rng.choice(["co2", "cost"])
        if limit == "average" and rule["soft"]:
            rule |= {"per": rng.choice([[], ["item"]]), "where": {}}
        end = rng.choice(["min", "max", "max"])
        if limit == "suppliers" and end == "min":
            rule["at_least"] = rng.choice([0.05, 0.3])
        values = [value for value in self.values(rule, rng.choice(self.plans), end) if value is not None] or [1]
        mark = (min if end == "min" else max)(values) * rng.choice([1, 1, 0.8, 1.2])
        mark = max(1, round(mark)) if limit == "suppliers" else max(0.1, round(mark, 2))
        return rule | {end: min(mark, 1) if limit in ("share", "change") else mark}

    def cell(self, pair, column):
        """Return the offer's value in a column that a rule may group or filter by."""
        cells = {
            "supplier": pair[0],
            "item": pair[1],
            "country": SUPPLIERS[pair[0]],
            "category": self.category[pair[1]],
        }
        return cells[column]

    def spend(self, plan, pairs=None):
        """Return what the plan spends on these offers, or on all, pricing it unit by unit."""
        pairs, total = list(self.offers) if pairs is None else pairs, 0
        for pair in pairs:
            offer, quantity = self.offers[pair], plan[pair]
            for unit in range(1, quantity + 1):
                reached = unit - 1 if self.incremental else quantity
                total += [
                    offer["unit_price"],
                    *(price for start, price in self.tiers.get(pair, []) if reached >= start),
                ][-1]
            total += quantity * offer["transport_cost"] + (offer["fixed_cost"] or 0) * (quantity > 0)
        for name, supplier in self.suppliers.items():
            own = [pair for pair in self.offers if pair[0] == name]
            if set(own) <= set(pairs) and any(plan[pair] for pair in own):
                total += supplier["supplier_fixed_cost"] or 0
        return total

    def co2(self, plan, pairs=None):
        """Return the plan's CO2 from these offers, or from all."""
        return sum(self.offers[pair]["co2"] * plan[pair] for pair in (self.offers if pairs is None else pairs))

    def values(self, rule, plan, end):
        """Yield the value that the rule limits at this `end` for each of its groups; None for an average of nothing."""

        def passes(pair, columns):
            return all(self.cell(pair, name) in rule["where"][name] for name in rule["where"] if name in columns)

        def now(item):
            return sum(offer["current_quantity"] for pair, offer in self.offers.items() if pair[1] == item)

        of_item, limit = ("item", "category"), rule["limit"]
        in_view = [pair for pair in self.offers if passes(pair, of_item) and (limit != "change" or now(pair[1]))]
        chosen = [pair for pair in in_view if passes(pair, rule["where"])]
        for key in {
            tuple(self.cell(pair, c) for c in rule["per"])
            for pair in (in_view if set(rule["per"]) <= set(of_item) else chosen)
        }:
            wanted = dict(zip(rule["per"], key, strict=True))
            pairs = [pair for pair in chosen if all(self.cell(pair, c) == wanted[c] for c in wanted)]
            items = {
                pair[1] for pair in in_view if all(self.cell(pair, c) == wanted[c] for c in wanted if c in of_item)
            }
            demand, quantity = sum(self.bought[item] for item in items), sum(plan[pair] for pair in pairs)
            if limit == "suppliers":
                given = [sum(plan[pair] for pair in pairs if pair[0] == name) for name in SUPPLIERS]
                yield sum(units > 0 and (end == "max" or units >= rule["at_least"] * demand - 1e-9) for units in given)
            elif limit == "change":
                today = {
                    pair: self.offers[pair]["current_quantity"] / now(pair[1]) * self.bought[pair[1]] for pair in pairs
                }
                yield sum(max(0, plan[pair] - today[pair]) for pair in pairs) / demand
            elif limit in ("quantity", "share"):
                yield quantity / (demand if limit == "share" else 1)
            else:
                total = self.co2(plan, pairs) if rule.get("of") == "co2" else self.spend(plan, pairs)
                yield total if limit != "average" else total / quantity if quantity else None

    def violation(self, rule, plan):
        """Return by how much the plan's groups pass the rule's limit in sum, relative to that limit."""
        end = "min" if "min" in rule else "max"
        values, sign = [value for value in self.values(rule, plan, end) if value is not None], 1 if end == "max" else -1
        excesses = [sign * (value - rule[end]) / (rule[end] or 1) for value in values]
        return sum(excess for excess in excesses if excess > 1e-9)

    def fits(self, plan):
        """Return whether the plan keeps within each supplier's total capacity."""
        given = {name: sum(plan[pair] for pair in plan if pair[0] == name) for name in SUPPLIERS}
        return all(given[name] <= (supplier["total_capacity"] or math.inf) for name, supplier in self.suppliers.items())

    def allowed(self):
        """Return the plans that hold the hard rules and violate the soft ones least."""
        hard, soft = ([rule for rule in self.rules if rule["soft"] == kind] for kind in (False, True))
        plans = [
            plan for plan in self.plans if self.fits(plan) and not any(self.violation(rule, plan) for rule in hard)
        ]
        violations = [sum(self.violation(rule, plan) for rule in soft) for plan in plans]
        least = min(violations, default=0)
        return [plan for plan, violation in zip(plans, violations, strict=True) if violation <= least + 1e-9]

    def arguments(self, criteria, **settings):
        """Return the study as arguments of `evaluate`, with these criteria and further settings."""
        study = {"criteria": criteria, "rules": self.rules, **settings}
        tiers = [(*pair, *tier) for pair, tiers in self.tiers.items() for tier in tiers]
        return {
            "study": study | {"price_breaks": "incremental" if self.incremental else "all-units"},
            "offers": pd.DataFrame(
                [{"supplier": pair[0], "item": pair[1]} | offer for pair, offer in self.offers.items()]
            ),
            "suppliers": pd.DataFrame([{"supplier": name} | supplier for name, supplier in self.suppliers.items()]),
            "demand": pd.DataFrame(
                [(item, self.demand[item], self.category[item]) for item in self.demand],
                columns=["item", "quantity", "category"],
            ),
            "price_breaks": pd.DataFrame(tiers, columns=["supplier", "item", "min_quantity", "unit_price"]),
        }
