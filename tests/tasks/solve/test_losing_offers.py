"""Offers that win nothing: when they can change the award, when they cannot, and how a buyer finds out."""

import random

import pandas as pd
import pytest
import yaml

import supplymix
from supplymix import InfeasibleError, InputError
from supplymix.tasks.solve.methods import METHOD_NAMES
from support.studies import COST, award, cli, cli_json, evaluate, write_study

CO2 = {"goal": "min", "value": "co2"}
STATED = {"bounds_from": "stated"}


def made_up_study(seed, method):
    """Return arguments of `evaluate`. Few distinct figures make many ties, which must not depend on losers either."""
    rng = random.Random(f"{seed} {method}")
    has_terms, demand = rng.random() < 0.4, {f"Item {n}": rng.choice([7, 40, 1000]) for n in range(rng.randint(1, 3))}
    rows = [
        {
            "supplier": f"Supplier {n}",
            "item": item,
            "unit_price": rng.randint(10, 13),
            "co2": rng.randint(1, 4),
            "capacity": rng.choice([None, int(0.6 * needed)]),
            "fixed_cost": rng.choice([0, 5, needed]) if has_terms else None,
            "min_order": rng.choice([0, needed // 4]) if has_terms else None,
        }
        for item, needed in demand.items()
        for n in rng.sample(range(1, 13), 6)
    ]
    rules = [{"limit": "share", "per": ["supplier"], "max": 0.55}, {"limit": "average", "of": "co2", "max": 2.3}]
    criteria = {
        "cost": COST | {"weight": rng.randint(1, 3), "lower": 9, "upper": 15, "per_unit": True},
        "co2": CO2 | {"weight": rng.randint(1, 3), "lower": 0.5, "upper": 4, "per_unit": True, "worth": 1},
    }
    study = {"criteria": criteria, "method": method, "rules": [rule for rule in rules if rng.random() < 0.4]}
    study |= {"quantities": rng.choice(["whole", "continuous"])} | ({} if method == "total-value" else STATED)
    return {
        "study": study,
        "offers": pd.DataFrame(rows),
        "demand": pd.DataFrame(demand.items(), columns=["item", "quantity"]),
    }


def assert_losers_change_nothing(seed, method):
    """Remove some losing offers, and add some. Return whether the study had a plan to try that on."""
    arguments, rng = made_up_study(seed, method), random.Random(seed)
    try:
        before = award(supplymix.evaluate(**arguments))
    except InfeasibleError:
        return False
    offers = arguments["offers"]
    stays = [(offer.supplier, offer.item) in before or rng.random() < 0.4 for offer in offers.itertuples()]
    assert award(supplymix.evaluate(**arguments | {"offers": offers[stays]})) == pytest.approx(before, rel=1e-6)

    # Each would move a pay-off's bounds: the greenest at a great price, or the cheapest and very dirty.
    items = arguments["demand"]["item"]
    extremes = [("Supplier 0", item, 900, 0) for item in items] + [("Supplier 55", item, 8, 900) for item in items]
    more = pd.concat([offers, pd.DataFrame(extremes, columns=["supplier", "item", "unit_price", "co2"])])
    after = award(supplymix.evaluate(**arguments | {"offers": more}))
    if not {"Supplier 0", "Supplier 55"} & {supplier for supplier, _ in after}:
        assert after == pytest.approx(before, rel=1e-6)
    return True


@pytest.mark.parametrize("method", METHOD_NAMES)
def test_adding_or_removing_losing_offers_never_changes_the_award(method):
    seeds = range(12 if method == "total-value" else 3)
    assert sum(assert_losers_change_nothing(seed, method) for seed in seeds) >= len(seeds) / 2


@pytest.mark.parametrize("price", [999_999_999, 99_999_999, 999_999_999_999])
@pytest.mark.parametrize("method", ["total-value", "hyperbolic"])
def test_a_stand_in_price_does_not_blur_the_real_ones(method, price):
    offers = f"""
        supplier,item,unit_price,capacity,min_order
        A,Disc,10.17,700,300
        B,Disc,10.25,600,300
        C,Disc,10.15,700,
        L,Disc,{price},,
    """
    result = evaluate({"cost": COST}, {"method": method}, offers=offers, demand="item,quantity\nDisc,1000")
    assert (award(result), result.status) == ({("A", "Disc"): 300, ("C", "Disc"): 700}, "optimal")


def test_a_demand_that_comes_from_the_offers_deliveries_is_pointed_out():
    deliveries = "supplier,item,quantity,delivery_date\nA,Disc,10,2024-01-01\nB,Disc,10,2024-01-02"
    result = evaluate({"cost": COST}, {"method": "total-value"}, offers=SWAYED["offers"], deliveries=deliveries)
    assert any("taking out a losing offer lowers it" in warning for warning in result.warnings)


def test_ties_still_go_to_the_name_that_sorts_first():
    offers = (
        "supplier,item,unit_price,capacity\nSupplier 2,Disc,1,\nSupplier 10,Disc,1,3\nSupplier 1,Disc,1,2\nZ,Disc,1,"
    )
    result = evaluate({"cost": COST}, {"method": "total-value"}, offers=offers, demand="item,quantity\nDisc,9")
    assert award(result) == {("Supplier 1", "Disc"): 2, ("Supplier 10", "Disc"): 3, ("Supplier 2", "Disc"): 4}


# With C, cost runs from 100 to 300 and CO2 from 40 to 90, so B's 10 more for 40 less is a bargain. Without C, B is
# the worst on cost, which counts double, and A wins.
SWAYED = {
    "offers": "supplier,item,unit_price,co2\nA,Disc,10,9\nB,Disc,11,5\nC,Disc,30,4\nD,Disc,12,9",
    "demand": "item,quantity\nDisc,10",
}
WEIGHTED = {"cost": COST | {"weight": 2}, "co2": CO2 | {"weight": 1}}


@pytest.mark.slow
def test_stress_names_the_loser_that_the_award_depends_on_and_pins_cure_that():
    study = write_study(WEIGHTED, {"method": "weighted-sum"}, **SWAYED)
    stressed = cli_json("stress", study, "--no-track", "--draws", 1)
    verdicts = {loser["supplier"]: (loser["changes_award"], loser["spend"]) for loser in stressed["losers"]}
    assert (stressed["depends_on_losers"], verdicts) == (True, {"A": (False, 110), "C": (True, 100), "D": (False, 110)})
    assert "which won nothing: it would be different" in cli("stress", study, "--no-track", "--draws", 1).stdout

    pins = yaml.safe_load(cli("show", 1, "--pins").stdout)
    assert pins == cli_json("show", "--pins")
    assert [pins["criteria"][name][end] for name in WEIGHTED for end in ("lower", "upper")] == [100, 300, 40, 90]
    study = write_study(pins.pop("criteria"), pins | {"method": "weighted-sum"}, **SWAYED)
    stressed = cli_json("stress", study, "--no-track", "--draws", 1)
    assert (stressed["spend"], stressed["depends_on_losers"], len(stressed["losers"])) == (110, False, 3)


def test_pins_are_per_unit_where_the_criterion_is_and_apart_where_nothing_can_change():
    criteria = {"cost": COST | {"weight": 1, "per_unit": True}, "co2": CO2 | {"weight": 1, "missing": "worst"}}
    offers = "supplier,item,unit_price,co2\nA,Disc,10,3\nB,Disc,11,3"
    cli_json("run", write_study(criteria, offers=offers, demand="item,quantity\nDisc,10"), "--no-track")
    printed = cli("show", "--pins").stdout
    pins = yaml.safe_load(printed)["criteria"]
    assert [pins[name][end] for name in criteria for end in ("lower", "upper")] == [10, 11, 30, 33]
    assert "# No plan could change 'co2'" in printed
    assert "# Change this too: 'missing: worst' in 'co2'" in printed


PINNED = {"cost": COST | {"weight": 1, "lower": 0, "upper": 300}, "co2": CO2 | {"weight": 1, "lower": 0, "upper": 90}}
SHARE = {"goal": "min", "share": "co2", "weight": 1, "lower": 0, "upper": 10}


@pytest.mark.parametrize(
    ("co2", "settings", "words"),
    [
        (SHARE, {}, "the share in 'co2'"),
        (PINNED["co2"] | {"missing": "mean"}, {}, "'missing: mean' in 'co2'"),
        (PINNED["co2"], {"max_premium": 0.5}, "max_premium is measured from the cheapest"),
        (PINNED["co2"], {"rules": [{"limit": "share", "where": {"sourcing": "multiple"}, "max": 1}]}, "sourcing in"),
    ],
)
def test_a_study_that_looks_across_offers_is_refused_or_warned(co2, settings, words):
    criteria = PINNED | {"co2": co2 | {"worth": 0.01}}
    with pytest.raises(InputError, match=f"{words}.* which 'bounds_from: stated' rules out"):
        evaluate(criteria, settings | STATED, **SWAYED)
    (warning,) = evaluate(criteria, settings | {"method": "total-value"}, **SWAYED).warnings
    assert warning.startswith("An offer that wins nothing can still change this award")
    assert words in warning


def test_shrinkage_looks_across_offers():
    rejects = {"goal": "min", "ratio": ["units_rejected", "units_received"], "lower": 0, "upper": 5}
    deliveries = (
        "supplier,item,quantity,rejected,unit_price,delivery_date\nA,Disc,10,1,5,2024-01-01\nB,Disc,10,0,6,2024-01-02"
    )
    with pytest.raises(InputError, match=r"history.shrinkage: the shrinkage of 'rejects'"):
        evaluate({"rejects": rejects}, STATED | {"history": {"shrinkage": 3}}, deliveries=deliveries)


def test_a_criterion_that_is_only_reported_may_look_across_offers():
    criteria = PINNED | {"shown": {"goal": "min", "share": "co2", "weight": 0}}
    assert evaluate(criteria, STATED, **SWAYED).status == "optimal"


def test_stated_bounds_must_all_be_there():
    with pytest.raises(InputError, match="'co2' has no upper, but 'bounds_from: stated' needs both"):
        evaluate(PINNED | {"co2": CO2 | {"weight": 1, "lower": 0}}, STATED, **SWAYED)
