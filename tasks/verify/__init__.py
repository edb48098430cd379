"""The check stage: holds a result against the snapshot's tables, with none of the model's code."""
