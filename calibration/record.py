"""A phase record: evenly spaced phase points, with explicit gaps and breaks."""

import math
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from calibration.arrays import Floats, Indices, as_series, checked_breaks, require_positive
from calibration.phase_filter import INSTANTS, PhaseFilter
from calibration.showing import Shown

# No oscillator is further than this share from the frequency that it should have.
SAME_NOMINAL = 1e-3


@dataclass(frozen=True)
class Origin:
    """Where a record came from. `notes` say how it was read; `warnings` what was wrong with it."""

    source: str = ""
    samples: int | None = None
    cn0_dbhz: float | None = None
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    settings: dict[str, str | float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class PhaseRecord(Shown):
    """Evenly spaced points of unwrapped phase, with explicit gaps and breaks.

    Args:
        phase: In `unit`. A NaN is a missing point; phase is continuous across it.
        unit: "s" for time error, or "rad".
        period_s: The spacing of the points.
        carrier_hz: The frequency to which the phase is relative. Default: unknown.
        tone_offset_hz: That frequency's distance from the radio's centre. Default: 0.
        breaks: Indices that start a segment with an unrelated phase origin, so that no difference
            may span one. Default: none.
        filter: The averaging behind each point. Default: they are instants.
        start_s: The time of the first point, from the start of the source. Default: 0.
        slips: The cycle slips that extraction counted. Default: 0.
        summed: It was summed from frequency readings, and so has a break for each run of missing
            ones. Default: False.
        origin: Its source, with notes on how it was read, and warnings. Default: empty.
        nominal_hz: The frequency that the oscillator should have. Default: unknown.
        epoch_utc_s: The POSIX time at which `time_s` is zero. Default: unknown.
        amplitude: The tone's at each point, with a full scale of 1. Default: unknown.
        sample_rate_hz: The rate of the samples that the points came from. Default: unknown.
        fast_phase_rad2: The variance of real phase that is too fast for the points, such as a
            synthesizer's pedestal, which no tracker can predict. Default: unknown.
    """

    phase: Floats
    unit: Literal["s", "rad"]
    period_s: float
    carrier_hz: float | None = None
    tone_offset_hz: float = 0.0
    breaks: Indices = field(default_factory=lambda: np.empty(0, np.int64))
    filter: PhaseFilter = INSTANTS
    start_s: float = 0.0
    slips: int = 0
    summed: bool = False
    origin: Origin = field(default_factory=Origin)
    nominal_hz: float | None = None
    epoch_utc_s: float | None = None
    amplitude: NDArray[np.float32] | None = None
    sample_rate_hz: float | None = None
    fast_phase_rad2: float | None = None

    def __post_init__(self) -> None:
        require_positive("period_s", self.period_s)
        if self.carrier_hz is not None:
            require_positive("carrier_hz", self.carrier_hz)
        if self.unit not in ("s", "rad"):
            raise ValueError(f'unit must be "s" or "rad", not {self.unit!r}. Convert the phase.')
        phase = self.phase
        if not (type(phase) is np.ndarray and phase.ndim == 1 and phase.dtype.kind == "f"):
            object.__setattr__(self, "phase", as_series("phase", phase))
        object.__setattr__(self, "breaks", checked_breaks(self.breaks, len(self)))

    def __len__(self) -> int:
        return len(self.phase)

    def _facts(self) -> dict[str, object]:
        names = "phase", "unit", "period_s", "carrier_hz", "noise_bandwidth_hz", "gaps"
        return {name: getattr(self, name) for name in names} | {"origin.source": self.origin.source}

    @property
    def findings(self) -> list[dict[str, str]]:
        """The `code` and `message` of what was wrong in reading or extracting it."""
        # As `drivers.findings.findings_of`, which this layer may not import.
        coded = ((getattr(each, "code", "source"), each) for each in self.origin.warnings)
        return [{"code": code, "message": str(message)} for code, message in coded]

    @property
    def time_s(self) -> Floats:
        return self.start_s + self.period_s * np.arange(len(self), dtype=np.float64)

    @property
    def time_error_s(self) -> Floats:
        return self.phase if self.unit == "s" else self.phase / self.radians_per_second

    @property
    def phase_rad(self) -> Floats:
        return self.phase if self.unit == "rad" else self.phase * self.radians_per_second

    @property
    def radians_per_second(self) -> float:
        """Radians of phase for each second of time error."""
        if self.carrier_hz is None:
            raise ValueError(
                "The carrier frequency is unknown, and it links radians to seconds. "
                "Give it with --carrier, for example --carrier 10MHz."
            )
        return math.tau * self.carrier_hz

    @property
    def noise_bandwidth_hz(self) -> float | None:
        """One-sided. None for a log, whose instrument sets it."""
        if self.sample_rate_hz and not self.filter.averaging_s:
            return self.sample_rate_hz / 2
        return self.filter.noise_bandwidth_hz

    def against_nominal(self) -> "PhaseRecord":
        """This record with its phase relative to `nominal_hz`, if that is known.

        Figures that grow with a frequency's error, such as MTIE, need this. The others do without:
        the ramp may be many cycles for each point, and costs digits.
        """
        if not (self.nominal_hz and self.carrier_hz) or self.nominal_hz == self.carrier_hz:
            return self
        above_hz = self.carrier_hz - self.nominal_hz
        phase = self.phase_rad + math.tau * above_hz * self.period_s * np.arange(len(self))
        return replace(
            self,
            phase=phase if self.unit == "rad" else phase / (math.tau * self.nominal_hz),
            carrier_hz=self.nominal_hz,
            tone_offset_hz=self.tone_offset_hz - above_hz * (self.unit == "rad"),
        )

    @property
    def missing(self) -> int:
        """Missing points, or missing readings if the record was summed."""
        return int(np.isnan(self.phase).sum()) + self.summed * len(self.breaks)

    @property
    def gaps(self) -> int:
        """Runs of missing points, plus the breaks that touch no such run."""
        absent = np.isnan(self.phase)
        runs = np.count_nonzero(np.diff(absent, prepend=False) & absent)
        return int(runs + np.count_nonzero(~absent[self.breaks] & ~absent[self.breaks - 1]))

    def segments(self) -> list[slice]:
        edges = [0, *self.breaks.tolist(), len(self)]
        return [slice(start, stop) for start, stop in pairwise(edges)]

    def part(self, start: int, stop: int) -> "PhaseRecord":
        """Points `start` to `stop`, the latter excluded."""
        stop = min(stop, len(self))
        inside = self.breaks[(self.breaks > start) & (self.breaks < stop)]
        return replace(
            self,
            phase=self.phase[start:stop],
            amplitude=None if self.amplitude is None else self.amplitude[start:stop],
            breaks=inside - start,
            start_s=self.start_s + start * self.period_s,
        )

    def remarked(
        self, notes: tuple[str, ...] = (), warnings: tuple[str, ...] = ()
    ) -> "PhaseRecord":
        """This record with further notes and warnings."""
        origin = self.origin
        extended = replace(origin, notes=origin.notes + notes, warnings=origin.warnings + warnings)
        return replace(self, origin=extended)
