"""Seeded, made-up tenders that are small enough to try every plan. It uses no code of the product."""

import copy
import random

import numpy as np

from support.tender_plans import Market, Tender

COUNTRIES = {"A": "IN", "B": "IN", "C": "DE"}

SHAPES = ["sites", "periods", "alternatives", "bundles", "surplus", "shortfall"]
OFFER_TERMS = ["capacity", "min_order", "pack_size", "fixed_cost"]
SUPPLIER_TERMS = ["total_capacity", "supplier_fixed_cost"]
BREAKS = ["all-units", "incremental"]
DISCOUNTS = ["spend discount", "quantity discount", "items discount", "overlapping discounts"]
MONEY = [*DISCOUNTS, "charge", "waiver", "formula"]
LIMITS = ["quantity", "share", "spend", "suppliers", "total", "average", "change"]
RULES = ["column limit", "if_any", "count", "soft", "single sourcing", *LIMITS]
FEATURES = [*SHAPES, *OFFER_TERMS, *SUPPLIER_TERMS, *BREAKS, *MONEY, *RULES]


def tiny_tender(seed, features, *, in_packs=False):
    """Return the market of a tender with these features.

    `in_packs` makes the quantities continuous but gives every offer a pack size, so that even the bounds, which are
    found before any rounding, are those of the whole plans.
    """
    rng = random.Random(f"{seed} {sorted(features)}")
    for attempt in range(300):
        maker = _Maker(rng, set(features), in_packs, is_lean=attempt > 5)
        market = Market(maker.tender)
        if market.is_small() and (len(market.plans) or rng.random() < 0.05):
            maker.add_agreements_and_rules(market)
            return Market(maker.tender)
    raise AssertionError(f"No tender with {features} is small enough.")


def without(market, feature):
    """Return the market of the same tender without one feature, to see whether that changes anything."""
    tender = copy.deepcopy(market.tender)
    settings = tender.settings
    for section in ("rules", "discounts", "charges"):
        settings[section] = [part for part in settings.get(section, []) if not part["name"].startswith(feature)]
    for row in [*tender.offers, *tender.suppliers.values()]:
        row.pop("tiers" if feature in BREAKS else feature, None)
    if feature in ("surplus", "shortfall"):
        del settings[feature]
    elif feature == "formula":
        del settings["formulas"]
    elif feature in ("sites", "periods"):  # each offer's terms hold for each row by itself
        lines = [(tender.offers[number], tender.demand[place]) for number, place in market.lines]
        tender.offers = [offer | {name: row[name] for name in tender.places} for offer, row in lines]
    elif feature in ("alternatives", "bundles"):
        tender.offers = [offer for offer in tender.offers if offer[settings[feature]] in (None, "air")]
    return Market(tender)


class _Maker:
    """Draws the tables, and then agreements and rules whose figures lie near those of some good plan."""

    def __init__(self, rng, features, in_packs, is_lean):
        self.rng, self.features, self.in_packs, self.is_lean = rng, features, in_packs, is_lean
        self.tender = tender = Tender({"quantities": "continuous"} if in_packs else {})
        tender.settings |= {name: True for name in ("surplus", "shortfall") if name in features}
        tender.settings |= {"price_breaks": "incremental"} if "incremental" in features else {}
        tender.settings |= {"formulas": {"transport_cost": "freight + unit_price / 4"}} if "formula" in features else {}
        self._add_demand()
        for name, country in COUNTRIES.items():
            terms = self._draw(total_capacity=[None, 3, 4, 6], supplier_fixed_cost=[None, 4, 15])
            tender.suppliers[name] = {"country": country} | terms
        for item in ("Disc", "Pad"):
            rivals = [1, 2] if is_lean else [2, 2, 3] if features & set(SHAPES) else [3]
            for name in rng.sample(list(COUNTRIES), rng.choice(rivals)):
                self._add_offers(name, item)
        if "alternatives" in features:
            tender.settings["alternatives"] = "bid"
            for offer in rng.sample(tender.offers, 2):
                offer["bid"] = rng.choice([None, "air"])
                tender.offers.append(self._offer(offer["supplier"], offer["item"], offer) | {"bid": "sea"})
        if "bundles" in features:
            tender.settings["bundles"] = "package"
            for name, package in rng.sample(
                [(name, package) for name in COUNTRIES for package in "PQ"], rng.randint(1, 2)
            ):
                self._add_bundle(name, package)
        for offer in tender.offers:
            offer |= {name: offer.get(name) for name in [*tender.places, *tender.labels]}
        tender.suppliers = {offer["supplier"]: tender.suppliers[offer["supplier"]] for offer in tender.offers}

    def _draw(self, **choices):
        return {name: self.rng.choice(values) for name, values in choices.items() if name in self.features}

    def _add_demand(self):
        rows = [{"item": "Disc"}, {"item": "Pad"}]
        if "periods" in self.features:
            places = [("Disc", "N", "Q1"), ("Disc", "N", "Q2"), ("Disc", "S", "Q1"), ("Pad", "S", "Q2")]
            if self.is_lean:
                del places[self.rng.randrange(3)]
            rows = [dict(zip(("item", "site", "quarter"), place, strict=True)) for place in places]
        elif "sites" in self.features:
            places = [("Disc", "N"), ("Disc", "S"), ("Pad", "N"), ("Pad", "S")][: self.rng.choice([3, 3, 4])]
            rows = [{"item": item, "site": site} for item, site in places]
        if len(rows) > 2:
            self.tender.settings["demand_by"] = list(rows[0])[1:]
        most = (6 if len(rows) == 2 else 4) - 2 * ("surplus" in self.features)
        self.tender.demand = [row | {"quantity": self.rng.randint(1 + (most > 4), most)} for row in rows]

    def _add_offers(self, supplier, item):
        """Add a supplier's offers for an item: for any row, for some rows, or both."""
        rng, scopes = self.rng, [{}]
        if places := self.tender.places:
            rows = [row for row in self.tender.demand if row["item"] == item]
            own = [{name: row[name] for name in places if rng.random() < 0.8} for row in rows]
            scopes = rng.choice([[{}], [{}], [{}], own, [{}, rng.choice(own)], [rng.choice(own)]])
        distinct = {tuple(scope.items()): scope for scope in scopes}.values()
        self.tender.offers += [self._offer(supplier, item, scope) for scope in distinct]

    def _offer(self, supplier, item, scope):
        rng, features = self.rng, self.features
        offer = {"supplier": supplier, "item": item} | {name: scope.get(name) for name in self.tender.places}
        offer |= {
            "unit_price": rng.randint(80, 140) / 10,
            "freight" if "formula" in features else "transport_cost": rng.randint(0, 2),
            "co2": rng.randint(10, 90) / 10,
            "quality": rng.randint(10, 90) / 10,
            "current_quantity": rng.randint(0, 4) + (not self.tender.offers),
        }
        offer |= self._draw(min_order=[None, 2, 3, 5], pack_size=[None, None, 2, 3], fixed_cost=[None, 2, 9])
        offer["pack_size"] = offer.get("pack_size") or (1 if self.in_packs else None)
        if features & {"capacity", "surplus", "shortfall", "sites", "periods", "alternatives"}:
            capacity = rng.choice([None, 1, 1, 2, 3] if "shortfall" in features else [None, None, 2, 3, 4, 6])
            capacity = rng.choice([None, 1, 2, 2, 3, 4]) if self.is_lean else capacity
            pack, least = offer["pack_size"] or 1, offer.get("min_order") or 1
            offer["capacity"] = capacity and max(capacity, -(-least // pack) * pack)
        if features & set(BREAKS) and rng.random() < 0.7:
            starts = sorted(rng.sample(range(1, 8), 2))
            offer["tiers"] = [(start, round(offer["unit_price"] * rng.uniform(0.5, 1.1), 1)) for start in starts]
        return offer

    def _add_bundle(self, supplier, package):
        """Add a bundle that can be met: each of its offers is for a stated quantity, or for all that it serves."""
        rng, tender, has_surplus = self.rng, self.tender, "surplus" in self.features
        for item in ("Disc", "Pad"):
            scope = rng.choice([{}, rng.choice([row for row in tender.demand if row["item"] == item])])
            offer = self._offer(supplier, item, scope) | {"package": package}
            served = [row["quantity"] for row in tender.demand if tender.serves(offer, row)]
            capacity = rng.choice([None, rng.randint(1, sum(served) + has_surplus)])
            pack = offer["pack_size"]
            if (capacity or not has_surplus) and any(units % (pack or 1) for units in [*served, capacity or 0]):
                offer["pack_size"] = 1 if self.in_packs else None
            is_rounded = has_surplus and not capacity and len(served) == 1
            if (offer.get("min_order") or 0) > (capacity or sum(served)) and not is_rounded:
                offer["min_order"] = None
            tender.offers.append(offer | {"capacity": capacity, "unit_price": round(offer["unit_price"] * 0.85, 1)})

    def add_agreements_and_rules(self, market):
        """Add the discounts, charges and rules, each with the name of its feature."""
        self.market, settings, features = market, self.tender.settings, self.features
        if not len(market.plans):
            return
        # Incremental breaks are shared among an offer's lines, so no sum of money may hold only some of those.
        self.places = [] if "incremental" in features else self.tender.places
        for feature in (feature for feature in DISCOUNTS if feature in features):
            supplier = self.rng.choice(list(self.tender.suppliers))
            bases = (
                self.rng.choices(["spend", "quantity", "items"], k=2) if "overlap" in feature else feature.split()[:1]
            )
            for number, basis in enumerate(bases):
                settings.setdefault("discounts", []).append(self._discount(f"{feature} {number}", supplier, basis))
        if charges := [self._charge(feature) for feature in ("charge", "waiver") if feature in features]:
            settings["charges"] = charges
        self.market = Market(self.tender)
        if rules := [self._rule(feature) for feature in RULES if feature in features]:
            settings["rules"] = rules

    def _near_best(self):
        """Return one plan, drawn from those that leave the least uncovered and buy little more than is needed."""
        plans = self.market.plans.least(self.market.plans.shortfall)
        plans = plans.only(plans.surplus <= plans.surplus.min() + 3)
        return plans.only([self.rng.randrange(len(plans))])

    def _where(self, columns, lines=None):
        """Return no filter, or one on one of these columns that some of the lines pass."""
        column, line = self.rng.choice([None, None, *columns]), self.rng.choice(lines or self.market.all)
        return {column: [self.market.cell(line, column)]} if column and self.market.cell(line, column) else {}

    def _discount(self, name, supplier, basis):
        """Return a discount whose tiers often start at exactly some plan's volume."""
        rng, own = self.rng, self.market.matching({"supplier": [supplier]})
        discount = {"name": name, "supplier": supplier, "basis": basis}
        discount["where"] = self._where(["item", *self.places, *self.tender.labels], own)
        volumes = [float(self._near_best().volume(discount)[1][0]) for _ in range(2)]
        starts = sorted({max(1, round(volume * rng.choice([1, 1, 1, 1.1]), 6)) for volume in volumes})
        starts = sorted({round(start) for start in starts}) if basis == "items" else starts
        rates = sorted(rng.sample([0.03, 0.08, 0.12, 0.18], len(starts)))
        return discount | {"tiers": dict(zip(starts, rates, strict=True))}

    def _charge(self, feature):
        rng, tender = self.rng, self.tender
        places = self.places if feature == "waiver" else tender.places
        per = rng.choice([["supplier"], ["supplier", "item"], ["supplier", *places[:1]], ["country"]])
        charge = {"name": feature, "per": per, "where": self._where(["item", "country", *places])}
        charge["amount"] = rng.choice([3, 8, 20])
        if "supplier" in per and rng.random() < 0.5:
            for row in tender.suppliers.values():
                row[f"{feature}_fee"] = rng.choice([None, 3, 8, 20] if row["country"] == "DE" else [3, 8, 20])
            charge["amount"] = f"{feature}_fee"
        if feature == "waiver":
            plan, groups = self._near_best(), self.market.split(self.market.matching(charge["where"]), per)
            goods = max(plan.goods[0, lines].sum() for lines in groups.values())
            charge["waived_from"] = max(10, round(float(goods) * rng.choice([1, 1, 0.8, 1.1]), 6))
        return charge

    def _rule(self, feature):
        """Return a rule whose limit is near its value in some plan."""
        rng, tender = self.rng, self.tender
        if feature == "single sourcing":
            return {
                "name": feature,
                "limit": "suppliers",
                "per": ["item", *tender.places[: rng.randint(0, 2)]],
                "max": 1,
            }
        limit = {
            "column limit": rng.choice(["quantity", "quantity", "share", "spend"]),
            "if_any": rng.choice(["spend", "spend", "quantity", "share", "count", "suppliers", "total"]),
            "soft": rng.choice(["quantity", "share", "spend", "count", "suppliers"]),
        }.get(feature, feature)
        places = self.places if limit in ("spend", "total", "average") else tender.places
        scopes = [[], ["item"], ["supplier"], ["supplier"], ["item", "supplier"], ["country"]]
        scopes += [scope for name in places for scope in ([name], ["supplier", name], ["item", name])]
        if feature in ("column limit", "if_any"):
            scopes = [scope for scope in scopes if scope]
        rule = {"name": feature, "limit": limit, "per": rng.choice(scopes)}
        rule["where"] = self._where(["country", "item", *places, *tender.labels])
        if limit in ("total", "average"):
            rule["of"] = rng.choice(["co2", "cost", "quality"])
        if limit == "count":
            columns = ["item", "country", *tender.places, *tender.places, *tender.labels]
            rule["of"] = rng.choice([name for name in columns if name not in rule["per"]])
        rule |= {"soft": True} if feature == "soft" else {}
        rule |= {"if_any": True} if feature == "if_any" or (feature == "soft" and rng.random() < 0.3) else {}
        end = "min" if "if_any" in rule else rng.choice(["min", "max", "max"])
        plan = self._near_best()
        groups = list(plan.groups(rule))
        values = [float(plan.limited(rule, end, *group)[0]) for group in groups]
        factors = [0.5, 1, 1.5] if feature == "soft" else [1, 1, 1, 0.8, 1.2]

        def mark(value):
            value = round(value * rng.choice(factors), 0 if limit in ("suppliers", "count") else 4)
            return min(max(value, 0.1), 1) if limit in ("share", "change") else max(value, 1)

        if feature != "column limit":
            known = [value for value in values if not np.isnan(value) and (value or "if_any" not in rule)] or [1]
            return rule | {end: mark(min(known) if end == "min" else max(known))}
        return rule | {end: self._limit_column(rule, groups, [mark(value) if value else None for value in values])}

    def _limit_column(self, rule, groups, marks):
        """Write each group's limit into a column of the table that its `per` allows, and return the column."""
        tender, lines = self.tender, self.market.lines
        if not set(rule["per"]) & {"supplier", "country"} or set(rule["per"]) & set(tender.places):
            rule["per"] = [name for name in rule["per"] if name != "supplier"]
            groups = list(self._near_best().groups(rule))
            rows, holders = tender.demand, [[tender.demand[lines[line][1]] for line in view] for _, view in groups]
        elif "item" in rule["per"]:
            rows, holders = tender.offers, [[tender.offers[lines[line][0]] for line in own] for own, _ in groups]
        else:
            names = [[self.market.cell(line, "supplier") for line in own] for own, _ in groups]
            rows, holders = tender.suppliers.values(), [[tender.suppliers[name] for name in own] for own in names]
        for row in rows:
            row["most"] = None
        for own, mark in zip(holders, marks if any(marks[: len(holders)]) else [1] * len(holders), strict=False):
            for row in own:
                row["most"] = mark
        return "most"
