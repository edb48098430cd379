"""Seeded: a number or date that is written in any usual way reads back as itself, or is refused. Never as another."""

import random
from datetime import date, timedelta

import pytest

from supplymix.tasks.ingest.parsing.dates import DateOrders, read_date
from supplymix.tasks.ingest.parsing.numbers import decimal_mark, number_problem, read_number
from support.history import history_study, summed

STYLES = [(".", ""), (".", ","), (".", "'"), (",", ""), (",", "."), (",", " ")]
DRESSES = ["{}", "€{}", "{} EUR", "$ {}"]
SPELLINGS = ["%Y-%m-%d", "%Y/%m/%d %H:%M", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%y", "%m-%d-%y", "%d-%b-%y", "%B %d, %Y"]


def some_numbers(rng, count):
    (mark, group), dress = rng.choice(STYLES), rng.choice(DRESSES)
    digits = [f"{rng.uniform(1, 10) * 10 ** rng.randrange(7):,.{rng.randrange(5)}f}" for _ in range(count)]
    cells = [dress.format(number.translate({ord(","): group, ord("."): mark})) for number in digits]
    return cells, [float(number.replace(",", "")) for number in digits], mark


@pytest.mark.parametrize("seed", range(3))
def test_numbers(seed):
    rng, outcomes = random.Random(seed), []
    for _ in range(1000):
        cells, values, true_mark = some_numbers(rng, rng.choice([1, 2, 10]))
        mark = decimal_mark(map(read_number, cells))
        for cell, value in zip(cells, values, strict=True):
            reading = read_number(cell)
            assert reading.values[true_mark] == value
            outcomes.append(number_problem(cell, reading, mark, False, "offers") is None)
            assert not outcomes[-1] or reading.values[mark or "."] == value
    assert 0.95 < sum(outcomes) / len(outcomes) < 1


@pytest.mark.parametrize("seed", range(3))
def test_dates(seed):
    rng, outcomes = random.Random(seed), []
    for _ in range(500):
        spelling, start = rng.choice(SPELLINGS), date(1995, 1, 1) + timedelta(rng.randrange(15_000))
        days = [start + timedelta(rng.randrange(700)) for _ in range(rng.choice([1, 3, 20]))]
        readings = {day: read_date(day.strftime(spelling)) for day in days}
        orders = DateOrders.infer(readings.values())
        for day, reading in readings.items():
            read, problem = orders.resolve(day.strftime(spelling), reading, None)
            outcomes.append(problem is None)
            assert read == day or "which could be" in problem
            assert set(read_date(day.strftime(spelling), spelling).values()) == {day}
    assert 0.9 < sum(outcomes) / len(outcomes) < 1


@pytest.mark.parametrize("seed", range(8))
def test_numbers_in_deliveries_which_sql_reads_where_it_can(seed):
    cells, values, _ = some_numbers(random.Random(seed), 200)
    lines = "".join(f"\nA;{n};1;{cell};2024-01-01" for n, cell in enumerate(cells))
    sums, _ = summed(history_study("supplier;item;quantity;amount;delivery_date" + lines), ["unit_price"])
    assert [sums["A", str(n)][0] for n in range(200)] == values
