"""Read a table from an SQL query.

`query` is what the rest of ingest uses. It checks the SQL with `statement`, finds the URL with `url`, takes the rows
from `stream`, and makes text of them with `cells`. `engines` knows how databases differ, and `failures` what their
errors mean. SQLAlchemy is imported only when a query is run.
"""
