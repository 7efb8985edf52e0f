"""The public recordings of real oscillators, and how the tracker fares on each."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from calibration.fitting.fit import fit_noise
from calibration.noise.calibrated import GAUSSIAN_95, TrackingModel
from calibration.noise.model import NoiseModel
from calibration.record import PhaseRecord
from hwtrack.analysis.checking.check import check_tracking
from hwtrack.analysis.checking.replays import replay
from hwtrack.analysis.checking.scores import TrackingRow
from hwtrack.sources.opening import load_record
from hwtrack.sources.options import SourceOptions
from tests.support.data import DATA

STRIDES = (1, 10, 100)
# With fewer updates in the second half, chance alone often moves an RMS error by a tenth.
ENOUGH_UPDATES = 40

_HERMES = {"kind": "phase", "rate_hz": 10, "carrier_hz": 10e6}
_VOR = {"kind": "phase", "rate_hz": 10, "carrier_hz": 117.3e6}
RECORDS = {
    "Hermes-Lite": ("sdr-phase-hermes-lite/*.f32", _HERMES),
    "Hermes-Lite, clean part": (
        "sdr-phase-hermes-lite/*.f32",
        _HERMES | {"start_s": 5000, "duration_s": 8000},
    ),
    "RTL-SDR on a VOR": ("sdr-phase-rtlsdr-vor/*.f32", _VOR),
    "RTL-SDR, from 6000 s": ("sdr-phase-rtlsdr-vor/*.f32", _VOR | {"start_s": 6000}),
    "OCXO": ("ocxo/ocxo_frequency.txt", {"kind": "frequency", "rate_hz": 1, "carrier_hz": 10e6}),
    "Counter's floor": ("counter-noise-floor/tic_phase.txt", {"kind": "time", "rate_hz": 1}),
    "Strontium clock": ("sr87/phase_data.txt", {}),
    "TimeLab 53100A": ("timelab/*.tim", {}),
    "TICC": ("ticc/*.txt", {}),
    "Moku, input 1": ("moku/*.zip", {}),
    "Moku, input 2": ("moku/*.zip", {"column": "Input 2"}),
    "Moku, 1 − 2": ("moku/*.zip", {"column": "1-2"}),
    "CNT-91": ("pendulum-cnt91/*.csv", {}),
    "DCF77 at DF0KL": ("iq-kiwisdr-dcf77/*DF0KL*", {"carrier_hz": 77_500, "period_s": 0.02}),
    "DCF77 at F1JEK": ("iq-kiwisdr-dcf77/*F1JEK*", {"carrier_hz": 77_500, "period_s": 0.02}),
    "DCF39, with FSK bursts": ("audio-websdr-dcf39/*.wav", {"carrier_hz": 139e3, "period_s": 0.02}),
    "Voyager 1": ("iq-voyager1/*.c64", {"rate_hz": 9.99945, "carrier_hz": 8.4e9, "period_s": 1.0}),
    "WWV, fading": (
        "iq-wwv-grape/extracted/wwv*",
        {"rate_hz": 10, "carrier_hz": 25e6, "period_s": 0.1},
    ),
}


@dataclass(frozen=True)
class Result:
    """`against_plain` is the RMS error over that of the plain, weighted three-term filter."""

    long_enough: bool
    model_name: str
    row: TrackingRow
    against_plain: float

    @property
    def band_over_model(self) -> float:
        """The adapted band's mean width over that of the model's own."""
        return self.row.band95_s / (GAUSSIAN_95 * self.row.unadapted_rms_s)


def load(name: str) -> PhaseRecord:
    pattern, options = RECORDS[name]
    return load_record(next(DATA.glob(pattern)), SourceOptions(**options))


def results(record: PhaseRecord) -> Iterator[Result]:
    """One for each stride that can be checked at all."""
    half = len(record) // 2
    strides = [stride for stride in STRIDES if half // stride >= 3]
    check = check_tracking(record, [stride * record.period_s for stride in strides])
    first = record.part(0, half)
    fit = fit_noise(
        first.time_error_s,
        first.period_s,
        method="weighted",
        breaks=first.breaks,
        filter=first.filter,
    )
    plain = TrackingModel(NoiseModel(fit.clock), fit.r_s2.value)
    for stride, row in zip(strides, check.rows, strict=True):
        trial = replay(
            record, plain, stride, most_updates=len(record), most_replays=stride, robust=False
        )
        plain_rms_s = math.sqrt(np.mean(trial.error_s[trial.scored & (trial.index >= half)] ** 2))
        long_enough = half // stride >= ENOUGH_UPDATES
        yield Result(long_enough, check.model_name, row, row.measured_rms_s / plain_rms_s)
