"""Jobs for worker processes, which must be able to import them."""

import os
from pathlib import Path


def troubled(job):
    """The square of a number, a ValueError for a negative one, or a sudden death."""
    if job == "always dies":
        os._exit(1)
    if isinstance(job, Path):
        if not job.exists():
            job.touch()
            os._exit(1)
        return "survived"
    if job < 0:
        raise ValueError(f"{job} is negative.")
    return job**2
