"""A command's whole work, from its sources to its files."""
