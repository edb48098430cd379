"""Shows results to people and to programs.

`view` defines plain-text tables and renders them in the terminal and as Markdown. `award`, `comparisons`, `analyses`
and `listings` build those tables, and `json_documents` builds the JSON. A version's full report is gathered in
`contents`, drawn by `page`, `charts` and `workbook`, and written by `files`. `quotas` rounds the award to per
cents. `bid_sheets` chooses what each supplier is sent, `bid_workbook` draws it and `bid_folder` writes it. Every
workbook's cells are made by `sheets`.
"""
