import numpy as np
import pytest

from hwtrack.studies.accelerometer import AccelerometerParameters, run
from hwtrack.studies.runner import Runner

KEYS = ("end_rms_deg", "mean_rms_deg", "end_beam_db", "end_null_db")
REFERENCE = {"without": (28.19, 11.12, 9.066, -6.67), "with": (3.664, 2.388, 9.984, -23.89)}


@pytest.fixture(scope="module")
def reproduction():
    return run(AccelerometerParameters(unaided_periods_s=(0.2, 0.5, 1.0)), Runner(30, workers=1))


@pytest.mark.slow
@pytest.mark.parametrize("case", REFERENCE)
def test_the_covariance_gives_the_reference_values(reproduction, case):
    found = [reproduction.numbers[case]["covariance"][key] for key in KEYS]
    np.testing.assert_allclose(found, REFERENCE[case], rtol=8e-4)  # half a digit of 6.67


@pytest.mark.parametrize("case", REFERENCE)
def test_monte_carlo_gives_them_too(reproduction, case):
    """Over the last 15 intervals, which are all in the steady state."""
    curves = reproduction.numbers[case]["monte_carlo"]
    rms_deg, beam_db, null_db = (
        curves[key].reshape(20, 51)[5:] for key in ("rms_deg", "beam_db", "null_db")
    )
    end_deg, mean_deg, end_beam_db, end_null_db = REFERENCE[case]
    assert rms_deg[:, -1].mean() == pytest.approx(end_deg, rel=0.03)
    assert rms_deg[:, :-1].mean() == pytest.approx(mean_deg, rel=0.03)
    assert 10 - beam_db[:, -1].mean() == pytest.approx(10 - end_beam_db, rel=0.08)
    assert null_db[:, -1].mean() == pytest.approx(end_null_db, abs=0.6)


def test_feedback_stretches_as_in_the_reference(reproduction):
    stretched_s = [row["with_s"] for row in reproduction.numbers["feedback"]]
    np.testing.assert_allclose(stretched_s, [0.64, 4.69, 18.1], rtol=3e-3)
    assert list(reproduction.figures) == [f"figure-{number}" for number in (3, 4, 5, 6)]
    assert all(claim.agrees for claim in reproduction.claims)
