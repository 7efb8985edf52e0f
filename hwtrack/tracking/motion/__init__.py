"""Tracking a link whose transmitter moves and carries an accelerometer."""
