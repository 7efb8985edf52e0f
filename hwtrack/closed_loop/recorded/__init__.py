"""Runs on disk: recording them, their history, and replaying them."""
