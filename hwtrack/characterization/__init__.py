"""The main job: from a phase record to a fit, a checked tracker and a forecast."""
