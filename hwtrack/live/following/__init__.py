"""Following the phase points of one link: its trackers, lock, noise and score."""
