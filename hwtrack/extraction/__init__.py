"""From samples or a log to a phase record."""
