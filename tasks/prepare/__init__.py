"""From the snapshot's tables to what the model needs: measures, weights, and what can be ordered."""
