"""Rounds the money of order lines to cents, so that the lines still add up to the spend.

Each figure goes to the cent below or above it, by the largest remainder method. One in whole cents stays as it is.
"""

import math

import numpy as np
import pandas as pd

from supplymix.schemas.keys import SUPPLIER
from supplymix.schemas.numeric import Indices, Vector

# Remainders are compared to this many decimals of a cent, so that no tie is settled by a rounding error.
_DECIMALS = 5


def _floor_and_remainder(amounts: Vector) -> tuple[Vector, Vector]:
    cents = np.round(amounts * 100, _DECIMALS)
    floors = np.floor(cents)
    return floors, np.round(cents - floors, _DECIMALS)


def _apportion(amounts: Vector, groups: Indices, totals: Vector) -> Vector:
    """Return the amounts as whole cents that add up to each group's total in cents. A tie goes to the earlier one."""
    floors, remainders = _floor_and_remainder(amounts)
    spare = totals - np.bincount(groups, floors, len(totals))
    rank = pd.Series(-remainders).groupby(groups).rank(method="first").to_numpy()
    return np.asarray(floors + (rank <= spare[groups]))


def with_spend_in_cents(lines: pd.DataFrame) -> pd.DataFrame:
    """Return order lines whose spends add up to their total as it is printed. If one is unknown, so is the total.

    The total is shared among the suppliers first, so that each supplier's lines add up to its own figure too.
    """
    spends = lines["spend"].to_numpy(dtype=float)
    if not len(spends) or np.isnan(spends).any():
        return lines
    suppliers = pd.factorize(lines[SUPPLIER], sort=True)[0]
    total = np.array([round(round(math.fsum(spends), 2) * 100)], dtype=float)
    by_supplier = np.bincount(suppliers, spends).astype(float)
    supplier_cents = _apportion(by_supplier, np.zeros(len(by_supplier), dtype=int), total)
    return lines.assign(spend=_apportion(spends, suppliers, supplier_cents) / 100)


def parts_in_cents(parts: pd.DataFrame, spends: "pd.Series[float]") -> pd.DataFrame:
    """Return the parts of each line's spend in cents that add up to that spend, which is in cents already.

    Where a line has a choice, the part whose column has lost most to rounding so far goes up.
    """
    floors, remainders = _floor_and_remainder(parts.to_numpy(dtype=float))
    spare = np.round(spends.to_numpy() * 100) - floors.sum(axis=1)
    lost = np.zeros(parts.shape[1])
    for line in np.flatnonzero(remainders.any(axis=1) & ~np.isnan(spare)).tolist():
        lost += remainders[line]
        by_claim = np.argsort(np.where(remainders[line] > 0, -lost, np.inf), kind="stable")
        raised = by_claim[: max(0, int(spare[line]))]
        floors[line, raised] += 1
        lost[raised] -= 1
    return pd.DataFrame(np.where(np.isnan(spare)[:, None], parts, floors / 100 + 0.0), parts.index, parts.columns)
