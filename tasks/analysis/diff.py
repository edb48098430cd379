"""Sets two results side by side: what moved in the award, in the grades and in the inputs."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from supplymix.schemas.results import CRITERION_FIGURES, SIDES, InputChange, Result, VersionDiff
from supplymix.schemas.text import quoted
from supplymix.tasks.analysis.input_diff import edits_between
from supplymix.tasks.store.access import open_store
from supplymix.tasks.store.read import baseline_of, is_large_study, load_version, read_inputs, read_version

_SUFFIXES = ("_before", "_after")


def change_between(store: Path, before: int, after: int) -> VersionDiff:
    with open_store(store) as connection:
        results = [read_version(connection, store, version, measures=False) for version in (before, after)]
        inputs = [read_inputs(connection, store, *pair) for pair in ((before, after), (after, before))]
    return compare(results[0], results[1], edits_between(*inputs))


def change_since_baseline(store: Path, result: Result) -> VersionDiff | None:
    """Against the study's approved version, or else its last; None for a study's first."""
    baseline = baseline_of(store, result)
    if baseline is None or result.version is None:
        return None
    if baseline == result.version:
        return compare(result, result)
    if is_large_study(store, result.version):
        return compare(load_version(store, baseline), result, None)
    return change_between(store, baseline, result.version)


def compare(before: Result, after: Result, edits: Iterable[InputChange] | None = ()) -> VersionDiff:
    lines = before.allocation.merge(after.allocation, "outer", ["supplier", "item"], suffixes=_SUFFIXES)
    for side in SIDES:
        lines.loc[lines[f"quantity_{side}"].isna(), [f"quantity_{side}", f"spend_{side}"]] = 0.0
    moved_share = _moved_share(lines, priced=before.spend is not None and after.spend is not None)
    lines = lines[_differs(lines, "quantity") | _differs(lines, "spend")]
    size = pd.DataFrame(
        {name: (lines[f"{name}_after"] - lines[f"{name}_before"]).abs() for name in ("spend", "quantity")}
    )
    lines = lines.loc[size.sort_values(["spend", "quantity"], ascending=False).index].reset_index(drop=True)

    old, new = (it.criteria.set_index("name")[list(CRITERION_FIGURES)] for it in (before, after))
    names = list(dict.fromkeys([*new.index, *old.index]))
    criteria = pd.concat([old.add_suffix("_before"), new.add_suffix("_after")], axis=1).loc[names].reset_index()
    in_both = criteria["lower_before"].notna() & criteria["lower_after"].notna()
    criteria["bounds_moved"] = in_both & (_differs(criteria, "lower") | _differs(criteria, "upper"))
    edits = None if edits is None else tuple(edits)
    return VersionDiff(before, after, lines, criteria, moved_share, edits, tuple(_warnings(before, after, criteria)))


def _differs(table: pd.DataFrame, name: str) -> "pd.Series[bool]":
    same = np.isclose(table[f"{name}_before"], table[f"{name}_after"], rtol=1e-9, atol=0, equal_nan=True)
    return pd.Series(~same, table.index)


def _moved_share(lines: pd.DataFrame, priced: bool) -> float:
    """The share of the old spend that was taken from its offer, or of the new spend that is new to its offer.

    Whichever is larger. A price that changes under an unchanged award moves nothing. Without prices, units count.
    """
    kept = lines[["quantity_before", "quantity_after"]].min(axis=1)
    shares = []
    for side in SIDES:
        quantity = lines[f"quantity_{side}"]
        worth = lines[f"spend_{side}"] if priced else quantity
        if worth.sum():
            shares.append((worth * (1 - kept / quantity)).sum() / worth.sum())
    return round(float(max(shares, default=0)), 10)


def _warnings(before: Result, after: Result, criteria: pd.DataFrame) -> Iterator[str]:
    if before.study != after.study:
        yield f"These are versions of two studies, '{before.study}' and '{after.study}'."
    if before.currency != after.currency:
        yield f"The currency changed from {before.currency} to {after.currency}; nothing was converted."
    if criteria["bounds_moved"].any():
        yield (
            f"The bounds of {quoted(criteria['name'][criteria['bounds_moved']])} moved, so those grades and the two "
            "scores do not compare. Pin lower and upper to keep one yardstick."
        )
    if _differs(criteria, "weight").any():
        yield "The weights changed, so the two scores do not compare."
    for result in (before, after):
        if result.status != "optimal":
            yield f"The search for version {result.version} was cut short, with a gap of {result.gap:.2g}."
    if after.package_version and before.package_version != after.package_version:
        yield f"They were made by supplymix {before.package_version} and {after.package_version}."
