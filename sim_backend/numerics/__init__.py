"""The simulator's numerical tools: random clocks and compiled loops."""

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.complex64]

# A burst is interpolated from this many of its samples on each side.
REACH_SAMPLES = 8
