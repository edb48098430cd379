"""Business rules as groups of offers, and how a plan stands against them."""
