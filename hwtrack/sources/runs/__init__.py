"""Runs: measurements that are saved as they are made. docs/files.md describes their files."""
