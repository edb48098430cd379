"""A column's description is all that it takes for the column to be parsed, validated and carried into the market."""

from pathlib import Path
from typing import get_args

import pytest

from supplymix.schemas.inputs import INPUT_TABLES, KEYS, NUMERIC_TYPES, OFFERS_TABLE, SUPPLIERS_TABLE
from supplymix.schemas.sources import TableName
from supplymix.tasks.ingest.locate import Source
from supplymix.tasks.ingest.stage import ingest
from supplymix.tasks.prepare.measures import derive_measures
from support.studies import COST, cli_json, write_study

OWN_COLUMNS = [
    (table.name, column)
    for table in (OFFERS_TABLE, SUPPLIERS_TABLE)
    for column in table.names(*NUMERIC_TYPES, origin="own")
]


def study_with(table, column, cell):
    rows = {"offers": ("supplier,item,unit_price", "Alder,Disc,3"), "suppliers": ("supplier", "Alder")}
    tables = {name: f"{header}\n{row}\n" for name, (header, row) in rows.items()}
    tables[table] = f"{rows[table][0]},{column}\n{rows[table][1]},{cell}\n"
    return write_study({"cost": COST}, demand="item,quantity\nDisc,1\n", **tables)


@pytest.mark.parametrize(("table", "column"), OWN_COLUMNS)
def test_a_described_number_reaches_the_market(table, column):
    market = derive_measures(ingest(Source(study_with(table, column, "1 200")), Path()))
    assert market.offers[column].tolist() == [1200]


@pytest.mark.parametrize(("table", "column"), OWN_COLUMNS)
def test_a_described_number_cannot_be_negative(table, column):
    (fault,) = cli_json("check", study_with(table, column, "-1"), status=2)["faults"]
    assert (fault["file"], fault["row"], fault["column"]) == (f"{table}.csv", 2, column)


def test_the_keys_keep_the_order_that_content_hashes_rest_on():
    assert list(KEYS.items()) == [
        ("offers", ("item", "supplier")),
        ("demand", ("item",)),
        ("suppliers", ("supplier",)),
        ("priorities", ("criterion",)),
        ("price_breaks", ("item", "supplier", "min_quantity")),
        ("exchange_rates", ("currency", "date")),
        ("plan", ("item", "supplier")),
    ]


def test_the_described_tables_are_those_that_a_study_can_name():
    assert [table.name for table in INPUT_TABLES] == [*get_args(TableName), "plan"]
