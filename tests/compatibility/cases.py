"""The studies and commands that compare_with_release.py runs, and what each case covers. It uses no product code."""

import math
import os
import random
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pandas as pd
import yaml

from support.enumeration import LIMITS, TERMS, Tiny
from support.large import write_large

METHODS = [
    "hyperbolic",
    "hyperbolic-exact",
    "max-min",
    "weighted-max-min",
    "fuzzy-and",
    "normalized-goal",
    "weighted-goal",
    "weighted-sum",
]
RATINGS = ["VL", "L", "M", "MH", "H", "VH"]
RUN = "run study --no-track"
RUN_WITH_RULE_COSTS = f"{RUN} --rule-costs"
# These commands have a time limit by default. One that is never reached keeps the clock out of their results.
ANALYSES = [
    "check study",
    "compare study --no-track --time-limit 36000",
    "score study plan.csv --time-limit 36000",
    "scenarios study --no-track",
    "stress study --no-track --draws 5",
    "report --why-not 2 --html report.html --time-limit 36000",
]
SEEDS_WITH_ANALYSES = [0, 2, 3, 5, 6, 7, 9, 14, 20, 36, 45, 54, 63, 72, 81]


@dataclass(frozen=True)
class Case:
    """Commands to run in order on a new store, in a folder where `write` has put a study called `study`."""

    name: str
    write: Callable[[Path], None]
    commands: list[str]


def all_cases(release):
    """Return every case. The shipped studies are those of the release, whose files are in the folder `release`."""
    return [*shipped_cases(release / "data"), *made_up_cases(), *bad_input_cases(release / "data" / "starter")]


def shipped_cases(data):
    """Yield the studies that ship, and those on public data if SUPPLYMIX_REAL_DATA names its folder."""
    runs = [f"{RUN} --method {method}" for method in METHODS]
    yield Case("case-study", partial(copy_study, [data / "case_study"]), ["check study", *runs, "diff 1 2"])
    yield Case("starter", partial(copy_study, [data / "starter"]), ["check study", RUN, "approve 1 --by buyer"])
    if real_data := os.environ.get("SUPPLYMIX_REAL_DATA"):
        scms, adventureworks = (
            partial(copy_study, [Path(real_data) / name, data / name]) for name in ("scms", "adventureworks")
        )
        yield Case("scms", scms, ["check study", RUN])
        yield Case("scms-with-rules", scms, ["run study/with_rules.yaml --no-track --rule-costs"])
        yield Case("adventureworks", adventureworks, ["check study", RUN])


def made_up_cases():
    """Yield 100 seeded studies: 30 tiny, 62 small and 8 large. The names of those with analyses say that instead."""
    for seed in range(92):
        kind, write = ("tiny", write_tiny) if seed < 30 else ("small", write_small)
        method = METHODS[seed % len(METHODS)]
        commands = [RUN_WITH_RULE_COSTS if seed % 3 == 0 else RUN]
        if seed in SEEDS_WITH_ANALYSES:
            kind, commands = "analyses", commands + ANALYSES
        yield Case(f"{kind}-{seed:02}-{method}", partial(write, seed, method), commands)

    capped_share = [{"limit": "share", "per": "supplier", "max": 0.07}]
    large = [
        (1200, "offer capacities", {"method": "hyperbolic"}),
        (600, "offer capacities", {"method": "hyperbolic-exact"}),
        (1200, "offer capacities", {"method": "hyperbolic-exact", "quantities": "continuous"}),
        (800, "supplier capacities", {"method": "max-min"}),
        (700, "offer capacities", {"method": "fuzzy-and", "rules": capped_share}),
        (900, "independent measures", {"method": "normalized-goal", "quantities": "continuous"}),
        (600, "offer capacities", {"method": "hyperbolic", "solver": "general"}),
        (520, "integer rules", {"method": "weighted-sum"}),
    ]
    for seed, (offers, shape, settings) in enumerate(large, start=92):
        write = partial(write_large_study, seed, offers, shape, settings)
        yield Case(f"large-{seed}-{settings['method']}", write, [RUN])


def bad_input_cases(starter):
    """Yield copies of the starter study with faults, whose file, row and column must stay the same."""
    additions = {
        "cells": {"offers.csv": "Elm,Brake disc,cheap\nElm,Brake disc,-1\n", "demand.csv": "Clip,many\n"},
        "settings": {"study.yaml": "method: best\nrules: [{limit: share, max: 70}]\n"},
        "rule": {"study.yaml": "rules: [{limit: quantity, per: colour, max: 5}]\n"},
    }

    def write(texts, folder):
        copy_study([starter], folder)
        for name, text in texts.items():
            with (folder / "study" / name).open("a", encoding="utf-8") as file:
                file.write(text)

    for name, texts in additions.items():
        yield Case(f"bad-{name}", partial(write, texts), ["check study", RUN])


def copy_study(sources, folder):
    """Copy the files of several folders into one study."""
    (folder / "study").mkdir()
    for source in sources:
        for file in filter(Path.is_file, source.iterdir()):
            shutil.copyfile(file, folder / "study" / file.name)


def write_study(folder, settings, tables, plan):
    """Write a study, and beside it a plan for `score`, given as a quantity for each supplier and item."""
    study = folder / "study"
    study.mkdir()
    (study / "study.yaml").write_text(yaml.safe_dump(settings, sort_keys=False))
    for name, table in tables.items():
        if len(table):
            table.dropna(axis="columns", how="all").to_csv(study / f"{name}.csv", index=False)
    lines = [(*offer, quantity) for offer, quantity in plan.items() if quantity]
    pd.DataFrame(lines, columns=["supplier", "item", "quantity"]).to_csv(folder / "plan.csv", index=False)


def scenarios(seed, supplier, criterion):
    """Return two scenarios, of kinds that vary with the seed."""
    kinds = {
        "without one": {"exclude": {"supplier": [supplier]}},
        "demand up": {"scale": [{"column": "quantity", "by": 1.2}]},
        "dearer": {"scale": [{"column": "unit_price", "by": 1.15, "where": {"supplier": [supplier]}}]},
        "floor": {"criteria": {criterion: {"min_satisfaction": 0.8}}, "method": "max-min"},
        "two sources": {"rules": [{"name": "two sources", "limit": "suppliers", "per": "item", "min": 2}]},
    }
    return dict(random.Random(seed).sample(list(kinds.items()), 2))


def write_tiny(seed, method, folder):
    """Write a study of two items and a few units, where whole units and the terms of ordering decide the award."""
    rng = random.Random(seed)
    features = [TERMS[seed % len(TERMS)], LIMITS[seed // 2 % len(LIMITS)], *rng.sample(TERMS + LIMITS, 2)]
    tiny = Tiny(seed, list(dict.fromkeys(features)), soft=0.4)
    criteria = {
        "cost": {"goal": "min", "value": "spend", "weight": 0.6, "aspiration": 0.8},
        "co2": {"goal": "min", "value": "co2", "weight": 0.4},
    }
    if seed % 4 == 1:
        criteria["cost"] |= {"lower": 20, "upper": 220}
        criteria["co2"] |= {"lower": 2, "upper": 90}
    tables = tiny.arguments(criteria, method=method, scenarios=scenarios(seed, "A", "co2"))
    plan = rng.choice(tiny.allowed() or tiny.plans or [{("A", "Disc"): 1}])
    write_study(folder, tables.pop("study"), tables, plan)


def write_small(seed, method, folder):
    """Write a study of three to five items and five suppliers, with every kind of measure and setting."""
    rng = random.Random(seed)
    # The exact method takes 20,000 nodes over most studies with integer choices, so it meets those among the tiny ones.
    # `compare`, one of the analyses, runs it too.
    is_linear = method == "hyperbolic-exact" or seed in SEEDS_WITH_ANALYSES or rng.random() < 0.35
    terms = [] if is_linear else rng.sample(TERMS, rng.randint(1, 3))
    if rng.random() < 0.2:
        terms.append("total_capacity")
    tables, plan = small_tables(rng, terms)
    criteria = small_criteria(rng, method, tables)
    limits = [LIMITS[seed % len(LIMITS)], *rng.sample(LIMITS, rng.randint(0, 2))] if seed % 10 else []
    rules = [small_rule(rng, limit, tables, plan) for limit in limits if not (is_linear and limit == "suppliers")]
    if rng.random() < 0.3 and "change" not in limits:
        del tables["offers"]["current_quantity"]

    options = {"fuzzy-and": {"gamma": rng.choice([0.9, 0.4])}, "weighted-goal": {"two_sided": rng.random() < 0.5}}
    settings = {
        "currency": "EUR",
        "method": {"name": method} | options.get(method, {}),
        "quantities": rng.choice(["whole", "whole", "continuous"]),
        "bounds_from": rng.choice(["payoff", "payoff", "extremes"]),
        "solver": rng.choice(["auto", "auto", "auto", "general"]),
        "price_breaks": "incremental" if "incremental" in terms else "all-units",
        "criteria": criteria,
        "rules": rules,
        "scenarios": scenarios(seed, "S1", "green"),
    }
    write_study(folder, settings, tables, plan)


def small_tables(rng, terms):
    """Return a small study's tables, with these terms of ordering, and today's split, which fits the capacities."""

    def term(name, value, chance=0.6):
        return value if name in terms and rng.random() < chance else None

    names = [f"S{number}" for number in range(1, 6)]
    demand = [
        {"item": f"I{number}", "quantity": rng.randint(40, 900), "category": ["metal", "rubber"][number % 2]}
        for number in range(rng.randint(3, 5))
    ]
    offers, tiers, plan = [], [], {}
    for number, row in enumerate(demand):
        needed, usual_price = row["quantity"], rng.uniform(2, 60)
        bidders = names if number == 0 else rng.sample(names, rng.randint(3, 4))
        first = rng.randint(needed // 3, 2 * needed // 3)
        today = dict(zip(rng.sample(bidders, 2), (first, needed - first), strict=True))
        pack_size = term("pack_size", rng.choice([6, 12, 25]))  # one size for the item, which forces overbuying
        for supplier in bidders:
            key, received = {"supplier": supplier, "item": row["item"]}, rng.randint(200, 5000)
            price = round(usual_price * rng.uniform(0.8, 1.25), 2)
            plan[supplier, row["item"]] = today.get(supplier, 0)
            offer = {
                "unit_price": price,
                "transport_cost": round(price * rng.uniform(0, 0.1), 2),
                "capacity": rng.choice([None, math.ceil(needed * rng.uniform(0.7, 1.1))]),
                "current_quantity": today.get(supplier, 0),
                "co2": round(rng.uniform(1, 9), 1),
                "units_received": received,
                "units_rejected": rng.randint(0, received // 15) if rng.random() < 0.95 else None,
                "min_order": term("min_order", math.ceil(needed * rng.uniform(0.1, 0.5))),
                "pack_size": pack_size,
                "fixed_cost": term("fixed_cost", round(needed * price * rng.uniform(0.01, 0.1))),
            }
            offers.append(key | offer)
            if {"all-units", "incremental"} & set(terms) and rng.random() < 0.5:
                for start, factor in ((0.3, rng.uniform(0.92, 0.98)), (0.6, rng.uniform(0.8, 0.9))):
                    tiers.append(key | {"min_quantity": int(needed * start), "unit_price": round(price * factor, 2)})
    total = sum(plan.values())
    suppliers = [
        {
            "supplier": name,
            "country": ["DE", "IN", "PL"][number % 3],
            "sustainability": rng.choice(RATINGS),
            "total_capacity": term("total_capacity", math.ceil(total * rng.uniform(0.2, 0.5))),
            "supplier_fixed_cost": term("supplier_fixed_cost", rng.randint(200, 3000)),
        }
        for number, name in enumerate(names)
    ]
    rows = {"offers": offers, "demand": demand, "suppliers": suppliers, "price_breaks": tiers}
    return {name: pd.DataFrame(table) for name, table in rows.items()}, plan


def small_criteria(rng, method, tables):
    """Return a small study's criteria. Where they get no weights, add experts' priorities to `tables`."""
    criteria = {
        "cost": {"goal": "min", "value": "spend"},
        "co2": {"goal": "min", "value": "co2"},
        "green": {"goal": "max", "rating": "sustainability"},
    }
    if rng.random() < 0.5:
        missing = rng.choice(["worst", "mean", 0.05])
        criteria["rejects"] = {"goal": "min", "ratio": ["units_rejected", "units_received"], "missing": missing}
    elif rng.random() < 0.5:
        criteria["freight"] = {"goal": "min", "share": "transport_cost"}
    if rng.random() < 0.5:
        experts = {expert: [rng.choice(RATINGS[1:]) for _ in criteria] for expert in ("buying", "quality", "finance")}
        tables["priorities"] = pd.DataFrame({"criterion": list(criteria)} | experts)
    else:
        for name, criterion in criteria.items():
            criterion["weight"] = 0 if name == "freight" and rng.random() < 0.5 else rng.randint(1, 5)
    for criterion in criteria.values():
        if rng.random() < 0.4:
            criterion["aspiration"] = rng.choice([0, 0.7, 0.9])
    if method in ("normalized-goal", "weighted-goal") and rng.random() < 0.7:
        criteria["co2"] |= {"per_unit": True, "lower": 1, "upper": 9, "target": rng.choice([3.5, 4.5])}
    elif rng.random() < 0.25:
        criteria["co2"] |= rng.choice([{"per_unit": True, "lower": 1, "upper": 8}, {"lower": 0}])
    if rng.random() < 0.3:
        criteria["green"]["min_satisfaction"] = rng.choice([0.6, 0.9, 0.97])
        if rng.random() < 0.4:
            criteria["cost"]["min_satisfaction"] = rng.choice([0.3, 0.95])
    return criteria


def small_rule(rng, limit, tables, plan):
    """Return a rule whose limit is near its value in today's split, and further from it if the rule is soft."""
    soft = rng.random() < 0.4
    offers = tables["offers"].assign(quantity=list(plan.values()))
    units = int(offers["quantity"].sum())
    spend = float(offers["quantity"] @ (offers["unit_price"] + offers["transport_cost"]))
    co2 = float(offers["quantity"] @ offers["co2"])
    forms = {
        "quantity": [
            {"per": "supplier", "max": 0.35 * units},
            {"where": {"country": ["IN"]}, "min": 0.3 * units, "max": 0.6 * units},
            {"where": {"supplier": ["S2"]}, "max": 0},
        ],
        "share": [
            {"per": ["item", "supplier"], "max": 0.55},
            {"per": "category", "where": {"country": ["DE", "PL"]}, "min": 0.6},
            {"per": "country", "min": 0.15, "max": 0.55},
        ],
        "spend": [
            {"max": 1.02 * spend},
            {"per": "supplier", "max": 0.4 * spend},
            {"where": {"country": ["DE"]}, "min": 0.3 * spend},
        ],
        "suppliers": [
            {"per": "item", "min": 2, "at_least": 0.2},
            {"max": 3},
            {"per": "category", "where": {"country": ["DE", "IN"]}, "min": 1, "max": 2},
        ],
        "total": [
            {"of": "co2", "max": 0.95 * co2},
            {"of": "co2", "per": "country", "max": 0.45 * co2},
            {"of": "green", "where": {"category": ["metal"]}, "min": 0.15 * units},
        ],
        "average": [
            {"of": "co2", "max": 0.95 * co2 / units},
            {"of": "co2", "per": "item", "where": {"country": ["DE", "IN"]}, "max": 5.5},
            {"of": "green", "per": "category", "min": 0.42},
        ],
        "change": [
            {"max": 0.25},
            {"per": "item", "where": {"category": ["metal"]}, "max": 0.3},
        ],
    }
    rule = rng.choice(forms[limit])
    tighter = rng.uniform(1, 1.8) if soft else rng.uniform(0.9, 1.05)
    if limit == "suppliers":
        if soft:
            rule |= {"max": 1} if "max" in rule else {"min": 4}
    elif "max" in rule:
        rule["max"] = round(rule["max"] / tighter, 2)
        if "min" in rule:
            rule["min"] = round(rule["min"], 2)
    else:
        rule["min"] = round(min(rule["min"] * tighter, 1 if limit == "share" else math.inf), 2)
    return {"limit": limit, "soft": soft} | rule


def write_large_study(seed, offers, shape, settings, folder):
    """Write a study that is large enough for the decomposition, and for the exact method's search without LPs."""
    study = write_large(folder / "study", offers, shape, seed, **settings)
    if settings["method"] == "hyperbolic-exact" or shape == "integer rules":
        # These searches take minutes over all 13 criteria.
        written = yaml.safe_load((study / "study.yaml").read_text())
        kept = list(written["criteria"].items())[:5]
        written["criteria"] = {name: criterion | {"weight": 1 + len(name) % 3} for name, criterion in kept}
        (study / "study.yaml").write_text(yaml.safe_dump(written, sort_keys=False))
        (study / "priorities.csv").unlink()


def features_covered(folder, outputs):
    """Yield (topic, feature) for what a made-up study has, and for what its run shows to have mattered."""
    run = next(output for command, output in outputs.items() if command.startswith("run "))
    if run["status"] != 0:
        return
    result, study = run["json"], folder / "study"
    settings = yaml.safe_load((study / "study.yaml").read_text())
    offers = pd.read_csv(study / "offers.csv")
    columns = {*offers, *pd.read_csv(study / "suppliers.csv")}

    yield "method", result["method"]
    yield "quantities", result["quantities"]
    for key, default in (("bounds_from", "payoff"), ("solver", "auto")):
        yield key, settings.get(key, default)
    for column in columns.intersection(TERMS):
        yield "terms", column
    if (study / "price_breaks.csv").exists():
        yield "terms", f"{settings['price_breaks']} breaks"
    for criterion in settings["criteria"].values():
        for key in criterion.keys() & {"lower", "upper", "per_unit", "min_satisfaction", "target", "aspiration"}:
            yield "criteria", key
    for rule in settings["rules"]:
        yield "soft limits" if rule.get("soft") else "hard limits", rule["limit"]
        for key in ("per", "where", "min", "max"):
            if rule.get(key) not in (None, [], {}):
                yield "rules with", key
    for rule in result["rules"]:
        if rule["bent"] or rule["binds"]:
            yield "limits that bend" if rule["bent"] else "limits that bind", rule["limit"]
        if rule["score_without"] is not None:
            yield "results with", "rule costs"
    for key in ("overbought", "current", "without_aspirations", "warnings"):
        if result[key]:
            yield "results with", key
    for key in ("floor_binds", "aspiration_binds"):
        if any(criterion[key] for criterion in result["criteria"]):
            yield "results with", key
    if len(offers) > 500:
        if "min_order" in columns or settings.get("solver") == "general":
            yield "over 500 offers", "general path"
        else:
            yield "over 500 offers", "exact search" if result["method"] == "hyperbolic-exact" else "decomposition"
