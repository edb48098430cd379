"""The saving's range, the close calls, the idle winners and the warning of drift, on made-up histories."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from support.drifting_markets import COST, Market, drifting_market, monthly_lines
from support.history import history_study
from support.studies import award, cli, cli_json, evaluate

FALLING = [10 * 0.98**month for month in range(36)]
# Early is 5% cheaper in every month, but sold most when prices were high.
DRIFT = {
    "Early": [(900 - 25 * month, 0.95 * level) for month, level in enumerate(FALLING)],
    "Late": [(25 + 25 * month, level) for month, level in enumerate(FALLING)],
}
LATENESS = {"late": {"goal": "min", "ratio": ["units_late", "units_received"]}}


def run(lines, **history):
    return Market(lines, None).run(**history)


def warned(result, words):
    return [warning for warning in result.warnings if words in warning]


def test_average_prices_choose_wrongly_and_say_so():
    result = run(monthly_lines(DRIFT))
    assert set(award(result)) == {("Late", "Disc")}
    # Both sold the same number of units, so today's split pays 0.975 of what Late asks.
    true = 1 - 1 / 0.975
    assert result.evidence.like_for_like_saving == pytest.approx(true, abs=0.001)
    assert result.evidence.saving_low == pytest.approx(true * result.current.spend, rel=0.05)
    assert result.evidence.saving_high == result.saving > 0
    (warning,) = warned(result, "may not come true")
    assert "costs 2.6% more" in warning
    assert "Early is cheaper than Late for Disc" in warning


def test_like_for_like_chooses_rightly_and_claims_none_of_the_markets_fall():
    history_study(monthly_lines(DRIFT).to_csv(index=False), {"criteria": COST, "history": {"prices": "like-for-like"}})
    printed, result = cli("run", "study", "--no-track").stdout, cli_json("show")
    assert [line["supplier"] for line in result["allocation"]] == ["Early"]
    assert result["current"]["saving"] / result["current"]["spend"] == pytest.approx(1 - 0.95 / 0.975, abs=0.001)
    assert result["current"]["paid"] == pytest.approx(sum(q * p for lines in DRIFT.values() for q, p in lines))
    assert printed.count("saves") == 1
    assert result["warnings"] == []
    assert cli_json("replay", 1)["matches"]


def test_steady_prices_get_no_warning_and_a_range_of_nothing():
    result = run(monthly_lines({"Alder": [(100, 9)] * 12, "Birch": [(100, 10)] * 12}))
    assert (result.evidence.saving_low, result.saving, result.evidence.saving_high) == (1200, 1200, 1200)
    assert result.warnings == []


def test_under_average_a_saving_between_suppliers_of_different_times_is_doubted():
    result = run(monthly_lines({"Alder": [(100, 10)] * 12, "Birch": [(0, 0)] * 12 + [(100, 8)] * 12}))
    assert result.saving == 2400
    assert result.evidence.like_for_like_saving == 0
    assert warned(result, "like for like, the plan saves 0.0%")


def test_the_range_is_as_wide_as_the_textbook_interval():
    random, count = np.random.default_rng(0), 36
    prices = {name: level + random.normal(0, 0.3, count) for name, level in (("Alder", 9), ("Birch", 10))}
    result = run(monthly_lines({name: [(100, price) for price in sold] for name, sold in prices.items()}))
    # Birch's 3,600 units move, and each saves the difference of two means, in which a line counts half after a year.
    weights = 0.5 ** (np.arange(count) / 12)
    variance = sum(sold.var(ddof=1) for sold in prices.values()) * np.square(weights / weights.sum()).sum()
    half = 3600 * 1.96 * np.sqrt(variance)
    assert result.evidence.saving_high - result.evidence.saving_low == pytest.approx(2 * half, rel=0.25)
    assert result.evidence.close_calls.empty


@pytest.mark.slow
def test_among_equal_suppliers_the_range_takes_in_no_saving_at_all():
    """Choosing the luckiest of three for each of 40 items makes a saving that is many standard errors above 0."""
    result = drifting_market(0, items=40, spread=0).run(prices="like-for-like")
    assert result.evidence.saving_low <= 0 < 0.01 * result.current.spend < result.saving
    assert len(result.evidence.close_calls) >= 32


@pytest.mark.slow
def test_like_for_like_saves_more_and_claims_less_on_markets_with_a_known_truth():
    market = drifting_market(0, items=40)
    average, fair = market.run(), market.run(prices="like-for-like")
    true = market.true_saving(fair)
    assert true > market.true_saving(average)
    assert fair.saving / fair.current.spend - true < (average.saving / average.current.spend - true) / 2
    assert fair.evidence.saving_low < true * fair.current.spend < fair.evidence.saving_high


def test_one_delivery_each_gives_no_range_and_cannot_tell_the_winner():
    history_study(monthly_lines({"Alder": [(100, 9)], "Birch": [(100, 10)]}).to_csv(index=False))
    assert "too few deliveries to give that a range" in cli("run", "study", "--no-track").stdout
    evidence = cli_json("show")["evidence"]
    assert evidence["saving_range"] is None
    assert evidence["close_calls"] == [{"supplier": "Alder", "item": "Disc", "runner_up": "Birch", "spend": 1800}]


def test_a_close_call_is_one_within_the_noise():
    def wobbling(level, sign):
        return [(100, level + sign * (-1) ** month) for month in range(12)]

    near = monthly_lines({"Alder": wobbling(10, 1), "Birch": wobbling(10.1, -1), "Cedar": wobbling(15, 1)}, "Disc")
    far = monthly_lines({"Alder": wobbling(10, 1), "Birch": wobbling(13, -1)}, "Pad")
    result = run(pd.concat([near, far]))
    assert result.evidence.close_calls.to_numpy().tolist() == [["Alder", "Disc", "Birch", 36_000]]
    assert warned(result, "Alder over Birch for Disc")


@pytest.mark.parametrize(("late", "is_close"), [(2, True), (15, False)])
def test_a_lead_in_punctuality_may_be_chance_too(late, is_close):
    lines = monthly_lines({"Alder": [(100, 10)] * 30, "Birch": [(100, 10)] * 30})
    lines["due_date"] = lines["delivery_date"].mask(lines.index.isin([0, *range(30, 30 + late)]), "2020-01-01")
    result = evaluate(LATENESS, deliveries=lines.to_csv(index=False))
    assert set(award(result)) == {("Alder", "Disc")}
    assert len(result.evidence.close_calls) == is_close


def test_quotes_are_no_matter_of_chance():
    offers = "supplier,item,unit_price\nEarly,Disc,5\nLate,Disc,5.01\n"
    evidence = evaluate(COST, deliveries=monthly_lines(DRIFT).to_csv(index=False), offers=offers).evidence
    assert (evidence.prices, evidence.saving_low, len(evidence.close_calls)) == (None, None, 0)


@pytest.mark.parametrize(("months", "is_idle"), [(24, True), (25, False)])
def test_a_winner_with_no_delivery_for_a_year_is_flagged(months, is_idle):
    lines = monthly_lines({"Alder": [(100, 9)] * months, "Birch": [(100, 10)] * 36})
    history_study(pd.concat([lines, monthly_lines({"Alder": [(1, 1)] * 36}, "Pad")]).to_csv(index=False))
    result = cli_json("run", "study", "--no-track")
    idle = {"supplier": "Alder", "item": "Disc", "last_delivery": "2023-12-15", "spend": 54_000}
    assert result["evidence"]["idle_awards"] == [idle | {"last_delivery_of_any_item": "2024-12-15"}] * is_idle
    assert any("Alder for Disc (last on 2023-12-15)" in warning for warning in result["warnings"]) == is_idle
    assert cli_json("show")["evidence"] == result["evidence"]
    cli_json("report", "--html", "page.html")
    assert ("Winners that have not delivered for a year" in Path("page.html").read_text()) == is_idle


def test_a_winner_turns_idle_while_nothing_else_changes():
    history_study(monthly_lines({"Alder": [(100, 9)] * 6}).to_csv(index=False), {"history": {"months": 36}})
    first, later = (cli_json("run", "study", "--no-track", "--as-of", day) for day in ("2023-06-14", "2023-06-15"))
    assert later["reused"]
    for result, is_idle in ((first, False), (later, True)):
        assert len(result["evidence"]["idle_awards"]) == is_idle
        assert any("for a year or more" in warning for warning in result["warnings"]) == is_idle


def test_a_mistyped_year_makes_nobody_idle():
    lines = pd.concat([monthly_lines({"Alder": [(100, 9)] * 12}), monthly_lines({"Birch": [(100, 9)] * 12}, "Pad")])
    lines.iloc[-1, -1] = "2092-12-15"
    assert run(lines).evidence.idle_awards.empty


def test_a_formula_that_adds_an_amount_is_not_scaled_by_the_drift():
    lines, formulas = monthly_lines(DRIFT).to_csv(index=False), {"unit_price": "2 * unit_price + 100"}
    result = evaluate(COST, {"formulas": formulas}, deliveries=lines)
    true = 1 - (2 * FALLING[-1] + 100) / (2 * 0.975 * FALLING[-1] + 100)
    assert result.evidence.like_for_like_saving == pytest.approx(true, rel=0.02)


def test_one_dear_unit_hardly_widens_the_range():
    lines = drifting_market(0, items=1, noise=0.005, walk=0, lines=(30, 30)).lines
    sample = lines.iloc[[0]].assign(quantity=1, unit_price=100, delivery_date="2025-02-01")
    without, beside = (run(version, prices="like-for-like") for version in (lines, pd.concat([lines, sample])))
    widths = [result.evidence.saving_high - result.evidence.saving_low for result in (without, beside)]
    assert widths[1] < 2 * widths[0]


def test_the_range_reaches_a_true_saving_that_shrinkage_understates():
    lines = monthly_lines({"Alder": [(100, 10)] * 36, "Birch": [(0, 0)] * 30 + [(100, 5)] * 6})
    result = run(lines, prices="like-for-like", shrinkage=5)
    assert result.evidence.saving_high / result.current.spend == pytest.approx(1 - 4200 * 5 / (36_000 + 3000))
