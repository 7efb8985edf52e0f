"""The simulator's numerical tools: random clocks and compiled loops."""

import numpy as np
from numpy.typing import NDArray

Samples = NDArray[np.complex64]
