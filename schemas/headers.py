"""The form of a file of headers, which tells `init --from` what an export's columns and status words mean."""

from typing import Annotated, Literal

from pydantic import Field

from supplymix.schemas.fields import Name, OneOrMore, Settings, Value

Role = Literal[
    "supplier", "item", "description", "category", "document", "line",
    "quantity", "received_quantity", "ordered_quantity", "rejected", "unit", "unit_factor",
    "unit_price", "local_price", "other_price", "price_unit", "amount", "local_amount", "document_total", "currency",
    "discount", "discount_percent", "discount_amount", "freight", "fixed_cost",
    "delivery_date", "due_date", "unclear_date", "order_date", "offer_date", "valid_to", "days",
    "status", "void_flag", "active_flag", "return_flag", "movement", "debit_credit",
    "capacity", "min_order", "tier_quantity", "pack_size", "other",
]  # fmt: skip
# What a column tells apart: rows of demand for one item, or one supplier's offers for it.
KeyKind = Literal["site", "period", "bundle", "alternative"]
Meaning = Literal[
    "received", "live", "open", "partial", "void", "receipt", "return", "unrelated", "debit", "credit",
    "is_set", "is_not_set", "each", "currency", "estimate", "no_bid",
]  # fmt: skip

_Word = Annotated[Name, Field(pattern=r"[^\W_]")]
_Words = Annotated[tuple[_Word, ...], OneOrMore]


class HeaderFile(Settings):
    """The headers of one ERP system or one language. docs/reference/headers.md explains each key."""

    name: Name = "your own headers"
    sources: Annotated[tuple[Name, ...], OneOrMore] = ()
    recognised_by: _Words = ()
    columns: dict[Role, _Words] = {}
    keys: dict[KeyKind, _Words] = {}
    values: dict[Meaning, Annotated[tuple[Value, ...], OneOrMore]] = {}
    filler: _Words = ()
    other_words: _Words = ()
    same_words: dict[_Word, _Word] = {}
