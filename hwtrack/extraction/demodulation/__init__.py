"""Mixing a tone that has been found down to phase points."""
