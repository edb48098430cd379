"""The input tables: one description of each table and column, and the Pandera schemas made from them.

Ingest takes from here which columns to parse and how, and docs/reference/tables.md is generated from here. A new
column of numbers in offers or suppliers is one more `Column`: it is then parsed, validated, documented and carried into
`Market.offers`. A study that already has a column of that name, so far stored as text, gets another content hash.
"""

from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from graphlib import CycleError
from typing import Final, Literal

import pandera.pandas as pa

from supplymix.schemas.formulas import parse_formula, written_inputs
from supplymix.schemas.keys import BASE_KEYS, ITEM, SUPPLIER, KeyColumns
from supplymix.schemas.study import SPEND, Measure, Study

# Money may carry a currency sign. Neither money nor units may be written in per cent; a plain number may.
ColumnType = Literal["text", "date", "money", "units", "number"]
NUMERIC_TYPES: tuple[ColumnType, ...] = ("money", "units", "number")

# own:       read from this table only.
# inherited: read from offers, or from suppliers where the offer's cell is absent or empty.
# history:   summed from deliveries. In a study with none, it is read only if a criterion names it.
Origin = Literal["own", "inherited", "history"]


@dataclass(frozen=True)
class Column:
    """A column of an input table. `meaning` and `default` (what an empty cell stands for) are written for the buyer."""

    name: str
    type: ColumnType
    meaning: str
    required: bool = False
    default: str = ""
    origin: Origin = "own"


@dataclass(frozen=True)
class InputTable:
    """An input table. No two rows may have the same `key`. `other_columns` says what becomes of undescribed ones."""

    name: str
    meaning: str
    key: tuple[str, ...]
    columns: tuple[Column, ...]
    other_columns: str

    def names(self, *types: ColumnType, origin: Origin | None = None, required: bool | None = None) -> tuple[str, ...]:
        """Return, in order, the names of the columns of these types (or of any) that match the other arguments."""
        return tuple(
            column.name
            for column in self.columns
            if (not types or column.type in types)
            and origin in (None, column.origin)
            and required in (None, column.required)
        )


# The columns that other modules refer to.
PRICE: Final = "unit_price"
TRANSPORT, CAPACITY = "transport_cost", "capacity"
MIN_ORDER, PACK, FIXED = "min_order", "pack_size", "fixed_cost"
TOTAL_CAPACITY, SUPPLIER_FIXED = "total_capacity", "supplier_fixed_cost"
CURRENT, PAID = "current_quantity", "paid_price"
MIN_QUANTITY, DISCOUNT = "min_quantity", "discount"
CURRENCY = "currency"

# Columns that supplymix adds to the tables. No header can clash with one, since a header's spaces become underscores.
# This one is 1 for the offers that a scenario shuts out, in a study whose capacities may come from a formula.
EXCLUDED = "excluded by scenario"
# For a price that converted deliveries give: the one currency that they were in, and their average rate.
PAID_IN, PAID_RATE = "paid in", "paid at rate"
# For an offer that serves any site, where its deliveries went. It is a JSON list with an entry for each row of demand:
# the row's cells of `demand_by`, the quantity, and the average price paid for that row. On an order line, that becomes
# the line's part of its offer's current quantity.
DELIVERED_BY_ROW, CURRENT_PART = "delivered by row", "part of current quantity"


def as_delivered(column: str) -> str:
    """Return the name of the column with an offer's own past figure, where `column` holds an estimate in its place."""
    return f"{column} as delivered"


def currency_column(column: str) -> str:
    """Return the name of the column that has the currency of each amount in `column`, if the study has rates.

    An amount whose cell is empty there is in the study's own currency.
    """
    return f"currency of {column}"


def factor_column(column: str) -> str:
    """Return the name of the offers' column by which a what-if multiplies the result of the formula for `column`."""
    return f"factor on {column}"


# Every other column of priorities is an expert's.
NOT_EXPERTS = {"label", "group", "description", "note", "notes", "comment", "comments", "remark", "remarks"}

# Far above any real figure; the solver takes 1e20 for infinity, and whole units are exact to 9e15.
LARGEST = 1e15

# A count that cannot exceed another, checked where the criteria read both.
PARTS_OF_A_WHOLE = [(prefix + part, prefix + "received") for prefix in ("units_", "") for part in ("rejected", "late")]

_SUPPLIER = Column(SUPPLIER, "text", "The supplier's name or number.", required=True)
_ITEM = Column(ITEM, "text", "The item's name or number.", required=True)
_CURRENCY = Column(
    CURRENCY,
    "text",
    "The currency of the row's amounts. Without `exchange_rates`, it must be the same throughout the study.",
)

OFFERS_TABLE = InputTable(
    "offers",
    "What each supplier offers: one row for each supplier and item. A supplier need not offer every item. Offers "
    "for items that the demand does not list are left out, with a warning. Required, unless there are deliveries.",
    tuple(BASE_KEYS.offer_order),
    (
        _SUPPLIER,
        _ITEM,
        Column(
            PRICE,
            "money",
            "The price of one unit, below the first price break if there is one. It may be empty if no order can fall "
            "below that break.",
            default="the spend is unknown",
            origin="inherited",
        ),
        Column(
            TRANSPORT,
            "money",
            "The cost of transport for one unit, which is part of the spend. An empty cell gets a warning.",
            default="0",
            origin="inherited",
        ),
        Column(
            CAPACITY,
            "units",
            "The most that can be ordered from this offer, over all the rows of demand that it serves. In a "
            "bundle, the exact quantity.",
            default="no limit",
        ),
        Column(MIN_ORDER, "units", "The minimum order: an order is either 0 or at least this.", default="none"),
        Column(
            PACK,
            "units",
            "The units in a pack. An order is whole packs, even with `quantities: continuous`. 0 means no packs.",
            default="no packs",
        ),
        Column(
            FIXED,
            "money",
            "A cost that is paid once if the offer gets any order. Of the criteria, only `value: spend` sees it.",
            default="0",
        ),
        Column(
            CURRENT,
            "number",
            "How much is bought from this offer today. Only the proportions among an item's offers count: they make "
            "today's split, which results show beside the award.",
            default="0",
        ),
        _CURRENCY,
        Column("deliveries", "number", "The number of delivery lines that count.", origin="history"),
        Column("units_received", "units", "The units delivered, including rejected ones.", origin="history"),
        Column("units_late", "units", "The units delivered late: at most `units_received`.", origin="history"),
        Column("units_rejected", "units", "The units rejected: at most `units_received`.", origin="history"),
        Column(
            PAID,
            "money",
            "The average price paid for the item, also to suppliers that no longer offer it.",
            origin="history",
        ),
    ),
    "The columns that `demand_by`, `alternatives` and `bundles` name tell a supplier's rows for one item apart, and "
    "may be empty. Criteria, formulas, rules, charges, discounts and scenarios may name any other column.",
)

DEMAND_TABLE = InputTable(
    "demand",
    "What to buy: one row for each item. Required, unless there are deliveries.",
    tuple(BASE_KEYS.demand),
    (
        _ITEM,
        Column(
            "quantity",
            "units",
            "How much to buy. Where packs or minimum orders cannot add up to it, the least quantity above it that they "
            "allow is bought, with a warning. The settings `surplus` and `shortfall` allow more and less.",
            required=True,
        ),
    ),
    "With `demand_by`, there is a row for each item and those columns, which must be filled. Formulas, rules, charges, "
    "discounts and scenarios may name any other column, such as a category.",
)

SUPPLIERS_TABLE = InputTable(
    "suppliers",
    "What holds for all of a supplier's offers: one row for each supplier. Optional.",
    (SUPPLIER,),
    (
        _SUPPLIER,
        Column(
            TOTAL_CAPACITY,
            "units",
            "The most that can be ordered from the supplier over all items. Results list it as a rule.",
            default="no limit",
        ),
        Column(
            SUPPLIER_FIXED,
            "money",
            "A cost that is paid once if the supplier gets any order. Its order lines share the cost by quantity. "
            "Of the criteria, only `value: spend` sees it.",
            default="0",
        ),
        _CURRENCY,
    ),
    "Criteria, formulas, rules, charges, discounts and scenarios may name any other column. It is used where offers "
    "has no such column, or the offer's cell is empty.",
)

PRIORITIES_TABLE = InputTable(
    "priorities",
    "How much each criterion matters to each expert: one row for each criterion. Required, unless study.yaml gives the "
    "weights or has no more than one criterion.",
    ("criterion",),
    (Column("criterion", "text", "The criterion's name in study.yaml.", required=True),),
    "Every other column is an expert's, and holds terms of the scale, such as `H` or `very high`. An empty cell "
    f"abstains. Columns with these names are not experts: {', '.join(sorted(NOT_EXPERTS))}.",
)

PRICE_BREAKS_TABLE = InputTable(
    "price_breaks",
    "Prices that depend on the quantity: one row for each tier of an offer. Criteria on `spend` or `unit_price` see "
    "the tier's price. Optional.",
    (*BASE_KEYS.offer_order, "min_quantity"),
    (
        _SUPPLIER,
        _ITEM,
        Column("min_quantity", "units", "The quantity from which this price applies.", required=True),
        Column(
            PRICE,
            "money",
            "The price of one unit in this tier. The setting `price_breaks` says whether it applies to the whole order "
            "or only to the units above the break.",
            required=True,
        ),
        _CURRENCY,
    ),
    "In a study with `demand_by`, `alternatives` or `bundles`, a row belongs to the offer with exactly its cells in "
    "those columns, and an absent column is empty. Other columns are not read.",
)

# The order of these columns is the order in which a line's faults are found.
DELIVERIES_TABLE = InputTable(
    "deliveries",
    "What was delivered: one row for each delivery line, as an ERP system exports it. The lines are summed for each "
    "offer, and can stand in for the offers and the demand. Optional.",
    (),  # a study may name one, in `tables`
    (
        _SUPPLIER,
        _ITEM,
        Column("quantity", "units", "The units received, including rejected ones.", required=True),
        Column("rejected", "units", "The units rejected. An empty cell gets a warning.", default="0"),
        Column("price_unit", "units", "How many units `unit_price` is for.", default="1"),
        Column(
            PRICE,
            "money",
            "The price of one unit. Either this column or `amount` is required, unless the study has a table of "
            "offers. If the file has both, the one named under `columns` is used; failing that this one, with a "
            "warning if they disagree.",
        ),
        Column("amount", "money", "The price of the whole line, in place of `unit_price`."),
        Column(
            DISCOUNT,
            "number",
            "What is taken off the line's price. It is read only if it is named under `columns`, and `discount_as` "
            "says how it is written.",
            default="0",
        ),
        Column("freight", "money", "The cost of transport for the line. An empty cell gets a warning.", default="0"),
        Column(
            "delivery_date",
            "date",
            "The day on which the line was delivered. For an export that has none, set `order_date` or `undated`.",
            required=True,
        ),
        Column(
            "due_date",
            "date",
            "The day on which the line was due. A line delivered after it is late.",
            default="as late as the offer's other lines",
        ),
        _CURRENCY,
    ),
    "The columns of `demand_by` [sum the lines by site](../how-to/delivery-history.md#sum-the-lines-by-site). The "
    "settings under `tables`, such as `include` and `key`, may name any other column.",
)

RATES_TABLE = InputTable(
    "exchange_rates",
    "What other currencies are worth: one row for each currency, or for each currency and date. It is read only if "
    "study.yaml names it, as in `exchange_rates: rates.csv`.",
    (CURRENCY, "date"),
    (
        Column(CURRENCY, "text", "The currency's code, such as `USD`.", required=True),
        Column("rate", "number", "What one unit of it is worth in the study's `currency`.", required=True),
        Column(
            "date",
            "date",
            "The first day on which the rate is in force. A delivery line takes the rate of its own date, and all else "
            "that of `--as-of`, or of today.",
            default="from the start",
        ),
    ),
    "Other columns are not read.",
)

DISCOUNTS_TABLE = InputTable(
    "discounts",
    "The [discounts](settings.md#discounts) as a table: one row for each tier, in any order. It is read only if "
    "study.yaml names it, as in `discounts: discounts.csv`. Rows that agree in all but `threshold`, `rate` and "
    "`currency` are the tiers of one discount.",
    (),  # its rows become settings
    (
        _SUPPLIER,
        Column("threshold", "number", "The spend, units or items from which the tier applies.", required=True),
        Column("rate", "number", "What the tier takes off all the goods in scope: `0.02` or `2%`.", required=True),
        Column("name", "text", "What results call the discount.", default="`discount 1`, `discount 2`, ..."),
        Column("basis", "text", "What the thresholds count: `spend`, `quantity` or `items`.", default="`spend`"),
        Column(CURRENCY, "text", "The currency of a threshold of spend.", default="the study's"),
    ),
    "Any other column is a filter, as under `where`. Put `;` between several values in a cell, which then count toward "
    "the same tiers. An empty cell keeps all offers. Columns named `description`, `notes`, `comments` or `remarks` "
    "are not read.",
)

PLAN_TABLE = InputTable(
    "plan",
    "A plan made elsewhere, for `supplymix score` to grade: one row for each order line. It is not part of a study. A "
    "line that orders something the study has no offer for is an error.",
    tuple(BASE_KEYS.offer_order),
    (
        _SUPPLIER,
        _ITEM,
        Column("quantity", "units", "How much is ordered.", required=True),
        Column("surplus", "units", "Only under `surplus`: the part of the quantity beyond the demand.", default="0"),
    ),
    "The `demand_by` columns are required too. Those of `alternatives` and `bundles` may be absent or empty where just "
    "one offer fits the row, or where the offer's own cell is empty. Other columns are not read.",
)

# `diff` lists changed inputs in this order.
INPUT_TABLES = (
    OFFERS_TABLE,
    DEMAND_TABLE,
    SUPPLIERS_TABLE,
    PRIORITIES_TABLE,
    PRICE_BREAKS_TABLE,
    DELIVERIES_TABLE,
    RATES_TABLE,
    DISCOUNTS_TABLE,
    PLAN_TABLE,
)

# The tables that are held row by row. Deliveries are summed as they are read.
_KEYED = {table.name: table for table in INPUT_TABLES if table.key}


def _stated(column_type: ColumnType) -> tuple[str, ...]:
    """Return the names of the keyed tables' columns of this type, but for those that deliveries fill."""
    columns = [column for table in _KEYED.values() for column in table.columns if column.origin != "history"]
    return tuple(dict.fromkeys(column.name for column in columns if column.type == column_type))


# Snapshots are sorted by these keys, so their order is part of the content hash.
KEYS = {name: table.key for name, table in _KEYED.items()}
# The numbers that must be filled in, for the tables that have any.
FIGURES = {name: names for name, table in _KEYED.items() if (names := table.names(*NUMERIC_TYPES, required=True))}
MONEY = _stated("money")
UNITS = tuple(name for name in _stated("units") if name not in PLAN_TABLE.names(required=False))
# The numbers that describe one offer or one supplier, and that neither table takes from the other.
OWN_NUMBERS = {table.name: set(table.names(*NUMERIC_TYPES, origin="own")) for table in (OFFERS_TABLE, SUPPLIERS_TABLE)}
INHERITED_NUMBERS = OFFERS_TABLE.names(*NUMERIC_TYPES, origin="inherited")
# What deliveries add to the offers, beside prices, capacity and the current quantity.
FROM_HISTORY = OFFERS_TABLE.names(origin="history")

DELIVERY_COLUMNS = DELIVERIES_TABLE.names()
DELIVERY_REQUIRED = DELIVERIES_TABLE.names(required=True)
DELIVERY_NUMBERS = DELIVERIES_TABLE.names(*NUMERIC_TYPES)
DELIVERY_MONEY = DELIVERIES_TABLE.names("money")
DELIVERY_DATES = DELIVERIES_TABLE.names("date")


def table_key(table: str, keys: KeyColumns, columns: Collection[str]) -> list[str]:
    """Return a table's key in a study with these keys, as far as its `columns` have the further ones.

    `filled_key` says which of them it must have.
    """
    of_offers = keys.of_lines(columns).extra
    further = {"demand": keys.demand_by, "offers": of_offers, "price_breaks": of_offers, "plan": of_offers}
    names = [name for name in KEYS[table] if name != MIN_QUANTITY]
    return [*names, *(name for name in further.get(table, ()) if name in columns), *KEYS[table][len(names) :]]


def filled_key(table: str, keys: KeyColumns) -> list[str]:
    """Return the key columns that a table must have, and fill in every row."""
    return [*KEYS[table], *(keys.demand_by if table in ("demand", "plan") else ())]


@dataclass(frozen=True)
class ColumnUse:
    """Which columns one study reads as numbers and which as terms, since that depends on its settings.

    `numbers` and `ratings` may be in offers or in suppliers. `formula_inputs` are those of the numbers that may be in
    the demand too, and `price_inputs` those that a formula makes the price from. `terms` are the words of the study's
    scale. `converts` says that the study has exchange rates. `figures` are the numbers that limits and charges come
    from, which may be in the demand too.
    """

    numbers: frozenset[str]
    ratings: frozenset[str]
    terms: tuple[str, ...]
    formula_inputs: frozenset[str] = frozenset()
    price_inputs: frozenset[str] = frozenset()
    converts: bool = False
    written_price: str = PRICE  # the column that holds a bid, such as a list price that a formula starts from
    keys: KeyColumns = BASE_KEYS
    figures: frozenset[str] = frozenset()

    @classmethod
    def of(cls, criteria: Mapping[str, Measure], terms: Iterable[str], *, history: bool = False) -> "ColumnUse":
        """Return the use that these criteria make of the columns, in a study with or without deliveries."""
        numbers = {name for measure in criteria.values() if not measure.rating for name in measure.columns} - {SPEND}
        numbers.update(INHERITED_NUMBERS, FROM_HISTORY if history else ())
        ratings = {measure.rating for measure in criteria.values() if measure.rating}
        return cls(frozenset(numbers), frozenset(ratings), tuple(terms))

    def with_computed_columns(self, study: Study) -> "ColumnUse":
        """Return this use, with the columns that the study's formulas and exchange rates read."""
        read = {column for formula in study.formulas.values() for column in parse_formula(formula).columns}
        inputs = frozenset({*read, *(study.money_columns or ())} - {*BASE_KEYS.offer, CURRENCY})
        converts = study.exchange_rates is not None
        use = replace(self, numbers=self.numbers | inputs, formula_inputs=inputs, converts=converts)
        with suppress(CycleError):  # which ingest reports
            use = replace(use, price_inputs=frozenset(written_inputs(study.formulas).get(PRICE, ())))
        return use

    def with_tender(self, study: Study) -> "ColumnUse":
        """Return this use, with the study's keys and the columns that its limits and charges come from."""
        rules = (rule for scenario in study.scenarios.values() for rule in scenario.rules)
        named = {*study.figure_columns, *(column for rule in rules for column in rule.figure_columns)}
        figures = frozenset(named - {*study.key_columns.offer, CURRENCY, *self.ratings})
        return replace(self, keys=study.key_columns, numbers=self.numbers | figures, figures=figures)

    def numbers_in(self, table: str) -> frozenset[str]:
        """Return the columns that are read as numbers if this table has them."""
        if table in OWN_NUMBERS:
            return self.numbers | OWN_NUMBERS[table]
        stated = frozenset(_KEYED[table].names(*NUMERIC_TYPES) if table in _KEYED else ())
        if table == PLAN_TABLE.name:
            return stated & (self.numbers | set(FIGURES[table]))
        return stated | self.formula_inputs | self.figures if table == DEMAND_TABLE.name else stated

    def terms_in(self, table: str, columns: Iterable[str]) -> frozenset[str]:
        """Return the columns that are read as terms if this table, which has `columns`, has them."""
        if table == PRIORITIES_TABLE.name:
            return frozenset(columns) - set(PRIORITIES_TABLE.key) - NOT_EXPERTS
        return self.ratings if table in OWN_NUMBERS else frozenset()

    def unread_in(self, table: str, columns: Collection[str]) -> list[str]:
        """Return those of a table's columns that are neither its key, nor numbers, nor terms."""
        read = {*table_key(table, self.keys, columns), *self.numbers_in(table), *self.terms_in(table, columns)}
        read |= {as_delivered(PRICE), as_delivered(TRANSPORT), DELIVERED_BY_ROW}
        if self.converts:
            read |= {CURRENCY, PAID_IN, PAID_RATE, *map(currency_column, columns)}
        return [column for column in columns if column not in read]


def input_schema(table: str, columns: Iterable[str], use: ColumnUse) -> pa.DataFrameSchema:
    """Return the schema of a parsed table. Checks are named so that a failure can be put in the buyer's words."""
    present = set(columns)
    numbers, ratings = use.numbers_in(table) & present, use.terms_in(table, present) & present
    in_range = [
        pa.Check(lambda values: values >= 0, error="negative"),
        pa.Check(lambda values: values <= LARGEST, error="too_large"),
    ]
    known_term = pa.Check(lambda values: values.isin(use.terms), error="unknown_term")
    declared = {
        name: pa.Column(float, in_range, nullable=name not in FIGURES.get(table, ())) for name in sorted(numbers)
    }
    declared |= {name: pa.Column(str, known_term, nullable=True) for name in sorted(ratings)}
    key = table_key(table, use.keys, present)
    filled = [name for name in filled_key(table, use.keys) if name in key]
    declared |= {name: pa.Column(str, nullable=name not in filled) for name in key if name not in numbers}
    row_checks = [_at_most(part, whole) for part, whole in PARTS_OF_A_WHOLE if part in numbers and whole in numbers]
    return pa.DataFrameSchema(declared, checks=[*row_checks, _unique(key, filled)], name=table)


def _unique(keys: list[str], filled: list[str]) -> pa.Check:
    """Return a check that fails each later row with an earlier one's key. An empty `filled` is a fault of its own."""
    return pa.Check(
        lambda rows: ~rows.duplicated(keys) | rows[filled].isna().any(axis=1), error="duplicate", ignore_na=False
    )


def _at_most(part: str, whole: str) -> pa.Check:
    """Return a check that `part` is at most `whole`. A negative `whole` is a fault of its own."""
    return pa.Check(
        lambda rows: ~((rows[part] > rows[whole]) & (rows[whole] >= 0)),
        error=f"exceeds:{part}:{whole}",
        ignore_na=False,
    )
