"""Read CSV, workbooks, Parquet and data frames into rows of text cells, and YAML into plain data."""
