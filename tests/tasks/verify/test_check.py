"""A plan is checked apart from the model that made it."""

from dataclasses import replace
from pathlib import Path

import pytest

from supplymix import evaluate
from supplymix.flows.pipeline import Runner, evaluate_snapshot
from supplymix.schemas.handoffs import SolveBudget
from supplymix.tasks.ingest.locate import Source
from supplymix.tasks.ingest.stage import ingest
from supplymix.tasks.model import feasible_set
from supplymix.tasks.verify.check import PlanCheckError, verify
from support.studies import COST, write_study


@pytest.fixture
def snapshot(tmp_path):
    study = write_study(
        {"cost": COST | {"min_satisfaction": 0.9}},
        offers="supplier,item,unit_price,capacity\nA,Disc,10,60\nB,Disc,12,\nC,Disc,20,",
        demand="item,quantity\nDisc,100",
    )
    return ingest(Source(study), tmp_path)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"quantity": [61.0, 39.0]}, "above its capacity of 60"),
        ({"quantity": [60.0, 39.0]}, "buys 99 of 'Disc', 1 under its demand of 100"),
        ({"quantity": [60.0, 41.0]}, "1 over its demand"),
        ({"quantity": [59.5, 40.5]}, "not a whole number"),
        ({"supplier": ["A", "Z"]}, "does not offer"),
        ({"spend": [600.0, 481.0]}, "not what the prices give"),
        ({"supplier": ["A", "C"]}, "below its floor of 0.9"),
        ({"supplier": ["A", "C"]}, "reported as 1080, but the measures give 1400"),
    ],
)
def test_the_check_catches_a_wrong_plan(snapshot, change, words):
    _, result = evaluate_snapshot(Runner(), snapshot, SolveBudget())
    with pytest.raises(PlanCheckError, match=words):
        verify(snapshot, replace(result, allocation=result.allocation.assign(**change)))


def test_a_model_that_forgets_capacity_stores_nothing(monkeypatch):
    monkeypatch.setattr(feasible_set, "max_quantities", lambda terms: terms["demand"].to_numpy())
    offers = "supplier,item,unit_price,capacity\nA,Disc,1,5\nB,Disc,2,"
    with pytest.raises(PlanCheckError):
        evaluate(write_study({"cost": COST}, offers=offers, demand="item,quantity\nDisc,9"), store="s.duckdb")
    assert not Path("s.duckdb").exists()
