"""Readers of instrument logs: tables and arrays of time, phase or frequency."""
