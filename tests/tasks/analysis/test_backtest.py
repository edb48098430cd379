"""The backtest, on a made-up history that is worked by hand, and the proof that no plan sees a later line."""

from datetime import date
from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from supplymix.schemas.sources import History
from supplymix.tasks.analysis.backtest import as_of_dates, window_ending
from supplymix.tasks.report.evidence import backtest_view
from support.drifting_markets import COST, drifting_market
from support.history import history_study
from support.studies import cli, cli_json, edit

LINES = """\
supplier,item,quantity,unit_price,due_date,delivery_date
Alder,Disc,100,9,2021-03-01,2021-03-01
Birch,Disc,100,10,2021-12-01,2021-12-31
Alder,Pad,50,2,2021-05-01,2021-05-01
Birch,Pad,50,3,2021-05-01,2021-05-01
ALDER,Disc,100,11,2021-12-01,2022-01-01
Birch,Disc,300,10,2022-06-01,2022-06-01
Birch,Pad,100,3,2022-06-01,2022-06-01
Cedar,Clip,200,3,2022-12-31,2022-12-31
Birch,Disc,100,8,2023-02-01,2023-02-01
Cedar,Disc,100,12,2023-01-01,2023-12-31
Alder,Disc,999,1,2024-01-01,2024-01-01
"""
LATE = {"goal": "min", "ratio": ["units_late", "units_received"], "weight": 0}
STUDY = {"history": {"months": 12}, "criteria": {"cost": COST["cost"] | {"weight": 1}, "late": LATE}}
FIGURES = ("claimed", "realised", "covered", "moved", "beyond_deliveries")


def backtest(first="2021-12-31", last="2022-12-31", *flags, status=0):
    return cli_json("backtest", "study", "--from", first, "--to", last, "--no-track", *flags, status=status)


def figures(period):
    return [period[key] for key in FIGURES]


def totals(period, name):
    (found,) = (criterion for criterion in period["criteria"] if criterion["name"] == name)
    return [found[key] for key in ("planned", "realised", "real_split", "units")]


def test_two_folds_worked_by_hand():
    history_study(LINES, STUDY)
    document = backtest()
    first, second = document["folds"]
    assert [(fold["from"], fold["as_of"], fold["until"]) for fold in (first, second)] == [
        ("2021-01-01", "2021-12-31", "2022-12-31"),
        ("2022-01-01", "2022-12-31", "2023-12-31"),
    ]
    # Alder wins both items, and claims 150 of 2,150. Next year's 400 discs cost 4,100, and 4,400 from Alder.
    assert figures(first) == pytest.approx([150 / 2150, 1 - 4400 / 4100, 4100 / 5000, None, 300 / 400])
    assert totals(first, "cost") == [3600, 4400, 4100, 400]
    assert totals(first, "late") == [0, 400, 100, 400]
    assert first["not_covered"] == [
        {"item": "Clip", "paid": 600, "reason": "new, or too seldom bought before"},
        {"item": "Pad", "paid": 300, "reason": "Alder delivered none"},
    ]
    # Birch takes both from Alder, and claims 100 of 5,000. The 200 discs of 2023 cost 2,000, and 1,600 from Birch.
    assert figures(second) == pytest.approx([100 / 5000, 1 - 1600 / 2000, 1, 1, 100 / 200])
    assert figures(document) == pytest.approx([250 / 7150, 1 - 6000 / 6100, 6100 / 7000, 1, 4100 / 6000])
    assert totals(document, "late") == [0, 400, 200, 600]


def test_split_awards_freight_and_returns():
    lines = """\
supplier,item,quantity,unit_price,freight,delivery_date
Alder,Disc,100,9,0,2021-03-01
Birch,Disc,100,10,0,2021-03-01
Alder,Disc,100,8,100,2022-03-01
Birch,Disc,400,12,,2022-03-01
Birch,Disc,-100,12,,2022-04-01
"""
    rules = [{"limit": "share", "per": ["item", "supplier"], "max": 0.75}]
    history_study(lines, {"criteria": COST, "history": {"returns": "net"}, "rules": rules})
    document = backtest(last="2021-12-31")
    assert (document["paid"], document["cost_of_shares"]) == (900 + 3600, 300 * 9 + 100 * 12)


@pytest.mark.slow
@pytest.mark.parametrize("window", [{"months": 18}, {}, {"from": "2024-01-01", "to": "2024-12-31"}])
def test_no_line_after_the_as_of_date_reaches_a_plan(window):
    """The plan is the same whatever the later lines hold, and is the one that a file without them gives."""
    lines, as_of = drifting_market(3, items=4).lines, "2023-06-30"
    history = {"prices": "like-for-like", "shrinkage": 5, "min_deliveries": 2, "capacity_factor": 2}
    is_later = lines["delivery_date"] > as_of
    next_day = lines.assign(delivery_date="2023-07-01", unit_price=0.01, supplier=lines["supplier"].str.upper())
    rewritten = pd.concat([lines[~is_later], next_day, lines[is_later].assign(supplier="Newcomer", quantity=10**6)])
    folds = []
    for version in (lines, rewritten):
        history_study(version.to_csv(index=False), {"criteria": COST, "history": history | window})
        folds += backtest(as_of, as_of)["folds"]
    assert (folds[0]["allocation"], folds[0]["claimed"]) == (folds[1]["allocation"], folds[1]["claimed"])
    assert folds[0]["paid"] != folds[1]["paid"]

    start = {(): None, ("months",): "2022-01-01", ("from", "to"): "2022-07-01"}[tuple(window)]
    history_study(lines[~is_later].to_csv(index=False), {"criteria": COST, "history": history | {"from": start}})
    alone = cli_json("run", "study", "--no-track")
    assert [{key: line[key] for key in line if key != "share"} for line in folds[0]["allocation"]] == alone[
        "allocation"
    ]


def test_a_date_with_no_plan_or_no_future_is_said_and_not_pooled():
    history_study(LINES.rpartition("Alder,Disc,999")[0], STUDY)
    document = backtest("2020-12-31", "2023-12-31")
    assert [fold["status"] for fold in document["folds"]] == ["no_data", "optimal", "optimal", "optimal"]
    assert document["folds"][-1]["realised"] is None
    assert document["claimed"] == pytest.approx(250 / 7150)
    assert "after the 2 of 4 dates that could be judged" in backtest_view(document, 1).lead[1]
    assert "As of 2020-12-31 there is no plan" in document["warnings"][0]
    assert "Nothing was delivered in the months after 2023-12-31" in document["warnings"][1]
    assert "version 1 is its award as of 2023-12-31" in document["warnings"][-1]


def test_todays_quotes_are_named_as_a_look_ahead():
    history_study(LINES, STUDY, offers="supplier,item,unit_price\nAlder,Disc,9\nBirch,Disc,8\n")
    assert any("Every plan reads offers.csv as of today" in warning for warning in backtest()["warnings"])


def test_it_is_stored_and_shown_while_the_settings_stay():
    history_study(LINES.replace("Pad", "<b>Pad"), STUDY)
    cli_json("run", "study", "--no-track", "--as-of", "2022-12-31")
    printed = cli("backtest", "study", "--from", "2021-12-31", "--to", "2022-12-31", "--no-track").stdout
    sentence = "Past awards claimed to save 3.5%, and would have saved 1.6%. That covers 87% of what was paid."
    assert sentence in printed
    assert "cannot know whether a winner could have supplied more" in printed
    assert cli_json("run", "study", "--no-track", "--as-of", "2023-12-31")["version"] == 2
    cli_json("report", "--html", "page.html", "--excel", "book.xlsx")
    assert sentence in Path("page.html").read_text()
    assert "<b>Pad" not in Path("page.html").read_text()
    rows = list(openpyxl.load_workbook("book.xlsx")["Backtest"].values)
    assert rows[-1][:5] == ("all", None, None, pytest.approx(250 / 7150), pytest.approx(1 - 6000 / 6100))

    edit(Path("study/study.yaml"), "months: 12", "months: 24")
    cli_json("run", "study", "--no-track", "--as-of", "2023-12-31")
    cli_json("report", "--html", "page.html")
    assert sentence not in Path("page.html").read_text()


@pytest.mark.parametrize(
    ("words", "place", "message"),
    [
        (["2022-12-31", "2021-12-31"], "--from", "Swap them"),
        (["2021-12-31", "2022-12-31", "--every", 0], "--every", "from 1 to 120"),
        (["2021-12-31", "2022-12-31", "--ahead", 999], "--ahead", "from 1 to 120"),
        (["1950-12-31", "2022-12-31", "--every", 1], "--every", "865 dates"),
        (["2021-12-31", "9999-12-31"], "--to", "within the history"),
        (["2010-12-31", "2011-12-31"], "deliveries.csv", "no line is left"),
    ],
)
def test_a_senseless_request_is_refused_and_stores_nothing(words, place, message):
    history_study(LINES, STUDY)
    (fault,) = backtest(*words, status=2)["faults"]
    assert (fault["file"], message in fault["message"]) == (place, True)
    assert not Path("supplymix.duckdb").exists()


def test_a_study_with_no_deliveries_or_a_bad_later_line_is_refused():
    cli_json("init", "study")
    assert "no dated deliveries" in backtest(status=2)["error"]
    for file in Path("study").iterdir():
        file.unlink()
    history_study(LINES.replace("100,8,", "many,8,"), STUDY)
    assert [(fault["row"], fault["column"]) for fault in backtest(status=2)["faults"]] == [(10, "quantity")]


def test_month_ends_stay_month_ends_and_a_fixed_window_keeps_its_length():
    days = as_of_dates(date(2023, 2, 28), date(2024, 2, 29), 6)
    assert days == [date(2023, 2, 28), date(2023, 8, 31), date(2024, 2, 29)]
    fixed = History.model_validate({"from": date(2013, 1, 1), "to": date(2015, 12, 31)})
    assert window_ending(fixed, date(2012, 6, 30)) == (date(2009, 7, 1), date(2012, 6, 30))


def test_the_last_date_counts_though_its_month_is_longer():
    assert as_of_dates(date(2023, 6, 30), date(2023, 12, 30), 6) == [date(2023, 6, 30), date(2023, 12, 30)]


def test_a_scenario_may_name_a_supplier_of_later_days():
    history_study(LINES, STUDY | {"scenarios": {"no Cedar": {"exclude": {"supplier": ["Cedar"]}}}})
    assert [fold["status"] for fold in backtest()["folds"]] == ["optimal", "optimal"]
