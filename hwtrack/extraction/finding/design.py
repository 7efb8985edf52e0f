"""Choosing the period and the filter for a tone.

The filter is a mean over the period. Where another line would leak through, as a real signal's
image always does, the mean gets Kaiser-shaped edges, and the period grows to fit them.
"""

import math
from dataclasses import dataclass, replace

from calibration.phase_filter import EDGE_STOPBAND_CYCLES, PhaseFilter
from drivers.findings import Finding
from drivers.units import with_prefix
from hwtrack.extraction.finding.lines import Line
from hwtrack.extraction.finding.tone import Tone

# Signal to noise in one point. At 17 dB its phase scatters by 0.1 rad, and never slips.
_POINT_SNR = 50.0
_SLIPPING_SNR = 8.0
# The clocks may bend the phase of three points by this variance. A random walk of frequency bends
# it by the second figure, times its strength and the period cubed.
_MOST_BEND_RAD2, _WALK_BEND = 0.03, 0.55
_STRETCH = 1.5  # a period this much longer than the clocks allow can just be followed
# However strong the tone, finer points only cost memory. David and Brown use 125 samples.
_FINEST_SAMPLES, _FINEST_PERIOD_S, _AMPLE_PERIOD_S = 125, 0.64e-3, 0.02
_LONGEST_FOR_SPURS_S = 0.05
_FEWEST_POINTS = 32
_LONGEST_STEP = 1 << 24
# A line is worth rejecting when it would add this share to the thermal phase variance.
_TOLERATED_LEAK = 0.002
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
    """The shortest period at which neither noise nor a rival line could make the phase slip.

    Where the clocks would make it slip at that period, this is the best that they allow.
    """
    longest_s = _STRETCH * _followable_s(tone)
    edges_s = (EDGE_STOPBAND_CYCLES / tone.apart_hz(line, rate_hz) for line in tone.rivals)
    return max([_for_noise_s(tone), *(edge_s for edge_s in edges_s if edge_s <= longest_s)])


def is_squeezed(tone: Tone) -> bool:
    """Whether the clocks allow no period as long as the noise asks for."""
    return _followable_s(tone) < _POINT_SNR / tone.cn0_hz


def finest_period_s(tone: Tone, rate_hz: float, window: int) -> float:
    """The period for a strong tone that stands alone."""
    return min(max(_FINEST_PERIOD_S, _FINEST_SAMPLES / rate_hz), _ample_s(tone, rate_hz, window))


def _for_noise_s(tone: Tone) -> float:
    return min(_POINT_SNR / tone.cn0_hz, max(_followable_s(tone), _SLIPPING_SNR / tone.cn0_hz))


def _ample_s(tone: Tone, rate_hz: float, window: int) -> float:
    """The tone's frequency is known to about a bin, which must lie well inside the passband."""
    return min(_AMPLE_PERIOD_S, window / rate_hz / _FEWEST_POINTS, 0.125 / tone.bin_hz)


def _followable_s(tone: Tone) -> float:
    """The longest period at which the clocks leave each point close to its forecast."""
    if not tone.wander_rad2_s3:
        return math.inf
    return math.cbrt(_MOST_BEND_RAD2 / (_WALK_BEND * tone.wander_rad2_s3))


def design_filter(
    tone: Tone, rate_hz: float, window: int, period_s: float | None = None
) -> FilterDesign:
    """The filter for a tone that was found in `window` samples."""
    longest_s = window / rate_hz / _FEWEST_POINTS
    ample_s, finest_s = _ample_s(tone, rate_hz, window), finest_period_s(tone, rate_hz, window)
    longest_s = min(longest_s, max(_LONGEST_FOR_SPURS_S, _FINEST_SAMPLES / rate_hz))
    chosen_s = period_s or max(shortest_period_s(tone, rate_hz), finest_s)
    longest_s = min(longest_s, _followable_s(tone))
    edges_s = _edges_needed_s(tone, rate_hz, chosen_s)
    edge_s = max((edge for edge in edges_s.values() if edge <= max(longest_s, chosen_s)), default=0)
    if period_s is None:
        # Short edges keep the noise of neighbouring points nearly independent.
        chosen_s = max(chosen_s, edge_s, min(4 * edge_s, ample_s, _followable_s(tone)))
        step = _round_step(min(chosen_s * rate_hz, window / 8))
    else:
        step = _requested_step(period_s, rate_hz)
    edge = min(step, math.ceil(edge_s * rate_hz))
    # A round frequency, near enough that phase advances little between points.
    digits = math.ceil(math.log10(100 * step / rate_hz))
    design = FilterDesign(rate_hz, step, edge, round(tone.line.frequency_hz, max(digits, 0)) + 0.0)
    unrejected = {line: need_s for line, need_s in edges_s.items() if need_s > design.period_s}
    warnings = _warnings(design, tone, period_s, unrejected)
    return replace(design, notes=_notes(design, tone), warnings=warnings)


def _edges_needed_s(tone: Tone, rate_hz: float, period_s: float) -> dict[Line, float]:
    """For each line that a plain mean would let through, the edge that stops it."""
    strangers = tone.strangers
    # What a drift might leave of the DC offset is worth short edges only.
    if tone.dc and abs(tone.line.frequency_hz) * _AMPLE_PERIOD_S > EDGE_STOPBAND_CYCLES:
        strangers.append(Line(0.0, abs(tone.dc) ** 2 * _DC_LEFT_OVER, 0.0))
    thermal_rad2 = tone.thermal_density / (2 * tone.line.power * period_s)
    tolerated_rad2 = max(_TOLERATED_LEAK * thermal_rad2, _NEGLIGIBLE_LEAK_RAD**2)
    edges_s = {}
    for line in strangers:
        apart_hz = tone.apart_hz(line, rate_hz)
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
        rounded = f"{design.step} samples, {with_prefix(design.period_s, 's', 6)}"
        warnings.append(Finding("overridden", f"The period was rounded to {rounded}."))
    longest_s = _STRETCH * _followable_s(tone)
    if _SLIPPING_SNR / tone.cn0_hz > longest_s:
        hopeless = (
            "The tone is too weak for its clocks' noise: at any period its phase may slip, which "
            "spoils every figure. Raise its level, or lower the carrier frequency."
        )
        warnings.append(Finding("weak-signal", hopeless))
    elif tone.cn0_hz * design.period_s < _SLIPPING_SNR * (1 - 1e-6):
        weak = (
            "The tone is too weak for this period, so its phase may slip. "
            f"Use --period {_for_noise_s(tone):.2g}{'' if tone.wander_rad2_s3 else ' or longer'}."
        )
        warnings.append(Finding("weak-signal", weak))
    unrejected = {line: need_s for line, need_s in unrejected.items() if line.frequency_hz}
    if unrejected:
        line = max(unrejected, key=lambda line: line.power)
        remedy = f"--period {1.05 * unrejected[line]:.2g} would reject it."
        if unrejected[line] > longest_s:
            remedy = "The clocks wander too fast for a period that would reject it."
        near = (
            f"Another line, at {line.frequency_hz:+.6g} Hz and "
            f"{10 * math.log10(line.power / tone.line.power):+.0f} dB, is too near for the filter "
            f"and ripples the phase. {remedy}"
        )
        warnings.append(Finding("interference", near))
    return tuple(warnings)
