"""The files that `supplymix init` writes: the starter study, or a draft that reads the user's own exports.

For a draft, `exports` samples each file, and `from_exports` decides which table each one holds. `tables` drafts that
table's settings, with the help of `names` (supplier and item), `figures` (quantities and money), `row_choices` (which
rows count) and `bid_comparison` (a column for each bidder). `draft` collects settings, remarks and questions, and
writes them as study.yaml.
"""
