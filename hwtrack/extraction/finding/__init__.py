"""Finding the tone, and planning the filter for it."""
