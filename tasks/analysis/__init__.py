"""The study solved again under other data or weights: scenarios, stress, and why an offer lost."""
