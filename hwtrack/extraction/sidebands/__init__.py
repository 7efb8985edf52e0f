"""The phase and amplitude of every sample, and their spectra."""
