"""Finding the outliers and steps of a whole record."""
