"""What all radios share: a worker process that drives one, and its supervision."""
