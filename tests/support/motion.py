"""Motion and clocks written straight from the equations, apart from the simulator."""

import numpy as np


def clock_noise_s(clock, period_s, count, random):
    covariance = clock.process_noise(period_s)
    steps = random.standard_normal((count, 2)) @ np.linalg.cholesky(covariance).T
    frequency = np.cumsum(steps[:, 1]) - steps[:, 1]
    return np.cumsum(steps[:, 0] + period_s * frequency)
