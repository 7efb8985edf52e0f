"""The constants and geometry of a moving node."""

import math

import numpy as np

from calibration.arrays import Floats

LIGHT_M_S = 299_792_458.0
GRAVITY_M_S2 = 9.80665


def unit_vector(direction: tuple[float, ...]) -> Floats:
    """`direction` with length 1, unless it is zero."""
    return np.array(direction) / (math.hypot(*direction) or 1.0)
