"""Slips are found where made-up suppliers have them, and seldom where they have none."""

from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy.stats import hypergeom

from supplymix.tasks.watch.rate_shifts import permutation_tail
from support.made_up_suppliers import World, made_up_receipts, slips_by_run, slips_of


def daily(days, supplier="A", item="Bolt", late=False, rejected=0.0, price=1.0, quantity=100.0):
    """Return a line for each of these days. Each figure is one value, or one for each day."""
    day = pd.Timestamp("2024-01-01") + pd.to_timedelta(np.asarray(days), "D")
    lines = pd.DataFrame({"supplier": supplier, "item": item, "day": day, "quantity": quantity, "is_late": late})
    due = lines["day"] - pd.to_timedelta(lines["is_late"].astype(int), "D")
    return lines.assign(due=due, value=price * lines["quantity"], rejected=rejected, is_return=False, rate_change=1.0)


def found(*parts, sightings=()):
    return slips_of(pd.concat(parts), sightings)


DAYS = np.arange(150)
IS_RECENT = DAYS >= 100
WORSE = np.where(IS_RECENT, 4, 1) > DAYS % 10


@pytest.mark.parametrize(("earlier", "before", "recent", "after"), [(200, 40, 50, 20), (500, 10, 12, 4), (90, 0, 6, 3)])
def test_the_tail_of_lateness_is_that_of_fishers_test(earlier, before, recent, after):
    counts, total = np.array([earlier - before, before, recent - after, after], float), earlier + recent
    exact = hypergeom(total, before + after, recent)
    tail = permutation_tail(np.array([0.0, 1, 0, 1]), counts, 2, np.full(4, recent / total))
    assert exact.sf(after) + exact.pmf(after) / 5 < tail < exact.sf(after - 1)


def test_the_tail_of_bad_lots_is_that_of_every_draw():
    shares = np.random.default_rng(1).beta(0.5, 6, 20)
    shares[-5:] = np.sort(shares)[[-1, -2, -4, -6, -9]] * 1.01
    sums = np.array([sum(drawn) for drawn in combinations(shares, 5)])
    exact = (sums >= shares[-5:].sum() - 1e-12).mean()
    assert exact < 0.1
    assert permutation_tail(shares, np.ones(20), 15, np.full(20, 0.25)) == pytest.approx(exact, rel=0.25)


@pytest.mark.slow
def test_steady_suppliers_raise_an_alarm_in_under_one_run_in_twenty():
    awkward = World(lines=6, mix_shifts=True, repricing_days=180, drift=0.08, ends_by_due_date=True)
    runs = [*slips_by_run(World(), 50), *slips_by_run(awkward, 50, 50), *slips_by_run(World(suppliers=50), 10, 100)]
    assert sum(map(bool, runs)) < 0.05 * len(runs)


@pytest.mark.slow
@pytest.mark.parametrize("days", [365, 21])
def test_a_doubling_of_lateness_from_three_in_ten_is_caught(days):
    runs = slips_by_run(World(late=0.3, late_times=2, recent_days=days), 25)
    assert sum(("Supplier 1", "lateness") in run for run in runs) >= 20


def test_a_slip_gives_its_figures():
    (late,) = found(daily(DAYS, late=WORSE), daily(DAYS, "B", late=DAYS % 10 == 0))
    assert (late.supplier, late.measure, late.before, late.after) == ("A", "lateness", 0.1, 0.4)
    assert (late.deliveries, late.earlier_deliveries, str(late.since), str(late.until)) == (
        50,
        100,
        "2024-04-10",
        "2024-05-29",
    )
    (rejects,) = found(daily(DAYS, rejected=20.0 * WORSE))
    assert (
        rejects.summary == "A had on average 8.00% rejected in its last 50 deliveries, against 2.00% in the 100 before."
    )


def test_one_shipment_or_one_lot_is_no_slip():
    steady = daily(DAYS, late=DAYS % 10 == 0, rejected=1.0 * (DAYS % 10 == 0))
    truck = daily([150] * 40, item=[f"Part {n % 4}" for n in range(40)], late=True, rejected=50.0)
    assert found(steady, truck) == ()
    assert found(steady, daily([150], quantity=1e6, rejected=1e6, price=10.0)) == ()


def test_a_move_to_a_harder_and_dearer_item_is_no_slip():
    is_hard = np.where(IS_RECENT, DAYS % 5 > 0, DAYS % 5 == 0)
    late = is_hard & (np.cumsum(is_hard) % 4 > 0)
    assert found(daily(DAYS, late=late)), "as one item, it would be"
    assert found(daily(DAYS, item=np.where(is_hard, "Casting", "Bolt"), late=late, price=1.0 + 9 * is_hard)) == ()


def test_late_deliveries_that_trail_after_the_last_order_are_no_slip():
    lines = daily(np.repeat(np.arange(60), 5), late=np.arange(300) % 5 == 0)
    lines["due"] = lines["day"]
    assert found(lines.assign(day=lines["day"] + pd.to_timedelta(12 * lines["is_late"], "D"))) == ()


def test_a_supplier_that_has_long_stopped_is_not_tested():
    assert found(daily(DAYS, late=WORSE), daily([400], "B")) == ()
    assert found(daily(DAYS, late=WORSE), daily([40_000], "B")), "a date in the future is no sign of that"


def test_a_price_slips_only_beyond_the_market():
    risen = np.where(DAYS >= 115, 1.1, 1.0)
    (slip,) = found(daily(DAYS, price=risen), daily(DAYS, "B", price=2.0))
    assert (slip.supplier, slip.after, slip.deliveries) == ("A", pytest.approx(1.1), 35)
    assert slip.summary.endswith("Against other suppliers' prices the rise is 10.0%.")
    assert found(daily(DAYS, price=risen), daily(DAYS[::7], "B", price=2 * risen[::7])) == ()
    assert found(daily(DAYS), daily(DAYS, "B", price=1 / risen)) == (), "A's own prices have not risen"
    drift = 1.002**DAYS
    assert (
        found(
            daily(DAYS, price=drift),
            daily(DAYS[:110], "B", price=drift[:110]),
            daily(DAYS[110:], "C", price=3 * drift[110:]),
        )
        == ()
    )


@pytest.mark.parametrize("rival_days", [0, 60])
def test_a_sole_suppliers_rise_is_told(rival_days):
    (slip,) = found(daily(DAYS, price=np.where(IS_RECENT, 1.05, 1)), daily(DAYS[:rival_days], "B"))
    assert slip.summary == (
        "A charged 5.0% more for the same items in its last 50 deliveries than in the 100 before, "
        "above all for Bolt (+5.0%). No other supplier has delivered them since."
    )


WEEKS = np.arange(50)


def stepped(*steps, **line):
    """Return weekly lines whose price is multiplied by each (week, factor) from that week on."""
    price = np.prod([np.ones(50), *(np.where(week <= WEEKS, factor, 1) for week, factor in steps)], axis=0)
    return daily(7 * WEEKS, price=price, **line)


def test_a_rise_weighs_by_spend_and_names_its_items():
    pins = stepped((38, 1.5), item="Pin", quantity=5.0)
    assert found(stepped((38, 0.95), quantity=1e4), pins) == ()
    assert found(stepped(quantity=1e4), pins) == ()
    assert found(stepped(quantity=1e4)[:36:4], pins) == (), "the bolts have not come since"
    trifles = [stepped(item=f"Part {n}", quantity=5.0) for n in range(5)]
    (slip,) = found(stepped((38, 1.12), quantity=975.0), *trifles)
    assert slip.after == pytest.approx(1.117), "117 more on 1,000"
    (slip,) = found(stepped((38, 1.1), quantity=300.0), stepped((38, 1.2), item="Nut"), stepped(item="Pin"))
    assert slip.after == pytest.approx(1.1), "30 and 20 more on 500"
    assert "above all for Bolt (+10.0%) and Nut (+20.0%)." in slip.summary


def test_a_rise_on_one_of_the_items_that_take_turns_is_told():
    items = np.array(["Bolt", "Nut", "Pin", "Washer"])[WEEKS % 4]
    (slip,) = found(daily(7 * WEEKS, item=items, price=np.where((WEEKS >= 30) & (items == "Bolt"), 1.1, 1)))
    assert slip.after == pytest.approx(1 + 5 * 0.1 / slip.deliveries)
    assert "above all for Bolt (+10.0%)." in slip.summary


@pytest.mark.parametrize(
    ("own", "rivals"),
    [
        ([(12, 1.05), (38, 1.1)], []),
        ([(12, 0.95), (38, 1.1)], []),
        ([(38, 1.1)], [(15, 0.95)]),
        ([(20, 1.1), (40, 1.1)], []),
        ([(13, 1.1), (26, 1.1), (39, 1.1)], []),
        ([(week, 1.006) for week in WEEKS], []),
    ],
)
def test_earlier_steps_hide_no_plain_rise(own, rivals):
    assert [slip.supplier for slip in found(stepped(*own), stepped(*rivals, supplier="B"))] == ["A"]


def test_taking_turns_to_follow_a_rising_market_is_no_slip():
    assert found(stepped((10, 1.1), (38, 1.1)), stepped((22, 1.1), supplier="B")) == ()


@pytest.mark.parametrize("weeks", [3, 4, 5, 12, 36])
def test_an_exact_rise_is_told_exactly(weeks):
    (slip,) = found(stepped((50 - weeks, 1.1)))
    assert (slip.after, slip.deliveries) == (pytest.approx(1.1), weeks)


def weekly_news(lines, days):
    """Watch the lines as of each of these days, as the store would remember it, and return the days that had news."""
    sightings, news = [], []
    for day in days:
        for slip in slips_of(lines[lines["day"] <= pd.Timestamp("2024-01-01") + pd.Timedelta(days=day)], sightings):
            news += [] if slip.number else [day]
            sightings.append(replace(slip, number=slip.number or len(news)))
    return news


def test_a_slip_is_news_once_and_again_only_if_it_worsens_or_comes_back():
    days = np.arange(700)
    assert len(weekly_news(daily(days, late=days % 10 < np.where(days >= 200, 5, 1)), range(210, 420, 14))) == 1
    worse_still = daily(days, late=days % 10 < np.array([1, 5, 10])[np.digitize(days, [200, 300])])
    assert weekly_news(worse_still, [249, 299, 349, 399]) == [249, 349]
    twice = daily(days, late=days % 10 < np.where((days // 50 == 4) | (days >= 650), 6, 1))
    assert weekly_news(twice, [249, 249, 256, 699]) == [249, 699]


@pytest.mark.parametrize(("second", "noise"), [(28, 0), (36, 0), (36, 0.01)])
def test_each_rise_of_a_price_is_news_once(second, noise):
    lines = pd.concat([stepped((20, 1.1), (second, 1.15)), stepped(supplier="B")])
    lines["value"] *= np.random.default_rng(0).lognormal(0, noise, len(lines))
    first_told, second_told = weekly_news(lines, range(7 * 20, 7 * 50, 14))
    assert first_told < 7 * second < second_told <= 7 * (second + 8)


def test_the_order_of_the_lines_changes_nothing():
    lines = made_up_receipts(World(lines=3, late_times=4, price_times=1.2), 0)
    assert len(slips := slips_of(lines)) >= 2
    assert slips_of(lines.sample(frac=1, random_state=0)) == slips
