"""The tables of a study, as Pandera schemas. Which columns count depends on the criteria."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

import pandera.pandas as pa

from supplymix.schemas.study import SPEND, Measure

KEYS = {
    "offers": ("item", "supplier"),
    "demand": ("item",),
    "suppliers": ("supplier",),
    "priorities": ("criterion",),
    "price_breaks": ("item", "supplier", "min_quantity"),
    "plan": ("item", "supplier"),  # not a study's table, but a plan to be scored
}
# The tables whose numbers must all be filled in, and those numbers.
FIGURES = {"demand": ("quantity",), "plan": ("quantity",), "price_breaks": ("min_quantity", "unit_price")}
PRICE, TRANSPORT, CAPACITY = "unit_price", "transport_cost", "capacity"
MIN_ORDER, PACK, FIXED = "min_order", "pack_size", "fixed_cost"
TOTAL_CAPACITY, SUPPLIER_FIXED = "total_capacity", "supplier_fixed_cost"
MONEY = (PRICE, TRANSPORT, FIXED, SUPPLIER_FIXED)
CURRENT, PAID = "current_quantity", "paid_price"
OWN_NUMBERS = {"offers": {CAPACITY, MIN_ORDER, PACK, FIXED, CURRENT}, "suppliers": {TOTAL_CAPACITY, SUPPLIER_FIXED}}
UNITS = (CAPACITY, MIN_ORDER, PACK, TOTAL_CAPACITY, "quantity", "min_quantity")

# What deliveries add to the offers, beside prices and capacity.
FROM_HISTORY = ("units_received", "units_late", "units_rejected", "deliveries", PAID)
DELIVERY_REQUIRED = ("supplier", "item", "quantity", "delivery_date")
DELIVERY_MONEY = (PRICE, "amount", "freight")
DELIVERY_NUMBERS = ("quantity", "rejected", "price_unit", *DELIVERY_MONEY)
DELIVERY_DATES = ("delivery_date", "due_date")
DELIVERY_COLUMNS = ("supplier", "item", *DELIVERY_NUMBERS, *DELIVERY_DATES, "currency")

# Every other column of priorities is an expert's.
NOT_EXPERTS = {"label", "group", "description", "note", "notes", "comment", "comments", "remark", "remarks"}

# Far above any real figure; the solver takes 1e20 for infinity, and whole units are exact to 9e15.
LARGEST = 1e15

# A count that cannot exceed another, checked where the criteria read both.
PARTS_OF_A_WHOLE = [(prefix + part, prefix + "received") for prefix in ("units_", "") for part in ("rejected", "late")]


@dataclass(frozen=True)
class ColumnUse:
    """The columns of offers and suppliers that are read as numbers and as terms."""

    numbers: frozenset[str]
    ratings: frozenset[str]
    terms: tuple[str, ...]

    @classmethod
    def of(cls, criteria: Mapping[str, Measure], terms: Iterable[str], *, history: bool = False) -> "ColumnUse":
        numbers = {name for c in criteria.values() if not c.rating for name in c.columns} - {SPEND}
        ratings = {c.rating for c in criteria.values() if c.rating}
        return cls(frozenset(numbers | {PRICE, TRANSPORT, *FROM_HISTORY * history}), frozenset(ratings), tuple(terms))

    def numbers_in(self, table: str) -> frozenset[str]:
        return self.numbers | OWN_NUMBERS[table] if table in OWN_NUMBERS else frozenset(FIGURES.get(table, ()))

    def terms_in(self, table: str, columns: Iterable[str]) -> frozenset[str]:
        if table == "priorities":
            return frozenset(columns) - {"criterion"} - NOT_EXPERTS
        return frozenset() if table in FIGURES else self.ratings

    def unread_in(self, table: str, columns: Collection[str]) -> list[str]:
        read = {*KEYS[table], *self.numbers_in(table), *self.terms_in(table, columns)}
        return [column for column in columns if column not in read]


def input_schema(table: str, columns: Iterable[str], use: ColumnUse) -> pa.DataFrameSchema:
    """The schema of a parsed table. Checks are named so that a failure can be put in the buyer's words."""
    columns = list(columns)
    numbers = use.numbers_in(table) & set(columns)
    sensible = [
        pa.Check(lambda values: values >= 0, error="negative"),
        pa.Check(lambda values: values <= LARGEST, error="too_large"),
    ]
    known_term = pa.Check(lambda values: values.isin(use.terms), error="unknown_term")
    declared = {name: pa.Column(float, sensible, nullable=table not in FIGURES) for name in sorted(numbers)}
    declared |= {
        name: pa.Column(str, known_term, nullable=True) for name in sorted(use.terms_in(table, columns) & set(columns))
    }
    declared |= {name: pa.Column(str) for name in KEYS[table] if name not in numbers}
    across = [_at_most(part, whole) for part, whole in PARTS_OF_A_WHOLE if part in numbers and whole in numbers]
    keys = list(KEYS[table])
    across.append(
        pa.Check(
            lambda rows: ~rows.duplicated(keys) | rows[keys].isna().any(axis=1), error="duplicate", ignore_na=False
        )
    )
    return pa.DataFrameSchema(declared, checks=across, name=table)


def _at_most(part: str, whole: str) -> pa.Check:
    return pa.Check(
        lambda rows: ~((rows[part] > rows[whole]) & (rows[whole] >= 0)),
        error=f"exceeds:{part}:{whole}",
        ignore_na=False,
    )
