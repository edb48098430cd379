"""Packs, minimum orders, fixed costs and price breaks, worked by hand."""

import random

import pytest

from supplymix import InfeasibleError, InputError
from support.studies import COST, award, cli_json, column, evaluate, write_study

HUNDRED = "item,quantity\nDisc,100"


def cheapest(offers, demand=HUNDRED, settings=None, **tables):
    return evaluate({"cost": COST}, settings, offers=offers, demand=demand, **tables)


@pytest.mark.parametrize("quantities", ["whole", "continuous"])
def test_a_hundred_in_packs_of_twelve(quantities):
    result = cheapest("supplier,item,unit_price,pack_size\nA,Disc,2,12", settings={"quantities": quantities})
    assert (award(result), result.spend) == ({("A", "Disc"): 108}, 216)
    assert result.overbought.to_dict("records") == [{"item": "Disc", "demand": 100, "quantity": 108}]
    assert "more is bought: 108 of 'Disc' for a demand of 100" in result.warnings[0]


def test_nothing_is_overbought_where_the_demand_can_be_met_exactly():
    result = cheapest("supplier,item,unit_price,pack_size\nA,Disc,2,12\nB,Disc,9,")
    assert (award(result), len(result.overbought)) == ({("A", "Disc"): 96, ("B", "Disc"): 4}, 0)
    assert (result.surplus_would_save, len(result.warnings)) == (12, 1)  # 228 against nine packs for 216
    result = cheapest("supplier,item,unit_price,pack_size\nA,Disc,2,12\nB,Disc,3,18", "item,quantity\nDisc,30000001")
    assert award(result) == {("A", "Disc"): 29_999_988, ("B", "Disc"): 18}


@pytest.mark.parametrize("seed", range(12))
def test_the_least_quantity_that_two_packs_allow(seed):
    rng = random.Random(seed)
    small, large, demand = (
        rng.choice([7, 12, 144]),
        rng.choice([500, 1000, 1002]),
        rng.randrange(2000, 3 * 10 ** rng.randrange(4, 8)),
    )
    least = min(n * large + max(0, -((n * large - demand) // small)) * small for n in range(small + 1))
    result = cheapest(
        f"supplier,item,unit_price,pack_size\nA,Disc,1,{small}\nB,Disc,1.1,{large}", f"item,quantity\nDisc,{demand}"
    )
    fewest = min(n for n in range(small + 1) if n * large <= least and (least - n * large) % small == 0)
    assert (result.allocation["quantity"].sum(), award(result).get(("B", "Disc"), 0)) == (least, fewest * large)


def test_a_minimum_order_above_the_demand():
    offers = "supplier,item,unit_price,min_order\nA,Disc,1,150\nB,Disc,5,"
    assert award(cheapest(offers + "120")) == {("B", "Disc"): 120}
    assert award(cheapest(offers + "100")) == {("B", "Disc"): 100}
    with pytest.raises(InfeasibleError, match="0 as its packs and minimum orders allow"):
        cheapest("supplier,item,unit_price,min_order,capacity\nA,Disc,1,150,120")


def test_a_minimum_order_takes_volume_from_a_cheaper_offer():
    result = cheapest("supplier,item,unit_price,min_order,capacity\nA,Disc,1,,90\nB,Disc,2,25,")
    assert (award(result), result.spend) == ({("A", "Disc"): 75, ("B", "Disc"): 25}, 125)


BREAKS = "supplier,item,min_quantity,unit_price\nA,Disc,100,8\nA,Disc,50,9"


@pytest.mark.parametrize("quantities", ["whole", "continuous"])
@pytest.mark.parametrize(
    ("kind", "demand", "spend"),
    [("all-units", 99, 891), ("all-units", 100, 800), ("incremental", 100, 950), ("incremental", 101, 958)],
)
def test_a_quantity_exactly_on_a_break(kind, demand, spend, quantities):
    settings = {"price_breaks": kind, "quantities": quantities}
    result = cheapest(
        "supplier,item,unit_price\nA,Disc,10", f"item,quantity\nDisc,{demand}", settings, price_breaks=BREAKS
    )
    assert result.spend == column(result, "value")["cost"] == spend


def test_a_break_that_makes_moving_volume_pay():
    """With 120 to buy, B's 70 at 8.50 and A's 50 at 9 cost 1,045; A's 100 at 8 and B's 20 cost 970; A alone 960."""
    offers, demand = "supplier,item,unit_price,capacity\nA,Disc,10,110\nB,Disc,8.5,70", "item,quantity\nDisc,120"
    assert award(cheapest(offers, demand)) == {("A", "Disc"): 50, ("B", "Disc"): 70}
    result = cheapest(offers, demand, price_breaks=BREAKS)
    assert (award(result), result.spend) == ({("A", "Disc"): 110, ("B", "Disc"): 10}, 965)
    # The dearest plan stops just short of a break: 99 at 9 and 21 at 8.50.
    assert column(result, "upper")["cost"] == 1069.5


def test_criteria_on_the_price_see_the_tier_and_only_spend_sees_fixed_costs():
    criteria = {
        "spend": COST | {"weight": 1},
        "price": {"goal": "min", "value": "unit_price", "weight": 0},
        "share": {"goal": "min", "share": "unit_price", "weight": 0},
    }
    offers = "supplier,item,unit_price,transport_cost,fixed_cost\nA,Disc,10,1,40\nB,Disc,30,0,"
    result = evaluate(criteria, offers=offers, demand=HUNDRED, price_breaks=BREAKS)
    assert column(result, "value") == pytest.approx({"spend": 940, "price": 800, "share": 800 / 40})


def test_a_suppliers_fixed_cost_is_paid_once_and_spread_over_its_lines():
    offers = "supplier,item,unit_price\nA,Disc,1\nB,Disc,2\nA,Pad,3\nB,Pad,2.5"
    suppliers = "supplier,supplier_fixed_cost\nA,40\nB,200"
    result = cheapest(offers, HUNDRED + "\nPad,300", suppliers=suppliers)
    assert (result.spend, result.allocation["spend"].tolist()) == (1040, [110, 930])


def test_total_capacity_goes_where_it_saves_most():
    offers = "supplier,item,unit_price\nA,Disc,1\nB,Disc,2\nA,Pad,1\nB,Pad,5"
    result = cheapest(offers, HUNDRED + "\nPad,100", suppliers="supplier,total_capacity\nA,130.5\nB,")
    assert award(result) == {("A", "Disc"): 30, ("B", "Disc"): 70, ("A", "Pad"): 100}
    assert result.rule_groups[["rule", "group", "value"]].to_numpy().tolist() == [["total_capacity", "A", 130]]


def test_an_offer_with_no_price_takes_its_first_tiers():
    assert cheapest("supplier,item\nA,Disc", price_breaks=BREAKS + "\nA,Disc,1,11").spend == 800


@pytest.mark.parametrize(
    ("offers", "breaks", "words"),
    [
        (
            "unit_price\nA,Disc,1",
            BREAKS + "\nA,Disc,50.0,7",
            "price_breaks.csv, row 4, column min_quantity: duplicate: row 3",
        ),
        ("unit_price\nA,Disc,1", BREAKS + "\nA,Dsic,5,7", "row 4, column item: 'A' has no offer for 'Dsic'"),
        ("unit_price\nA,Disc,1", BREAKS + "\nA,Disc,,7", "row 4, column min_quantity: the cell is empty"),
        ("unit_price\nA,Disc,1", "supplier,item,unit_price\nA,Disc,1", "column min_quantity: this column is missing"),
        ("unit_price\nA,Disc,", BREAKS, "no price is known below the first break, at 50"),
        ("unit_price,pack_size\nA,Disc,10,2.5", BREAKS, "column pack_size: found 2.5, but orders are whole units"),
    ],
)
def test_faults(offers, breaks, words):
    with pytest.raises(InputError) as raised:
        cheapest(f"supplier,item,{offers}", price_breaks=breaks)
    assert words in str(raised.value)


@pytest.mark.slow
def test_a_version_with_breaks_replays_and_diffs():
    study = write_study(
        {"cost": COST}, offers="supplier,item,unit_price\nA,Disc,10", demand=HUNDRED, price_breaks=BREAKS
    )
    cli_json("run", study, "--no-track")
    (study / "price_breaks.csv").write_text(BREAKS.replace(",8", ",7"))
    assert cli_json("run", study, "--no-track")["spend"] == 700
    assert cli_json("replay", 1)["matches"]
    (edit,) = cli_json("diff", 1, 2)["inputs"]
    assert (edit["key"]["min_quantity"], edit["before"], edit["after"]) == ("100", 8, 7)
