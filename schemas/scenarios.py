"""A what-if of study.yaml: changes to the study's tables and settings."""

from typing import Annotated

from pydantic import Field

from supplymix.schemas.fields import Amount, ColumnName, Fraction, Name, OneOrMore, Settings, Values
from supplymix.schemas.rules import Rule


class Scaling(Settings):
    column: ColumnName
    by: Annotated[Amount, Field(le=1e6)]
    where: dict[ColumnName, Values] = {}


class Preference(Settings):
    """What a scenario may change in a criterion. Its measure and bounds are the yardstick, and stay."""

    weight: Amount | None = None
    aspiration: Fraction | None = None
    min_satisfaction: Fraction | None = None
    target: Amount | None = None


class Scenario(Settings):
    """A rule replaces the study's of the same name, or else joins them."""

    exclude: dict[ColumnName, Values] = {}
    scale: Annotated[tuple[Scaling, ...], OneOrMore] = ()
    criteria: dict[Name, Preference] = {}
    rules: tuple[Rule, ...] = ()
    drop_rules: Annotated[tuple[Name, ...], OneOrMore] = ()
    method: Name | None = None
