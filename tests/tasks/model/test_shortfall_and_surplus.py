"""Where shortfall and surplus meet each other, the rules, and a demand that packs raise; worked by hand."""

from support.studies import COST, award, evaluate


def test_a_row_that_falls_short_has_no_surplus():
    """A must not have more than half of the demand, so its minimum order of 80 cannot be called 50 and 30 spare."""
    rules = [{"limit": "share", "per": "supplier", "max": 0.5}]
    result = evaluate(
        {"cost": COST},
        {"surplus": True, "shortfall": True, "rules": rules},
        offers="supplier,item,unit_price,min_order,capacity\nA,Disc,1,80,\nB,Disc,2,,30",
        demand="item,quantity\nDisc,100",
    )
    assert (award(result), result.uncovered["quantity"].tolist()) == ({("B", "Disc"): 30}, [70])


def test_what_packs_add_to_the_demand_is_not_uncovered():
    """One pack of discs leaves 1 of 11 uncovered, not 10 of 20. So the third pack does more good on the pads."""
    result = evaluate(
        {"cost": COST},
        {"shortfall": True},
        offers="supplier,item,unit_price,pack_size\nA,Disc,1,10\nA,Pad,1,10",
        suppliers="supplier,total_capacity\nA,30",
        demand="item,quantity\nDisc,11\nPad,30",
    )
    assert award(result) == {("A", "Disc"): 10, ("A", "Pad"): 20}


def test_a_share_of_a_raised_demand_is_checked_even_if_the_row_falls_short():
    """Packs of 12 raise 100 to 108, of which 45% allows four packs, though those are 48% of 100."""
    result = evaluate(
        {"cost": COST},
        {"shortfall": True, "rules": [{"limit": "share", "per": "supplier", "max": 0.45}]},
        offers="supplier,item,unit_price,pack_size\nA,Disc,1,12\nB,Disc,2,12",
        demand="item,quantity\nDisc,100",
    )
    assert (award(result), result.uncovered["quantity"].tolist()) == ({("A", "Disc"): 48, ("B", "Disc"): 48}, [4])


def test_the_packs_that_a_short_row_goes_without_are_not_paid_for():
    """Either row can be covered by a third pack, which leaves 1 in 11 of the other. One of discs costs less."""
    result = evaluate(
        {"cost": COST},
        {"shortfall": True},
        offers="supplier,item,unit_price,pack_size\nA,Disc,1,10\nA,Pad,2,10",
        suppliers="supplier,total_capacity\nA,30",
        demand="item,quantity\nDisc,11\nPad,11",
    )
    assert (result.spend, result.criteria["best_possible"][0], result.status) == (40, 40, "optimal")


def test_a_max_on_suppliers_holds_for_surplus_of_an_item_that_is_not_needed():
    """One spare pad would earn 10% off the discs, but the rule shuts A out of pads."""
    rules = [{"limit": "suppliers", "where": {"item": "Pad", "supplier": "A"}, "max": 0}]
    discounts = [{"supplier": "A", "basis": "items", "tiers": {2: 0.1}}]
    tables = {"offers": "supplier,item,unit_price\nA,Disc,10\nA,Pad,1", "demand": "item,quantity\nDisc,100\nPad,0"}
    assert evaluate({"cost": COST}, {"surplus": True, "discounts": discounts}, **tables).spend == 900.9
    assert evaluate({"cost": COST}, {"surplus": True, "discounts": discounts, "rules": rules}, **tables).spend == 1000
