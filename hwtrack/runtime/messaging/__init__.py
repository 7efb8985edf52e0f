"""Versioned JSON messages over ZeroMQ."""
