"""The method total-value, against calculations by hand and against every whole plan of tiny studies."""

import pytest

import supplymix
from supplymix import InfeasibleError, InputError
from support.enumeration import LIMITS, TERMS, Tiny
from support.studies import COST, award, cli, cli_json, column, evaluate, write_study

TOTAL_VALUE = {"method": "total-value"}
REJECTS = {"goal": "min", "ratio": ["units_rejected", "units_received"]}
# With rejects at 45, a disc comes to 100 + 2.25 from A and 102 + 0.45 from B; at 60, to 103 and 102.60.
TABLES = {
    "offers": """
        supplier,item,unit_price,units_rejected,units_received,service
        A,Disc,100,50,1000,1
        B,Disc,102,10,1000,3
    """,
    "demand": "item,quantity\nDisc,1000",
}


@pytest.mark.parametrize(("worth", "winner", "total"), [(45, "A", 102_250), (60, "B", 102_600)])
def test_it_needs_no_weights_and_finds_the_least_total(worth, winner, total):
    result = evaluate({"cost": COST, "rejects": REJECTS | {"worth": worth}}, TOTAL_VALUE, **TABLES)
    assert award(result) == {(winner, "Disc"): 1000}
    assert (result.objective, result.status, result.gap, result.relative_gap) == (total, "optimal", 0, 0)
    assert (result.score, result.warnings, result.payoff.size) == (None, [], 0)
    assert column(result, "worth") == {"cost": 1, "rejects": worth}


def test_what_is_wanted_high_is_taken_off_even_below_zero():
    result = evaluate(
        {"cost": COST, "service": {"goal": "max", "value": "service", "worth": 50}}, TOTAL_VALUE, **TABLES
    )
    assert (award(result), result.objective, result.relative_gap) == ({("B", "Disc"): 1000}, 102_000 - 150_000, 0)


def test_a_criterion_with_no_worth_is_reported_and_can_be_limited():
    criteria = {"cost": COST, "rejects": REJECTS}
    free = evaluate(criteria, TOTAL_VALUE, **TABLES)
    assert (column(free, "value")["rejects"], free.objective) == (50, 100_000)
    assert "No worth is given for 'rejects'" in free.warnings[0]

    capped = evaluate(criteria, TOTAL_VALUE | {"rules": [{"limit": "total", "of": "rejects", "max": 20}]}, **TABLES)
    assert (award(capped), capped.warnings) == ({("A", "Disc"): 250, ("B", "Disc"): 750}, [])


def test_a_floor_holds_and_is_the_one_thing_that_needs_weights():
    criteria = {"cost": COST, "rejects": REJECTS | {"worth": 1, "min_satisfaction": 0.5}}
    with pytest.raises(InputError, match="needs them only because a criterion has a min_satisfaction"):
        evaluate(criteria, TOTAL_VALUE, **TABLES)
    weighted = {name: criterion | {"weight": 1} for name, criterion in criteria.items()}
    result = evaluate(weighted, TOTAL_VALUE, **TABLES)
    assert (award(result), result.objective) == ({("A", "Disc"): 500, ("B", "Disc"): 500}, 101_030)
    assert "min_satisfaction of 'rejects' rests on bounds" in result.warnings[-1]
    weighted["cost"]["min_satisfaction"] = 0.6
    with pytest.raises(InfeasibleError, match="min_satisfaction on 'cost' and 'rejects' together"):
        evaluate(weighted, TOTAL_VALUE, **TABLES)


@pytest.mark.parametrize(
    ("criteria", "words"),
    [
        ({"rejects": REJECTS}, "none has a worth above 0"),
        ({"cost": COST | {"worth": 2}}, "the spend is money already"),
        ({"cost": COST, "rejects": REJECTS | {"worth": -1}}, "criteria.rejects.worth: found '-1'"),
    ],
)
def test_bad_worths_are_refused(criteria, words):
    with pytest.raises(InputError, match=words) as raised:
        evaluate(criteria, TOTAL_VALUE, **TABLES)
    assert len(raised.value.faults) == 1


@pytest.mark.parametrize(
    ("criteria", "words"),
    [
        ({"rejects": REJECTS | {"worth": 45}}, "leaves out what the goods cost"),
        ({"cost": COST, "again": COST | {"weight": 0}}, "counts it 2 times"),
    ],
)
def test_a_total_without_the_spend_or_with_it_twice_is_pointed_out(criteria, words):
    assert any(words in warning for warning in evaluate(criteria, TOTAL_VALUE, **TABLES).warnings)


def test_a_formula_of_the_price_will_do_for_the_spend():
    settings = TOTAL_VALUE | {"formulas": {"landed": "net + 1", "net": "unit_price * 1.1"}}
    result = evaluate({"landed": {"goal": "min", "value": "landed", "worth": 1}}, settings, **TABLES)
    assert (result.objective, result.warnings) == (pytest.approx(111_000), [])


def test_total_values_at_other_worths_do_not_compare():
    for worth in (60, 45):
        cli_json(
            "run",
            write_study({"cost": COST, "rejects": REJECTS | {"worth": worth}}, TOTAL_VALUE, **TABLES),
            "--no-track",
        )
    assert cli_json("diff", 1, 2)["warnings"] == ["The worths changed, so the two total values do not compare."]


def test_priorities_that_leave_out_a_criterion_do_not_stop_it():
    criteria = {"cost": COST, "rejects": REJECTS | {"worth": 45}}
    result = evaluate(criteria, TOTAL_VALUE, priorities="criterion,Purchasing\ncost,H", **TABLES)
    assert (result.objective, "needs no weights" in result.warnings[0]) == (102_250, True)


MIXES = [[feature] for feature in (*TERMS, *LIMITS)]
MIXES += [
    ["all-units", "fixed_cost", "supplier_fixed_cost", "share"],
    ["incremental", "min_order", "total", "suppliers"],
    ["all-units", "pack_size", "total_capacity", "spend", "average"],
]


@pytest.mark.parametrize("features", MIXES, ids=" ".join)
def test_it_equals_enumeration(features):
    solved = 0
    for seed in range(4):
        tiny, (goal, worth) = (
            Tiny(seed, features, soft=0.25),
            [("min", 0.4), ("min", 3), ("max", 0.7), ("max", 4)][seed],
        )
        arguments = tiny.arguments({"cost": COST, "co2": {"goal": goal, "value": "co2", "worth": worth}}, **TOTAL_VALUE)
        if not (plans := tiny.allowed()):
            with pytest.raises(InfeasibleError):
                supplymix.evaluate(**arguments)
            continue
        result, price = supplymix.evaluate(**arguments), worth if goal == "min" else -worth
        plan = dict.fromkeys(tiny.offers, 0) | {pair: int(units) for pair, units in award(result).items()}
        least = min(tiny.spend(other) + price * tiny.co2(other) for other in plans)
        assert plan in plans
        assert (result.objective, tiny.spend(plan) + price * tiny.co2(plan)) == pytest.approx((least, least), abs=1e-9)
        assert (result.status, result.cheapest.spend) == ("optimal", pytest.approx(min(map(tiny.spend, plans))))
        solved += 1
    assert solved


@pytest.mark.slow
def test_compare_takes_the_methods_that_the_study_has_the_settings_for():
    def compared(cost, rejects, settings, *flags, status=0):
        study = write_study({"cost": COST | cost, "rejects": REJECTS | rejects}, settings, **TABLES)
        printed = cli_json("compare", study, "--no-track", *flags, status=status)
        return printed if status else {method["method"]: method for method in printed["methods"]}

    weight, worth = {"weight": 1}, {"worth": 60}
    assert "total-value" not in compared(weight, weight, {})
    assert list(compared({}, worth, TOTAL_VALUE)) == ["total-value"]
    assert "gives no weights for max-min" in compared({}, worth, TOTAL_VALUE, "--method", "max-min", status=2)["error"]
    for settings in ({}, TOTAL_VALUE):
        both = compared(weight, weight | worth, settings)
        assert len(both) == 9
        assert [both["total-value"][key] for key in ("objective", "score")] == [102_600, 0.5]


@pytest.mark.slow
def test_it_works_in_every_command():
    scenarios = {"dear rejects": {"criteria": {"rejects": {"worth": 60}}}}
    rules = [{"name": "some from B", "limit": "quantity", "where": {"supplier": "B"}, "min": 100}]
    criteria = {"cost": COST, "rejects": REJECTS | {"worth": 45}}
    study = write_study(criteria, TOTAL_VALUE | {"scenarios": scenarios, "rules": rules}, **TABLES)
    ran = cli_json("run", study, "--no-track", "--rule-costs")
    assert (ran["objective"], ran["rules"][0]["total_value_without"]) == (102_250 + 100 * 0.2, 102_250)
    assert cli_json("run", study, "--no-track", "--rule-costs")["reused"]
    assert cli_json("replay", 1)["matches"]
    assert cli_json("scenarios", study, "--no-track")["scenarios"][0]["total_value"] == 102_600

    # B takes all from a worth of 50, which is 11% above the stated one, and the draws go up to 20%.
    stressed = cli_json("stress", study, "--no-track", "--draws", 30)
    assert [stressed[key] for key in ("drawn_from", "spend_min", "spend_max")] == ["stated worths", 100_200, 102_000]

    plan = study / "plan.csv"
    plan.write_text("supplier,item,quantity\nA,Disc,500\nB,Disc,500\n")
    scored = cli("score", study, plan).stdout
    assert "Total value 102,350.00" in scored
    assert "own award has a total value of 102,270.00, which is 80.00 better" in scored
    assert cli("report", "--html", "page.html", "--excel", "book.xlsx").exit_code == 0
    assert '<b id="total-value">102,270.00</b>' in (study.parent / "page.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        (TOTAL_VALUE | {"scenarios": {"a": {"method": "max-min"}}}, "needs weights"),
        (TOTAL_VALUE | {"scenarios": {"a": {"criteria": {"cost": {"weight": 2}}}}}, "goes by worths, not weights"),
        ({"method": "max-min"}, "To go by the worths instead"),
    ],
)
def test_weights_and_worths_are_not_mixed_up(settings, words):
    with pytest.raises(InputError, match=words):
        evaluate({"cost": COST, "rejects": REJECTS | {"worth": 45}}, settings, **TABLES)
