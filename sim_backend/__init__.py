"""Simulated clocks, channels and radios behind the `drivers` interfaces."""
