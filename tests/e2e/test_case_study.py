"""The paper's case against its published tables, and against figures recomputed apart with scipy."""

import shutil

import duckdb
import numpy as np
import pytest

from supplymix import evaluate
from support.paper import as_published, case_arguments
from support.studies import CASE, award, column, published

OFFER = ["supplier", "item"]


def run(store=None, change=lambda criteria: None, **settings):
    return evaluate(**case_arguments(change, **settings), store=store)


def values_of(result, plans):
    return result.measures.T @ plans.reindex(result.measures.index)


def score_of(result, plan):
    criteria = result.criteria.set_index("name")
    sign = criteria["goal"].map({"max": 1, "min": -1})
    middle, width = (criteria["upper"] + criteria["lower"]) / 2, criteria["upper"] - criteria["lower"]
    return (criteria["weight"] * (1 + np.tanh(sign * (values_of(result, plan) - middle) * 6 / width)) / 2).sum()


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    return tmp_path_factory.mktemp("case") / "case.duckdb"


@pytest.fixture(scope="module")
def result(store):
    return run(store)


@pytest.mark.slow
def test_weights(result):
    expected = ".08606 .09242 .06931 .06889 .08158 .07810 .07132 .08888 .06777 .06480 .07810 .07810 .07468"
    assert result.weights["weight"].tolist() == pytest.approx([float(weight) for weight in expected.split()], abs=5e-6)


def test_table_4_but_for_its_tc_row(result):
    printed, ours = published("table4_weights", 0).drop("TC"), result.weights.drop("TC")
    assert ours[list("pqrs")].to_numpy() == pytest.approx(printed[list("pqrs")].to_numpy(), abs=1e-9)
    assert ours[["cut_p", "cut_s"]].to_numpy() == pytest.approx(printed[["cut_p", "cut_s"]].to_numpy(), abs=0.00501)
    assert ours["weight"].to_numpy() == pytest.approx(printed["weight"], abs=0.0022)


def test_tc_follows_table_3(result):
    # H, H, M, H, MH: q = (3 × 0.75 + 0.4 + 0.6) ÷ 5 and r = (3 × 0.85 + 0.4 + 0.6) ÷ 5.
    assert result.weights.loc["TC", list("pqrs")].tolist() == pytest.approx([0.3, 0.65, 0.71, 0.9])


def test_table_6(result):
    printed = published("table6_measures", OFFER)
    assert printed.size == result.measures.size == 208
    assert result.measures.loc[printed.index, printed.columns].to_numpy() == pytest.approx(
        printed.to_numpy(), abs=0.0006
    )


@pytest.mark.parametrize("criterion", ["URP", "UDLP", "PC", "CUR", "JIT", "GRP", "CR"])
def test_table_7(result, store, criterion):
    printed = published("table7_single_objective_plans", OFFER)[criterion]
    with duckdb.connect(shutil.copy(store, "copy.duckdb")) as connection:
        rows = connection.execute("SELECT supplier, item, quantity FROM payoff_plans WHERE best_for = ?", [criterion])
        assert {(supplier, item): n for supplier, item, n in rows.fetchall()} == printed[printed > 0].to_dict()


def test_table_7s_plans_give_table_8_but_for_two_columns(result):
    ours = values_of(result, published("table7_single_objective_plans", OFFER))
    printed = published("table8_payoff", 0).rename(columns=lambda name: name.removeprefix("best_"))
    apart = (ours / printed - 1).abs().max()
    assert apart.drop(["PC", "CUR"]).max() < 0.002
    assert apart[["PC", "CUR"]].min() > 0.002


def test_table_9(result):
    ours = result.criteria.set_index("name")[["lower", "upper"]]
    assert ours.to_numpy() == pytest.approx(published("table9_bounds", 0).to_numpy(), abs=1)


def test_the_hyperbolic_plan(result):
    expected = {
        ("Supplier 1", "Item 1"): 10000,
        ("Supplier 2", "Item 2"): 10000,
        ("Supplier 1", "Item 3"): 2281.7,
        ("Supplier 2", "Item 3"): 6819.4,
        ("Supplier 4", "Item 3"): 898.9,
        ("Supplier 1", "Item 4"): 7281.4,
        ("Supplier 3", "Item 4"): 1680.6,
        ("Supplier 4", "Item 4"): 1038.0,
    }
    assert award(result) == pytest.approx(expected, abs=0.05)
    assert result.score == pytest.approx(0.71410, abs=5e-6)
    assert result.spend == pytest.approx(7_273_716, abs=0.5)
    assert result.warnings == []


def test_tables_10_and_11(result):
    printed, plan = published("table10_results", 0), published("table11_plans", OFFER)["hyperbolic"]
    assert column(result, "value") == pytest.approx(printed["hyperbolic_value"].to_dict(), rel=0.004)
    assert column(result, "satisfaction") == pytest.approx(printed["hyperbolic_grade"].to_dict(), abs=0.016)
    ours = result.allocation.set_index(OFFER)["quantity"].reindex(plan.index, fill_value=0)
    assert ours.round().to_numpy() == pytest.approx(plan, abs=161)
    assert score_of(result, plan) == pytest.approx(0.71377, abs=5e-6)


@pytest.mark.parametrize("method", ["hyperbolic", "zimmermann", "ozkok_tiryaki", "jadidi"])
def test_table_11s_plans_give_table_10s_values(result, method):
    ours = values_of(result, published("table11_plans", OFFER)[method])
    assert ours.to_numpy() == pytest.approx(published("table10_results", 0)[f"{method}_value"], rel=0.0006)


def test_without_the_grp_pin():
    result = run(change=lambda criteria: criteria["GRP"].pop("lower"))
    item_1 = {supplier: n for (supplier, item), n in award(result).items() if item == "Item 1"}
    assert column(result, "lower")["GRP"] == pytest.approx(21580)
    assert item_1 == pytest.approx({"Supplier 1": 9661.6, "Supplier 3": 338.4}, abs=0.05)
    assert result.score == pytest.approx(0.63489, abs=5e-6)


def test_with_the_papers_own_weights_and_bounds():
    result = run(change=as_published)
    assert result.score == pytest.approx(0.71404, abs=5e-6)
    assert score_of(result, published("table11_plans", OFFER)["hyperbolic"]) == pytest.approx(0.71378, abs=5e-6)


@pytest.mark.slow
def test_in_whole_units_the_same_offers_win_and_every_aspiration_still_holds(result):
    whole = evaluate(CASE)
    assert award(whole) == pytest.approx(award(result), abs=10)
    assert all(quantity == int(quantity) for quantity in award(whole).values())
    assert whole.allocation.groupby("item")["quantity"].sum().tolist() == [10000] * 4
    assert whole.criteria["satisfaction"].min() >= 0.5
    assert whole.score == pytest.approx(0.71410, abs=1e-4)


def test_max_min():
    result = run(method="max-min")
    assert result.objective == pytest.approx(0.52096, abs=5e-6)
    assert result.criteria["linear_satisfaction"].min() == pytest.approx(0.52096, abs=5e-6)


def test_fuzzy_and():
    assert run(method="fuzzy-and").objective == pytest.approx(0.52294, abs=5e-6)


@pytest.mark.slow
def test_the_exact_method_passes_the_local_optimum_and_lets_cur_fall():
    result = run(change=as_published, method="hyperbolic-exact")
    assert (result.status, result.score) == ("optimal", pytest.approx(0.71882, abs=5e-6))
    assert 0 <= result.bound - result.score <= 1e-4
    assert column(result, "satisfaction")["CUR"] == pytest.approx(0.08, abs=0.005)


@pytest.mark.parametrize(("quantities", "within"), [("continuous", 5e-6), ("whole", 1e-4)])
def test_the_exact_method_with_a_floor_on_every_criterion(quantities, within):
    def with_floors(criteria):
        as_published(criteria)
        for criterion in criteria.values():
            criterion["min_satisfaction"] = 0.5

    result = run(change=with_floors, method="hyperbolic-exact", quantities=quantities)
    assert (result.status, result.score) == ("optimal", pytest.approx(0.71457, abs=within))
    assert result.criteria["satisfaction"].min() >= 0.5
