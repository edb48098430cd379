# A tender for packaging: five items at three plants, and four bidders. Every name and figure is made up.
#
#   offers.csv      a row for each bid. An empty site is a bid for any plant. "bid" tells a supplier's alternatives
#                   apart, and rows with the same "package" win together or not at all.
#   demand.csv      how much of each item each plant needs.
#   suppliers.csv   each bidder's delivery fee, the order from which it is waived, and its minimum order value.

currency: EUR
method: total-value    # the least spend, plus the worth of the rejects

criteria:
  cost: {label: Cost, goal: min, value: spend}
  rejects: {label: Rejects, goal: min, value: reject_rate, unit: rejected units, worth: 2}

demand_by: [site]
alternatives: bid
bundles: package
surplus: true      # more than is needed may be bought, where that is the better plan
shortfall: true    # if an item cannot be had in full, buy what there is and say so

charges:
  - {name: delivery, per: [supplier, site], amount: delivery_fee, waived_from: free_from}
  - {name: printing plates, per: [supplier, item], where: {plates: [needed]}, amount: 1500}

discounts:
  - {name: Alder rebate, supplier: Alder Board, tiers: {40000: 0.02, 80000: 0.04, 120000: 0.05}}
  - {name: Cedar range, supplier: Cedar Films, basis: items, tiers: {2: 0.03}}

rules:
  - {name: minimum order value, limit: goods, per: supplier, min: minimum_value, if_any: true}
  - {name: reach, limit: count, of: site, per: supplier, where: {supplier: [Birch Pack]}, max: 2}

scenarios:
  Lyon grows: {scale: [{column: quantity, by: 1.3, where: {site: [Lyon]}}]}
  no Cedar: {exclude: {supplier: [Cedar Films]}}
