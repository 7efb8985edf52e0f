"""Motion and clocks written straight from the equations, apart from the simulator."""

import numpy as np


def clock_noise_s(clock, period_s, count, random):
    covariance = clock.process_noise(period_s)
    steps = random.standard_normal((count, 2)) @ np.linalg.cholesky(covariance).T
    frequency = np.cumsum(steps[:, 1]) - steps[:, 1]
    return np.cumsum(steps[:, 0] + period_s * frequency)


LIGHT_M_S = 299_792_458.0


def paper_matrices(t, q1=1e-22, q2=1e-23, q3=4e-2, gamma=1e-10, c=LIGHT_M_S):
    """F and C(T) of Brown, David and Bidigare, equations 16 and 22 to 28."""
    g, walk = gamma * q3, 2 * q2 + gamma**2 * q3
    terms = [
        [[2 * q1, 0, 0], [0, walk, g], [0, g, q3]],
        [[0, walk, g], [walk, 2 * g / c, q3 / c], [g, q3 / c, 0]],
        [[walk, 1.5 * g / c, q3 / 2 / c], [1.5 * g / c, q3 / c**2, 0], [q3 / 2 / c, 0, 0]],
        [[g / c, q3 / 2 / c**2, 0], [q3 / 2 / c**2, 0, 0], [0, 0, 0]],
        [[q3 / 4 / c**2, 0, 0], [0, 0, 0], [0, 0, 0]],
    ]
    noise = sum(np.array(term) * t ** (k + 1) / (k + 1) for k, term in enumerate(terms))
    return np.array([[1, t, t * t / 2 / c], [0, 1, t / c], [0, 0, 1]]), noise


def write_log(path, time_s, readings, header="time_s,ax_m_s2,ay_m_s2,az_m_s2"):
    table = np.column_stack([time_s, readings])
    np.savetxt(path, table, fmt="%.6f", delimiter=",", header=header, comments="")
    return path
