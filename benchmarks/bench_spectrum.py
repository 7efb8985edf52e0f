"""The whole spectrum of 25 MS/s beside real time, and what cross-correlation gains."""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.bench_process import HWTRACK, Cost, cost
from benchmarks.harness import Row, speedup
from drivers.streams import Block, StreamInfo
from hwtrack.extraction.sidebands.analyser import NoiseAnalyser

RATE_HZ, CN0_DBHZ, AMPLITUDE = 25e6, 120.0, 0.5
SHORT_S, LONG_S = 2, 20
_PIECE = 2_500_000  # samples, which hold whole cycles of the tone


def rows() -> Iterator[Row]:
    yield _cross_gain()
    with tempfile.TemporaryDirectory() as folder:
        _spectrum_cost(Path(folder), 0.1)  # compiles
        short, long = (_spectrum_cost(Path(folder), each_s) for each_s in (SHORT_S, LONG_S))
    yield speedup("`spectrum` of 20 s at 25 MS/s, against real time", long.time_s, LONG_S, 1)
    detail = f"{short.memory_mb:.0f} MB for {SHORT_S} s"
    yield Row("Its memory", f"{long.memory_mb:.0f} MB", "< 500 MB", long.memory_mb < 500, detail)


def _tone(rng: np.random.Generator, count: int, cycles: float, variance: float) -> np.ndarray:
    noise = rng.standard_normal((count, 2), np.float32).view(np.complex64)[:, 0]
    return np.exp(2j * np.pi * cycles * np.arange(count)) + np.sqrt(variance / 2) * noise


def _spectrum_cost(folder: Path, duration_s: float) -> Cost:
    capture, rng = folder / "capture.sc16", np.random.default_rng(0)
    tone = (32768 * AMPLITUDE * _tone(rng, _PIECE, 0.0404, 0.0).view(float)).astype(np.float32)
    # Uniform noise is quick to draw, and as white as any.
    width = np.float32(32768 * AMPLITUDE * np.sqrt(6 * RATE_HZ / 10 ** (CN0_DBHZ / 10)))
    with capture.open("wb") as file:
        for _ in range(round(duration_s * RATE_HZ / _PIECE)):
            noise = width * (rng.random(len(tone), np.float32) - np.float32(0.5))
            np.rint(tone + noise).astype("<i2").tofile(file)
    options = "--rate", RATE_HZ, "--carrier", 100e6, "-o", folder / "out", "--json"
    measured = cost(HWTRACK, "spectrum", capture, *options)
    result = json.loads(measured.output)
    if lines := result["spurs"] + result["one_sided"]:
        raise AssertionError(f"The capture has no lines, but the spectrum has {lines}.")
    top = result["spectrum"][-1]
    if top["offset_hz"] < 10e6 or abs(top["level_dbc_hz"] + CN0_DBHZ + 3.01) > 0.1:
        raise AssertionError(f"The spectrum ends at {top}, which is not the capture's noise.")
    return measured


def _cross_gain() -> Row:
    """Two channels that share no noise: how the level that is left falls as they are averaged."""
    rng, size = np.random.default_rng(1), 1 << 14
    analyser = NoiseAnalyser(StreamInfo(2e4, channels=2), [(0,), (1,)])
    marks, index, first_s = [], 0, 0.0
    while len(marks) < 2:
        channels = [_tone(rng, size, 1 / 64, 1e-4).astype(np.complex64) for _ in range(2)]
        analyser.feed(Block(index, tuple(channels)))
        index += size
        if not marks:
            first_s = analyser.analysed_s
        if (not marks or analyser.analysed_s > 1000 * first_s) and (curves := analyser.curves()):
            marks.append(curves.phase)
    first, last = (
        (np.log10(each.averages[top]).mean(), each.level_dbc_hz[top].mean())
        for each in marks
        for top in [each.offset_hz > 1400]
    )
    decades, gain_db = last[0] - first[0], first[1] - last[1]
    return Row(
        "Cross-correlation's gain for each decade of averages",
        f"{gain_db / decades:.2f} dB",
        "5 ± 0.5 dB",
        abs(gain_db / decades - 5) < 0.5,
        f"{gain_db:.1f} dB over {decades:.1f} decades",
    )
