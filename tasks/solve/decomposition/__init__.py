"""The structured path: the same LPs and the same optima, by decomposing over the items where few rows link them."""
