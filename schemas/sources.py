"""The `tables` and `history` sections of study.yaml: where the tables are, and how deliveries are summed."""

import codecs
from datetime import date, timedelta
from typing import Annotated, Literal, Self

from dateutil.relativedelta import relativedelta
from pydantic import Field, field_validator, model_validator

from supplymix.schemas.fields import Amount, ColumnName, DefaultsTo, Name, Number, OneOrMore, Settings, Values

TableName = Literal["offers", "demand", "suppliers", "priorities", "price_breaks", "deliveries"]

_DETECTED = DefaultsTo("found from the file")


class TableSource(Settings):
    """Where a table is, and how to read its file.
    A table needs no entry if it has its own name and our column names, and its numbers can be read only one way.
    """

    file: Annotated[Name | None, DefaultsTo("the table's name")] = None
    """The file, from the folder of study.yaml: `.csv`, `.tsv`, `.xlsx`, `.xlsm`, `.ods` or `.parquet`. For deliveries,
    a pattern such as `exports/*.csv` reads several files."""
    sheet: Annotated[Name | None, DefaultsTo("the table's name, or the only sheet")] = None
    """The sheet of the workbook."""
    encoding: Annotated[Name | None, _DETECTED] = None
    """The encoding of a text file, such as `cp1250`. UTF-8, UTF-16 and UTF-32 are recognised. Anything else is read as
    Windows-1252, with a warning, unless you name it here."""
    decimal: Annotated[Literal[".", ","] | None, _DETECTED] = None
    """The decimal mark. It is needed where a number such as `1,234` could be read two ways and no other settles it."""
    date_format: Annotated[Name | None, _DETECTED] = None
    """The order of day, month and year, as `DD/MM/YYYY` or `"%d/%m/%Y"`. It is needed where a date such as
    `01/02/2024` could be read two ways and no other settles it."""
    columns: dict[ColumnName, Name] = {}
    """Our name for a column, and its header in your file: `{supplier: Vendor}`."""
    include: Annotated[dict[Name, Values], DefaultsTo("all rows")] = {}
    """Columns, each with the values to keep. A row is read only if it matches every column. Values are matched as text,
    in upper or lower case, and `""` is an empty cell. A value that no row has gets a warning."""
    exclude: dict[Name, Values] = {}
    """Columns, each with the values to leave out, matched as for `include`. A row that matches any column is left
    out."""
    key: Annotated[tuple[Name, ...], OneOrMore] = ()
    """Only for deliveries: the columns that tell one line from another. Lines with the same key, leading zeros aside,
    count once. If they differ, the one in the file whose name sorts last counts, with a warning. If they differ within
    one file, or in supplier or item, that is an error."""

    @field_validator("encoding")
    @classmethod
    def _check_encoding(cls, name: str | None) -> str | None:
        try:
            "".encode(codecs.lookup(name or "utf-8").name)
        except LookupError:
            raise ValueError(f"found '{name}'. Name an encoding such as utf-8, cp1252 or cp1250.") from None
        return name

    @field_validator("date_format")
    @classmethod
    def _check_date_format(cls, text: str | None) -> str | None:
        """Refuse a format that lacks the day, month or year, or that gives the day or year twice."""
        day = text and text.lower().split(":")[0].replace("%b", "m")
        if day and not (set("dmy") <= set(day) and all(day.count(f"%{letter}") < 2 for letter in "dy")):
            raise ValueError(f"found '{text}'. Show the day, month and year, as in DD/MM/YYYY or '%d/%m/%Y'.")
        return text


class History(Settings):
    """Which lines of the deliveries table count, and how they are summed for each offer."""

    start: Annotated[date | None, DefaultsTo("the first line")] = Field(None, alias="from")
    """The first delivery date that counts."""
    to: Annotated[date | None, DefaultsTo("the last line")] = None
    """The last delivery date that counts."""
    months: Annotated[int, Field(ge=1, le=1200)] | None = None
    """The length of a rolling window, in place of `from` and `to`. It ends on `--as-of DATE`. Without that flag it ends
    on the day that the run was scheduled for, in the schedule's time zone, or else today."""
    min_deliveries: Annotated[int, Field(ge=1, le=10**9)] = 1
    """The fewest lines that an offer must have in the window. If it has fewer, they are left out."""
    grace_days: Annotated[int, Field(ge=0, le=3650)] = 0
    """The days after the due date on which a delivery still counts as on time."""
    capacity_factor: Annotated[Annotated[Number, Field(gt=0, le=1e6)] | None, DefaultsTo("no limit")] = None
    """Gives an offer that states no `capacity` this many times the quantity that it delivered."""
    shrinkage: Amount = 0
    """Keeps one clean delivery from counting as a perfect record. A ratio over `units_received` is taken as if the
    offer had this many more deliveries at the rate of all its item's offers together. With n deliveries and a
    shrinkage of k, that is (n × its rate + k × the item's rate) ÷ (n + k)."""
    thin_below: Annotated[int, Field(ge=0)] = 5
    """A warning names the awards that rest on fewer deliveries than this, with their share of the spend."""
    returns: Literal["refuse", "leave-out"] = "refuse"
    """What to do with a line that has a negative figure. `refuse` makes it an error, and `leave-out` skips it. Returns
    are not subtracted from what was received."""

    @model_validator(mode="after")
    def _check_one_window(self) -> Self:
        if self.months and (self.start or self.to):
            raise ValueError("found months beside from or to. Keep either the rolling window or the fixed one.")
        if self.start and self.to and self.start > self.to:
            raise ValueError(f"found from {self.start} after to {self.to}. Swap them.")
        return self

    def window(self, as_of: date) -> tuple[date | None, date | None]:
        """Return the first and last day that count. Twelve months as of 31 December are that calendar year."""
        if self.months:
            return as_of + timedelta(1) - relativedelta(months=self.months), as_of
        return self.start, self.to
