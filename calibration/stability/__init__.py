"""Measures of stability: the Allan family with its bounds, and phase noise."""
