"""What a delivery line means: returns, discounts, missing prices and dates, time zones, and lines that stand out."""

import os
import subprocess
import sys

import duckdb
import pytest

import supplymix
from support.history import history_study, summed

HEADER = "supplier,item,quantity,amount,due_date,delivery_date,rejected,Side\n"
RECEIVED = HEADER + "A,pin,100,1000,2024-01-01,2024-01-05,10,S\nA,pin,100,1200,2024-02-01,2024-02-01,0,S\n"
NET = {"history": {"returns": "net"}}
MARKED = {"negative_if": {"Side": ["H"]}}


def refused(study):
    with pytest.raises(supplymix.InputError) as raised:
        summed(study)
    return str(raised.value)


@pytest.mark.parametrize(
    ("figures", "units", "price"),
    [
        ("-40,-400,,2024-03-01,,S", 160, 1800 / 160),
        ("40,400,,2024-03-01,,H", 160, 1800 / 160),
        ("-40,-400,,2024-03-01,,H", 160, 1800 / 160),
        ("-40,400,,2024-03-01,,S", 160, 1800 / 160),
        ("40,(400),,2024-03-01,,S", 160, 1800 / 160),
        ("-40,,,2024-03-01,,S", 160, 11),  # no price: at the average
        ("0,-200,,2024-03-01,,S", 200, 10),  # a credit note
    ],
)
def test_a_return_comes_off_the_quantity_and_the_value_and_leaves_the_rates(figures, units, price):
    study = history_study(f"{RECEIVED}A,pin,{figures}\n", NET, MARKED)
    sums, warnings = summed(study, ["deliveries", "units_received", "units_late", "units_rejected", "unit_price"])
    assert sums == {("A", "pin"): [2, units, units / 2, units / 20, price]}
    assert "deliveries.csv: netted 1 return off what was received." in warnings


def test_an_offer_that_was_all_returned_is_left_out_and_counted():
    lines = RECEIVED + "B,pin,5,5,,2024-01-01,0,S\nB,pin,5,5,,2024-01-02,0,H\nC,pin,5,5,,2024-01-02,0,H\n"
    sums, warnings = summed(history_study(lines, NET, MARKED), ["units_received"])
    assert sums == {("A", "pin"): [200]}
    assert any("left out 3 lines of offers whose returns leave nothing" in warning for warning in warnings)


def test_a_marked_return_is_refused_or_left_out_like_a_negative_one():
    lines = RECEIVED + "A,pin,40,400,,2024-03-01,,H\n"
    assert "row 4, column quantity: negative_if marks" in refused(history_study(lines, None, MARKED))
    assert "returns: net" in refused(history_study(lines.replace(",40,", ",-40,")))
    left_out = history_study(lines, {"history": {"returns": "leave-out"}}, MARKED)
    assert summed(left_out, ["units_received"])[0] == {("A", "pin"): [200]}


@pytest.mark.parametrize(
    ("written_as", "cell"),
    [("percent", "20"), ("percent", "20%"), ("fraction", "0.2"), ("fraction", "20 %"), ("amount", "€20")],
)
def test_a_discount_comes_off_the_line(written_as, cell):
    lines = (
        f"supplier,item,quantity,unit_price,delivery_date,Off\nA,pin,10,10,2024-01-01,{cell}\nA,pin,10,10,2024-01-01,\n"
    )
    settings = {"columns": {"discount": "Off"}, "discount_as": written_as}
    assert summed(history_study(lines, None, settings), ["unit_price"])[0] == {("A", "pin"): [9]}


def test_a_discount_is_read_only_where_it_is_mapped_and_never_exceeds_the_price():
    lines = "supplier,item,quantity,unit_price,delivery_date,discount\nA,pin,10,10,2024-01-01,20\n"
    assert summed(history_study(lines), ["unit_price"])[0] == {("A", "pin"): [10]}
    as_fraction = {"columns": {"discount": "discount"}, "discount_as": "fraction"}
    assert "column discount: found 20, which is more than the price" in refused(history_study(lines, None, as_fraction))


@pytest.mark.parametrize("empty_prices", [False, True])
def test_history_needs_no_prices_beside_offers_that_have_them(empty_prices):
    rows = ["supplier,item,quantity,due_date,delivery_date", "A,pin,10,2024-03-01,2024-03-05"]
    rows.append("B,pin,10,2024-03-01,2024-02-28")
    lines = "\n".join(row + ("," + "amount" * (row is rows[0])) * empty_prices for row in rows)
    assert "price" in refused(history_study(lines))
    result = supplymix.evaluate(history_study(lines, offers="supplier,item,unit_price\nA,pin,4\nB,pin,4\n"))
    assert result.allocation[["supplier", "quantity", "spend"]].to_numpy().tolist() == [["B", 20, 80]]


def test_an_order_date_places_a_line_but_tells_no_lateness():
    lines = "supplier,item,quantity,amount,Ordered,due_date\n"
    lines += "A,pin,1,1,2023-05-01,2020-01-01\nA,pin,2,2,2024-05-01,2020-01-01\n"
    assert "order_date: HEADER" in refused(history_study(lines))
    window = {"history": {"from": "2024-01-01"}}
    result = supplymix.evaluate(history_study(lines, window, {"order_date": "Ordered"}))
    assert (result.spend, result.criteria["name"].tolist()) == (2, ["cost"])
    assert supplymix.evaluate(history_study(lines, None, {"undated": True})).spend == 3
    assert "the deliveries are undated" in refused(history_study(lines, window, {"undated": True}))


@pytest.mark.parametrize(
    "stamp",
    [
        "2024-01-10T16:00:00Z",
        "2024-01-11 01:00:00+09",
        "2024-01-10 11:00:00.0000000 -05:00",
        "2024-01-10 21:30+0530",
        "Jan 10 2024 4:00 PM UTC",
        "11 Jan 2024 12:30 AM GMT+08:30",
    ],
)
@pytest.mark.parametrize(("timezone", "late"), [(None, 0), ("Europe/Berlin", 0), ("Asia/Tokyo", 1)])
def test_one_moment_is_one_day_however_it_is_written(stamp, timezone, late):
    lines = f"supplier,item,quantity,amount,due_date,delivery_date\nA,pin,1,1,2024-01-10,{stamp}\n"
    sums, warnings = summed(history_study(lines, None, timezone and {"timezone": timezone}), ["units_late"])
    assert sums == {("A", "pin"): [late]}
    assert bool(warnings) == (timezone is None and stamp.startswith(("2024-01-11", "11 Jan")))


@pytest.mark.slow
def test_the_machines_time_zone_changes_nothing():
    study = history_study(None, {"history": {}})
    duckdb.execute(f"""COPY (SELECT 'A' supplier, 'pin' item, 1 quantity, 1 amount, DATE '2024-01-10' due_date,
        TIMESTAMPTZ '2024-01-10 16:00:00+00' delivery_date) TO '{study}/deliveries.parquet'""")
    script = "import supplymix; print(supplymix.evaluate('study').measures['late'].item())"
    done = subprocess.run([sys.executable, "-c", script], env=os.environ | {"TZ": "Asia/Tokyo"}, capture_output=True)
    assert done.stdout.strip() == b"0.0", done.stderr


def lines_of(*rows):
    return "supplier,item,quantity,unit_price,delivery_date\n" + "".join(f"{row},2024-01-01\n" for row in rows)


def test_a_line_that_is_most_of_the_spend_leads_the_warnings():
    study = history_study(lines_of("A,a,10,1", "A,b,10,1", "B,a,0,1", "B,a,10,1", "A,c,1,970"))
    assert summed(study, ["deliveries"])[1][0].startswith(
        "deliveries.csv, row 6: the line of 'A' for 'c' is 97.0% of all the spend"
    )


@pytest.mark.parametrize(
    ("odd", "said"),
    [
        ("A,a,1,60", "has 60 for one unit, far from the usual 10 "),
        ("A,a,10,1", "has 1 for one unit, far from the usual 10 "),
        ("A,a,1000,10", "has 1,000 units, far from the usual 10 "),
        ("A,a,50,14", None),
    ],
)
def test_a_line_far_from_its_offers_others_is_named(odd, said):
    usual = ["A,a,10,10"] * 4 + ["B,b,1000,10"] * 3
    warnings = summed(history_study(lines_of(*usual, odd)), ["deliveries"])[1]
    assert [said in warning and warning.startswith("deliveries.csv, row 9") for warning in warnings] == [True] * bool(
        said
    )
