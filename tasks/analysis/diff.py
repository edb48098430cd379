"""Sets two results side by side: what moved in the award, in the grades, and in the inputs and settings."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pandera.pandas as pa

from supplymix.schemas.inputs import KEYS, table_key
from supplymix.schemas.keys import BASE_KEYS, OFFERED_FOR
from supplymix.schemas.results import CRITERION_FIGURES, SIDES, InputChange, Result, VersionDiff
from supplymix.schemas.study import Study
from supplymix.schemas.tables import ALLOCATION, UNCOVERED, further_keys
from supplymix.schemas.tenders import Charge, Discount
from supplymix.schemas.text import quoted
from supplymix.tasks.store.access import open_store
from supplymix.tasks.store.read import (
    StoredInputs,
    baseline_of,
    is_large_study,
    load_version,
    read_inputs,
    read_version,
)

# A table's rows by their key, each with the cells that are not empty.
_Rows = dict[tuple[str, ...], dict[str, Any]]


def diff_versions(store: Path, before: int, after: int) -> VersionDiff:
    """Return what differs between two stored versions, inputs included."""
    with open_store(store) as connection:
        results = [read_version(connection, store, version, measures=False) for version in (before, after)]
        inputs = [read_inputs(connection, store, *pair) for pair in ((before, after), (after, before))]
    return diff_results(results[0], results[1], _input_changes(*inputs))


def diff_against_baseline(store: Path, result: Result) -> VersionDiff | None:
    """Return what differs from the study's approved version, or else its last; None for a study's first."""
    baseline = baseline_of(store, result)
    if baseline is None or result.version is None:
        return None
    if baseline == result.version:
        return diff_results(result, result)
    if is_large_study(store, result.version):
        return diff_results(load_version(store, baseline), result, None)
    return diff_versions(store, baseline, result.version)


def diff_results(before: Result, after: Result, edits: Iterable[InputChange] | None = ()) -> VersionDiff:
    """Return the order lines that differ, the largest move first, and the criteria side by side."""
    lines, moved_share = changed_lines(before.allocation, after.allocation)
    old, new = (result.criteria.set_index("name")[list(CRITERION_FIGURES)] for result in (before, after))
    names = list(dict.fromkeys([*new.index, *old.index]))
    criteria = pd.concat([old.add_suffix("_before"), new.add_suffix("_after")], axis=1).loc[names].reset_index()
    in_both = criteria["lower_before"].notna() & criteria["lower_after"].notna()
    criteria["bounds_moved"] = in_both & (_differs(criteria, "lower") | _differs(criteria, "upper"))
    edits = None if edits is None else tuple(edits)
    return VersionDiff(before, after, lines, criteria, moved_share, edits, tuple(_warnings(before, after, criteria)))


def changed_lines(before: pd.DataFrame, after: pd.DataFrame) -> tuple[pd.DataFrame, float]:
    """Return the order lines that differ between two plans, the largest move first, and the share that has moved.

    Lines are summed over any key that only one of the plans has, such as the site.
    """
    key = [*BASE_KEYS.offer, *_shared_keys(before, after, ALLOCATION)]
    old_lines, new_lines = (_summed(plan, key, ["quantity", "spend"], ALLOCATION) for plan in (before, after))
    lines = old_lines.merge(new_lines, "outer", key, suffixes=("_before", "_after"))
    for side in SIDES:
        lines.loc[lines[f"quantity_{side}"].isna(), [f"quantity_{side}", f"spend_{side}"]] = 0.0
    moved_share = _moved_share(lines, is_priced=all(plan["spend"].notna().all() for plan in (before, after)))
    lines = lines[_differs(lines, "quantity") | _differs(lines, "spend")]
    moves = pd.DataFrame(
        {name: (lines[f"{name}_after"] - lines[f"{name}_before"]).abs() for name in ("spend", "quantity")}
    )
    return lines.loc[moves.sort_values(["spend", "quantity"], ascending=False).index].reset_index(
        drop=True
    ), moved_share


def has_same_shortfall(one: pd.DataFrame, other: pd.DataFrame) -> bool:
    """Tell whether two UNCOVERED tables leave out the same units. If not, the plans' spends do not compare."""
    if one.empty or other.empty:
        return one.empty and other.empty
    key = [*BASE_KEYS.demand, *_shared_keys(one, other, UNCOVERED)]
    old, new = (_summed(table, key, ["quantity"], UNCOVERED) for table in (one, other))
    return not _differs(old.merge(new, "outer", key, suffixes=("_before", "_after")), "quantity").any()


def _shared_keys(one: pd.DataFrame, other: pd.DataFrame, schema: pa.DataFrameSchema) -> list[str]:
    return [name for name in further_keys(other, schema) if name in further_keys(one, schema)]


def _summed(table: pd.DataFrame, key: list[str], figures: list[str], schema: pa.DataFrameSchema) -> pd.DataFrame:
    """Return the figures with one row for each key. One unknown figure makes its sum unknown."""
    if set(further_keys(table, schema)) <= set(key):
        return table[[*key, *figures]]
    return table.groupby(key)[figures].sum(skipna=False).reset_index()


def _differs(table: pd.DataFrame, name: str) -> "pd.Series[bool]":
    same = np.isclose(table[f"{name}_before"], table[f"{name}_after"], rtol=1e-9, atol=0, equal_nan=True)
    return pd.Series(~same, table.index)


def _moved_share(lines: pd.DataFrame, is_priced: bool) -> float:
    """Return the share of the old spend that left its offer, or of the new spend that is new to its offer.

    Whichever is larger. A price that changes under an unchanged award moves nothing. Without prices, units count.
    """
    kept = lines[["quantity_before", "quantity_after"]].min(axis=1)
    shares = []
    for side in SIDES:
        quantity = lines[f"quantity_{side}"]
        size = lines[f"spend_{side}"] if is_priced else quantity
        if size.sum():
            shares.append((size * (1 - kept / quantity)).sum() / size.sum())
    return round(float(max(shares, default=0)), 10)


def _warnings(before: Result, after: Result, criteria: pd.DataFrame) -> Iterator[str]:
    """Yield the reasons why the two results may not compare."""
    if not has_same_shortfall(before.uncovered, after.uncovered):
        yield "The two leave different demand uncovered, so the change in spend is no saving or extra cost."
    if lone := sorted(({*before.keys.extra} ^ {*after.keys.extra}) - {OFFERED_FOR}):
        yield f"Only one of the two has order lines by {quoted(lone)}, so its lines are summed over that."
    if before.study != after.study:
        yield f"These are versions of two studies, '{before.study}' and '{after.study}'."
    if before.currency != after.currency:
        yield f"The currency changed from {before.currency} to {after.currency}; each version's figures are in its own."
    if criteria["bounds_moved"].any():
        yield (
            f"The bounds of {quoted(criteria['name'][criteria['bounds_moved']])} moved, so those grades and the two "
            "scores do not compare. Pin lower and upper to keep one yardstick."
        )
    if _differs(criteria, "weight").any() and None not in (before.score, after.score):
        yield "The weights changed, so the two scores do not compare."
    if None not in (before.total_value, after.total_value) and _worths(before) != _worths(after):
        yield "The worths changed, so the two total values do not compare."
    for result in (before, after):
        if result.status != "optimal":
            yield f"The search for version {result.version} was cut short, so a better plan for it may exist."
    if after.package_version and before.package_version != after.package_version:
        yield f"They were made by supplymix {before.package_version} and {after.package_version}."


def _worths(result: Result) -> dict[str, float]:
    counted = result.criteria[result.criteria["worth"] > 0]
    return dict(zip(counted["name"], counted["worth"], strict=True))


def _input_changes(before: StoredInputs, after: StoredInputs) -> Iterator[InputChange]:
    """Yield the settings, rows and cells in which two versions' inputs differ."""
    old, new = (Study.model_validate_json(inputs.settings) for inputs in (before, after))
    has_one_method = old.method.name == new.method.name
    yield from _changed_settings(_settings_of(old, has_one_method), _settings_of(new, has_one_method))
    for table in KEYS:
        sides = [inputs.tables.get(table, pd.DataFrame()) for inputs in (before, after)]
        # The key has the columns of both versions, so that a row which leaves a new one empty is the row that it was.
        own_keys = (table_key(table, study.key_columns, {*sides[0], *sides[1]}) for study in (new, old))
        key = list(dict.fromkeys(column for own in own_keys for column in own))
        yield from _changed_rows(table, key, *(_rows_of(rows, key) for rows in sides))


def _settings_of(study: Study, with_default_options: bool) -> dict[str, Any]:
    """Return the settings with their defaults filled in, so that one which a later release added is no change.

    Between two methods, an option at its default is left out: it belongs to at most one of them, and nobody set it.
    """
    method = {"name": study.method.name} | study.method.model_dump(exclude_defaults=not with_default_options)
    rules = {rule.name: rule.model_dump(mode="json", exclude={"name"}) for rule in study.rules}
    defaults: dict[str, Any] = {"price_breaks": study.price_breaks, "exchange_rates": {}, "formulas": {}}
    defaults |= {"demand_by": [], "surplus": False, "shortfall": False}
    named = {"rules": rules, "charges": _by_name(study.charges), "discounts": _by_name(study.discounts)}
    return defaults | study.model_dump(mode="json") | {"method": method} | named


def _by_name(terms: Sequence[Charge | Discount]) -> dict[str, Any]:
    """Return the settings of charges or discounts by their names. Those that share a name are told apart."""
    named: dict[str, Any] = {}
    uses, seen = Counter(term.name for term in terms), Counter[str]()
    for term in terms:
        name, settings = term.name, term.model_dump(mode="json", exclude={"name"})
        if isinstance(term, Discount):
            name += f" of {term.supplier}" if uses[name] > 1 else ""
            settings["tiers"] = {f"{start:.15g}": rate for start, rate in term.tiers.items()}
        seen[name] += 1
        named[name if seen[name] == 1 else f"{name} ({seen[name]})"] = settings
    return named


def _changed_settings(old: Any, new: Any, path: tuple[str, ...] = ()) -> Iterator[InputChange]:
    if isinstance(old, dict) and isinstance(new, dict):
        for key in old | new:
            yield from _changed_settings(old.get(key), new.get(key), (*path, key))
    elif old != new:
        yield InputChange(
            "settings",
            "added" if old is None else "removed" if new is None else "changed",
            {},
            ".".join(path),
            old,
            new,
        )


def _rows_of(table: pd.DataFrame, key_columns: list[str]) -> _Rows:
    rows = {}
    for record in table.to_dict("records"):
        cells = (record.pop(column, "") for column in key_columns)
        key = tuple("" if cell != cell else f"{cell:.15g}" if isinstance(cell, float) else cell for cell in cells)
        rows[key] = {str(column): cell for column, cell in record.items() if cell == cell}
    return rows


def _changed_rows(table: str, key_columns: list[str], old: _Rows, new: _Rows) -> Iterator[InputChange]:
    for row in sorted(old | new):
        was, now = old.get(row), new.get(row)
        if was == now:
            continue
        key = {column: cell for column, cell in zip(key_columns, row, strict=True) if cell}
        if was is None or now is None:
            yield InputChange(table, "added" if was is None else "removed", key, None, was, now)
            continue
        for column in sorted(was | now):
            if was.get(column) != now.get(column) and not _is_same_number(was.get(column), now.get(column)):
                yield InputChange(table, "changed", key, column, was.get(column), now.get(column))


def _is_same_number(one: Any, other: Any) -> bool:
    """Return whether one is the other as text: a column is stored as text until a criterion reads it."""
    try:
        return type(one) is not type(other) and float(one) == float(other)
    except (TypeError, ValueError):
        return False
