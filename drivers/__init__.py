"""Samples in and out: radios, capture files, instrument logs and sample streams."""
