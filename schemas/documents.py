"""One description of every JSON key that a command prints, from which docs/reference/json.md is generated.

Scripts rely on these keys: add, but never rename or remove. A test holds the descriptions against real output.
"""

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias, get_args

from supplymix.schemas.sources import PriceBasis
from supplymix.schemas.study import KINDS, SPEND

Scalar = Literal["text", "number", "integer", "boolean", "date", "time", "any"]
JsonType: TypeAlias = "Scalar | OneOf | Nullable | ListOf | MapOf | Record"


@dataclass(frozen=True)
class OneOf:
    """A text that is one of a few values."""

    values: tuple[str, ...]


@dataclass(frozen=True)
class Nullable:
    """A value of this type, or null."""

    type: JsonType


@dataclass(frozen=True)
class ListOf:
    """A list of values of this type."""

    type: JsonType


@dataclass(frozen=True)
class MapOf:
    """An object whose keys come from the data, and whose values are of this type."""

    type: JsonType


@dataclass(frozen=True, eq=False)
class Key:
    """A key of a JSON object, with its meaning for the reader. An `optional` key is not always printed."""

    name: str
    type: JsonType
    meaning: str
    optional: bool = False


class Record:
    """A JSON object with fixed keys. One with a `title` is shared, and has a section of its own in the reference.

    One that has the key FURTHER_KEYS also has the study's own key columns, under their names.
    """

    def __init__(self, *keys: Key, title: str = "") -> None:
        self.keys, self.title = {key.name: key for key in keys}, title

    def pick(self, *names: str) -> list[Key]:
        """Return these keys, for another record that has them too."""
        return [self.keys[name] for name in names]


@dataclass(frozen=True)
class Document:
    """What the `commands` print with --json. Each is written as it is typed, with any flag that changes the shape."""

    commands: tuple[str, ...]
    meaning: str
    type: JsonType


def _or_null(keys: list[Key]) -> list[Key]:
    """Return the same keys, each of which may also be null."""
    return [key if isinstance(key.type, Nullable) else replace(key, type=Nullable(key.type)) for key in keys]


def _before_and_after(name: str, json_type: JsonType, what: str) -> list[Key]:
    """Return the two keys that give one figure in each version of a diff."""
    sides = {"before": "V1", "after": "V2"}
    return [Key(f"{name}_{side}", json_type, f"{what} in {version}.") for side, version in sides.items()]


_NUMBER_OR_NULL, _TEXT_OR_NULL = Nullable("number"), Nullable("text")
_SUPPLIER, _ITEM = Key("supplier", "text", "The supplier."), Key("item", "text", "The item.")
FURTHER_KEYS = "<column>"
_LINE_KEYS = Key(
    FURTHER_KEYS,
    _TEXT_OR_NULL,
    "Each of the columns that `keys` lists, under its own name. An empty label is null.",
    optional=True,
)
_DEMAND_KEYS = Key(FURTHER_KEYS, "text", "Each column of `demand_by`, under its own name.", optional=True)
_SEARCH_STATUSES = ("optimal", "time_limit")

# The parts that several commands print.

ORDER_LINE = Record(
    _SUPPLIER,
    _ITEM,
    _LINE_KEYS,
    Key("quantity", "number", "The units ordered, which are never 0."),
    Key("surplus", "number", "How many of them go beyond the demand, given `surplus`.", optional=True),
    Key(
        "spend",
        _NUMBER_OR_NULL,
        "What they cost after discounts, with transport and their share of fixed costs and charges. Null if the offer "
        "has no price.",
    ),
    Key("supplier_currency", "text", "The currency of the supplier's quote, given `exchange_rates`.", optional=True),
    Key(
        "supplier_price",
        _NUMBER_OR_NULL,
        "The price of one unit in that currency, after formulas, price breaks and discounts, given `exchange_rates`.",
        optional=True,
    ),
    title="order line",
)

CRITERION = Record(
    Key("name", "text", "The criterion's name in study.yaml."),
    Key("label", _TEXT_OR_NULL, "Its `label` in study.yaml."),
    Key("group", _TEXT_OR_NULL, "Its `group` in study.yaml."),
    Key("goal", OneOf(("min", "max")), "Whether less or more is better."),
    Key("kind", OneOf((SPEND, *KINDS)), "How it is measured."),
    Key("weight", "number", "Its weight. The weights add up to 1, or are all 0 where nothing is graded."),
    Key("value", "number", "Its total over the plan."),
    Key("average", _NUMBER_OR_NULL, "Its value per unit bought. Null if nothing is bought."),
    Key("lower", _NUMBER_OR_NULL, "The lower bound of the grade, as a total. Null at weight 0."),
    Key("upper", _NUMBER_OR_NULL, "The upper bound of the grade, as a total. Null at weight 0."),
    Key("satisfaction", _NUMBER_OR_NULL, "The grade, from 0 at the worst bound to 1 at the best. Null at weight 0."),
    Key("linear_satisfaction", _NUMBER_OR_NULL, "The grade on a straight line, in place of the hyperbolic curve."),
    Key("aspiration", _NUMBER_OR_NULL, "The grade to reach first. Null unless the method is `hyperbolic`."),
    Key("shortfall", _NUMBER_OR_NULL, "How far the grade is below the aspiration."),
    Key(
        "aspiration_binds",
        "boolean",
        "Whether the grade is at or below the aspiration, and aspirations change the plan.",
    ),
    Key("min_satisfaction", "number", "The floor on the grade."),
    Key("floor_binds", "boolean", "Whether the grade rests on that floor."),
    Key(
        "best_possible",
        _NUMBER_OR_NULL,
        "A total that, as is proven, no valid plan beats. Null at weight 0, and in versions of early releases.",
    ),
    Key("worth", _NUMBER_OR_NULL, "The money that one unit of its total is worth. Null if it or the study has none."),
    Key("unit", _TEXT_OR_NULL, "What its total is counted in, if that is known."),
    title="criterion",
)

_RULE_GROUP = Record(
    Key("group", _TEXT_OR_NULL, "The group's values in the columns of `per`. Null if the rule has only one group."),
    Key("end", OneOf(("min", "max")), "Which of the rule's limits this is about."),
    Key("bound", "number", "That limit."),
    Key("value", "number", "What the plan has in this group."),
    Key("bent", "boolean", "Whether the plan is past the limit."),
)

RULE = Record(
    Key(
        "name",
        "text",
        "The rule's name. The suppliers' capacities are listed as `total_capacity`, and the spend that "
        "`max_premium` allows under that name.",
    ),
    Key("limit", "text", "What the rule limits, as in study.yaml."),
    Key("min", _NUMBER_OR_NULL, "Its `min`."),
    Key("max", _NUMBER_OR_NULL, "Its `max`."),
    Key("soft", "boolean", "Whether it may bend."),
    Key("value", _NUMBER_OR_NULL, "What the plan has in the group that is nearest its limit, or furthest past it."),
    Key(
        "binds", "boolean", "Whether the plan rests on a limit, to within one unit or pack, or the rule costs anything."
    ),
    Key("bent", "boolean", "Whether the plan is past a limit."),
    Key("spend_without", _NUMBER_OR_NULL, "The spend without this rule. Null without `--rule-costs`."),
    Key("score_without", _NUMBER_OR_NULL, "The score without this rule. Null without `--rule-costs`."),
    Key("total_value_without", _NUMBER_OR_NULL, "The same for the total value, under `total-value`."),
    Key("groups", ListOf(_RULE_GROUP), "The groups in which the rule binds or bends."),
    title="rule",
)

CURRENT_SPLIT = Record(
    Key("items", "integer", "How many rows of demand have a current supplier. The others count as in the plan."),
    Key("score", _NUMBER_OR_NULL, "The split's score, on the plan's bounds and weights. Null if the plan has none."),
    Key("spend", _NUMBER_OR_NULL, "What the split costs at the study's prices."),
    Key("saving", _NUMBER_OR_NULL, "How much less the plan costs, at the same prices."),
    Key("paid", _NUMBER_OR_NULL, "What the demand costs at the prices that the deliveries show. Null without them."),
    Key("criteria", ListOf(Record(*CRITERION.pick("name", "value", "average", "satisfaction"))), "How the split does."),
    Key("allocation", ListOf(ORDER_LINE), "The demand, shared out as each item's `current_quantity` is."),
    title="current split",
)

CHEAPEST_PLAN = Record(
    Key("spend", "number", "What it costs. Floors on grades play no part in it, and nor do offers with no price."),
    Key("premium", _NUMBER_OR_NULL, "How much more the award costs, as a fraction. Null if only the cheapest is free."),
    Key(
        "price_paid",
        Nullable(
            Record(
                Key("criterion", "text", "The criterion's name."),
                Key("per_unit", "number", "The extra spend ÷ the gain in its total."),
            )
        ),
        "What the premium pays for each unit. Null unless it buys a gain on just one of the criteria that count.",
    ),
    Key("status", OneOf(_SEARCH_STATUSES), "`optimal` if it is proven the cheapest, to within the tolerance."),
    Key("best_possible", "number", "A spend that, as is proven, no valid plan goes below."),
    Key(
        "criteria",
        ListOf(Record(*CRITERION.pick("name", "value"))),
        "How it does. Of equally cheap plans it is the best.",
    ),
    Key("allocation", ListOf(ORDER_LINE), "What it orders from whom."),
    title="cheapest plan",
)

_KEYS = Record(
    Key("demand_by", ListOf("text"), "The columns that a row of demand has beside the item."),
    Key(
        "labels",
        ListOf("text"),
        "The columns of `alternatives` and `bundles`. `offered_for` is added where a supplier's offer for any site and "
        "its offer for one site would otherwise look alike.",
    ),
)
_DEMAND = Key("demand", "number", "Its demand.")
UNCOVERED_ROW = Record(
    _ITEM, _DEMAND_KEYS, _DEMAND, Key("quantity", "number", "The units that are not bought."), title="uncovered row"
)
OVERBOUGHT_ROW = Record(
    _ITEM,
    _DEMAND_KEYS,
    _DEMAND,
    Key("quantity", "number", "All that is bought."),
    Key("reason", "text", "Why, given `surplus`.", optional=True),
    title="overbought row",
)
BUNDLE = Record(
    _SUPPLIER,
    Key("bundle", "text", "The bundle's label."),
    Key("lines", "integer", "How many order lines it has."),
    Key("spend", _NUMBER_OR_NULL, "Their goods after price breaks, with transport. No discount or lump sum is in it."),
    Key(
        "singly",
        _NUMBER_OR_NULL,
        "The same for the demand that they meet, from the cheapest single offers. Null if those cannot supply it.",
    ),
    Key("own_singly", _NUMBER_OR_NULL, "The same from this supplier's own single offers."),
    Key("saving", _NUMBER_OR_NULL, "`singly` − `spend`. It can be negative."),
    title="bundle",
)
DISCOUNT = Record(
    Key("name", "text", "The discount's name."),
    _SUPPLIER,
    Key("basis", OneOf(("spend", "quantity", "items")), "What its tiers count."),
    Key("volume", _NUMBER_OR_NULL, "How much of that the plan has in its scope."),
    Key("tier", _NUMBER_OR_NULL, "Where the tier that is reached starts. Null if none is."),
    Key("rate", "number", "That tier's rate, or 0."),
    Key("saving", _NUMBER_OR_NULL, "The money that it takes off."),
    Key("next_tier", _NUMBER_OR_NULL, "Where the next tier starts. Null in the highest, as are the next two."),
    Key("next_rate", _NUMBER_OR_NULL, "The next tier's rate."),
    Key("to_next_tier", _NUMBER_OR_NULL, "`next_tier` − `volume`."),
    title="discount",
)
CHARGE = Record(
    Key("name", "text", "The charge's name."),
    Key("group", _TEXT_OR_NULL, "The group's values in the columns of `per`. Null if the charge has only one group."),
    Key("amount", _NUMBER_OR_NULL, "The charge for this group."),
    Key("paid", _NUMBER_OR_NULL, "That amount, or 0 if it is waived."),
    Key("goods", _NUMBER_OR_NULL, "What the group's goods cost, after price breaks and before discounts."),
    Key("waived_from", _NUMBER_OR_NULL, "The cost of goods from which it is waived. Null if it never is."),
    title="charge",
)

_DAY_OR_NULL = Nullable("date")
_CLOSE_CALL = Record(
    *ORDER_LINE.pick("supplier", "item", FURTHER_KEYS),
    Key("runner_up", "text", "The rival."),
    *ORDER_LINE.pick("spend"),
)
_IDLE_AWARD = Record(
    *ORDER_LINE.pick("supplier", "item", FURTHER_KEYS),
    Key("last_delivery", _DAY_OR_NULL, "Its last delivery of the item. Null if the window has none."),
    Key("last_delivery_of_any_item", _DAY_OR_NULL, "Its last delivery of anything, or null."),
    *ORDER_LINE.pick("spend"),
)
_PRICE_BASES = OneOf(get_args(PriceBasis))
EVIDENCE = Record(
    Key("prices", Nullable(_PRICE_BASES), "How the deliveries gave prices. Null if all prices are quotes."),
    Key(
        "saving_range",
        Nullable(Record(Key("low", "number", "Its lower end."), Key("high", "number", "Its upper end."))),
        "The 95% range of `current.saving`, in money. Null if no price is from the deliveries, or they are too few.",
    ),
    Key("like_for_like_saving", _NUMBER_OR_NULL, "The saving like for like, unshrunk, as a fraction of today's spend."),
    Key("close_calls", ListOf(_CLOSE_CALL), "The winners that the deliveries cannot tell from their runner-up."),
    Key("idle_awards", ListOf(_IDLE_AWARD), "The order lines whose supplier has not delivered the item for a year."),
    title="evidence",
)

_APPROVAL = Record(
    Key("by", "text", "Who approved."),
    Key("at", "time", "When."),
    Key("note", _TEXT_OR_NULL, "The text given with `--note`."),
)

_SLIP = Record(
    _SUPPLIER,
    Key("measure", OneOf(("lateness", "rejects", "price")), "What has worsened."),
    Key(
        "before", "number", "The share of earlier deliveries that were late, or their mean share rejected. 1 for price."
    ),
    Key("after", "number", "The same for the recent deliveries. For price, 1.08 is 8% more paid for the same units."),
    Key("deliveries", "integer", "How many recent deliveries those are."),
    Key("earlier_deliveries", "integer", "How many they were compared with."),
    Key("since", "date", "The day of the first recent delivery, which need not be when the slip began."),
    Key("until", "date", "The day of the last."),
    Key("summary", "text", "The slip in words."),
    Key("number", "integer", "Its number in the store, which stays the same while the slip lasts."),
)

_ADHERENCE_LINE = Record(
    _SUPPLIER,
    _ITEM,
    Key("deliveries", "integer", "How many deliveries it has made since."),
    Key("quantity", "number", "Their units, less returns."),
    Key("share", "number", "Its share of the item's units."),
    Key("approved_share", _NUMBER_OR_NULL, "Its share in the approved plan. Null for an item outside the award."),
    Key("unit_cost", _NUMBER_OR_NULL, "The price of a unit, with transport if the deliveries show freight."),
    Key("extra_cost", _NUMBER_OR_NULL, "The units beyond its share × that. Only an item's sum of these is a loss."),
    Key("price_basis", Nullable(OneOf(("paid", "approved"))), "Whether that was paid since, or is the approved price."),
)

_ADHERENCE = Record(
    Key("approved_version", "integer", "The approved version."),
    Key("since", "date", "The day of its approval, in UTC. Deliveries count from that day on."),
    Key("deliveries", "integer", "How many there are of the items in its award."),
    Key(
        "followed", _NUMBER_OR_NULL, "The part of their spend within the approved shares; of their units, if unpriced."
    ),
    Key("extra_cost", _NUMBER_OR_NULL, "What they cost beyond the same units in the approved shares. May be negative."),
    Key("prices", Nullable(OneOf(("paid", "approved", "both"))), "The prices that this rests on."),
    Key("summary", "text", "All this in words."),
    Key("notes", ListOf("text"), "What could not be covered."),
    Key("lines", ListOf(_ADHERENCE_LINE), "Each offer that has delivered since, or has a share of such an item."),
)

WATCH = Record(
    Key(
        "slips", ListOf(_SLIP), "What has worsened by more than chance explains, and still shows. The surest is first."
    ),
    Key("adherence", Nullable(_ADHERENCE), "How deliveries follow the approved shares. Null if nothing is approved."),
    title="watch",
)

# Each command's document.

RESULT = Record(
    Key("study", "text", "The study's name."),
    Key("version", "integer", "The version's number in the store."),
    Key("created", "time", "When the version was stored."),
    Key("reused", "boolean", "Whether nothing had changed, so that this run reported the last version."),
    Key("uncovered", ListOf(UNCOVERED_ROW), "The demand that is not bought, given `shortfall`. No figure includes it."),
    Key("method", "text", "The method's name."),
    Key("quantities", OneOf(("whole", "continuous")), "The study's setting."),
    Key(
        "status",
        OneOf(_SEARCH_STATUSES),
        "`optimal` if the plan is proven the best of all valid plans, to within the tolerance. `time_limit` if a "
        "search ended before that: at the time limit, at its limit of nodes, or at the `--gap` that was asked for.",
    ),
    Key(
        "gap",
        "number",
        "How much better another plan might be, in the units of `objective`. For `hyperbolic`, it is the larger of the "
        "gaps in its shortfall and in its sum.",
    ),
    Key(
        "relative_gap",
        _NUMBER_OR_NULL,
        "With one graded criterion: the distance from its value to its `best_possible`, as a fraction of the value. "
        "Under `total-value`: `gap` ÷ the size of `objective`. Otherwise null, as it is if the value is 0 but the "
        "distance is not.",
    ),
    Key("bounds_gap", "number", "How far a bound may be from its true place, as a part of its criterion's range."),
    Key(
        "objective",
        _NUMBER_OR_NULL,
        "What the method optimises: for `total-value`, that sum of money. Null in versions of early releases.",
    ),
    Key("bound", _NUMBER_OR_NULL, "For `hyperbolic-exact`: the objective that no plan can pass."),
    Key("nodes", Nullable("integer"), "For `hyperbolic-exact`: how many nodes it searched."),
    Key(
        "score",
        _NUMBER_OR_NULL,
        "The sum of weight × grade, from 0 to 1. Null if `total-value` grades nothing.",
    ),
    Key("spend", _NUMBER_OR_NULL, "What the plan costs. Null if an awarded offer has no price."),
    Key("currency", _TEXT_OR_NULL, "The study's currency."),
    Key("criteria", ListOf(CRITERION), "How the plan does on each criterion."),
    Key("keys", _KEYS, "The columns that identify an order line beside the supplier and the item."),
    Key("allocation", ListOf(ORDER_LINE), "What to order from whom."),
    Key(
        "without_aspirations",
        Nullable(Record(Key("score", "number", "Its score."), Key("spend", _NUMBER_OR_NULL, "Its spend."))),
        "The plan that no aspirations would give. Null if they change nothing.",
    ),
    Key("rules", ListOf(RULE), "How the plan stands against each rule."),
    Key(
        "overbought",
        ListOf(OVERBOUGHT_ROW),
        "The rows of demand of which more is bought: packs or minimum orders force that, or under `surplus` it pays.",
    ),
    Key("bundles", ListOf(BUNDLE), "The bundles that won."),
    Key("discounts", ListOf(DISCOUNT), "Every discount, whether or not a tier is reached."),
    Key("charges", ListOf(CHARGE), "Each group of a charge that gets an order."),
    Key(
        "surplus_would_save",
        _NUMBER_OR_NULL,
        "What a cheaper plan that buys more than the demand would save, if one was found in a study without `surplus`. "
        "`cheapest` is then the cheapest only among the plans that buy no more than is needed.",
    ),
    Key(
        "cheapest",
        Nullable(CHEAPEST_PLAN),
        "The cheapest valid plan. Null if the spend is not known, and in versions of early releases.",
    ),
    Key("current", Nullable(CURRENT_SPLIT), "Today's split. Null if no `current_quantity` is known."),
    Key("evidence", Nullable(EVIDENCE), "How far the deliveries bear out the award. Null if there are none."),
    Key("watch", Nullable(WATCH), "What the version's last run saw of the suppliers. Null without dated deliveries."),
    Key("warnings", ListOf("text"), "What to check before you rely on the result."),
    Key("approved", "boolean", "Whether this version is its study's approved plan."),
    Key("approvals", ListOf(_APPROVAL), "Every approval of this version, oldest first."),
    Key("content_hash", "text", "A fingerprint of the settings and tables that the version was made from."),
    Key("package_version", "text", "The release of supplymix that made it."),
    Key("solver_version", "text", "The release of the solver, HiGHS."),
    Key("flow_run_id", _TEXT_OR_NULL, "The Prefect flow run. Null if the run was not tracked."),
)

_PINS = Record(
    Key("bounds_from", OneOf(("stated",)), "The setting that asks for stated bounds."),
    Key("criteria", MapOf(MapOf("any")), "Each criterion's settings, with `lower` and `upper` if it is graded."),
)

_INIT = Record(
    Key("folder", "text", "The folder that was written to."),
    Key("files", ListOf("text"), "The names of the files written."),
    Key(
        "table",
        OneOf(("offers", "deliveries")),
        "Only with `--from`: the table that the study rests on, which is the deliveries if it has any.",
        optional=True,
    ),
    Key(
        "columns",
        MapOf("text"),
        "Only with `--from`: the header of each of that table's columns; the likeliest, where a question is open.",
        optional=True,
    ),
    Key("unknown", ListOf("text"), "Only with `--from`: the required columns that were not found.", optional=True),
    Key("tables", ListOf("text"), "Only with `--from`: every table that was drafted.", optional=True),
    Key("remarks", ListOf("text"), "Only with `--from`: what was decided, in sentences.", optional=True),
    Key(
        "questions",
        ListOf(
            Record(
                Key("ask", "text", "The question."),
                Key("choices", ListOf("text"), "Its possible answers, which study.yaml numbers from 1."),
            )
        ),
        "Only with `--from`: the questions to answer in study.yaml before the study runs.",
        optional=True,
    ),
)

_FUZZY_WEIGHT = Record(
    Key("p", "number", "The least of the experts' first corners."),
    Key("q", "number", "The mean of their second corners."),
    Key("r", "number", "The mean of their third corners."),
    Key("s", "number", "The greatest of their fourth corners."),
    *(Key(f"cut_{corner}", "number", f"The corner {corner} after the cut at `alpha`.") for corner in "pqrs"),
    Key("crisp", "number", "The centroid of the cut trapezoid: the weight before it is divided by the sum."),
)
_CHECKED_CRITERION = Record(
    *CRITERION.pick("name", "goal", "weight"),
    Key("fuzzy", Nullable(_FUZZY_WEIGHT), "The steps from the experts' terms to the weight. Null for a stated weight."),
)
_CHECKED_OFFER = Record(
    _SUPPLIER,
    _ITEM,
    _LINE_KEYS,
    Key("capacity", _NUMBER_OR_NULL, "The offer's capacity. Null is no limit."),
    Key("current_quantity", _NUMBER_OR_NULL, "How much is bought from it today."),
    Key("deliveries", _NUMBER_OR_NULL, "How many of its delivery lines count."),
    Key("measures", MapOf("number"), "Its measure on each criterion, by the criterion's name."),
)
_DELIVERY_TALLY = Record(
    Key("from", Nullable("date"), "The first day of the window. Null if it has none."),
    Key("to", Nullable("date"), "The last day of the window. Null if it has none."),
    Key("lines", "integer", "How many lines were read."),
    Key("used", "integer", "How many of them count."),
    Key(
        "left_out",
        ListOf(Record(Key("reason", "text", "Why lines were left out."), Key("lines", "integer", "How many."))),
        "The other lines, by reason.",
    ),
)
_CHECK = Record(
    *RESULT.pick("study"),
    Key("criteria", ListOf(_CHECKED_CRITERION), "The criteria and their weights."),
    *RESULT.pick("keys"),
    Key("offers", ListOf(_CHECKED_OFFER), "The offers for the items in demand, once for each row that they serve."),
    Key("demand", ListOf(Record(_ITEM, _DEMAND_KEYS, Key("quantity", "number", "How much to buy."))), "The demand."),
    Key("history", Nullable(_DELIVERY_TALLY), "What became of the delivery lines. Null if the study has none."),
    Key("unread_columns", MapOf(ListOf("text")), "The columns that play no part in the award, by file."),
    *RESULT.pick("warnings"),
)

_PLAN_KEYS = ("score", "spend", "criteria", "allocation")
_TENDER_KEYS = ("uncovered", "overbought", "bundles", "discounts", "charges")

_COMPARED_METHOD = Record(
    *RESULT.pick(
        "method",
        "status",
        "gap",
        "relative_gap",
        "objective",
        "bound",
        *_PLAN_KEYS,
        "warnings",
        "rules",
        "cheapest",
        "current",
        *_TENDER_KEYS,
    )
)
_COMPARE = Record(
    *RESULT.pick("study"),
    Key("methods", ListOf(_COMPARED_METHOD), "Each method's plan, all on the same bounds and weights."),
    Key("notes", ListOf("text"), "Says where two of the methods are the same for this study."),
)

_VIOLATION = Record(
    Key(
        "kind",
        OneOf(
            (
                "demand",
                "capacity",
                "total_capacity",
                "min_order",
                "pack_size",
                "whole_units",
                "bundle",
                "rule",
                "min_satisfaction",
            )
        ),
        "What is broken.",
    ),
    Key("message", "text", "The same in a sentence."),
    *(Key(name, _TEXT_OR_NULL, f"The {name} concerned, if any.") for name in ("supplier", "item", "criterion", "rule")),
    Key("limit", _NUMBER_OR_NULL, "The limit."),
    Key("found", _NUMBER_OR_NULL, "What the plan has."),
)
_SCORE = Record(
    *RESULT.pick("study", *_PLAN_KEYS, "rules", "cheapest", "current", "warnings", *_TENDER_KEYS),
    Key("total_value", _NUMBER_OR_NULL, "The plan's total value. Null if the study has no worths."),
    Key("least_total_value", _NUMBER_OR_NULL, "Under `total-value`: that of the plan which `run` would give."),
    Key("feasible", "boolean", "Whether the plan keeps to every limit."),
    Key("violations", ListOf(_VIOLATION), "Each limit that it breaks."),
    Key(
        "dominated",
        Nullable("boolean"),
        "Whether a valid plan is as good on every criterion and better on one. Null if the search could not tell, or "
        "if none is but the plan covers less than it could.",
    ),
    Key("better_plan", Nullable(Record(*RESULT.pick(*_PLAN_KEYS, "uncovered"))), "Such a plan, if one was found."),
)

_COVERAGE = Key(
    "coverage",
    OneOf(("same", "less", "more", "other")),
    "How much of each row's demand the plan covers, against the version's award. Unless that is the `same`, the two "
    "spends are for different units.",
)
SCENARIO_OUTCOME = Record(
    Key("name", "text", "The scenario's name, or `base`."),
    Key(
        "status",
        OneOf((*_SEARCH_STATUSES, "infeasible", "failed")),
        "As for `run`, or why there is no plan. With no plan, the keys after `reason` are null.",
    ),
    Key("reason", _TEXT_OR_NULL, "Why there is no plan, in full."),
    Key("moved_share", _NUMBER_OR_NULL, "The share of the spend that moves from the base's award, as for `diff`."),
    *_or_null(RESULT.pick("gap", "relative_gap", *_PLAN_KEYS, "rules", "cheapest", "warnings", *_TENDER_KEYS)),
    *_or_null([_COVERAGE]),
    Key("total_value", _NUMBER_OR_NULL, "The total value at the scenario's own worths. Null if the study has none."),
    title="scenario outcome",
)
_SCENARIOS = Record(
    *RESULT.pick("study", "version", "currency", "keys"),
    Key("base", SCENARIO_OUTCOME, "The award with nothing changed."),
    Key("scenarios", ListOf(SCENARIO_OUTCOME), "Each scenario, graded on the base's bounds and weights."),
)

_STRESSED_AWARD = Record(
    _SUPPLIER,
    _ITEM,
    _LINE_KEYS,
    Key("quantity", "number", "The units in the version's award."),
    Key("quantity_min", "number", "The fewest units, there or in any draw."),
    Key("quantity_max", "number", "The most units, there or in any draw."),
    Key("won", "number", "The part of the draws in which the offer gets an order."),
    Key(
        "state",
        OneOf(("holds", "shifts", "flips")),
        "`flips` if it wins under some weights and not others; else `holds` if its range is within 5% of the item's "
        "demand; else `shifts`.",
    ),
)
_FLIP = Record(
    _SUPPLIER,
    _ITEM,
    _LINE_KEYS,
    Key("quantity_before", "number", "The units with all experts."),
    Key("quantity_after", "number", "The units without this one."),
)
_WITHOUT_EXPERT = Record(
    Key("expert", "text", "The expert who is left out."),
    Key("spend", _NUMBER_OR_NULL, "The spend then."),
    Key("moved_share", "number", "The share of the units that move to another offer."),
    Key("flips", ListOf(_FLIP), "The offers that come in or drop out."),
)
_WITHOUT_SUPPLIER = Record(
    Key("supplier", "text", "The supplier that is lost."),
    Key(
        "extra_spend", _NUMBER_OR_NULL, "How much more the demand that can still be covered costs. It can be negative."
    ),
    Key(
        "uncovered",
        ListOf(Record(_ITEM, _DEMAND_KEYS, Key("quantity", "number", "The units that are missing."))),
        "The demand that the award covers and the other suppliers cannot.",
    ),
    Key("note", _TEXT_OR_NULL, "Says if rules or floors had to bend, or why there is no plan."),
    Key("score", _NUMBER_OR_NULL, "The score for the demand that can still be covered. Null if there is no plan."),
)
_MOVED_LINE = Record(
    _SUPPLIER,
    _ITEM,
    _LINE_KEYS,
    Key("quantity_before", "number", "The units in the award."),
    Key("spend_before", _NUMBER_OR_NULL, "Their spend."),
    Key("quantity_after", "number", "The units without that supplier's bid."),
    Key("spend_after", _NUMBER_OR_NULL, "Their spend."),
)
_WITHOUT_LOSER = Record(
    Key("supplier", "text", "The supplier that won nothing."),
    Key(
        "changes_award",
        Nullable("boolean"),
        "Whether a new run without its offers gives another award. Null if that is not known.",
    ),
    Key("moved_share", _NUMBER_OR_NULL, "The share of the spend that then moves, as for `diff`."),
    Key("spend", _NUMBER_OR_NULL, "The spend then."),
    Key("changes", ListOf(_MOVED_LINE), "The order lines whose quantity changes, the largest move first."),
    Key("note", _TEXT_OR_NULL, "Why there is no answer."),
)
_STRESS = Record(
    *RESULT.pick("study", "version", "currency", "keys", "uncovered", "spend"),
    Key("coverage_varies", "boolean", "Whether any set of weights leaves other demand uncovered than the award."),
    Key("status", OneOf(_SEARCH_STATUSES), "`time_limit` if the search under any set of weights stopped early."),
    Key("draws", "integer", "How many sets of weights were drawn."),
    Key("seed", "integer", "The seed that they were drawn with."),
    Key("aspirations_bind", "boolean", "Whether an aspiration binds in the award. Aspirations count before weights."),
    Key(
        "drawn_from",
        OneOf(("experts", "stated weights", "stated worths")),
        "What the weights were drawn from. Under `total-value`, worths are drawn in their place.",
    ),
    Key("spend_min", _NUMBER_OR_NULL, "The least spend in any draw."),
    Key("spend_max", _NUMBER_OR_NULL, "The greatest spend in any draw."),
    Key(
        "awards", ListOf(_STRESSED_AWARD), "Each offer that wins in the award or in a draw, most money at stake first."
    ),
    Key("experts", ListOf(_WITHOUT_EXPERT), "The award without each expert."),
    Key("suppliers", ListOf(_WITHOUT_SUPPLIER), "The award without each awarded supplier."),
    Key(
        "depends_on_losers",
        Nullable("boolean"),
        "Whether any of `losers` changes the award. Null if that is not known.",
    ),
    Key("losers", ListOf(_WITHOUT_LOSER), "The award without each supplier that won nothing, on bounds found afresh."),
)

_TRADED_CRITERION = Record(*CRITERION.pick("name", "label", "goal", "kind", "unit"))
_PLACE = (
    Key("values", MapOf("number"), "Every criterion's total, by name. A and B come first."),
    Key("spend", _NUMBER_OR_NULL, "The spend. Null if an order has no price."),
)
_FRONTIER_POINT = Record(
    *_PLACE,
    Key(
        "status",
        OneOf(_SEARCH_STATUSES),
        "`optimal` if it is proven that no valid plan is as good on one of A and B and better on the other.",
    ),
    Key("rate", _NUMBER_OR_NULL, "How much of A is given up for each unit of B gained, since the point before."),
    *RESULT.pick("allocation", "uncovered"),
    _COVERAGE,
)
_FRONTIER = Record(
    *RESULT.pick("study", "version", "currency", "keys", "uncovered"),
    Key("between", ListOf(_TRADED_CRITERION), "The criteria A and B."),
    Key(
        "status",
        OneOf(_SEARCH_STATUSES),
        "`time_limit` if a point is not proven, or the search for more was cut short.",
    ),
    Key("complete", "boolean", "Whether it is proven that the frontier has no other point."),
    Key("points", ListOf(_FRONTIER_POINT), "The plans, from A's best to B's best. None repeats or beats another."),
    Key("award", Record(*_PLACE), "The version's award."),
    Key("current", Nullable(Record(*_PLACE)), "Today's split. Null if the study does not know it."),
    Key("limits", ListOf("text"), "The `max_premium` and the floors that every point keeps to, beside the rules."),
    Key(
        "beyond",
        ListOf(Record(Key("criterion", "text", "A or B."), *_PLACE)),
        "For each end that those limits cut off, the plan that would be best on its criterion without them.",
    ),
    Key("warnings", ListOf("text"), "Where a limit ends the frontier, and what is not proven."),
)

_BACKTESTED_CRITERION = Record(
    *CRITERION.pick("name", "label", "goal", "kind"),
    Key("planned", "number", "Its total on the plan's shares, at the prices or rates that the plan expected."),
    Key("realised", "number", "Its total on the same shares, at the winners' real prices or rates."),
    Key("real_split", "number", "Its total as the items were really bought."),
    Key("units", "number", "The units that all three totals are for: what was really bought of the covered items."),
    title="backtested criterion",
)
_BACKTEST_FIGURES = Record(
    Key("claimed", _NUMBER_OR_NULL, "The saving that the run claimed ÷ today's spend as of then."),
    Key("realised", _NUMBER_OR_NULL, "1 − `cost_of_shares` ÷ `paid`."),
    Key("covered", _NUMBER_OR_NULL, "`paid` ÷ all that was paid in the months ahead."),
    Key("paid", _NUMBER_OR_NULL, "What was really paid for the items whose winners all delivered in those months."),
    Key("cost_of_shares", _NUMBER_OR_NULL, "What the same units cost at the plan's shares and the real prices."),
    Key("beyond_deliveries", _NUMBER_OR_NULL, "The part of that cost for units beyond what each winner delivered."),
    Key("moved", _NUMBER_OR_NULL, "The part of the award, by spend, that changed supplier since the date before."),
    Key("criteria", ListOf(_BACKTESTED_CRITERION), "The criteria that the deliveries measure."),
)
_FOLD = Record(
    Key("as_of", "date", "The last day of deliveries that the plan saw."),
    Key("from", _DAY_OR_NULL, "The first such day. Null if the window has no start."),
    Key("until", "date", "The last day by which the plan is judged."),
    Key("status", OneOf((*_SEARCH_STATUSES, "infeasible", "no_data")), "`no_data` if the study had a fault then."),
    Key("reason", _TEXT_OR_NULL, "Why there is no plan. The figures are then null, and the lists empty."),
    *_BACKTEST_FIGURES.keys.values(),
    Key(
        "allocation",
        ListOf(
            Record(
                *ORDER_LINE.pick("supplier", "item", FURTHER_KEYS, "quantity", "spend"),
                Key("share", "number", "Of the item, at its site."),
            )
        ),
        "The plan as of that day.",
    ),
    Key(
        "not_covered",
        ListOf(
            Record(
                _ITEM,
                _DEMAND_KEYS,
                Key("paid", _NUMBER_OR_NULL, "What was paid for it."),
                Key("reason", "text", "Why."),
            )
        ),
        "The items that were bought in the months ahead, but on which the plan cannot be judged.",
    ),
)
_BACKTEST = Record(
    *RESULT.pick("study", "version", "currency"),
    Key("prices", _PRICE_BASES, "The study's `history.prices`."),
    Key("every", "integer", "The months from one date to the next."),
    Key("ahead", "integer", "The months by which each plan is judged."),
    *_BACKTEST_FIGURES.keys.values(),
    Key("folds", ListOf(_FOLD), "Each as-of date. The figures above pool them by spend."),
    Key("warnings", ListOf("text"), "What makes the test weaker than it looks."),
)

_LOSING_OFFER = Record(
    _SUPPLIER,
    _ITEM,
    _LINE_KEYS,
    Key("unit_price", _NUMBER_OR_NULL, "The offer's price for one unit, in the study's currency, after any formula."),
    Key(
        "lost_on",
        ListOf("text"),
        "The criteria, by label, on which it is worse than its item's award, the largest loss first. It starts by "
        "saying so if a minimum order, pack or capacity shuts the offer out, or if it is in a bundle. "
        "Empty if a tie or a limit decided.",
    ),
    Key(
        "verdict",
        OneOf(("wins", "no price", "not searched", "in a bundle")),
        "Whether it wins at a lower price, or at none of the prices tried. Prices are searched only for a page or a "
        "workbook, and within the time limit: for every offer where that is quick, and otherwise for the nearest. "
        "`--why-not` limits them. An offer with no price above 0 is not searched. One in a bundle has no price of its "
        "own at which it wins.",
    ),
    Key("wins_at", _NUMBER_OR_NULL, "A price at which it gets an order, however small."),
    Key("loses_at", _NUMBER_OR_NULL, "A higher price, at most its own, at which it gets none."),
)
_BID_SHEETS = Record(
    Key("folder", "text", "The folder that was named."),
    Key("files", MapOf("text"), "The path of each workbook, under its supplier's name."),
    Key("settings", "text", "The lines of study.yaml that read the folder back."),
)
_REPORT = Record(
    *RESULT.pick("study", "version"),
    Key("files", MapOf("text"), "The path of each file written, under `html`, `excel`, `csv`, `parquet` or `quotas`."),
    Key("why_not", ListOf(_LOSING_OFFER), "The offers that won nothing, each item's runner-up first."),
    Key("bid_sheets", Nullable(_BID_SHEETS), "The suppliers' workbooks. Null without `--bid-sheets`."),
    Key("warnings", ListOf("text"), "What rounding the quotas changes, and what to know before sending bid sheets."),
)

_SERVE = Record(
    Key("deployment", "text", "The name of the Prefect deployment."),
    Key("ui", "text", "The address of Prefect's UI."),
    Key("api", "text", "The address of Prefect's API."),
    Key("store", "text", "The store's full path."),
    Key("timezone", "text", "The schedule's time zone."),
    Key("next_run", Nullable("time"), "When the study next runs, if it has a schedule: in that zone, with its offset."),
)

_LISTED_VERSION = Record(
    *RESULT.pick("version", "study", "created", "method", "status", "score", "spend", "currency", "approved"),
    Key("uncovered_rows", "integer", "How many rows of its demand are not wholly bought."),
)
_LISTED_RUN = Record(
    Key("run", "integer", "The run's number in the store."),
    Key("finished", "time", "When it ended."),
    *RESULT.pick("study", "version", "reused"),
    Key("source", "text", "Where the study was read from."),
    *RESULT.pick("flow_run_id"),
)

COMPARED_VERSION = Record(
    *RESULT.pick("version", "study", "created", "score", "spend", "approved", "package_version", "solver_version"),
    *RESULT.pick("uncovered"),
    title="version summary",
)
_CHANGED_LINE = Record(
    _SUPPLIER,
    _ITEM,
    replace(_LINE_KEYS, meaning="Each further key column that both versions have. Lines are summed over any other."),
    *_before_and_after("quantity", "number", "The units"),
    *_before_and_after("spend", _NUMBER_OR_NULL, "The spend"),
)
_CHANGED_CRITERION = Record(
    *CRITERION.pick("name"),
    *_before_and_after("weight", _NUMBER_OR_NULL, "Its weight"),
    *_before_and_after("value", _NUMBER_OR_NULL, "Its total"),
    *_before_and_after("lower", _NUMBER_OR_NULL, "Its lower bound"),
    *_before_and_after("upper", _NUMBER_OR_NULL, "Its upper bound"),
    *_before_and_after("satisfaction", _NUMBER_OR_NULL, "Its grade"),
    Key("bounds_moved", "boolean", "Whether the bounds differ, so that the two grades do not compare."),
)
_CHANGED_INPUT = Record(
    Key("table", "text", "The table's name, or `settings`."),
    Key("change", OneOf(("added", "removed", "changed")), "What happened."),
    Key("key", MapOf("text"), "The row's key columns that are filled, and their values. Empty for a setting."),
    Key("column", _TEXT_OR_NULL, "The column, or the setting's path with dots. Null if a whole row came or went."),
    Key("before", Nullable("any"), "The cell, setting or row in V1."),
    Key("after", Nullable("any"), "The cell, setting or row in V2."),
)
_DIFF = Record(
    Key("before", COMPARED_VERSION, "Version V1."),
    Key("after", COMPARED_VERSION, "Version V2."),
    Key(
        "moved_share",
        "number",
        "The share of the old spend that was taken from its offer, or of the new spend that is new to its offer, "
        "whichever is larger. Without prices, units count.",
    ),
    Key(
        "allocation", ListOf(_CHANGED_LINE), "The order lines whose quantity or spend differs, the largest move first."
    ),
    Key("criteria", ListOf(_CHANGED_CRITERION), "Every criterion. Its figures are null in a version that lacks it."),
    Key("inputs", ListOf(_CHANGED_INPUT), "Each setting, row and cell that changed."),
    Key("warnings", ListOf("text"), "Why the two versions may not compare."),
)

_REPLAY = Record(
    *RESULT.pick("version"),
    Key("matches", "boolean", "Whether solving it again gave the same plan and figures."),
    Key("differences", ListOf("text"), "What came out differently."),
)

_FAULT = Record(
    Key("file", "text", "The file, flag or variable that is wrong."),
    Key("message", "text", "What was found, and what to do."),
    Key("row", Nullable("integer"), "The row, as a spreadsheet counts it, or the line of study.yaml."),
    Key("column", _TEXT_OR_NULL, "The column's header, or the setting."),
)
FAILURE = Record(
    Key("error", "text", "The message that standard error shows."),
    Key("exit_status", "integer", "The command's exit status."),
    Key("faults", ListOf(_FAULT), "Everything that is wrong with the input. Empty unless the status is 2."),
)

DOCUMENTS = (
    Document(("run", "demo", "show"), "A version: the award and the figures behind it.", RESULT),
    Document(("show --pins",), "Settings that state the version's bounds.", _PINS),
    Document(("init",), "What was written.", _INIT),
    Document(("check",), "The study as it was understood.", _CHECK),
    Document(("compare",), "The plans of several methods.", _COMPARE),
    Document(("score",), "The grades of your plan, and the limits that it breaks.", _SCORE),
    Document(("scenarios",), "The award under each scenario.", _SCENARIOS),
    Document(("stress",), "How firm the award is.", _STRESS),
    Document(("frontier",), "The plans that no other beats on both of two criteria.", _FRONTIER),
    Document(("backtest",), "What past awards claimed, and what they would have brought.", _BACKTEST),
    Document(("report",), "The files written, and why offers lost.", _REPORT),
    Document(("serve",), "Where the server is. It is printed once the server is up.", _SERVE),
    Document(("history",), "A list of the versions, oldest first.", ListOf(_LISTED_VERSION)),
    Document(("history --runs",), "A list of the runs, oldest first.", ListOf(_LISTED_RUN)),
    Document(("diff",), "What changed from version V1 to V2.", _DIFF),
    Document(("approve",), "The approval.", Record(*RESULT.pick("study", "version"), *_APPROVAL.keys.values())),
    Document(("replay",), "Whether the version can be made again.", _REPLAY),
)
