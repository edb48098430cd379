"""Everything that calls the solver: the pay-off problems, the methods, whole units, and why no plan exists."""
