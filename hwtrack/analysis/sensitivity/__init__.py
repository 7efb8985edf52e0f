"""A crystal's sensitivity to acceleration."""
