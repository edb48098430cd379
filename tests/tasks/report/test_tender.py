"""A tender in every output. The figures are those that support/small_tender.py works out by hand."""

import html
import re
from contextlib import chdir
from dataclasses import replace
from pathlib import Path

import duckdb
import numpy as np
import openpyxl
import pandas as pd
import pytest
import yaml

from supplymix import evaluate
from supplymix.schemas.results import Comparison
from supplymix.tasks.report.award import award_view
from supplymix.tasks.report.cents import parts_in_cents, with_spend_in_cents
from supplymix.tasks.report.comparisons import comparison_view
from supplymix.tasks.report.contents import describe_changes, load_report_data
from supplymix.tasks.report.page import render_page
from supplymix.tasks.report.tender import terms_sentences, terms_tables
from supplymix.tasks.report.view import to_markdown
from support.small_tender import DEMAND, OFFERS, SPEND, write_tender
from support.studies import COST, cli, cli_json, write_study

STORE = Path("supplymix.duckdb")
YORK = "=York<b>|'"
NOT_COVERED = f"Not covered: 30 of the 100 units of Seal (site {YORK}). Every figure here is for the rest."


@pytest.fixture(scope="module")
def reported(tmp_path_factory):
    """The tender with a name for York that is markup everywhere: its folder with every file, and its result."""
    with chdir(folder := tmp_path_factory.mktemp("tender")):
        study = write_tender(offers=OFFERS.replace("York", YORK), demand=DEMAND.replace("York", YORK))
        result = evaluate(study, store=STORE)
        files = ("--html", "a.html", "--excel", "a.xlsx", "--csv", "a.csv", "--parquet", "a.parquet")
        cli_json("report", *files, "--quotas", "quotas.csv", "--bid-sheets", "bids", "--why-not", 0)
    return folder, result


def tables_of(view):
    return {table.title: table for table in view.tables}


def test_the_summary_says_first_what_is_uncovered_and_then_what_each_term_did(reported):
    view = award_view(reported[1])
    assert view.lead == [
        NOT_COVERED,
        "Spend 2,425.09 EUR on 4 items from 3 suppliers. Score 1.000 (hyperbolic).",
        "It pays no premium: no valid plan covers as much for less.",
        "The bundle 'both' of Birch won, and costs 150.00 less than the same items from the cheapest single offers, "
        "before discounts and charges.",
        "The discount is reached and takes 15.92 off.",
        "Charges add 85.01, and another 50.00 is waived.",
        "Bought beyond the demand: 40 units of Clip (site Leeds).",
    ]
    tables = tables_of(view)
    assert tables["Not covered"].rows == [["Seal", YORK, "100", "30", "30%"]]
    assert tables["Award"].rows == [
        ["Clip", "Leeds", "Alder", "", "any site", "100", "40", "100%", "198.50"],
        ["Disc", YORK, "Birch", "both", "", "50", "", "100%", "475.00"],
        ["Disc", "Leeds", "Birch", "both", "", "100", "", "100%", "900.00"],
        ["Pad", YORK, "Alder", "", "", "40", "", "40%", "85.48"],
        ["Pad", YORK, "Alder", "", "any site", "60", "", "60%", "134.10"],
        ["Pad", "Leeds", "Alder", "", "any site", "200", "", "100%", "397.01"],
        ["Seal", YORK, "Cedar", "", "", "70", "", "70%", "235.00"],
    ]
    assert tables["Bundles that won"].rows == [["Birch", "both", "2", "1,350.00", "1,500.00", "150.00", "1,650.00"]]
    assert tables["Discounts"].rows == [["Alder", "rebate", "2% from 500", "796.00", "15.92", "4% with 204.00 more"]]
    charges = tables["Charges"].rows
    assert ["delivery", f"Birch, {YORK}", "450.00", "25.00", "50.00 short of the waiver"] in charges
    assert ["delivery", "Birch, Leeds", "900.00", "0.00", "25.00 waived"] in charges
    assert tables["Bought beyond the demand"].rows == [
        ["Clip", "Leeds", "60", "100", "40", "the minimum order of 100 at Alder"]
    ]
    markdown = to_markdown(view)
    assert markdown.split("\n\n")[1].startswith("Not covered: 30 of")
    assert "<b>" not in markdown


def test_a_supplier_s_items_are_not_its_lines(reported):
    rows = tables_of(award_view(reported[1], 6))["Suppliers"].rows
    assert rows == [["Birch", "1", "150", "1,375.00"], ["Alder", "2", "400", "815.09"], ["Cedar", "1", "70", "235.00"]]


@pytest.mark.parametrize(
    ("singly", "sentence", "cells", "caption"),
    [
        (1300.0, "won, and costs 50.00 more than the same", ["1,300.00", "-50.00"], "won on something else"),
        (np.nan, "won. The saving is unknown", ["unknown", "unknown"], "cannot supply it all"),
    ],
)
def test_a_bundle_s_saving_may_be_negative_or_unknown(reported, singly, sentence, cells, caption):
    result = replace(reported[1], bundles=reported[1].bundles.assign(singly=singly, saving=singly - 1350))
    table = terms_tables(result, None, "")[0]
    assert sentence in next(terms_sentences(result))
    assert table.rows[0][4:6] == cells
    assert caption in table.caption


def test_exported_lines_show_their_discount_and_charges_and_add_up(reported):
    lines = duckdb.execute("FROM read_parquet(?)", [str(reported[0] / "a.parquet")]).df()
    columns = ["item", "site", "quantity", "surplus", "unit_price", "discount", "charges", "spend"]
    assert lines[lines["supplier"] == "Alder"][columns].to_numpy().tolist() == [
        ["Clip", "Leeds", 100, 40, 2, 4, 2.5, 198.5],
        ["Pad", YORK, 40, 0, 1.9, 1.52, 11, 85.48],
        ["Pad", YORK, 60, 0, 2, 2.4, 16.5, 134.1],
        ["Pad", "Leeds", 200, 0, 2, 8, 5.01, 397.01],
    ]
    assert lines["package"].count() == 2
    in_csv = pd.read_csv(reported[0] / "a.csv")
    assert set(in_csv["site"]) == {"Leeds", f"'{YORK}"}
    for table in (lines, in_csv, pd.read_excel(reported[0] / "a.xlsx", "Order lines")):
        assert (table["spend"] * 100).round().sum() == round(100 * SPEND)
        assert len(table) == 7


def test_the_workbook_starts_with_what_is_uncovered(reported):
    book = openpyxl.load_workbook(reported[0] / "a.xlsx")
    assert list(book["Summary"].values)[1] == ("uncovered", NOT_COVERED)
    assert book.sheetnames[1:7] == [
        *("Not covered", "Order lines", "Bundles won", "Discounts reached", "Charges paid", "Overbought")
    ]
    assert list(book["Not covered"].values)[1:] == [("Seal", YORK, 100, 30)]
    assert book["Not covered"]["B2"].data_type == "s"
    assert [row[:3] for row in book["By supplier"].values][:3] == [
        *(("supplier", "items_offered", "items"), ("Birch", 1, 1), ("Alder", 3, 2))
    ]
    # Birch's bundle is the cheapest offer of discs at both sites, whatever else it offers.
    assert list(book["Scorecards"].values)[1] == ("Birch", 1)
    assert (book["Table 5 offers"].max_row, book["Table 6 measures"].max_row) == (1 + 10, 1 + 13)


def test_the_page_starts_with_what_is_uncovered(reported):
    page = (reported[0] / "a.html").read_text(encoding="utf-8")
    assert YORK not in page
    text = html.unescape(re.sub(r"(<[^>]+>\s*)+", "|", page[page.index("<body>") :]))
    assert text.index(NOT_COVERED) < text.index("2,425.09")
    assert "|Pad|Leeds|Alder|any site|200|100%|2.00|−8.00|5.01|397.01|" in text
    assert "|Alder|2 of 3|400|815.09|" in text
    assert "|Alder|rebate|2% from 500|796.00|15.92|4% with 204.00 more|" in text


def test_quotas_are_for_each_row_of_demand(reported):
    quotas = pd.read_csv(reported[0] / "quotas.csv")
    assert quotas.groupby(["item", "site"])["quota"].agg(list).tolist() == [[100]] * 3 + [[40, 60]] + [[100]] * 2


def test_a_quota_is_held_against_the_capacity_of_the_whole_offer():
    # A's 104 all go: 4 for York, which nobody else serves, and 100 of Leeds's 150. A quota of 67% is 100.5.
    offers = "supplier,item,site,unit_price,capacity\nA,Disc,,1,104\nB,Disc,Leeds,2,"
    demand = "item,site,quantity\nDisc,Leeds,150\nDisc,York,4"
    evaluate(write_study({"cost": COST}, {"demand_by": "site"}, offers=offers, demand=demand), store=STORE)
    warnings = cli_json("report", "--quotas", "quotas.csv")["warnings"]
    assert warnings[0] == "The rounded quota is above the capacity of 1 offer: A for Disc (104.5 in all, against 104)."


def read_back(study, bids):
    settings = yaml.safe_load((study / "study.yaml").read_text())
    settings["tables"] = {"offers": {"file": f"{bids}/*.xlsx"} | settings.get("tables", {}).get("offers", {})}
    (study / "study.yaml").write_text(yaml.safe_dump(settings))
    (study / "offers.csv").unlink()
    return evaluate(study)


def test_bid_sheets_show_only_the_supplier_s_offers_and_read_back(reported):
    folder, result = reported
    assert list(openpyxl.load_workbook(folder / "bids" / "Birch.xlsx")["offers"].values) == [
        ("item", "supplier", "site", "bid", "package", "quantity_needed", "unit_price", "capacity", "min_order"),
        ("Clip", "Birch", "Leeds", None, None, 60, None, None, None),
        ("Disc", "Birch", None, None, None, 150, 11, None, None),
        ("Disc", "Birch", YORK, None, None, 50, None, None, None),
        ("Disc", "Birch", YORK, None, "both", 50, 9, None, None),
        ("Disc", "Birch", "Leeds", None, None, 100, None, None, None),
        ("Disc", "Birch", "Leeds", None, "both", 100, 9, None, None),
        ("Pad", "Birch", YORK, None, None, 100, None, None, None),
        ("Pad", "Birch", "Leeds", None, None, 200, None, None, None),
        ("Seal", "Birch", YORK, None, None, 100, None, None, None),
    ]
    again = read_back(write_tender(demand=DEMAND.replace("York", YORK)), folder / "bids")
    pd.testing.assert_frame_equal(again.allocation, result.allocation)


def test_bid_sheets_without_sites_keep_each_alternative_s_price_breaks():
    offers = "supplier,item,bid,min_quantity,unit_price\nA,Disc,air,0,5\nA,Disc,sea,0,6\nA,Disc,sea,10,3\nB,Disc,,0,4"
    settings = {"demand_by": "site", "alternatives": "bid", "tables": {"offers": {"tiers": "min_quantity"}}}
    study = write_study({"cost": COST}, settings, offers=offers, demand="item,site,quantity\nDisc,N,6\nDisc,S,5")
    assert evaluate(study, store=STORE).spend == 33
    cli_json("report", "--bid-sheets", "bids")
    book = openpyxl.load_workbook("bids/A.xlsx")
    assert [row[2:] for row in book["offers"].values][1:] == [("air", 11, 0, 5), ("sea", 11, 0, 6), ("sea", 11, 10, 3)]
    assert list(book["Quantities, for information"].values)[1:] == [("Disc", "N", 6), ("Disc", "S", 5)]
    assert read_back(study, "../bids").spend == 33


def test_check_counts_offers_and_items_and_not_lines():
    shown = cli("check", write_tender()).stdout
    assert "10 offers from 3 suppliers for 4 items, 1 criterion." in shown
    assert "The demand has 6 rows, by item and site, for which the offers make 13 possible order lines." in shown
    assert "Alder, by spend: 2% from 500 and 4% from 1,000" in shown


def test_plans_that_cover_different_demand_are_not_set_side_by_side_as_a_saving(reported):
    folder, result = reported
    whole = replace(result, method="max-min", uncovered=result.uncovered[:0], spend=3000.0)
    report = replace(load_report_data(folder / STORE, 1), approved=whole)
    assert list(describe_changes(report)) == [
        "Compared with the approved plan (version 1), 0.0% of the award moves.",
        "The two leave different demand uncovered, so a difference in spend is no saving or extra cost.",
    ]
    assert 'id="saving"' not in render_page(report)
    view = comparison_view(Comparison(report.case.study, [result, whole]), None)
    assert view.lead[:2] == [
        f"Not covered by hyperbolic: 30 of the 100 units of Seal (site {YORK}).",
        "Not covered by max-min: nothing.",
    ]
    assert len({tuple(row) for row in tables_of(view)["Plans"].rows}) == 7


def test_an_award_is_not_called_the_cheapest_where_a_surplus_would_cost_less():
    offers = "supplier,item,unit_price,min_order\nA,Clip,2,100\nB,Clip,9,"
    result = evaluate(write_study({"cost": COST}, offers=offers, demand="item,quantity\nClip,60"), store=STORE)
    assert award_view(result).lead[1] == (
        "It pays no premium over the cheapest valid plan that buys no more than is needed, but a plan that buys more "
        "would save 340.00."
    )
    assert cli_json("show")["surplus_would_save"] == 340
    page = render_page(load_report_data(STORE, 1))
    assert (
        re.findall(r"cheapest (?:valid )?plan(?! that buys no more| here is the cheapest that buys no more)", page)
        == []
    )


def test_a_high_premium_is_over_the_cheapest_plan_with_no_surplus():
    offers = "supplier,item,unit_price,min_order,lead\nA,Clip,2,100,9\nB,Clip,9,,9\nC,Clip,18,,1"
    criteria = {"cost": COST | {"weight": 1}, "lead": {"goal": "min", "value": "lead", "weight": 9}}
    result = evaluate(write_study(criteria, {"method": "weighted-sum"}, offers=offers, demand="item,quantity\nClip,60"))
    qualified = "the cheapest valid plan that buys no more than is needed"
    assert f"100.0% more than {qualified}." in " ".join(result.warnings)
    assert award_view(result).lead[1] == f"It pays a premium of 540.00 (100.0%) over {qualified}, which costs 540.00."


def test_a_supplier_s_price_beside_a_discount_is_before_it():
    settings = {"currency": "EUR", "exchange_rates": {"USD": 0.5}, "discounts": [{"supplier": "A", "tiers": {1: 0.1}}]}
    offers = "supplier,item,unit_price,currency\nA,Disc,8,USD"
    evaluate(write_study({"cost": COST}, settings, offers=offers, demand="item,quantity\nDisc,10"), store=STORE)
    lines = load_report_data(STORE, 1).order_lines
    assert lines[["unit_price", "supplier_price", "discount", "spend"]].to_numpy().tolist() == [[4, 8, 4, 36]]


def test_cents_go_to_the_largest_remainders_of_each_supplier():
    lines = pd.DataFrame({"supplier": list("AAABBB"), "spend": [100 / 3] * 3 + [0.104, 0.103, 0.103]})
    assert with_spend_in_cents(lines)["spend"].tolist() == [33.34, 33.33, 33.33, 0.11, 0.1, 0.1]


def test_rounded_lines_and_their_parts_add_up():
    random = np.random.default_rng(0)
    parts = pd.DataFrame(random.uniform(0, 500, (400, 3)) * [1, -0.01, 0.1]).assign(fixed=7.25)
    exact = pd.DataFrame({"supplier": random.integers(0, 30, 400), "spend": parts.sum(axis=1)})
    spends = with_spend_in_cents(exact)["spend"]
    rounded = parts_in_cents(parts, spends)
    assert f"{spends.sum():.2f}" == f"{exact['spend'].sum():.2f}"
    assert (spends - exact["spend"]).abs().max() < 0.01
    assert (spends - exact["spend"]).groupby(exact["supplier"]).sum().abs().max() < 0.01
    assert rounded.sum(axis=1).tolist() == pytest.approx(spends.tolist(), abs=1e-9)
    assert (rounded - parts).abs().max(axis=None) < 0.01
    assert set(rounded["fixed"]) == {7.25}
