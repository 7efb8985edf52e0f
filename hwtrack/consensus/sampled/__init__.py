"""Consensus on samples: the closed loop's nodes, steered by a beacon and by each other."""
