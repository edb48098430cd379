"""What watching the suppliers finds: their scorecards, their slips, and how the deliveries follow the approval."""

from dataclasses import dataclass
from datetime import date
from typing import ClassVar, Literal

import pandas as pd
import pandera.pandas as pa

from supplymix.schemas.tables import OFFER_KEY_COLUMNS, Guarded, Schemas

Measure = Literal["lateness", "rejects", "price"]
Period = Literal["month", "quarter"]
PriceBasis = Literal["paid", "approved", "both"]

_FIGURE = pa.Column(float, nullable=True)

# `period` is its first day, as 2025-04-01.
SCORECARDS = pa.DataFrameSchema(
    dict.fromkeys(("supplier", "period"), pa.Column(str))
    | dict.fromkeys(("deliveries", "quantity"), pa.Column(float))
    | dict.fromkeys(("spend", "late_share", "late_unit_share", "reject_share", "price_index"), _FIGURE),
    unique=["supplier", "period"],
    strict=True,
    name="scorecards",
)

# `approved_share` is empty for an item outside the award, and `extra_cost` for one that lacks a price.
ADHERENCE_LINES = pa.DataFrameSchema(
    OFFER_KEY_COLUMNS
    | dict.fromkeys(("deliveries", "quantity", "share"), pa.Column(float))
    | dict.fromkeys(("approved_share", "unit_cost", "extra_cost"), _FIGURE)
    | {"price_basis": pa.Column(str, pa.Check.isin(["paid", "approved"]), nullable=True)},
    unique=list(OFFER_KEY_COLUMNS),
    strict=True,
    name="adherence",
)


@dataclass(frozen=True, eq=False)
class Scorecards(Guarded):
    """A row for each supplier and each month or quarter in which it delivered."""

    period: Period
    rows: pd.DataFrame

    schemas: ClassVar[Schemas] = {"rows": SCORECARDS}


@dataclass(frozen=True)
class Slip:
    """A supplier's deliveries from `since` to `until`, which were worse than its earlier ones by more than chance.

    Sightings of one slip in several runs share its `number`, which is None until it is stored.
    """

    supplier: str
    measure: Measure
    before: float
    after: float
    deliveries: int
    earlier_deliveries: int
    since: date
    until: date
    summary: str
    number: int | None = None


@dataclass(frozen=True, eq=False)
class Adherence(Guarded):
    """How the deliveries since an approval follow its shares. schemas/documents.py describes the figures."""

    approved_version: int
    since: date
    deliveries: int
    followed: float | None
    extra_cost: float | None
    prices: PriceBasis | None
    summary: str
    notes: list[str]
    lines: pd.DataFrame

    schemas: ClassVar[Schemas] = {"lines": ADHERENCE_LINES}


@dataclass(frozen=True, eq=False)
class Watch:
    """All that one run found. `is_new` says that the store did not have just this yet."""

    scorecards: Scorecards
    slips: tuple[Slip, ...]
    adherence: Adherence | None
    is_new: bool = False
