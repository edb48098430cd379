"""The docs' examples run, and their figures are today's."""

import re

import pytest

from supplymix import evaluate
from support.paper import case_arguments
from support.studies import CASE, ROOT, STARTER, award, cli, cli_json, copy_study, doc_code, published


def test_the_readme_shows_what_the_demo_prints():
    (shown,) = doc_code("README.md", "text")
    assert cli("demo", "--no-track").stdout.startswith(shown.removesuffix("...\n"))


def test_the_python_example(capsys):
    (example,), (printed,) = doc_code("docs/reference/python.md"), doc_code("docs/reference/python.md", "text")
    exec(example, {})
    assert capsys.readouterr().out == printed


def test_the_study_example_runs_on_the_starters_tables(tmp_path):
    study = copy_study(STARTER, tmp_path / "brakes")
    (study / "study.yaml").write_text(doc_code("docs/how-to/write-a-study.md", "yaml")[0])
    assert evaluate(study).criteria.set_index("name")["upper"]["late"] == pytest.approx(3600)


def test_the_rules_example_runs_on_the_starters_tables(tmp_path):
    study = copy_study(STARTER, tmp_path / "brakes")
    with (study / "study.yaml").open("a") as settings:
        settings.write(doc_code("docs/how-to/rules.md", "yaml")[0])
    assert len(evaluate(study).rules) == 7


def test_the_scenarios_example_runs_on_the_starters_tables(tmp_path):
    study = copy_study(STARTER, tmp_path / "brakes")
    with (study / "study.yaml").open("a") as settings:
        settings.write(doc_code("docs/how-to/what-if.md", "yaml")[0])
    assert {it["status"] for it in cli_json("scenarios", study, "--no-track")["scenarios"]} == {"optimal"}


def case_study_rows():
    result = evaluate(**case_arguments())
    weights, bounds, outcome = (published(it, 0) for it in ("table4_weights", "table9_bounds", "table10_results"))
    for it in result.criteria.itertuples():
        theirs = bounds.loc[it.name].to_dict() | outcome.loc[it.name].to_dict()
        yield (
            f"| {it.name} | {it.weight:.4f} ({weights['weight'][it.name]:.4f}) | {it.lower:.1f} ({theirs['lower']:g}) "
            f"| {it.upper:.1f} ({theirs['upper']:g}) | {it.value:.1f} ({theirs['hyperbolic_value']:.1f}) "
            f"| {it.satisfaction:.2f} ({theirs['hyperbolic_grade']:.2f}) |"
        )
    continuous, whole = award(result), award(evaluate(CASE))
    for offer, quantity in published("table11_plans", [0, 1])["hyperbolic"].sort_index(level=1).items():
        if quantity or offer in continuous:
            ours = f"{continuous.get(offer, 0):.1f} | {whole.get(offer, 0):.0f}"
            yield f"| {offer[1]} | {offer[0]} | {quantity:.0f} | {ours} |"


def test_the_case_study_page():
    page = (ROOT / "docs/research/case-study.md").read_text(encoding="utf-8").splitlines()
    assert [row for row in case_study_rows() if row not in page] == []


def comparison_rows():
    for it in cli_json("compare", CASE, "--no-track")["methods"]:
        least = min(it["criteria"], key=lambda criterion: criterion["satisfaction"])["satisfaction"]
        yield f"| `{it['method']}` | {it['score']:.4f} | {least:.2f} | {it['spend']:,.0f} |"


def test_the_methods_page():
    page = (ROOT / "docs/how-to/choose-a-method.md").read_text(encoding="utf-8").splitlines()
    assert [row for row in comparison_rows() if row not in page] == []


@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
            assert anchor in [re.sub(r"[^\w -]", "", it).lower().replace(" ", "-") for it in headings]
