"""The `charges` and `discounts` sections of study.yaml: money that depends on several order lines together."""

import re
from collections.abc import Mapping
from itertools import pairwise
from typing import Annotated, Any, Literal

from pydantic import Field, ValidationInfo, field_validator

from supplymix.schemas.fields import (
    Amount,
    AmountOrColumn,
    ColumnName,
    DefaultsTo,
    Name,
    NameChecks,
    OneOrMore,
    Settings,
    Values,
)
from supplymix.schemas.keys import SUPPLIER
from supplymix.schemas.text import amount

Basis = Literal["spend", "quantity", "items"]


class Charge(Settings):
    """Money that is paid once for each group of `per` that gets any order, such as a delivery fee or a tooling cost.
    It is part of the spend, and the group's order lines share it by quantity.
    """

    name: Annotated[Name, DefaultsTo("`charge 1`, `charge 2`, ...")] = ""  # Study numbers the charges that have none
    """What results and messages call the charge."""
    per: Annotated[tuple[ColumnName, ...], OneOrMore, DefaultsTo("one group")] = ()
    """Columns of offers, suppliers or demand. The charge is paid for each combination of their values."""
    where: Annotated[dict[ColumnName, Values], DefaultsTo("all offers")] = {}
    """Columns, each with the values to keep, as in a rule. Other offers neither cause the charge nor help to waive
    it."""
    amount: AmountOrColumn
    """What each group pays: a number, or a column that has one value in each group. A group with none pays
    nothing, and is named in a warning; write 0 where that is meant."""
    waived_from: Annotated[AmountOrColumn | None, DefaultsTo("never waived")] = None
    """The group pays nothing if its goods cost at least this, after price breaks and before discounts and transport:
    a number or a column."""

    @field_validator("amount", "waived_from")
    @classmethod
    def _check_size(cls, given: float | str | None) -> float | str | None:
        if isinstance(given, float) and given > 1e15:
            raise ValueError(f"found {given:g}, which is beyond any plan. Write a number of at most 1e+15.")
        return given

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that the charge groups or filters by, each once."""
        return tuple(dict.fromkeys([*self.per, *self.where]))

    @property
    def figure_columns(self) -> tuple[str, ...]:
        """The columns that its amounts come from."""
        return tuple(dict.fromkeys(name for name in (self.amount, self.waived_from) if isinstance(name, str)))


class Discount(Settings):
    """A supplier's discount across items. The highest tier that is reached takes its rate off all the goods in scope.
    The rates of several discounts on the same goods add up. Transport, fixed costs and charges get no discount.
    """

    name: Annotated[Name, DefaultsTo("`discount 1`, `discount 2`, ...")] = ""  # Study numbers those that have none
    """What results and messages call the discount."""
    supplier: Name
    """The supplier that gives it."""
    basis: Basis = "spend"
    """What the tiers count: the cost of the goods after price breaks and before discounts, the units, or the different
    items with an order."""
    tiers: dict[Annotated[Amount, Field(le=1e15)], Amount] = Field(min_length=1)
    """Where each tier starts, and its rate as a fraction, from the lowest tier up: `{100000: 0.02, 250000: 0.04}`.
    A spend is in the study's currency."""
    where: Annotated[dict[ColumnName, Values], DefaultsTo("all of the supplier's offers")] = {}
    """Columns, each with the values to keep, as in a rule. Only these offers count toward a tier, and get its rate."""

    @field_validator("tiers", mode="before")
    @classmethod
    def _check_written_tiers(cls, given: Any, info: ValidationInfo) -> Any:
        """Refuse numbers that YAML has split or that could be read two ways, and a tier that comes twice."""
        if not isinstance(info.context, NameChecks):  # then they are stored ones
            return given
        advice = "Write plain numbers, each tier's start with its rate as a fraction: {100000: 0.02, 250000: 0.04}."
        if not isinstance(given, Mapping) or not given:
            raise ValueError(f"found no tiers. {advice}")
        if any(rate is None and str(start).isdigit() for start, rate in given.items()) and len(given) > 1:
            raise ValueError("a comma ends a value here, so write 100000 and 0.02, not 100,000 and 0,02.")
        starts: dict[float, object] = {}
        for start, rate in given.items():
            if isinstance(start, str) and re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", start):
                raise ValueError(
                    f"found '{start}', whose point may mark thousands. Write {start.replace('.', '')} or {start}0."
                )
            for written in (start, rate):
                try:
                    float(written)
                except (TypeError, ValueError):
                    found = f"no rate for {start}" if written is None else f"'{written}'"
                    raise ValueError(f"found {found}. {'Write 0.02 for 2%.' if '%' in found else advice}") from None
            if (other := starts.setdefault(float(start), start)) != start:
                raise ValueError(f"{other} and {start} are the same tier. Keep one of them.")
        return given

    @field_validator("tiers")
    @classmethod
    def _check_tiers(cls, tiers: dict[float, float]) -> dict[float, float]:
        """Refuse a rate that is surely a percentage, and tiers that are out of order."""
        if (highest := max(tiers.values())) >= 1:
            raise ValueError(f"found the rate {highest:.12g}, which is {highest:.0%}. Write a fraction: 0.02 for 2%.")
        for (start, rate), (next_start, next_rate) in pairwise(tiers.items()):
            if next_start < start:
                raise ValueError(
                    f"the tiers are out of order: {amount(next_start)} comes after {amount(start)}. "
                    "List them from the lowest up."
                )
            if next_rate < rate:
                raise ValueError(
                    f"the tiers are out of order: the rate falls from {rate:.12g} to {next_rate:.12g} at "
                    f"{amount(next_start)}. Give each tier its whole rate, which is at least that of the tier below."
                )
        return tiers

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that decide which offers are in scope."""
        return tuple(dict.fromkeys([SUPPLIER, *self.where]))
