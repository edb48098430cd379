"""What all sections of study.yaml share: their base class, and the types of value that a setting can hold."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, PlainValidator, TypeAdapter

from supplymix.schemas.formulas import parse_formula
from supplymix.schemas.text import column_key, tidy


def _as_list(given: Any) -> Any:
    """Return a lone value as a list of one."""
    return given if isinstance(given, list | tuple | set) else [given]


def _as_text(given: Any) -> Any:
    """Return a value as the text to match cells against. From Python it may be a number; `null` is an empty cell."""
    if given is None:
        return ""
    return str(given) if isinstance(given, int | float) else given


def _check_premium(fraction: float) -> float:
    """Refuse a premium that is surely a percentage."""
    if fraction > 1:
        raise ValueError(f"found {fraction:.12g}, which is {fraction:.0%}. Write a fraction up to 1: 0.03 for 3%.")
    return fraction


def _parsed(formula: str) -> str:
    """Return the formula, or raise ValueError if it does not parse."""
    parse_formula(formula)
    return formula


def _figure_or_column(given: Any) -> Any:
    """Return a column's name as its key, and anything that is not a word as an amount, or raise as amounts do."""
    text = tidy(given) if isinstance(given, str) else ""
    is_word = any(map(str.isalpha, text)) and not re.fullmatch(
        r"[-+\d.,\s]*(e[-+]?\d+|\.?inf(inity)?|\.?nan)", text, re.I
    )
    return column_key(text) if is_word else _AMOUNT.validate_python(given)


OneOrMore = BeforeValidator(_as_list)
Number = Annotated[float, Field(allow_inf_nan=False)]
Amount = Annotated[Number, Field(ge=0)]
Fraction = Annotated[Number, Field(ge=0, le=1)]
Premium = Annotated[Amount, AfterValidator(_check_premium)]
Worth = Annotated[Amount, Field(le=1e15)]
Name = Annotated[str, AfterValidator(tidy), Field(min_length=1)]
ColumnName = Annotated[Name, AfterValidator(column_key)]
_AMOUNT = TypeAdapter(Amount)
AmountOrColumn = Annotated[float | str, PlainValidator(_figure_or_column)]
Value = Annotated[str, BeforeValidator(_as_text), AfterValidator(tidy)]
Formula = Annotated[Value, AfterValidator(_parsed)]
Values = Annotated[tuple[Value, ...], Field(min_length=1), OneOrMore]


class Settings(BaseModel):
    """A section of study.yaml, which refuses unknown keys and cannot be changed once it is read.

    A section's docstring, and the docstring under each of its fields, are written for the buyer, since
    docs/reference/settings.md is generated from them. (The generator reads them from the source, because Pydantic's
    `use_attribute_docstrings` would slow the start of every command.) The order of the fields is that of the stored
    JSON, and so is part of the content hash.
    """

    model_config = ConfigDict(extra="forbid", frozen=True, serialize_by_alias=True)


@dataclass(frozen=True)
class DefaultsTo:
    """An annotation that gives a setting's default in words, where the field's own default does not tell it."""

    words: str


def omitted_at_default(default: Any) -> Any:
    """Return a field that is left out of the stored JSON while it has its default.

    Declare every new setting this way, so that a study which does not use it keeps its content hash.
    """
    return Field(default, exclude_if=lambda value: value == default)


@dataclass(frozen=True)
class NameChecks:
    """Checks that need the kinds of limit and the methods, which are classes in tasks/. Each raises ValueError.

    Ingest passes these as Pydantic's validation context. Stored settings have passed them, and are read without.
    """

    limit_name: Callable[[str], None]
    rule: Callable[[Any], None]
    method_name: Callable[[str], None]
    method: Callable[[Any], None]
