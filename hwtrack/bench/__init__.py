"""Bench tools: plots, instrument floors, datasheet masks and export."""
