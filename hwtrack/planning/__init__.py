"""Forecasting an array before it is built: its errors, its beams and its nulls."""
