"""The columns that identify a row of demand and an offer. Joins, sorts and uniqueness checks take them from here."""

from dataclasses import dataclass
from typing import Final

SUPPLIER: Final = "supplier"
ITEM: Final = "item"


@dataclass(frozen=True)
class KeyColumns:
    """A study's key columns, as lists that pandas takes. `demand_by` holds any that it has beside the item."""

    demand_by: tuple[str, ...] = ()

    @property
    def demand(self) -> list[str]:
        """The key of a row of demand."""
        return [ITEM, *self.demand_by]

    @property
    def offer(self) -> list[str]:
        """The key of an offer, and so of an order line."""
        return [SUPPLIER, *self.demand]

    @property
    def offer_order(self) -> list[str]:
        """The same columns in the order that offers are sorted by, which keeps each item's offers together."""
        return [*self.demand, SUPPLIER]


# The columns that every study has. Where a study is at hand, use its `key_columns`.
BASE_KEYS = KeyColumns()
