"""The described JSON keys are exactly those that the commands print, and have the described types."""

import gzip
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import get_type_hints

import pandas as pd
import pytest

from supplymix.flows.cli.main import main
from supplymix.flows.orchestration.serve import Serving
from supplymix.schemas.documents import DOCUMENTS, FAILURE, FURTHER_KEYS, Key, ListOf, MapOf, Nullable, OneOf, Record
from support.drifting_markets import drifting_market, monthly_lines
from support.history import history_study, slipping_lines
from support.small_tender import OFFERS, write_tender
from support.studies import COST, ROOT, STARTER, cli_json, copy_study, edit, query, write_study

TYPES = {command: document.type for document in DOCUMENTS for command in document.commands}
KEY_COLUMNS = ("site", "bid", "package", "offered_for")

SCALARS = {
    "text": lambda value: type(value) is str,
    "number": lambda value: type(value) in (int, float),
    "integer": lambda value: type(value) is int,
    "boolean": lambda value: type(value) is bool,
    "date": lambda value: type(value) is str and date.fromisoformat(value).isoformat() == value,
    "time": lambda value: type(value) is str and datetime.fromisoformat(value).utcoffset() == timedelta(0),
    "any": lambda value: value is not None,
}


def mismatches(value, json_type, path, shown):
    """Yield what is wrong with a printed value. Add to `shown` each key that has a value which shows its type."""
    match json_type:
        case Nullable(inner):
            if value is not None:
                yield from mismatches(value, inner, path, shown)
        case ListOf(inner) if isinstance(value, list):
            for entry in value:
                yield from mismatches(entry, inner, f"{path}[]", shown)
        case MapOf(inner) if isinstance(value, dict):
            for name, entry in value.items():
                yield from mismatches(entry, inner, f"{path}.{name}", shown)
        case Record() if isinstance(value, dict):
            further = {name: value[name] for name in KEY_COLUMNS if name in value and FURTHER_KEYS in json_type.keys}
            yield from (f"{path}.{name} is not described" for name in value if name not in {*json_type.keys, *further})
            for name, cell in further.items():
                yield from mismatches(cell, json_type.keys[FURTHER_KEYS].type, f"{path}.{name}", shown)
                shown.add(json_type.keys[FURTHER_KEYS])
            for name, key in json_type.keys.items():
                if name in value:
                    yield from mismatches(value[name], key.type, f"{path}.{name}", shown)
                    if value[name] not in (None, [], {}):
                        shown.add(key)
                elif not key.optional:
                    yield f"{path}.{name} is not printed"
        case OneOf(values) if value in values:
            pass
        case str() if SCALARS[json_type](value):
            pass
        case _:
            yield f"{path} has the wrong type: {value!r}"


def keys_within(json_type, path):
    """Yield every key at any depth, with its path."""
    if isinstance(json_type, Nullable | ListOf | MapOf):
        yield from keys_within(json_type.type, path)
    elif isinstance(json_type, Record):
        for name, key in json_type.keys.items():
            yield key, f"{path}.{name}"
            yield from keys_within(key.type, f"{path}.{name}")


def starter_commands():
    """Experts, rules that bind and bend, and scenarios with and without a plan."""
    study = copy_study(STARTER, "brakes")
    with (study / "study.yaml").open("a", encoding="utf-8") as settings:
        settings.write("""
rules:
  - {name: at most 70%, limit: share, per: [item, supplier], max: 0.7}
  - {name: local, limit: share, where: {country: [DE]}, min: 0.9, soft: true}
scenarios:
  demand up: {scale: [{column: quantity, by: 1.2}]}
  no plan: {rules: [{limit: spend, max: 1}]}
""")
    yield "check", study
    yield "run", study, "--no-track", "--rule-costs"
    yield "scenarios", study, "--no-track"
    yield "approve", 1, "--by", "Purchasing", "--note", "Agreed"
    yield "show", 1
    edit(study / "offers.csv", "22.90", "32.90")
    edit(study / "study.yaml", "max: 0.7}\n  - {name: local", "max: 0.6}\n  - {name: local")
    edit(study / "suppliers.csv", "Alder", "Elm Forge,FR,M\nAlder")
    yield "run", study, "--no-track", "--method", "hyperbolic-exact"
    yield "diff", 1, 2
    yield ("history",)
    yield "history", "--runs"


def opposed_commands():
    """Two experts who disagree, aspirations that bind, packs that force more, and a plan that breaks every limit."""
    tables = {
        "offers": """
            supplier,item,unit_price,lead,capacity,pack_size,min_order
            Alder,Disc,10,9,,,
            Birch,Disc,12,3,,,
            Cedar,Disc,13,4,20,,15
            Alder,Pad,2,5,,12,
        """,
        "suppliers": "supplier,total_capacity\nCedar,20\n",
        "demand": "item,quantity\nDisc,100\nPad,100\n",
        "priorities": "criterion,Purchasing,Operations\ncost,VH,L\nlead,L,H\n",
    }
    lead = {"goal": "min", "value": "lead", "group": "Service"}
    study = write_study({"cost": COST, "lead": lead}, folder="opposed", **tables)
    yield "run", study, "--no-track"
    yield "compare", study, "--no-track", "--method", "weighted-sum", "--method", "weighted-goal"
    yield "report", "--html", "award.html", "--csv", "award.csv", "--quotas", "quotas.csv", "--bid-sheets", "bids"
    study = write_study({"cost": COST, "lead": lead}, {"method": "weighted-sum"}, folder="opposed", **tables)
    yield "stress", study, "--no-track", "--draws", 4

    criteria = {"cost": COST | {"min_satisfaction": 0.4}, "lead": lead}
    study = write_study(criteria, {"rules": [{"limit": "suppliers", "max": 2}]}, folder="opposed", **tables)
    for lines in (
        "Alder,Disc,1\nBirch,Disc,80.5\nCedar,Disc,30\nAlder,Pad,100",
        "Birch,Disc,95\nCedar,Disc,5\nAlder,Pad,108",
        "Alder,Disc,80\nCedar,Disc,20\nAlder,Pad,108",
    ):
        Path("plan.csv").write_text(f"supplier,item,quantity\n{lines}\n")
        yield "score", study, "plan.csv"


def frontier_commands():
    """The carbon example, which knows today's split, with a premium that ends its frontier."""
    yield "init", "carbon", "--example", "carbon"
    edit(Path("carbon/study.yaml"), "currency: EUR", "currency: EUR\nmax_premium: 0.02")
    yield "frontier", "carbon", "--between", "cost", "CO2", "--points", 3, "--no-track", "--store", "carbon.duckdb"


def history_commands():
    """A window of deliveries, and so today's split."""
    study = history_study(settings={"history": {"from": date(2024, 1, 1), "to": date(2024, 5, 31)}})
    yield "check", study
    yield "run", study, "--no-track"
    yield "compare", study, "--no-track", "--method", "max-min"
    Path("plan.csv").write_text("supplier,item,quantity\nAcme,Disc,3000\n")
    yield "score", study, "plan.csv"
    yield "init", "drafted", "--from", study / "deliveries.csv"
    Path("export.csv").write_text("supplier,item,quantity,due_date,X\nAcme,Disc,10,2024-01-31,2\n")
    yield "init", "incomplete", "--from", "export.csv"

    store = "--store", "watched.duckdb"
    yield "run", history_study(slipping_lines()), "--no-track", *store
    yield "approve", 1, *store
    history_study(slipping_lines() + "B,Bolt,10,2,,2099-01-01\nB,Nut,1,1,,2099-01-01\n")
    yield "run", study, "--no-track", *store

    lines = drifting_market(0, items=3, spread=0).lines
    gone = monthly_lines({"Gone": [(10, 1)] * 6})
    new = monthly_lines({"Alder": [(0, 0)] * 30 + [(10, 1)]}, "Pad")
    history_study(pd.concat([lines, gone, new]).to_csv(index=False), {"history": {"from": date(2022, 1, 1)}})
    store = "--store", "drift.duckdb"
    yield "run", study, "--no-track", *store
    yield "backtest", study, "--from", "2021-03-31", "--to", "2024-03-31", "--no-track", *store


def sparse_commands():
    """No prices and a criterion of weight 0, so that most of what can be null is."""
    criteria = {
        "lead": {"goal": "min", "value": "lead", "weight": 1},
        "km": {"goal": "min", "value": "km", "weight": 0},
    }
    offers, demand = "supplier,item,lead,km\nAlder,Disc,9,1\nBirch,Disc,3,2\n", "item,quantity,remark\nDisc,10,new\n"
    settings = {
        "rules": [{"limit": "quantity", "where": {"supplier": "Birch"}, "min": 1}],  # bends without Birch
        "scenarios": {"more": {"scale": {"column": "quantity", "by": 2}}},
    }
    study = write_study(criteria, settings, folder="sparse", offers=offers, demand=demand)
    store = "--store", "sparse.duckdb"
    yield "check", study
    yield "run", study, "--no-track", *store
    yield "scenarios", study, "--no-track", *store
    yield "stress", study, "--no-track", "--draws", 2, *store
    yield "report", "--csv", "sparse.csv", *store
    yield "report", "--bid-sheets", "sparse-bids", *store
    yield "approve", 1, "--by", "Purchasing", *store
    yield "demo", "--no-track", *store
    yield "diff", 1, 2, *store
    yield "replay", 1, *store
    yield "history", *store
    yield "init", "new"


def money_commands():
    """Worths, which grade nothing; and an award that a losing supplier changes."""
    offers = "supplier,item,unit_price,co2,current_quantity\nA,Disc,10,9,1\nB,Disc,11,5,\nC,Disc,30,4,"
    tables, store = {"offers": offers, "demand": "item,quantity\nDisc,10\n"}, ("--store", "money.duckdb")
    co2 = {"goal": "min", "value": "co2", "unit": "t"}
    settings = {"method": "total-value", "max_premium": 0.05, "scenarios": {"free": {"drop_rules": "max_premium"}}}
    study = write_study({"cost": COST, "co2": co2 | {"worth": 1}}, settings, folder="money", **tables)
    yield "run", study, "--no-track", "--rule-costs", *store
    yield "scenarios", study, "--no-track", *store
    yield "stress", study, "--no-track", "--draws", 2, *store
    yield "compare", study, "--no-track"
    Path("plan.csv").write_text("supplier,item,quantity\nA,Disc,10\n")
    yield "score", study, "plan.csv"
    criteria = {"cost": COST | {"weight": 2}, "co2": co2 | {"weight": 1}}
    study = write_study(criteria, {"method": "weighted-sum"}, folder="money", **tables)
    yield "stress", study, "--no-track", "--draws", 2, *store
    yield "show", "--pins", *store
    yield "diff", 1, 2, *store
    yield "history", *store
    # Without the loser, no offer has a figure that could stand in.
    tables["offers"] = "supplier,item,unit_price,co2\nA,Disc,10,\nB,Disc,11,5"
    study = write_study(criteria | {"co2": criteria["co2"] | {"missing": "worst"}}, folder="money", **tables)
    yield "stress", study, "--no-track", "--draws", 1, *store


def tender_commands():
    """Further keys, and every kind of term; then a study in which a surplus would pay."""
    study, store = (
        write_tender(scenarios={"no Cedar": {"exclude": {"supplier": "Cedar"}}}),
        ("--store", "tender.duckdb"),
    )
    yield "check", study
    yield "run", study, "--no-track", *store
    yield "scenarios", study, "--no-track", *store
    yield "report", "--csv", "tender.csv", *store
    study = write_tender(offers=OFFERS.replace("3,70", "3,90"), surplus=False)
    yield "run", study, "--no-track", *store
    yield "diff", 1, 2, *store


def old_store_commands():
    """Versions that earlier releases stored lack some figures."""
    for packed in sorted((ROOT / "tests" / "stores").glob("format-*.duckdb.gz")):
        Path(packed.stem).write_bytes(gzip.decompress(packed.read_bytes()))
        yield "show", "--store", packed.stem


def printed_documents():
    """Yield the name, the described type and the printed value of each document."""
    for commands in (
        starter_commands,
        opposed_commands,
        history_commands,
        sparse_commands,
        money_commands,
        frontier_commands,
        tender_commands,
        old_store_commands,
    ):
        for words in commands():
            name = " ".join([words[0], *{"--runs", "--pins"}.intersection(words)])
            yield name, TYPES[name], cli_json(*words)

    query("UPDATE allocation SET quantity = quantity + 1 WHERE version = 1")
    yield "replay", TYPES["replay"], cli_json("replay", 1, status=1)
    for quantity, status in (("many", 2), ("20", 3)):
        offers, demand = "supplier,item,unit_price,capacity\nAlder,Disc,1,10\n", f"item,quantity\nDisc,{quantity}\n"
        study = write_study({"cost": COST}, folder="failing", offers=offers, demand=demand)
        yield "failure", FAILURE, cli_json("run", study, "--no-track", status=status)


@pytest.mark.slow
def test_every_printed_key_is_described_and_every_described_key_is_printed():
    shown, wrong, commands = set(), [], set()
    for name, json_type, document in printed_documents():
        wrong += mismatches(document, json_type, name, shown)
        commands.add(name)
    assert sorted(set(wrong)) == []
    assert commands == {*TYPES, "failure"} - {"serve"}

    described = TYPES | {"failure": FAILURE}
    never_shown = {path for name in commands for key, path in keys_within(described[name], name) if key not in shown}
    assert {path.split(".", 1)[1] for path in never_shown} == {"flow_run_id"}  # only a tracked run has one


def test_serve_prints_the_described_keys():
    assert {name: key.type for name, key in TYPES["serve"].keys.items()} == {
        name: {str: "text", str | None: Nullable("time")}[hint] for name, hint in get_type_hints(Serving).items()
    }


def test_every_command_has_a_document():
    assert {command.split()[0] for command in TYPES} == set(main.commands)


@pytest.mark.parametrize(
    ("lines", "expected"),
    [
        ([{"count": 1, "extra": 2}], "x[].extra is not described"),
        ([{}], "x[].count is not printed"),
        ([{"count": 1.5}], "x[].count has the wrong type: 1.5"),
        ([{"count": True}], "x[].count has the wrong type: True"),
        ([{"count": None}], "x[].count has the wrong type: None"),
        ({"count": 1}, "x has the wrong type: {'count': 1}"),
    ],
)
def test_a_mismatch_is_found(lines, expected):
    assert list(mismatches(lines, ListOf(Record(Key("count", "integer", "How many."))), "x", set())) == [expected]
