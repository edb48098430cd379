"""An award as a buyer reads it: who gets what, the spend, the grades, and how it stands against the rules.

The figures that the terminal, the page and the workbook have in common are computed here, once.
"""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from supplymix.schemas.keys import ITEM, OFFERED_FOR, SUPPLIER
from supplymix.schemas.numeric import round_significant
from supplymix.schemas.results import Result
from supplymix.schemas.study import MAX_PREMIUM
from supplymix.schemas.tables import SUPPLIER_CURRENCY, SUPPLIER_PRICE, SURPLUS, to_records
from supplymix.schemas.text import amount, counted, figure, listed
from supplymix.tasks.model.limits import LIMIT_KINDS
from supplymix.tasks.report.cents import with_spend_in_cents
from supplymix.tasks.report.tender import terms_sentences, terms_tables, uncovered_sentences, uncovered_table
from supplymix.tasks.report.trade_off import (
    against_cheapest,
    against_today,
    goes_by_worth,
    label_of,
    total_value_of,
    totals_table,
    units_counted,
)
from supplymix.tasks.report.view import (
    Table,
    View,
    filled_keys,
    key_headers,
    money,
    money_change,
    more_rows_note,
    offer_cells,
    percent,
    score_text,
    unit_price,
    units,
)
from supplymix.tasks.report.watch import watch_sentences

Row = dict[str, Any]

# The number of rows of a table that a summary shows.
ONE_SCREEN = 12


def award_view(result: Result, most_lines: int | None = ONE_SCREEN) -> View:
    """Build the summary that `run` and `show` print. `most_lines` limits each table's rows; None shows them all."""
    awarded = " from ".join(counted(result.allocation[noun].nunique(), noun) for noun in ("item", "supplier"))
    lead = uncovered_sentences(result)
    lead.append(f"Spend {money(result.spend, result.currency)} on {awarded}. {merit(result)} ({result.method}).")
    if result.bound is not None:
        lead.append(
            f"This plan reaches {result.objective:.5f}, and no plan can exceed {result.bound:.5f}. These two figures "
            "use grades that never quite reach 0 or 1, so they can differ a little from the score."
        )
    terms = list(terms_sentences(result))
    lead += [
        *against_cheapest(result),
        *against_today(result),
        *terms,
        *_version_notes(result),
        *watch_sentences(result.watch),
    ]
    tables = [*award_tables(result, most_lines), *criteria_tables(result), *rule_tables(result, most_lines)]
    title = f"{result.study}, version {result.version}"
    notes = [note] if (note := " ".join(aspiration_notes(result))) else []
    is_titled = bool(len(result.uncovered) or terms)  # a tender has too many tables to tell by their headers
    return View(title, lead, tables, notes, result.warnings, is_titled)


def merit(result: Result) -> str:
    """Return the figure that the plan was chosen by, as in 'Score 0.883' or 'Total value 850,300.00'."""
    if goes_by_worth(result):
        return f"Total value {money(total_value_of(result, result.criteria))}"
    return f"Score {score_text(result.score)}"


def _version_notes(result: Result) -> Iterator[str]:
    """Yield sentences that say whether the version was reused, and who approved it."""
    if result.reused:
        yield "Nothing has changed since this version was stored, so it is shown again. Add --force to make a new one."
    if result.approvals:
        last = result.approvals[-1]
        since = "" if result.approved else ", and since replaced by another approval"
        yield f"Approved by {last.by} on {last.at:%Y-%m-%d %H:%M} UTC{since}" + (f": {last.note}" if last.note else ".")


def _show_all_hint(result: Result) -> str:
    return f"supplymix show {result.version} --all"


# Who gets what


def with_shares(lines: pd.DataFrame, result: Result) -> pd.DataFrame:
    """Add to a result's order lines the column `share`: each line's part of its row of demand, as rules count it."""
    key, met = result.keys.demand, lines["quantity"] - lines.get(SURPLUS, 0)
    whole = met.groupby([lines[column] for column in key]).transform("sum")
    if len(result.uncovered):
        whole += lines[key].join(result.uncovered.set_index(key)["quantity"], on=key)["quantity"].fillna(0)
    return lines.assign(share=(met / whole).fillna(0))


def supplier_totals(allocation: pd.DataFrame) -> pd.DataFrame:
    """Sum order lines by supplier into `items`, `quantity` and `spend`. One unknown spend makes its sum unknown."""
    by_supplier = allocation.groupby(SUPPLIER)
    return by_supplier[ITEM].nunique().to_frame("items").join(by_supplier[["quantity", "spend"]].sum(skipna=False))


def largest_first(table: pd.DataFrame) -> pd.DataFrame:
    """Sort by spend, the largest first, and by quantity where the spend is equal or unknown."""
    return table.sort_values(["spend", "quantity"], ascending=False)


def award_tables(result: Result, most_lines: int | None) -> Iterator[Table]:
    """Yield what is uncovered, the order lines, and what the tender's terms did.

    If there are more than `most_lines` lines, the largest suppliers and the largest lines stand for them.
    """
    hint, most_rows = _show_all_hint(result), most_lines and most_lines // 2
    yield uncovered_table(result, most_lines, hint)
    lines = with_shares(with_spend_in_cents(result.allocation), result)
    if most_lines is not None and len(lines) > most_lines:
        yield _suppliers_table(result, most_lines // 2)
        lines = largest_first(lines).head(most_lines // 2)
    caption = more_rows_note(len(result.allocation), len(lines), "order lines", hint)
    if SUPPLIER_PRICE in lines and len(result.discounts):
        caption = f"The supplier's price is after discounts; the report's files give it before them. {caption}".strip()
    yield order_lines_table("Award", result, lines, {}, caption)
    yield from terms_tables(result, most_rows, hint)


def order_lines_table(
    title: str, result: Result, lines: pd.DataFrame, parts: Mapping[str, Callable[[Row], str]], caption: str
) -> Table:
    """Tabulate some of a result's order lines, with shares. `parts` has the columns before the spend, by header."""
    records = to_records(lines)
    keys, figures = filled_keys(result.keys, records), dict[str, Callable[[Row], str]]()
    without_scope = replace(keys, labels=tuple(label for label in keys.labels if label != OFFERED_FOR))
    if keys != without_scope and not result.allocation.duplicated(without_scope.offer).any():
        keys = without_scope
    figures["Quantity"] = lambda line: units(line["quantity"])
    if any(line.get(SURPLUS) for line in records):
        figures["Surplus"] = lambda line: units(line[SURPLUS]) if line[SURPLUS] else ""
    figures |= {"Share": lambda line: percent(line["share"]), **parts, "Spend": lambda line: money(line["spend"])}
    headers = [*key_headers(keys.offer_order), *figures]
    rows = [[*offer_cells(line, keys), *(cell(line) for cell in figures.values())] for line in records]
    table = Table(title, headers, rows, range(len(keys.offer_order), len(headers)), caption)
    return _with_supplier_price_column(table, lines)


def _with_supplier_price_column(table: Table, lines: pd.DataFrame) -> Table:
    """Add to a table of these order lines each unit price in its supplier's own currency, if they have that."""
    if SUPPLIER_PRICE not in lines:
        return table
    prices = [f"{unit_price(line[SUPPLIER_PRICE])} {line[SUPPLIER_CURRENCY]}" for line in to_records(lines)]
    return replace(
        table,
        headers=[*table.headers, "Supplier's price"],
        rows=[[*row, price] for row, price in zip(table.rows, prices, strict=True)],
        numeric=range(table.numeric.start, len(table.headers) + 1),
    )


def _suppliers_table(result: Result, most: int) -> Table:
    totals = largest_first(supplier_totals(with_spend_in_cents(result.allocation)))
    rows = [
        [row["supplier"], f"{row['items']:,}", units(row["quantity"]), money(row["spend"])]
        for row in to_records(totals.head(most).reset_index())
    ]
    caption = more_rows_note(len(totals), len(rows), "suppliers", _show_all_hint(result))
    return Table("Suppliers", ["Supplier", "Items", "Quantity", "Spend"], rows, range(1, 4), caption)


# The criteria


def worst_and_best(criterion: Row) -> tuple[float, float]:
    """Return a graded criterion's two bounds, the worse one first."""
    lower, upper = criterion["lower"], criterion["upper"]
    return (lower, upper) if criterion["goal"] == "max" else (upper, lower)


def has_range(criterion: Row) -> bool:
    """Tell whether a criterion is graded between two different bounds, and so can tell plans apart."""
    return criterion["lower"] is not None and bool(criterion["lower"] < criterion["upper"])


def criterion_formatter(criterion: Row, units_bought: float) -> Callable[[float], str]:
    """Return a function that formats a criterion's total as a buyer thinks of it: 1.29% rejected, not 514.5.

    Spend stays a total, as does every criterion if `units_bought` is 0.
    """
    if criterion["kind"] == "spend" or not units_bought:
        return figure
    if criterion["kind"] == "ratio" and max(criterion["value"], criterion["upper"] or 0) <= units_bought:
        decimals = _decimals_between(criterion, units_bought)
        return lambda total: _rate(total / units_bought, decimals)
    if criterion["kind"] == "rating":
        return lambda total: f"{total / units_bought:.2f}"
    return lambda total: figure(round_significant(total / units_bought, 4))


def _decimals_between(criterion: Row, units_bought: float) -> int:
    """Return how many decimals of a per cent it takes to tell a rate's bounds, and the middle between them, apart."""
    if not has_range(criterion):
        return 2
    span = 100 * (criterion["upper"] - criterion["lower"]) / units_bought
    return min(8, max(2, -math.floor(math.log10(span / 2))))


def _rate(fraction: float, decimals: int) -> str:
    """Format a fraction in per cent, with more decimals if it would otherwise show as 0.00%."""
    return f"{fraction:.{decimals}%}" if fraction >= 1e-4 or not fraction else f"{100 * fraction:.2g}%"


def criteria_tables(result: Result, per_unit: bool = True) -> Iterator[Table]:
    """Yield the total value in its parts if the plan goes by that, and the grades if it has any."""
    if goes_by_worth(result):
        yield totals_table(result)
    if result.score is not None:
        yield grades_table(result, per_unit)


def grades_table(result: Result, per_unit: bool = True) -> Table:
    """Build the table of each criterion's weight, bounds, value and grade, with today's value where it is known."""
    rows = []
    for position, criterion in enumerate(to_records(result.criteria)):
        units_bought = units_counted(result.allocation, criterion) if per_unit else 0
        show = criterion_formatter(criterion, units_bought)
        worst = best = grade = ""
        if criterion["satisfaction"] is not None:
            worst, best = map(show, worst_and_best(criterion))
            grade = f"{criterion['satisfaction']:.2f}"
        values = [show(criterion["value"])]
        if result.current:
            today = result.current.criteria.iloc[position]
            # The formatter divides by the plan's units, which may be more than today's split buys.
            is_average = units_bought and criterion["kind"] != "spend"
            values.insert(0, show(today["average"] * units_bought if is_average else today["value"]))
        weight = percent(criterion["weight"])
        rows.append([label_of(criterion), weight, worst, *values, best, grade, _grade_remark(criterion)])

    if not per_unit or result.allocation.empty:
        figures = "Figures are totals."
    elif (result.criteria["kind"] == "spend").any():
        figures = "Spend is a total, and the other figures are averages per unit bought."
    else:
        figures = "Figures are averages per unit bought."
    value_headers = ["Today", "Plan"] if result.current else ["Plan"]
    headers = ["Criterion", "Weight", "Worst", *value_headers, "Best", "Grade", ""]
    return Table(
        "Grades", headers, rows, range(1, len(headers) - 1), f"{figures} Grades run from 0 (worst) to 1 (best)."
    )


def _grade_remark(criterion: Row) -> str:
    """Say how a criterion's grade stands against its floor and its aspiration."""
    if criterion["satisfaction"] is None:
        return "not graded"
    if criterion["satisfaction"] < criterion["min_satisfaction"] - 1e-6:
        return "below floor"
    if criterion["shortfall"]:
        return f"short of {amount(criterion['aspiration'])}"
    if criterion["floor_binds"]:
        return "at floor"
    return "at aspiration" if criterion["aspiration_binds"] else ""


def aspiration_notes(result: Result) -> Iterator[str]:
    """Yield sentences on which aspirations changed the award, and what it would be without any."""
    if result.score_without_aspirations is None:
        return
    binding = [criterion for criterion in to_records(result.criteria) if criterion["aspiration_binds"]]
    if binding:
        grades = {criterion["aspiration"] for criterion in binding}
        whose = "its" if len(binding) == 1 else "their"
        aim = f"a grade of {amount(*grades)} ({whose} aspiration)" if len(grades) == 1 else "their aspirations"
        names = listed(map(label_of, binding))
        yield f"The plan first tries to lift {names} to {aim}, and only then follows the weights."
    spend = ""
    if result.spend is not None and result.spend_without_aspirations is not None:
        change = money_change(result.spend, result.spend_without_aspirations)
        spend = f"spend {money(result.spend_without_aspirations)} ({change}) and "
    yield f"With aspiration: 0 on every criterion, the plan would {spend}score {result.score_without_aspirations:.3f}."


# The rules


def rule_tables(result: Result, most: int | None) -> Iterator[Table]:
    """Yield the table of the rules, then that of up to `most` groups that go past a soft rule's limit."""
    yield _rules_table(result)
    yield _violations_table(result, most)


def rule_limits(rule: Mapping[str, Any]) -> str:
    """Format a rule's limits, as in "min 20% and max 70%"."""
    return " and ".join(f"{end} {_rule_value(rule, rule[end])}" for end in ("min", "max") if rule.get(end) is not None)


def _rule_value(rule: Mapping[str, Any], value: float | str) -> str:
    """Format a value in the terms of the rule's kind of limit, or name the column that it comes from."""
    return f"from the column {value}" if isinstance(value, str) else LIMIT_KINDS[rule["limit"]].format(value)


def _rules_table(result: Result) -> Table:
    has_costs, total_value = result.has_rule_costs, result.total_value
    rows = []
    for rule in to_records(result.rules):
        value = "" if rule["value"] is None else _rule_value(rule, rule["value"])
        row = [rule["name"], rule_limits(rule) + _whose_limit(rule, result.rule_groups) or "as stated", value]
        if has_costs:
            row.append(money_change(rule["spend_without"], result.spend))
            if goes_by_worth(result):
                row.append(money_change(rule["total_value_without"], total_value))
            else:
                row.append(
                    "unknown" if rule["score_without"] is None else f"{result.score - rule['score_without']:+.3f}"
                )
        rows.append([*row, _rule_remark(rule, result.rule_groups)])
    cost_headers = (
        ["Adds to spend", f"Adds to {'score' if total_value is None else 'total value'}"] if has_costs else []
    )
    headers = ["Rule", "Limit", "Plan", *cost_headers, ""]
    caption = ""
    if result.rule_groups["group"].notna().any():
        caption = "For a rule per item or supplier, Plan shows the tightest case."
    if has_costs and len(rows) > 1 and MAX_PREMIUM in set(result.rules["name"]):
        caption += f" A rule that makes the cheapest plan dearer also raises what {MAX_PREMIUM} allows."
    return Table("Rules", headers, rows, range(2, len(headers) - 1), caption.strip())


def _whose_limit(rule: Row, rule_groups: pd.DataFrame) -> str:
    """Name the group whose limit is shown, after a space, where the groups at or past a limit have different ones."""
    groups = rule_groups[rule_groups["rule"] == rule["name"]]
    if not (groups.groupby("end")["bound"].nunique() > 1).any():
        return ""
    shown = groups[(groups["value"] == rule["value"]) & (groups["bound"] == groups["end"].map(rule.get))]
    return f" for {shown['group'].iloc[0]}" if len(shown) else ""


def _rule_remark(rule: Row, rule_groups: pd.DataFrame) -> str:
    """Say whether the plan is at or past a rule's limit, and for which groups if their names are short."""
    groups = rule_groups[rule_groups["rule"] == rule["name"]]
    if rule["bent"]:
        state, groups = "past the limit", groups[groups["bent"]]
    else:
        state = "" if not rule["binds"] else "at the limit" if len(groups) else "shapes the award"
    names = groups["group"].dropna().unique().tolist()
    if not names:
        return state
    if len("".join(names[:3])) < 40:
        return f"{state} for {listed(names, 3)}"
    return f"{state} in {counted(len(names), 'group')}"


def _violations_table(result: Result, most: int | None) -> Table:
    rules = {rule["name"]: rule for rule in to_records(result.rules)}
    violations = result.rule_groups[result.rule_groups["bent"] & result.rule_groups["group"].notna()]
    rows = []
    for violation in to_records(violations.iloc[:most]):
        rule = rules[violation["rule"]]
        limit = f"{violation['end']} {_rule_value(rule, violation['bound'])}"
        rows.append([rule["name"], violation["group"], limit, _rule_value(rule, violation["value"])])
    caption = more_rows_note(len(violations), len(rows), "groups past a limit", _show_all_hint(result))
    return Table("Soft rules not met", ["Soft rule", "Not met for", "Limit", "Plan"], rows, range(3, 4), caption)
