"""The papers, reproduced: one module for each, on a shared framework."""
