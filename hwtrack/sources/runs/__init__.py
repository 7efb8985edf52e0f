"""Runs: measurements that are saved as they are made. docs/runs.md describes their files."""
