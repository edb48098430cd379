"""Each feature of a tender, alone and in mixes, against every whole plan of a tiny one.

Only tenders in which the feature makes a difference are solved. SUPPLYMIX_TEST_SEEDS adds as many further mixes.
"""

import copy
import os
from collections import Counter

import pytest

from support.tender_checks import AIMS, check, mixed_tender
from support.tender_plans import Market
from support.tiny_tenders import FEATURES, LIMITS, tiny_tender, without

MIXES = [6, 48, 54, 129, 136, 155, 219, 226, 300, 330, 333, 380, 462, 500, 509, 531]
FURTHER_MIXES = range(1000, 1000 + int(os.environ.get("SUPPLYMIX_TEST_SEEDS", "0")))


def outcome(market):
    """The least shortfall, and then the least spend; None if there is no plan."""
    valid = market.valid
    return (round(valid.shortfall[0], 6), round(valid.value("cost").min(), 6)) if len(valid) else None


def matters(market, feature):
    other = without(market, feature)
    return bool(outcome(market)) and other.is_small() and outcome(market) != outcome(other)


def first_tender(features, is_telling, **options):
    return next(filter(is_telling, (tiny_tender(seed, features, **options) for seed in range(500))))


@pytest.mark.parametrize(
    "features",
    [
        ["sites"],
        ["periods"],
        ["alternatives"],
        ["bundles"],
        ["shortfall"],
        ["surplus", "min_order"],
        ["spend discount"],
        ["quantity discount"],
        ["items discount"],
        ["overlapping discounts"],
        ["charge"],
        ["waiver"],
        ["column limit"],
        ["if_any"],
        ["count"],
        ["single sourcing", "alternatives"],
    ],
    ids=" and ".join,
)
def test_each_alone(features):
    check(first_tender(features, lambda market: all(matters(market, feature) for feature in features)), "cost")


@pytest.mark.parametrize("seed", [*MIXES, *FURTHER_MIXES])
def test_mixes(seed):
    market, _, aim = mixed_tender(seed)
    check(market, aim)


def test_each_feature_matters_in_some_mix_and_each_method_is_used():
    mixes = [mixed_tender(seed) for seed in MIXES]
    telling = Counter(feature for market, features, _ in mixes for feature in features if matters(market, feature))
    assert set(telling) == set(FEATURES)
    assert min(telling[feature] for feature in FEATURES[:6]) >= 3
    assert {aim for _, _, aim in mixes} == set(AIMS)


def dearest(market):
    lean = market.valid.least(market.valid.surplus)
    return round(lean.value("cost").max(initial=0), 6)


def with_thresholds_just_higher(market):
    tender = copy.deepcopy(market.tender)
    for discount in tender.settings.get("discounts", []):
        discount["tiers"] = {start + 0.001: rate for start, rate in discount["tiers"].items()}
    for charge in tender.settings.get("charges", []):
        charge["waived_from"] += 0.001
    return Market(tender)


@pytest.mark.parametrize(
    "features",
    [["spend discount", "sites"], ["quantity discount", "all-units"], ["items discount"], ["waiver", "surplus"]],
    ids=" and ".join,
)
def test_the_worst_bound_takes_what_is_due_even_exactly_at_its_threshold(features):
    def is_telling(market):
        return dearest(market) < dearest(with_thresholds_just_higher(market))

    check(first_tender(features, is_telling, in_packs=True), "extremes")


@pytest.mark.parametrize("aim", ["quality", "extremes"])
def test_surplus_earns_nothing(aim):
    """The tender has no plan without surplus, and plans that buy still more."""

    def is_telling(market):
        return 0 < market.valid.surplus.min(initial=99) < market.valid.surplus.max(initial=0)

    check(first_tender(["surplus", "pack_size", "min_order", "sites"], is_telling, in_packs=True), aim)


@pytest.mark.parametrize(
    "features",
    [["min_order", "sites"], ["if_any", "bundles", "capacity"], ["count", "shortfall", "periods", "column limit"]],
    ids=" and ".join,
)
def test_a_tender_with_no_plan_is_found_to_have_none(features):
    def is_telling(market):
        return not outcome(market) and outcome(without(market, features[0]))

    check(first_tender(features, is_telling), "cost")


@pytest.mark.parametrize("features", [["spend discount", "waiver", "surplus"], ["shortfall", "periods", *LIMITS[:2]]])
def test_continuous_quantities_do_at_least_as_well_as_whole_ones(features):
    check(first_tender(features, lambda market: matters(market, features[0])), "cost", is_continuous=True)
