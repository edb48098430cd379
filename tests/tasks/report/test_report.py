"""The report: its page in a real browser, its workbook, and the prices at which offers would win."""

import csv
import gzip
import shutil
from pathlib import Path

import duckdb
import openpyxl
import pandas as pd
import pytest

from supplymix import evaluate
from supplymix.tasks.report import files
from support.studies import CASE, COST, ROOT, STARTER, award, cli, cli_json, copy_study, edit, published, write_study

NAMES = ["=1+1", "<b>R&D</b>", "a|b", "[/red]", "$x_1$ 株式会社"]


def opened(browser, path):
    """The page, after it has loaded with no message on the console and no request but for itself."""
    page, heard, address = browser.new_page(viewport={"width": 1280, "height": 800}), [], Path(path).resolve().as_uri()
    page.on("console", lambda message: heard.append(message.text))
    page.on("pageerror", heard.append)
    page.on("request", lambda request: heard.append(request.url))
    page.goto(address)
    assert heard == [address]
    assert page.evaluate("document.documentElement.scrollWidth") <= 1280
    return page


def rows(page, table):
    return [row.locator("td").all_inner_texts() for row in page.locator(f"{table} tbody tr").all()]


def test_the_page_shows_the_stored_version(browser, case):
    edit(case / "demand.csv", "Item 1,10000", "Item 1,9000")
    before = cli_json("run", case, "--no-track")
    cli_json("approve", 1)
    shutil.copy(CASE / "demand.csv", case)
    edit(case / "study.yaml", "criteria:", "scenarios: {tight: {rules: [{limit: spend, max: 1}]}}\ncriteria:")
    cli_json("scenarios", case, "--no-track")
    cli_json("stress", case, "--no-track", "--draws", 2)
    stored = cli_json("show", 2)
    page = opened(browser, cli_json("report", "--why-not", 0)["files"]["html"])

    assert (page.inner_text("#spend"), page.inner_text("#score")) == (
        f"{stored['spend']:,.2f}",
        f"{stored['score']:.3f}",
    )
    assert page.inner_text("#saving") == f"{stored['spend'] / before['spend'] - 1:+.1%}"
    lines = [
        (line["item"], line["supplier"], f"{line['quantity']:,}", f"{line['spend']:,.2f}")
        for line in stored["allocation"]
    ]
    assert sorted((*row[:3], row[-1]) for row in rows(page, "#lines")) == lines
    assert [row[5] for row in rows(page, "#grades")] == [
        f"{criterion['satisfaction']:.2f}" for criterion in stored["criteria"]
    ]
    grades = published("table10_results", 0)["hyperbolic_grade"]
    groups = grades.groupby(
        {criterion["name"]: criterion["group"] for criterion in stored["criteria"]}, sort=False
    ).mean()
    assert list(map(float, page.locator("#groups b").all_inner_texts())) == pytest.approx(groups, abs=0.015)
    for chart, text in {"suppliers": "Supplier 1", "criteria": "1.29%", "weights": "9.2%", "trend": "Spend"}.items():
        drawn = page.locator(f"#chart-{chart} svg")
        assert drawn.bounding_box()["height"] > 100
        assert drawn.locator("path").count() > 3
        assert text in drawn.locator("text").all_text_contents()
    assert rows(page, "#scenarios")[1][-1] == "no plan"
    assert "with 2 sets of weights" in page.inner_text("#stress")


def test_names_stay_text_everywhere(browser):
    offers = "supplier,item,unit_price" + "".join(
        f"\n{name},{name},{n + 1}\nZ,{name},9" for n, name in enumerate(NAMES)
    )
    demand = "item,quantity" + "".join(f"\n{name},1" for name in NAMES)
    study = write_study({NAMES[1]: COST}, {"name": NAMES[1]}, offers=offers, demand=demand)
    for command in (["run"], ["stress", "--draws", 1]):
        assert all(name in cli(*command, study, "--no-track").stdout for name in NAMES)
    cli_json(
        "report", "--html", "r.html", "--excel", "r.xlsx", "--csv", "r.csv", "--parquet", "r.parquet", "--why-not", 0
    )
    page = opened(browser, "r.html")
    assert {row[0] for row in rows(page, "#suppliers")} == set(NAMES)
    assert set(NAMES) <= set(page.locator("#chart-suppliers text").all_text_contents())
    assert page.locator("b", has_text="R&D").count() == 0
    book = openpyxl.load_workbook("r.xlsx")
    assert {cell.value for cell in book["Order lines"]["A"][1:]} == set(NAMES)
    assert not [cell for sheet in book for row in sheet.iter_rows() for cell in row if cell.data_type == "f"]
    written = csv.DictReader(Path("r.csv").read_text(encoding="utf-8-sig").splitlines())
    assert {line["supplier"] for line in written} == {"'=1+1", *NAMES[1:]}
    assert {supplier for (supplier,) in duckdb.sql("SELECT supplier FROM 'r.parquet'").fetchall()} == set(NAMES)


def test_the_page_has_the_newest_frontier_of_each_pair_with_names_as_text(browser):
    offers = f"supplier,item,unit_price,co2,days,current_quantity\n{NAMES[1]},Disc,10,3,1,1\nB,Disc,12,1,2,3\n"
    co2 = {"goal": "min", "value": "co2", "label": NAMES[4], "unit": "<t>"}
    criteria = {"cost": COST, NAMES[1]: co2, "days": {"goal": "min", "value": "days"}}
    settings = {"method": "total-value", "currency": "EUR"}
    study = write_study(criteria, settings, offers=offers, demand="item,quantity\nDisc,40\n")
    for flags in ([NAMES[1], "cost"], ["cost", NAMES[1], "--all"], ["days", NAMES[1], "--points", 2]):
        cli_json("frontier", study, "--no-track", "--between", *flags)
    page = opened(browser, cli_json("report", "--why-not", 0)["files"]["html"])

    by_cost, by_days = page.locator(".frontier").all()
    assert by_cost.locator("th").all_inner_texts()[1:4] == ["cost (EUR)", f"{NAMES[4]} (<t>)", "EUR per <t> avoided"]
    plans = rows(by_cost, "table")
    assert plans[1] == ["3", "404.00", "116", "1.00", f"Disc: 2 from {NAMES[1]} to B"]
    assert (len(plans), plans[-1][:3]) == (20, ["41", "480.00", "40"])
    assert "The award is level with plan 1. Today's split is level with plan 31." in by_cost.inner_text()
    drawn = set(by_cost.locator("svg text").all_text_contents())
    assert {"Plans", "This award", "Today", "41", f"{NAMES[4]} (<t>): less is better"} <= drawn
    assert rows(by_days, "table")[1][:5] == ["2", "80", "40", "480.00", "0.5"]
    assert page.locator("b", has_text="R&D").count() == 0


@pytest.mark.slow
def test_the_workbook_has_order_lines_that_add_up_and_the_papers_tables():
    offers = "supplier,item,unit_price,transport_cost,fixed_cost\nA,007,10,1,40"
    tables = {"demand": "item,quantity\n007,200", "price_breaks": "supplier,item,min_quantity,unit_price\nA,007,100,8"}
    evaluate(
        write_study({"cost": COST}, {"price_breaks": "incremental"}, offers=offers, **tables), store="supplymix.duckdb"
    )
    cli_json("demo", "--no-track")
    cli_json("report", 1, "--excel", "1.xlsx")
    assert list(openpyxl.load_workbook("1.xlsx")["Order lines"].values)[1][:7] == ("A", "007", 200, 9, 1, 40, 2040)
    cli_json("report", 2, "--excel", "2.xlsx", "--why-not", 0)
    sheets = pd.read_excel("2.xlsx", sheet_name=None, index_col=0)
    bounds, theirs = sheets["Table 9 bounds"][["lower", "upper"]], published("table9_bounds", 0)
    assert bounds.to_numpy() == pytest.approx(theirs.loc[bounds.index, ["lower", "upper"]].to_numpy(), abs=1)
    assert {name.split()[1] for name in sheets if name.startswith("Table")} == set(map(str, range(3, 12)))


@pytest.mark.slow
def test_the_workbook_says_what_the_award_pays_and_holds_the_frontier_and_the_losers():
    """At 2 a tonne, a unit from A counts 10 + 6, from B 12 + 2 and from C 20 + 6. B costs 200 more and saves 200 t."""
    study = write_study(
        {"cost": COST, "co2": {"goal": "min", "value": "co2", "unit": "t", "worth": 2}},
        {"method": "total-value", "scenarios": {"double": {"scale": [{"column": "quantity", "by": 2}]}}},
        offers="supplier,item,unit_price,co2\nA,Disc,10,3\nB,Disc,12,1\nC,Disc,20,3",
        demand="item,quantity\nDisc,100",
    )
    for command in (["run"], ["frontier", "--between", "cost", "co2", "--points", 3], ["stress"], ["scenarios"]):
        cli_json(command[0], study, *command[1:], "--no-track")
    cli_json("report", "--excel", "award.xlsx", "--why-not", 0)
    sheets = pd.read_excel("award.xlsx", sheet_name=None, index_col=0)
    assert sheets["Summary"].loc[["total value", "cheapest spend", "premium"], "value"].tolist() == [1400, 1000, 200]
    assert sheets["What it pays"][["cheapest", "plan"]].to_numpy().tolist() == [[1000, 1200], [300, 100]]
    assert sheets["Scenarios"]["total_value"].tolist() == [1400, 2800]
    assert sheets["Stress losers"]["changes_award"].to_dict() == {"A": False, "C": False}
    assert sheets["Frontier"]["spend"].tolist() == [1000, 1100, 1200]
    assert "Table 4 weights" not in sheets


@pytest.mark.slow
def test_why_not_by_hand():
    """B starts to win below A's 10 + 1 less its own transport of 2. C's minimum order rules it out."""
    offers = "supplier,item,unit_price,transport_cost,min_order\nA,Disc,10,1,\nB,Disc,12,2,\nC,Disc,13,2,500"
    evaluate(write_study({"cost": COST}, offers=offers, demand="item,quantity\nDisc,100"), store="supplymix.duckdb")
    b, c = cli_json("report")["why_not"]
    assert (b["lost_on"], b["wins_at"], b["loses_at"]) == (["cost"], 8.99, 9)
    assert (c["verdict"], c["wins_at"], "minimum order" in c["lost_on"][0]) == ("no price", None, True)


@pytest.mark.slow
@pytest.mark.parametrize(("source", "count"), [(STARTER, 12), (CASE, 2)])
def test_each_winning_price_holds_when_the_study_is_run_again(source, count):
    study = copy_study(source, "study")
    evaluate(study, store="supplymix.duckdb")
    offers = pd.read_csv(study / "offers.csv").astype({"unit_price": float})
    searched = [
        offer for offer in cli_json("report", "--why-not", count, "--time-limit", 600)["why_not"] if offer["loses_at"]
    ]
    assert len(searched) >= 2
    for offer in searched:
        own = (offers["supplier"] == offer["supplier"]) & (offers["item"] == offer["item"])
        trials = [(offer["loses_at"], False)]
        if offer["verdict"] == "wins":
            trials.append((offer["wins_at"], True))
        for price, wins in trials:
            result = evaluate(study, offers=offers.assign(unit_price=offers["unit_price"].mask(own, price)))
            assert ((offer["supplier"], offer["item"]) in award(result)) == wins
        assert offer["verdict"] == "no price" or offer["loses_at"] - offer["wins_at"] <= max(
            0.0101, 1e-3 * offer["unit_price"]
        )


@pytest.mark.slow
def test_a_version_of_the_oldest_format_and_one_that_buys_nothing():
    Path("old.duckdb").write_bytes(stored := gzip.decompress((ROOT / "tests/stores/format-1.duckdb.gz").read_bytes()))
    cli_json("report", 1, "--store", "old.duckdb", "--html", "a.html", "--excel", "a.xlsx", "--why-not", 0)
    assert Path("old.duckdb").read_bytes() == stored
    criteria = {"lead": {"goal": "min", "value": "days"}}
    for quantity in (0, 5):
        study = write_study(criteria, offers="supplier,item,days\nA,X,1\nB,X,2", demand=f"item,quantity\nX,{quantity}")
        cli_json("stress", study, "--no-track", "--draws", 1)
        cli_json("report", "--html", "a.html", "--excel", "a.xlsx", "--csv", "a.csv", "--parquet", "a.parquet")
        assert len(pd.read_csv("a.csv")) == bool(quantity)


@pytest.mark.slow
def test_a_failure_leaves_no_file_and_spoils_none(monkeypatch):
    evaluate(STARTER, store="supplymix.duckdb")
    Path("r.csv").write_text("mine")
    for words, flags in {
        "has no version 7": [7, "--csv", "r.csv"],
        "its folder does not exist": ["--csv", "r.csv", "--html", "no/r.html"],
        "is also the store": ["--csv", "supplymix.duckdb"],
        "is a folder": ["--html", "."],
    }.items():
        assert words in cli_json("report", *flags, status=2)["error"]

    def disk_full(_report, path):
        path.write_text("half")
        raise OSError(28, "No space left on device")

    monkeypatch.setitem(files._WRITERS, "parquet", disk_full)
    assert (
        "r.parquet: cannot be written: No space"
        in cli_json("report", "--csv", "r.csv", "--parquet", "r.parquet", status=2)["error"]
    )
    assert (sorted(map(str, Path().iterdir())), Path("r.csv").read_text()) == (["r.csv", "supplymix.duckdb"], "mine")
