"""The columns that identify a row of demand and an offer. Joins, sorts and uniqueness checks take them from here."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Final

SUPPLIER: Final = "supplier"
ITEM: Final = "item"
# Tells apart two offers that serve one row of demand and are alike in all other keys: 'any site' for the one that names
# no site, and empty for the other. Order lines have it only in a study with such a pair.
OFFERED_FOR: Final = "offered_for"

# Columns that `as_lines` adds: which written offer a line comes from, and which row of the demand it serves.
OFFER_NUMBER: Final = "offer number"
DEMAND_ROW: Final = "demand row"


@dataclass(frozen=True)
class KeyColumns:
    """A study's key columns, as lists that pandas takes.

    `demand_by` holds those that the demand has beside the item. `labels` tell apart one supplier's offers for one row
    of demand: the columns of alternatives and of bundles, and OFFERED_FOR. An empty label is "".
    """

    demand_by: tuple[str, ...] = ()
    labels: tuple[str, ...] = ()

    @property
    def demand(self) -> list[str]:
        """The key of a row of demand."""
        return [ITEM, *self.demand_by]

    @property
    def extra(self) -> list[str]:
        """The keys of an order line beside the supplier and the item."""
        return [*self.demand_by, *self.labels]

    @property
    def offer(self) -> list[str]:
        """The key of an offer, and so of an order line."""
        return [SUPPLIER, ITEM, *self.extra]

    @property
    def offer_order(self) -> list[str]:
        """The same columns in the order that offers are sorted by, which keeps those for a row of demand together."""
        return [*self.demand, SUPPLIER, *self.labels]

    def as_json(self) -> dict[str, list[str]]:
        """Return the `keys` of a JSON document."""
        return {"demand_by": list(self.demand_by), "labels": list(self.labels)}

    @classmethod
    def from_json(cls, keys: Mapping[str, Sequence[str]] | None) -> "KeyColumns":
        """Return the keys that a stored document names. One of an earlier release names none."""
        return cls(tuple(keys["demand_by"]), tuple(keys["labels"])) if keys else cls()

    def of_lines(self, columns: Collection[str]) -> "KeyColumns":
        """Return the keys of order lines that have these columns, among which may be OFFERED_FOR."""
        is_added = self.demand_by and OFFERED_FOR in columns and OFFERED_FOR not in self.labels
        return replace(self, labels=(*self.labels, OFFERED_FOR)) if is_added else self


# The columns that every study has. Where a study is at hand, use its `key_columns`; for a market or a result, `keys`.
BASE_KEYS = KeyColumns()


def describe_demand(key: str | Sequence[str]) -> str:
    """Return a row of demand as messages name it, such as `'Disc'` or `'Disc' (North, Q1)`, given its key."""
    item, *others = [key] if isinstance(key, str) else key
    return f"'{item}' ({', '.join(others)})" if others else f"'{item}'"


def site_keys(sites: Collection[str]) -> KeyColumns:
    """Return the keys of delivery lines that have these columns of `demand_by`, as the history's tables name them."""
    return KeyColumns(tuple(f"site_{number}" for number in range(len(sites))))
