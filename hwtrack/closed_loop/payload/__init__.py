"""The data that an array carries: its waveforms, their sources, and where they go."""
