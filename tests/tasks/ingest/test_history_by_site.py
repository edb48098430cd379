"""Deliveries that are summed by site, and shared among a tender's offers, with the sums worked by hand."""

import sqlite3
from pathlib import Path

import numpy as np
import pytest

from supplymix.schemas.errors import InputError
from supplymix.tasks.ingest.locate import Source
from supplymix.tasks.ingest.stage import ingest
from supplymix.tasks.prepare.computed_columns import compute_columns
from supplymix.tasks.prepare.measures import derive_measures
from support.history import SITE_LINES, history_study
from support.studies import COST, frame

BY_SITE = {"demand_by": ["site"], "criteria": {"cost": COST | {"weight": 1}}}
LATE = {"criteria": {"late": {"goal": "min", "ratio": ["units_late", "units_received"], "weight": 1, "missing": 1}}}
DEMAND = "item,site,quantity\nBolt,Leeds,40\nBolt,York,200\n"


class Read:
    """A study as far as its market."""

    def __init__(self, lines=SITE_LINES, settings=None, **tables):
        snapshot = ingest(Source(history_study(lines, BY_SITE | (settings or {}), **tables)), Path())
        self.market, self.warnings = derive_measures(compute_columns(snapshot)), " ".join(snapshot.warnings)
        self.tally = snapshot.tally

    def by_line(self, values):
        names = ["/".join(filter(None, (key[0], *key[2:]))) for key in self.market.measures.index]
        return pytest.approx(dict(zip(names, values, strict=True)), nan_ok=True)

    def __getitem__(self, column):
        return self.by_line((self.market.offers if column in self.market.offers else self.market.measures)[column])

    @property
    def today(self):
        market = self.market
        return self.by_line(market.current_split(market.offers[market.keys.demand].merge(market.demand)["quantity"]))


def faults(*arguments, **tables):
    with pytest.raises(InputError) as caught:
        Read(*arguments, **tables)
    return [(fault.file, fault.row, fault.column, fault.message) for fault in caught.value.faults]


def test_each_site_has_its_own_offers_and_demand():
    read = Read(settings=LATE | {"history": {"capacity_factor": 2}})
    assert read.market.demand.to_numpy().tolist() == [["Bolt", "Leeds", 400], ["Bolt", "York", 400]]
    assert read["unit_price"] == {"A/Leeds": 1, "B/Leeds": 2, "A/York": 4, "B/York": 3}
    assert read["late"] == {"A/Leeds": 2 / 3, "B/Leeds": 0, "A/York": 0, "B/York": 1}
    assert read["capacity"] == {"A/Leeds": 600, "B/Leeds": 200, "A/York": 200, "B/York": 600}
    assert read["unit_paid"] == {"A/Leeds": 1.25, "B/Leeds": 1.25, "A/York": 3.25, "B/York": 3.25}
    assert read.today == {"A/Leeds": 300, "B/Leeds": 100, "A/York": 100, "B/York": 300}
    assert "read 'LEEDS' as 'Leeds'" in read.warnings


def test_an_offer_for_any_site_takes_all_its_lines_but_today_is_split_by_site():
    read = Read(settings=LATE, offers="supplier,item\nA,Bolt\nB,Bolt\n", demand=DEMAND)
    assert read["unit_price"] == {"A/Leeds": 1.75, "B/Leeds": 2.75, "A/York": 1.75, "B/York": 2.75}
    assert read["late"] == {"A/Leeds": 0.5, "B/Leeds": 0.75, "A/York": 0.5, "B/York": 0.75}
    assert read.today == {"A/Leeds": 30, "B/Leeds": 10, "A/York": 50, "B/York": 150}
    assert read["unit_paid"] == {"A/Leeds": 1.25, "B/Leeds": 1.25, "A/York": 3.25, "B/York": 3.25}


def test_a_delivery_counts_once_beside_an_offer_for_any_site_and_the_rest_are_told():
    read = Read(offers="supplier,item,site\nA,bolt,\nA,bolt,YORK\nB,bolt,Leeds\n", demand=DEMAND)
    assert read["unit_price"] == {"A/Leeds/any site": 1.75, "B/Leeds": 2, "A/York": 4, "A/York/any site": 1.75}
    assert read.today == {"A/Leeds/any site": 30, "B/Leeds": 10, "A/York": 200, "A/York/any site": 0}
    assert read.tally.left_out == {"that match no offer (B for Bolt at York)": 1}


def test_the_fewest_deliveries_are_counted_in_an_offers_record():
    settings = {"history": {"min_deliveries": 2}}
    assert Read(settings=settings).today == {"A/Leeds": 300}
    read = Read(settings=settings, offers="supplier,item\nB,Bolt\n")
    assert (read.today, read.tally.used) == ({"B/Leeds": 100, "B/York": 300}, 2)


def test_bids_and_bundles_share_a_record_and_today_counts_once():
    offers = """supplier,item,bid,package,unit_price
A,Bolt,rail,,1.7
A,Bolt,air,,5
A,Bolt,,all,1.75
B,Bolt,,,2
B,Bolt,,all,1
"""
    settings = LATE | {"demand_by": [], "alternatives": "bid", "bundles": "package"}
    read = Read(settings=settings | {"history": {"shrinkage": 3, "capacity_factor": 1}}, offers=offers)
    # The item's rate is 500 in 800, however many bids there are. A made 3 deliveries, and B made 2.
    of_a, of_b = (3 * 0.5 + 3 * 0.625) / 6, (2 * 0.75 + 3 * 0.625) / 5
    assert read["late"] == {"A/rail": of_a, "A/air": of_a, "A/all": of_a, "B": of_b, "B/all": of_b}
    assert read.today == {"A/rail": 400, "A/air": 0, "A/all": 0, "B": 400, "B/all": 0}
    assert read["capacity"] == {"A/rail": 400, "A/air": 400, "A/all": np.nan, "B": 400, "B/all": np.nan}
    for told in ("bought under, in 1 case (A for Bolt)", "no limit on 2 offers in bundles", "same deliveries (A for"):
        assert told in read.warnings
    stated = (
        "supplier,item,bid,package,unit_price,current_quantity\nA,Bolt,rail,,1.7,\nA,Bolt,air,,5,100\nB,Bolt,,,2,\n"
    )
    read = Read(settings=settings, offers=stated)
    assert read.today == {"A/rail": 0, "A/air": 160, "B": 640}
    assert "bought under" not in read.warnings


def test_deliveries_without_the_column_need_a_table_of_demand():
    lines = frame(SITE_LINES).drop(columns="site").to_csv(index=False)
    ((file, row, column, message),) = faults(lines)
    assert (file, row, column) == ("deliveries.csv", 1, "site")
    assert "columns: {site: HEADER}}}. Or give a table of demand." in message
    halves = {"A/Leeds": 20, "B/Leeds": 20, "A/York": 100, "B/York": 100}
    assert Read(lines, demand=DEMAND).today == halves
    read = Read(lines, demand=DEMAND, offers="supplier,item,site\nA,Bolt,Leeds\nA,Bolt,York\nB,Bolt,\n")
    assert read.today == halves
    assert read["deliveries"] == {"A/Leeds": 3, "B/Leeds": 2, "A/York": 3, "B/York": 2}


def test_a_column_that_the_deliveries_lack_shares_them_by_demand():
    demand = "item,site,period,quantity\nBolt,Leeds,Q1,40\nBolt,Leeds,Q2,80\nBolt,Hull,Q1,5\n"
    read = Read(settings={"demand_by": ["period", "site"]}, demand=demand, offers="supplier,item\nA,Bolt\nB,Bolt\n")
    at_leeds = {"A/Q1/Leeds": 30, "B/Q1/Leeds": 10, "A/Q2/Leeds": 60, "B/Q2/Leeds": 20}
    assert read.today == at_leeds | {"A/Q1/Hull": np.nan, "B/Q1/Hull": np.nan}
    assert "no row of demand.csv has the site 'York', so those lines are no part of today's split" in read.warnings


def test_deliveries_that_no_row_of_demand_wants_are_no_part_of_today():
    offers = "supplier,item,site,unit_price\nA,Bolt,York,1\nA,Nut,,1\n"
    assert Read(offers=offers, demand="item,site,quantity\nNut,York,5\n").today == {"A/York": np.nan}


def test_a_column_of_sites_is_pointed_out_and_its_numbers_match_without_leading_zeros():
    lines, demand = (
        "supplier,item,Plant,quantity,unit_price,delivery_date\nA,Bolt,0010,5,1,2024-01-01",
        "item,site,quantity\nBolt,10,5",
    )
    assert (
        "If 'Plant' holds it, set tables: {deliveries: {columns: {site: Plant}}}" in Read(lines, demand=demand).warnings
    )
    assert Read(lines, deliveries={"columns": {"site": "Plant"}}, demand=demand).today == {"A/10": 5}


def test_an_empty_site_is_a_fault_only_in_a_line_that_counts():
    lines = SITE_LINES + "A,Bolt, ,5,1,,2024-03-01\nA,Bolt,,5,1,,\nA,Bolt,,5,1,,2020-01-01\n"
    ((file, row, column, message),) = faults(lines, {"history": {"from": "2024-01-01"}})
    assert (file, row, column) == ("deliveries.csv", 7, "site")
    assert 'exclude: {site: [""]}' in message
    assert Read(lines, deliveries={"exclude": {"site": [""]}}).tally.used == 5
    assert Read(lines, deliveries={"ignore": ["site"]}, demand=DEMAND).tally.used == 7


def test_files_must_agree_on_the_site_and_a_later_one_corrects_it():
    first = "id,supplier,item,site,quantity,unit_price,delivery_date\n1,A,Bolt,Leeds,5,1,2024-01-01\n"
    source = {"file": "part*.csv", "key": "id"}
    assert Read(None, deliveries=source, part1=first, part2=first.replace("Leeds", "York")).today == {"A/York": 5}
    ((file, _, _, message),) = faults(None, deliveries=source, part2=first.replace("site", "note"), demand=DEMAND)
    assert (file, message[:12]) == ("part2.csv", "lacks 'site'")


def test_the_site_may_come_from_a_file_of_headers_or_a_query(monkeypatch):
    lines = frame(SITE_LINES).rename(columns={"site": "Plant"}).assign(PO=range(5))
    source = {"columns": {"site": "Plant"}}
    expected = {"A/Leeds": 300, "B/Leeds": 100, "A/York": 100, "B/York": 300}
    files = {"orders": lines[["PO", "Plant"]].to_csv(index=False)}
    joined = source | {"join": {"file": "orders.csv", "key": "PO"}}
    assert Read(lines.drop(columns="Plant").to_csv(index=False), deliveries=joined, **files).today == expected
    connection = sqlite3.connect("erp.db")
    lines.to_sql("receipts", connection, index=False)
    connection.close()
    monkeypatch.setenv("ERP_URL", f"sqlite:///{Path('erp.db').absolute()}")
    Path("study/deliveries.csv").unlink()
    assert Read(None, deliveries=source | {"database": "ERP_URL", "query": "SELECT * FROM receipts"}).today == expected


def test_returns_and_currencies_stay_with_their_site():
    lines = """supplier,item,site,quantity,unit_price,currency,delivery_date
A,Bolt,Leeds,100,1,EUR,2024-01-01
A,Bolt,York,100,4,USD,2024-01-01
A,Bolt,York,-40,4,USD,2024-01-02
A,Bolt,Hull,-5,4,USD,2024-01-02
"""
    settings = {"history": {"returns": "net"}, "currency": "EUR", "exchange_rates": {"USD": 0.5}}
    read = Read(lines, settings)
    assert (read.today, read["unit_price"]) == ({"A/Leeds": 100, "A/York": 60}, {"A/Leeds": 1, "A/York": 2})
    assert read.market.quotes.to_numpy().tolist() == [["EUR", 1], ["USD", 0.5]]
    assert "left out 1 line of offers whose returns leave nothing" in read.warnings
    read = Read(lines, settings, offers="supplier,item,site\nA,Bolt,\nA,Bolt,York\n")
    assert read["unit_price"] == {"A/Leeds/any site": 220 / 160, "A/York": 2, "A/York/any site": 220 / 160}
    assert read.market.quotes["currency"].tolist() == ["EUR", "USD", "EUR"]


def monthly(*offers):
    """Return a line on the first of some months of 2024 for each supplier, site, price and months."""
    lines = [f"{who},Bolt,{site},10,{price},2024-{n:02}-01" for who, site, price, months in offers for n in months]
    return "\n".join(["supplier,item,site,quantity,unit_price,delivery_date", *lines])


@pytest.mark.parametrize("prices", ["like-for-like", "latest"])
def test_a_price_is_shrunk_toward_its_own_sites(prices):
    lines = monthly(*((*offer, (1, 2, 3)) for offer in [("A", "Leeds", 10), ("B", "Leeds", 12), ("A", "York", 50)]))
    read = Read(lines, {"history": {"prices": prices, "shrinkage": 3}})
    assert read["unit_price"] == {"A/Leeds": 10.5, "B/Leeds": 11.5, "A/York": 50}


def test_the_latest_price_is_the_sites_or_that_of_the_last_day_anywhere():
    lines = monthly(("A", "Leeds", 9, [1]), ("A", "Leeds", 10, [2]), ("A", "York", 50, [3]))
    read = Read(lines, {"history": {"prices": "latest"}}, offers="supplier,item,site\nA,Bolt,Leeds\nA,Bolt,\n")
    assert read["unit_price"] == {"A/Leeds": 10, "A/Leeds/any site": 50, "A/York/any site": 50}


def test_one_site_shows_how_the_items_price_has_moved_at_another():
    # York's price doubles in July. So A's 10 at Leeds in spring is about 20 now, and dearer than B's 15 in autumn.
    spring, autumn = range(1, 7), range(7, 13)
    lines = monthly(("A", "Leeds", 10, spring), ("B", "Leeds", 15, autumn), ("C", "York", 50, spring))
    read = Read(lines + monthly(("C", "York", 100, autumn))[52:], {"history": {"prices": "like-for-like"}})
    of_a, of_b, _ = read.market.offers["unit_price"]
    assert of_b < 16.5 < of_a < 20.5


def test_a_sites_only_supplier_needs_no_ranking():
    lines = monthly(("A", "Leeds", 10, [1]), ("B", "York", 50, [12]))
    read = Read(lines, {"history": {"prices": "like-for-like"}})
    assert (read["unit_price"], read.today) == ({"A/Leeds": 10, "B/York": 50}, {"A/Leeds": 10, "B/York": 10})
