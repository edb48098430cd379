"""Watches the suppliers in the dated deliveries. Nothing here bears on an award.

`scorecards` sums each supplier's deliveries by period, and `adherence` sets them against the approved shares. `slips`
finds who has become worse, by the tests of `rate_shifts` and `price_shifts` on the `stretches` of latest deliveries.
"""
