import math
import re
from pathlib import Path

import numpy as np
import pytest
from msgspec.structs import replace

import hwtrack
from hwtrack.extraction.records.from_samples import make_extractor, record_from_samples
from sim_backend.link import SimulatedLink
from sim_backend.presets import PRESETS
from tests.support.cluster import dask_cluster
from tests.support.tones import tone


def sigmas_off(estimate, truth):
    edge = estimate["high"] if truth > estimate["value"] else estimate["low"]
    return (truth - estimate["value"]) / (edge - estimate["value"])


def in_a_table(rows, key, value):
    return next(row for row in rows if row[key] == pytest.approx(value))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("preset", "cn0_dbhz"), [("n210-15mhz", None), ("n210-900mhz", None), ("n210-900mhz", 65)]
)
def test_the_chain_recovers_simulated_clocks(preset, cn0_dbhz):
    scenario = PRESETS[preset]
    if cn0_dbhz:
        scenario = replace(scenario, cn0_dbhz=cn0_dbhz, r_rad2=0)
    with SimulatedLink(scenario, seed=1, duration_s=20) as source:
        record = record_from_samples(source, make_extractor(source.info))
    result = hwtrack.characterize(record).to_json()
    assert (result["record"]["slips"], result["record"]["gaps"], result["events"]) == (0, 0, [])
    assert sigmas_off(result["fit"]["q1_s"], scenario.link.q1_s) < 3
    assert sigmas_off(result["fit"]["q2_hz"], scenario.link.q2_hz) < 3
    assert result["fit"]["adequate"]
    assert result["signal"]["cn0_dbhz"] == pytest.approx(scenario.carrier_to_noise_dbhz, abs=0.5)
    thermal_rad2 = 1 / (2 * 10 ** (scenario.carrier_to_noise_dbhz / 10) * record.period_s)
    r_rad2 = result["fit"]["r_rad2"]
    if preset == "n210-900mhz" and not cn0_dbhz:  # the clocks' own noise is 1600 times as large
        assert r_rad2["high"] > thermal_rad2
    else:
        assert abs(10 * math.log10(r_rad2["value"] / thermal_rad2)) < 0.5


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
def test_a_capture_made_with_plain_numpy(cli):
    """A random walk of the samples' phase, beside a DC spike and a spur."""
    rate_hz, carrier_hz, q1_s = 20_000, 1e8, 1e-20
    steps_s = np.random.default_rng(5).normal(0, math.sqrt(q1_s / rate_hz), 60 * rate_hz)
    walk_rad = math.tau * carrier_hz * np.cumsum(steps_s)
    samples = tone(-3210.5, rate_hz, 60, 62, amplitude=0.2, phase=lambda _: walk_rad)
    (samples + tone(-1900, rate_hz, 60, amplitude=0.02) + np.complex64(0.1)).tofile("bench.cf32")
    result = cli(
        "characterize", "bench.cf32", "--rate", "20k", "--carrier", "100MHz", "--json"
    ).json
    thermal_rad2 = 1 / (2 * 10**6.2 * result["record"]["period_s"])
    assert sigmas_off(result["fit"]["q1_s"], q1_s) < 3
    assert sigmas_off(result["fit"]["r_rad2"], thermal_rad2) < 3
    assert result["fit"]["q2_hz"]["high"] < 1e-20
    assert result["signal"]["frequency_hz"] == pytest.approx(carrier_hz - 3210.5, abs=0.01)
    assert result["tracking"][0]["coverage95"] == pytest.approx(0.95, abs=0.01)


@pytest.mark.slow
def test_the_demo_writes_a_profile_and_a_self_contained_report(cli):
    outcome = cli("demo", "--duration", 10)
    assert outcome.status == 0
    profile = hwtrack.load_profile("hwtrack-demo")
    assert f"{profile.fit.q1_s.value:.3e}" in outcome.stdout
    assert (profile.origin.source, profile.measuring_time_s) == ("sim:n210-15mhz", 0.00064)
    report = Path("hwtrack-demo/report.html").read_text()
    assert report.index("How often to update") < report.index("<img")
    assert set(re.findall(r'(?:src|href)="(.{10})', report)) == {"data:image"}
    assert report.count("<img") == len(list(Path("hwtrack-demo").glob("*.png"))) == 7


def test_advice_matches_the_papers_single_link():
    """Table 1's least noisy link loses 0.894 dB at 2 s, so 1 dB comes a little later."""
    from calibration.estimates import Estimate, NoiseFit
    from hwtrack.analysis.advice import advise

    values = (1.6e-8 / (math.tau * 15e6) ** 2, 2.8e-22, 5.24e-18)
    fit = NoiseFit(*(Estimate(value, value, value) for value in values), True, 1.0, "likelihood")
    advice = advise(hwtrack.Profile(fit=fit, period_s=0.001, measuring_time_s=0.001), 15e6, 10)
    allowed_rad2 = -math.log((10**0.9 - 1) / 9)
    growth = (allowed_rad2 / math.radians(27.575) ** 2) ** (1 / 3)  # q2 dominates: variance ∝ T0³
    assert advice.beam_period_s == pytest.approx(2 * growth, rel=1e-3)


@pytest.mark.slow
def test_the_ocxo_log(cli, data):
    log = data / "ocxo/ocxo_frequency.txt"
    periods = [word for period in (1, 10, 100) for word in ("--update-period", period)]
    result = cli("characterize", log, "--carrier", "10MHz", *periods, "--json").json
    oadev = result["stability"]["oadev"]
    assert in_a_table(oadev, "tau_s", 1)["value"] == pytest.approx(7.6106e-11, rel=1e-4)
    assert in_a_table(oadev, "tau_s", 128)["value"] == pytest.approx(5.3832e-12, rel=1e-4)
    assert [row["update_period_s"] for row in result["tracking"]] == [1, 10, 100]
    assert result["fit"]["adequate"] is False


@pytest.mark.slow
def test_the_hermes_lite_record_with_its_glitches(cli, data):
    log = next((data / "sdr-phase-hermes-lite").glob("*.f32"))
    options = ["--kind", "phase", "--rate", 10, "--carrier", "10MHz", "--json"]
    whole = cli("characterize", log, *options).json
    clean = cli("characterize", log, *options, "--start", 5000, "--stop", 13000).json
    assert whole["signal"]["offset_hz"] == pytest.approx(-0.0035762787, abs=1e-8)
    assert clean["stability"]["oadev"][0]["value"] == pytest.approx(2.1389e-10, rel=1e-4)
    assert whole["fit"]["r_s2"]["value"] == pytest.approx(clean["fit"]["r_s2"]["value"], rel=0.2)
    assert len(whole["events"]) >= 20


@pytest.mark.slow
@pytest.mark.parametrize("station", ["DF0KL", "F1JEK"])
def test_dcf77_needs_no_options(cli, data, station):
    capture = next((data / "iq-kiwisdr-dcf77").glob(f"*{station}*"))
    result = cli("characterize", capture, "--json").json
    assert result["signal"]["frequency_hz"] == pytest.approx(77500.009, abs=0.003)
    assert math.sqrt(result["fit"]["r_rad2"]["value"] * result["record"]["period_s"] / 0.05) < 0.07
    assert Path(result["files"]["report"]).exists()


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
def test_samples_with_no_carrier_frequency_are_not_lost(cli):
    tone(100, 1000, 30, 50).tofile("tone.cf32")
    refused = cli("characterize", "tone.cf32", "--rate", 1000, "-o", "out")
    assert refused.status == 2
    assert "--carrier" in refused.stderr
    result = cli("characterize", "out/phase.npz", "--carrier", "1MHz", "-o", "out", "--json").json
    assert result["signal"]["frequency_hz"] == pytest.approx(1_000_100, abs=1e-3)


@pytest.mark.slow
def test_a_time_log_needs_no_carrier_and_its_name_stays_text(cli):
    name = "<img src=x onerror=alert(1)>$\\frac$.txt"
    np.savetxt(name, 1e-9 * np.random.default_rng(0).normal(size=400))
    result = cli("characterize", name, "--kind", "time", "--rate", 1, "-o", "out", "--json").json
    assert sigmas_off(result["fit"]["r_s2"], 1e-18) < 3
    assert "r_rad2" not in result["fit"]
    assert "<img src=x" not in Path("out/report.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize(
    "values", [np.zeros(100), 1e-9 * np.arange(100.0), np.sin(np.arange(12.0) ** 2)], ids=range(3)
)
def test_degenerate_records_still_give_a_report(cli, values):
    np.savetxt("log.txt", values)
    options = ["--kind", "time", "--rate", 1, "--carrier", "10MHz", "--json"]
    assert cli("characterize", "log.txt", *options).json["record"]["points"] == len(values)


@pytest.mark.slow
def test_many_captures_give_one_table_and_survive_a_bad_one(cli):
    for seed, scale in enumerate((1e-9, 3e-9)):
        np.savetxt(f"{seed}.txt", scale * np.random.default_rng(seed).normal(size=400).cumsum())
    arguments = ["0.txt", "absent.txt", "1.txt", "--kind", "time", "--rate", 1, "--per-oscillator"]
    outcome = cli("characterize", *arguments, "-o", "out", "--workers", 2)
    assert outcome.status == 2
    assert "absent.txt" in outcome.stderr
    halves = [hwtrack.load_profile(f"out/{name}").fit.q1_s.value / 2 for name in ("1-0", "3-1")]
    assert halves == pytest.approx([0.5e-18, 4.5e-18], rel=0.3)
    assert re.search(f"Greatest.*{halves[1]:.3e}", outcome.stdout)
    assert Path("out/deviations.png").exists()


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
def test_many_captures_on_a_cluster_give_the_local_result(cli):
    for seed, scale in enumerate((1e-9, 3e-9)):  # white phase noise, so q2 is only bounded
        np.savetxt(f"{seed}.txt", scale * np.random.default_rng(seed).normal(size=400))
    arguments = ["characterize", "0.txt", "1.txt", "--kind", "time", "--rate", 1]
    local = cli(*arguments, "-o", "local", "--workers", 1)
    with dask_cluster(workers=1) as cluster:
        remote = cli(*arguments, "-o", "remote", "--scheduler", cluster.scheduler_address)
    assert remote.status == 0, remote.stderr
    assert remote.stdout.replace("remote", "local") == local.stdout
    bound = hwtrack.load_profile("remote/2-1").fit.q2_hz.high
    assert re.search(f"Greatest.*below {bound:.2e}", remote.stdout)


@pytest.mark.slow
@pytest.mark.usefixtures("blank_figures")
def test_a_drifting_clock_is_told_how_to_take_its_drift_out(cli):
    noise_s = 1e-11 * np.random.default_rng(0).normal(size=4000).cumsum()
    np.savetxt("log.txt", noise_s + 1e-12 * np.arange(4000) ** 2)
    arguments = ["characterize", "log.txt", "--kind", "time", "--rate", 1]
    assert "--remove-drift" in cli(*arguments).stdout
    fit = cli(*arguments, "--remove-drift", "--json").json["fit"]
    assert fit["adequate"]
    assert fit["q1_s"]["value"] == pytest.approx(1e-22, rel=0.1)


def test_a_finer_floor_is_averaged_down_as_stability_does():
    record, floor = (
        hwtrack.load_record("sim:n210-15mhz", duration_s=2, period_s=period_s)
        for period_s in (0.0064, 0.00064)
    )
    result = hwtrack.characterize(record, floor=floor)
    assert (
        result.floor.rows() == hwtrack.measure_stability(record, floor=floor).floors["oadev"].rows()
    )
    assert "bandwidth" not in [finding["code"] for finding in result.findings]
