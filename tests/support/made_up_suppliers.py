"""Made-up deliveries whose truth is known: every supplier is steady, but for those that are told to slip."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from supplymix.tasks import duck
from supplymix.tasks.watch.slips import slips_in

LAST_DAY = np.datetime64("2025-12-31")


@dataclass(frozen=True)
class World:
    """Each supplier makes `earlier` deliveries over two years, and then `recent` ones over `recent_days`."""

    suppliers: int = 3
    earlier: int = 200
    recent: int = 50
    recent_days: int = 182
    late: float = 0.2
    bad_lots: float = 0.1
    items: int = 4
    lines: int = 1  # the most lines of one delivery, which are late and bad together
    mix_shifts: bool = False  # items differ in lateness, rejects and price, and recent orders favour the worst
    ends_by_due_date: bool = False  # so that the last days hold only what was late
    sole_suppliers: bool = False
    price_noise: float = 0.02
    drift: float = 0.0  # of the market, in a year
    market_jump: float = 0.0  # of all prices, on some recent day
    repricing_days: int | None = None  # how long a supplier holds its price list, on average
    slipping: int = 1  # how many suppliers, from the first on, have their recent deliveries multiplied by these:
    late_times: float = 1.0
    bad_lots_times: float = 1.0
    price_times: float = 1.0


def made_up_receipts(world, seed):
    """Return the lines, with the columns of the view `receipts`."""
    random = np.random.default_rng(seed)
    each = world.earlier + world.recent
    supplier = np.repeat(np.arange(world.suppliers), each)
    is_recent = np.tile(np.arange(each) >= world.earlier, world.suppliers)
    size, slipped = len(supplier), is_recent & (supplier < world.slipping)
    ago = np.where(
        is_recent, random.integers(0, world.recent_days, size), world.recent_days + random.integers(0, 730, size)
    )
    late_draw, lot_draw = random.random((2, size))
    delay = random.integers(1, 11, size)

    of = np.repeat(np.arange(size), random.integers(1, world.lines + 1, size))
    supplier, is_recent, slipped, ago = supplier[of], is_recent[of], slipped[of], ago[of]
    place, hardness = random.random(len(of)), np.ones(world.items)
    if world.mix_shifts:
        place, hardness = place ** np.where(is_recent, 0.4, 2.0), np.linspace(0.25, 1.75, world.items)
    item = (place * world.items).astype(int)
    is_late = late_draw[of] < world.late * hardness[item] * np.where(slipped, world.late_times, 1)
    is_bad = lot_draw[of] < world.bad_lots * hardness[item] * np.where(slipped, world.bad_lots_times, 1)
    quantity = np.ceil(random.lognormal(4, 1.5, len(of)))
    rejected = random.binomial(quantity.astype(int), np.where(is_bad, random.beta(1, 4, size)[of], 0.002))

    price = np.log(10.0 * (1 + item)) + random.normal(0, 0.05, (world.suppliers, world.items))[supplier, item]
    price += _market(world, random, supplier, ago) + random.normal(0, world.price_noise, len(of))
    day, delay = LAST_DAY - ago, is_late * delay[of]
    return pd.DataFrame(
        {
            "supplier": np.array([f"Supplier {number + 1}" for number in range(world.suppliers)])[supplier],
            "item": (item + world.sole_suppliers * world.items * supplier).astype(str),
            "day": day + delay if world.ends_by_due_date else day,
            "due": day if world.ends_by_due_date else day - delay,
            "quantity": quantity,
            "value": quantity * np.exp(price) * np.where(slipped, world.price_times, 1),
            "rejected": rejected.astype(float),
            "is_late": is_late,
            "is_return": False,
            "rate_change": 1.0,
        }
    )


def _market(world, random, supplier, ago):
    """Return each line's log price level: the market's, as of its supplier's last price list, which is 2% off."""
    days = np.arange(730 + world.recent_days)
    level = world.drift * days / 365 + world.market_jump * (days >= 730 + random.integers(world.recent_days))
    if not world.repricing_days:
        return level[days[-1] - ago]
    reprices = random.random((world.suppliers, len(days))) < 1 / world.repricing_days
    listed = np.maximum.accumulate(reprices * days, axis=1)[supplier, days[-1] - ago]
    return level[listed] + random.normal(0, 0.02, reprices.shape)[supplier, listed]


def slips_of(lines, sightings=(), connection=None):
    """Return the slips that a run would find in these lines."""
    connection = connection or duck.connect()
    connection.register("made_up", lines)
    connection.execute(
        "CREATE OR REPLACE TABLE receipts AS SELECT * REPLACE (day::DATE AS day, due::DATE AS due) FROM made_up"
    )
    return slips_in(connection, sightings)


def slips_by_run(world, runs, first_seed=0):
    """Return, for each of so many independent runs, the (supplier, measure) pairs that slipped."""
    with duck.connect() as connection:
        connection.execute("SET threads = 1")
        found = (slips_of(made_up_receipts(world, first_seed + run), (), connection) for run in range(runs))
        return [{(slip.supplier, slip.measure) for slip in slips} for slips in found]
