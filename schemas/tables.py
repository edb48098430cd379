"""Pandera schemas of the tables that stages hand to one another.

They are written for the keys that every study has. A table holds its study's further keys, as text, right after `item`.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import takewhile
from typing import Any, ClassVar

import numpy as np
import pandas as pd
import pandera.pandas as pa

from supplymix.schemas.inputs import OWN_NUMBERS
from supplymix.schemas.keys import BASE_KEYS, DEMAND_ROW, ITEM, OFFER_NUMBER, SUPPLIER
from supplymix.schemas.study import KINDS, SPEND

Schemas = dict[str, pa.DataFrameSchema]

_LARGEST = np.finfo(float).max


def _within(lower: float, upper: float, error: str) -> pa.Check:
    """Return a check that no number in a column lies outside lower..upper. Empty cells are left to `nullable`.

    It answers for the whole column at once, in half the time of Pandera's own checks. A run makes hundreds.
    """

    def holds(column: pd.Series) -> bool:
        values = column.to_numpy()
        return not ((values < lower) | (values > upper)).any()

    return pa.Check(holds, error=error, ignore_na=False)


_FINITE = _within(-_LARGEST, _LARGEST, "finite")
_ALL_FINITE = pa.Check(
    lambda table: bool((table.dtypes == "float64").all() and np.isfinite(table.to_numpy()).all()), error="finite floats"
)
_NOT_NEGATIVE = _within(0, _LARGEST, "finite and not negative")
_POSITIVE = _within(np.nextafter(0, 1), _LARGEST, "finite and above 0")
_FRACTION = _within(0, 1, "from 0 to 1")
# Where nothing is graded, as under total-value, every weight is 0.
_SUMS_TO_ONE = pa.Check(lambda weights: abs(weights.sum() - 1) < 1e-9 or not weights.any(), error="sums to 1")
OFFER_KEY_COLUMNS = dict.fromkeys(BASE_KEYS.offer, pa.Column(str))
_DEMAND_KEY_COLUMNS = dict.fromkeys(BASE_KEYS.demand, pa.Column(str))
_CRITERION = pa.Index(str, name="criterion", unique=True)

FUZZY_STEPS = ("p", "q", "r", "s", "cut_p", "cut_q", "cut_r", "cut_s")

_AMOUNT = pa.Column(float, _NOT_NEGATIVE, nullable=True)

# Delivery lines summed by offer. A figure is empty where the lines do not tell it.
DELIVERED = pa.DataFrameSchema(
    OFFER_KEY_COLUMNS
    | dict.fromkeys(("deliveries", "units_received"), pa.Column(float, _NOT_NEGATIVE))
    | dict.fromkeys(("units_late", "units_rejected", "unit_price", "transport_cost"), _AMOUNT),
    unique=BASE_KEYS.offer,
    strict=True,
    name="delivered",
)

# The offers that have priced deliveries, and those deliveries summed by period. `PriceCells` explains the columns.
PRICED_OFFERS = pa.DataFrameSchema(
    OFFER_KEY_COLUMNS
    | dict.fromkeys(("deliveries", "age", "latest_price", "after_credits"), pa.Column(float, _NOT_NEGATIVE))
    | {"series": pa.Column(int)},
    strict=True,
    name="priced offers",
)
PRICE_CELLS = pa.DataFrameSchema(
    dict.fromkeys(("offer", "series", "period"), pa.Column(int))
    | {"age": pa.Column(float, _NOT_NEGATIVE)}
    | dict.fromkeys(("quantity", "value"), pa.Column(float, _POSITIVE)),
    strict=True,
    name="price cells",
)

HISTORY_PRICES = pa.DataFrameSchema(
    OFFER_KEY_COLUMNS | {"cost": pa.Column(float, _NOT_NEGATIVE), "quote": _AMOUNT}, strict=True, name="history prices"
)

# The awards that the deliveries cannot tell from a rival, and those to an offer that has not delivered for a year.
CLOSE_CALLS = pa.DataFrameSchema(
    OFFER_KEY_COLUMNS | {"runner_up": pa.Column(str), "spend": _AMOUNT}, strict=True, name="close calls"
)
IDLE_AWARDS = pa.DataFrameSchema(
    OFFER_KEY_COLUMNS
    | dict.fromkeys(("last_delivery", "last_delivery_of_any_item"), pa.Column(str, nullable=True))
    | {"spend": _AMOUNT},
    strict=True,
    name="idle awards",
)

# What was bought after a backtest's date, by item. `Outcome` explains the columns.
BACKTESTED_ITEMS = pa.DataFrameSchema(
    _DEMAND_KEY_COLUMNS
    | dict.fromkeys(("paid", "cost", "beyond"), _AMOUNT)
    | {"reason": pa.Column(str, nullable=True)},
    strict=True,
    name="backtested items",
)

# An input table once its money is converted and its formulas are applied, whatever its other columns.
_NO_BAD_NUMBER = pa.Check(
    lambda table: not ((numbers := table.select_dtypes(float)).lt(0) | numbers.gt(_LARGEST)).any(axis=None),
    error="finite and not negative",
    ignore_na=False,
)


def _computed(name: str, key: list[str]) -> pa.DataFrameSchema:
    """Return the schema of a computed table. Order lines are told apart by their offer and their row of demand."""

    def is_unique(table: pd.DataFrame) -> bool:
        return not table.duplicated([*key, *(column for column in (OFFER_NUMBER, DEMAND_ROW) if column in table)]).any()

    checks = [_NO_BAD_NUMBER, pa.Check(is_unique, error="unique", ignore_na=False)]
    return pa.DataFrameSchema(dict.fromkeys(key, pa.Column(str)), checks=checks, name=f"computed {name}")


COMPUTED_OFFERS, COMPUTED_DEMAND, COMPUTED_SUPPLIERS = (
    _computed(name, key)
    for name, key in (("offers", BASE_KEYS.offer), ("demand", BASE_KEYS.demand), ("suppliers", [SUPPLIER]))
)

# For each offer, how much a column or a measure changes when a price break changes the unit price by 1.
SLOPES = pa.DataFrameSchema(checks=_ALL_FINITE, name="slopes")

# The currency that each offer's price is quoted in, and what one unit of that is worth in the study's.
QUOTES = pa.DataFrameSchema(
    {"currency": pa.Column(str), "rate": pa.Column(float, _POSITIVE)}, strict=True, name="quotes"
)

# An empty capacity is no limit; an empty unit_spend is an offer with no price. unit_paid is unit_spend at the price
# that the deliveries show.
OFFER_FIGURES = (
    *(name for names in OWN_NUMBERS.values() for name in sorted(names)),
    *("unit_price", "unit_spend", "unit_paid", "deliveries"),
)
OFFERS = pa.DataFrameSchema(
    OFFER_KEY_COLUMNS | dict.fromkeys(OFFER_FIGURES, _AMOUNT),
    unique=BASE_KEYS.offer,
    strict=True,
    name="offers",
)

BREAKS = pa.DataFrameSchema(
    OFFER_KEY_COLUMNS | dict.fromkeys(("min_quantity", "unit_price"), pa.Column(float, _NOT_NEGATIVE)),
    unique=[*BASE_KEYS.offer, "min_quantity"],
    strict=True,
    name="breaks",
)

DEMAND = pa.DataFrameSchema(
    _DEMAND_KEY_COLUMNS | {"quantity": pa.Column(float, _NOT_NEGATIVE)},
    unique=BASE_KEYS.demand,
    strict=True,
    name="demand",
)

# A column for each criterion, whatever its name.
MEASURES = pa.DataFrameSchema(
    checks=[_ALL_FINITE, pa.Check(lambda table: bool((table >= 0).all(axis=None)), error="not negative")],
    index=pa.MultiIndex([pa.Index(str, name=name) for name in BASE_KEYS.offer]),
    name="measures",
)

# The columns that rules group and filter by, whatever their names, as text. An empty cell is "".
ATTRIBUTES = pa.DataFrameSchema(
    checks=pa.Check(
        lambda table: bool((table.dtypes == "str").all() and table.notna().all(axis=None)),
        error="text in every cell",
        ignore_na=False,
    ),
    name="attributes",
)

# What can be ordered of each offer, in whole units and packs where those apply. `demand` is that of the offer's item.
# No limit is an infinite `capacity`, and a `pack_size` or `min_order` of 0 is none. `offer_capacity` and
# `offer_min_order` hold for the total of an offer that has several lines. A single offer's `bundle_number` is −1, and
# what a bundle's offer is bought for is both its minimum and its capacity.
ORDERABLE = pa.DataFrameSchema(
    _DEMAND_KEY_COLUMNS
    | dict.fromkeys(("capacity", "offer_capacity"), pa.Column(float, _within(0, np.inf, "not negative")))
    | dict.fromkeys(("pack_size", "min_order", "offer_min_order", "demand"), pa.Column(float, _NOT_NEGATIVE))
    | {"bundle_number": pa.Column(int)},
    checks=pa.Check(lambda table: table["min_order"] >= table["pack_size"] * (1 - 1e-14), error="at least one pack"),
    strict=True,
    name="orderable",
)

# The fuzzy steps are empty where the study gives its weights as numbers.
WEIGHTS = pa.DataFrameSchema(
    {step: pa.Column(float, _NOT_NEGATIVE, nullable=True) for step in FUZZY_STEPS}
    | {"crisp": pa.Column(float, _NOT_NEGATIVE), "weight": pa.Column(float, [_FRACTION, _SUMS_TO_ONE])},
    index=_CRITERION,
    strict=True,
    name="weights",
)

# Under `surplus`, a plan says how much of each line's quantity goes beyond the demand.
SURPLUS = "surplus"
PLAN = pa.DataFrameSchema(
    OFFER_KEY_COLUMNS
    | {"quantity": pa.Column(float, _POSITIVE), SURPLUS: pa.Column(float, _NOT_NEGATIVE, required=False)},
    unique=BASE_KEYS.offer,
    strict=True,
    name="plan",
)

ALLOCATION = PLAN.add_columns({"spend": pa.Column(float, _NOT_NEGATIVE, nullable=True)})

# What an award's order lines also have in a study with exchange rates: the unit price in the supplier's currency.
SUPPLIER_CURRENCY, SUPPLIER_PRICE = QUOTE_COLUMNS = ("supplier_currency", "supplier_price")
AWARD = ALLOCATION.add_columns(
    {
        SUPPLIER_CURRENCY: pa.Column(str, required=False),
        SUPPLIER_PRICE: pa.Column(float, _NOT_NEGATIVE, nullable=True, required=False),
    }
)

# Row: the criterion valued. Column: the criterion whose best plan it is.
PAYOFF = pa.DataFrameSchema(checks=_ALL_FINITE, index=_CRITERION, name="payoff")

BOUNDS = pa.DataFrameSchema(
    {"lower": pa.Column(float, _FINITE), "upper": pa.Column(float, _FINITE), "constant": pa.Column(bool)},
    checks=pa.Check(lambda table: table["constant"] | (table["lower"] < table["upper"]), error="lower < upper"),
    index=_CRITERION,
    strict=True,
    name="bounds",
)

# Bounds and grades are empty for a criterion of weight 0, and `average` when nothing is bought.
CRITERIA = pa.DataFrameSchema(
    {
        "name": pa.Column(str, unique=True),
        "label": pa.Column(str, nullable=True),
        "group": pa.Column(str, nullable=True),
        "goal": pa.Column(str, pa.Check.isin(["min", "max"])),
        "kind": pa.Column(str, pa.Check.isin([*KINDS, SPEND])),
        "weight": pa.Column(float, [_FRACTION, _SUMS_TO_ONE]),
        "value": pa.Column(float, _FINITE),
        "average": pa.Column(float, _FINITE, nullable=True),
        "lower": pa.Column(float, _FINITE, nullable=True),
        "upper": pa.Column(float, _FINITE, nullable=True),
        "satisfaction": pa.Column(float, _FRACTION, nullable=True),
        "linear_satisfaction": pa.Column(float, _FRACTION, nullable=True),
        "aspiration": pa.Column(float, _FRACTION, nullable=True),
        "shortfall": pa.Column(float, _FRACTION, nullable=True),
        "aspiration_binds": pa.Column(bool),
        "min_satisfaction": pa.Column(float, _FRACTION),
        "floor_binds": pa.Column(bool),
        "best_possible": _AMOUNT,
        "worth": _AMOUNT,
        "unit": pa.Column(str, nullable=True),
    },
    strict=True,
    ordered=True,
    name="criteria",
)

CURRENT_CRITERIA = CRITERIA.select_columns(["name", "value", "average", "satisfaction"])
CHEAPEST_CRITERIA = CRITERIA.select_columns(["name", "value"])

# `value` is that of the group nearest its limit. The figures without the rule are there only on request.
RULES = pa.DataFrameSchema(
    {"name": pa.Column(str, unique=True), "limit": pa.Column(str), "min": _AMOUNT, "max": _AMOUNT}
    | {"soft": pa.Column(bool), "value": _AMOUNT, "binds": pa.Column(bool), "bent": pa.Column(bool)}
    | {"spend_without": _AMOUNT, "score_without": _AMOUNT}
    | {"total_value_without": pa.Column(float, _FINITE, nullable=True)},
    strict=True,
    name="rules",
)

# The groups that rest on a limit or are past it. `group` is empty for a rule that has only one.
RULE_GROUPS = pa.DataFrameSchema(
    {
        "rule": pa.Column(str),
        "group": pa.Column(str, nullable=True),
        "end": pa.Column(str, pa.Check.isin(["min", "max"])),
    }
    | {"bound": pa.Column(float, _NOT_NEGATIVE), "value": pa.Column(float, _FINITE), "bent": pa.Column(bool)},
    strict=True,
    name="rule_groups",
)

# `quantity` is all that is bought. Under `surplus`, `reason` says in words why.
OVERBOUGHT = pa.DataFrameSchema(
    _DEMAND_KEY_COLUMNS | {"demand": _AMOUNT, "quantity": _AMOUNT, "reason": pa.Column(str, required=False)},
    unique=BASE_KEYS.demand,
    checks=pa.Check(lambda table: table["quantity"] > table["demand"], error="above the demand"),
    strict=True,
    name="overbought",
)


# `quantity` is the part of the demand that is not bought.
UNCOVERED = pa.DataFrameSchema(
    _DEMAND_KEY_COLUMNS | dict.fromkeys(("demand", "quantity"), pa.Column(float, _POSITIVE)),
    unique=BASE_KEYS.demand,
    strict=True,
    name="uncovered",
)

# The bundles that won. `spend` is their goods after breaks, with transport, and before discounts, fixed costs and
# charges. `singly` is the same for the units that they meet of the demand, from the cheapest single offers, and
# `own_singly` from the supplier's own. Each is empty if those offers cannot supply that. `saving` is singly − spend.
BUNDLES = pa.DataFrameSchema(
    {SUPPLIER: pa.Column(str), "bundle": pa.Column(str), "lines": pa.Column(float, _POSITIVE)}
    | dict.fromkeys(("spend", "singly", "own_singly"), _AMOUNT)
    | {"saving": pa.Column(float, _FINITE, nullable=True)},
    unique=[SUPPLIER, "bundle"],
    strict=True,
    name="bundles",
)

# Each of the study's discounts. `volume` is the award's spend, units or items in its scope, and `tier` is where the
# tier that it reaches starts, if any. `saving` is the money taken off. The last three are empty in the highest tier.
DISCOUNTS = pa.DataFrameSchema(
    dict.fromkeys(("name", SUPPLIER, "basis"), pa.Column(str))
    | {"volume": _AMOUNT, "tier": _AMOUNT, "rate": pa.Column(float, _FRACTION), "saving": _AMOUNT}
    | dict.fromkeys(("next_tier", "next_rate", "to_next_tier"), _AMOUNT),
    strict=True,
    name="discounts",
)

# Each group of a charge that gets an order. `group` is empty for a charge that has only one. `paid` is the `amount`,
# or 0 where it is waived. `goods` is what the group's goods cost, before discounts.
CHARGES = pa.DataFrameSchema(
    {"name": pa.Column(str), "group": pa.Column(str, nullable=True)}
    | dict.fromkeys(("amount", "paid", "goods", "waived_from"), _AMOUNT),
    strict=True,
    name="charges",
)


def typed(table: pd.DataFrame, schema: pa.DataFrameSchema, extra_keys: Sequence[str] = ()) -> pd.DataFrame:
    """Return the schema's columns, with these further keys, in their types, which pandas cannot infer from no rows.

    An optional column is there only if the table has it.
    """
    by_initial, types = {"b": "bool", "f": "float64"}, {}
    for name, column in schema.columns.items():
        if column.required or name in table:
            types[name] = by_initial.get(str(column.dtype)[0], "str")
        if name == ITEM:
            types |= dict.fromkeys(extra_keys, "str")
    return table.reindex(columns=list(types)).astype(types)


def no_rows(schema: pa.DataFrameSchema, extra_keys: Sequence[str] = ()) -> pd.DataFrame:
    """Return a table of the schema that has no rows."""
    return typed(pd.DataFrame(), schema, extra_keys)


def further_keys(table: pd.DataFrame, schema: pa.DataFrameSchema) -> list[str]:
    """Return the keys that a table of this schema has beside the supplier and the item."""
    if isinstance(schema.index, pa.MultiIndex):
        return [str(name) for name in table.index.names[len(BASE_KEYS.offer) :]]
    columns = [str(name) for name in table.columns]
    if not schema.strict or ITEM not in schema.columns or ITEM not in columns:
        return []
    return list(takewhile(lambda name: name not in schema.columns, columns[columns.index(ITEM) + 1 :]))


def _with_keys(schema: pa.DataFrameSchema, extra: list[str]) -> pa.DataFrameSchema:
    """Return the schema of a study that has these further keys."""
    keyed = schema.add_columns({} if schema.index else dict.fromkeys(extra, pa.Column(str)))
    if schema.index:
        keyed.index = pa.MultiIndex([pa.Index(str, name=name) for name in (*BASE_KEYS.offer, *extra)])
    elif schema.unique:
        keyed.unique = [*schema.unique, *extra]
    return keyed


def guarded(table: pd.DataFrame, schema: pa.DataFrameSchema) -> pd.DataFrame:
    """Validate the table against the schema, and return it. One with the right columns and no rows always passes."""
    extra = further_keys(table, schema)
    required = [name for name, column in schema.columns.items() if column.required]
    is_blank = table.empty and required and [name for name in table.columns if name not in extra] == required
    if not is_blank:  # no schema here changes a table, so it needs no copy
        (_with_keys(schema, extra) if extra else schema).validate(table, inplace=True)
    return table


@dataclass(frozen=True, eq=False)
class Guarded:
    """A bundle of tables that cannot be made, or copied with `replace`, unless each passes its schema."""

    schemas: ClassVar[Schemas] = {}

    def __post_init__(self) -> None:
        for field, schema in self.schemas.items():
            table = getattr(self, field)
            if table is not None:
                guarded(table, schema)


def to_records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """Return the rows as dicts of JSON values: None for an empty cell or label, and an int for a whole quantity."""
    names = [str(name) for name in table.columns]
    columns = [_json_values(str(name), cells.tolist()) for name, cells in table.items()]
    if ITEM in names:
        for position, (name, cells) in enumerate(table.items()):
            if name not in BASE_KEYS.offer and cells.dtype == "str":
                columns[position] = [cell or None for cell in columns[position]]
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


def _json_values(column: str, cells: list[Any]) -> list[Any]:
    values = [None if cell != cell else cell.item() if isinstance(cell, np.generic) else cell for cell in cells]
    if column.startswith(("quantity", "demand", "capacity", "current_quantity", "deliveries", SURPLUS, "lines")):
        return [
            int(value) if isinstance(value, int | float) and float(value).is_integer() else value for value in values
        ]
    return values
