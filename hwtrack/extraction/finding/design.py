"""Choosing the period and the filter for a tone."""

import math
from dataclasses import dataclass

from calibration.phase_filter import EDGE_STOPBAND_CYCLES, PhaseFilter
from drivers.units import with_prefix
from hwtrack.extraction.finding.lines import Line
from hwtrack.extraction.finding.tone import Tone

# Signal to noise in one point. At 17 dB its phase scatters by 0.1 rad, and never slips.
_POINT_SNR = 50.0
_SLIPPING_SNR = 8.0
# However strong the tone, finer points only cost memory. David and Brown use 125 samples.
_FINEST_SAMPLES, _FINEST_PERIOD_S, _AMPLE_PERIOD_S = 125, 0.64e-3, 0.02
_LONGEST_FOR_SPURS_S = 0.05
_FEWEST_POINTS = 32
_LONGEST_STEP = 1 << 24
# A line is worth rejecting when it would add this share to the thermal phase variance.
_TOLERATED_LEAK = 0.002
_RIVAL_SHARE = 0.03  # of the tone's power; a real signal's image is always a rival
_NEGLIGIBLE_LEAK_RAD = 1e-6
_DC_LEFT_OVER = 1e-4  # of its power, after subtraction, allowing for a drift of 1 %


@dataclass(frozen=True)
class FilterDesign:
    """One point every `step` samples; phase is relative to `tone_offset_hz` from the centre."""

    rate_hz: float
    step: int
    edge: int
    tone_offset_hz: float
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    @property
    def period_s(self) -> float:
        return self.step / self.rate_hz

    @property
    def filter(self) -> PhaseFilter:
        averaging_s = self.period_s if self.step + self.edge > 1 else 0.0
        return PhaseFilter(averaging_s, self.edge / self.rate_hz)

    @property
    def span(self) -> int:
        """Samples under the filter."""
        return self.step + self.edge

    @property
    def start_s(self) -> float:
        """The first point's time: the centre of its filter."""
        return (self.span - 1) / 2 / self.rate_hz


def shortest_period_s(tone: Tone, rate_hz: float) -> float:
    """The shortest period at which neither noise nor a rival line could make the phase slip."""
    return max(_POINT_SNR / tone.cn0_hz, _rival_edge_s(tone, rate_hz))


def _rival_edge_s(tone: Tone, rate_hz: float) -> float:
    strong = (line for line in tone.others if line.power > _RIVAL_SHARE * tone.line.power)
    rivals = (line for line in strong if not tone.is_sideband(line))
    return max(
        (EDGE_STOPBAND_CYCLES / _apart_hz(line, tone, rate_hz) for line in rivals), default=0
    )


def _apart_hz(line: Line, tone: Tone, rate_hz: float) -> float:
    apart_hz = abs(math.remainder(line.frequency_hz - tone.line.frequency_hz, rate_hz))
    return max(apart_hz, tone.bin_hz)


def design_filter(
    tone: Tone, rate_hz: float, window: int, period_s: float | None = None
) -> FilterDesign:
    """The design for a tone that was found in `window` samples."""
    longest_s = window / rate_hz / _FEWEST_POINTS
    # The tone's frequency is known to about a bin, which must lie well inside the passband.
    ample_s = min(_AMPLE_PERIOD_S, longest_s, 0.125 / tone.bin_hz)
    finest_s = min(max(_FINEST_PERIOD_S, _FINEST_SAMPLES / rate_hz), ample_s)
    longest_s = min(longest_s, max(_LONGEST_FOR_SPURS_S, _FINEST_SAMPLES / rate_hz))
    chosen_s = period_s or max(shortest_period_s(tone, rate_hz), finest_s)
    edges_s = _edges_needed_s(tone, rate_hz, chosen_s)
    edge_s = max((edge for edge in edges_s.values() if edge <= max(longest_s, chosen_s)), default=0)
    if period_s is None:
        # Short edges keep the noise of neighbouring points nearly independent.
        chosen_s = max(chosen_s, edge_s, min(4 * edge_s, ample_s))
        step = _round_step(min(chosen_s * rate_hz, window / 8))
    else:
        step = _requested_step(period_s, rate_hz)
    edge = min(step, math.ceil(edge_s * rate_hz))
    # A round nominal frequency, near enough that phase advances little between points.
    digits = math.ceil(math.log10(100 * step / rate_hz))
    design = FilterDesign(rate_hz, step, edge, round(tone.line.frequency_hz, max(digits, 0)) + 0.0)
    unrejected = {line: need_s for line, need_s in edges_s.items() if need_s > design.period_s}
    warnings = _warnings(design, tone, period_s, unrejected)
    return FilterDesign(rate_hz, step, edge, design.tone_offset_hz, _notes(design, tone), warnings)


def _edges_needed_s(tone: Tone, rate_hz: float, period_s: float) -> dict[Line, float]:
    """For each line that a plain mean would let through, the edge that stops it."""
    strangers = [line for line in tone.others if not tone.is_sideband(line)]
    if tone.dc:
        strangers.append(Line(0.0, abs(tone.dc) ** 2 * _DC_LEFT_OVER, 0.0))
    thermal_rad2 = tone.thermal_density / (2 * tone.line.power * period_s)
    tolerated_rad2 = max(_TOLERATED_LEAK * thermal_rad2, _NEGLIGIBLE_LEAK_RAD**2)
    edges_s = {}
    for line in strangers:
        apart_hz = _apart_hz(line, tone, rate_hz)
        sidelobe = 1 / max(1.0, math.pi * apart_hz * period_s)
        if line.power / tone.line.power * sidelobe**2 / 2 > tolerated_rad2:
            edges_s[line] = EDGE_STOPBAND_CYCLES / apart_hz
    return edges_s


def _round_step(samples: float) -> int:
    """The next round number of samples, so that like signals get the same period."""
    decade = 10 ** math.floor(math.log10(max(samples, 1)))
    rounds = (
        math.ceil(decade * digits) for digits in (1, 1.25, 1.6, 2, 2.5, 3.2, 4, 5, 6.4, 8, 10)
    )
    return next(step for step in rounds if step >= samples * (1 - 1e-9))


def _requested_step(period_s: float, rate_hz: float) -> int:
    step = round(period_s * rate_hz)
    if not 1 <= step <= _LONGEST_STEP:
        shortest, longest = with_prefix(1 / rate_hz, "s"), with_prefix(_LONGEST_STEP / rate_hz, "s")
        raise ValueError(f"At this sample rate, --period must be from {shortest} to {longest}.")
    return step


def _notes(design: FilterDesign, tone: Tone) -> tuple[str, ...]:
    edges = f", with {with_prefix(design.filter.edge_s, 's')} soft edges" if design.edge else ""
    notes = [
        f"Each point is the phase of the mean of {design.step} mixed-down samples "
        f"({with_prefix(design.period_s, 's')}{edges}), stamped at their centre: a delay of "
        f"{with_prefix(design.start_s, 's')}."
    ]
    if tone.dc:
        notes.append(f"A DC offset of {abs(tone.dc):.2g} of full scale was subtracted.")
    return tuple(notes)


def _warnings(
    design: FilterDesign, tone: Tone, requested_s: float | None, unrejected: dict[Line, float]
) -> tuple[str, ...]:
    warnings = []
    if requested_s and not math.isclose(requested_s, design.period_s, rel_tol=1e-6):
        rounded = with_prefix(design.period_s, "s", 6)
        warnings.append(f"The period was rounded to {design.step} samples, {rounded}.")
    if tone.cn0_hz * design.period_s < _SLIPPING_SNR:
        warnings.append(
            "The tone is too weak for this period, so its phase may slip. "
            f"Use --period {_POINT_SNR / tone.cn0_hz:.2g} or longer."
        )
    unrejected = {line: need_s for line, need_s in unrejected.items() if line.frequency_hz}
    if unrejected:
        line = max(unrejected, key=lambda line: line.power)
        warnings.append(
            f"Another line, at {line.frequency_hz:+.6g} Hz and "
            f"{10 * math.log10(line.power / tone.line.power):+.0f} dB, is too near for the filter "
            f"and ripples the phase. --period {1.05 * unrejected[line]:.2g} would reject it."
        )
    return tuple(warnings)
