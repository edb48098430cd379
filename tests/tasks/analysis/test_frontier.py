"""The frontier, against enumeration and studies that can be worked by hand."""

import itertools
import random
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from supplymix.schemas.handoffs import SolveBudget
from supplymix.tasks.analysis import frontier_search
from supplymix.tasks.report.frontier import frontier_sheets, frontier_view
from supplymix.tasks.solve import epsilon_constraint
from support.enumeration import LIMITS, TERMS, Tiny
from support.studies import COST, cli, cli_json, query, write_arguments, write_study

CO2 = {"goal": "min", "value": "co2", "unit": "t"}
BOTH = {"cost": COST | {"weight": 1}, "co2": CO2 | {"weight": 1}}
# One supplier takes all. B lies above the line from A to C, so no weights would choose it; C beats D.
UNSUPPORTED = {
    "offers": "supplier,item,unit_price,co2,days\nA,Disc,10,9,1\nB,Disc,13,7,5\nC,Disc,14,1,3\nD,Disc,15,1,2\n",
    "demand": "item,quantity\nDisc,1\n",
}
TWO_OFFERS = "supplier,item,unit_price,co2\nA,Disc,10,3\nB,Disc,12,1\n"


def frontier(study, *flags, between=("cost", "co2"), status=0):
    return cli_json("frontier", study, "--between", *between, "--no-track", *flags, status=status)


def pairs(document):
    return [tuple(point["values"].values())[:2] for point in document["points"]]


def line_study(demand, criteria=BOTH, **settings):
    """Each unit that moves from A to B costs 2 and avoids 2 t."""
    return write_study(criteria, settings, offers=TWO_OFFERS, demand=f"item,quantity\nDisc,{demand}\n")


def efficient(values, signs=(1, 1)):
    """Return the pairs that no other beats, from the first's best. A sign of −1 is for a max goal."""
    front = []
    for first, second in sorted({(round(signs[0] * one, 10), round(signs[1] * other, 10)) for one, other in values}):
        if not front or second < front[-1][1]:
            front.append((first, second))
    return [(signs[0] * first, signs[1] * second) for first, second in front]


def assert_same(found, expected):
    assert found == [pytest.approx(pair, rel=0, abs=1e-9) for pair in expected]


def tiny_study(seed):
    """Return a tiny study with some terms and rules that has several efficient plans, and their values by plan."""
    for attempt in itertools.count():
        rng = random.Random(f"{seed} {attempt}")
        tiny = Tiny(
            f"{seed} {attempt}", [TERMS[seed % 7], rng.choice(TERMS), LIMITS[3 * seed % 7], rng.choice(LIMITS)], 0.3
        )
        values = {tuple(plan.values()): (tiny.spend(plan), tiny.co2(plan)) for plan in tiny.allowed()}
        if len(efficient(values.values())) > 2:
            return tiny, values


@pytest.mark.parametrize("seed", range(9))
def test_every_point_equals_enumeration_under_terms_and_rules(seed):
    tiny, values = tiny_study(seed)
    goal, sign = ("max", -1) if seed % 4 == 3 else ("min", 1)
    criteria = {"cost": COST, "co2": CO2 | {"goal": goal}}
    if seed % 2:
        study = write_arguments(tiny.arguments(criteria, method="total-value"))
    else:
        study = write_arguments(tiny.arguments({"cost": COST | {"weight": 1}, "co2": CO2 | {"weight": seed % 3}}))
    expected = efficient(values.values(), (1, sign))

    document = frontier(study, "--all")
    assert_same(pairs(document), expected)
    assert (document["status"], document["complete"]) == ("optimal", True)
    for point, pair in zip(document["points"], expected, strict=True):
        ordered = {(line["supplier"], line["item"]): line["quantity"] for line in point["allocation"]}
        assert values[tuple(ordered.get(offer, 0) for offer in tiny.offers)] == pytest.approx(pair)

    some = [
        (round(cost, 10), round(co2, 10))
        for co2, cost in pairs(frontier(study, "--points", 4, between=("co2", "cost")))
    ]
    assert (len(set(some)), some[0], some[-1]) == (min(4, len(expected)), expected[-1], expected[0])
    assert set(some) <= set(expected)


@pytest.mark.parametrize(("seed", "scale", "offset"), [(0, 1, 0), (1, 1e-6, 0), (2, 1e-3, 1e3), (3, 1e4, 0)])
def test_values_that_are_no_short_decimals_lose_no_point(seed, scale, offset):
    rng = random.Random(seed)
    offers = {
        item: [(supplier, 10 + rng.random(), offset + scale * rng.random()) for supplier in "ABC"] for item in "WXYZ"
    }
    rows = "".join(f"{name},{item},{price!r},{co2!r}\n" for item in offers for name, price, co2 in offers[item])
    demand = "item,quantity\n" + "".join(f"{item},2\n" for item in offers)
    study = write_study(BOTH, offers="supplier,item,unit_price,co2\n" + rows, demand=demand)
    plans = itertools.product(*(itertools.combinations_with_replacement(own, 2) for own in offers.values()))
    units = ([unit for item in plan for unit in item] for plan in plans)
    expected = efficient((sum(u[1] for u in plan), sum(u[2] - offset for u in plan) / scale) for plan in units)
    found = [(cost, (co2 - 8 * offset) / scale) for cost, co2 in pairs(frontier(study, "--all"))]
    assert found == [pytest.approx(pair, abs=1e-6) for pair in expected]


def test_a_plan_that_no_weights_would_find_is_a_point_with_its_rate():
    document = frontier(write_study(BOTH, **UNSUPPORTED), "--all")
    assert pairs(document) == [(10, 9), (13, 7), (14, 1)]
    assert [point["rate"] for point in document["points"]] == [None, 1.5, pytest.approx(1 / 6)]
    assert [point["allocation"][0]["supplier"] for point in document["points"]] == ["A", "B", "C"]


def test_the_sheets_list_the_plans_their_changes_and_their_orders():
    sheets = dict(frontier_sheets({"stress": {}, "frontier": frontier(line_study(100), "--points", 3)}))
    assert sheets["Frontier"].columns[:4].tolist() == ["plan", "cost", "co2 (t)", "Spend per t avoided"]
    assert sheets["Frontier"].iloc[1].tolist() == [2, 1100, 200, 1, 1100, "optimal"]
    assert sheets["Frontier changes"].to_numpy().tolist()[:2] == [[2, "A", "Disc", 100, 50], [2, "B", "Disc", 0, 50]]
    assert sheets["Frontier orders"].groupby("plan")["spend"].sum().tolist() == [1000, 1100, 1200]


@pytest.mark.parametrize(
    ("between", "header"),
    [(("cost", "green"), "Spend per 0.01 of green gained"), (("green", "cost"), "Spend saved per 0.01 of green lost")],
)
def test_a_rating_is_shown_as_an_average_and_priced_by_the_hundredth(between, header):
    criteria = {"cost": BOTH["cost"], "green": {"goal": "max", "rating": "green", "weight": 1}}
    offers = "supplier,item,unit_price,green\nA,Disc,10,M\nB,Disc,12,MH\n"  # the terms count as 0.41 and 0.61
    study = write_study(criteria, offers=offers, demand="item,quantity\nDisc,100\n")
    (table,) = frontier_view(frontier(study, "--points", 2, between=between)).tables
    assert {row[table.headers.index("green (average)")] for row in table.rows} == {"0.41", "0.61"}
    assert (table.headers[3], table.rows[1][3]) == (header, "10.00")


def test_of_plans_that_tie_on_both_criteria_the_cheapest_is_shown():
    criteria = {"days": {"goal": "min", "value": "days", "weight": 1}, "co2": CO2 | {"weight": 0}}
    offers = "supplier,item,unit_price,co2,days\nA,Disc,12,9,1\nB,Disc,11,9,1\nC,Disc,14,1,3\nD,Disc,13,1,3\n"
    document = frontier(write_study(criteria, **UNSUPPORTED | {"offers": offers}), between=("days", "co2"))
    assert [point["spend"] for point in document["points"]] == [11, 13]


@pytest.mark.parametrize(("demand", "quantities"), [(100, "whole"), (100, "continuous"), (4e8, "whole")])
def test_points_are_evenly_spaced(demand, quantities):
    document = frontier(line_study(demand, quantities=quantities), "--points", 5)
    assert pairs(document) == [(demand * (10 + step / 2), demand * (3 - step / 2)) for step in range(5)]
    assert (document["status"], document["complete"]) == ("optimal", False)


def test_a_rounded_point_is_in_whole_units_and_within_its_epsilon():
    demand = 100_000_001  # too many to search for directly, and odd
    _, middle, _ = frontier(line_study(demand), "--points", 3)["points"]
    assert [line["quantity"] for line in middle["allocation"]] == [50_000_000, 50_000_001]


@pytest.mark.parametrize(
    ("demand", "quantities", "words"),
    [
        (100, "continuous", "a whole line of them"),
        (50_000, "whole", "roughly 50,000"),
        (30_000_000, "whole", "lists at most 2,000 plans"),
    ],
)
def test_all_refuses_what_cannot_be_listed(demand, quantities, words):
    error = frontier(line_study(demand, quantities=quantities), "--all", status=2)["error"]
    assert words in error
    assert "--points" in error
    assert query("SELECT count(*) FROM analyses") == [(0,)]


def test_all_counts_its_points_where_their_pace_misleads(monkeypatch):
    monkeypatch.setattr(frontier_search, "MOST_POINTS", 40)
    assert len(frontier(line_study(39), "--all")["points"]) == 40
    assert "at most 40 plans" in frontier(line_study(40), "--all", status=2)["error"]


def test_all_lists_the_few_plans_of_large_or_continuous_quantities():
    single = [{"limit": "suppliers", "per": "item", "max": 1}]
    study = write_study(
        BOTH, {"quantities": "continuous", "rules": single}, **UNSUPPORTED | {"demand": "item,quantity\nDisc,2.5\n"}
    )
    assert pairs(frontier(study, "--all")) == [(25, 22.5), (32.5, 17.5), (35, 2.5)]

    offers = "supplier,item,unit_price,co2,capacity\nA,Disc,10,3,\nB,Disc,12,1,30\n"
    document = frontier(write_study(BOTH, offers=offers, demand="item,quantity\nDisc,5000000\n"), "--all")
    assert (pairs(document), document["complete"]) == ([(5e7 + 2 * n, 1.5e7 - 2 * n) for n in range(31)], True)


def test_the_frontier_ends_at_max_premium_and_says_how_to_see_further():
    document = frontier(line_study(100, max_premium=0.01), "--all")
    assert pairs(document) == [(1000 + 2 * moved, 300 - 2 * moved) for moved in range(6)]
    assert document["beyond"] == [{"criterion": "co2", "values": {"cost": 1200, "co2": 100}, "spend": 1200}]
    assert document["warnings"] == [
        "The frontier ends at max_premium (a spend of at most 1,010.00). Beyond that, co2 could reach 100 t, for "
        "1,200.00. To see further, loosen or remove max_premium in study.yaml."
    ]
    loose = frontier(line_study(100, max_premium=0.5), "--points", 2)
    assert (pairs(loose), loose["beyond"], loose["warnings"]) == ([(1000, 300), (1200, 100)], [], [])


@pytest.mark.parametrize(("premium", "last"), [(0, [100]), (0.01, [95, 5])])
def test_max_premium_leaves_no_sliver_in_continuous_quantities(premium, last):
    points = frontier(line_study(100, max_premium=premium, quantities="continuous"), "--points", 2)["points"]
    assert [line["quantity"] for line in points[-1]["allocation"]] == last


def test_the_frontier_keeps_to_a_floor():
    # A grade of 0.5 is halfway between 300 t and 100 t.
    document = frontier(line_study(100, BOTH | {"co2": BOTH["co2"] | {"min_satisfaction": 0.5}}), "--points", 3)
    assert pairs(document) == [(1100, 200), (1150, 150), (1200, 100)]
    assert document["warnings"][0].startswith("The frontier ends at min_satisfaction on co2 (a grade of 0.5).")


def test_criteria_that_do_not_conflict_give_one_plan_and_say_so():
    study = line_study(100, BOTH | {"co2": BOTH["co2"] | {"goal": "max"}})
    assert pairs(frontier(study, "--all")) == [(1000, 300)]
    assert "cost and co2 do not conflict" in cli("frontier", study, "--between", "cost", "co2", "--no-track").stdout


@pytest.mark.parametrize(
    ("between", "flags", "words"),
    [
        (
            ("cost", "co3"),
            (),
            "--between: found 'co3', which is not a criterion's name. The study has 'cost' and 'co2'.",
        ),
        (("costs", "co2"), (), "Did you mean 'cost'?"),
        (("co2", "CO2"), (), "--between: names 'co2' twice."),
        (("cost", "co2"), ("--points", 5, "--all"), "--points: cannot be used with --all."),
        (("cost", "co2"), ("--points", 1), "--points: found 1. Ask for 2"),
        (("cost", "co2"), ("--points", 0), "--points: found 0."),
    ],
)
def test_a_bad_request_is_refused_before_anything_is_stored(between, flags, words):
    assert words in frontier(line_study(10), *flags, between=between, status=2)["error"]
    assert not Path("supplymix.duckdb").exists()


@pytest.mark.parametrize("flags", [("--all",), ("--points", 6)])
def test_a_frontier_that_the_clock_cuts_short_says_so(monkeypatch, flags):
    study = line_study(100)
    cli_json("run", study, "--no-track")
    monkeypatch.setattr(SolveBudget, "has_passed", True)
    document = frontier(study, *flags, "--time-limit", 600)
    assert (pairs(document), document["status"], document["complete"]) == (
        [(1000, 300), (1200, 100)],
        "time_limit",
        False,
    )
    assert "plans may be missing" in document["warnings"][0]


def test_a_point_that_was_not_found_in_time_is_not_taken_for_none(monkeypatch):
    study = line_study(100)
    monkeypatch.setattr(
        epsilon_constraint.BiObjective, "within", lambda model, _, known, *__, **___: model.point(known[-1].x)
    )
    monkeypatch.setattr(epsilon_constraint.BiObjective, "plain_near", lambda *_: None)
    document = frontier(study, "--points", 3)
    assert (len(document["points"]), document["status"], document["complete"]) == (2, "time_limit", False)


def test_with_no_time_at_all_the_plans_are_valid_and_none_is_called_optimal():
    tiny, values = tiny_study(4)
    study = write_arguments(tiny.arguments(BOTH))
    cli_json("run", study, "--no-track")
    document = frontier(study, "--all", "--time-limit", 1e-6)
    assert (document["status"], {point["status"] for point in document["points"]}) == ("time_limit", {"time_limit"})
    assert all(pytest.approx(pair) in list(values.values()) for pair in pairs(document))


def test_a_point_that_breaks_a_rule_fails_the_check(monkeypatch):
    study = line_study(100, rules=[{"name": "half", "limit": "quantity", "where": {"supplier": "B"}, "max": 50}])
    solve = epsilon_constraint.BiObjective.within

    def overshoot(*arguments, **options):
        point = solve(*arguments, **options)
        return replace(point, x=np.add(point.x, [-40, 40]))

    monkeypatch.setattr(epsilon_constraint.BiObjective, "within", overshoot)
    assert "failed its independent check" in frontier(study, "--points", 3, status=1)["error"]
    assert query("SELECT count(*) FROM analyses") == [(0,)]


@pytest.mark.parametrize(("capacity", "is_outside"), [(60, True), (100, False)])
def test_a_split_that_beats_every_valid_plan_is_said_to_be_outside_the_limits(capacity, is_outside):
    """Today A, the better on both, has all 100 units."""
    offers = f"supplier,item,unit_price,co2,capacity,current_quantity\nA,Disc,10,1,{capacity},100\nB,Disc,12,3,,0"
    study = write_study(BOTH, offers=offers, demand="item,quantity\nDisc,100")
    of_frontier, of_award = " ".join(frontier_view(frontier(study)).lead), " ".join(cli("show").stdout.split())
    assert ["breaks a capacity" in text for text in (of_frontier, of_award)] == [is_outside] * 2
