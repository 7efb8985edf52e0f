"""The parts of `bench_faults`: drawing a bench, making its capture, and scoring the result."""
