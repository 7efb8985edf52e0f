"""What a run of the tracker came to."""

import math
from typing import Any

from calibration.record import Origin
from drivers.units import with_prefix
from hwtrack.live.grid import PointGrid
from hwtrack.live.monitor import LinkMonitor, offsets
from hwtrack.live.strided import StridedTracker
from hwtrack.runtime.messaging.link_status import Summary
from hwtrack.runtime.messaging.wire import VERSION


def summarise(monitor: LinkMonitor, origin: Origin, slips: int) -> Summary:
    layout, tally, link, stability = monitor.layout, monitor.tally, monitor.link, monitor.stability
    assert link
    notes = list(origin.notes)
    if monitor.calibrated_s is None:
        notes.append("The noise is the profile's, and was not fitted to this source.")
    else:
        until = with_prefix(monitor.calibrated_s, "s")
        notes.append(f"With no profile, the points up to {until} served to learn the noise.")
    return Summary(
        version=VERSION,
        signal=_signal(monitor, origin),
        record={
            "points": tally.end,
            "period_s": layout.period_s,
            "gaps": tally.gaps,
            "missing_s": tally.missing * layout.period_s,
            "slips": slips,
        },
        stability={"oadev": stability.oadev} if stability else None,
        fit=stability.fit if stability else None,
        tracking=[_tracking(lane, layout) for lane in link.lanes if lane.score.updates],
        lock={
            "state": monitor.state,
            "losses": link.lock.losses,
            "locked_s": link.lock.locked_points * layout.period_s,
        },
        events=dict(link.events),
        files={},
        notes=notes,
        warnings=[*origin.warnings, *_warnings(monitor)],
    )


def _signal(monitor: LinkMonitor, origin: Origin) -> dict[str, Any]:
    layout = monitor.layout
    offset_hz, fractional_offset = offsets(layout, monitor.tally.mean_slope())
    figures = {
        "samples": origin.samples,
        "cn0_dbhz": origin.cn0_dbhz,
        "offset_hz": offset_hz,
        "fractional_offset": fractional_offset,
    }
    if layout.carrier_hz and offset_hz is not None:
        figures["frequency_hz"] = layout.carrier_hz + offset_hz - layout.tone_offset_hz
    return {name: value for name, value in figures.items() if value is not None}


def _tracking(lane: StridedTracker, layout: PointGrid) -> dict[str, Any]:
    score = lane.score
    row: dict[str, Any] = {"update_period_s": lane.update_period_s}
    for name, rms in score.rms().items():
        if layout.knows_seconds:
            row[f"{name}_rms_s"] = rms / layout.units_per_second
        if layout.unit == "rad":
            row[f"{name}_rms_deg"] = math.degrees(rms)
    counts = {"updates": score.updates, "glitches": score.glitches}
    return row | {"coverage95": score.coverage95} | counts


def _warnings(monitor: LinkMonitor) -> list[str]:
    layout, link, warnings = monitor.layout, monitor.link, []
    assert link
    if not layout.knows_seconds:
        warnings.append("The carrier is unknown. Give --carrier to see the noise in seconds.")
    if not link.lock.ever_locked:
        warnings.append("The tracker never locked.")
    for lane in link.lanes:
        period = with_prefix(lane.update_period_s, "s")
        if not lane.score.updates:
            warnings.append(f"The run is too short to score updates every {period}.")
        elif layout.wraps and lane.stride > 1 and lane.score.rms()["quiet"] > math.pi / 2:
            warnings.append(
                f"With updates every {period}, errors reach half a turn: a tracker that saw only "
                "those points would lose count of whole cycles."
            )
    return warnings
