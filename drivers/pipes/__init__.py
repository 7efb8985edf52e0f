"""Standard input, named pipes and serial devices, as sources of samples or of readings."""
