"""The optimisation model: variables, demand, order terms, costs and limits, compiled once to matrices."""
