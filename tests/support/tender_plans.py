"""Every whole plan of a tiny tender, with its cost and what it breaks. It uses no code of the product.

A tender is its settings, and its tables as lists of rows. Plans are two arrays with a row for each plan and a column
for each possible order line: all that is bought, and the part of that which meets the demand.
"""

import itertools
import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

MOST_UNITS = 8  # the most that is tried on a line with no capacity
MOST_PLANS = 60_000
NOISE = 1e-7


@dataclass
class Tender:
    """The settings other than the criteria, and the tables. An offer's `tiers` are its price breaks."""

    settings: dict = field(default_factory=dict)
    demand: list = field(default_factory=list)
    offers: list = field(default_factory=list)
    suppliers: dict = field(default_factory=dict)

    @property
    def places(self):
        """The columns that the demand has beside the item."""
        return self.settings.get("demand_by", [])

    @property
    def labels(self):
        """The columns that tell one supplier's offers apart."""
        return [self.settings[name] for name in ("alternatives", "bundles") if name in self.settings]

    def serves(self, offer, row):
        """Return whether the offer serves this row of demand."""
        return offer["item"] == row["item"] and all(offer.get(name) in (None, row[name]) for name in self.places)

    def arguments(self, criteria, **settings):
        """Return the tender as arguments of `evaluate`."""
        keys = ["supplier", "item", *self.places, *self.labels]
        offers = pd.DataFrame(self.offers)
        tiers = [[*map(offer.get, keys), *tier] for offer in self.offers for tier in offer.get("tiers", [])]
        return {
            "study": {"criteria": criteria, **self.settings, **settings},
            "offers": offers.drop(columns="tiers", errors="ignore"),
            "demand": pd.DataFrame(self.demand),
            "suppliers": pd.DataFrame([{"supplier": name} | row for name, row in self.suppliers.items()]),
            "price_breaks": pd.DataFrame(tiers, columns=[*keys, "min_quantity", "unit_price"]),
        }


class Market:
    """A tender's possible order lines, each a pair of an offer's number and a row's, and the plans over them."""

    def __init__(self, tender):
        self.tender, self.settings = tender, tender.settings
        self.has_surplus, self.has_shortfall = (bool(tender.settings.get(name)) for name in ("surplus", "shortfall"))
        self.lines = [
            (number, place)
            for place, row in enumerate(tender.demand)
            for number, offer in enumerate(tender.offers)
            if tender.serves(offer, row)
        ]
        self.all = list(range(len(self.lines)))
        self.of_offer = [[n for n in self.all if self.lines[n][0] == number] for number in range(len(tender.offers))]
        self.of_row = [[n for n in self.all if self.lines[n][1] == place] for place in range(len(tender.demand))]
        self.asked = np.array([row["quantity"] for row in tender.demand], dtype=float)
        self.to_meet = np.array([self._least_total(place) for place in range(len(tender.demand))], dtype=float)

    def describes_row(self, column):
        """Return whether the column is one of the demand."""
        return column in self.tender.demand[0]

    def cell(self, line, column):
        """Return a line's cell: its row's, or else its offer's, or else its supplier's."""
        offer, row = self.tender.offers[self.lines[line][0]], self.tender.demand[self.lines[line][1]]
        if self.describes_row(column):
            return row[column]
        return self.tender.suppliers[offer["supplier"]].get(column) if offer.get(column) is None else offer[column]

    def numbers(self, column):
        """Return each line's number in a column, with 0 for an empty cell."""
        return np.array([self.cell(line, column) or 0 for line in self.all], dtype=float)

    def split(self, lines, columns):
        """Return these lines by their cells in the columns."""
        groups = {}
        for line in lines:
            groups.setdefault(tuple(self.cell(line, column) for column in columns), []).append(line)
        return groups

    def matching(self, where):
        """Return the lines that pass a filter."""
        return [line for line in self.all if all(self.cell(line, name) in kept for name, kept in where.items())]

    def figure(self, given, lines):
        """Return a number that is given as such, or as a column that has one value among these lines."""
        if not isinstance(given, str):
            return given
        (found,) = {self.cell(line, given) for line in lines} - {None} or {None}
        return found

    def is_alone(self, line):
        """Return whether the line's offer serves no other row."""
        return len(self.of_offer[self.lines[line][0]]) == 1

    def in_bundle(self, line):
        """Return whether the line is part of a bundle."""
        return "bundles" in self.settings and self.cell(line, self.settings["bundles"]) is not None

    def due(self, line, demand):
        """Return what a bundle's line gets if its offer has no capacity."""
        if not self.has_surplus:
            return demand
        least = max(demand, (self.cell(line, "min_order") or 0) * self.is_alone(line))
        pack = self.cell(line, "pack_size") or 1
        return pack * math.ceil(least / pack)

    def _quantities(self, line, most, demand):
        """Return the quantities up to `most` that the line could have by itself."""
        capacity, pack = self.cell(line, "capacity"), self.cell(line, "pack_size") or 1
        least = (self.cell(line, "min_order") or 1) if self.is_alone(line) else 1
        options = [units for units in range(least, min(most, capacity or most) + 1) if units % pack == 0]
        if self.in_bundle(line) and (capacity is None or self.is_alone(line)):
            options = [units for units in options if units == (capacity or self.due(line, demand))]
        return [0, *options]

    def _least_total(self, place):
        """Return a row's demand, which without `surplus` rises to the least that packs and minimum orders allow."""
        demand, totals = int(self.asked[place]), {0}
        for line in [] if self.has_surplus else self.of_row[place]:
            totals = {total + units for total in totals for units in self._quantities(line, 2 * MOST_UNITS, demand)}
        return min((total for total in totals if total >= demand), default=demand)

    def _orders_for(self, place):
        """Return each way to order a row that its lines allow by themselves, as (bought, needed)."""
        demand, found = int(self.to_meet[place]), []
        most = MOST_UNITS if self.has_surplus else demand
        for bought in itertools.product(*(self._quantities(line, most, demand) for line in self.of_row[place])):
            if sum(bought) == demand or (sum(bought) < demand and self.has_shortfall):
                found.append((bought, bought))
            elif sum(bought) > demand and self.has_surplus:
                parts = itertools.product(*(range(min(units, demand) + 1) for units in bought))
                found += [(bought, needed) for needed in parts if sum(needed) == demand]
        return np.array(found, dtype=float).reshape(len(found), 2, len(self.of_row[place]))

    @cached_property
    def _orders(self):
        return [self._orders_for(place) for place in range(len(self.of_row))]

    def is_small(self):
        """Return whether there are few enough plans to try."""
        for lines, demand in zip(self.of_row, self.to_meet, strict=True):
            most = MOST_UNITS if self.has_surplus else int(demand)
            if math.prod(len(self._quantities(line, most, int(demand))) for line in lines) > (
                300 if self.has_surplus else 3000
            ):
                return False
        return math.prod(map(len, self._orders)) <= MOST_PLANS

    @cached_property
    def plans(self):
        """The whole plans that keep to the offers' terms."""
        picks = np.indices([len(orders) for orders in self._orders]).reshape(len(self._orders), -1)
        both = np.concatenate([orders[pick] for orders, pick in zip(self._orders, picks, strict=True)], axis=2)
        tried = Plans(self, both[:, 0], both[:, 1])
        return tried.only(tried.keep_terms())

    @cached_property
    def valid(self):
        """The plans that hold the hard rules, leave the least uncovered, and then bend the soft rules least."""
        plans = self.plans.only(self.plans.violation(soft=False) == 0)
        plans = plans.least(plans.shortfall)
        return plans.least(plans.violation(soft=True))

    def plan_of(self, allocation):
        """Return the plan that a table of order lines states."""
        tender, positions = self.tender, {}
        keys = ["supplier", "item", *tender.places, *tender.labels]
        for line, (number, _) in enumerate(self.lines):
            scope = ", ".join(f"any {name}" for name in tender.places if tender.offers[number].get(name) is None)
            positions[*(self.cell(line, key) or "" for key in keys), scope * ("offered_for" in allocation)] = line
        bought, needed = np.zeros((2, 1, len(self.lines)))
        for order in allocation.to_dict("records"):
            line = positions[*(order[key] for key in keys), order.get("offered_for", "")]
            bought[0, line], needed[0, line] = order["quantity"], order["quantity"] - order.get("surplus", 0)
        return Plans(self, bought, needed)


@dataclass
class Plans:
    """Some plans. Each figure is an array with an entry for each."""

    market: Market
    bought: np.ndarray
    needed: np.ndarray

    def __len__(self):
        return len(self.bought)

    def only(self, kept):
        """Return the plans that a mask keeps."""
        return Plans(self.market, self.bought[kept], self.needed[kept])

    def least(self, figure):
        """Return the plans in which a figure is least."""
        return self.only(figure <= figure.min(initial=math.inf) + NOISE)

    def total(self, lines):
        """Return the units bought on these lines."""
        return self.bought[:, lines].sum(axis=1)

    @property
    def covered(self):
        """For each plan and row, the units that meet its demand."""
        return np.stack([self.needed[:, lines].sum(axis=1) for lines in self.market.of_row], axis=1)

    @property
    def shortfall(self):
        """The sum over the rows of the part left uncovered."""
        return np.maximum(0, 1 - self.covered / self.market.asked).sum(axis=1)

    @property
    def surplus(self):
        """The units bought beyond the demand."""
        return (self.bought - self.needed).sum(axis=1)

    def keep_terms(self):
        """Return which plans meet the demand and keep to the terms of the offers, the suppliers and the bundles."""
        market, tender = self.market, self.market.tender
        kept = ((self.needed >= -NOISE) & (self.needed <= self.bought + NOISE)).all(axis=1)
        for lines, demand in zip(market.of_row, market.to_meet, strict=True):
            bought, needed = self.total(lines), self.needed[:, lines].sum(axis=1)
            kept &= abs(needed - np.minimum(bought, demand)) < NOISE
            kept &= (market.has_surplus | (bought < demand + NOISE)) & (
                market.has_shortfall | (bought > demand - NOISE)
            )
        for offer, lines in zip(tender.offers, market.of_offer, strict=True):
            total = self.total(lines)
            kept &= total <= (offer.get("capacity") or math.inf) + NOISE
            kept &= (total == 0) | (total >= (offer.get("min_order") or 0) - NOISE)
            if pack := offer.get("pack_size"):
                kept &= (self.bought[:, lines] % pack == 0).all(axis=1)
        for (name,), lines in market.split(market.all, ["supplier"]).items():
            kept &= self.total(lines) <= (tender.suppliers[name].get("total_capacity") or math.inf) + NOISE
        bundled = [line for line in market.all if market.in_bundle(line)]
        for lines in market.split(bundled, ["supplier", tender.settings.get("bundles")]).values():
            for line in lines:
                number, place = market.lines[line]
                capacity = market.cell(line, "capacity")
                got = self.total(market.of_offer[number] if capacity else [line])
                due = capacity or market.due(line, market.to_meet[place])
                kept &= (self.total(lines) == 0) | (abs(got - due) < NOISE)
        return kept

    @cached_property
    def goods(self):
        """For each plan and line, what its units cost after breaks and before discounts."""
        goods = np.zeros_like(self.bought)
        for offer, lines in zip(self.market.tender.offers, self.market.of_offer, strict=True):
            total = self.total(lines)
            price, before = np.full(len(self), float(offer["unit_price"])), offer["unit_price"]
            for start, tier_price in offer.get("tiers", []):
                if self.market.settings.get("price_breaks") == "incremental":
                    price += (tier_price - before) * np.maximum(total - start, 0) / np.maximum(total, NOISE)
                else:
                    price[total >= start * (1 - 1e-10)] = tier_price
                before = tier_price
            goods[:, lines] = self.bought[:, lines] * price[:, None]
        return goods

    def volume(self, discount):
        """Return the lines that a discount covers, and what its tiers count of them."""
        lines = self.market.matching({"supplier": [discount["supplier"]], **discount.get("where", {})})
        if discount["basis"] == "items":
            items = self.market.split(lines, ["item"]).values()
            return lines, sum((self.total(group) > 0 for group in items), np.zeros(len(self)))
        return lines, self.goods[:, lines].sum(axis=1) if discount["basis"] == "spend" else self.total(lines)

    @cached_property
    def net_goods(self):
        """For each plan and line, what its units cost after discounts."""
        rates = np.zeros_like(self.bought)
        for discount in self.market.settings.get("discounts", []):
            lines, volume = self.volume(discount)
            reached = [rate * (volume >= start * (1 - 1e-10)) for start, rate in discount["tiers"].items()]
            rates[:, lines] += np.max(reached, axis=0)[:, None]
        return self.goods * (1 - rates)

    @cached_property
    def lump_sums(self):
        """Each sum that is paid once: the lines that share it, and what each plan pays."""
        market, tender = self.market, self.market.tender
        sums = [
            (lines, offer.get("fixed_cost"), None) for offer, lines in zip(tender.offers, market.of_offer, strict=True)
        ]
        for (name,), lines in market.split(market.all, ["supplier"]).items():
            sums.append((lines, tender.suppliers[name].get("supplier_fixed_cost"), None))
        for charge in tender.settings.get("charges", []):
            for lines in market.split(market.matching(charge.get("where", {})), charge["per"]).values():
                sums.append((lines, *(market.figure(charge.get(key), lines) for key in ("amount", "waived_from"))))
        return [
            (
                lines,
                amount
                * (self.total(lines) > 0)
                * (self.goods[:, lines].sum(axis=1) < (free or math.inf) * (1 - 1e-10)),
            )
            for lines, amount, free in sums
            if amount
        ]

    def value(self, criterion, lines=None):
        """Return a criterion's value over these lines, or over all. `quality` is a max goal, and the others are min."""
        market = self.market
        lines = market.all if lines is None else lines
        if criterion == "quality":
            return self.needed[:, lines] @ market.numbers("quality")[lines]
        if criterion == "co2":
            return self.bought[:, lines] @ market.numbers("co2")[lines]
        goods = self.net_goods[:, lines].sum(axis=1)
        if criterion == "price":
            return goods
        transport = (
            self.bought[:, lines]
            @ market.numbers("freight" if "formulas" in market.settings else "transport_cost")[lines]
        )
        duty = goods / 4 if "formulas" in market.settings else 0
        return goods + transport + duty + sum(paid for sharing, paid in self.lump_sums if set(sharing) <= set(lines))

    def groups(self, rule):
        """Yield each group of a rule: its lines, and all the lines for its rows in view."""
        market, where, per = self.market, rule.get("where", {}), rule.get("per", [])
        in_view = market.matching({name: kept for name, kept in where.items() if market.describes_row(name)})
        if rule["limit"] == "change":
            today = market.numbers("current_quantity")
            in_view = [line for line in in_view if today[market.of_row[market.lines[line][1]]].any()]
        chosen, per_row = (
            [line for line in market.matching(where) if line in in_view],
            list(filter(market.describes_row, per)),
        )
        for lines in market.split(in_view if per == per_row else chosen, per).values():
            view = market.split(in_view, per_row)[tuple(market.cell(lines[0], name) for name in per_row)]
            yield [line for line in lines if line in chosen], view

    def limited(self, rule, end, lines, view):
        """Return the value that a rule holds at this end for one group; NaN for an average of nothing."""
        market, limit = self.market, rule["limit"]
        demand = market.to_meet[list({market.lines[line][1] for line in view})].sum()
        if limit in ("suppliers", "count"):
            units = self.bought if end == "max" else self.needed
            least = rule.get("at_least", 0.05) * demand - NOISE if (limit, end) == ("suppliers", "min") else 1e-12
            groups = market.split(lines, [rule.get("of", "supplier")])
            counted = (units[:, group].sum(axis=1) >= least for key, group in groups.items() if key != (None,))
            return sum(counted, np.zeros(len(self)))
        if limit == "change":
            return np.maximum(self.needed - _current_split(market), 0)[:, lines].sum(axis=1) / demand
        if limit in ("quantity", "share"):
            return self.total(lines) if limit == "quantity" else self.needed[:, lines].sum(axis=1) / demand
        total = self.value(rule.get("of", "cost"), lines)
        units = (self.needed if rule.get("of") == "quality" else self.bought)[:, lines].sum(axis=1)
        return total / np.where(units > 0, units, np.nan) if limit == "average" else total

    def violation(self, soft):
        """Return the sum, over the groups of the soft or of the hard rules, of how far each passes its limit."""
        found = np.zeros(len(self))
        for rule in (rule for rule in self.market.settings.get("rules", []) if rule.get("soft", False) == soft):
            for (lines, view), end in itertools.product(self.groups(rule), {"min", "max"} & set(rule)):
                if (
                    mark := self.market.figure(rule[end], view if self.market.describes_row(rule[end]) else lines)
                ) is None:
                    continue
                excess = (self.limited(rule, end, lines, view) - mark) / (mark or 1) * (1 if end == "max" else -1)
                applies = self.total(lines) > 0 if end == "min" and rule.get("if_any") else True
                found += np.where(applies & (excess > NOISE), excess, 0)
        return found


def _current_split(market):
    """Return each line's part of its row's demand at today's shares."""
    demand = np.array([market.to_meet[place] for _, place in market.lines])
    today = (
        market.numbers("current_quantity")
        * demand
        / [demand[market.of_offer[number]].sum() for number, _ in market.lines]
    )
    return today * demand / [today[market.of_row[place]].sum() or 1 for _, place in market.lines]
