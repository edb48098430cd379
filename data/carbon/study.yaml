# A study of cost against CO2: three parts and four suppliers.
# Every figure is made up, the footprints and the freight factors too. Replace them all before you decide anything.
#
#   offers.csv      a row for each supplier and item, with the price and the product's footprint in kg of CO2 a unit.
#   demand.csv      how much of each item to buy, and what one unit weighs.
#   suppliers.csv   the distance to your site, and the freight factor of the route in kg of CO2 a tonne-kilometre.

currency: EUR
method: total-value    # the least spend, plus the worth of the CO2

formulas:
  freight_kg: weight_kg / 1000 * distance_km * freight_factor
  co2_t: (footprint_kg + freight_kg) / 1000

criteria:
  cost: {label: Cost, goal: min, value: spend}
  CO2: {goal: min, value: co2_t, unit: t, worth: 100}    # a carbon price of 100 EUR a tonne

# A cap on the tonnes. To use it, remove the "# " at the start of the next two lines.
# rules:
#   - {name: carbon cap, limit: total, of: CO2, max: 300}
