"""Check that the columns which `demand_by`, `alternatives` and `bundles` name can serve as keys."""

from collections.abc import Iterator

import pandera.pandas as pa

from supplymix.schemas import tables
from supplymix.schemas.formulas import parse_formula
from supplymix.schemas.inputs import MIN_QUANTITY, OFFERS_TABLE, SUPPLIERS_TABLE
from supplymix.schemas.keys import ITEM, OFFERED_FOR
from supplymix.schemas.rules import SOURCING
from supplymix.schemas.study import Study

KEY_SETTINGS = ("demand_by", "alternatives", "bundles")
_MAX_DEMAND_BY = 8

# A further key stands beside these in the input tables, the results or the store's views.
_RESERVED = frozenset(
    {*OFFERS_TABLE.names(), *SUPPLIERS_TABLE.names(), MIN_QUANTITY, OFFERED_FOR, SOURCING}
    | {"version", "criterion", "measure", "best_for"}
    | {"share", "discount", "charges", "quota", "total", "measures", "lost_on", "verdict", "wins_at", "loses_at"}
    | {
        column
        for schema in vars(tables).values()
        if isinstance(schema, pa.DataFrameSchema) and ITEM in schema.columns
        for column in schema.columns
    }
)


def key_name_faults(study: Study) -> Iterator[tuple[str, str]]:
    """Yield a setting and a message for each key column whose name is reserved, or has another use in the study."""
    named = [("demand_by", column) for column in study.demand_by]
    named += [(setting, column) for setting in KEY_SETTINGS[1:] if (column := getattr(study, setting))]
    if len(study.demand_by) > _MAX_DEMAND_BY:
        yield "demand_by", f"found {len(study.demand_by)} columns. Name at most {_MAX_DEMAND_BY}."
    uses, first_setting = _other_uses(study), dict[str, str]()
    for setting, column in named:
        table, example = ("demand", "site") if setting == "demand_by" else ("offers", setting.removesuffix("s"))
        if column == ITEM and setting == "demand_by":
            yield setting, "the demand is always by item. Name only its other columns, as in demand_by: [site]."
        elif column in _RESERVED:
            message = (
                f"'{column}' has a meaning of its own in supplymix, so it cannot tell rows apart. Name another column, "
                f"or give this one another name: '{setting}: {example}', with tables: "
                f"{{{table}: {{columns: {{{example}: {column}}}}}}}."
            )
            yield setting, message
        elif column in first_setting:
            yield setting, f"'{column}' is already named under {first_setting[column]}. Give each use its own column."
        elif column in uses:
            yield setting, f"'{column}' holds labels here, but {uses[column]}. Give each use its own column."
        first_setting.setdefault(column, setting)


def _other_uses(study: Study) -> dict[str, str]:
    """Return the columns that the study reads or makes as figures, each with a clause that says where."""
    uses = dict.fromkeys(study.money_columns or (), "money_columns lists it")
    for name, text in study.formulas.items():
        uses |= dict.fromkeys(parse_formula(text).columns, f"the formula for {name} reads it as a number")
    uses |= dict.fromkeys(study.formulas, "a formula makes it")
    for name, criterion in study.criteria.items():
        uses |= dict.fromkeys(criterion.columns, f"the criterion '{name}' measures it")
    return uses | dict.fromkeys(study.figure_columns, "a rule or a charge takes a figure from it")
