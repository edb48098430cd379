"""The `tables` and `history` sections of study.yaml: where the tables are, and how deliveries are summed."""

import codecs
import re
from datetime import date, timedelta
from typing import Annotated, Any, Final, Literal, Self
from zoneinfo import ZoneInfo

from dateutil.relativedelta import relativedelta
from pydantic import BeforeValidator, Field, field_validator, model_validator

from supplymix.schemas.fields import (
    Amount,
    ColumnName,
    DefaultsTo,
    Name,
    Number,
    OneOrMore,
    Settings,
    Value,
    Values,
    omitted_at_default,
)
from supplymix.schemas.text import folded, listed

TableName = Literal[
    "offers", "demand", "suppliers", "priorities", "price_breaks", "deliveries", "exchange_rates", "discounts"
]

# The first and the last day whose deliveries count. None leaves that end open.
Window = tuple[date | None, date | None]

PriceBasis = Literal["average", "like-for-like", "latest"]
AVERAGE: Final = "average"
LIKE_FOR_LIKE: Final = "like-for-like"
LATEST: Final = "latest"

_DETECTED = DefaultsTo("found from the file")


def _check_database_name(given: Any) -> Any:
    """Refuse anything but a name, without quoting it: it may be a URL with a password."""
    if not (isinstance(given, str) and re.fullmatch(r"[A-Za-z_][A-Za-z0-9_-]{0,99}", given)):
        raise ValueError(
            "write only a name here, such as ERP_URL, and keep the URL in an environment variable or a Prefect secret "
            "of that name. A password does not belong in this file."
        )
    return given


def _check_one_origin(database: str | None, query: str | None, file_settings: dict[str, object]) -> None:
    """Refuse half of a query's settings, or a query beside settings that only a file has."""
    if database and not query:
        raise ValueError("found database but no query. Add one, as in query: SELECT * FROM receipts.")
    if query and not database:
        raise ValueError("found query but no database. Name the variable with its URL, as in database: ERP_URL.")
    if query and (given := [name for name, setting in file_settings.items() if setting]):
        raise ValueError(f"found {given[0]} beside query, but only a file has that. Keep one of them.")


DatabaseName = Annotated[str, BeforeValidator(_check_database_name)]


class Wide(Settings):
    """A bid comparison, with a row for each item and a column or a block of columns for each bidder.
    A bidder's name stands over its column, over the first column of its block, or in its columns' headers, as in
    `Aspen price`.
    """

    suppliers: Annotated[tuple[Name, ...], Field(min_length=1), OneOrMore]
    """The bidders, as the sheet names them. Leave out an estimate or a column of totals."""
    value: ColumnName = "unit_price"
    """What a bidder's column holds. In a block, this column is found by its header, as `columns` maps it, and the
    block's other columns are read too. An empty cell is no bid."""

    @field_validator("suppliers")
    @classmethod
    def _check_distinct(cls, names: tuple[str, ...]) -> tuple[str, ...]:
        if repeated := [name for name in names if list(map(folded, names)).count(folded(name)) > 1]:
            raise ValueError(f"found '{repeated[0]}' twice. List each bidder once.")
        return names


class SupplierFrom(Settings):
    """Where a bidder's own file states its supplier.
    `supplier_from: file` takes the file's name without its ending, and `supplier_from: sheet` the sheet's name.
    """

    name_of: Literal["file", "sheet"] = "file"
    """Whose name is the supplier's, if no cell is given."""
    cell: Name | None = None
    """The cell that holds the supplier's name, such as `B2`."""

    @model_validator(mode="before")
    @classmethod
    def _accept_word_alone(cls, given: Any) -> Any:
        if isinstance(given, str) and given not in ("file", "sheet"):
            raise ValueError(f"found '{given}'. Write 'file' or 'sheet', or name a cell as in {{cell: B2}}.")
        return {"name_of": given} if isinstance(given, str) else given

    @field_validator("cell")
    @classmethod
    def _check_address(cls, address: str | None) -> str | None:
        if address and not re.fullmatch(r"[A-Za-z]{1,3}[1-9]\d{0,6}", address):
            raise ValueError(f"found '{address}'. Name a cell by its column and row, such as B2.")
        return address and address.upper()


class Join(Settings):
    """A second file or query, with one row for each document, whose columns are added to the document's lines.
    A column that both files have is known by its file's name, as in `Status (orders)`.
    A query's is known as `Status (join)`.
    """

    file: Name | None = None
    """The file of headers, from the folder of study.yaml."""
    database: DatabaseName | None = None
    """In place of a file: the database that holds the headers, named as for a table."""
    query: str | None = None
    """The query for the headers."""
    sheet: Annotated[Name | None, DefaultsTo("the only sheet")] = None
    """Its sheet."""
    key: Annotated[tuple[Name, ...], Field(min_length=1, max_length=2), OneOrMore]
    """The column with the document's number, or `[in lines, in headers]` if the two files name it differently. Leading
    zeros do not count."""
    unmatched: Literal["refuse", "leave-out"] = "refuse"
    """What to do with a line whose document is not in the file of headers."""

    @model_validator(mode="after")
    def _check_origin(self) -> Self:
        _check_one_origin(self.database, self.query, {"file": self.file, "sheet": self.sheet})
        if not (self.file or self.query):
            raise ValueError("say where the headers are: add 'file: FILE', or a database and a query.")
        return self


class TableSource(Settings):
    """Where a table is, and how to read its file.
    A table needs no entry if it has its own name and our column names, and its numbers can be read only one way.
    """

    file: Annotated[tuple[Name, ...], OneOrMore, DefaultsTo("the table's name")] = ()
    """The file, from the folder of study.yaml, in [one of these formats](files.md#where-a-table-is-found). For offers
    and deliveries, a list or a pattern such as `exports/*.csv` reads several files."""
    database: DatabaseName | None = None
    """In place of a file: the name of the environment variable, or else of the Prefect Secret block, that holds
    [a database's URL](../how-to/database.md). Never the URL itself."""
    query: str | None = None
    """The one SELECT statement whose result is the table. It may use `:first_day` and `:last_day`, which are
    [the window's days](../how-to/database.md#the-windows-days)."""
    sheet: Annotated[Name | None, DefaultsTo("the table's name, or the only sheet")] = None
    """The sheet of the workbook."""
    sheets: Annotated[tuple[Name, ...], OneOrMore] = ()
    """Only for offers and deliveries: several sheets to read as one table, such as one for each bidder or month."""
    encoding: Annotated[Name | None, _DETECTED] = None
    """The encoding of a text file, such as `cp1250`. UTF-8, UTF-16 and UTF-32 are recognised. Anything else is read as
    Windows-1252, with a warning, unless you name it here."""
    decimal: Annotated[Literal[".", ","] | None, _DETECTED] = None
    """The decimal mark. It is needed where a number such as `1,234` could be read two ways and no other settles it."""
    date_format: Annotated[Name | None, _DETECTED] = None
    """The order of day, month and year, as `DD/MM/YYYY` or `"%d/%m/%Y"`. It is needed where a date such as
    `01/02/2024` could be read two ways and no other settles it."""
    columns: dict[ColumnName, Name] = {}
    """Our name for a column, and its header in your file: `{supplier: Vendor}`. Where two columns have one header,
    write `Vendor (1)` or `Vendor (2)`. A first column with no header is `column 1`."""
    ignore: Annotated[tuple[Name, ...], OneOrMore] = ()
    """Columns that are not to be read, even if they have one of our names, and that need no warning."""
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
    fill_down: Annotated[tuple[Name, ...], OneOrMore] = ()
    """Columns that are filled only on a document's first row. An empty cell is filled from above, unless a column
    listed before it is filled in that row. So list the document's number or its supplier first."""
    join: Join | None = None
    """A file of document headers, for a file that holds only the lines."""
    split_items_by: Annotated[tuple[Name, ...], OneOrMore] = ()
    """Columns that tell items of one name apart, such as the unit. Boxes of bolts become the item `Bolt (BOX)`.
    `row` stands for the row's number."""
    wide: Wide | None = None
    """Only for offers: reads a column or a block of columns for each bidder."""
    supplier_from: SupplierFrom | None = None
    """Takes the supplier of all a file's rows from the file's name or from one cell, in place of a column."""
    no_bid: Annotated[tuple[Value, ...], OneOrMore] = ()
    """Only for offers: prices that mean "not offered", such as `[0, no bid, n/a]`. An empty price always does under
    `wide`, under `supplier_from`, and where the offers are several files."""
    tiers: Name | None = None
    """Only for offers: the column with the quantity from which a row's price applies. An offer's rows are then its
    price breaks, and nothing can be ordered below the first. Its other figures must agree."""
    duplicates: Literal["refuse", "sum", "same", "lowest", "last"] = "refuse"
    """What to do with several rows for one item, or for one offer. The demand can `sum` them, or take them to repeat
    the `same` quantity. The offers can keep the row with the `lowest` price, or the `last` row."""
    price_per: Annotated[Number, Field(gt=0, le=1e9)] | None = None
    """Only for offers and deliveries: how many units each price is for, as under the header `Price per 100`."""
    negative_if: dict[Name, Values] = {}
    """Only for deliveries: columns, each with the values that mark a return written as positive figures, as in
    `{SHKZG: [H]}`. `history.returns` says what becomes of returns."""
    discount_as: Literal["percent", "fraction", "amount"] | None = None
    """Only for deliveries: how the column mapped as `discount` is written. A fifth off is 20 in `percent` and 0.2 as a
    `fraction`; `20%` is read under either. An `amount` is money off the whole line."""
    order_date: Name | None = None
    """Only for deliveries with no date of receipt: the column whose date places a line in the window. Lateness is then
    not known."""
    undated: bool = False
    """Only for deliveries: whether the lines have no date that could place them. There is then no window, and lateness
    is not known."""
    timezone: Annotated[Name | None, DefaultsTo("`UTC`")] = None
    """Only for deliveries: the time zone, such as `Europe/Berlin`, in which a time that states its own zone becomes a
    day. A time with no zone keeps its day."""

    @field_validator("file", mode="before")
    @classmethod
    def _accept_no_file(cls, given: Any) -> Any:
        return () if given is None else given

    @field_validator("timezone")
    @classmethod
    def _check_timezone(cls, name: str | None) -> str | None:
        try:
            ZoneInfo(name or "UTC")
        except (LookupError, ValueError, OSError):
            raise ValueError(f"found '{name}'. Name a time zone such as Europe/Berlin or America/Chicago.") from None
        return name

    @model_validator(mode="after")
    def _check_settings_agree(self) -> Self:
        only_for_files = ("file", "sheet", "sheets", "encoding", "supplier_from")
        _check_one_origin(self.database, self.query, {name: getattr(self, name) for name in only_for_files})
        sources: dict[str, object] = {
            "wide": self.wide,
            "supplier_from": self.supplier_from,
            "a supplier": self.columns.get("supplier"),
        }
        dates: dict[str, object] = {"order_date": self.order_date, "undated": self.undated}
        sheets: dict[str, object] = {"sheet": self.sheet, "sheets": self.sheets}
        for rivals in (
            sources,
            sheets,
            *(dates | {name: self.columns.get(name)} for name in ("delivery_date", "due_date")),
        ):
            if len(given := [name for name, setting in rivals.items() if setting]) > 1:
                first, second = (name if hasattr(self, name) else f"{name} under columns" for name in given[:2])
                raise ValueError(f"found {first} beside {second}. Keep one of them.")
        if self.supplier_from and self.supplier_from.name_of == "sheet" and not (self.sheet or self.sheets):
            raise ValueError("supplier_from takes the sheet's name, but no sheet is named. List them under sheets.")
        return self

    @property
    def label(self) -> str:
        """What messages call the table's files together; '' if none is named."""
        return listed(self.file, 3)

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
    prices: PriceBasis = omitted_at_default(AVERAGE)
    """How an offer with no quote gets its price. `average` is that of its lines, by quantity, which favours whoever
    sold when the item was cheap. `like-for-like` sets each line against what its item cost at the time, and puts it at
    the item's latest price level. `latest` is the price of its last day of deliveries. See
    [Prices from history](../research/history.md)."""
    shrinkage: Amount = 0
    """Keeps one clean delivery from counting as a perfect record. A ratio over `units_received` is taken as if the
    offer had this many more deliveries at the rate of all its item's offers together. With n deliveries and a
    shrinkage of k, that is (n × its rate + k × the item's rate) ÷ (n + k).
    A `like-for-like` or `latest` price moves toward its item's in the same way, but falls by a tenth at the most."""
    thin_below: Annotated[int, Field(ge=0)] = 5
    """A warning names the awards that rest on fewer deliveries than this, with their share of the spend."""
    returns: Literal["refuse", "leave-out", "net"] = "refuse"
    """What to do with a line that has a negative figure, or that `negative_if` marks. `refuse` makes it an error, and
    `leave-out` skips it. `net` takes its quantity and its value off what its offer delivered in the window. A return
    with no price is valued at the offer's average, and no return counts as a delivery or changes a rate."""

    @model_validator(mode="after")
    def _check_one_window(self) -> Self:
        if self.months and (self.start or self.to):
            raise ValueError("found months beside from or to. Keep either the rolling window or the fixed one.")
        if self.start and self.to and self.start > self.to:
            raise ValueError(f"found from {self.start} after to {self.to}. Swap them.")
        return self

    def window(self, as_of: date) -> Window:
        """Return the first and last day that count. Twelve months as of 31 December are that calendar year."""
        if self.months:
            return as_of + timedelta(1) - relativedelta(months=self.months), as_of
        return self.start, self.to
