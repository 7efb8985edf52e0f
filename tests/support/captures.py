"""Captures whose phase noise is known, made with plain numpy."""

import json
from pathlib import Path

import numpy as np

RATE_HZ, CENTRE_HZ, TONE_HZ = 48e3, 20e6, 5e3
POINTS = 1 << 18
TIME_S = np.arange(POINTS) / RATE_HZ
START_UTC = "2026-05-04T11:30:00Z"


def walk(level_at_1_hz, seed=0):
    """Phase whose L(f) is this level over f²."""
    step_rad = 2 * np.pi * np.sqrt(level_at_1_hz / RATE_HZ)
    return np.random.default_rng([seed, 1]).normal(0, step_rad, POINTS).cumsum()


def white(level_dbc_hz, seed=0):
    deviation = np.sqrt(10 ** (level_dbc_hz / 10) * RATE_HZ)
    return np.random.default_rng([seed, 2]).normal(0, deviation, POINTS)


def ripple(offset_hz, level_dbc):
    return 2 * 10 ** (level_dbc / 20) * np.sin(2 * np.pi * offset_hz * TIME_S)


def carrier(phase_rad=0.0, floor_dbc_hz=-120, tone_hz=TONE_HZ, seed=0):
    """The floor is that of phase noise and of AM noise alike."""
    noise = white(floor_dbc_hz, 100 + seed) + 1j * white(floor_dbc_hz, 200 + seed)
    return np.exp(1j * (2 * np.pi * tone_hz * TIME_S + phase_rad)) + noise


def capture(stem, *channels):
    """Write SigMF, and return the SOURCE."""
    Path(stem).parent.mkdir(parents=True, exist_ok=True)
    (0.3 * np.stack(channels, 1)).astype("<c8").tofile(f"{stem}.sigmf-data")
    described = {"datatype": "cf32_le", "sample_rate": RATE_HZ, "num_channels": len(channels)}
    first = {"sample_start": 0, "frequency": CENTRE_HZ, "datetime": START_UTC}
    described, first = ({f"core:{key}": each[key] for key in each} for each in (described, first))
    meta = {"global": described | {"core:version": "1.0.0"}, "captures": [first], "annotations": []}
    Path(f"{stem}.sigmf-meta").write_text(json.dumps(meta))
    return f"{stem}.sigmf-meta"
