"""The docs' examples run, their figures are today's, and their links lead somewhere."""

import re
from pathlib import Path

import pytest

from supplymix import evaluate
from support.pages import assert_outputs_match, code_blocks, follow, is_shown
from support.paper import case_arguments
from support.studies import CASE, ROOT, STARTER, award, cli, cli_json, copy_study, doc_code, published

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
HOW_TOS = sorted(DOCS.glob("how-to/*.md"))


def page_name(page):
    return page.relative_to(ROOT).as_posix()


def yaml_examples(page):
    return [block.text for block in code_blocks(DOCS / "how-to" / page) if block.language == "yaml"]


def starter_with(settings):
    """Return a copy of the starter study with these lines added to its settings."""
    study = copy_study(STARTER, "brakes")
    with (study / "study.yaml").open("a", encoding="utf-8") as file:
        file.write(settings)
    return study


@pytest.mark.slow
def test_the_readme_shows_what_the_demo_prints():
    (shown,) = doc_code("README.md", "text")
    assert is_shown(shown, cli("demo", "--no-track").stdout)


@pytest.mark.parametrize("page", HOW_TOS, ids=page_name)
def test_a_how_to_does_what_it_shows(page):
    copy_study(STARTER, "brakes")
    outputs = follow(page)
    assert outputs or page.name == "scms.md"  # Its data is not shipped; test_real_data.py compares its output.
    assert_outputs_match(outputs)


@pytest.mark.parametrize(
    ("shown", "matches"),
    [
        ("a\nb\nc\n", True),
        ("a\n...\n", True),
        ("...\nb\n...\n", True),
        ("a\nb\n", False),
        ("a\nb\nc\n...\n", False),
        ("c\n...\na\n", False),
        ("a\n.\nc\n", False),
        ("", False),
    ],
)
def test_shown_output_may_leave_out_only_what_it_marks(shown, matches):
    assert is_shown(shown, "a\nb  \nc\n") is matches


def test_the_example_of_pinned_bounds_pins_a_tenth_of_the_units():
    study = copy_study(STARTER, "brakes")
    (study / "study.yaml").write_text(yaml_examples("versions.md")[0])
    assert evaluate(study).criteria.set_index("name")["upper"]["late"] == pytest.approx(3600)


@pytest.mark.slow
def test_the_rules_to_copy_hold_together():
    assert len(evaluate(starter_with(yaml_examples("rules.md")[1])).rules) == 8 + 1  # and max_premium


@pytest.mark.slow
def test_every_example_scenario_has_a_plan():
    scenarios = cli_json("scenarios", starter_with(yaml_examples("what-if.md")[0]), "--no-track")["scenarios"]
    assert {scenario["status"] for scenario in scenarios} == {"optimal"}


def test_the_example_of_overlapping_exports_counts_a_line_once():
    header = "Receipt,Line,supplier,item,quantity,unit_price,delivery_date\n"
    Path("study/exports").mkdir(parents=True)
    Path("study/exports/january.csv").write_text(header + "1,1,A,Bolt,10,2,2025-01-31\n")
    Path("study/exports/february.csv").write_text(header + "1,1,A,Bolt,10,2,2025-01-31\n2,1,A,Bolt,5,2,2025-02-20\n")
    (example,) = [text for text in yaml_examples("delivery-history.md") if "exports/" in text]
    Path("study/study.yaml").write_text(example)
    assert award(evaluate("study")) == {("A", "Bolt"): 15}


def case_study_rows():
    result = evaluate(**case_arguments())
    weights, bounds, outcome = (published(name, 0) for name in ("table4_weights", "table9_bounds", "table10_results"))
    for row in result.criteria.itertuples():
        theirs = bounds.loc[row.name].to_dict() | outcome.loc[row.name].to_dict()
        yield (
            f"| {row.name} | {row.weight:.4f} ({weights['weight'][row.name]:.4f}) "
            f"| {row.lower:.1f} ({theirs['lower']:g}) | {row.upper:.1f} ({theirs['upper']:g}) "
            f"| {row.value:.1f} ({theirs['hyperbolic_value']:.1f}) "
            f"| {row.satisfaction:.2f} ({theirs['hyperbolic_grade']:.2f}) |"
        )
    continuous, whole = award(result), award(evaluate(CASE))
    for offer, quantity in published("table11_plans", [0, 1])["hyperbolic"].sort_index(level=1).items():
        if quantity or offer in continuous:
            ours = f"{continuous.get(offer, 0):.1f} | {whole.get(offer, 0):.0f}"
            yield f"| {offer[1]} | {offer[0]} | {quantity:.0f} | {ours} |"


def comparison_rows():
    for result in cli_json("compare", CASE, "--no-track")["methods"]:
        least = min(criterion["satisfaction"] for criterion in result["criteria"])
        yield f"| `{result['method']}` | {result['score']:.4f} | {least:.2f} | {result['spend']:,.0f} |"


@pytest.mark.slow
@pytest.mark.parametrize("rows", [case_study_rows, comparison_rows])
def test_the_case_study_page(rows):
    page = (DOCS / "research" / "case-study.md").read_text(encoding="utf-8").splitlines()
    assert [row for row in rows() if row not in page] == []


def prose(page):
    """Return a page's text without its code blocks."""
    return re.sub(r"(?ms)^```.*?^```$", "", page.read_text(encoding="utf-8"))


def links(page):
    """Return the file and the anchor, which may be empty, of each link within the project."""
    found = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page))
    return [((page.parent / file).resolve() if file else page, anchor) for file, anchor in found]


def anchors(page):
    headings = re.findall(r"(?m)^#+ (.*)", prose(page))
    return [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_links_lead_somewhere(page):
    broken = [
        f"{target}#{anchor}"
        for target, anchor in links(page)
        if not target.exists() or (anchor and anchor not in anchors(target))
    ]
    assert broken == []


def test_the_readme_links_to_every_page():
    readme, *others = PAGES
    linked = {target for target, _ in links(readme)}
    assert [page_name(page) for page in others if page.resolve() not in linked] == []
