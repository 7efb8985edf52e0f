"""Moving nodes: tracking aided by an accelerometer, and the crystal's sensitivity."""
