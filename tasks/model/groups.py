"""Groups of offers by the values of their columns, as rules, charges and discounts form them."""

from collections.abc import Mapping, Sequence

import numpy as np

from supplymix.schemas.handoffs import Market
from supplymix.schemas.numeric import Indices, Mask, Vector
from supplymix.schemas.rows import number_groups
from supplymix.tasks.ingest.attributes import matching


def passing(market: Market, where: Mapping[str, Sequence[str]]) -> Mask:
    """Return the offers that have one of the values in each of the columns."""
    chosen = np.ones(len(market.offers), dtype=bool)
    for column, values in where.items():
        chosen &= matching(market.attributes[column], values).to_numpy()
    return chosen


def group_numbers(market: Market, columns: Sequence[str]) -> Indices:
    """Number each combination of values in the columns. Only those of the keys are told apart by case."""
    cells = market.attributes
    return number_groups({name: cells[name] for name in columns}, market.keys.offer, len(cells))


def group_labels(market: Market, columns: Sequence[str]) -> np.ndarray:
    """Return each offer's values in the columns, which joined by commas are the name of its group."""
    return market.attributes[list(columns)].replace("", "(empty)").to_numpy()


def positions_by_group(numbers: Indices) -> list[Indices]:
    """Return the positions that have each number, from the lowest number up. A negative number is in no group."""
    positions = np.flatnonzero(numbers >= 0)
    positions = positions[np.argsort(numbers[positions], kind="stable")]
    return np.split(positions, np.flatnonzero(np.diff(numbers[positions])) + 1) if len(positions) else []


def figures(market: Market, setting: float | str | None) -> Vector:
    """Return, for each offer, a setting that is a number or names a column. Where there is none, that is NaN."""
    if not isinstance(setting, str):
        return np.full(len(market.offers), np.nan if setting is None else setting)
    return np.asarray(market.attributes[setting].replace("", "nan"), dtype=object).astype(float)


def group_figure(values: Vector) -> float | None:
    """Return the one figure in a group's cells; None if all are empty. Ingest and what-ifs refuse cells that differ."""
    greatest = float(np.fmax.reduce(values, initial=np.nan))
    return None if np.isnan(greatest) else greatest
