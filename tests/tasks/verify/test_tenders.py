"""The check of a tender, on plans that were costed by hand: it passes the right one, and catches each wrong one."""

import math
from dataclasses import replace

import pandas as pd
import pytest

from supplymix.schemas.handoffs import Amendments
from supplymix.schemas.results import ClaimedCriterion, PlanClaim
from supplymix.schemas.study import Study
from supplymix.tasks.verify.check import PlanCheck
from support.studies import COST, frame

TEXT = {"supplier", "item", "site", "quarter", "bid", "package", "offered_for", "name", "group", "basis"}
SITES = "item,site,quantity\nDisc,North,60\nDisc,South,40"
PARTS = "item,quantity\nDisc,60\nPad,40"


def table(text):
    """Read CSV text as a snapshot holds it: every number is a float."""
    rows = frame(text)
    numbers = rows.select_dtypes("number").columns
    return rows.astype({name: "str" if name in TEXT else float for name in {*numbers, *(TEXT & set(rows))}})


class Case:
    """A study's check, and the claims that it is shown.

    A plan is CSV text with each line's keys, quantity and spend, and in `cost` and the like its listed measures.
    """

    def __init__(self, settings, amendments=None, **tables):
        self.study = Study.model_validate({"name": "tender", "criteria": {"cost": COST}} | settings)
        self.check = PlanCheck(self.study, {name: table(text) for name, text in tables.items()}, amendments)

    def faults(self, plan, values=None, **lists):
        rows = table(plan)
        keys = self.study.key_columns.of_lines(rows.columns).offer
        rows[keys] = rows[keys].fillna("")
        rows = rows if "spend" in rows else rows.assign(spend=rows["quantity"] * rows["cost"])
        spend, names = math.fsum(rows["spend"]), list(self.study.criteria)
        criteria = {name: ClaimedCriterion(value) for name, value in ({"cost": spend} | (values or {})).items()}
        none = pd.DataFrame(columns=[*self.study.key_columns.demand, "quantity"])
        claim = PlanClaim(rows.drop(columns=names), spend, none, rows.set_index(keys)[names], criteria, {})
        claim = replace(claim, **{name: none if text is None else table(text) for name, text in lists.items()})
        return [f"{fault.kind}: {fault.message}" for fault in self.check.violations(claim)]


def by_site(*lines):
    return "\n".join(["supplier,item,site,quantity,cost", *lines])


def test_each_site_needs_its_own_demand_from_an_offer_that_serves_it():
    offers = "supplier,item,site,unit_price\nA,Disc,North,10\nB,Disc,,12"
    case = Case({"demand_by": "site"}, offers=offers, demand=SITES)
    assert case.faults(by_site("A,Disc,North,60,10", "B,Disc,South,40,12")) == []
    assert case.faults(by_site("A,Disc,North,61,10", "B,Disc,South,39,12")) == [
        "demand: The plan buys 61 of 'Disc' (site North), 1 over its demand of 60.",
        "demand: The plan buys 39 of 'Disc' (site South), 1 under its demand of 40.",
    ]
    faults = case.faults(by_site("A,Disc,North,60,10", "A,Disc,South,40,10"))
    assert faults[0] == "offer: 'A' gets 40 of 'Disc' (site South), which it does not offer."


def test_an_offer_may_leave_one_of_two_columns_open():
    demand = "item,site,quarter,quantity\nDisc,North,Q1,5\nDisc,North,Q2,6\nDisc,South,Q1,7"
    offers = "supplier,item,quarter,unit_price\nA,Disc,Q1,10\nB,Disc,,12"
    case = Case({"demand_by": ["site", "quarter"]}, offers=offers, demand=demand)
    plan = "supplier,item,site,quarter,quantity,cost\nA,Disc,North,Q1,5,10\nA,Disc,South,Q1,7,10\n"
    assert case.faults(plan + "B,Disc,North,Q2,6,12") == []
    assert "(site North, quarter Q2), which it does not offer" in case.faults(plan + "A,Disc,North,Q2,6,10")[0]


def test_a_sites_own_offer_and_the_any_site_offer_keep_their_own_terms():
    offers = "supplier,item,site,unit_price,capacity\nA,Disc,North,9,20\nA,Disc,,10,"
    case = Case({"demand_by": "site"}, offers=offers, demand=SITES)
    plan = "supplier,item,site,offered_for,quantity,cost\nA,Disc,South,any site,40,10\n"
    assert case.faults(plan + "A,Disc,North,,20,9\nA,Disc,North,any site,40,10") == []
    assert case.faults(plan + "A,Disc,North,,40,9\nA,Disc,North,any site,20,10") == [
        "capacity: 'A' gets 40 of 'Disc' (site North), above its capacity of 20."
    ]


@pytest.mark.parametrize(
    ("north", "south", "fault"),
    [
        (20, 20, None),
        (30, 30, "capacity: 'A' gets 60 of 'Disc' over the 2 rows that the offer serves, above its capacity of 50."),
        (10, 10, "min_order: 'A' gets 20 of 'Disc' over the 2 rows that the offer serves, below its minimum order"),
        (25, 15, "pack_size: 'A' gets 25 of 'Disc' (site North), which is not whole packs of 10."),
    ],
)
def test_capacity_and_minimum_order_hold_for_the_total_and_packs_for_each_line(north, south, fault):
    offers = "supplier,item,unit_price,capacity,min_order,pack_size\nA,Disc,10,50,30,10\nB,Disc,12,,,"
    lines = [f"A,Disc,North,{north},10", f"A,Disc,South,{south},10"]
    lines += [f"B,Disc,North,{60 - north},12", f"B,Disc,South,{40 - south},12"]
    faults = Case({"demand_by": "site"}, offers=offers, demand=SITES).faults(by_site(*lines))
    assert faults[0].startswith(fault) if fault else not faults


@pytest.mark.parametrize(("kind", "north", "south"), [("all-units", 510, 340), ("incremental", 606, 404)])
def test_breaks_and_the_fixed_cost_go_by_the_total_and_are_shared_by_quantity(kind, north, south):
    """100 units cost 800, or 80 × 10 + 20 × 8 = 960, and 50 is paid once."""
    case = Case(
        {"demand_by": "site", "price_breaks": kind},
        offers="supplier,item,unit_price,fixed_cost\nA,Disc,10,50",
        demand=SITES,
        price_breaks="supplier,item,min_quantity,unit_price\nA,Disc,80,8",
    )
    plan = "supplier,item,site,quantity,cost,spend\nA,Disc,North,60,10,{}\nA,Disc,South,40,10,{}"
    assert case.faults(plan.format(north, south)) == []
    assert "The spend on 'Disc' (site North) from 'A'" in case.faults(plan.format(north + 20, south - 20))[0]
    assert "in all, is not what the prices give" in case.faults(plan.format(650, 450))[0]


def test_tables_that_are_lines_already_may_shut_one_site_out():
    offers = "supplier,item,site,offer number,unit_price,capacity\nA,Disc,North,0,10,0\nA,Disc,South,0,10,70\n"
    offers += "B,Disc,North,1,12,90\nB,Disc,South,1,13,90"
    case = Case({"demand_by": "site"}, offers=offers, demand=SITES)
    assert case.faults(by_site("B,Disc,North,60,12", "A,Disc,South,40,10")) == []
    assert case.faults(by_site("A,Disc,North,60,10", "B,Disc,South,40,13")) == [
        "capacity: 'A' gets 60 of 'Disc' (site North), above its capacity of 0."
    ]
    assert "above its capacity of 90" in case.faults(by_site("B,Disc,North,60,12", "B,Disc,South,40,13"))[0]


def test_a_what_if_changes_the_demand_of_one_row():
    more = Amendments(demand={("Disc", "South"): 45.0})
    case = Case({"demand_by": "site"}, more, offers="supplier,item,unit_price\nA,Disc,10", demand=SITES)
    assert case.faults(by_site("A,Disc,North,60,10", "A,Disc,South,45,10")) == []
    assert "5 under its demand of 45" in case.faults(by_site("A,Disc,North,60,10", "A,Disc,South,40,10"))[0]


def test_alternatives_have_their_own_breaks_and_count_as_one_supplier():
    rules = [{"limit": "suppliers", "max": 1}, {"name": "sole", "limit": "share", "where": {"sourcing": "single"}}]
    rules[1] |= {"per": "bid", "max": 0.9}
    case = Case(
        {"alternatives": "bid", "rules": rules},
        offers="supplier,item,bid,unit_price\nA,Disc,air,10\nA,Disc,sea,9",
        demand="item,quantity\nDisc,60",
        price_breaks="supplier,item,bid,min_quantity,unit_price\nA,Disc,sea,20,8",
    )
    plan = "supplier,item,bid,quantity,cost,spend\n"
    assert case.faults(plan + "A,Disc,air,30,10,300\nA,Disc,sea,30,9,240") == []
    assert "not what the prices give: 540" in case.faults(plan + "A,Disc,air,30,10,240\nA,Disc,sea,30,9,240")[0]
    assert case.faults(plan + "A,Disc,sea,60,9,480") == ["rule: 'sole' is 1 for sea, above its max of 0.9."]


@pytest.mark.parametrize(
    ("lines", "fault"),
    [
        ("A,Disc,P,60,9\nA,Pad,P,30,4\nA,Pad,,10,5", None),
        ("A,Disc,,60,10\nA,Pad,,40,5", None),
        (
            "A,Disc,P,60,9\nA,Pad,,40,5",
            "0 of 'Pad' (package P), but its bundle 'P' wins whole or not at all, and has 30",
        ),
        ("A,Disc,P,50,9\nA,Disc,,10,10\nA,Pad,P,30,4\nA,Pad,,10,5", "50 of 'Disc' (package P), but its bundle"),
        ("A,Disc,Q,60,8\nA,Pad,,40,5", "its bundle 'Q' cannot win"),
    ],
)
def test_a_bundle_wins_whole_or_not_at_all(lines, fault):
    offers = "supplier,item,package,unit_price,capacity\nA,Disc,,10,\nA,Pad,,5,\nA,Disc,P,9,\nA,Pad,P,4,30\n"
    case = Case({"bundles": "package"}, offers=offers + "A,Disc,Q,8,\nA,Pad,Q,3,0\nB,Pad,P,4,", demand=PARTS)
    faults = case.faults("supplier,item,package,quantity,cost\n" + lines)
    assert [found.startswith("bundle: ") and fault in found for found in faults] == ([True] if fault else [])


def test_under_surplus_a_bundle_is_rounded_up_to_packs_and_minimum_orders():
    offers = "supplier,item,package,unit_price,pack_size,min_order\nA,Disc,P,9,25,\nA,Pad,P,4,,50"
    case = Case({"bundles": "package", "surplus": True}, offers=offers, demand=PARTS)
    plan = "supplier,item,package,quantity,cost\nA,Disc,P,{},9\nA,Pad,P,{},4"
    assert case.faults(plan.format(75, 50)) == []
    assert [fault[-15:] for fault in case.faults(plan.format(100, 51))] == ["has 75 of that.", "has 50 of that."]


def surplus_case(*rules):
    criteria = {"cost": COST, "quality": {"goal": "max", "value": "quality"}}
    offers = "supplier,item,unit_price,quality\nA,Clip,2,3\nB,Clip,9,5"
    settings = {"surplus": True, "criteria": criteria, "rules": rules}
    return Case(settings, offers=offers, demand="item,quantity\nClip,60")


SURPLUS_PLAN = "supplier,item,quantity,surplus,cost,quality\nA,Clip,100,{},2,3\nB,Clip,10,{},9,5"


def test_surplus_must_be_stated_truly_and_earns_nothing():
    case, plan = surplus_case(), SURPLUS_PLAN.format(50, 0)
    assert case.faults(plan, {"quality": 200}, uncovered=None, overbought="item,quantity\nClip,110") == []
    assert "reported as 350, but the measures give 200" in case.faults(plan, {"quality": 350})[0]
    assert "overbought quantity of 'Clip' is reported as 0, but is 110" in case.faults(plan, uncovered=None)[0]
    assert "surplus quantity of 'Clip' is reported as 40, but is 50" in case.faults(SURPLUS_PLAN.format(40, 0))[0]
    assert "of which 20 cannot be surplus" in case.faults(SURPLUS_PLAN.format(30, 20))[0]


def test_a_plan_that_states_no_surplus_must_only_cover_the_demand():
    plan = "supplier,item,quantity,cost,quality\nA,Clip,{},2,3"
    assert surplus_case().faults(plan.format(100), {"quality": 180}) == []
    assert "1 under its demand of 60" in surplus_case().faults(plan.format(59))[0]


@pytest.mark.parametrize(
    ("rule", "found"),
    [
        ({"limit": "quantity", "max": 100}, "110"),
        ({"limit": "spend", "max": 200}, "290"),
        ({"limit": "total", "of": "cost", "max": 200}, "290"),
        ({"limit": "suppliers", "max": 1}, "2"),
        ({"limit": "count", "of": "supplier", "max": 1}, "2"),
        ({"limit": "suppliers", "min": 2}, "1"),
        ({"limit": "count", "of": "supplier", "min": 2}, "1"),
        ({"limit": "share", "where": {"supplier": "B"}, "min": 0.1}, "0"),
        ({"limit": "total", "of": "quality", "min": 200}, "180"),
        ({"limit": "average", "of": "quality", "min": 3.1}, "3"),
    ],
)
def test_which_limits_see_the_surplus(rule, found):
    """All of B's 10 units are surplus."""
    (fault,) = surplus_case(rule | {"name": "it"}).faults(SURPLUS_PLAN.format(40, 10))
    assert fault.startswith(f"rule: 'it' is {found},")


def test_under_shortfall_less_may_be_bought_but_must_be_listed():
    rules = [{"limit": "share", "per": "item", "max": 0.9}]  # of the whole demand
    case = Case({"shortfall": True, "rules": rules}, offers="supplier,item,unit_price\nA,Disc,10", demand=PARTS)
    plan = "supplier,item,quantity,cost\nA,Disc,{},10"
    assert case.faults(plan.format(50), uncovered="item,quantity\nDisc,10\nPad,40") == []
    assert case.faults(plan.format(50), uncovered="item,quantity\nDisc,9") == [
        "figures: The uncovered quantity of 'Disc' is reported as 9, but is 10.",
        "figures: The uncovered quantity of 'Pad' is reported as 0, but is 40.",
    ]
    assert "1 over its demand" in case.faults(plan.format(61))[0]


def charged_case(waived_from, *rules):
    charges = [{"name": "delivery", "per": ["supplier", "site"], "amount": "fee", "waived_from": waived_from}]
    discounts = [{"supplier": "A", "tiers": {1: 0.1}}]
    return Case(
        {"demand_by": "site", "charges": charges, "discounts": discounts, "rules": rules},
        offers="supplier,item,unit_price,transport_cost\nA,Disc,10,1\nA,Pad,5,1",
        demand="item,site,quantity,fee\nDisc,North,30,20\nPad,North,10,20\nDisc,South,40,7",
    )


CHARGED_PLAN = (
    "supplier,item,site,quantity,cost,spend\nA,Disc,North,30,11,{}\nA,Pad,North,10,6,{}\nA,Disc,South,40,11,{}"
)


def test_a_charge_is_shared_by_quantity_and_waived_by_goods_before_discounts_and_transport():
    """North's goods cost 350, and 390 with transport. South's cost 400, and 360 after the discount."""
    case, plan = charged_case(380), CHARGED_PLAN.format(315, 60, 400)
    listed = 'name,group,amount,paid,goods,waived_from\ndelivery,"A, North",20,20,350,380\n'
    assert case.faults(plan, charges=listed + 'delivery,"A, South",7,0,400,380') == []
    assert charged_case(400).faults(plan) == []
    assert "not what the prices give: 782" in charged_case(400.01).faults(plan)[0]
    assert "The spend on 'Disc' (site North)" in case.faults(CHARGED_PLAN.format(310, 65, 400))[0]
    assert case.faults(plan, charges=listed + 'delivery,"A, South",7,7,400,380') == [
        "figures: For the charge 'delivery' for A, South, paid is reported as 7.0, but is 0.0."
    ]
    assert case.faults(plan, charges=listed + 'delivery,"A, West",7,0,400,380') == [
        "figures: The charge 'delivery' for A, South is not reported.",
        "figures: The charge 'delivery' for A, West is reported, but the plan has none such.",
    ]


@pytest.mark.parametrize(("where", "spend"), [({"site": "North"}, 375), ({"item": "Disc"}, 700)])
def test_a_rule_sees_a_charge_only_if_it_holds_all_the_lines_that_share_it(where, spend):
    case = charged_case(380, {"name": "budget", "limit": "spend", "where": where, "max": 1})
    assert case.faults(CHARGED_PLAN.format(315, 60, 400)) == [f"rule: 'budget' is {spend}, above its max of 1."]


@pytest.mark.parametrize(("basis", "volume"), [("spend", 700), ("quantity", 100), ("items", 2)])
def test_a_discount_is_due_from_exactly_its_threshold(basis, volume):
    """The break makes the goods 500 + 200."""
    tables = {
        "offers": "supplier,item,unit_price\nA,Disc,11\nA,Pad,4",
        "demand": "item,site,quantity\nDisc,North,30\nDisc,South,20\nPad,South,50",
        "price_breaks": "supplier,item,min_quantity,unit_price\nA,Disc,50,10",
    }
    plan = (
        "supplier,item,site,quantity,cost,spend\nA,Disc,North,30,11,270\nA,Disc,South,20,11,180\nA,Pad,South,50,4,180"
    )
    reached, missed = (
        Case({"demand_by": "site", "discounts": [{"supplier": "A", "basis": basis, "tiers": tiers}]}, **tables)
        for tiers in ({1: 0.05, volume: 0.1, 1000: 0.2}, {1: 0.05, volume + 0.01: 0.1})
    )
    columns = "name,supplier,basis,volume,tier,rate,saving,next_tier,next_rate,to_next_tier"
    figures = [volume, volume, 0.1, 70, 1000, 0.2, 1000 - volume]

    def listed(figures):
        return f"{columns}\ndiscount 1,A,{basis},{','.join(map(str, figures))}"

    assert reached.faults(plan, discounts=listed(figures)) == []
    assert "not what the prices give: 665" in missed.faults(plan)[0]
    for position, column in enumerate(columns.split(",")[3:]):
        wrong = [figure * (1.001 if place == position else 1) for place, figure in enumerate(figures)]
        (fault,) = reached.faults(plan, discounts=listed(wrong))
        assert f"'discount 1' of 'A', {column} is reported as" in fault


@pytest.mark.parametrize("price_formula", [{}, {"unit_price": "list_price"}])
def test_rates_add_up_and_formulas_follow_the_discounted_price(price_formula):
    """Discs get 10% + 20% and cost 7, pads get 10% and cost 4.5, and transport is a tenth of that."""
    discounts = [
        {"supplier": "A", "tiers": {800: 0.1}},
        {"supplier": "A", "tiers": {600: 0.2}, "where": {"item": "disc"}},
    ]
    criteria = {"cost": COST, "price": {"goal": "min", "value": "unit_price"}, "duty": {"goal": "min", "value": "duty"}}
    formulas = price_formula | {"transport_cost": "unit_price / 10", "duty": "unit_price / 2 + 1"}
    offers = f"supplier,item,{'list_price' if price_formula else 'unit_price'}\nA,Disc,10\nA,Pad,5"
    case = Case({"discounts": discounts, "criteria": criteria, "formulas": formulas}, offers=offers, demand=PARTS)
    plan = "supplier,item,quantity,cost,price,duty,spend\nA,Disc,60,11,10,6,{}\nA,Pad,40,5.5,5,3.5,{}"
    assert case.faults(plan.format(462, 198), {"price": 600, "duty": 400}) == []
    assert "not what the prices give: 660" in case.faults(plan.format(480, 200))[0]
    assert len(case.faults(plan.format(462, 198), {"price": 800, "duty": 500})) == 2


@pytest.mark.parametrize(
    ("rule", "found"),
    [
        ({"limit": "quantity", "per": ["supplier", "item"], "max": "supply"}, ["70 for A, Disc, above its max of 65"]),
        ({"limit": "quantity", "per": "supplier", "min": "least"}, ["30 for B, below its min of 35"]),
        ({"limit": "share", "per": ["site", "supplier"], "max": "most"}, ["0.75 for South, B, above its max of 0.5"]),
        ({"limit": "spend", "per": "supplier", "min": 400, "if_any": True}, ["360 for B, below its min of 400"]),
        ({"limit": "spend", "per": "supplier", "min": 300, "if_any": True}, []),
        ({"limit": "spend", "per": "supplier", "min": 300}, ["0 for C, below its min of 300"]),
        ({"limit": "count", "of": "site", "per": "supplier", "max": 1}, ["2 for A, above its max of 1"]),
        ({"limit": "count", "of": "country", "min": 2}, ["1, below its min of 2"]),
        ({"limit": "change", "per": "site", "max": 0.1}, ["0.25 for South, above its max of 0.1"]),
    ],
)
def test_limits_from_columns_nothing_or_at_least_and_counts(rule, found):
    """Today South gets 20 from each: A's 50 are shared between the sites by their demand."""
    offers = (
        "supplier,item,site,unit_price,supply,current_quantity\nA,Disc,,10,65,50\nB,Disc,South,12,,20\nC,Disc,,13,,"
    )
    case = Case(
        {"demand_by": "site", "rules": [rule | {"name": "it"}]},
        offers=offers,
        demand="item,site,quantity,most\nDisc,North,60,\nDisc,South,40,0.5",
        suppliers="supplier,least,country\nA,10,India\nB,35,\nC,,Spain",
    )
    faults = case.faults(by_site("A,Disc,North,60,10", "A,Disc,South,10,10", "B,Disc,South,30,12"))
    assert faults == [f"rule: 'it' is {words}." for words in found]
