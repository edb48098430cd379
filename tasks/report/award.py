"""A result as a buyer reads it: who gets what, the spend, the grades, and what fell short."""

from collections.abc import Callable, Iterator
from typing import Any

from supplymix.schemas.results import Result
from supplymix.schemas.tables import to_records
from supplymix.schemas.text import amount, counted, figure, listed
from supplymix.tasks.evaluate.rule_status import shown
from supplymix.tasks.report.view import Table, View, money, more_rows_note, percent, units

ONE_SCREEN = 12


def award_view(result: Result, most_lines: int | None = ONE_SCREEN) -> View:
    """With more than `most_lines` order lines, the award is summed by supplier and only the largest are listed."""
    allocation = result.allocation
    title = f"{result.study}, version {result.version}"
    awarded = " from ".join(counted(allocation[noun].nunique(), noun) for noun in ("item", "supplier"))
    lead = [f"Spend {money(result.spend, result.currency)} on {awarded}. Score {result.score:.3f} ({result.method})."]
    if result.bound is not None:
        lead.append(f"On the smooth curve it reaches {result.objective:.5f}, and no plan passes {result.bound:.5f}.")
    lead += [*against_today(result), *_standing(result)]
    tables = [*award_tables(result, most_lines), grades_table(result), *rule_tables(result, most_lines)]
    return View(title, lead, tables, list(aspiration_notes(result)), result.warnings)


def against_today(result: Result) -> Iterator[str]:
    if not (today := result.current):
        return
    spend = f"costs {money(today.spend)} and " if today.spend is not None else ""
    saving = "" if result.saving is None or not today.spend else f" The plan {_saving(result.saving, today.spend)}."
    yield f"Today's split {spend}scores {today.score:.3f}.{saving}"
    if today.paid and result.spend is not None and money(today.paid) != money(today.spend):
        saving = _saving(today.paid - result.spend, today.paid)
        yield f"At the prices that were really paid it costs {money(today.paid)}; against that, the plan {saving}."
    if new := result.allocation["item"].nunique() - today.items:
        yield f"For {counted(new, 'item')} with no current supplier, today's figures are the plan's."


def _saving(saving: float, of: float) -> str:
    if abs(saving) < 0.005:
        return "costs the same"
    share = f"({abs(saving) / of:.1%})"
    return f"saves {money(saving)} {share}" if saving > 0 else f"costs {money(-saving)} more {share}"


def _standing(result: Result) -> Iterator[str]:
    if result.reused:
        yield "Nothing has changed, so this is the stored version. --force makes a new one."
    if result.approvals:
        last = result.approvals[-1]
        since = "" if result.approved else ", and since replaced by another approval"
        yield f"Approved by {last.by} on {last.at:%Y-%m-%d %H:%M} UTC{since}" + (f": {last.note}" if last.note else ".")


def award_tables(result: Result, most_lines: int | None) -> Iterator[Table]:
    lines = result.allocation.assign(share=lambda it: it["quantity"] / it.groupby("item")["quantity"].transform("sum"))
    total, hint = len(lines), f"supplymix show {result.version} --all"
    if most_lines is not None and total > most_lines:
        yield _suppliers_grid(result, most_lines // 2, hint)
        lines = lines.sort_values(["spend", "quantity"], ascending=False).head(most_lines // 2)
    rows = [
        [line["item"], line["supplier"], units(line["quantity"]), percent(line["share"]), money(line["spend"])]
        for line in to_records(lines)
    ]
    caption = more_rows_note(total, len(rows), "order lines", hint)
    yield Table("Award", ["Item", "Supplier", "Quantity", "Share", "Spend"], rows, range(2, 5), caption)


def _suppliers_grid(result: Result, most: int, hint: str) -> Table:
    groups = result.allocation.groupby("supplier")
    totals = groups[["quantity", "spend"]].sum(skipna=False).assign(items=groups.size())
    rows = [
        [row["supplier"], f"{row['items']:,}", units(row["quantity"]), money(row["spend"])]
        for row in to_records(totals.sort_values(["spend", "quantity"], ascending=False).head(most).reset_index())
    ]
    caption = more_rows_note(len(totals), len(rows), "suppliers", hint)
    return Table("Suppliers", ["Supplier", "Items", "Quantity", "Spend"], rows, range(1, 4), caption)


def grades_table(result: Result, per_unit: bool = True) -> Table:
    bought = result.allocation["quantity"].sum() if per_unit else 0
    rows, today = [], result.current.criteria if result.current else None
    for position, row in enumerate(to_records(result.criteria)):
        show = criterion_formatter(row, bought)
        worst, best = (row["lower"], row["upper"]) if row["goal"] == "max" else (row["upper"], row["lower"])
        graded = ["", show(row["value"]), "", ""]
        if row["satisfaction"] is not None:
            graded = [show(worst), show(row["value"]), show(best), f"{row['satisfaction']:.2f}"]
        if today is not None:
            graded.insert(
                1,
                show(
                    today["average"][position] * bought
                    if bought and row["kind"] != "spend"
                    else today["value"][position]
                ),
            )
        rows.append([row["label"] or row["name"], percent(row["weight"]), *graded, _state(row)])
    caption = "Averages per unit bought" + (
        ", but spend in total" if (result.criteria["kind"] == "spend").any() else ""
    )
    caption = caption if bought else "Totals"
    headers = ["Criterion", "Weight", "Worst", *["Today"] * (today is not None), "Plan", "Best", "Grade", ""]
    return Table(
        "Grades", headers, rows, range(1, len(headers) - 1), f"{caption}. A grade is 0 at the worst and 1 at the best."
    )


def criterion_formatter(criterion: dict[str, Any], bought: float) -> Callable[[float], str]:
    """1.29% rejected, not 514.5."""
    if criterion["kind"] == "spend" or not bought:
        return figure
    if criterion["kind"] == "ratio" and max(criterion["value"], criterion["upper"] or 0) <= bought:
        return lambda total: (
            f"{total / bought:.2%}" if total / bought >= 1e-4 or not total else f"{100 * total / bought:.2g}%"
        )
    if criterion["kind"] == "rating":
        return lambda total: f"{total / bought:.2f}"
    return lambda total: figure(float(f"{total / bought:.4g}"))


def _state(criterion: dict[str, Any]) -> str:
    if criterion["satisfaction"] is None:
        return "not graded"
    if criterion["satisfaction"] < criterion["min_satisfaction"] - 1e-6:
        return "below floor"
    if criterion["shortfall"]:
        return f"short of {amount(criterion['aspiration'])}"
    return "at floor" if criterion["floor_binds"] else "at aspiration" if criterion["aspiration_binds"] else ""


def aspiration_notes(result: Result) -> Iterator[str]:
    if result.score_without_aspirations is not None:
        binding = result.criteria[result.criteria["aspiration_binds"]]
        names = listed(binding["label"].fillna(binding["name"]))
        change = ""
        if result.spend is not None and result.spend_without_aspirations is not None:
            change = f" ({result.spend_without_aspirations - result.spend:+,.2f})"
        yield (
            f"Aspirations bind on {names}. Without any, the spend would be "
            f"{money(result.spend_without_aspirations)}{change} and the score {result.score_without_aspirations:.3f}."
        )


def rule_tables(result: Result, most: int | None) -> Iterator[Table]:
    costed, rows = result.rules["score_without"].notna().any(), []
    for rule in to_records(result.rules):
        kind, own = rule["limit"], result.rule_groups[result.rule_groups["rule"] == rule["name"]]
        limits = " and ".join(f"{end} {shown(kind, rule[end])}" for end in ("min", "max") if rule[end] is not None)
        places = own["group"][own["bent"] | (not rule["bent"])].dropna().unique()
        state = "bends" if rule["bent"] else "binds" if rule["binds"] else ""
        state += (
            ""
            if not len(places)
            else f" for {listed(places, 3)}"
            if len("".join(places[:3])) < 40
            else f" in {counted(len(places), 'group')}"
        )
        row = [rule["name"], limits or "as stated", "" if rule["value"] is None else shown(kind, rule["value"])]
        if costed:
            known = rule["spend_without"] is not None and result.spend is not None
            row.append(f"{result.spend - rule['spend_without']:+,.2f}" if known else "unknown")
            row.append("unknown" if rule["score_without"] is None else f"{result.score - rule['score_without']:+.3f}")
        rows.append([*row, state])
    headers = ["Rule", "Limit", "Plan", *["Adds to spend", "to score"] * bool(costed), ""]
    caption = "Of a rule's groups, the one nearest its limit or furthest past it." * bool(
        result.rule_groups["group"].count()
    )
    yield Table("Rules", headers, rows, range(2, len(headers) - 1), caption)

    kinds = result.rules.set_index("name")["limit"]
    bent = to_records(result.rule_groups[result.rule_groups["bent"] & result.rule_groups["group"].notna()])
    cells = [
        [
            it["rule"],
            it["group"],
            f"{it['end']} {shown(kinds[it['rule']], it['bound'])}",
            shown(kinds[it["rule"]], it["value"]),
        ]
        for it in bent[:most]
    ]
    caption = more_rows_note(len(bent), len(cells), "bends", f"supplymix show {result.version} --all")
    yield Table("Bends", ["Rule that bends", "For", "Limit", "Plan"], cells, range(3, 4), caption)
