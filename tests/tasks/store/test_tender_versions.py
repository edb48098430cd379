"""A tender's versions: how they read back, the SQL views, diff and replay. support/small_tender.py has the figures."""

import gzip
import shutil
from contextlib import chdir
from pathlib import Path

import pytest

from supplymix import evaluate
from supplymix.tasks.store.access import open_store
from supplymix.tasks.store.read import read_version
from support.small_tender import OFFERS, SETTINGS, write_tender
from support.studies import COST, ROOT, assert_same, cli, cli_json, query, write_study

STORE = Path("supplymix.duckdb")
RELEASED_VIEWS = ("latest_plan", "approved_plan", "supplier_awards", "supplier_measures")


@pytest.fixture(scope="module")
def stored_once(tmp_path_factory):
    with chdir(folder := tmp_path_factory.mktemp("tender")):
        result = evaluate(write_tender(), store=STORE)
    return folder / STORE, result


@pytest.fixture
def tender(stored_once):
    """The tender's result, with a store of its own in the working folder."""
    shutil.copy(stored_once[0], STORE)
    return stored_once[1]


def test_a_tender_reads_back_as_it_was_computed(tender):
    with open_store(STORE) as connection:
        assert_same(tender, read_version(connection, STORE, 1))
    shown = cli_json("show")
    assert shown["keys"] == {"demand_by": ["site"], "labels": ["bid", "package", "offered_for"]}
    assert shown["uncovered"] == [{"item": "Seal", "site": "York", "demand": 100, "quantity": 30}]
    line = {"supplier": "Birch", "item": "Disc", "site": "York", "bid": None, "package": "both", "offered_for": None}
    assert shown["allocation"][2] == line | {"quantity": 50, "surplus": 0, "spend": 475}


def test_key_columns_may_have_any_name():
    names = ["keys", "demand_o'\"x.y"]
    offers = 'supplier,item,"demand_o\'""x.y",unit_price\nA,Disc,null,1\nA,Disc,,2'
    settings = {"demand_by": names[0], "alternatives": names[1]}
    study = write_study({"cost": COST}, settings, offers=offers, demand="item,keys,quantity\nDisc,007,3")
    fresh = evaluate(study, store=STORE)
    with open_store(STORE) as connection:
        assert_same(fresh, read_version(connection, STORE, 1))
    assert [cli_json("show")["allocation"][0][name] for name in names] == ["007", "null"]


def test_the_released_views_keep_one_row_for_each_supplier_and_item(tender):
    cli_json("approve", 1)
    pads = pytest.approx(596 * 0.98 + 25 + 10.01 * 300 / 400)
    awarded = [("Alder", "Clip", 100, 198.5025), ("Birch", "Disc", 150, 1375), ("Alder", "Pad", 300, pads)]
    for view in ("latest_plan", "approved_plan"):
        assert query(f"SELECT supplier, item, quantity, spend FROM {view}") == [*awarded, ("Cedar", "Seal", 70, 235)]
    assert query("SELECT supplier, quantity, share FROM supplier_awards WHERE item = 'Disc' ORDER BY ALL") == [
        *(("Alder", 0, 0), ("Birch", 150, 1))
    ]
    assert query("SELECT supplier, measure FROM supplier_measures WHERE item = 'Disc' ORDER BY ALL") == [
        *(("Alder", pytest.approx((10 + 10 + 12) / 3)), ("Birch", (11 + 11 + 9 + 9) / 4))
    ]


def test_the_new_views_give_whole_lines_and_terms(tender):
    evaluate(
        write_study({"cost": COST}, offers="supplier,item,unit_price\nA,X,1", demand="item,quantity\nX,1"), store=STORE
    )
    in_york = (
        "SELECT supplier, item, quantity FROM order_lines WHERE is_latest AND (keys->>'site') = 'York' ORDER BY ALL"
    )
    assert query(in_york) == [("Alder", "Pad", 40), ("Alder", "Pad", 60), ("Birch", "Disc", 50), ("Cedar", "Seal", 70)]
    assert query("SELECT count(keys->>'package'), count(keys), count(*), sum(surplus) FROM order_lines") == [
        (2, 7, 8, 40)
    ]
    assert query("SELECT item, keys->>'site', quantity FROM uncovered_demand") == [("Seal", "York", 30)]
    assert query("SELECT item, demand, quantity FROM overbought_demand") == [("Clip", 60, 100)]
    assert query("SELECT supplier, bundle, saving, is_approved FROM award_bundles") == [("Birch", "both", 150, False)]
    assert query("SELECT rate, to_next_tier FROM award_discounts") == [(0.02, 204)]
    assert query("SELECT sum(amount), sum(paid) FROM award_charges WHERE name = 'delivery'") == [(125, 75)]


@pytest.mark.parametrize("format_", [4, 7])
def test_an_old_store_takes_a_tender_and_its_views_stay_as_they_were(format_):
    STORE.write_bytes(gzip.decompress((ROOT / "tests" / "stores" / f"format-{format_}.duckdb.gz").read_bytes()))

    def released():
        columns = [query(f"SELECT column_name, column_type FROM (DESCRIBE {view})") for view in RELEASED_VIEWS]
        return columns, [query(f"FROM {view} WHERE study <> 'tender' ORDER BY ALL") for view in RELEASED_VIEWS]

    before = released()
    assert evaluate(write_tender(), store=STORE).version > 1
    assert released() == before
    assert query("SELECT count(*) FROM order_lines WHERE study = 'tender'") == [(7,)]


def test_replay_compares_the_tender_s_tables(tender):
    query("UPDATE uncovered SET quantity = 1; UPDATE bundles SET saving = 1; UPDATE discounts SET rate = 0")
    query("UPDATE charges SET paid = 0; UPDATE allocation SET surplus = 0; UPDATE versions SET surplus_would_save = 1")
    differences = " ".join(cli_json("replay", 1, status=1)["differences"])
    for name in ("'uncovered'", "'bundles'", "'discounts'", "'charges'", "'allocation'", "surplus_would_save"):
        assert name in differences


def test_diff_names_rows_by_their_whole_key_and_terms_by_name(tender):
    offers = OFFERS.replace("3,70", "3,90").replace("York,,both,9", "York,,both,10")
    charges = [SETTINGS["charges"][1], SETTINGS["charges"][0] | {"waived_from": 490}]
    discounts = [SETTINGS["discounts"][0] | {"tiers": {500: 0.02, 2500: 0.04}}]
    evaluate(write_tender(offers=offers, charges=charges, discounts=discounts), store=STORE)
    diff = cli_json("diff", 1, 2)
    assert [(line["item"], line["site"], line["spend_after"]) for line in diff["allocation"]] == [
        *(("Seal", "York", 90 * 3 + 25), ("Disc", "York", 500))
    ]
    assert [(edit["key"], edit["column"], edit["after"]) for edit in diff["inputs"]] == [
        ({}, "charges.delivery.waived_from", 490),
        ({}, "discounts.rebate.tiers.1000", None),
        ({}, "discounts.rebate.tiers.2500", 0.04),
        ({"item": "Disc", "supplier": "Birch", "site": "York", "package": "both"}, "unit_price", 10),
        ({"item": "Seal", "supplier": "Cedar", "site": "York"}, "capacity", 90),
    ]
    shown = cli("diff", 1, 2).stdout.splitlines()
    assert shown[1:4] == [
        "Version 1 does not cover 30 of the 100 units of Seal (site York).",
        "Version 2 does not cover 10 of the 100 units of Seal (site York).",
        "Spend went from 2,425.09 to 2,510.09 EUR, for different parts of the demand.",
    ]
    assert ["charge", "'delivery'", "Birch,", "York", "25.00", "paid", "waived"] in map(str.split, shown)


def test_diff_sums_over_the_sites_of_a_version_that_has_them():
    offers = "supplier,item,unit_price\nA,Disc,2\nB,Disc,3"
    evaluate(write_study({"cost": COST}, offers=offers, demand="item,quantity\nDisc,10"), store=STORE)
    offers = "supplier,item,site,unit_price\nA,Disc,,2\nB,Disc,,3\nB,Disc,York,1"
    demand = "item,site,quantity\nDisc,Hull,3\nDisc,Leeds,3\nDisc,York,4"
    evaluate(write_study({"cost": COST}, {"demand_by": "site"}, offers=offers, demand=demand), store=STORE)
    diff = cli_json("diff", 1, 2)
    assert [list(line.values()) for line in diff["allocation"]] == [
        ["A", "Disc", 10, 20, 6, 12],
        ["B", "Disc", 0, 0, 4, 4],
    ]
    assert diff["moved_share"] == 0.4
    added = [edit["key"] for edit in diff["inputs"] if edit["table"] == "offers"]
    assert added == [{"item": "Disc", "supplier": "B", "site": "York"}]
    assert "has order lines by 'site', so its lines are summed" in diff["warnings"][0]
