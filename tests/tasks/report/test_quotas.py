"""Quotas: whole per cents that add up to 100, and the warnings about what rounding changes."""

import math
import random
from pathlib import Path

import openpyxl
import pytest

from supplymix import evaluate
from supplymix.tasks.report.quotas import largest_remainder
from support.studies import COST, cli, cli_json, write_study


def quotas_of(offers, quantity, settings=None, path="q.csv", **tables):
    """Run a study of the one item X, and return the quota file's lines and the warnings."""
    study = write_study({"cost": COST}, settings, offers=offers, demand=f"item,quantity\nX,{quantity}\nY,0", **tables)
    evaluate(study, store="supplymix.duckdb")
    done = cli_json("report", "--quotas", path)
    assert done["files"] == {"quotas": path}
    if path.lower().endswith(".xlsx"):
        return list(openpyxl.load_workbook(path).active.values), done["warnings"]
    return Path(path).read_text(encoding="utf-8-sig").splitlines(), done["warnings"]


@pytest.mark.parametrize(
    ("quantities", "quotas"),
    [
        ([1, 1, 1], [34, 33, 33]),
        ([7], [100]),
        ([1, 2, 4], [14, 29, 57]),  # 14.29, 28.57 and 57.14
        ([3, 5], [37, 63]),  # a tie goes to the larger
        ([0.145, 0.855], [14, 86]),
        ([0.285, 0.715], [28, 72]),
        ([1] * 6, [17, 17, 17, 17, 16, 16]),
    ],
)
def test_largest_remainder_by_hand(quantities, quotas):
    assert largest_remainder(quantities, [math.nan] * len(quantities)) == quotas


def test_a_tie_goes_to_the_supplier_with_room():
    assert largest_remainder([1500, 2500], [math.nan, 2500]) == [38, 62]
    assert largest_remainder([1500, 2500], [math.nan, 2520]) == [37, 63]


def test_quotas_add_up_and_each_is_within_one_of_its_share():
    draw = random.Random(1)
    for _ in range(100):
        quantities = [draw.lognormvariate(0, 4) for _ in range(draw.randint(1, 130))]
        quotas = largest_remainder(quantities, quantities)
        assert sum(quotas) == 100
        assert all(abs(quota - 100 * own / sum(quantities)) < 1 for quota, own in zip(quotas, quantities, strict=True))


def test_exact_shares_get_no_warning_and_names_stay_text_in_a_workbook():
    offers = "supplier,item,unit_price,capacity\n007,X,1,30\n=B,X,2,\nC,X,3,"
    assert quotas_of(offers, 200, path="q.XLSX") == (
        [("item", "supplier", "quota"), ("X", "007", 15), ("X", "=B", 85)],
        [],
    )
    lines, (warning,) = quotas_of(offers, 200)
    assert lines == ["item,supplier,quota", "X,007,15", "X,'=B,85"]
    assert "=B as '=B" in warning


def test_a_winner_that_rounds_to_nothing_is_listed_and_named():
    """996 at 1 and 4 at 11 cost 1,040. All 1,000 at 1 are more than A can supply."""
    lines, (zero, capacity, spend) = quotas_of("supplier,item,unit_price,capacity\nA,X,1,996\nB,X,11,", 1000)
    assert lines[1:] == ["X,A,100", "X,B,0"]
    assert "B for X (4 of 1,000)" in zero
    assert "A for X (100% is 1,000, against 996)" in capacity
    assert "1,000.00, which is -40.00 (-3.8%)" in spend


def test_more_than_a_hundred_winners():
    offers = "supplier,item,unit_price,capacity" + "".join(f"\nS{number:03},X,1,1" for number in range(103))
    lines, warnings = quotas_of(offers, 103)
    assert lines[1:] == [f"X,S{number:03},{int(number < 100)}" for number in range(103)]
    assert "0 for 3 order lines: S100 for X" in warnings[0]
    assert "X has 103" in warnings[1]


def test_a_lost_price_break_a_minimum_order_and_limits_are_told():
    """334 at 5 and 666 at 8 cost 6,998. By the quotas, 330 at 10 and 670 at 8 cost 8,660."""
    lines, warnings = quotas_of(
        "supplier,item,unit_price,capacity,min_order\nA,X,10,334,332\nB,X,8,,",
        1000,
        {"rules": [{"name": "cap", "limit": "share", "per": "supplier", "max": 0.667}]},
        suppliers="supplier,total_capacity\nB,668",
        price_breaks="supplier,item,min_quantity,unit_price\nA,X,334,5",
    )
    assert lines[1:] == ["X,A,33", "X,B,67"]
    assert warnings == [
        "The rounded quota is below the minimum order of 1 offer: A for X (33% is 330, against 332).",
        "The rounded quotas break the limit 'total_capacity': 670 for B against a max of 668.",
        "The rounded quotas break the limit 'cap': 67% for B against a max of 66.7%.",
        "Ordering by the rounded quotas would cost 8,660.00, which is +1,662.00 (+23.7%) against the award.",
    ]


def test_an_empty_award_has_only_the_header_and_another_format_is_refused():
    assert quotas_of("supplier,item,unit_price\nA,X,1", 0) == (["item,supplier,quota"], [])
    done = cli("report", "--quotas", "q.xls")
    assert (done.exit_code, Path("q.xls").exists()) == (2, False)
    assert ".csv or .xlsx" in done.stderr
