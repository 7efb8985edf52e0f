"""What an array's nodes send and hear: pulses, frames, beacons, and a common time."""
