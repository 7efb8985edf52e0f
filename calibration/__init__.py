"""The mathematics of a clock: phase records, noise models, deviations, the fit, the profile."""
