"""What a real bench adds to ideal radios. `sim:` sources and software N210s share all of it."""
