"""Read a study's exchange rates, and settle which columns hold money and which currency each amount is in."""
