"""The settings in study.yaml."""

from typing import Any, Literal, Self, get_args

from pydantic import Field, field_validator, model_validator

from supplymix.schemas.errors import Fault, InputError, did_you_mean
from supplymix.schemas.fields import Amount, ColumnName, Fraction, Name, Settings, later
from supplymix.schemas.keys import BASE_KEYS, KeyColumns
from supplymix.schemas.rules import Rule
from supplymix.schemas.scenarios import Scenario
from supplymix.schemas.sources import History, TableName, TableSource
from supplymix.schemas.text import column_key, listed

SPEND = "spend"
KINDS = ("value", "ratio", "share", "rating")

MethodName = Literal[
    "hyperbolic",
    "hyperbolic-exact",
    "max-min",
    "weighted-max-min",
    "fuzzy-and",
    "normalized-goal",
    "weighted-goal",
    "weighted-sum",
]
METHOD_NAMES: tuple[MethodName, ...] = get_args(MethodName)


class Term(Settings):
    """A word that experts and raters use, and the fuzzy number it stands for."""

    trapezoid: tuple[Amount, Amount, Amount, Amount]
    score: Amount | None = None
    name: Name | None = None

    @model_validator(mode="before")
    @classmethod
    def _corners_alone(cls, given: Any) -> Any:
        return {"trapezoid": given} if isinstance(given, list | tuple) else given

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if list(self.trapezoid) != sorted(self.trapezoid):
            raise ValueError(f"found the corners {list(self.trapezoid)}. Write them from least to greatest.")
        return self


DEFAULT_SCALE = {
    "VL": Term(name="very low", trapezoid=(0, 0, 0.1, 0.2), score=0.08),
    "L": Term(name="low", trapezoid=(0.1, 0.2, 0.25, 0.35), score=0.22),
    "M": Term(name="medium", trapezoid=(0.3, 0.4, 0.4, 0.55), score=0.41),
    "MH": Term(name="medium high", trapezoid=(0.5, 0.6, 0.6, 0.75), score=0.61),
    "H": Term(name="high", trapezoid=(0.65, 0.75, 0.85, 0.9), score=0.78),
    "VH": Term(name="very high", trapezoid=(0.75, 0.9, 1, 1), score=0.91),
}


class Measure(Settings):
    """How a criterion's number is found for each offer."""

    value: ColumnName | None = None
    ratio: tuple[ColumnName, ColumnName] | None = None
    share: ColumnName | None = None
    rating: ColumnName | None = None
    missing: Literal["worst", "mean"] | Amount | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> Self:
        given = [kind for kind in KINDS if getattr(self, kind) is not None]
        if len(given) != 1:
            found = " and ".join(given) or "no measure"
            raise ValueError(f"found {found}. Give exactly one of value, ratio, share and rating.")
        if self.rating == SPEND:
            raise ValueError("spend is money, not a rating. Write 'value: spend'.")
        return self

    @property
    def kind(self) -> str:
        return next(kind for kind in KINDS if getattr(self, kind) is not None)

    @property
    def columns(self) -> tuple[str, ...]:
        return self.ratio or (getattr(self, self.kind),)


class Criterion(Measure):
    goal: Literal["min", "max"]
    label: Name | None = None
    group: Name | None = None
    weight: Amount | None = None
    aspiration: Fraction = 0.5
    min_satisfaction: Fraction = 0
    lower: Amount | None = None
    upper: Amount | None = None
    target: Amount | None = None
    per_unit: bool = False

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise ValueError(f"found lower {self.lower:.12g} and upper {self.upper:.12g}. Put lower below upper.")
        if self.weight == 0 and self.min_satisfaction:
            raise ValueError("a criterion of weight 0 has no grade. Remove min_satisfaction or give it a weight.")
        return self

    @property
    def sign(self) -> int:
        """σ: +1 where more is better."""
        return 1 if self.goal == "max" else -1


class Method(Settings):
    name: MethodName = "hyperbolic"
    gamma: Fraction = 0.9
    two_sided: bool = False

    @model_validator(mode="before")
    @classmethod
    def _name_alone(cls, given: Any) -> Any:
        return {"name": given} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _own_options(self) -> Self:
        for option, owner in {"gamma": "fuzzy-and", "two_sided": "weighted-goal"}.items():
            if self.name != owner and getattr(self, option) != Method.model_fields[option].default:
                raise ValueError(f"{option} is an option of {owner}, not of {self.name}. Remove it.")
        return self

    @property
    def has_aspirations(self) -> bool:
        return self.name == "hyperbolic"

    @property
    def has_targets(self) -> bool:
        return self.name in ("normalized-goal", "weighted-goal")

    def switched_to(self, name: MethodName | None) -> "Method":
        """The named method, with this one's options if it is the same."""
        return self if name is None or name == self.name else Method(name=name)


class Study(Settings):
    name: Name
    currency: Name | None = None
    method: Method = Method()
    quantities: Literal["whole", "continuous"] = "whole"
    bounds_from: Literal["payoff", "extremes"] = "payoff"
    alpha: Fraction = 0.5
    scale: dict[Name, Term] = Field(default=DEFAULT_SCALE, min_length=1)
    criteria: dict[Name, Criterion] = {}  # ingest chooses them if none are declared
    price_breaks: Literal["all-units", "incremental"] = later("all-units")
    solver: Literal["auto", "general"] = later("auto")
    rules: tuple[Rule, ...] = later(())
    scenarios: dict[Name, Scenario] = later({})
    history: History | None = later(None)
    tables: dict[TableName, TableSource] = {}

    @field_validator("criteria", "tables", "scenarios", mode="before")
    @classmethod
    def _empty_section(cls, given: Any) -> Any:
        return {} if given is None else given

    @field_validator("rules", mode="before")
    @classmethod
    def _no_rules(cls, given: Any) -> Any:
        return () if given is None else given

    @field_validator("rules")
    @classmethod
    def _named_rules(cls, given: tuple[Rule, ...]) -> tuple[Rule, ...]:
        rules = tuple(it.model_copy(update={"name": it.name or f"rule {n}"}) for n, it in enumerate(given, start=1))
        names = ["total_capacity", "min_order", "pack_size", *(rule.name for rule in rules)]
        if taken := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"the name '{taken[0]}' is taken, by another rule or a column. Give each rule its own.")
        return rules

    @field_validator("scale")
    @classmethod
    def _distinct_terms(cls, scale: dict[str, Term]) -> dict[str, Term]:
        spellings(scale)
        return scale

    @property
    def key_columns(self) -> KeyColumns:
        """The columns that identify this study's demand and offers."""
        return BASE_KEYS


def spellings(scale: dict[str, Term]) -> dict[str, str]:
    """Each way to write a term (as a `column_key`), mapped to the term."""
    found: dict[str, str] = {}
    for term, meaning in scale.items():
        for word in filter(None, (term, meaning.name)):
            # Case and spaces do not tell terms apart, but signs do: A+, A and A- are three terms.
            if found.setdefault(column_key(word), term) != term:
                raise ValueError(f"'{word}' stands for two terms. Give each term its own words.")
    return found


def unknown_method(name: str) -> str:
    return f"unknown method '{name}'.{did_you_mean(name, METHOD_NAMES)} Use one of {listed(METHOD_NAMES, 12)}."


def method_named(name: str | None, where: str) -> MethodName | None:
    """`where` is the flag or argument that gave the name."""
    if name is not None and name not in METHOD_NAMES:
        raise InputError([Fault(where, unknown_method(name))])
    return name
