"""Keeps versions in a DuckDB file: `access` opens it, `write` adds to it, `read` reads it, `migrations` shape it."""
