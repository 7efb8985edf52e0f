"""Noise beyond three terms: flicker, drift and periodic terms, and errors measured by horizon."""
