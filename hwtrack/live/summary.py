"""What a run of the tracker came to."""

import math
from typing import Any

from calibration.record import Origin
from drivers.findings import Finding, findings_json
from drivers.units import counted, with_prefix
from hwtrack.live.grid import PointGrid
from hwtrack.live.monitor import LinkMonitor, offsets
from hwtrack.live.strided import StridedTracker
from hwtrack.runtime.messaging.link_status import Summary
from hwtrack.runtime.messaging.wire import VERSION
from hwtrack.tracking.forecast import cycle_findings


def summarise(monitor: LinkMonitor, origin: Origin, slips: int) -> Summary:
    grid, counts, link, stability = monitor.grid, monitor.counts, monitor.link, monitor.stability
    assert link
    notes = list(origin.notes)
    if monitor.calibrated_s is None:
        notes.append("The noise is the profile's, and was not fitted to this source.")
    else:
        until = with_prefix(monitor.calibrated_s, "s")
        notes.append(f"With no profile, the points up to {until} served to learn the noise.")
        notes.append(
            "The fit is to a running Allan variance whose old terms fade, so it can differ from "
            "that of `hwtrack characterize`, which sees the whole record."
        )
    return Summary(
        version=VERSION,
        signal=_signal(monitor, origin),
        record={
            "points": counts.end,
            "period_s": grid.period_s,
            "gaps": counts.gaps,
            "missing_s": counts.missing * grid.period_s,
            "slips": slips,
            "noise_bandwidth_hz": grid.filter.noise_bandwidth_hz,
        },
        stability={"oadev": stability.oadev} if stability else None,
        fit=stability.fit if stability else None,
        tracking=[_tracking(tracker, grid) for tracker in link.trackers if tracker.score.updates],
        lock={
            "state": monitor.state,
            "losses": link.lock.losses,
            "locked_s": link.lock.locked_points * grid.period_s,
        },
        events=dict(link.events),
        files={},
        notes=notes,
        **findings_json([*origin.warnings, *_findings(monitor)]),
    )


def _signal(monitor: LinkMonitor, origin: Origin) -> dict[str, Any]:
    grid = monitor.grid
    offset_hz, fractional_offset = offsets(grid, monitor.counts.mean_slope())
    figures = {
        "samples": origin.samples,
        "cn0_dbhz": origin.cn0_dbhz,
        "offset_hz": offset_hz,
        "fractional_offset": fractional_offset,
        "reference_hz": grid.nominal_hz or grid.carrier_hz,
    }
    if grid.carrier_hz and offset_hz is not None:
        figures["frequency_hz"] = grid.carrier_hz + offset_hz - grid.tone_offset_hz
    return {name: value for name, value in figures.items() if value is not None}


def _tracking(tracker: StridedTracker, grid: PointGrid) -> dict[str, Any]:
    row: dict[str, Any] = {"update_period_s": tracker.update_period_s}
    for name, size in tracker.score.sizes().items():
        if grid.knows_seconds:
            row[f"{name}_s"] = size / grid.units_per_second
        if grid.unit == "rad":
            row[f"{name}_deg"] = math.degrees(size)
    return row | tracker.score.shares()


def _findings(monitor: LinkMonitor) -> list[Finding]:
    grid, link, findings = monitor.grid, monitor.link, []
    assert link
    if not grid.knows_seconds:
        message = "The carrier is unknown. Give --carrier to see the noise in seconds."
        findings.append(Finding("no-carrier", message))
    if not link.lock.ever_locked:
        findings.append(Finding("weak-signal", "The tracker never locked."))
    if link.events:
        found = ", ".join(counted(count, kind) for kind, count in link.events.items())
        message = f"The tracker met {found}. They count in the measured error, but not in the fit."
        findings.append(Finding("steps", message))
    remedy = "Characterize this source, and track with that profile."
    mismatches: list[Finding] = []
    for tracker in link.trackers:
        period_s = tracker.update_period_s
        if not tracker.score.updates:
            message = f"The run is too short to score updates every {with_prefix(period_s, 's')}."
            findings.append(Finding("short-record", message))
            continue
        mismatches += tracker.score.findings(period_s, remedy)
        if grid.wraps and tracker.stride > 1:
            findings += cycle_findings(tracker.score.sizes()["quiet_rms"] ** 2, period_s)
    return findings + mismatches[:1]
