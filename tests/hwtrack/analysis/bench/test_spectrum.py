"""`spectrum` on captures whose noise and lines are known."""

import csv
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import signal

import hwtrack
from hwtrack.analysis.bench.mask import check_mask
from hwtrack.analysis.bench.measuring import record_deviation
from hwtrack.analysis.bench.spectrum import measure_spectrum
from hwtrack.analysis.bench.stability import measure_stability
from hwtrack.extraction.sidebands import kernels
from hwtrack.jobs.live_spectrum import LiveSpectrum
from hwtrack.runtime.viewers import Viewers
from hwtrack.sources.options import SourceOptions
from sim_backend.n210.bench import Bench, Generator, Radio
from sim_backend.oscillator import OscillatorSettings
from tests.support.captures import CENTRE_HZ, TIME_S, TONE_HZ, capture, carrier, ripple, walk, white
from tests.support.n210 import HF_TONE_HZ, emulate

pytestmark = pytest.mark.usefixtures("cli")
H = 3e-5  # L(f) at 1 Hz


def error_db(noise, truth):
    """Where the curve is sure."""
    sure = (noise.averages > 300) & ~noise.spoiled & ~noise.upper_bound
    assert sure.sum() > 8
    return np.abs(noise.level_dbc_hz - 10 * np.log10(truth(noise.offset_hz)))[sure].max()


def walking(offset_hz):
    return H * (np.pi / 48e3 / np.sin(np.pi * offset_hz / 48e3)) ** 2 + 1e-12


def codes(result):
    return {finding["code"] for finding in result.findings}


@pytest.mark.slow
def test_kernels_equal_their_plain_forms():
    rng, n = np.random.default_rng(0), np.arange(50)
    samples, (cycles, rates, images) = rng.normal(size=300).view(complex), rng.random((3, 3))
    parts = np.empty((2, 3, 50))
    kernels.turn_back(samples.view(float), cycles, rates, images, parts)
    turn = np.exp(2j * np.pi * (cycles[:, None] + rates[:, None] * n))
    plain = (samples.reshape(3, 50) - images[:, None] / turn) / turn
    np.testing.assert_allclose(parts[0] + 1j * parts[1], plain, atol=1e-11)
    gains, phase = rng.random((2, 4))
    kernels.add_reference(parts[1], gains, phase, 0.01)
    gain, line = (np.interp(0.01 + np.arange(150) / 50, range(4), y) for y in (gains, phase))
    np.testing.assert_allclose(parts[1].ravel(), plain.imag.ravel() * gain + line, atol=1e-11)


@pytest.mark.slow
def test_a_clean_capture_gives_every_offset_and_no_alarm():
    source = capture("a", carrier(walk(H)))
    result = measure_spectrum(source, integrate_hz=(30, 3000), spur_limit_dbc=-80)
    noise, jitter = result.spectrum.noise, result.jitter
    assert noise.offset_hz[0] < 0.5
    assert 17e3 < noise.offset_hz[-1] < 19e3  # the nearer edge of the band is 19 kHz away
    assert error_db(noise, walking) < 0.7
    assert error_db(result.spectrum.am, lambda f: 1e-12 + 0 * f) < 0.7
    assert (noise.spurs, result.findings, result.checks["spur_limit"].verdict) == ((), [], "pass")
    assert jitter.phase_rad == pytest.approx(np.sqrt(2 * H * (1 / 30 - 1 / 3000)), rel=0.05)
    assert jitter.time_s == pytest.approx(jitter.phase_rad / (2 * np.pi * (CENTRE_HZ + TONE_HZ)))
    assert jitter.residual_fm_hz == pytest.approx(np.sqrt(2 * (H * 2970 + 9e-3)), rel=0.03)
    assert result.rows() == noise.rows()


def test_each_line_is_named_for_what_it_is(cli):
    samples = carrier(walk(H) + ripple(60, -50) + ripple(3100, -42)) * (1 + ripple(700, -66))
    samples += 2e-3 + 4e-3 * samples.conj() + 1e-3 * np.exp(2j * np.pi * (TONE_HZ + 8000) * TIME_S)
    source = capture("a", samples)
    result = cli("spectrum", source, "--mask", "1kHz:-90", "--no-plot", "--json").json
    rows = csv.DictReader(Path(result["files"]["spur_table"]).read_text().splitlines())
    found = [(row["kind"], float(row["offset_hz"]), float(row["level_dbc"])) for row in rows]
    expected = [
        ("phase", 60, -50),
        ("amplitude", 700, -66),
        ("phase", 3100, -42),
        ("DC offset", -5000, -54),
        ("one-sided", 8000, -60),
        ("IQ image", -10_000, -48),
    ]
    assert "one of -42.0 dBc at 3.1 kHz" in result["mask"]["summary"]
    assert [line for line in found if line[2] > -80] == [
        pytest.approx(x, abs=0.7) for x in expected
    ]
    assert {kind for kind, _, level_dbc in found if level_dbc <= -80} <= {"IQ image"}


@pytest.mark.parametrize(
    ("line_dbc", "floor_dbc_hz", "verdict"),
    [(-58, -120, "fail"), (-62, -120, "pass"), (-99, -45, "incomplete")],
)
def test_the_spur_limit_ignores_the_receivers_own_lines(cli, line_dbc, floor_dbc_hz, verdict):
    source = capture("a", carrier(ripple(2e3, line_dbc), floor_dbc_hz) + 0.02)
    outcome = cli("spectrum", source, "--spur-limit", -60, "--no-plot")
    assert outcome.status == (verdict != "pass")
    assert f"Spurs     {verdict.upper()}" in outcome.stdout


@pytest.mark.parametrize("stored", [False, True])
def test_a_unit_one_decibel_over_its_mask_fails_near_the_records_top(stored):
    source = capture("a", carrier(walk(H), -140))
    record = hwtrack.load_record(source, SourceOptions(period_s=1e-3))
    noise = measure_spectrum(record if stored else source).spectrum.noise
    level = 10 * np.log10(H / 300**2)
    assert [check_mask(noise, {300: level + by}).verdict for by in (-1, 1)] == ["fail", "pass"]
    if stored:
        assert check_mask(noise, {100: 0, 470: 0}).verdict == "incomplete"


def test_a_mask_judges_the_deviation_at_one_period_without_the_filter():
    record = hwtrack.load_record(capture("a", carrier(walk(H), -140)), SourceOptions(period_s=1e-3))
    truth = np.sqrt(H / 1e-3) / record.carrier_hz
    assert record_deviation(record).value[0] < 0.8 * truth
    checks = [measure_stability(record, mask={1e-3: truth * by}).check for by in (0.95, 1.05)]
    assert [check.verdict for check in checks] == ["fail", "pass"]
    assert [len(check.findings) for check in checks] == [1, 0]


def test_a_radios_own_roll_off_is_marked():
    filtered = signal.lfilter(signal.firwin(63, 0.86), 1, carrier(tone_hz=500))[100:]
    noise = measure_spectrum(capture("a", filtered)).spectrum.noise
    assert noise.spoiled[-1]
    assert error_db(noise, lambda f: 1e-12 + 0 * f) < 0.7


def test_a_step_is_told_and_left_out_only_on_request():
    source = capture("a", carrier(walk(H) + 0.7 * (TIME_S > 2)))
    raw, cleaned = (measure_spectrum(source, clean=clean) for clean in (False, True))
    assert any("raise L(f) by up to" in warning for warning in raw.warnings)
    assert (
        np.median(
            raw.spectrum.noise.level_dbc_hz - 10 * np.log10(walking(raw.spectrum.noise.offset_hz))
        )
        > 10
    )
    assert error_db(cleaned.spectrum.noise, walking) < 0.7
    assert cleaned.spectrum.noise.offset_hz[-1] > 17e3


def test_a_band_beyond_the_curve_is_told():
    result = measure_spectrum(capture("a", carrier()), integrate_hz="12kHz:20MHz")
    assert result.jitter.high_hz <= 19e3
    assert "bandwidth" in codes(result)


def test_a_floor_is_a_whole_spectrum_too():
    floor = capture("floor", carrier(seed=1))
    result = measure_spectrum(capture("a", carrier(walk(H))), floor=floor)
    assert result.floor.offset_hz[-1] > 17e3
    assert codes(result) == {"near-floor"}


@pytest.mark.slow
def test_two_differences_cancel_the_radios_clock_at_unequal_frequencies(cli):
    clock, unit = walk(1.0), white(-108, 7)
    tones_hz = [9e3, -8e3] * 2
    channels = [
        carrier(clock * (1 + hz / CENTRE_HZ) + unit * (hz > 0), -105, hz, seed)
        for seed, hz in enumerate(tones_hz)
    ]
    result = cli("spectrum", capture("a", *channels), "--cross", "0-1,2-3", "--json").json
    top = [row for row in result["spectrum"] if row["offset_hz"] > 4e3]
    assert [row["level_dbc_hz"] for row in top] == pytest.approx([-108] * len(top), abs=1)
    assert all(row["floor_dbc_hz"] < -115 and not row["upper_bound"] for row in top)
    assert max(row["level_dbc_hz"] for row in result["spectrum"]) < -90
    assert result["findings"] == []
    first, record = result["cross_stability"]["oadev"][0], result["record"]
    # The standard error is 8 %, and one difference alone would read 2.2 times as high.
    shared = np.sqrt(3 * 2 * 10**-10.8 * record["noise_bandwidth_hz"]) / record["period_s"]
    assert first["value"] == pytest.approx(shared / (2 * np.pi * CENTRE_HZ), rel=0.25)
    assert Path(result["files"]["cross_plot"]).exists()


def test_a_bound_cannot_fail_a_mask_and_a_collapse_cannot_pass_one():
    apart = measure_spectrum(capture("a", carrier(), carrier(seed=1)), cross=(0, 1))
    verdicts = [check_mask(apart.spectrum.noise, {100: at, 200: at}).verdict for at in (-121, -150)]
    assert (verdicts, apart.findings) == (["pass", "incomplete"], [])
    opposed = capture("b", carrier(white(-115)), carrier(-white(-115), seed=1))
    result = measure_spectrum(opposed, cross="0,1", mask="1kHz:-50")
    assert (codes(result), result.checks["mask"].verdict) == ({"collapse"}, "incomplete")


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("--cross 0", "two channels"),
        ("--cross 0-1,1-2", "twice"),
        ("--cross 0,2", "2 channels"),
        ("--cross 0,1", "Channel 1: No steady tone"),
        ("--cross 0,1 --channel 1", "leave out --channel"),
        ("--integrate 1k:10", "rising offsets"),
        ("--spur-limit 60", "below the carrier"),
        ("--mask 1MHz:-100", "lies outside"),
    ],
)
def test_bad_input_names_its_cause_and_writes_nothing(cli, arguments, cause):
    source = capture("a", carrier()[:30_000], white(-60)[:30_000] + 1j * white(-60, 1)[:30_000])
    outcome = cli("spectrum", source, *arguments.split())
    assert (outcome.status, cause in outcome.stderr) == (2, True), outcome.stderr
    assert not Path("hwtrack-spectrum").exists()


@pytest.mark.slow
def test_no_plot_loads_no_matplotlib():
    np.savetxt("log.txt", 1e-9 * white(-50)[:500])
    program = (
        "import sys; from hwtrack.cli.main import run\n"
        "flags = 'log.txt --kind time --rate 1 --carrier 1e7 --no-plot'.split()\n"
        "sys.exit(run(['stability', *flags]) or run(['spectrum', *flags]) "
        "or 'matplotlib' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True, capture_output=True)
    assert sorted(path.name for path in Path().glob("hwtrack-*/[!.]*")) == [
        "oadev.csv",
        "spectrum.csv",
    ]


def test_a_run_that_dies_leaves_its_tables():
    live = LiveSpectrum("radio", Viewers(), None, Path("out"))

    def watch(analyser, time_s):
        live(analyser, time_s)
        if analyser.analysed_s > 1 and Path("out/spectrum.csv").exists():
            raise SystemExit

    with pytest.raises(SystemExit):
        measure_spectrum("sim:n210-15mhz", SourceOptions(duration_s=3600), watch=watch)
    last = Path("out/spectrum.csv").read_text().splitlines()[-1]
    assert float(last.split(",")[0]) > 50e3


@pytest.mark.uhd
@pytest.mark.slow
def test_cross_correlation_through_libuhd_reads_below_a_software_n210s_noise(cli):
    """Each channel has an amplitude of 0.125, and so a floor of −102 dBc/Hz."""
    level_at_1_hz, address = 2e-4, "127.0.0.61"
    clock = OscillatorSettings(q1_s=level_at_1_hz / HF_TONE_HZ**2)
    generator = Generator(name="split", frequency_hz=HF_TONE_HZ, oscillator=clock)
    with emulate(Bench(radios=(Radio(address=address),), generators=(generator,))):
        source = f"uhd:type=usrp2,addr={address}", "--carrier", "15MHz", "--subdevice", "A:A A:B"
        outcome = cli("spectrum", *source, "--cross", "0,1", "--duration", 5, "--no-plot", "--json")
    rows = json.loads(outcome.stdout)["spectrum"]
    offset_hz, level = np.array([[row["offset_hz"], row["level_dbc_hz"]] for row in rows]).T
    near = (offset_hz > 1500) & (offset_hz < 3000)
    excess_db = level - 10 * np.log10(level_at_1_hz / offset_hz**2)
    assert np.median(excess_db[near]) == pytest.approx(0, abs=1)  # one channel reads 5 dB high
    assert level[offset_hz > 40e3].max() < -115
