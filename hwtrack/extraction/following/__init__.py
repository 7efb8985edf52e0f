"""Mixing the tone down and following its phase."""
