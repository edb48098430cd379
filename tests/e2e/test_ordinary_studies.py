"""Studies small enough to work by hand."""

import math

import pytest

from supplymix import InfeasibleError, InputError
from support.studies import COST, award, column, evaluate

DEMAND = "item,quantity\nDisc,100"
QUALITY = {"goal": "max", "value": "quality"}
OPPOSED = "supplier,item,unit_price,quality\nCheap,Disc,10,1\nGood,Disc,20,2"
CONTINUOUS = {"quantities": "continuous"}


def grade(phi):
    return (1 + math.tanh(phi)) / 2


def opposed(cost=None, quality=None, settings=None, demand=DEMAND):
    """With x units from Good of 100, quality's φ is 0.06x − 3 and cost's is the opposite."""
    criteria = {"cost": COST | {"weight": 3} | (cost or {}), "quality": QUALITY | {"weight": 1} | (quality or {})}
    return evaluate(criteria, settings, offers=OPPOSED, demand=demand)


def test_no_plan_reaches_a_half_on_every_criterion():
    # Each supplier alone serves one criterion, and φ = 0 takes half the demand. The two weightiest get it.
    result = evaluate(
        {name: {"goal": "max", "value": name, "weight": weight} for name, weight in {"a": 5, "b": 3, "c": 2}.items()},
        offers="supplier,item,unit_price,a,b,c\nA,Disc,1,1,0,0\nB,Disc,1,0,1,0\nC,Disc,1,0,0,1",
        demand=DEMAND,
    )
    assert award(result) == {("A", "Disc"): 50, ("B", "Disc"): 50}
    assert column(result, "satisfaction") == {"a": 0.5, "b": 0.5, "c": 0}
    assert column(result, "shortfall") == {"a": 0, "b": 0, "c": 0.5}
    assert result.score == pytest.approx(0.4)
    assert result.warnings == ["No plan reaches every aspiration, so 'c' gets a grade of 0.00 instead of 0.5."]


def test_one_criterion_needs_no_weight_and_takes_its_extremes():
    offers = "supplier,item,unit_price,transport_cost,capacity\nA,Disc,10,1,60\nB,Disc,9,3,\nC,Disc,15,0,70"
    result = evaluate({"cost": COST}, offers=offers, demand=DEMAND)
    assert award(result) == {("A", "Disc"): 60, ("B", "Disc"): 40}
    assert result.spend == 60 * 11 + 40 * 12
    assert (column(result, "lower"), column(result, "upper")) == ({"cost": 1140}, {"cost": 70 * 15 + 30 * 12})
    assert result.score == 1


def test_one_supplier():
    result = evaluate(
        {"cost": COST | {"weight": 1, "min_satisfaction": 0.9}, "quality": QUALITY | {"weight": 1}},
        offers="supplier,item,unit_price,quality\nA,Disc,10,3\nA,Pad,2,1",
        demand="item,quantity\nDisc,100\nPad,7",
    )
    assert award(result) == {("A", "Disc"): 100, ("A", "Pad"): 7}
    assert (result.spend, result.score) == (1014, 1)


@pytest.mark.parametrize("measure", [{"value": "faults"}, {"ratio": ["faults", "seen"]}, {"share": "faults"}])
def test_a_column_of_zeros_has_grade_1_and_no_say(measure):
    result = evaluate(
        {"cost": COST | {"weight": 1}, "faults": {"goal": "min", "weight": 9} | measure},
        offers="supplier,item,unit_price,faults,seen\nA,Disc,12,0,5\nB,Disc,10,0,8",
        demand=DEMAND,
    )
    assert award(result) == {("B", "Disc"): 100}
    assert column(result, "satisfaction") == {"cost": 1, "faults": 1}
    assert any("No plan can change 'faults'" in warning for warning in result.warnings)


@pytest.mark.parametrize("rows", [["A,Disc,10,70", "B,Disc,10,70"], ["B,Disc,10,70", "A,Disc,10,70"]])
def test_two_identical_offers_fill_in_order_of_name(rows):
    offers = "\n".join(["supplier,item,unit_price,capacity", *rows, "C,Disc,11,"])
    assert award(evaluate({"cost": COST}, offers=offers, demand=DEMAND)) == {("A", "Disc"): 70, ("B", "Disc"): 30}


@pytest.mark.parametrize("third", ["C,Disc,5,1", "C,Disc,50,2"], ids=["a tie", "no plan changes anything"])
def test_where_the_criteria_cannot_choose_the_cheaper_offer_wins(third):
    offers = f"supplier,item,unit_price,quality\nA,Disc,12,2\nB,Disc,10,2\n{third}"
    assert award(evaluate({"quality": QUALITY}, offers=offers, demand=DEMAND)) == {("B", "Disc"): 100}


def test_prices_that_differ_only_in_binary_noise_tie():
    offers = "supplier,item,unit_price,transport_cost,quality\nA,Disc,0.3,0,1\nB,Disc,0.1,0.2,2\nC,Disc,1,0,3"
    result = evaluate({"cost": COST | {"weight": 1}, "quality": QUALITY | {"weight": 1}}, offers=offers, demand=DEMAND)
    assert column(result, "lower")["quality"] == 200


def test_an_item_with_demand_0_gets_nothing_and_needs_no_offer():
    result = evaluate(
        {"cost": COST},
        offers="supplier,item,unit_price\nA,Disc,10\nB,Disc,11\nB,Pad,3",
        demand="item,quantity\nDisc,100\nPad,0\nHose,0",
    )
    assert award(result) == {("A", "Disc"): 100}


@pytest.mark.parametrize("item", ["Disc", "Hose"])
def test_no_demand_at_all_is_an_empty_award(item):
    result = opposed(demand=f"item,quantity\n{item},0")
    assert (award(result), result.spend) == ({}, 0)
    assert any("nothing to award" in warning for warning in result.warnings)


def test_one_expert():
    # After the cut VH is (0.825, 0.9, 1, 1) and M is (0.35, 0.4, 0.4, 0.475), a triangle.
    very_high, medium = (0.0375 * 0.875 + 0.1 * 0.95) / 0.1375, (0.35 + 0.4 + 0.475) / 3
    priorities = "criterion,Buyer\ncost,VH\nquality,M"
    result = evaluate({"cost": COST, "quality": QUALITY}, offers=OPPOSED, demand=DEMAND, priorities=priorities)
    assert result.weights["crisp"].tolist() == pytest.approx([very_high, medium])
    assert column(result, "weight")["cost"] == pytest.approx(very_high / (very_high + medium))


def test_an_abstaining_expert_is_left_out_of_the_mean():
    priorities = "criterion,One,Two,Absent,Notes\ncost,very high,,,low\nquality,m,H,,asked twice"
    result = evaluate({"cost": COST, "quality": QUALITY}, offers=OPPOSED, demand=DEMAND, priorities=priorities)
    assert result.weights.loc["cost", list("pqrs")].tolist() == [0.75, 0.9, 1, 1]
    assert result.weights.loc["quality", list("pqrs")].tolist() == pytest.approx([0.3, 0.575, 0.625, 0.9])


def test_a_scale_of_ones_own():
    scale = {"--": [0, 0, 0, 0.3], "-": [0.2, 0.2, 0.2, 0.2], "NO": {"trapezoid": [0.5, 0.6, 0.6, 0.7], "score": 0.9}}
    result = evaluate(
        {"cost": COST, "green": {"goal": "max", "rating": "green"}},
        {"scale": scale, "alpha": 0},
        offers="supplier,item,unit_price,green\nA,Disc,10,--\nB,Disc,20,no",
        demand=DEMAND,
        priorities="criterion,Buyer\ncost,NO\ngreen,-",
    )
    assert result.measures["green"].tolist() == pytest.approx([0.1, 0.9])
    assert column(result, "weight") == pytest.approx({"cost": 0.75, "green": 0.25})


def test_names_stay_text():
    result = evaluate(
        {"NO": {"goal": "max", "rating": "green"}},
        offers="supplier,item,unit_price,capacity\n007,12E3,1,30\nNA,12E3,1,30\nNO,12E3,1,\n7,12E3,1,",
        suppliers="supplier,green\n007,VH\nNA,H\nNO,M\n7,L",
        demand="item,quantity\n12E3,100",
    )
    assert award(result) == {("007", "12E3"): 30, ("NA", "12E3"): 30, ("NO", "12E3"): 40}
    assert result.criteria["name"].tolist() == ["NO"]


def test_aspirations_outweigh_weights_and_the_result_says_what_they_cost():
    result = opposed(cost={"weight": 99})
    assert award(result) == {("Cheap", "Disc"): 50, ("Good", "Disc"): 50}
    assert column(result, "aspiration_binds")["quality"]
    assert (result.spend, result.spend_without_aspirations) == (1500, 1000)
    assert result.score_without_aspirations == pytest.approx(0.99)


def test_an_aspiration_of_0_is_none():
    result = opposed(quality={"aspiration": 0})
    assert award(result) == {("Cheap", "Disc"): 100}
    assert result.spend_without_aspirations is None
    assert not result.criteria["aspiration_binds"].any()


@pytest.mark.slow
def test_a_floor_outranks_an_aspiration_and_holds_after_rounding():
    exact = (math.atanh(0.6) + 3) / 0.06
    assert award(opposed(quality={"min_satisfaction": 0.8}, settings=CONTINUOUS))["Good", "Disc"] == pytest.approx(
        exact
    )
    result = opposed(quality={"min_satisfaction": 0.79})  # 61.04 units, which must not round to 61
    assert award(result)["Good", "Disc"] == 62
    assert column(result, "satisfaction") == pytest.approx({"cost": grade(-0.72), "quality": grade(0.72)})
    assert column(result, "floor_binds") == {"cost": False, "quality": True}


@pytest.mark.slow
def test_a_floor_of_1_is_the_best_bound():
    assert award(opposed(quality={"min_satisfaction": 1})) == {("Good", "Disc"): 100}


def test_floors_in_conflict_are_named_with_how_high_each_could_go():
    with pytest.raises(InfeasibleError) as raised:
        opposed({"min_satisfaction": 0.7}, {"min_satisfaction": 0.6})
    assert "'cost' asks for 0.7, and can reach 0.4 while" in str(raised.value)
    assert "'quality' asks for 0.6, and can reach 0.3 while" in str(raised.value)


@pytest.mark.slow
def test_floors_that_only_a_fraction_meets():
    floor, odd = {"min_satisfaction": 0.5}, "item,quantity\nDisc,101"
    assert award(opposed(floor, floor, CONTINUOUS, odd))["Good", "Disc"] == pytest.approx(50.5)
    with pytest.raises(InfeasibleError, match=r"(?s)in whole units.*'cost' asks for 0.5, and can reach 0.485"):
        opposed(floor, floor, demand=odd)


def test_a_shortfall_that_rounding_causes_is_called_so():
    result = opposed(demand="item,quantity\nDisc,101")
    assert award(result) == {("Cheap", "Disc"): 51, ("Good", "Disc"): 50}
    premium, shortfall = result.warnings
    assert "costs 49.5% more" in premium
    assert shortfall == "Orders are in whole units, so 'quality' gets a grade of 0.49 instead of 0.5."


def test_one_unit_goes_to_the_compromise_that_the_lp_passes_over():
    offers = f"{OPPOSED}\nFair,Disc,15.1,1.49"
    criteria = {"cost": COST | {"weight": 1}, "quality": QUALITY | {"weight": 1}}
    assert award(evaluate(criteria, offers=offers, demand="item,quantity\nDisc,1")) == {("Fair", "Disc"): 1}


@pytest.mark.parametrize("pins", [{"lower": 120, "upper": 200}, {"lower": 1.2, "per_unit": True}])
def test_a_pin_moves_the_middle(pins):
    result = opposed(cost={"aspiration": 0}, quality=pins)
    assert award(result)["Good", "Disc"] == 60
    assert (column(result, "lower")["quality"], column(result, "upper")["quality"]) == (120, 200)


def test_passing_the_best_bound_earns_nothing():
    result = opposed({"aspiration": 0, "upper": 2000, "lower": 1300}, {"aspiration": 0})
    assert award(result) == {("Cheap", "Disc"): 70, ("Good", "Disc"): 30}


def test_a_pin_that_crosses_the_other_bound_is_an_error():
    with pytest.raises(InputError, match=r"criteria.quality.lower: found 250, which is not below the upper bound, 200"):
        opposed(quality={"lower": 250})


def test_a_pin_that_was_meant_per_unit_is_pointed_out():
    assert any("unless per_unit" in warning for warning in opposed(cost={"lower": 10, "upper": 20}).warnings)


def test_bounds_from_extremes():
    criteria = {"cost": COST | {"weight": 1}, "quality": QUALITY | {"weight": 1}}
    result = evaluate(criteria, {"bounds_from": "extremes"}, offers=f"{OPPOSED}\nPoor,Disc,30,0", demand=DEMAND)
    assert column(result, "lower") == {"cost": 1000, "quality": 0}
    assert column(result, "upper") == {"cost": 3000, "quality": 200}


def test_a_criterion_of_weight_0_is_reported_but_takes_no_part():
    result = opposed(quality={"weight": 0})
    assert award(result) == {("Cheap", "Disc"): 100}
    quality = result.criteria.set_index("name").loc["quality"]
    assert quality["value"] == 100
    assert quality[["lower", "upper", "satisfaction"]].isna().all()


@pytest.mark.parametrize(
    ("settings", "demand", "expected"),
    [(None, "10.2", (6, 5)), (CONTINUOUS, "10.2", (6.7, 3.5)), (None, "10.000000000000002", (6, 4))],
)
def test_fractional_demand_and_capacity(settings, demand, expected):
    offers = "supplier,item,unit_price,capacity\nA,Disc,1,6.7\nB,Disc,2,"
    result = evaluate({"cost": COST}, settings, offers=offers, demand=f"item,quantity\nDisc,{demand}")
    assert result.allocation["quantity"].tolist() == pytest.approx(expected)
    assert any("rounded up" in warning for warning in result.warnings) == (sum(expected) == 11)


@pytest.mark.parametrize(("missing", "disc", "hose"), [("worst", 0.3, 0.9), ("mean", 0.2, 1.3 / 3), (0.05, 0.05, 0.05)])
def test_a_stand_in_comes_from_the_items_offers_or_else_from_all(missing, disc, hose):
    result = evaluate(
        {"rejects": {"goal": "min", "ratio": ["bad", "seen"], "missing": missing}},
        offers="supplier,item,bad,seen\nA,Disc,1,10\nB,Disc,3,10\nNew,Disc,0,0\nA,Pad,9,10\nNew,Hose,,",
        demand="item,quantity\nDisc,1\nPad,1\nHose,1",
    )
    assert result.measures["rejects"]["New"].to_dict() == pytest.approx({"Disc": disc, "Hose": hose})
    assert any("is not known for 2 offers" in warning for warning in result.warnings)
    assert result.spend is None


def test_an_offers_own_cell_wins_over_its_suppliers():
    result = evaluate(
        {"green": {"goal": "max", "rating": "green"}},
        offers="supplier,item,unit_price,green\nA,Disc,10,L\nA,Pad,2,",
        suppliers="supplier,green,transport_cost\nA,VH,0.5",
        demand="item,quantity\nDisc,10\nPad,10",
    )
    assert result.measures["green"].tolist() == [0.22, 0.91]
    assert result.spend == 130
