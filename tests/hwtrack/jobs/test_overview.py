import numpy as np

import hwtrack
from hwtrack.jobs.overview import overview_of


def test_a_last_step_of_one_point_is_no_spike(tmp_path):
    """Under white phase noise, a mean over 20 points is 20 times quieter than one point."""
    time_error_s = np.random.default_rng(3).normal(0, 1e-9, 20 * 980 + 1)
    time_error_s[-2:] = -1.5e-9, 1.5e-9
    np.savetxt(tmp_path / "log.txt", time_error_s)
    options = hwtrack.SourceOptions(kind="time", rate_hz=1.0)
    hwtrack.acquire(str(tmp_path / "log.txt"), tmp_path / "run", options)

    frequency = np.array(overview_of(tmp_path / "run").frequency)

    assert np.count_nonzero(~np.isnan(frequency)) == 980
    assert np.nanmax(abs(frequency)) < 5 * np.sqrt(2) * 1e-9 / 20
