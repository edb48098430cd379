"""Versions in a DuckDB file."""
