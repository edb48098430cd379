"""Problems with published optima, run as studies. They are skipped unless SUPPLYMIX_BENCHMARKS names their folder."""

from pathlib import Path

import pytest

from supplymix import evaluate
from support.published import (
    assignment,
    assignment_front,
    facility_location,
    needs_published,
    set_partitioning,
    set_partitioning_front,
    steel_routes,
)
from support.studies import cli_json, column, write_arguments, write_study

pytestmark = needs_published


@pytest.mark.parametrize(
    "name", ["cap41", "cap44", "cap93", "cap114", "p4", "p41", pytest.param("ucapb", marks=pytest.mark.slow)]
)
def test_the_published_optimum_is_found_and_proven(name):
    problem = facility_location(name)
    result = evaluate(**problem.arguments())
    assert (result.status, result.spend) == ("optimal", pytest.approx(problem.optimum, abs=0.01))
    assert problem.optimum * (1 - 1e-4) <= column(result, "best_possible")["cost"] <= problem.optimum + 0.01
    # No order exists only to keep a switch on: with whole demands and capacities, every order at a vertex is whole.
    assert result.allocation["quantity"].min() >= 1 - 1e-6


@pytest.mark.slow
def test_a_large_problem_stopped_at_a_gap_has_a_true_bound():
    problem = facility_location("capa_14000")
    result = evaluate(**problem.arguments(), gap=0.05)
    assert column(result, "best_possible")["cost"] <= problem.optimum + 0.01 <= result.spend + 0.02
    assert result.relative_gap <= 0.05


def max_min_point(front):
    """Return the point whose lower grade is highest, with each criterion graded between the ends of the front."""
    ends = [(min(values), max(values)) for values in zip(*front, strict=True)]

    def grades(point):
        return sorted((worst - value) / (worst - best) for value, (best, worst) in zip(point, ends, strict=True))

    return max(front, key=grades)


@pytest.mark.parametrize("size", [10, 20, pytest.param(50, marks=pytest.mark.slow)])
def test_max_min_finds_the_point_of_the_published_front(size):
    result = evaluate(**assignment(size), method="max-min")
    assert (result.status, tuple(column(result, "value").values())) == (
        "optimal",
        max_min_point(assignment_front(size)),
    )


@pytest.mark.parametrize("size", [10, *(pytest.param(size, marks=pytest.mark.slow) for size in (20, 50))])
def test_the_frontier_has_every_point_of_the_published_front(size):
    study = write_arguments(assignment(size, method="weighted-sum"))
    document = cli_json("frontier", study, "--between", "first", "second", "--all", "--no-track")
    assert [tuple(point["values"].values()) for point in document["points"]] == sorted(assignment_front(size))
    assert (document["status"], document["complete"]) == ("optimal", True)


@pytest.mark.slow
def test_score_finds_a_plan_that_beats_one_just_off_the_front():
    tables = assignment(50)
    criteria = tables.pop("study")["criteria"]
    off_the_front = [{"limit": "total", "of": name, "min": total} for name, total in (("first", 97), ("second", 90))]
    plan = evaluate({"criteria": criteria, "rules": off_the_front}, **tables, method="weighted-sum")
    assert column(plan, "value") == {"first": 97, "second": 90}
    plan.allocation[["supplier", "item", "quantity"]].to_csv(Path("plan.csv"), index=False)

    study = write_study(criteria, **{name: table.to_csv(index=False) for name, table in tables.items()})
    scored = cli_json("score", study, "plan.csv")
    assert scored["dominated"] is True
    first, second = (criterion["value"] for criterion in scored["better_plan"]["criteria"])
    assert (first <= 97, second <= 90, (first, second) in assignment_front(50)) == (True, True, True)


ROUTE_COSTS = [{"name": "route cost", "per": ["supplier", "site"], "amount": "route_cost"}]
LOAD = {"name": "load", "limit": "quantity", "per": ["supplier", "site"], "min": "min_load", "if_any": True}
REACH = {"name": "reach", "limit": "count", "of": "site", "per": "supplier", "max": 5}


@pytest.mark.parametrize(
    ("settings", "optimum"),
    [
        ({}, 199_500),
        ({"charges": ROUTE_COSTS}, 229_850),
        ({"charges": ROUTE_COSTS, "rules": [LOAD]}, 233_150),
        ({"charges": ROUTE_COSTS, "rules": [LOAD, REACH]}, 235_625),
    ],
)
def test_the_steel_mills_have_the_optima_of_the_book(settings, optimum):
    result = evaluate(**steel_routes(**settings))
    assert (result.status, result.spend) == ("optimal", pytest.approx(optimum, abs=0.01))


@pytest.mark.slow
@pytest.mark.parametrize(("name", "least"), [("sppnw41", 11_307), ("sppnw42", 7_656), ("sppnw43", 8_904)])
def test_bundles_have_the_published_least_price_and_front(name, least):
    study = write_arguments(set_partitioning(name))
    document = cli_json("frontier", study, "--between", "price", "second", "--all", "--no-track")
    points = [tuple(round(value, 6) for value in point["values"].values()) for point in document["points"]]
    assert (points[0][0], points) == (least, set_partitioning_front(name))
    assert (document["status"], document["complete"]) == ("optimal", True)
    assert cli_json("show")["spend"] == pytest.approx(least, abs=1e-6)
