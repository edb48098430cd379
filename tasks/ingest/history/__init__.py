"""Delivery lines, summed in DuckDB into columns of the offers."""
