"""The store: what a version holds, files that are not a store, and older formats."""

import gzip
import json
import sqlite3
from pathlib import Path

import pandas as pd
import pytest

from supplymix import evaluate
from supplymix.tasks.store.access import open_store
from supplymix.tasks.store.migrations import FORMAT
from supplymix.tasks.store.read import is_large_study, load_version, read_version
from support.studies import CASE, COST, ROOT, STARTER, assert_same, cli_json, contents, query, write_study

STORE = Path("supplymix.duckdb")


def sparse_study():
    criteria = {"item": COST | {"weight": 1}, "supplier": {"goal": "max", "value": "unit_price", "weight": 0}}
    offers = "supplier,item,unit_price\nNA,007,1\nb,007,2\nÄ,10,2\nB,9,2"
    return write_study(criteria, offers=offers, demand="item,quantity\n007,2\n10,1\n9,1")


def empty_study():
    return write_study({"cost": COST}, offers="supplier,item,unit_price\nA,Disc,1", demand="item,quantity\nPad,0")


def ungraded_study():
    criteria = {"cost": COST, "co2": {"goal": "min", "value": "co2", "worth": 2, "unit": "t"}}
    offers = "supplier,item,unit_price,co2,current_quantity\nA,Disc,1,5,1\nB,Disc,2,1,"
    return write_study(criteria, {"method": "total-value"}, offers=offers, demand="item,quantity\nDisc,3")


@pytest.mark.parametrize("study", [lambda: CASE, sparse_study, empty_study, ungraded_study])
def test_a_version_reads_back_as_it_was_computed(study):
    fresh = evaluate(study(), store=STORE)
    with open_store(STORE) as connection:
        stored = read_version(connection, STORE, 1)
    assert_same(fresh, stored)


@pytest.mark.slow
def test_a_version_can_be_read_without_touching_its_measures():
    fresh = evaluate(CASE, store=STORE)
    query("DROP TABLE measures")
    stored = load_version(STORE)
    assert (len(stored.measures), list(stored.measures)) == (0, list(fresh.measures))
    pd.testing.assert_frame_equal(stored.allocation, fresh.allocation)


@pytest.mark.parametrize(("limit", "is_large"), [(15, True), (16, False)])
def test_a_study_is_large_above_a_number_of_offers(monkeypatch, limit, is_large):
    evaluate(CASE, store=STORE)  # 16 offers
    monkeypatch.setattr("supplymix.tasks.store.read.LARGE_STUDY", limit)
    assert is_large_study(STORE, 1) == is_large


@pytest.mark.slow
def test_a_version_holds_its_inputs_and_workings():
    evaluate(CASE, store=STORE)
    evaluate(STARTER, store=STORE)
    assert query("SELECT format FROM supplymix_format") == [(FORMAT,)]
    counts = query("SELECT name, count(*) FROM input_rows WHERE version = 1 GROUP BY ALL")
    assert dict(counts) == {"offers": 16, "demand": 4, "suppliers": 4, "priorities": 13}
    for table, rows in {"measures": 208, "weights": 13, "payoff": 169, "criteria": 13, "allocation": 8}.items():
        assert query(f"SELECT count(*) FROM {table} WHERE version = 1") == [(rows,)]
    ((record,),) = query("SELECT record FROM input_rows WHERE (record->>'country') = 'SE'")
    assert json.loads(record) == {"supplier": "Cedar Precision", "country": "SE", "sustainability": "VH"}
    assert query("SELECT settings->>'$.criteria.GRP.lower' FROM versions WHERE version = 1") == [("20000.0",)]


def newer_store():
    evaluate(STARTER, store=STORE)
    query("UPDATE supplymix_format SET format = format + 1")


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (newer_store, "newer supplymix"),
        (lambda: STORE.write_text("supplier,item\n"), "not a supplymix store"),
        (STORE.touch, "not a supplymix store"),
        (lambda: sqlite3.connect(STORE).execute("CREATE TABLE t (a)").connection.close(), "not a supplymix store"),
        (lambda: query("CREATE TABLE versions (mine INTEGER)"), "not a supplymix store"),
    ],
    ids=["newer", "text", "empty", "sqlite", "someone's duckdb"],
)
def test_a_file_that_is_not_our_store_is_refused_untouched(make, words):
    make()
    before = STORE.read_bytes()
    for command in (["demo", "--no-track"], ["history"], ["show"], ["approve", 1], ["replay", 1], ["diff", 1, 1]):
        assert words in cli_json(*command, status=2)["error"]
    assert STORE.read_bytes() == before
    assert list(Path().iterdir()) == [STORE]


@pytest.mark.parametrize(("store", "words"), [(".", "is a folder"), ("no/such/s.duckdb", "folder does not exist")])
def test_a_store_that_cannot_be_made(store, words):
    assert words in cli_json("demo", "--no-track", "--store", store, status=2)["error"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["main.duckdb", "snapshot.duckdb", "store.db", "md:awards", "awards.csv"])
def test_any_file_name_is_just_a_file_name(name):
    assert cli_json("run", STARTER, "--no-track", "--store", name)["version"] == 1
    assert len(cli_json("history", "--store", name)) == 1


def includes(now, then):
    """Later releases may add keys."""
    if isinstance(then, dict):
        return all(includes(now[key], value) for key, value in then.items())
    return len(now) == len(then) and all(map(includes, now, then)) if isinstance(then, list) else now == then


@pytest.mark.slow
@pytest.mark.parametrize("format_", range(1, FORMAT + 1))
def test_a_store_of_every_format_opens_whole(format_):
    kept = ROOT / "tests" / "stores"
    STORE.write_bytes(original := gzip.decompress((kept / f"format-{format_}.duckdb.gz").read_bytes()))
    shown = json.loads((kept / f"format-{format_}.json").read_text())
    versions = range(1, len(shown) + 1)
    assert query("FROM supplymix_format", read_only=True) == [(format_,)]

    assert includes([cli_json("show", version) for version in versions], shown)
    assert all(cli_json("replay", version)["matches"] for version in versions)
    assert STORE.read_bytes() == original, "reading must not migrate"

    assert cli_json("demo", "--no-track", "--force")["version"] == len(shown) + 1
    assert query("FROM supplymix_format") == [(FORMAT,)]
    assert includes([cli_json("show", version) for version in versions], shown)
    assert {run["version"] for run in cli_json("history", "--runs")} == {*versions, len(shown) + 1}


def test_a_migration_that_fails_leaves_the_old_format():
    STORE.write_bytes(gzip.decompress((ROOT / "tests" / "stores" / "format-1.duckdb.gz").read_bytes()))
    query("CREATE TABLE supplier_measures (mine INTEGER)")
    before = contents()
    assert "supplier_measures" in cli_json("demo", "--no-track", status=1)["error"]
    assert contents() == before
