"""Unwrapping a record, and finding and mending its glitches."""
