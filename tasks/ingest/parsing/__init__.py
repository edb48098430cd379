"""From cells of text to typed tables."""
