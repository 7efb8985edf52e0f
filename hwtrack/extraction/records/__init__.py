"""Making phase records, from samples or logs, and storing them."""
