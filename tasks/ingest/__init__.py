"""Files or data frames, to typed tables, to a snapshot in DuckDB."""
