# The case of P. Pandey, B. J. Shah and H. Gajjar, "A fuzzy goal programming approach for selecting sustainable
# suppliers", Benchmarking 24(5), 2017, doi:10.1108/BIJ-11-2015-0110: its Tables 3 and 5.
# Three misprints in Table 5 are corrected; docs/research/case-study.md lists them.

name: case-study
method: hyperbolic

criteria:
  URP:  {label: Rejected units,         group: economic,       goal: min, ratio: [units_rejected, units_received]}
  UDLP: {label: Late units,             group: economic,       goal: min, ratio: [units_late, units_received]}
  PC:   {label: Product cost,           group: economic,       goal: min, share: unit_price}
  CUR:  {label: Capacity utilisation,   group: economic,       goal: max, ratio: [units_received, yearly_output]}
  TC:   {label: Transport cost,         group: economic,       goal: min, share: transport_cost}
  FDC:  {label: Demand flexibility,     group: service,        goal: max, rating: demand_flexibility}
  WR:   {label: Waste reduction,        group: lean,           goal: max, rating: waste_reduction}
  JIT:  {label: Just in time,           group: lean,           goal: max, rating: just_in_time}
  TECH: {label: Technology,             group: lean,           goal: max, rating: technology}
  REC:  {label: Recycling,              group: sustainability, goal: max, rating: recycling}
  # The paper's lower bound for GRP depends on how its solver broke a tie; ours would be 21580.
  GRP:  {label: Green packaging,        group: sustainability, goal: max, rating: green_packaging, lower: 20000}
  EMT:  {label: Eco-friendly materials, group: sustainability, goal: max, rating: eco_materials}
  CR:   {label: Conflict resolution,    group: service,        goal: max, rating: conflict_resolution}
