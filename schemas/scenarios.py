"""The `scenarios` section of study.yaml: named changes to the study's tables and settings."""

from typing import Annotated

from pydantic import Field

from supplymix.schemas.fields import (
    Amount,
    ColumnName,
    DefaultsTo,
    Fraction,
    Name,
    OneOrMore,
    Premium,
    Settings,
    Values,
    Worth,
)
from supplymix.schemas.rules import Rule

_UNCHANGED = DefaultsTo("the study's")


class Scaling(Settings):
    """A column of numbers that a scenario multiplies by a factor."""

    column: ColumnName
    """A column of numbers that the study reads, such as the demand's `quantity`. Scaling `unit_price` also scales the
    offer's price breaks."""
    by: Annotated[Amount, Field(le=1e6)]
    """The factor: 1.08 is 8% more."""
    where: Annotated[dict[ColumnName, Values], DefaultsTo("all rows")] = {}
    """Columns, each with the values to match. Only the rows that match every column are scaled."""


class Preference(Settings):
    """What a scenario may change in a criterion.
    The measure and the bounds cannot change, since all scenarios are graded on them.
    """

    weight: Annotated[Amount | None, _UNCHANGED] = None
    """Takes the place of the stated weight, or of the experts' centroid, before the weights are divided by their
    sum."""
    aspiration: Annotated[Fraction | None, _UNCHANGED] = None
    """Takes the place of the criterion's `aspiration`."""
    min_satisfaction: Annotated[Fraction | None, _UNCHANGED] = None
    """Takes the place of the criterion's `min_satisfaction`."""
    target: Annotated[Amount | None, _UNCHANGED] = None
    """Takes the place of the criterion's `target`."""
    worth: Annotated[Worth | None, _UNCHANGED] = None
    """Takes the place of the criterion's `worth`, as for another carbon price."""


class Scenario(Settings):
    """A what-if: changes to the study that `supplymix scenarios` solves and shows beside the award.
    Editing scenarios makes no new version.
    """

    exclude: dict[ColumnName, Values] = {}
    """Columns, each with the values to match. An offer that matches any of the columns gets no order."""
    scale: Annotated[tuple[Scaling, ...], OneOrMore] = ()
    """Columns of numbers to multiply."""
    criteria: dict[Name, Preference] = {}
    """Changes to the study's criteria, by name."""
    rules: tuple[Rule, ...] = ()
    """Rules to add. One with the name of a rule of the study replaces that rule."""
    drop_rules: Annotated[tuple[Name, ...], OneOrMore] = ()
    """The names of the study's rules to leave out. `max_premium` may be one."""
    max_premium: Annotated[Premium | None, _UNCHANGED] = None
    """Takes the place of the study's `max_premium`. Either is measured from the scenario's own cheapest plan."""
    method: Annotated[Name | None, _UNCHANGED] = None
    """The name of the method to solve with."""
