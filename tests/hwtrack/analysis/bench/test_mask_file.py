"""A mask's table keeps its units, its order of columns and all its rows."""

import pytest

from hwtrack.analysis.bench.mask_file import read_mask


@pytest.fixture
def read(tmp_path):
    def written_and_read(text, unit="s", statistic=None):
        (tmp_path / "mask.csv").write_text(text)
        mask = read_mask(tmp_path / "mask.csv", unit, statistic)
        return [*mask.at, *mask.value]

    return written_and_read


@pytest.mark.parametrize(
    "text",
    [
        "1,2e-11\n60,5e-12\n",
        "1s:2e-11\n1min 5e-12\n",
        "tau (s),ADEV (ppt)\n1,20\n60,5\n",
        "# tau (ms) limit (ppb)\n1000 0.02\n60000 0.005\n",
        "# limits in ppb\ntau,limit\n1,0.02\n60,0.005\n",
        "Averaging time\tσy (×1e-12)\n1 s\t20\n1 min\t5\n",
        "Tau;ADEV\ns;ppb\n1;0,02\n60;0,005\n",
        "ADEV,tau\n2e-11,1\n5e-12,60\n",
        "OCXO rev 2\n\nNo,Tau (s),Typical,Max\n1,1,1e-11,2e-11\n2,60,1e-12,5e-12\n",
        "Item,Tau (s),ADEV,Note\nshort,1,2e-11,max\nlong,60,5e-12,max\n",
        "Tau (s),ADEV,Note\n1,2e-11,\n60,5e-12,max\n",
        "tau (s),ADEV (ppb)\n1,0.02\ntau (min),ADEV (ppt)\n1,5\n",
    ],
)
def test_one_mask_written_in_many_ways(read, text):
    assert read(text) == pytest.approx([1, 60, 2e-11, 5e-12], rel=1e-9, abs=0)


@pytest.mark.parametrize(
    "text",
    [
        "Offset (kHz),L(f) (dBc/Hz)\n0.1,−120\n1000,−155\n",
        "Offset\tLevel\n100 Hz\t-120 dBc/Hz\n1 MHz\t-155 dBc/Hz\n",
        "dBc/Hz;Hz\n-120;100\n-155;1000000\n",
        "100 -120\n1M -155\n",
    ],
)
def test_one_mask_of_phase_noise_written_in_many_ways(read, text):
    assert read(text, "Hz") == pytest.approx([100, 1e6, -120, -155])


def test_the_statistic_picks_its_column(read):
    text = "Tau (s),ADEV,TDEV (ns)\n1,2e-11,3\n10,,4\n"
    assert read(text, statistic="tdev") == pytest.approx([1, 10, 3e-9, 4e-9], rel=1e-9, abs=0)
    assert read(text, statistic="oadev") == [1, 2e-11]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("tau,limit\n1,0.02\n10,0.005\n", "Any oscillator would meet"),
        ("2e-11,1\n5e-12,60\n", "Any oscillator would meet"),
        ("tau (s),TDEV (ns)\n1,3\n10,4\n", "is in ns"),
        ("Offset (Hz),Limit (dBc/Hz)\n1,-90\n10,-120\n", "is in Hz"),
        ("tau (s),ADEV\n1,2e-11\n10,see note\n100,1e-12\n", "line 3"),
        ("tau (s),ADEV\n1,2e-11\n10,\n", "lacks"),
        ("tau (s),Unit A,Unit B\n1,2e-11,3e-11\n10,1e-11,2e-11\n", "several columns"),
    ],
)
def test_a_mask_that_would_mislead_is_refused(read, text, cause):
    with pytest.raises(ValueError, match=cause):
        read(text, statistic="oadev")


@pytest.mark.parametrize(
    "text",
    [
        "Tau\tADEV\n1 s\t<4×10⁻¹¹\n100 s\t< 6×10⁻¹²\n",
        "Tau,Max\n1 s,≤ 4x10^-11\n100 s,<=6E-12\n",
        "tau,ADEV (E-12)\n1,40\n100,6\n",
    ],
)
def test_limits_as_a_datasheet_prints_them(tmp_path, text):
    (tmp_path / "mask.txt").write_text(text)
    mask = read_mask(tmp_path / "mask.txt", "s")
    assert mask.at.tolist() == [1, 100]
    assert mask.value == pytest.approx([4e-11, 6e-12], rel=1e-12, abs=0)
