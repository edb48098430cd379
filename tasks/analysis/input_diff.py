"""The cells, rows and settings in which two versions' inputs differ."""

from collections.abc import Iterator
from typing import Any

import pandas as pd

from supplymix.schemas.inputs import KEYS
from supplymix.schemas.results import InputChange
from supplymix.schemas.study import Study
from supplymix.tasks.store.read import StoredInputs

Rows = dict[tuple[str, ...], dict[str, Any]]


def edits_between(before: StoredInputs, after: StoredInputs) -> Iterator[InputChange]:
    # Through the model, so that a setting which a later release added, at its default, is no change.
    yield from _settings(_as_data(before), _as_data(after))
    for table in KEYS:
        yield from _rows(table, _by_key(before, table), _by_key(after, table))


def _as_data(inputs: StoredInputs) -> dict[str, Any]:
    study = Study.model_validate_json(inputs.settings)
    rules = {rule.name: rule.model_dump(mode="json", exclude={"name"}) for rule in study.rules}
    return study.model_dump(mode="json") | {"rules": rules, "price_breaks": study.price_breaks}


def _settings(old: Any, new: Any, path: tuple[str, ...] = ()) -> Iterator[InputChange]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from _settings(old.get(key), new.get(key), (*path, key))
    elif old != new:
        yield InputChange(
            "settings",
            "added" if old is None else "removed" if new is None else "changed",
            {},
            ".".join(path),
            old,
            new,
        )


def _by_key(inputs: StoredInputs, table: str) -> Rows:
    """Each row's cells that are not empty."""
    rows = {}
    for record in inputs.tables.get(table, pd.DataFrame()).to_dict("records"):
        key = tuple(f"{it:.15g}" if isinstance(it, float) else it for it in map(record.pop, KEYS[table]))
        rows[key] = {str(column): cell for column, cell in record.items() if cell == cell}
    return rows


def _rows(table: str, old: Rows, new: Rows) -> Iterator[InputChange]:
    for row in sorted(old | new):
        was, now = old.get(row), new.get(row)
        if was == now:
            continue
        key = dict(zip(KEYS[table], row, strict=True))
        if was is None or now is None:
            yield InputChange(table, "added" if was is None else "removed", key, None, was, now)
            continue
        for column in sorted(was | now):
            if was.get(column) != now.get(column) and not _same_number(was.get(column), now.get(column)):
                yield InputChange(table, "changed", key, column, was.get(column), now.get(column))


def _same_number(one: Any, other: Any) -> bool:
    """A column is stored as text until a criterion reads it, which changes none of its cells."""
    try:
        return type(one) is not type(other) and float(one) == float(other)
    except (TypeError, ValueError):
        return False
