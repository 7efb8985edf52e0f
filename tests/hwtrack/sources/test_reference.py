"""Frequencies are stated against a nominal, or say against what."""

import numpy as np
import pytest

from tests.support.tones import tone

CENTRE_HZ, NOMINAL_HZ = 4.9993e6, 5e6


def capture(ppm):
    tone(NOMINAL_HZ * (1 + 1e-6 * ppm) - CENTRE_HZ, 4000, 8, 100).tofile("unit.cf32")
    return "unit.cf32", "--rate", 4000, "--carrier", CENTRE_HZ


def codes(result):
    return {finding["code"] for finding in result["findings"]}


@pytest.mark.parametrize("ppm", [2.09, 2.11, -31.4])
def test_the_offset_and_both_exports_are_from_the_nominal(cli, ppm):
    source = *capture(ppm), "--nominal", "5MHz"
    signal = cli("extract", *source, "-o", "unit.npz", "--json").json["signal"]
    assert (signal["reference"], signal["reference_hz"]) == ("nominal", NOMINAL_HZ)
    assert signal["fractional_offset"] == pytest.approx(1e-6 * ppm, rel=1e-6)
    assert not codes(cli("export", *source, "--quantity", "frequency", "-o", "y", "--json").json)
    assert np.loadtxt("y").mean() == pytest.approx(1e-6 * ppm, rel=1e-6)
    period_s = cli("export", "unit.npz", "-o", "x", "--json").json["record"]["period_s"]
    assert np.diff(np.loadtxt("x")).mean() / period_s == pytest.approx(1e-6 * ppm, rel=1e-6)


def test_mtie_counts_the_frequency_error_or_says_that_it_does_not(cli):
    mtie = (
        "stability",
        *capture(2.0),
        "--statistic",
        "mtie",
        "--period",
        0.01,
        "--taus",
        1,
        "--json",
    )
    known, unknown = cli(*mtie, "--nominal", "5MHz").json, cli(*mtie).json
    row = known["stability"]["mtie"][0]
    assert row["value"] == pytest.approx(2e-6 * row["tau_s"], rel=1e-4)
    assert (codes(known), codes(unknown)) == (set(), {"guessed"})
    assert unknown["signal"]["reference"] == "tone"
    assert "fractional_offset" not in unknown["signal"]


def test_an_export_without_a_nominal_names_its_reference(cli, tmp_path):
    assert codes(cli("export", *capture(2.0), "-o", "x", "--json").json) == {"guessed"}
    assert "rounded to 5000010 Hz" in (tmp_path / "x").read_text()


def test_a_nominal_far_from_the_tone_is_implausible(cli):
    result = cli("extract", *capture(2.0), "--nominal", "10MHz", "--json").json
    assert codes(result) == {"implausible"}


def test_a_nominal_needs_the_radios_centre(cli):
    outcome = cli("extract", *capture(2.0)[:3], "--nominal", "5MHz")
    assert outcome.status == 2
    assert "--carrier" in outcome.stderr


def test_the_benchs_own_tone_is_no_part_of_the_oscillators_offset(cli):
    signal = cli("extract", "sim:n210-15mhz", "--duration", 1, "--json").json["signal"]
    assert signal["offset_hz"] == pytest.approx(2666.7, abs=0.2)
    assert signal["fractional_offset"] == pytest.approx(44.44e-6, abs=0.02e-6)
