"""Leaderless arrays: nodes that agree on frequency and phase with their neighbours."""
