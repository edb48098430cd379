"""Sum delivery lines, in DuckDB, into columns of the offers.

The lines pass through these modules in order, and never through Python one by one:

- `loading` puts each file into a table, `file_N`, and types the cells that are plain.
- `typed_cells` types the rest, in the view `file_N_typed`. `time_zones` finds the day of a time with a zone.
- `line_status` unites the files in the view `classified`, which says of each line whether it counts.
- `summing` runs the steps above, and sums the lines by offer. `doubtful_lines` warns of those that stand out.
- `receipts` keeps the lines that count in a file, for later stages.
- `prices` estimates each offer's next price, from `price_cells` and the `price_index` that is fitted to them.
- `offers` merges the sums into the offers and the demand. In a tender, `todays_split` says on which offer they count.

`sites` has what these share where the lines are summed by the columns of `demand_by` too.
"""
