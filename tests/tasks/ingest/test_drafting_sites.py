"""`init --from` on made-up exports with a column of sites, bundles or alternative bids."""

from pathlib import Path

import pytest

from supplymix.tasks.ingest.locate import Source
from supplymix.tasks.ingest.snapshot import read_tables
from supplymix.tasks.ingest.stage import ingest
from supplymix.tasks.ingest.vocabulary import Vocabulary
from support.history import SITE_LINES
from support.studies import cli_json, edit

STUDY = Path("study/study.yaml")
DEMAND = "Material,Ship-to,Quantity\nBolt,Leeds,40\nBolt,York,200\n"
BY_SITE = [["Bolt", "Leeds", 40], ["Bolt", "York", 200]]
PRICES = [["A", "Leeds", 1], ["A", "York", 4], ["B", "Leeds", 2], ["B", "York", 3]]
LINES = SITE_LINES.replace("site", "Plant")


def draft(**files):
    for name, text in files.items():
        Path(f"{name}.csv").write_text(text)
    return cli_json("init", "study", "--from", *(f"{name}.csv" for name in files))


def read(*columns):
    """Return the drafted study's demand, and these columns of its offers."""
    tables = read_tables(ingest(Source(Path("study")), Path()), ("demand", "offers"))
    demand = tables["demand"].filter(["item", "site", "plant", "quantity"])
    return demand.to_numpy().tolist(), sorted(tables["offers"][list(columns)].to_numpy().tolist())


@pytest.mark.parametrize("header", ["Plant Code", "SHIP_TO", "Warehouse", "Werk", "Usine", "Almacén", "Site name"])
def test_a_site_is_known_by_its_whole_header(header):
    assert Vocabulary([header]).key_rank(header, "site")
    assert not Vocabulary([]).key_rank(f"Supplier {header}", "site")


def test_deliveries_stay_summed_over_their_sites_until_a_line_is_switched_on():
    document = draft(lines=LINES)
    assert not document["questions"]
    assert "add the line 'demand_by: [plant]' to study.yaml" in " ".join(document["remarks"])
    assert read("supplier") == ([["Bolt", 800]], [["A"], ["B"]])
    edit(STUDY, "\n# demand_by", "\ndemand_by")
    assert read("supplier", "plant") == ([["Bolt", "Leeds", 400], ["Bolt", "York", 400]], [row[:2] for row in PRICES])


def test_offers_and_demand_go_by_site_under_their_own_headers():
    offers = "Vendor,Material,Plant,Price\nA,Bolt,Leeds,1\nA,Bolt,York,4\nB,Bolt,Leeds,2\nB,Bolt,York,3\n"
    assert not draft(quotes=offers, needs=DEMAND, lines=LINES)["questions"]
    assert read("supplier", "site", "unit_price") == (BY_SITE, PRICES)
    assert read("units_received")[1] == [[100], [100], [300], [300]]


@pytest.mark.parametrize(
    "bids",
    [
        "Bidder,Item,Site,Quantity,Unit price\n"
        "A,Bolt,Leeds,40,1\nA,Bolt,York,200,4\nB,Bolt,Leeds,40,2\nB,Bolt,York,200,3\n",
        "Item,Site,Quantity,A price,B price\nBolt,Leeds,40,1,2\nBolt,York,200,4,3\n",
    ],
)
def test_bids_for_each_site_give_its_demand_too(bids):
    assert not draft(bids=bids)["questions"]
    assert read("supplier", "site", "unit_price") == (BY_SITE, PRICES)


def test_where_a_supplier_ships_from_is_not_taken_for_the_site():
    document = draft(quotes="Vendor,Material,Site,Price\nA,Bolt,Pune,1\nB,Bolt,Graz,2\n", needs=DEMAND)
    assert "2 sites in Site ('Pune' and 'Graz'). That column is not read" in " ".join(document["remarks"])
    assert read("supplier", "unit_price") == (BY_SITE, [["A", 1], ["B", 2]])
    assert "ignore: [Site]" in STUDY.read_text()


def test_a_demand_by_site_does_not_keep_suppliers_to_the_sites_that_they_delivered_to():
    document = draft(lines=LINES, needs=DEMAND)
    assert "write 'site: Plant' under tables.deliveries.columns" in " ".join(document["remarks"])
    assert read("supplier", "units_received") == (BY_SITE, [["A", 400], ["B", 400]])


def test_rows_that_a_bundle_tells_apart_are_asked_about():
    offers = "Vendor,Material,Package,Price\nA,Bolt,,2\nA,Bolt,P1,1\nA,Nut,P1,1\n"
    (question,) = draft(quotes=offers, needs="Material,Quantity\nBolt,5\nNut,5\n")["questions"]
    assert "rows with the same Package are a bundle" in question["choices"][0]
    edit(STUDY, "answer:\n", "answer: 1\n")
    assert ingest(Source(Path("study")), Path()).study.bundles == "package"


def test_a_bundle_that_repeats_no_offer_is_pointed_out():
    document = draft(quotes="Vendor,Material,Bundle,Price\nA,Bolt,P1,1\nA,Nut,P1,1\nB,Nut,,2\n")
    assert "add the line 'bundles: bundle'" in " ".join(document["remarks"])
    assert "\n# bundles: bundle\n" in STUDY.read_text()
