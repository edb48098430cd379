"""Turn the layouts of real exports and bid sheets into one tidy table, before any cell is typed.

`reshape` applies a table's settings in order. `bidders` holds those for a column, a block or a file for each bidder,
and `documents` those for fields that a document states once for all its lines. Each step takes a `Sheet` and returns
one that still knows where its cells came from, so that a fault names the cell that the user must mend.
"""
