"""Finding the tone, and designing the filter for it."""
