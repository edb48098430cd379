"""What a given plan is worth: its costed order lines, its grades, its rules, and today's split beside it."""
