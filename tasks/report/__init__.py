"""Shows results to people and to programs.

`view` defines plain-text tables and renders them in the terminal and as Markdown. `award`, `comparisons`, `analyses`
and `listings` build those tables, and `json_documents` builds the JSON. A version's full report is gathered in
`contents`, drawn by `page`, `charts` and `workbook`, and written by `files`.
"""
