"""The evidence, the backtest and the watch on tenders, with deliveries that are worked by hand."""

from datetime import date, timedelta
from pathlib import Path

import pytest

from supplymix import evaluate
from supplymix.tasks.ingest.locate import Source
from supplymix.tasks.ingest.stage import ingest
from supplymix.tasks.watch import slips
from supplymix.tasks.watch.scorecards import score_suppliers
from support.history import SITE_LINES, history_study
from support.studies import COST, cli_json, query

STORE = Path("supplymix.duckdb")
BY_SITE = {"demand_by": ["site"], "criteria": {"cost": COST | {"weight": 1}}}
HEADER = "supplier,item,site,quantity,unit_price,delivery_date\n"
# At each site A's prices average 10 and B's 10.25, which is well within their noise.
NOISY = HEADER + "".join(
    f"{supplier},Bolt,{site},10,{price + step},2024-{month:02}-01\n"
    for site in ("Leeds", "York")
    for supplier, price, steps in (("A", 10, (-2, 2, 2, -2) * 2), ("B", 10.25, (2, -2, -2, 2) * 2))
    for month, step in enumerate(steps, 1)
)


def test_close_calls_are_summed_over_sites_and_a_suppliers_bids_are_no_rivals():
    offers = "supplier,item,bid,transport_cost\nA,Bolt,,0\nA,Bolt,air,0.1\nB,Bolt,,0\n"
    result = evaluate(history_study(NOISY, BY_SITE | {"alternatives": "bid"}, offers=offers))
    assert result.evidence.close_calls.to_numpy().tolist() == [["A", "Bolt", "B", 3200]]
    assert "A over B for Bolt (site Leeds and site York). The" in " ".join(result.warnings)
    assert result.evidence.saving_low < 0 < result.saving == pytest.approx(40)


def test_the_like_for_like_saving_goes_by_site_and_follows_a_formula():
    settings = BY_SITE | {"formulas": {"unit_price": "unit_price * 2"}}
    result = evaluate(history_study(SITE_LINES, settings))
    assert (result.spend, result.current.spend) == (2 * (400 + 1200), 2 * (500 + 1300))
    assert result.evidence.like_for_like_saving == pytest.approx(200 / 1800)


def test_a_discount_on_estimated_prices_leaves_no_range_and_says_why():
    settings = BY_SITE | {"discounts": [{"supplier": "B", "tiers": {3000: 0.1}}]}
    result = evaluate(history_study(NOISY, settings))
    evidence, warnings = result.evidence, " ".join(result.warnings)
    assert result.spend == pytest.approx(320 * 10.25 * 0.9)
    assert (evidence.saving_low, evidence.like_for_like_saving, len(evidence.close_calls)) == (None, None, 0)
    assert "The saving has no range" in warnings
    assert "Close calls may be missing for 1 item" in warnings


def test_an_idle_supplier_is_named_once_for_all_its_sites():
    lines = HEADER + "A,Bolt,Leeds,10,1,2022-01-01\nA,Bolt,York,10,2,2022-02-01\nB,Bolt,York,10,3,2024-01-01\n"
    idle = evaluate(history_study(lines, BY_SITE)).evidence.idle_awards
    assert idle.to_numpy().tolist() == [["A", "Bolt", "2022-02-01", "2022-02-01", 50]]


# The award gives Leeds to A and York to B. Half of each went to the other.
LATER = """\
A,Bolt,Leeds,50,1,,2024-03-10
B,Bolt,Leeds,50,2,,2024-03-10
A,Bolt,York,50,5,,2024-03-10
B,Bolt,York,50,3,,2024-03-10
A,Bolt,Hull,10,9,,2024-03-10
"""


def test_adherence_compares_each_site_and_stores_the_sums():
    evaluate(history_study(SITE_LINES, BY_SITE), store=STORE)
    cli_json("approve", 1)
    query("UPDATE approvals SET approved_at = '2024-03-01 09:00'")
    adherence = evaluate(history_study(SITE_LINES + LATER, BY_SITE), store=STORE).watch.adherence
    assert (adherence.followed, adherence.extra_cost) == (pytest.approx(200 / 550), 50 * (2 - 1) + 50 * (5 - 3))
    assert "outside the award (Bolt at Hull)" in adherence.notes[0]
    columns = "supplier, quantity, share, approved_share, unit_cost, extra_cost"
    assert query(f"SELECT {columns} FROM award_adherence ORDER BY ALL") == [
        ("A", 100, 0.5, 0.5, 3, -50 * 1 + 50 * 5),
        ("B", 100, 0.5, 0.5, 2.5, 50 * 2 - 50 * 3),
    ]


def backtest(settings, **tables):
    study = history_study(SITE_LINES + LATER, settings, **tables)
    return cli_json("backtest", study, "--from", "2024-02-29", "--to", "2024-02-29", "--ahead", 1, "--no-track")


def test_a_backtest_judges_each_site_at_its_own_prices():
    document = backtest(BY_SITE)
    assert (document["paid"], document["cost_of_shares"], document["beyond_deliveries"]) == (550, 400, 0.5)
    (left_out,) = document["folds"][0]["not_covered"]
    assert (left_out["item"], left_out["site"], left_out["paid"]) == ("Bolt", "Hull", 90)


def test_a_backtest_pools_what_the_deliveries_do_not_tell_apart():
    # A's two bids win Leeds, and B wins York: 40 and 60 of each 100. Later A charged 390 for 110, and B 250 for 100.
    offers = "supplier,item,site,bid,unit_price,capacity\nA,Bolt,Leeds,1,1,10\nA,Bolt,Leeds,2,2,\nB,Bolt,York,,3,\n"
    tables = {"offers": offers, "demand": "item,site,quantity\nBolt,Leeds,40\nBolt,York,60\n"}
    document = backtest(BY_SITE | {"alternatives": "bid"}, deliveries={"ignore": ["site"]}, **tables)
    assert document["cost_of_shares"] == pytest.approx(210 * (0.4 * 390 / 110 + 0.6 * 2.5))
    assert document["beyond_deliveries"] == pytest.approx((126 - 100) * 2.5 / document["cost_of_shares"])
    assert "so the shares are summed over that. The claimed saving counts the alt" in " ".join(document["warnings"])


@pytest.mark.parametrize(("column", "rises"), [("site", []), ("quarter", ["A"])])
def test_a_move_to_a_dearer_site_is_no_rise_but_a_dearer_quarter_is(column, rises, monkeypatch):
    monkeypatch.setattr(slips, "read_sightings", lambda *_: ())
    lines = HEADER.replace("site", column)
    for n in range(120):
        day, is_moved = date(2024, 1, 1) + timedelta(n), n >= 91
        lines += f"A,Bolt,{1 + is_moved},10,{10 + 5 * is_moved},{day}\nB,Bolt,1,10,10,{day}\n"
    receipts = ingest(Source(history_study(lines, BY_SITE | {"demand_by": [column]})), Path()).receipts
    assert [slip.supplier for slip in slips.find_slips(receipts, STORE, "study")] == rises
    assert score_suppliers(receipts).rows["price_index"].max() == (150 if rises else 100)
