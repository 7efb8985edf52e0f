"""The parts of the tracking check: replays, the choice of a model, and scores."""
