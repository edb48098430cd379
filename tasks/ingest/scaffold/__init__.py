"""The files that `supplymix init` writes: the starter study, or a draft that reads the user's own exports.

For a draft, `exports` samples each file, and `from_exports` decides which table each one holds. `deliveries`,
`offers` and `bid_comparison` draft that table's settings, from the steps in `any_table`, `names` (supplier and item),
`figures` (quantities and money) and `row_choices` (which rows count). `draft` collects settings, remarks and questions,
and writes them as study.yaml.
"""
