"""What running jobs share: messages, pacing, signals and workers."""
