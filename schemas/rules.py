"""A business rule: a limit on a quantity, over groups, within a filter."""

from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import model_validator

from supplymix.schemas.fields import Amount, ColumnName, Fraction, Name, OneOrMore, Settings, Values

Limit = Literal["quantity", "share", "spend", "suppliers", "total", "average", "change"]
FRACTIONS = ("share", "change")

# A column of every item: 'single' if it has one offer, else 'multiple'.
SOURCING = "sourcing"


class Rule(Settings):
    name: Name = ""  # the study numbers the rules that have none
    limit: Limit
    of: Name | None = None
    per: Annotated[tuple[ColumnName, ...], OneOrMore] = ()
    where: dict[ColumnName, Values] = {}
    min: Amount | None = None
    max: Amount | None = None
    at_least: Fraction = 0.05
    soft: bool = False

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        ends = [it for it in (self.min, self.max) if it is not None]
        if not ends:
            raise ValueError("the rule limits nothing. Give it a min, a max or both.")
        if ends != sorted(ends):
            raise ValueError(f"found min {self.min:.12g} above max {self.max:.12g}. Swap or correct them.")
        if self.limit in FRACTIONS and ends[-1] > 1:
            raise ValueError(f"found {ends[-1]:.12g}, but a {self.limit} runs from 0 to 1. Write 0.7 for 70%.")
        if self.limit == "suppliers" and any(it % 1 for it in ends):
            raise ValueError("suppliers are counted. Write a whole number.")
        if ends[-1] > 1e18:
            raise ValueError(f"found {ends[-1]:g}, which is beyond any plan. Leave it out for no limit.")
        if self.limit in ("total", "average") and not self.of:
            raise ValueError(f"the {self.limit} of what? Name a criterion, as in 'of: rejects'.")
        if self.of and self.limit not in ("total", "average"):
            raise ValueError(f"'of' belongs to total and average, not to {self.limit}. Remove it, or change the limit.")
        if self.at_least != Rule.model_fields["at_least"].default and not (self.limit == "suppliers" and self.min):
            raise ValueError("at_least belongs to a min on suppliers. Remove it.")
        return self

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys([*self.per, *self.where]))


@dataclass(frozen=True, eq=False)
class Group:
    """One instance of a rule: the positions of its offers in the market, and the demand for the items in view."""

    rule: Rule
    label: str
    offers: NDArray[np.intp]
    demand: float
    min: float | None
    max: float | None
