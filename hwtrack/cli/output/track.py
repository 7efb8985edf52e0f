"""What `hwtrack track` says to a person: news while it runs, and a summary."""

import math
import time
from collections.abc import Sequence

from calibration.estimates import Estimate
from drivers.units import counted, with_prefix
from hwtrack.cli.output.terminal import print_facts, print_table, say, tell, warn
from hwtrack.report.facts import bandwidth_text, fraction_text
from hwtrack.runtime.messaging.link_status import Disturbance, Fit, Health, LockChange, Summary
from hwtrack.runtime.messaging.wire import Message

_HEALTH_EVERY_S = 5.0


class News:
    """Changes of lock and disturbances at once, and the link's health now and then."""

    def __init__(self) -> None:
        self._told_at_s = -math.inf

    def show(self, messages: Sequence[Message]) -> None:
        for message in messages:
            if isinstance(message, LockChange):
                news = f"lost lock: {message.cause}" if message.cause else message.state
            elif isinstance(message, Disturbance):
                news = f"{message.kind} of {message.size:+.3g} {message.unit}"
            elif isinstance(message, Health) and self._health_is_due():
                news = _health(message)
            else:
                continue
            tell(f"{message.time_s:9.2f} s  {news}")

    def _health_is_due(self) -> bool:
        if time.monotonic() < self._told_at_s + _HEALTH_EVERY_S:
            return False
        self._told_at_s = time.monotonic()
        return True


def _health(health: Health) -> str:
    parts: list[str] = ["searching for the tone" if health.state == "searching" else health.state]
    if health.offset_hz is not None:
        parts.append(f"offset {health.offset_hz:+.4f} Hz")
    if health.level_dbfs is not None:
        parts.append(f"level {health.level_dbfs:.1f} dBFS")
    if health.gaps:
        parts.append(counted(health.gaps, "gap"))
    return ", ".join(parts)


def print_summary(source: str, summary: Summary) -> None:
    record, lock = summary.record, summary.lock
    length = with_prefix(record["points"] * record["period_s"], "s")
    points = f"{record['points']} points, {with_prefix(record['period_s'], 's')} apart ({length})"
    losses = f"lost {counted(lock['losses'], 'time')}" if lock["losses"] else "never lost"
    missing = with_prefix(record["missing_s"], "s")
    gaps = f"{counted(record['gaps'], 'gap')} ({missing} missing)" if record["gaps"] else "no gaps"
    held = f"held for {with_prefix(lock['locked_s'], 's')}; {losses}"
    events = ", ".join(counted(count, kind) for kind, count in summary.events.items())
    facts = [
        ("Source", source),
        *(("" if line else "Notes", note) for line, note in enumerate(summary.notes)),
        ("Signal", _signal(summary.signal)),
        ("Record", f"{points}; {gaps}; {bandwidth_text(record['noise_bandwidth_hz'])}"),
        ("Noise", _noise(summary.fit) if summary.fit else ""),
        ("Lock", held if lock["locked_s"] else "never gained"),
        ("Events", events),
        *(("Wrote", path) for path in summary.files.values()),
    ]
    print_facts((label, fact) for label, fact in facts if fact)
    if summary.tracking:
        say()
        headings = [
            "Update period",
            "Updates",
            "RMS error",
            "Without glitches",
            "Model foresaw",
            "Inside its 95 % band",
            "Steering band",
        ]
        print_table(headings, map(_tracking_row, summary.tracking))
    warn(summary.warnings)


def _signal(signal: dict[str, float]) -> str:
    parts = []
    if "fractional_offset" in signal:
        parts.append(f"fractional frequency offset {fraction_text(signal['fractional_offset'])}")
        if "reference_hz" in signal:
            parts[0] += f" from {with_prefix(signal['reference_hz'], 'Hz', 10)}"
    elif "offset_hz" in signal:
        parts.append(f"offset {signal['offset_hz']:+.8g} Hz")
    if "cn0_dbhz" in signal:
        parts.append(f"C/N0 {signal['cn0_dbhz']:.1f} dB-Hz")
    return ", ".join(parts)


def _noise(fit: Fit) -> str:
    r = _term("r", fit.r_rad2, "rad²") if fit.r_rad2 else _term("r", fit.r_s2, "s²")
    return f"{r}, {_term('q1', fit.q1_s, 's')}, {_term('q2', fit.q2_hz, 'Hz')}"


def _term(name: str, estimate: Estimate, unit: str) -> str:
    if estimate.is_upper_bound:
        return f"{name} < {estimate.high:.2g} {unit}"
    return f"{name} = {estimate.value:.3g} {unit}"


def _tracking_row(row: dict[str, float]) -> list[str]:
    def rms(name: str) -> str:
        if f"{name}_deg" in row:
            return format(float(format(row[f"{name}_deg"], ".3g")), "g") + "°"
        return with_prefix(row[f"{name}_s"], "s", 3)

    return [
        with_prefix(row["update_period_s"], "s"),
        str(row["updates"]),
        rms("measured_rms"),
        rms("quiet_rms"),
        rms("unadapted_rms"),
        f"{100 * row['unadapted_coverage95']:.1f} ± {100 * row['coverage_sd']:.1f} %",
        f"±{rms('band95')}",
    ]
