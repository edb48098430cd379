"""Validate a study's settings, put their faults into the buyer's words, and supply the default criteria.

The parts that are valid are kept even when others are not, so that the tables can be checked in the same run.
"""

import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from supplymix.schemas.errors import closest, did_you_mean
from supplymix.schemas.fields import NameChecks
from supplymix.schemas.formulas import parse_formula
from supplymix.schemas.inputs import DELIVERY_COLUMNS, DISCOUNT, PRICE
from supplymix.schemas.keys import BASE_KEYS, KeyColumns
from supplymix.schemas.rules import Rule
from supplymix.schemas.scenarios import Preference, Scaling, Scenario
from supplymix.schemas.sources import History, Join, SupplierFrom, TableName, TableSource, Wide
from supplymix.schemas.study import (
    DEFAULT_SCALE,
    MAX_PREMIUM,
    SPEND,
    TOTAL_VALUE,
    Criterion,
    Measure,
    Method,
    Study,
    Term,
    spellings,
)
from supplymix.schemas.tenders import Charge, Discount
from supplymix.schemas.text import column_key, folded, listed, quoted, tidy
from supplymix.tasks.ingest.checks.key_names import KEY_SETTINGS, key_name_faults
from supplymix.tasks.ingest.currencies.money_columns import written_price
from supplymix.tasks.ingest.findings import Findings
from supplymix.tasks.ingest.parsing.typed_table import Table
from supplymix.tasks.ingest.questions import apply_answers
from supplymix.tasks.ingest.readers.yaml_file import Document, Location
from supplymix.tasks.model.limits import LIMIT_KINDS, check_limit_name
from supplymix.tasks.solve.methods import check_method, check_method_name, unknown_method

Model = TypeVar("Model", bound=BaseModel)

_NAME_CHECKS = NameChecks(
    limit_name=check_limit_name,
    rule=lambda rule: LIMIT_KINDS[rule.limit].check_rule(rule),
    method_name=check_method_name,
    method=check_method,
)

DEFAULT_CRITERIA = {
    "cost": Criterion(goal="min", value=SPEND, weight=1, label="Cost"),
    "late": Criterion(goal="min", ratio=("units_late", "units_received"), weight=1, missing="worst", label="Lateness"),
    "rejects": Criterion(
        goal="min", ratio=("units_rejected", "units_received"), weight=1, missing="worst", label="Rejects"
    ),
}

# The model of the entries under each key, from which a misspelt key's neighbours are suggested.
_SECTION_MODELS: dict[object, type[BaseModel]] = {
    "criteria": Criterion,
    "scale": Term,
    "tables": TableSource,
    "method": Method,
    "history": History,
    "rules": Rule,
    "charges": Charge,
    "discounts": Discount,
}
_SCENARIO_SECTION_MODELS: dict[object, type[BaseModel]] = {"scale": Scaling, "criteria": Preference, "rules": Rule}
_TABLE_SECTION_MODELS: dict[object, type[BaseModel]] = {"wide": Wide, "join": Join, "supplier_from": SupplierFrom}

# How an entry of each list starts.
_LIST_EXAMPLES: dict[object, tuple[str, str]] = {
    "rules": ("rule", "{limit: spend, max: 100000}"),
    "charges": ("charge", "{per: supplier, amount: 25}"),
    "discounts": ("discount", "{supplier: Aspen, tiers: {100000: 0.02}}"),
}

# The settings under `tables` that only some tables have.
_ONLY_FOR = (
    dict.fromkeys(("wide", "no_bid", "tiers"), ("offers",))
    | dict.fromkeys(("key", "negative_if", "discount_as", "order_date", "undated", "timezone"), ("deliveries",))
    | dict.fromkeys(("supplier_from", "sheets", "price_per"), ("offers", "deliveries"))
    | {"duplicates": ("offers", "demand")}
)
_DUPLICATES = {"offers": ("refuse", "lowest", "last"), "demand": ("refuse", "sum", "same")}

# How many levels of a location are the user's keys. Below them, Pydantic names the members of a union.
_KEY_DEPTH, _DEFAULT_KEY_DEPTH = {"tables": 4, "scenarios": 5}, 3

_MONEY = "an amount of money, such as 25. For a part of the price, use a formula for transport_cost"

# What to tell the user, by the type of Pydantic's error.
_ADVICE_BY_ERROR = {
    "float_parsing": "Write a plain number, such as 0.5 or 12000",
    "float_type": "Write a plain number, such as 0.5 or 12000",
    "finite_number": "Write a finite number",
    "greater_than_equal": "Write a number of {ge:g} or more",
    "less_than_equal": "Write a number of at most {le:g}",
    "literal_error": "Write {expected}",
    "greater_than": "Write a number above {gt:g}",
    "int_parsing": "Write a whole number",
    "int_from_float": "Write a whole number",
    "tuple_type": "Write a list, such as [A, B]",
    "bool_parsing": "Write true or false",
    "string_type": "Write one name",
    "string_too_short": "Write a name",
    "too_short": "Give at least one entry",
    "too_long": "Give at most {max_length} entries",
    "dict_type": "Write 'key: value' entries here",
    "model_type": "Write 'key: value' entries here",
}
# The same for the settings whose form is better shown than described, whatever the error.
_ADVICE_BY_KEY = {
    "ratio": "Name two columns, as in ratio: [units_rejected, units_received].",
    "missing": "Write worst, mean or a number of 0 or more.",
    "trapezoid": "Write four numbers of 0 or more, as in [0.3, 0.4, 0.4, 0.55].",
}


@dataclass(frozen=True)
class ParsedSettings:
    """The settings that the tables are checked against. If they have faults, `study` is None and the rest partial."""

    document: Document
    study: Study | None
    criterion_names: list[str]
    measures: dict[str, Measure]  # of the criteria whose measure is valid
    weighted_criteria: list[str]  # those that state a weight
    term_spellings: dict[str, str] | None  # the term that each spelling stands for; None if the scale is at fault
    sources: dict[str, TableSource | None]  # None for a table whose settings are at fault
    history: History | None  # None if it is at fault
    written_method: Method = field(default_factory=Method)  # scenarios start from this, whatever the run's is
    keys: KeyColumns | None = BASE_KEYS  # None if they are at fault
    discounts_file: str | None = None  # as `discounts` names it
    discount_rows: tuple[Table, list[Any]] | None = None  # their table, if any, and the first row of each

    def discount_fault(self, findings: Findings, number: int, key: Location, message: str) -> None:
        """Record a fault in this key of one of the discounts, in study.yaml or in their table."""
        if self.discount_rows is None:
            self.document.fault(findings, ("discounts", number, *key), message)
            return
        table, rows = self.discount_rows
        column = {"where": "supplier", "tiers": "rate"}.get(str(key[-1]), str(key[-1])) if key else "supplier"
        table.fault(findings, rows[number], column, message)

    def states(self, key: str) -> bool:
        """Tell whether the settings, valid or not, give this key a value."""
        return _as_mapping(self.document.data).get(key) is not None

    @property
    def needs_weights(self) -> bool:
        """Whether the criteria must have weights, as far as settings with faults can tell."""
        if self.study:
            return self.study.is_graded
        method = _as_mapping(self.document.data).get("method")
        return closest(str(_as_mapping(method).get("name", method)), [TOTAL_VALUE]) is None

    def with_method(self, name: str | None) -> "ParsedSettings":
        """Return the settings under the method that this run was asked for, if any."""
        return (
            replace(self, study=self.study.with_method(name), written_method=self.study.method) if self.study else self
        )

    def has_faulty_source(self, table: str) -> bool:
        """Tell whether the table's own settings are at fault, so that it cannot be read."""
        needs_keys = table in ("offers", "demand", "price_breaks", "deliveries")
        return (table in self.sources and self.sources[table] is None) or (needs_keys and self.keys is None)


def read_settings(document: Document | None, default_name: str, findings: Findings) -> ParsedSettings:
    """Validate the document and report its faults. `document` is None if the file could not be parsed."""
    if document is None:
        return ParsedSettings(Document(""), None, [], {}, [], None, {}, None)
    document = apply_answers(document, findings)
    given = document.data
    if not isinstance(given, Mapping):
        findings.fault(document.label, "holds no settings. 'supplymix init' writes a study to start from.")
        return read_settings(None, default_name, findings)

    study, discounts_file = None, _file_named(given.get("discounts"))
    try:
        stated = {"name": default_name, **given} | ({"discounts": ()} if discounts_file else {})
        study = Study.model_validate(stated, context=_NAME_CHECKS)
    except ValidationError as error:
        _report_errors(error.errors(), document, findings)

    keys = _key_columns(study, document, findings)
    written_criteria = _as_mapping(given.get("criteria"))
    criteria = {tidy(str(name)): _as_mapping(entry) for name, entry in written_criteria.items()}
    sources = {name: _valid_or_none(TableSource, entry) for name, entry in _as_mapping(given.get("tables")).items()}
    _check_criterion_names(list(map(str, written_criteria)), document, findings)
    _check_sources(sources, study.demand_by if study else None, document, findings)
    return ParsedSettings(
        document=document,
        study=study if keys else None,
        criterion_names=list(criteria),
        measures={name: measure for name, entry in criteria.items() if (measure := _valid_or_none(Measure, entry))},
        weighted_criteria=[name for name, entry in criteria.items() if _states_weight(entry)],
        term_spellings=_term_spellings(given.get("scale")),
        sources=sources,
        history=_valid_or_none(History, given.get("history")),
        keys=keys,
        discounts_file=discounts_file,
    )


def _file_named(section: Any) -> str | None:
    """Return the file that stands in the place of a list, as its name or as `{file: NAME}`."""
    name = section["file"] if isinstance(section, Mapping) and set(section) == {"file"} else section
    return tidy(name) if isinstance(name, str) and re.search(r"\.[^\W\d]\w*\s*$", name) else None


def _key_columns(study: Study | None, document: Document, findings: Findings) -> KeyColumns | None:
    """Return the study's keys, even if its other settings are at fault; None if they themselves are."""
    try:
        study = study or Study.model_validate({"name": "keys"} | {key: document.data.get(key) for key in KEY_SETTINGS})
    except ValidationError:
        return None
    faults = list(key_name_faults(study))
    for setting, message in faults:
        document.fault(findings, (setting,), message)
    return None if faults else study.key_columns


def with_tiers_priced(settings: ParsedSettings) -> ParsedSettings:
    """Where tiers are rows and a formula makes the price from another column, read that column as unit_price.

    A price break holds only a unit_price, so that is how each tier's list price goes through the formula.
    """
    study, offers = settings.study, settings.sources.get("offers")
    if not (study and offers and offers.tiers) or (column := written_price(study.formulas)) == PRICE:
        return settings
    if column not in parse_formula(study.formulas[PRICE]).columns:
        return settings
    formula = re.sub(
        r"\[[^\]]*\]|[^\W\d]\w*",
        lambda name: PRICE if column_key(name[0].strip("[]")) == column else name[0],
        study.formulas[PRICE],
    )
    columns = {name: title for name, title in offers.columns.items() if name != column}
    changes: dict[str, Any] = {"columns": columns | {PRICE: offers.columns.get(column, column)}}
    if offers.wide and offers.wide.value == column:
        changes["wide"] = offers.wide.model_copy(update={"value": PRICE})
    money = study.money_columns and tuple(name for name in study.money_columns if name != column)
    study = study.model_copy(update={"formulas": study.formulas | {PRICE: formula}, "money_columns": money})
    return replace(settings, study=study, sources=settings.sources | {"offers": offers.model_copy(update=changes)})


def with_default_criteria(settings: ParsedSettings, tables: dict[str, Table], findings: Findings) -> ParsedSettings:
    """Give a study that declares no criteria cost, and whichever of lateness and rejects its tables can tell."""
    if settings.criterion_names or not settings.study:
        return settings
    frames = [tables[name].rows for name in ("offers", "suppliers") if name in tables]
    filled = {column for rows in frames for column in rows.columns if rows[column].notna().any()}
    if PRICE not in filled:
        message = (
            f"no criteria are declared, so the award would go by cost, but the offers have no {PRICE}. Add that "
            "column, or declare a criterion, as in criteria: {lead: {goal: min, value: COLUMN}}."
        )
        settings.document.fault(findings, ("criteria",), message)
        return settings
    criteria = {
        name: criterion for name, criterion in DEFAULT_CRITERIA.items() if set(criterion.columns) <= filled | {SPEND}
    }
    labels = listed(str(criterion.label).lower() for criterion in criteria.values())
    chosen = f"{labels}, equally weighted" if len(criteria) > 1 else f"{labels} alone"
    chosen = "cost alone" if settings.study.method.name == TOTAL_VALUE else chosen
    findings.warn(f"No criteria are declared, so the award goes by {chosen}.")
    return replace(
        settings,
        study=settings.study.model_copy(update={"criteria": criteria}),
        criterion_names=list(criteria),
        measures=dict(criteria),
        weighted_criteria=list(criteria),
    )


def criteria_locations(document: Document) -> dict[str, tuple[str, int | None]]:
    """Return the file and line of each `criteria.NAME.KEY` in valid settings, for faults that later stages find."""
    return {
        f"criteria.{tidy(str(name))}.{key}": (document.label, document.line_of(("criteria", name, key)))
        for name, entry in _as_mapping(document.data.get("criteria")).items()
        for key in _as_mapping(entry)
    }


def _as_mapping(section: Any) -> Mapping[Any, Any]:
    return section if isinstance(section, Mapping) else {}


def _valid_or_none(model: type[Model], section: Any) -> Model | None:
    """Validate one section by itself, ignoring keys that the model does not have."""
    entries = _as_mapping(section)
    try:
        return model.model_validate({key: entries[key] for key in _keys_of(model) if key in entries})
    except ValidationError:
        return None


def _states_weight(criterion: Mapping[Any, Any]) -> bool:
    """Tell whether a criterion has a weight. A misspelt one counts, so that it causes one fault and not two."""
    keys = [str(key) for key, value in criterion.items() if value is not None]
    return any(closest(key, Criterion.model_fields) == "weight" for key in keys)


def _term_spellings(scale: Any) -> dict[str, str] | None:
    if scale is None:
        return spellings(DEFAULT_SCALE)
    try:
        terms = {tidy(str(name)): Term.model_validate(entry) for name, entry in _as_mapping(scale).items()}
        return spellings(terms) or None
    except ValueError:
        return None


def _check_criterion_names(names: list[str], document: Document, findings: Findings) -> None:
    first_spelling: dict[str, str] = {}
    for name in names:
        if (other := first_spelling.setdefault(folded(name), name)) != name:
            message = f"'{name}' and '{other}' differ only in case or spacing. Rename or remove one."
            document.fault(findings, ("criteria", name), message)


def _check_sources(
    sources: dict[str, TableSource | None], demand_by: tuple[str, ...] | None, document: Document, findings: Findings
) -> None:
    """Check the settings under `tables` whose meaning depends on which table they are for.

    `demand_by` is None if the study's settings have faults.
    """
    if demand_by is None and "demand_by" not in _as_mapping(document.data):
        demand_by = ()
    for table, source in sources.items():
        for setting, message in _source_faults(table, source, demand_by) if source else ():
            document.fault(findings, ("tables", table, *setting), message)
            sources[table] = None


def _source_faults(
    table: str, source: TableSource, demand_by: tuple[str, ...] | None
) -> Iterator[tuple[tuple[str, ...], str]]:
    """Yield the keys and the message of each setting that this table cannot have."""
    for setting, tables in _ONLY_FOR.items():
        if table not in tables and getattr(source, setting) != TableSource.model_fields[setting].default:
            yield (setting,), f"only {listed(tables)} have {'a key' if setting == 'key' else setting}. Remove it."
    if source.duplicates not in (allowed := _DUPLICATES.get(table, (source.duplicates,))):
        yield ("duplicates",), f"found '{source.duplicates}'. For the {table}, write {' or '.join(allowed[1:])}."
    if table != "deliveries":
        return
    known = (*DELIVERY_COLUMNS, *(source.columns if demand_by is None else demand_by))
    for name in [name for name in source.columns if name not in known]:
        advice = did_you_mean(name, known) or f" They have {listed(DELIVERY_COLUMNS, 12)}, and those of demand_by."
        yield ("columns", name), f"deliveries have no '{name}'.{advice}"
    if DISCOUNT in source.columns and not source.discount_as:
        yield ("columns", DISCOUNT), "say how it is written: add 'discount_as: percent', or fraction, or amount."
    if source.discount_as and DISCOUNT not in source.columns:
        yield ("discount_as",), "no discount is mapped. Add 'discount: HEADER' under columns."


def _report_errors(errors: list[ErrorDetails], document: Document, findings: Findings) -> None:
    """Turn Pydantic's errors into faults, at most one for each setting."""
    # A misspelt key also leaves the right one missing, which needs no second message.
    misspelt = {
        (*error["loc"][:-1], closest(str(error["loc"][-1]), _sibling_keys(error["loc"])))
        for error in errors
        if error["type"] == "extra_forbidden"
    }
    # In braces, a comma in a URL's password starts a new key, which must not be quoted.
    beside_a_url = {error["loc"][:-1] for error in errors if error["loc"][-1:] == ("database",) and "ctx" in error}
    reported: set[Location] = set()
    for error in errors:
        if error["type"] == "extra_forbidden" and error["loc"][:-1] in beside_a_url:
            continue
        location = tuple(part for part in error["loc"] if part != "[key]")
        location = location[: _KEY_DEPTH.get(str(location[0]), _DEFAULT_KEY_DEPTH)]
        if location not in reported and not (error["type"] == "missing" and location in misspelt):
            reported.add(location)
            document.fault(findings, location, _error_message(error, location, document))


def _sibling_keys(location: Location) -> list[str]:
    """Return the keys that are allowed where the last key of `location` stands."""
    if len(location) == 1:
        return _keys_of(Study)
    if location[0] == "tables" and len(location) > 3:
        return _keys_of(_TABLE_SECTION_MODELS.get(location[2], TableSource))
    if location[0] != "scenarios":
        return _keys_of(_SECTION_MODELS.get(location[0], Study))
    return _keys_of(_SCENARIO_SECTION_MODELS.get(location[2], Scenario) if len(location) > 3 else Scenario)


def _keys_of(model: type[BaseModel]) -> list[str]:
    return [entry.alias or name for name, entry in model.model_fields.items()]


def _error_message(error: ErrorDetails, location: Location, document: Document) -> str:
    """Say what was found at `location`, and what to write in its place."""
    kind, key, context = error["type"], str(location[-1]), error.get("ctx", {})
    if kind == "value_error":
        return str(context["error"])
    if kind == "extra_forbidden":
        return _unknown_key_message(key, location)
    if (kind == "float_parsing" or key == "missing") and _is_percentage(error["input"]):
        advice = {"by": "1.1 for 10% more", MAX_PREMIUM: "0.03 for 3%", "amount": _MONEY, "waived_from": _MONEY}.get(
            key, "0.7 for 70%"
        )
        return f"found {_describe(error['input'])}. Write {advice}."
    if len(location) == 3 and key in _ADVICE_BY_KEY:
        section = document.data[location[0]][location[1]]
        found = section.get(key) if isinstance(section, Mapping) else section
        return f"found {_describe(found)}. {_ADVICE_BY_KEY[key]}"
    if kind == "missing":
        example = {"goal": "'goal: min' or 'goal: max'", "limit": f"it: one of {listed(LIMIT_KINDS, 20)}"}
        example |= {"amount": "it, as a number or a column", "tiers": "them, as in 'tiers: {100000: 0.02}'"}
        return f"is missing. Add {example.get(key, 'it')}."
    if len(location) == 1 and key in _LIST_EXAMPLES:
        noun, entry = _LIST_EXAMPLES[key]
        or_file = ", or name a file such as discounts.csv" if key == "discounts" else ""
        return f"must be a list. Start each {noun} with a dash, as in '- {entry}'{or_file}."
    if kind.startswith("date_"):
        return f"found {_describe(error['input'])}. Write a date such as 2024-01-31."
    if location == ("method", "name"):
        return unknown_method(str(error["input"]))
    advice = _ADVICE_BY_ERROR[kind].format(**context) if kind in _ADVICE_BY_ERROR else error["msg"]
    return f"found {_describe(error['input'])}. {advice}."


def _is_percentage(value: Any) -> bool:
    return isinstance(value, str) and re.fullmatch(r"[-+]?[\d.,]+ ?%", value) is not None


def _unknown_key_message(key: str, location: Location) -> str:
    if key.isdigit():
        return f"unknown key '{key}'. A comma ends a value here: write 0.5 and 12000, not 0,5 and 12,000."
    if location[0] == "tables" and re.search(r"(?i)\sFROM\s", key):
        return f"unknown key '{key}'. A comma ends a value here: put the query in quotes."
    if ":" in key:
        return f"unknown key '{key}'. Put a space after the colon."
    known = list(get_args(TableName)) if location[:-1] == ("tables",) else _sibling_keys(location)
    return f"unknown key '{key}'." + (did_you_mean(key, known) or f" The keys here are {listed(known, 30)}.")


def _describe(value: Any) -> str:
    """Return a setting's value as it follows the word 'found' in a message."""
    if value is None or (isinstance(value, Mapping | list) and not value):
        return "nothing"
    return f"a list of {quoted(value)}" if isinstance(value, list | tuple) else f"'{value}'"
