"""`supplymix.evaluate`, as an analyst calls it."""

from pathlib import Path

import pandas as pd
import pytest

import supplymix
from support.studies import CASE, COST, STARTER, award, frame

SETTINGS = {"criteria": {"cost": COST}}


@pytest.mark.slow
def test_frames_give_what_files_give_and_are_left_alone():
    frames = {path.stem: pd.read_csv(path) for path in CASE.glob("*.csv")}
    copies = {name: table.copy() for name, table in frames.items()}
    pd.testing.assert_frame_equal(supplymix.evaluate(CASE, **frames).criteria, supplymix.evaluate(str(CASE)).criteria)
    assert all(frames[name].equals(copies[name]) for name in frames)
    assert list(Path().iterdir()) == []


def test_one_frame_stands_in_for_its_file():
    result = supplymix.evaluate(
        STARTER, demand=pd.DataFrame({"quantity": [500]}, index=pd.Index(["Caliper"], name="item"))
    )
    assert result.allocation.groupby("item")["quantity"].sum().to_dict() == {"Caliper": 500}


def test_numeric_ids_and_nullable_types():
    offers = pd.DataFrame(
        {"supplier": [7, 8], "item": [100.0, 100.0], "unit_price": [1.125, 2], "capacity": pd.array([3, None], "Int64")}
    )
    result = supplymix.evaluate(SETTINGS, offers=offers, demand=frame("item,quantity\n100,5"))
    assert (award(result), result.spend) == ({("7", "100"): 3, ("8", "100"): 2}, 7.375)


def test_faults_name_the_frame_its_row_and_its_column():
    with pytest.raises(supplymix.InputError) as raised:
        supplymix.evaluate(SETTINGS, offers=frame("supplier,item,unit_price\nA,Disc,1\nB,Disc,inf"))
    places = [(fault.file, fault.row, fault.column) for fault in raised.value.faults]
    assert places == [("offers", 2, "unit_price"), ("demand", None, None)]


@pytest.mark.slow
def test_a_store_is_written_only_when_named():
    assert supplymix.evaluate(CASE).version is None
    assert supplymix.evaluate(CASE, store="kept.duckdb").version == 1


@pytest.mark.parametrize("argument", ["method", "as_of"])
def test_a_fault_in_an_argument_names_the_argument_and_not_a_flag(argument):
    with pytest.raises(supplymix.InputError) as raised:
        supplymix.evaluate(STARTER, **{argument: "soon"})
    assert [fault.file for fault in raised.value.faults] == [argument]
