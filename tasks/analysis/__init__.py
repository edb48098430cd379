"""Questions about an award: what if, how firm, at what price, what a rule costs, and what has changed."""
