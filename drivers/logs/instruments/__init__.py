"""Instrument files that are more than a table."""
