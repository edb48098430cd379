"""What reads without a fault but is probably a mistake gets a warning, and a totals row is refused."""

import shutil

import pytest

from support.studies import CASE, COST, ROOT, cli_json, write_study


def warnings_for(offers, demand="item,quantity\nDisc,1", status=0, **settings):
    seen = cli_json("check", write_study({"cost": COST}, settings, offers=offers, demand=demand), status=status)
    return seen["error"] if status else seen["warnings"]


def test_the_papers_misprint_is_flagged_and_its_correction_is_not(case):
    assert cli_json("check", CASE)["warnings"] == []
    shutil.copy(ROOT / "tests" / "published" / "table5_offers_as_printed.csv", case / "offers.csv")
    (warning,) = cli_json("check", case)["warnings"]
    assert "row 6: units_rejected 1350 of 10905 units_received (0.124) of 'Supplier 2' for 'Item 1'" in warning


@pytest.mark.parametrize(
    ("prices", "flagged"), [([10, 11, 120], [4]), ([10, 1.1, 12], [3]), ([10, 30, 45], []), ([9, 90], [3])]
)
def test_a_price_far_from_its_peers(prices, flagged):
    warnings = warnings_for(
        "supplier,item,unit_price" + "".join(f"\nS{n},Disc,{price}" for n, price in enumerate(prices))
    )
    assert [warning.split(":")[0] for warning in warnings] == [f"offers.csv, row {row}" for row in flagged]


@pytest.mark.parametrize(
    ("one", "other", "near"),
    [
        ("Acme Ltd.", "ACME Limited", True),
        ("Müller GmbH", "Muller", True),
        ("Northwind Traders", "Northwnid Traders", True),
        ("Supplier 1", "Supplier 2", False),
        ("Supplier A", "Supplier B", False),
        ("VendorA", "VendorB", False),
    ],
)
def test_near_identical_suppliers(one, other, near):
    assert len(warnings_for(f"supplier,item,unit_price\n{one},Disc,1\n{other},Disc,1")) == near


def test_an_item_with_one_source():
    assert "Only one supplier offers 'Disc'" in warnings_for("supplier,item,unit_price\nTotal,Disc,1")[0]


OFFERS = "supplier,item,unit_price\nA,Disc,1\nA,Pad,2"


@pytest.mark.parametrize(
    ("offers", "demand", "place"),
    [
        (OFFERS + "\nTotal,,3", "item,quantity\nDisc,1", "offers.csv, row 4, column supplier"),
        (OFFERS + "\n,,3", "item,quantity\nDisc,1", "offers.csv, row 4, column item"),
        (OFFERS, "item,quantity\nDisc,1\nPad,2\nGrand Total,3", "demand.csv, row 4, column item"),
        (OFFERS, "item,quantity\nDisc,1\nTotal,1", "demand.csv, row 3, column item"),  # below a single row
        (OFFERS, "item,quantity\nDisc,1\nPad,2\nTOTAL:,7", "demand.csv, row 4, column item"),  # out of date
    ],
)
def test_a_totals_row(offers, demand, place):
    error = warnings_for(offers, demand, status=2)
    assert error.startswith(place)
    assert "a totals row. Remove the row, or leave it out with tables:" in error


def test_an_item_called_total_is_bought_if_it_is_offered():
    study = write_study({"cost": COST}, offers=OFFERS + "\nA,Total,5", demand="item,quantity\nDisc,1\nTotal,2")
    assert cli_json("run", "--no-track", study)["spend"] == 1 * 1 + 2 * 5


def test_an_unoffered_item_with_total_in_its_name_is_no_totals_row():
    study = write_study({"cost": COST}, offers=OFFERS, demand="item,quantity\nDisc,1\nTotal station,2")
    assert (
        "'Total station': the demand is 2, but nobody offers it"
        in cli_json("run", "--no-track", study, status=3)["error"]
    )


def test_the_setting_that_leaves_a_totals_row_out():
    tables = {"demand": {"exclude": {"item": ["Total"]}}}
    warnings = warnings_for(OFFERS, "item,quantity\nDisc,1\nPad,2\nTotal,3", tables=tables)
    assert warnings[0] == "demand.csv: left out 1 row by exclude on item."
