"""Fitting the three noise terms (r, q1, q2) to a record."""
