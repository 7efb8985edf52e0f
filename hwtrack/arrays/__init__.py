"""Tracking all the links of an array together, and steering beams and nulls with the result."""
