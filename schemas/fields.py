"""The kinds of value that settings hold."""

from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from supplymix.schemas.text import column_key, tidy


def _listed(given: Any) -> Any:
    return given if isinstance(given, list | tuple | set) else [given]


def _as_text(given: Any) -> Any:
    """A value to match cells against. From Python it may be a number, and `null` is an empty cell."""
    return "" if given is None else str(given) if isinstance(given, int | float) else given


OneOrMore = BeforeValidator(_listed)
Number = Annotated[float, Field(allow_inf_nan=False)]
Amount = Annotated[Number, Field(ge=0)]
Fraction = Annotated[Number, Field(ge=0, le=1)]
Name = Annotated[str, AfterValidator(tidy), Field(min_length=1)]
ColumnName = Annotated[Name, AfterValidator(column_key)]
Value = Annotated[str, BeforeValidator(_as_text), AfterValidator(tidy)]
Values = Annotated[tuple[Value, ...], Field(min_length=1), OneOrMore]


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, serialize_by_alias=True)


def later(default: Any) -> Any:
    """A setting that is left out of the stored JSON at its default, so that studies without it keep their hash."""
    return Field(default, exclude_if=lambda value: value == default)
