"""Tracking a source as its samples come."""
