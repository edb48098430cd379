"""The files that `supplymix init` writes: the starter study, or a draft that reads the user's own exports.

For a draft, `exports` samples each file, `grouping` tells what it holds, and `from_exports` puts the study together.
`deliveries`, `offers` and `bid_comparison` each draft one table, from the steps in `any_table`, `names` (supplier and
item), `figures` (quantities and money) and `row_choices` (which rows count). `draft` collects settings, remarks and
questions, and writes them as study.yaml.
"""
