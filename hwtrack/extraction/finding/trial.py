"""Trying a line out on the searched samples: is it a carrier, and of what kind?"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hwtrack.extraction.envelope import Beat, find_beat, is_keyed
from hwtrack.extraction.finding.baseband import baseband
from hwtrack.extraction.finding.design import design_filter, finest_period_s
from hwtrack.extraction.finding.tone import Tone
from hwtrack.extraction.finding.wander import with_wander

_COHERENT, _TRIAL_POINTS = 0.7, 512
_STEADY_WITHIN = 0.35  # noise scatters by 0.52 of its mean level
_ENVELOPE_POINTS = 1 << 14
_KEYING_REACH = 4.0  # cycles for each point
_ROUNDING = 1.3  # by which a period may grow to be round


def with_envelope(samples: NDArray[Any], rate_hz: float, tone: Tone) -> tuple[Tone, Beat | None]:
    """The tone, and its beat if it is really two.

    The lines and the floor beside a keyed tone are its own, and no reason for a longer period.
    """
    step = max(1, round(finest_period_s(tone, rate_hz, len(samples)) * rate_hz))
    samples = samples[: _ENVELOPE_POINTS * step]
    edge = step if step > 1 and (tone.rivals or not np.iscomplexobj(samples)) else 0
    points = baseband(samples, tone.line.frequency_hz / rate_hz, step, edge, tone.dc)
    amplitude = np.abs(points)
    if beat := find_beat(amplitude, np.angle(points), step / rate_hz):
        return tone, beat
    amplitude = amplitude[samples[: step * len(points) : step] != 0]  # zeros stand for losses
    if not len(amplitude) or not is_keyed(amplitude):
        return tone, None
    reach_hz = _KEYING_REACH * rate_hz / step
    others = [
        line
        for line in tone.others
        if tone.apart_hz(line, rate_hz) > reach_hz or line.frequency_hz * tone.line.frequency_hz < 0
    ]
    power = float(np.quantile(amplitude, 0.9)) ** 2
    line = replace(tone.line, power=power, noise_density=tone.thermal_density)
    return replace(tone, line=line, others=tuple(others), keyed=True), None


def with_period_limit(
    samples: NDArray[Any], rate_hz: float, tone: Tone, period_s: float | None
) -> Tone:
    """The tone with its wander, which has a say only in a period longer than a strong tone's."""
    design = design_filter(tone, rate_hz, len(samples), period_s)
    short = design.period_s <= _ROUNDING * finest_period_s(tone, rate_hz, len(samples))
    if tone.keyed or (short and not tone.wander_rad2_s3):
        return tone
    return with_wander(samples, rate_hz, tone)


def is_carrier(samples: NDArray[Any], rate_hz: float, tone: Tone) -> bool:
    """Whether the line's phase runs smoothly from point to point, which modulation's does not.

    Narrowband noise is as smooth as a drifting tone, but its level is not as steady.
    """
    design = design_filter(tone, rate_hz, len(samples))
    first = max(0, ((len(samples) - design.span) // design.step + 1 - _TRIAL_POINTS) // 2)
    middle = samples[first * design.step :][: _TRIAL_POINTS * design.step + design.edge]
    points = baseband(middle, tone.line.frequency_hz / rate_hz, design.step, design.edge, tone.dc)
    weight, bend = np.abs(points[2:] * points[:-2]), np.diff(np.angle(points), 2)
    smooth = abs(weight @ np.exp(1j * bend)) > _COHERENT * weight.sum()
    steady = np.std(np.abs(points)) < _STEADY_WITHIN * np.mean(np.abs(points))
    return bool(smooth and (steady or tone.keyed or not (tone.drifting or tone.wander_rad2_s3)))
