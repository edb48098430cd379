"""A made-up tender that uses every kind of term, and is small enough to work by hand.

- Birch's bundle of discs costs 1,350, against 1,500 from Alder and 1,650 from Birch singly.
- Alder supplies the pads: 200 for Leeds at 2, and for York 40 at 1.90 and 60 at 2. Its minimum order of 100 clips, at
  200, beats 60 from Cedar at 540. Those goods cost 796, which earns 2%, or 15.92.
- Cedar has only 70 of the 100 seals, for 210.
- Each supplier pays 25 for York, and Leeds is waived. Alder's account costs 10.01.

That is 2,425.09. With Alder's discs too it would be (1,500 + 796) × 0.96 + 210 + 25 + 10.01 = 2,449.17.
"""

from support.studies import COST, write_study

SPEND = 2425.09
OFFERS = """\
supplier,item,site,bid,package,unit_price,capacity,min_order
Alder,Disc,,,,10,,
Alder,Disc,Leeds,air,,12,,
Alder,Pad,,,,2,,
Alder,Pad,York,,,1.9,40,
Alder,Clip,,,,2,,100
Birch,Disc,,,,11,,
Birch,Disc,Leeds,,both,9,,
Birch,Disc,York,,both,9,,
Cedar,Clip,,,,9,,
Cedar,Seal,York,,,3,70,
"""
DEMAND = """\
item,site,quantity
Disc,Leeds,100
Disc,York,50
Pad,Leeds,200
Pad,York,100
Clip,Leeds,60
Seal,York,100
"""
SETTINGS = {
    "name": "tender",
    "currency": "EUR",
    "demand_by": ["site"],
    "alternatives": "bid",
    "bundles": "package",
    "surplus": True,
    "shortfall": True,
    "charges": [
        {"name": "delivery", "per": ["supplier", "site"], "amount": 25, "waived_from": 500},
        {"name": "account", "where": {"supplier": ["Alder"]}, "amount": 10.01},
    ],
    "discounts": [{"name": "rebate", "supplier": "Alder", "tiers": {500: 0.02, 1000: 0.04}}],
}


def write_tender(folder="tender", offers=OFFERS, demand=DEMAND, **settings):
    """Write the tender's folder, with these settings in place of its own, and return its path."""
    return write_study({"cost": COST}, SETTINGS | settings, folder=folder, offers=offers, demand=demand)
