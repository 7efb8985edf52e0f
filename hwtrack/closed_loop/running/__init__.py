"""Running nodes on radios, simulated or real, and carrying their messages."""
