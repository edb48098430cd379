"""How often made-up suppliers are said to have slipped, with and without cause. `make bench` runs this.

It prints the tables of docs/research/watching.md. Name `few`, `many`, `lateness` or `others` to get only that one.
"""

import sys
import zlib
from dataclasses import replace
from functools import partial
from itertools import product
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from support.made_up_suppliers import World, slips_by_run

STICKY = {"repricing_days": 180, "drift": 0.08}
STEADY = {
    "plain": World(),
    "3% late, 2% bad lots, 60 earlier deliveries": World(late=0.03, bad_lots=0.02, earlier=60),
    "up to 6 lines a delivery, late and bad together": World(lines=6),
    "orders move to harder, dearer items": World(mix_shifts=True),
    "the same among 40 items, with up to 3 lines": World(mix_shifts=True, items=40, lines=3),
    "busy last 3 weeks, export ends by due date": World(recent_days=21, ends_by_due_date=True),
    "sticky price lists in a market that rises 8% a year": World(**STICKY),
    "all prices jump 10% on one day": World(market_jump=0.1),
    "lines together, moving orders and sticky prices at once": World(lines=6, mix_shifts=True, **STICKY),
}
OTHERS = {
    "late from 10% to 50%, in 12 deliveries": ("lateness", World(late=0.1, late_times=5, recent=12, recent_days=44)),
    "late from 10% to 20%, in 100 deliveries": ("lateness", World(late=0.1, late_times=2, recent=100, earlier=400)),
    "bad lots from 10% to 30%": ("rejects", World(bad_lots_times=3)),
    "bad lots from 10% to 50%": ("rejects", World(bad_lots_times=5)),
    "price up 5%, with 2% noise": ("price", World(price_times=1.05)),
    "the same for a sole supplier": ("price", World(price_times=1.05, sole_suppliers=True)),
    "price up 10%, among sticky price lists": ("price", World(price_times=1.1, repricing_days=180)),
    "price up 20%, the market also rising 8% a year": ("price", World(price_times=1.2, **STICKY)),
}


def simulated(world, runs):
    """Return the slips of so many runs. Each world has seeds of its own, on which no constant was chosen."""
    return slips_by_run(world, runs, first_seed=10**6 + zlib.crc32(repr(world).encode()))


def caught(world, measure, runs):
    """Return the share of the slipping suppliers that are named for this measure."""
    slipping = {(f"Supplier {number + 1}", measure) for number in range(world.slipping)}
    return f"{sum(len(run & slipping) for run in simulated(world, runs)) / runs / world.slipping:.0%}"


def row(*cells):
    print("|", " | ".join(cells), "|", flush=True)


def alarms(suppliers, runs):
    row("steady suppliers", f"{suppliers} suppliers, {runs} runs")
    for name, world in STEADY.items():
        row(name, f"{sum(map(bool, simulated(replace(world, suppliers=suppliers), runs))) / runs:.1%}")


def lateness():
    """All the suppliers slip, which gives more trials: one's test of lateness does not depend on another's lines."""
    sizes = [(3, 365, 70), (3, 21, 70), (50, 365, 6), (50, 21, 6)]
    row("late", "earlier deliveries", *(f"{n} suppliers, {days} days, {n * runs} trials" for n, days, runs in sizes))
    for late, earlier in product((0.05, 0.1, 0.2, 0.3, 0.4), (100, 500)):
        world, cells = World(late=late, late_times=2, earlier=earlier), []
        for n, days, runs in sizes:
            cells.append(caught(replace(world, suppliers=n, slipping=n, recent_days=days), "lateness", runs))
        row(f"{late:.0%} to {2 * late:.0%}", str(earlier), *cells)


def others():
    row("slip", "one of 3 suppliers, 100 runs")
    for name, (measure, world) in OTHERS.items():
        row(name, caught(world, measure, 100))


TABLES = {"few": partial(alarms, 3, 300), "many": partial(alarms, 50, 100), "lateness": lateness, "others": others}

if __name__ == "__main__":
    for name in sys.argv[1:] or TABLES:
        TABLES[name]()
        print()
