# A starter study with made-up data: three brake parts and four suppliers.
# Put your own rows in the CSV files, run `supplymix check` on this folder, then `supplymix run`.
#
#   offers.csv      a row for each supplier and item. An empty capacity is no limit.
#   demand.csv      how much of each item to buy.
#   suppliers.csv   what holds for all of a supplier's offers. Optional.
#   priorities.csv  how much each criterion matters to each expert; an empty cell abstains.
#                   Or delete it and give every criterion a number, such as `weight: 3`.
#
# Ratings and priorities are terms: VL, L, M, MH, H, VH (very low, low, medium, medium high, high, very high).

# name: brakes       # shown in results; the default is this folder's name
currency: EUR        # a label: nothing is converted
quantities: whole    # or continuous, for kilograms or litres

# A criterion has a goal (min or max) and one way to measure each offer:
#   value: a         column a as it is; `spend` is unit_price plus transport_cost
#   ratio: [a, b]    column a divided by column b
#   rating: a        the term in column a
criteria:
  cost:
    label: Cost
    goal: min
    value: spend
  rejects:
    label: Rejected units
    goal: min
    ratio: [units_rejected, units_received]
    missing: worst   # a supplier with no deliveries yet counts as the item's worst
    # min_satisfaction: 0.6   # a hard floor on the grade, which runs from 0 (worst) to 1 (best)
  late:
    label: Late units
    goal: min
    ratio: [units_late, units_received]
    missing: worst
  green:
    label: Sustainability
    goal: max
    rating: sustainability
    # Every criterion is first lifted to a grade of 0.5 if it can be, whatever its weight.
    # 0 lets this one count by its weight alone.
    aspiration: 0

# rules:
#   - {name: at most 70% of an item, limit: share, per: [item, supplier], max: 0.7}
#   - {name: two sources, limit: suppliers, per: item, min: 2}

# For `supplymix scenarios`.
# scenarios:
#   without Alder: {exclude: {supplier: [Alder Castings]}}
#   demand up:     {scale: [{column: quantity, by: 1.2}]}
