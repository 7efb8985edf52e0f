"""Forecasts of an array's errors, beams and nulls."""
