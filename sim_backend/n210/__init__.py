"""Software N210s: the radio's UDP protocol on loopback, for unmodified libuhd to open."""
