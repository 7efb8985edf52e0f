"""Checking a tracker on data that it was not fitted to."""
