"""The feasible set, the pay-off problems, the methods and the solver."""
