"""Every Stable32 table among the public recordings."""

import csv
import re

import numpy as np
import pytest

from calibration.stability.deviation import deviation

TABLE_ROW = re.compile(r"\s*\d")
TITLES = {
    "Allan": "adev",
    "Overlapping Allan": "oadev",
    "Modified Allan": "mdev",
    "Time": "tdev",
    "Hadamard": "hdev",
    "Overlapping Hadamard": "ohdev",
    "Total": "totdev",
}


def summed(fractional, period_s):
    return np.append(0.0, np.cumsum(fractional)) * period_s


# The prefix of the tables' names, how many there are, the period, and how to read the record.
RECORDS = [
    ("ocxo/stable32_", 7, 1, "ocxo_frequency.txt", lambda hz: summed((hz - 1e7) / 1e7, 1)),
    ("counter-noise-floor/tic_", 7, 1, "tic_phase.txt", np.asarray),
    ("stable32-phase-dat/phase_dat_", 14, 1, "PHASE.DAT", np.asarray),
    ("sr87/freq_", 4, 2.5, "freq_data.txt", lambda rows: summed(rows[:, 1], 2.5)),
    ("sr87/phase_", 4, 2.5, "phase_data.txt", np.asarray),
    ("sr87/phase0_", 4, 2.5, "phase0_data.txt", np.asarray),
]


def check_table(phase, period_s, statistic, rows):
    factors, tau_s, terms, alpha, low, value, high = rows.T
    bounded = low.any()
    ours = deviation(phase, period_s, statistic, intervals=bounded, factors=factors)
    np.testing.assert_allclose(ours.tau_s, tau_s, rtol=1e-4)
    np.testing.assert_array_equal(ours.terms, terms)
    if bounded and statistic == "totdev":
        # With bounds, Stable32 scales the value up by the bias that NIST SP 1065 gives; we do not.
        shortfall = np.select([alpha == -1, alpha == -2], [0.481, 0.75])
        value = value * np.sqrt(1 - shortfall * factors / len(phase))
    np.testing.assert_allclose(ours.value, value, rtol=1e-4)
    if bounded:
        agreed = ours.alpha == alpha
        assert agreed[factors < len(phase) / 30].all()
        assert np.count_nonzero(~agreed) <= (2 if statistic == "totdev" else 1)
        for bound, theirs in ((ours.low, low), (ours.high, high)):
            closely = 0.016 if statistic == "totdev" else 0.004
            np.testing.assert_allclose(bound[agreed], theirs[agreed], rtol=closely)
            np.testing.assert_allclose(bound, theirs, rtol=0.3 if statistic == "totdev" else 0.035)


@pytest.mark.parametrize(("prefix", "count", "period_s", "name", "to_phase"), RECORDS)
def test_tables(data, prefix, count, period_s, name, to_phase):
    tables = sorted(data.glob(f"{prefix}*dev*"))
    assert len(tables) == count
    phase = to_phase(np.loadtxt(tables[0].parent / name))
    for table in tables:
        text = table.read_text()
        # The title counts, not the name: one "mdev" file holds the overlapping Allan deviation.
        statistic = TITLES[re.search(r"Sigma Type: (.*\w)", text)[1]]
        rows = [line.split() for line in text.splitlines() if TABLE_ROW.match(line)]
        check_table(phase, period_s, statistic, np.array(rows, float))


@pytest.mark.parametrize(
    ("listed", "statistic"),
    [
        ("adev", "oadev"),
        ("mdev", "mdev"),
        ("tdev", "tdev"),
        ("hdev", "ohdev"),
        ("totdev", "totdev"),
    ],
)
def test_tables_of_mixed_noise(data, listed, statistic):
    folder = data / "stable32-headers"
    phase = np.loadtxt(folder / "s32_5_12_phase.DAT", skiprows=10)
    lines = csv.reader((folder / "all_deviations.csv").read_text().splitlines())
    check_table(phase, 1, statistic, np.array([r[1:] for r in lines if r[0] == listed], float))


@pytest.mark.slow
@pytest.mark.parametrize("statistic", ["mtotdev", "ttotdev", "htotdev"])
def test_tables_of_the_further_total_deviations(data, statistic):
    folder = data / "stable32-headers"
    phase = np.loadtxt(folder / "s32_5_12_phase.DAT", skiprows=10)
    lines = csv.reader((folder / "all_deviations.csv").read_text().splitlines())
    rows = np.array([line[1:] for line in lines if line[0] == statistic], float)
    factors, _, terms, alpha, low, value, high = rows.T
    ours = deviation(phase, 1, statistic, factors=factors)
    if statistic == "htotdev":  # Stable32 scales this value up by its bias; we do not
        value = value * np.sqrt(
            np.select([alpha == 0, alpha == -1, alpha == -2], [0.995, 0.851, 0.771], 1)
        )
    np.testing.assert_array_equal(ours.terms, terms)
    np.testing.assert_allclose(ours.value, value, rtol=1e-4)
    agreed = ours.alpha == alpha
    np.testing.assert_allclose(
        [ours.low[agreed], ours.high[agreed]], [low[agreed], high[agreed]], rtol=0.03
    )


def test_bounds_do_not_depend_on_the_period(data):
    phase = np.loadtxt(data / "stable32-phase-dat/PHASE.DAT")
    slow, fast = (deviation(phase, period_s) for period_s in (1, 0.01))
    np.testing.assert_allclose(slow.low / slow.value, fast.low / fast.value, rtol=1e-12)
    np.testing.assert_allclose(slow.high / slow.value, fast.high / fast.value, rtol=1e-12)
    ratios = [fast.low[4] / fast.value[4], fast.high[4] / fast.value[4]]
    assert ratios == pytest.approx([0.932, 1.086], abs=1e-3)


def test_a_tau_too_long_for_the_record_has_very_wide_bounds(data):
    result = deviation(np.loadtxt(data / "stable32-phase-dat/PHASE.DAT"), 1, factors=[499])
    assert result.terms.tolist() == [3]
    assert result.high[0] > 5 * result.low[0]
