"""The settings that say where a study's tables are and how its delivery history is summed."""

import codecs
from datetime import date, timedelta
from typing import Annotated, Literal, Self

from dateutil.relativedelta import relativedelta
from pydantic import Field, field_validator, model_validator

from supplymix.schemas.fields import Amount, ColumnName, Name, Number, OneOrMore, Settings, Values

TableName = Literal["offers", "demand", "suppliers", "priorities", "price_breaks", "deliveries"]


class TableSource(Settings):
    """Where a table is, and what its file does not say about itself."""

    file: Name | None = None
    sheet: Name | None = None
    encoding: Name | None = None
    decimal: Literal[".", ","] | None = None
    date_format: Name | None = None
    columns: dict[ColumnName, Name] = {}
    include: dict[Name, Values] = {}
    exclude: dict[Name, Values] = {}
    key: Annotated[tuple[Name, ...], OneOrMore] = ()

    @field_validator("encoding")
    @classmethod
    def _known_encoding(cls, name: str | None) -> str | None:
        try:
            "".encode(codecs.lookup(name or "utf-8").name)
        except LookupError:
            raise ValueError(f"found '{name}'. Name an encoding such as utf-8, cp1252 or cp1250.") from None
        return name

    @field_validator("date_format")
    @classmethod
    def _whole_date(cls, text: str | None) -> str | None:
        day = text and text.lower().split(":")[0].replace("%b", "m")
        if day and not (set("dmy") <= set(day) and all(day.count(f"%{it}") < 2 for it in "dy")):
            raise ValueError(f"found '{text}'. Show the day, month and year, as in DD/MM/YYYY or '%d/%m/%Y'.")
        return text


class History(Settings):
    start: date | None = Field(None, alias="from")
    to: date | None = None
    months: Annotated[int, Field(ge=1, le=1200)] | None = None
    min_deliveries: Annotated[int, Field(ge=1, le=10**9)] = 1
    grace_days: Annotated[int, Field(ge=0, le=3650)] = 0
    capacity_factor: Annotated[Number, Field(gt=0, le=1e6)] | None = None
    shrinkage: Amount = 0
    thin_below: Annotated[int, Field(ge=0)] = 5
    returns: Literal["refuse", "leave-out"] = "refuse"

    @model_validator(mode="after")
    def _one_window(self) -> Self:
        if self.months and (self.start or self.to):
            raise ValueError("found months beside from or to. Keep either the rolling window or the fixed one.")
        if self.start and self.to and self.start > self.to:
            raise ValueError(f"found from {self.start} after to {self.to}. Swap them.")
        return self

    def window(self, as_of: date) -> tuple[date | None, date | None]:
        """Its first and last day. Twelve months as of 31 December are that calendar year."""
        if self.months:
            return as_of + timedelta(1) - relativedelta(months=self.months), as_of
        return self.start, self.to
