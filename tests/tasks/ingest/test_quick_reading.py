"""The short cuts for large tables give what the plain ways give."""

import hashlib
import json

import numpy as np
import pandas as pd
import pytest

from supplymix.tasks.ingest import snapshot
from supplymix.tasks.ingest.parsing.numbers import PlainColumn, read_number


def test_the_hash_is_that_of_the_rows_as_json(tmp_path, monkeypatch):
    rng = np.random.default_rng(0)
    edges = [0.0, -0.0, np.nan, 1e-3, 1e-4, 1e-5, 1e15, 1e16, 1e22, 5e-324, 0.1 + 0.2, *(2.0 ** np.arange(-70, 70))]
    spread = 10 ** rng.uniform(-9, 19, 20_000)
    numbers = np.concatenate([edges, spread, spread.round(2), -spread[:50]])
    notes = pd.Series(rng.choice(['a "b", c', "é\n\\", "😀", None], len(numbers)), dtype="str")
    table = pd.DataFrame({"item": [f"{n:06}" for n in range(len(numbers))], "note": notes, "quantity": numbers})
    settings = '{"name": "made-up"}'
    monkeypatch.setattr(snapshot, "_BATCH_ROWS", 7_000)
    for rows in (table, table[:0]):
        plainly = settings + json.dumps(["demand", rows.to_dict("split", index=False)])
        written = snapshot.write_snapshot(tmp_path, settings, {"demand": rows}, source="", files={}, warnings=())
        assert written.content_hash == hashlib.sha256(plainly.encode()).hexdigest()


@pytest.mark.parametrize("seed", range(3))
def test_a_column_read_at_once_is_read_as_its_cells_would_be(seed):
    rng, read_at_once = np.random.default_rng(seed), 0
    for _ in range(3_000):
        cell = "".join(rng.choice([*"0123456789" * 2, *"..,,eE+-_ \n", "123", "٣", "nan"], rng.integers(1, 6)))
        if plain := PlainColumn.read(pd.Series([cell, ""], dtype=object), typed=False):
            values, read_at_once = read_number(cell).values, read_at_once + 1
            assert values.get(plain.mark or ".") == plain.values[0], cell
            assert np.isnan(plain.values[1])
            assert sum(plain.votes.values()) == (len(values) == 1), cell
    assert read_at_once > 1_000
