"""What Python users get in place of flags and printing: keywords, their errors, and plots."""
