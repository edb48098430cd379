"""The structured path: the same LPs and the same optima, found quickly where few rows tie the items together."""
