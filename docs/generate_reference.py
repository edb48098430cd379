"""Write the four generated pages of docs/reference/ from the descriptions in the code. `make reference` runs this.

tables.md comes from schemas/inputs.py, settings.md from the Pydantic settings, commands.md from the Click commands and
json.md from schemas/documents.py. A setting, column, flag or key with no description is an error.
"""

import ast
import inspect
import textwrap
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import date
from itertools import pairwise
from pathlib import Path
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin, get_type_hints

import click
from pydantic import AfterValidator
from pydantic.fields import FieldInfo

from supplymix.flows.cli.main import main as supplymix_command
from supplymix.schemas.documents import DOCUMENTS, FAILURE, JsonType, ListOf, MapOf, Nullable, OneOf, Record
from supplymix.schemas.errors import InfeasibleError, InputError, SupplymixError
from supplymix.schemas.fields import AmountOrColumn, DefaultsTo, Formula, OneOrMore, Settings, Values
from supplymix.schemas.inputs import INPUT_TABLES, LARGEST, OFFERS_TABLE, Column, InputTable
from supplymix.schemas.questions import Choice, Question
from supplymix.schemas.rules import Rule
from supplymix.schemas.scenarios import Preference, Scaling, Scenario
from supplymix.schemas.sources import History, Join, SupplierFrom, TableSource, Wide
from supplymix.schemas.study import DEFAULT_SCALE, Criterion, Method, Study, Term
from supplymix.schemas.tenders import Charge, Discount
from supplymix.schemas.text import column_key
from supplymix.tasks.model.limits import LIMIT_KINDS
from supplymix.tasks.solve.methods import METHODS

FOLDER = Path(__file__).parent / "reference"


class UndescribedError(Exception):
    """Something that belongs in the reference has no description."""


def described(text: str | None, what: str) -> str:
    """Return a description on one line, or raise if `what` has none."""
    if not text or not text.strip():
        raise UndescribedError(f"{what} has no description.")
    return " ".join(text.split())


# Markdown. A page is a sequence of blocks, with an empty line between them.


def grid(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    """Return a Markdown table."""
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", r"\|") for cell in line) + " |" for line in lines)


def fenced(language: str, text: str) -> str:
    """Return a block of code."""
    return f"```{language}\n{text.strip()}\n```"


def link(heading: str, page: str = "", text: str = "") -> str:
    """Return a link to a heading, on this page or another."""
    return f"[{text or heading}]({page}#{heading.replace(' ', '-').replace('.', '')})"


def code_list(names: Iterable[object], last: str = "and") -> str:
    """Return names as code in a sentence: `a`, `b` and `c`."""
    *others, final = (f"`{name}`" for name in names)
    return f"{', '.join(others)} {last} {final}" if others else final


# tables.md

TABLE_EXAMPLES = {
    "offers": "supplier,item,unit_price,capacity\nAlder,Disc,24.50,9000\nBirch,Disc,22.90,8000",
    "demand": "item,quantity\nDisc,12000",
    "suppliers": "supplier,total_capacity,country\nAlder,10000,DE\nBirch,7000,TR",
    "priorities": "criterion,Purchasing,Quality\ncost,VH,H\nrejects,M,very high",
    "price_breaks": "supplier,item,min_quantity,unit_price\nAlder,Disc,6000,23.80",
    "deliveries": (
        "supplier,item,quantity,rejected,unit_price,due_date,delivery_date\n"
        "Alder,Disc,500,2,24.50,2024-03-01,2024-02-28\nBirch,Disc,800,24,22.90,2024-03-08,2024-03-12"
    ),
    "exchange_rates": "currency,rate,date\nUSD,0.92,2024-01-01\nUSD,0.90,2024-07-01\nPLN,0.23,",
    "discounts": ("supplier,threshold,rate,category\nAlder,100000,2%,\nAlder,250000,4%,\nBirch,50000,3%,Discs; Pads"),
    "plan": "supplier,item,quantity\nAlder,Disc,7000\nBirch,Disc,5000",
}

TABLES_INTRO = f"""\
A study is [study.yaml](settings.md) and its tables. The smallest has two, [offers](#offers) and [demand](#demand), as
in these made-up `offers.csv` and `demand.csv`:

{fenced("csv", TABLE_EXAMPLES["offers"])}

{fenced("csv", TABLE_EXAMPLES["demand"])}

- A table is a CSV or Parquet file, or a sheet of a workbook: see [How files are read](files.md).
- Headers may be in any order, case and spacing, so `Unit Price` is `unit_price`. Map other headers under
  [`tables`](settings.md#tables).
- The numbers that a study uses lie between 0 and {format(LARGEST, ".0e").replace("+", "")}.
- Money is in one currency, unless the study has `exchange_rates`. Prices and quantities cannot be written in per cent.
- A column's default stands for an empty cell, or for the whole column if the table lacks it.
- Columns that the study does not use never cause an error, and `supplymix check` lists them."""

DELIVERIES_NOTES = """\
- The lines in the [window](settings.md#history) become the offers' `unit_price` (weighted by quantity),
  `transport_cost` and `current_quantity`, and the [columns from deliveries](#columns-from-deliveries).
- What the offers table states wins, cell by cell. Lines that match none of its offers are left out.
- With no offers table, each supplier and item that was delivered is an offer. With no demand table, the demand is what
  those offers delivered.
- Lines with no price, a price of 0, a quantity of 0 or no delivery date are left out. Warnings count them by reason.
- `NULL` and `-` are empty cells. Quantities are added as they are, so each item needs one unit of measure.
- A version stores the sums, not the lines."""


def tables_page() -> Iterator[str]:
    """Yield the blocks of tables.md."""
    yield from ("# Input tables", TABLES_INTRO)
    for table in INPUT_TABLES:
        yield from (f"## {table.name}", described(table.meaning, f"The table {table.name}"))
        if table.name not in ("offers", "demand"):  # the introduction shows these
            yield fenced("csv", TABLE_EXAMPLES[table.name])
        stated = [column for column in table.columns if column.origin != "history"]
        yield grid(["column", "type", "default", "meaning"], (column_row(table, column) for column in stated))
        yield table.other_columns
        if table is OFFERS_TABLE:
            yield from offers_notes()
        elif table.name == "deliveries":
            yield DELIVERIES_NOTES


def column_row(table: InputTable, column: Column) -> list[str]:
    """Return a column's name, type, default and meaning."""
    meaning = described(column.meaning, f"The column {column.name} of {table.name}")
    return [f"`{column.name}`", column.type, "**required**" if column.required else column.default, meaning]


def offers_notes() -> Iterator[str]:
    """Yield what offers take from suppliers and from deliveries."""
    table = OFFERS_TABLE
    yield (
        f"{code_list(table.names(origin='inherited'))}, and the columns that you add, may also stand in "
        f"{link('suppliers')}. The offer's own cell comes first."
    )
    yield "### Columns from deliveries"
    yield (
        f"A study with {link('deliveries')} gets these columns for each offer. An offer with no deliveries has no "
        "rates, and follows its criterion's [`missing`](settings.md#criteria). You may also fill them in yourself."
    )
    rows = (column_row(table, column) for column in table.columns if column.origin == "history")
    yield grid(["column", "type", "meaning"], ([name, kind, meaning] for name, kind, _, meaning in rows))


# settings.md

SETTINGS_EXAMPLE = """
name: brakes
currency: EUR
criteria:
  cost:    {goal: min, value: spend}
  rejects: {goal: min, ratio: [units_rejected, units_received], min_satisfaction: 0.6}
  late:    {goal: min, ratio: [units_late, units_received], lower: 0, upper: 0.1, per_unit: true}
  green:   {goal: max, rating: sustainability, label: Sustainability, aspiration: 0}
"""

SETTINGS_INTRO = """\
- Every section is optional. An unknown key is an error.
- A *column* is the name of a column of [the tables](tables.md), and *values* are one value or a list of them.
- A type such as *column: values* means any number of such entries, as in `{country: [DE, PL], supplier: Alder}`."""

# Each section's heading, and an example unless another shows it. Headings with a space are within the one before.
SECTIONS: dict[type[Settings], tuple[str, str]] = {
    Study: ("study", ""),
    Criterion: ("criteria", ""),
    Method: ("method", "method: {name: fuzzy-and, gamma: 0.8}"),
    Term: (
        "scale",
        "scale:\n  poor: [0, 0, 0.2, 0.4]\n  good: {trapezoid: [0.3, 0.5, 0.6, 0.8], score: 0.6, name: good enough}",
    ),
    Rule: (
        "rules",
        "rules:\n  - {name: at most 70% of an item, limit: share, per: [item, supplier], max: 0.7}\n"
        "  - {name: local content, limit: share, where: {country: [DE, PL]}, min: 0.3, soft: true}",
    ),
    Charge: (
        "charges",
        "charges:\n  - {name: delivery, per: [supplier, site], amount: route_cost, waived_from: 500}\n"
        "  - {name: qualification, per: [supplier, item], where: {approved: [no]}, amount: 2000}",
    ),
    Discount: (
        "discounts",
        "discounts:\n  - {supplier: Alder, tiers: {100000: 0.02, 250000: 0.04}, where: {category: [Pads]}}\n"
        "  - {supplier: Birch, basis: items, tiers: {10: 0.01}}",
    ),
    Scenario: (
        "scenarios",
        "scenarios:\n  without Birch: {exclude: {supplier: [Birch Metals]}}\n"
        "  demand up:     {scale: [{column: quantity, by: 1.2}]}\n"
        "  greener:       {criteria: {green: {min_satisfaction: 0.9}}}",
    ),
    Scaling: ("scenario scale", ""),
    Preference: ("scenario criteria", ""),
    History: ("history", "history: {months: 12, min_deliveries: 3, shrinkage: 5}"),
    TableSource: (
        "tables",
        "tables:\n  offers:\n    file: exports/quotes.xlsx\n    sheet: Bids\n"
        "    columns: {supplier: Vendor, item: Part, unit_price: Net price}\n    include: {Active: [1]}",
    ),
    Wide: ("tables wide", "tables:\n  offers: {file: bids.xlsx, wide: {suppliers: [Alder, Birch], value: unit_price}}"),
    SupplierFrom: ("tables supplier_from", "tables:\n  offers: {file: bids/*.xlsx, supplier_from: {cell: B2}}"),
    Join: ("tables join", "tables:\n  deliveries: {file: lines.csv, join: {file: orders.csv, key: Order}}"),
    Question: (
        "questions",
        "questions:\n- ask: Which column holds the price that was paid?\n  answer: 2\n  choices:\n"
        "    1: {means: List, set: {tables: {offers: {columns: {unit_price: List}}}}}\n"
        "    2: {means: Agreed, set: {tables: {offers: {columns: {unit_price: Agreed}}}}}",
    ),
    Choice: ("question choices", ""),
}

RULES_NOTES = """\
- The **demand in view** is the demand for the items that `per` and `where` pick. Only `item` and the columns of the
  demand table pick items; those of offers and suppliers do not. So put a category in the demand table.
- `sourcing` is a column that every item has: `single` if one supplier offers it, else `multiple`. With `demand_by`,
  that goes for each row of the demand.
- A cost that order lines share counts toward `spend` only if the group covers them all: a supplier's own fixed cost, a
  charge, or the fixed cost of an offer that serves several rows of demand.
- A **limit from a column** is the one value among the group's cells that are not empty. For a column of the demand,
  those are the cells of the rows in view. Under `exchange_rates`, a limit on money is converted like a price.
- An `average` is weighted by quantity, and holds where nothing is bought.
- `change` looks only at the items that have a current supplier."""


def settings_page() -> Iterator[str]:
    """Yield the blocks of settings.md."""
    yield "# Settings in study.yaml"
    yield "This study.yaml runs on the made-up tables that `supplymix init` writes:"
    yield fenced("yaml", SETTINGS_EXAMPLE)
    yield SETTINGS_INTRO
    for model, (heading, example) in SECTIONS.items():
        yield f"{'###' if ' ' in heading else '##'} {heading}"
        yield described(model.__doc__, f"The section {model.__name__}")
        if example:
            yield fenced("yaml", example)
        yield grid(["key", "type", "default", "meaning"], setting_rows(model))
        yield from section_notes(model)


def section_notes(model: type[Settings]) -> Iterator[str]:
    """Yield the list of choices that follows a section's keys, if it has one."""
    if model is Method:
        yield "### Methods"
        yield summaries("name", ((name, method.summary) for name, method in METHODS.items()))
    elif model is Rule:
        yield "### Limits"
        yield summaries("limit", ((name, kind.summary) for name, kind in LIMIT_KINDS.items()))
        yield RULES_NOTES
    elif model is Term:
        yield "### The default scale"
        rows = [
            [f"`{word}`", str(term.name), ", ".join(f"{corner:g}" for corner in term.trapezoid), f"{term.score:g}"]
            for word, term in DEFAULT_SCALE.items()
        ]
        yield grid(["term", "name", "trapezoid", "score"], rows)


def summaries(key: str, choices: Iterable[tuple[str, str]]) -> str:
    """Return a table of the values that a key takes, each with its summary."""
    rows = ([f"`{name}`", described(summary, f"The {key} {name}")] for name, summary in choices)
    return grid([f"`{key}`", "meaning"], rows)


def setting_rows(model: type[Settings]) -> Iterator[list[str]]:
    """Yield each setting's key, type, default and meaning, the required ones first."""
    docstrings, hints = field_docstrings(model), get_type_hints(model, include_extras=True)
    for name, field in sorted(model.model_fields.items(), key=lambda entry: not entry[1].is_required()):
        meaning = described(docstrings.get(name), f"The setting {model.__name__}.{name}")
        choices = {(Method, "name"): "Methods", (Rule, "limit"): "Limits"}.get((model, name))
        kind = link(choices.lower(), text=f"one of the {choices.lower()}") if choices else setting_type(hints[name])
        yield [f"`{field.alias or name}`", kind, setting_default(field), meaning]


def field_docstrings(model: type[Settings]) -> dict[str, str]:
    """Return the docstring under each field, in the model's source and in that of its bases."""
    found = {}
    for base in reversed([base for base in model.__mro__ if issubclass(base, Settings)]):
        (definition,) = ast.parse(textwrap.dedent(inspect.getsource(base))).body
        assert isinstance(definition, ast.ClassDef)
        for statements in pairwise(definition.body):
            match statements:
                case ast.AnnAssign(target=ast.Name(id=name)), ast.Expr(value=ast.Constant(value=str(text))):
                    found[name] = text
    return found


def setting_default(field: FieldInfo) -> str:
    """Return a setting's default as it is written in YAML, or in words."""
    for note in field.metadata:
        if isinstance(note, DefaultsTo):
            return note.words
    if field.is_required():
        return "**required**"
    if field.default in (None, (), {}):
        return ""
    return f"`{str(field.default).lower() if isinstance(field.default, bool) else field.default}`"


def setting_type(hint: Any, notes: Sequence[Any] = ()) -> str:
    """Return a setting's type in words. `notes` are the annotations around it, such as its range."""
    origin, arguments = get_origin(hint), get_args(hint)
    if hint == Formula:
        return "formula"
    if hint == AmountOrColumn:
        return "number from 0, or column"
    if hint == Values:
        return "values"
    if origin is Annotated:
        return setting_type(arguments[0], [*notes, *arguments[1:]])
    if origin in (Union, UnionType):
        return ", or ".join(setting_type(choice) for choice in arguments if choice is not NoneType)
    if origin is Literal:
        return code_list(arguments, "or")
    if origin is dict:
        key = "table" if get_origin(arguments[0]) is Literal else setting_type(arguments[0]).replace("text", "name")
        return f"{key}: {setting_type(arguments[1])}"
    if origin is tuple and arguments[-1] is not Ellipsis:
        return f"list of {len(arguments)}, each a {setting_type(arguments[0])}"
    if origin is tuple:
        entry = setting_type(arguments[0])
        return f"{entry}, or a list" if OneOrMore in notes else f"list of {entry}"
    if issubclass(hint, Settings):
        if hint not in SECTIONS:
            raise UndescribedError(f"The section {hint.__name__} has no heading in SECTIONS.")
        return link(SECTIONS[hint][0])
    if hint is str:
        return "column" if AfterValidator(column_key) in notes else "text"
    names = {bool: "`true` or `false`", date: "date", int: "whole number", float: "number", Any: "setting"}
    return names[hint] + number_range(notes)


def number_range(notes: Sequence[Any]) -> str:
    """Return the range that Pydantic's constraints allow, to follow the word 'number'."""
    constraints = [constraint for note in notes if isinstance(note, FieldInfo) for constraint in note.metadata]
    words = {"ge": "from", "gt": "above", "le": "up to"}
    return "".join(
        f" {word} {getattr(constraint, end):,.10g}"
        for end, word in words.items()
        for constraint in constraints
        if hasattr(constraint, end)
    )


# commands.md

COMMANDS_EXAMPLE = """
supplymix init brakes       # write a made-up study to start from
supplymix check brakes      # see how it was understood
supplymix run brakes        # award it, and store the award as version 1
supplymix approve 1 --note "Agreed with Quality"
"""

# Click has no help text for arguments. They go by the name that the usage shows.
ARGUMENTS = {
    "STUDY": "The study's folder, its study.yaml or its workbook.",
    "PLAN": "A file that holds a [plan](tables.md#plan).",
    "DIR": "The folder to write to. Nothing in it is overwritten.",
    "FILE": "Further files for `--from`, as a pattern gives them.",
    "V": "A version's number, as `supplymix history` lists it.",
    "V1": "The number of the version to compare from.",
    "V2": "The number of the version to compare to.",
}

EXIT_STATUSES = {
    0: "Done. A scenario with no plan, or a scored plan that breaks a limit, is a result and also exits with 0.",
    InputError.exit_status: "The input or the usage is wrong. Every fault is listed, and nothing is stored.",
    InfeasibleError.exit_status: "No plan meets the demand, capacities, hard rules and floors. The message says why.",
    SupplymixError.exit_status: "Anything else: a locked store, no plan found in time, a replay that differs.",
}

# The default of each, and its meaning.
VARIABLES = {
    "SUPPLYMIX_STORE": ("`supplymix.duckdb`", "The store to use where `--store` is not given."),
    "SUPPLYMIX_STORE_WAIT": ("`10`", "The seconds to wait for a store that another program has locked."),
    "SUPPLYMIX_QUIET_FOR": ("`2`", "The seconds for which a file must have been left alone before a run reads it."),
    "SUPPLYMIX_CONNECT_WAIT": ("`15`", "The seconds to wait for a connection to the database of a query."),
    "SUPPLYMIX_DASK_ADDRESS": (
        "",
        "The Dask scheduler to which tracked runs send the solves that can run side by side.",
    ),
    "SUPPLYMIX_DEBUG": ("", "Set it to 1 to see the traceback of an unexpected error."),
}


def commands_page() -> Iterator[str]:
    """Yield the blocks of commands.md."""
    commands = supplymix_command.commands
    yield from ("# Commands", fenced("sh", COMMANDS_EXAMPLE))
    yield grid(
        ["command", "what it does"],
        ([link(name), command_help(command)[0]] for name, command in commands.items()),
    )
    yield (
        "With `--json`, a command prints [one JSON document](json.md) on standard output and nothing else. Progress "
        "and errors go to standard error. Every command has `--help`, and `supplymix --version` prints the release."
    )
    yield "Commands, flags and exit statuses are public: later releases add to them, and rename or remove nothing."
    for command in commands.values():
        yield from command_section(command)
    yield "## Exit statuses"
    yield grid(["status", "meaning"], ([str(status), meaning] for status, meaning in sorted(EXIT_STATUSES.items())))
    yield "## Environment variables"
    yield grid(["variable", "default", "meaning"], ([f"`{name}`", *about] for name, about in VARIABLES.items()))


def command_help(command: click.Command) -> list[str]:
    """Return the paragraphs of a command's help."""
    paragraphs = inspect.cleandoc(command.help or "").partition("\f")[0].replace("\b", "").split("\n\n")
    return [described(paragraph, f"The command {command.name}") for paragraph in paragraphs]


def command_section(command: click.Command) -> Iterator[str]:
    """Yield a command's heading, usage, help, arguments and flags."""
    context = click.Context(command)
    options = [option for option in command.params if isinstance(option, click.Option)]
    arguments = [argument.make_metavar(context) for argument in command.params if isinstance(argument, click.Argument)]
    yield f"## {command.name}"
    yield fenced("text", " ".join(["supplymix", str(command.name), *arguments, "[FLAGS]"]))
    yield from command_help(command)
    rows = [
        [f"`{name}`", "", described(ARGUMENTS.get(name), f"The argument {name} of {command.name}")]
        for name in (argument.strip("[].") for argument in arguments)
    ]
    shown = sorted((option for option in options if not option.hidden), key=lambda option: "--json" in option.opts)
    rows += [flag_row(option, context) for option in shown]
    yield grid(["argument or flag", "default", "meaning"], rows)
    if ignored := [option.opts[0] for option in options if option.hidden]:
        yield f"It accepts and ignores {code_list(ignored)}, so that a script can give every command the same flags."


def flag_row(option: click.Option, context: click.Context) -> list[str]:
    """Return a flag's usage, default and meaning."""
    flag = option.opts[0]
    meaning = described(option.help, f"The flag {flag} of {context.command.name}")
    if flag == "--json":
        meaning += f" See {link(str(context.command.name), 'json.md', 'its keys')}."
    if option.is_flag:
        return [f"`{flag}`", "", meaning]
    default = f"`{option.default}`" if isinstance(option.default, str | int | float) else ""
    return [f"`{flag} {option.metavar or str(option.name).upper()}`", default, meaning]


# json.md

JSON_EXAMPLE = """
{
  "version": 1,
  "status": "optimal",
  "spend": 281200.0,
  "allocation": [
    {"supplier": "Alder", "item": "Disc", "quantity": 4000, "spend": 98000.0},
    {"supplier": "Birch", "item": "Disc", "quantity": 8000, "spend": 183200.0}
  ]
}
"""

JSON_INTRO = f"""\
With `--json`, a [command](commands.md) prints one JSON document on standard output. For the two tables at the top of
[Input tables](tables.md), `supplymix run STUDY --json` prints these keys among others:

{fenced("json", JSON_EXAMPLE)}

- The keys are public: later releases add to them, and rename or remove nothing.
- What is unknown or does not apply is `null`. Dates and times are ISO 8601, and times are in UTC unless
  their key says otherwise.
- A type such as *name: text* is an object whose keys come from your data.
- Below, `a.b` is the key `b` of the object `a`, and `a[].b` is the key `b` of each entry in the list `a`."""


def json_page() -> Iterator[str]:
    """Yield the blocks of json.md."""
    shared: dict[str, Record] = {}
    yield from ("# JSON output", JSON_INTRO)
    for document in DOCUMENTS:
        first, *others = document.commands
        yield from (f"## {first}", described(document.meaning, f"The JSON of {first}"))
        yield keys_grid(document.type, shared)
        for command in others:
            yield from (f"## {command}", f"The same as {link(first)}.")
    yield "## On failure"
    yield (
        "Any command that fails prints this instead. A mistyped flag prints only the usage, on standard error. If a "
        "tracked `run` fails after it has stored and printed its award, only standard error and the exit status say so."
    )
    yield keys_grid(FAILURE, shared)
    yield "## Shared objects"
    shown: set[str] = set()
    while title := next((title for title in shared if title not in shown), None):  # one may refer to another
        shown.add(title)
        yield from (f"### {title}", keys_grid(shared[title], shared))


def keys_grid(json_type: JsonType, shared: dict[str, Record]) -> str:
    """Return the table of a record's keys, or of those of a list's entries. Add to `shared` what it refers to."""
    record, _ = record_within(json_type)
    assert record
    return grid(["key", "type", "meaning"], key_rows(record, "", shared))


def key_rows(record: Record, prefix: str, shared: dict[str, Record]) -> Iterator[list[str]]:
    """Yield each key's path, type and meaning, and after it the keys nested in it."""
    for key in record.keys.values():
        path = prefix + key.name
        yield [f"`{path}`", json_type_words(key.type), described(key.meaning, f"The JSON key {path}")]
        inner, brackets = record_within(key.type)
        if inner and inner.title:
            shared[inner.title] = inner
        elif inner:
            yield from key_rows(inner, f"{path}{brackets}.", shared)


def record_within(json_type: JsonType) -> tuple[Record | None, str]:
    """Return the record that a type holds, if any, and `[]` for each list around it."""
    if isinstance(json_type, Nullable | ListOf | MapOf):
        record, brackets = record_within(json_type.type)
        return record, brackets if isinstance(json_type, Nullable) else f"[]{brackets}"
    return json_type if isinstance(json_type, Record) else None, ""


def json_type_words(json_type: JsonType) -> str:
    """Return a JSON type in words."""
    match json_type:
        case Nullable(inner):
            return f"{json_type_words(inner)} or null"
        case ListOf(Record(title="")):
            return "list"
        case ListOf(Record(title=title)):
            return f"list of {link(title)} objects"
        case ListOf(inner):
            return f"list of {json_type_words(inner)}"
        case MapOf(inner):
            return f"name: {json_type_words(inner)}"
        case OneOf(values):
            return code_list(values, "or")
        case Record():
            return link(json_type.title) if json_type.title else "object"
        case _:
            return json_type


# Each page's blocks, and where to edit them.
PAGES: dict[str, tuple[Callable[[], Iterator[str]], str]] = {
    "tables.md": (tables_page, "schemas/inputs.py"),
    "settings.md": (settings_page, "the settings in schemas/"),
    "commands.md": (commands_page, "the commands in flows/cli/"),
    "json.md": (json_page, "schemas/documents.py"),
}


def render(page: str) -> str:
    """Return the text of a page as the code now has it."""
    blocks, source = PAGES[page]
    notice = f"<!-- Generated by docs/generate_reference.py from {source}. Edit those, then run `make reference`. -->"
    return "\n\n".join([notice, *blocks()]) + "\n"


def main() -> None:
    """Write every page."""
    for page in PAGES:
        (FOLDER / page).write_text(render(page), encoding="utf-8")


if __name__ == "__main__":
    main()
