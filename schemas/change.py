"""What differs between two versions."""

from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import pandas as pd
import pandera.pandas as pa

from supplymix.schemas.results import Result
from supplymix.schemas.tables import Guarded

SIDES = ("before", "after")
CRITERION_FIGURES = ("weight", "value", "lower", "upper", "satisfaction")


def _both(name: str, *, nullable: bool) -> dict[str, pa.Column]:
    return {f"{name}_{side}": pa.Column(float, nullable=nullable) for side in SIDES}


LINES = pa.DataFrameSchema(
    {"supplier": pa.Column(str), "item": pa.Column(str)}
    | _both("quantity", nullable=False)
    | _both("spend", nullable=True),
    unique=["supplier", "item"],
    strict=True,
    name="changed lines",
)

CRITERIA = pa.DataFrameSchema(
    {"name": pa.Column(str, unique=True), "bounds_moved": pa.Column(bool)}
    | {name: column for figure in CRITERION_FIGURES for name, column in _both(figure, nullable=True).items()},
    strict=True,
    name="criteria side by side",
)


@dataclass(frozen=True)
class Edit:
    """A cell or a setting that changed, or, with no `column`, a whole row that came or went."""

    table: str
    change: Literal["added", "removed", "changed"]
    key: dict[str, str]
    column: str | None
    before: Any
    after: Any


@dataclass(frozen=True, eq=False)
class Change(Guarded):
    """`lines` holds the order lines whose quantity or spend differs, the largest move first.

    `edits` is None if the inputs were not compared.
    """

    before: Result
    after: Result
    lines: pd.DataFrame
    criteria: pd.DataFrame
    moved_share: float
    edits: tuple[Edit, ...] | None
    warnings: tuple[str, ...]

    schemas: ClassVar[dict[str, pa.DataFrameSchema]] = {"lines": LINES, "criteria": CRITERIA}
