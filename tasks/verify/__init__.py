"""The independent check: holds a plan against the input tables, with its own copy of every cost and limit."""
