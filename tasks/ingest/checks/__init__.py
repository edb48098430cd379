"""Check a study's tables against one another and against its settings."""
