"""What a tender's warnings, errors and headlines say where a buyer could be misled. All figures are worked by hand."""

from pathlib import Path

import pytest

import supplymix
from supplymix import InfeasibleError, InputError
from supplymix.tasks.ingest.locate import Source
from supplymix.tasks.ingest.plan import read_plan
from supplymix.tasks.ingest.stage import ingest
from supplymix.tasks.report.award import award_view
from supplymix.tasks.report.contents import load_report_data
from supplymix.tasks.report.page import render_page
from support.studies import COST, evaluate, write_study

BY_SITE = {"demand_by": ["site"]}
SITES = "item,site,quantity\nx,L,10\nx,Y,10"
XY = "item,quantity\nx,30\ny,10"
FEE = {"name": "fee", "per": ["supplier", "site"], "amount": 100}
TWO_NOW = "supplier,item,unit_price,current_quantity\nA,x,10,10\nB,x,11,10"


def snapshot(settings, **tables):
    return ingest(Source(write_study({"cost": COST}, settings, **tables)), Path())


def with_words(warnings, words):
    return [warning for warning in warnings if words in warning]


@pytest.mark.parametrize(
    ("terms", "offers", "warns"),
    [
        ({"charges": [FEE]}, TWO_NOW, True),
        ({"discounts": [{"supplier": "A", "tiers": {80: 0.1}, "where": {"site": "L"}}]}, TWO_NOW, True),
        ({"charges": [FEE | {"per": "supplier"}]}, TWO_NOW, False),
        ({"charges": [FEE]}, TWO_NOW.removesuffix("10"), False),
        ({"charges": [FEE]}, "supplier,item,site,unit_price,current_quantity\nA,x,L,10,10\nB,x,Y,10,10", False),
    ],
)
def test_todays_split_says_when_its_cost_rests_on_who_serves_which_site(terms, offers, warns):
    result = evaluate({"cost": COST}, BY_SITE | terms, offers=offers, demand=SITES)
    assert len(with_words(result.warnings, "Give current_quantity by site")) == warns


def test_deliveries_by_site_leave_nothing_to_assume():
    lines = "".join(f"{line},10,2024-01-01\n" for line in ("A,x,L,6", "A,x,Y,2", "B,x,L,4", "B,x,Y,8"))
    tables = {"offers": "supplier,item,unit_price\nA,x,10\nB,x,11", "demand": SITES}
    deliveries = f"supplier,item,site,quantity,unit_price,delivery_date\n{lines}"
    result = evaluate({"cost": COST}, BY_SITE | {"charges": [FEE]}, deliveries=deliveries, **tables)
    assert (result.current.spend, with_words(result.warnings, "assumes")) == (80 + 132 + 400, [])


@pytest.mark.parametrize(("row", "named"), [("", "'B' (L) and 'B' (Y)"), ("B,", "'B' (L) and 'B' (Y)"), ("B,0", None)])
def test_a_group_with_no_amount_for_a_charge_is_named(row, named):
    settings = BY_SITE | {"charges": [FEE | {"amount": "fee"}]}
    found = snapshot(settings, offers=TWO_NOW, demand=SITES, suppliers=f"supplier,fee\nA,30\n{row}").warnings
    assert [named in warning and "write 0" in warning for warning in with_words(found, "free")] == [True] * bool(named)


@pytest.mark.parametrize(
    ("header", "cells", "warns"),
    [
        ("Package", ("", "P", "P"), True),
        ("Bundle no", ("-", "1", "1"), True),
        ("Package", ("box", "box", "box"), False),
        ("Package type", ("", "box", "box"), False),
        ("Package", ("", "P", "Q"), False),  # though each of these offers serves two sites
    ],
)
def test_an_unread_column_of_bundles_gets_the_first_warning(header, cells, warns):
    offers = "supplier,item,unit_price,{}\nA,x,10,{}\nB,x,8,{}\nB,y,13,{}".format(header, *cells)
    found = snapshot(BY_SITE, offers=offers, demand=f"{SITES}\ny,L,5\ny,Y,5").warnings
    assert with_words(found, "'bundles: ") == list(found[:1] if warns else ())
    assert bool(with_words(found, header)) == warns


def test_a_plan_with_no_site_is_told_of_demand_by_and_not_to_rename_its_item():
    Path("plan.csv").write_text("supplier,item,quantity\nA,x,20\n")
    with pytest.raises(InputError, match=r"'demand_by: \[site\]', so each row needs its site\. Add it"):
        read_plan(Path("plan.csv"), snapshot(BY_SITE, offers=TWO_NOW, demand=SITES))


def test_bundles_that_overlap_are_named_with_the_row_that_cannot_be_met():
    """B's bundle covers three rows and A's two, so the fullest plan takes B's and lacks x."""
    offers = "supplier,item,lot,unit_price\nA,x,P,1\nA,y,P,1\nB,y,Q,1\nB,z,Q,1\nB,w,Q,1"
    with pytest.raises(InfeasibleError) as error:
        evaluate({"cost": COST}, {"bundles": "lot"}, offers=offers, demand=f"{XY}\nz,5\nw,5")
    assert str(error.value).splitlines()[1:3] == [
        "A plan that covers most leaves out all 30 of 'x', which is offered in the bundle 'P' of A.",
        "That plan takes the bundle 'Q' of B, and the bundle 'P' of A would bring 'y' again.",
    ]


def test_a_break_that_fits_several_bids_names_the_column_of_bids():
    offers = "supplier,item,Bid,Lot,unit_price\nA,x,std,,10\nA,x,eco,,9\nA,x,,P,8\nA,y,,P,6"
    breaks = "supplier,item,min_quantity,unit_price\nA,x,20,8.8"
    with pytest.raises(InputError, match="have the Bid 'eco' and 'std'"):
        snapshot({"alternatives": "bid", "bundles": "lot"}, offers=offers, demand=XY, price_breaks=breaks)


@pytest.mark.parametrize(("more", "warns"), [({}, True), ({"if_any": True}, False), ({"soft": True}, False)])
def test_a_min_per_supplier_that_binds_names_if_any(more, warns):
    offers = "supplier,item,unit_price,least\nA,x,10,\nA,y,5,\nB,x,20,100\nC,x,20,60"
    rule = {"name": "value", "limit": "spend", "per": "supplier", "min": "least"} | more
    result = evaluate({"cost": COST}, {"rules": [rule]}, offers=offers, demand=XY)
    assert len(with_words(result.warnings, "at its min for B and C. If it means nothing or at least")) == warns
    if warns:
        assert result.spend == 22 * 10 + 50 + 160
        assert award_view(result).tables[-2].rows[0][1] in ("min 100 for B", "min 60 for C")  # a tie


def test_the_summary_says_that_a_suppliers_price_is_after_discounts():
    discounts = [{"supplier": "B", "tiers": {start: 0.05}} for start in (50, 60)]
    settings = {"currency": "EUR", "exchange_rates": {"USD": 0.5}, "discounts": discounts}
    offers = "supplier,item,unit_price,currency\nB,x,20,USD"
    view = award_view(evaluate({"cost": COST}, settings, offers=offers, demand="item,quantity\nx,10"))
    assert "Both discounts are reached and take 10.00 off." in view.lead
    assert (view.tables[1].rows[0][-1], "after discounts" in view.tables[1].caption) == ("18.00 USD", True)


def test_the_page_does_not_round_a_small_premium_to_nothing():
    criteria = {"cost": COST | {"weight": 0.1}, "late": {"goal": "min", "value": "late", "weight": 0.9}}
    study = write_study(
        criteria,
        {"method": "weighted-sum"},
        offers="supplier,item,unit_price,late\nA,x,10000,2\nB,x,10001,1",
        demand="item,quantity\nx,1",
    )
    supplymix.evaluate(study, store=Path("s.duckdb"))
    assert '<b id="premium">under 0.1%</b>' in render_page(load_report_data(Path("s.duckdb"), 1))
