"""What passes between stages is guarded."""

import pickle
from dataclasses import replace

import pytest
from pandera.errors import SchemaError

from supplymix import Fault, InputError
from supplymix.flows.pipeline import Runner, evaluate_snapshot
from supplymix.schemas.handoffs import SolveBudget
from supplymix.tasks.ingest.locate import Source
from supplymix.tasks.ingest.stage import ingest
from supplymix.tasks.prepare.measures import derive_measures
from supplymix.tasks.prepare.weights import compute_weights
from supplymix.tasks.solve.build import build_problem
from supplymix.tasks.solve.overbuying import settle_order_terms
from support.studies import CASE, COST, write_study


class Pickling(Runner):
    def call(self, stage, *args):
        return pickle.loads(pickle.dumps(stage(*args)))


@pytest.fixture
def snapshot(tmp_path):
    study = write_study(
        {"cost": COST | {"min_satisfaction": 0.9}},
        offers="supplier,item,unit_price,capacity\nA,Disc,10,60\nB,Disc,12,\nC,Disc,20,",
        demand="item,quantity\nDisc,100",
    )
    return ingest(Source(study), tmp_path)


def test_every_hand_off_and_error_pickles(tmp_path):
    _, result = evaluate_snapshot(Pickling(), ingest(Source(CASE), tmp_path), SolveBudget())
    assert result.score == pytest.approx(0.7141, abs=1e-4)
    faults = [Fault("offers.csv", "wrong", 2, "item")]
    assert pickle.loads(pickle.dumps(InputError(faults))).faults == faults


@pytest.mark.parametrize(
    ("table", "change"),
    [("measures", {"cost": float("nan")}), ("offers", {"supplier": "A"}), ("demand", {"quantity": float("inf")})],
)
def test_a_table_that_breaks_its_schema_cannot_be_handed_on(snapshot, table, change):
    market = derive_measures(snapshot)
    with pytest.raises(SchemaError):
        replace(market, **{table: getattr(market, table).assign(**change)})


def test_a_table_that_is_changed_in_place_fails_the_next_hand_off(snapshot):
    market, weights = derive_measures(snapshot), compute_weights(snapshot)
    market.offers.loc[0, "capacity"] = -1.0
    with pytest.raises(SchemaError, match="capacity"):
        replace(market)

    weights.loc["cost", "weight"] = 0.5
    with pytest.raises(SchemaError, match="sums to 1"):
        build_problem(snapshot.study, derive_measures(snapshot), weights, SolveBudget())


@pytest.mark.parametrize("cells", [[1.0, 2.0, 3.0], ["DE", None, "PL"]])
def test_the_columns_that_rules_read_must_be_text_throughout(snapshot, cells):
    market = derive_measures(snapshot)
    assert replace(market, attributes=market.attributes.assign(country=["DE", "", "PL"])).attributes.shape == (3, 1)
    with pytest.raises(SchemaError, match="text in every cell"):
        replace(market, attributes=market.attributes.assign(country=cells))


@pytest.mark.parametrize(
    "change", [{"capacity": -1.0}, {"capacity": float("nan")}, {"demand": float("inf")}, {"pack_size": 12.0}]
)
def test_order_terms_that_break_their_schema_cannot_be_handed_on(snapshot, change):
    terms = settle_order_terms(snapshot.study, derive_measures(snapshot), deadline=float("inf"))
    with pytest.raises(SchemaError):
        replace(terms, offers=terms.offers.assign(**change))
