"""The `rules` section of study.yaml: limits on the award, for each group of offers within a filter."""

from typing import Annotated, Self

from pydantic import ValidationInfo, field_validator, model_validator

from supplymix.schemas.fields import (
    AmountOrColumn,
    ColumnName,
    DefaultsTo,
    Fraction,
    Name,
    NameChecks,
    OneOrMore,
    Settings,
    Values,
    omitted_at_default,
)
from supplymix.schemas.text import column_key

# A column of every row of demand: 'single' if one supplier offers it, else 'multiple'.
SOURCING = "sourcing"
# The kind of limit whose `of` is a column and not a criterion.
COUNT = "count"
# The kind of limit on money that counts nothing but the goods.
GOODS = "goods"


class Rule(Settings):
    """A business rule: a `limit` with a `min`, a `max` or both.
    It holds for each group of `per`, among the offers that `where` lets through, and under every method.
    """

    name: Annotated[Name, DefaultsTo("`rule 1`, `rule 2`, ...")] = ""  # Study numbers the rules that have none
    """What results and messages call the rule. Each rule needs its own, and `total_capacity`, `min_order` and
    `pack_size` are taken."""
    limit: str
    """What is limited in each group."""
    of: Name | None = None
    """The criterion whose `total` or `average` is limited. It may have weight 0. For `count`, the column whose
    different values are counted. Other limits take no `of`."""
    per: Annotated[tuple[ColumnName, ...], OneOrMore, DefaultsTo("one group")] = ()
    """Columns of offers, suppliers or demand. The rule holds separately for each combination of their values. A `min`
    per item holds for every item in view, even one for which `where` leaves no offer."""
    where: Annotated[dict[ColumnName, Values], DefaultsTo("all offers")] = {}
    """Columns of offers, suppliers or demand, each with the values to keep, in upper or lower case. An offer must match
    every column. A filter that matches no offer is an error."""
    min: AmountOrColumn | None = None
    """The least that each group must have. Write a `share` or `change` as a fraction: 0.3 for 30%. It may be a column
    that has one value in each group; where that is empty, there is no limit."""
    max: AmountOrColumn | None = None
    """The most that each group may have, as a number or a column in the same way."""
    at_least: Fraction = 0.05
    """Only for a `min` on `suppliers`: the part of the demand in view that a supplier must get to be counted."""
    soft: bool = False
    """Whether the rule may bend when no plan can meet it. Soft rules bend as little as they can, whatever that costs
    on the criteria, and the result lists every bend."""
    if_any: bool = omitted_at_default(False)
    """Whether the `min` holds only for a group that gets any order: nothing, or at least this."""

    @field_validator("limit")
    @classmethod
    def _check_known(cls, name: str, info: ValidationInfo) -> str:
        if isinstance(info.context, NameChecks):
            info.context.limit_name(name)
        return name

    @model_validator(mode="after")
    def _check_consistent(self, info: ValidationInfo) -> Self:
        """Refuse a min or max that this kind of limit cannot have, and options that belong to another kind."""
        ends = self.stated_limits
        if self.min is None and self.max is None:
            raise ValueError("the rule limits nothing. Give it a min, a max or both.")
        if self.if_any and self.min is None:
            raise ValueError("if_any belongs to a min, as in 'nothing, or at least 100'. Give one, or remove it.")
        if ends != sorted(ends):
            raise ValueError(f"found min {ends[0]:.12g} above max {ends[1]:.12g}. Swap or correct them.")
        if ends and ends[-1] > 1e18:
            raise ValueError(f"found {ends[-1]:g}, which is beyond any plan. Leave it out for no limit.")
        if isinstance(info.context, NameChecks):
            info.context.rule(self)
        return self

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that the rule groups or filters by, each once."""
        return tuple(dict.fromkeys([*self.per, *self.where]))

    @property
    def stated_limits(self) -> list[float]:
        """The min and the max, as far as they are given as numbers."""
        return [end for end in (self.min, self.max) if not isinstance(end, str | None)]

    @property
    def figure_columns(self) -> tuple[str, ...]:
        """The columns that its limits come from."""
        return tuple(dict.fromkeys(end for end in (self.min, self.max) if isinstance(end, str)))

    @property
    def counted_column(self) -> str | None:
        """The column whose different values the rule counts, if it does."""
        return column_key(self.of) if self.limit == COUNT and self.of else None
