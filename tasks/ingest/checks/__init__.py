"""Checks across a study's tables and settings."""
