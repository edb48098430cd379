"""What crosses a hand-off between stages."""
