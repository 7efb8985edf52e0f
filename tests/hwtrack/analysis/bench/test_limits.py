import numpy as np
import pytest

from calibration.stability.deviation import deviation
from hwtrack.analysis.bench.limits import floor_warnings
from hwtrack.analysis.bench.mask import check_mask
from hwtrack.analysis.bench.mask_file import read_mask

# A pure drift, whose Allan deviation is exactly 1e-12 times tau, from 1 to 32 s.
RISING = deviation(2**-0.5 * 1e-12 * np.arange(100.0) ** 2, 1)


@pytest.mark.parametrize(
    ("mask", "verdict", "said"),
    [
        ("1:2e-12,10s:2e-11", "pass", "6.02 dB"),
        ("1:2e-12,10s:5e-12", "fail", "worst by 6.02 dB at 10 s"),
        ("3:2.9e-12", "fail", "at 3 s"),
        ("1:1e-9,1h:1e-6", "incomplete", "does not reach 3600 s"),
        ("1:1.01e-12", "pass", "within the bounds"),
    ],
)
def test_verdicts(mask, verdict, said):
    check = check_mask(RISING, read_mask(mask, "s"))
    assert (check.verdict, check.passed) == (verdict, verdict == "pass")
    assert said in check.summary


def test_a_bump_between_the_corners_fails():
    bumpy = deviation(np.sin(np.pi * np.arange(400) / 8), 1, factors=[1, 8, 16])
    check = check_mask(bumpy, read_mask("1:0.1,16:0.1", "s"))
    assert [point.at for point in check.points if point.margin_db < 0] == [8]


def test_a_mask_file(tmp_path):
    path = tmp_path / "mask.csv"
    path.write_text("\ufeffoffset, limit\n# from the datasheet\n1 kHz; −150\n\n10,-120 # typical\n")
    mask = read_mask(str(path), "Hz")
    assert (mask.at.tolist(), mask.value.tolist()) == ([10, 1000], [-120, -150])


@pytest.mark.parametrize(
    "mask", ["1:", "1:1x", "1:-3", "0:1", "1Hz:1", "1:1,1:2", "1:1:1", "1:1e999"]
)
def test_a_bad_mask_is_refused(mask):
    with pytest.raises(ValueError, match="such as 1s:1e-11"):
        read_mask(mask, "s")


def test_a_mask_out_of_reach_is_refused():
    with pytest.raises(ValueError, match="1 s to 32 s"):
        check_mask(RISING, read_mask("1h:1e-9", "s"))


def test_the_floor_warns_only_where_it_is_near():
    def floor(size):
        return deviation(size * (-1.0) ** np.arange(100), 1, factors=[1, 3, 9, 33])

    assert floor_warnings(RISING, floor(1e-14)) == []
    (warning,) = floor_warnings(RISING, floor(1e-12))
    assert "at 1 s, 2 s." in warning
