"""The settings in study.yaml: the study as a whole, its criteria, its method and its scale of terms."""

import re
from collections import Counter
from collections.abc import Collection, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, ValidationInfo, field_validator, model_validator

from supplymix.schemas.fields import (
    Amount,
    ColumnName,
    DefaultsTo,
    Formula,
    Fraction,
    Name,
    NameChecks,
    OneOrMore,
    Premium,
    Settings,
    Worth,
    omitted_at_default,
)
from supplymix.schemas.keys import KeyColumns
from supplymix.schemas.questions import Question
from supplymix.schemas.rules import Rule
from supplymix.schemas.scenarios import Scenario
from supplymix.schemas.sources import History, TableName, TableSource
from supplymix.schemas.tenders import Charge, Discount
from supplymix.schemas.text import column_key, tidy

SPEND = "spend"
MAX_RATE = 1e9  # of a currency; far above any real one
KINDS = ("value", "ratio", "share", "rating")
TOTAL_VALUE = "total-value"
MAX_PREMIUM = "max_premium"  # also the name under which results list it among the rules
# What a rate's total counts, by the column that is divided.
_COUNTED_UNITS = {"units_rejected": "rejected units", "units_late": "late units"}


class Term(Settings):
    """A word that experts and raters use, and the fuzzy number that it stands for.
    The four corners alone will do: `poor: [0, 0, 0.2, 0.4]`.
    """

    trapezoid: tuple[Amount, Amount, Amount, Amount]
    """The corners of the fuzzy number, from least to greatest. Weights are worked out from these."""
    score: Annotated[Amount | None, DefaultsTo("the trapezoid's centroid")] = None
    """What the term counts as in a criterion's `rating`."""
    name: Name | None = None
    """Another way to write the term in the tables, such as `very high` for `VH`."""

    @model_validator(mode="before")
    @classmethod
    def _accept_corners_alone(cls, given: Any) -> Any:
        return {"trapezoid": given} if isinstance(given, list | tuple) else given

    @model_validator(mode="after")
    def _check_corners_ascend(self) -> Self:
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
    """Measures an offer by the number in this column. `spend` is reserved: it is `unit_price` plus `transport_cost`,
    with price breaks and fixed costs. Use `value: spend` for cost."""
    ratio: tuple[ColumnName, ColumnName] | None = None
    """Measures an offer by the first column ÷ the second."""
    share: ColumnName | None = None
    """Measures an offer by this column ÷ its sum over the item's offers, with equal shares if all are 0. This is the
    paper's measure, and a poor one for money: 1% off a cheap item counts like 1% off a dear one, and an offer that wins
    nothing still moves the others' shares."""
    rating: ColumnName | None = None
    """Measures an offer by the score of the term in this column, such as `H` or `very high`."""
    missing: Annotated[Literal["worst", "mean"] | Amount | None, DefaultsTo("an error")] = None
    """What stands in for an empty cell or a divisor of 0. `worst` and `mean` are taken over the item's other offers, or
    over all offers if none of the item's is known. A measure that cannot be computed is never read as 0."""

    @model_validator(mode="after")
    def _check_one_kind(self) -> Self:
        given = [kind for kind in KINDS if getattr(self, kind) is not None]
        if len(given) != 1:
            found = " and ".join(given) or "no measure"
            raise ValueError(f"found {found}. Give exactly one of value, ratio, share and rating.")
        if self.rating == SPEND:
            raise ValueError("spend is money, not a rating. Write 'value: spend'.")
        return self

    @property
    def kind(self) -> str:
        """The one of `KINDS` that is given."""
        return next(kind for kind in KINDS if getattr(self, kind) is not None)

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns that the measure reads: two for a ratio, else one."""
        return self.ratio or (getattr(self, self.kind),)


class Criterion(Measure):
    """Something that the award is judged by.
    Each criterion has a `goal` and exactly one measure: `value`, `ratio`, `share` or `rating`. Its value in a plan is
    the sum of measure × quantity over the order lines.
    """

    goal: Literal["min", "max"]
    """Whether less or more is better."""
    label: Name | None = None
    """A longer name, to show in results."""
    group: Name | None = None
    """A heading, such as `Economic`, that is carried into results. It does not change the award."""
    weight: Annotated[Amount | None, DefaultsTo("from priorities")] = None
    """How much the criterion counts. Give it on every criterion or on none; a lone criterion needs none, and nor does
    `total-value`. Weights are divided by their sum. A criterion of weight 0 is reported but not graded."""
    aspiration: Fraction = 0.5
    """Only for `hyperbolic`: the grade to reach first, if that is possible. It can outweigh the weights. 0 is no
    aspiration."""
    min_satisfaction: Fraction = 0
    """A floor: the least grade that the award must have, under every method."""
    lower: Annotated[Amount | None, DefaultsTo("from the data")] = None
    """Pins the lower bound of the grade, so that grades compare from one period to the next. It is a total over all
    units, unless `per_unit` is set."""
    upper: Annotated[Amount | None, DefaultsTo("from the data")] = None
    """Pins the upper bound in the same way. It must be above the lower bound."""
    target: Annotated[Amount | None, DefaultsTo("set by the method")] = None
    """Only for `weighted-goal` and `normalized-goal`: the value to aim at, which must lie within the bounds. It is a
    total over all units, unless `per_unit` is set."""
    per_unit: bool = False
    """Whether `lower`, `upper` and `target` are averages per unit, which stay right when the demand changes."""
    worth: Annotated[Worth | None, DefaultsTo("1 for `value: spend`, else none")] = omitted_at_default(None)
    """Only for `total-value`: the money that one unit of the criterion's total is worth, such as 45 for each rejected
    unit. A criterion with no worth is reported, and rules may name it."""
    unit: Annotated[Name | None, DefaultsTo("`rejected units` or `late units` for those rates")] = omitted_at_default(
        None
    )
    """What the criterion's total is counted in, such as `kg` or `t`. Results show it; nothing is converted."""

    @model_validator(mode="after")
    def _check_consistent(self) -> Self:
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise ValueError(f"found lower {self.lower:.12g} and upper {self.upper:.12g}. Put lower below upper.")
        if self.weight == 0 and self.min_satisfaction:
            raise ValueError("a criterion of weight 0 has no grade. Remove min_satisfaction or give it a weight.")
        if self.value == SPEND and self.worth not in (None, 1):
            raise ValueError(f"found worth {self.worth:.12g}, but the spend is money already. Remove the worth.")
        return self

    @property
    def money_worth(self) -> float | None:
        """The money that one unit of the total is worth, if that is known."""
        return 1.0 if self.value == SPEND else self.worth

    @property
    def unit_of_total(self) -> str | None:
        """What the total is counted in, if that is known."""
        is_rate = self.ratio and self.ratio[1] == "units_received"
        return self.unit or (_COUNTED_UNITS.get(self.columns[0]) if is_rate else None)

    @property
    def is_least_spend(self) -> bool:
        """Whether the criterion's best plan is the cheapest one."""
        return self.value == SPEND and self.goal == "min"

    @property
    def sign(self) -> int:
        """The direction σ of the goal: +1 where more is better, and −1 where less is."""
        return 1 if self.goal == "max" else -1


class Method(Settings):
    """How the criteria are traded off against one another.
    The name alone will do: `method: max-min`. The flag `--method` overrides it for one run.
    """

    name: str = "hyperbolic"
    """The method."""
    gamma: Fraction = 0.9
    """Only for `fuzzy-and`: how much the least grade counts. The mean grade counts for the rest."""
    two_sided: bool = False
    """Only for `weighted-goal`: whether doing better than a target also counts as missing it."""

    @model_validator(mode="before")
    @classmethod
    def _accept_name_alone(cls, given: Any) -> Any:
        return {"name": given} if isinstance(given, str) else given

    @field_validator("name")
    @classmethod
    def _check_known(cls, name: str, info: ValidationInfo) -> str:
        if isinstance(info.context, NameChecks):
            info.context.method_name(name)
        return name

    @model_validator(mode="after")
    def _check_options_belong(self, info: ValidationInfo) -> Self:
        if isinstance(info.context, NameChecks):
            info.context.method(self)
        return self

    def switched_to(self, name: str | None) -> "Method":
        """Return the named method, with this one's options if it is the same."""
        return self if name is None or name == self.name else Method(name=name)


class Study(Settings):
    """The keys at the top level of study.yaml."""

    name: Annotated[Name, DefaultsTo("the folder's name")]  # ingest fills it in
    """Tells this study's versions from those of other studies in the same store."""
    currency: Name | None = None
    """The currency of the results, such as `EUR`. Without `exchange_rates` it is only a label, and signs on prices and
    a `currency` column must agree with it."""
    exchange_rates: Annotated[dict[Name, float] | Name | None, DefaultsTo("nothing is converted")] = omitted_at_default(
        None
    )
    """What one unit of each other currency is worth in `currency`, as in `{USD: 0.92}`; or the file of a
    [table of rates](tables.md#exchange_rates), which may have dates."""
    money_columns: Annotated[
        Annotated[tuple[ColumnName, ...], OneOrMore] | None, DefaultsTo("found from the formulas")
    ] = omitted_at_default(None)
    """Columns of your own that hold money, such as `list_price`, and so are converted like `unit_price`. A column with
    currency signs in its cells always is."""
    formulas: dict[ColumnName, Formula] = omitted_at_default({})
    """Columns to compute for each offer, from the columns of offers, suppliers and demand and from one another:
    `unit_price: list_price * (1 - discount)`. See [Currencies and formulas](../how-to/currencies-and-formulas.md)."""
    method: Annotated[Method, DefaultsTo("`hyperbolic`")] = Method()
    """How the criteria are traded off: a method's name, or its name and options."""
    quantities: Literal["whole", "continuous"] = "whole"
    """Whether orders are in whole units. With `whole`, demand is rounded up and capacity down."""
    bounds_from: Literal["payoff", "extremes", "stated"] = "payoff"
    """Where the bounds of each grade come from. `payoff` finds the best plan for each criterion alone, and takes a
    criterion's least and greatest value among those plans. `extremes` takes them among all valid plans. With
    `stated`, every graded criterion must pin `lower` and `upper`, and
    [no losing offer can change the award](../how-to/choose-a-method.md#keep-losing-offers-out-of-it)."""
    max_premium: Annotated[Premium | None, DefaultsTo("no limit")] = omitted_at_default(None)
    """The most that the award may cost above the cheapest valid plan, as a fraction: 0.03 is 3%. It holds under every
    method, like a hard rule on the spend, and every offer must have a price."""
    alpha: Fraction = 0.5
    """The α-cut of the experts' fuzzy weights. At 0 the whole range of their terms counts, and at 1 only the middle."""
    scale: Annotated[dict[Name, Term], DefaultsTo(", ".join(DEFAULT_SCALE))] = Field(DEFAULT_SCALE, min_length=1)
    """Your own terms for priorities and ratings. They replace the whole default scale."""
    criteria: Annotated[dict[Name, Criterion], DefaultsTo("cost, lateness and rejects")] = {}  # ingest chooses them
    """What the award is judged by, each under a name of your choice. With none, the award goes by cost and by whichever
    of lateness and rejects the data tells, equally weighted and with `missing: worst`. A warning says so."""
    price_breaks: Literal["all-units", "incremental"] = omitted_at_default("all-units")
    """Whether a price break applies to the whole order or only to the units above it. At 10 each, and 8 from 100 units,
    101 units cost 808 under `all-units` and 1,008 under `incremental`."""
    solver: Literal["auto", "general"] = omitted_at_default("auto")
    """`auto` solves a large study by a faster route where its structure allows. `general` always hands the whole model
    to the solver."""
    demand_by: Annotated[tuple[ColumnName, ...], OneOrMore, DefaultsTo("one row for each item")] = omitted_at_default(
        ()
    )
    """Columns that the demand has beside the item, such as `[site]` or `[site, quarter]`. An offer that fills them
    serves that row; where it has no such column, or the cell is empty, it serves any. Its capacity, minimum order,
    price breaks and fixed cost hold for its total, and its packs for each order line."""
    alternatives: ColumnName | None = omitted_at_default(None)
    """The column of offers that tells one supplier's offers for one item apart. Each is an offer of its own, and
    several may win."""
    bundles: ColumnName | None = omitted_at_default(None)
    """The column of offers that ties rows together. A supplier's rows with the same value win together or not at all,
    each for its `capacity` or, with none, for the whole demand that it serves. A row with an empty cell is a single
    offer."""
    surplus: bool = omitted_at_default(False)
    """Whether more than the demand may be bought where a minimum order, pack, price break, bundle or discount makes
    that the better plan. The spend and `min` goals count every unit bought; `max` goals and shares count only the units
    that meet the demand."""
    shortfall: bool = omitted_at_default(False)
    """Whether demand may go uncovered when it cannot all be met. The sum over the demand's rows of the fraction that is
    left uncovered is made least before all else."""
    charges: tuple[Charge, ...] = omitted_at_default(())
    """Money that is paid once for each group of order lines, such as a delivery fee."""
    discounts: tuple[Discount, ...] = omitted_at_default(())
    """Suppliers' discounts across items. In place of the list, name the file of a
    [table of discounts](tables.md#discounts)."""
    rules: tuple[Rule, ...] = omitted_at_default(())
    """Limits that the award must keep to."""
    scenarios: dict[Name, Scenario] = omitted_at_default({})
    """What-ifs for `supplymix scenarios`, each under a name of your choice."""
    history: History | None = omitted_at_default(None)
    """Which deliveries count, and how they are summed."""
    tables: dict[TableName, TableSource] = {}
    """Where each table is and how to read it, under the table's name."""
    questions: tuple[Question, ...] = omitted_at_default(())  # ingest puts the answers' settings in their place
    """What `supplymix init --from` could not tell. The study runs once each has an answer."""

    @field_validator("criteria", "tables", "scenarios", mode="before")
    @classmethod
    def _accept_empty_section(cls, given: Any) -> Any:
        return {} if given is None else given

    @field_validator("formulas", mode="before")
    @classmethod
    def _check_distinct_formulas(cls, given: Any) -> Any:
        first_spelling: dict[str, str] = {}
        for name in map(str, given) if isinstance(given, Mapping) else ():
            if (other := first_spelling.setdefault(column_key(name), name)) != name:
                raise ValueError(f"'{other}' and '{name}' are the same column. Keep one formula for it.")
        return {} if given is None else given

    @field_validator("exchange_rates", mode="before")
    @classmethod
    def _check_rates(cls, given: Any) -> Any:
        """Return a file's name as it is, or the rates under their codes in upper case."""
        if given is None or (isinstance(given, str) and not re.fullmatch(r"[\d.,\s]*", given)):
            return given
        if not isinstance(given, Mapping):
            raise ValueError("give each currency its rate, as in {USD: 0.92}, or name a file of rates.")
        if set(given) == {"file"}:
            return given["file"]
        if any(str(code).isdigit() for code in given):
            raise ValueError("found digits in place of a currency. A comma ends a value here: write 0.92, not 0,92.")
        rates = {tidy(str(code)).upper(): _rate(str(code), rate) for code, rate in given.items()}
        if len(rates) < len(given):
            raise ValueError("a currency has two rates. Keep one; for rates by date, name a file of rates.")
        return dict(sorted(rates.items()))

    @field_validator("rules", "charges", "discounts", "demand_by", mode="before")
    @classmethod
    def _accept_empty_list(cls, given: Any) -> Any:
        return () if given is None else given

    @field_validator("charges", "discounts")
    @classmethod
    def _name_charges(cls, given: tuple[Charge | Discount, ...], info: ValidationInfo) -> tuple[Charge | Discount, ...]:
        """Number the charges or the discounts that have no name, and refuse a name that is taken."""
        noun = str(info.field_name).removesuffix("s")
        named = tuple(
            one.model_copy(update={"name": one.name or f"{noun} {number}"}) for number, one in enumerate(given, start=1)
        )
        if taken := [name for name, count in Counter(one.name for one in named).items() if count > 1]:
            raise ValueError(f"the name '{taken[0]}' is taken by another {noun}. Give each {noun} its own.")
        return named

    @field_validator("rules")
    @classmethod
    def _name_rules(cls, given: tuple[Rule, ...]) -> tuple[Rule, ...]:
        """Number the rules that have no name, and refuse a name that is taken."""
        rules = tuple(
            rule.model_copy(update={"name": rule.name or f"rule {number}"})
            for number, rule in enumerate(given, start=1)
        )
        names = ["total_capacity", "min_order", "pack_size", *(rule.name for rule in rules)]
        if taken := [name for name in names if names.count(name) > 1]:
            raise ValueError(f"the name '{taken[0]}' is taken, by another rule or a column. Give each rule its own.")
        return rules

    @field_validator("scale")
    @classmethod
    def _check_distinct_terms(cls, scale: dict[str, Term]) -> dict[str, Term]:
        spellings(scale)
        return scale

    @property
    def is_graded(self) -> bool:
        """Whether the award needs weights and bounds. Under `total-value` only a floor on a grade does."""
        return self.method.name != TOTAL_VALUE or any(
            criterion.min_satisfaction for criterion in self.criteria.values()
        )

    def has_weights(self, tables: Collection[str]) -> bool:
        """Tell whether the study, with the tables of these names, says how much each criterion counts."""
        stated = [criterion.weight for criterion in self.criteria.values()]
        return "priorities" in tables or stated == [None] or (None not in stated and any(stated))

    @property
    def states_worths(self) -> bool:
        """Whether any criterion has a `worth`."""
        return any(criterion.worth is not None for criterion in self.criteria.values())

    @property
    def ignores_losing_offers(self) -> bool:
        """Whether the study asks for an award that no losing offer can change."""
        return self.method.name == TOTAL_VALUE or self.bounds_from == "stated"

    def with_method(self, name: str | None) -> "Study":
        """Return the study under the named method."""
        return self.model_copy(update={"method": self.method.switched_to(name)})

    def with_scenario(self, scenario: Scenario) -> "Study":
        """Return the study with the scenario's settings. Its weights and its changes to the tables are left out."""
        criteria = dict(self.criteria)
        for name, change in scenario.criteria.items():
            criteria[name] = criteria[name].model_copy(update=change.model_dump(exclude_none=True, exclude={"weight"}))
        rules = {rule.name: rule for rule in self.rules if rule.name not in scenario.drop_rules}
        for number, rule in enumerate(scenario.rules, start=1):
            name = rule.name or f"scenario rule {number}"
            rules[name] = rule.model_copy(update={"name": name})
        premium = scenario.max_premium
        if premium is None and MAX_PREMIUM not in scenario.drop_rules:
            premium = self.max_premium
        changes = {"criteria": criteria, "rules": tuple(rules.values()), MAX_PREMIUM: premium}
        return self.model_copy(update=changes).with_method(scenario.method)

    @property
    def key_columns(self) -> KeyColumns:
        """The columns that identify this study's demand and offers."""
        return KeyColumns(self.demand_by, tuple(filter(None, (self.alternatives, self.bundles))))

    @property
    def attribute_columns(self) -> tuple[str, ...]:
        """The columns that rules, charges and discounts group or filter by, count, or take their figures from."""
        parts: list[Rule | Charge | Discount] = [*self.rules, *self.charges, *self.discounts]
        scopes = (column for part in parts for column in part.columns)
        counted = filter(None, (rule.counted_column for rule in self.rules))
        return tuple(dict.fromkeys([*scopes, *counted, *self.figure_columns]))

    @property
    def figure_columns(self) -> tuple[str, ...]:
        """The columns that the rules' limits and the charges' amounts come from."""
        parts: list[Rule | Charge] = [*self.rules, *self.charges]
        return tuple(dict.fromkeys(column for part in parts for column in part.figure_columns))

    @property
    def is_tender(self) -> bool:
        """Whether the study has further keys, charges or discounts, or may buy more or less than the demand."""
        return bool(self.key_columns.extra or self.charges or self.discounts or self.surplus or self.shortfall)

    @property
    def rates(self) -> dict[str, float]:
        """The rate of each currency that offers may be in, the study's own among them; none without `exchange_rates`.

        Ingest puts the rates that are in force in place of a file's name, so a snapshot's study has them.
        """
        return {**self.exchange_rates, str(self.currency): 1.0} if isinstance(self.exchange_rates, dict) else {}

    @property
    def has_computed_columns(self) -> bool:
        """Whether the tables are converted or added to before the measures are derived."""
        return self.exchange_rates is not None or bool(self.formulas)

    @property
    def has_derived_tables(self) -> bool:
        """Whether the measures are derived from other tables than were written: computed ones, or order lines."""
        return self.has_computed_columns or bool(self.key_columns.extra)


def _rate(code: str, given: Any) -> float:
    """Return one entry of `exchange_rates` as a number. Raise ValueError unless it is a code with a rate above 0."""
    if not is_currency_code(code):
        raise ValueError(f"found '{code}', which is not a currency's code. Write one such as USD.")
    try:
        if 0 < float(given) <= MAX_RATE:
            return float(given)
    except (TypeError, ValueError):
        pass
    found = "nothing" if given is None else f"'{given}'"
    raise ValueError(f"found {found} for {code}. Write a number above 0, such as 0.92.")


def is_currency_code(text: str) -> bool:
    """Tell whether the text has the form of a code such as USD."""
    return re.fullmatch(r"[A-Za-z]{3}", tidy(text)) is not None


def spellings(scale: dict[str, Term]) -> dict[str, str]:
    """Map each way to write a term (as a `column_key`) to the term. Raise ValueError if two terms share one."""
    found: dict[str, str] = {}
    for term, meaning in scale.items():
        for word in filter(None, (term, meaning.name)):
            # Case and spaces do not tell terms apart, but signs do: A+, A and A- are three terms.
            if found.setdefault(column_key(word), term) != term:
                raise ValueError(f"'{word}' stands for two terms. Give each term its own words.")
    return found
