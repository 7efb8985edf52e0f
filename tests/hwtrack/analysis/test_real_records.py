import numpy as np
import pytest

import hwtrack
from benchmarks import real_records
from calibration.arrays import wrap_rad

# The flicker and drift of these clocks must pay at the longest update period.
BETTER = [
    "Hermes-Lite, clean part",
    "RTL-SDR on a VOR",
    "OCXO",
    "Strontium clock",
    "Moku, input 1",
    "CNT-91",
]
# Their noise is steady, so a model of the first half must foresee the second with no adapting.
STEADY = ["RTL-SDR on a VOR", "Counter's floor", "Moku, 1 − 2", "CNT-91", "DCF77 at F1JEK"]
# One grows quieter halfway, and the other fades.
UNSTEADY = ["OCXO", "WWV, fading"]


@pytest.mark.slow
@pytest.mark.parametrize("name", real_records.RECORDS)
def test_steady_records_are_foreseen_and_none_does_worse_than_the_plain_filter(data, name):
    results = [one for one in real_records.results(real_records.load(name)) if one.long_enough]
    assert max(result.against_plain for result in results) <= 1.02
    assert name not in BETTER or results[-1].against_plain < 0.98
    if name in STEADY + UNSTEADY:
        assert all(result.row.fits_model for result in results) == (name in STEADY)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["RTL-SDR on a VOR", "OCXO"])
def test_a_streaming_tracker_keeps_its_band_with_the_first_halfs_profile(data, name):
    record = real_records.load(name)
    first, second = record.part(0, len(record) // 2), record.part(len(record) // 2, len(record))
    tracker = hwtrack.Tracker.from_profile(hwtrack.characterize(first).profile)
    run = tracker.update_many(second.time_s, wrap_rad(second.phase_rad))
    assert run.locked[2:].all()
    assert np.mean(np.abs(run.error_rad) <= run.band95_rad) == pytest.approx(0.95, abs=0.005)
    stated_rad2, measured_rad2 = run.error_variance_rad2[2:].mean(), np.mean(run.error_rad[2:] ** 2)
    assert stated_rad2 == pytest.approx(measured_rad2, rel=0.05)
