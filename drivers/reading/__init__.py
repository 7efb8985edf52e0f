"""What all file readers share: options, limits, and the bytes of a file or archive."""
