"""Advise on a table that repeats a key: which setting would merge its rows, or tell them apart."""

import re
from collections.abc import Collection, Mapping
from itertools import combinations

import pandas as pd

from supplymix.schemas.keys import KeyColumns

_MERGING = {
    "demand": " To add them up, set tables: {demand: {duplicates: sum}}. If they repeat one quantity, write 'same'.",
    "offers": (
        " If they are price breaks, name the column with their quantities: tables: {offers: {tiers: HEADER}}. "
        "To keep one of them, set 'duplicates: lowest' or 'duplicates: last' there."
    ),
}
# By setting, the words in the header of a column that it may well name.
_WORDS = {
    "demand_by": (
        r"sites?|plants?|locations?|warehouse|depot|branch|store|facility|factory|destination|ship_?to|region|dc|lane|"
        r"customer|market|period|quarter|month|week|year|werks?|standort|lager|filiale|quartal|monat|usine|planta|centro"
    ),
    "bundles": r"bundles?|packages?|lot|paket|los",
    "alternatives": r"bid|alt|alternative|alternate|option|variante?|offer|quote|angebot|brand",
}
_MAX_CANDIDATES = 6


def duplicate_advice(
    table: str,
    rows: pd.DataFrame,
    key: list[str],
    keys: KeyColumns,
    unread: Collection[str],
    headers: Mapping[str, str],
) -> str:
    """Return sentences, with a space in front, on what to do about rows with one `key`. `unread` columns may differ."""
    if table == "price_breaks" and (absent := [column for column in keys.extra if column not in key]):
        return f" If they are for different offers, add the column {' or '.join(absent)}."
    if table not in _MERGING:
        return ""
    if settings := _telling_columns(table, rows[rows.duplicated(key, keep=False)], key, keys, unread):
        differing = " and ".join(f"'{headers[column]}'" for column in settings)
        by_demand = [*keys.demand_by, *(column for column, setting in settings.items() if setting == "demand_by")]
        lines = {
            setting: f"[{', '.join(by_demand)}]" if setting == "demand_by" else column
            for column, setting in settings.items()
        }
        added = " and ".join(f"'{setting}: {value}'" for setting, value in lines.items())
        advice = f" They differ in {differing}: to keep them apart, write {added} in study.yaml."
        if table == "offers" and "demand_by" in lines and (absent := [c for c in keys.demand_by if c not in key]):
            mapping = f"tables: {{offers: {{columns: {{{absent[0]}: {headers[next(iter(settings))]}}}}}}}"
            advice = f" They differ in {differing}: if that is the {absent[0]}, set {mapping}."
        return advice + _MERGING[table]
    if table == "demand":
        apart = "If they are for different sites or periods, name that column under demand_by."
    elif keys.labels:
        apart = f"If they are separate offers, give each its own {' or '.join(keys.labels)}."
    else:
        apart = "If they are separate offers, name the column that tells them apart under alternatives or demand_by."
    return f"{_MERGING[table]} {apart}"


def suggests(column: str, setting: str) -> bool:
    """Tell whether a column's name reads like one for `demand_by`, `bundles` or `alternatives`."""
    return bool(
        re.search(rf"(^|[\W_])({_WORDS[setting]})($|[\W_])", column) and not re.search("size|qty|price", column)
    )


def _telling_columns(
    table: str, repeated: pd.DataFrame, key: list[str], keys: KeyColumns, unread: Collection[str]
) -> dict[str, str]:
    """Return the fewest columns, each with the setting that its header suggests, that tell the repeated rows apart."""
    settings = list(_WORDS) if table == "offers" and not keys.labels else ["demand_by"]
    suggested = {column: setting for setting in reversed(settings) for column in unread if suggests(column, setting)}
    candidates = [column for column in unread if column in suggested][:_MAX_CANDIDATES]
    for columns in (columns for count in (1, 2, 3) for columns in combinations(candidates, count)):
        labels = [suggested[column] for column in columns if suggested[column] != "demand_by"]
        if len(set(labels)) == len(labels) and not repeated.duplicated([*key, *columns]).any():
            return {column: suggested[column] for column in columns}
    return {}
