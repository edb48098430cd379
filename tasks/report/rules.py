"""How a result stands against its rules."""

from collections.abc import Iterator

from supplymix.schemas.results import Result
from supplymix.schemas.text import counted, listed
from supplymix.tasks.evaluate.rule_status import shown
from supplymix.tasks.report.documents import records
from supplymix.tasks.report.view import Grid, left_out


def rule_grids(result: Result, most: int | None) -> Iterator[Grid]:
    costed, rows = result.rules["score_without"].notna().any(), []
    for rule in records(result.rules):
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
    yield Grid("Rules", headers, rows, range(2, len(headers) - 1), caption)

    kinds = result.rules.set_index("name")["limit"]
    bent = records(result.rule_groups[result.rule_groups["bent"] & result.rule_groups["group"].notna()])
    cells = [
        [
            it["rule"],
            it["group"],
            f"{it['end']} {shown(kinds[it['rule']], it['bound'])}",
            shown(kinds[it["rule"]], it["value"]),
        ]
        for it in bent[:most]
    ]
    caption = left_out(len(bent), len(cells), "bends", f"supplymix show {result.version} --all")
    yield Grid("Bends", ["Rule that bends", "For", "Limit", "Plan"], cells, range(3, 4), caption)
