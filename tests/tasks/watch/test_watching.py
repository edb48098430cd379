"""What a run stores and shows of the suppliers, on deliveries that are worked by hand."""

from datetime import date, timedelta
from pathlib import Path

import openpyxl
import pytest

from supplymix import evaluate
from supplymix.schemas.errors import TransientError
from supplymix.tasks import retry
from supplymix.tasks.ingest.history.receipts import open_receipts
from supplymix.tasks.ingest.locate import Source
from supplymix.tasks.ingest.stage import ingest
from supplymix.tasks.store.watches import emit_slips_once
from supplymix.tasks.watch import slips
from support.history import history_study, slipping_lines
from support.studies import COST, cli, cli_json, contents, query

STORE = Path("supplymix.duckdb")
HEADER = "supplier,item,quantity,unit_price,delivery_date\n"
BY_COST = {"criteria": {"cost": COST | {"weight": 1}}, "currency": "EUR"}


def watched(lines, settings=None, **tables):
    return evaluate(history_study(lines, BY_COST | (settings or {}), **tables), store=STORE).watch


def approve(day):
    cli_json("approve", 1)
    query(f"UPDATE approvals SET approved_at = '{day} 09:00'")


def test_a_scorecard_sums_each_month_and_its_index_ignores_the_mix():
    lines = """supplier,item,quantity,unit_price,due_date,delivery_date,rejected,freight
A,Bolt,900,1,2024-01-05,2024-01-09,9,10
A,Gear,100,50,2024-01-20,2024-01-20,1,0
A,Bolt,10,1,,2024-02-10,0,0
A,Gear,400,50,2024-02-01,2024-02-10,0,0
A,Shaft,1,700,2024-02-10,2024-02-10,0,0
A,Gear,-100,50,,2024-02-20,,
A,Bolt,100,1.1,2024-04-01,2024-04-01,0,0
B,Bolt,5,2,2024-04-01,2024-04-01,5,0
"""
    watched(lines, {"history": {"returns": "net"}})
    columns = (
        "supplier, month(period), deliveries, quantity, spend, late_share, late_unit_share, reject_share, price_index"
    )
    assert query(f"SELECT {columns} FROM supplier_scorecards ORDER BY ALL") == [
        ("A", 1, 2, 1000, 5910, 0.5, 0.9, 0.01, 100),
        ("A", 2, 3, 311, 15710, 0.5, pytest.approx(400 / 401), 0, 100),
        ("A", 4, 1, 100, 110, 0, 0, 0, 110),
        ("B", 4, 1, 5, 10, 0, 0, 1, None),
    ]


def test_a_long_history_goes_by_quarter_and_what_is_unknown_is_empty():
    cards = watched(HEADER + "A,Bolt,1,2,2021-02-10\nA,Bolt,1,3,2024-06-30\n").scorecards
    assert cards.period == "quarter"
    assert cards.rows[["period", "price_index"]].to_numpy().tolist() == [["2021-01-01", 100], ["2024-04-01", 150]]
    assert cards.rows[["late_share", "late_unit_share", "reject_share"]].isna().all(axis=None)


BEFORE = HEADER + "A,Bolt,100,1,2024-01-10\nB,Bolt,100,2,2024-01-10\nA,Nut,10,5,2024-01-10\nB,Nut,10,4,2024-01-10\n"


def test_straying_is_priced_at_what_was_paid_or_else_at_the_approved_price():
    assert watched(BEFORE).adherence is None
    approve("2024-03-01")
    assert watched(BEFORE).adherence.summary == "No delivery in the window is dated since version 1 was approved."
    since = "A,Bolt,60,1.5,2024-03-01\nB,Bolt,40,2,2024-03-02\nB,Bolt,999,2,2024-02-29\n"
    adherence = watched(BEFORE + since).adherence
    assert (adherence.followed, adherence.extra_cost, adherence.prices) == (pytest.approx(90 / 170), 20, "paid")

    # B has the nuts, at 4, and has delivered none since. The washers are in no award.
    adherence = watched(BEFORE + since + "A,Nut,30,3,2024-03-05\nA,Washer,10,4,2024-03-05\n").adherence
    assert adherence.summary == (
        "Since version 1 was approved, 34.6% of the spend has followed its shares, in 3 deliveries. Straying from them "
        "saved 10.00 EUR, at the prices paid since, or the approved version's where those cover too few units."
    )
    assert adherence.notes == ["Not compared: 1 item outside the award (Washer), with 13.3% of the spend since."]
    assert query("SELECT item, sum(extra_cost) FROM award_adherence GROUP BY ALL ORDER BY ALL") == [
        ("Bolt", 20),
        ("Nut", -30),
        ("Washer", None),
    ]


def since_approval(lines):
    watched(BEFORE)
    approve("2024-03-01")
    return watched(BEFORE + lines).adherence


def test_a_token_quantity_does_not_price_the_units_that_were_not_delivered():
    adherence = since_approval("A,Bolt,1,5,2024-03-02\nB,Bolt,1000,1.2,2024-03-02\n")
    assert (adherence.extra_cost, adherence.prices) == (200, "both"), "B's 1,000 at 0.20 above A's approved price"
    assert adherence.followed == pytest.approx(5 / 1205)


@pytest.mark.parametrize(
    ("lines", "extra_cost", "spend"),
    [
        ("b ,BOLT,900,,2024-03-02\n", 900, 1900),
        ("B,Bolt,900,0,2024-03-02\n", 900, 1900),
        ("B,Bolt,600,3,2024-03-02\nB,Bolt,300,,2024-03-03\n", 1800, 2800),
        ("B,Bolt,1,9,2024-03-02\nB,Bolt,899,,2024-03-03\n", 907, 1907),
    ],
)
def test_deliveries_with_no_price_yet_count_against_the_approved_shares(lines, extra_cost, spend):
    adherence = since_approval("A,Bolt,100,1,2024-03-02\n" + lines)
    assert (adherence.extra_cost, adherence.followed) == (extra_cost, pytest.approx(100 / spend))
    assert adherence.notes[0].startswith("With no price yet: 1 delivery, counted at")


def test_deliveries_with_no_price_yet_are_watched_and_reach_nothing_else():
    lines = "supplier,item,quantity,unit_price,due_date,delivery_date\n"
    for n in range(50):
        day = date(2024, 1, 1) + timedelta(n)
        lines += f"A,Bolt,10,{'' if n >= 38 else 2},{day - timedelta(n >= 38)},{day}\n"
    watch = watched(lines + "New,Gear,5,,2024-02-01,2024-02-01\n")
    assert [(slip.measure, round(slip.after * slip.deliveries)) for slip in watch.slips] == [("lateness", 12)]
    cards = query("SELECT supplier, deliveries, quantity, spend, price_index FROM supplier_scorecards ORDER BY ALL")
    assert cards == [("A", 19, 190, 140, 100), ("A", 31, 310, 620, 100), ("New", 1, 5, None, None)]
    with open_receipts(ingest(Source(Path("study")), Path()).receipts) as connection:
        assert connection.execute("SELECT count(*), count(value) FROM receipts").fetchall() == [(38, 38)]


def test_an_unpriced_line_that_another_export_repeats_or_prices_counts_once():
    header = "id," + HEADER
    first = header + "1,A,Bolt,10,,2024-01-05\n2,A,Bolt,20,,2024-01-06\n3,A,Bolt,40,1,2024-01-07\n"
    second = header + "1,A,Bolt,10,1,2024-01-05\n2,A,Bolt,20,,2024-01-06\n4,A,Bolt,80,,2024-01-08\n"
    rows = watched(None, deliveries={"file": "part*.csv", "key": "id"}, part1=first, part2=second).scorecards.rows
    assert rows[["deliveries", "quantity", "spend"]].to_numpy().tolist() == [[4, 150, 50]]


def test_deliveries_without_prices_are_valued_at_the_approved_quotes_whatever_the_spelling():
    lines = "supplier,item,quantity,delivery_date\nA,Bolt,100,2024-01-10\nB,Bolt,50,2024-03-10\n"
    watched(lines, offers="supplier,item,unit_price\nA,Bolt,1\nB,Bolt,3\n")
    approve("2024-03-01")
    adherence = watched(lines, offers="supplier,item,unit_price\nA,BOLT,1\nB,BOLT,9\n").adherence
    assert (adherence.followed, adherence.extra_cost, adherence.prices) == (0, 100, "approved")


@pytest.mark.parametrize(
    ("day", "note"),
    [
        ("2023-06-01", "The window starts on 2024-01-01, after the approval on 2023-06-01."),
        ("2025-06-01", "The window ends on 2024-12-31, before the approval on 2025-06-01."),
    ],
)
def test_a_window_that_misses_the_approval_is_named(day, note):
    window = {"history": {"from": date(2024, 1, 1), "to": date(2024, 12, 31)}}
    watched(BEFORE, window)
    approve(day)
    assert watched(BEFORE, window).adherence.notes[0].startswith(note)


def test_a_reused_version_is_watched_and_an_unchanged_run_adds_only_its_own_row():
    first = cli_json("run", study := history_study(slipping_lines(), BY_COST), "--no-track")
    before = contents()
    assert cli_json("run", study, "--no-track") == first | {"reused": True}
    assert [table for table, rows in contents().items() if rows != before[table]] == ["runs"]

    approve("2024-05-01")
    shown = cli("run", study, "--no-track").stdout
    assert "Slipped: A was late with 40.0% of its last 50 deliveries, against 10.0% of the 100 before." in shown
    assert "Straying from them cost 2,900.00 EUR, at the prices paid since." in shown, "B's 29 days at 100 more"
    assert contents()["scorecards"] == before["scorecards"]
    assert cli_json("show")["watch"]["adherence"]["extra_cost"] == 2900
    assert cli_json("replay", 1)["matches"]


def test_a_slip_is_emitted_once_even_if_it_no_longer_shows():
    def emitted(takes=True):
        handed = []
        emit_slips_once(STORE, "study", lambda slip: handed.append((slip["version"], slip["is_current"])) or takes)
        return handed

    watched(slipping_lines())
    assert [slip.number for slip in watched(slipping_lines(157)).slips] == [1]
    assert emitted(takes=False) == [(1, True)]
    assert watched(slipping_lines(), {"history": {"from": date(2024, 1, 1) + timedelta(100)}}).slips == ()
    assert emitted() == [(1, False)]
    watched(slipping_lines(164))
    assert emitted() == []


def test_a_store_that_is_locked_meanwhile_does_not_hide_the_award(monkeypatch):
    def locked(*_):
        raise TransientError("The store is held open.")

    monkeypatch.setattr(slips, "read_sightings", locked)
    monkeypatch.setattr(retry, "RETRY_DELAYS", ())
    result = evaluate(history_study(BEFORE, BY_COST), store=STORE)
    assert (result.version, result.watch) == (1, None)
    assert result.warnings[-1] == "The suppliers were not watched in this run. The store is held open."


@pytest.mark.slow
def test_the_report_shows_the_watch_and_keeps_names_as_text():
    lines = slipping_lines().replace("\nA,", "\n<i>$A$</i>,") + "".join(
        f"S{n},Nut,1,1,,2024-02-01\n" for n in range(200)
    )
    watched(lines + "B,Bolt,1,2,,2099-01-01\n")
    approve("2024-05-01")
    watched(lines + "B,Bolt,1,2,,2099-01-01\n")
    cli_json("report", "--html", "page.html", "--excel", "book.xlsx", "--why-not", 0)
    page = Path("page.html").read_text(encoding="utf-8")
    chart = page[page.index('id="chart-watch"') :].partition("</figure>")[0]
    assert "&lt;i&gt;$A$&lt;/i&gt;" in chart
    assert "<i>" not in page
    assert "2099" not in chart
    assert len(chart) < 100_000
    assert "190 more suppliers: see the workbook" in page
    assert "Straying from them cost 2,901.00 EUR" in page
    book = openpyxl.load_workbook("book.xlsx")
    assert book["Suppliers over time"].max_row == 1 + 2 + 3 + 200
    assert (book["Slips"]["A2"].value, book["Since approval"].max_row) == ("<i>$A$</i>", 3)
